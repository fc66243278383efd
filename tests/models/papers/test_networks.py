"""What each paper says of its network."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from restwave_models.architectures.gcgru import AttentionPooling, GraphGru
from restwave_models.architectures.slitranet import Attention, wfbh_loss
from restwave_models.recipe import recipe_for
from restwave_shared.errors import RestwaveError
from tests.models.papers.cohort import windows_for


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def published(name):
    method = recipe_for(name, "paper").build()
    features = torch.tensor(windows_for(method, (0, 1), each=1).features)
    return method, features, method.build_network(features)


def test_slitranet_has_the_published_shapes():
    _, features, network = published("slitranet")
    assert features.shape[1:] == (19, 256 + 19)
    assert network.maps(features).shape[1:] == (6, 19, 32)
    assert len(network.transformer.layers) == 6


def test_attention_is_multi_head_attention_plus_the_strongest_head():
    attention, tokens = Attention(8, 4, strongest_head=True), torch.randn(3, 5, 8)
    reference = torch.nn.MultiheadAttention(8, 4, batch_first=True)
    with torch.no_grad():
        attention.inward.bias[-4:-2] += 10  # The values of the third head.
        reference.in_proj_weight, reference.in_proj_bias = attention.inward.weight, attention.inward.bias
        reference.out_proj.weight.copy_(torch.eye(8))
        heads = reference(tokens, tokens, tokens)[0]
        residual = heads[..., 4:6] @ attention.outward.weight[:, 4:6].T
        torch.testing.assert_close(attention(tokens), attention.outward(heads) + residual)


def test_wfbh_loss_follows_its_formula():
    logits, labels = np.array([2.0, -0.5, 0.3]), np.array([1.0, 1.0, 0.0])
    right = 1 / (1 + np.exp(-logits * [1, 1, -1]))
    focal = -np.array([0.75, 0.75, 0.25]) * (1 - right) ** 2 * np.log(right)
    expected = np.mean(0.3 * np.array([0, 1.5, 1.3]) + 0.7 * focal)
    assert wfbh_loss(torch.tensor(logits), torch.tensor(labels), 0.3, 2, 0.25).item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("name", "millions"), [("depcap-cnn", 6.14), ("depcap-cnn-lstm", 0.89), ("depcap-cnn-gru", 0.79)]
)
def test_depcap_has_the_published_image_and_the_documented_size(name, millions):
    _, features, network = published(name)
    assert features.shape[1:] == (3, 254, 342)
    assert round(sum(values.numel() for values in network.parameters()) / 1e6, 2) == millions


def test_inceptiontime_is_customised_as_published():
    method, features, network = published("inceptiontime")
    assert (method.options.members, method.preprocessing.artefacts) == (5, "asr")
    assert (len(network.stack), len(network.shortcuts)) == (6, 2)
    shapes = [tuple(convolution.weight.shape) for convolution in network.stack[-1].convolutions]
    assert shapes == [(64, 57, 1, 10), (64, 57, 1, 20), (64, 57, 1, 40)]
    settings = method.build_optimiser(network.parameters()).defaults
    assert (settings["lr"], settings["momentum"], settings["nesterov"]) == (0.01, 0.9, True)
    assert method.build_loss(0.5)(torch.zeros(2), torch.tensor([0.0, 1.0])) == 0.25
    assert features.abs().amax(dim=(1, 2)).tolist() == [1, 1]


def test_graph_gru_without_edges_is_a_gru_per_site():
    layer, reference, steps = GraphGru(3, 4), torch.nn.GRU(3, 4, batch_first=True), torch.randn(2, 5, 6, 3)
    weights = zip(
        ("weight_ih_l0", "bias_ih_l0", "weight_hh_l0", "bias_hh_l0"), layer.parameters(), strict=True
    )
    reference.load_state_dict(dict(weights))
    alone = layer(steps, torch.eye(6))
    torch.testing.assert_close(alone[:, :, 2], reference(steps[:, :, 2])[0])
    assert not torch.allclose(alone, layer(steps, torch.full((6, 6), 1 / 6)))


def test_site_importance_is_the_share_of_each_kept_site_in_the_pooled_state():
    states = torch.randn(4, 7, 5)
    pooled, importance = AttentionPooling(5, kept=3)(states, torch.eye(7))
    assert (importance > 0).sum(dim=1).tolist() == [3] * 4
    torch.testing.assert_close(importance, functional.normalize(importance, p=1), atol=1e-4, rtol=0)
    torch.testing.assert_close(pooled, torch.einsum("bs,bsh->bh", importance, states))


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("slitranet", {"heads": 5}, "multiple of heads"),
        ("slitranet", {"high_hz": 200}, "between 0 and 128"),
        ("gcgru", {"window_s": 99}, "window_s"),
        ("depcap-cnn", {"filters": (8, 8)}, "filters"),
        ("depcap-cnn", {"height": 8}, "too small"),
    ],
)
def test_impossible_options_are_refused_with_the_cause(name, changes, cause):
    def build():
        method = recipe_for(name, options=changes).build()
        method.build_network(torch.tensor(windows_for(method, (0,), each=1).features))

    with pytest.raises(RestwaveError, match=cause):
        build()


def test_one_value_serves_for_a_list():
    assert recipe_for("inceptiontime", options={"kernels": "40"}).options.kernels == (40,)
