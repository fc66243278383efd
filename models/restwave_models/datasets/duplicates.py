"""Recordings that are copies of each other, which would otherwise put one person on both sides of a split."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from restwave_models.datasets.dataset import Dataset, Entry

# Loose enough for a copy that was cut short, rescaled or saved in another format.
_SAME_CORRELATION = 0.99


def without_duplicates(entries: Sequence[Entry]) -> tuple[tuple[Entry, ...], list[str]]:
    """Keep the first of each set of copies, and count people who share a recording as one."""
    copies = _copies(entries, entries)
    people = np.array([entry.person for entry in entries])
    _, groups = connected_components(copies | (people[:, None] == people))
    names = {group: entry.person for group, entry in reversed(list(zip(groups, entries, strict=True)))}
    kept, notes = [], []
    for row, entry in enumerate(entries):
        same = [entries[other] for other in np.flatnonzero(copies[row]).tolist()]
        if rival := next((other for other in same if other.label != entry.label), None):
            notes.append(
                f"Left out {entry.path.name}: the same samples as {rival.path.name}, labelled otherwise."
            )
        elif same[0] is not entry:
            merged = "" if same[0].person == entry.person else " The two people count as one."
            notes.append(f"Left out {entry.path.name}: the same samples as {same[0].path.name}.{merged}")
        else:
            kept.append(replace(entry, person=names[groups[row]]))
    return tuple(kept), notes


def without_people_of(training: Dataset, test: Dataset) -> Dataset:
    """The test set without the people who have a recording in the training set."""
    if not test.entries:
        return test
    copied = _copies(test.entries, training.entries)
    shared = {entry.person for entry, seen in zip(test.entries, copied, strict=True) if seen.any()}
    if not shared:
        return test
    note = f"Left out, as they have a recording in {training.name}: {', '.join(sorted(shared))}."
    return replace(test.only(test.people().keys() - shared), notes=(*test.notes, note))


def _copies(these: Sequence[Entry], those: Sequence[Entry]) -> NDArray[np.bool_]:
    correlations = np.array([entry.sketch for entry in these]) @ np.array([entry.sketch for entry in those]).T
    identical = np.array([entry.content for entry in these])[:, None] == [entry.content for entry in those]
    return np.asarray(identical | (np.abs(correlations) > _SAME_CORRELATION))
