"""What is wrong with each channel of a window. docs/signal-path.md gives the reasons for the limits."""

import numpy as np
from numpy.typing import NDArray

from restwave_shared.recording import Samples, Source
from restwave_shared.results import Fault
from restwave_shared.signal.spectrum import Spectrum

FLAT_RMS_UV = 0.3
RAILED_FRACTION = 0.01
MAINS_RMS_UV = 500.0
# Less hum than that still betrays an electrode that picks up far more than the others.
MAINS_OUTLIER_RMS_UV, MAINS_OUTLIER_FACTOR = 50.0, 5.0
AMPLITUDE_UV = 200.0
MUSCLE_RMS_UV = 15.0
MUSCLE_BAND_HZ = (30.0, 45.0)

# Below this swing, samples that repeat at the extremes come from coarse quantisation, not from clipping.
_CLIPPING_SWING_UV = 100.0

Flags = dict[Fault, NDArray[np.bool_]]
"""For each fault, which channels have it. Earlier faults explain later ones."""


def mains_frequencies(source: Source) -> tuple[float, ...]:
    return (source.mains_hz,) if source.mains_hz else (50.0, 60.0)


def contact_flags(raw_uv: Samples, missing: NDArray[np.bool_], spectrum: Spectrum, source: Source) -> Flags:
    """Faults of the electrode or the amplifier, which no cleaning can undo."""
    mains_uv2 = np.max([spectrum.power_uv2(hz - 1.5, hz + 1.6) for hz in mains_frequencies(source)], axis=0)
    mains_uv = np.sqrt(mains_uv2)
    outlier_uv = max(MAINS_OUTLIER_RMS_UV, MAINS_OUTLIER_FACTOR * float(np.median(mains_uv)))
    return {
        "nan": np.asarray(missing.any(axis=1)),
        "railed": _railed(raw_uv, source.rails_uv),
        "flat": _stuck(raw_uv, source.rate_hz) | (spectrum.power_uv2(1, 40) < FLAT_RMS_UV**2),
        "mains": mains_uv > min(MAINS_RMS_UV, outlier_uv),
    }


def artefact_flags(filtered_uv: Samples, muscle_uv2: Samples) -> Flags:
    """Faults from eyes, movement and muscles."""
    return {
        "amplitude": np.abs(filtered_uv).max(axis=1) > AMPLITUDE_UV,
        "muscle": muscle_uv2 > MUSCLE_RMS_UV**2,
    }


def worst_faults(flags: Flags) -> dict[int, Fault]:
    """The first fault of each channel that has one, by row."""
    return {row: fault for fault in reversed(flags) for row, has in enumerate(flags[fault].tolist()) if has}


def _railed(raw_uv: Samples, rails_uv: tuple[float, float] | None) -> NDArray[np.bool_]:
    low, high = raw_uv.min(axis=1, keepdims=True), raw_uv.max(axis=1, keepdims=True)
    at_limit = ((raw_uv == low) | (raw_uv == high)) & (high - low > _CLIPPING_SWING_UV)
    at_limit[:, 1:] &= raw_uv[:, 1:] == raw_uv[:, :-1]
    if rails_uv is not None:
        margin = (rails_uv[1] - rails_uv[0]) / 1000
        at_limit |= (raw_uv <= rails_uv[0] + margin) | (raw_uv >= rails_uv[1] - margin)
    return np.asarray(at_limit.sum(axis=1, dtype=np.uint32) > RAILED_FRACTION * raw_uv.shape[1])


def _stuck(raw_uv: Samples, rate_hz: float) -> NDArray[np.bool_]:
    """Whether the value stands still for one whole second of the window."""
    length = min(int(rate_hz), raw_uv.shape[1])
    seconds = raw_uv[:, : raw_uv.shape[1] // length * length].reshape(len(raw_uv), -1, length)
    return np.asarray((seconds == seconds[..., :1]).all(axis=2).any(axis=1))
