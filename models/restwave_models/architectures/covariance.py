"""The baseline: logistic regression on the matrix logarithm of each band's covariance."""

from typing import Annotated

import numpy as np
from pydantic import Field
from sklearn.linear_model import LogisticRegression

from restwave_models.graph import Graph
from restwave_models.method import Floats, LabelledWindows, Method, Options, Outputs, Run, Windows
from restwave_models.spatial.linear import Readout
from restwave_models.spatial.logarithm import Logarithm
from restwave_models.spatial.spectra import Cospectra, band_names
from restwave_shared.manifest import Preprocessing
from restwave_shared.sites import Site

_BANDS_HZ = ((7.0, 13.0), (13.0, 28.0))


class CovarianceOptions(Options):
    c: Annotated[float, Field(gt=0)] = 0.01
    """The inverse strength of the L2 penalty."""
    shrinkage: Annotated[float, Field(ge=1e-6, lt=1)] = 0.001


class Covariance(Method[CovarianceOptions]):
    presets = {"baseline": CovarianceOptions()}  # noqa: RUF012
    bands = band_names(_BANDS_HZ)
    _readout: Readout

    def __init__(self, sites: tuple[Site, ...], options: CovarianceOptions) -> None:
        super().__init__(sites, options)
        self._cospectra = Cospectra(self.preprocessing, _BANDS_HZ[0][0], _BANDS_HZ[-1][1])
        self._members = self._cospectra.members(_BANDS_HZ)
        self._logarithm = Logarithm(len(sites), options.shrinkage)

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing()

    def features(self, samples: Floats) -> Floats:
        return self._logarithm(np.einsum("bf,nfij->nbij", self._members, self._cospectra(samples)))

    def feature_settings(self) -> object:
        return self.options.shrinkage

    def fit(self, windows: LabelledWindows, run: Run) -> None:
        rows, columns = np.triu_indices(len(self.sites))
        centre = windows.features.mean(axis=0, dtype=np.float64)
        deviations = (windows.features - centre)[..., rows, columns]
        spread = np.maximum(deviations.std(axis=0), 1e-3)
        regression = LogisticRegression(C=self.options.c, class_weight="balanced", max_iter=1000)
        regression.fit((deviations / spread).reshape(len(windows), -1), windows.labels)
        upper = np.zeros_like(centre)
        upper[:, rows, columns] = regression.coef_.reshape(spread.shape) / spread
        self._readout = Readout(centre, (upper + upper.swapaxes(1, 2))[None] / 2, regression.intercept_)

    def predict(self, windows: Windows) -> Outputs:
        return self._readout(windows.features)

    def to_onnx(self) -> bytes:
        size = len(self.sites)
        graph = Graph(size, self.preprocessing.window_samples)
        cospectra = self._cospectra.in_graph(graph.windows).reshape(0, 0, size * size)
        covariances = (graph.tensor(self._members) @ cospectra).reshape(0, 0, size, size)
        return graph.serialise(**self._readout.in_graph(self._logarithm.in_graph(covariances)))

    def parameter_count(self) -> int:
        return self._readout.parameter_count

    def describe(self) -> str:
        return (
            "Logistic regression on the matrix logarithm of the covariance between sites, "
            f"at {' and '.join(self.bands)}."
        )
