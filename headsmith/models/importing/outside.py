"""An imported head's skin and eyeballs, with what the built-in head carries over to them."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from headsmith.formats.head_models.contents import ForeignModel
from headsmith.geometry.topology import within
from headsmith.geometry.triangles import blend
from headsmith.models.importing.eyes import closing, eye_uvs, over_eyeball
from headsmith.models.importing.matching import Match
from headsmith.models.importing.parts import Parts
from headsmith.models.importing.pieces import Piece, borrowed, joint_weights, moving_like, selection
from headsmith.models.landmarks import topology as mp

EYES = ("right_eye", "left_eye")
BLINKS = {"eyeBlinkRight": mp.RIGHT_LID_PAIRS, "eyeBlinkLeft": mp.LEFT_LID_PAIRS}
FAINTEST_SHARE, FAINTEST_MM = 0.02, 0.005
"""Smoothing leaves traces of a region and of a shape everywhere, and smaller ones are wiped."""


def skin_piece(
    match: Match, own: Bool[np.ndarray, " vertex"], uvs: Float[np.ndarray, "triangle 3 2"]
) -> Piece:
    builtin = match.builtin
    shapes = builtin.expression_basis.numpy()
    offsets = match.carried(shapes.swapaxes(0, 1).reshape(len(match.laid), -1))
    offsets = offsets.reshape(len(match.skin), -1, 3).swapaxes(0, 1)
    weights = _sharpened(match.carried(builtin.skinning_weights.numpy()))
    theirs = np.stack([*builtin.regions.values()], axis=1)
    shares = _sharpened(match.carried(theirs, either_lip=True))
    outer = ~np.any([*match.cavities.values()], axis=0)
    regions = dict(zip(builtin.regions, shares.T * outer, strict=True))
    return Piece(
        "skin",
        match.skin,
        match.triangles,
        uvs,
        selection(own),
        np.flatnonzero(own),
        offsets * (np.linalg.norm(offsets, axis=-1, keepdims=True) > FAINTEST_MM),
        weights / weights.sum(1, keepdims=True),
        regions | {name: mask * 1.0 for name, mask in match.cavities.items()},
    )


def eye_pieces(source: ForeignModel, parts: Parts, match: Match, skin: Piece) -> list[Piece]:
    """The right eyeball and the left."""
    if not parts.eyeballs:
        regions = (match.builtin.regions[name].numpy() > 0.5 for name in EYES)
        return [borrowed(match, skin, "eyes", region) for region in regions]
    pieces = []
    for name, ball in zip(EYES, parts.eyeballs, strict=True):
        vertices, triangles = (
            source.vertices[ball.vertices],
            within(ball.vertices, source.triangles),
        )
        whole = {name: np.ones(len(vertices))}
        pieces.append(
            Piece(
                "eyes",
                vertices,
                triangles,
                eye_uvs(vertices)[triangles],
                selection(ball.vertices),
                np.flatnonzero(ball.vertices),
                moving_like(match, name, vertices),
                joint_weights(match, **whole),
                whole,
            )
        )
    return pieces


def with_fitting_lids(
    skin: Piece, eyes: list[Piece], match: Match, points: tuple[np.ndarray, np.ndarray]
) -> Piece:
    """With blinks that close, and lids that stay over the eyeballs. `points` are MediaPipe's."""
    names, shapes = match.builtin.expression_names, skin.expressions.copy()
    for name, pairs in BLINKS.items():
        lids, blink = [part[np.ravel(pairs)] for part in points], shapes[names.index(name)]
        blink[:] = closing(blink, skin.vertices, blend(skin.vertices, *lids), blend(blink, *lids))
    of_lids = np.char.startswith(names, "eye")
    for eye in eyes:
        shapes[of_lids] = over_eyeball(shapes[of_lids], skin.vertices, eye.vertices, eye.triangles)
    return dataclasses.replace(skin, expressions=shapes)


def _sharpened(shares: np.ndarray) -> np.ndarray:
    return ((shares - FAINTEST_SHARE) / (1 - 2 * FAINTEST_SHARE)).clip(0, 1)
