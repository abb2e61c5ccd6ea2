"""Hair and sensor noise out of an expression scan's maps (Raman et al. 2022, section 4.2)."""

import dataclasses
import warnings

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from headsmith.models.head.model import HeadModel
from headsmith.models.tension.maps import Albedo, Expression, Skin
from headsmith.models.tension.resampling import as_levels, at_size, mixed_albedo, painted, validity
from headsmith.schemas.tension import CleaningSettings

NO_CLEANED_NEUTRAL = (
    "There is no cleaned neutral scan, so only the coarse and valid masks were applied: "
    "hair and noise on the face and neck may remain."
)
MASK_PX = 512
EXPOSURE_PX = 256
COMPONENTS = 3
"""Of the mixture: what the cleaning left alone, what it touched lightly, and what it replaced."""
SAMPLES = 20_000
STANDS_OUT = 2.5
"""An artefact's component differs this many times as much as the quietest one does."""


def coarse_mask(model: HeadModel, size: int) -> Float[np.ndarray, "size size"]:
    """The face and neck, where expressions make wrinkles. It is the same for every person."""
    regions = {name: weights.cpu().numpy() for name, weights in model.regions.items()}
    inside = (regions["face"] + regions["neck"]).clip(0, 1)
    for name in ("ears", "eye_sockets", "mouth_interior"):
        inside = inside * (1 - regions[name])
    return painted(model, inside, size)


def artefact_mask(
    raw: Skin, cleaned: Skin, size: int, settings: CleaningSettings
) -> Bool[np.ndarray, "size size"]:
    """Where cleaning changed a neutral scan, by a Gaussian mixture of the changes' sizes."""
    known = validity(raw, size) * validity(cleaned, size) > 0.5
    if known.sum() < COMPONENTS:
        return np.zeros_like(known)
    height = at_size(raw.displacement_mm, size) - at_size(cleaned.displacement_mm, size)
    changes = [np.abs(height) / settings.noticeable_mm]
    if raw.albedo is not None and cleaned.albedo is not None:
        colour = at_size(raw.albedo, size) - at_size(cleaned.albedo, size)
        # A change of the whole texture's tone is no artefact.
        colour -= np.median(colour[known], axis=0)
        changes.append(np.abs(colour).max(-1) / settings.noticeable_colour)
    return np.any([_foreground(change * known, known) for change in changes], axis=0)


def clean_expression(
    model: HeadModel,
    expression: Expression,
    neutral: Skin,
    raw_neutral: Skin | None = None,
    settings: CleaningSettings | None = None,
) -> Expression:
    """The expression with the neutral's maps wherever it is masked, and that mask as `valid`.

    Give `raw_neutral` if `neutral` is a cleaned scan: their difference shows where this person's
    hair and noise lie. The colours are brought to the neutral's exposure.
    """
    settings, skin, notes = settings or CleaningSettings(), expression.skin, expression.notes
    size = MASK_PX
    bad = validity(skin, size) * validity(neutral, size) < 0.5
    if raw_neutral is None:
        notes = (*notes, NO_CLEANED_NEUTRAL)
    else:
        bad |= artefact_mask(raw_neutral, neutral, size, settings)
    mask = coarse_mask(model, size)
    if bad.any():
        margin_px = max(settings.margin * size, 0.5)
        mask *= (ndimage.distance_transform_edt(~bad) / margin_px - 1).clip(0, 1)

    side = len(neutral.displacement_mm)
    offset = np.nan_to_num(at_size(skin.displacement_mm, side) - neutral.displacement_mm)
    cleaned = Skin(
        mixed_albedo(neutral.albedo, [(_exposed_like(neutral.albedo, skin.albedo, mask), mask)]),
        neutral.displacement_mm + at_size(mask, side) * offset,
        mask,
    )
    return dataclasses.replace(expression, skin=cleaned, notes=notes)


def _exposed_like(
    neutral: Albedo | None, albedo: Albedo | None, mask: Float[np.ndarray, "size size"]
) -> Albedo | None:
    trusted = at_size(mask, EXPOSURE_PX) > 0.9
    if neutral is None or albedo is None or not trusted.any():
        return albedo
    wanted, own = (at_size(each, EXPOSURE_PX)[trusted] + 1 for each in (neutral, albedo))
    return as_levels(albedo * np.median(wanted / own, axis=0))


def _foreground(
    change: Float[np.ndarray, "size size"], known: Bool[np.ndarray, "size size"]
) -> Bool[np.ndarray, "size size"]:
    """`change` is 1 where it is just noticeable."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    change = ndimage.gaussian_filter(np.nan_to_num(change), 1.0)
    noticeable = known & (change > 1)
    if not noticeable.any():
        return noticeable
    logs = np.log(change + 0.1)[..., None].astype(np.float64)
    # The largest changes are sampled on their own, or a single hair would have no component.
    draw = np.random.default_rng(0).choice
    samples = np.r_[draw(logs[known], SAMPLES), draw(logs[noticeable], SAMPLES // 10)]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        mixture = GaussianMixture(COMPONENTS, reg_covar=1e-2, random_state=0).fit(samples)
    means = mixture.means_[:, 0]
    artefacts = means > max(0, means.min() + np.log(STANDS_OUT))
    noticeable[noticeable] = mixture.predict_proba(logs[noticeable]) @ artefacts > 0.5
    return noticeable
