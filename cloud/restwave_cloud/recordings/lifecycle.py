"""What the rest of the service asks of raw recordings. Callers have checked access and locked the patient."""

from typing import Any
from uuid import UUID

from restwave_cloud.context import Context
from restwave_cloud.jobs import Job

JOBS: tuple[Job, ...] = ()


def consent_withdrawn(ctx: Context, patient_id: UUID) -> None:
    """Remove the raw files that the patient's consent covered."""


def erase(ctx: Context, patient_id: UUID) -> None:
    """Remove all of the patient's raw files. Their rows go afterwards, by cascade."""


def for_download(ctx: Context, patient_id: UUID, results_shown: bool) -> list[dict[str, Any]]:
    """What the download of all data says of each recording, with the address of its file."""
    return []
