"""The skull model, by turns from CTs and from scans of expressions (Qiu et al. 2022, 5.3)."""

import dataclasses
import heapq
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Skull
from headsmith.models.skull.binding import bind_skull
from headsmith.models.skull.default import skull_of
from headsmith.models.skull_learning.fitting import AT_REST, Fitter
from headsmith.models.skull_learning.jaw import PosedScan, with_jaw
from headsmith.models.skull_learning.neutral import Neutral, Patient, neutralise, usual_ct
from headsmith.models.skull_learning.spaces import with_shapes, with_traits
from headsmith.models.statistics.learning import Subjects, with_identities
from headsmith.models.statistics.projection import Space
from headsmith.models.statistics.subjects import Shape, Subject, subject_of
from headsmith.schemas.head_training import HeadTraining


def with_skulls(
    start: HeadModel,
    space: Space,
    patients: Sequence[Patient],
    scanned: Subjects,
    plan: HeadTraining,
    also_scanned: Collection[int] = (),
) -> HeadModel:
    """The skin's prior, and a skull. `space` is that of `start` without its statistics.

    The faces of the patients who are `also_scanned` are among `scanned`, and count only there.
    """
    settings = plan.skull
    first = _first_skull(start, patients[0])
    base = for_new_identities(dataclasses.replace(start, skull=first)).skull
    assert base is not None
    model = dataclasses.replace(start, skull=first)
    for _ in range(settings.rounds):
        fitter = Fitter.of(model)
        people = [neutralise(fitter, own) for own in patients]
        faces = [
            _subject(space, own, plan) for at, own in enumerate(people) if at not in also_scanned
        ]
        jaw, bare = fitter.skull, dataclasses.replace(start, skull=base)
        model = with_identities(bare, space, partial(_both, scanned, faces), plan.shape)

        identities, bones = _under_their_faces(Fitter.of(model), people)
        skull = with_shapes(model, base, identities, bones, settings)
        skull = with_traits(fitter, skull, people, settings)
        model = dataclasses.replace(model, skull=_with_jaw_of(skull, jaw))
        fitter = Fitter.of(model)
        if scans := [*posed_scans(fitter, scanned(), settings.most_scans)]:
            model = dataclasses.replace(model, skull=with_jaw(fitter, skull, scans, settings))
    return model


def for_new_identities(model: HeadModel) -> HeadModel:
    """Its skull does not follow the added identity components, which learning replaces."""
    if model.skull is None:
        return model
    basis = model.skull.identity_basis[: len(model.identity_basis) - model.added_identities]
    return dataclasses.replace(model, skull=dataclasses.replace(model.skull, identity_basis=basis))


def posed_scans(fitter: Fitter, subjects: Iterable[Subject], most: int) -> Iterator[PosedScan]:
    """Those in which the jaw moves furthest, each with the skull that its owner's face predicts."""
    lower = (fitter.parts["face"] * fitter.jaw_weights)[: fitter.skin_count]
    scans = ((own.neutral, moves) for own in subjects for moves in own.differences)
    for face, moves in heapq.nlargest(most, scans, lambda s: np.linalg.norm(lower @ s[1])):
        points, known = fitter.mean.copy(), np.arange(len(fitter.mean)) < len(face)
        points[known] = face
        fit = fitter.fit(points, known, ("identity",))
        neutral = fit.frame.inverse(fit.predicted)
        neutral[known] = face
        yield PosedScan(neutral, neutral[: fitter.skin_count] + moves)


def _first_skull(start: HeadModel, patient: Patient) -> Skull:
    """In the CTs' topology, and never a learned one: its people would count twice."""
    ct, is_learned = usual_ct(patient), start.skull is not None and start.skull.origin == "learned"
    plain = dataclasses.replace(start, skull=None) if is_learned else start
    if np.array_equal((skull := skull_of(plain)).triangles, ct.bones.triangles):
        return skull
    return bind_skull(plain, ct.bones, ct.skin, "learned")


def _both(scanned: Subjects, faces: Sequence[Subject]) -> Iterable[Subject]:
    return itertools.chain(scanned(), faces)


def _subject(space: Space, person: Neutral, plan: HeadTraining) -> Subject:
    return subject_of(space, [Shape(person.points, person.known, True)], plan.shape)


def _under_their_faces(fitter: Fitter, people: Iterable[Neutral]) -> tuple[np.ndarray, np.ndarray]:
    """Identities from the skin alone, as a user's would be, and the bones in that frame."""
    is_skin, identities, bones = np.arange(len(fitter.mean)) < fitter.skin_count, [], []
    for person in people:
        fit = fitter.fit(person.points, person.known & is_skin, ("identity",), spreads=AT_REST)
        identities.append(fit.shape)
        bones.append(fit.frame(person.points[~is_skin]))
    return np.array(identities), np.array(bones)


def _with_jaw_of(skull: Skull, other: Skull) -> Skull:
    return dataclasses.replace(
        skull, jaw_weights=other.jaw_weights, jaw_correctives=other.jaw_correctives
    )
