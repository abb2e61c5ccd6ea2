"""The shape space and the trait space, from neutral heads.

A joint PCA of skin and bones is a Gaussian. It is kept as the skin's own, the bones' regression on
it, and the principal components of the rest, so that the skin's coefficients stay what they were.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Skull
from headsmith.models.skull_learning.fitting import Fitter
from headsmith.models.skull_learning.neutral import Neutral
from headsmith.models.statistics.prior import prior_of
from headsmith.models.statistics.streaming import Components
from headsmith.models.tensors import float_tensor
from headsmith.schemas.head_training import SkullSettings

MEAN_PEOPLE = 1.0
"""The starting skull's mean counts as so many people."""
_STRENGTHS, _POWERS = np.r_[0, np.geomspace(0.03, 100, 8)], (0, 0.5, 1)
_FEWEST_FOR_SLOPES = 5


def with_shapes(
    model: HeadModel,
    start: Skull,
    identities: Float[np.ndarray, "person identity"],
    bones: Float[np.ndarray, "person bone 3"],
    settings: SkullSettings,
) -> Skull:
    """`identities` are the model's standard scores. What they leave open stays as in `start`."""
    fitter = Fitter.of(dataclasses.replace(model, skull=start))
    own, count = slice(fitter.skin_count, None), len(bones)
    basis, areas = fitter.bases["identity"], fitter.areas_mm2[own]
    expected = fitter.mean[own] + np.tensordot(identities.astype(np.float32), basis[:, own], 1)
    gaps, weights = (bones - expected).reshape(count, -1), np.repeat(areas / areas.sum(), 3)
    sizes = np.einsum("kva,kva,v->k", basis, basis, fitter.parts["face"].astype(np.float32))
    mixes, spreads, surprises = _regression(identities, sizes, gaps * weights @ gaps.T)

    shift = mixes.sum(0) @ gaps / MEAN_PEOPLE
    slopes = (spreads * identities).T @ mixes @ gaps
    mean, factor = prior_of(model)
    slopes = np.linalg.solve(factor.T, slopes)
    identity = np.pad(
        start.identity_basis, ((0, len(mean) - len(start.identity_basis)), (0, 0), (0, 0))
    )

    # Each person counts by what the others could not have told about them.
    people = count + settings.start_people
    earlier = start.hidden_basis.flatten(1).numpy() * np.sqrt(settings.start_people)
    rest = Components.of([*earlier, *surprises @ gaps], weights, settings.hidden_components)
    return dataclasses.replace(
        start,
        origin="learned",
        template=start.template + float_tensor(shift - mean @ slopes).view(-1, 3),
        identity_basis=float_tensor(identity + slopes.reshape(identity.shape)),
        hidden_basis=float_tensor(rest.basis * np.sqrt(rest.count / people)).view(
            -1, len(areas), 3
        ),
    )


def with_traits(
    fitter: Fitter, skull: Skull, people: Sequence[Neutral], settings: SkullSettings
) -> Skull:
    """Principal components about no change, so that scores of zero leave a head as it is."""
    changes = [own.change.ravel() for own in people if own.change is not None]
    if len(changes) < settings.fewest_pairs:
        return skull
    found = Components.of(changes, trait_weights(fitter), settings.trait_components)
    if not len(found.basis):
        return skull
    basis = float_tensor(found.basis).view(len(found.basis), -1, 3)
    return dataclasses.replace(
        skull,
        trait_names=tuple(f"trait_{number + 1}" for number in range(len(basis))),
        trait_skin_basis=basis[:, : fitter.skin_count].contiguous(),
        trait_basis=basis[:, fitter.skin_count :].contiguous(),
    )


def trait_weights(fitter: Fitter) -> Float[np.ndarray, " vertex_times_3"]:
    """Face, cranium and mandible count alike."""
    return np.repeat(sum(fitter.parts.values()) / len(fitter.parts), 3)


def _regression(
    scores: Float[np.ndarray, "person identity"],
    sizes: Float[np.ndarray, " identity"],
    gram: Float[np.ndarray, "person person"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ridge regression, with the prior on the slopes that predicts a person left out the best.

    Gives the inverse of the kernel, that prior's variances, and the matrix that takes all people's
    values to their errors when left out.
    """
    tried = []
    strengths = _STRENGTHS if len(scores) >= _FEWEST_FOR_SLOPES else [0]
    for strength, power in itertools.product(strengths, _POWERS):
        spreads = strength * sizes**power / (sizes**power).sum()
        mixes = np.linalg.inv(scores * spreads @ scores.T + 1 / MEAN_PEOPLE + np.eye(len(scores)))
        surprises = mixes / mixes.diagonal()[:, None]
        tried.append((np.trace(surprises @ gram @ surprises.T), mixes, spreads, surprises))
    return min(tried, key=lambda each: each[0])[1:]
