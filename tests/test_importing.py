"""Imports of the built-in head in other projects' formats, so that the truth is known."""

import json
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from foreign_models import IDENTITIES, chumpy_pickle, like_flame, like_gnm, write_like_ict
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.formats.head_models.contents import ForeignModel
from headsmith.formats.head_models.reading import read_model
from headsmith.geometry.topology import cut_open, holes
from headsmith.geometry.uv import signed_areas
from headsmith.models.choice import load_head, model_ref
from headsmith.models.head.export import head_objs
from headsmith.models.importing.assembly import import_head
from headsmith.models.landmarks import topology as mp
from headsmith.schemas.registration import Distances
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location


@pytest.fixture(scope="module")
def flame(head_model, tmp_path_factory):
    """By the command: the model, the file's arrays, its vertices' true numbers, and the shift."""
    folder = tmp_path_factory.mktemp("flame")
    content, kept = like_flame(head_model)
    (folder / "generic_model.pkl").write_bytes(chumpy_pickle(content))
    command = [sys.executable, "-m", "headsmith", "models", "import", "generic_model.pkl"]
    done = subprocess.run([*command, "--promote"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "From the built-in head: teeth and tongue, UVs" in done.stdout
    record = json.loads(next(folder.rglob("import.json")).read_text())
    model = load_head(model_ref(Store(str(folder / ".headsmith")), "head"))
    return model, content, kept, np.array(record["shift_mm"])


def imported(path, builtin):
    """Of a file with the built-in head's own template, which needs no registering."""

    def registered(builtin, vertices, *_):
        shift = vertices[0] - builtin.template[0].numpy()
        summary = SimpleNamespace(
            size=1,
            identity=[0.0] * len(builtin.identity_basis),
            distance_mm=Distances(median=0, mean=0, p95=0),
        )
        return SimpleNamespace(
            summary=summary, model_vertices=builtin.template.numpy(), in_scan_frame=shift.__add__
        )

    with mock.patch("headsmith.models.importing.assembly.registered", registered):
        return import_head(read_model(Location.parse(path), builtin.expression_names), builtin)


def shape(model, name):
    return model.expression_basis[model.expression_names.index(name)]


def test_flame_keeps_its_vertices_faces_and_coefficients(flame):
    model, content, kept, shift = flame
    identity = np.random.default_rng(0).normal(size=300)
    expected = 1000 * (content["v_template"] + content["shapedirs"][..., :300] @ identity) + shift
    vertices = model.vertices(torch.tensor(identity).float())
    np.testing.assert_allclose(vertices[: len(kept)], expected, atol=1e-3)
    np.testing.assert_array_equal(model.triangles[: len(content["f"])], content["f"])
    assert len(model.expression_pca_basis) == 2
    assert head_objs(model, {"a.obj": vertices}, False)["a.obj"].count(b"\nv ") == len(kept)


def test_flames_joints_pose_it_as_its_own_formula_does(flame):
    model, content, kept, shift = flame
    turns = np.random.default_rng(1).normal(0, 0.2, (5, 3))
    rotations, rest = Rotation.from_rotvec(turns).as_matrix(), content["v_template"]
    bent = rest + content["posedirs"] @ (rotations[1:] - np.eye(3)).ravel()
    joints, expected = content["J_regressor"] @ rest, 0
    for joint, chain in enumerate([[0], [1, 0], [2, 1, 0], [3, 1, 0], [4, 1, 0]]):
        moved = bent
        for each in chain:
            moved = (moved - joints[each]) @ rotations[each].T + joints[each]
        expected += content["weights"][:, joint, None] * moved
    pose = torch.zeros(6, 3)
    names = ["root", "neck", "jaw", "left_eye", "right_eye"]
    pose[[*map(model.joint_names.index, names)]] = torch.tensor(turns).float()
    posed = model.vertices(pose=pose)[: len(kept)]
    np.testing.assert_allclose(posed, 1000 * expected + shift, atol=0.01)


def test_landmarks_regions_and_shapes_are_carried_to_their_places(flame, head_model):
    model, _, kept, _ = flame
    shift = model.template[0] - head_model.template[kept[0]]
    for name, truth in head_model.landmarks.items():
        found = model.landmarks[name].on(model.template) - shift
        assert (found - truth.on(head_model.template)).norm(dim=1).mean() < 1.5
    for name in ("face", "lips", "nose", "ears", "neck", "left_eye"):
        ours, truth = model.regions[name][: len(kept)], head_model.regions[name][kept]
        assert torch.minimum(ours, truth).sum() > 0.7 * torch.maximum(ours, truth).sum(), name
    for name in ("jawOpen", "mouthSmileLeft", "browInnerUp", "eyeLookInRight"):
        ours, truth = shape(model, name)[: len(kept)], shape(head_model, name)[kept]
        assert (ours - truth).norm() < 0.35 * truth.norm(), name


def test_carried_lids_close_and_carried_lips_part(flame):
    model = flame[0]

    def gaps_mm(pairs, **weights):
        points = model.landmarks["mediapipe"].on(
            model.vertices(None, model.expression_weights(weights))
        )
        return -points[torch.tensor(pairs), 1].diff()

    assert gaps_mm(mp.LEFT_LID_PAIRS, eyeBlinkLeft=1).abs().max() < 1
    assert gaps_mm(mp.RIGHT_LID_PAIRS, eyeBlinkLeft=1).max() > 6
    assert gaps_mm(mp.INNER_LIP_PAIRS, jawOpen=1).min() > 5


def test_carried_uvs_agree_with_the_built_in_map_and_do_not_fold(flame, head_model):
    model, _, kept, _ = flame
    assert signed_areas(model.corner_uvs[model.material_mask("skin")].double().numpy()).max() < 1e-9
    uvs = []
    for each in (model, head_model):
        uvs.append(torch.zeros(len(each.template), 2))
        uvs[-1][each.triangles] = each.corner_uvs
    face = head_model.regions["face"][kept] == 1
    assert (uvs[0][: len(kept)] - uvs[1][kept])[face].norm(dim=1).median() < 0.01


def test_added_teeth_follow_the_identity_and_the_jaw(flame, head_model):
    model = flame[0]
    ours, truth = (each.regions["lower_teeth"] > 0.5 for each in (model, head_model))
    torch.testing.assert_close(shape(model, "jawOpen")[ours], shape(head_model, "jawOpen")[truth])
    moves = head_model.identity_basis[:IDENTITIES, truth]
    assert (model.identity_basis[:IDENTITIES, ours] - moves).norm() < 0.6 * moves.norm()
    lining = model.material_mask("mouth").sum() - head_model.material_mask("mouth").sum()
    assert lining > 100


def test_gnm_keeps_its_uvs_teeth_and_skeleton(head_model, tmp_path):
    np.savez(tmp_path / "gnm_head.npz", **like_gnm(head_model))
    model, record = imported(tmp_path / "gnm_head.npz", head_model)
    assert record.vertex_numbers == list(range(len(head_model.template)))
    skin, teeth = model.material_mask("skin"), head_model.regions["lower_teeth"] > 0.5
    torch.testing.assert_close(model.corner_uvs[skin], head_model.corner_uvs[skin])
    assert torch.equal(model.regions["lower_teeth"] > 0.5, teeth)
    assert (shape(model, "jawOpen") - shape(head_model, "jawOpen"))[teeth].abs().max() < 1.5
    assert record.own_joints == ["root", "head", "left_eye", "right_eye"]
    pose = torch.zeros(6, 3)
    pose[model.joint_names.index("head"), 1] = 0.5
    moves = (each.vertices(pose=pose) - each.template for each in (model, head_model))
    torch.testing.assert_close(*moves, atol=0.01, rtol=0)


def test_ict_keeps_its_shapes_and_landmarks_but_not_its_tiles(head_model, tmp_path):
    write_like_ict(head_model, tmp_path / "FaceXModel")
    model, record = imported(tmp_path, head_model)
    assert (record.mm_per_unit, record.origins["68 landmarks"]) == (10, "the file")
    assert "span several tiles" in record.origins["UVs"]
    assert 0 <= model.corner_uvs.min() < model.corner_uvs.max() <= 1
    own = shape(head_model, "jawOpen")[record.vertex_numbers] / 2
    torch.testing.assert_close(shape(model, "jawOpen"), own, atol=1e-3, rtol=0)
    for name in ("upper_teeth", "lower_teeth", "tongue", "mouth_interior"):
        ours, truth = model.regions[name] > 0.5, head_model.regions[name] > 0.5
        assert (ours & truth).sum() > 0.7 * (ours | truth).sum(), name


def test_a_template_whose_landmarks_make_no_face_is_refused(head_model):
    vertices, triangles = head_model.template.double().numpy(), head_model.triangles.numpy()
    source = ForeignModel("ICT", vertices, triangles, vertices[None], landmarks=np.arange(68) * 50)
    with pytest.raises(InputError, match="do not form a face"):
        import_head(source, head_model)


def test_a_cut_from_the_rim_opens_a_fan():
    fan = np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 1]])
    opened, sources = cut_open(fan, [1, 0])
    np.testing.assert_array_equal(sources[opened], fan)
    assert [loop.tolist() for loop in holes(fan)] == [[1, 2, 3, 4]]
    assert [sources[loop].tolist() for loop in holes(opened)] == [[0, 1, 2, 3, 4, 1]]
