"""The edge agent's memory and processor time: `python -m benchmarks.edge_memory`.

A paired `restwave edge run` reads a simulated 19-site headset over LSL, delivers to a real service and
uploads raw EEG, while its page is polled as a browser would. It takes hours of accelerated signal, for the
memory, and then records at the speed of life, for the processor time. The last line is JSON.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import httpx
import numpy as np
import psutil

from restwave_edge.delivery.pairing import pair
from restwave_edge.lsl_config import loopback_config
from restwave_edge.player import Player
from restwave_edge.simulator import simulate
from restwave_edge.status import read_status
from restwave_shared.recording import Chunk, Recording
from tests.support.clinic import Clinic
from tests.support.environment import eventually, free_port

POLL_S = 0.5
LOOP_S = 600


def looped(duration_s):
    """Ten simulated minutes over and over, so that making the signal does not hold the player back."""
    loop = simulate(LOOP_S)
    samples_uv = np.hstack([chunk.samples_uv for chunk in loop.chunks()])
    rounds = max(round(duration_s / LOOP_S), 1)
    return Recording(
        loop.source, rounds * loop.sample_count, lambda: iter([Chunk(samples_uv)] * rounds), (), True
    )


@contextlib.contextmanager
def running_agent(folder, session_s):
    port = free_port()
    options = ["--unattended", f"--state-dir={folder}", f"--port={port}", f"--session-s={session_s}"]
    command = [sys.executable, "-m", "restwave", "edge", "run", *options]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as page,
    ):
        try:
            eventually(lambda: read_status(folder).settings.upload_raw)
            yield psutil.Process(process.pid), page
        finally:
            process.terminate()


def watch(agent, page, player, until_s):
    """Hours played and megabytes resident, twice a second."""
    readings = []
    while player.played_s < until_s:
        page.get("/state").raise_for_status()
        readings.append((player.played_s / 3600, agent.memory_info().rss / 1e6))
        player.wait(POLL_S)
    return np.array(readings)


def live(folder, seconds):
    with (
        running_agent(folder, 180) as (agent, page),
        Player(looped(seconds + LOOP_S), continuous=True) as player,
    ):
        # Past the first window, at which the model is loaded.
        watch(agent, page, player, 15)
        cpu_s, began = sum(agent.cpu_times()[:2]), time.monotonic()
        readings = watch(agent, page, player, 15 + seconds)
        share = (sum(agent.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began)
    return {"cpu_percent": round(100 * share, 2), "edge_rss_mb": round(readings[:, 1].max(), 1)}


def accelerated(folder, clinic, hours, speed, session_s):
    recording, before = looped(hours * 3600), {session["id"] for session in clinic.sessions()}

    def delivered_s():
        return sum(each["duration_s"] or 0 for each in clinic.sessions() if each["id"] not in before)

    with (
        running_agent(folder, session_s) as (agent, page),
        Player(recording, speed=speed, continuous=True) as player,
    ):
        played_h, rss_mb = watch(agent, page, player, recording.duration_s).T
        eventually(lambda: delivered_s() >= recording.duration_s // session_s * session_s, timeout_s=600)
    settled = played_h > hours / 8
    return {
        "hours_delivered": round(delivered_s() / 3600, 3),
        "rss_mb_by_eighth": [round(np.median(part), 1) for part in np.array_split(rss_mb, 8)],
        "peak_rss_mb": round(rss_mb.max(), 1),
        "growth_mb_per_hour": round(np.polyfit(played_h[settled], rss_mb[settled], 1)[0], 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--live-s", type=float, default=60)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--speed", type=float, default=150)
    parser.add_argument("--session-s", type=float, default=180)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "lsl.cfg").write_text(loopback_config(f"bench-{uuid.uuid4()}"))
        os.environ["LSLAPICFG"] = str(folder / "lsl.cfg")
        with Clinic(folder / "clinic") as clinic:
            clinic.patient.call("PATCH", "me/consents", {"raw_eeg": True})
            pair(folder / "device", clinic.url, clinic.pairing_code())
            figures = accelerated(folder / "device", clinic, options.hours, options.speed, options.session_s)
            figures |= live(folder / "device", options.live_s)
    print(json.dumps({"signal": "simulated", **figures}))


if __name__ == "__main__":
    main()
