import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from headsmith.models.fit.projection import CAMERA_VALUES, LinearPoints, Pose
from headsmith.models.fit.solver import Quadratic, joint_step

seeds = st.integers(0, 2**31)


def random_pose(random):
    turn = Rotation.random(random_state=random).as_matrix()
    return Pose(turn, random.normal(0, 20, 3), random.normal(0, 200, 2), 3.0, 1500.0)


@given(seeds)
def test_the_projections_jacobian_is_that_of_finite_differences(seed):
    random = np.random.default_rng(seed)
    points = LinearPoints(random.normal(0, 40, (6, 3)), random.normal(0, 3, (6, 3, 4)))
    pose, shape = random_pose(random), random.normal(size=4)

    def moved(step):
        return pose.stepped(step[4:]).project(points.at(shape + step[:4]))

    steps = 1e-3 * np.eye(4 + CAMERA_VALUES)
    expected = np.stack([(moved(step) - moved(-step)) / 2e-3 for step in steps], axis=-1)
    np.testing.assert_allclose(pose.linearised(points, shape)[1], expected, rtol=1e-3, atol=0.01)


@given(seeds)
def test_the_exported_camera_projects_as_the_pose_does(seed):
    random = np.random.default_rng(seed)
    pose, points = random_pose(random), random.normal(0, 40, (5, 3))
    camera = pose.camera(640, 480, from_exif=False)
    pixels = (points @ np.transpose(camera.R) + camera.t) @ np.transpose(camera.K)
    centred = pixels[:, :2] / pixels[:, 2:] - (319.5, 239.5)
    np.testing.assert_allclose(centred, pose.project(points))


@pytest.mark.parametrize("views", [1, 3])
@given(seed=seeds)
def test_a_joint_step_is_scipys_bounded_least_squares(views, seed):
    random = np.random.default_rng(seed)
    shared, own, rows = 4, 5 + CAMERA_VALUES, 40
    expressions = [random.uniform(-0.5, 1, 5).clip(0) for _ in range(views)]
    jacobians = random.normal(size=(views, rows, shared + own))
    residuals = 4 * random.normal(size=(views, rows))
    identity_step, steps = joint_step(
        Quadratic.of(np.zeros(shared), np.eye(shared)),
        list(map(Quadratic.of, residuals, jacobians)),
        expressions,
    )

    whole = np.zeros((views * rows + shared, shared + views * own))
    whole[-shared:, :shared] = np.eye(shared)
    low, high = np.full((2, whole.shape[1]), [[-np.inf], [np.inf]])
    for view, (jacobian, weights) in enumerate(zip(jacobians, expressions, strict=True)):
        first, block = shared + view * own, whole[view * rows : (view + 1) * rows]
        block[:, :shared], block[:, first : first + own] = np.split(jacobian, [shared], axis=1)
        low[first : first + 5], high[first : first + 5] = -weights, 1 - weights
    expected = lsq_linear(whole, -np.r_[residuals.ravel(), np.zeros(shared)], (low, high), "bvls")
    np.testing.assert_allclose(np.concatenate([identity_step, *steps]), expected.x, atol=1e-6)
