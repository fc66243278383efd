"""Telling which kind of data set a path holds, and loading it."""

from collections.abc import Sequence
from pathlib import Path

from restwave_models.datasets.bids import PARTICIPANTS, list_bids
from restwave_models.datasets.csv_manifest import list_manifest
from restwave_models.datasets.dataset import Dataset, Listing, Row
from restwave_models.datasets.duplicates import without_duplicates
from restwave_models.datasets.husm import is_husm, list_husm
from restwave_models.datasets.survey import survey
from restwave_models.progress import Progress, silent
from restwave_shared.errors import RestwaveError

_MANIFEST = "manifest.csv"
# Not text, as such folders hold tables and licences too.
_VOLUNTEER_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


def load_dataset(path: Path, cutoff: float | None = None, progress: Progress = silent) -> Dataset:
    """A questionnaire score from `cutoff` upwards counts as depression."""
    try:
        return _load(path.resolve().name, _list(path, cutoff), progress)
    except OSError as error:
        raise RestwaveError(f"{error.filename or path} cannot be read: {error.strerror}.") from error


def load_volunteers(folders: Sequence[Path], progress: Progress = silent) -> Dataset:
    """People from other sites without a diagnosis, one to a file. Their label, 0, is only presumed."""
    rows = []
    for folder in folders:
        paths = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() in _VOLUNTEER_SUFFIXES]
        if not paths:
            raise RestwaveError(f"{folder} holds no recordings ({', '.join(_VOLUNTEER_SUFFIXES)}).")
        rows += [Row(path, str(path), 0, None) for path in paths]
    return _load(", ".join(folder.resolve().name for folder in folders), Listing(rows, []), progress)


def _list(path: Path, cutoff: float | None) -> Listing:
    if path.is_file():
        return list_manifest(path, cutoff)
    if (path / _MANIFEST).is_file():
        return list_manifest(path / _MANIFEST, cutoff)
    if (path / PARTICIPANTS).is_file():
        return list_bids(path, cutoff)
    if is_husm(path):
        return list_husm(path, cutoff)
    raise RestwaveError(
        f"{path} is not a data set: it has no {_MANIFEST}, no {PARTICIPANTS} as in BIDS, and no files "
        "named as in HUSM (such as `MDD S1 EC.edf`)."
    )


def _load(name: str, listing: Listing, progress: Progress) -> Dataset:
    entries = []
    for row in listing.rows:
        entries.append(survey(row))
        progress(f"Reading {name}", len(entries) / len(listing.rows))
    kept, notes = without_duplicates(entries) if entries else ((), [])
    if not kept:
        raise RestwaveError(" ".join([f"{name} has no recording to use.", *(listing.notes + notes)[:3]]))
    return Dataset(name, kept, (*listing.notes, *notes), listing.origin, listing.credit, listing.limits)
