"""Everything in a state folder, opened together."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from restwave_edge.storage.database import Database
from restwave_edge.storage.outbox import Outbox
from restwave_edge.storage.pairings import Pairings
from restwave_edge.storage.spool import Spool


@dataclass(frozen=True)
class State:
    database: Database
    pairings: Pairings
    outbox: Outbox
    spool: Spool


@contextlib.contextmanager
def open_state(folder: Path, raw_limit_bytes: float = math.inf) -> Iterator[State]:
    with Database(folder) as database:
        outbox = Outbox(database)
        yield State(database, Pairings(database), outbox, Spool(database, outbox, raw_limit_bytes))
