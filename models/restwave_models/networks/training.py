"""The training loop: seeded, stopped early on held-back training data, and resumable after any epoch."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from restwave_models.method import Integers
from restwave_models.networks.options import NetworkOptions
from restwave_shared.errors import RestwaveError

Loss = Callable[[Tensor, Tensor], Tensor]
"""From logits and labels, a number per window, to their mean loss."""

State = dict[str, Any]


def choose_device(name: str) -> torch.device:
    if name == "auto":
        return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")
    try:
        return torch.ones(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise RestwaveError(f"PyTorch cannot use the device {name}: {reason}") from error


@contextmanager
def seeded(*seeds: int) -> Iterator[None]:
    """PyTorch's random numbers follow from the seeds within, and the CPU's go on undisturbed afterwards."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(np.random.SeedSequence(seeds).generate_state(1)[0]))
        yield


def hold_back(groups: Integers, labels: Integers, share: float, seed: int) -> tuple[Integers, Integers]:
    """The rows to learn from and to validate on, with whole groups from each class held back.

    None are held back where that would leave a class with nothing to learn from.
    """
    random = np.random.default_rng(seed)
    classes = [np.unique(groups[labels == label]) for label in (0, 1)]
    held = np.zeros(len(groups), dtype=bool)
    if share and min(map(len, classes)) >= 2:
        for members in classes:
            held |= np.isin(groups, random.permutation(members)[: max(round(share * len(members)), 1)])
    return np.flatnonzero(~held), np.flatnonzero(held)


class Checkpoint:
    """The states of an ensemble's members, in one file that is replaced whole or not at all."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.states: dict[int, State] = {}
        if path and path.exists():
            try:
                self.states = torch.load(path, map_location="cpu", weights_only=True)
            except Exception as error:  # Unpickling can fail with any error.
                raise RestwaveError(
                    f"The checkpoint {path} is damaged. Delete it to train afresh."
                ) from error

    def save(self, member: int, state: State) -> None:
        self.states[member] = state
        if self._path:
            partial = self._path.with_name(self._path.name + ".partial")
            torch.save(self.states, partial)
            partial.replace(self._path)


@dataclass(frozen=True)
class Trainer:
    features: Tensor
    labels: Tensor
    learning_rows: Tensor
    validation_rows: Tensor
    options: NetworkOptions
    loss: Loss
    augment: Callable[[Tensor], Tensor]
    device: torch.device
    seed: int
    checkpoint: Checkpoint

    def train(
        self,
        member: int,
        network: nn.Module,
        optimiser: torch.optim.Optimizer,
        progress: Callable[[float], None],
    ) -> list[float]:
        """Leave the network at its best epoch, and return each epoch's training loss."""
        state = self.checkpoint.states.get(member) or {"losses": [], "best_loss": math.inf, "best_epoch": -1}
        if state["losses"]:
            network.load_state_dict(state["network"])
            optimiser.load_state_dict(state["optimiser"])
        for epoch in range(len(state["losses"]), self.options.epochs):
            if epoch - state["best_epoch"] > self.options.patience:
                break
            # A seed per epoch makes a resumed fit equal to an unbroken one.
            with seeded(self.seed, member, epoch + 1):
                state["losses"].append(self._learn(network, optimiser))
            # With nothing held back, each epoch counts as better than the one before.
            loss = self._validate(network) if len(self.validation_rows) else -float(epoch)
            if not math.isfinite(loss + state["losses"][-1]):
                raise RestwaveError(f"Training diverged in epoch {epoch + 1}. Try a lower learning_rate.")
            weights = {name: values.to("cpu", copy=True) for name, values in network.state_dict().items()}
            if loss < state["best_loss"]:
                state |= {"best_loss": loss, "best_epoch": epoch, "best": weights}
            self.checkpoint.save(member, state | {"network": weights, "optimiser": optimiser.state_dict()})
            progress((epoch + 1) / self.options.epochs)
        network.load_state_dict(state["best"])
        progress(1.0)
        return list(state["losses"])

    def _learn(self, network: nn.Module, optimiser: torch.optim.Optimizer) -> float:
        network.train()
        total = 0.0
        shuffled = self.learning_rows[torch.randperm(len(self.learning_rows))]
        # Batches of equal size: a last one of a window or two would upset batch normalisation.
        for rows in shuffled.tensor_split(math.ceil(len(shuffled) / self.options.batch_size)):
            loss = self._loss(network, self.augment(self.features[rows]), rows)
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
            total += loss.item() * len(rows)
        return total / len(shuffled)

    def _validate(self, network: nn.Module) -> float:
        network.eval()
        with torch.no_grad():
            batches = torch.split(self.validation_rows, self.options.batch_size)
            total = sum(self._loss(network, self.features[rows], rows).item() * len(rows) for rows in batches)
        return total / len(self.validation_rows)

    def _loss(self, network: nn.Module, features: Tensor, rows: Tensor) -> Tensor:
        return self.loss(network(features.to(self.device))["logit"], self.labels[rows].to(self.device))
