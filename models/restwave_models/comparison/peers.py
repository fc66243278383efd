"""Other projects' classifiers as methods of the workbench. They need the `bench` extra."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import Tensor, nn

from restwave_models.blocks.layers import Standardise
from restwave_models.method import Floats, LabelledWindows, Method, Options, Outputs, Run, Windows
from restwave_models.networks.network import NetworkMethod
from restwave_models.networks.options import NetworkOptions
from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Preprocessing


class TangentSpace(Method[Options]):
    presets = {"default": Options()}  # noqa: RUF012

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing()

    def features(self, samples: Floats) -> Floats:
        from pyriemann.estimation import Covariances

        # The average reference leaves the sample covariance singular, so it needs shrinkage.
        return np.asarray(Covariances("oas").transform(samples.astype(np.float64)))

    def fit(self, windows: LabelledWindows, run: Run) -> None:
        from pyriemann import tangentspace

        classifier = LogisticRegression(class_weight="balanced", max_iter=1000)
        self._pipeline = make_pipeline(tangentspace.TangentSpace(), classifier)
        self._pipeline.fit(windows.features.astype(np.float64), windows.labels)

    def predict(self, windows: Windows) -> Outputs:
        return {"logit": self._pipeline.decision_function(windows.features.astype(np.float64))}

    def to_onnx(self) -> bytes:
        raise RestwaveError("pyRiemann's classifier is for comparison, and cannot become a bundle.")

    def parameter_count(self) -> int:
        return int(self._pipeline[0].reference_.size + self._pipeline[1].coef_.size + 1)

    def describe(self) -> str:
        return "pyRiemann's tangent space of shrunk covariances, and logistic regression."


class Unchanged(nn.Identity):
    """A class of ours, because cached features are keyed on the code of the transform's package."""


class EegNetNetwork(nn.Module):
    def __init__(self, training: Tensor) -> None:
        from braindecode.models import EEGNetv4

        super().__init__()
        self.standardise = Standardise(training, (0, 2))
        self.network = EEGNetv4(n_chans=training.shape[1], n_outputs=2, n_times=training.shape[2])

    def forward(self, windows: Tensor) -> dict[str, Tensor]:
        classes = self.network(self.standardise(windows))
        return {"logit": classes[:, 1] - classes[:, 0]}


class EegNet(NetworkMethod[NetworkOptions]):
    presets = {  # noqa: RUF012
        "default": NetworkOptions(
            rate_hz=128,
            low_hz=1,
            high_hz=40,
            artefacts=None,
            reference="average",
            zscore=False,
            epochs=12,
            patience=6,
            batch_size=16,
            learning_rate=1e-3,
        )
    }

    def build_transform(self) -> nn.Module:
        return Unchanged()

    def build_network(self, training: Tensor) -> nn.Module:
        return EegNetNetwork(training)

    def describe(self) -> str:
        return "braindecode's EEGNet at its default size."
