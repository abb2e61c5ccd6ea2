import itertools
import math

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from headsmith.models.flex.drawing import draw, simulated_patch
from headsmith.models.flex.graph import connect, patch_graph, patch_graphs
from headsmith.models.flex.simulator import pore_depths, settle, simulate
from headsmith.models.flex.strokes import draw_strokes
from headsmith.schemas.skin import PARAMETER_NAMES, SkinParameters


def vector(**values):
    return torch.tensor([SkinParameters(**values).vector()])


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


@pytest.fixture(scope="module")
def graph():
    return patch_graph(16, seed=0)


@pytest.fixture(scope="module")
def small_graph():
    return patch_graph(3, seed=1)


def crossing_pairs(graph):
    """Every pair of edges against every other, both ways round."""
    points = graph.pores.double().numpy() @ [1, 1j]

    def parts(a, b, c, d):
        return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < 0

    return {
        (i, j)
        for (i, one), (j, two) in itertools.permutations(enumerate(graph.edges.tolist()), 2)
        if not set(one) & set(two) and parts(*points[one + two]) and parts(*points[two + one])
    }


def plain_simulation(graph, skin, seed):
    """The model's formulas, a draw at a time."""
    rng, points = np.random.default_rng(seed), graph.pores.double().numpy() @ [1, 1j]
    edges, pairs = graph.edges.tolist(), crossing_pairs(graph)
    crossers = [[j for i, j in pairs if i == edge] for edge in range(len(edges))]
    spokes = [
        [(e, points[sum(ends) - p] - points[p]) for e, ends in enumerate(edges) if p in ends]
        for p in range(len(points))
    ]
    tables = []
    for own in spokes:
        steps = np.array([step for _, step in own])
        away = (np.angle(steps) - math.radians(skin.direction_deg) + np.pi / 2) % np.pi - np.pi / 2
        directed = np.exp(-((away / 0.3) ** 2)) * math.sqrt(math.pi) / 0.3
        preferred = (1 - skin.continuity) * (1 - skin.uniformity + skin.uniformity * directed)
        pulls = np.zeros((len(own), len(edges)))
        for row, (edge, step) in enumerate(own):
            pulls[row, crossers[edge]] -= skin.crossing
            for other, other_step in own:
                if other != edge:
                    angle = abs(np.angle(step / other_step))
                    pulls[row, other] += skin.continuity * math.exp(-4 * (angle - np.pi) ** 2)
                    pulls[row, other] -= skin.similarity * math.exp(-4 * angle**2)
        tables.append((preferred, pulls, np.abs(steps) ** skin.length_weight))

    depths = np.zeros(len(edges))
    for _ in range(200):
        for pore in rng.integers(len(points), size=len(edges)):
            preferred, pulls, lengths = tables[pore]
            sums = (np.maximum(0, preferred + pulls @ depths) / lengths).cumsum()
            if sums[-1] > 0:
                edge = spokes[pore][sums.searchsorted(rng.random() * sums[-1], "right")][0]
                depths[edge] += 0.03 * skin.deposit * (1 - depths[edge])
        depths *= 1 - 0.03 * 0.5
    return depths


def test_a_pores_six_nearest_are_one_pore_distance_away_and_half_that_in_the_fine_layer():
    coarse, fine = patch_graphs(24, seed=3)
    assert torch.equal(fine.pores[: len(coarse.pores)], coarse.pores)
    for layer, expected in ((coarse, 1.0), (fine, 0.5)):
        inner = layer.pores[layer.pores.abs().amax(1) < 12]
        nearest = np.sort(cdist(inner, layer.pores))[:, 1:7]
        assert nearest.mean() == pytest.approx(expected, rel=0.02)
        assert nearest.min() > 0.6 * expected


def test_each_pore_is_joined_to_its_six_nearest_and_each_pair_once(graph):
    nearest = np.argsort(cdist(graph.pores, graph.pores))[:, 1:7].tolist()
    expected = {(min(a, b), max(a, b)) for a, others in enumerate(nearest) for b in others}
    assert sorted(map(tuple, graph.edges.tolist())) == sorted(expected)


def test_crossings_are_those_that_a_search_of_all_pairs_finds():
    graph = patch_graph(6, seed=2)
    found = {(i, j) for i, row in enumerate(graph.crossings.tolist()) for j in row if j >= 0}
    expected = crossing_pairs(graph)
    assert found <= expected
    inner = (graph.pores[graph.edges].abs().amax((1, 2)) < 3).tolist()
    due = {(i, j) for i, j in expected if inner[i] and inner[j]}
    assert len(due) > 20
    assert due <= found


@pytest.mark.parametrize(
    "skin",
    [
        SkinParameters(direction_deg=30),
        SkinParameters(uniformity=0.1, continuity=0.8, crossing=0.3, similarity=3, deposit=1),
    ],
)
def test_the_reference_agrees_with_a_plain_loop(small_graph, skin):
    expected = np.mean([plain_simulation(small_graph, skin, seed) for seed in range(6)], axis=0)
    depths = simulate(small_graph, torch.tensor([skin.vector()] * 40), seed=0).mean(0)
    assert rms(depths.numpy() - expected) < 0.15 * expected.std()


@pytest.mark.parametrize("deposit", [0.5, 1.2])
def test_edges_that_are_all_alike_settle_at_the_closed_form(deposit):
    angles = torch.arange(7) * 2 * math.pi / 7
    ring = connect(torch.stack([angles.cos(), angles.sin()], dim=1))
    alike = dict.fromkeys(
        ["uniformity", "length_weight", "continuity", "crossing", "similarity"], 0
    )
    parameters, expected = vector(deposit=deposit, **alike), deposit / (deposit + 0.5)
    np.testing.assert_allclose(settle(ring, parameters), expected, atol=0.003)
    assert simulate(ring, parameters.repeat(8, 1), 0).mean() == pytest.approx(expected, abs=0.02)


def test_the_fast_form_is_as_near_to_the_reference_as_another_of_its_runs(graph):
    scaled = np.random.default_rng(0).random((12, 9))
    parameters = torch.tensor([SkinParameters.from_scaled(row).vector() for row in scaled])
    one, two = (simulate(graph, parameters, seed) for seed in (1, 2))
    for steps in (4, 16):
        assert rms(settle(graph, parameters, steps) - one) < rms(two - one) < 0.25 * one.std()


@pytest.mark.parametrize("name", PARAMETER_NAMES)
def test_every_parameter_changes_the_skin(name):
    usual = SkinParameters(uniformity=0.3)
    patches = []
    for value in (0.0, 0.6):
        scaled = usual.scaled()
        scaled[PARAMETER_NAMES.index(name)] = value
        patches.append(simulated_patch(SkinParameters.from_scaled(scaled), 0.08, 64, seed=0))
    assert rms(patches[0] - patches[1]) > 0.03 * patches[0].std()


def test_parameters_may_differ_from_pore_to_pore(graph):
    left = graph.pores[:, :1] < 0
    level, upright = vector(direction_deg=0), vector(direction_deg=90)
    depths = settle(graph, torch.where(left, level, upright)[None])[0]
    x = graph.pores[graph.edges, 0].mean(1)
    np.testing.assert_allclose(depths[x < -4], settle(graph, level)[0, x < -4], atol=0.01)
    np.testing.assert_allclose(depths[x > 4], settle(graph, upright)[0, x > 4], atol=0.01)


def test_a_seed_decides_the_references_draws(graph):
    first, again, other = (simulate(graph, vector(), seed, 20) for seed in (5, 5, 6))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_pore_depths_follow_equation_3(small_graph):
    depths = torch.rand(len(small_graph.edges), generator=torch.Generator().manual_seed(0))
    found = pore_depths(small_graph, depths[None], torch.tensor([[0.3]]))[0]
    for pore, depth in enumerate(found):
        own = depths[(small_graph.edges == pore).any(1)]
        torch.testing.assert_close(depth, own.max() + 0.3 * (own.sum() - own.max()))


def test_strokes_and_their_gradients_match_a_dense_formula():
    generator, size = torch.Generator().manual_seed(0), (37, 42)
    low = torch.tensor([-5, -5, 0.2, -0.15, -0.15, 0.2, 0.1, 0.2, -0.5, -0.5])
    high = torch.tensor([47, 42, 0.4, 0.15, 0.15, 0.4, 3, 1, 0.5, 0.5])
    strokes = low + (high - low) * torch.rand(2, 40, 10, generator=generator)
    strokes[:, :15, 2:6] = strokes[:, :15, [3, 2, 5, 4]]
    strokes[:, ::4, [6, 8, 9]] = 0
    strokes.requires_grad_()

    column, row, a, b, c, d, half, depth, bow, snake = strokes.double()[..., None, None].unbind(2)
    x, y = torch.arange(size[1]) - column, torch.arange(size[0])[:, None] - row
    t = ((a * x + b * y) / half.clamp(min=1e-6)).clamp(-1, 1)
    beyond, aside = a * x + b * y - t * half, c * x + d * y - (1 - t**2) * (bow + snake * t)
    away = (beyond**2 + aside**2 + 0.12**2).sqrt()
    sections = depth * (away < 1.25) * ((1.5 - away) / 1.38) ** 3
    expected = ((sections**4).sum(1) + 1e-20) ** 0.25

    drawn, weights = draw_strokes(strokes, size), torch.randn(2, *size, generator=generator)
    torch.testing.assert_close(drawn, expected.float(), atol=1e-5, rtol=1e-4)
    found, due = (torch.autograd.grad((p * weights).sum(), strokes)[0] for p in (drawn, expected))
    torch.testing.assert_close(found, due, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("name", ["pore_distance_mm", "pore_blend", "direction_deg", "uniformity"])
def test_the_drawings_gradients_match_finite_differences(small_graph, name):
    parameters = vector(direction_deg=40).requires_grad_()
    depths = settle(small_graph, parameters).clamp(min=0.05).requires_grad_()
    step = torch.zeros(1, 9)
    step[0, PARAMETER_NAMES.index(name)] = 1.0 if name == "direction_deg" else 0.002
    nudge = 0.002 * torch.randn(depths.shape, generator=torch.Generator().manual_seed(0))

    def picture(by):
        return draw(small_graph, depths + by * nudge, parameters + by * step, 0.06, 48)

    change = (picture(1) - picture(-1)).detach() / 2
    (picture(0) * change).sum().backward()
    predicted = (parameters.grad * step).sum() + (depths.grad * nudge).sum()
    torch.testing.assert_close(predicted, change.square().sum(), rtol=0.03, atol=0)


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("direction", [0, 30, 90, 125])
def test_furrows_run_anticlockwise_from_the_x_axis_as_seen(direction, reference):
    skin = SkinParameters(direction_deg=direction, uniformity=0.9)
    patch = simulated_patch(skin, 0.08, (150, 170), seed=0, layers=1, reference=reference)
    right, down = (gaussian_filter(patch, 1, order) for order in ((0, 1), (1, 0)))
    furrows = np.angle(-np.sum((right - 1j * down) ** 2), deg=True) / 2
    assert abs((furrows - direction + 90) % 180 - 90) < 4


def test_a_cheeks_relief_is_as_deep_as_real_skins_at_any_resolution():
    fine, coarse = (simulated_patch(SkinParameters(), mm, round(12 / mm), 0) for mm in (0.03, 0.12))
    assert fine.max() <= 0
    assert 0.02 < -np.percentile(fine, 1) < 0.1
    assert coarse.mean() == pytest.approx(fine.mean(), rel=0.25)


def test_wrong_shapes_and_sizes_are_named(graph):
    with pytest.raises(ValueError, match=r"\[run 9\]"):
        settle(graph, torch.zeros(9))
    with pytest.raises(ValueError, match="wider than 0"):
        patch_graphs(0, seed=0)
