import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restwave_shared.errors import RestwaveError
from restwave_shared.files.timing import read_clock


def jitter_s(count, size, spread_s):
    return np.repeat(np.random.default_rng(0).uniform(0, spread_s, count // size + 1), size)[:count]


def arrival_s(true_s, size, spread_s):
    """Every sample of a packet is stamped when the packet comes."""
    last = np.minimum((np.arange(len(true_s)) // size + 1) * size - 1, len(true_s) - 1)
    return true_s[last] + jitter_s(len(true_s), size, spread_s)


CLOCKS = {
    "exact": lambda s: s,
    "rounded to milliseconds": lambda s: s.round(3),
    "drifting": lambda s: s * 1.0005,
    "packets dated back, stepping backwards": lambda s: (s + jitter_s(len(s), 12, 0.03)).round(3),
    "packets stamped on arrival": lambda s: arrival_s(s, 12, 0.03).round(3),
    "stamped one by one on arrival": lambda s: arrival_s(s, 100, 0.02) + np.arange(len(s)) % 100 * 1e-5,
    "bursts of a second": lambda s: arrival_s(s, 300, 0.05),
    "whole seconds": np.floor,
}
every_clock = pytest.mark.parametrize("stamp", CLOCKS.values(), ids=CLOCKS)


@every_clock
@pytest.mark.parametrize("rate_hz", [250, 256, 500])
def test_a_restless_clock_gives_the_true_rate_and_no_gap(stamp, rate_hz):
    clock = read_clock(1.7e9 + stamp(np.arange(60 * rate_hz) / rate_hz), None, None, None)
    assert (clock.rate_hz, clock.gaps, clock.notes) == (rate_hz, {}, ())


@every_clock
@given(packet=st.integers(5, 50), gap_s=st.sampled_from([1.0, 3.0, 600.0]))
def test_a_loss_is_found_where_it_is_whatever_the_clock(stamp, packet, gap_s):
    true_s = np.arange(60 * 300) / 300
    true_s[packet * 300 :] += gap_s
    clock = read_clock(stamp(true_s + 1e-6), 1.0, None, None)
    assert (clock.rate_hz, clock.gaps) == (300, {packet * 300: pytest.approx(gap_s, abs=0.06, rel=0.001)})


def test_an_exact_clock_shows_each_lost_sample():
    clock = read_clock(np.delete(np.arange(5000), [400, 410, 411]) / 256, None, None, None)
    assert clock.gaps == pytest.approx({400: 1 / 256, 409: 2 / 256}, abs=1e-6)


def test_frequent_losses_do_not_pass_for_a_slower_rate():
    true_s = np.arange(60 * 256) / 256 + np.arange(60 * 256) // 768 * 0.5
    for stamp in (CLOCKS["exact"], CLOCKS["packets stamped on arrival"]):
        clock = read_clock(stamp(true_s), 1.0, None, None)
        assert (clock.rate_hz, list(clock.gaps)) == (256, list(range(768, 60 * 256, 768)))


def test_missing_and_stray_times_break_nothing():
    times_s = 5000 + np.arange(3000) / 256
    times_s[[0, 1, 700, -1]], times_s[1500] = np.nan, 0
    assert read_clock(times_s, None, None, None).gaps == {}


@pytest.mark.parametrize("per_s", [1e3, 1e6, 1e9, 1 / 86_400])
def test_the_unit_of_times_is_worked_out_and_said(per_s):
    clock = read_clock(np.arange(3000) / 250 * per_s, None, None, None)
    assert clock.rate_hz == 250
    assert "were read as" in clock.notes[0]


def test_an_unusual_rate_is_kept():
    assert read_clock(np.arange(3000) / 173.61, None, None, None).rate_hz == 173.61


def test_half_the_declared_rate_is_refused_unless_the_user_decides():
    times_s = np.arange(3000) / 125
    with pytest.raises(RestwaveError, match="declares 250 samples a second, but its times show 125"):
        read_clock(times_s, 1.0, 250, None)
    assert read_clock(times_s, 1.0, 250, 125).rate_hz == 125


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.arange(900.0), "rise by 1 from row to row"),
        (np.arange(900) / 10, "no EEG rate"),
        (np.zeros(900), "do not advance"),
        (np.arange(900)[::-1] / 256, "not in the order"),
        (np.random.default_rng(0).permutation(900) / 256, "not in the order"),
    ],
)
def test_times_that_give_no_rate_say_why(times, cause):
    with pytest.raises(RestwaveError, match=cause):
        read_clock(times, None, None, None)


def test_endless_gaps_are_refused():
    with pytest.raises(RestwaveError, match="breaks off over 20,000 times"):
        read_clock(np.arange(1_300_000) / 256 + np.arange(1_300_000) // 60 * 0.1, 1.0, None, None)


def test_a_counter_shows_gaps_once_the_rate_is_given():
    clock = read_clock(np.r_[0:500, 756:1000].astype(float), None, None, 256)
    assert (clock.rate_hz, clock.gaps, clock.notes) == (256, {500: 1.0}, ())
