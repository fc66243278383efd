"""The clinician's alerts."""

from typing import Literal
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Response

from restwave_cloud.alerts import operations
from restwave_cloud.alerts.schemas import AlertAssignment, Resolution
from restwave_cloud.alerts.tables import SEVERITIES, Severity
from restwave_cloud.fields import Input
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.visit import Visit, Visitor
from restwave_cloud.patients.operations import read_patient
from restwave_cloud.patients.tables import Patient
from restwave_cloud.web.dependencies import Paged

router = APIRouter()


class _Shown(Input):
    occurrences: int | None = None


@router.get("/alerts")
def alerts_page(
    visit: Visitor,
    paging: Paged,
    state: Literal["open", "resolved"] = "open",
    severity: Severity | None = None,
) -> Response:
    # A list for each severity, so that an old urgent alert is never on a later page than a new minor one.
    levels = SEVERITIES if state == "open" and severity is None else (severity,)
    groups = {level: operations.list_alerts(visit.ctx, paging, state, severity=level) for level in levels}
    shown = {alert.patient_id for page in groups.values() for alert in page.items}
    simulated = set(
        visit.ctx.db.scalars(sa.select(Patient.id).where(Patient.id.in_(shown), Patient.simulated))
    )
    groups = {level: page for level, page in groups.items() if page.items}
    return visit.page("clinic/alerts", groups=groups, state=state, simulated=simulated)


@router.get("/alerts/{alert_id}")
def alert_page(visit: Visitor, alert_id: UUID) -> Response:
    alert = operations.read_alert(visit.ctx, alert_id)
    return visit.page("clinic/alert", alert=alert, patient=read_patient(visit.ctx, alert.patient_id))


@router.post("/alerts/{alert_id}/acknowledge")
def acknowledge(visit: Visitor, alert_id: UUID) -> Response:
    with visit.attempt():
        alert = operations.acknowledge_alert(visit.ctx, alert_id, visit.parse(_Shown).occurrences)
        return _back(visit, alert.patient_id, alert_id)
    return alert_page(visit, alert_id)


def _back(visit: Visit, patient_id: UUID, alert_id: UUID) -> Response:
    places = {"record": f"/patients/{patient_id}", "list": "/alerts"}
    return redirect(places.get(visit.text("from"), f"/alerts/{alert_id}"), "acknowledged")


@router.post("/alerts/{alert_id}/resolve")
def resolve(visit: Visitor, alert_id: UUID) -> Response:
    with visit.attempt():
        resolution = visit.parse(Resolution).resolution
        operations.resolve_alert(visit.ctx, alert_id, resolution, visit.parse(_Shown).occurrences)
        return redirect("/alerts", "resolved")
    return alert_page(visit, alert_id)


@router.post("/alerts/{alert_id}/assign")
def assign(visit: Visitor, alert_id: UUID) -> Response:
    with visit.attempt():
        operations.assign_alert(visit.ctx, alert_id, visit.parse(AlertAssignment).assignee_id)
        return redirect(f"/alerts/{alert_id}", "assigned")
    return alert_page(visit, alert_id)
