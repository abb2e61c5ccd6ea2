"""FLEX's networks, with the shipped weights, and the data that they learn from."""

import subprocess
import sys

import numpy as np
import pytest
import safetensors.torch
import torch
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from headsmith.errors import ModelError
from headsmith.models.flex import simulator
from headsmith.models.flex.attention import SharedGraphGAT
from headsmith.models.flex.drawing import simulated_patch
from headsmith.models.flex.graph import connect, patch_graph, patch_graphs
from headsmith.models.flex.network import RELATIONS, dual_graph
from headsmith.models.flex.patterns import scattered_pores
from headsmith.models.flex.sets import patch_shard
from headsmith.models.flex.synthetic import photograph
from headsmith.models.flex.weights import CARD, SHIPPED, WEIGHTS, load_networks, weights_hash
from headsmith.schemas.skin import SkinParameters
from headsmith.schemas.training import PatchSet


@pytest.fixture(scope="module")
def networks():
    return load_networks()


@pytest.fixture(scope="module")
def graph():
    return patch_graph(5, seed=7)


def random_parameters(runs):
    generator = torch.Generator().manual_seed(3)
    return simulator.from_scaled(0.05 + 0.9 * torch.rand(runs, 9, generator=generator))


def dots(distance_mm, px_per_mm, side_mm=14):
    """Dark dots on a shaken square grid, blurred and noisy, and their true pore distance."""
    random = np.random.default_rng(1)
    step, size = distance_mm * px_per_mm / 1.14, round(side_mm * px_per_mm)
    grid = np.mgrid[-step : size + step : step, -step : size + step : step].reshape(2, -1).T
    pores = grid + random.normal(0, 0.15 * step, grid.shape)
    tree, inner = KDTree(pores), pores[((pores > step) & (pores < size - step)).all(1)]
    away = tree.query(np.mgrid[:size, :size].transpose(1, 2, 0))[0]
    grey = ndimage.gaussian_filter(170 - 50 * np.exp(-((away / (0.22 * step)) ** 2)), 0.6)
    pixels = grey[..., None] * (1, 0.8, 0.7) + random.normal(0, 2, (size, size, 3))
    return pixels.round().astype(np.uint8), tree.query(inner, 7)[0][:, 1:].mean() / px_per_mm


def test_the_dual_graph_links_wrinkles_that_share_a_pore_or_cross(graph):
    ends = [set(edge) for edge in graph.edges.tolist()]
    expected = [(a, b) for a, own in enumerate(ends) for b, other in enumerate(ends) if own & other]
    expected += [(a, b) for b, row in enumerate(graph.crossings.tolist()) for a in row if a >= 0]
    assert sorted(map(tuple, dual_graph(graph).edge_index.T.tolist())) == sorted(expected)


def test_fused_attention_gives_gatconvs_values_and_gradients(graph):
    torch.manual_seed(0)
    dual, layer = dual_graph(graph), SharedGraphGAT(32, RELATIONS)
    nodes = torch.randn(2, len(graph.edges), 32, requires_grad=True)
    plain = torch.stack([layer(run, dual.edge_index, dual.edge_attr) for run in nodes])
    fused = layer.fused(nodes, dual)
    torch.testing.assert_close(fused, plain)
    inputs = [nodes, *layer.parameters()]
    gradients = [torch.autograd.grad(own.sin().sum(), inputs) for own in (fused, plain)]
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("layer", [0, 1])
def test_the_wrinkle_network_imitates_the_reference(networks, layer):
    graph, parameters = patch_graphs(4, seed=11)[layer], random_parameters(6)
    reference = simulator.simulate(graph, parameters, seed=0)
    error = (networks.wrinkles(graph, parameters) - reference).square().mean()
    assert error < 0.1 * reference.var(1).mean()


def test_its_gradient_is_the_slope_of_its_depths(networks, graph):
    def loss(scaled):
        return networks.wrinkles(graph, simulator.from_scaled(scaled)).square().mean(1)

    scaled = simulator.to_scaled(random_parameters(1)).requires_grad_()
    [gradient] = torch.autograd.grad(loss(scaled), scaled)
    steps = 2e-3 * torch.eye(9)
    slopes = (loss(scaled + steps) - loss(scaled - steps)) / 4e-3
    torch.testing.assert_close(gradient[0], slopes, rtol=0.05, atol=1e-3)
    assert (gradient[0, simulator.DIRECTION :] != 0).all()


def test_turning_the_pores_and_the_direction_alike_changes_no_depth(networks, graph):
    parameters = random_parameters(2)
    turned = parameters + 90 * torch.eye(9)[simulator.DIRECTION]
    other = connect(graph.pores.flip(1) * torch.tensor([-1, 1]))
    depths = networks.wrinkles(graph, parameters), networks.wrinkles(other, turned)
    torch.testing.assert_close(*depths, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("distance_mm", "px_per_mm"), [(0.4, 20), (0.5, 8), (0.9, 4), (1.2, 10), (2.0, 4), (2.0, 20)]
)
def test_the_detector_measures_plain_dots(networks, distance_mm, px_per_mm):
    patch, true_mm = dots(distance_mm, px_per_mm)
    found_mm = networks.detector(patch[None], 1 / px_per_mm).distance_mm
    assert float(found_mm) == pytest.approx(true_mm, rel=0.1)


@pytest.mark.parametrize("distance_mm", [0.5, 1.0, 1.8])
def test_the_detector_measures_simulated_skin(networks, distance_mm):
    height = simulated_patch(SkinParameters(pore_distance_mm=distance_mm), 0.1, 128, seed=5)
    photos = np.stack([photograph(height, 0.1, seed, blur_px=0.7, noise=1.5) for seed in range(3)])
    found_mm = networks.detector(photos, 0.1).distance_mm
    assert float(found_mm.median()) == pytest.approx(distance_mm, rel=0.1)


def test_a_long_patch_and_a_flat_one_get_answers(networks):
    patch, true_mm = dots(1.0, 10, side_mm=27)
    assert float(networks.detector(patch[None, :100], 0.1)[0]) == pytest.approx(true_mm, rel=0.1)
    flat = networks.detector(np.full((1, 16, 16, 3), 128, np.uint8), 0.2)
    assert flat.distance_mm.isfinite() and 0 <= flat.blend <= 1
    with pytest.raises(ValueError, match="too small"):
        networks.detector(patch[None], 0.001)


def test_the_detector_follows_an_enlargement_of_soft_and_noisy_skin(networks):
    height = simulated_patch(SkinParameters(pore_distance_mm=0.8), 0.1, 112, seed=2)
    pictures = [Image.fromarray(photograph(height, 0.1, seed, 1.5, 3)) for seed in range(5)]
    small, large = (
        networks.detector(np.stack([own.resize((size, size)) for own in pictures]), 0.1)[0] / size
        for size in (112, 160)
    )
    assert (large / small - 1).abs().median() < 0.1


def test_scattered_pores_lie_one_pore_distance_apart():
    for seed in range(12):
        pores = scattered_pores(24, np.random.default_rng(seed))
        inner = pores[np.abs(pores).max(1) < 10]
        assert KDTree(pores).query(inner, 7)[0][:, 1:].mean() == pytest.approx(1, abs=0.03)


def test_the_camera_varies_tone_and_obeys_blur_noise_and_quality():
    height = simulated_patch(SkinParameters(), 0.1, 64, seed=0)

    def shot(seed=1, **camera):
        clean = {"blur_px": 0, "noise": 0, "jpeg_quality": 0}
        return photograph(height, 0.1, seed, **clean | camera).astype(float)

    tones = [shot(seed).mean() for seed in range(20)]
    assert min(tones) < 80 and max(tones) > 150
    assert np.corrcoef(shot()[..., 1].ravel(), height.ravel())[0, 1] > 0.2
    assert (shot(noise=4) - shot()).std() == pytest.approx(4, rel=0.05)
    assert np.diff(shot(blur_px=2), axis=0).std() < 0.6 * np.diff(shot(), axis=0).std()
    assert 0 < (shot(jpeg_quality=95) - shot()).std() < (shot(jpeg_quality=30) - shot()).std()


def test_a_shard_depends_on_its_seed_alone():
    settings = PatchSet(shards=1, patches_per_shard=8, least_size=32, most_size=48)
    first, other, again = (patch_shard(settings, seed) for seed in (0, 1, 0))
    torch.testing.assert_close(first, again, rtol=0, atol=0)
    assert not torch.equal(first["distance_px"], other["distance_px"])


def test_missing_or_foreign_weights_are_errors_that_say_how_to_get_some(tmp_path):
    with pytest.raises(ModelError, match=r"no FLEX weights at .*train flex"):
        weights_hash(tmp_path)
    whole = (SHIPPED / WEIGHTS).read_bytes()
    for data in (b"", whole[:-9], safetensors.torch.save({"other": torch.ones(1)})):
        (tmp_path / WEIGHTS).write_bytes(data)
        with pytest.raises(ModelError, match=r"is damaged.*train flex"):
            load_networks("cpu", tmp_path)


def test_the_card_describes_the_shipped_weights_whose_hash_needs_no_torch():
    script = (
        "import sys; from headsmith.models.flex.weights import weights_hash;"
        "print(weights_hash(), 'torch' in sys.modules)"
    )
    digest, has_torch = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    card = (SHIPPED / CARD).read_text()
    assert digest in card and "--preset cpu" in card
    assert has_torch == "False"
