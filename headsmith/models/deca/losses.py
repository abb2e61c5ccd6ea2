"""The coarse losses of Feng et al. 2021 (eq. 4 to 8), and the errors against known codes.

As in the authors' weights, the paper's terms are means, and a crop runs from -1 to 1.
"""

import dataclasses

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import cosine_similarity

from headsmith.models.deca.codes import Codes
from headsmith.models.deca.face import FaceSpace
from headsmith.models.landmarks import topology as mp

Landmarks = Float[Tensor, "photo landmark 2"]
"""The detector's, in shares of the crop's side."""
Pictures = Float[Tensor, "photo 3 size size"]

IBUG = list(mp.IBUG_68)
JAW_POINTS = 17
LANDMARK_WEIGHTS = [
    3.0 if index in (30, 48, 54) else 1.5 if 27 <= index < 36 or index >= 48 else 1.0
    for index in range(len(IBUG))
]
"""Most for the nose's tip and the mouth's corners, then the rest of both (appendix B)."""
UPPER_LIDS, LOWER_LIDS = map(list, zip(*mp.RIGHT_LID_PAIRS, *mp.LEFT_LID_PAIRS, strict=True))

SCORES_MM = 0.3
"""What an error of 1 in every standard score counts for, beside the distance on the face."""
EXPRESSION_SHARE, WEIGHTS_MM = 0.4, 0.15
"""Of the face's distance through its expression; and for each unit of error in its weights."""
POINTS_SHARE, LIGHT_MM, NEARNESS_MM = 0.25, 1.0, 0.2


def landmark_loss(space: FaceSpace, codes: Codes, seen: Landmarks, found: Landmarks) -> Tensor:
    """Eq. 5. The detector only guesses at the far side of the jaw, so that counts less."""
    facing = -codes.R[:, 2].detach() @ space.point_normals[IBUG].T
    weights = (1 + 2 * facing).clamp(0, 1)
    weights[:, JAW_POINTS:] = 1
    weights = weights * weights.new_tensor(LANDMARK_WEIGHTS)
    return 2 * ((seen - found)[:, IBUG].abs().mean(-1) * weights).sum() / weights.sum()


def eye_closure_loss(seen: Landmarks, found: Landmarks) -> Tensor:
    """Eq. 6."""
    misses = seen - found
    return 2 * (misses[:, UPPER_LIDS] - misses[:, LOWER_LIDS]).abs().mean()


def photometric_loss(drawn: Pictures, photos: Pictures, skin: Tensor) -> Tensor:
    return (skin * (drawn - photos).abs()).mean()


def identity_loss(drawn: Tensor, photos: Tensor) -> Tensor:
    """Eq. 7, from the embeddings of both."""
    return 1 - cosine_similarity(drawn.float(), photos.float()).mean()


def regularisation(space: FaceSpace, codes: Codes) -> Tensor:
    own = torch.cat([space.deviations(codes), codes.expression, codes.albedo], dim=1)
    return own.square().sum(1).mean() / 2


def swapped(codes: Codes, photos_per_person: int) -> Codes:
    """Eq. 8: each photo takes the shape of the person's next. They come in a random order."""
    by_person = codes.identity.unflatten(0, (-1, photos_per_person))
    return dataclasses.replace(codes, identity=by_person.roll(1, 1).flatten(0, 1))


def known_codes_mm(space: FaceSpace, codes: Codes, truth: Codes, exact: bool) -> Tensor:
    """The error in shape, expression, pose and light. An `exact` camera's distance counts too."""
    identity, expression = codes.identity - truth.identity, codes.expression - truth.expression
    # Below 0, the encoder's weight is read as 0.
    expression = torch.where(truth.expression == 0, expression.clamp(min=0), expression)
    scores = space.deviations(codes) - space.deviations(truth)
    error = space.distance_mm(identity, for_loss=True) + SCORES_MM * scores.square().mean(1)
    error = error + EXPRESSION_SHARE * space.distance_mm(0 * identity, expression, for_loss=True)
    error = error + WEIGHTS_MM * expression.abs().sum(1)

    ours, theirs = (own.project(space.points(own)[:, IBUG]) for own in (codes, truth))
    our_depth, their_depth = ours[..., 2].mean(1), theirs[..., 2].mean(1)
    side_mm = their_depth / truth.K[:, 0, :2].norm(dim=1)
    across = (ours - theirs)[..., :2] * side_mm[:, None, None]
    along = (ours - theirs)[..., 2:] - (our_depth - their_depth)[:, None, None]
    error = error + POINTS_SHARE * torch.cat([across, along / 2], dim=-1).norm(dim=-1).mean(1)
    error = error + LIGHT_MM * (_aim(codes.light) - _aim(truth.light)).abs().mean(1)
    if exact:
        error = error + NEARNESS_MM * (1000 / our_depth - 1000 / their_depth).abs()
    return error.mean()


def _aim(light: Float[Tensor, "photo 9 3"]) -> Float[Tensor, "photo 9"]:
    """Without strength or colour, which a picture mixes up with the skin's own."""
    return torch.nn.functional.normalize(light.mean(-1), dim=1)
