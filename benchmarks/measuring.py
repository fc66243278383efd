"""What several benchmarks need."""

import contextlib
import tempfile
from pathlib import Path

from restwave_edge.lsl_config import keep_lsl_here


@contextlib.contextmanager
def loopback_lsl():
    """Keep this process's streams, and its children's, on this machine and apart from any other's."""
    with tempfile.TemporaryDirectory() as folder:
        keep_lsl_here(Path(folder))
        yield
