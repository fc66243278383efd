"""Storing a batch of messages, in bulk: the number of statements does not grow with its windows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.alerts.rules import review_soon
from restwave_cloud.audit.log import audit_each
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
from restwave_cloud.devices.assignments import assignment_at, histories
from restwave_cloud.devices.tables import Device
from restwave_cloud.ingest.tables import SetAside
from restwave_cloud.patients.tables import Patient
from restwave_cloud.sessions.storage import store_cards, store_results, store_windows, update_sessions
from restwave_cloud.sessions.tables import Session
from restwave_shared.messages import (
    MAX_MESSAGE_BYTES,
    Configure,
    DeviceSettings,
    Down,
    Heartbeat,
    Offline,
    Receipt,
    RejectedError,
    Rejection,
    RejectionCode,
    SessionEnded,
    SessionStarted,
    WindowScored,
    decode_up,
    digest,
)

# With these, a receipt stays under the size limit that devices apply to it.
_STORED_PER_RECEIPT = 1000
_REJECTED_PER_RECEIPT = 100


class Delivery(NamedTuple):
    device_id: UUID
    """From the topic, which the broker ties to the certificate."""
    payload: bytes


Answer = tuple[UUID, Down]
_Item = tuple[Delivery, SessionStarted | WindowScored | SessionEnded]


def store_batch(ctx: Context, deliveries: Sequence[Delivery]) -> list[Answer]:
    """Store what can be stored and set the rest aside. Send the answers only after the commit."""
    batch = _Batch(ctx, deliveries)
    batch.store()
    return batch.answers()


def set_aside(ctx: Context, delivery: Delivery, reason: str) -> list[Answer]:
    """For a message that is valid, but that the database refuses."""
    batch = _Batch(ctx, [delivery])
    for _, message in batch.items:
        batch.reject(delivery, message.id, "malformed", reason)
    batch.store_rejected()
    return batch.answers()


class _Batch:
    def __init__(self, ctx: Context, deliveries: Sequence[Delivery]) -> None:
        self.ctx = ctx
        self.settings = _device_settings(ctx, {delivery.device_id for delivery in deliveries})
        self.items: list[_Item] = []
        self.presence: dict[UUID, dict[str, Any]] = defaultdict(dict)
        self.stored: dict[UUID, list[UUID]] = defaultdict(list)
        self.rejected: list[tuple[Delivery, Rejection, bool]] = []
        for delivery in deliveries:
            if delivery.device_id in self.settings:
                self._read(delivery)

    def _read(self, delivery: Delivery) -> None:
        presence = self.presence[delivery.device_id]
        try:
            message = decode_up(delivery.payload)
        except RejectedError as error:
            self.rejected.append((delivery, error.rejection, True))
            presence["last_seen_at"] = self.ctx.now
            return
        if isinstance(message, Offline):
            presence["closed_connection"] = message.connection
            return
        presence["last_seen_at"] = self.ctx.now
        if isinstance(message, Heartbeat):
            presence |= message.model_dump(
                include={"connection", "software", "models", "backlog", "recording"}
            )
        else:
            self.items.append((delivery, message))

    def reject(
        self, delivery: Delivery, message_id: UUID, code: RejectionCode, reason: str, *, keep: bool = True
    ) -> None:
        rejection = Rejection(sha256=digest(delivery.payload), id=message_id, code=code, reason=reason)
        self.rejected.append((delivery, rejection, keep))

    def store(self) -> None:
        # First, because it locks the devices' rows: two workers then take turns on a device they share.
        self._store_presence()
        messages = self._admit()
        ends = {m.session.id: m for m in reversed(messages) if isinstance(m, SessionEnded)}
        store_windows(self.ctx, [(m.session.id, m.window) for m in messages if isinstance(m, WindowScored)])
        store_cards(
            self.ctx, {m.session.id: m.card for m in messages if isinstance(m, SessionStarted) and m.card}
        )
        endings = {id_: {"ended_at": end.ended_at, "ending": end.ending} for id_, end in ends.items()}
        update_sessions(self.ctx, endings, Session.ended_at)
        store_results(self.ctx, {id_: end.result for id_, end in ends.items() if end.result})
        self.store_rejected()

    def _store_presence(self) -> None:
        columns = Device.__table__.c
        names = sorted({name for values in self.presence.values() for name in values})
        if not names:
            return
        new = {
            name: sa.func.coalesce(sa.bindparam(f"new_{name}", type_=columns[name].type), columns[name])
            for name in names
        }
        rows = [
            {"device_id": id_} | {f"new_{name}": self.presence[id_].get(name) for name in names}
            for id_ in sorted(self.presence)
        ]
        statement = sa.update(Device).where(Device.id == sa.bindparam("device_id")).values(new)
        self.ctx.db.connection().execute(statement, rows)
        if greeted := [id_ for id_, values in self.presence.items() if "connection" in values]:
            review_soon(
                self.ctx, "device_offline", sa.select(Device.patient_id).where(Device.id.in_(greeted))
            )

    def _admit(self) -> list[SessionStarted | WindowScored | SessionEnded]:
        """The messages whose session is the sender's, after making the sessions that are new."""
        owners = self._owners({message.session.id for _, message in self.items})
        if new := [item for item in self.items if item[1].session.id not in owners]:
            self._create_sessions(new)
            owners |= self._owners({message.session.id for _, message in new})
        admitted = []
        for delivery, message in self.items:
            if owners.get(message.session.id) == delivery.device_id:
                admitted.append(message)
                self.stored[delivery.device_id].append(message.id)
            elif message.session.id in owners:
                self.reject(delivery, message.id, "conflict", "The session belongs to another device.")
        return admitted

    def _owners(self, session_ids: set[UUID]) -> dict[UUID, UUID | None]:
        if not session_ids:
            return {}
        query = sa.select(Session.id, Session.device_id).where(Session.id.in_(session_ids))
        return dict(self.ctx.db.execute(query).all())

    def _create_sessions(self, items: list[_Item]) -> None:
        history = histories(self.ctx, {delivery.device_id for delivery, _ in items})
        rows: dict[UUID, dict[str, Any]] = {}
        unassigned = []
        for delivery, message in items:
            header = message.session
            if header.id in rows:
                continue
            assignment = assignment_at(history[delivery.device_id], header.started_at)
            if assignment and assignment.patient_id:
                owners = {"patient_id": assignment.patient_id, "device_id": delivery.device_id}
                rows[header.id] = header.model_dump() | owners | {"received_at": self.ctx.now}
            else:
                unassigned.append((delivery, message, assignment is None))
        for delivery, message, before_pairing in unassigned:
            if message.session.id not in rows:
                reason = "The device had no patient when the session started. Check the device's clock."
                self.reject(delivery, message.id, "unassigned", reason, keep=before_pairing)
        if rows:
            insert = upsert(self.ctx.db, Session).on_conflict_do_nothing()
            created = self.ctx.db.execute(
                insert.returning(Session.patient_id, Session.id), [rows[id_] for id_ in sorted(rows)]
            ).all()
            audit_each(self.ctx, "session.create", [(patient_id, id_) for patient_id, id_ in created])
            review_soon(self.ctx, "missed_sessions", {patient_id for patient_id, _ in created})

    def store_rejected(self) -> None:
        rows = [
            {
                "device_id": delivery.device_id,
                "size_bytes": len(delivery.payload),
                "payload": delivery.payload[:MAX_MESSAGE_BYTES] if keep else b"",
                "received_at": self.ctx.now,
                **rejection.model_dump(include={"sha256", "code", "reason"}),
            }
            for delivery, rejection, keep in self.rejected
        ]
        if rows:
            self.ctx.db.execute(upsert(self.ctx.db, SetAside).on_conflict_do_nothing(), rows)

    def answers(self) -> list[Answer]:
        answers: list[Answer] = [
            (device_id, Configure(settings=self.settings[device_id]))
            for device_id, presence in self.presence.items()
            if "connection" in presence
        ]
        for device_id, ids in self.stored.items():
            answers += [(device_id, Receipt(stored=part)) for part in _parts(ids, _STORED_PER_RECEIPT)]
        rejections = defaultdict(list)
        for delivery, rejection, _ in self.rejected:
            rejections[delivery.device_id].append(rejection)
        for device_id, items in rejections.items():
            answers += [(device_id, Receipt(rejected=part)) for part in _parts(items, _REJECTED_PER_RECEIPT)]
        return answers


def _device_settings(ctx: Context, device_ids: set[UUID]) -> dict[UUID, DeviceSettings]:
    """Of those devices that are known and not revoked."""
    rows = ctx.db.execute(
        sa.select(Device.id, Patient.consent_raw_eeg, Patient.cloud_scoring, Patient.show_result)
        .outerjoin(Patient, Patient.id == Device.patient_id)
        .where(Device.id.in_(device_ids), Device.revoked_at.is_(None))
    )
    return {
        id_: DeviceSettings(upload_raw=bool(raw), cloud_scoring=bool(raw and cloud), show_result=bool(show))
        for id_, raw, cloud, show in rows
    }


def _parts(items: Sequence[Any], size: int) -> Iterable[tuple[Any, ...]]:
    return (tuple(items[start : start + size]) for start in range(0, len(items), size))
