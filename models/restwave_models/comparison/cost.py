"""What a model costs a device: its size, and CPU time for one window on one thread."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from restwave_models.comparison.contenders import with_options
from restwave_models.datasets import Dataset
from restwave_models.export import sample_windows
from restwave_models.features import extract
from restwave_models.fitting import fit
from restwave_models.method import Run, Windows
from restwave_models.networks.options import NetworkOptions
from restwave_models.recipe import Recipe
from restwave_shared.bundle import one_thread_runtime
from restwave_shared.errors import RestwaveError

_ROUNDS, _ROUND_S = 5, 0.05


@dataclass(frozen=True)
class Cost:
    parameters: int
    onnx_bytes: int | None
    """None for a method that does not export. It is timed in Python, and the others in onnxruntime."""
    window_ms: float


def measure_cost(dataset: Dataset, recipe: Recipe) -> Cost:
    """Neither size nor time depends on how well a model has learned, so this one is barely trained."""
    windows = extract(dataset, recipe).windows
    if isinstance(recipe.options, NetworkOptions):
        recipe = with_options(recipe, epochs=1)
    method = fit(recipe, windows.take(np.unique(windows.recordings, return_index=True)[1]), Run(device="cpu"))
    samples, nobody = sample_windows(dataset, method)[:1], np.zeros(1, dtype=np.int64)
    try:
        model = method.to_onnx()
    except RestwaveError:
        with threadpool_limits(1):
            window_ms = cpu_ms(lambda: method.predict(Windows(method.features(samples), nobody, nobody)))
        return Cost(method.parameter_count(), None, window_ms)
    run = partial(one_thread_runtime(model).run, None, {"windows": samples})
    return Cost(method.parameter_count(), len(model), cpu_ms(run))


def cpu_ms(call: Callable[[], object]) -> float:
    """The median of some rounds, after a call to warm up. Other threads' time is not counted."""
    call()
    rounds = []
    for _ in range(_ROUNDS):
        start, calls, spent_s = time.thread_time(), 0, 0.0
        while spent_s < _ROUND_S:
            call()
            calls, spent_s = calls + 1, time.thread_time() - start
        rounds.append(1000 * spent_s / calls)
    return round(float(np.median(rounds)), 3)
