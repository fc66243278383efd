import json
from dataclasses import replace

import pytest

from restwave_models.comparison.contenders import with_options
from restwave_models.comparison.measure import choose, compare
from restwave_models.comparison.table import markdown
from restwave_models.datasets import load_dataset
from restwave_models.evaluation.protocol import Protocol
from restwave_models.registry import ARCHITECTURES
from restwave_shared.errors import RestwaveError
from tests.models.papers.cohort import models_command

PROTOCOL = Protocol(folds=2)


@pytest.fixture(autouse=True)
def _short_timing(monkeypatch):
    monkeypatch.setattr("restwave_models.comparison.cost._ROUND_S", 0.001)


def briefly(name):
    (contender,) = choose([name])
    recipe = with_options(contender.recipe, epochs=1, artefacts=None, window_s=2)
    return replace(contender, recipe=replace(recipe, sites=("Fp1", "Fp2", "O1", "O2")))


def test_every_paper_has_a_row_with_its_claim():
    claimed = {contender.name for contender in choose() if contender.claim}
    assert claimed >= {architecture.name for architecture in ARCHITECTURES if architecture.paper}


def test_the_command_measures_a_method_a_peer_and_the_controls(cohort):
    names = ["node2vec-graph", "pyriemann", "channel-count", "covariance-shuffled"]
    output = models_command("compare", cohort, "--folds", 2, "--json", *(f"--only={name}" for name in names))
    method, peer, rule, shuffled = json.loads(output)["rows"]
    assert method["figures"].keys() == {"random", "window", "person", "auc", "swap"}
    assert method["cost"]["onnx_bytes"] > 0 < method["cost"]["window_ms"]
    assert peer["figures"]["person"]["value"] == peer["figures"]["random"]["value"] == 1
    assert peer["cost"]["onnx_bytes"] is None
    assert rule["figures"]["person"]["value"] == 0.5
    assert 0.3 < shuffled["figures"]["person"]["value"] < 0.7


def test_the_table_has_a_row_for_each_network_and_each_arithmetic(cohort):
    four = load_dataset(cohort).only([f"person {number}" for number in range(4)])
    comparison = compare(four, [briefly("gcgru"), briefly("eegnet")], PROTOCOL)
    table = markdown(comparison)
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if line.startswith("|")]
    cells = {name: rest for name, *rest in rows}
    assert "–" not in cells["gcgru"] + cells["eegnet"][1:]
    assert len(cells["gcgru"]) == len(cells["Method"])
    for kind in ("float", "integer", "residue"):
        assert cells[kind][-1] == f"{comparison.arithmetic[kind].window_ms:.1f}"
        assert comparison.arithmetic[kind].window_ms > 0


def test_a_peer_that_is_not_installed_is_left_out_with_a_note(cohort):
    absent = replace(choose(["eegnet"])[0], package="not_installed")
    comparison = compare(load_dataset(cohort), [absent], PROTOCOL)
    assert not comparison.rows
    assert "`bench` extra" in markdown(comparison)


def test_an_unknown_row_is_refused_with_the_known_ones():
    with pytest.raises(RestwaveError, match=r"no row magic.*slitranet"):
        choose(["magic"])
