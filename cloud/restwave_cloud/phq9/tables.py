from datetime import datetime
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from restwave_cloud.database import Base, owned_by
from restwave_cloud.phq9.instrument import Band, band_of


class Phq9(Base):
    __tablename__ = "phq9_responses"
    __table_args__ = (sa.Index(None, "patient_id", "answered_at"),)

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    patient_id: Mapped[UUID] = mapped_column(owned_by("patients"))
    answered_at: Mapped[datetime]
    answers: Mapped[list[int]]
    total: Mapped[int]

    @property
    def band(self) -> Band:
        return band_of(self.total)

    @property
    def item9(self) -> int:
        return self.answers[8]
