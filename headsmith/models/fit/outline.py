"""The face's outline: where the mesh has it, and where the photo does."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from headsmith.models.fit.crop import HeadCrop
from headsmith.models.fit.guide import Guide
from headsmith.models.fit.projection import LinearPoints, Pose
from headsmith.models.fit.solver import Quadratic, robust_weights
from headsmith.schemas.fitting import FitSettings

SEARCH_MM = np.arange(-9, 9.01, 0.5)
"""Offsets from the mesh's outline at which the photo's edge is looked for."""
SEARCH_SPREAD_MM = 3.0
WANDER_MM = 1.0
"""How much that offset changes from one sector to the next."""
LEAST_LOG_SHARE = -30.0
"""Smaller shares change nothing, and would be denormal numbers, which are slow."""


@dataclass(frozen=True, eq=False)
class Edges:
    """In each sector, a point on the photo's outline, and its spread."""

    pixels: Float[np.ndarray, "sector 2"]
    spreads_mm: Float[np.ndarray, " sector"]


def outline_points(
    guide: Guide, pose: Pose, shape: Float[np.ndarray, " shape"]
) -> tuple[LinearPoints, Float[np.ndarray, "sector 2"]]:
    """The outermost point of each sector as the camera sees it, and the way out in the picture."""
    rim = guide.vertices[guide.rim_vertices]
    pixels = pose.project(rim.at(shape))
    # Seen along the line of sight, which is not the camera's axis for a face off the centre.
    outwards = pose.project(pose.pivot_mm + guide.sector_directions) - pose.pivot_px
    for _ in range(2):
        outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
        reach = np.where(guide.sectors, outwards @ pixels.T / pose.px_per_mm, -1e9)
        # A soft maximum, so that a small change in the photo makes a small change in the fit.
        shares = np.exp(((reach - reach.max(1, keepdims=True)) / 0.3).clip(LEAST_LOG_SHARE))
        shares = (shares / shares.sum(1, keepdims=True)).astype(np.float32)
        along = ndimage.gaussian_filter1d(np.gradient(shares @ pixels, axis=0), 2, axis=0)
        outwards = along[:, ::-1] * [1, -1]
    basis = (shares @ rim.basis.reshape(len(pixels), -1)).reshape(len(shares), 3, -1)
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    return LinearPoints(shares @ rim.mean, basis), outwards


def find_edges(
    guide: Guide, crop: HeadCrop, pose: Pose, shape: Float[np.ndarray, " shape"]
) -> Edges:
    """Follow the strongest smooth edge near the mesh's outline, as a hidden Markov chain."""
    rim, outwards = outline_points(guide, pose, shape)
    starts = pose.project(rim.at(shape))
    sideways = np.linspace(-2.5, 2.5, 5)[:, None, None, None] * outwards[:, None, ::-1] * [1, -1]
    places = starts[:, None] + pose.px_per_mm * (SEARCH_MM[:, None] * outwards[:, None] + sideways)
    places = crop.from_centred(places)
    colours = crop.sample(crop.linear, places).mean(0)
    # The floor keeps noise and edges within dark hair from counting.
    colours = np.log(colours + 0.3 * np.median(colours[:, :6], axis=(0, 1)) + 1e-4)
    slopes = ndimage.gaussian_filter1d(colours, 1.2, axis=1, order=1) / 0.5
    tints = slopes - slopes.mean(-1, keepdims=True)
    strength = np.sqrt(slopes.mean(-1) ** 2 + 8 * (tints**2).mean(-1))
    evidence = (1 + (strength / 0.04) ** 2) * np.exp(-((SEARCH_MM / SEARCH_SPREAD_MM) ** 2) / 8)

    wander = 1 / (1 + ((SEARCH_MM[:, None] - SEARCH_MM) / WANDER_MM) ** 2) ** 2
    belief = evidence * np.exp(-((SEARCH_MM / SEARCH_SPREAD_MM) ** 2) / 2)
    for order in (range(len(starts)), range(len(starts) - 1, -1, -1)):
        message = np.ones(len(SEARCH_MM))
        for sector in order:
            belief[sector] *= message
            message = wander @ (message * evidence[sector])
            message /= message.sum()
    belief /= belief.sum(1, keepdims=True)
    offsets = belief @ SEARCH_MM
    spreads = np.sqrt((belief * (SEARCH_MM - offsets[:, None]) ** 2).sum(1))

    # Beside the temples and ears an edge is as likely to be hair, unless background lies beyond.
    eye_height = guide.pupils.mean[0, 1]
    low = ((eye_height - 12 - rim.mean[:, 1]) / 15).clip(0, 1)
    beyond = 1 - crop.sample(crop.person, places[2, :, -1])
    clear = crop.sample(crop.uncovered, places[2]).min(1)
    trust = np.maximum(low, beyond) * clear * ((belief * strength).sum(1) / 0.08).clip(0, 1)
    return Edges(
        starts + pose.px_per_mm * offsets[:, None] * outwards, (spreads + 0.3) / (trust + 1e-3)
    )


def edge_cost(
    guide: Guide,
    edges: Edges,
    pose: Pose,
    shape: Float[np.ndarray, " shape"],
    settings: FitSettings,
) -> Quadratic:
    rim, outwards = outline_points(guide, pose, shape)
    pixels, jacobian = pose.linearised(rim, shape)
    gaps = ((pixels - edges.pixels) * outwards).sum(1) / pose.px_per_mm
    sure = robust_weights(gaps, 4) / np.hypot(settings.edge_spread_mm, edges.spreads_mm)
    across = np.einsum("pa,pau->pu", outwards * sure[:, None], jacobian) / pose.px_per_mm
    return Quadratic.of(sure * gaps, across)
