"""Notes are for the care team alone. Treatment events and messages are the patient's to see as well."""

from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.care.schemas import MessagePublic, NotePublic, TreatmentCreate, TreatmentPublic, Writing
from restwave_cloud.care.tables import Message, Note, Treatment
from restwave_cloud.context import Context
from restwave_cloud.notifications.queue import queue_email
from restwave_cloud.paging import FIRST_PAGE, Page, Paging, each, paginate
from restwave_cloud.patients.access import EITHER, care_team, lock_patient, open_patient, open_row
from restwave_cloud.patients.ranking import has_unread_reply, update_rank


def list_notes(ctx: Context, patient_id: UUID, paging: Paging = FIRST_PAGE) -> Page[NotePublic]:
    """Newest first."""
    query = sa.select(Note).where(Note.patient_id == open_patient(ctx, patient_id, "note.list").id)
    return paginate(ctx.db, query, [Note.created_at, Note.id], paging, each(NotePublic), descending=True)


def add_note(ctx: Context, patient_id: UUID, new: Writing) -> NotePublic:
    """A note is part of the record: it is corrected by another, not changed."""
    patient = open_patient(ctx, patient_id, "note.create")
    note = Note(patient_id=patient.id, author=ctx.actor, text=new.text, created_at=ctx.now)
    return NotePublic.model_validate(ctx.add(note))


def list_treatments(ctx: Context, patient_id: UUID, paging: Paging = FIRST_PAGE) -> Page[TreatmentPublic]:
    """Latest first."""
    patient = open_patient(ctx, patient_id, "treatment.list", EITHER)
    query = sa.select(Treatment).where(Treatment.patient_id == patient.id)
    return paginate(
        ctx.db, query, [Treatment.day, Treatment.id], paging, each(TreatmentPublic), descending=True
    )


def add_treatment(ctx: Context, patient_id: UUID, new: TreatmentCreate) -> TreatmentPublic:
    patient = open_patient(ctx, patient_id, "treatment.create")
    treatment = Treatment(patient_id=patient.id, created_at=ctx.now, **new.model_dump())
    return TreatmentPublic.model_validate(ctx.add(treatment))


def remove_treatment(ctx: Context, treatment_id: UUID) -> None:
    ctx.db.delete(open_row(ctx, Treatment, treatment_id, "treatment.delete")[0])


def list_messages(ctx: Context, patient_id: UUID, paging: Paging = FIRST_PAGE) -> Page[MessagePublic]:
    """Newest first."""
    patient = open_patient(ctx, patient_id, "message.list", EITHER)
    query, order = (
        sa.select(Message).where(Message.patient_id == patient.id),
        [Message.created_at, Message.id],
    )
    return paginate(ctx.db, query, order, paging, each(MessagePublic), descending=True)


def send_message(ctx: Context, patient_id: UUID, new: Writing) -> MessagePublic:
    """Advice from a clinician, or the patient's reply."""
    patient = open_patient(ctx, patient_id, "message.create", EITHER)
    lock_patient(ctx, patient.id)
    from_patient = ctx.actor.id == patient.id
    if not from_patient:
        recipients = [patient.account] if patient.account.active else []
    else:  # One e-mail for a run of replies.
        recipients = [] if has_unread_reply(ctx, patient.id) else care_team(ctx, patient.id)
    for account in recipients:
        text = f"You have a new message. Sign in to read it:\n\n{ctx.settings.url}/"
        queue_email(ctx, account.email, "You have a new message", text, about=patient.id)
    message = ctx.add(
        Message(
            patient_id=patient.id,
            author=ctx.actor,
            from_patient=from_patient,
            text=new.text,
            created_at=ctx.now,
        )
    )
    update_rank(ctx, patient.id)
    return MessagePublic.model_validate(message)


def mark_read(ctx: Context, patient_id: UUID) -> None:
    """Mark the other side's messages as read."""
    patient = open_patient(ctx, patient_id, "message.read", EITHER)
    lock_patient(ctx, patient.id)
    theirs = (Message.patient_id == patient.id) & (Message.from_patient == (ctx.actor.id != patient.id))
    ctx.db.execute(sa.update(Message).where(theirs, Message.read_at.is_(None)).values(read_at=ctx.now))
    update_rank(ctx, patient.id)
