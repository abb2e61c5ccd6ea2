"""A head's displacement and normal maps: its folds, with pores and micro-wrinkles on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch.nn.functional import interpolate

from headsmith.models.flex.chart import Chart
from headsmith.models.flex.microrelief import microrelief_mm
from headsmith.models.flex.normal_map import normal_map
from headsmith.models.flex.parameter_map import vertex_traits
from headsmith.models.flex.regions import prior_at as prior_at
from headsmith.models.head.model import HeadModel
from headsmith.schemas.head import HeadFit
from headsmith.schemas.skin import PlacedSkin, SkinMapSettings


@dataclass(frozen=True, eq=False)
class SkinMaps:
    """Both are in the skin's UV map, and show the same relief: a renderer needs only one."""

    displacement_mm: Float[np.ndarray, "size size"]
    """Positive outwards."""
    normal: UInt8[np.ndarray, "size size 3"]
    """In tangent space, as glTF defines it."""


def skin_maps(
    model: HeadModel,
    fit: HeadFit,
    patches: Sequence[PlacedSkin] = (),
    folds_mm: Float[np.ndarray, "side side"] | None = None,
    settings: SkinMapSettings | None = None,
    device: str = "cpu",
) -> SkinMaps:
    """Skin that follows the measured patches, and each region's prior away from them.

    `folds_mm` is a displacement map of any size, to which the pores are added.
    """
    settings = settings or SkinMapSettings()
    model, shape = model.to("cpu"), (settings.size, settings.size)
    vertices = model.vertices(torch.tensor(fit.identity))
    chart = Chart.of(model, vertices, settings.size)
    if settings.pores and settings.strength > 0:
        traits, relief = vertex_traits(model, vertices, patches, settings.patch_reach_mm)
        displacement = microrelief_mm(chart, traits, relief, settings.seed, device)
        displacement *= settings.strength
    else:
        displacement = torch.zeros(shape, device=device)
    if folds_mm is not None:
        folds = torch.tensor(folds_mm, dtype=torch.float32, device=device)[None, None]
        # Cubic, as a linear ramp would show as a facet in the normals.
        displacement += interpolate(folds, shape, mode="bicubic", antialias=True)[0, 0]
    return SkinMaps(displacement.cpu().numpy(), normal_map(chart, displacement))
