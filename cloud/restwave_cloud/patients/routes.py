from uuid import UUID

from fastapi import APIRouter

from restwave_cloud.accounts.schemas import InvitationPublic
from restwave_cloud.fields import Line
from restwave_cloud.paging import Page
from restwave_cloud.patients import operations, worklist
from restwave_cloud.patients.schemas import (
    Consents,
    ConsentsUpdate,
    EnrolledPatient,
    PatientCreate,
    PatientPublic,
    PatientUpdate,
)
from restwave_cloud.web.dependencies import Paged, SignedIn

router = APIRouter(tags=["patients"])


@router.get("/patients")
def list_patients(ctx: SignedIn, paging: Paged, q: Line | None = None) -> Page[worklist.WorklistEntry]:
    """The worklist: the clinician's patients, those who need attention first."""
    return worklist.list_patients(ctx, paging, q)


@router.post("/patients", status_code=201)
def enrol_patient(ctx: SignedIn, body: PatientCreate) -> EnrolledPatient:
    return operations.enrol_patient(ctx, body)


@router.get("/patients/{patient_id}")
def read_patient(ctx: SignedIn, patient_id: UUID) -> PatientPublic:
    return operations.read_patient(ctx, patient_id)


@router.patch("/patients/{patient_id}")
def update_patient(ctx: SignedIn, patient_id: UUID, body: PatientUpdate) -> PatientPublic:
    return operations.update_patient(ctx, patient_id, body)


@router.post("/patients/{patient_id}/invitation", status_code=201)
def invite_patient(ctx: SignedIn, patient_id: UUID) -> InvitationPublic:
    return operations.invite_patient(ctx, patient_id)


@router.get("/me/consents")
def read_consents(ctx: SignedIn) -> Consents:
    return operations.read_consents(ctx)


@router.patch("/me/consents")
def update_consents(ctx: SignedIn, body: ConsentsUpdate) -> Consents:
    """Withdrawing `raw_eeg` stops uploads and removes the files already uploaded."""
    return operations.update_consents(ctx, body)
