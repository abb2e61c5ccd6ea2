"""What is expected of expressions and cameras before a photo is seen."""

from collections.abc import Sequence

import numpy as np

from headsmith.models.fit.guide import Guide
from headsmith.models.fit.projection import CAMERA_VALUES, FOCAL, SCALE, Pose
from headsmith.models.fit.solver import Quadratic
from headsmith.models.landmarks import topology as mp
from headsmith.schemas.fitting import FitSettings

USUAL_WEIGHTS = {
    ("eyeLook", "mouthSmile", "eyeBlink", "mouthUpperUp", "mouthLowerDown"): 0.5,
    ("jawOpen", "mouthStretch", "eyeSquint"): 0.2,
    ("brow", "eyeWide", "cheekSquint", "mouthDimple", "mouthPucker", "mouthFunnel"): 0.15,
    ("tongueOut", "mouthClose", "jawForward", "cheekPuff"): 0.03,
}
"""How large each family of expressions tends to be in photos. The rest take `RARE_WEIGHT`."""
RARE_WEIGHT = 0.1
SPARSITY = 2.0
"""The cost of starting to use an expression, per usual weight."""
SIDES_SPREAD = 0.1
"""Of the difference between an expression's left and right."""
GAZE_SPREAD = 0.06
"""Of the difference between where the two eyes look."""
LIPS_SPREAD_MM = 0.3
"""Of the gap between a neutral head's lips."""
PHONE_SHAPES, PHONE_FOCAL = (4 / 3, 16 / 9), 0.8
"""A photo of exactly such a shape is most likely a phone's whole frame, with a 28 mm lens."""
SHORTEST_FOCAL = 0.5
"""As a share of the picture's longer side: a view of 90 degrees."""


def expression_prior(names: Sequence[str], settings: FitSettings) -> Quadratic:
    """The cost of the weights, about zero. Its linear part keeps unused expressions at zero."""
    usual = settings.expression_spread * np.array(
        [
            next((w for starts, w in USUAL_WEIGHTS.items() if name.startswith(starts)), RARE_WEIGHT)
            for name in names
        ]
    )
    units = dict(zip(names, np.eye(len(names)), strict=True))
    rows = list(np.diag(1 / usual))
    for name, unit in units.items():
        if not name.endswith("Left") or name in ("jawLeft", "mouthLeft"):
            continue
        twin = name.removesuffix("Left") + "Right"
        twin = {"eyeLookInRight": "eyeLookOutRight", "eyeLookOutRight": "eyeLookInRight"}.get(
            twin, twin
        )
        spread = GAZE_SPREAD if name.startswith("eyeLook") else SIDES_SPREAD
        if twin in units:
            rows.append((unit - units[twin]) / (3 * spread if "Blink" in name else spread))
    return Quadratic(np.transpose(rows) @ rows, SPARSITY / usual)


def closed_lips_prior(guide: Guide, identity: np.ndarray) -> Quadratic:
    """Part of a smile would otherwise stay in the identity, and show teeth at the corners."""
    uppers, lowers = np.array(mp.INNER_LIP_PAIRS).T
    heights = guide.landmarks.basis[:, 1, : len(identity)]
    widening = heights[uppers] - heights[lowers]
    gaps = guide.landmarks.mean[uppers, 1] - guide.landmarks.mean[lowers, 1] + widening @ identity
    return Quadratic.of(gaps, widening) * LIPS_SPREAD_MM**-2


def camera_prior(
    pose: Pose, exif_focal_px: float | None, size_px: tuple[int, int], settings: FitSettings
) -> Quadratic:
    focal, scale = np.eye(CAMERA_VALUES)[[FOCAL, SCALE]]
    if exif_focal_px is not None:
        return Quadratic.of(np.log([pose.focal_px / exif_focal_px]) * 1e4, focal * 1e4)
    distance = np.log([pose.distance_mm / settings.usual_distance_mm])
    # The landmark network's errors on a turned face look like the perspective of a near camera.
    spread = settings.distance_spread * np.interp(pose.turn_deg, [10, 35], [1, 0.25])
    prior = Quadratic.of(distance / spread, (focal - scale) / spread)
    shorter_side_px, longer_side_px = sorted(size_px)
    if any(abs(longer_side_px - shape * shorter_side_px) <= 1.5 for shape in PHONE_SHAPES):
        unlike_phone = np.log([pose.focal_px / (PHONE_FOCAL * longer_side_px)])
        prior += Quadratic.of(unlike_phone, focal) * settings.phone_focal_spread**-2
    too_wide = np.log([pose.focal_px / (SHORTEST_FOCAL * longer_side_px)])
    return prior + Quadratic.of(too_wide * 10, focal * 10) * float(too_wide[0] < 0)
