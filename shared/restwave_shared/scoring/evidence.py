"""A model's outputs for each window, and what they add up to."""

import numpy as np
from scipy.special import expit, stdtrit

from restwave_shared.bundle import Bundle
from restwave_shared.manifest import Calibration
from restwave_shared.recording import Samples
from restwave_shared.results import Explanation
from restwave_shared.sites import Site

_COVERAGE = 0.9


def calibrated(logit: float, calibration: Calibration) -> float:
    return float(expit(calibration.slope * logit + calibration.intercept))


def score_interval(logits: Samples, calibration: Calibration) -> tuple[float, float]:
    """The 90% interval of a session's score, from logits shaped (windows, ensemble members).

    It covers how the windows vary and how the members disagree. It does not cover whether the model is right.
    """
    by_window, by_member = logits.mean(axis=1), logits.mean(axis=0)
    if len(by_window) < 2:
        return 0.0, 1.0
    deviations = by_window - by_window.mean()
    # Neighbouring windows resemble each other, and so count for less than independent ones would.
    resemblance = np.clip(deviations[1:] @ deviations[:-1] / max(deviations @ deviations, 1e-12), 0, 0.9)
    independent = max(len(by_window) * (1 - resemblance) / (1 + resemblance), 1.0)
    quantile = (1 + _COVERAGE) / 2
    sampling = stdtrit(len(by_window) - 1, quantile) * by_window.std(ddof=1) / np.sqrt(independent)
    model = stdtrit(len(by_member) - 1, quantile) * by_member.std(ddof=1) if len(by_member) > 1 else 0.0
    middle, reach = float(by_window.mean()), float(np.hypot(sampling, model))
    return calibrated(middle - reach, calibration), calibrated(middle + reach, calibration)


class Evidence:
    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self._manifest = bundle, bundle.manifest
        self._logits: list[Samples] = []
        self._novelties: list[float] = []
        self._totals: dict[str, Samples] = {}
        # A model that cannot run says so before a session begins, and not at its first window.
        bundle.run(np.zeros((1, len(bundle.manifest.sites), bundle.manifest.preprocessing.window_samples)))

    def add(self, samples: Samples) -> float | None:
        """Run the model on a window and return its score, or None if the model gave no number."""
        outputs = {name: values[0] for name, values in self._bundle.run(samples[None]).items()}
        if not all(np.isfinite(values).all() for values in outputs.values()):
            return None
        self._logits.append(np.atleast_1d(outputs["logit"]))
        if "novelty" in outputs:
            self._novelties.append(float(outputs["novelty"]))
        for name in outputs.keys() & {"contributions", "site_importance"}:
            self._totals[name] = self._totals.get(name, 0.0) + outputs[name]
        return calibrated(float(self._logits[-1].mean()), self._manifest.calibration)

    def score(self) -> float:
        return calibrated(float(np.mean(self._logits)), self._manifest.calibration)

    def interval(self) -> tuple[float, float]:
        return score_interval(np.array(self._logits), self._manifest.calibration)

    def unfamiliar(self) -> bool:
        limit = self._manifest.thresholds.novelty
        return limit is not None and bool(self._novelties) and float(np.median(self._novelties)) > limit

    def explanation(self) -> Explanation | None:
        if "contributions" not in self._totals:
            return None
        calibration = self._manifest.calibration
        shares = calibration.slope * self._totals["contributions"] / len(self._logits)
        log_odds = calibration.slope * float(np.mean(self._logits)) + calibration.intercept
        return Explanation(
            baseline=round(log_odds - float(shares.sum()), 6),
            contributions={
                band: self._by_site(row) for band, row in zip(self._manifest.bands, shares, strict=True)
            },
        )

    def site_importance(self) -> dict[Site, float] | None:
        total = self._totals.get("site_importance")
        return None if total is None else self._by_site(total / len(self._logits))

    def _by_site(self, values: Samples) -> dict[Site, float]:
        return {
            site: round(float(value), 6) for site, value in zip(self._manifest.sites, values, strict=True)
        }
