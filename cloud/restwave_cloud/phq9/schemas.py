from datetime import datetime
from typing import Annotated
from uuid import UUID

from pydantic import Field

from restwave_cloud.fields import Input, Output
from restwave_cloud.phq9.instrument import Band


class Phq9Create(Input):
    answers: list[Annotated[int, Field(ge=0, le=3, strict=True)]] = Field(min_length=9, max_length=9)


class Phq9Public(Output):
    id: UUID
    patient_id: UUID
    answered_at: datetime
    answers: list[int]
    total: int
    band: Band
    item9: int


class Crisis(Output):
    contacts: str
    notice: str


class Phq9Result(Phq9Public):
    crisis: Crisis | None
    """Given after an answer above 0 to item 9. Show it at once."""
