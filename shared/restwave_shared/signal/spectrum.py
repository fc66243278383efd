"""Welch spectra, kept complex so that one transform serves any reference."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from restwave_shared.recording import Samples

_SEGMENT_S = 2.0
_HIGHEST_HZ = 65.0  # Just above mains.


@dataclass(frozen=True)
class Spectrum:
    frequencies_hz: Samples
    density_uv2_per_hz: Samples
    """Shaped (channels, frequencies)."""

    def within(self, low_hz: float, high_hz: float) -> Samples:
        """The density from `low_hz` up to, but without, `high_hz`."""
        return self.density_uv2_per_hz[:, (self.frequencies_hz >= low_hz) & (self.frequencies_hz < high_hz)]

    def power_uv2(self, low_hz: float, high_hz: float) -> Samples:
        power: Samples = self.within(low_hz, high_hz).sum(axis=1) * self.frequencies_hz[1]
        return power


class Segments:
    """The Fourier transforms of half-overlapping, detrended Hann segments."""

    def __init__(self, samples_uv: Samples, rate_hz: float, segment_s: float = _SEGMENT_S) -> None:
        length = min(round(min(segment_s, _SEGMENT_S) * rate_hz), samples_uv.shape[1])
        segments = sliding_window_view(samples_uv, length, axis=1)[:, :: length // 2]
        ramp = np.arange(length) - (length - 1) / 2
        slopes = segments @ ramp / (ramp @ ramp)
        detrended = segments - segments.mean(axis=2, keepdims=True) - slopes[..., None] * ramp
        taper = np.hanning(length + 1)[:-1]
        frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz).astype(np.float64)
        self._frequencies_hz = frequencies_hz[frequencies_hz <= _HIGHEST_HZ]
        scale = np.sqrt(2 / (rate_hz * (taper @ taper)))
        self._transforms = np.fft.rfft(detrended * taper)[..., : len(self._frequencies_hz)] * scale

    def spectrum(self, reference: NDArray[np.bool_] | None = None) -> Spectrum:
        """As recorded, or against the mean of the channels marked in `reference`."""
        transforms = self._transforms
        if reference is not None:
            transforms = transforms - transforms[reference].mean(axis=0)
        return Spectrum(self._frequencies_hz, (transforms.real**2 + transforms.imag**2).mean(axis=1))
