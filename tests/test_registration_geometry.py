"""The geometry under registration, against closed forms and trimesh."""

import builtins

import numpy as np
import pytest
import trimesh
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from headsmith.errors import HeadsmithError
from headsmith.formats.scans.scan import Scan
from headsmith.geometry.clouds import triangulate_cloud
from headsmith.geometry.folds import Folds
from headsmith.geometry.proximity import MeshIndex, load_open3d
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.triangles import area_vectors, blend
from headsmith.models.registration.surface import surface_within
from headsmith.models.registration.target import Target
from headsmith.models.registration.units import choose_unit
from headsmith.schemas.registration import RegistrationSettings

STILL = Similarity(1.0, np.eye(3), np.zeros(3))


def ball(subdivisions, radius=1.0):
    mesh = trimesh.creation.icosphere(subdivisions, radius)
    return np.array(mesh.vertices), np.array(mesh.faces)


def test_a_similarity_is_recovered_and_never_mirrors():
    points = np.random.default_rng(0).normal(size=(20, 3))
    turn = Rotation.from_rotvec([2, -1, 0.5]).as_matrix()
    moved = 7 * points @ turn.T + [1, 2, 3]
    found = Similarity.between(points, moved)
    assert found(points) == pytest.approx(moved)
    assert found.then(found.inverse).matrix == pytest.approx(np.eye(4))
    assert np.linalg.det(Similarity.between(points, -points).rotation) == pytest.approx(1)


def test_subdivision_quarters_each_triangle_and_its_corner_values():
    vertices, triangles = ball(1)
    finer = Subdivision.of(triangles)
    points = finer.of_vertices(vertices)
    quarters = area_vectors(vertices, triangles).repeat(4, axis=0) / 4
    assert area_vectors(points, finer.triangles) == pytest.approx(quarters)
    assert finer.of_corners(vertices[triangles]) == pytest.approx(points[finer.triangles])
    assert trimesh.Trimesh(points, finer.triangles, process=False).is_watertight


def test_nearest_points_and_rays_agree_with_their_weights_and_with_a_sphere():
    vertices, triangles = ball(4)
    index, points = MeshIndex(vertices, triangles), 3 * ball(0)[0] + [0.1, 0.2, 0]
    lengths = np.linalg.norm(points, axis=1)
    for hits in (index.closest(points), index.cast(points, -points / lengths[:, None])):
        assert hits.distances == pytest.approx(lengths - 1, abs=2e-3)
        on_mesh = blend(vertices, triangles[hits.triangle], hits.weights)
        assert on_mesh == pytest.approx(hits.points, abs=1e-5)
    assert (index.cast(points, points).triangle == -1).all()


def test_a_missing_system_library_is_named_by_its_package(monkeypatch):
    def refuse(name, *_):
        raise ImportError("libusb-1.0.so.0: cannot open shared object file")

    with pytest.raises(HeadsmithError) as raised, monkeypatch.context() as patch:
        patch.setattr(builtins, "__import__", refuse)
        load_open3d.__wrapped__()
    assert "apt-get install libusb-1.0-0`" in str(raised.value)


def test_a_flat_cloud_gets_its_delaunay_triangles():
    flat = np.random.default_rng(0).random((600, 2))
    inner = (np.abs(flat - 0.5) < 0.4).all(1)
    tilted = Rotation.from_rotvec([1, 2, 3]).apply(np.c_[flat, np.zeros(len(flat))])
    ours, theirs = (
        {frozenset(each) for each in triangles[inner[triangles].all(1)].tolist()}
        for triangles in (triangulate_cloud(tilted), Delaunay(flat).simplices)
    )
    assert len(ours & theirs) > 0.95 * len(ours | theirs)


def test_a_fold_is_undone_and_the_rest_stays():
    vertices, triangles = ball(3)
    folds, bent = Folds.of(vertices, triangles), vertices * [1, 1.3, 1]
    assert len(folds.find(bent)) == 0
    bent[0] += 1.6 * (bent[triangles[0][triangles[0] != 0][0]] - bent[0])
    assert len(folds.find(bent)) > 0
    mended = folds.undo(vertices, bent)
    assert ((area_vectors(mended, triangles) * mended[triangles[:, 0]]).sum(1) > 0).all()
    far = np.linalg.norm(vertices - vertices[0], axis=1) > 0.6
    assert (mended[far] == bent[far]).all()


def test_a_dense_mesh_is_thinned_and_keeps_its_shape_and_colours():
    vertices, triangles = ball(6, 100)
    colours = (127 + vertices).astype(np.uint8)
    scan = Scan(vertices, triangles, vertex_colours=colours)
    surface = surface_within(scan, STILL, 200, cell=1, most_triangles=20_000)
    assert 5000 < len(surface.triangles) <= 20_000
    centres = surface.vertices[surface.triangles].mean(1)
    assert np.linalg.norm(centres, axis=1) == pytest.approx(100, abs=0.3)
    painted = surface.colour_at(np.arange(len(centres)), np.full(centres.shape, 1 / 3))
    assert 255 * painted == pytest.approx(127 + centres, abs=6)


def test_normals_point_outwards_whatever_the_winding_and_inner_surfaces_are_left_out():
    vertices, triangles = ball(3, 80)
    triangles[::2] = triangles[::2, ::-1]
    scan = Scan(np.r_[vertices, vertices / 2], np.r_[triangles, triangles + len(vertices)])
    target = Target.of(surface_within(scan, STILL, 200, 1), np.array([0, 0, 80.0]), seed=0)
    assert (target.points * target.normals).sum(1) == pytest.approx(80, abs=1)
    assert target.areas_mm2.sum() == pytest.approx(4 * np.pi * 80**2, rel=0.03)


@pytest.mark.parametrize(
    ("estimate", "given", "expected"),
    [
        (1.08, None, ("mm", 1)),
        (930, None, ("m", 1000)),
        (27, None, ("in", 25.4)),
        (3.7, None, ("estimated", 3.7)),
        (1.0, 1.1, ("given", 1.1)),
    ],
)
def test_a_common_unit_is_preferred_to_the_estimate(estimate, given, expected):
    assert choose_unit(estimate, RegistrationSettings(mm_per_unit=given)) == expected
