"""Who is trained on and who is tested. The folds depend on the people and the seed, never on the model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from restwave_models.method import Integers
from restwave_shared.errors import RestwaveError

Split = Literal["person", "loso", "random"]


@dataclass(frozen=True)
class Protocol:
    split: Split = "person"
    folds: int = 10
    repeats: int = 1
    seed: int = 0
    changes: tuple[str, ...] = ("swap",)
    """The changes of set-up (`setups.CHANGES`) to test under as well."""
    shuffle_labels: bool = False
    inner_folds: int = 0
    """For calibrating within each fold's training people. With 0 the model's own log-odds are the score."""

    def __post_init__(self) -> None:
        if self.inner_folds == 1:
            raise RestwaveError("--inner-folds must be 0 or at least 2.")

    def labels(self, true_labels: Integers, repeat: int) -> Integers:
        """Each person's label."""
        if not self.shuffle_labels:
            return true_labels
        return np.random.default_rng([self.seed, repeat, 1]).permutation(true_labels)

    def assign(self, labels: Integers, repeat: int) -> Integers:
        """The fold of each person, or of each window in a random split."""
        if (fewest := int(np.bincount(labels, minlength=2).min())) < 2:
            raise RestwaveError(
                f"Cross-validation takes 2 people with depression and 2 without, but one group has {fewest}."
            )
        if self.split == "loso":
            return np.arange(len(labels))
        return deal(labels, self.folds, np.random.default_rng([self.seed, repeat]))

    def describe(self) -> str:
        text = {
            "person": f"{self.folds}-fold cross-validation by person",
            "loso": "Leave-one-subject-out cross-validation",
            "random": f"LEAKING: {self.folds}-fold random split of windows, not of people",
        }[self.split]
        return ", ".join([text, *self.details()])

    def details(self) -> list[str]:
        details = [f"{self.repeats} repeats"] if self.repeats > 1 else []
        details += [f"calibrated in {self.inner_folds} inner folds"] if self.inner_folds else []
        return details + (["labels shuffled among people"] if self.shuffle_labels else [])


def deal(labels: Integers, folds: int, random: np.random.Generator) -> Integers:
    """Deal into folds as from a pack sorted by label, so that every fold gets its share of both."""
    shuffled = random.permutation(len(labels))
    assigned = np.empty(len(labels), dtype=np.int64)
    assigned[shuffled[np.argsort(labels[shuffled], kind="stable")]] = np.arange(len(labels)) % folds
    return assigned
