"""A row in every table of the cloud. All of it is made up."""

import pyotp

from restwave_cloud.recordings.loose import discard
from restwave_cloud.recordings.tables import Pseudonym
from restwave_cloud.recordings.worker import score_waiting
from tests.cloud.devices import Device
from tests.support.clinic import PASSWORD


def furnish(clinic, recording):
    """Returns what it takes to sign in."""
    patient, clinician, path = clinic.patient, clinic.clinician, f"patients/{clinic.patient.id}"
    details = {"reference": "TEST-1", "birth_date": "1990-01-01", "time_zone": "Europe/Berlin"}
    clinician.call("PATCH", path, details)
    patient.call("POST", "me/phq9", {"answers": [3] * 8 + [1]})
    alerts = {alert["kind"]: alert["id"] for alert in clinician.items("alerts")}
    clinician.call("POST", f"alerts/{alerts['phq9_severe']}/acknowledge")
    clinician.call("POST", f"alerts/{alerts['phq9_severe']}/resolve", {"resolution": "A made-up call"})
    clinician.call("POST", f"{path}/notes", {"text": "A made-up note,\nwith 'quotes', \\ and ü 睡"})
    patient.call("POST", f"{path}/messages", {"text": "A made-up message"})
    treatment = {"day": str(clinic.cloud.clock().date()), "kind": "therapy", "label": "A made-up therapy"}
    clinician.call("POST", f"{path}/treatments", treatment)
    carer = patient.call("POST", f"{path}/carers", {"name": "Test carer", "email": "carer@example.org"})
    patient.call("PUT", f"carers/{carer['id']}/consent", {"given": True})
    _add_raw_eeg(clinic, recording)
    _add_devices(clinic)
    clinic.anonymous.sign_in(username="nobody")
    invited = {"username": "invited", "name": "Test colleague", "role": "clinician"}
    invitation = clinic.admin.call("POST", "accounts", invited)["invitation"]
    totp = clinic.admin.call("POST", "me/totp", {"password": PASSWORD})["secret"]
    clinic.admin.call("POST", "me/totp/confirm", {"otp": pyotp.TOTP(totp).now()})
    users = {"admin": clinic.admin, "clinician": clinician, "patient": patient}
    return {
        "notice": "Throwaway secrets for Restwave's tests. They are public, and protect nothing.",
        "password": PASSWORD,
        "admin_totp": totp,
        "invitation": invitation["token"],
        "pairing_code": clinic.pairing_code(),
        "usernames": {role: user.username for role, user in users.items()},
        "logins": {role: user.headers["Authorization"] for role, user in users.items()},
    }


def _add_raw_eeg(clinic, recording):
    file = {"file": (recording.name, recording.read_bytes())}
    path = f"patients/{clinic.patient.id}/recordings"
    session_id = clinic.clinician.post(path, files=file).raise_for_status().json()["session_id"]
    score_waiting(clinic.cloud)
    clinic.clinician.call("POST", f"sessions/{session_id}/scorings", {"model": "format-test"})
    clinic.clinician.call("PUT", f"sessions/{session_id}/recording/label", {"label": "control"})
    with clinic.cloud.transaction() as ctx:
        # No route makes these: a training set leaves simulated EEG out, and a loose file takes a crash.
        ctx.add(Pseudonym(patient_id=clinic.patient.id, pseudonym="test-pseudonym"))
        discard(ctx, ["0" * 32])


def _add_devices(clinic):
    device = Device(clinic)
    for score in (0.25, 0.5, None):
        device.record(score)
    device.hold()
    device.store(b"A made-up message that is no JSON")
    clinic.admin.call("POST", f"devices/{device.id}/revoke")
