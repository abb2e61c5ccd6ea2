"""A geometry for a texture, by four linear methods (Shamai et al. 2019, section 7.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.errors import UsageError
from headsmith.schemas.gan import MatchingSettings

LINEAR_METHODS = ("random", "nearest", "likelihood", "least_squares", "mean")
RIDGES = np.logspace(-3, 3, 13)
"""Per person, on standard scores. Leaving one out at a time chooses among them."""
LEAST_NOISE = 0.1
"""Of a texel's unexplained variance, as a share of the mean over the texels."""


@dataclass(frozen=True, eq=False)
class Basis:
    """Principal components."""

    mean: Float[Tensor, " size"]
    axes: Float[Tensor, "rank size"]
    deviations: Float[Tensor, " rank"]

    @classmethod
    def of(cls, rows: Float[Tensor, "face size"], rank: int) -> Self:
        """The rank is at most half the rows, so that no one of them can be rebuilt."""
        mean, rank = rows.mean(0), max(1, min(rank, len(rows) // 2))
        _, lengths, axes = torch.linalg.svd(rows - mean, full_matrices=False)
        return cls(mean, axes[:rank], (lengths[:rank] / len(rows) ** 0.5).clamp(min=1e-4))

    def coefficients(self, rows: Float[Tensor, "*batch size"]) -> Float[Tensor, "*batch rank"]:
        return (rows - self.mean) @ self.axes.T

    def scores(self, rows: Float[Tensor, "*batch size"]) -> Float[Tensor, "*batch rank"]:
        return self.coefficients(rows) / self.deviations

    def rows(self, coefficients: Float[Tensor, "*batch rank"]) -> Float[Tensor, "*batch size"]:
        return self.mean + coefficients @ self.axes


@dataclass(frozen=True, eq=False)
class Matching:
    """Textures and shapes are flat rows. Every method gives coefficients of the shapes' basis."""

    textures: Basis
    shapes: Basis
    neighbour_textures: Float[Tensor, "group texture_rank"]
    neighbour_shapes: Float[Tensor, "group shape_rank"]
    likelihood: Float[Tensor, "texture_size shape_rank"]
    least_squares: Float[Tensor, "texture_rank shape_rank"]

    @classmethod
    def of(
        cls,
        textures: Float[Tensor, "face texture_size"],
        shapes: Float[Tensor, "face shape_size"],
        settings: MatchingSettings,
        people: Sequence[str],
    ) -> Self:
        """`people` names each face's person, who counts once, with the mean of their faces."""
        owners = torch.from_numpy(np.unique(people, return_inverse=True)[1])
        textures, shapes = (
            torch.stack([rows[owners == one].mean(0) for one in owners.unique()])
            for rows in (textures, shapes)
        )
        texture_basis = Basis.of(textures, settings.texture_rank)
        shape_basis = Basis.of(shapes, settings.geometry_rank)
        known, wanted = texture_basis.coefficients(textures), shape_basis.coefficients(shapes)
        groups = _groups(known, settings.group)
        return cls(
            texture_basis,
            shape_basis,
            torch.stack([known[group].mean(0) for group in groups]),
            torch.stack([wanted[group].mean(0) for group in groups]),
            _most_likely(textures - texture_basis.mean, wanted, settings.texture_rank),
            _regression(known, texture_basis.deviations, wanted),
        )

    def shape(
        self, texture: Float[Tensor, " texture_size"], method: str, random: torch.Generator
    ) -> Float[Tensor, " shape_size"]:
        known, deviations = self.textures.coefficients(texture), self.shapes.deviations
        match method:
            case "random":
                found = deviations * torch.randn(len(deviations), generator=random)
            case "nearest":
                found = self.neighbour_shapes[
                    (self.neighbour_textures - known).norm(dim=1).argmin()
                ]
            case "likelihood":
                found = (texture - self.textures.mean) @ self.likelihood
            case "least_squares":
                found = known @ self.least_squares
            case "mean":
                found = torch.zeros_like(deviations)
            case _:
                raise UsageError(f"{method!r} is not one of {', '.join(LINEAR_METHODS)} and gan.")
        return self.shapes.rows(found)


def _most_likely(textures: Tensor, shapes: Tensor, rank: int) -> Tensor:
    """Equations 11 and 14 as one matrix. The halves differ in units, so get equal variance."""
    scale = textures.norm().clamp(min=1e-6) / shapes.norm().clamp(min=1e-6)
    both = torch.cat([textures, scale * shapes], dim=1)
    joint = Basis.of(both, rank)
    of_texture, of_shape = joint.axes.double().split([textures.shape[1], shapes.shape[1]], dim=1)
    noise = (joint.rows(joint.coefficients(both)) - both)[:, : textures.shape[1]].square().mean(0)
    weighted = of_texture / (noise + LEAST_NOISE * noise.mean() + 1e-8)
    precision = weighted @ of_texture.T + joint.deviations.double().pow(-2).diag()
    return (torch.linalg.solve(precision, weighted).T @ of_shape / scale).float()


def _regression(known: Tensor, deviations: Tensor, wanted: Tensor) -> Tensor:
    """Equation 19, with a ridge, which few people need."""
    from sklearn.linear_model import RidgeCV

    scores = (known / deviations).double().numpy()
    fitted = RidgeCV(RIDGES * len(known)).fit(scores, wanted.double().numpy())
    weights = torch.from_numpy(fitted.coef_).float().reshape(wanted.shape[1], -1)
    return weights.T / deviations[:, None]


def _groups(points: Float[Tensor, "face rank"], least: int) -> list[Tensor]:
    """The farthest point left takes its neighbours, until too few are left for two groups."""
    left, groups = torch.arange(len(points)), []
    while len(left) >= 2 * least:
        own = points[left]
        order = (own - own[(own - own.mean(0)).norm(dim=1).argmax()]).norm(dim=1).argsort()
        groups.append(left[order[:least]])
        left = left[order[least:]]
    return [*groups, left]
