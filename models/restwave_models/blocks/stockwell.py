"""The power of the Stockwell transform (Stockwell et al. 1996), pooled over time."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from restwave_models.blocks.fourier import Fourier, constant

# Weights below this change no float32 sum, and products with them can be denormal, which is slow.
_NEGLIGIBLE = 1e-14


class StockwellPower(nn.Module):
    """From (batch, sites, samples) to (batch, sites, time bins, frequencies).

    The result is |S(t, f)|² averaged around the middle of each time bin under a Fejér kernel, which is
    never negative and is zero at the middles of the other bins. It is exact, yet S is never formed: the
    kernel passes only the harmonics of |S|² below `time_bins`, and harmonic h is a Gaussian-weighted sum
    of the products of Fourier coefficients h apart. So one transform serves all frequencies.

    Frequencies are rounded to the window's Fourier bins, and must stay below a quarter of the rate, so
    that no Gaussian reaches past half of it.
    """

    def __init__(
        self, samples: int, rate_hz: float, frequencies_hz: NDArray[np.float64], time_bins: int
    ) -> None:
        super().__init__()
        voices = np.maximum(np.round(frequencies_hz * samples / rate_hz), 1)
        self.frequencies_hz = voices * rate_hz / samples
        self.time_bins = time_bins
        widths = voices / (2 * np.pi)
        self.bins = min(math.ceil((voices + 5 * widths).max()) + time_bins, samples // 2 + 1)
        self.fourier = Fourier(samples, self.bins)
        # The Gaussians at two bins multiply to one of their midpoint, which lies on a bin or half-way
        # between two, times one of their distance.
        midpoints = np.arange(self.bins)[:, None]
        self.on_bin = _gaussian((midpoints - voices) / widths)
        self.between_bins = _gaussian((midpoints + 0.5 - voices) / widths)
        harmonics = np.arange(time_bins)
        self.by_distance = _gaussian(harmonics[:, None, None] / (2 * widths))
        middles = ((np.arange(time_bins) + 0.5) * samples / time_bins - 0.5) / samples
        fejer = np.where(harmonics, 2, 1) * (1 - harmonics / time_bins)
        synthesis = fejer * np.exp(2j * np.pi * np.outer(middles, harmonics))
        self.synthesis = constant(np.stack([synthesis.real, -synthesis.imag], axis=2).reshape(time_bins, -1))

    def forward(self, windows: Tensor) -> Tensor:
        reach = self.time_bins // 2
        real, imaginary = (functional.pad(part, (reach, reach)) for part in self.fourier(windows))
        sums = []
        for harmonic in range(self.time_bins):
            start = reach - harmonic // 2
            low, high = slice(start, start + self.bins), slice(start + harmonic, start + harmonic + self.bins)
            weights = self.between_bins if harmonic % 2 else self.on_bin
            sums.append((real[:, high] * real[:, low] + imaginary[:, high] * imaginary[:, low]) @ weights)
            sums.append((imaginary[:, high] * real[:, low] - real[:, high] * imaginary[:, low]) @ weights)
        count = len(self.frequencies_hz)
        harmonics = torch.stack(sums, dim=1).reshape(-1, self.time_bins, 2, count) * self.by_distance
        power = self.synthesis @ harmonics.flatten(1, 2)
        return power.reshape(-1, windows.shape[1], self.time_bins, count).relu()


def _gaussian(distances: NDArray[np.float64]) -> Tensor:
    values = np.exp(-(distances**2))
    return constant(np.where(values < _NEGLIGIBLE, 0.0, values))
