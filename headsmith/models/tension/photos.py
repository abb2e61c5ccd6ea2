"""Wrinkle maps from photos of one person in several expressions.

Photos differ in light and exposure, and their fits by a millimetre. So an expression's albedo is
the neutral one, times the change in brightness at the scale of lines and folds alone.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from jaxtyping import Float

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.head.model import HeadModel
from headsmith.models.tension.aggregation import wrinkle_maps
from headsmith.models.tension.cleaning import coarse_mask
from headsmith.models.tension.maps import Albedo, Expression, Skin, WrinkleMaps
from headsmith.models.tension.resampling import at_size
from headsmith.models.tension.rig import Rig
from headsmith.models.wrinkles.folds import find_folds
from headsmith.models.wrinkles.planes import Plane, blurred, masked_blur, ramp
from headsmith.models.wrinkles.skin_view import FOLDS_PX, SkinView, skin_views
from headsmith.models.wrinkles.spots import without_spots
from headsmith.schemas.detail import WrinkleSettings
from headsmith.schemas.detection import Face
from headsmith.schemas.head import HeadFit
from headsmith.schemas.tension import SortedViews, WrinkleMapSettings

FINEST_PX, BROADEST_PX = 1.2, 32.0
"""Blurs of about 0.3 and 8 mm. Finer changes are misaligned pores, and broader ones are light."""
DARKEST, BRIGHTEST = 0.6, 0.25
"""A change of log brightness levels off here. What is far brighter is a highlight, or teeth."""
SHADOW_TINT = np.array([0.85, 1.05, 1.1], np.float32)
"""Powers of the change, by channel: red light travels furthest under the skin into a crease."""


@dataclass(frozen=True, eq=False)
class Lines:
    """What some photos of one expression show, on the whole UV square."""

    brightness: Plane
    """The logarithm, against the skin around it, without moles and stubble."""
    bare: Plane
    folds_mm: Float[np.ndarray, "size size"]

    @classmethod
    def of(cls, views: Sequence[SkinView], folds_mm: Float[np.ndarray, "size size"]) -> Self:
        sums, weights, bare = views[0].bare.new_zeros(3, FOLDS_PX, FOLDS_PX)
        for view in views:
            plain = without_spots(view.brightness)[None]
            fine, broad = (
                masked_blur(plain, view.bare**2, px)[0] for px in (FINEST_PX, BROADEST_PX)
            )
            # As in `find_folds`, so that each dark line lies in its own furrow.
            weight = view.merit**4 * view.bare
            sums[view.box] += weight * (fine - broad)
            weights[view.box] += weight
            bare = bare.maximum(view.whole(view.bare))
        return cls((sums / weights.clamp(min=1e-30)).cpu(), bare.cpu(), folds_mm)

    def over(self, calm: "Lines", albedo: Albedo, region: Float[np.ndarray, "size size"]) -> Skin:
        both = self.bare.minimum(calm.bare)
        fade = ramp(blurred(both[None], 1.5)[0], 0.1, 0.7).numpy() * region
        change = self.brightness - calm.brightness
        limit = torch.where(change < 0, DARKEST, BRIGHTEST)
        logs = at_size(fade * (limit * torch.tanh(change / limit)).numpy(), len(albedo))
        lined = linear_to_bytes(bytes_to_linear(albedo) * np.exp(logs[..., None] * SHADOW_TINT))
        known = ramp(blurred(both[None], 5.0)[0], 0.05, 0.5).numpy() * region
        return Skin(lined, calm.folds_mm + known * (self.folds_mm - calm.folds_mm), known)


def trusting_only(fit: HeadFit, views: Collection[int]) -> HeadFit:
    """The fit with no weight on its other views, so that maps are made from these alone."""
    top = max(fit.views[index].weight for index in views) or 1.0
    weighed = [
        view.model_copy(update={"weight": view.weight / top * (index in views)})
        for index, view in enumerate(fit.views)
    ]
    return fit.model_copy(update={"views": weighed})


def photo_wrinkle_maps(
    model: HeadModel,
    fit: HeadFit,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    views: SortedViews,
    albedo: Albedo,
    settings: WrinkleMapSettings | None = None,
    folds: WrinkleSettings | None = None,
    device: str = "cpu",
    neutral: Lines | None = None,
) -> WrinkleMaps:
    """`views` is from `sort_views`, and `albedo` is baked from its neutral ones.

    `neutral` saves reading those photos again, where the caller has done so.
    """
    folds = folds or WrinkleSettings()

    def lines_in(chosen: Collection[int]) -> Lines:
        seen = skin_views(model, trusting_only(fit, chosen), photos, faces, folds.max_views, device)
        return Lines.of(seen, find_folds(model, seen, folds).displacement_mm)

    calm, region = neutral or lines_in(views.neutral), coarse_mask(model, FOLDS_PX)
    groups = {f"expression {n + 1}": group for n, group in enumerate(views.expressions)}
    expressions = [
        Expression(name, fit.views[group[0]].expression, lines_in(group).over(calm, albedo, region))
        for name, group in groups.items()
    ]
    rig, skin = Rig.of(model, fit.identity), Skin(albedo, calm.folds_mm)
    maps = wrinkle_maps(rig, skin, expressions, settings, "photos")
    origin = {"neutral_views": views.neutral, "expression_views": groups}
    return replace(maps, record=maps.record.model_copy(update=origin))
