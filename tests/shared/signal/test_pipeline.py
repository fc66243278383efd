import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Chunk, Recording, Source
from restwave_shared.signal.pipeline import windows_of
from restwave_shared.sites import SITES_10_20
from tests.support.signals import eeg_uv, recording_of, sine_uv

RATES_HZ = [100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2048, 199.8]
CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
AS_RECORDED = Preprocessing(reference="recorded")


def windows(samples_uv, preprocessing=AS_RECORDED, sites=SITES_10_20, rate_hz=256, **source):
    return list(windows_of(recording_of(samples_uv, sites, rate_hz, **source), sites, preprocessing))


def gain(hz, rate_hz, preprocessing=AS_RECORDED, **source):
    last = windows(sine_uv(hz, 50, 21, rate_hz)[None], preprocessing, ["Cz"], rate_hz, **source)[-1]
    return last.conditioned.filtered_uv.std() / (50 / np.sqrt(2))


@given(
    rate_hz=st.sampled_from(RATES_HZ[:9]),
    cuts=st.lists(st.floats(0, 1), max_size=30),
    hole=st.floats(0, 0.99),
    artefacts=st.sampled_from([None, "ica", "asr"]),
)
def test_chunk_sizes_do_not_change_a_single_bit(rate_hz, cuts, hole, artefacts):
    samples_uv = eeg_uv(9, sites=CYTON, rate_hz=rate_hz) + 4200
    samples_uv[0, int(hole * samples_uv.shape[1])] = np.nan
    preprocessing = Preprocessing(window_s=2, artefacts=artefacts)
    pieces = np.split(samples_uv, sorted(int(cut * samples_uv.shape[1]) for cut in cuts), axis=1)
    cut_up = Recording(Source(CYTON, rate_hz), samples_uv.shape[1], lambda: map(Chunk, pieces))
    whole = windows(samples_uv, preprocessing, CYTON, rate_hz)
    assert len(whole) == 4
    for expected, got in zip(whole, windows_of(cut_up, CYTON, preprocessing), strict=True):
        assert got.faults == expected.faults
        assert np.array_equal(got.samples, expected.samples)


def test_later_samples_do_not_change_earlier_windows():
    samples_uv = eeg_uv(20)
    changed_uv = samples_uv.copy()
    changed_uv[:, 2560:] = 0
    assert np.array_equal(windows(samples_uv)[0].samples, windows(changed_uv)[0].samples)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_thirty_seconds_fill_three_windows_and_alpha_passes_at_any_rate(rate_hz):
    found = windows(sine_uv(10, 20, 30, rate_hz)[None], sites=["Cz"], rate_hz=rate_hz)
    assert [window.conditioned.start_s for window in found] == pytest.approx([0, 10, 20], abs=0.01)
    assert np.abs(np.fft.rfft(found[2].samples[0]))[100] / 640 == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize("rate_hz", [250, 256, 300, 500, 1000])
def test_what_lies_above_the_new_nyquist_does_not_fold_into_alpha(rate_hz):
    assert gain(118, rate_hz) < 1e-3


def test_band_pass_is_scipys_butterworth():
    samples_uv = eeg_uv(20, rate_hz=128)
    preprocessing = Preprocessing(band_hz=(4, 30), filter_order=3, notch=False, reference="recorded")
    sections = signal.butter(3, (4, 30), "bandpass", fs=128, output="sos")
    got = np.hstack([window.samples for window in windows(samples_uv, preprocessing, rate_hz=128)])
    np.testing.assert_allclose(
        got, signal.sosfilt(sections, samples_uv - samples_uv[:, :13].mean(axis=1, keepdims=True)), atol=1e-9
    )


def test_notch_takes_both_mains_frequencies_unless_one_is_named():
    wide = Preprocessing(rate_hz=256, band_hz=(1, 100))
    assert max(gain(50, 256, wide), gain(60, 256, wide)) < 0.01
    assert gain(50, 256, wide, mains_hz=50) < 0.01
    assert gain(60, 256, wide, mains_hz=50) > 0.95


def test_electrode_offset_leaves_no_trace():
    samples_uv = eeg_uv(10, rate_hz=250)
    plain, shifted = (windows(samples_uv + offset, rate_hz=250)[0] for offset in (0, 61_000))
    np.testing.assert_allclose(shifted.samples, plain.samples, atol=1e-6)


def test_average_reference_removes_what_all_sites_share():
    samples_uv = eeg_uv(10)
    plain, shared = (windows(samples_uv + extra, Preprocessing())[0] for extra in (0, sine_uv(7, 30, 10)))
    np.testing.assert_allclose(shared.samples, plain.samples, atol=1e-9)


def test_zscore_is_per_site_and_window():
    samples = windows(eeg_uv(10), Preprocessing(zscore=True))[0].samples
    np.testing.assert_allclose(samples.mean(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose(samples.std(axis=1), 1)


def test_sites_come_in_the_models_order():
    recording = recording_of(eeg_uv(10))
    (whole,), (picked,) = (
        windows_of(recording, sites, AS_RECORDED) for sites in (SITES_10_20, ["O2", "Fp1"])
    )
    assert np.array_equal(picked.samples, whole.samples[[18, 0]])


def test_no_window_spans_a_gap():
    before_uv, after_uv = eeg_uv(15), eeg_uv(15, seed=1) + 5000
    chunks = [Chunk(before_uv), Chunk(after_uv, gap_before_s=3)]
    found = list(
        windows_of(Recording(Source(SITES_10_20, 256), 7680, lambda: iter(chunks)), SITES_10_20, AS_RECORDED)
    )
    assert [(window.index, window.conditioned.start_s) for window in found] == [(0, 0), (1, 18)]
    assert np.array_equal(found[1].samples, windows(after_uv)[0].samples)


def test_missing_sites_and_a_slow_rate_are_named():
    with pytest.raises(RestwaveError, match="needs Cz, but there are only Fp1"):
        list(windows_of(recording_of(np.zeros((1, 9)), ["Fp1"]), ["Cz"], AS_RECORDED))
    with pytest.raises(RestwaveError, match="50 samples a second is too slow"):
        windows(np.zeros((1, 9)), sites=["Cz"], rate_hz=50)
