"""The covariance between sites at each frequency of a window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from restwave_models.graph import Tensor
from restwave_models.method import Floats
from restwave_shared.manifest import Preprocessing

_SEGMENT_S = 2


class Cospectra:
    """The real part of Welch's cross-spectrum, every 0.5 Hz from `low_hz` to just below `high_hz`."""

    def __init__(self, preprocessing: Preprocessing, low_hz: float, high_hz: float) -> None:
        length = _SEGMENT_S * preprocessing.rate_hz
        self.frequencies_hz = np.arange(low_hz, high_hz, 1 / _SEGMENT_S)
        self._segments = sliding_window_view(np.arange(preprocessing.window_samples), length)[:: length // 2]
        phases = 2 * np.pi * np.outer(np.arange(length) / preprocessing.rate_hz, self.frequencies_hz)
        taper = np.hanning(length + 1)[:-1, None]
        scale = np.sqrt(2 / (length * np.sum(taper**2) * len(self._segments)))
        self._waves = (scale * np.hstack([taper * np.cos(phases), taper * np.sin(phases)])).astype(np.float32)

    def __call__(self, samples_uv: Floats) -> Floats:
        """In µV², shaped (batch, frequencies, sites, sites)."""
        parts = samples_uv[..., self._segments].astype(np.float64) @ self._waves
        parts = parts.reshape(*samples_uv.shape[:2], -1, len(self.frequencies_hz)).transpose(0, 3, 1, 2)
        parts = np.ascontiguousarray(parts)
        cospectra: Floats = parts @ parts.transpose(0, 1, 3, 2)
        return cospectra

    def in_graph(self, samples_uv: Tensor) -> Tensor:
        waves = samples_uv.graph.tensor(self._waves).double()
        parts = samples_uv.double().apply("Gather", self._segments, axis=2) @ waves
        parts = parts.reshape(0, 0, 2 * len(self._segments), len(self.frequencies_hz)).transpose(0, 3, 1, 2)
        return parts @ parts.transpose(0, 1, 3, 2)

    def members(self, bands_hz: tuple[tuple[float, float], ...]) -> Floats:
        """1 where a frequency lies in a band, shaped (bands, frequencies)."""
        hz = self.frequencies_hz
        return np.array([(hz >= low) & (hz < high) for low, high in bands_hz], dtype=np.float64)


def band_names(bands_hz: tuple[tuple[float, float], ...]) -> tuple[str, ...]:
    return tuple(f"{low:g}–{high:g} Hz" for low, high in bands_hz)
