"""Sending one pairing's messages until each has its receipt."""

import contextlib
import logging
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from uuid import UUID, uuid4

from restwave_edge.delivery.connection import Connection
from restwave_edge.delivery.renewal import Renewer
from restwave_edge.storage.dates import TOLERANCE
from restwave_edge.storage.pairings import Pairing
from restwave_edge.storage.state import State
from restwave_edge.timing import Timing
from restwave_edge.worker import BackOff, Worker
from restwave_shared.messages import (
    BundleState,
    Configure,
    Heartbeat,
    Offline,
    RejectedError,
    Storage,
    decode_down,
)

_log = logging.getLogger(__name__)

# Sent and not yet receipted. Well below what a broker queues for ingest, even from many devices.
IN_FLIGHT = 64
# Of the heartbeats that await an answer, so many are remembered.
_UNANSWERED = 64


@dataclass(frozen=True)
class Report:
    """What heartbeats say. A change sends one at once."""

    models: tuple[str, ...]
    recording: bool
    bundles: tuple[BundleState, ...]
    storage: Storage


Presence = Callable[[], Report]


class Uplink(Worker):
    """Without `presence` it only delivers, as befits an earlier pairing."""

    def __init__(self, state: State, pairing: Pairing, presence: Presence | None, timing: Timing) -> None:
        super().__init__("uplink", BackOff(timing.retry_s, timing.longest_retry_s))
        self._state, self._pairing, self._timing, self.presence = state, pairing, timing, presence
        self._patience = BackOff(timing.receipt_s, timing.longest_retry_s)
        self._doorbell, self._button = socket.socketpair()
        self._button.setblocking(False)
        self._software = version("restwave")
        self._in_flight: dict[UUID, float] = {}
        self._beat: Heartbeat | None = None
        self._beat_at = 0.0
        self._reported: Report | None = None
        self._unanswered: dict[UUID, float] = {}
        """The uptime at which each heartbeat was sent, oldest first."""
        self.renewer = Renewer(state.pairings, pairing, timing)
        self.connected = False
        self.configured = False
        """The cloud has stated the settings on this connection, so the consent in them is not stale."""
        self.problem: str | None = None

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            self._button.send(b"!")

    def _interrupt(self) -> None:
        self.wake()

    def _wind_up(self) -> None:
        self._doorbell.close()
        self._button.close()

    def _step(self) -> float:
        connection_id = uuid4()
        will = Offline(connection=connection_id) if self.presence else None
        try:
            with contextlib.closing(Connection(self._pairing, will, self._doorbell)) as connection:
                connection.open()
                self._serve(connection, connection_id)
        except OSError as error:
            identity = self._pairing.identity
            problem = f"No connection to {identity.broker_host}:{identity.broker_port}: {error}."
            self.connected = self.configured = False
            # A broker that is there and hangs up may have found the certificate expired, or revoked.
            if not isinstance(error, ConnectionRefusedError | TimeoutError | socket.gaierror):
                self.renewer.ask()
            if self.renewer.revoked:
                problem = "The clinic has revoked this device. Pair it anew."
            if problem != self.problem:
                _log.warning("%s Results wait on this device.", problem)
            self.problem = problem
        finally:
            self.connected = self.configured = False
        return self._back_off.fail()

    def _serve(self, connection: Connection, connection_id: UUID) -> None:
        _log.info("Connected to the clinic's broker.")
        self.connected, self.problem = True, None
        self._in_flight, self._unanswered, self._beat = {}, {}, None
        self._patience.reset()
        while not self._stopping.is_set():
            self._send_heartbeat(connection, connection_id)
            self._send_due(connection)
            for payload in connection.receive(min(1.0, self._timing.receipt_s, self._timing.heartbeat_s)):
                self._handle(payload)

    def _send_due(self, connection: Connection) -> None:
        now = time.monotonic()
        if overdue := [
            key for key, sent_at in self._in_flight.items() if now - sent_at > self._patience.delay_s
        ]:
            self._patience.fail()
            for key in overdue:
                del self._in_flight[key]
        if len(self._in_flight) < IN_FLIGHT:
            for key, payload in self._state.outbox.due(self._pairing.id, self._in_flight, IN_FLIGHT).items():
                connection.publish(payload)
                self._in_flight[key] = now

    def _send_heartbeat(self, connection: Connection, connection_id: UUID) -> None:
        if self.presence is None:
            return
        report, last, waited_s = self.presence(), self._beat, time.monotonic() - self._beat_at
        # Sooner while none has been answered: the service may still have been starting.
        interval_s = min(
            self._timing.heartbeat_s, float("inf") if self.configured else self._patience.delay_s
        )
        caught_up = last and last.backlog and not self._in_flight and not self._backlog()
        if last and waited_s < interval_s and report == self._reported and not caught_up:
            return
        self._beat = Heartbeat(
            connection=connection_id,
            software=self._software,
            models=report.models[:64],
            backlog=self._backlog(),
            recording=report.recording,
            bundles=report.bundles,
            storage=report.storage,
        )
        self._beat_at, self._reported = time.monotonic(), report
        self._unanswered = dict(list(self._unanswered.items())[-_UNANSWERED:])
        self._unanswered[self._beat.id] = self._state.dates.clock.uptime_s()
        connection.publish(self._beat.encode())

    def _backlog(self) -> int:
        return self._state.outbox.backlog(self._pairing.id)

    def _handle(self, payload: bytes) -> None:
        try:
            message = decode_down(payload)
        except RejectedError as error:
            _log.warning("A message from the cloud was ignored. %s", error)
            return
        # Only an answer shows that the whole way works; a broker that accepts and hangs up does not.
        self._back_off.reset()
        self._patience.reset()
        if isinstance(message, Configure):
            self._configure(message)
            return
        for key in self._state.room.saving(lambda: self._state.outbox.acknowledge(self._pairing.id, message)):
            self._in_flight.pop(key, None)
        if message.rejected:
            _log.warning("The cloud rejected %d messages; see `restwave edge status`.", len(message.rejected))

    def _configure(self, message: Configure) -> None:
        """An answer that comes twice, or after a later one, is passed over: its consent may be stale."""
        if (sent_s := self._unanswered.get(message.heartbeat)) is None:
            return
        waiting = list(self._unanswered.items())
        self._unanswered = dict(waiting[list(self._unanswered).index(message.heartbeat) + 1 :])
        state, now_s = self._state, self._state.dates.clock.uptime_s()
        is_new = state.room.saving(lambda: state.pairings.configure(self._pairing.id, message.settings))
        if now_s - sent_s < TOLERANCE.total_seconds():
            state.room.saving(lambda: state.dates.hear(message.time, (sent_s + now_s) / 2, durably=is_new))
        self.configured = True
        if message.renew_certificate:
            self.renewer.ask()
        else:
            self.renewer.all_is_well()
