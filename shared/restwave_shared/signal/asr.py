"""Artefact subspace reconstruction (Mullen et al. 2015)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Samples
from restwave_shared.signal.design import notches
from restwave_shared.signal.filters import SosFilter
from restwave_shared.sites import Site

_CUTOFF_SD = 10.0
_FRAME_S = 0.5
_HOPS_PER_FRAME = 4
_MAX_REBUILT_SHARE = 2 / 3
_CLEAN_Z = 3.5
_MAD_TO_SD = 1.4826
# Bursts of alpha are the strongest thing in resting EEG. Variance is judged with them turned down.
_ALPHA_HZ, _ALPHA_QUALITY = 10.0, 1.5


class Asr:
    """Rebuilds, frame by frame, the directions whose variance is far above that of the calibration."""

    def __init__(
        self, calibration_uv: Samples, sites: tuple[Site, ...], preprocessing: Preprocessing
    ) -> None:
        self._hop = round(_FRAME_S * preprocessing.rate_hz / _HOPS_PER_FRAME)
        self._frame = self._hop * _HOPS_PER_FRAME
        self._weighting = notches((_ALPHA_HZ,), preprocessing.rate_hz, _ALPHA_QUALITY)
        frames = _cleanest(self._frames(self._weighted(calibration_uv)))
        variances, axes = np.linalg.eigh(np.einsum("fct,fdt->cd", frames, frames) / frames[:, 0].size)
        self._mixing = axes * np.sqrt(np.maximum(variances, 1e-6 * variances[-1])) @ axes.T
        middle, spread = _middle_and_spread(np.sqrt(((axes.T @ frames) ** 2).mean(axis=2)))
        self._limits = np.maximum(middle + _CUTOFF_SD * spread, 1e-2 * middle[-1])[:, None] * axes.T

    def __call__(self, samples_uv: Samples) -> Samples:
        """Clean one window. Frames overlap and fade into each other; the window's ends are mirrored."""
        margins = ((0, 0), (self._frame, 2 * self._frame))
        weighted = np.pad(self._weighted(samples_uv), margins, mode="reflect")
        padded = np.pad(samples_uv, margins, mode="reflect")
        fade = np.hanning(self._frame + 1)[:-1] * 2 / _HOPS_PER_FRAME
        frames = self._frames(weighted)
        variances, axes = np.linalg.eigh(frames @ frames.transpose(0, 2, 1) / self._frame)
        kept = variances < ((self._limits @ axes) ** 2).sum(axis=1)
        kept[:, : len(samples_uv) - int(_MAX_REBUILT_SHARE * len(samples_uv))] = True
        cleaned = padded.copy()
        for frame in np.flatnonzero(~kept.all(axis=1)):
            clean_axes = axes[frame][:, kept[frame]].T
            rebuild = self._mixing @ np.linalg.pinv(clean_axes @ self._mixing) @ clean_axes
            span = slice(frame * self._hop, frame * self._hop + self._frame)
            cleaned[:, span] += fade * (rebuild @ padded[:, span] - padded[:, span])
        return cleaned[:, self._frame : self._frame + samples_uv.shape[1]]

    def _weighted(self, samples_uv: Samples) -> Samples:
        return SosFilter(self._weighting, len(samples_uv))(samples_uv)

    def _frames(self, samples: Samples) -> Samples:
        """Shaped (frames, channels, samples)."""
        return sliding_window_view(samples, self._frame, axis=1)[:, :: self._hop].transpose(1, 0, 2)


def _middle_and_spread(rms: Samples) -> tuple[Samples, Samples]:
    middle = np.median(rms, axis=0)
    return middle, _MAD_TO_SD * np.median(np.abs(rms - middle), axis=0)


def _cleanest(frames: Samples) -> Samples:
    """The frames in which no channel stands out, and at least the calmest quarter."""
    rms = np.sqrt((frames**2).mean(axis=2))
    # From the lower half alone, which stays clean even while someone blinks half of the time.
    low, middle = np.percentile(rms, [10, 35], axis=0)
    worst = ((rms - middle) / np.maximum(middle - low, 1e-9)).max(axis=1)
    return np.asarray(frames[worst <= max(_CLEAN_Z, float(np.percentile(worst, 25)))])
