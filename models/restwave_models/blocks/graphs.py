"""Graphs whose nodes are sites, and convolution over them."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from restwave_shared.sites import POSITIONS, Site


def normalise(edges: Tensor) -> Tensor:
    """D^-1/2 A D^-1/2, for adjacency matrices that have their self-loops."""
    scale = edges.sum(dim=-1).rsqrt()
    return edges * scale.unsqueeze(-1) * scale.unsqueeze(-2)


def correlation_graph(windows: Tensor, threshold: float) -> Tensor:
    """For each window, 1 between sites whose Pearson correlation reaches the threshold in size."""
    centred = windows - windows.mean(dim=2, keepdim=True)
    products = centred @ centred.transpose(1, 2)
    norms = (centred * centred).sum(dim=2).sqrt().clamp(min=1e-12)
    joined = (products / norms.unsqueeze(2) / norms.unsqueeze(1)).abs() >= threshold
    # A flat site correlates with nothing, not even itself.
    return torch.maximum(joined.to(windows.dtype), torch.eye(int(windows.shape[1]), dtype=windows.dtype))


def neighbour_graph(sites: Sequence[Site], neighbours: int, reach: float) -> Tensor:
    """1 from each site to itself, and both ways to its nearest neighbours within `reach` head radii."""
    positions = np.array([POSITIONS[site] for site in sites])
    distances = cdist(positions, positions).round(9)
    # Sites as near as the last neighbour count too, so that left and right get the same graph.
    furthest = np.sort(distances, axis=1)[:, min(neighbours, len(sites) - 1), None]
    joined = (distances <= furthest) & (distances < reach)
    return torch.tensor(joined | joined.T, dtype=torch.float32)


class GraphConvolution(nn.Module):
    """A X W + b, for node features shaped (..., sites, features)."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs)

    def forward(self, nodes: Tensor, graph: Tensor) -> Tensor:
        mixed: Tensor = self.linear(graph @ nodes)
        return mixed


class TwoGraphLayers(nn.Module):
    """Two graph convolutions with ReLU, one after the other, with both outputs side by side."""

    def __init__(self, inputs: int, first: int, second: int) -> None:
        super().__init__()
        self.first, self.second = GraphConvolution(inputs, first), GraphConvolution(first, second)

    def forward(self, nodes: Tensor, graph: Tensor) -> Tensor:
        first = self.first(nodes, graph).relu()
        return torch.cat([first, self.second(first, graph).relu()], dim=-1)
