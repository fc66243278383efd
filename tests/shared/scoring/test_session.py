import numpy as np
import pytest
from scipy import signal
from scipy.special import expit, logit

from restwave_shared.manifest import Calibration, Preprocessing, Thresholds
from restwave_shared.recording import Chunk, Source
from restwave_shared.scoring.evidence import score_interval
from restwave_shared.scoring.session import SessionScorer, score_recording
from restwave_shared.sites import SITES_10_20
from tests.support.signals import eeg_uv, power_bundle, recording_of, sine_uv

MUSE = ("TP9", "AF7", "AF8", "TP10")


def result_of(samples_uv, bundle, sites=SITES_10_20):
    return score_recording(recording_of(samples_uv, sites), bundle)[0]


@pytest.mark.parametrize(
    ("bias", "status", "indication", "cause"),
    [
        (3, "scored", "elevated", None),
        (-3, "scored", "not_elevated", None),
        (0, "inconclusive", None, "near_threshold"),
    ],
)
def test_thirty_clean_seconds_give_a_verdict(tmp_path, bias, status, indication, cause):
    result = result_of(eeg_uv(30), power_bundle(tmp_path, bias=bias))
    assert (result.status, result.indication, result.cause) == (status, indication, cause)
    assert result.interval[0] < result.score < result.interval[1]
    assert (result.reason is None) == (status == "scored")


def test_thirty_seconds_suffice_for_windows_that_do_not_divide_them(tmp_path):
    bundle = power_bundle(tmp_path, bias=3, preprocessing=Preprocessing(window_s=4))
    assert result_of(eeg_uv(30), bundle).status == "scored"


@pytest.mark.parametrize("rate_hz", [128, 250, 199.9])
def test_a_reader_that_waits_for_the_samples_due_delays_no_window(rate_hz):
    samples_uv, source = eeg_uv(26, sites=MUSE), Source(MUSE, rate_hz)

    def pushes_that_give_a_window(length_of):
        scorer, count = SessionScorer(source, None), 100
        scorer.push(Chunk(samples_uv[:, :count]))
        scorer.push(Chunk(samples_uv[:, count : count + 1], gap_before_s=1.0))
        count += 1
        while count < 21 * rate_hz:
            start, count = count, count + length_of(scorer)
            assert 0 < count - start <= rate_hz + 1
            if scorer.push(Chunk(samples_uv[:, start:count])):
                yield count

    one_by_one = list(pushes_that_give_a_window(lambda _: 1))
    assert list(pushes_that_give_a_window(lambda scorer: scorer.samples_due)) == one_by_one
    assert len(one_by_one) == 2


def test_score_is_the_calibrated_mean_over_good_windows_only(tmp_path):
    samples_uv = eeg_uv(50)
    samples_uv[:2, 3000] = np.nan
    bundle = power_bundle(tmp_path, calibration=Calibration(slope=2, intercept=1))
    result, windows = score_recording(recording_of(samples_uv), bundle)
    assert (result.windows.total, result.windows.usable) == (5, 4)
    assert (windows[1].usable, windows[1].score) == (False, None)
    assert result.score == pytest.approx(expit(np.mean([logit(w.score) for w in windows if w.usable])))
    assert result.quality["Fp1"].model_dump() == {"good_fraction": 0.8, "faults": {"nan": 1}}


def test_explanation_adds_up_to_the_score(tmp_path):
    result = result_of(
        eeg_uv(30), power_bundle(tmp_path, bias=1, calibration=Calibration(slope=2, intercept=-0.5))
    )
    shares = result.explanation.contributions["all"]
    assert {site for site, share in shares.items() if share} == {"Fp1", "Fp2"}
    assert result.explanation.baseline == pytest.approx(1.5, abs=1e-4)
    assert expit(result.explanation.baseline + sum(shares.values())) == pytest.approx(result.score, abs=1e-5)


def test_novel_signal_is_inconclusive_however_sure_the_model_is(tmp_path):
    result = result_of(eeg_uv(30), power_bundle(tmp_path, bias=9, thresholds=Thresholds(novelty=0)))
    assert (result.status, result.cause, result.indication) == ("inconclusive", "unfamiliar_signal", None)
    assert result.score > 0.99


@pytest.mark.parametrize("duration_s", [0.1, 29.9])
def test_short_recording_is_unusable(tmp_path, duration_s):
    result = result_of(eeg_uv(duration_s), power_bundle(tmp_path))
    assert (result.status, result.cause, result.score) == ("unusable", "too_short", None)
    assert f"{duration_s} s" in result.reason


def test_poor_signal_says_where_and_what_to_do(tmp_path):
    samples_uv = eeg_uv(40)
    samples_uv[-2:] = 0
    result = result_of(samples_uv, power_bundle(tmp_path))
    assert (result.cause, result.score) == ("poor_signal", None)
    assert "no signal at O1, O2. Check" in result.reason


def test_montage_without_a_model_still_gets_quality_and_markers(tmp_path):
    samples_uv = eeg_uv(30, sites=MUSE)
    for bundle, reason in [
        (None, "No model fits"),
        (power_bundle(tmp_path, MUSE, withheld="At chance."), "At chance"),
    ]:
        result = result_of(samples_uv, bundle, MUSE)
        assert (result.status, result.cause, result.windows.usable) == ("unusable", "no_model", 3)
        assert reason in result.reason
        assert result.markers.asymmetry_sites == ("AF7", "AF8")


def test_window_that_is_bad_at_every_site_until_cleaned_is_scored_but_adds_no_markers(tmp_path):
    samples_uv = eeg_uv(40)
    samples_uv += np.outer(
        np.linspace(1, 2, 19), 400 * signal.windows.gaussian(10240, 15).take(range(-1000, 9240))
    )
    bundle = power_bundle(tmp_path, preprocessing=Preprocessing(artefacts="asr", reference="recorded"))
    result, windows = score_recording(recording_of(samples_uv), bundle)
    assert (len(windows[2].faults), windows[2].usable) == (19, True)
    assert result.markers.band_power_uv2["delta"]["Cz"] < 50


def test_gaps_are_noted_and_not_counted_as_signal(tmp_path):
    scorer = SessionScorer(Source(SITES_10_20, 256), power_bundle(tmp_path))
    for gap_s in (None, 2.0, 3.0, 1.0):
        scorer.push(Chunk(eeg_uv(9), gap_s))
    result = scorer.result(["A note"])
    assert result.duration_s == 36
    assert "without a gap" in result.reason
    assert result.notes == (
        "A note",
        "The signal broke off 3 times, for 6.0 s in all. No window spans a gap.",
    )


def not_eeg(kind):
    random = np.random.default_rng(0)
    floor = random.normal(0, 1, (19, 7680))
    beats = np.convolve(np.arange(7680) % 220 == 0, signal.windows.gaussian(41, 3), "same")
    return {
        "flat": 20 * floor,
        "pure tones": np.array([sine_uv(hz, 30, 30) for hz in random.uniform(5, 20, 19)]),
        "same signal": np.tile(eeg_uv(30)[-1], (19, 1)),
        "sharp spikes": np.outer(random.uniform(60, 180, 19), beats) + 3 * floor,
    }[kind]


@pytest.mark.parametrize("kind", ["flat", "pure tones", "same signal", "sharp spikes"])
def test_what_is_not_eeg_gets_no_score_from_any_model(tmp_path, kind):
    bundle = power_bundle(tmp_path, bias=9, preprocessing=Preprocessing(reference="recorded"))
    result = result_of(not_eeg(kind), bundle)
    assert (result.status, result.score, result.markers) == ("unusable", None, None)
    assert kind in result.reason


def test_broad_heartbeat_in_noise_is_told_by_its_rhythm(tmp_path):
    random = np.random.default_rng(0)
    beats = np.convolve(np.arange(7680) % 160 == 0, signal.windows.gaussian(101, 8), "same")
    samples_uv = np.outer(random.uniform(60, 140, 19), beats) + random.normal(0, 12, (19, 7680))
    assert "heart" in result_of(samples_uv, power_bundle(tmp_path, bias=9)).reason


def test_interval_covers_the_true_score_nine_times_in_ten():
    random = np.random.default_rng(0)
    intervals = [score_interval(random.normal(1, 2, (18, 1)), Calibration()) for _ in range(1000)]
    assert np.mean([low < expit(1) < high for low, high in intervals]) == pytest.approx(0.9, abs=0.03)


def test_interval_widens_when_ensemble_members_disagree():
    agreed = np.random.default_rng(0).normal(0, 0.5, (18, 1)) + np.zeros(3)
    narrow, wide = (
        np.ptp(score_interval(logits, Calibration())) for logits in (agreed, agreed + np.arange(-1, 2))
    )
    assert wide > 3 * narrow
