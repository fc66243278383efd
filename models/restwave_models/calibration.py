"""Turning a model's outputs on people that it has not seen into a bundle's calibration and thresholds."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

from restwave_models.method import Floats, Integers, Outputs
from restwave_shared.manifest import Calibration, Thresholds

# Odds of less than two to one either way are too close to call.
INCONCLUSIVE = (0.3333, 0.6667)
_SLOPES = (0.01, 100.0)
# Tukey's fence. Unlike a high percentile, it is not set by the one or two oddest recordings.
_FENCE = 1.5


@dataclass(frozen=True)
class Decision:
    """How a model's outputs become an answer."""

    calibration: Calibration = field(default_factory=Calibration)
    thresholds: Thresholds = field(default_factory=lambda: Thresholds(inconclusive=INCONCLUSIVE))


def essentials(outputs: Outputs) -> Floats:
    """Each window's mean logit and its novelty (NaN without one), shaped (windows, 2)."""
    logits = outputs["logit"].mean(axis=1) if outputs["logit"].ndim > 1 else outputs["logit"]
    return np.column_stack([logits, outputs.get("novelty", np.full(len(logits), np.nan))]).astype(np.float64)


def calibrate(held_out: Floats, recordings: Integers, labels: Integers) -> Decision:
    """From the `essentials` of windows whose people the model was not trained on."""
    sessions = [recordings == recording for recording in np.unique(recordings)]
    logits = np.array([held_out[rows, 0].mean() for rows in sessions])
    novelties = np.array([np.median(held_out[rows, 1]) for rows in sessions])
    low, high = np.percentile(novelties, [25, 75])
    limit = None if np.isnan(high) else float(high + _FENCE * (high - low))
    slope = fit_slope(logits, np.array([labels[rows][0] for rows in sessions]))
    return Decision(Calibration(slope=slope), Thresholds(inconclusive=INCONCLUSIVE, novelty=limit))


def fit_slope(logits: Floats, labels: Integers) -> float:
    """Platt scaling for equally common classes, with his softened targets.

    It has no intercept, so calibration never moves the threshold at which accuracy was measured.
    """
    counts = np.bincount(labels, minlength=2)[labels]
    margins, doubt = logits * (2 * labels - 1), 1 / (counts + 2)

    def loss(log_slope: float) -> float:
        odds = np.exp(log_slope) * margins
        return float(np.sum((np.logaddexp(0, -odds) + doubt * odds) / counts))

    return float(np.exp(minimize_scalar(loss, bounds=np.log(_SLOPES), method="bounded").x))
