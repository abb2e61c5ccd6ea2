"""A head with its skull, as files."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import safetensors.torch
import torch
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from headsmith.formats import obj
from headsmith.formats.gltf_scene import Scene
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import (
    Points,
    Triangles,
    area_vectors,
    dot,
    unit,
    vertex_area_vectors,
)
from headsmith.models.head.export import MM_PER_METRE, head_glb, head_objs
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.collision import as_arrays
from headsmith.models.skull.default import skull_of
from headsmith.models.skull.heads import SkulledHead
from headsmith.models.skull.motion import Motion
from headsmith.models.tension.rig import Rig, rig_files
from headsmith.schemas.skull import ESTIMATE

SKULL_FILE = "skull.safetensors"
BONE_COLOUR, BALL_COLOUR, SKIN_OPACITY = (0.85, 0.8, 0.64), (0.1, 0.35, 0.9), 0.4
MOTION_ERROR_MM = 0.05
"""The motion gets as many morph targets as keep every vertex within this."""
MOST_TARGETS = 48

Maps = Mapping[str, bytes]
"""A head folder's textures and wrinkle maps, by file name."""


def head_folder(
    model: HeadModel, head: SkulledHead, maps: Maps, to_input: Similarity | None = None
) -> dict[str, bytes]:
    """A folder that `animate` and the skull's commands read. `to_input` places its OBJ files."""
    skin, bones = head.anatomy
    arrays = {"bones": bones.contiguous(), "traits": head.traits.contiguous()}
    return {
        **maps,
        **mesh_files(model, head.anatomy, to_input, "normal.png" in maps),
        **rig_files(Rig(model, head.identity.contiguous(), skin)),
        SKULL_FILE: safetensors.torch.save(arrays),
        "head.glb": head_glb(model, skin, model.joints(head.identity), _by_stem(maps)),
        "skull.glb": _scene(model, head, maps, torch.zeros(0, *skin.shape), True).to_bytes(),
    }


def mesh_files(
    model: HeadModel, head: Anatomy, to_input: Similarity | None, has_normal_map: bool = False
) -> dict[str, bytes]:
    """`neutral.obj` with its `head.mtl`, `cranium.obj` and `mandible.obj`."""
    skin, bones = (own if to_input is None else to_input(own) for own in as_arrays(head))
    decimals = 4 + (0 if to_input is None else max(0, round(-np.log10(to_input.scale))))
    files = head_objs(model, {"neutral.obj": torch.from_numpy(skin)}, has_normal_map, decimals)
    for name, (vertices, triangles) in _parts(model, bones).items():
        files[f"{name}.obj"] = f"# {ESTIMATE}\n".encode() + obj.encode_bare(
            vertices, triangles, decimals=decimals
        )
    return files


def motion_glbs(
    model: HeadModel, head: SkulledHead, maps: Maps, motion: Motion
) -> dict[str, bytes]:
    """The head joint turns, and the tissue's principal components are morph targets."""
    flat = motion.offsets.reshape(len(motion.offsets), -1)
    mixes = np.linalg.eigh(flat.astype(float) @ flat.T)[1].T[::-1]
    shapes, left = (mixes[:MOST_TARGETS] @ flat), flat.astype(float)
    count = 0
    while count < len(shapes) and (count == 0 or np.abs(left).max() > MOTION_ERROR_MM):
        left -= np.outer(mixes[count], shapes[count])
        count += 1
    peaks = np.abs(mixes[:count]).max(1, keepdims=True)
    targets = torch.from_numpy(peaks * shapes[:count]).float().reshape(count, -1, 3)

    files = {}
    turns = Rotation.from_rotvec(np.outer(motion.yaws, [0, 1, 0])).as_quat()
    for name, is_clear in [("simulation.glb", False), ("simulation_skull.glb", True)]:
        scene = _scene(model, head, maps, targets, is_clear)
        tracks = {(scene.node("head_mesh"), "weights"): (mixes[:count] / peaks).T}
        tracks[scene.node("head"), "rotation"] = turns
        if motion.ball_radius_mm:
            normals, triangles = sphere()
            positions = normals * motion.ball_radius_mm / MM_PER_METRE
            ball = scene.add_mesh(
                "ball", scene.node("root"), positions, normals, triangles, BALL_COLOUR
            )
            root = model.joints(head.identity)[model.joint_names.index("root")].numpy()
            tracks[ball, "translation"] = (motion.ball - root) / MM_PER_METRE
        scene.animate("tissue", motion.times_s, tracks)
        files[name] = scene.to_bytes()
    return files


def sphere(count: int = 400) -> tuple[Points, Triangles]:
    """Of radius 1."""
    heights, turns = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    points = np.c_[radii * np.cos(turns), heights, radii * np.sin(turns)]
    triangles = ConvexHull(points).simplices
    is_inverted = dot(area_vectors(points, triangles), points[triangles[:, 0]]) < 0
    return points, np.where(is_inverted[:, None], triangles[:, ::-1], triangles).astype(np.int64)


def _scene(
    model: HeadModel, head: SkulledHead, maps: Maps, targets: torch.Tensor, is_clear: bool
) -> Scene:
    """The head with these morph targets, and each bone on its joint."""
    names = tuple(f"tissue_{index + 1}" for index in range(len(targets)))
    shaped = dataclasses.replace(model, expression_names=names, expression_basis=targets)
    joints, textures = model.joints(head.identity), _by_stem(maps)
    if is_clear:
        textures.pop("normal", None)
    scene = Scene(head_glb(shaped, head.anatomy.skin, joints, textures))
    scene.label(ESTIMATE)
    if is_clear:
        scene.make_clear("skin", SKIN_OPACITY)
    for name, (vertices, triangles) in _parts(model, as_arrays(head.anatomy)[1]).items():
        joint = "jaw" if name == "mandible" and "jaw" in model.joint_names else "head"
        positions = (vertices - joints[model.joint_names.index(joint)].numpy()) / MM_PER_METRE
        normals = unit(vertex_area_vectors(vertices, triangles))
        normals[~normals.any(1)] = 0, 1, 0
        scene.add_mesh(
            f"{name} (estimate)", scene.node(joint), positions, normals, triangles, BONE_COLOUR
        )
    return scene


def _parts(model: HeadModel, bones: Points) -> dict[str, tuple[Points, Triangles]]:
    skull, parts = skull_of(model), {}
    is_lower = skull.is_mandible[skull.triangles[:, 0]]
    for name, own in [("cranium", ~is_lower), ("mandible", is_lower)]:
        used, triangles = skull.triangles[own].unique(return_inverse=True)
        parts[name] = bones[used.numpy()], triangles.numpy()
    return parts


def _by_stem(maps: Maps) -> dict[str, bytes]:
    return {name.removesuffix(".png"): data for name, data in maps.items()}
