"""A patient's data as files: a table for spreadsheets, and everything as JSON."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy import orm

from restwave_cloud.alerts.operations import present_alerts
from restwave_cloud.alerts.schemas import AlertBrief, AlertPublic
from restwave_cloud.alerts.tables import Alert
from restwave_cloud.care.schemas import MessagePublic, NotePublic, TreatmentPublic
from restwave_cloud.care.tables import Message, Note, Treatment
from restwave_cloud.context import Context
from restwave_cloud.devices.operations import DevicePublic, present_devices
from restwave_cloud.devices.tables import Device
from restwave_cloud.fields import Output
from restwave_cloud.paging import each
from restwave_cloud.patients.access import EITHER, open_patient, sees_results
from restwave_cloud.patients.carers import CarerPublic
from restwave_cloud.patients.operations import present_patient
from restwave_cloud.patients.schemas import PatientPublic
from restwave_cloud.patients.tables import Carer, Patient
from restwave_cloud.phq9.schemas import Phq9Public
from restwave_cloud.phq9.tables import Phq9
from restwave_cloud.recordings import lifecycle as recordings
from restwave_cloud.schedules.calendar import Plan
from restwave_cloud.schedules.operations import plans_of
from restwave_cloud.sessions.presenting import present_session, present_windows
from restwave_cloud.sessions.schemas import EXPERIMENTAL, SessionPublic
from restwave_cloud.sessions.tables import Session, Window
from restwave_shared.results import WindowResult

_ITEMS = [f"phq9_item{number}" for number in range(1, 10)]
CSV_COLUMNS = [
    *("date", "time", "record", "simulated", "phq9_total", "phq9_band", *_ITEMS),
    *("eeg_status", "eeg_score_experimental", "eeg_score_low", "eeg_score_high", "eeg_indication"),
    *("eeg_reason", "model", "headset", "windows_total", "windows_usable", "treatment_kind", "treatment"),
    "session_dating",
]

# Where a formula could start: at the start of the text, or after what some spreadsheet splits cells at.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


class SessionInFull(SessionPublic):
    window_results: list[WindowResult]


class Download(Output):
    """Lists are oldest first."""

    exported_at: datetime
    notice: str = EXPERIMENTAL
    withheld: list[str]
    """What a patient's own download leaves out. The care team's download has it all."""
    patient: PatientPublic
    carers: list[CarerPublic]
    devices: list[DevicePublic]
    schedules: dict[date, Plan]
    phq9: list[Phq9Public]
    sessions: list[SessionInFull]
    recordings: list[dict[str, Any]]
    treatments: list[TreatmentPublic]
    messages: list[MessagePublic]
    alerts: list[AlertPublic | AlertBrief]
    notes: list[NotePublic]


def patient_csv(ctx: Context, patient_id: UUID) -> str:
    """A row for each PHQ-9, session and treatment event, by the patient's local time."""
    patient = open_patient(ctx, patient_id, "patient.export")
    rows = [
        *(_phq9_row(patient, response) for response in _all(ctx, patient, Phq9.answered_at)),
        *(_session_row(patient, session) for session in _all(ctx, patient, Session.started_at)),
        *(
            {
                "date": row.day.isoformat(),
                "record": "treatment",
                "treatment_kind": row.kind,
                "treatment": row.label,
            }
            for row in _all(ctx, patient, Treatment.day)
        ),
    ]
    # The byte-order mark makes Excel read UTF-8.
    text = io.StringIO()
    text.write("\ufeff")
    writer = csv.DictWriter(text, CSV_COLUMNS)
    writer.writeheader()
    for row in sorted(rows, key=lambda row: (row["date"], row.get("time", ""))):
        row["simulated"] = patient.simulated or row.get("simulated", False)
        writer.writerow(
            {key: as_text(value) if isinstance(value, str) else value for key, value in row.items()}
        )
    return text.getvalue()


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running it."""
    return _FORMULA.sub(r"\1'", cell)


def download_all(ctx: Context, patient_id: UUID) -> Download:
    patient = open_patient(ctx, patient_id, "patient.download", EITHER)
    own, shown = ctx.actor.id == patient.id, sees_results(ctx, patient)
    alerts = [alert for alert in _all(ctx, patient, Alert.raised_at) if shown or alert.kind != "eeg_elevated"]
    withheld = []
    if own:
        withheld.append("Your clinicians' notes, also on alerts. You can ask your clinic for them.")
    if not shown:
        withheld.append(
            "EEG scores, which your clinician has not turned on. You can ask your clinic for them."
        )
    return Download(
        exported_at=ctx.now,
        withheld=withheld,
        patient=present_patient(ctx, patient),
        carers=each(CarerPublic)(_all(ctx, patient, Carer.created_at)),
        devices=present_devices(ctx, _all(ctx, patient, Device.paired_at)),
        schedules=dict(plans_of(ctx, patient.id)),
        phq9=each(Phq9Public)(_all(ctx, patient, Phq9.answered_at)),
        sessions=[_in_full(ctx, session, shown) for session in _all(ctx, patient, Session.started_at)],
        recordings=recordings.for_download(ctx, patient.id, shown),
        treatments=each(TreatmentPublic)(_all(ctx, patient, Treatment.day)),
        messages=each(MessagePublic)(_all(ctx, patient, Message.created_at)),
        alerts=[*(each(AlertBrief)(alerts) if own else present_alerts(ctx, alerts))],
        notes=[] if own else each(NotePublic)(_all(ctx, patient, Note.created_at)),
    )


def _all(ctx: Context, patient: Patient, order: orm.InstrumentedAttribute[Any]) -> Sequence[Any]:
    """The patient's rows of the table that `order` belongs to."""
    table: Any = order.class_
    return ctx.db.scalars(sa.select(table).where(table.patient_id == patient.id).order_by(order)).all()


def _in_full(ctx: Context, session: Session, shown: bool) -> SessionInFull:
    windows = ctx.db.scalars(sa.select(Window).where(Window.session_id == session.id).order_by(Window.index))
    results = present_windows(windows.all(), shown)
    return SessionInFull(**dict(present_session(ctx, session, shown)), window_results=results)


def _when(patient: Patient, moment: datetime) -> dict[str, Any]:
    return {"date": f"{patient.local(moment):%Y-%m-%d}", "time": f"{patient.local(moment):%H:%M:%S}"}


def _phq9_row(patient: Patient, response: Phq9) -> dict[str, Any]:
    totals = {"record": "phq9", "phq9_total": response.total, "phq9_band": response.band}
    return _when(patient, response.answered_at) | totals | dict(zip(_ITEMS, response.answers, strict=True))


def _session_row(patient: Patient, session: Session) -> dict[str, Any]:
    return _when(patient, session.started_at) | {
        "record": "session",
        "session_dating": session.dating,
        "simulated": session.simulated,
        "eeg_status": session.status,
        "eeg_score_experimental": session.score,
        "eeg_score_low": session.score_low,
        "eeg_score_high": session.score_high,
        "eeg_indication": session.indication,
        "eeg_reason": session.reason,
        "model": session.model,
        "headset": session.headset,
        "windows_total": session.windows_total,
        "windows_usable": session.windows_usable,
    }
