import numpy as np
import pytest
from scipy import signal

from restwave_edge.simulator.blinks import blinks_uv
from restwave_shared.files import read_recording
from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Chunk, Source
from restwave_shared.signal.pipeline import Pipeline, windows_of
from restwave_shared.sites import SITES_10_20
from tests.support.signals import eeg_uv, recording_of, samples_of

METHODS = pytest.mark.parametrize("method", ["ica", "asr"])


def windows(samples_uv, source, method):
    recording = recording_of(samples_uv, source.sites, source.rate_hz)
    return list(windows_of(recording, source.sites, Preprocessing(artefacts=method, reference="recorded")))


def joined(found):
    return np.hstack([window.samples for window in found])


def alpha_power(samples_uv):
    frequencies_hz, density = signal.welch(samples_uv, 128)
    return density[:, (frequencies_hz >= 8) & (frequencies_hz < 13)].sum()


def with_jaw_clenches(samples_uv, source):
    rate = int(source.rate_hz)
    bursts = np.random.default_rng(0).normal(0, 300, samples_uv.shape[1])
    bursts *= np.arange(len(bursts)) // rate % 5 == 2
    bursts = signal.sosfilt(signal.butter(2, (20, 100), "bandpass", fs=rate, output="sos"), bursts)
    return samples_uv + np.outer(
        [{"T7": 1, "F7": 0.8, "P7": 0.6}.get(site, 0) for site in source.sites], bursts
    )


def with_blinks(samples_uv, source):
    return samples_uv + 3 * blinks_uv(source, samples_uv.shape[1], 20, np.random.default_rng(0))


@METHODS
@pytest.mark.parametrize("spoil", [with_blinks, with_jaw_clenches])
def test_artefact_goes_and_alpha_stays_in_real_eeg(eeg_data, method, spoil):
    recording = read_recording(eeg_data / "eegmat" / "Subject03_1.edf")
    clean_uv, source = samples_of(recording), recording.source
    truth = joined(windows(clean_uv, source, None))
    untreated = windows(spoil(clean_uv, source), source, None)
    treated = joined(windows(spoil(clean_uv, source), source, method))
    artefact = np.hstack([window.conditioned.filtered_uv for window in untreated]) - truth
    assert sum(window.samples is None for window in untreated) >= 5
    assert ((treated - truth) ** 2).sum() < 0.1 * (artefact**2).sum()
    assert alpha_power(treated) == pytest.approx(alpha_power(truth), rel=0.2)


@METHODS
def test_windows_wait_for_the_calibration_and_then_come_at_once(method):
    pipeline = Pipeline(Source(SITES_10_20, 256), SITES_10_20, Preprocessing(artefacts=method))
    counts = [len(pipeline.push(Chunk(piece))) for piece in np.split(eeg_uv(80), 8, axis=1)]
    assert counts == [0, 0, 0, 0, 0, 6, 1, 1]
    assert pipeline.flush() == []


@METHODS
def test_session_shorter_than_the_calibration_keeps_every_window_in_order(method):
    samples_uv = eeg_uv(40)
    samples_uv[:2, 2560:5120] = np.nan
    samples_uv[8] = 0
    found = windows(samples_uv, Source(SITES_10_20, 256), method)
    assert [(window.index, window.interpolated) for window in found] == [
        (0, "C3"),
        (1, None),
        (2, "C3"),
        (3, "C3"),
    ]
