"""A head model with statistics learned from people, who are read one at a time."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from jaxtyping import Float

from headsmith.models.head.model import HeadModel
from headsmith.models.statistics.albedo import People, learn_albedo
from headsmith.models.statistics.prior import face_metric, mirror_map, prior_of, updated_prior
from headsmith.models.statistics.projection import Space
from headsmith.models.statistics.streaming import Components, Moments
from headsmith.models.statistics.subjects import Subject
from headsmith.models.statistics.texels import layout_of, resized
from headsmith.models.tensors import float_tensor
from headsmith.schemas.head_training import AlbedoSettings, ShapeSettings

Subjects = Callable[[], Iterable[Subject]]
"""Called once a pass."""


def with_identities(
    start: HeadModel, space: Space, subjects: Subjects, settings: ShapeSettings
) -> HeadModel:
    """`space` is that of `start` without its statistics. Components that it had added are lost."""
    bare, count = space.template.model, len(space.template.vertices)
    known, mirror = len(bare.identity_basis), space.mirror if settings.mirror else None
    weights = np.repeat(space.trust / space.trust.sum(), 3)

    def leftover(subject: Subject) -> Float[np.ndarray, "vertex 3"]:
        explained = space.template.vertices + space.basis[..., :known] @ subject.identity
        return subject.neutral - explained

    def leftovers() -> Iterator[np.ndarray]:
        for own in map(leftover, subjects()):
            yield own.ravel()
            if mirror is not None:
                yield (own[mirror] * [-1, 1, 1]).ravel()

    added = Components.of(
        leftovers() if settings.new_components else (), weights, settings.new_components
    )
    people = Moments(known + len(added.basis))
    for subject in subjects():
        scores = added.basis @ (weights * leftover(subject).ravel()) / added.variances
        people.add(np.r_[subject.identity, scores])

    offsets = torch.zeros(len(added.basis), *bare.template.shape)
    offsets[:, :count] = float_tensor(added.basis).view(-1, count, 3)
    basis = torch.cat([bare.identity_basis, offsets])
    mean, factor = prior_of(start)
    earlier = mean[:known], np.linalg.cholesky(factor[:known] @ factor[:known].T)
    outer = basis[:, :count].double().numpy()
    twins = None if mirror is None else mirror_map(space, outer)
    prior = updated_prior(earlier, people, settings.start_people, face_metric(space, outer), twins)
    return dataclasses.replace(
        start,
        identity_basis=basis,
        joint_basis=torch.cat(
            [bare.joint_basis, torch.zeros(len(offsets), len(bare.joint_names), 3)]
        ),
        added_identities=len(offsets),
        identity_mean=float_tensor(prior[0]),
        identity_factor=float_tensor(prior[1]),
    )


def with_expressions(start: HeadModel, space: Space, subjects: Subjects, most: int) -> HeadModel:
    """The PCA of differences from neutral (Shamai et al. 2019, section 9), if there are enough."""
    total, count = np.zeros(start.template.shape), 0
    for subject in subjects():
        total, count = total + subject.differences.sum(0), count + len(subject.differences)
    if count < 2 or not most:
        return start
    mean, weights = total / count, np.pad(space.face, (0, len(total) - len(space.face))).repeat(3)
    samples = ((own - mean).ravel() for subject in subjects() for own in subject.differences)
    basis = Components.of(samples, weights, min(most, count - 1)).basis
    if not len(basis):
        return start
    return dataclasses.replace(
        start,
        expression_pca_mean=float_tensor(mean),
        expression_pca_basis=float_tensor(basis).view(-1, *mean.shape),
    )


def with_albedo(
    start: HeadModel, bare: HeadModel, people: People, settings: AlbedoSettings
) -> HeadModel:
    size = settings.size
    learned = learn_albedo(layout_of(bare, size), layout_of(bare, size // 2), people, settings)
    basis = np.array([resized(own, size) for own in learned.basis])
    return dataclasses.replace(
        start, albedo_mean=float_tensor(learned.mean), albedo_basis=float_tensor(basis)
    )
