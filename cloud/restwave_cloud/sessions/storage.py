"""Writing sessions, for ingest and for scoring in the cloud. Whatever was stored first stays."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.rules import check_eeg, review_soon
from restwave_cloud.audit.log import audit_each
from restwave_cloud.bulk import among, insert_new, update_each
from restwave_cloud.context import Context
from restwave_cloud.sessions.tables import ModelCard, Session, Window
from restwave_shared.manifest import Card
from restwave_shared.messages import SessionHeader
from restwave_shared.results import SessionResult, WindowResult

_DETAILS = {"quality", "markers", "explanation", "site_importance", "notes"}


def create_sessions(ctx: Context, new: Iterable[tuple[SessionHeader, UUID, UUID]]) -> None:
    """Given each one's header, device and patient."""
    rows = [
        header.model_dump(exclude={"not_before", "not_after"})
        | {"device_id": device_id, "patient_id": patient_id, "received_at": ctx.now}
        for header, device_id, patient_id in sorted(new, key=lambda one: one[0].id)
    ]
    if created := insert_new(ctx.db, Session, rows, Session.patient_id, Session.id):
        audit_each(ctx, "session.create", [(patient_id, id_) for patient_id, id_ in created])
        review_soon(ctx, "missed_sessions", {patient_id for patient_id, _ in created})


def store_windows(ctx: Context, windows: Iterable[tuple[UUID, WindowResult]]) -> None:
    rows = [{"session_id": session_id, **window.__dict__} for session_id, window in windows]
    # In one order, so that two workers with the same windows cannot deadlock.
    rows.sort(key=lambda row: (row["session_id"].int, row["index"]))
    insert_new(ctx.db, Window, rows)


def store_cards(ctx: Context, cards: Mapping[UUID, Card]) -> None:
    """Attach a card to each of these sessions."""
    if not cards:
        return
    texts = {id_: card.model_dump_json() for id_, card in cards.items()}
    ids = {text: hashlib.sha256(text.encode()).hexdigest() for text in set(texts.values())}
    rows = [{"id": ids[text], "card": json.loads(text)} for text in sorted(ids, key=ids.__getitem__)]
    insert_new(ctx.db, ModelCard, rows)
    attached = {id_: {"card_id": ids[text]} for id_, text in texts.items()}
    update_each(ctx.db, Session, attached, Session.card_id.is_(None))


def store_results(ctx: Context, results: Mapping[UUID, SessionResult]) -> None:
    """Give each of these sessions its result, and raise the alerts that follow."""
    if not results:
        return
    unscored = sa.select(Session.patient_id, Session.id).where(
        among(ctx.db, Session.id, results), Session.status.is_(None)
    )
    owners = ctx.db.execute(unscored).all()
    update_each(ctx.db, Session, {id_: _columns(results[id_]) for _, id_ in owners}, Session.status.is_(None))
    audit_each(ctx, "session.score", [(patient_id, id_) for patient_id, id_ in owners])
    check_eeg(ctx, {owner for owner, id_ in owners if results[id_].indication == "elevated"})


def _columns(result: SessionResult) -> dict[str, Any]:
    low, high = result.interval or (None, None)
    return {
        **result.model_dump(
            include={"status", "score", "indication", "reason", "cause", "model", "duration_s"}
        ),
        "score_low": low,
        "score_high": high,
        "windows_total": result.windows.total,
        "windows_usable": result.windows.usable,
        "details": result.model_dump(mode="json", include=_DETAILS),
    }
