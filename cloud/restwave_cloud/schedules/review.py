"""The hourly look at each patient, for what shows only as time passes."""

import logging
from datetime import UTC, date, timedelta
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.raising import clear_alert
from restwave_cloud.alerts.rules import check_missed, check_silence
from restwave_cloud.context import Cloud, Context
from restwave_cloud.database import UNAVAILABLE, changed
from restwave_cloud.jobs import log_failure
from restwave_cloud.notifications.queue import queue_email
from restwave_cloud.patients.access import lock_patient
from restwave_cloud.patients.tables import Patient
from restwave_cloud.schedules.operations import Calendar

log = logging.getLogger(__name__)

# An overdue questionnaire is not worth a message every day.
PHQ9_REMINDER_EVERY_DAYS = 3


def review_patients(cloud: Cloud) -> None:
    with cloud.transaction() as ctx:
        due = sa.select(Patient.id).where(Patient.review_at <= ctx.now).order_by(Patient.review_at)
        patient_ids = ctx.db.scalars(due).all()
    for patient_id in patient_ids:
        if cloud.stopping.is_set():
            return
        try:
            with cloud.transaction() as ctx:
                still_due = sa.update(Patient).where(Patient.id == patient_id, Patient.review_at <= ctx.now)
                if changed(ctx.db, still_due.values(review_at=ctx.now + timedelta(hours=1))):
                    review_patient(ctx, patient_id)
        except UNAVAILABLE:
            raise
        except Exception as error:  # One patient must not keep the others from being looked at.
            log_failure(log, "Reviewing a patient", error)


def review_patient(ctx: Context, patient_id: UUID) -> None:
    lock_patient(ctx, patient_id)
    patient = ctx.get(Patient, patient_id)
    local_now = patient.local(ctx.now)
    patient.review_at = local_now.replace(minute=0, second=0, microsecond=0).astimezone(UTC) + timedelta(
        hours=1
    )
    if not patient.account.active:
        clear_alert(ctx, patient.id, "missed_sessions")
        clear_alert(ctx, patient.id, "device_offline")
        return
    calendar = Calendar(ctx, patient)
    check_missed(ctx, patient.id, calendar.days if calendar.expects_sessions else [])
    check_silence(ctx, patient.id)
    if local_now.hour >= calendar.plan.reminder_hour and patient.reminded_on != calendar.today:
        _remind(ctx, patient, calendar)


def _remind(ctx: Context, patient: Patient, calendar: Calendar) -> None:
    overdue_days = (calendar.today - (calendar.phq9_due_on or date.max)).days
    phq9 = overdue_days >= 0 and overdue_days % PHQ9_REMINDER_EVERY_DAYS == 0
    if patient.consent_reminders and patient.account.has_password and (phq9 or calendar.session == "due"):
        patient.reminded_on = calendar.today
        text = (
            f"Something is due today. Sign in to see what, or to turn reminders off:\n\n{ctx.settings.url}/"
        )
        queue_email(ctx, patient.email, "A reminder for today", text, about=patient.id)
