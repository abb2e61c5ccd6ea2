"""From a bone's mesh, and perhaps the face, to the files of `skull complete`."""

from typing import Literal

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.meshes import Scan
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, area_vectors, blend, scatter
from headsmith.models.ct.registration import register_part
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.collision import skin_outside
from headsmith.models.skull.completion import complete, with_given_parts
from headsmith.models.skull.default import bone_mesh, skull_of
from headsmith.models.skull.export import head_folder, mesh_files
from headsmith.models.skull.heads import SkulledHead
from headsmith.reports.skull import Panel, marked, picture
from headsmith.schemas.skull import PREVIEW_FILE
from headsmith.tasks.skull_sources import Source, plain_maps
from headsmith.tasks.skull_uses import Result, described

Part = Literal["cranium", "mandible"]

MM_PER_UNIT = {"millimetres": 1.0, "centimetres": 10.0, "inches": 25.4, "metres": 1000.0}
SIZES = (0.7, 1.35)
"""Of the template's: adults' bones lie between these."""
LEAST_MATCHED, WORST_FIT_MM = 0.3, 4.0
SAME_FRAME_MM = 15.0
"""A bone that lies this near its place under a scan is taken to be in the scan's frame."""
TEETH_SHARE = 0.05
"""Teeth are often lost, so the dental ridges count for little."""
SHOWN_VARIANTS = 4


def complete_bone(
    model: HeadModel,
    name: str,
    bone: Scan,
    part: Part | None,
    face: Source | None,
    variants: int,
    seed: int,
) -> Result:
    skull = skull_of(model)
    try:
        part, bones, known, to_file, notes = _registered(model, bone, part)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    skin = None
    if face is not None:
        skin, is_shared = _face_around(face, bones, known, to_file)
        if not is_shared:
            notes.append("The face is not in the bone's frame, so it was laid over the bone.")
    found = complete(model, bones, known, skin, variants=variants, seed=seed)
    if found[0].distance_mm > WORST_FIT_MM:
        notes.append(f"The model fits this {part} badly, so the rest is less to be trusted.")

    heads, files = [], dict[str, bytes]()
    for index, own in enumerate(found):
        anatomy = skin_outside(model, with_given_parts(model, own, bones, known, skin))
        heads.append(SkulledHead(own.identity, own.traits, anatomy))
        to_input = own.to_input.then(to_file)
        if index == 0:
            files |= head_folder(model, heads[0], face.maps() if face else plain_maps(), to_input)
        else:
            meshes = mesh_files(model, anatomy, to_input)
            meshes["head.mtl"] = meshes["head.mtl"].replace(b"map_Kd ", b"map_Kd ../../")
            files |= {f"variants/{index}/{file}": data for file, data in meshes.items()}
    colours = marked(skull.is_mandible == (part == "cranium"))
    titles = [
        "Most likely; blue was not given",
        *(f"Variant {k + 1}" for k in range(SHOWN_VARIANTS)),
    ]
    panels = [Panel(title, own.anatomy, colours) for title, own in zip(titles, heads, strict=False)]
    return Result.of(
        model,
        heads[0],
        [face] if face else [],
        files | {PREVIEW_FILE: picture(model, panels)},
        found[0].to_input.then(to_file),
        notes,
        given=part,
        distance_mm=round(found[0].distance_mm, 2),
        variants=[
            {key: own[key] for key in ("measures_mm", "traits")}
            for own in (described(model, head) for head in heads[1:])
        ],
    )


def _registered(
    model: HeadModel, bone: Scan, part: Part | None
) -> tuple[Part, Points, np.ndarray, Similarity, list[str]]:
    """The part, the template on it in millimetres, which vertices are, and the way to the file."""
    if bone.is_point_cloud:
        raise InputError("it is a point cloud, and a bone must be a mesh")
    template = bone_mesh(skull_of(model))
    is_lower = template.is_mandible[template.triangles[:, 0]]
    theirs = _spreads(bone.vertices, bone.triangles)
    ours = {
        "cranium": _spreads(template.vertices, template.triangles[~is_lower]),
        "mandible": _spreads(template.vertices, template.triangles[is_lower]),
    }
    if part is None:  # a mandible is far flatter than a cranium
        flatness = {
            own: abs(sizes[0] / sizes[2] - theirs[0] / theirs[2]) for own, sizes in ours.items()
        }
        part = "cranium" if flatness["cranium"] < flatness["mandible"] else "mandible"
    size = float(np.linalg.norm(theirs) / np.linalg.norm(ours[part]))
    unit = next((own for own, mm in MM_PER_UNIT.items() if SIZES[0] < size * mm < SIZES[1]), None)
    if unit is None:
        raise InputError(
            f"it does not have the size of an adult's {part} in {', '.join(MM_PER_UNIT)}. "
            "Say which bone it is with --part, or scale it to millimetres."
        )
    to_file = Similarity(1 / MM_PER_UNIT[unit], np.eye(3), bone.vertices.mean(0))
    bones, matched = register_part(template, part, to_file.inverse(bone.vertices), bone.triangles)
    if matched.sum() < LEAST_MATCHED * (template.is_mandible == (part == "mandible")).sum():
        raise InputError(f"it does not look like a {part}")
    return (
        part,
        bones,
        matched * (1 - (1 - TEETH_SHARE) * template.regions.get("teeth", 0.0)),
        to_file,
        [f"The bone is taken to be in {unit}."] * (unit != "millimetres"),
    )


def _spreads(vertices: Points, triangles: np.ndarray) -> np.ndarray:
    """The surface's standard deviations along its own axes, least first."""
    areas = np.linalg.norm(area_vectors(vertices, triangles), axis=1)
    if not areas.sum() > 0:
        raise InputError("it has no surface")
    chosen, weights = scatter(areas, 5000, np.random.default_rng(0))
    points = blend(vertices, triangles[chosen], weights)
    return np.sqrt(np.linalg.eigvalsh(np.cov(points.T)).clip(0))


def _face_around(
    face: Source, bones: Points, known: np.ndarray, to_file: Similarity
) -> tuple[Points, bool]:
    """The face's skin in the bone's frame, and whether it was there already."""
    skin, guess = face.skin.double().numpy(), face.with_skull().anatomy.bones.double().numpy()
    if face.to_input is None:  # nor is its size known
        return Similarity.between(guess, bones, known)(skin), False
    placed = face.to_input.then(to_file.inverse)
    if np.average(np.linalg.norm(placed(guess) - bones, axis=1), weights=known) < SAME_FRAME_MM:
        return placed(skin), True
    return Similarity.rigid_between(guess, bones, known)(skin), False
