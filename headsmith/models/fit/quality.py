"""How far a fit can be trusted, and why."""

from collections.abc import Iterator, Sequence

import numpy as np

from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.view import Identity, View
from headsmith.schemas.head import Quality, QualityFlag

SMALLEST_FACE_PX = 100
FURTHEST_TURN_DEG = 55
LARGEST_LANDMARK_ERROR = 0.025
LEAST_BARE_SHARE = 0.5
LEAST_IN_FRAME = 0.9
DIMMEST_LIGHT = 0.25
HARSHEST_SHADING_ERROR = 0.35
STRANGEST_IDENTITY = 1.0
"""Root mean square of the coefficients. A fit to one photo seldom passes 0.7."""


def assess(views: Sequence[View], identity: Identity) -> Quality:
    """A head is poor if every photo of it has a fault; a fault in only some is a note."""
    faults = [list(_faults(view, identity)) for view in views]
    flags: list[QualityFlag] = []
    notes: list[QualityFlag] = []
    for number, (view, found) in enumerate(zip(views, faults, strict=True), start=1):
        where = f"Photo {number}: " if len(views) > 1 else ""
        for kept, pairs in ((flags if all(faults) else notes, found), (notes, _remarks(view))):
            kept += [QualityFlag(code=code, reason=where + reason) for code, reason in pairs]
    strangeness = float(np.sqrt(np.mean(identity**2)))
    if strangeness > STRANGEST_IDENTITY + 0.1 * np.log(len(views)):
        reason = "The shape is far from any that the model expects. Is it one real person?"
        flags.append(QualityFlag(code="unusual_shape", reason=reason))

    best = max(views, key=lambda view: view.weight)
    measures = {
        "landmark_error": best.landmark_error(identity),
        "crop_disagreement": best.face.disagreement,
        "shading_error": best.evidence.shading.error,
        "bare_share": best.evidence.appearance.bare_share,
        "face_px": best.face.size_px,
        "turn_deg": best.pose.turn_deg,
        "identity_rms": strangeness,
    }
    return Quality(
        ok=not flags,
        flags=flags,
        notes=notes,
        measures={k: round(v, 4) for k, v in measures.items()},
    )


def _faults(view: View, identity: Identity) -> Iterator[tuple[str, str]]:
    appearance = view.evidence.appearance
    if not view.face.reliable:
        yield "unstable_landmarks", view.face.doubt or "The landmarks failed their checks."
    if (error := view.landmark_error(identity)) > LARGEST_LANDMARK_ERROR:
        yield (
            "landmarks_missed",
            f"The head misses the landmarks by {error:.1%} of the eye distance.",
        )
    if view.face.size_px < SMALLEST_FACE_PX:
        yield (
            "small_face",
            f"The face is only {view.face.size_px:.0f} px high, so the texture is blurred.",
        )
    if view.pose.turn_deg > FURTHEST_TURN_DEG:
        yield (
            "turned_away",
            f"The face is turned by {view.pose.turn_deg:.0f} degrees. Use a photo from the front.",
        )
    if view.targets.in_frame.mean() < LEAST_IN_FRAME:
        yield "cut_off", "Part of the face lies outside the photo."
    if appearance.bare_share < LEAST_BARE_SHARE:
        yield (
            "covered",
            f"Only {appearance.bare_share:.0%} of the face shows its skin; the rest is filled in.",
        )
    if view.light[0] @ LUMINANCE * 0.282 < DIMMEST_LIGHT:
        yield (
            "dim_light",
            "The light is dim, so the skin's tone is uncertain and its texture noisy.",
        )
    if view.evidence.shading.error > HARSHEST_SHADING_ERROR:
        yield (
            "harsh_light",
            "The fitted light explains the shading badly, so shadows stay in the albedo.",
        )


def _remarks(view: View) -> Iterator[tuple[str, str]]:
    appearance = view.evidence.appearance
    if appearance.glasses_share > 0.02:
        yield "glasses", "Glasses were left out, and the skin behind them is filled in."
    if appearance.hand_share > 0.02:
        yield "hand", "A hand was left out, and the skin behind it is filled in."
    if appearance.colourless:
        yield "no_colour", "The photo has no colour, so the tint of skin and eyes is a guess."
    if view.targets.eye_openness(view.pose.px_per_mm).max() < 0.5:
        yield (
            "eyes_hidden",
            "The irises do not show, so the head's size and eye colour are guesses.",
        )
    if view.exif_focal_px is None:
        yield (
            "no_focal_length",
            "The photo states no focal length, so its perspective is estimated.",
        )
