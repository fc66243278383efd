"""Schedules, adherence, and what is due today, all in the patient's own time zone."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta
from typing import Literal
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.bulk import Lookup
from restwave_cloud.care.tables import Message
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
from restwave_cloud.devices.assignments import periods_with_device
from restwave_cloud.fields import Output
from restwave_cloud.patients.access import EITHER, open_patient, open_self
from restwave_cloud.patients.tables import Patient
from restwave_cloud.phq9.tables import Phq9
from restwave_cloud.schedules.calendar import Calendar, DueDay, Plan, plan_on
from restwave_cloud.schedules.tables import Schedule
from restwave_cloud.sessions.tables import Session

ADHERENCE_DAYS = 28

_SCHEDULES = Lookup(sa.select(Schedule.__table__).order_by(Schedule.since), Schedule.patient_id)
_STARTS = Lookup(
    sa.select(Session.patient_id, Session.started_at).where(Session.started_at > sa.bindparam("since")),
    Session.patient_id,
)
_LAST_PHQ9 = Lookup(
    sa.select(Phq9.patient_id, sa.func.max(Phq9.answered_at)).group_by(Phq9.patient_id), Phq9.patient_id
)


class Adherence(Output):
    days: list[DueDay]
    """The scheduled ones, oldest first."""
    done: int
    missed: int
    fraction: float | None
    """Null until a scheduled day has been kept or missed."""
    phq9_due_on: date | None
    phq9_overdue: bool


class Today(Output):
    day: date
    time_zone: str
    session: Literal["due", "overdue", "done", "not_due"]
    """`overdue`: the last scheduled day was missed, and a session today makes up for it."""
    next_session_on: date | None
    phq9_due: bool
    phq9_due_on: date | None
    has_device: bool
    unread_messages: int


def calendars(ctx: Context, patients: Sequence[Patient], days: int = ADHERENCE_DAYS) -> dict[UUID, Calendar]:
    """The number of statements does not grow with the patients."""
    db, ids = ctx.db, [patient.id for patient in patients]
    plans, periods, starts = _plans(ctx, ids), periods_with_device(ctx, ids), defaultdict(list)
    for patient_id, started_at in _STARTS(db, ids, since=ctx.now - timedelta(days=days + 1)):
        starts[patient_id].append(started_at)
    answered = dict(_LAST_PHQ9(db, ids))

    def calendar(patient: Patient) -> Calendar:
        def local(moment: datetime | None) -> date:
            return patient.local(moment).date() if moment else date.max

        return Calendar.of(
            local(ctx.now),
            days,
            plans[patient.id],
            with_device=[(local(start), local(end)) for start, end in periods[patient.id]],
            recorded={local(start) for start in starts[patient.id]},
            enrolled_on=local(patient.account.created_at),
            answered_on=local(answered[patient.id]) if patient.id in answered else None,
        )

    return {patient.id: calendar(patient) for patient in patients}


def plans_of(ctx: Context, patient_id: UUID) -> list[tuple[date, Plan]]:
    return _plans(ctx, [patient_id])[patient_id]


def _plans(ctx: Context, patient_ids: Collection[UUID]) -> dict[UUID, list[tuple[date, Plan]]]:
    plans = defaultdict(list)
    for row in _SCHEDULES(ctx.db, patient_ids):
        plan = Plan(**{name: getattr(row, name) for name in Plan.model_fields})
        plans[row.patient_id].append((row.since, plan))
    return plans


def read_schedule(ctx: Context, patient_id: UUID) -> Plan:
    patient = open_patient(ctx, patient_id, "schedule.read", EITHER)
    return plan_on(plans_of(ctx, patient.id), date.max)


def set_schedule(ctx: Context, patient_id: UUID, plan: Plan) -> Plan:
    """From today on."""
    patient = open_patient(ctx, patient_id, "schedule.update")
    today = patient.local(ctx.now).date()
    # There can be one from tomorrow, after a move to another time zone.
    ctx.db.execute(sa.delete(Schedule).where(Schedule.patient_id == patient.id, Schedule.since > today))
    ctx.db.execute(
        upsert(ctx.db, Schedule)
        .values(patient_id=patient.id, since=today, **plan.model_dump())
        .on_conflict_do_update(index_elements=["patient_id", "since"], set_=plan.model_dump())
    )
    patient.review_at = ctx.now
    return plan


def read_adherence(ctx: Context, patient_id: UUID, days: int = ADHERENCE_DAYS) -> Adherence:
    patient = open_patient(ctx, patient_id, "adherence.read", EITHER)
    calendar = calendars(ctx, [patient], days)[patient.id]
    done, missed = (sum(day.status == status for day in calendar.days) for status in ("done", "missed"))
    return Adherence(
        days=calendar.days,
        done=done,
        missed=missed,
        fraction=done / (done + missed) if done + missed else None,
        phq9_due_on=calendar.phq9_due_on,
        phq9_overdue=(calendar.phq9_due_on or date.max) < calendar.today,
    )


def due_today(ctx: Context) -> Today:
    patient = open_self(ctx, "adherence.read")
    calendar = calendars(ctx, [patient])[patient.id]
    unread = sa.select(sa.func.count()).where(
        Message.patient_id == patient.id, ~Message.from_patient, Message.read_at.is_(None)
    )
    return Today(
        day=calendar.today,
        time_zone=patient.time_zone,
        session=calendar.session,
        next_session_on=calendar.next_session_on,
        phq9_due=(calendar.phq9_due_on or date.max) <= calendar.today,
        phq9_due_on=calendar.phq9_due_on,
        has_device=calendar.has_device,
        unread_messages=ctx.db.scalar(unread) or 0,
    )
