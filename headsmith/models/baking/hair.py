"""Which of a scanned head is under hair or a collar."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse.csgraph import connected_components

from headsmith.formats.srgb import LUMINANCE
from headsmith.geometry.topology import adjacency
from headsmith.models.baking.skin import FineSkin
from headsmith.schemas.baking import BakeSettings

PerVertex = Float[np.ndarray, " vertex"]

DARKER, LIGHTER = 1.1, 1.2
"""How far skin's log luminance may lie below and above the face's median."""
REDDER, YELLOWER = 0.35, 0.4
"""The same for the logs of red over green and of green over blue, either way."""
BLACK = 0.004
"""Linear light below this is mostly noise."""
SMALLEST_MM2 = 400.0
"""A patch of hair is at least this large; so is a patch of skin within hair."""
FRINGE_SHARE, FRINGE_CONTRAST = 0.01, 0.3
"""Hair thins out. Where there is this much of it around, this much of the contrast is enough."""
MARGIN_SHARE = 0.15
"""Skin with this much hair around it is masked too, for the strands that cross it."""


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The scan around each vertex."""

    seen: PerVertex
    """The share of it that was found."""
    lift_mm: PerVertex
    """Its mean height above the fitted model."""
    variance_mm2: PerVertex
    """Of its height above the registered mesh."""
    light: Float[np.ndarray, "vertex 3"] | None
    """Its mean linear colour; NaN where it has none."""


def hair_mask(skin: FineSkin, around: Surroundings, settings: BakeSettings) -> PerVertex:
    """Above 1 where the scalp stands out or is rough, or the colour is unlike the face's.

    Colour counts on the forehead, ears and neck too, as far as it spreads from the scalp or from
    the foot of the neck.
    """
    seen, scalp = around.seen, skin.region("scalp") > 0.5
    bare = (skin.region("cheeks", "nose") > 0.5) & (seen > 0.5)
    if not bare.any():
        return np.zeros(len(seen))
    bumps = (around.lift_mm - skin.blur(around.lift_mm, seen)) ** 2 + around.variance_mm2
    rough = (bumps - np.median(bumps[bare])).clip(0) / settings.hair_roughness_mm**2
    shapes = (rough, around.lift_mm / settings.hair_lift_mm)
    evidence = [skin.blur(one.clip(0, 3), seen * scalp) * scalp for one in shapes]
    if around.light is not None:
        unlike = _unlike(around.light, bare) / settings.hair_contrast
        evidence.append(skin.blur(np.nan_to_num(unlike).clip(0, 2), seen * np.isfinite(unlike)))
    allowed = skin.region("scalp", "forehead", "ears", "neck") - 2 * skin.region("brows") > 0.5
    hair = (np.max(evidence, axis=0) > 1) & allowed

    links = adjacency(skin.triangles, len(seen))

    def patches(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each vertex's connected patch, and whether that is large."""
        labels = connected_components(links.multiply(chosen[:, None]).multiply(chosen) > 0)[1]
        return labels, np.bincount(labels, skin.smoother.areas_mm2 * seen)[labels] > SMALLEST_MM2

    on_rim = links.sum(1) > np.bincount(skin.triangles.ravel(), minlength=len(seen))
    labels, large = patches(hair)
    hair &= large & np.isin(labels, labels[hair & (scalp | on_rim)])
    hair |= allowed & ~patches(~hair)[1]
    everywhere = np.ones(len(hair))
    if around.light is not None:
        hair |= allowed & (unlike > FRINGE_CONTRAST) & (skin.blur(hair, everywhere) > FRINGE_SHARE)
    return skin.blur(hair, everywhere) / MARGIN_SHARE


def _unlike(light: Float[np.ndarray, "vertex 3"], bare: Bool[np.ndarray, " vertex"]) -> PerVertex:
    """1 at the edge of the colours that this person's skin may have."""
    red, green, blue = np.log(light + BLACK).T
    traits = np.stack([np.log(light @ LUMINANCE + BLACK), red - green, green - blue], axis=1)
    known = bare & np.isfinite(red)
    traits -= np.median(traits[known], axis=0) if known.any() else np.nan
    traits[:, 0] /= np.where(traits[:, 0] < 0, DARKER, LIGHTER)
    return np.linalg.norm(traits / [1, REDDER, YELLOWER], axis=1)
