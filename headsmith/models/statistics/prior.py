"""A Gaussian over identity coefficients, whose standard scores are principal components."""

import numpy as np
from jaxtyping import Float
from scipy import linalg

from headsmith.models.head.model import HeadModel
from headsmith.models.statistics.projection import Space
from headsmith.models.statistics.streaming import Moments, signed

MEAN_SHARE = 0.1
"""A mean settles with far fewer people than a covariance, so its start counts this much less."""

Prior = tuple[Float[np.ndarray, " identity"], Float[np.ndarray, "identity identity"]]
"""The mean, and a factor of the covariance."""


def prior_of(model: HeadModel) -> Prior:
    if model.identity_mean is None or model.identity_factor is None:
        return np.zeros(len(model.identity_basis)), np.eye(len(model.identity_basis))
    return model.identity_mean.double().numpy(), model.identity_factor.double().numpy()


def updated_prior(
    start: Prior,
    people: Moments,
    start_people: float,
    metric: Float[np.ndarray, "identity identity"],
    mirror: Float[np.ndarray, "identity identity"] | None = None,
) -> Prior:
    """The people's moments, shrunk towards the start, with the factor's columns ordered by size.

    `metric` gives a difference's squared size, and `mirror` the coefficients of a mirror image.
    Coefficients that the start lacks begin as N(0, 1).
    """
    mean, scatter, count = people.mean, people.scatter, people.count
    if mirror is not None:
        lean = (mean - mirror @ mean) / 2
        mean = mean - lean
        scatter = (scatter + mirror @ scatter @ mirror.T) / 2 + count * np.outer(lean, lean)
    added = len(mean) - len(start[0])
    start_mean = np.pad(start[0], (0, added))
    start_covariance = linalg.block_diag(start[1] @ start[1].T, np.eye(added))
    pull = MEAN_SHARE * start_people / (count + MEAN_SHARE * start_people)
    shift = start_mean - mean
    scatter = scatter + count * pull * np.outer(shift, shift) + start_people * start_covariance
    root = np.linalg.cholesky(scatter / (count + start_people))
    turn = np.linalg.eigh(root.T @ metric @ root)[1][:, ::-1]
    return mean + pull * shift, signed((root @ turn).T).T


def face_metric(
    space: Space, basis: Float[np.ndarray, "identity vertex 3"]
) -> Float[np.ndarray, "identity identity"]:
    """Between coefficients, for the mean squared distance over the face in square millimetres."""
    rows = (basis * np.sqrt(space.face)[:, None]).reshape(len(basis), -1)
    return rows @ rows.T


def mirror_map(
    space: Space, basis: Float[np.ndarray, "identity vertex 3"]
) -> Float[np.ndarray, "identity identity"] | None:
    """From a head's coefficients to those of its mirror image, unless the model is lopsided."""
    if space.mirror is None:
        return None
    rows, twins = (
        (each * np.sqrt(space.trust)[:, None]).reshape(len(basis), -1)
        for each in (basis, basis[:, space.mirror] * [-1, 1, 1])
    )
    return np.linalg.lstsq(rows @ rows.T, rows @ twins.T)[0]
