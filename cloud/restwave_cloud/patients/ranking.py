"""A patient's place on the worklist."""

from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.tables import Alert, Severity
from restwave_cloud.care.tables import Message
from restwave_cloud.context import Context
from restwave_cloud.patients.tables import Patient

# An alert that nobody has acknowledged counts twice. No sum of lesser ones outweighs a more severe one.
_WEIGHTS: dict[Severity, int] = {"urgent": 1000, "high": 100, "medium": 10, "low": 1}
_UNREAD_REPLY = _WEIGHTS["medium"]


def update_rank(ctx: Context, patient_id: UUID) -> None:
    """Call with the patient locked, after a change to their alerts or unread replies."""
    alerts = ctx.db.scalars(sa.select(Alert).where(Alert.patient_id == patient_id, Alert.is_open))
    weight = sum(_WEIGHTS[alert.severity] * (1 if alert.acknowledged_at else 2) for alert in alerts)
    if has_unread_reply(ctx, patient_id):
        weight += _UNREAD_REPLY
    ctx.db.execute(sa.update(Patient).where(Patient.id == patient_id).values(worklist_rank=-weight))


def has_unread_reply(ctx: Context, patient_id: UUID) -> bool:
    unread = sa.exists().where(
        Message.patient_id == patient_id, Message.from_patient, Message.read_at.is_(None)
    )
    return bool(ctx.db.scalar(sa.select(unread)))
