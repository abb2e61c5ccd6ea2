"""A head's folds and lines from its photos, as a displacement map in millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch.nn.functional import avg_pool2d

from headsmith.formats.photos import Photo
from headsmith.models.head.model import HeadModel
from headsmith.models.wrinkles.relief import relief_mm
from headsmith.models.wrinkles.skin_view import FOLDS_PX, SkinView
from headsmith.schemas.detail import WrinkleSettings
from headsmith.schemas.detection import Face
from headsmith.schemas.head import HeadFit

LEAST_WEIGHT = 0.15
"""A photo that is trusted less than this share of the best one is left out."""


@dataclass(frozen=True, eq=False)
class Folds:
    displacement_mm: Float[np.ndarray, "size size"]
    """In the skin's UV map; positive outwards."""
    smooth_skin: dict[int, UInt8[np.ndarray, "half_size half_size"]]
    """By the index of each photo that was used: 255 where it shows skin without any hair."""


def find_folds(
    model: HeadModel,
    fit: HeadFit,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    settings: WrinkleSettings | None = None,
    device: str = "cpu",
) -> Folds:
    """`photos` and `faces` are those of the fit. The model's UV map must be mirror-symmetric."""
    settings = settings or WrinkleSettings()
    model = model.to(device)
    weighted, weights, seen = torch.zeros(3, FOLDS_PX, FOLDS_PX, device=device)
    smooth_skin = {}
    for index in _most_trusted(fit, settings.max_views):
        view = SkinView.of(model, fit.identity, fit.views[index], photos[index], faces[index])
        height = relief_mm(view.brightness, view.bare, view.inverse_metric, view.light, settings)
        # Two photos never line up to a wrinkle's width, so the better one all but wins.
        weight = view.merit**4
        weighted[view.box] += weight * height
        weights[view.box] += weight
        seen = seen.maximum(view.whole(view.seen))
        smooth = avg_pool2d(view.whole(view.bare * (1 - view.stubble))[None], 2)[0]
        smooth_skin[index] = (255 * smooth).round().byte().cpu().numpy()
    height = weighted / weights.clamp(min=1e-30)
    # The minimum of DECA's soft symmetry loss (Feng et al. 2021, eq. 14) where there is no data.
    height += (1 - seen) * (seen.flip(1) - seen).clamp(min=0) * height.flip(1)
    return Folds(height.cpu().numpy(), smooth_skin)


def _most_trusted(fit: HeadFit, count: int) -> list[int]:
    weights = np.array([view.weight for view in fit.views])
    best = np.argsort(-weights, kind="stable")[:count]
    return [int(index) for index in best if weights[index] >= LEAST_WEIGHT * weights.max()]
