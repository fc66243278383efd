"""EEG samples, and what has to be known about them to score them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from restwave_shared.sites import Site

Samples = NDArray[np.float64]
"""Shaped (channels, samples)."""


@dataclass(frozen=True)
class Source:
    """The layout of a stream or file, once channels that are not EEG have been dropped."""

    sites: tuple[Site, ...]
    rate_hz: float
    mains_hz: float | None = None
    """None where unknown: 50 and 60 Hz are then both checked and notched."""
    rails_uv: tuple[float, float] | None = None
    """The lowest and highest value that the amplifier can give, where known."""


@dataclass(frozen=True)
class Chunk:
    samples_uv: Samples
    gap_before_s: float | None = None
    """How much is missing before these samples (0.0 if that is unknown); None if they follow on."""


@dataclass(frozen=True)
class Recording:
    """Samples that are read chunk by chunk, so that a day of EEG never has to fit in memory."""

    source: Source
    sample_count: int
    chunks: Callable[[], Iterator[Chunk]]
    """Each call starts again from the first sample."""
    notes: tuple[str, ...] = ()
    """What the reader had to assume or leave out, for the user."""
    simulated: bool = False

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.source.rate_hz

    @classmethod
    def from_samples(cls, samples_uv: Samples, source: Source, *, simulated: bool = False) -> "Recording":
        return cls(source, samples_uv.shape[1], lambda: iter([Chunk(samples_uv)]), simulated=simulated)
