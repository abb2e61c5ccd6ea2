import math

import numpy as np
import pytest
import torch

from headsmith.geometry.tension import mesh_edges, mesh_tension, shaped_tension
from headsmith.schemas.tension import TensionSettings

RINGS, AROUND, RADIUS, STEP = 21, 24, 10.0, 2.0
ANGLES = torch.arange(AROUND, dtype=torch.float64) * 2 * math.pi / AROUND


def cylinder():
    """Quads along z."""
    z = STEP * torch.arange(RINGS, dtype=torch.float64)[:, None].expand(-1, AROUND)
    x, y = ((RADIUS * wave(ANGLES)).expand(RINGS, -1) for wave in (torch.cos, torch.sin))
    grid = torch.arange(RINGS * AROUND).view(RINGS, AROUND)
    turned = grid.roll(-1, 1)
    quads = torch.stack([grid[:-1], turned[:-1], turned[1:], grid[1:]], -1).view(-1, 4)
    return torch.stack([x, y, z], -1).view(-1, 3), quads


def inner(values):
    return values.view(RINGS, AROUND)[1:-1]


@pytest.mark.parametrize(("along", "across"), [(1.3, 1.0), (0.8, 1.0), (1.5, 0.7), (0.5, 0.5)])
def test_a_stretched_cylinder_has_one_minus_its_mean_stretch(along, across):
    rest, quads = cylinder()
    posed = rest * rest.new_tensor([across, across, along])
    tension = mesh_tension(rest, posed, mesh_edges(quads))
    np.testing.assert_allclose(inner(tension), 1 - (along + across) / 2, atol=1e-12)
    np.testing.assert_allclose(tension[:AROUND], 1 - (along + 2 * across) / 3, atol=1e-12)


@pytest.mark.parametrize("bend_radius", [25.0, 80.0])
def test_a_bent_cylinder_is_compressed_inside_and_stretched_outside(bend_radius):
    rest, quads = cylinder()
    x, y, z = rest.T
    turn, arm = z / bend_radius, bend_radius + x
    posed = torch.stack([arm * turn.cos(), y, arm * turn.sin()], 1)
    # Rings keep their size; an edge along the tube becomes a chord of a circle of radius `arm`.
    chord = 2 * (bend_radius + RADIUS * ANGLES.cos()) * math.sin(STEP / bend_radius / 2)
    expected = ((1 - chord / STEP) / 2).expand(RINGS - 2, -1)
    tension = inner(mesh_tension(rest, posed, mesh_edges(quads)))
    np.testing.assert_allclose(tension, expected, atol=1e-12)
    assert tension[0, 0] < 0 < tension[0, AROUND // 2]


def test_a_batch_of_triangle_meshes_agrees_with_a_plain_loop():
    rest, quads = cylinder()
    triangles = quads[:, [0, 1, 2, 0, 2, 3]].view(-1, 3)
    posed = rest + torch.randn(2, *rest.shape, generator=torch.Generator().manual_seed(0))
    tension = mesh_tension(rest, posed, mesh_edges(triangles))
    for vertex in (0, 100, len(rest) - 1):
        others = set(triangles[(triangles == vertex).any(1)].flatten().tolist()) - {vertex}
        ratios = [posed[1, n].dist(posed[1, vertex]) / rest[n].dist(rest[vertex]) for n in others]
        assert tension[1, vertex] == pytest.approx(1 - np.mean(ratios))


def test_a_collapsed_edge_and_a_loose_vertex_give_no_nan():
    rest = torch.tensor([[0.0, 0, 0], [0, 0, 0], [1, 0, 0], [5, 5, 5]])
    tension = mesh_tension(rest, 2 * rest, mesh_edges(torch.tensor([[0, 1, 2]])))
    assert tension.tolist() == [-1, -1, -1, 0]


@pytest.mark.parametrize(
    ("changes", "signed"),
    [
        ({"strength": 2, "bias": -1}, [-1, 1, 5, 3, -3, -3, -3, -1]),
        ({"compression_spread": 1}, [1, 3, 3, 3, 1, -1, -1, 0]),
        ({"compression_spread": -1}, [0, 0, 1, 0, -1, -1, -1, 0]),
        ({"expansion_spread": 2}, [0, 1, 2, 1, -1, -1, -1, -1]),
        ({"compression_spread": 1, "expansion_spread": -1}, [1, 3, 3, 3, 2, -1, 0, 0]),
    ],
)
def test_each_sign_is_scaled_and_spread_on_its_own_along_a_chain(changes, signed):
    chain = torch.stack([torch.arange(7), torch.arange(1, 8)], 1)
    settings = TensionSettings(**{"compression_spread": 0, "expansion_spread": 0, **changes})
    shaped = shaped_tension(torch.tensor([0.0, 1, 3, 2, -1, -1, -1, 0]), chain, settings)
    assert shaped.signed.tolist() == signed
