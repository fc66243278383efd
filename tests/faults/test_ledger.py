"""The count, against stores that are wrong in ways which a comparison of totals would miss."""

import copy
from datetime import UTC, datetime, timedelta

import pytest

from restwave_edge.simulator import simulate
from restwave_models.shipped import shipped_library
from tests.faults.ledger import Tally, compare, enter
from tests.faults.report import Outcome, report
from tests.faults.trial import Fault
from tests.support.signals import samples_of

START = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def entries():
    """A whole session, and one that was killed with 35 s shown as recorded and 55 s on LSL."""
    made = []
    for seed, (offered_s, shown_s) in enumerate([(60, 60), (55, 35)]):
        recording = simulate(offered_s, seed=seed)
        source, at = recording.source, START + timedelta(minutes=seed)
        bundle = shipped_library().for_sites(source.sites)
        made.append(enter(at, source, bundle, samples_of(recording), shown_s * 256, 60 * 256))
    return made


def stored(entry, windows):
    facts = {"id": str(entry.offered_at), "started_at": (entry.offered_at + timedelta(seconds=1)).isoformat()}
    facts |= {"ending": min(entry.endings), "stored_windows": entry.windows[:windows]}
    return copy.deepcopy(entry.start | entry.summaries[windows] | facts)


def faults_in(entries, sessions, audit=(), versions=None):
    tally = compare(entries, sessions, audit, versions or {})
    assert tally.stored + len(tally.lost) == tally.produced
    return tally.lost, len(tally.duplicated)


@pytest.mark.parametrize("kept", [3, 4, 5])
def test_windows_in_doubt_may_be_stored_or_not_and_count_for_nothing(entries, kept):
    tally = compare(entries, [stored(entries[0], 6), stored(entries[1], kept)], (), {})
    assert tally == Tally(produced=8 + 5, stored=8 + 5, in_doubt=2, in_doubt_stored=kept - 3)


def test_a_window_that_was_shown_as_recorded_must_survive_the_kill(entries):
    lost, _ = faults_in(entries, [stored(entries[0], 6), stored(entries[1], 3) | {"stored_windows": []}])
    assert lost == [f"session 2, window {index}" for index in range(3)]


def test_a_window_in_doubt_is_lost_if_the_summary_covers_it(entries):
    killed = stored(entries[1], 5)
    del killed["stored_windows"][4]
    assert faults_in(entries, [stored(entries[0], 6), killed]) == (["session 2, window 4"], 0)


def test_a_missing_session_is_lost_whole(entries):
    lost, _ = faults_in(entries, [stored(entries[1], 3)])
    assert len(lost) == 8


@pytest.mark.parametrize(
    ("change", "record"),
    [
        ({"score": 0.123}, "end"),
        ({"ending": None}, "end"),
        ({"ending": "stopped"}, "end"),
        ({"card": None}, "start"),
    ],
)
def test_other_contents_are_a_loss(entries, change, record):
    assert faults_in(entries[:1], [stored(entries[0], 6) | change]) == ([f"session 1, {record}"], 0)


def test_a_window_of_another_session_is_a_loss(entries):
    session = stored(entries[0], 6)
    session["stored_windows"][2] = entries[1].windows[2]
    assert faults_in(entries[:1], [session]) == (["session 1, window 2"], 0)


def test_duplicates_count_where_no_primary_key_sees_them(entries):
    one, session = entries[:1], stored(entries[0], 6)
    assert faults_in(one, [session, session | {"id": "another"}]) == ([], 8)
    assert faults_in(one, [session | {"stored_windows": session["stored_windows"] * 2}]) == ([], 6)
    assert faults_in(one, [session], audit=[{"action": "session.score", "target_id": "a"}] * 2) == ([], 1)
    assert faults_in(one, [session], versions={("a", "window", 0): {b"one", b"other"}}) == ([], 1)


def test_a_run_fails_without_enough_faults_that_took_effect():
    real, idle = Fault("real", 3, lambda: True, lambda: 3), Fault("idle", 3, lambda: False, lambda: 0)
    assert report([Outcome("test", [real], Tally())], at_least=1) == 0
    assert report([Outcome("test", [real], Tally())], at_least=2) == 1
    assert report([Outcome("test", [real, idle], Tally())], at_least=1) == 1
    assert report([Outcome("test", [real], Tally(), stalled=True)], at_least=1) == 1
