"""Free deformation of the fitted mesh onto the scan."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.solving import factorised
from headsmith.geometry.spheres import sphere_through
from headsmith.geometry.triangles import Points, unit, vertex_area_vectors
from headsmith.models.registration import terms
from headsmith.models.registration.fitting import Fit, surface_trust
from headsmith.models.registration.interior import tuck_in
from headsmith.models.registration.landmarks import Landmarks
from headsmith.models.registration.target import FACE_RADIUS_MM, Target
from headsmith.models.registration.template import Template

STAGES_MM = {6.0: (4.0, 3.0, 3.0, 2.0), 2.2: (2.0, 1.2, 0.8)}
"""For each length over which the mesh resists bending, the tolerance of each round of matches."""
STRETCH_MM2 = 0.2
"""The resistance to stretching, per millimetre of that length."""
LANDMARK_MM2 = 10.0
"""A landmark with a spread of 1 mm counts as much as this much surface."""
LANDMARK_TOLERANCE_MM = 2.0
EXTRA_FIRMNESS = 30.0
"""Of ears, which are thin and would crumple, and of the scalp, which should not follow locks."""
HAIR_MM = 9.0
"""What lies further than this from the fitted scalp is taken to be hair or a hat."""
EYEBALL_GRIP = 0.2
"""How firmly an eyeball holds the skin that lies on it. A match has 1."""
DETAIL_MM, DETAIL_TOLERANCE_MM, DETAIL_ANCHOR = 0.5, 0.8, 0.02
"""The subdivided mesh's smoothing length, the tolerance of its matches, and its pull back."""
ANCHOR, MOUTH_ANCHOR = 1e-5, 1e-3
"""The pull of the fit, which holds what the scan does not show. A match has 1."""
_GRIP_REACH_MM = 3.0
_MATCHES = 9000
_SOLVER_STEPS = 18


def without_hair(template: Template, fitted: Points, target: Target) -> Target:
    kept = np.linalg.norm(target.points - template.nose(fitted), axis=1) < FACE_RADIUS_MM
    hits = MeshIndex(fitted, template.triangles).closest(target.points[~kept])
    scalp = template.region("scalp")[template.triangles[hits.triangle]].mean(1) > 0.5
    kept[~kept] = ~scalp | (hits.distances < HAIR_MM)
    return target.only(kept)


def refine(
    template: Template, fit: Fit, target: Target, landmarks: Landmarks, stiffness: float
) -> Points:
    """Minimises the matches' misfit and the Laplacian of the displacement, from stiff to supple.

    It starts at the fit, but measures displacement from the mean head in the fit's expression:
    identities also slide vertices along the skin, which no scan can confirm, and the smoothest
    way from the mean corresponds better. Each eyeball moves as one, and draws its lids along.
    """
    triangles, folds, nodes = template.triangles, template.folds, _nodes(template)
    mean = dataclasses.replace(fit, identity=0 * fit.identity).vertices(template)
    start = folds.undo(template.vertices, mean)
    surface = SurfaceSmoother.of(start, triangles)
    stretching = nodes.T @ surface.stiffness @ nodes
    firmness = 1 + EXTRA_FIRMNESS * template.region("ears", "scalp")
    bending = stretching @ sparse.diags_array(1 / (nodes.T @ (surface.areas_mm2 / firmness)))
    bending = bending @ stretching
    anchors = nodes.T @ (
        surface.areas_mm2 * (ANCHOR + MOUTH_ANCHOR * template.region("mouth_interior"))
    )
    fixed = nodes.T @ _grip(template, start, surface.areas_mm2) @ nodes + sparse.diags_array(
        anchors
    )

    fitted = fit.vertices(template)
    target = without_hair(template, fitted, target)
    moves = nodes.T @ (fitted - mean) / nodes.sum(0)[:, None]
    vertices, anchored = start + nodes @ moves, anchors[:, None] * moves
    held = terms.crossed(template, vertices) | terms.closed(landmarks)
    for length_mm, tolerances_mm in STAGES_MM.items():
        length_mm *= stiffness**0.25
        elastic = (length_mm**4 * bending + STRETCH_MM2 * length_mm * stretching + fixed).tocsr()
        trust, solver = surface_trust(template, vertices) / 2, None
        for tolerance_mm in tolerances_mm:
            marks = terms.to_landmarks(vertices, landmarks, LANDMARK_TOLERANCE_MM)
            held |= terms.crossed(template, vertices)
            term = (
                terms.mesh_to_scan(vertices, triangles, trust, target, tolerance_mm)
                + terms.scan_to_mesh(vertices, triangles, trust, target, tolerance_mm, _MATCHES)
                + terms.Term(marks.rows * LANDMARK_MM2**0.5, marks.goals * LANDMARK_MM2**0.5)
                + terms.no_crossing(template, vertices, held)
            )
            rows = term.rows @ sparse.kron(nodes, sparse.eye_array(3), format="csr")
            solver = solver or _preconditioner(elastic, rows)
            moves = _solve(
                elastic, rows, rows.T @ term.misfits(start) + anchored.ravel(), moves, solver
            )
            vertices = start + nodes @ moves
    return folds.undo(start, tuck_in(template, vertices))


def add_detail(template: Template, coarse: Points, target: Target, stiffness: float) -> Points:
    """The subdivided mesh, with its skin moved along its normals onto the scan."""
    finer = template.finer
    start, triangles = finer.of_vertices(coarse), finer.triangles
    normals = unit(finer.of_vertices(unit(vertex_area_vectors(coarse, template.triangles))))
    normals *= finer.of_vertices(template.is_skin.astype(float))[:, None]
    count = len(start)
    lifts = sparse.csr_array(
        (normals.ravel(), np.arange(count).repeat(3), np.arange(3 * count + 1)), (3 * count, count)
    )
    surface = SurfaceSmoother.of(start, triangles)
    elastic = stiffness * DETAIL_MM**2 * surface.stiffness
    elastic += sparse.diags_array(DETAIL_ANCHOR * surface.areas_mm2)
    trust = finer.of_vertices(surface_trust(template, coarse))
    term = terms.scan_to_mesh(
        start, triangles, trust, target, DETAIL_TOLERANCE_MM, len(target.points)
    )
    rows = term.rows @ lifts
    system = (rows.T @ rows + elastic).tocsr()
    scaling = sparse.diags_array(1 / system.diagonal())
    heights = cg(system, rows.T @ term.misfits(start), rtol=1e-3, maxiter=60, M=scaling)[0]
    return template.finer_folds.undo(start, start + heights[:, None] * normals)


def _nodes(template: Template) -> sparse.csr_array:
    """Which unknown moves each vertex: its own, or its eyeball's."""
    owners = np.arange(len(template.vertices))
    for ball in template.eyeballs:
        owners[ball] = ball[0]
    owners = np.unique(owners, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)))


def _grip(
    template: Template, vertices: Points, areas_mm2: Float[np.ndarray, " vertex"]
) -> sparse.csr_array:
    """Springs between each eyeball and the skin that lies on it."""
    springs = sparse.csr_array((len(vertices),) * 2)
    every = sparse.eye_array(len(vertices), format="csr")
    for ball in template.eyeballs:
        centre, radius = sphere_through(vertices[ball])
        gaps = np.linalg.norm(vertices - centre, axis=1) - radius
        near = np.flatnonzero(template.is_skin & (gaps < _GRIP_REACH_MM))
        apart = every[near] - every[np.full(len(near), ball[0])]
        springs += apart.T @ sparse.diags_array(EYEBALL_GRIP * areas_mm2[near]) @ apart
    return springs


def _preconditioner(elastic: sparse.csr_array, rows: sparse.csr_array) -> LinearOperator:
    """The same problem with matches that pull alike in all directions, so one factor serves all."""
    pulls = np.bincount(rows.indices // 3, rows.data**2, elastic.shape[0])
    factors = factorised(elastic + sparse.diags_array(pulls / 3))
    shape = (rows.shape[1],) * 2
    return LinearOperator(shape, lambda v: factors.solve(v.reshape(-1, 3)).ravel(), dtype=float)


def _solve(
    elastic: sparse.csr_array,
    rows: sparse.csr_array,
    pull: Float[np.ndarray, " unknown"],
    guess: Points,
    preconditioner: LinearOperator,
) -> Points:
    columns = rows.T

    def product(moves: np.ndarray) -> np.ndarray:
        return (elastic @ moves.reshape(-1, 3)).ravel() + columns @ (rows @ moves)

    system = LinearOperator(preconditioner.shape, product, dtype=float)
    moves = cg(system, pull, guess.ravel(), maxiter=_SOLVER_STEPS, M=preconditioner)[0]
    return moves.reshape(-1, 3)
