"""Independent component analysis that drops eye and muscle components by rule."""

import numpy as np

from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Samples
from restwave_shared.signal.spectrum import Segments, Spectrum
from restwave_shared.sites import POSITIONS, Site

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-6
# Directions this much weaker than the strongest are what a reference or an interpolation left empty.
_RANK_RATIO = 1e-6

# The rim of the forehead, from Fpz to F7 and F8.
_NEAR_EYES_Y, _NEAR_EYES_Z = 0.5, 0.55
_EYE_SLOW_RATIO = 5.0
_EYE_KURTOSIS = 5.0
_MUSCLE_FAST_RATIO = 1.0
_MUSCLE_KURTOSIS = 5.0


class Ica:
    """A fixed spatial filter, learned from the calibration samples."""

    def __init__(
        self, calibration_uv: Samples, sites: tuple[Site, ...], preprocessing: Preprocessing
    ) -> None:
        unmixing = _fast_ica(calibration_uv)
        mixing = np.linalg.pinv(unmixing).astype(np.float64)
        components = unmixing @ calibration_uv
        spectrum = Segments(components, preprocessing.rate_hz).spectrum()
        kurtosis = (components**4).mean(axis=1) / (components**2).mean(axis=1) ** 2
        eye = _near_eyes(mixing, sites) & (_slowness(spectrum, preprocessing) > _EYE_SLOW_RATIO)
        muscle = _fastness(spectrum, preprocessing) > _MUSCLE_FAST_RATIO
        rejected = (eye & (kurtosis > _EYE_KURTOSIS)) | (muscle & (kurtosis > _MUSCLE_KURTOSIS))
        # Never more than half, worst first: what is left must still be the person's EEG.
        worst = [row for row in np.argsort(-kurtosis) if rejected[row]][: len(components) // 2]
        self._projection: Samples = np.eye(len(sites)) - mixing[:, worst] @ unmixing[worst]

    def __call__(self, samples_uv: Samples) -> Samples:
        return self._projection @ samples_uv


def _fast_ica(samples: Samples) -> Samples:
    """Symmetric FastICA (Hyvärinen 1999). It starts from the principal components, so it needs no seed."""
    variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    kept = variances > _RANK_RATIO * variances[-1]
    whitening = (axes[:, kept] / np.sqrt(variances[kept])).T
    white = whitening @ samples
    rotation = np.eye(len(white))
    for _ in range(_MAX_ITERATIONS):
        squashed = np.tanh(rotation @ white)
        step = squashed @ white.T / white.shape[1] - (1 - squashed**2).mean(axis=1)[:, None] * rotation
        left, _, right = np.linalg.svd(step)
        rotation, previous = left @ right, rotation
        if np.abs(np.abs((rotation * previous).sum(axis=1)) - 1).max() < _TOLERANCE:
            break
    return np.asarray(rotation @ whitening)


def _near_eyes(mixing: Samples, sites: tuple[Site, ...]) -> np.ndarray:
    """Whether each component is strongest on the forehead."""
    near = np.array(
        [POSITIONS[site][1] > _NEAR_EYES_Y and POSITIONS[site][2] < _NEAR_EYES_Z for site in sites]
    )
    return np.asarray(near[np.abs(mixing).argmax(axis=0)])


def _slowness(spectrum: Spectrum, preprocessing: Preprocessing) -> Samples:
    """Density in the lowest 3 Hz of the band, against that of alpha."""
    low_hz = max(preprocessing.band_hz[0], 1)
    return np.asarray(spectrum.within(low_hz, low_hz + 3).mean(axis=1) / spectrum.within(8, 13).mean(axis=1))


def _fastness(spectrum: Spectrum, preprocessing: Preprocessing) -> Samples:
    """Density from 20 Hz up, against that of theta and alpha. In EEG it falls; in muscle it does not."""
    high_hz = float(np.clip(preprocessing.band_hz[1], 25, 45))
    return np.asarray(spectrum.within(20, high_hz).mean(axis=1) / spectrum.within(5, 13).mean(axis=1))
