"""Wrinkle maps from a person's expressions (Raman et al. 2022, section 4.3)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from jaxtyping import Float

from headsmith.models.head.model import HeadModel
from headsmith.models.tension.maps import Expression, Skin, WrinkleMaps, Wrinkles
from headsmith.models.tension.resampling import at_size, mixed_albedo, painted, validity
from headsmith.models.tension.rig import Rig
from headsmith.schemas.tension import WrinkleMapSettings, WrinkleRecord

SHARES_PX = 512
"""The expressions' shares change no faster than the mesh's tension does."""


def wrinkle_maps(
    rig: Rig,
    neutral: Skin,
    expressions: Sequence[Expression],
    settings: WrinkleMapSettings | None = None,
    source: Literal["scans", "photos"] = "scans",
) -> WrinkleMaps:
    """At each texel, the expressions that compress it most, and those that expand it most.

    `expressions` come from `clean_expression`. Each is indexed several times and never kept, so
    the sequence may load them on demand.
    """
    if not expressions:
        raise ValueError("wrinkle maps need an expression beside the neutral one")
    settings, model = settings or WrinkleMapSettings(), rig.model
    names, weights, notes, valid = zip(
        *((e.name, e.weights, e.notes, validity(e.skin, SHARES_PX)) for e in expressions),
        strict=True,
    )
    vectors = torch.stack([model.expression_weights(named) for named in weights])
    motions = torch.tensordot(vectors, rig.broad_motions, dims=1).numpy()
    compressed, expanded = (
        _mixed(model, neutral, expressions, part.numpy(), motions, np.stack(valid), settings)
        for part in rig.tension(vectors, settings.tension)
    )
    record = WrinkleRecord(
        model=model.name,
        source=source,
        expressions={
            name: {shape: round(weight, 4) for shape, weight in named.items() if weight}
            for name, named in zip(names, weights, strict=True)
        },
        tension=settings.tension,
        notes=list(dict.fromkeys(note for own in notes for note in own)),
    )
    return WrinkleMaps(compressed, expanded, record)


def softmax_shares(
    tension: Float[np.ndarray, "expression *place"],
    valid: Float[np.ndarray, "expression *place"] | float,
    temperature: float,
) -> Float[np.ndarray, "expression *place"]:
    """A softmax over the expressions and the neutral face, which keeps what they leave.

    Each expression counts `exp(tension / temperature) - 1` against the neutral's 1. Without the
    subtraction, expressions that do not move a place would share in it, and add their noise.
    """
    logits = tension / temperature * (np.asarray(valid) > 0)
    top = logits.max(0)
    neutral = np.exp(-top)
    counts = valid * (np.exp(logits - top) - neutral)
    return counts / (neutral + counts.sum(0))


def _mixed(
    model: HeadModel,
    neutral: Skin,
    expressions: Sequence[Expression],
    tension: Float[np.ndarray, "expression vertex"],
    motions_mm: Float[np.ndarray, "expression vertex 3"],
    valid: Float[np.ndarray, "expression size size"],
    settings: WrinkleMapSettings,
) -> Wrinkles:
    maps = np.stack([painted(model, own, SHARES_PX) for own in tension])
    shares = softmax_shares(maps, valid, settings.temperature)
    albedo = mixed_albedo(
        neutral.albedo, zip((each.skin.albedo for each in expressions), shares, strict=True)
    )
    side = len(neutral.displacement_mm)
    offset = np.zeros((side, side), np.float32)
    for expression, share in zip(expressions, shares, strict=True):
        change = at_size(expression.skin.displacement_mm, side) - neutral.displacement_mm
        offset += at_size(share, side) * np.nan_to_num(change)
    shares = softmax_shares(tension, 1.0, settings.temperature)
    full_tension = (shares * tension).sum(0).clip(settings.least_tension)
    return Wrinkles(albedo, offset, full_tension, (shares[..., None] * motions_mm).sum(0))
