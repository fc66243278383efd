"""From a window's last sample to the API, with 1,000 devices recording: `python -m benchmarks.latency`.

The probes are real agents, which read simulated headsets over LSL at the speed of life. The other devices
send what an agent would, when it would. The last line is JSON.
"""

import contextlib
import dataclasses
import json
import logging
import multiprocessing
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np

from benchmarks.cloud_devices import NOT_SOON, PATIENCE_S, SESSION_S, Fleet, scored, session_messages
from benchmarks.cloud_stack import Stack, percentile_ms
from benchmarks.measuring import loopback_lsl
from restwave_edge.agent import Agent
from restwave_edge.config import EdgeConfig
from restwave_edge.delivery.pairing import pair
from restwave_edge.player import Player
from restwave_edge.simulator import simulate
from restwave_models.shipped import shipped_library
from restwave_shared.messages import HEARTBEAT_INTERVAL_S, SessionStarted, WindowScored
from restwave_shared.recording import Chunk
from tests.support.environment import eventually
from tests.support.signals import samples_of

DEVICES = 1000
PROBES = 20
DURATION_S = 125
POLL_S = 0.02
PACKET_SAMPLES = 12
WINDOW_S = 10


def run_agents(folders, pipe):
    logging.disable(logging.WARNING)  # Each would report that its headset is not there yet.
    with contextlib.ExitStack() as agents:
        for folder in folders:
            config = EdgeConfig(stream=folder.name, unattended=True)
            agents.enter_context(Agent(folder, shipped_library(), config))
        pipe.send(None)
        pipe.recv()


def timetable(devices, duration_s):
    """When each device sends what. Each records one session after another, and is at a random point."""
    events, now, chance = [], datetime.now(UTC), random.Random(0)
    for device in devices:
        for start_s in np.arange(-chance.uniform(0, SESSION_S), duration_s, SESSION_S):
            for message in session_messages(device.elevated, now):
                after_s = 0 if isinstance(message, SessionStarted) else SESSION_S
                if isinstance(message, WindowScored):
                    after_s = message.window.start_s + message.window.duration_s
                events.append((start_s + after_s, device, message))
        beats_s = np.arange(chance.uniform(0, HEARTBEAT_INTERVAL_S), duration_s, HEARTBEAT_INTERVAL_S)
        events += [(at_s, device, device.heartbeat()) for at_s in beats_s]
    return sorted((event for event in events if 0 <= event[0] < duration_s), key=lambda event: event[0])


def record(fleet, events, finished):
    """Returns the number of messages sent, once the probes have finished."""
    began = time.monotonic()
    for count, (at_s, device, message) in enumerate(events):
        if finished.is_set():
            fleet.wait_for_answers()
            return count
        while (wait_s := began + at_s - time.monotonic()) > 0:
            fleet.listen(wait_s)
        device.send(message)
    raise AssertionError("The load ended before the probes did.")


def probe(name, reader, patient_id, recording, expected, delay_s):
    """For each window, the seconds from its last sample until an answer of the API had it."""
    samples_uv, rate_hz, origins = samples_of(recording), recording.source.rate_hz, []

    def packets():
        for start in range(0, samples_uv.shape[1], PACKET_SAMPLES):
            yield Chunk(samples_uv[:, start : start + PACKET_SAMPLES])
            # A packet leaves no sooner than its last sample is due, so the least of these is sample 0's time.
            origins.append(time.monotonic() - (start + PACKET_SAMPLES) / rate_hz)

    time.sleep(delay_s)
    waits_s = []
    with Player(dataclasses.replace(recording, chunks=packets), name=name):
        eventually(lambda: origins)
        time.sleep(WINDOW_S / 2)
        session = eventually(lambda: reader.read(f"patients/{patient_id}/sessions")["items"])[0]
        for window in expected:
            last_sample_at = min(origins) + window.start_s + window.duration_s
            time.sleep(max(0, last_sample_at - time.monotonic()))
            while len(seen := reader.read(f"sessions/{session['id']}/windows")["items"]) <= window.index:
                assert time.monotonic() < last_sample_at + PATIENCE_S, "A window did not arrive."
                time.sleep(POLL_S)
            waits_s.append(time.monotonic() - last_sample_at)
            assert abs(seen[window.index]["score"] - window.score) < 1e-4
    return waits_s


def start_probes(stack, count):
    """Paired agents, in a process of their own. Returns each one's patient, by the name of its stream."""
    now, clinic = datetime.now(UTC), stack.clinic
    patients = {f"probe-{n}": id_ for n, id_ in enumerate(stack.enrol(count, now, now + NOT_SOON))}
    for name, patient_id in patients.items():
        code = clinic.clinician.call("POST", f"patients/{patient_id}/pairing-codes")["code"]
        pair(stack.folder / name, clinic.url, code)
    spawning = multiprocessing.get_context("spawn")
    pipe, theirs = spawning.Pipe()
    folders = [stack.folder / name for name in patients]
    agents = spawning.Process(target=run_agents, args=(folders, theirs), daemon=True)
    agents.start()
    stack.enter_context(pipe)
    stack.callback(agents.kill)
    assert pipe.poll(PATIENCE_S), "The agents did not start."
    return patients


def measure(devices=DEVICES, probes=PROBES, duration_s=DURATION_S):
    recording = simulate(duration_s)
    _, expected, _ = scored(recording)
    with loopback_lsl(), Stack() as stack, ThreadPoolExecutor(probes + 1) as threads:
        service = {"api": stack.serve(), "ingest": stack.ingest()}
        patients = start_probes(stack, probes)
        fleet, finished = Fleet(stack, devices), threading.Event()
        events = timetable(fleet.devices, duration_s + PATIENCE_S)
        cpu_s, began = stack.meter(**service), time.monotonic()
        load = threads.submit(record, fleet, events, finished)
        try:
            reader = stack.clinic.clinician
            watching = [
                threads.submit(probe, name, reader, patient_id, recording, expected, WINDOW_S * n / probes)
                for n, (name, patient_id) in enumerate(patients.items())
            ]
            waits_s = [wait_s for each in watching for wait_s in each.result()]
        finally:
            finished.set()
        sent, took_s = load.result(), time.monotonic() - began
        assert stack.sql("SELECT count(last_seen_at) FROM devices") == devices + probes
        return {
            "devices": devices,
            "messages_per_s": round(sent / took_s, 1),
            "cpu_percent": {name: round(100 * spent_s / took_s, 1) for name, spent_s in cpu_s().items()},
            "rss_mb": {name: round(each.memory_info().rss / 1e6) for name, each in service.items()},
            "receipts": len(fleet.waits_s),
            "receipt_p99_ms": percentile_ms(fleet.waits_s, 99),
            "windows": len(waits_s),
            "latency_p50_ms": percentile_ms(waits_s, 50),
            "latency_p99_ms": percentile_ms(waits_s, 99),
            "latency_max_ms": percentile_ms(waits_s, 100),
        }


if __name__ == "__main__":
    print(json.dumps(measure()))
