"""From a data set to a bundle: measure, calibrate, fit on everyone, export and check."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from restwave_models.calibration import by_session, calibrate
from restwave_models.card_text import spell
from restwave_models.cards import make_card
from restwave_models.evaluation.confounds import above_chance
from restwave_models.evaluation.run import Evaluation
from restwave_models.evaluation.summary import Summary, summarise
from restwave_models.export import checked_onnx, sample_windows
from restwave_models.features import extract
from restwave_models.fitting import fit
from restwave_models.method import Run
from restwave_models.progress import Progress, silent
from restwave_shared.manifest import Manifest


@dataclass(frozen=True)
class Trained:
    manifest: Manifest
    model: bytes
    summary: Summary


def train(
    evaluation: Evaluation,
    name: str,
    limits: tuple[str, ...] = (),
    device: str = "auto",
    progress: Progress = silent,
) -> Trained:
    """Train on everyone. Card and calibration come from `evaluation`, a cross-validation by person."""
    dataset, recipe, repeats = evaluation.training, evaluation.recipe, evaluation.predictions[None]
    run = Run(evaluation.protocol.seed, device, progress=partial(progress, f"Training {name}"))
    windows = extract(dataset, recipe).windows
    volunteers = extract(evaluation.volunteers, recipe).windows if evaluation.volunteers else None
    method = fit(recipe, windows, run, volunteers)
    run.progress(1.0)
    # Each repeat's sessions count apart: their mean would be steadier than any one model's output.
    own, others = (
        np.concatenate(
            [np.zeros((0, 2)), *(by_session(repeat.outputs, repeat.recordings) for repeat in group)]
        )
        for group in (repeats, evaluation.volunteer_predictions)
    )
    labels = repeats[0].labels[np.unique(windows.recordings)]
    decision = calibrate(own, np.tile(labels, len(repeats)), others)
    summary = summarise(evaluation)
    accuracy = summary.tables["overall"].rows["person"]["balanced_accuracy"]
    if not above_chance(accuracy):
        summary.warnings.append(
            f"This model does not clearly beat chance: balanced accuracy {spell(accuracy)}."
        )
    manifest = Manifest(
        name=name,
        architecture=recipe.name,
        sites=recipe.sites,
        preprocessing=method.preprocessing,
        calibration=decision.calibration,
        thresholds=decision.thresholds,
        bands=method.bands,
        card=make_card(evaluation, summary, method.describe(), limits),
    )
    return Trained(manifest, checked_onnx(method, manifest, sample_windows(dataset, method)), summary)
