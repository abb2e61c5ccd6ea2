"""The built-in head, written as the files of FLAME, GNM and ICT-FaceKit."""

import json
import pickle
import sys
import types
from unittest import mock

import numpy as np
import torch
from scipy import sparse

from headsmith.formats import obj
from headsmith.geometry.topology import adjacency

IDENTITIES = 4


def chumpy_pickle(content: dict, protocol: int = 2) -> bytes:
    """With `shapedirs` as chumpy pickles it."""
    module = types.ModuleType("chumpy.ch")
    module.Ch = type("Ch", (), {"__module__": "chumpy.ch"})
    shapes = module.Ch()
    shapes.__dict__.update(x=content["shapedirs"], _dirty_vars=set(), _itr=None)
    with mock.patch.dict(sys.modules, {"chumpy": module, "chumpy.ch": module}):
        return pickle.dumps(content | {"shapedirs": shapes}, protocol)


def like_flame(model) -> tuple[dict, np.ndarray]:
    """In metres, with no UVs, no teeth and a hole behind the lips; and which vertices it has."""
    inside = model.regions["mouth_interior"].numpy() > 0
    links = adjacency(model.triangles.numpy(), len(inside))
    deep = inside & (links @ (links @ ~inside) == 0)
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    kept, triangles = np.unique(triangles[~deep[triangles].any(1)], return_inverse=True)
    shapes = np.zeros((302, len(kept), 3), np.float32)
    shapes[:IDENTITIES] = model.identity_basis[:IDENTITIES, kept]
    shapes[300:] = model.expression_basis[:2, kept]
    root, neck, head, jaw, right, left = model.skinning_weights[kept].numpy().T
    regressor = np.stack([root, neck, jaw, left, right])
    bends = np.random.default_rng(0).normal(0, 1e-3, (len(kept), 3, 36))
    content = {
        "v_template": model.template[kept].double().numpy() / 1000 + [0, 1.5, -0.04],
        "f": triangles.reshape(-1, 3).astype(np.uint32),
        "shapedirs": shapes.transpose(1, 2, 0) / 1000,
        "posedirs": bends,
        "weights": np.stack([root, neck + head, jaw, left, right], axis=1),
        "J_regressor": sparse.csc_matrix(regressor / regressor.sum(1, keepdims=True)),
        "kintree_table": np.array([[2**32 - 1, 0, 1, 1, 1], range(5)]),
        "bs_style": "lbs",
    }
    return content, kept


def like_gnm(model) -> dict:
    root, neck, head, jaw, right, left = model.skinning_weights.numpy().T
    joints, regions = [1, 2, 5, 4], {name: each.numpy() for name, each in model.regions.items()}
    groups = {
        "mouth_sock": regions["mouth_interior"],
        "teeth": regions["upper_teeth"] + regions["lower_teeth"],
        "tongue": regions["tongue"],
        "lower_teeth_and_gums": jaw * (regions["gums"] + regions["lower_teeth"]),
    }
    return {
        "template_vertex_positions": model.template.numpy() / 1000,
        "triangles": model.triangles.numpy(),
        "triangle_uvs": model.corner_uvs.numpy() * [1, -1] + [0, 1],
        "vertex_identity_basis": model.identity_basis[:IDENTITIES].numpy() / 1000,
        "expression_basis": model.expression_basis[:2].numpy() / 1000,
        "joint_names": np.array(["neck", "head", "left_eye", "right_eye"]),
        "template_joint_positions": model.joint_template[joints].numpy() / 1000,
        "joint_identity_basis": model.joint_basis[:IDENTITIES, joints].numpy() / 1000,
        "skinning_weights": np.stack([root + neck, head + jaw, left, right]),
        "vertex_group_names": np.array([*groups]),
        "vertex_groups": np.stack([*groups.values()]),
    }


def write_like_ict(model, folder) -> None:
    """In centimetres, with three expressions: one whole, one of a side, and one in halves."""
    folder.mkdir()
    shapes = dict(zip(model.expression_names, model.expression_basis.numpy(), strict=True))
    offsets = {
        "generic_neutral_mesh": 0,
        "identity000": model.identity_basis[0].numpy(),
        "identity001": model.identity_basis[1].numpy(),
        "jawOpen": shapes["jawOpen"] / 2,
        "eyeBlink_L": shapes["eyeBlinkLeft"],
        "cheekPuff_L": shapes["cheekPuff"] / 4,
        "cheekPuff_R": shapes["cheekPuff"] / 4,
    }
    everything = {"skin": np.arange(len(model.triangles))}
    surface = obj.encode_surface(model.triangles.numpy(), 2 * model.corner_uvs.numpy(), everything)
    for name, offset in offsets.items():
        vertices = (model.template.numpy() + offset) / 10
        (folder / f"{name}.obj").write_bytes(obj.encode_obj(vertices, surface, "none.mtl", 6))
    points = model.landmarks["ibug68"]
    numbers = points.corners[range(68), points.weights.argmax(1)].tolist()
    (folder / "vertex_indices.json").write_text(json.dumps({"idx_to_landmark_verts": numbers}))


def like_sculptor(model) -> dict:
    """With +Z up, indices as floats, quads that repeat a corner, and some arrays as tensors."""
    skull, turn = model.skull, np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    count, bones = triangles.max() + 1, len(skull.template)
    weights = np.r_[skull.is_mandible, skull.jaw_weights[:count]]
    regressor = np.zeros((2, bones + count))
    regressor[:, [skull.landmarks["condyle_left"], skull.landmarks["condyle_right"]]] = 0.5
    bends = skull.jaw_correctives[:9, :count].numpy().reshape(3, 3, count, 3)
    bends = np.einsum("ai,bj,ck,ijvk->abvc", turn, turn, turn, bends, optimize=True)
    placed = {
        "template_skull": skull.template,
        "template_face": model.template[:count],
        "skull_shape": skull.identity_basis[:IDENTITIES],
        "face_shape": model.identity_basis[:IDENTITIES, :count],
        "skull_div": skull.trait_basis[:2],
        "face_div": skull.trait_skin_basis[:2, :count],
    }
    return {name: values.numpy() @ turn.T for name, values in placed.items()} | {
        "skullmesh_face": skull.triangles.numpy().astype(float),
        "facialmesh_face": triangles[:, [0, 1, 2, 2]].astype(float),
        "parents": [-1, 0],
        "J_reg": regressor,
        "pose_dir": np.pad(bends, ((0, 0), (0, 0), (bones, 0), (0, 0))).reshape(9, -1),
        "lbs_weights": torch.tensor(np.stack([1 - weights, weights])).T,
    }
