"""Peak memory and time of `restwave analyze` on a long, simulated, 19-channel EDF.

Run: python benchmarks/long_file.py [--hours 24]. It needs 35 MB of temporary disk space for each hour.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

LIMIT_MB = 500


def write_file(path: Path, minutes: int) -> None:
    from restwave_edge.simulator import simulate
    from restwave_shared.files import write_edf
    from restwave_shared.recording import Recording

    minute = simulate(60)
    chunks = list(minute.chunks())
    repeated = Recording(
        minute.source,
        minute.sample_count * minutes,
        lambda: (chunk for _ in range(minutes) for chunk in chunks),
        simulated=True,
    )
    write_edf(repeated, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    hours = parser.parse_args().hours
    with tempfile.TemporaryDirectory() as folder:
        path, report = Path(folder, "long.edf"), Path(folder, "report.html")
        # In a process of its own, because a child's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_file, path, round(hours * 60)).result()
        command = [sys.executable, "-m", "restwave", "analyze", str(path), "--json", "--report", str(report)]
        started_s = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("restwave analyze failed")
        peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        figures = {
            "hours": hours,
            "file_mb": round(path.stat().st_size / 1e6),
            "windows": json.loads(output)["windows"],
            "peak_memory_mb": round(peak_mb),
            "cpu_s": round(usage.ru_utime + usage.ru_stime, 1),
            "wall_s": round(time.perf_counter() - started_s, 1),
            "report_kb": round(report.stat().st_size / 1e3),
        }
    print(json.dumps(figures))
    if peak_mb >= LIMIT_MB:
        sys.exit(f"Peak memory is over the limit of {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
