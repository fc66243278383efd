import numpy as np
import pytest
from scipy import signal

from restwave_edge.simulator import simulate
from restwave_shared.scoring.session import score_recording
from restwave_shared.sites import SITES_10_20
from tests.support.signals import eeg_uv, samples_of


def test_same_seed_gives_the_same_marked_recording():
    recording = simulate(7.5, seed=3, rate_hz=250)
    assert recording.simulated
    assert samples_of(recording).shape == (19, 1875)
    assert np.array_equal(samples_of(recording), samples_of(recording))
    assert not np.array_equal(samples_of(recording), eeg_uv(7.5, seed=4, rate_hz=250))


@pytest.mark.parametrize("rate_hz", [125, 256, 500])
def test_it_looks_like_resting_eeg(rate_hz):
    result, _ = score_recording(simulate(60, rate_hz=rate_hz), None)
    markers = result.markers
    spectrum = dict(zip(markers.spectrum_hz, markers.spectrum_uv2_per_hz, strict=True))
    assert result.windows.usable == 6
    assert spectrum[2] > spectrum[6] > 2 * spectrum[25] > 4 * spectrum[45]
    assert 9 < markers.alpha_peak_hz < 11
    assert 5 < markers.band_power_uv2["alpha"]["O1"] < 100
    assert markers.band_power_uv2["alpha"]["O1"] > 1.5 * markers.band_power_uv2["alpha"]["C3"]


def test_neighbours_resemble_each_other_and_blinks_are_frontal():
    samples_uv = signal.sosfilt(signal.butter(2, 1, "highpass", fs=256, output="sos"), eeg_uv(180))
    at = dict(zip(SITES_10_20, samples_uv, strict=True))
    assert np.corrcoef(at["O1"], at["P3"])[0, 1] > np.corrcoef(at["O1"], at["F8"])[0, 1] + 0.3
    assert at["Fp1"].max() > 7 * at["Fp1"].std()
    assert at["O1"].max() < 7 * at["O1"].std()


def test_sites_between_the_10_20_ones_are_no_mere_mixtures():
    samples_uv = eeg_uv(10, sites=(*SITES_10_20, "AF7", "TP9"))
    assert np.linalg.matrix_rank(samples_uv) == 21
