"""A fitted method as an ONNX model, checked against the method itself."""

from typing import Any

import numpy as np

from restwave_models.datasets import Dataset
from restwave_models.method import Floats, Method, Windows
from restwave_shared.bundle import Bundle
from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Manifest
from restwave_shared.signal.pipeline import windows_of

TOLERANCE = 1e-4
_CHECKED_RECORDINGS = 8


def checked_onnx(method: Method[Any], manifest: Manifest, samples: Floats) -> bytes:
    """The model, once it has given the method's own outputs for these windows, singly and as a batch."""
    model = method.to_onnx()
    bundle, rows = Bundle(manifest, model, ""), np.arange(len(samples))
    expected = method.predict(Windows(method.features(samples).astype(np.float32), rows, rows))
    for count in (len(samples), 1):
        found = bundle.run(samples[:count])
        for name, values in expected.items():
            if name not in found or found[name].shape != values[:count].shape:
                raise RestwaveError(f"The ONNX model gives no `{name}` shaped {values[:count].shape}.")
            error = np.max(np.abs(found[name] - values[:count]) / np.maximum(np.abs(values[:count]), 1))
            if not error <= TOLERANCE:
                raise RestwaveError(
                    f"The ONNX model's `{name}` is {error:.2g} off the original's; {TOLERANCE:g} is allowed."
                )
    return model


def sample_windows(dataset: Dataset, method: Method[Any]) -> Floats:
    """The first usable window of some recordings from across the data set."""
    samples = []
    for row in np.random.default_rng(0).permutation(len(dataset.entries)):
        windows = windows_of(dataset.entries[row].read(), method.sites, method.preprocessing)
        if (
            first := next((window.samples for window in windows if window.samples is not None), None)
        ) is not None:
            samples.append(first)
        if len(samples) == _CHECKED_RECORDINGS:
            break
    return np.array(samples, dtype=np.float32)
