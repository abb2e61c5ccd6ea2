"""Scans made from the built-in head, whose every vertex is known, and things that are no head."""

from types import SimpleNamespace

import numpy as np
import pytest
import trimesh
from posed_heads import identity_of, photograph
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.formats.meshes import Scan, read_scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import area_vectors, unit
from headsmith.models.registration.register import register_scan
from headsmith.models.registration.result import Registration
from headsmith.schemas.registration import RegistrationSummary

SEVEN = [36, 39, 42, 45, 33, 48, 54]
NO_TRIANGLES = np.zeros((0, 3), np.int32)
TO_METRES = Similarity(1e-3, Rotation.from_rotvec([2, -0.7, 1]).as_matrix(), np.array([5, 0, -3]))


def head(model, seed, expression):
    """Its vertices, 68 landmarks, and triangles of skin and eyeballs."""
    vertices = model.vertices(identity_of(model, seed), model.expression_weights(expression))
    landmarks = model.landmarks["ibug68"].on(vertices).double().numpy()
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    return vertices.double().numpy(), landmarks, triangles


@pytest.fixture(scope="module")
def damaged(head_model):
    """A bare, open-mouthed head in metres: turned, holed, wound both ways, and beside a ball."""
    vertices, landmarks, triangles = head(head_model, 3, {"jawOpen": 0.4})
    points, triangles = trimesh.remesh.subdivide(vertices, triangles)
    hole = points[np.linalg.norm(points - landmarks[30] - [42, -5, -30], axis=1).argmin()]
    triangles = triangles[(np.linalg.norm(points - hole, axis=1) > 10)[triangles].all(1)]
    triangles[::3] = triangles[::3, ::-1]
    ball = trimesh.creation.icosphere(2, 30)
    scan = Scan(
        TO_METRES(np.r_[points, ball.vertices + np.array([170, 0, 60])]),
        np.r_[triangles, ball.faces + len(points)],
    )
    result = register_scan(head_model, scan)
    placed = TO_METRES.inverse(result.in_scan_frame(result.vertices))
    return SimpleNamespace(
        truth=vertices, landmarks=landmarks, hole=hole, result=result, placed=placed
    )


def test_the_mesh_lies_on_the_scan_and_corresponds(damaged, head_model):
    face = np.flatnonzero(head_model.regions["face"] > 0.5)
    index = MeshIndex(damaged.placed, damaged.result.triangles)
    median, p95 = np.percentile(index.closest(damaged.truth[face]).distances, [50, 95])
    assert median < 0.25 and p95 < 1
    mean = head_model.template.numpy()[face]
    rigid = Similarity.between(mean, damaged.truth[face])(mean)
    ours, baseline = (
        np.linalg.norm(each - damaged.truth[face], axis=1).mean()
        for each in (damaged.placed[face], rigid)
    )
    assert ours < min(2, baseline / 2)


def test_unit_landmarks_and_expression_are_found(damaged):
    summary = damaged.result.summary
    assert (summary.unit, summary.mm_per_unit, summary.landmark_source) == ("m", 1000, "shape")
    assert np.linalg.norm(damaged.result.to_scan[:3, :3], axis=0) == pytest.approx(1e-3)
    found = TO_METRES.inverse(np.array(summary.landmarks_3d))
    assert np.linalg.norm(found - damaged.landmarks, axis=1)[SEVEN].mean() < 2.5
    assert summary.expression["jawOpen"] == pytest.approx(0.4, abs=0.12)
    assert summary.expression["eyeBlinkLeft"] < 0.2


def test_a_hole_is_bridged_and_marked(damaged):
    away = np.linalg.norm(damaged.placed - damaged.hole, axis=1)
    assert away.min() < 2.5
    assert not damaged.result.matched[away < 6].any()
    assert damaged.result.matched[(away > 16) & (away < 20)].mean() > 0.7
    assert 0.9 < damaged.result.summary.coverage < 0.999


def test_no_triangle_of_the_face_turns_over_and_eyeballs_stay_round(damaged, head_model):
    triangles = head_model.triangles[head_model.regions["face"][head_model.triangles[:, 0]] > 0.5]
    ours, true = (unit(area_vectors(v, triangles.numpy())) for v in (damaged.placed, damaged.truth))
    assert (ours * true).sum(1).min() > 0
    for side in ("right_eye", "left_eye"):
        ball = np.flatnonzero(head_model.regions[side])
        assert np.linalg.norm(damaged.placed[ball] - damaged.truth[ball], axis=1).mean() < 2.5
        moved = damaged.result.model_vertices[ball]
        rigid = Similarity.between(damaged.truth[ball], moved)(damaged.truth[ball])
        assert np.linalg.norm(rigid - moved, axis=1).mean() < 0.7


def test_a_registration_survives_storage(damaged):
    result = damaged.result
    summary = RegistrationSummary.model_validate_json(result.summary.model_dump_json())
    again = Registration.from_bytes(summary, result.to_bytes())
    assert again.summary == result.summary
    for name in ("vertices", "triangles", "corner_uvs", "matched", "model_vertices"):
        assert np.array_equal(getattr(again, name), getattr(result, name))


def test_four_given_landmarks_register_a_cloud_of_only_a_face(head_model):
    vertices, landmarks, triangles = head(head_model, 5, {})
    inner = (head_model.regions["mouth_interior"] + head_model.regions["eye_sockets"]).numpy()
    mesh = trimesh.Trimesh(vertices, triangles[inner[triangles].max(1) == 0], process=False)
    points = trimesh.sample.sample_surface(mesh, 120_000, seed=0)[0]
    points = points[np.linalg.norm(points - landmarks[30], axis=1) < 90]
    given = np.full((68, 3), np.nan)
    given[[36, 45, 48, 54]] = 3.7 * landmarks[[36, 45, 48, 54]]
    result = register_scan(head_model, Scan(3.7 * points, NO_TRIANGLES), landmarks=given)
    summary = result.summary
    assert (summary.landmark_source, summary.unit) == ("user", "estimated")
    usual = head_model.landmarks["ibug68"].on(head_model.template).numpy()
    size = Similarity.between(usual, landmarks).scale
    assert summary.mm_per_unit == pytest.approx(1 / 3.7 / size, rel=0.05)
    errors = np.linalg.norm(np.array(summary.landmarks_3d) / 3.7 - landmarks, axis=1)
    assert errors[[36, 45, 48, 54]].max() < 1 and errors[17:].mean() < 2
    matched = result.in_scan_frame(result.vertices[result.matched]) / 3.7
    assert len(matched) > 3000 and KDTree(points).query(matched)[0].max() < 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda points: points[::-1], "do not form a face"),
        (lambda points: points * [1, 0, 0], "one line"),
        (lambda points: np.r_[points[:2], points[2:] * np.nan], "at least 3"),
        (lambda points: points[:5], "68 points"),
        (lambda points: points + 5000, "no surface"),
    ],
)
def test_landmarks_that_cannot_be_right_are_refused(head_model, change, cause):
    vertices, landmarks, triangles = head(head_model, 0, {})
    with pytest.raises(InputError, match=cause):
        register_scan(head_model, Scan(vertices, triangles), landmarks=change(landmarks))


def test_a_ball_with_a_face_printed_on_it_is_no_head(head_model):
    ball = trimesh.creation.icosphere(3, 110)
    uvs = 0.5 + ball.vertices[ball.faces, :2] * [1, -1] / 340
    texture = photograph(head_model)[0].pixels
    faces = np.array(ball.faces[ball.triangles_center[:, 2] > 0])
    uvs = uvs[ball.triangles_center[:, 2] > 0]
    scan = Scan(np.array(ball.vertices), faces, uvs, np.zeros(len(faces), int), (texture,))
    with pytest.raises(InputError, match="no head"):
        register_scan(head_model, scan)


@pytest.mark.parametrize(
    "scan",
    [
        Scan(np.ones((30, 3)), NO_TRIANGLES),
        Scan(np.eye(3), NO_TRIANGLES),
        Scan(np.arange(9.0).reshape(3, 3), np.array([[0, 1, 2]])),
    ],
    ids=["one place", "three points", "a line"],
)
def test_a_scan_with_no_surface_is_no_head(head_model, scan):
    with pytest.raises(InputError, match="no head"):
        register_scan(head_model, scan)


def test_a_real_bare_scan_has_its_closed_eyes_closed(head_model, test_data):
    scan = read_scan(test_data / "scans/infinite/untextured.glb")
    result = register_scan(head_model, scan)
    landmarks = result.in_model_frame(np.array(result.summary.landmarks_3d))
    assert np.abs(landmarks[[37, 38, 43, 44], 1] - landmarks[[41, 40, 47, 46], 1]).max() < 1.5
    points = result.in_model_frame(scan.vertices)
    points = points[np.linalg.norm(points - landmarks[29], axis=1) < 80]
    origins = points + np.array([0, 0, 0.1])
    whole = MeshIndex(result.in_model_frame(scan.vertices), scan.triangles)
    points = points[~whole.blocked(origins, np.array([[0, 0, 1.0]]), 0)]
    gaps = MeshIndex(result.vertices, result.triangles).closest(points).distances
    assert np.median(gaps) < 0.25 and np.percentile(gaps, 95) < 1
