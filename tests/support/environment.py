"""What tests need from the machine that they run on."""

import os
import socket
import time

import pytest


def unavailable(reason):
    """Skip for want of a server or data, except in CI, where everything must run."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, timeout_s=60):
    """Wait until `check` returns something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (outcome := check()):
        if time.monotonic() > deadline:
            pytest.fail(f"Still {outcome!r} after {timeout_s} s")
        time.sleep(0.05)
    return outcome
