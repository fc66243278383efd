"""Channel selection after Rafiei et al. 2022: mean absolute difference, correlation, backward elimination."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from restwave_models.datasets import Dataset
from restwave_models.evaluation.metrics import Cases, figures
from restwave_models.evaluation.predictions import Answers
from restwave_models.evaluation.protocol import deal
from restwave_models.fitting import held_out
from restwave_models.method import Floats, LabelledWindows, Run
from restwave_models.progress import Progress, silent
from restwave_models.recipe import Recipe
from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Figure
from restwave_shared.signal.pipeline import standardise, windows_of
from restwave_shared.sites import Site

_HUB_PARTNERS = 3
# People are dealt into parts: one to test the result, one to judge candidates, and the rest to train them.
_PARTS, _TEST, _JUDGE = 5, 0, 1
_BATCH = 64


@dataclass(frozen=True)
class Dropped:
    site: Site
    step: str
    reason: str


@dataclass(frozen=True)
class Selection:
    sites: tuple[Site, ...]
    mean_absolute_difference: dict[Site, float]
    dropped: list[Dropped]
    test_people: int
    """They had no part in the selection."""
    before: dict[str, Figure]
    after: dict[str, Figure]


def site_statistics(samples: Floats) -> tuple[Floats, Floats]:
    """Each site's mean absolute difference as a share of full scale, and the mean Pearson correlations."""
    differences, correlations = [], []
    for window in samples:
        centred = window - window.mean(axis=1, keepdims=True)
        differences.append(np.abs(centred).mean(axis=1) / np.abs(window).max())
        correlations.append(np.corrcoef(window))
    return np.mean(differences, axis=0), np.mean(correlations, axis=0)


def redundant(
    sites: Sequence[Site], differences: Floats, correlations: Floats, threshold: float
) -> Iterator[Dropped]:
    """First the sites that correlate with three or more, then the one of each pair that varies less."""
    strength = np.abs(correlations - np.eye(len(sites)))
    partners = (strength >= threshold).sum(axis=1)
    gone = set()
    for row in np.lexsort((differences, -partners)):
        if partners[row] >= _HUB_PARTNERS:
            gone.add(row)
            yield Dropped(sites[row], "correlation", f"correlates with {partners[row]} sites")
    for pair in sorted(np.argwhere(np.triu(strength) >= threshold), key=lambda pair: -strength[*pair]):
        if gone.isdisjoint(pair):
            weaker, stronger = sorted(pair, key=lambda row: differences[row])
            gone.add(weaker)
            reason = f"correlates with {sites[stronger]} ({strength[*pair]:.2f}), which varies more"
            yield Dropped(sites[weaker], "correlation", reason)


def eliminate(sites: Sequence[Site], keep: int, loss: Callable[[tuple[Site, ...]], float]) -> list[Dropped]:
    """Drop one site at a time: the one without which the loss is lowest."""
    remaining, dropped = list(sites), []
    while len(remaining) > keep:
        losses = {site: loss(tuple(other for other in remaining if other != site)) for site in remaining}
        site = min(losses, key=losses.__getitem__)
        remaining.remove(site)
        dropped.append(Dropped(site, "elimination", f"lowest loss without it ({losses[site]:.3f})"))
    return dropped


def select_channels(
    dataset: Dataset, recipe: Recipe, keep: int, threshold: float, run: Run, progress: Progress = silent
) -> Selection:
    if keep >= len(recipe.sites):
        raise RestwaveError(f"--keep must be below the {len(recipe.sites)} sites to choose from, not {keep}.")
    labels = np.array(list(dataset.people().values()))
    windows = _samples(dataset, recipe, progress)
    part = deal(labels, _PARTS, np.random.default_rng(run.seed))[windows.people]
    if any(len(np.unique(windows.labels[part == number])) < 2 for number in range(_PARTS)):
        raise RestwaveError(
            f"Channel selection takes clean recordings from at least {_PARTS} people with depression and "
            f"{_PARTS} without. There are {dataset.census()}."
        )

    def logits(sites: tuple[Site, ...], training: LabelledWindows, test: LabelledWindows) -> Floats:
        told = replace(run, progress=partial(progress, f"Training on {' '.join(sites)}"))
        training, test = (_features(some, recipe, sites) for some in (training, test))
        return held_out(replace(recipe, sites=sites), training, {"test": test}, told)["test"][:, 0]

    known, unseen = windows.take(part != _TEST), windows.take(part == _TEST)

    def loss(sites: tuple[Site, ...]) -> float:
        judging = part[part != _TEST] == _JUDGE
        scores = expit(logits(sites, known.take(~judging), known.take(judging)))
        return float(np.mean((scores - known.labels[judging]) ** 2))

    def tested(sites: tuple[Site, ...]) -> dict[str, Figure]:
        people = np.unique(unseen.people, return_inverse=True)[1]
        cases = Cases(expit(logits(sites, known, unseen)), unseen.labels, people)
        by_person = Answers(cases, np.zeros(len(unseen), dtype=np.bool_)).by_person().cases
        return figures([by_person], people.max() + 1)

    differences, correlations = site_statistics(known.features)
    dropped = list(redundant(recipe.sites, differences, correlations, threshold))[: len(recipe.sites) - keep]
    dropped += eliminate(_without(recipe.sites, dropped), keep, loss)
    sites = _without(recipe.sites, dropped)
    by_site = {site: round(float(value), 4) for site, value in zip(recipe.sites, differences, strict=True)}
    return Selection(sites, by_site, dropped, len(set(unseen.people)), tested(recipe.sites), tested(sites))


def _without(sites: Sequence[Site], dropped: list[Dropped]) -> tuple[Site, ...]:
    return tuple(site for site in sites if all(one.site != site for one in dropped))


def _samples(dataset: Dataset, recipe: Recipe, progress: Progress) -> LabelledWindows:
    """Cleaned once with all sites, so that every candidate is judged on the same windows."""
    preprocessing = recipe.build().preprocessing.model_copy(update={"reference": "recorded", "zscore": False})
    samples, rows = [], []
    for row, entry in enumerate(dataset.entries):
        for window in windows_of(entry.read(recipe.sites), recipe.sites, preprocessing):
            if window.samples is not None:
                samples.append(window.samples.astype(np.float32))
                rows.append(row)
        progress("Windows", (row + 1) / len(dataset.entries))
    recordings, labels = np.array(rows, dtype=np.int64), np.array([entry.label for entry in dataset.entries])
    return LabelledWindows(
        np.array(samples), recordings, dataset.person_numbers()[recordings], labels[recordings]
    )


def _features(windows: LabelledWindows, recipe: Recipe, sites: tuple[Site, ...]) -> LabelledWindows:
    method, rows = replace(recipe, sites=sites).build(), [recipe.sites.index(site) for site in sites]
    preprocessing, batches = method.preprocessing, []
    for start in range(0, len(windows), _BATCH):
        batch = [
            standardise(window[rows], preprocessing) for window in windows.features[start : start + _BATCH]
        ]
        batches.append(method.features(np.array(batch)).astype(np.float32))
    return replace(windows, features=np.concatenate(batches))
