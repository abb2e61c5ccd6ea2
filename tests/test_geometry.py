import numpy as np
import pytest
import torch
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.geometry.rotations import rotation_from_vector
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.topology import boundary_loop, split_edges
from headsmith.geometry.uv import signed_areas, weighted_square_map

seeds = st.integers(0, 2**32 - 1)


def bumpy_disk(seed):
    """Its rim comes first, starting at the bottom, and a second ring keeps chords off the rim."""
    random = np.random.default_rng(seed)
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    radii = np.r_[np.ones(24), np.full(24, 0.9), 0.8 * np.sqrt(random.random(80))]
    turns = np.r_[turns, turns + np.pi / 24, random.uniform(0, 2 * np.pi, 80)]
    flat = radii[:, None] * np.stack([np.sin(turns), -np.cos(turns)], axis=1)
    heights = random.uniform(0, 1) * np.cos(flat @ random.normal(0, 2, 2))
    return np.c_[flat, heights], Delaunay(flat).simplices.astype(np.int64)


@settings(max_examples=15)
@given(seeds)
def test_any_disk_fills_the_square_with_no_flipped_triangle(seed):
    vertices, triangles = bumpy_disk(seed)
    importance = np.random.default_rng(seed).uniform(0.2, 5, len(vertices))
    uvs = weighted_square_map(vertices, triangles, importance, bottom_centre=0, rounds=5)
    areas = signed_areas(uvs[triangles])
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(1)
    np.testing.assert_allclose(uvs[0], [0.5, 0])


def test_importance_buys_area():
    vertices, triangles = bumpy_disk(0)
    middle = np.linalg.norm(vertices[:, :2], axis=1) < 0.5

    def area(importance):
        uvs = weighted_square_map(vertices, triangles, np.where(middle, importance, 1.0), 0)
        return signed_areas(uvs[triangles[middle[triangles].all(1)]]).sum()

    assert area(4) > 1.8 * area(1)


def test_a_closed_mesh_and_a_tube_have_no_single_boundary():
    sphere = trimesh.creation.icosphere(1)
    with pytest.raises(ValueError, match="closed"):
        boundary_loop(sphere.faces)
    with pytest.raises(ValueError, match="more than one"):
        boundary_loop(sphere.faces[np.abs(sphere.vertices[sphere.faces, 2]).max(1) < 0.99])


@settings(max_examples=20)
@given(seeds, st.floats(0, 1))
def test_splitting_edges_keeps_a_solid_closed_and_its_volume(seed, share):
    ball = trimesh.creation.icosphere(1)
    edges = ball.edges_unique[np.random.default_rng(seed).random(len(ball.edges_unique)) < share]
    points = np.concatenate([ball.vertices, ball.vertices[edges].mean(1)])
    refined = trimesh.Trimesh(points, split_edges(ball.vertices, ball.faces, edges), process=False)
    assert refined.is_volume
    assert refined.volume == pytest.approx(ball.volume)
    assert len(refined.faces) == len(ball.faces) + 2 * len(edges)


@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_rotation_vectors_agree_with_scipy(vector):
    ours = rotation_from_vector(torch.tensor(vector, dtype=torch.float64))
    np.testing.assert_allclose(ours, Rotation.from_rotvec(vector).as_matrix(), atol=1e-7)


def test_smoothing_damps_a_harmonic_as_theory_says():
    sphere = trimesh.creation.icosphere(3, radius=20)
    heights = sphere.vertices[:, 2:]
    smoothed = SurfaceSmoother.of(sphere.vertices, sphere.faces).smooth(
        heights, np.ones(len(heights)), 10
    )
    np.testing.assert_allclose(smoothed, heights / (1 + 2 * 10**2 / 20**2), atol=0.1)


def test_filling_ignores_unknown_values_and_fades_to_the_fallback():
    sphere = trimesh.creation.icosphere(3, radius=50)
    z = sphere.vertices[:, 2]
    values = np.where(z > 25, 1.0, 999)[:, None]
    smoother = SurfaceSmoother.of(sphere.vertices, sphere.faces)
    filled = smoother.smooth(values, (z > 25) * 1.0, 1, np.zeros(1), fade_mm=10)[:, 0]
    assert filled[z > 30].min() > 0.98
    assert 0.2 < filled[(z > 15) & (z < 22)].mean() < 0.7
    assert filled[z < -25].max() < 0.02


def test_every_srgb_byte_survives_linear_light():
    codes = np.arange(256, dtype=np.uint8)
    np.testing.assert_array_equal(linear_to_bytes(bytes_to_linear(codes)), codes)
    assert bytes_to_linear(codes)[188] == pytest.approx(0.5, abs=0.004)
