import numpy as np
import pytest
from scipy import signal

from restwave_shared.scoring.session import score_recording
from restwave_shared.sites import SITES_10_20
from tests.support.signals import eeg_uv, recording_of, sine_uv

SITES = ("F3", "F4", "O1")


def markers_of(samples_uv, sites=SITES):
    return score_recording(recording_of(samples_uv, sites), None)[0].markers


def background_uv():
    return signal.lfilter([1], [1, -0.95], np.random.default_rng(0).normal(0, 1, (3, 15360)))


def test_known_rhythms_give_known_markers():
    markers = markers_of(background_uv() + np.outer([10, 20, 30], sine_uv(9.7, 1, 60)))
    assert markers.band_power_uv2["alpha"] == pytest.approx({"F3": 50, "F4": 200, "O1": 450}, rel=0.03)
    assert markers.alpha_asymmetry == pytest.approx(np.log(4), abs=0.03)
    assert markers.alpha_peak_hz == pytest.approx(9.7, abs=0.05)


def test_no_alpha_peak_is_made_up_where_there_is_none():
    assert markers_of(background_uv()).alpha_peak_hz is None


def test_band_powers_are_welchs_on_the_average_reference():
    samples_uv = eeg_uv(10)
    frequencies_hz, density = signal.welch(
        samples_uv - samples_uv.mean(axis=0), 256, nperseg=512, detrend="linear"
    )
    expected = density[:, (frequencies_hz >= 4) & (frequencies_hz < 8)].sum(axis=1) / 2
    markers = markers_of(samples_uv, SITES_10_20)
    assert markers.reference == "average"
    assert list(markers.band_power_uv2["theta"].values()) == pytest.approx(expected, rel=1e-3)


def test_bad_site_reaches_neither_the_markers_nor_the_reference():
    samples_uv = eeg_uv(30)
    without = markers_of(samples_uv[1:], SITES_10_20[1:])
    samples_uv[0] += sine_uv(10, 900, 30)
    assert markers_of(samples_uv, SITES_10_20) == without
