"""Which days had a session due, and how each went. Pure functions on the patient's local dates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field

from restwave_cloud.fields import Input, Output
from restwave_shared.messages import Weekday

WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

_DAY, _WEEK = timedelta(days=1), timedelta(days=7)

Period = tuple[date, date]
"""From the first date up to, but without, the second."""


class Plan(Input):
    """A schedule. These defaults hold until a clinician sets one."""

    session_days: Annotated[
        list[Weekday], AfterValidator(lambda days: [day for day in WEEKDAYS if day in days])
    ] = Field(default_factory=list)
    phq9_every_days: int | None = Field(default=14, ge=1, le=365)
    reminder_hour: int = Field(default=9, ge=0, le=23)


class DueDay(Output):
    day: date
    status: Literal["done", "missed", "due"]


def plan_on(plans: Sequence[tuple[date, Plan]], day: date) -> Plan:
    """`plans` has each with the day it took effect, oldest first."""
    return next((plan for since, plan in reversed(plans) if since <= day), _DEFAULT)


def scheduled_days(
    plans: Sequence[tuple[date, Plan]], with_device: Sequence[Period], first: date, last: date
) -> list[date]:
    """Nothing is asked of a patient on a day on which they have no device."""
    scheduled = []
    for (since, plan), (until, _) in pairwise([(date.min, _DEFAULT), *plans, (date.max, _DEFAULT)]):
        weekdays = {WEEKDAYS.index(name) for name in plan.session_days}
        days = map(
            date.fromordinal, range(max(first, since).toordinal(), min(last + _DAY, until).toordinal())
        )
        scheduled += [day for day in days if day.weekday() in weekdays]
    return [day for day in scheduled if any(start <= day < end for start, end in with_device)]


def judge_days(scheduled: Sequence[date], recorded: Collection[date], today: date) -> list[DueDay]:
    """A session makes up for a scheduled day until the next one comes, and for a week at most."""
    judged = []
    for day, following in zip(scheduled, [*scheduled[1:], date.max], strict=False):
        end = min(following, day + _WEEK, today + _DAY)
        done = any(day <= other < end for other in recorded)
        judged.append(DueDay(day=day, status="done" if done else "due" if day == today else "missed"))
    return judged


@dataclass(frozen=True)
class Calendar:
    """One patient's schedule, against what they did lately."""

    today: date
    plan: Plan
    has_device: bool
    recorded: Collection[date]
    days: list[DueDay]
    """The scheduled ones up to today, oldest first."""
    next_session_on: date | None
    phq9_due_on: date | None

    @classmethod
    def of(
        cls,
        today: date,
        days: int,
        plans: Sequence[tuple[date, Plan]],
        with_device: Sequence[Period],
        recorded: Collection[date],
        enrolled_on: date,
        answered_on: date | None,
    ) -> Self:
        """For the last `days` days. `answered_on` is the day of the latest PHQ-9."""
        plan, phq9_due_on = plan_on(plans, today), None
        if plan.phq9_every_days:
            phq9_due_on = answered_on + timedelta(days=plan.phq9_every_days) if answered_on else enrolled_on
        scheduled = scheduled_days(plans, with_device, today - timedelta(days=days - 1), today + _WEEK)
        return cls(
            today=today,
            plan=plan,
            has_device=any(end == date.max for _, end in with_device),
            recorded=recorded,
            days=judge_days([day for day in scheduled if day <= today], recorded, today),
            next_session_on=next((day for day in scheduled if day > today), None),
            phq9_due_on=phq9_due_on,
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

    @property
    def missed_in_a_row(self) -> int:
        """Since the latest session, even if that came too late to make up for any."""
        if not self.expects_sessions:
            return 0
        latest = max((day for day in self.recorded if day <= self.today), default=date.min)
        return sum(due.status == "missed" and due.day > latest for due in self.days)


_DEFAULT = Plan()
