"""From LSL to the API with the real agent and service, on the embedded engines and on outside ones."""

import contextlib
import dataclasses
import threading

import numpy as np
import pytest

from restwave_edge.agent import Agent
from restwave_edge.config import EdgeConfig
from restwave_edge.delivery.pairing import pair
from restwave_edge.player import Player
from restwave_edge.timing import Timing
from restwave_models.shipped import shipped_library
from restwave_shared.files import read_recording
from restwave_shared.recording import Chunk
from restwave_shared.scoring.session import score_recording
from tests.support.clinic import Clinic
from tests.support.environment import eventually
from tests.support.servers import Mosquitto, Postgres
from tests.support.signals import samples_of
from tests.system.processes import json_lines, running

QUICK = Timing(retry_s=0.1, longest_retry_s=1, receipt_s=1, silence_s=120)


@pytest.fixture(params=["embedded", "mosquitto-postgres"])
def clinic(request, tmp_path):
    with contextlib.ExitStack() as stack:
        folder = tmp_path / "cloud"
        if request.param == "embedded":
            clinic = stack.enter_context(Clinic(folder))
            clinic.kill_broker, clinic.start_broker = clinic.stop, clinic.start
        else:
            broker, database = stack.enter_context(Mosquitto(folder)), stack.enter_context(Postgres())
            clinic = stack.enter_context(
                Clinic(folder, database_url=database.new_database(), **broker.settings)
            )
            clinic.kill_broker, clinic.start_broker = broker.kill, broker.start
        yield clinic


def whole_session(clinic):
    session_id = eventually(clinic.sessions)[0]["id"]
    return eventually(lambda: clinic.whole_session(session_id))


def test_commands_take_a_real_recording_from_lsl_to_the_clinician(clinic, eeg_data, tmp_path):
    path, env = eeg_data / "husm" / "MDD S2 EO.edf", {"RESTWAVE_EDGE_STATE_DIR": str(tmp_path / "edge")}
    pair(tmp_path / "edge", clinic.url, clinic.pairing_code())
    with (
        running("edge", "run", "--unattended", "--port", 0, env=env),
        running("edge", "play", path, "--speed", 100),
    ):
        session = whole_session(clinic)
        eventually(lambda: json_lines("edge", "status", env=env)[0]["backlog"] == 0)
    recording = read_recording(path)
    expected, _ = score_recording(recording, shipped_library().for_sites(recording.source.sites))
    assert session["score"] == pytest.approx(expected.score, abs=0.001)
    assert (session["duration_s"], session["windows"]) == (180, expected.windows.model_dump())


def test_every_window_is_stored_once_though_the_broker_dies_in_mid_session(clinic, eeg_data, tmp_path):
    recording = read_recording(eeg_data / "husm" / "H S1 EC.edf")
    _, expected = score_recording(recording, shipped_library().for_sites(recording.source.sites))
    pair(tmp_path / "edge", clinic.url, clinic.pairing_code())
    gates = [threading.Event(), threading.Event()]

    def thirds():
        for gate, third in zip([None, *gates], np.split(samples_of(recording), 3, axis=1), strict=True):
            assert gate is None or gate.wait(120)
            yield Chunk(third)

    with (
        Agent(tmp_path / "edge", shipped_library(), EdgeConfig(unattended=True), timing=QUICK) as agent,
        Player(dataclasses.replace(recording, chunks=thirds), speed=200),
    ):
        session_id = eventually(clinic.sessions)[0]["id"]
        eventually(lambda: len(clinic.windows(session_id)) == 6)
        clinic.kill_broker()
        gates[0].set()
        eventually(lambda: agent.recorder.activity.recorded_s == 120)
        assert agent.status().backlog >= 6
        clinic.start_broker()
        gates[1].set()
        whole_session(clinic)
        eventually(lambda: agent.status().backlog == 0)
    stored = [(window["index"], window["score"]) for window in clinic.windows(session_id)]
    assert stored == [(window.index, window.score) for window in expected]
    assert len(clinic.sessions()) == 1
