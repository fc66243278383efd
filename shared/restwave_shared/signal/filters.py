"""Causal filters that carry their state from one block of samples to the next."""

from fractions import Fraction

import numpy as np
from scipy import signal

from restwave_shared.recording import Samples

_NOTCH_QUALITY = 20.0
# Taps per sample of the slower rate, and the Kaiser shape that goes with them: aliases are 80 dB down.
_RESAMPLER_TAPS = 40
_RESAMPLER_BETA = 8.0


class SosFilter:
    def __init__(self, sections: Samples, channel_count: int) -> None:
        self._sections = sections
        self._state = np.zeros((len(sections), channel_count, 2))

    def __call__(self, samples: Samples) -> Samples:
        if len(self._sections):
            samples, self._state = signal.sosfilt(self._sections, samples, zi=self._state)
        return samples


def band_pass(band_hz: tuple[float, float], order: int, rate_hz: float) -> Samples:
    return np.asarray(signal.butter(order, band_hz, btype="bandpass", fs=rate_hz, output="sos"))


def notches(frequencies_hz: tuple[float, ...], rate_hz: float) -> Samples:
    below_nyquist = [hz for hz in frequencies_hz if hz < rate_hz / 2]
    sections = [np.concatenate(signal.iirnotch(hz, _NOTCH_QUALITY, fs=rate_hz)) for hz in below_nyquist]
    return np.array(sections).reshape(-1, 6)


class Resampler:
    """Polyphase resampling with an anti-aliasing filter, which delays the signal by about 0.16 s."""

    def __init__(self, from_hz: float, to_hz: float, channel_count: int) -> None:
        ratio = Fraction(to_hz / from_hz).limit_denominator(2000)
        self._up, self._down = ratio.numerator, ratio.denominator
        self._taps = None if ratio == 1 else _anti_aliasing_taps(self._up, self._down)
        self._history = np.zeros((channel_count, 0))
        self._history_start = 0
        self._given = 0

    def inputs_for(self, outputs: int) -> int:
        """How many samples span the same time as the first `outputs` resampled ones."""
        return -(-outputs * self._down // self._up)

    def __call__(self, samples: Samples) -> Samples:
        if self._taps is None:
            return samples
        known = np.concatenate([self._history, samples], axis=1)
        taken = self._history_start + known.shape[1]
        due = -(-taken * self._up // self._down)
        first = self._history_start * self._up // self._down
        resampled = signal.upfirdn(self._taps, known, self._up, self._down)
        fresh: Samples = resampled[:, self._given - first : due - first]
        # The history has to start on a multiple of `down` for the output grid to stay where it is.
        keep_from = max(0, taken - len(self._taps) // self._up - 1) // self._down * self._down
        self._history = known[:, keep_from - self._history_start :].copy()
        self._history_start, self._given = keep_from, due
        return fresh


def _anti_aliasing_taps(up: int, down: int) -> Samples:
    slower = max(up, down)
    taps: Samples = signal.firwin(
        _RESAMPLER_TAPS * slower + 1, 0.88 / slower, window=("kaiser", _RESAMPLER_BETA)
    )
    # With each phase at a gain of exactly one, an electrode's offset cannot turn into a tone.
    for phase in range(up):
        taps[phase::up] /= taps[phase::up].sum()
    return taps
