"""What an admin does about patients. None of it shows clinical data."""

from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.accounts.schemas import AccountPublic
from restwave_cloud.accounts.tables import Account
from restwave_cloud.alerts.raising import hand_over_alerts
from restwave_cloud.audit.log import audit
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
from restwave_cloud.devices.assignments import histories, possible_owners
from restwave_cloud.devices.deleting import lock_devices, note_deleted
from restwave_cloud.devices.tables import Assignment
from restwave_cloud.fields import Input, Secret
from restwave_cloud.ingest.tables import HeldSession, SetAside
from restwave_cloud.paging import FIRST_PAGE, Page, Paging, each, paginate
from restwave_cloud.patients.access import care_team, lock_patient
from restwave_cloud.patients.tables import CareTeamMember, Patient
from restwave_cloud.recordings import lifecycle as recordings
from restwave_cloud.refusals import Conflict, Invalid
from restwave_cloud.sessions.tables import Session
from restwave_shared.messages import SessionHeader


class Erasure(Input):
    username: Secret
    """The patient's, as a check against erasing the wrong one."""


def read_care_team(ctx: Context, patient_id: UUID, paging: Paging = FIRST_PAGE) -> Page[AccountPublic]:
    """With its disabled members."""
    patient = _managed(ctx, patient_id, "care_team.read")
    members = sa.select(CareTeamMember.clinician_id).where(CareTeamMember.patient_id == patient.id)
    query = sa.select(Account).where(Account.id.in_(members))
    return paginate(ctx.db, query, [Account.username], paging, each(AccountPublic))


def add_to_care_team(ctx: Context, patient_id: UUID, clinician_id: UUID) -> None:
    patient = _managed(ctx, patient_id, "care_team.add", clinician_id)
    if ctx.get(Account, clinician_id).role != "clinician":
        raise Invalid("Only a clinician can be on a care team.")
    lock_patient(ctx, patient.id)
    member = {"patient_id": patient.id, "clinician_id": clinician_id, "added_at": ctx.now}
    ctx.db.execute(upsert(ctx.db, CareTeamMember).values(member).on_conflict_do_nothing())
    hand_over_alerts(ctx, patient.id)


def remove_from_care_team(ctx: Context, patient_id: UUID, clinician_id: UUID) -> None:
    patient = _managed(ctx, patient_id, "care_team.remove", clinician_id)
    lock_patient(ctx, patient.id)
    if patient.account.active and [member.id for member in care_team(ctx, patient.id)] == [clinician_id]:
        raise Conflict("Nobody would be left to see this patient's alerts. Add another clinician first.")
    ctx.db.execute(sa.delete(CareTeamMember).filter_by(patient_id=patient.id, clinician_id=clinician_id))
    hand_over_alerts(ctx, patient.id)


def erase_patient(ctx: Context, patient_id: UUID, erasure: Erasure) -> None:
    """Delete the account and all data for good. Their devices become nobody's; the audit log keeps ids."""
    patient = _managed(ctx, patient_id, "patient.erase")
    if erasure.username.strip().lower() != patient.username:
        raise Invalid("That is not this patient's username. Nothing was erased.")
    devices = set(ctx.db.scalars(sa.select(Assignment.device_id).where(Assignment.patient_id == patient.id)))
    lock_devices(ctx, devices)
    # The lock of a DELETE, at once: after a weaker one, it would deadlock with whoever is adding a row.
    ctx.db.execute(sa.select(Patient.id).filter_by(id=patient.id).with_for_update())
    recordings.erase(ctx, patient.id)
    _erase_held(ctx, patient.id, devices)
    note_deleted(ctx, ctx.db.scalars(sa.select(Session.id).filter_by(patient_id=patient.id)).all())
    # What could not be read cannot be told apart by patient, so all of it goes.
    ctx.db.execute(sa.delete(SetAside).where(SetAside.device_id.in_(devices)))
    ctx.db.execute(sa.delete(Account).where(Account.id == patient.id))


def _erase_held(ctx: Context, patient_id: UUID, device_ids: set[UUID]) -> None:
    """One that may be another's can be neither deleted nor left, as it would then seem to be theirs."""
    history = histories(ctx, device_ids)
    for held in ctx.db.scalars(sa.select(HeldSession).where(HeldSession.device_id.in_(device_ids))).all():
        owners = set(possible_owners(history[held.device_id], SessionHeader.model_validate(held.header)))
        if patient_id not in owners:
            continue
        if owners - {patient_id, None}:
            raise Conflict(
                "A held session may be this patient's or another's. Under Devices, name its patient or "
                "discard it first. Nothing was erased."
            )
        ctx.db.delete(held)
        note_deleted(ctx, [held.id])


def _managed(ctx: Context, patient_id: UUID, action: str, target: UUID | None = None) -> Patient:
    ctx.require("admin")
    patient = ctx.get(Patient, patient_id)
    audit(ctx, action, patient.id, target=target)
    return patient
