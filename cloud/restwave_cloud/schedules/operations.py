"""Schedules, adherence, and what is due today, all in the patient's own time zone."""

from datetime import date, datetime, timedelta
from typing import Literal
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.care.tables import Message
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
from restwave_cloud.devices.assignments import periods_with_device
from restwave_cloud.fields import Output
from restwave_cloud.patients.access import EITHER, open_patient, open_self
from restwave_cloud.patients.tables import Patient
from restwave_cloud.phq9.tables import Phq9
from restwave_cloud.schedules.calendar import DueDay, Plan, judge_days, plan_on, scheduled_days
from restwave_cloud.schedules.tables import Schedule
from restwave_cloud.sessions.tables import Session

ADHERENCE_DAYS = 28
_WEEK = timedelta(days=7)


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


class Calendar:
    """One patient's schedule, against what they did in the last `days` days."""

    def __init__(self, ctx: Context, patient: Patient, days: int = ADHERENCE_DAYS) -> None:
        def local(moment: datetime | None) -> date:
            return patient.local(moment).date() if moment else date.max

        self.today = local(ctx.now)
        plans = plans_of(ctx, patient.id)
        self.plan = plan_on(plans, self.today)
        periods = [(local(start), local(end)) for start, end in periods_with_device(ctx, patient.id)]
        self.has_device = any(end == date.max for _, end in periods)

        since = Session.started_at > ctx.now - timedelta(days=days + 1)
        starts = ctx.db.scalars(sa.select(Session.started_at).where(Session.patient_id == patient.id, since))
        self.recorded = {local(start) for start in starts}
        scheduled = scheduled_days(plans, periods, self.today - timedelta(days=days - 1), self.today + _WEEK)
        self.days = judge_days([day for day in scheduled if day <= self.today], self.recorded, self.today)
        self.next_session_on = next((day for day in scheduled if day > self.today), None)

        self.phq9_due_on: date | None = None
        if every := self.plan.phq9_every_days:
            last = ctx.db.scalar(
                sa.select(sa.func.max(Phq9.answered_at)).where(Phq9.patient_id == patient.id)
            )
            self.phq9_due_on = (
                local(last) + timedelta(days=every) if last else local(patient.account.created_at)
            )

    @property
    def expects_sessions(self) -> bool:
        return self.has_device and bool(self.plan.session_days)

    @property
    def session(self) -> Literal["due", "overdue", "done", "not_due"]:
        if self.today in self.recorded:
            return "done"
        last = self.days[-1] if self.days and self.expects_sessions else None
        if last is None or last.status == "done" or self.today - last.day >= _WEEK:
            return "not_due"
        return "due" if last.status == "due" else "overdue"


def plans_of(ctx: Context, patient_id: UUID) -> list[tuple[date, Plan]]:
    rows = ctx.db.scalars(
        sa.select(Schedule).where(Schedule.patient_id == patient_id).order_by(Schedule.since)
    )
    return [(row.since, Plan(**{name: getattr(row, name) for name in Plan.model_fields})) for row in rows]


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
    calendar = Calendar(ctx, open_patient(ctx, patient_id, "adherence.read", EITHER), days)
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
    calendar = Calendar(ctx, patient)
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
