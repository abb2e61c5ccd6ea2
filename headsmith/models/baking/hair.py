"""Which of a scanned head is under hair."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse.csgraph import connected_components

from headsmith.formats.srgb import LUMINANCE
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.topology import adjacency
from headsmith.models.baking.layout import FineSkin
from headsmith.schemas.baking import BakeSettings

PerVertex = Float[np.ndarray, " vertex"]

BLUR_MM = 2.0
"""Moles, lines and a scanner's noise are smaller than this."""
DARKER, LIGHTER = 1.1, 1.2
"""How far skin's log luminance may lie below and above the face's median."""
REDDER, YELLOWER = 0.35, 0.4
"""The same for the logs of red over green and of green over blue, either way."""
SMALLEST_MM2 = 400.0
"""A patch of hair is at least this large; so is a patch of skin within hair."""


def hair_mask(
    skin: FineSkin,
    smoother: SurfaceSmoother,
    seen: PerVertex,
    lift_mm: PerVertex,
    scatter_deg: PerVertex,
    light: Float[np.ndarray, "vertex 3"] | None,
    settings: BakeSettings,
) -> Bool[np.ndarray, " vertex"]:
    """What stands out from the scalp, is rough, or has a colour unlike the face's.

    A fringe counts as far as it hangs from the scalp. `seen` is the share of each vertex's
    surroundings on which the scan was found, and `light` their linear colour.
    """
    bare = (skin.region("cheeks", "nose") > 0.5) & (seen > 0.5)
    if not bare.any():
        return np.zeros(len(seen), bool)
    scalp = skin.region("scalp") > 0.5
    rough = (scatter_deg - np.median(scatter_deg[bare])) / settings.hair_roughness_deg
    evidence = [lift_mm * scalp / settings.hair_lift_mm, rough]
    if light is not None:
        evidence.append(_unlike(light, bare) / settings.hair_contrast)
    strongest = np.max(evidence, axis=0).clip(0, 2)
    likely = smoother.smooth(strongest[:, None], seen, BLUR_MM)[:, 0] > 1
    allowed = (skin.region("scalp", "forehead") > 0.5) & (skin.region("brows", "ears") < 0.3)

    links = adjacency(skin.triangles, len(seen))

    def patches(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each vertex's connected patch, and whether that is large."""
        labels = connected_components(links.multiply(chosen[:, None]).multiply(chosen) > 0)[1]
        return labels, np.bincount(labels, smoother.areas_mm2)[labels] > SMALLEST_MM2

    labels, large = patches(hair := likely & allowed)
    hair &= large & np.isin(labels, labels[hair & scalp])
    return hair | (allowed & ~patches(~hair)[1])


def _unlike(light: Float[np.ndarray, "vertex 3"], bare: Bool[np.ndarray, " vertex"]) -> PerVertex:
    """1 at the edge of the colours that this person's skin may have."""
    light = light + 0.004  # the darkest codes are mostly noise
    red, green, blue = np.log(light).T
    traits = np.stack([np.log(light @ LUMINANCE), red - green, green - blue], axis=1)
    traits -= np.median(traits[bare], axis=0)
    traits[:, 0] /= np.where(traits[:, 0] < 0, DARKER, LIGHTER)
    return np.linalg.norm(traits / [1, REDDER, YELLOWER], axis=1)
