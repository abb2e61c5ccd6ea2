"""An expression scan against the same person's neutral scan: its weights, and all of its relief."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from scipy.optimize import lsq_linear

from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.surface import vertex_normals
from headsmith.models.head.model import MATERIALS, HeadModel
from headsmith.models.registration.result import Registration
from headsmith.models.tension.maps import Expression, Skin
from headsmith.models.tension.resampling import at_size
from headsmith.models.tension.rig import Rig
from headsmith.render.baking import texels, with_gutter

NOT_FITTED = ("eyeLook", "tongue")
OPPOSITES = (("mouthLeft", "mouthRight"), ("jawLeft", "jawRight"))
COSTS_MM = ((0.4, 0.4), (0.2, 0.0))
"""With (a, b), a weight w costs as much as an error of a * w + b over the whole face.
The first pass chooses a few shapes, and the second finds their weights."""
LEAST_WEIGHT = 0.03
REACH_MM = 6.0
"""What is broader is the expression's shape, or the registration's error."""
DEEPEST_MM = 2.5
RELIEF_PX = 512
EDGES = ("eyelids", "eye_sockets", "lips", "mouth_interior", "ears")
"""These are registered differently in each expression, by more than a fold's depth."""


def scanned_expression(
    model: HeadModel, name: str, skin: Skin, scan: Registration, neutral: Registration
) -> Expression:
    """`skin` is baked on `scan`. The result is ready for `clean_expression`.

    One scan alone cannot tell raised brows from high ones, so the weights are fitted again, from
    the neutral scan. And a registered mesh follows the wider folds itself, whereas an animated
    head has the neutral mesh and the model's smooth shapes: those folds go into the displacement.
    """
    rig = Rig.of(
        model, neutral.summary.identity, neutral.model_vertices, neutral.summary.expression
    )
    model = rig.model
    weights = _weights(rig, scan, neutral)
    subdivision = Subdivision.of(model.triangles[model.material_mask("skin", "eyes")].numpy())
    motion = rig.posed(model.expression_weights(weights)).numpy() - neutral.model_vertices
    posed = neutral.vertices + subdivision.of_vertices(motion)
    edges = subdivision.of_vertices(np.sum([model.regions[name] for name in EDGES], axis=0))
    trust = (1 - edges).clip(0, 1) ** 2 * (scan.matched & neutral.matched)
    relief_mm = at_size(_relief_mm(scan, posed, trust), len(skin.displacement_mm), "bicubic")
    return Expression(
        name, weights, replace(skin, displacement_mm=skin.displacement_mm + relief_mm)
    )


def _weights(rig: Rig, scan: Registration, neutral: Registration) -> dict[str, float]:
    """Least squares over the face, together with a small turn, shift and change of scale."""
    model, rest = rig.model, rig.rest.numpy().astype(np.float64)
    triangles = model.triangles[model.material_mask("skin")].numpy()
    count = triangles.max() + 1
    rest, regions = (
        rest[:count],
        {name: each[:count].numpy() for name, each in model.regions.items()},
    )
    shares = SurfaceSmoother.of(rest, triangles).areas_mm2 * (
        regions["face"] + 0.1 * regions["scalp"]
    )
    shares *= (scan.matched & neutral.matched)[:count] + 1e-3
    roots = np.sqrt(shares / shares.sum())[:, None]

    fitted = [not name.startswith(NOT_FITTED) for name in model.expression_names]
    names = np.array(model.expression_names)[fitted].tolist()
    opposites = [[names.index(n) for n in pair] for pair in OPPOSITES if set(pair) <= set(names)]
    shapes = model.expression_basis[fitted, :count].numpy()
    axes = np.eye(3)[:, None]
    rigid = [*np.cross(axes, rest), *np.broadcast_to(axes, (3, count, 3)), rest]
    columns = (np.r_[shapes, rigid] * roots).reshape(len(shapes) + len(rigid), -1).T
    target = ((scan.model_vertices[:count] - rest) * roots).ravel()
    q, r = np.linalg.qr(columns)
    is_shape = np.arange(len(r)) < len(shapes)
    used = np.ones(len(r), bool)
    for ridge_mm, cost_mm in COSTS_MM:
        system = np.r_[r, ridge_mm * np.eye(len(shapes), len(r))]
        wanted = np.r_[q.T @ target, np.full(len(shapes), -cost_mm)]
        bounds = np.where(is_shape[used], [[0], [1]], [[-np.inf], [np.inf]])
        solved = np.zeros(len(r))
        solved[used] = lsq_linear(system[:, used], wanted, tuple(bounds), "bvls").x
        for pair in opposites:
            solved[pair] -= solved[pair].min()
        used = ~is_shape | (solved >= LEAST_WEIGHT)
    pairs = zip(names, solved.round(4).tolist(), strict=False)
    return {name: weight for name, weight in pairs if weight >= LEAST_WEIGHT}


def _relief_mm(
    scan: Registration, posed: Float[np.ndarray, "vertex 3"], trust: Float[np.ndarray, " vertex"]
) -> Float[np.ndarray, "size size"]:
    """How far the scan's mesh stands out from the posed one, at the scale of folds."""
    is_skin = scan.triangle_materials == MATERIALS.index("skin")
    triangles = torch.tensor(scan.triangles[is_skin]).long()
    smoother, apart = SurfaceSmoother.of(posed, triangles.numpy()), scan.vertices - posed
    # Twice, so that an even bulge leaves nothing.
    for _ in range(2):
        apart = apart - smoother.smooth(apart, trust + 1e-3, REACH_MM)
    normals = vertex_normals(torch.tensor(posed), triangles).numpy()
    heights = trust * DEEPEST_MM * np.tanh((apart * normals).sum(1) / DEEPEST_MM)
    found = with_gutter(
        texels(triangles, torch.tensor(scan.corner_uvs[is_skin]).float(), RELIEF_PX)
    )
    values = found.of_vertices(torch.tensor(heights).float()[None, :, None])
    return found.image(values)[0, ..., 0].numpy()
