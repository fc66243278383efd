"""Fourier transforms as matrix products, which onnxruntime runs far faster than its own DFT operator."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional


def constant(values: NDArray[np.generic], dtype: torch.dtype = torch.float32) -> Tensor:
    """A tensor that belongs to a module and is not learned."""
    return nn.Buffer(torch.tensor(np.ascontiguousarray(values), dtype=dtype))


def _roots(rows: int, columns: int, period: int) -> NDArray[np.complex128]:
    return np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(columns)) / period)


class Fourier(nn.Module):
    """The lowest `bins` Fourier coefficients of each row, over its length, in one Cooley-Tukey split."""

    def __init__(self, length: int, bins: int) -> None:
        super().__init__()
        self.outer = max(factor for factor in range(1, math.isqrt(length) + 1) if length % factor == 0)
        self.inner, self.bins = length // self.outer, bins
        first = _roots(self.outer, self.outer, self.outer) / length
        twiddle = _roots(self.outer, self.inner, length)
        second = _roots(self.inner, math.ceil(bins / self.outer), self.inner)
        self.first = constant(np.vstack([first.real, first.imag]))
        self.twiddle_real, self.twiddle_imaginary = constant(twiddle.real), constant(twiddle.imag)
        self.second = constant(np.block([[second.real, second.imag], [-second.imag, second.real]]))

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """From (rows, length) to real and imaginary parts, each (rows, bins)."""
        partial = self.first @ rows.reshape(-1, self.outer, self.inner)
        real, imaginary = partial[:, : self.outer], partial[:, self.outer :]
        turned = [
            real * self.twiddle_real - imaginary * self.twiddle_imaginary,
            real * self.twiddle_imaginary + imaginary * self.twiddle_real,
        ]
        both = (torch.cat(turned, dim=2) @ self.second).transpose(1, 2)
        both = both.reshape(-1, 2, self.outer * len(self.second.T) // 2)
        return both[:, 0, : self.bins], both[:, 1, : self.bins]


class Spectrogram(nn.Module):
    """Short-time power density, from (batch, sites, samples) to (batch, sites, frames, frequencies).

    The frames are evenly spaced and cover the window, which is padded with zeros where they overhang.
    """

    def __init__(
        self,
        samples: int,
        rate_hz: float,
        frequencies_hz: NDArray[np.float64],
        taper: NDArray[np.float64],
        frames: int,
    ) -> None:
        super().__init__()
        self.frames, self.count = frames, len(frequencies_hz)
        self.hop = max(math.ceil((samples - len(taper)) / (frames - 1)), 1)
        self.span = math.ceil(len(taper) / self.hop)
        before = ((frames - 1) * self.hop + len(taper) - samples) // 2
        self.padding = (before, (frames - 1 + self.span) * self.hop - samples - before)
        waves = np.exp(-2j * np.pi * np.outer(np.arange(len(taper)), frequencies_hz) / rate_hz)
        waves *= taper[:, None] * np.sqrt(2 / (rate_hz * (taper @ taper)))
        waves = np.pad(waves, ((0, self.span * self.hop - len(taper)), (0, 0)))
        self.waves = constant(np.hstack([waves.real, waves.imag]))

    def forward(self, windows: Tensor) -> Tensor:
        shape = (-1, windows.shape[1], self.frames - 1 + self.span, self.hop)
        hops = functional.pad(windows, self.padding).reshape(shape)
        frames = torch.cat([hops[:, :, start : start + self.frames] for start in range(self.span)], dim=3)
        parts = frames @ self.waves
        squares = parts * parts
        return squares[..., : self.count] + squares[..., self.count :]
