"""The skin's UV map: the file's if the commands can work in it, and else the built-in head's."""

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from headsmith.errors import InputError
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.topology import cut_open, edge_lengths, fans, holes
from headsmith.geometry.triangles import triangle_areas
from headsmith.geometry.uv import pinned_map, signed_areas, weighted_square_map
from headsmith.models.importing.matching import Match
from headsmith.render.baking import texels, with_gutter
from headsmith.render.shading import sample_texture

CornerUvs = Float[np.ndarray, "triangle 3 2"]

MOST_ASYMMETRY = 0.01
"""Of the square's side, for nine tenths of the outer skin."""
MOST_OVERLAP = 0.03
"""Of the map's area."""
FREE_BORDER_MM = 30.0
"""The skin this near to the map's border is free to spread, as necks differ in length."""
CAVITY_DENSITY, SHOULDER_DENSITY = 0.05, 0.2
"""Texels for the hidden skin against the face, and for skin beyond the built-in neck against it."""
_ROUNDS = 25
_MARGIN = 0.99  # the built-in map's own
_CHECK_PX = 256
_MIDLINE_MM = 0.5  # a seam this far off the middle costs twice as much


def flaw_in(uvs: CornerUvs, match: Match) -> str | None:
    """Why these UVs cannot serve. Every map is one picture, and is mirrored to fill the unseen."""
    if uvs.min() < -1e-3 or uvs.max() > 1 + 1e-3:
        return "span several tiles"
    areas = signed_areas(uvs)
    drawn = texels(torch.from_numpy(match.triangles), torch.tensor(uvs).float(), _CHECK_PX)
    if not 0 < (1 - MOST_OVERLAP) * np.abs(areas).sum() < len(drawn.triangle) / _CHECK_PX**2:
        return "overlap"
    outer = (match.trust[match.triangles] == 1).all(1)
    middles = match.skin[match.triangles[outer]].mean(1)
    hits = MeshIndex(match.skin, match.triangles).closest(middles * [-1, 1, 1])
    twins = np.einsum("pc,pck->pk", hits.weights, uvs[hits.triangle]) * [-1, 1] + [1, 0]
    if np.percentile(np.linalg.norm(twins - uvs[outer].mean(1), axis=1), 90) > MOST_ASYMMETRY:
        return "are not mirror-symmetric"
    return None


def unmirrored(uvs: CornerUvs) -> CornerUvs:
    """With v running down, as normal maps need. A file does not say which way its own runs."""
    return uvs if signed_areas(uvs).sum() < 0 else uvs * [1, -1] + [0, 1]


def carried_uvs(match: Match) -> CornerUvs:
    """One chart, opened down the back of the head, that agrees with the built-in one."""
    theirs = match.builtin.corner_uvs.double().numpy()
    goals = np.einsum("pc,pck->pk", match.hits.weights, theirs[match.hits.triangle])
    opened, sources = cut_open(match.triangles, _seam(match))
    vertices = match.skin[sources]
    border, *others = sorted(holes(opened), key=lambda loop: -np.ptp(vertices[loop], axis=0).sum())
    pinned = (match.trust[sources] == 1) & (
        KDTree(vertices[border]).query(vertices)[0] > FREE_BORDER_MM
    )
    front = vertices[border, 2] - 10 * np.abs(vertices[border, 0]) - vertices[border, 1]
    # Each other hole is closed for the while, so that the mesh is a disk.
    disk = np.vstack([opened, *fans(others, len(vertices))])
    try:
        uvs = weighted_square_map(
            np.vstack([vertices, *(vertices[loop].mean(0) for loop in others)]),
            disk,
            np.r_[_density(match)[sources], np.full(len(others), CAVITY_DENSITY)],
            bottom_centre=int(border[front.argmax()]),
            rounds=_ROUNDS,
        )
        if not np.isfinite(uvs).all():
            raise ValueError("it has triangles without area")
    except (ValueError, KeyError) as error:
        raise InputError("its skin is no plain surface, so it needs UVs of its own") from error
    goals = 0.5 + (goals[sources[pinned]] - 0.5) / [_MARGIN, -_MARGIN]
    uvs = pinned_map(uvs, disk, np.flatnonzero(pinned), goals)
    return (0.5 + (uvs - 0.5) * [_MARGIN, -_MARGIN])[opened]


def carried_maps(
    maps: Float[torch.Tensor, "map size size 3"], uvs: CornerUvs, match: Match
) -> Float[torch.Tensor, "map size size 3"]:
    """Pictures in the built-in head's layout, in that of these UVs."""
    builtin, size = match.builtin, maps.shape[1]
    found = with_gutter(texels(torch.from_numpy(match.triangles), torch.tensor(uvs).float(), size))
    points = found.of_vertices(torch.tensor(match.skin).float()[None]).numpy()
    skin = builtin.triangles[builtin.material_mask("skin")].numpy()
    hits = MeshIndex(match.laid, skin).closest(points)
    places = np.einsum("pc,pck->pk", hits.weights, builtin.corner_uvs.numpy()[hits.triangle])
    return torch.stack(
        [sample_texture(each.float(), torch.tensor(places).float()) for each in maps]
    ).reshape(maps.shape)


def _density(match: Match) -> Float[np.ndarray, " vertex"]:
    """The built-in map's texels per square millimetre, relative to the face's."""
    builtin = match.builtin
    triangles, count = builtin.triangles.numpy(), len(match.laid)
    mapped, real = (
        np.bincount(triangles.ravel(), areas.repeat(3), count).clip(1e-12)
        for areas in (
            np.abs(signed_areas(builtin.corner_uvs.numpy())),
            triangle_areas(match.laid, triangles),
        )
    )
    logs = np.log(mapped / real)
    logs -= np.median(logs[builtin.regions["cheeks"].numpy() > 0.5])
    density = np.exp(match.carried(logs[:, None])[:, 0])
    beyond = np.interp(match.hits.distances, [0, FREE_BORDER_MM], [1, SHOULDER_DENSITY])
    return np.where(np.any([*match.cavities.values()], axis=0), CAVITY_DENSITY, density * beyond)


def _seam(match: Match) -> list[int]:
    """The vertices along the middle, from the nape to where the built-in head's seam ends."""
    builtin, skin = match.builtin, match.skin
    own = builtin.material_mask("skin")
    uvs, corners = builtin.corner_uvs[own].numpy().reshape(-1, 2), builtin.triangles[own].flatten()
    end = match.laid[corners[np.linalg.norm(uvs - [0.5, 0], axis=1).argmin()]]
    tip = int(np.linalg.norm((skin - end * [0, 1, 1]) * [10, 1, 1], axis=1).argmin())
    costs = sparse.diags_array(np.sqrt(1 + np.abs(skin[:, 0]) / _MIDLINE_MM))
    lengths, previous = csgraph.dijkstra(
        costs @ edge_lengths(skin, match.triangles) @ costs, indices=tip, return_predecessors=True
    )
    loops = holes(match.triangles)
    # The lowest loop is the neck's, or a mask's edge. A closed head is opened at its bottom.
    rim = min(loops, key=lambda loop: skin[loop, 1].min(), default=None)
    if rim is None or skin[rim, 1].min() > np.percentile(skin[:, 1], 5):
        rim = np.array([(skin[:, 1] + 10 * np.abs(skin[:, 0])).argmin()])
    path = [int(rim[lengths[rim].argmin()])]
    while path[-1] != tip:
        path.append(int(previous[path[-1]]))
    return path
