"""A linear read-out of matrices shaped (bands, sites, sites), and its exact share-out by band and site."""

from dataclasses import dataclass

import numpy as np

from restwave_models.graph import Tensor
from restwave_models.method import Floats, Outputs


@dataclass(frozen=True)
class Readout:
    centre: Floats
    """The matrices of the typical training window, against which contributions are told."""
    weights: Floats
    """Shaped (members, bands, sites, sites). Symmetric, so that a pair's sites share its term evenly."""
    offsets: Floats
    """Each member's logit at the centre."""

    def __call__(self, matrices: Floats) -> Outputs:
        deviations = matrices - self.centre
        return {
            "logit": deviations.reshape(len(matrices), -1) @ self._by_member + self.offsets,
            "contributions": (deviations * self.weights.mean(axis=0)).sum(axis=3),
        }

    def in_graph(self, matrices: Tensor) -> dict[str, Tensor]:
        deviations = matrices - self.centre
        return {
            "logit": deviations.reshape(0, self.centre.size) @ self._by_member + self.offsets,
            "contributions": (deviations * self.weights.mean(axis=0)).sum(3),
        }

    @property
    def parameter_count(self) -> int:
        bands, sites, _ = self.centre.shape
        return len(self.offsets) * (bands * sites * (sites + 1) // 2 + 1)

    @property
    def _by_member(self) -> Floats:
        return np.ascontiguousarray(self.weights.reshape(len(self.offsets), -1).T)
