"""Fits the simulated headset's group statistics to the HUSM recordings.

python -m restwave_models.simulator_fit HUSM_FOLDER edge/restwave_edge/simulator/cospectra.npz
"""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

from restwave_models.datasets import load_dataset
from restwave_models.datasets.dataset import EYES_CLOSED
from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Recording, Samples
from restwave_shared.signal.pipeline import windows_of
from restwave_shared.sites import SITES_10_20

# Within what both of the hospital's set-ups pass, and clear of its interference at 5.5 and 16.5 Hz.
_FREQUENCIES_HZ = np.array([2.0, 3, 4, 7, 8, 9, 10, 12, 14, 19, 23, 27])
_PREPROCESSING = Preprocessing(band_hz=(0.5, 45), reference="recorded")


def _log_cospectra(recording: Recording) -> Samples:
    windows = windows_of(recording, SITES_10_20, _PREPROCESSING)
    clean_uv = np.array([window.samples for window in windows if not window.faults])
    rate_hz = _PREPROCESSING.rate_hz
    frequencies_hz, _, transforms = signal.spectrogram(
        clean_uv, rate_hz, "hann", nperseg=2 * rate_hz, noverlap=rate_hz, mode="complex"
    )
    near = [transforms[:, :, np.abs(frequencies_hz - hz) <= 0.5] for hz in _FREQUENCIES_HZ]
    # Twice, for the negative frequencies.
    cospectra = [2 * np.einsum("wcft,wdft->cd", one, one.conj()).real / one[:, 0].size for one in near]
    levels, axes = np.linalg.eigh(cospectra)
    return np.asarray(axes * np.log(levels)[:, None] @ axes.transpose(0, 2, 1))


def fit(husm: Path, output: Path) -> None:
    resting = [entry for entry in load_dataset(husm).entries if entry.condition == EYES_CLOSED]
    controls, patients = (
        np.mean([_log_cospectra(entry.read()) for entry in resting if entry.label == label], axis=0)
        for label in (0, 1)
    )
    np.savez_compressed(
        output,
        frequencies_hz=_FREQUENCIES_HZ,
        controls=controls.astype(np.float16),
        patients=patients.astype(np.float16),
    )


if __name__ == "__main__":
    fit(Path(sys.argv[1]), Path(sys.argv[2]))
