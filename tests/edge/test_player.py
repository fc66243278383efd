import dataclasses

import numpy as np
import pytest

from restwave_edge.player import Player
from restwave_edge.simulator import simulate
from restwave_shared.errors import RestwaveError
from restwave_shared.files import read_recording
from restwave_shared.messages import SessionEnded, SessionStarted
from restwave_shared.recording import Chunk, Recording, Source
from restwave_shared.scoring.session import score_recording
from restwave_shared.sites import SITES_10_20
from tests.support.environment import eventually
from tests.support.signals import recording_of


def play_whole(device, recording, speed):
    with device() as agent, Player(recording, speed=speed) as player:
        assert player.wait(120)
        ended = agent.ended()
        assert len(agent.messages(SessionStarted)) == 1
        return ended, agent.windows()


def test_a_real_recording_played_gives_exactly_what_the_file_gives(device, library, eeg_data):
    recording = read_recording(eeg_data / "husm" / "MDD S2 EO.edf")
    ended, windows = play_whole(device, recording, speed=200)
    assert (ended.result, windows) == score_recording(recording, library.for_sites(recording.source.sites))
    assert ended.result.score is not None
    assert (ended.ending, ended.result.duration_s) == ("completed", recording.duration_s)
    assert not ended.session.simulated


def test_gaps_rails_mains_notes_and_missing_samples_survive_playing(device, library, eeg):
    samples_uv = eeg.copy()
    samples_uv[3, 100:400] = 150
    samples_uv[5, 9000] = np.nan
    cuts, gaps_s = [0, 3000, 6001, 12345, 23001], [None, 0.0, 0.02, 3600.5]
    chunks = [Chunk(samples_uv[:, cuts[at] : cuts[at + 1]], gap_s) for at, gap_s in enumerate(gaps_s)]
    source = Source(SITES_10_20, 256, mains_hz=60, rails_uv=(-150, 150))
    recording = Recording(source, cuts[-1], lambda: iter(chunks), notes=("Cut <short> & µ",), simulated=True)
    ended, windows = play_whole(device, recording, speed=1e5)
    assert (ended.result, windows) == score_recording(recording, library.for_sites(SITES_10_20))
    assert windows[0].faults["F3"] == "railed"
    assert ended.session.simulated


def test_a_recording_of_one_second_is_still_a_session(device, eeg):
    ended, _ = play_whole(device, recording_of(eeg[:, :256]), speed=20)
    assert (ended.result.duration_s, ended.result.cause) == (1, "too_short")


def test_a_continuous_player_is_cut_into_sessions_with_nothing_lost_between_them(device, library, eeg):
    with Player(recording_of(eeg[:, : 70 * 256]), speed=200, continuous=True), device() as agent:
        second = agent.ended(2)
        agent.has_recorded(10)
    expected, _ = score_recording(recording_of(eeg[:, 30 * 256 : 60 * 256]), library.for_sites(SITES_10_20))
    assert second.result == expected
    with device() as agent:
        assert [end.ending for end in agent.messages(SessionEnded)] == ["completed", "completed", "stopped"]


def test_a_player_that_is_stopped_ends_the_session_as_lost(device):
    with device() as agent:
        with Player(simulate(3000), speed=50):
            eventually(agent.windows)
        ended = agent.ended()
    assert ended.ending == "stream_lost"
    assert "The played recording broke off." in ended.result.notes


def test_a_file_that_fails_in_the_middle_is_reported_and_leaves_the_air(device, eeg):
    def chunks():
        yield Chunk(eeg[:, :256])
        raise RestwaveError("The file has gone.")

    with device() as agent, Player(dataclasses.replace(recording_of(eeg), chunks=chunks), speed=50) as player:
        with pytest.raises(RestwaveError, match="The file has gone"):
            player.wait(60)
        eventually(lambda: agent.activity.phase == "searching")


@pytest.mark.parametrize("speed", [0, -1, float("nan"), float("inf")])
def test_a_speed_that_is_no_speed_is_refused(eeg, speed):
    with pytest.raises(RestwaveError, match="--speed"):
        Player(recording_of(eeg), speed=speed)
