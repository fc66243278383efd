import pytest

from restwave_edge.status import read_status
from restwave_edge.storage import database
from restwave_edge.storage.database import Database
from restwave_edge.storage.state import open_state
from restwave_shared.errors import RestwaveError
from restwave_shared.messages import Receipt, decode_up
from tests.edge.rig import Bridge, begin_session, fake_pairing
from tests.support.environment import eventually


def test_one_agent_at_a_time_has_the_folder_and_a_second_leaves_its_session_alone(device, folder, eeg):
    with Bridge() as bridge, device() as agent:
        bridge.send(eeg[:, : 12 * 256])
        agent.has_recorded(12)
        with pytest.raises(RestwaveError, match="Another agent is running"), device():
            pass
        assert agent.status().sessions[0].ending is None
        eventually(lambda: read_status(folder).agent.phase == "recording")
    assert read_status(folder).agent is None


def test_a_folder_from_a_newer_version_is_refused(folder):
    with Database(folder) as db:
        db.run("PRAGMA user_version = 99")
    with pytest.raises(RestwaveError, match=r"format 99.*Upgrade"):
        Database(folder)


def test_a_migration_runs_once_and_a_failed_one_changes_nothing(folder, monkeypatch):
    with Database(folder) as db:
        db.run("INSERT INTO facts VALUES ('a', 'b')")
    released, new = database._MIGRATIONS, "ALTER TABLE facts ADD COLUMN later TEXT"
    monkeypatch.setattr(database, "_MIGRATIONS", (*released, (new, "NOT SQL")))
    with pytest.raises(RestwaveError):
        Database(folder)
    monkeypatch.setattr(database, "_MIGRATIONS", (*released, (new,)))
    for _ in range(2):
        with Database(folder) as db:
            assert [tuple(row) for row in db.run("SELECT * FROM facts")] == [("a", "b", None)]


def test_a_damaged_database_is_named_and_left_as_it_is(folder):
    folder.mkdir()
    (folder / "edge.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(RestwaveError, match="cannot be used: file is not a database"):
        Database(folder)
    assert (folder / "edge.sqlite").read_bytes() == b"not a database" * 100


def test_a_receipt_counts_only_for_the_pairing_that_it_came_to(folder):
    with open_state(folder) as state:
        first = fake_pairing(state)
        begin_session(state).end("stopped")
        second = fake_pairing(state)
        due = state.outbox.due(first.id, (), 10)
        assert [decode_up(payload).type for payload in due.values()] == ["session_started", "session_ended"]
        assert not state.outbox.due(second.id, (), 10)
        state.outbox.acknowledge(second.id, Receipt(stored=tuple(due)))
        assert state.outbox.backlog(first.id) == 2
        state.outbox.acknowledge(first.id, Receipt(stored=tuple(due)))
        assert state.outbox.backlog(first.id) == 0


def test_delivered_sessions_are_forgotten_and_waiting_ones_never(folder):
    with open_state(folder) as state:
        pairing = fake_pairing(state)
        oldest = begin_session(state).end("stopped")
        kept = state.outbox.due(pairing.id, (), 10)
        for _ in range(30):
            begin_session(state).end("stopped")
            state.outbox.acknowledge(
                pairing.id, Receipt(stored=tuple(state.outbox.due(pairing.id, kept, 10)))
            )
        listed = state.outbox.sessions(limit=100)
    assert (len(listed), listed[-1].id) == (21, str(oldest.session_id))


def test_a_full_disk_is_reported_and_the_windows_so_far_are_kept(device, eeg):
    with Bridge() as bridge, device(session_s=90) as agent:
        bridge.send(eeg[:, : 20 * 256])
        agent.has_recorded(20)
        run = agent.state.database.run
        run(f"PRAGMA max_page_count = {run('PRAGMA page_count')[0][0]}")
        bridge.send(eeg[:, 20 * 256 :])
        agent.problem("Is its disk full?")
        run("PRAGMA max_page_count = 100000")
        ended = agent.ended()
        assert ended.ending == "interrupted"
        assert ended.result.windows.total == len(agent.windows()) >= 2
