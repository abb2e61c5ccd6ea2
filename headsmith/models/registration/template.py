"""What registration needs of a head model, as NumPy arrays of its skin and eyeballs."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from headsmith.geometry.folds import Folds
from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.triangles import Points, Triangles, blend, vertex_areas
from headsmith.models.head.model import HeadModel


@dataclass(frozen=True, eq=False)
class Template:
    model: HeadModel
    vertices: Points
    triangles: Triangles
    basis: Float[np.ndarray, "vertex_times_3 coefficient"]
    """Identity, then expression."""
    finer: Subdivision
    is_skin: Bool[np.ndarray, " vertex"]
    eyeballs: tuple[Int[np.ndarray, " n"], ...]

    @functools.cached_property
    def growth(self) -> Float[np.ndarray, " coefficient"]:
        """By what share each coefficient enlarges the face."""
        areas = vertex_areas(self.vertices, self.triangles)
        weights = areas * self.region("face")
        arms = self.vertices - np.average(self.vertices, axis=0, weights=weights)
        return (weights[:, None] * arms).ravel() @ self.basis / (weights @ (arms**2).sum(1))

    @functools.cached_property
    def folds(self) -> Folds:
        return Folds.of(self.vertices, self.triangles)

    @functools.cached_property
    def finer_folds(self) -> Folds:
        return Folds.of(self.finer.of_vertices(self.vertices), self.finer.triangles)

    def region(self, *names: str) -> Float[np.ndarray, " vertex"]:
        """The sum of those regions that the model has."""
        known = [self.model.regions[name].numpy() for name in names if name in self.model.regions]
        count = len(self.vertices)
        return sum((weights[:count] for weights in known), np.zeros(count)).clip(0, 1)

    def embedding(self, name: str) -> tuple[Int[np.ndarray, "n 3"], Float[np.ndarray, "n 3"]]:
        points = self.model.landmarks[name]
        return points.corners.numpy(), points.weights.double().numpy()

    def landmarks(self, name: str, vertices: Points | None = None) -> Points:
        return blend(self.vertices if vertices is None else vertices, *self.embedding(name))

    def nose(self, vertices: Points | None = None) -> Float[np.ndarray, " 3"]:
        """The middle of the nose: on its ridge, halfway from the root to the base."""
        return self.landmarks("ibug68", vertices)[29]


@functools.lru_cache(maxsize=2)
def template_for(model: HeadModel) -> Template:
    model = model.to("cpu")
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    count = triangles.max() + 1
    offsets = np.concatenate([model.identity_basis[:, :count], model.expression_basis[:, :count]])
    is_skin = np.isin(np.arange(count), model.triangles[model.material_mask("skin")].numpy())
    vertices = model.template[:count].double().numpy()
    sides = (np.flatnonzero(~is_skin & (side * vertices[:, 0] > 0)) for side in (-1, 1))
    return Template(
        model,
        vertices,
        triangles,
        np.ascontiguousarray(offsets.reshape(len(offsets), -1).T, float),
        Subdivision.of(triangles),
        is_skin,
        tuple(ball for ball in sides if len(ball)),
    )
