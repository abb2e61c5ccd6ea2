"""The weighted map of a surface onto the unit square (Shamai et al. 2019, section 5.3)."""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.linalg import spsolve

from headsmith.geometry.topology import boundary_loop

_MOST_ATTEMPTS = 40


def signed_areas(corners: Float[np.ndarray, "triangle 3 2"]) -> Float[np.ndarray, " triangle"]:
    """Positive where the corners turn from the first axis towards the second."""
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2


def weighted_square_map(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    importance: Float[np.ndarray, " vertex"],
    bottom_centre: int,
    rounds: int = 40,
) -> Float[np.ndarray, "vertex 2"]:
    """Map a disk onto the unit square, y up, with areas in proportion to their importance.

    Each inner vertex is a convex blend of its neighbours (eq. 4) and the boundary is convex, so
    no triangle flips. A mirror-symmetric mesh gets a mirror-symmetric map. The paper paints its
    edge weights; here they start as mean-value weights, which keep angles, and each round pulls
    harder on the places that have more area than is due to them.
    """
    count = len(vertices)
    loop = boundary_loop(triangles)
    loop = np.roll(loop, -int(np.flatnonzero(loop == bottom_centre)[0]))
    inner = np.setdiff1d(np.arange(count), loop)
    uvs = np.zeros((count, 2))
    uvs[loop] = _around_square(vertices[loop])

    def per_vertex(areas: np.ndarray) -> np.ndarray:
        return np.bincount(triangles.ravel(), np.repeat(areas, 3), count) / areas.sum()

    sides = vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    due = per_vertex(areas * importance[triangles].mean(1))
    weights, pull = _mean_value_weights(vertices, triangles), np.ones(count)
    for _ in range(rounds + 1):
        pulled = sparse.csr_array(weights.multiply(pull[None, :]))
        blend = (sparse.diags_array(1 / pulled.sum(1)) @ pulled).tocsr()[inner]
        system = sparse.eye_array(len(inner)) - blend[:, inner]
        uvs[inner] = spsolve(system.tocsc(), blend[:, loop] @ uvs[loop])
        # Small steps: with large ones, neighbours overshoot in turn.
        pull *= (per_vertex(signed_areas(uvs[triangles])) / due).clip(0.1, 10) ** 0.12
    return uvs


def pinned_map(
    start: Float[np.ndarray, "vertex 2"],
    triangles: Int[np.ndarray, "triangle 3"],
    pins: Int[np.ndarray, " pin"],
    goals: Float[np.ndarray, "pin 2"],
) -> Float[np.ndarray, "vertex 2"]:
    """A disk's map, bent smoothly to put some inner vertices in given places.

    Pins near a flipped triangle are let go, ever more widely. With none left, it is `start`.
    """
    loop = boundary_loop(triangles)
    moves, held = np.zeros_like(start), np.zeros(len(start), bool)
    moves[pins], held[pins] = goals - start[pins], True
    moves[loop] = 0
    with np.errstate(all="ignore"):
        weights = _mean_value_weights(start, triangles)
    weights.data = np.nan_to_num(weights.data, nan=1).clip(1e-6, 1e12)
    blend = (sparse.diags_array(1 / weights.sum(1)) @ weights).tocsr()
    sound = signed_areas(start[triangles]) > 1e-13
    for attempt in range(_MOST_ATTEMPTS):
        held[loop] = True
        free = np.flatnonzero(~held)
        system = sparse.eye_array(len(free)) - blend[free][:, free]
        moves[free] = spsolve(system.tocsc(), blend[free] @ (moves * held[:, None]))
        near = np.zeros(len(start))
        near[triangles[sound & (signed_areas((start + moves)[triangles]) <= 0)]] = 1
        if not near.any():
            return start + moves
        for _ in range(attempt // 3):
            near = (blend @ near + near > 0) * 1.0
        held &= near == 0
    return start


def _around_square(loop: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 2"]:
    """By arc length from the bottom centre (eq. 6), with a vertex on each corner."""
    lengths = np.linalg.norm(np.roll(loop, -1, axis=0) - loop, axis=1)
    along = (np.cumsum(lengths) - lengths) / lengths.sum()
    corners = [along[np.abs(along - place).argmin()] for place in (1 / 8, 3 / 8, 5 / 8, 7 / 8)]
    knots = [0, *corners, 1]
    x = np.interp(along, knots, [0.5, 1, 1, 0, 0, 0.5])
    return np.stack([x, np.interp(along, knots, [0, 0, 1, 1, 0, 0])], axis=1)


def _mean_value_weights(
    vertices: Float[np.ndarray, "vertex 3"], triangles: Int[np.ndarray, "triangle 3"]
) -> sparse.csr_array:
    """Floater's positive weights: tangents of the half angles beside an edge over its length."""
    here = triangles.ravel()
    others = np.stack([np.roll(triangles, -k, axis=1).ravel() for k in (1, 2)])
    spokes = vertices[others] - vertices[here]
    lengths = np.linalg.norm(spokes, axis=-1)
    angles = np.arccos(((spokes[0] * spokes[1]).sum(1) / lengths.prod(0)).clip(-1, 1))
    values = (np.tan(angles / 2) / lengths).ravel()
    return sparse.csr_array((values, (np.tile(here, 2), others.ravel())), (len(vertices),) * 2)
