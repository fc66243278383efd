"""The patient's own pages."""

from typing import Any
from uuid import UUID

from fastapi import APIRouter, Response

from restwave_cloud.care import operations as care
from restwave_cloud.care.schemas import Writing
from restwave_cloud.pages.progress_chart import progress_chart
from restwave_cloud.pages.record import Days
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.repeats import send_message_once, submit_phq9_once
from restwave_cloud.pages.visit import Visit, Visitor
from restwave_cloud.paging import FIRST_PAGE, Paging
from restwave_cloud.patients import carers
from restwave_cloud.patients.operations import read_patient, update_consents
from restwave_cloud.patients.schemas import ConsentsUpdate
from restwave_cloud.patients.timeline import DEFAULT_DAYS, read_timeline
from restwave_cloud.phq9.instrument import ITEMS
from restwave_cloud.phq9.operations import list_phq9
from restwave_cloud.phq9.schemas import Phq9Create
from restwave_cloud.refusals import Invalid
from restwave_cloud.schedules.operations import due_today, read_adherence
from restwave_cloud.sessions.operations import list_sessions
from restwave_cloud.web.dependencies import OwnId, Paged

router = APIRouter(prefix="/me")


def _page(visit: Visit, template: str, **values: Any) -> Response:
    visit.ctx.require("patient")
    patient = read_patient(visit.ctx, visit.ctx.actor.id)
    return visit.page(f"me/{template}", patient=patient, zone=patient.time_zone, **values)


@router.get("")
def today_page(visit: Visitor, own_id: OwnId) -> Response:
    return _page(visit, "today", today=due_today(visit.ctx), adherence=read_adherence(visit.ctx, own_id))


@router.get("/phq9")
def questionnaire_page(visit: Visitor) -> Response:
    return _page(visit, "phq9")


@router.post("/phq9")
def answer(visit: Visitor, own_id: OwnId) -> Response:
    with visit.attempt():
        chosen = {number: visit.text(f"item{number}") for number in range(1, len(ITEMS) + 1)}
        if missing := [str(number) for number, value in chosen.items() if value not in ("0", "1", "2", "3")]:
            raise Invalid(f"Nothing is sent yet. Please answer question {', '.join(missing)}.")
        submit_phq9_once(visit.ctx, own_id, Phq9Create(answers=[int(value) for value in chosen.values()]))
        return redirect("/me/phq9/sent")
    return questionnaire_page(visit)


@router.get("/phq9/sent")
def answered_page(visit: Visitor, own_id: OwnId) -> Response:
    latest = list_phq9(visit.ctx, own_id, Paging(limit=1)).items
    return _page(visit, "sent", response=latest[0]) if latest else redirect("/me/phq9")


@router.get("/history")
def history_page(visit: Visitor, own_id: OwnId, paging: Paged, days: Days = DEFAULT_DAYS) -> Response:
    timeline = read_timeline(visit.ctx, own_id, days)
    sessions = list_sessions(visit.ctx, own_id, Paging(paging.cursor, 10))
    return _page(
        visit, "history", timeline=timeline, chart=progress_chart(timeline), days=days, sessions=sessions
    )


@router.get("/messages")
def messages_page(visit: Visitor, own_id: OwnId, paging: Paged) -> Response:
    messages = care.list_messages(visit.ctx, own_id, paging)
    care.mark_read(visit.ctx, own_id)
    return _page(visit, "messages", messages=messages)


@router.post("/messages")
def reply(visit: Visitor, own_id: OwnId) -> Response:
    with visit.attempt():
        send_message_once(visit.ctx, own_id, visit.parse(Writing))
        return redirect("/me/messages", "sent")
    return messages_page(visit, own_id, FIRST_PAGE)


@router.get("/privacy")
def privacy_page(visit: Visitor, own_id: OwnId) -> Response:
    return _page(visit, "privacy", carers=carers.list_carers(visit.ctx, own_id).items)


@router.post("/consents")
def save_consents(visit: Visitor) -> Response:
    update_consents(
        visit.ctx, ConsentsUpdate(**{name: visit.ticked(name) for name in ConsentsUpdate.model_fields})
    )
    return redirect("/me/privacy", "saved")


@router.post("/carers")
def add_carer(visit: Visitor, own_id: OwnId) -> Response:
    with visit.attempt():
        carers.add_carer(visit.ctx, own_id, visit.parse(carers.CarerCreate))
        return redirect("/me/privacy", "saved")
    return privacy_page(visit, own_id)


@router.post("/carers/{carer_id}/consent")
def consent_to_carer(visit: Visitor, carer_id: UUID) -> Response:
    carers.set_carer_consent(visit.ctx, carer_id, visit.ticked("given"))
    return redirect("/me/privacy", "saved")


@router.post("/carers/{carer_id}/remove")
def remove_carer(visit: Visitor, carer_id: UUID) -> Response:
    visit.ctx.require("patient")
    carers.remove_carer(visit.ctx, carer_id)
    return redirect("/me/privacy", "removed")
