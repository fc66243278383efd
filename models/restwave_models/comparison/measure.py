"""Running the comparison."""

import importlib.util
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import expit

from restwave_models.comparison.contenders import Contender, contenders, with_options
from restwave_models.comparison.cost import Cost, measure_cost
from restwave_models.datasets import Dataset
from restwave_models.evaluation.confounds import channel_count_rule
from restwave_models.evaluation.metrics import Cases, figures
from restwave_models.evaluation.protocol import Protocol, deal
from restwave_models.evaluation.run import evaluate
from restwave_models.features import extract
from restwave_models.fitting import held_out
from restwave_models.method import Run
from restwave_models.networks.options import NetworkOptions
from restwave_models.progress import Progress, silent
from restwave_models.recipe import Recipe
from restwave_shared.errors import RestwaveError, needs_extra
from restwave_shared.manifest import Figure

# De et al.'s random split: a fifth to test on, a tenth to validate on, and the rest to learn from.
_RANDOM_PARTS, _RANDOM_VALIDATION_SHARE = 5, 0.125


@dataclass
class Row:
    name: str
    claim: str | None
    figures: dict[str, Figure] = field(default_factory=dict)
    cost: Cost | None = None


@dataclass(frozen=True)
class Comparison:
    data: str
    protocol: str
    rows: list[Row]
    arithmetic: dict[str, Cost]
    """Of `gcgru`, by the arithmetic of its graph convolutions."""
    notes: list[str]


def choose(names: Collection[str] = ()) -> list[Contender]:
    """The named rows, or all."""
    known = contenders()
    if unknown := set(names) - {contender.name for contender in known}:
        listed = ", ".join(contender.name for contender in known)
        raise RestwaveError(f"The comparison has no row {min(unknown)}. Its rows are: {listed}.")
    return [contender for contender in known if not names or contender.name in names]


def compare(
    dataset: Dataset,
    chosen: list[Contender],
    protocol: Protocol,
    device: str = "auto",
    progress: Progress = silent,
) -> Comparison:
    absent = [one for one in chosen if one.package and not importlib.util.find_spec(one.package)]
    notes = [f"{one.name} is left out: it {needs_extra('bench')}." for one in absent]
    chosen = [one for one in chosen if one not in absent]
    rows = [Row(one.name, one.claim, _figures(dataset, one, protocol, device, progress)) for one in chosen]
    # Last, so that no training shares the processor and its caches with the timing.
    arithmetic = {}
    for done, (row, one) in enumerate(zip(rows, chosen, strict=True)):
        progress("Timing", done / len(rows))
        if one.recipe and not one.shuffles:
            row.cost = measure_cost(dataset, one.recipe)
            if one.name == "gcgru":
                arithmetic["float"] = row.cost
                for kind in ("integer", "residue"):
                    arithmetic[kind] = measure_cost(dataset, with_options(one.recipe, arithmetic=kind))
    return Comparison(dataset.census(), protocol.describe(), rows, arithmetic, notes)


def _figures(
    dataset: Dataset, contender: Contender, protocol: Protocol, device: str, progress: Progress
) -> dict[str, Figure]:
    recipe = contender.recipe
    if recipe is None:
        by_person = channel_count_rule(dataset, protocol)
        return {"person": by_person["balanced_accuracy"], "auc": by_person["auc"]}
    if contender.shuffles:
        protocol = replace(protocol, repeats=contender.shuffles, shuffle_labels=True, changes=())
    evaluation = evaluate(dataset, recipe, protocol, device, progress)
    by_person = evaluation.figures()
    found = {
        "window": evaluation.figures("window")["accuracy"],
        "person": by_person["balanced_accuracy"],
        "auc": by_person["auc"],
    }
    if not contender.shuffles:
        found["swap"] = evaluation.figures(change="swap")["balanced_accuracy"]
        run = Run(protocol.seed, device, progress=partial(progress, f"Random split of {contender.name}"))
        found["random"] = _random_split(dataset, recipe, run)
    return found


def _random_split(dataset: Dataset, recipe: Recipe, run: Run) -> Figure:
    """One split of the windows that ignores who they are from, as the papers' does. It leaks."""
    windows = extract(dataset, recipe).windows
    if isinstance(recipe.options, NetworkOptions):
        recipe = with_options(recipe, validate_on="windows", validation_share=_RANDOM_VALIDATION_SHARE)
    tested = deal(windows.labels, _RANDOM_PARTS, np.random.default_rng(run.seed)) == 0
    test = windows.take(tested)
    logits = held_out(recipe, windows.take(~tested), {"test": test}, run)["test"][:, 0]
    return figures([Cases(expit(logits), test.labels, test.people)], len(dataset.people()))["accuracy"]
