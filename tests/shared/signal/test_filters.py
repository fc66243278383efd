"""Our filters against SciPy's, however the samples are cut."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from restwave_shared.signal.design import anti_aliasing_taps, band_pass, notches
from restwave_shared.signal.filters import Resampler, SosFilter

SAMPLES = np.random.default_rng(0).normal(size=(2, 3000))
CUTS = st.lists(st.integers(0, 3000), max_size=10).map(sorted)


def in_pieces(process, cuts):
    return np.hstack([process(piece) for piece in np.split(SAMPLES, cuts, axis=1)])


@given(low_hz=st.floats(0.1, 8), high_hz=st.floats(9, 100), order=st.integers(1, 10), cuts=CUTS)
def test_band_pass_is_butterworths(low_hz, high_hz, order, cuts):
    ours = in_pieces(SosFilter(band_pass((low_hz, high_hz), order, 256), 2), cuts)
    sections = signal.butter(order, (low_hz, high_hz), "bandpass", fs=256, output="sos")
    np.testing.assert_allclose(ours, signal.sosfilt(sections, SAMPLES), atol=1e-7)


def test_notch_is_left_out_where_the_rate_cannot_hold_it():
    np.testing.assert_allclose(notches((50, 60), 110), [np.concatenate(signal.iirnotch(50, 20, fs=110))])
    assert np.array_equal(SosFilter(notches((50, 60), 100), 2)(SAMPLES), SAMPLES)


@given(ratio=st.sampled_from([(1, 2), (64, 125), (32, 25), (640, 999), (1, 16), (2, 1)]), cuts=CUTS)
def test_resampler_is_a_polyphase_filter(ratio, cuts):
    up, down = ratio
    ours = in_pieces(Resampler(128 * down / up, 128, 2), cuts)
    theirs = signal.upfirdn(anti_aliasing_taps(up, down), SAMPLES, up, down)[:, : -(-3000 * up // down)]
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
