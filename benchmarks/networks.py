"""Each network's bundle in onnxruntime, against eager PyTorch and against its int8 form.

The networks are the compact presets, trained briefly on simulated people. Times are CPU time for one window,
from its samples to its logit, on one thread. int8 is onnxruntime's dynamic quantisation of the learned
layers; its decisions are compared on other simulated people, who range from control to patient.
"""

import json
import logging
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import onnx
import torch
from onnxruntime.quantization import QuantType, quantize_dynamic
from torch import nn

from restwave_edge.simulator import simulate
from restwave_models.comparison.cost import cpu_ms
from restwave_models.method import LabelledWindows, Run
from restwave_models.networks.options import NetworkOptions
from restwave_models.recipe import recipe_for
from restwave_models.registry import ARCHITECTURES
from restwave_shared.bundle import one_thread_runtime
from restwave_shared.signal.pipeline import windows_of
from restwave_shared.sites import SITES_10_20

TRAINING = {"epochs": 4, "batch_size": 8, "validation_share": 0, "artefacts": None}
PEOPLE, DURATION_S = 10, 60


@cache
def recordings(unseen):
    likenesses = np.linspace(0, 1, PEOPLE) if unseen else np.arange(PEOPLE) % 2
    return [
        simulate(DURATION_S, seed=PEOPLE * unseen + person, likeness=float(likeness))
        for person, likeness in enumerate(likenesses)
    ]


@cache
def samples_and_people(preprocessing, unseen):
    found = [
        (window.samples, person)
        for person, recording in enumerate(recordings(unseen))
        for window in windows_of(recording, SITES_10_20, preprocessing)
        if window.samples is not None
    ]
    samples, people = zip(*found, strict=True)
    return np.array(samples, dtype=np.float32), np.array(people)


def in_int8(model):
    graph = onnx.load_from_string(model)
    # The fixed transform spans too many orders of magnitude for 8 bits. It is the graph's first module.
    transform = [node.name for node in graph.graph.node if node.name.startswith("/0/")]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.onnx")
        quantize_dynamic(graph, path, weight_type=QuantType.QUInt8, nodes_to_exclude=transform)
        return path.read_bytes()


def logits(runtime, samples):
    """One window at a time, as a device does it."""
    return np.array([runtime.run(["logit"], {"windows": window[None]})[0].mean() for window in samples])


def measure_network(method):
    samples, people = samples_and_people(method.preprocessing, unseen=False)
    method.fit(LabelledWindows(method.features(samples), people, people, people % 2), Run(device="cpu"))
    eager, model = nn.Sequential(method.transform, method.model), method.to_onnx()
    runtime, int8 = one_thread_runtime(model), one_thread_runtime(in_int8(model))
    samples, _ = samples_and_people(method.preprocessing, unseen=True)
    exact, rounded = logits(runtime, samples), logits(int8, samples)
    with torch.inference_mode():
        window = torch.from_numpy(samples[:1])
        if not abs(eager(window)["logit"].mean().item() - exact[0]) <= 1e-4:
            raise SystemExit(f"onnxruntime and PyTorch disagree on {type(method).__name__}.")
        eager_ms = cpu_ms(partial(eager, window))
    onnx_ms, int8_ms = (cpu_ms(partial(one.run, None, {"windows": samples[:1]})) for one in (runtime, int8))
    return {
        "pytorch_ms": eager_ms,
        "onnxruntime_ms": onnx_ms,
        "speedup": round(eager_ms / onnx_ms, 2),
        "int8_ms": int8_ms,
        "int8_largest_logit_change": round(float(np.abs(exact - rounded).max()), 4),
        "int8_decisions_changed": int(((exact > 0) != (rounded > 0)).sum()),
        "windows": len(samples),
    }


def measure():
    torch.set_num_threads(1)
    names = [one.name for one in ARCHITECTURES if isinstance(recipe_for(one.name).options, NetworkOptions)]
    networks = {name: measure_network(recipe_for(name, "compact", TRAINING).build()) for name in names}
    return {"networks": networks, "least_network_speedup": min(one["speedup"] for one in networks.values())}


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # The quantiser advises on pre-processing for every model.
    print(json.dumps(measure()))
