"""What the rest of the service asks of raw recordings. Callers have checked access and locked the patient."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.audit.log import audit_each
from restwave_cloud.context import Context
from restwave_cloud.jobs import Job
from restwave_cloud.recordings import loose, queue
from restwave_cloud.recordings.presenting import present_recording
from restwave_cloud.recordings.schemas import ScoringPublic
from restwave_cloud.recordings.tables import RawRecording, Scoring
from restwave_cloud.recordings.worker import score_waiting
from restwave_cloud.sessions.tables import Session

JOBS = (
    Job(score_waiting, every_s=0.5),
    Job(loose.delete_loose_files, every_s=0.5),
    Job(loose.delete_scratch, every_s=600),
)


def remove(ctx: Context, recordings: Sequence[RawRecording], why: str) -> None:
    """Their sessions and results stay. The files are out of reach at the commit, and deleted just after."""
    loose.discard(ctx, [recording.key for recording in recordings])
    audit_each(ctx, "recording.remove", [(each.patient_id, each.session_id) for each in recordings])
    for recording in recordings:
        queue.cancel(ctx, recording, f"The raw EEG was removed before it had been scored, {why}.")
        ctx.db.delete(recording)
    ctx.db.flush()


def consent_withdrawn(ctx: Context, patient_id: UUID) -> None:
    """Remove all of the patient's raw files, the clinic's too."""
    remove(ctx, _recordings_of(ctx, patient_id), "as consent was withdrawn")


def erase(ctx: Context, patient_id: UUID) -> None:
    """Remove all of the patient's raw files. Their rows go afterwards, by cascade."""
    loose.discard(ctx, [recording.key for recording in _recordings_of(ctx, patient_id)])


def for_download(ctx: Context, patient_id: UUID, results_shown: bool) -> list[dict[str, Any]]:
    """For each session with a file or a scoring in the cloud: its file's address, and those scorings."""
    entries: dict[UUID, dict[str, Any]] = {
        row.session_id: present_recording(ctx, row).model_dump(mode="json") | {"scorings": []}
        for row in _recordings_of(ctx, patient_id)
    }
    scorings = sa.select(Scoring).join(Session).where(Session.patient_id == patient_id)
    for row in ctx.db.scalars(scorings.order_by(Scoring.requested_at)) if results_shown else ():
        without_file: dict[str, Any] = {"session_id": str(row.session_id), "file_url": None, "scorings": []}
        entry = entries.setdefault(row.session_id, without_file)
        entry["scorings"].append(ScoringPublic.model_validate(row).model_dump(mode="json"))
    return list(entries.values())


def _recordings_of(ctx: Context, patient_id: UUID) -> Sequence[RawRecording]:
    query = sa.select(RawRecording).where(RawRecording.patient_id == patient_id)
    return ctx.db.scalars(query.order_by(RawRecording.stored_at)).all()
