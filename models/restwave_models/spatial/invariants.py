"""Features of a window that do not depend on the amplifier's gain, and hardly on its filters."""

from itertools import pairwise

import numpy as np

from restwave_models.graph import Tensor
from restwave_models.method import Floats
from restwave_models.spatial.linear import Layout, entries, entries_in_graph
from restwave_models.spatial.logarithm import Logarithm
from restwave_models.spatial.spectra import BANDS_HZ, Bands, Coefficients, pool, pool_in_graph
from restwave_shared.manifest import Preprocessing

_COVARIANCE_HZ: Bands = ((7, 10), (10, 13), (13, 20), (20, 28))
_SHAPE_HZ: Bands = tuple(pairwise(np.arange(7, 28.1, 1.5).tolist()))
# The smallest eigenvalues of real EEG are about 0.1% of the trace. This puts the floor there for 19 sites.
_SHRINKAGE = 0.02
_TINY = 1e-12


class Invariants:
    """Three groups of features, in this order.

    - Covariance: the matrix logarithm of the covariance between sites.
    - Lag: the imaginary part of coherency (Nolte et al. 2004), which nothing instantaneous can produce.
    - Shape: each site's log spectrum, less its own level and the smooth trend that all sites share.

    For the first two, each frequency is scaled to the same total power. A filter on all channels then drops
    out, and an interference line weighs no more than any other frequency.
    """

    def __init__(self, site_count: int, preprocessing: Preprocessing) -> None:
        self._size, self._coefficients = site_count, Coefficients(preprocessing)
        self._logarithm = Logarithm(site_count, _SHRINKAGE)
        self._narrow, self._wide, self._fine = map(
            self._coefficients.means, (_COVARIANCE_HZ, BANDS_HZ, _SHAPE_HZ)
        )
        self._pairs, self._distinct = np.triu_indices(site_count), np.triu_indices(site_count, 1)
        groups = (
            (_COVARIANCE_HZ, self._pairs),
            (BANDS_HZ, self._distinct),
            (_SHAPE_HZ, np.diag_indices(site_count)),
        )
        self.layout = Layout.of(site_count, *groups)
        self.groups = np.repeat(range(len(groups)), [len(bands) * len(pairs[0]) for bands, pairs in groups])
        """The number of each feature's group."""
        basis = np.vander(np.log(np.mean(_SHAPE_HZ, axis=1)), 3)
        self._levelled = np.eye(len(basis)) - 1 / len(basis)
        self._trend = self._levelled @ basis @ np.linalg.pinv(basis) / site_count

    def __call__(self, samples_uv: Floats) -> Floats:
        parts = self._coefficients(samples_uv)
        power = (parts * parts).sum(axis=3) + _TINY
        total = power.sum(axis=2, keepdims=True)
        scaled = (parts / total[..., None]).swapaxes(2, 3)
        covariance = self._logarithm(pool(self._narrow, parts @ scaled))
        spread = np.sqrt(self._wide @ (power / total))[..., None]
        lag = pool(self._wide, parts @ self._coefficients.quarter_turn @ scaled) / (
            spread * spread.swapaxes(2, 3)
        )
        level = np.log(self._fine @ power)
        shape = self._levelled @ level - self._trend @ level.sum(axis=2, keepdims=True)
        return np.hstack(
            [entries(covariance, self._pairs), entries(lag, self._distinct), shape.reshape(len(shape), -1)]
        )

    def structure(self, features: Floats) -> Floats:
        """How these features' covariances differ from those of unrelated channels; 0 in other groups."""
        unrelated = self._logarithm(np.eye(self._size) - 1 / self._size)[self._pairs]
        covariance = features[self.groups == 0] - np.tile(unrelated, len(_COVARIANCE_HZ))
        return np.pad(covariance, (0, len(features) - len(covariance)))

    def in_graph(self, samples_uv: Tensor) -> Tensor:
        graph, size = samples_uv.graph, self._size
        parts = self._coefficients.in_graph(samples_uv)
        power = (parts * parts).sum(3) + _TINY
        total = power.sum(2, keep=True)
        scaled = (parts / total.reshape(0, 0, 1, 1)).transpose(0, 1, 3, 2)
        covariance = self._logarithm.in_graph(pool_in_graph(self._narrow, parts @ scaled, size))
        spread = (graph.tensor(self._wide) @ (power / total)).apply("Sqrt").reshape(0, 0, size, 1)
        imaginary = pool_in_graph(self._wide, parts @ self._coefficients.quarter_turn @ scaled, size)
        lag = imaginary / (spread * spread.transpose(0, 1, 3, 2))
        level = (graph.tensor(self._fine) @ power).apply("Log")
        shape = graph.tensor(self._levelled) @ level - graph.tensor(self._trend) @ level.sum(2, keep=True)
        return graph.apply(
            "Concat",
            entries_in_graph(covariance, self._pairs, size),
            entries_in_graph(lag, self._distinct, size),
            shape.apply("Flatten"),
            axis=1,
        )
