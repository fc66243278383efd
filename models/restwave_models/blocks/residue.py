"""Graph convolution on integers, directly or in a residue number system."""

import math

import torch
from torch import Tensor, nn

from restwave_models.blocks.graphs import GraphConvolution
from restwave_shared.errors import RestwaveError

# 16 bits. With 8, a last-digit difference between two runtimes flips a rounding and shows in the score.
LARGEST = 2**15 - 1

# The three terms of the reconstruction, each below 2^(3n), must add up within a signed 64-bit integer.
_WIDEST = 20


class ResidueSystem:
    """The narrowest moduli 2^n - 1, 2^n and 2^n + 1 that tell all integers from -bound to bound apart."""

    def __init__(self, bound: int) -> None:
        width = next((n for n in range(2, _WIDEST + 1) if 2 ** (3 * n) - 2**n > 2 * bound), None)
        if width is None:
            raise RestwaveError(f"Sums up to {bound:.3g} are too large for residues in 64-bit integers.")
        self.moduli = (2**width - 1, 2**width, 2**width + 1)
        self.range = math.prod(self.moduli)

    def encode(self, integers: Tensor) -> list[Tensor]:
        return [integers % modulus for modulus in self.moduli]

    def multiply(self, left: list[Tensor], right: list[Tensor]) -> list[Tensor]:
        """The matrix product, one modulus at a time, with no carry between them."""
        return [(a @ b) % modulus for a, b, modulus in zip(left, right, self.moduli, strict=True)]

    def decode(self, residues: list[Tensor]) -> Tensor:
        """The signed integers, by the Chinese remainder theorem."""
        half = self.range // 2
        total = torch.tensor(half)
        for residue, modulus in zip(residues, self.moduli, strict=True):
            others = self.range // modulus
            total = total + (residue * pow(others, -1, modulus)) % modulus * others
        return total % self.range - half


def quantise(values: Tensor) -> tuple[Tensor, Tensor]:
    """Integers up to LARGEST in size, and the step of each matrix in the last two axes."""
    step = values.abs().amax(dim=(-2, -1), keepdim=True).clamp(min=1e-12) / LARGEST
    return (values / step).round().to(torch.int64), step


class IntegerGraphConvolution(nn.Module):
    """A trained graph convolution with graph, features and weights quantised, and A X W in integers."""

    def __init__(self, trained: GraphConvolution) -> None:
        super().__init__()
        weights, step = quantise(trained.linear.weight.detach().T.contiguous())
        self.weights, self.weight_step = nn.Parameter(weights, requires_grad=False), nn.Buffer(step)
        self.bias = trained.linear.bias

    def product(self, graph: Tensor, nodes: Tensor) -> Tensor:
        return graph @ nodes @ self.weights

    def forward(self, nodes: Tensor, graph: Tensor) -> Tensor:
        (whole_graph, graph_step), (whole_nodes, node_step) = quantise(graph), quantise(nodes)
        product = self.product(whole_graph, whole_nodes).to(nodes.dtype)
        return product * (graph_step * node_step * self.weight_step) + self.bias


class ResidueGraphConvolution(IntegerGraphConvolution):
    """The same integers, reached through residues."""

    def __init__(self, trained: GraphConvolution, sites: int) -> None:
        super().__init__(trained)
        self.system = ResidueSystem(sites * LARGEST**2 * int(self.weights.abs().sum(dim=0).max()))
        self.weight_residues = nn.Buffer(torch.stack(self.system.encode(self.weights)))

    def product(self, graph: Tensor, nodes: Tensor) -> Tensor:
        system = self.system
        gathered = system.multiply(system.encode(graph), system.encode(nodes))
        return system.decode(system.multiply(gathered, list(self.weight_residues.unbind())))
