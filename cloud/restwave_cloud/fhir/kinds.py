"""The kinds of resource in a patient's record. Read, search and $everything all go through this list."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from restwave_cloud.context import Context
from restwave_cloud.devices.tables import Assignment, Device
from restwave_cloud.fhir import resources, terms
from restwave_cloud.fhir.responses import PREFIX
from restwave_cloud.fhir.terms import Json
from restwave_cloud.patients.access import sees_results
from restwave_cloud.patients.tables import Patient
from restwave_cloud.phq9.tables import Phq9
from restwave_cloud.sessions.tables import Session
from restwave_cloud.web.dependencies import API_PREFIX


@dataclass(frozen=True)
class Kind:
    type: str
    query: sa.Select[Any]
    order: tuple[orm.InstrumentedAttribute[Any], ...]
    """The time, if there is one, and then the id."""
    present: Callable[[Any], Json]
    prefix: str = ""
    """Of its ids, where several kinds are of one type."""
    code: Json | None = None
    category: Json | None = None

    def where(self, *conditions: sa.ColumnElement[bool]) -> "Kind":
        return replace(self, query=self.query.where(*conditions))


def base_url(ctx: Context) -> str:
    """From the settings, never from the request's Host header."""
    return f"{ctx.settings.url}{API_PREFIX}{PREFIX}"


def kinds_of(ctx: Context, patient: Patient) -> list[Kind]:
    """What the caller, who has been let in to this patient, may be shown."""
    had = sa.select(Assignment.device_id).where(Assignment.patient_id == patient.id)
    responses = sa.select(Phq9).where(Phq9.patient_id == patient.id), (Phq9.answered_at, Phq9.id)
    sessions = sa.select(Session).where(Session.patient_id == patient.id, Session.status.is_not(None))
    scores = Kind(
        "Observation",
        sessions,
        (Session.started_at, Session.id),
        partial(resources.score_resource, patient=patient),
        "eeg-",
        terms.EEG_SCORE,
        terms.PROCEDURE,
    )
    has_markers = Session.details[("markers", "reference")].as_string().is_not(None)
    markers = replace(
        scores,
        query=sessions.where(has_markers).options(orm.undefer(Session.details)),
        present=partial(resources.markers_resource, patient=patient),
        prefix="markers-",
        code=terms.EEG_MARKERS,
    )
    return [
        Kind(
            "Patient", sa.select(Patient).filter_by(id=patient.id), (Patient.id,), resources.patient_resource
        ),
        Kind(
            "Device",
            sa.select(Device).where(Device.id.in_(had)),
            (Device.paired_at, Device.id),
            partial(resources.device_resource, patient=patient),
        ),
        Kind(
            "QuestionnaireResponse",
            *responses,
            partial(resources.response_resource, patient=patient, base=base_url(ctx)),
        ),
        Kind(
            "Observation",
            *responses,
            partial(resources.total_resource, patient=patient),
            "phq9-",
            terms.PHQ9_TOTAL,
            terms.SURVEY,
        ),
        *([scores, markers] if sees_results(ctx, patient) else []),
    ]
