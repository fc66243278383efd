"""node2vec (Grover and Leskovec 2016): biased random walks, and skip-gram on the walks."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from restwave_models.method import Integers

_NEGATIVES = 5
_STEPS, _LEARNING_RATE = 150, 0.02


def biased_walks(
    weights: NDArray[np.float64],
    walks_per_node: int,
    length: int,
    return_parameter: float,
    in_out_parameter: float,
    random: np.random.Generator,
) -> Integers:
    """Second-order walks, shaped (walks, length). A weight of 0 is no edge, and each node needs one."""
    nodes = len(weights)
    # By the node before and the next one: back to it, to one of its neighbours, or further away.
    bias = np.where(weights > 0, 1.0, 1 / in_out_parameter)
    np.fill_diagonal(bias, 1 / return_parameter)
    walks = np.empty((nodes * walks_per_node, length), dtype=np.int64)
    walks[:, 0] = np.tile(np.arange(nodes), walks_per_node)
    for step in range(1, length):
        chances = weights[walks[:, step - 1]] * (bias[walks[:, step - 2]] if step > 1 else 1.0)
        bounds = chances.cumsum(axis=1)
        walks[:, step] = (bounds <= random.random((len(walks), 1)) * bounds[:, -1:]).sum(axis=1)
    return walks


def count_pairs(walks: Integers, nodes: int, context: int) -> NDArray[np.float64]:
    """How often each node has each other within `context` steps. As in word2vec, nearer counts more."""
    counts = np.zeros(nodes * nodes)
    for distance in range(1, context + 1):
        pairs = walks[:, :-distance] * nodes + walks[:, distance:]
        counts += np.bincount(pairs.ravel(), minlength=nodes * nodes) * (1 - (distance - 1) / context)
    forwards = counts.reshape(nodes, nodes)
    return forwards + forwards.T


def skip_gram(counts: Tensor, dimensions: int, random: np.random.Generator) -> Tensor:
    """Embeddings shaped (graphs, nodes, dimensions), from pair counts shaped (graphs, nodes, nodes).

    A cohort has few nodes, so each step takes all pairs, and the expectation of negative sampling.
    """
    seen = counts / counts.sum(dim=2, keepdim=True)
    noise = counts.sum(dim=1, keepdim=True) ** 0.75
    drawn = _NEGATIVES * noise / noise.sum(dim=2, keepdim=True)
    shape = (*counts.shape[:2], dimensions)
    nodes = torch.tensor((random.random(shape) - 0.5) / dimensions, dtype=counts.dtype)
    contexts = torch.zeros_like(nodes)
    optimiser = torch.optim.Adam([nodes, contexts], lr=_LEARNING_RATE)
    for _ in range(_STEPS):
        # The slope of -(seen log σ(x) + drawn log σ(-x)) by x, the product of a node and a context.
        slopes = (seen + drawn) * torch.sigmoid(nodes @ contexts.mT) - seen
        nodes.grad, contexts.grad = slopes @ contexts, slopes.mT @ nodes
        optimiser.step()
    return nodes.detach()
