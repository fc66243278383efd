"""Whether the labels can be told from the recording set-up alone, with no look at the brain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from restwave_models.datasets import Dataset
from restwave_models.evaluation.metrics import Cases, figures
from restwave_models.evaluation.predictions import Answers
from restwave_models.evaluation.protocol import Protocol
from restwave_shared.manifest import Figure


def channel_count_rule(dataset: Dataset, protocol: Protocol) -> dict[str, Figure]:
    return setup_rule(dataset, protocol, ["channel count"])


def setup_rule(dataset: Dataset, protocol: Protocol, marks: Sequence[str]) -> dict[str, Figure]:
    """Figures per person, on the protocol's folds, of a small decision tree that sees only these marks."""
    values = np.array([[entry.setup[mark] for mark in marks] for entry in dataset.entries])
    labels, people = np.array([entry.label for entry in dataset.entries]), dataset.person_numbers()
    person_labels = np.array(list(dataset.people().values()))
    by_repeat = []
    for repeat in range(protocol.repeats):
        assigned, scores = protocol.assign(person_labels, repeat)[people], np.zeros(len(labels))
        for fold in np.unique(assigned):
            held = assigned == fold
            tree = DecisionTreeClassifier(
                max_depth=min(len(marks), 2), class_weight="balanced", random_state=0
            )
            # Rounded, so that a mark that says nothing gives exactly one half in every fold.
            scores[held] = tree.fit(values[~held], labels[~held]).predict_proba(values[held])[:, 1].round(6)
        by_repeat.append(
            Answers(Cases(scores, labels, people), np.zeros(len(labels), np.bool_)).by_person().cases
        )
    return figures(by_repeat, len(person_labels))


def confounds(dataset: Dataset, protocol: Protocol) -> dict[str, Figure]:
    """The balanced accuracy of each mark of the set-up, and of all together."""
    by_person = replace(protocol, split="person", repeats=3)
    marks = list(dataset.entries[0].setup)
    rules = {mark: [mark] for mark in marks} | {"all of the set-up": marks}
    return {name: setup_rule(dataset, by_person, used)["balanced_accuracy"] for name, used in rules.items()}


def above_chance(accuracy: Figure) -> bool:
    return accuracy.interval is not None and accuracy.interval[0] > 0.5


def confound_warning(found: dict[str, Figure]) -> str | None:
    telling = [f"{mark} ({figure.value:.2f})" for mark, figure in found.items() if above_chance(figure)]
    if not telling:
        return None
    return (
        "The recording set-up alone predicts the labels of these data. Balanced accuracy from "
        f"{', '.join(telling)}. A model may have learned the set-up and not the brain."
    )
