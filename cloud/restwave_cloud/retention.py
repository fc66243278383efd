"""Deleting raw EEG and sessions that are older than the operator wants to keep.

Age counts from arrival, because a device's clock can be years off.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import InstrumentedAttribute

from restwave_cloud.audit.log import audit_each
from restwave_cloud.context import Cloud, Context
from restwave_cloud.devices.deleting import note_deleted
from restwave_cloud.patients.access import lock_patient
from restwave_cloud.recordings import lifecycle
from restwave_cloud.recordings.tables import RawRecording
from restwave_cloud.sessions.tables import Session

# In one transaction, which on SQLite holds up every other writer.
_AT_ONCE = 200


def apply_retention(cloud: Cloud) -> None:
    if days := cloud.settings.keep_raw_eeg_days:
        _expire(cloud, days, RawRecording.patient_id, RawRecording.stored_at, _remove_recordings)
    if days := cloud.settings.keep_sessions_days:
        _expire(cloud, days, Session.patient_id, Session.received_at, _remove_sessions)


def _expire(
    cloud: Cloud,
    days: int,
    patient: InstrumentedAttribute[UUID],
    arrived_at: InstrumentedAttribute[datetime],
    remove: Callable[[Context, sa.ColumnElement[bool]], int],
) -> None:
    overdue = arrived_at < cloud.clock() - timedelta(days=days)
    with cloud.transaction() as ctx:
        patient_ids = ctx.db.scalars(sa.select(patient).where(overdue).distinct()).all()
    for patient_id in patient_ids:
        removed = _AT_ONCE
        while removed == _AT_ONCE and not cloud.stopping.is_set():
            with cloud.transaction() as ctx:
                lock_patient(ctx, patient_id)
                removed = remove(ctx, overdue & (patient == patient_id))


def _remove_recordings(ctx: Context, which: sa.ColumnElement[bool]) -> int:
    recordings = ctx.db.scalars(sa.select(RawRecording).where(which).limit(_AT_ONCE)).all()
    lifecycle.remove(ctx, recordings, "as its time was up")
    return len(recordings)


def _remove_sessions(ctx: Context, which: sa.ColumnElement[bool]) -> int:
    sessions = ctx.db.execute(sa.select(Session.patient_id, Session.id).where(which).limit(_AT_ONCE)).all()
    ids = [session.id for session in sessions]
    _remove_recordings(ctx, RawRecording.session_id.in_(ids))
    audit_each(ctx, "session.expire", [(session.patient_id, session.id) for session in sessions])
    note_deleted(ctx, ids)
    ctx.db.execute(sa.delete(Session).where(Session.id.in_(ids)))
    return len(sessions)
