import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from restwave_models.blocks.graphs import GraphConvolution
from restwave_models.blocks.residue import (
    LARGEST,
    IntegerGraphConvolution,
    ResidueGraphConvolution,
    ResidueSystem,
)
from restwave_models.networks.tracing import export_module
from restwave_shared.errors import RestwaveError


def in_python_integers(*matrices):
    graph, nodes, weights = (matrix.numpy().astype(object) for matrix in matrices)
    return (graph @ nodes @ weights).tolist()


@given(st.integers(0, 2**58), st.floats(-1, 1))
def test_any_integer_within_the_bound_comes_back(bound, share):
    system = ResidueSystem(bound)
    integers = torch.tensor([-bound, max(min(int(share * bound), bound), -bound), 0, bound])
    assert torch.equal(system.decode(system.encode(integers)), integers)


def test_a_bound_beyond_64_bits_is_refused():
    with pytest.raises(RestwaveError, match="too large"):
        ResidueSystem(2**60)


@given(st.integers(1, 19), st.integers(1, 128), st.integers(0, 99))
def test_residues_give_exactly_the_integer_product(sites, inputs, seed):
    torch.manual_seed(seed)
    layer = ResidueGraphConvolution(GraphConvolution(inputs, 3), sites)
    graph, nodes = (torch.randint(-LARGEST, LARGEST + 1, (sites, columns)) for columns in (sites, inputs))
    assert layer.product(graph, nodes).tolist() == in_python_integers(graph, nodes, layer.weights)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_product_is_exact_in_pytorch_and_in_onnx(sign):
    trained = GraphConvolution(128, 2)
    torch.nn.init.ones_(trained.linear.weight)
    graph, nodes = torch.full((19, 19), LARGEST), torch.full((19, 128), sign * LARGEST)

    class Product(ResidueGraphConvolution):
        def forward(self, nodes):
            return {"product": self.product(graph, nodes)}

    layer = Product(trained, 19)
    runtime = onnxruntime.InferenceSession(export_module(layer, nodes[None]))
    expected = [[sign * 19 * 128 * LARGEST**3] * 2] * 19
    assert layer.product(graph, nodes).tolist() == expected
    assert runtime.run(None, {"windows": nodes[None].numpy()})[0][0].tolist() == expected


def test_the_quantised_layer_is_close_to_the_trained_one_and_the_same_in_residues():
    torch.manual_seed(0)
    trained, graph, nodes = GraphConvolution(40, 8), torch.rand(19, 19) / 10, torch.randn(3, 19, 40)
    with torch.no_grad():
        in_integers = IntegerGraphConvolution(trained)(nodes, graph)
        np.testing.assert_allclose(in_integers, trained(nodes, graph), atol=1e-4)
        assert torch.equal(ResidueGraphConvolution(trained, 19)(nodes, graph), in_integers)
