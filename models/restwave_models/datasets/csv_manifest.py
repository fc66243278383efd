"""A table with a row per recording: file, person, a label or a questionnaire's total, and a condition."""

import os
import unicodedata
from pathlib import Path

from restwave_models.datasets.dataset import Listing, Row
from restwave_models.datasets.labels import LABEL_COLUMNS, Labeller, condition_of
from restwave_models.datasets.tables import Line, read_table

_REQUIRED = ("file", "person")


def list_manifest(path: Path, cutoff: float | None) -> Listing:
    label_of, rows, notes = Labeller(cutoff), [], []
    spellings: dict[str, str] = {}
    for line in read_table(path, _REQUIRED, (*_REQUIRED, "condition", *LABEL_COLUMNS)):
        if missing := [column for column in _REQUIRED if column not in line.cells]:
            raise line.error(f"the {missing[0]} is missing. Every row needs its own file and person.")
        file, person = _find(line, path.parent), " ".join(line.cells["person"].split())
        # Taking one person for two would put them on both sides of a split.
        if (first := spellings.setdefault(person.casefold(), person)) != person:
            raise line.error(f"{person!r} and {first!r} differ only in case. Give each person one name.")
        if (label := label_of(line)) is None:
            notes.append(f"Left out {file.name}: it has no label.")
        else:
            condition = line.cells.get("condition")
            rows.append(Row(file, person, label, condition and condition_of(condition)))
    return Listing(rows, label_of.notes(str(path)) + notes, limits=label_of.limits())


def _find(line: Line, folder: Path) -> Path:
    """The manifest may have been written on Windows or macOS, which spell paths in their own ways."""
    name = line.cells["file"]
    for spelling in (name, name.replace("\\", "/"), unicodedata.normalize("NFD", name)):
        if os.path.isfile(folder / spelling):  # noqa: PTH113  Path.is_file raises on a name that is too long.
            return folder / spelling
    raise line.error(f"there is no file {name[:200]!r}. Paths count from the manifest's folder.")
