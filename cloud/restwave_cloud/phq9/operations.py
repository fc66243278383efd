"""Answering the PHQ-9, and reading the answers."""

from uuid import UUID, uuid4

import sqlalchemy as sa

from restwave_cloud.alerts.rules import check_phq9
from restwave_cloud.context import Context
from restwave_cloud.paging import FIRST_PAGE, Page, Paging, each, paginate
from restwave_cloud.patients.access import EITHER, open_patient, open_self
from restwave_cloud.phq9.schemas import Crisis, Phq9Create, Phq9Public, Phq9Result
from restwave_cloud.phq9.tables import Phq9

NOT_WATCHED = (
    "This service is not watched around the clock. If you are in danger, do not wait for an answer here."
)


def submit_phq9(ctx: Context, new: Phq9Create) -> Phq9Result:
    response = Phq9(id=uuid4(), answered_at=ctx.now, answers=new.answers, total=sum(new.answers))
    response.patient_id = open_self(ctx, "phq9.create", target=response.id).id
    check_phq9(ctx, ctx.add(response))
    crisis = crisis_contacts(ctx) if response.item9 else None
    return Phq9Result(**dict(Phq9Public.model_validate(response)), crisis=crisis)


def list_phq9(ctx: Context, patient_id: UUID, paging: Paging = FIRST_PAGE) -> Page[Phq9Public]:
    """Newest first."""
    query = sa.select(Phq9).where(Phq9.patient_id == open_patient(ctx, patient_id, "phq9.list", EITHER).id)
    return paginate(ctx.db, query, [Phq9.answered_at, Phq9.id], paging, each(Phq9Public), descending=True)


def crisis_contacts(ctx: Context) -> Crisis:
    return Crisis(contacts=ctx.settings.crisis_contacts, notice=NOT_WATCHED)
