"""A skull template onto a CT's bones, or onto one bone alone."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

from headsmith.errors import InputError
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.topology import within
from headsmith.geometry.triangles import Points, Triangles, wound_outwards
from headsmith.models.ct.deformation import Pins, deform
from headsmith.models.ct.landmarks import find_landmarks
from headsmith.models.ct.rigid import aligned, aligned_from_anywhere
from headsmith.models.ct.surfaces import Shell
from headsmith.models.ct.target import Cloud
from headsmith.models.registration.measures import summarised
from headsmith.models.skull.template import BoneMesh
from headsmith.schemas.ct import BoneFit, SkullLandmark, SkullRegistrationSettings

Part = Literal["cranium", "mandible"]
PARTS: tuple[Part, ...] = ("cranium", "mandible")
FRAGILE_REGIONS = ("orbits", "nose")
MOST_LANDMARK_GAP_MM = 12.0
"""A user's landmark that is further from its bone is in another frame, or has the wrong name."""
_SAMPLES = {"cranium": 100_000, "mandible": 25_000}
_FOUND_MM2, _GIVEN_MM2 = 30.0, 3000.0
_LEAST_MATCHED = 0.2


@dataclass(frozen=True, eq=False)
class RegisteredSkull:
    vertices: Points
    matched: Bool[np.ndarray, " bone"]
    """Which vertices lie on bone. The others are the template's guess."""
    fits: dict[str, BoneFit]
    sources: dict[str, Literal["user", "shape"]]
    """Of the landmarks that guided it."""

    def landmarks(self, template: BoneMesh, frame: Similarity) -> dict[str, SkullLandmark]:
        return {
            name: SkullLandmark(
                position=frame(self.vertices[vertex]).tolist(),
                source=self.sources.get(name, "surface" if self.matched[vertex] else "estimate"),
            )
            for name, vertex in template.landmarks.items()
        }


def register_skull(
    template: BoneMesh,
    bones: Mapping[str, Shell],
    settings: SkullRegistrationSettings | None = None,
    given: Mapping[str, Float[np.ndarray, " 3"]] | None = None,
) -> RegisteredSkull:
    """The template starts within a centimetre or two of the `bones`, with +Y up and +Z forward.

    `given` landmarks take the place of those that would be found. A part that `bones` lacks
    follows the other, unmatched.
    """
    settings, given = settings or SkullRegistrationSettings(), given or {}
    vertices, matched = template.vertices.copy(), np.zeros(len(template.vertices), bool)
    shift = np.zeros(3)
    fits: dict[str, BoneFit] = {}
    sources: dict[str, Literal["user", "shape"]] = {}
    for part in (part for part in PARTS if part in bones):
        own, mesh = _part_of(template, part)
        # The cranium shows how far off the face's guess was.
        mesh = dataclasses.replace(mesh, vertices=mesh.vertices + shift)
        shell, users = bones[part], {n: p for n, p in given.items() if n in mesh.landmarks}
        target = Cloud.of_outside(shell.vertices, shell.scanned_triangles, _SAMPLES[part])
        index = MeshIndex(shell.vertices, shell.scanned_triangles)
        _check(users, index, part)
        frame = _rough_frame(mesh, target, users)
        mesh = dataclasses.replace(mesh, vertices=frame(mesh.vertices))
        found = find_landmarks(
            {name: mesh.point(name) for name in mesh.landmarks if name not in users},
            Cloud.of_outside(mesh.vertices, mesh.triangles, _SAMPLES[part] // 2),
            target,
        )
        vertices[own] = _deformed(mesh, target, found, users, settings)
        matched[own], fits[part] = _measured(vertices[own], mesh, target, index, settings.match_mm)
        if fits[part].matched_share < _LEAST_MATCHED and len(fits) == 1:
            raise InputError(f"its {part} has not the shape of one")
        for name in (*found, *users):
            sources[name] = "user" if name in users else "shape"
        if len(fits) == 1:
            vertices[~own] = frame(template.vertices[~own])
            joints = [at for name, at in template.landmarks.items() if name.startswith("condyle")]
            shift = (frame(template.vertices[joints]) - template.vertices[joints]).mean(0)
    return RegisteredSkull(vertices, matched, fits, sources)


def refine_skull(
    template: BoneMesh, bones: Mapping[str, Shell], settings: SkullRegistrationSettings
) -> BoneMesh:
    """The last two rounds again, for a registered template that has been subdivided."""
    finer = settings.model_copy(update={"nodes_mm": settings.nodes_mm[-2:]})
    vertices = template.vertices.copy()
    for part in PARTS:
        (own, mesh), shell = _part_of(template, part), bones[part]
        target = Cloud.of_outside(shell.vertices, shell.scanned_triangles, 2 * _SAMPLES[part])
        vertices[own] = _deformed(mesh, target, {}, {}, finer)
    return dataclasses.replace(template, vertices=vertices)


def register_part(
    template: BoneMesh, part: Part, vertices: Points, triangles: Triangles
) -> tuple[Points, Bool[np.ndarray, " bone"]]:
    """All the template's vertices in the frame and units of one bone, and which lie on it.

    The bone may be turned any way, and wound either way.
    """
    centre, triangles = vertices.mean(0), wound_outwards(vertices, triangles)
    mesh = _part_of(template, part)[1]
    size = float(np.std(vertices - centre) / np.std(mesh.vertices - mesh.vertices.mean(0)))
    if not size > 0:
        raise InputError("it has no surface")
    to_mm = Similarity(1 / size, np.eye(3), -centre / size)
    ours = Cloud.of_outside(mesh.vertices, mesh.triangles, 3000)
    theirs = Cloud.of_outside(to_mm(vertices), triangles, 20_000)
    frame = to_mm.then(aligned_from_anywhere(ours, theirs).inverse)
    found = register_skull(template, {part: Shell(frame(vertices), triangles)})
    return frame.inverse(found.vertices), found.matched


def _part_of(template: BoneMesh, part: Part) -> tuple[Bool[np.ndarray, " bone"], BoneMesh]:
    own = template.is_mandible == (part == "mandible")
    numbers = np.cumsum(own) - 1
    return own, BoneMesh(
        template.vertices[own],
        within(own, template.triangles),
        {name: weights[own] for name, weights in template.regions.items()},
        {name: int(numbers[at]) for name, at in template.landmarks.items() if own[at]},
    )


def _check(given: Mapping[str, np.ndarray], index: MeshIndex, part: Part) -> None:
    for name, place in given.items():
        if (gap := index.closest(place[None]).distances[0]) > MOST_LANDMARK_GAP_MM:
            raise InputError(
                f"the landmark {name} is {gap:.0f} mm from the {part}. Points must be in the "
                "frame of `skull extract`'s meshes (LPS, millimetres): from RAS, negate x and y"
            )


def _rough_frame(mesh: BoneMesh, target: Cloud, given: Mapping[str, np.ndarray]) -> Similarity:
    """From where the face puts the bone, from an open jaw, and from the user's landmarks."""
    starts = [Similarity.identity()]
    if "condyle_left" in mesh.landmarks:
        pivot = mesh.middle("condyle")
        for cos, sin in ((np.cos(angle), np.sin(angle)) for angle in (-0.12, 0.15, 0.35)):
            turn = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
            starts.append(Similarity.about(pivot, 1.0, turn))
    if len(given) >= 3:
        ours, theirs = np.array([mesh.point(n) for n in given]), np.array([*given.values()])
        starts.append(Similarity.between(ours, theirs))
    source = Cloud.of_vertices(mesh.vertices, mesh.triangles).thinned(1200)
    coarse = target.thinned(12_000)
    tried = [aligned(source, coarse, start, np.geomspace(12, 4, 14)) for start in starts]
    return max(tried, key=lambda each: each[1] * (0.75 < each[0].scale < 1.3))[0]


def _deformed(
    mesh: BoneMesh,
    target: Cloud,
    found: Mapping[str, np.ndarray],
    given: Mapping[str, np.ndarray],
    settings: SkullRegistrationSettings,
) -> Points:
    places = {**found, **given}
    pins = Pins(
        np.array([mesh.landmarks[name] for name in places], int),
        np.reshape([*places.values()], (-1, 3)),
        np.array([_GIVEN_MM2 if name in given else _FOUND_MM2 for name in places]),
    )
    fragile = sum((mesh.regions.get(n, 0) for n in FRAGILE_REGIONS), np.zeros(len(mesh.vertices)))
    stiffness = settings.fragile_stiffness ** np.clip(fragile, 0, 1)
    return deform(mesh.vertices, mesh.triangles, stiffness, target, pins, settings)


def _measured(
    vertices: Points, mesh: BoneMesh, target: Cloud, index: MeshIndex, match_mm: float
) -> tuple[Bool[np.ndarray, " vertex"], BoneFit]:
    cloud, gaps = Cloud.of_vertices(vertices, mesh.triangles), index.closest(vertices).distances
    matched = (gaps < match_mm) & (target.nearest(vertices, cloud.normals, match_mm)[1] > 0.2)
    back = MeshIndex(vertices, mesh.triangles).closest(target.thinned(10_000).points).distances

    return matched, BoneFit(
        to_bone_mm=summarised(gaps),
        to_template_mm=summarised(back),
        matched_share=float(np.average(matched, weights=cloud.areas_mm2)),
    )
