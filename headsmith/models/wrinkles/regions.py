"""The parts of the face over which patches are shared out, and by which pores are reported."""

from typing import get_args

import numpy as np
from jaxtyping import Float

from headsmith.models.head.model import HeadModel
from headsmith.schemas.head_skin import Region

REGIONS: tuple[Region, ...] = get_args(Region)


def region_weights(model: HeadModel) -> Float[np.ndarray, "vertex region"]:
    """In the order of `REGIONS`. The cheeks take in the temples and the jaw."""
    face, forehead, brows, nose, chin = (
        model.regions[name].cpu().numpy() for name in ("face", "forehead", "brows", "nose", "chin")
    )
    x, y, _ = model.template.cpu().numpy().T
    forehead = np.maximum(forehead, face * (y > np.average(y, weights=brows) - 5))
    cheeks = (face - forehead - nose - chin).clip(0)
    return np.stack([forehead, nose, cheeks * (x >= 0), cheeks * (x < 0), chin], axis=1)


def region_middles(model: HeadModel) -> dict[Region, tuple[float, float]]:
    """The UV of the vertex that is nearest to each region's centre."""
    points, weights = model.template.cpu().numpy(), region_weights(model)
    cheeks = model.regions["cheeks"].cpu().numpy()
    uvs, middles = np.zeros((len(points), 2)), {}
    uvs[model.triangles.cpu()] = model.corner_uvs.cpu()
    for name, weight in zip(REGIONS, weights.T, strict=True):
        weight = weight * cheeks if name.endswith("cheek") else weight
        apart = np.linalg.norm(points - np.average(points, axis=0, weights=weight), axis=1)
        u, v = uvs[np.where(weight > 0.5 * weight.max(), apart, np.inf).argmin()].tolist()
        middles[name] = (u, v)
    return middles
