"""The short form of `make faults`: each kind once, and proof that the count can fail."""

import dataclasses
import json
from uuid import uuid4

import pytest

from tests.faults import kinds
from tests.faults.deployments import Embedded, Separate
from tests.faults.relay import Publish
from tests.faults.report import Outcome, report
from tests.faults.trial import PLANS, Trial
from tests.support.environment import eventually

pytestmark = pytest.mark.timeout(600)


def verdict(trial, at_least, capsys):
    """The exit status, the figures of the last line, and all that was printed."""
    status = report([Outcome(trial.deployment.name, trial.faults, trial.tally())], at_least)
    printed = capsys.readouterr().out
    return status, json.loads(printed.splitlines()[-1]), printed


def survives(trial, plan, capsys):
    trial.run(dict.fromkeys(plan, 1))
    status, figures, printed = verdict(trial, len(plan), capsys)
    assert status == 0, printed
    produced = figures["produced"]
    assert produced >= 3 * len(plan)
    assert figures == {
        "faults": len(plan),
        "produced": produced,
        "stored": produced,
        "lost": 0,
        "duplicated": 0,
    }


def test_every_kind_of_fault_on_mosquitto_and_postgres(tmp_path, capsys):
    with Trial(Separate(tmp_path), seed=1) as trial:
        survives(trial, PLANS[Separate], capsys)


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    with Trial(Embedded(tmp_path_factory.mktemp("faults")), seed=1) as trial:
        yield trial


def test_every_fault_of_the_embedded_service(embedded, capsys):
    # The agent is the same on both, and costs the most to restart.
    survives(embedded, [kind for kind in PLANS[Embedded] if kind is not kinds.kill_edge], capsys)


def test_a_planted_loss_and_a_planted_duplicate_fail_the_run(embedded, capsys):
    relay, batch = embedded.relay, embedded.gather(5)
    # A receipt for a window that the cloud never got, so that the device deletes its only copy.
    victim = next(message for message in batch if message.fields["type"] == "window")
    receipt = {"version": 1, "id": str(uuid4()), "type": "receipt", "stored": [victim.id]}
    relay.send_down([Publish(victim.topic.replace(b"/up", b"/down"), json.dumps(receipt).encode())])
    relay.send_up([message for message in batch if message != victim])
    # A session's start once more under new ids, which no primary key can catch.
    start = next(iter(relay.messages.values()))
    copy = start.fields | {"id": str(uuid4()), "session": start.fields["session"] | {"id": str(uuid4())}}
    relay.send_up([dataclasses.replace(start, payload=json.dumps(copy).encode())])
    eventually(lambda: copy["id"] in relay.receipted)

    status, figures, printed = verdict(embedded, 0, capsys)
    assert (status, figures["lost"], figures["duplicated"]) == (1, 1, 1), printed
    assert figures["stored"] == figures["produced"] - 1
    assert f"window {victim.fields['window']['index']}\n" in printed
    assert copy["session"]["id"] in printed
