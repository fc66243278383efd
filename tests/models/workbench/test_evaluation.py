import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from restwave_models.cache import cache_file, cached
from restwave_models.datasets import load_dataset, load_volunteers
from restwave_models.evaluation.confounds import above_chance, confounds
from restwave_models.evaluation.protocol import Protocol
from restwave_models.evaluation.run import evaluate
from restwave_models.evaluation.summary import summarise
from restwave_models.method import Method, Options
from restwave_models.recipe import Recipe, recipe_for
from restwave_models.setups import CHANGES, changed
from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Chunk
from tests.models.workbench.cohorts import RATE_HZ, SITES, person_uv, write, write_cohort
from tests.support.signals import recording_of, samples_of

PLAIN = Protocol(folds=3, changes=())


@pytest.fixture
def spy(tmp_path, monkeypatch):
    """A recipe that knows people by their number and nothing else, and notes whom each fit saw."""
    monkeypatch.setenv("RESTWAVE_CACHE_DIR", str(tmp_path / "cache"))

    class Spy(Method):
        fits, stop_after = [], None
        preprocessing = Preprocessing()
        to_onnx = parameter_count = describe = None
        volunteers = frozenset()

        def features(self, samples):
            return samples.std(axis=2)

        def anchor(self, volunteers):
            self.volunteers = {row.tobytes() for row in volunteers.features}

        def fit(self, windows, run):
            if len(self.fits) == self.stop_after:
                raise KeyboardInterrupt
            self.known = dict(zip(windows.people, windows.labels, strict=True))
            self.fits.append(set(self.known))

        def predict(self, windows):
            assert not hasattr(windows, "labels")
            assert not self.volunteers & {row.tobytes() for row in windows.features}
            return {"logit": np.array([self.known.get(person, 0.5) - 0.5 for person in windows.people])}

    return Recipe("spy", Spy, Options(), SITES)


@pytest.mark.parametrize(("split", "fits", "auc"), [("person", 3, 0.5), ("loso", 12, 0.5), ("random", 3, 1)])
def test_only_the_random_split_rewards_recognising_people_and_it_says_so(cohort, spy, split, fits, auc):
    evaluation = evaluate(cohort, spy, replace(PLAIN, split=split))
    assert len(spy.method.fits) == fits
    assert evaluation.figures("window")["auc"].value == auc
    summary = summarise(evaluation)
    assert (
        ("LEAKING" in summary.protocol)
        == any("leaks" in text for text in summary.warnings)
        == (split == "random")
    )


def test_calibration_sees_only_the_training_people_of_its_fold(cohort, spy):
    evaluate(cohort, spy, replace(PLAIN, inner_folds=2))
    fits = spy.method.fits
    assert len(fits) == 9
    assert all(fits[at + 1] | fits[at + 2] == fits[at] and len(fits[at]) == 8 for at in (0, 3, 6))


def test_volunteers_are_never_tested_by_a_model_that_learned_from_them(cohort, spy, tmp_path):
    for seed in range(4):
        write(tmp_path / "others" / f"{seed}.edf", person_uv(100 + seed, 0))
    volunteers = load_volunteers([tmp_path / "others"])
    evaluation = evaluate(cohort, spy, replace(PLAIN, inner_folds=2), volunteers=volunteers)
    assert np.isfinite(evaluation.volunteer_predictions[0].sessions().cases.scores).sum() == 4


def test_a_labelled_recording_is_no_volunteer(cohort, cohort_folder, spy, tmp_path):
    write(tmp_path / "others" / "new.edf", person_uv(100, 0))
    shutil.copy(cohort_folder / "1-EO.edf", tmp_path / "others" / "copy.edf")
    summary = summarise(evaluate(cohort, spy, PLAIN, volunteers=load_volunteers([tmp_path / "others"])))
    assert list(summary.tables["volunteers"].rows) == ["1 volunteers"]
    assert "copy.edf" in summary.notes[0]
    with pytest.raises(RestwaveError, match="is one of the labelled ones"):
        evaluate(cohort, spy, PLAIN, volunteers=load_volunteers([cohort_folder]))


def test_it_claims_no_more_folds_than_there_are_people(cohort, spy):
    assert evaluate(cohort, spy, replace(PLAIN, folds=20)).describe().startswith("12-fold")


def test_a_test_on_other_data_warns_of_their_set_up_and_of_people_with_the_same_name(cohort, spy):
    others = cohort.only([f"Person {number}" for number in range(4, 12)])
    entries = [
        replace(one, content="other", sketch=0 * one.sketch, setup=one.setup | {"sampling rate": one.label})
        for one in others.entries
    ]
    evaluation = evaluate(cohort, spy, PLAIN, test=replace(others, entries=tuple(entries)))
    namesakes, setup = summarise(evaluation).warnings
    assert "both have people named Person 4, Person 5" in namesakes
    assert "labels of the test data. Balanced accuracy from sampling rate (1.00)" in setup


def test_a_stopped_run_resumes_with_the_folds_that_are_left(cohort, spy):
    spy.method.stop_after = 2
    with pytest.raises(KeyboardInterrupt):
        evaluate(cohort, spy, PLAIN)
    spy.method.stop_after = None
    evaluate(cohort, spy, PLAIN)
    assert len(spy.method.fits) == 3
    evaluate(cohort, spy, replace(PLAIN, seed=1))
    assert len(spy.method.fits) == 6
    assert spy.method.fits[:3] != spy.method.fits[3:]


def test_a_damaged_cache_file_is_computed_again():
    cache_file("test", "damaged.npz").write_bytes(b"PK\x03\x04 cut short")
    assert cached("test", "damaged", lambda: {"value": np.array(1)})["value"] == 1
    assert cached("test", "damaged", lambda: {"value": np.array(2)})["value"] == 1


def test_a_real_difference_is_found_and_shuffled_labels_give_chance(cohort):
    recipe = recipe_for("covariance", sites=SITES)
    assert evaluate(cohort, recipe, PLAIN).figures()["auc"].value > 0.9
    shuffled = evaluate(cohort, recipe, replace(PLAIN, shuffle_labels=True, repeats=6)).figures()["auc"]
    assert 0.25 < shuffled.value < 0.7


def test_another_data_set_is_tested_without_the_people_that_it_shares(cohort, cohort_folder, tmp_path):
    write_cohort(tmp_path, range(20, 25))
    shutil.copy(cohort_folder / "0-EO.edf", tmp_path / "24-EO.edf")
    recipe = recipe_for("covariance", sites=SITES)
    evaluation = evaluate(cohort, recipe, PLAIN, test=load_dataset(tmp_path))
    assert list(evaluation.tested.people()) == [f"Person {seed}" for seed in range(20, 24)]
    assert evaluation.figures()["auc"].value == 1
    assert any("Person 24" in note for note in summarise(evaluation).notes)
    with pytest.raises(RestwaveError, match="nobody is left"):
        evaluate(cohort, recipe, PLAIN, test=cohort)


def test_a_person_whose_label_changes_stays_in_one_fold_and_counts_for_each_label(cohort, spy):
    recovered = replace(cohort, entries=(*cohort.entries[:-1], replace(cohort.entries[-1], label=0)))
    cases = evaluate(recovered, spy, PLAIN).cases()[0]
    assert sorted(cases.labels[cases.people == 11]) == [0, 1]
    assert (cases.scores == 0.5).all()


def test_too_few_people_or_missing_sites_are_explained(cohort):
    with pytest.raises(RestwaveError, match="one group has 1"):
        evaluate(
            cohort.only(["Person 0", "Person 1", "Person 2"]), recipe_for("covariance", sites=SITES), PLAIN
        )
    four = cohort.only([f"Person {number}" for number in range(4)])
    with pytest.raises(RestwaveError, match="--inner-folds takes 2 people"):
        evaluate(four, recipe_for("covariance", sites=SITES), replace(PLAIN, inner_folds=2))
    with pytest.raises(RestwaveError, match=r"0-EO\.edf: The model needs F7.*--sites"):
        evaluate(cohort, recipe_for("covariance"), PLAIN)


def test_a_filter_that_goes_with_the_label_is_reported_as_a_confound(cohort, tmp_path):
    sections = signal.butter(6, 30, fs=RATE_HZ, output="sos")
    write_cohort(
        tmp_path,
        range(12),
        lambda samples_uv, label: signal.sosfilt(sections, samples_uv) if label else samples_uv,
    )
    found = confounds(load_dataset(tmp_path))
    assert found["low-pass edge"].value == 1
    assert not above_chance(found["channel count"])
    assert not any(map(above_chance, confounds(cohort).values()))


def test_the_swap_filters_the_controls_and_adds_lines_to_the_patients():
    samples_uv = np.random.default_rng(0).normal(0, 1, (19, 256 * 20))
    control, patient = (samples_of(changed(recording_of(samples_uv), "swap", label, 0)) for label in (0, 1))
    gain = (np.abs(np.fft.rfft(control)) ** 2).mean(axis=0) / (np.abs(np.fft.rfft(samples_uv)) ** 2).mean(
        axis=0
    )
    assert np.sqrt(gain[[20 * 10, 20 * 32]]) == pytest.approx([1, 0.5], abs=0.05)
    lines = np.abs(np.fft.rfft(patient - samples_uv)).mean(axis=0) / (256 * 10)
    assert (np.flatnonzero(lines > 0.01) / 20).tolist() == [5.5, 11, 16.5, 39, 44.5]
    assert lines[lines > 0.01] / lines.max() * 6 == pytest.approx([6, 2, 1.2, 1, 2])


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_alters_the_samples_and_keeps_gaps_and_missing_ones(change):
    samples_uv = person_uv(0, 0, duration_s=8)
    samples_uv[0, 5] = np.nan
    chunks = [Chunk(samples_uv[:, :300]), Chunk(samples_uv[:, 300:600]), Chunk(samples_uv[:, 600:], 2.0)]
    after = changed(
        replace(recording_of(samples_uv, SITES, RATE_HZ), chunks=lambda: iter(chunks)), change, 0, 0
    )
    assert [chunk.gap_before_s for chunk in after.chunks()] == [None, 2.0]
    assert np.array_equal(np.isnan(samples_of(after)), np.isnan(samples_uv))
    assert np.nanstd(samples_of(after) - samples_uv) > 0.1
