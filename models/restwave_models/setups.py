"""Changes of recording set-up, made to raw test recordings to see whether a model reads the amplifier.

Nothing here is ever used in training.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import signal

from restwave_shared.recording import Chunk, Recording, Samples, Source

_SWAP_BAND_HZ = (1.5, 32.0)
_SWAP_LINES_UV = {5.5: 6.0, 11.0: 2.0, 16.5: 1.2, 39.0: 1.0, 44.5: 2.0}


@dataclass(frozen=True)
class _Context:
    source: Source
    label: int
    random: np.random.Generator


def _tones(samples_uv: Samples, context: _Context, amplitudes_uv: dict[float, float]) -> Samples:
    time_s = np.arange(samples_uv.shape[1]) / context.source.rate_hz
    tones_uv = np.zeros(len(time_s))
    for hz, amplitude_uv in amplitudes_uv.items():
        if hz < context.source.rate_hz / 2:
            tones_uv += amplitude_uv * np.sin(2 * np.pi * (hz * time_s + context.random.random()))
    return samples_uv + context.random.normal(1, 0.5, (len(samples_uv), 1)) * tones_uv


def _swap(samples_uv: Samples, context: _Context) -> Samples:
    if context.label:
        return _tones(samples_uv, context, _SWAP_LINES_UV)
    sections = signal.butter(4, _SWAP_BAND_HZ, "bandpass", fs=context.source.rate_hz, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, samples_uv, padlen=min(27, samples_uv.shape[1] - 1)))


def _noise(samples_uv: Samples, context: _Context, *, rms_uv: float) -> Samples:
    """White, and `rms_uv` strong below 128 Hz, so that its density does not depend on the rate."""
    return samples_uv + context.random.normal(
        0, rms_uv * np.sqrt(context.source.rate_hz / 256), samples_uv.shape
    )


def _response(samples_uv: Samples, context: _Context) -> Samples:
    sections = signal.butter(1, (3, 20), "bandpass", fs=context.source.rate_hz, output="sos")
    return np.asarray(0.7 * signal.sosfilt(sections, samples_uv - samples_uv[:, :1]))


def _gains(samples_uv: Samples, context: _Context) -> Samples:
    return samples_uv * context.random.uniform(0.9, 1.1, (len(samples_uv), 1))


def _reference(samples_uv: Samples, context: _Context) -> Samples:
    sites = context.source.sites
    rows = [sites.index(site) for site in ("C3", "C4") if site in sites] or list(range(len(sites)))
    return np.asarray(samples_uv - samples_uv[rows].mean(axis=0))


def _interference(samples_uv: Samples, context: _Context) -> Samples:
    hz = context.random.uniform(6, 9)
    return _tones(samples_uv, context, {hz: 4.0, 2 * hz: 2.0, 3 * hz: 1.0, 60.0: 15.0})


def _dead_site(samples_uv: Samples, context: _Context) -> Samples:
    dead = context.random.integers(len(samples_uv))
    return np.where(np.arange(len(samples_uv))[:, None] == dead, 0, samples_uv)


def _cleaned(samples_uv: Samples, context: _Context) -> Samples:
    """Takes out the two strongest patterns below 3 Hz, which are mostly the eyes, and with them two ranks."""
    sections = signal.butter(2, (0.5, 3), "bandpass", fs=context.source.rate_hz, output="sos")
    slow_uv = signal.sosfilt(sections, samples_uv - samples_uv[:, :1])
    patterns = np.linalg.eigh(slow_uv @ slow_uv.T)[1][:, -2:]
    unmixing = np.linalg.pinv(samples_uv @ samples_uv.T) @ patterns
    return np.asarray(samples_uv - patterns @ np.linalg.pinv(unmixing.T @ patterns) @ unmixing.T @ samples_uv)


@dataclass(frozen=True)
class Change:
    title: str
    apply: Callable[[Samples, _Context], Samples]


CHANGES = {
    "swap": Change("HUSM's two set-ups swapped", _swap),
    "noise-2": Change("2 µV of sensor noise", partial(_noise, rms_uv=2)),
    "noise-5": Change("5 µV of sensor noise", partial(_noise, rms_uv=5)),
    "response": Change("Another amplifier's response", _response),
    "gains": Change("Each channel's gain off by up to 10%", _gains),
    "reference": Change("Another reference", _reference),
    "interference": Change("Other interference lines", _interference),
    "dead-site": Change("One dead electrode", _dead_site),
    "cleaned": Change("Two components removed", _cleaned),
}


def changed(recording: Recording, change: str, label: int, seed: int) -> Recording:
    def chunks() -> Iterator[Chunk]:
        for stretch in _stretches(recording):
            missing = ~np.isfinite(stretch.samples_uv)
            context = _Context(recording.source, label, np.random.default_rng(seed))
            samples_uv = CHANGES[change].apply(np.where(missing, 0, stretch.samples_uv), context)
            yield replace(stretch, samples_uv=np.where(missing, np.nan, samples_uv))

    return replace(recording, chunks=chunks)


def _stretches(recording: Recording) -> list[Chunk]:
    """The recording in as few chunks as its gaps allow, because some changes filter backwards."""
    groups: list[list[Chunk]] = []
    for chunk in recording.chunks():
        if chunk.gap_before_s is not None or not groups:
            groups.append([])
        groups[-1].append(chunk)
    return [
        Chunk(np.concatenate([chunk.samples_uv for chunk in group], axis=1), group[0].gap_before_s)
        for group in groups
    ]
