"""Ending a long-running command in good order."""

import contextlib
import signal
import threading
from collections.abc import Iterator

# Wait for the event in steps of this length: on Windows, a wait without an end is deaf to Ctrl-C.
WAIT_S = 0.5


@contextlib.contextmanager
def stop_request() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event instead of cutting the work short."""
    stopping = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stopping.set()) for number in numbers]
    try:
        yield stopping
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
