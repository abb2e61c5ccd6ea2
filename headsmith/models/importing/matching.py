"""The built-in head laid on another model's template, and its values carried across."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from headsmith.errors import InputError
from headsmith.formats.scans.scan import NO_TEXTURE, Scan
from headsmith.geometry.proximity import Hits, MeshIndex
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.topology import edge_lengths
from headsmith.geometry.triangles import Points, Triangles, blend, dot, unit, vertex_area_vectors
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.model import HeadModel
from headsmith.models.importing.eyes import eye_uvs
from headsmith.models.importing.parts import Parts
from headsmith.models.landmarks import topology as mp
from headsmith.models.registration.register import register_scan
from headsmith.models.registration.result import Registration
from headsmith.models.registration.terms import exposed
from headsmith.schemas.registration import RegistrationSettings

SKIN_SRGB, IRIS = (205, 160, 135), np.array([0.08, 0.04, 0.02])
"""The template is painted, since lids are found far better beside a white eyeball."""
TRUSTED_LANDMARKS = [8, *range(30, 68)]
"""Of a file's own 68. Schemes differ too much on the brows and the jaw."""
MOST_TILT_DEG = 25.0
CAVITIES = {"mouth_interior": 5.0, "eye_sockets": 2.5}
"""Each begins this many millimetres along the skin from what can be seen."""
OUTER_REACH_MM, INNER_REACH_MM, INNER_TRUST = 4.0, 10.0, 0.05
"""How far a match may lie on the outside and in the cavities, where it counts less."""
LEAST_FACING = 0.5
LIP_MARGIN_MM = 2.5
"""This near to where the lips meet, the nearest point may be on the wrong one."""
SMOOTHING_MM = 0.5


def registered(
    builtin: HeadModel,
    vertices: Points,
    triangles: Triangles,
    parts: Parts,
    landmarks: Int[np.ndarray, " 68"] | None,
) -> Registration:
    """Raises `InputError` for what is no upright head."""
    triangles = triangles[parts.outside[triangles[:, 0]]]
    uvs, given = np.zeros((len(vertices), 2)), None
    for ball in parts.eyeballs:
        uvs[ball.vertices] = eye_uvs(vertices[ball.vertices])
    if landmarks is not None:
        given = np.full((len(landmarks), 3), np.nan)
        given[TRUSTED_LANDMARKS] = vertices[landmarks[TRUSTED_LANDMARKS]]
    scan = Scan(vertices, triangles)
    if parts.eyeballs:
        scan = Scan(
            vertices,
            triangles,
            uvs[triangles],
            np.where(parts.skin[triangles[:, 0]], NO_TEXTURE, 0),
            (eye_texture(IRIS, parts.eyeballs[0].radius_mm, 256),),
            np.full(vertices.shape, SKIN_SRGB, np.uint8),
        )
    found = register_scan(builtin, scan, RegistrationSettings(mm_per_unit=1.0), given)
    if np.trace(found.to_scan[:3, :3]) < 1 + 2 * np.cos(np.radians(MOST_TILT_DEG)):
        raise InputError("its template must be upright, with +Y up and +Z out of the face")
    return found


@dataclass(frozen=True, eq=False)
class Match:
    """Between the built-in head and another skin."""

    builtin: HeadModel
    laid: Points
    """The built-in head's vertices, on that skin."""
    skin: Points
    triangles: Triangles
    cavities: dict[str, Bool[np.ndarray, " vertex"]]
    hits: Hits
    """The nearest point of the built-in skin, whose triangles come first, for each vertex."""
    trust: Float[np.ndarray, " vertex"]
    between_lips: Bool[np.ndarray, " vertex"]

    @classmethod
    def of(
        cls,
        builtin: HeadModel,
        laid: Points,
        skin: Points,
        triangles: Triangles,
        groups: dict[str, Bool[np.ndarray, " vertex"]],
    ) -> Self:
        """`groups` are the cavities that the file names."""
        theirs = builtin.triangles[builtin.material_mask("skin")].numpy()
        points = blend(laid, *_embedding(builtin, "mediapipe"))
        lips = ndimage.zoom(points[list(mp.INNER_LIPS)], (10, 1), order=1)
        lids = points[[*mp.RIGHT_EYE, *mp.LEFT_EYE]]
        cavities = _cavities(skin, triangles, {"mouth_interior": lips, "eye_sockets": lids})
        cavities |= {name: groups[name] for name in CAVITIES if name in groups}

        hits = MeshIndex(laid, theirs).closest(skin)
        at = theirs[hits.triangle], hits.weights
        normals = unit(blend(unit(vertex_area_vectors(laid, theirs)), *at))
        inner = sum(builtin.regions[name].numpy()[:, None] for name in CAVITIES)
        is_inner = np.any([*cavities.values()], axis=0)
        sound = (
            (dot(normals, unit(vertex_area_vectors(skin, triangles))) > LEAST_FACING)
            & (is_inner == (blend(np.asarray(inner), *at)[:, 0] > 0.5))
            & (hits.distances < np.where(is_inner, INNER_REACH_MM, OUTER_REACH_MM))
        )
        # The lips lie on each other for some depth, so their line is drawn back into the mouth.
        contact = np.concatenate([lips - [0, 0, depth] for depth in range(-2, 10)])
        between_lips = KDTree(contact).query(skin)[0] <= LIP_MARGIN_MM
        trust = (sound & ~between_lips) * np.where(is_inner, INNER_TRUST, 1)
        return cls(builtin, laid, skin, triangles, cavities, hits, trust, between_lips)

    @functools.cached_property
    def smoother(self) -> SurfaceSmoother:
        return SurfaceSmoother.of(self.skin, self.triangles)

    def carried(
        self, values: Float[np.ndarray, "theirs k"], either_lip: bool = False
    ) -> Float[np.ndarray, "vertex k"]:
        """Values of the built-in vertices on this skin, filled in where no match is trusted.

        `either_lip` is for values that the two lips share, where a match on the wrong one will do.
        """
        trust = np.maximum(self.trust, self.between_lips & either_lip)
        corners = self.builtin.triangles.numpy()[self.hits.triangle]
        near = blend(values.astype(float), corners, self.hits.weights)
        return self.smoother.smooth(near, trust, SMOOTHING_MM, np.zeros(near.shape[1]), 1e5)

    def landmarks(
        self, name: str, own_opening: Points
    ) -> tuple[Int[np.ndarray, "point 3"], Float[np.ndarray, "point 3"]]:
        """A set of the built-in head's on this skin. `own_opening` is this skin's `jawOpen`."""
        outer = self.triangles[~np.any([*self.cavities.values()], axis=0)[self.triangles].any(1)]
        embedding = _embedding(self.builtin, name)
        opening = self.builtin.expression_basis[self.builtin.expression_names.index("jawOpen")]
        points, drops = blend(self.laid, *embedding), blend(opening.numpy(), *embedding)
        hits = MeshIndex(self.skin, outer).closest(points)
        corners, weights = outer[hits.triangle], hits.weights
        # A point that landed on the wrong lip moves unlike its original when the jaw opens.
        drops *= own_opening[:, 1].min() / float(opening[:, 1].min())
        strays = np.abs(blend(own_opening, corners, weights) - drops)[:, 1]
        for index in np.flatnonzero(strays > 0.15 * -own_opening[:, 1].min()):
            misfits = np.abs(own_opening[outer, 1].mean(1) - drops[index, 1])
            alike = outer[misfits < strays[index] / 2]
            if len(alike):
                hit = MeshIndex(self.skin, alike).closest(points[index : index + 1])
                if hit.distances[0] < hits.distances[index] + LIP_MARGIN_MM:
                    corners[index], weights[index] = alike[hit.triangle[0]], hit.weights[0]
        return corners, weights


def _embedding(model: HeadModel, name: str) -> tuple[np.ndarray, np.ndarray]:
    return model.landmarks[name].corners.numpy(), model.landmarks[name].weights.double().numpy()


def _cavities(
    skin: Points, triangles: Triangles, openings: dict[str, Points]
) -> dict[str, Bool[np.ndarray, " vertex"]]:
    """The hidden skin that is reached from the outside through each opening."""
    links, seen = edge_lengths(skin, triangles), np.flatnonzero(exposed(skin, triangles))
    # Specks inside the mouth show between the lips, and are no part of the outside.
    patches = csgraph.connected_components(links[seen][:, seen])[1]
    outside = seen[patches == np.bincount(patches).argmax()]
    depths, _, doors = csgraph.dijkstra(
        links, indices=outside, min_only=True, return_predecessors=True
    )
    return {
        name: (depths > CAVITIES[name]) & (KDTree(rim).query(skin[doors])[0] < 4 * LIP_MARGIN_MM)
        for name, rim in openings.items()
    }
