from uuid import UUID

from fastapi import APIRouter

from restwave_cloud.paging import Page
from restwave_cloud.phq9 import operations
from restwave_cloud.phq9.schemas import Crisis, Phq9Create, Phq9Public, Phq9Result
from restwave_cloud.web.dependencies import OwnId, Paged, SignedIn

router = APIRouter(tags=["PHQ-9"])


@router.post("/me/phq9", status_code=201)
def submit_phq9(ctx: SignedIn, body: Phq9Create) -> Phq9Result:
    return operations.submit_phq9(ctx, body)


@router.get("/me/phq9")
def list_own_phq9(ctx: SignedIn, patient_id: OwnId, paging: Paged) -> Page[Phq9Public]:
    return operations.list_phq9(ctx, patient_id, paging)


@router.get("/patients/{patient_id}/phq9")
def list_phq9(ctx: SignedIn, patient_id: UUID, paging: Paged) -> Page[Phq9Public]:
    """Newest first."""
    return operations.list_phq9(ctx, patient_id, paging)


@router.get("/crisis-contacts")
def read_crisis_contacts(ctx: SignedIn) -> Crisis:
    return operations.crisis_contacts(ctx)
