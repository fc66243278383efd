"""How long `restwave --help` takes: `python -m benchmarks.start_up`."""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

RUNS = 15


def measure():
    times_s = []
    for _ in range(RUNS):
        began_s = time.perf_counter()
        shown = subprocess.check_output([Path(sys.executable).with_name("restwave"), "--help"], text=True)
        times_s.append(time.perf_counter() - began_s)
        assert "analyze" in shown
    return {"help_s": round(statistics.median(times_s), 3)}


if __name__ == "__main__":
    print(json.dumps(measure()))
