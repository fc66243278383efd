"""The shipped model: a linear discriminant built to ignore the amplifier. docs/models.md says how."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from restwave_models.calibration import calibration_loss, fit_slope
from restwave_models.evaluation.protocol import deal
from restwave_models.graph import Graph
from restwave_models.method import Floats, Integers, LabelledWindows, Method, Options, Outputs, Run, Windows
from restwave_models.spatial.augmentation import disturbed
from restwave_models.spatial.discriminant import Discriminant
from restwave_models.spatial.invariants import Invariants
from restwave_models.spatial.linear import Readout
from restwave_models.spatial.spectra import BAND_NAMES
from restwave_shared.manifest import Preprocessing
from restwave_shared.sites import Site

_GROUP_COUNTS = (1, 3)
_PENALTIES = (1.0, 3.0, 10.0)
_CHOICE_FOLDS = 10
_MEMBERS = 20
# The novelty of unrelated channels. Real EEG lies near 1, and the shipped limits below 2.
_UNRELATED_NOVELTY = 2.5
# Not zero, so that a group of one person still has a mean.
_HELD_OUT_WEIGHT = 1e-9


class RobustOptions(Options):
    augmentation: Annotated[float, Field(ge=0, le=1000)] = 2.0
    """How hard to shun what a shifted cap, noise or a line would change."""
    anchoring: Annotated[float, Field(ge=0, le=1000)] = 0.3
    """How hard to shun what sets volunteers from other sites apart from the controls."""


class Robust(Method[RobustOptions]):
    presets = {"shipped": RobustOptions()}  # noqa: RUF012
    bands = BAND_NAMES
    _readout: Readout
    _centre: Floats
    _spread: Floats
    _choice: str

    def __init__(self, sites: tuple[Site, ...], options: RobustOptions) -> None:
        super().__init__(sites, options)
        self._invariants = Invariants(len(sites), self.preprocessing)
        self._volunteers: Windows | None = None

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing()

    def features(self, samples: Floats) -> Floats:
        """Of each window, and of a disturbed copy that only training uses: shaped (batch, 2, features)."""
        copies = disturbed(samples, self.sites, self.preprocessing.rate_hz)
        return np.stack([self._invariants(samples), self._invariants(copies)], axis=1)

    def feature_settings(self) -> object:
        return None

    def anchor(self, volunteers: Windows) -> None:
        self._volunteers = volunteers

    def fit(self, windows: LabelledWindows, run: Run) -> None:
        self._centre = windows.features[:, 0].mean(axis=0, dtype=np.float64)
        self._spread = np.maximum(windows.features[:, 0].std(axis=0, dtype=np.float64), 1e-3)
        _, first = np.unique(windows.recordings, return_index=True)
        labels, people = windows.labels[first], np.unique(windows.people[first], return_inverse=True)[1]
        sessions, weights = self._sessions(windows), 1 / np.bincount(people)[people]
        random = np.random.default_rng(run.seed)
        folds = deal(labels[np.unique(people, return_index=True)[1]], _CHOICE_FOLDS, random)[people]
        controls = np.average(sessions, axis=0, weights=weights * (labels == 0))
        candidates = [
            (_held_out_logits(discriminant, sessions[:, used], weights, folds), discriminant, used, name)
            for discriminant, used, name in self._candidates(
                sessions, labels, self._nuisance(windows, controls)
            )
        ]
        logits, discriminant, used, self._choice = min(
            candidates, key=lambda each: calibration_loss(fit_slope(each[0], labels) * each[0], labels)
        )
        members = np.zeros((len(self._centre) + 1, _MEMBERS))
        members[np.append(used, True)] = fit_slope(logits, labels) * _ensemble(
            discriminant, weights, people, random
        )
        self._readout = Readout(
            self._invariants.layout, self._centre, members[:-1] / self._spread[:, None], members[-1]
        )

    def _sessions(self, windows: Windows) -> Floats:
        """Each recording's mean features, standardised."""
        _, first, counts = np.unique(windows.recordings, return_index=True, return_counts=True)
        means = np.add.reduceat(windows.features[:, 0], first, dtype=np.float64) / counts[:, None]
        return np.asarray((means - self._centre) / self._spread)

    def _nuisance(self, windows: Windows, controls: Floats) -> Floats:
        """The covariance of what must not move the score."""
        clean, copies = ((windows.features - self._centre) / self._spread).swapaxes(0, 1)
        within = clean - self._sessions(windows)[np.unique(windows.recordings, return_inverse=True)[1]]
        share = 1 / np.bincount(windows.people)[windows.people, None] / len(np.unique(windows.people))
        rows = [within * np.sqrt(share), (copies - clean) * np.sqrt(self.options.augmentation * share)]
        if self._volunteers:
            # As a nuisance, another site's look moves no score either way. As more controls, the volunteers
            # would teach that another site means healthy.
            shifts = self._sessions(self._volunteers) - controls
            root = np.sqrt(self.options.anchoring)
            rows += [root * shifts / np.sqrt(len(shifts)), root * shifts.mean(axis=0, keepdims=True)]
        stacked = np.concatenate(rows, dtype=np.float32)
        return stacked.T @ stacked

    def _candidates(
        self, sessions: Floats, labels: Integers, nuisance: Floats
    ) -> Iterator[tuple[Discriminant, NDArray[np.bool_], str]]:
        for group_count in _GROUP_COUNTS:
            used = self._invariants.groups < group_count
            size = int(used.sum())
            for penalty in _PENALTIES:
                metric = nuisance[:size, :size] + penalty * np.eye(size, dtype=np.float32)
                name = (
                    f"{'covariance alone' if group_count == 1 else 'all three kinds'}, "
                    f"and a penalty of {penalty:g}"
                )
                yield Discriminant(sessions[:, used].astype(np.float32), labels, metric), used, name

    def predict(self, windows: Windows) -> Outputs:
        features = windows.features[:, 0]
        deviations = features - self._centre
        measures = np.hstack([np.sqrt(deviations**2 @ self._distance()), deviations @ self._lost_structure()])
        return self._readout(features) | {"novelty": measures.max(axis=1)}

    def to_onnx(self) -> bytes:
        graph = Graph(len(self.sites), self.preprocessing.window_samples)
        features = self._invariants.in_graph(graph.windows)
        deviations = features - self._centre
        distances = ((deviations * deviations) @ self._distance()).apply("Sqrt")
        measures = graph.apply("Concat", distances, deviations @ self._lost_structure(), axis=1)
        novelty = measures.apply("ReduceMax", np.array([1]), keepdims=0)
        return graph.serialise(**self._readout.in_graph(features), novelty=novelty)

    def _distance(self) -> Floats:
        """Weights that give the mean square of the standardised features in each group."""
        members = self._invariants.groups[:, None] == np.unique(self._invariants.groups)
        return np.asarray(members / members.sum(axis=0) / self._spread[:, None] ** 2)

    def _lost_structure(self) -> Floats:
        """Weights that tell how far a window has gone from the typical head towards unrelated channels.

        Coloured noise is no further from the centre than another site's EEG, so distance alone lets it pass.
        """
        structure = self._invariants.structure(self._centre)
        return np.asarray(-_UNRELATED_NOVELTY * structure / (structure @ structure + 1e-3))[:, None]

    def parameter_count(self) -> int:
        return self._readout.parameter_count + self._centre.size + self._spread.size

    def describe(self) -> str:
        shunned = "a shifted cap, noise and interference lines"
        if self._volunteers and self.options.anchoring:
            count = len(np.unique(self._volunteers.people))
            shunned += f", and what sets {count} volunteers from other sites apart from the controls"
        return (
            "A linear discriminant on features at 7–28 Hz that do not depend on the amplifier's gain: "
            "covariance between sites, lagged coherence and the shape of the spectrum. "
            f"It is trained to ignore {shunned}. "
            f"Cross-validation among the training people chose {self._choice}."
        )


def _held_out_logits(
    discriminant: Discriminant, sessions: Floats, weights: Floats, folds: Integers
) -> Floats:
    logits = np.zeros(len(sessions))
    for fold in np.unique(folds):
        coefficients, offset = discriminant.fit(np.where(folds == fold, _HELD_OUT_WEIGHT, weights))
        logits[folds == fold] = sessions[folds == fold] @ coefficients + offset
    return logits


def _ensemble(
    discriminant: Discriminant, weights: Floats, people: Integers, random: np.random.Generator
) -> Floats:
    """Coefficients and then offset, by member: a Bayesian bootstrap of people, centred on the plain fit.

    The members' mean is therefore the model, and their spread is how much it owes to who was in the sample.
    """
    draws = random.exponential(size=(_MEMBERS, people.max() + 1))
    members = np.array([np.append(*discriminant.fit(weights * draw[people])) for draw in draws])
    return np.asarray(members - members.mean(axis=0) + np.append(*discriminant.fit(weights))).T
