"""Solids as fields that are negative inside and close to a distance near the surface.

A knot is a ball: x, y, z and radius. An egg is a centre and three radii.
"""

import functools
import itertools

import torch
from jaxtyping import Float
from torch import Tensor

Points = Float[Tensor, "point 3"]
Field = Float[Tensor, " point"]
Knot = Float[Tensor, " 4"]


def egg(points: Points, shape: Float[Tensor, " 6"], squareness: float = 2.0) -> Field:
    """An ellipsoid or, with a squareness above 2, something between that and a box."""
    scaled = ((points - shape[:3]) / shape[3:]).abs() + 1e-6
    size = scaled.pow(squareness).sum(1).pow(1 / squareness)
    slope = ((scaled / size[:, None]).pow(squareness - 1) / shape[3:]).norm(dim=1)
    return (size - 1) / slope


def rod(points: Points, *knots: Knot) -> Field:
    """What a ball sweeps on its way from knot to knot."""
    fields = []
    for start, end in itertools.pairwise(knots):
        arms, step = points - start[:3], end - start
        share = (arms @ step[:3] / step[:3].square().sum()).clamp(0, 1)
        fields.append((arms - share[:, None] * step[:3]).norm(dim=1) - start[3] - share * step[3])
    return functools.reduce(torch.minimum, fields)


def plate(points: Points, a: Knot, b: Knot, c: Knot) -> Field:
    """A triangle, as thick at each corner as that knot."""
    sides = torch.stack([b - a, c - a])
    normal = torch.nn.functional.normalize(torch.linalg.cross(*sides[:, :3]), dim=0)
    local = (points - a[:3]) @ torch.linalg.inv(torch.cat([sides[:, :3], normal[None]]))
    shares, height = local[:, :2], local[:, 2].abs()
    is_over = (shares >= 0).all(1) & (shares.sum(1) <= 1)
    flat = torch.where(is_over, height - a[3] - shares @ sides[:, 3], torch.inf)
    return torch.minimum(flat, rod(points, a, b, c, a))


def wall(points: Points, upper: list[Knot], lower: list[Knot]) -> Field:
    """Plates between two rows of as many knots."""
    fields = []
    for (a, b), (c, d) in zip(itertools.pairwise(upper), itertools.pairwise(lower), strict=True):
        fields += [plate(points, a, b, c), plate(points, b, c, d)]
    return functools.reduce(torch.minimum, fields)


def joined(fillet_mm: float, *fields: Field) -> Field:
    """The union, with its creases filled."""

    def pair(first: Field, second: Field) -> Field:
        overlap = (fillet_mm - (first - second).abs()).clamp(min=0)
        return torch.minimum(first, second) - overlap.square() / (4 * fillet_mm)

    return functools.reduce(pair, fields)


def carved(fillet_mm: float, solid: Field, hollow: Field) -> Field:
    """The difference, with its edges rounded."""
    return -joined(fillet_mm, -solid, hollow)
