"""The matrix logarithm of a covariance, which makes distances between covariances roughly Euclidean."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from restwave_models.graph import Tensor
from restwave_models.method import Floats

_TINY = 1e-20
_SERIES = Chebyshev.interpolate(np.log1p, 10, domain=[0, 1]).convert(kind=Polynomial).coef
_NEGLIGIBLE_LOG = 20


class Logarithm:
    """Of covariances scaled to a trace of 1, and shrunk towards the identity by the share `shrinkage`.

    Shrinking bounds the logarithm where rank is lost: to the average reference, an interpolated site or ICA.
    """

    def __init__(self, size: int, shrinkage: float) -> None:
        self._identity, self._kept, self._floor = np.eye(size), 1 - shrinkage, shrinkage / size

    def __call__(self, covariances: Floats) -> Floats:
        trace = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None]
        values, vectors = np.linalg.eigh(covariances / (trace + _TINY))
        logarithms = np.log(self._kept * values + self._floor)
        result: Floats = (vectors * logarithms[..., None, :]) @ vectors.swapaxes(-1, -2)
        return result

    def in_graph(self, covariances: Tensor) -> Tensor:
        """ONNX has no eigendecomposition, so this takes matrix products alone.

        With E = I − X, the inverse of X is (I + E)(I + E²)(I + E⁴)…, and so log X = −Σ log(I + E^(2^k)). The
        eigenvalues of each power lie between 0 and 1, where one short polynomial gives log(1 + x) to 1e-8.
        """
        graph, identity = covariances.graph, self._identity
        trace = (covariances * identity).sum(-2, -1, keep=True)
        power = covariances / (trace + _TINY) * -self._kept + (1 - self._floor) * identity
        powers = [power.apply("Unsqueeze", np.array([0]))]
        for _ in range(int(np.log2(_NEGLIGIBLE_LOG / self._floor))):
            powers.append(powers[-1] @ powers[-1])
        stacked = graph.apply("Concat", *powers, axis=0)
        series: Tensor = stacked * _SERIES[-1] + _SERIES[-2] * identity
        for coefficient in _SERIES[-3::-1]:
            series = series @ stacked + coefficient * identity
        return series.sum(0) * -1.0
