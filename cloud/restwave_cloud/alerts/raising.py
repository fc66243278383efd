"""Raising and clearing alerts. The caller holds the patient's lock, so replicas cannot both raise one."""

from collections.abc import Collection, Mapping
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.announcing import announce, ask_for_a_clinician
from restwave_cloud.alerts.tables import Alert, Kind, Severity
from restwave_cloud.audit.log import audit_each
from restwave_cloud.bulk import Lookup
from restwave_cloud.context import Context
from restwave_cloud.patients.access import care_team
from restwave_cloud.patients.ranking import update_rank

SEVERITY: dict[Kind, Severity] = {
    "phq9_item9": "urgent",
    "phq9_severe": "high",
    "phq9_worse": "high",
    "eeg_elevated": "medium",
    "missed_sessions": "medium",
    "device_offline": "low",
}

# Nobody has dealt with an alert that cleared itself, so its episode may come back.
_NOT_SELF_CLEARED = Alert.is_open | Alert.resolved_by_id.is_not(None)
_STANDING = Lookup(
    sa.select(Alert.id, Alert.patient_id, Alert.episode, Alert.summary, Alert.resolved_at).where(
        Alert.kind == sa.bindparam("kind"), _NOT_SELF_CLEARED
    ),
    Alert.patient_id,
)


class Cause(NamedTuple):
    summary: str
    episode: str


def raise_alert(ctx: Context, patient_id: UUID, kind: Kind, summary: str, episode: str) -> None:
    """Raise one, unless one of this kind is open or this episode has had its alert."""
    alert = _open_alert(ctx, patient_id, kind)
    if alert and alert.episode == episode:
        alert.summary = summary
        return
    if episode in past_episodes(ctx, patient_id, kind):
        return
    if alert is None:
        alert = Alert(patient_id=patient_id, kind=kind, severity=SEVERITY[kind], raised_at=ctx.now)
        alert.summary, alert.episode = summary, episode
        _call_for_attention(ctx, ctx.add(alert))
    else:
        alert.summary, alert.episode, alert.occurrences = summary, episode, alert.occurrences + 1
        # An acknowledgement covers what was known then. It must not silence a new answer to the PHQ-9.
        if alert.acknowledged_at and alert.severity in ("urgent", "high"):
            alert.acknowledged_at = alert.acknowledged_by_id = None
            _call_for_attention(ctx, alert)
        elif alert.escalate_at and alert.escalations:  # The pause has grown, to as much as a day.
            alert.escalate_at = ctx.now
    audit_each(ctx, "alert.raise", [(patient_id, alert.id)], by_service=True)
    update_rank(ctx, patient_id)


def follow_causes(
    ctx: Context, kind: Kind, patient_ids: Collection[UUID], causes: Mapping[UUID, Cause]
) -> None:
    """Raise the alert of those patients who have a cause, and resolve that of the others.

    Only a change costs statements of its own.
    """
    unalerted = dict(causes)
    for id_, patient_id, episode, summary, resolved_at in _STANDING(ctx.db, patient_ids, kind=kind):
        cause = causes.get(patient_id)
        if cause and cause.episode == episode:
            unalerted.pop(patient_id, None)
            if not resolved_at and cause.summary != summary:
                ctx.get(Alert, id_).summary = cause.summary
        elif not resolved_at and not cause:
            ctx.get(Alert, id_).resolved_at = ctx.now
            audit_each(ctx, "alert.resolve", [(patient_id, id_)], by_service=True)
            update_rank(ctx, patient_id)
    for patient_id, cause in unalerted.items():
        raise_alert(ctx, patient_id, kind, *cause)


def past_episodes(ctx: Context, patient_id: UUID, kind: Kind) -> set[str]:
    episodes = sa.select(Alert.episode).where(Alert.patient_id == patient_id, Alert.kind == kind)
    return set(ctx.db.scalars(episodes.where(_NOT_SELF_CLEARED)))


def hand_over_alerts(ctx: Context, patient_id: UUID) -> None:
    """After a change of care team, give the open alerts that have lost their assignee to a member."""
    team = [member.id for member in care_team(ctx, patient_id)]
    alerts = ctx.db.scalars(sa.select(Alert).where(Alert.patient_id == patient_id, Alert.is_open)).all()
    if not team and any(alert.assignee_id for alert in alerts):
        ask_for_a_clinician(ctx, patient_id)
    for alert in alerts:
        if alert.assignee_id not in team:
            alert.assignee_id = team[0] if team else None
            if team:
                announce(ctx, alert, "assigned")


def _open_alert(ctx: Context, patient_id: UUID, kind: Kind) -> Alert | None:
    return ctx.db.scalar(
        sa.select(Alert).where(Alert.patient_id == patient_id, Alert.kind == kind, Alert.is_open)
    )


def _call_for_attention(ctx: Context, alert: Alert) -> None:
    team = [member.id for member in care_team(ctx, alert.patient_id)]
    if alert.assignee_id not in team:
        alert.assignee_id = team[0] if team else None
    if alert.severity == "urgent":
        alert.escalations = 0
        alert.escalate_at = ctx.now + timedelta(minutes=ctx.settings.escalate_after_min if team else 0)
    announce(ctx, alert, "raised")
