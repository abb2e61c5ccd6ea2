"""A fitted head as the mesh files of its folder."""

import functools
from collections.abc import Mapping

import numpy as np
from torch import Tensor

from headsmith.formats import gltf, obj
from headsmith.geometry.seams import SplitMesh, split_at_seams
from headsmith.geometry.surface import vertex_normals
from headsmith.models.head.materials import MATERIAL_MAPS
from headsmith.models.head.model import MATERIALS, HeadModel
from headsmith.models.head.morphs import morph_targets
from headsmith.render.tangents import split_tangents
from headsmith.schemas.head import HeadFit

ROUGHNESS = {"skin": 0.6, "eyes": 0.12, "mouth": 0.4}
OBJ_MATERIALS = ("skin", "eyes")
MM_PER_METRE = 1000


def head_files(model: HeadModel, fit: HeadFit, maps: Mapping[str, bytes]) -> dict[str, bytes]:
    """`head.glb`, `neutral.obj`, `head.mtl` and a posed OBJ for each view, by file name.

    `maps` holds PNG files under `albedo`, `eyes`, `mouth` and, if the skin has one, `normal`.
    The OBJ files expect `albedo.png`, `eyes.png` and that `normal.png` beside them.
    """
    model = model.to("cpu")
    identity = model.template.new_tensor(fit.identity)
    neutral = model.vertices(identity)
    meshes = {"neutral.obj": neutral}
    for index, view in enumerate(fit.views):
        name = f"posed_{index + 1}.obj" if index else "posed.obj"
        meshes[name] = model.vertices(identity, model.expression_weights(view.expression))
    glb = head_glb(model, neutral, model.joints(identity), maps)
    return {"head.glb": glb, **head_objs(model, meshes, "normal" in maps)}


def head_objs(
    model: HeadModel, meshes: Mapping[str, Tensor], has_normal_map: bool, decimals: int = 4
) -> dict[str, bytes]:
    """An OBJ file for each of these shapes, by name, and their `head.mtl`."""
    surface, vertex_count, materials = _obj_surface(model)
    files = {
        name: obj.encode_obj(vertices[:vertex_count].numpy(), surface, "head.mtl", decimals)
        for name, vertices in meshes.items()
    }
    normal_maps = {"skin": "normal.png"} if has_normal_map else {}
    files["head.mtl"] = b"".join(
        obj.encode_material(
            name, f"{MATERIAL_MAPS[name]}.png", ROUGHNESS[name], normal_maps.get(name)
        )
        for name in materials
    )
    return files


@functools.lru_cache(maxsize=2)
def _obj_surface(model: HeadModel) -> tuple[bytes, int, list[str]]:
    """The UVs and faces, how many vertices they use, and their materials."""
    shown = model.material_mask(*OBJ_MATERIALS)
    triangles = model.triangles[shown].numpy()
    groups = {name: np.flatnonzero(model.material_mask(name)[shown]) for name in OBJ_MATERIALS}
    groups = {name: group for name, group in groups.items() if len(group)}
    surface = obj.encode_surface(triangles, model.corner_uvs[shown].numpy(), groups)
    # The mouth's vertices come last, so cutting them off renumbers nothing.
    return surface, int(triangles.max()) + 1, list(groups)


@functools.lru_cache(maxsize=2 * len(MATERIALS))
def split_material(model: HeadModel, material: str) -> SplitMesh:
    """One material's triangles, with a vertex for each UV."""
    chosen = model.material_mask(material)
    return split_at_seams(model.triangles[chosen].numpy(), model.corner_uvs[chosen].numpy())


def head_glb(model: HeadModel, neutral: Tensor, joints: Tensor, maps: Mapping[str, bytes]) -> bytes:
    """The rigged head, with `maps` as in `head_files`."""
    # Normals come from the unsplit mesh, so that they agree across UV seams.
    normals = vertex_normals(neutral, model.triangles)
    targets = morph_targets(model)
    offsets, turns = targets.offsets, targets.normal_changes(neutral)
    primitives = []
    for name in MATERIALS:
        if not model.material_mask(name).any():
            continue
        split = split_material(model, name)
        is_skin = name == "skin"
        normal_png = maps.get("normal") if is_skin else None
        colour_png = maps[MATERIAL_MAPS[name]]
        # The skin is open at the neck, where its inside shows.
        material = gltf.Material(name, colour_png, ROUGHNESS[name], is_skin, normal_png)
        primitives.append(
            gltf.Primitive(
                material,
                positions=neutral.numpy()[split.sources] / MM_PER_METRE,
                normals=normals.numpy()[split.sources],
                uvs=split.uvs,
                triangles=split.triangles,
                skinning_weights=model.skinning_weights.numpy()[split.sources],
                target_offsets=offsets.numpy().take(split.sources, axis=1) / MM_PER_METRE,
                target_normal_offsets=turns.numpy().take(split.sources, axis=1),
                tangents=split_tangents(neutral, normals, split).numpy() if normal_png else None,
            )
        )
    skeleton = gltf.Skeleton(model.joint_names, model.joint_parents, joints.numpy() / MM_PER_METRE)
    return gltf.encode_glb("head", primitives, model.expression_names, skeleton)
