"""When each kind of alert is raised."""

import functools
from collections.abc import Collection, Mapping
from datetime import timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy import orm

from restwave_cloud.accounts.tables import Account
from restwave_cloud.alerts.raising import Cause, follow_causes, past_episodes, raise_alert
from restwave_cloud.alerts.tables import Alert, Kind
from restwave_cloud.bulk import Lookup, update_each
from restwave_cloud.context import Context
from restwave_cloud.devices.tables import Assignment, Device
from restwave_cloud.patients.access import lock_patient, lock_patients
from restwave_cloud.patients.tables import Patient
from restwave_cloud.phq9.instrument import OPTIONS, RELIABLE_CHANGE
from restwave_cloud.phq9.tables import Phq9
from restwave_cloud.sessions.tables import Session

WORSENING_LOOKBACK = timedelta(days=90)
ELEVATED_SESSIONS = 3
MISSED_SESSIONS = 2
# A device at home is often switched off between sessions.
SILENCE_LIMIT = timedelta(days=3)

_OPEN_KINDS = Lookup(sa.select(Alert.patient_id, Alert.kind).where(Alert.is_open), Alert.patient_id)
_EEG_EPISODES = Lookup(
    sa.select(Alert.patient_id, Alert.episode).where(Alert.kind == "eeg_elevated"), Alert.patient_id
)
# One that is dated ahead would stay the last, and make each later lapse look like the same.
_LAST_START = Lookup(
    sa.select(Session.patient_id, sa.func.max(Session.started_at))
    .where(Session.started_at <= sa.bindparam("now"))
    .group_by(Session.patient_id),
    Session.patient_id,
)
_SIGNS_OF_LIFE = Lookup(
    sa.select(Account.id, sa.func.max(Assignment.since), sa.func.max(Device.last_seen_at))
    .join_from(Device, Account, Account.id == Device.patient_id)
    .join(Assignment, (Assignment.device_id == Device.id) & (Assignment.patient_id == Device.patient_id))
    .where(Device.revoked_at.is_(None), Account.active)
    .group_by(Account.id),
    Device.patient_id,
)


def check_phq9(ctx: Context, response: Phq9) -> None:
    patient_id, episode = response.patient_id, str(response.id)
    lock_patient(ctx, patient_id)
    if response.item9:
        answer = OPTIONS[response.item9].lower()
        summary = f"PHQ-9 item 9 (thoughts of death or self-harm): {answer}. Total {response.total}."
        if (worst := _worst_open_item9(ctx, patient_id)) > response.item9:
            summary += f" An earlier answer in this alert: {OPTIONS[worst].lower()}."
        raise_alert(ctx, patient_id, "phq9_item9", summary, episode)
    if response.band == "severe":
        raise_alert(ctx, patient_id, "phq9_severe", f"PHQ-9 total {response.total}: severe.", episode)
    lowest = _lowest_before(ctx, response)
    if lowest is not None and response.total - lowest >= RELIABLE_CHANGE:
        raise_alert(ctx, patient_id, "phq9_worse", f"PHQ-9 rose from {lowest} to {response.total}.", episode)


def _worst_open_item9(ctx: Context, patient_id: UUID) -> int:
    """An alert has one summary, in which a milder answer must not replace a worse one."""
    since = sa.select(Alert.raised_at).filter_by(patient_id=patient_id, kind="phq9_item9", resolved_at=None)
    covered = sa.select(Phq9).where(
        Phq9.patient_id == patient_id, Phq9.answered_at >= since.scalar_subquery()
    )
    return max((response.item9 for response in ctx.db.scalars(covered)), default=0)


def _lowest_before(ctx: Context, response: Phq9) -> int | None:
    """The lowest recent total, so that a slow rise counts. A rise that had its alert is not counted again."""
    alerted = past_episodes(ctx, response.patient_id, "phq9_worse")
    earlier = ctx.db.execute(
        sa.select(Phq9.id, Phq9.total, Phq9.answered_at)
        .where(Phq9.patient_id == response.patient_id, Phq9.id != response.id)
        .order_by(Phq9.answered_at.desc())
    ).all()
    totals: list[int] = []
    for id_, total, answered_at in earlier:
        if totals and response.answered_at - answered_at > WORSENING_LOOKBACK:
            break
        totals.append(total)
        if str(id_) in alerted:
            break
    return min(totals, default=None)


def check_eeg(ctx: Context, patient_ids: Collection[UUID]) -> None:
    """After new results. Only a run that has had no alert yet costs statements of its own."""
    lock_patients(ctx, patient_ids)
    runs = _elevated_runs()(ctx.db, patient_ids)
    alerted = {tuple(row) for row in _EEG_EPISODES(ctx.db, [patient_id for patient_id, *_ in runs])}
    for patient_id, simulated, before_run in runs:
        episode = f"after {before_run or 'enrolment'}"
        if (patient_id, episode) not in alerted:
            sessions = f"{ELEVATED_SESSIONS} {'simulated ' if simulated else ''}sessions"
            summary = f"The experimental EEG score was elevated in the last {sessions}."
            raise_alert(ctx, patient_id, "eeg_elevated", summary, episode)


@functools.cache
def _elevated_runs() -> Lookup[UUID, bool, UUID]:
    """Patients whose latest sessions are a long enough run, whether it is simulated, and the session before.

    Unusable sessions say nothing either way. Any other result, or another set-up, ends a run.
    """
    last, earliest, before = (orm.aliased(Session) for _ in range(3))
    newest = (
        sa.select(Session.id)
        .where(Session.patient_id == Patient.id, Session.score.is_not(None))
        .order_by(Session.started_at.desc(), Session.id.desc())
        .limit(1)
        .correlate_except(Session)
    )
    ends_run = sa.or_(
        Session.indication.is_distinct_from("elevated"),
        Session.model_checksum.is_distinct_from(last.model_checksum),
        Session.headset != last.headset,
        Session.simulated != last.simulated,
    )
    long_enough = sa.tuple_(before.started_at, before.id) < sa.tuple_(earliest.started_at, earliest.id)
    query = (
        sa.select(Patient.id, last.simulated, before.id)
        .select_from(Patient)
        .join(last, last.id == newest.scalar_subquery())
        .join(earliest, earliest.id == newest.offset(ELEVATED_SESSIONS - 1).scalar_subquery())
        .outerjoin(before, before.id == newest.where(ends_run).scalar_subquery())
        .where(before.id.is_(None) | long_enough)
    )
    return Lookup(query, Patient.id)


def check_missed(ctx: Context, missed_in_a_row: Mapping[UUID, int]) -> None:
    """The caller holds these patients' locks."""
    behind = [id_ for id_, missed in missed_in_a_row.items() if missed >= MISSED_SESSIONS]
    last, causes = dict(_LAST_START(ctx.db, behind, now=ctx.now)), {}
    for id_ in behind:
        summary = f"The last {missed_in_a_row[id_]} scheduled sessions were missed."
        causes[id_] = Cause(summary, f"after {last.get(id_, 'enrolment')}")
    follow_causes(ctx, "missed_sessions", missed_in_a_row.keys(), causes)


def check_silence(ctx: Context, patient_ids: Collection[UUID]) -> None:
    """Raised when none of a patient's devices has been heard from. The caller holds the patients' locks."""
    causes = {}
    for patient_id, given_at, seen_at in _SIGNS_OF_LIFE(ctx.db, patient_ids):
        heard = max(given_at, seen_at or given_at)
        if ctx.now - heard > SILENCE_LIMIT:
            summary = f"The device has been silent for {(ctx.now - heard).days} days."
            causes[patient_id] = Cause(summary, f"after {heard}")
    follow_causes(ctx, "device_offline", patient_ids, causes)


def review_soon(ctx: Context, kind: Kind, patient_ids: Collection[UUID]) -> None:
    """The cause of these patients' open alerts of this kind may have gone."""
    alerted = [patient_id for patient_id, its_kind in _OPEN_KINDS(ctx.db, patient_ids) if its_kind == kind]
    lock_patients(ctx, alerted)
    update_each(ctx.db, Patient, {patient_id: {"review_at": ctx.now} for patient_id in alerted})
