"""What several algorithms share: small solvers, rigid fits, matches and files of weights."""

import numpy as np
import pytest
import safetensors.torch
import torch
import trimesh
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from headsmith.geometry.oriented import OrientedPoints
from headsmith.geometry.similarity import Similarity, small_motions
from headsmith.geometry.solving import solve_bounded
from headsmith.geometry.surface import vertex_normals
from headsmith.geometry.topology import fans, holes
from headsmith.geometry.triangles import unit, vertex_area_vectors
from headsmith.models.weights import frozen, metadata, read_weights

POINTS = np.random.default_rng(0).normal(size=(30, 3))
TURN = Rotation.from_rotvec([0.3, -1.2, 0.5]).as_matrix()


@pytest.mark.parametrize(("free", "most"), [(3, 0.2), (3, np.inf), (8, 1)])
def test_a_bounded_solution_is_that_of_the_whole_problem(free, most):
    random = np.random.default_rng(1)
    rows, goals = random.normal(size=(20, 8)), random.normal(0, 3, 20)
    bounds = np.where(np.arange(8) < free, [[-np.inf], [np.inf]], [[0], [most]])
    expected = lsq_linear(rows, goals, tuple(bounds), "bvls").x
    assert np.allclose(solve_bounded(rows.T @ rows, rows.T @ goals, free, most), expected)


def test_a_rigid_fit_finds_the_turn_and_the_centre_and_keeps_the_size():
    target, weights = 2 * POINTS @ TURN.T + 5, np.arange(30) >= 10
    target[~weights] = 0
    fit = Similarity.rigid_between(POINTS, target, weights)
    assert fit.scale == 1 and np.allclose(fit.rotation, TURN)
    assert np.allclose(fit(POINTS)[weights].mean(0), target[weights].mean(0))


def test_small_motions_are_the_slopes_of_shifts_and_turns_about_a_centre():
    step, centre = 1e-6 * np.array([1, 2, 3, -4, 5, 6]), POINTS[0]
    moved = Similarity.about(centre, 1, Rotation.from_rotvec(step[3:]).as_matrix(), step[:3])
    predicted = np.tensordot(step, small_motions(POINTS - centre), 1)
    assert np.allclose(moved(POINTS) - POINTS, predicted, atol=1e-9)


def test_a_match_faces_the_same_way_and_is_within_reach():
    up = np.array([0, 1.0, 0])
    sheets = OrientedPoints(np.array([0.5 * up, 2 * up]), np.array([-up, up]), np.ones(2))
    assert sheets.most_alike(np.array([0 * up, 30 * up]), np.array([up, up]), 5).tolist() == [1, -1]


def test_fans_close_a_tube_with_its_own_winding():
    sphere = trimesh.creation.icosphere(1)
    tube = sphere.faces[np.abs(sphere.vertices[sphere.faces, 2]).max(1) < 0.99]
    loops = holes(tube)
    vertices = np.vstack([sphere.vertices, *(sphere.vertices[loop].mean(0) for loop in loops)])
    closed = trimesh.Trimesh(vertices, np.vstack([tube, *fans(loops, len(sphere.vertices))]))
    assert len(loops) == 2 and closed.is_volume


def test_a_batchs_normals_are_those_of_each_mesh():
    sphere = trimesh.creation.icosphere(1)
    shapes = sphere.vertices + np.random.default_rng(0).normal(0, 0.1, (2, *sphere.vertices.shape))
    found = vertex_normals(torch.tensor(shapes), torch.tensor(sphere.faces).int())
    assert np.allclose(found, [unit(vertex_area_vectors(own, sphere.faces)) for own in shapes])


def test_weights_come_back_frozen_and_leave_the_generator_alone():
    saved = torch.nn.Linear(2, 3)
    data, state = (
        safetensors.torch.save(saved.state_dict(), {"shape": "2 3"}),
        torch.get_rng_state(),
    )
    loaded = frozen(lambda: torch.nn.Linear(2, 3), read_weights(data))
    assert metadata(data, "shape") == "2 3" and torch.equal(loaded.weight, saved.weight)
    assert not loaded.training and not loaded.weight.requires_grad
    assert torch.equal(state, torch.get_rng_state())


def test_every_fault_of_a_file_of_weights_is_a_value_error():
    data = safetensors.torch.save({"weight": torch.ones(3, 2)})
    for broken in (b"", data[:20], data, b"\x15" + bytes(7) + b'{"__metadata__":null}'):
        with pytest.raises(ValueError, match="damaged"):
            metadata(broken, "shape")
    with pytest.raises(ValueError, match="damaged"):
        read_weights(data[:-1])
    with pytest.raises(ValueError, match="not a number"):
        read_weights(safetensors.torch.save({"weight": torch.tensor([torch.nan])}))
    with pytest.raises(ValueError, match="another network"):
        frozen(lambda: torch.nn.Linear(2, 3), read_weights(data))
