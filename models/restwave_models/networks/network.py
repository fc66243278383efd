"""Methods whose model is a network, or an ensemble of them, trained by gradient descent."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from restwave_models.method import LabelledWindows, Run
from restwave_models.networks.options import NetworkOptions
from restwave_models.networks.torch_method import TorchMethod
from restwave_models.networks.training import Checkpoint, Loss, Trainer, choose_device, hold_back, seeded

NetworkOptionsT = TypeVar("NetworkOptionsT", bound=NetworkOptions)


class Ensemble(nn.ModuleList):
    """Gives each member's logit, and the mean of any other output."""

    def forward(self, features: Tensor) -> dict[str, Tensor]:
        parts = [member(features) for member in self]
        stacked = {name: torch.stack([part[name] for part in parts], dim=1) for name in parts[0]}
        return {name: values if name == "logit" else values.mean(dim=1) for name, values in stacked.items()}


class NetworkMethod(TorchMethod[NetworkOptionsT]):
    losses: list[list[float]]
    """Set by `fit`: the training loss by member and epoch."""

    @abstractmethod
    def build_network(self, training: Tensor) -> nn.Module:
        """An untrained network. It takes its input's shape and scale from these training features."""

    def build_loss(self, prevalence: float) -> Loss:
        """`prevalence` is the share of training windows with depression."""
        return functional.binary_cross_entropy_with_logits

    def build_optimiser(self, parameters: Iterator[nn.Parameter]) -> torch.optim.Optimizer:
        return torch.optim.Adam(parameters, lr=self.options.learning_rate)

    def augment(self, features: Tensor) -> Tensor:
        """What to make of a training batch. Use PyTorch's random numbers, which are seeded."""
        return features

    def fit(self, windows: LabelledWindows, run: Run) -> None:
        options = self.options
        groups = windows.people if options.validate_on == "people" else np.arange(len(windows))
        learning, validation = hold_back(groups, windows.labels, options.validation_share, run.seed)
        trainer = Trainer(
            features=torch.from_numpy(np.require(windows.features, np.float32, "W")),
            labels=torch.tensor(windows.labels, dtype=torch.float32),
            learning_rows=torch.from_numpy(learning),
            validation_rows=torch.from_numpy(validation),
            options=options,
            loss=self.build_loss(float(windows.labels[learning].mean())),
            augment=self.augment,
            device=choose_device(run.device),
            seed=run.seed,
            checkpoint=Checkpoint(run.checkpoint),
        )

        def report(member: int, share: float) -> None:
            run.progress((member + share) / options.members)

        members, self.losses = [], []
        for member in range(options.members):
            with seeded(run.seed, member):
                network = self.build_network(trainer.features).to(trainer.device)
            optimiser = self.build_optimiser(network.parameters())
            self.losses.append(trainer.train(member, network, optimiser, partial(report, member)))
            members.append(network.cpu())
        self.model = (Ensemble(members) if len(members) > 1 else members[0]).eval()
