"""The whole head from a part of it: the most likely coefficients, and other plausible ones."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.similarity import Similarity, small_motions
from headsmith.geometry.triangles import Points
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.collision import as_arrays, envelope_of, region
from headsmith.models.skull.default import skull_of, with_skull
from headsmith.models.skull.fields import SmoothField, thinned

SITE_SPACING_MM = 6.0
EVIDENCE_SHARE = 0.04
"""Sites within about 30 mm miss the model together, so each is this much of a measurement."""
LEAST_NOISE_MM = 0.05
ROUNDS = 4
DETAIL_SCALES = ((30.0, 1.0),)

Weights = Float[np.ndarray, " point"]


@dataclass(frozen=True, eq=False)
class Completion:
    """One head of the model, laid on what was given."""

    identity: Float[Tensor, " identity"]
    traits: Float[Tensor, " trait"]
    hidden: Float[Tensor, " hidden"]
    anatomy: Anatomy
    """In the frame of what was given."""
    to_input: Similarity
    """From the model's frame. It does not scale."""
    distance_mm: float
    """The mean distance from the given vertices."""


@dataclass(frozen=True, eq=False)
class _Space:
    """The model at evenly spread sites, skin first, with standard scores as coefficients."""

    sites: np.ndarray
    mean: Points
    basis: Float[np.ndarray, "coefficient site 3"]
    counts: tuple[int, int, int]

    @classmethod
    @functools.lru_cache(4)
    def of(cls, model: HeadModel) -> Self:
        standard = with_skull(model).standardised
        skull, skin = skull_of(standard), standard.template.numpy()
        outer, bones = envelope_of(model).outer, skull.template.numpy()
        # The face has the small features, and the neck says more of posture than of the head.
        spacing = SITE_SPACING_MM * (1.5 - 0.8 * region(model, "face") + region(model, "neck"))
        on_skin = outer[thinned(skin[outer], spacing[outer])]
        on_bone = thinned(bones, SITE_SPACING_MM)
        counts = len(standard.identity_basis), len(skull.trait_basis), len(skull.hidden_basis)
        basis = np.zeros((sum(counts), len(on_skin) + len(on_bone), 3), np.float32)
        of_skin, of_bone = basis[:, : len(on_skin)], basis[:, len(on_skin) :]
        of_skin[: counts[0]] = standard.identity_basis[:, on_skin]
        of_skin[counts[0] : counts[0] + counts[1]] = skull.trait_skin_basis[:, on_skin]
        of_bone[: len(skull.identity_basis)] = skull.identity_basis[:, on_bone]
        of_bone[counts[0] :] = torch.cat([skull.trait_basis, skull.hidden_basis])[:, on_bone]
        mean = np.r_[skin[on_skin], bones[on_bone]].astype(float)
        return cls(np.r_[on_skin, len(skin) + on_bone], mean, basis, counts)


def complete(
    model: HeadModel,
    bones: Points | Tensor | None,
    known: Weights | Tensor | None,
    skin: Points | Tensor | None = None,
    skin_known: Weights | Tensor | None = None,
    *,
    use_traits: bool = True,
    variants: int = 0,
    seed: int = 0,
) -> list[Completion]:
    """The most likely head, then the variants. The input has the model's topology, in any frame.

    `known` weighs each vertex from 0 to 1. A variant is drawn towards random coefficients, and not
    towards zero, which changes only what the given part leaves open (Qiu et al. 2022, 6.1).
    """
    model = with_skull(model)
    space = _Space.of(model)
    given, weights = _stacked(model, bones, known, skin, skin_known)
    used = weights[space.sites] > 0
    if used.sum() < 6:
        raise ValueError("too little of the head is given")
    is_free = np.repeat([True, use_traits, True], space.counts)
    target, shares = given[space.sites[used]], weights[space.sites[used]]
    mean, basis = space.mean[used], space.basis[:, used][is_free]
    rows = (basis * np.sqrt(shares, dtype=np.float32)[:, None]).reshape(len(basis), -1)

    # The pose is solved with the shape, by small turns and shifts that have no prior.
    motions = small_motions(mean) * np.sqrt(shares)[:, None]
    rigid = np.linalg.qr(motions.reshape(6, -1).T)[0].astype(np.float32)
    rows = (rows - rows @ rigid @ rigid.T).astype(float)
    normal = rows @ rows.T

    def solved(
        prior: np.ndarray, start: np.ndarray, variance: float | None
    ) -> tuple[np.ndarray, float]:
        scores, noise = start, variance or 1.0
        for _ in range(ROUNDS):
            shape = mean + np.tensordot(scores.astype(np.float32), basis, 1)
            local = Similarity.rigid_between(shape, target, shares).inverse(target)
            missed = np.average(((local - shape) ** 2).mean(1), weights=shares)
            noise = variance or max(missed, LEAST_NOISE_MM**2) / EVIDENCE_SHARE
            pull = rows @ ((local - mean) * np.sqrt(shares)[:, None]).ravel()
            scores = np.linalg.solve(normal + noise * np.eye(len(normal)), pull + noise * prior)
        return scores, noise

    best, noise = solved(np.zeros(len(basis)), np.zeros(len(basis)), None)
    draws = np.random.default_rng(seed).standard_normal((variants, len(basis)))
    found = []
    for own in [best, *(solved(draw, best, noise)[0] for draw in draws)]:
        scores = torch.zeros(len(is_free))
        scores[is_free] = torch.tensor(own).float()
        deviations, traits, hidden = scores.split(list(space.counts))
        identity = model.identity_at(deviations)
        points = np.concatenate(as_arrays(model.anatomy(identity, traits=traits, hidden=hidden)))
        to_input = Similarity.rigid_between(points[space.sites[used]], target, shares)
        points = to_input(points)
        distance_mm = np.average(np.linalg.norm(points - given, axis=1), weights=weights)
        head = _split(model, points)
        found.append(Completion(identity, traits, hidden, head, to_input, float(distance_mm)))
    return found


def with_given_parts(
    model: HeadModel,
    found: Completion,
    bones: Points | Tensor | None,
    known: Weights | Tensor | None,
    skin: Points | Tensor | None = None,
    skin_known: Weights | Tensor | None = None,
) -> Anatomy:
    """In the model's frame, with what was given as it was, and its surroundings bent to meet it."""
    model = with_skull(model)
    given, weights = _stacked(model, bones, known, skin, skin_known)
    points = np.concatenate(as_arrays(found.anatomy))
    sites = np.flatnonzero(weights > 0.5)
    if skin is not None:  # thick or thin tissue must not bend the bones
        sites = sites[sites >= len(model.template)]
    sites = sites[thinned(points[sites], 9.0)]
    field = SmoothField(points[sites], np.ones(len(sites)), DETAIL_SCALES)
    bent = points + field.at(points, (given - points)[sites])
    points = np.where(weights[:, None] > 0, given, bent)
    if skin is not None:
        points[: len(model.template)] = given[: len(model.template)]
    return _split(model, found.to_input.inverse(points))


def _stacked(
    model: HeadModel,
    bones: Points | Tensor | None,
    known: Weights | Tensor | None,
    skin: Points | Tensor | None,
    skin_known: Weights | Tensor | None,
) -> tuple[Points, Weights]:
    """Skin and bones as one list. A part without weights is all known, but for the neck."""
    points, weights = [], []
    whole_skin = np.isin(np.arange(len(model.template)), envelope_of(model).outer)
    whole_skin = whole_skin * (1 - 0.9 * region(model, "neck", "ears"))
    for given, own, whole in [
        (skin, skin_known, whole_skin),
        (bones, known, np.ones(len(skull_of(model).template))),
    ]:
        if given is None:
            given, own = np.zeros((len(whole), 3)), 0 * whole
        points.append(np.nan_to_num(np.asarray(given).astype(float)))
        weights.append(whole if own is None else np.asarray(own).astype(float) * whole)
    return np.concatenate(points), np.concatenate(weights)


def _split(model: HeadModel, points: Points) -> Anatomy:
    return Anatomy(*torch.from_numpy(points).float().tensor_split([len(model.template)]))
