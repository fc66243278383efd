"""Storing a batch of messages, in bulk: the number of statements does not grow with its windows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.rules import review_soon
from restwave_cloud.bulk import among, update_each
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
from restwave_cloud.devices.assignments import histories, possible_owners
from restwave_cloud.devices.configuring import configure
from restwave_cloud.devices.tables import DeletedSession, Device
from restwave_cloud.ingest.tables import HeldMessage, HeldSession, SetAside
from restwave_cloud.sessions.storage import (
    create_sessions,
    store_cards,
    store_results,
    store_windows,
)
from restwave_cloud.sessions.tables import Session
from restwave_shared.messages import (
    MAX_MESSAGE_BYTES,
    Down,
    Receipt,
    RejectedError,
    Rejection,
    RejectionCode,
    SessionEnded,
    SessionHeader,
    SessionStarted,
    Up,
    WindowScored,
    decode_up,
    digest,
)

# With these, a receipt stays under the size limit that devices apply to it.
_STORED_PER_RECEIPT = 1000
_REJECTED_PER_RECEIPT = 100
# So that a device which sends nothing but junk cannot fill the database. It keeps what is rejected anyway.
SET_ASIDE_PER_DEVICE = 1000
_ANOTHERS = "The session belongs to another device."


class Delivery(NamedTuple):
    device_id: UUID
    """From the topic, which the broker ties to the certificate."""
    payload: bytes


Answer = tuple[UUID, Down]
_Item = tuple[Delivery, SessionStarted | WindowScored | SessionEnded]


class _Group(NamedTuple):
    """What one device sent about one session. Hashing a UUID is slow, so it is done by the group."""

    device_id: UUID
    session_id: UUID
    items: list[_Item]


def store_batch(ctx: Context, deliveries: Sequence[Delivery]) -> list[Answer]:
    """Store what can be stored and set the rest aside. Send the answers only after the commit."""
    batch = _Batch(ctx, deliveries)
    batch.store()
    return batch.answers()


def store_messages(ctx: Context, messages: Sequence[Up]) -> None:
    """Of sessions that exist."""
    ends = {m.session.id: m for m in reversed(messages) if m.type == "session_ended"}
    store_windows(ctx, [(m.session.id, m.window) for m in messages if m.type == "window"])
    store_cards(ctx, {m.session.id: m.card for m in messages if m.type == "session_started" and m.card})
    endings = {id_: {"ended_at": end.ended_at, "ending": end.ending} for id_, end in ends.items()}
    update_each(ctx.db, Session, endings, Session.ended_at.is_(None))
    # A session that was left to the cloud has no model yet, if the device's own result comes after all.
    scorer = {"scoring", "model_checksum"}
    # Such a session has two ends, and only one of them has the result.
    scored = {m.session.id: m for m in reversed(messages) if m.type == "session_ended" and m.result}
    scorers = {id_: end.session.model_dump(include=scorer) for id_, end in scored.items()}
    update_each(ctx.db, Session, scorers, Session.status.is_(None), Session.scoring == "cloud")
    store_results(ctx, {id_: end.result for id_, end in scored.items() if end.result})


def set_aside(ctx: Context, delivery: Delivery, reason: str) -> list[Answer]:
    """For a message that is valid, but that the database refuses."""
    batch = _Batch(ctx, [delivery])
    for group in batch.groups:
        batch.reject(delivery, group.items[0][1].id, "malformed", reason)
    batch.store_rejected()
    return batch.answers()


class _Batch:
    def __init__(self, ctx: Context, deliveries: Sequence[Delivery]) -> None:
        self.ctx = ctx
        self.heartbeats: dict[UUID, UUID] = {}
        self.groups: list[_Group] = []
        self.presence: dict[UUID, dict[str, Any]] = {}
        self.stored: dict[UUID, list[UUID]] = defaultdict(list)
        self.rejected: list[tuple[Delivery, Rejection, bool]] = []
        by_device: dict[int, list[tuple[Delivery, Up | Rejection]]] = defaultdict(list)
        for delivery in deliveries:
            by_device[delivery.device_id.int].append((delivery, _decode(delivery.payload)))
        senders = among(ctx.db, Device.id, [items[0][0].device_id for items in by_device.values()])
        live = sa.select(Device.id).where(senders, Device.revoked_at.is_(None))
        # Locked, and in one order: two workers then take turns on a device they share.
        for device_id in ctx.db.scalars(live.order_by(Device.id).with_for_update(key_share=True)).all():
            self._read(device_id, by_device[device_id.int])

    def _read(self, device_id: UUID, items: list[tuple[Delivery, Up | Rejection]]) -> None:
        presence = self.presence[device_id] = {}
        by_session: dict[int, list[_Item]] = defaultdict(list)
        for delivery, message in items:
            if isinstance(message, Rejection):
                self.rejected.append((delivery, message, True))
            elif message.type == "offline":
                presence["closed_connection"] = message.connection
                continue
            elif message.type == "heartbeat":
                presence |= message.model_dump(
                    include={"connection", "software", "models", "backlog", "recording", "storage"}
                )
                presence["bundle_states"] = {
                    one.checksum: {"state": one.state, "reason": one.reason} for one in message.bundles
                }
                self.heartbeats[device_id] = message.id
            else:
                by_session[message.session.id.int].append((delivery, message))
            presence["last_seen_at"] = self.ctx.now
        self.groups += [_Group(device_id, own[0][1].session.id, own) for own in by_session.values()]

    def reject(
        self, delivery: Delivery, message_id: UUID, code: RejectionCode, reason: str, *, keep: bool = True
    ) -> None:
        rejection = Rejection(sha256=digest(delivery.payload), id=message_id, code=code, reason=reason)
        self.rejected.append((delivery, rejection, keep))

    def store(self) -> None:
        # First, because SQLite is locked only by a write.
        self._store_presence()
        store_messages(self.ctx, self._admit())
        self.store_rejected()

    def _store_presence(self) -> None:
        update_each(self.ctx.db, Device, self.presence)
        if greeted := list(self.heartbeats):
            patients = sa.select(Device.patient_id).where(among(self.ctx.db, Device.id, greeted))
            review_soon(self.ctx, "device_offline", patients)

    def _admit(self) -> list[SessionStarted | WindowScored | SessionEnded]:
        """The messages whose session is the sender's, after making the sessions that are new."""
        owners = self._owners({group.session_id for group in self.groups})
        if new := [group for group in self.groups if group.session_id not in owners]:
            self._create_sessions(self._drop_deleted(new))
            owners |= self._owners({group.session_id for group in new})
        admitted = []
        for device_id, session_id, items in self.groups:
            if owners.get(session_id) == device_id:
                admitted += [message for _, message in items]
                self.stored[device_id] += [message.id for _, message in items]
            elif session_id in owners:
                for delivery, message in items:
                    self.reject(delivery, message.id, "conflict", _ANOTHERS)
        return admitted

    def _drop_deleted(self, groups: list[_Group]) -> list[_Group]:
        """Their messages are receipted, so that the device deletes its copies too."""
        theirs = among(self.ctx.db, DeletedSession.id, {group.session_id for group in groups})
        deleted = set(self.ctx.db.scalars(sa.select(DeletedSession.id).where(theirs)))
        for device_id, session_id, items in groups:
            if session_id in deleted:
                self.stored[device_id] += [message.id for _, message in items]
        return [group for group in groups if group.session_id not in deleted]

    def _owners(self, session_ids: set[UUID]) -> dict[UUID, UUID | None]:
        if not session_ids:
            return {}
        query = sa.select(Session.id, Session.device_id).where(among(self.ctx.db, Session.id, session_ids))
        return dict(self.ctx.db.execute(query).all())

    def _create_sessions(self, groups: list[_Group]) -> None:
        history = histories(self.ctx, {group.device_id for group in groups})
        new: dict[UUID, tuple[SessionHeader, UUID, UUID]] = {}
        held = among(self.ctx.db, HeldSession.id, {group.session_id for group in groups})
        doubtful, held_ids = [], set(self.ctx.db.scalars(sa.select(HeldSession.id).where(held)))
        for device_id, session_id, items in groups:
            own_history = history[device_id]
            for delivery, message in items:
                if session_id in new:
                    break
                header = message.session
                owners = possible_owners(own_history, header)
                if len(owners) > 1 or session_id in held_ids:
                    doubtful.append((delivery, message))
                elif owners[0]:
                    new[session_id] = header, device_id, owners[0]
                else:
                    reason = "The device had no patient when the session started."
                    self.reject(delivery, message.id, "unassigned", reason, keep=False)
        create_sessions(self.ctx, new.values())
        if doubtful := [item for item in doubtful if item[1].session.id not in new]:
            self._hold(doubtful)

    def _hold(self, items: list[_Item]) -> None:
        db = self.ctx.db
        sessions = {
            message.session.id: {
                "id": message.session.id,
                "device_id": delivery.device_id,
                "header": message.session.model_dump(mode="json"),
                "received_at": self.ctx.now,
            }
            for delivery, message in reversed(items)
        }
        db.execute(upsert(db, HeldSession).on_conflict_do_nothing(), list(sessions.values()))
        held = sa.select(HeldSession.id, HeldSession.device_id).where(HeldSession.id.in_(sessions))
        owners, rows = dict(db.execute(held).all()), []
        for delivery, message in items:
            if owners[message.session.id] == delivery.device_id:
                rows.append({"session_id": message.session.id, "id": message.id, "payload": delivery.payload})
                self.stored[delivery.device_id].append(message.id)
            else:
                self.reject(delivery, message.id, "conflict", _ANOTHERS)
        if rows:
            db.execute(upsert(db, HeldMessage).on_conflict_do_nothing(), rows)

    def store_rejected(self) -> None:
        if not self.rejected:
            return
        senders = SetAside.device_id.in_({delivery.device_id for delivery, _, _ in self.rejected})
        kept = sa.select(SetAside.device_id, sa.func.count()).where(senders).group_by(SetAside.device_id)
        full = {id_ for id_, count in self.ctx.db.execute(kept) if count >= SET_ASIDE_PER_DEVICE}
        rows = [
            {
                "device_id": delivery.device_id,
                "size_bytes": len(delivery.payload),
                "payload": delivery.payload[:MAX_MESSAGE_BYTES] if keep else b"",
                "received_at": self.ctx.now,
                **rejection.model_dump(include={"sha256", "code", "reason"}),
            }
            for delivery, rejection, keep in self.rejected
            if delivery.device_id not in full
        ]
        if rows:
            self.ctx.db.execute(upsert(self.ctx.db, SetAside).on_conflict_do_nothing(), rows)

    def answers(self) -> list[Answer]:
        answers: list[Answer] = list(configure(self.ctx, self.heartbeats).items())
        for device_id, ids in self.stored.items():
            answers += [(device_id, Receipt(stored=part)) for part in _parts(ids, _STORED_PER_RECEIPT)]
        rejections = defaultdict(list)
        for delivery, rejection, _ in self.rejected:
            rejections[delivery.device_id].append(rejection)
        for device_id, items in rejections.items():
            answers += [(device_id, Receipt(rejected=part)) for part in _parts(items, _REJECTED_PER_RECEIPT)]
        return answers


def _decode(payload: bytes) -> Up | Rejection:
    try:
        return decode_up(payload)
    except RejectedError as error:
        return error.rejection


def _parts(items: Sequence[Any], size: int) -> Iterable[tuple[Any, ...]]:
    return (tuple(items[start : start + size]) for start in range(0, len(items), size))
