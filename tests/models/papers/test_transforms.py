import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_stockwell
from scipy import signal

from restwave_models.blocks.fourier import Fourier, Spectrogram
from restwave_models.blocks.graphs import correlation_graph, neighbour_graph, normalise
from restwave_models.blocks.stockwell import StockwellPower
from restwave_shared.sites import SITES_10_20
from tests.models.papers.cohort import recording_of_person
from tests.support.signals import samples_of


def run(module, values):
    return module(torch.tensor(values, dtype=torch.float32)[None])[0].numpy()


def fejer_means(power, time_bins):
    """By the kernel's closed form, around the middle of each bin."""
    length = power.shape[-1]
    offsets = (np.arange(length)[:, None] + 0.5) / length - (np.arange(time_bins) + 0.5) / time_bins
    kernel = (np.sinc(time_bins * offsets) / np.sinc(offsets)) ** 2
    return power @ (kernel / kernel.sum(axis=0))


@given(st.integers(2, 700))
def test_fourier_equals_numpy_at_any_length(length):
    rows = np.random.default_rng(length).normal(size=(3, length))
    real, imaginary = Fourier(length, length // 2 + 1)(torch.tensor(rows, dtype=torch.float32))
    np.testing.assert_allclose(real.numpy() + 1j * imaginary.numpy(), np.fft.rfft(rows) / length, atol=1e-5)


@pytest.mark.parametrize("time_bins", [1, 5, 8, 64])
def test_stockwell_power_equals_mne(time_bins):
    length = 2560
    samples_uv = samples_of(recording_of_person(1))[:3, :length]
    stockwell = StockwellPower(length, 256, np.geomspace(1, 64, 12), time_bins)
    # MNE's width gives Stockwell's own Gaussian at one over the duration.
    settings = {"n_fft": length, "width": 256 / length, "verbose": False}
    expected = [
        tfr_array_stockwell(samples_uv[None], 256, low, low + 256 / length, **settings)[0]
        for low in stockwell.frequencies_hz
    ]
    expected = fejer_means(np.concatenate(expected, axis=1), time_bins).transpose(0, 2, 1)
    np.testing.assert_allclose(run(stockwell, samples_uv), expected, rtol=1e-4)


def test_stockwell_power_equals_the_defining_integral():
    samples_uv = samples_of(recording_of_person(1))[0, :2560]
    stockwell = StockwellPower(2560, 256, np.array([1.0, 10.3, 64.0]), 8)
    times_s = np.arange(2560) / 256
    apart_s = (times_s[:, None] - times_s + 5) % 10 - 5
    power = []
    for frequency_hz in stockwell.frequencies_hz:
        gaussian = frequency_hz / np.sqrt(2 * np.pi) * np.exp(-((frequency_hz * apart_s) ** 2) / 2)
        power.append(
            np.abs(gaussian @ (samples_uv * np.exp(-2j * np.pi * frequency_hz * times_s)) / 256) ** 2
        )
    np.testing.assert_allclose(
        run(stockwell, samples_uv[None])[0], fejer_means(np.array(power), 8).T, rtol=1e-4
    )


def test_stockwell_places_a_burst_in_time_and_frequency():
    times_s = np.arange(2560) / 256
    burst = np.sin(2 * np.pi * 20 * times_s) * ((times_s > 6.25) & (times_s < 7.5))
    power = run(StockwellPower(2560, 256, np.array([5.0, 10.0, 20.0, 40.0]), 8), burst[None])[0]
    assert np.unravel_index(power.argmax(), power.shape) == (5, 2)


def test_spectrogram_equals_scipy():
    samples_uv, taper = samples_of(recording_of_person(1))[:3, :1280], np.kaiser(256, 5)
    frequencies_hz, _, expected = signal.spectrogram(samples_uv, 256, taper, noverlap=128, detrend=False)
    found = run(Spectrogram(1280, 256, frequencies_hz[1:40], taper, frames=9), samples_uv)
    np.testing.assert_allclose(found.transpose(0, 2, 1), expected[:, 1:40], rtol=1e-3, atol=1e-5)


@given(st.integers(64, 600), st.integers(2, 90))
def test_spectrogram_frames_cover_the_window(length, frames):
    spectrogram = Spectrogram(length, 64, np.array([8.0]), np.ones(64), frames)
    ends = np.zeros((2, length))
    ends[0, 0] = ends[1, -1] = 1
    power = run(spectrogram, ends)
    assert power.shape == (2, frames, 1)
    assert spectrogram.hop > 64 or (power.sum(axis=(1, 2)) > 0).all()


def test_correlation_graph_thresholds_pearson_and_keeps_a_flat_site_alone():
    samples_uv = samples_of(recording_of_person(0))[:, :2560].copy()
    expected = np.abs(np.corrcoef(samples_uv)) >= 0.7
    samples_uv[4], expected[4], expected[:, 4], expected[4, 4] = 0, False, False, True
    graph = correlation_graph(torch.tensor(samples_uv)[None], 0.7)[0]
    assert 19 < expected.sum() < 18 * 18
    np.testing.assert_array_equal(graph, expected)
    assert np.linalg.eigvalsh(normalise(graph))[-1] == pytest.approx(1)


def test_neighbour_graph_joins_near_sites_alike_on_both_sides():
    graph = neighbour_graph(SITES_10_20, 3, 1.0).numpy()
    mirrored = [site[:-1] + dict(zip("123478z", "214387z", strict=True))[site[-1]] for site in SITES_10_20]
    rows = [SITES_10_20.index(site) for site in mirrored]
    np.testing.assert_array_equal(graph, graph.T)
    np.testing.assert_array_equal(graph, graph[rows][:, rows])
    assert graph.sum(axis=1).min() >= 4
    assert {"O2", "P7"} < {SITES_10_20[row] for row in np.flatnonzero(graph[SITES_10_20.index("O1")])}
    np.testing.assert_array_equal(neighbour_graph(("Fp1", "O2"), 3, 1.0), np.eye(2))
