"""Which days had a session due, and how each went. Pure functions on the patient's local dates."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from restwave_cloud.fields import Input, Output
from restwave_shared.messages import Weekday

WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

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
    days = (first + timedelta(days=offset) for offset in range((last - first).days + 1))
    return [
        day
        for day in days
        if WEEKDAYS[day.weekday()] in plan_on(plans, day).session_days
        and any(start <= day < end for start, end in with_device)
    ]


def judge_days(scheduled: Sequence[date], recorded: Collection[date], today: date) -> list[DueDay]:
    """A session makes up for a scheduled day until the next one comes, and for a week at most."""
    judged = []
    for day, following in zip(scheduled, [*scheduled[1:], date.max], strict=False):
        end = min(following, day + timedelta(days=7), today + timedelta(days=1))
        done = any(day <= other < end for other in recorded)
        judged.append(DueDay(day=day, status="done" if done else "due" if day == today else "missed"))
    return judged


_DEFAULT = Plan()
