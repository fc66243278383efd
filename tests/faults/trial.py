"""Faults, one after another, on one deployment."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

import pytest

from restwave_edge.status import read_status
from tests.faults import kinds
from tests.faults.deployments import Embedded, Separate
from tests.faults.headset import Headset
from tests.faults.ledger import compare
from tests.support.environment import eventually

_ON_THE_WIRE = {
    kinds.cut_connection: 8,
    kinds.duplicate_messages: 7,
    kinds.reorder_messages: 7,
    kinds.lose_receipts: 5,
    kinds.lose_messages: 4,
}
# How many of each in a full run. Most of its cost is in restarting Python after a kill.
PLANS = {
    Separate: {kinds.kill_edge: 10, kinds.kill_broker: 10, kinds.kill_ingest: 10, kinds.kill_database: 10}
    | _ON_THE_WIRE,
    Embedded: {kinds.kill_edge: 8, kinds.kill_service: 10} | _ON_THE_WIRE,
}

# The agent pauses for up to 60 s between attempts.
_RECOVERY_S = 180
_RECORD_EVERY_S = 2


@dataclass(frozen=True)
class Fault:
    kind: str
    in_flight: int
    took_effect: Callable[[], bool]
    resent: Callable[[], int]


class Trial:
    def __init__(self, deployment, seed):
        self.deployment, self.faults = deployment, []
        self._seed = f"{seed} {deployment.name}"

    def __enter__(self):
        deployment = self.deployment
        with contextlib.ExitStack() as stack:
            self.relay = stack.enter_context(deployment).relay
            self.headset = Headset(deployment.name, Random(f"{self._seed} signal"), deployment.recorded_s)
            self.headset.switch_on()
            stack.callback(self.headset.switch_off)
            self._wait_for_flow()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def run(self, plan, announce=lambda text: None):
        order = [kind for kind, count in plan.items() for _ in range(count)]
        Random(self._seed).shuffle(order)
        for number, kind in enumerate(order, 1):
            # One for each fault, so that its draws do not depend on how the earlier ones were timed.
            self.random = Random(f"{self._seed} {number}")
            self.earlier_of_kind = order[: number - 1].count(kind)
            size, settle = self.random.randint(3, 10), self.random.random() < 0.5
            batch = self.gather(size)
            announce(f"{self.deployment.name} {number}/{len(order)}: {kind.__name__}, {len(batch)} in flight")
            resent = self.watch_resending(batch)
            self.faults.append(Fault(kind.__name__, len(batch), kind(self, batch), resent))
            self._wait_for_flow()
            # Otherwise the next fault strikes while this one is still being mended.
            if settle:
                self._wait_for_receipts(batch)

    def gather(self, size):
        """Record until the relay holds this many messages that the cloud has never seen."""
        relay = self.relay
        relay.up.holding = True
        known = set(relay.messages)
        self.until(lambda: len(relay.messages) >= len(known) + size, record_every_s=0)
        held = relay.take(relay.up)
        relay.send_up([message for message in held if message.id in known])
        return [message for message in held if message.id not in known]

    def until(self, check, record_every_s=_RECORD_EVERY_S):
        """Recording goes on meanwhile."""

        def step():
            if time.monotonic() - self.headset.offered_at >= record_every_s and not check():
                self.headset.record()
            return check()

        eventually(step, _RECOVERY_S)

    def watch_resending(self, batch):
        """A function that tells how many of these the device has sent again since now."""
        before = {message.id: self.relay.sent[message.id] for message in batch}
        return lambda: sum(self.relay.sent[id_] > count for id_, count in before.items())

    def tally(self):
        """Finish the session, let the device deliver, and compare what the API has with the ledger."""
        while self.headset.in_session:
            self.headset.record()
        # What is still undelivered after this counts as lost.
        with contextlib.suppress(pytest.fail.Exception):
            eventually(lambda: read_status(self.deployment.state_dir).backlog == 0, _RECOVERY_S)
        clinic = self.deployment.clinic
        for user in (clinic.clinician, clinic.admin):
            user.sign_in().raise_for_status()
        sessions = [
            clinic.session(each["id"])
            | {"stored_windows": clinic.clinician.items(f"sessions/{each['id']}/windows")}
            for each in clinic.sessions()
        ]
        audit = clinic.admin.items("audit", patient_id=str(clinic.patient.id))
        return compare(self.headset.entries, sessions, audit, self.relay.versions)

    def _wait_for_flow(self):
        """Until a message that is sent from now on has made the whole round."""
        known = set(self.relay.messages)
        self.headset.record()
        self.until(lambda: self.relay.delivered - known)

    def _wait_for_receipts(self, batch):
        self.until(lambda: {message.id for message in batch} <= self.relay.delivered)
