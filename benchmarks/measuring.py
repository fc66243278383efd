"""What several benchmarks need."""

import contextlib
import os
import tempfile
import uuid
from pathlib import Path

from restwave_edge.lsl_config import loopback_config


@contextlib.contextmanager
def loopback_lsl():
    """Keep this process's streams, and its children's, on this machine and apart from any other's."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lsl_api.cfg")
        path.write_text(loopback_config(f"bench-{uuid.uuid4()}"))
        os.environ["LSLAPICFG"] = str(path)
        yield
