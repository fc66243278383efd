import json

import numpy as np
import pytest

from restwave_models import selection
from restwave_models.datasets import load_dataset
from restwave_models.method import Run
from restwave_models.recipe import recipe_for
from restwave_models.selection import eliminate, redundant, site_statistics
from restwave_shared.errors import RestwaveError
from restwave_shared.sites import SITES_10_20
from tests.models.papers.cohort import models_command

# The correlated pairs in table 2 of Rafiei et al. 2022.
PAIRS = "Fp1-Fp2 C3-Pz P3-P7 P3-Cz O1-P4 O1-O2 O1-P7 Fz-F4 Fz-Cz C4-Cz P4-P8 P4-Pz"


def test_the_published_correlations_drop_the_published_sites():
    correlations = np.eye(19)
    for pair in PAIRS.split():
        first, second = map(SITES_10_20.index, pair.split("-"))
        correlations[first, second] = correlations[second, first] = 0.8
    differences = np.array([0.1 if site in ("Fp2", "C3", "P7", "F4") else 0.2 for site in SITES_10_20])
    dropped = [one.site for one in redundant(SITES_10_20, differences, correlations, 0.75)]
    assert (set(dropped[:3]), sorted(dropped[3:])) == ({"O1", "P4", "Cz"}, ["C3", "F4", "Fp2", "P7"])


def test_statistics_follow_their_formulas():
    window = np.array([[4.0, -4, 4, -4], [0, 2, 0, 2], [1, 1, -1, -1]])
    differences, correlations = site_statistics(np.array([window, 3 * window]))
    np.testing.assert_allclose(differences, [1, 0.25, 0.25])
    np.testing.assert_allclose(correlations[0], [1, -1, 0], atol=1e-12)


def test_elimination_keeps_the_sites_that_the_loss_needs():
    worth = {"Fz": 3, "Cz": 1, "Pz": 4, "Oz": 2}
    dropped = eliminate(list(worth), 2, lambda sites: -sum(worth[site] for site in sites))
    assert [one.site for one in dropped] == ["Cz", "Oz"]


def test_the_people_who_test_the_choice_have_no_part_in_it(cohort, monkeypatch):
    fits, counted, held_out = [], [], selection.held_out

    def watched_fit(recipe, training, tests, run):
        fits.append((set(training.people), set(tests["test"].people), len(training)))
        return held_out(recipe, training, tests, run)

    def watched_statistics(samples):
        counted.append(len(samples))
        return site_statistics(samples)

    monkeypatch.setattr(selection, "held_out", watched_fit)
    monkeypatch.setattr(selection, "site_statistics", watched_statistics)
    recipe = recipe_for("covariance", sites=("Fp1", "T7", "T8", "O2"))
    selection.select_channels(load_dataset(cohort), recipe, 3, 1.0, Run())

    *candidates, (known, unseen, known_windows), _ = fits
    assert (len(candidates), len(known), len(unseen), counted) == (4, 8, 2, [known_windows])
    assert all(training | judges == known and not training & judges for training, judges, _ in candidates)
    assert not known & unseen


def test_the_command_runs_all_three_steps(cohort):
    arguments = ["select-channels", cohort, "--sites", "Fp1,Fp2,T7,O2", "--keep", 2, "--correlation", 0.6]
    arguments += [f"--option={option}" for option in ("members=1", "epochs=1", "artefacts=none")]
    found = json.loads(models_command(*arguments, "--json"))
    assert [one["step"] for one in found["dropped"]] == ["correlation", "elimination"]
    assert found["dropped"][0]["site"] in ("Fp1", "Fp2")
    assert len(found["mean_absolute_difference"]) == 4
    assert models_command(*arguments).splitlines()[-1] == f"--sites {','.join(found['sites'])}"


@pytest.mark.parametrize(
    ("people", "keep", "cause"), [(10, 19, "below the 19 sites"), (6, 10, "at least 5 people")]
)
def test_an_impossible_selection_is_refused(cohort, people, keep, cause):
    dataset = load_dataset(cohort)
    dataset = dataset.only(list(dataset.people())[:people])
    with pytest.raises(RestwaveError, match=cause):
        selection.select_channels(dataset, recipe_for("covariance"), keep, 0.75, Run())
