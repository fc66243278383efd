"""`python -m restwave_models.retrain DATA` trains every shipped bundle again, with its card.

DATA holds the folders husm, eegmat and eegmmidb. docs/models.md says what goes into them.
"""

import argparse
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from restwave_models.architectures.robust import Robust, RobustOptions
from restwave_models.card_text import headline, spell
from restwave_models.datasets import Dataset, load_dataset, load_volunteers
from restwave_models.evaluation.protocol import Protocol
from restwave_models.evaluation.run import evaluate
from restwave_models.evaluation.summary import Summary
from restwave_models.recipe import Recipe
from restwave_models.setups import CHANGES
from restwave_models.shipped import FOLDER
from restwave_models.training import train
from restwave_shared.bundle import Bundle, save_bundle
from restwave_shared.errors import RestwaveError
from restwave_shared.sites import SITES_10_20, Site

# Seed 0 gave the folds on which the architecture was designed.
PROTOCOL = Protocol(folds=10, repeats=3, seed=1, changes=("swap", "response"), inner_folds=5)

# Another draw of the training disturbances moves a montage's accuracy by up to 0.03.
_CLEAR_OF_CHANCE = 0.53

_VOLUNTEER_CREDIT = (
    "Volunteers: Zyma et al. 2019 (eegmat) and Schalk et al. 2004 (eegmmidb), PhysioNet, ODC-By 1.0."
)
_DESIGN_LIMIT = (
    "The kind of model was settled after looking at results on these same people, so the figures are a "
    "little optimistic even though every fit was tested on people that it had not seen."
)
_VOLUNTEER_LIMIT = (
    "The volunteers are 15 people from two sites, and each was tested by a model that had learned from "
    "others of the same site."
)
_SUBSET_LIMIT = "Measured on these sites of a clinical cap with gel, never on a headset that has only them."


@dataclass(frozen=True)
class Montage:
    name: str
    sites: tuple[Site, ...]
    stand_ins: tuple[Site, ...] | None = None
    """HUSM's nearest sites, where it lacks the montage's own."""


MONTAGES = (
    Montage("husm-19", SITES_10_20),
    Montage("husm-rafiei-10", ("Fp1", "F7", "F3", "Fz", "F8", "T7", "C4", "Pz", "P8", "O2")),
    Montage("husm-epoc-10", ("F7", "F3", "F4", "F8", "T7", "T8", "P7", "P8", "O1", "O2")),
    Montage("husm-cyton-8", ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")),
    Montage("husm-frontal-4", ("Fp1", "Fp2", "F7", "F8")),
    Montage("husm-frontal-2", ("Fp1", "Fp2")),
    Montage("husm-muse-4", ("TP9", "AF7", "AF8", "TP10"), stand_ins=("T7", "Fp1", "Fp2", "T8")),
)


def ship(montage: Montage, dataset: Dataset, volunteers: Dataset, protocol: Protocol, folder: Path) -> Bundle:
    recipe = Recipe("robust", Robust, RobustOptions(), montage.stand_ins or montage.sites)
    limits = [] if montage.sites == SITES_10_20 else [_SUBSET_LIMIT]
    if montage.stand_ins:
        limits.append(
            f"The training data have none of {', '.join(montage.sites)}. The model learned from the nearest "
            f"sites, {', '.join(montage.stand_ins)}, and the figures are for those."
        )
    trained = train(evaluate(dataset, recipe, protocol, volunteers=volunteers), montage.name, tuple(limits))
    withheld = why_withheld(trained.summary)
    manifest = trained.manifest.model_copy(update={"sites": montage.sites, "withheld": withheld})
    return save_bundle(folder / montage.name, manifest, None if withheld else trained.model)


def why_withheld(summary: Summary) -> str | None:
    """A montage gets a model only if that beats chance, both as recorded and with the set-ups swapped."""
    tests = {
        "": summary.tables["overall"].rows["person"],
        " once the recording set-up was changed": summary.tables["changes"].rows["swap"],
    }
    for circumstance, figures in tests.items():
        accuracy = figures["balanced_accuracy"]
        if not accuracy.interval or accuracy.interval[0] <= _CLEAR_OF_CHANCE:
            return (
                f"There is no score for these electrodes: a model on them did not clearly beat chance"
                f"{circumstance}, with a balanced accuracy of {spell(accuracy)}. "
                "Signal quality and markers are still given. "
                "A score takes a headset with more electrodes; `restwave models list` shows which."
            )
    return None


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m restwave_models.retrain", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--out", type=Path, default=FOLDER, help="by default the package's own bundles")
    parser.add_argument("--only", choices=[montage.name for montage in MONTAGES])
    arguments = parser.parse_args()
    dataset = load_dataset(arguments.data / "husm")
    limits = (*dataset.limits, _DESIGN_LIMIT, _VOLUNTEER_LIMIT)
    dataset = replace(dataset, credit=f"{dataset.credit} {_VOLUNTEER_CREDIT}", limits=limits)
    volunteers = load_volunteers([arguments.data / "eegmat", arguments.data / "eegmmidb"])
    for montage in MONTAGES:
        if arguments.only in (None, montage.name):
            protocol = replace(PROTOCOL, changes=tuple(CHANGES)) if montage.sites == SITES_10_20 else PROTOCOL
            print(f"{montage.name}: ", end="", flush=True)
            print(headline(ship(montage, dataset, volunteers, protocol, arguments.out).manifest))


if __name__ == "__main__":
    try:
        main()
    except RestwaveError as error:
        sys.exit(f"Error: {error}")
