"""The clinician's worklist, and enrolment."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from restwave_cloud.pages.visit import Visitor
from restwave_cloud.patients.operations import enrol_patient
from restwave_cloud.patients.schemas import PatientCreate
from restwave_cloud.patients.worklist import list_patients
from restwave_cloud.web.dependencies import Paged

router = APIRouter()

Search = Annotated[str, Query(max_length=120, pattern=r"^[^\x00]*$")]


@router.get("/patients")
def worklist_page(visit: Visitor, paging: Paged, q: Search = "") -> Response:
    return visit.page("clinic/worklist", patients=list_patients(visit.ctx, paging, q), q=q)


@router.get("/enrol")
def enrol_page(visit: Visitor) -> Response:
    visit.ctx.require("clinician")
    return visit.page("clinic/enrol")


@router.post("/enrol")
def enrol(visit: Visitor) -> Response:
    with visit.attempt():
        patient = enrol_patient(visit.ctx, visit.parse(PatientCreate))
        return visit.page("clinic/enrolled", patient=patient)
    return enrol_page(visit)
