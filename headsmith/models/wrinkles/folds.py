"""A head's folds and lines from its photos, as a displacement map in millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from headsmith.geometry.surface import vertex_normals
from headsmith.models.fit.atlas import atlas_for
from headsmith.models.fit.guide import guide_for
from headsmith.models.head.model import HeadModel
from headsmith.models.wrinkles.relief import relief_mm
from headsmith.models.wrinkles.skin_view import FOLDS_PX, SkinView
from headsmith.schemas.detail import WrinkleSettings
from headsmith.schemas.head_skin import FoldCoverage


@dataclass(frozen=True, eq=False)
class Folds:
    """The lines that a head's photos show, as relief."""

    displacement_mm: Float[np.ndarray, "size size"]
    """In the skin's UV map; positive outwards."""
    coverage: FoldCoverage


def find_folds(
    model: HeadModel, views: Sequence[SkinView], settings: WrinkleSettings | None = None
) -> Folds:
    """`views` come from `skin_views`. The model's UV map must be mirror-symmetric."""
    settings = settings or WrinkleSettings()
    weighted, weights, seen, bare = views[0].seen.new_zeros(4, FOLDS_PX, FOLDS_PX)
    for view in views:
        height = relief_mm(view.brightness, view.bare, view.inverse_metric, view.light, settings)
        # Two photos never line up to a wrinkle's width, so the better one all but wins.
        weight = view.merit**4
        weighted[view.box] += weight * height
        weights[view.box] += weight
        seen, bare = seen.maximum(view.whole(view.seen)), bare.maximum(view.whole(view.bare))
    height = weighted / weights.clamp(min=1e-30)
    # The minimum of DECA's soft symmetry loss (Feng et al. 2021, eq. 14) where there is no data.
    borrowed = (1 - seen) * (seen.flip(1) - seen).clamp(min=0)
    height += borrowed * height.flip(1)
    coverage = FoldCoverage(
        measured=share_of_face(model, bare.cpu().numpy()),
        mirrored=share_of_face(model, (borrowed * bare.flip(1)).cpu().numpy()),
    )
    return Folds(height.cpu().numpy(), coverage)


def share_of_face(model: HeadModel, mask: Float[np.ndarray, "size size"]) -> float:
    """Of the mean face as seen from the front, leaving out brows, lids and lips."""
    guide, coarse = guide_for(model), mask[::2, ::2]
    at_vertices = atlas_for(model).gather(coarse[..., None], np.ones_like(coarse))[0][:, 0]
    frontal = vertex_normals(model.template, model.triangles)[:, 2].clamp(min=0).cpu().numpy()
    return round(float(np.average(at_vertices, weights=guide.areas_mm2 * guide.bare * frontal)), 3)
