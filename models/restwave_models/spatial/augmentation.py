"""A window as on another day: the cap sits differently, contacts are noisy, lines intrude."""

import zlib

import numpy as np
from numpy.polynomial.legendre import legval

from restwave_models.method import Floats
from restwave_models.spatial.spectra import BANDS_HZ
from restwave_shared.sites import POSITIONS, Site

_CAP_TURN, _ELECTRODE_SLIP = np.radians(3), np.radians(2)
# Relative to the size of a step between samples, which the fast part of the EEG sets.
_MOST_NOISE, _LINE = 0.7, 0.4
_LINE_COUNT = 3
_DEGREES = np.arange(1.0, 21)
_SPLINE = np.r_[10, (2 * _DEGREES + 1) / (_DEGREES * (_DEGREES + 1)) ** 3]


def disturbed(samples_uv: Floats, sites: tuple[Site, ...], rate_hz: float) -> Floats:
    """For windows shaped (batch, sites, samples). Each seeds its own disturbance, to be repeatable."""
    points = np.array([POSITIONS[site] for site in sites])
    to_spline = np.linalg.inv(_kernel(points, points) + 1e-7 * np.eye(len(sites)))
    phases = 2 * np.pi * np.arange(samples_uv.shape[2]) / rate_hz
    result = np.empty_like(samples_uv)
    for row, window_uv in enumerate(samples_uv):
        # Rounded, as the last bits differ from one processor to another.
        random = np.random.default_rng(zlib.crc32(np.rint(10 * window_uv[:, :16]).astype("<i8").tobytes()))
        moved = points + np.cross(random.normal(0, _CAP_TURN, 3), points)
        moved += random.normal(0, _ELECTRODE_SLIP, points.shape)
        moved_uv = (
            _kernel(moved / np.linalg.norm(moved, axis=1, keepdims=True), points) @ to_spline @ window_uv
        )
        step_uv = np.median(np.diff(moved_uv).std(axis=1))
        noise_uv = step_uv * random.uniform(0, _MOST_NOISE) * random.lognormal(0, 0.5, (len(sites), 1))
        moved_uv += noise_uv * random.standard_normal(window_uv.shape)
        lines_hz = np.exp(random.uniform(np.log(BANDS_HZ[0][0]), np.log(BANDS_HZ[-1][1]), _LINE_COUNT))
        lines_uv = _LINE * step_uv * random.lognormal(0, 0.5, _LINE_COUNT)
        moved_uv += random.normal(0, lines_uv, (len(sites), _LINE_COUNT)) @ np.sin(np.outer(lines_hz, phases))
        result[row] = moved_uv - moved_uv.mean(axis=0)
    return result


def _kernel(these: Floats, those: Floats) -> Floats:
    return np.asarray(legval(np.clip(these @ those.T, -1, 1), _SPLINE))
