"""The agent's work on a live stream, written with MNE-LSL, MNE and pyRiemann around the same weights."""

import mne
import numpy as np
import onnx
from mne_lsl.stream import StreamLSL
from pyriemann.geometry.base import logm
from pyriemann.geometry.covariance import cross_spectrum
from scipy.special import expit

from restwave_shared.scoring.markers import BANDS_HZ

COVARIANCE_HZ = ((7, 10), (10, 13), (13, 20), (20, 28))
LAG_HZ = ((7, 13), (13, 28))
SHAPE_HZ = [(low, low + 1.5) for low in np.arange(7, 28, 1.5)]
SHRINKAGE = 0.02


def readout_of(bundle):
    """The centre, weights and offsets of the linear model that gives `logit`."""
    graph = onnx.load_from_string(bundle.model).graph
    made_by = {node.output[0]: node.input for node in graph.node}
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
    product, offsets = made_by[made_by["logit"][0]]
    deviations, weights = made_by[product]
    return constants[made_by[deviations][1]], constants[weights], constants[offsets]


def features(samples_uv, rate_hz):
    spectra, hz = cross_spectrum(samples_uv, window=2 * rate_hz, overlap=0.5, fmin=7, fmax=28, fs=rate_hz)
    spectra, size = spectra.transpose(2, 0, 1), len(samples_uv)
    power = np.einsum("fcc->fc", spectra.real)
    scaled = spectra / power.sum(axis=1)[:, None, None]

    def pooled(values, bands_hz):
        return np.array([values[(hz >= low) & (hz < high)].mean(axis=0) for low, high in bands_hz])

    covariance = logm((1 - SHRINKAGE) * pooled(scaled.real, COVARIANCE_HZ) + SHRINKAGE / size * np.eye(size))
    wide = pooled(scaled, LAG_HZ)
    spread = np.sqrt(np.einsum("bcc->bc", wide.real))
    lag = -wide.imag / spread[:, :, None] / spread[:, None, :]
    level, log_hz = np.log(pooled(power, SHAPE_HZ)), np.log(np.mean(SHAPE_HZ, axis=1))
    shape = level - np.polyval(np.polyfit(log_hz, level.mean(axis=1), 2), log_hz)[:, None]
    upper, distinct = np.triu_indices(size), np.triu_indices(size, 1)
    parts = covariance[:, *upper], lag[:, *distinct], shape - shape.mean(axis=0)
    return np.concatenate([part.ravel() for part in parts])


class Peer:
    def __init__(self, stream_name, bundle):
        mne.set_log_level("ERROR")
        self._steps, self._calibration = bundle.manifest.preprocessing, bundle.manifest.calibration
        self._centre, self._weights, self._offsets = readout_of(bundle)
        self._stream = StreamLSL(self._steps.window_s + 1, name=stream_name).connect(acquisition_delay=None)
        for mains_hz in (50, 60):
            self._stream.notch_filter(mains_hz)
        self._stream.filter(*self._steps.band_hz)
        self._logits, self._densities = [], []

    def step(self):
        self._stream.acquire()
        rate_hz = self._stream.info["sfreq"]
        if self._stream.n_new_samples < self._steps.window_s * rate_hz:
            return
        samples_uv, _ = self._stream.get_data(self._steps.window_s)
        length = int(2 * rate_hz)
        samples_uv -= samples_uv.mean(axis=0)
        density, self._hz = mne.time_frequency.psd_array_welch(
            samples_uv, rate_hz, fmax=45, n_fft=length, n_overlap=length // 2, window="hann"
        )
        muscle_uv = np.sqrt(density[:, self._hz >= 30].sum(axis=1) / 2)
        if np.abs(samples_uv).max() < 200 and samples_uv.std(axis=1).min() > 0.3 and muscle_uv.max() < 15:
            slower_uv = mne.filter.resample(
                samples_uv, down=rate_hz / self._steps.rate_hz, method="polyphase"
            )
            deviations = features(slower_uv, self._steps.rate_hz) - self._centre
            self._logits.append(deviations @ self._weights + self._offsets)
            self._densities.append(density)

    def finish(self):
        """The score, the number of windows in it, and each site's alpha power."""
        self._stream.disconnect()
        low_hz, high_hz = BANDS_HZ["alpha"]
        alpha = (
            np.mean(self._densities, axis=0)[:, (self._hz >= low_hz) & (self._hz < high_hz)].sum(axis=1) / 2
        )
        score = expit(self._calibration.slope * np.mean(self._logits) + self._calibration.intercept)
        return score, len(self._logits), alpha
