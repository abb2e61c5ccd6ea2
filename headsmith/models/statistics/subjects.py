"""One person's scans, as an identity and as differences from their neutral face."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import safetensors.numpy
from jaxtyping import Bool, Float

from headsmith.geometry.triangles import Points
from headsmith.models.statistics.projection import Projection, Space, project
from headsmith.schemas.head_training import ShapeSettings

CLEAR_EXPRESSION = 0.6
"""In a scan that is named neutral, weights below this only stand in for traits of the person."""


class Shape(NamedTuple):
    """A scan in the model's topology, in millimetres."""

    vertices: Points
    matched: Bool[np.ndarray, " vertex"]
    is_neutral: bool


@dataclass(frozen=True, eq=False)
class Subject:
    identity: Float[np.ndarray, " identity"]
    neutral: Points
    """The skin and eyeballs without expression, laid on the model's."""
    differences: Float[np.ndarray, "scan vertex 3"]
    """Of each other scan from it, over the whole model. Teeth and tongue follow the blendshapes."""

    def to_bytes(self) -> bytes:
        arrays = dataclasses.asdict(self).items()
        return safetensors.numpy.save({k: np.ascontiguousarray(v, np.float32) for k, v in arrays})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(**safetensors.numpy.load(data))


def subject_of(space: Space, shapes: Iterable[Shape], settings: ShapeSettings) -> Subject:
    """The neutral face is a scan of that name, or else the calmest, less its expression."""
    scans = [(own, project(space, own.vertices, own.matched, settings, True)) for own in shapes]
    scans.sort(key=lambda scan: (not scan[0].is_neutral, np.linalg.norm(scan[1].expression)))
    (shape, calm), *others = scans
    if shape.is_neutral and calm.expression.max(initial=0) < CLEAR_EXPRESSION:
        calm = project(space, shape.vertices, shape.matched, settings)
    count = len(calm.vertices)
    neutral = calm.vertices - _offsets(space, calm)[:count]
    differences = []
    for shape, own in others:
        if not shape.is_neutral:
            moves = _offsets(space, own)
            rest = space.aligned(own.vertices - moves[:count], shape.matched[:count], neutral)
            moves[:count] += rest - neutral
            differences.append(moves)
    size = (len(differences), *space.template.model.template.shape)
    return Subject(calm.identity, neutral, np.reshape(differences, size))


def _offsets(space: Space, projection: Projection) -> Points:
    basis = space.template.model.expression_basis.numpy()
    return np.tensordot(projection.expression.astype(np.float32), basis, 1)
