"""A BIDS folder: participants.tsv gives the labels, and the names of the files give person and task."""

import json
import re
from dataclasses import replace
from pathlib import Path

from restwave_models.datasets.dataset import EYES_CLOSED, EYES_OPEN, Listing, Row
from restwave_models.datasets.labels import LABEL_COLUMNS, Labeller, condition_of
from restwave_models.datasets.tables import read_table
from restwave_shared.errors import RestwaveError
from restwave_shared.files.decoding import decode

PARTICIPANTS = "participants.tsv"

_ID = "participantid"
_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set")


def list_bids(folder: Path, cutoff: float | None) -> Listing:
    label_of = Labeller(cutoff)
    labels: dict[str, int | None] = {}
    for line in read_table(folder / PARTICIPANTS, ["participant_id"], (_ID, *LABEL_COLUMNS)):
        person = "sub-" + line.cells.get(_ID, "").removeprefix("sub-")
        if _ID not in line.cells or person in labels:
            raise line.error("each row needs a participant_id of its own.")
        labels[person] = label_of(line)
    notes, rows = label_of.notes(str(folder / PARTICIPANTS)), []
    found = [*folder.glob("sub-*/eeg/sub-*_eeg.*"), *folder.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    paths = sorted(path for path in found if path.suffix.lower() in _SUFFIXES)
    tasks = {_entity(path, "task") for path in paths}
    resting = _resting(tasks, folder)
    if others := sorted(tasks - resting):
        notes.append(f"Left out the tasks that are not rest: {', '.join(others)}.")
    for path in paths:
        if _entity(path, "task") not in resting:
            continue
        person = path.relative_to(folder).parts[0]
        if (label := labels.get(person)) is None:
            notes.append(f"Left out {path.name}: {PARTICIPANTS} gives {person} no label.")
        else:
            rows.append(Row(path, person, label, _eyes(_entity(path, "task")) or _eyes(_entity(path, "acq"))))
    return _described(Listing(rows, notes, limits=label_of.limits()), folder / "dataset_description.json")


def _entity(path: Path, key: str) -> str:
    return match[1] if (match := re.search(rf"_{key}-([^_]+)", path.name)) else ""


def _eyes(name: str) -> str | None:
    return condition if (condition := condition_of(name)) in (EYES_OPEN, EYES_CLOSED) else None


def _resting(tasks: set[str], folder: Path) -> set[str]:
    resting = {task for task in tasks if task.lower().startswith("rest") or _eyes(task)}
    if not resting and len(tasks) > 1:
        raise RestwaveError(
            f"None of the tasks in {folder} ({', '.join(sorted(tasks))}) is named as rest. "
            "List the recordings to use in a CSV manifest."
        )
    return resting or tasks


def _described(listing: Listing, path: Path) -> Listing:
    """With name, authors and licence for the card, where the description gives them."""
    try:
        fields = json.loads(decode(path.read_bytes()))
        credit = "; ".join(filter(None, [", ".join(fields.get("Authors", [])), fields.get("License")]))
        origin, credit = (re.sub(r"[\s\0]+", " ", text)[:1000] for text in (fields["Name"], credit))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        note = f"{path.name} is missing or not as BIDS prescribes, so a card cannot credit these data."
        return replace(listing, notes=[*listing.notes, note])
    return replace(listing, origin=origin.strip() or listing.origin, credit=credit or listing.credit)
