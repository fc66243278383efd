"""Writing sessions, for ingest and for scoring in the cloud. Whatever was stored first stays."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.rules import check_eeg, review_soon
from restwave_cloud.audit.log import audit_each
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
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
    if rows:
        insert = upsert(ctx.db, Session).on_conflict_do_nothing().returning(Session.patient_id, Session.id)
        created = ctx.db.execute(insert, rows).all()
        audit_each(ctx, "session.create", [(patient_id, id_) for patient_id, id_ in created])
        review_soon(ctx, "missed_sessions", {patient_id for patient_id, _ in created})


def store_windows(ctx: Context, windows: Iterable[tuple[UUID, WindowResult]]) -> None:
    rows = [{"session_id": session_id, **window.__dict__} for session_id, window in windows]
    if rows:
        # In one order, so that two workers with the same windows cannot deadlock.
        rows.sort(key=lambda row: (row["session_id"].int, row["index"]))
        ctx.db.execute(upsert(ctx.db, Window).on_conflict_do_nothing(), rows)


def store_cards(ctx: Context, cards: Mapping[UUID, Card]) -> None:
    """Attach a card to each of these sessions."""
    if not cards:
        return
    ids = {card: hashlib.sha256(card.model_dump_json().encode()).hexdigest() for card in set(cards.values())}
    rows = [
        {"id": ids[card], "card": card.model_dump(mode="json")} for card in sorted(ids, key=ids.__getitem__)
    ]
    ctx.db.execute(upsert(ctx.db, ModelCard).on_conflict_do_nothing(), rows)
    update_sessions(ctx, {id_: {"card_id": ids[card]} for id_, card in cards.items()}, Session.card_id)


def store_results(ctx: Context, results: Mapping[UUID, SessionResult]) -> None:
    """Give each of these sessions its result, and raise the alerts that follow."""
    if not results:
        return
    unscored = sa.select(Session.patient_id, Session.id).where(
        Session.id.in_(results), Session.status.is_(None)
    )
    owners = ctx.db.execute(unscored).all()
    update_sessions(ctx, {id_: _columns(results[id_]) for _, id_ in owners}, Session.status)
    audit_each(ctx, "session.score", [(patient_id, id_) for patient_id, id_ in owners])
    for patient_id in sorted({owner for owner, id_ in owners if results[id_].indication == "elevated"}):
        check_eeg(ctx, patient_id)


def update_sessions(
    ctx: Context, values: Mapping[UUID, dict[str, Any]], unset: sa.SQLColumnExpression[Any]
) -> None:
    """Set these columns on each session in which `unset` is still NULL."""
    if values:
        statement = sa.update(Session).where(Session.id == sa.bindparam("session_id"), unset.is_(None))
        rows = [{"session_id": id_, **values[id_]} for id_ in sorted(values)]
        ctx.db.connection().execute(statement, rows)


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
