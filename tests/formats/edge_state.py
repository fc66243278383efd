"""Making the edge's state folder, with the real agent."""

import dataclasses
import shutil
import threading

from restwave_edge.clock import SYSTEM_CLOCK
from restwave_edge.delivery.pairing import pair
from restwave_edge.player import Player
from restwave_edge.storage.database import DATABASE_FILE
from restwave_shared.bundle import MANIFEST_FILE, MODEL_FILE, Library
from restwave_shared.messages import Receipt, RejectedError, WindowScored
from tests.cloud.fleet.bundles import roll_out
from tests.cloud.recordings.uploads import consent
from tests.edge.rig import Device
from tests.formats.samples import signal
from tests.formats.stored import copy_sqlite
from tests.support.environment import eventually

# So that no test finds its own boot in the folder.
_CLOCK = dataclasses.replace(SYSTEM_CLOCK, boot="an-earlier-boot")
# The agent makes the lock and the reserve anew.
_LEFT_OUT = shutil.ignore_patterns(f"{DATABASE_FILE}*", "agent.lock", "reserve")
_CONFIG = """\
server = "https://clinic.example.org"
headset = "openbci"
channels = ["F3", "F4", "-", "-", "O1", "O2"]
mains = 50
session_s = 30
unattended = true
"""


def deliver_first(clinic, state_dir, bundle_folder):
    """Pair, take the settings and a bundle from the cloud, and deliver one session with its raw EEG."""
    consent(clinic.patient, raw_eeg=True, research=True)
    clinic.clinician.call("PUT", f"patients/{clinic.patient.id}/schedule", {"session_days": ["mon", "thu"]})
    device_id = pair(state_dir, clinic.url, clinic.pairing_code(), clock=_CLOCK).identity.device_id
    files = {"manifest": MANIFEST_FILE, "model": MODEL_FILE}
    files = {field: (name, (bundle_folder / name).read_bytes()) for field, name in files.items()}
    roll_out(clinic, clinic.admin.post("bundles", files=files).raise_for_status().json(), device_id)
    with Device(state_dir, Library(()), clock=_CLOCK) as agent:
        eventually(lambda: [each["state"] for each in _bundles(clinic)] == ["installed"])
        _record(agent, seed=1)
        eventually(lambda: not agent.status().raw_waiting)
        agent.has_delivered()


def record_offline(state_dir, target):
    """Three sessions: one with a rejected message, one left to the cloud, and one in which the power fails.

    Returns what the cloud is to get of each.
    """
    going_on = threading.Event()

    def cut_short():
        yield from signal(15, seed=4).chunks()
        going_on.wait()

    with Device(state_dir, Library(()), clock=_CLOCK) as agent:
        pairings, pairing = agent.state.pairings, agent.state.pairings.current()
        whole = _record(agent, seed=2)
        rejection = RejectedError(agent.messages(WindowScored)[0].encode(), "malformed", "Made up").rejection
        agent.state.outbox.acknowledge(pairing.id, Receipt(rejected=(rejection,)))
        pairings.configure(pairing.id, pairing.settings.model_copy(update={"cloud_scoring": True}))
        left_to_cloud = _record(agent, seed=3)
        pairings.configure(pairing.id, pairing.settings)
        with Player(dataclasses.replace(signal(30, seed=4), chunks=cut_short), speed=1000):
            try:
                agent.has_recorded(15)
                shutil.copytree(state_dir, target, ignore=_LEFT_OUT)
                copy_sqlite(state_dir / DATABASE_FILE, target / DATABASE_FILE)
                windows = [each.model_dump(mode="json") for each in agent.messages(WindowScored)]
            finally:
                going_on.set()
    (target / "config.toml").write_text(_CONFIG)

    def scored(session_id):
        own = [each for each in windows if each["session"]["id"] == session_id]
        return {"started_at": own[0]["session"]["started_at"], "windows": [each["window"] for each in own]}

    interrupted = windows[-1]["session"]["id"]
    return {
        whole: {"ending": "completed", "raw_s": 30, **scored(whole)},
        left_to_cloud: {"ending": "completed", "raw_s": 30, "scoring": "cloud", "windows_received": 3},
        interrupted: {"ending": "interrupted", "raw_s": 15, **scored(interrupted)},
    }


def _record(agent, seed):
    before = agent.activity.outcome
    with Player(signal(30, seed), speed=1000):
        return str(eventually(lambda: (now := agent.activity.outcome) is not before and now).session_id)


def _bundles(clinic):
    return clinic.admin.items("devices")[0]["bundles"]
