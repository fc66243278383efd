"""A patient's record, as their care team sees it."""

from typing import Annotated, Any, get_args
from uuid import UUID

from fastapi import APIRouter, Query, Response

from restwave_cloud.alerts.operations import list_alerts
from restwave_cloud.alerts.tables import SEVERITIES
from restwave_cloud.care import operations as care
from restwave_cloud.care.schemas import TreatmentCreate, Writing
from restwave_cloud.care.tables import TreatmentKind
from restwave_cloud.pages.progress_chart import progress_chart
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.repeats import add_note_once, send_message_once
from restwave_cloud.pages.visit import Visit, Visitor
from restwave_cloud.pages.wording import local_day
from restwave_cloud.paging import FIRST_PAGE, Paging
from restwave_cloud.patients.access import lock_patient
from restwave_cloud.patients.operations import read_patient
from restwave_cloud.patients.ranking import has_unread_reply
from restwave_cloud.patients.timeline import DEFAULT_DAYS, read_timeline
from restwave_cloud.phq9.operations import list_phq9
from restwave_cloud.refusals import Conflict
from restwave_cloud.schedules.operations import read_adherence
from restwave_cloud.sessions.operations import list_sessions
from restwave_cloud.web.dependencies import Paged

router = APIRouter(prefix="/patients/{patient_id}")

Days = Annotated[int, Query(ge=1, le=3660)]


def record_page(visit: Visit, patient_id: UUID, tab: str, **values: Any) -> Response:
    visit.ctx.require("clinician")
    patient = read_patient(visit.ctx, patient_id)
    return visit.page(
        f"record/{tab}",
        patient=patient,
        tab=tab,
        page_path=f"/patients/{patient.id}/{tab}".removesuffix("/overview"),
        base=f"/patients/{patient.id}",
        zone=patient.time_zone,
        unread=has_unread_reply(visit.ctx, patient.id),
        **values,
    )


def _summary(visit: Visit, patient_id: UUID, days: int) -> dict[str, Any]:
    alerts = list_alerts(visit.ctx, patient_id=patient_id).items
    timeline = read_timeline(visit.ctx, patient_id, days)
    return {
        "alerts": sorted(alerts, key=lambda alert: SEVERITIES.index(alert.severity)),
        "timeline": timeline,
        "chart": progress_chart(timeline),
        "days": days,
        "today": local_day(visit.ctx.now, timeline.time_zone),
        "last_phq9": next(iter(list_phq9(visit.ctx, patient_id, Paging(limit=1)).items), None),
        "sessions": list_sessions(visit.ctx, patient_id, Paging(limit=5)).items,
        "adherence": read_adherence(visit.ctx, patient_id),
    }


@router.get("")
def overview_page(visit: Visitor, patient_id: UUID, days: Days = DEFAULT_DAYS) -> Response:
    summary = _summary(visit, patient_id, days)
    return record_page(visit, patient_id, "overview", kinds=get_args(TreatmentKind), **summary)


@router.get("/report")
def report_page(visit: Visitor, patient_id: UUID, days: Days = DEFAULT_DAYS) -> Response:
    return record_page(visit, patient_id, "report", **_summary(visit, patient_id, days))


@router.post("/treatments")
def add_treatment(visit: Visitor, patient_id: UUID) -> Response:
    with visit.attempt():
        care.add_treatment(visit.ctx, patient_id, visit.parse(TreatmentCreate))
        return redirect(f"/patients/{patient_id}", "saved")
    return overview_page(visit, patient_id)


@router.post("/treatments/{treatment_id}/remove")
def remove_treatment(visit: Visitor, patient_id: UUID, treatment_id: UUID) -> Response:
    care.remove_treatment(visit.ctx, treatment_id)
    return redirect(f"/patients/{patient_id}", "removed")


@router.get("/phq9")
def phq9_page(visit: Visitor, patient_id: UUID, paging: Paged) -> Response:
    return record_page(visit, patient_id, "phq9", responses=list_phq9(visit.ctx, patient_id, paging))


@router.get("/sessions")
def sessions_page(visit: Visitor, patient_id: UUID, paging: Paged) -> Response:
    return record_page(visit, patient_id, "sessions", sessions=list_sessions(visit.ctx, patient_id, paging))


@router.get("/notes")
def notes_page(visit: Visitor, patient_id: UUID, paging: Paged) -> Response:
    return record_page(visit, patient_id, "notes", notes=care.list_notes(visit.ctx, patient_id, paging))


@router.post("/notes")
def add_note(visit: Visitor, patient_id: UUID) -> Response:
    with visit.attempt():
        add_note_once(visit.ctx, patient_id, visit.parse(Writing))
        return redirect(f"/patients/{patient_id}/notes", "saved")
    return notes_page(visit, patient_id, FIRST_PAGE)


@router.get("/advice")
def advice_page(visit: Visitor, patient_id: UUID, paging: Paged) -> Response:
    return record_page(
        visit, patient_id, "advice", messages=care.list_messages(visit.ctx, patient_id, paging)
    )


@router.post("/advice")
def send_advice(visit: Visitor, patient_id: UUID) -> Response:
    visit.ctx.require("clinician")
    with visit.attempt():
        send_message_once(visit.ctx, patient_id, visit.parse(Writing))
        return redirect(f"/patients/{patient_id}/advice", "sent")
    return advice_page(visit, patient_id, FIRST_PAGE)


@router.post("/advice/read")
def mark_replies_read(visit: Visitor, patient_id: UUID) -> Response:
    visit.ctx.require("clinician")
    with visit.attempt():
        lock_patient(visit.ctx, patient_id)
        newest = care.list_messages(visit.ctx, patient_id, Paging(limit=1)).items
        if newest and str(newest[0].id) != visit.text("newest"):
            raise Conflict("There is a new message since you opened the page. Read it, then try again.")
        care.mark_read(visit.ctx, patient_id)
        return redirect(f"/patients/{patient_id}/advice")
    return advice_page(visit, patient_id, FIRST_PAGE)
