"""How a patient is set up: schedule, devices, what they see, carers and details."""

from typing import Any
from uuid import UUID

from fastapi import APIRouter, Response

from restwave_cloud.devices.operations import list_patient_devices, revoke_device
from restwave_cloud.devices.pairing import issue_pairing_code
from restwave_cloud.pages.record import record_page
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.visit import Visit, Visitor
from restwave_cloud.patients import carers
from restwave_cloud.patients.operations import invite_patient, update_patient
from restwave_cloud.patients.schemas import PatientUpdate
from restwave_cloud.schedules.calendar import WEEKDAYS, Plan
from restwave_cloud.schedules.operations import read_schedule, set_schedule

router = APIRouter(prefix="/patients/{patient_id}/setup")


def _page(visit: Visit, patient_id: UUID, **shown_once: Any) -> Response:
    return record_page(
        visit,
        patient_id,
        "setup",
        plan=read_schedule(visit.ctx, patient_id),
        weekdays=WEEKDAYS,
        devices=list_patient_devices(visit.ctx, patient_id).items,
        carers=carers.list_carers(visit.ctx, patient_id).items,
        **shown_once,
    )


def _back(patient_id: UUID, done: str = "saved") -> Response:
    return redirect(f"/patients/{patient_id}/setup", done)


@router.get("")
def setup_page(visit: Visitor, patient_id: UUID) -> Response:
    return _page(visit, patient_id)


@router.post("/schedule")
def save_schedule(visit: Visitor, patient_id: UUID) -> Response:
    with visit.attempt():
        set_schedule(
            visit.ctx, patient_id, visit.parse(Plan, session_days=visit.form.getlist("session_days"))
        )
        return _back(patient_id)
    return _page(visit, patient_id)


@router.post("/results")
def save_switches(visit: Visitor, patient_id: UUID) -> Response:
    update = PatientUpdate(
        show_result=visit.ticked("show_result"), cloud_scoring=visit.ticked("cloud_scoring")
    )
    update_patient(visit.ctx, patient_id, update)
    return _back(patient_id)


@router.post("/details")
def save_details(visit: Visitor, patient_id: UUID) -> Response:
    with visit.attempt():
        update_patient(visit.ctx, patient_id, visit.parse(PatientUpdate))
        return _back(patient_id)
    return _page(visit, patient_id)


@router.post("/pairing-code")
def issue_code(visit: Visitor, patient_id: UUID) -> Response:
    return _page(visit, patient_id, pairing=issue_pairing_code(visit.ctx, patient_id))


@router.post("/invitation")
def invite(visit: Visitor, patient_id: UUID) -> Response:
    return _page(visit, patient_id, invitation=invite_patient(visit.ctx, patient_id))


@router.post("/devices/{device_id}/revoke")
def revoke(visit: Visitor, patient_id: UUID, device_id: UUID) -> Response:
    visit.ctx.require("clinician")
    revoke_device(visit.ctx, device_id)
    return _back(patient_id, "revoked")


@router.post("/carers")
def add_carer(visit: Visitor, patient_id: UUID) -> Response:
    visit.ctx.require("clinician")
    with visit.attempt():
        carers.add_carer(visit.ctx, patient_id, visit.parse(carers.CarerCreate))
        return _back(patient_id)
    return _page(visit, patient_id)


@router.post("/carers/{carer_id}/remove")
def remove_carer(visit: Visitor, patient_id: UUID, carer_id: UUID) -> Response:
    visit.ctx.require("clinician")
    carers.remove_carer(visit.ctx, carer_id)
    return _back(patient_id, "removed")
