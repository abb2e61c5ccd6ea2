import dataclasses

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from headsmith.geometry.uv import signed_areas
from headsmith.models.head.model import HeadModel
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import nearest_triangles

SIDED = (
    "browDown browOuterUp cheekSquint eyeBlink eyeLookDown eyeLookIn eyeLookOut eyeLookUp "
    "eyeSquint eyeWide jaw mouth mouthDimple mouthFrown mouthLowerDown mouthPress mouthSmile "
    "mouthStretch mouthUpperUp noseSneer"
)
CENTRAL = (
    "browInnerUp cheekPuff jawForward jawOpen mouthClose mouthFunnel mouthPucker mouthRollLower "
    "mouthRollUpper mouthShrugLower mouthShrugUpper tongueOut"
)
ARKIT = {*CENTRAL.split(), *(name + side for name in SIDED.split() for side in ("Left", "Right"))}


def landmarks(model, identity=None, pose=None, **expression):
    vertices = model.vertices(identity, model.expression_weights(expression), pose)
    return model.landmarks["ibug68"].on(vertices)


def test_it_has_the_arkit_expressions_and_a_full_identity_basis(head_model):
    assert len(ARKIT) == 52
    assert set(head_model.expression_names) == ARKIT
    assert head_model.expression_basis.norm(dim=2).amax(1).min() > 1
    assert torch.linalg.matrix_rank(head_model.identity_basis.flatten(1).double()) >= 100


def test_it_is_life_size_and_faces_along_z_with_its_left_on_x(head_model):
    right, left = head_model.landmarks["pupils"].on(head_model.template)
    assert left[0] - right[0] == pytest.approx(63, abs=1)
    points = landmarks(head_model)
    assert points[:, 2].argmax() == 30
    assert points[:, 1].argmin() == 8
    assert points[45, 0] - points[36, 0] == pytest.approx(89, abs=3)


def test_the_skins_uv_map_is_symmetric_unflipped_and_mostly_face(head_model):
    skin = head_model.material_mask("skin")
    uvs, triangles = head_model.corner_uvs[skin].double().numpy(), head_model.triangles[skin]
    areas = -signed_areas(uvs)
    assert areas.min() > 0
    assert uvs.min() >= 0 and uvs.max() <= 1 and 0.97 < areas.sum() <= 1
    assert areas @ head_model.regions["face"][triangles].mean(1).numpy() > 0.5

    middles = head_model.template[triangles].mean(1).numpy()
    apart, twins = KDTree(middles).query(middles * [-1, 1, 1])
    assert apart.max() < 0.1
    np.testing.assert_allclose(uvs.mean(1)[twins], uvs.mean(1) * [-1, 1] + [1, 0], atol=1e-5)


def test_a_blink_closes_its_own_eye_only(head_model):
    points = landmarks(head_model, eyeBlinkLeft=1)
    assert points[43, 1] <= points[47, 1]
    assert points[37, 1] - points[41, 1] > 7


def test_lips_meet_in_every_identity_and_part_with_the_jaw(head_model):
    count = len(head_model.identity_basis)
    identities = torch.randn(10, count, generator=torch.Generator().manual_seed(0))
    cameras = Cameras.looking_at(landmarks(head_model)[62], 140, 70)

    def teeth_mm2(vertices):
        nearest = nearest_triangles(cameras.project(vertices), head_model.triangles, (140, 140))[0]
        return head_model.material_mask("mouth")[nearest].sum((1, 2)) / 4

    assert teeth_mm2(head_model.vertices(identities)).median() < 1
    opened = head_model.vertices(identities, head_model.expression_weights({"jawOpen": 0.3}))
    assert teeth_mm2(opened).min() > 50
    points = landmarks(head_model, jawOpen=1)
    assert points[62, 1] - points[66, 1] > 20


@pytest.mark.parametrize(
    ("joint", "moved", "still"),
    [
        ("neck", "nose", None),
        ("jaw", "lower_teeth", "upper_teeth"),
        ("left_eye", "left_eye", "right_eye"),
        ("right_eye", "right_eye", "face"),
    ],
)
def test_a_joint_turns_its_own_part_rigidly(head_model, joint, moved, still):
    index, turn = head_model.joint_names.index(joint), np.array([0.2, -0.1, 0.05])
    pose = torch.zeros(len(head_model.joint_names), 3)
    pose[index] = torch.from_numpy(turn)
    identity = torch.ones(len(head_model.identity_basis))
    rest, posed = head_model.vertices(identity), head_model.vertices(identity, pose=pose)
    pivot, part = head_model.joints(identity)[index].numpy(), head_model.regions[moved] > 0.9
    expected = Rotation.from_rotvec(turn).apply(rest[part].numpy() - pivot) + pivot
    np.testing.assert_allclose(posed[part], expected, atol=0.05)
    if still:
        part = head_model.regions[still] > 0.9
        np.testing.assert_allclose(posed[part], rest[part], atol=1e-3)


def test_a_joint_turns_first_and_is_then_carried_by_its_parent(head_model):
    turns = {"left_eye": [0.0, 0.5, 0.0], "neck": [0.4, 0.0, 0.2]}
    pose, part = torch.zeros(len(head_model.joint_names), 3), head_model.regions["left_eye"] > 0.9
    expected = head_model.vertices()[part].numpy()
    for joint, turn in turns.items():
        index = head_model.joint_names.index(joint)
        pose[index], pivot = torch.tensor(turn), head_model.joints(None)[index].numpy()
        expected = Rotation.from_rotvec(turn).apply(expected - pivot) + pivot
    np.testing.assert_allclose(head_model.vertices(pose=pose)[part], expected, atol=0.05)


def test_pose_correctives_act_only_when_a_joint_bends(head_model):
    joints = len(head_model.joint_names)
    correctives = torch.zeros(9 * (joints - 1), *head_model.template.shape)
    correctives[9 * (head_model.joint_names.index("jaw") - 1) + 4, :, 0] = 10
    model = dataclasses.replace(head_model, pose_correctives=correctives)
    pose = torch.zeros(joints, 3)
    assert torch.allclose(model.vertices(pose=pose), model.template, atol=1e-3)
    pose[model.joint_names.index("jaw"), 0] = 0.5
    shift = model.vertices(pose=pose) - head_model.vertices(pose=pose)
    assert shift[:, 0].numpy() == pytest.approx(10 * (np.cos(0.5) - 1), abs=1e-3)


def test_it_survives_its_own_file_format(head_model):
    again = HeadModel.from_bytes(head_model.to_bytes())
    assert (again.name, again.joint_parents) == (head_model.name, head_model.joint_parents)
    assert torch.equal(landmarks(again, jawOpen=0.5), landmarks(head_model, jawOpen=0.5))
    assert torch.equal(again.regions["lips"], head_model.regions["lips"])


def test_an_unknown_expression_is_named(head_model):
    with pytest.raises(ValueError, match="grin"):
        head_model.expression_weights({"grin": 1})


def test_stored_coefficients_keep_their_meaning(head_model):
    """Users' fits name `builtin-1` or `builtin-2`. A model that fails this needs a new name."""
    identity = torch.linspace(-1, 1, 120)
    points = landmarks(head_model, identity, jawOpen=0.5)[[0, 8, 30, 45]]
    released = [
        [-71.43, 36.77, 20.74],
        [0.06, -87.07, 76.43],
        [-0.16, 3.42, 123.35],
        [46.57, 43.10, 89.44],
    ]
    uvs = [[0.3547, 0.3675], [0.4884, 0.6884], [0.6117, 0.6934]]
    assert (head_model.name, len(head_model.template)) == ("builtin-2", 9077)
    np.testing.assert_allclose(points, released, atol=0.05)
    np.testing.assert_allclose(head_model.corner_uvs[[0, 5000, 10000]].mean(1), uvs, atol=5e-4)
