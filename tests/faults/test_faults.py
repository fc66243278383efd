"""The short form of `make faults`: each kind once, and proof that the count can fail."""

import contextlib
import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from tests.faults import kinds
from tests.faults.deployments import Embedded
from tests.faults.relay import Publish
from tests.faults.report import Outcome, report
from tests.faults.trial import PLANS, Trial
from tests.support.environment import eventually

pytestmark = pytest.mark.timeout(600)

# The agent is the same on both, and costs the most to restart.
SHORT_PLANS = PLANS | {Embedded: [kind for kind in PLANS[Embedded] if kind is not kinds.kill_edge]}


def verdict(trial, tally, at_least, capsys):
    """The exit status, the figures of the last line, and all that was printed."""
    status = report([Outcome(trial.deployment.name, trial.faults, tally)], at_least)
    printed = capsys.readouterr().out
    return status, json.loads(printed.splitlines()[-1]), printed


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Each deployment's trial and tally, as a future. They run side by side, as both mostly wait."""
    folder = tmp_path_factory.mktemp("faults")
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:

        def run(deployment):
            trial = stack.enter_context(Trial(deployment(folder / deployment.name), seed=1))
            trial.run(dict.fromkeys(SHORT_PLANS[deployment], 1))
            return trial, trial.tally()

        yield {deployment: pool.submit(run, deployment) for deployment in SHORT_PLANS}


@pytest.mark.parametrize("deployment", SHORT_PLANS, ids=lambda deployment: deployment.name)
def test_each_kind_of_fault_loses_and_duplicates_nothing(runs, deployment, capsys):
    count = len(SHORT_PLANS[deployment])
    status, figures, printed = verdict(*runs[deployment].result(), count, capsys)
    assert status == 0, printed
    produced = figures["produced"]
    assert produced >= 3 * count
    assert figures == {"faults": count, "produced": produced, "stored": produced, "lost": 0, "duplicated": 0}


def test_a_planted_loss_and_a_planted_duplicate_fail_the_run(runs, capsys):
    embedded, _ = runs[Embedded].result()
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

    status, figures, printed = verdict(embedded, embedded.tally(), 0, capsys)
    assert (status, figures["lost"], figures["duplicated"]) == (1, 1, 1), printed
    assert figures["stored"] == figures["produced"] - 1
    assert f"window {victim.fields['window']['index']}\n" in printed
    assert copy["session"]["id"] in printed
