"""The light on a face, under the assumption that skin is smooth and symmetric."""

import functools

import numpy as np
from jaxtyping import Float
from scipy.spatial.distance import cdist

from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.crop import HeadCrop
from headsmith.models.fit.guide import Guide
from headsmith.models.fit.sight import Sight
from headsmith.models.fit.solver import Quadratic, robust_weights
from headsmith.render.shading import white_light

ALBEDO_SPREAD = 0.1
"""Of the logarithm of the skin's brightness across a face."""
ALBEDO_REACH_MM = 22.0
ALBEDO_COMPONENTS = 16
USUAL_LIGHT = white_light(0.55, (0.0, 0.2, 0.5))[:, 0].double().numpy()
LIGHT_SPREADS = np.array([1.5] + [1.2] * 3 + [0.8] * 5)
"""Of its coefficients, relative to the face's mean shading."""


@functools.lru_cache(maxsize=2)
def smooth_albedo_basis(guide: Guide) -> Float[np.ndarray, "vertex component"]:
    """Smooth, mirror-symmetric changes of log albedo, each of one standard deviation."""
    folded = np.c_[np.abs(guide.vertices.mean[:, 0]), guide.vertices.mean[:, 1:]]
    anchors = folded[guide.bare > 0.5][::12]

    def kernel(points: np.ndarray) -> np.ndarray:
        return np.exp(-cdist(points, anchors, "sqeuclidean") / (2 * ALBEDO_REACH_MM**2))

    values, vectors = (part[..., -ALBEDO_COMPONENTS:] for part in np.linalg.eigh(kernel(anchors)))
    return ALBEDO_SPREAD * kernel(folded) @ vectors / np.sqrt(values)


def light_prior(unknowns: Float[np.ndarray, " light_and_albedo"]) -> Quadratic:
    sure = np.r_[1 / LIGHT_SPREADS, np.ones(ALBEDO_COMPONENTS)]
    return Quadratic.of(
        sure * (unknowns - np.pad(USUAL_LIGHT, (0, ALBEDO_COMPONENTS))), np.diag(sure)
    )


def shading_errors(
    brightness: Float[np.ndarray, " point"],
    transfer: Float[np.ndarray, "point 9"],
    albedo_basis: Float[np.ndarray, "point component"],
    unknowns: Float[np.ndarray, " light_and_albedo"],
) -> tuple[
    Float[np.ndarray, " point"],
    Float[np.ndarray, "point light_and_albedo"],
    Float[np.ndarray, " point"],
]:
    """Log of predicted over seen brightness, its Jacobian, and the shading.

    A little is added to both, since deep shadows hold mostly noise and stray light.
    """
    albedo = np.exp(albedo_basis @ unknowns[9:])
    shading = (transfer @ unknowns[:9]).clip(0) + 0.08
    errors = np.log(albedo * shading / (brightness + 0.08))
    return errors, np.c_[transfer / shading[:, None], albedo_basis], shading


def fit_light(
    guide: Guide, crop: HeadCrop, sight: Sight, weights: Float[np.ndarray, " vertex"]
) -> tuple[Float[np.ndarray, " light_and_albedo"], float]:
    """Light and albedo coefficients for brightness over the face's usual one, and that level.

    `weights` are the square centimetres of usable skin at each vertex.
    """
    used = np.flatnonzero(weights > 0)
    unknowns = np.pad(USUAL_LIGHT, (0, ALBEDO_COMPONENTS))
    brightness = crop.sample(crop.linear @ LUMINANCE, sight.screen[used, :2])
    level = float((brightness @ weights[used] + 1e-4) / (weights.sum() + 1e-3))
    basis = smooth_albedo_basis(guide)[used]
    for knee in (1, 0.5, 0.3, 0.2, 0.2, 0.2):
        errors, jacobian, _ = shading_errors(
            brightness / level, sight.transfer[used], basis, unknowns
        )
        sure = robust_weights(errors, knee) * np.sqrt(weights[used]) / 0.15
        cost = Quadratic.of(sure * errors, sure[:, None] * jacobian) + light_prior(unknowns)
        unknowns = unknowns - np.linalg.solve(cost.hessian, cost.gradient)
    return unknowns, level


def usable_area(
    guide: Guide, crop: HeadCrop, sight: Sight, mask: Float[np.ndarray, "size size"]
) -> Float[np.ndarray, " vertex"]:
    """Square centimetres of bare skin at each vertex that the photo shows well."""
    seen = sight.visible * ((sight.facing - 0.15) / 0.3).clip(0, 1)
    return guide.areas_mm2 / 100 * guide.bare * seen * crop.sample(mask, sight.screen[:, :2])
