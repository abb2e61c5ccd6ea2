"""The trait branch (Qiu et al. 2022, 6.3): the skull's traits as further outputs of the encoder.

In training they are the last coefficients of the identity, so that every loss reaches them.
"""

import dataclasses
import functools

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from headsmith.models.deca.face import FaceSpace
from headsmith.models.head.model import HeadModel

FOLDING_NOISE_MM = 0.02
"""A standard deviation of identity is spent only to come this much nearer to a trait."""


@functools.lru_cache(4)
def trained_model(model: HeadModel, has_traits: bool) -> HeadModel:
    """With traits, the model whose identity has them at its end, with a standard normal prior."""
    if not has_traits:
        return model
    from headsmith.models.skull.default import skull_of

    traits, count = skull_of(model).trait_skin_basis, len(model.identity_basis)
    mean = model.identity_at(traits.new_zeros(count))
    factor = (model.identity_at(torch.eye(count).to(mean)) - mean).T
    return dataclasses.replace(
        model,
        identity_basis=torch.cat([model.identity_basis, traits]),
        joint_basis=pad(model.joint_basis, (0, 0, 0, 0, 0, len(traits))),
        identity_mean=pad(mean, (0, len(traits))),
        identity_factor=torch.block_diag(factor, torch.eye(len(traits)).to(mean)),
        skull=None,
    )


def as_identity(model: HeadModel) -> Float[Tensor, "trait identity"]:
    """The likeliest change of identity that looks like each trait, for heads that have none."""
    model, count = model.to("cpu"), len(model.identity_basis)
    rows = FaceSpace(trained_model(model, True).standardised).metric.double()
    own, traits = rows[:count], rows[count : -len(model.expression_names)]
    normal = own @ own.T + FOLDING_NOISE_MM**2 * torch.eye(count)
    scores = torch.linalg.solve(normal, own @ traits.T).T.float()
    return model.identity_at(scores) - model.identity_at(0 * scores)
