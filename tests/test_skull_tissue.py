import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import Delaunay

from headsmith.models.skull import traits
from headsmith.models.skull.default import bone_mesh, with_skull
from headsmith.models.skull.tissue import Tissue
from headsmith.models.skull.tissue_solver import Solver
from headsmith.schemas.skull import TissueSettings

SETTINGS, STEP_S = TissueSettings(), 1e-4
RADIUS_MM, THICKNESS_MM = 1000.0, 10.0


def slab(width_mm=90.0):
    """Held at z = 0, far along +Z from the axis."""
    sides = np.linspace(-width_mm / 2, width_mm / 2, 13)
    grid = np.stack(np.meshgrid(sides, sides, np.linspace(0, THICKNESS_MM, 4)), -1).reshape(-1, 3)
    corners = Delaunay(grid + np.random.default_rng(0).normal(0, 1e-3, grid.shape)).simplices
    volumes = np.linalg.det(grid[corners[:, 1:]] - grid[corners[:, :1]])
    corners = np.where(volumes[:, None] < 0, corners[:, [1, 0, 2, 3]], corners)[np.abs(volumes) > 1]
    nodes, none = grid + np.array([0, 0, RADIUS_MM]), np.full(len(grid), -1)
    return Tissue(
        nodes, corners, none, grid[:, 2] == 0, np.ones(len(corners)), sparse.csr_array((0, 0))
    )


def test_a_layer_shears_under_acceleration_as_the_closed_form_says():
    tissue, spin_up = slab(), 5.0
    solver = Solver(tissue, SETTINGS.model_copy(update={"damping_per_s": 200}), STEP_S)
    for _ in range(8):  # set anew, so that no spin builds up
        solver.drive(np.zeros(3), np.array([0, spin_up, 0]), np.zeros(3), np.zeros(3), 0)
        solver.run(100)
    top = np.linalg.norm(tissue.nodes - [0, 0, RADIUS_MM + THICKNESS_MM], axis=1).argmin()
    expected = -1e-3 * spin_up * RADIUS_MM * THICKNESS_MM**2 / (2 * SETTINGS.shear_modulus_pa)
    assert solver.offsets[top, 0] == pytest.approx(expected, rel=0.1)


def test_a_ball_presses_tissue_no_further_than_the_bones_plane():
    tissue, lowest = slab(), {}
    normals = np.tile([0, 0, 1.0], (len(tissue.nodes), 1))
    upper = tissue.nodes[:, 2] == RADIUS_MM + THICKNESS_MM
    for is_fenced in (False, True):
        solver = Solver(tissue, SETTINGS, STEP_S)
        solver.fence(normals * (RADIUS_MM + 7), normals * upper[:, None] * is_fenced)
        ball = np.array([0, 0, RADIUS_MM + THICKNESS_MM + 15])
        solver.drive(np.zeros(3), np.zeros(3), ball, np.array([0, 0, -100.0]), 15)
        solver.run(500)
        lowest[is_fenced] = (tissue.nodes + solver.offsets)[upper, 2].min() - RADIUS_MM
        assert tissue.volumes(solver.offsets).sum() == pytest.approx(
            tissue.volumes().sum(), rel=0.01
        )
    assert lowest == pytest.approx({False: 5, True: 7}, abs=0.05)


def test_a_chin_that_is_moved_takes_its_skin_along_as_the_shipped_trait_does(head_model):
    model = with_skull(head_model)
    skull, index = model.skull, list(traits.TRAITS).index("chin_advance")
    bones = bone_mesh(skull)
    move = traits.bone_moves(bones)[index : index + 1]
    coarse = TissueSettings(spacing_mm=13)
    [offsets] = traits.skin_moves(model, bones, move, skull.jaw_weights.numpy(), coarse)
    chin = int(model.landmarks["ibug68"].corners[8, 0])
    assert 0.7 < offsets[chin, 2] / traits.TRAITS["chin_advance"] < 1.1
    assert np.abs(offsets[model.regions["forehead"] > 0.5]).max() < 0.05
    assert np.corrcoef(offsets.ravel(), skull.trait_skin_basis[index].ravel())[0, 1] > 0.9
