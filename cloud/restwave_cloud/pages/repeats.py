"""A form that arrives twice, as after a lost answer or a reload, is stored once."""

from datetime import timedelta
from uuid import UUID

from restwave_cloud.care import operations as care
from restwave_cloud.care.schemas import NotePublic, Writing
from restwave_cloud.context import Context
from restwave_cloud.paging import Paging
from restwave_cloud.patients.access import lock_patient
from restwave_cloud.phq9.operations import list_phq9, submit_phq9
from restwave_cloud.phq9.schemas import Phq9Create

REPEAT_WITHIN = timedelta(minutes=5)
_LATEST = Paging(limit=1)


def submit_phq9_once(ctx: Context, patient_id: UUID, new: Phq9Create) -> None:
    lock_patient(ctx, patient_id)
    if not any(
        list(last.answers) == list(new.answers) and ctx.now - last.answered_at < REPEAT_WITHIN
        for last in list_phq9(ctx, patient_id, _LATEST).items
    ):
        submit_phq9(ctx, new)


def add_note_once(ctx: Context, patient_id: UUID, new: Writing) -> None:
    lock_patient(ctx, patient_id)
    if not any(_repeats(ctx, last, new) for last in care.list_notes(ctx, patient_id, _LATEST).items):
        care.add_note(ctx, patient_id, new)


def send_message_once(ctx: Context, patient_id: UUID, new: Writing) -> None:
    lock_patient(ctx, patient_id)
    if not any(_repeats(ctx, last, new) for last in care.list_messages(ctx, patient_id, _LATEST).items):
        care.send_message(ctx, patient_id, new)


def _repeats(ctx: Context, last: NotePublic, new: Writing) -> bool:
    is_own = last.author is not None and last.author.id == ctx.actor.id
    return is_own and last.text == new.text and ctx.now - last.created_at < REPEAT_WITHIN
