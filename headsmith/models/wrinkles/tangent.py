"""A square of skin, seen from straight above and at a known scale, out of a slanted photo."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch.nn.functional import grid_sample

from headsmith.models.landmarks.crops import Pyramid

CORNERS = np.array([[-0.5, 0.5], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5]])
"""Clockwise from the top left, in sides, with y up."""


def tangent_axes(normal: Float[np.ndarray, " 3"]) -> Float[np.ndarray, "2 3"]:
    """Right and up, seen from outside. Right is level on an upright head."""
    right = np.array([normal[2] + 1e-6, 0, -normal[0]])
    right /= np.linalg.norm(right)
    return np.stack([right, np.cross(normal, right)])


@dataclass(frozen=True, eq=False)
class Chart:
    """Values on the surface, as quadratics of the millimetres right and up in its tangent plane.

    For the photo's pixels, that takes in the slant, the perspective and the surface's bend.
    """

    coefficients: Float[np.ndarray, "6 value"]

    @classmethod
    def fitted(
        cls, places_mm: Float[np.ndarray, "point 2"], values: Float[np.ndarray, "point value"]
    ) -> Self:
        return cls(np.linalg.lstsq(_monomials(places_mm.astype(np.float64)), values)[0])

    def at(self, places_mm: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point value"]:
        return _monomials(places_mm) @ self.coefficients

    @property
    def centre(self) -> Float[np.ndarray, " value"]:
        return self.coefficients[0]

    @property
    def slopes(self) -> Float[np.ndarray, "2 value"]:
        """For each millimetre to the right, and up, at the centre."""
        return self.coefficients[1:3]


def cut_square(
    pyramid: Pyramid, to_photo: Chart, side_mm: float, mm_per_pixel: float
) -> UInt8[np.ndarray, "side side 3"]:
    """The photo's own colours, resampled bicubically, and not denoised or relit."""
    side = round(side_mm / mm_per_pixel)
    steps = (np.arange(side) - (side - 1) / 2) * mm_per_pixel
    pixels = to_photo.at(np.stack(np.meshgrid(steps, -steps), axis=-1))
    # A photo that is finer than the patch is first reduced, so that it does not alias.
    step = max(1.0, math.sqrt(abs(np.linalg.det(to_photo.slopes))) * mm_per_pixel)
    corner = np.floor(pixels.min((0, 1)) - 3 * step)
    width, height = np.ceil((pixels.max((0, 1)) - corner) / step + 4).astype(int).tolist()
    window = np.array(pyramid.window(corner[0], corner[1], step, (width, height)), np.float32)
    places = 2 * (pixels + 0.5 - corner) / step / (width, height) - 1
    planes, grid = torch.from_numpy(window).permute(2, 0, 1), torch.from_numpy(places).float()
    square = grid_sample(planes[None], grid[None], "bicubic", "border", align_corners=False)[0]
    return square.permute(1, 2, 0).round().clamp(0, 255).byte().contiguous().numpy()


def _monomials(places: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point 6"]:
    x, y = np.moveaxis(places, -1, 0)
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)
