"""A data set's usable windows, through the same signal path as a live session, as a method's features."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restwave_models import setups
from restwave_models.cache import Arrays, cached, code_digest, digest
from restwave_models.datasets import Dataset, Entry
from restwave_models.method import Floats, LabelledWindows, Method
from restwave_models.progress import Progress, silent
from restwave_models.recipe import Recipe
from restwave_shared.errors import RestwaveError
from restwave_shared.scoring.plausibility import oddity
from restwave_shared.signal.pipeline import windows_of

_BATCH = 64


@dataclass(frozen=True)
class Extracted:
    windows: LabelledWindows
    """`people` counts along `Dataset.people()`, and `recordings` along `Dataset.entries`."""
    start_s: Floats
    odd: NDArray[np.bool_]
    """Which windows do not look like EEG."""

    @cached_property
    def digest(self) -> str:
        return digest(self.windows.features, self.windows.recordings, self.windows.people)


def extract(
    dataset: Dataset, recipe: Recipe, change: str | None = None, progress: Progress = silent
) -> Extracted:
    """`change` names a change of set-up to make to the raw recordings first."""
    method = recipe.build()
    key = digest(
        recipe.method.features.__qualname__,
        code_digest(recipe.method.features.__module__),
        code_digest(oddity.__module__),
        recipe.sites,
        method.preprocessing,
        method.feature_settings(),
        change and (change, code_digest(setups.__name__)),
    )
    parts = []
    for done, entry in enumerate(dataset.entries, start=1):
        own_key = digest(key, entry.content, change and entry.label)
        parts.append(cached("features", own_key, partial(_extract, entry, method, change)))
        progress(f"Features, {change}" if change else "Features", done / len(dataset.entries))
    recordings = np.repeat(np.arange(len(parts)), [len(part["start_s"]) for part in parts])
    if not len(recordings):
        after = f" after the change of set-up `{change}`" if change else ""
        raise RestwaveError(
            f"No recording has a clean window of {method.preprocessing.window_s:g} s{after}. "
            "`restwave analyze` on one of them says what is wrong."
        )
    windows = LabelledWindows(
        features=np.concatenate([part["features"] for part in parts if len(part["start_s"])]),
        recordings=recordings,
        people=dataset.person_numbers()[recordings],
        labels=np.array([entry.label for entry in dataset.entries])[recordings],
    )
    return Extracted(
        windows, *(np.concatenate([part[name] for part in parts]) for name in ("start_s", "odd"))
    )


def _extract(entry: Entry, method: Method[Any], change: str | None) -> Arrays:
    recording = entry.read(method.sites)
    if change:
        recording = setups.changed(recording, change, entry.label, seed=int(entry.content[:8], 16))
    samples, start_s, odd = [], [], []
    try:
        for window in windows_of(recording, method.sites, method.preprocessing):
            if window.samples is not None:
                samples.append(window.samples.astype(np.float32))
                start_s.append(window.conditioned.start_s)
                odd.append(oddity(window, recording.source.sites) is not None)
    except RestwaveError as error:
        raise RestwaveError(f"{entry.path}: {error}") from error
    batches = [method.features(np.array(samples[at : at + _BATCH])) for at in range(0, len(samples), _BATCH)]
    return {
        "features": np.concatenate(batches or [np.zeros(0)]).astype(np.float32),
        "start_s": np.array(start_s, dtype=np.float64),
        "odd": np.array(odd, dtype=np.bool_),
    }
