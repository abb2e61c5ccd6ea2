"""Pictures of a surface for the landmark networks, and the way back from their pixels."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float, UInt8
from scipy import ndimage

from headsmith.geometry.triangles import Points, area_vectors, unit
from headsmith.models.registration.surface import Surface
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise

CLAY = np.array([0.87, 0.69, 0.6])
"""The networks are surer of a bare face in a skin's colour than in grey."""
BACKDROP, CAVITY = 0.25, 0.08
LIGHT = unit(np.array([0.0, 0.45, 1.0]))
# As shares of the picture's side.
_SMOOTHING = 1 / 280
_CREASE_WIDTHS = (1 / 100, 1 / 30)
_WIDEST_HOLE, _HOLE_DEPTH = 1 / 8, 1 / 7
_MOUTH_REACH = 1 / 30
_SMALLEST_MOUTH = 1 / 1000  # of the picture's area
_CREASE_SHADE = 0.6


@dataclass(frozen=True, eq=False)
class View:
    """An orthographic picture. The rows of `axes` point right, up and towards the viewer."""

    pixels: UInt8[np.ndarray, "size size 3"]
    heights: Float[np.ndarray, "size size"]
    covered: Bool[np.ndarray, "size size"]
    centre: Float[np.ndarray, " 3"]
    axes: Float[np.ndarray, "3 3"]
    span: float

    def lift(self, pixels: Float[np.ndarray, "n 2"]) -> tuple[Points, Bool[np.ndarray, " n"]]:
        """The points that these pixels show, and whether they show the surface at all."""
        size = len(self.pixels)
        columns, rows = np.rint(pixels).astype(int).clip(0, size - 1).T
        across = (pixels - (size - 1) / 2) * [1, -1] * self.span / size
        points = self.centre + np.c_[across, self.heights[rows, columns]] @ self.axes
        return points, self.covered[rows, columns]


def look(
    surface: Surface,
    centre: Float[np.ndarray, " 3"],
    axes: Float[np.ndarray, "3 3"],
    span: float,
    size: int,
    coloured: bool,
    device: str = "cpu",
    mouth: Float[np.ndarray, " 3"] | None = None,
) -> View:
    """Lit from the viewer's side, with dark creases, which stand in for lashes and lip lines.

    Holes are painted over, but for one at `mouth`: scanners seldom see into an open mouth.
    """
    local = (surface.vertices - centre) @ axes.T / span
    cameras = Cameras.looking_at(torch.zeros(3), size, 1.0, distance_mm=0, orthographic=True)
    screen = cameras.project(torch.from_numpy(local).float()[None]).to(device)
    found = rasterise(screen, torch.from_numpy(surface.triangles).to(device), (size, size), False)
    covered, triangle = found.covered[0].cpu().numpy(), found.triangle.cpu().numpy()
    weights = np.nan_to_num(found.weights.cpu().numpy(), nan=1 / 3).clip(0, 1)
    corners = surface.triangles.take(triangle, axis=0)
    if len(surface.triangles) < len(corners):
        normals = unit(area_vectors(local, surface.triangles)).take(triangle, axis=0)
    else:
        normals = unit(area_vectors(local, corners))

    # A row for each covered pixel, after an empty one.
    rows, numbers = np.zeros((1 + len(triangle), 7), np.float32), np.zeros((size, size), np.intp)
    numbers[covered] = np.arange(1, len(rows))
    rows[1:, 0] = (local[:, 2].take(corners) * weights).sum(1)
    rows[1:, 1:4] = normals * np.sign(normals[:, 2:])
    painter = surface.colour_at if coloured else None
    rows[1:, 4:] = CLAY if painter is None else painter(triangle, weights)
    covered = covered & ~_seen_through_holes(np.where(covered, rows[:, 0].take(numbers), -1))
    # Holes take after their rims: the networks would take a dark one for an eye or a nostril.
    nearest = tuple(ndimage.distance_transform_edt(~covered, None, False, True))
    layers = rows.take(numbers[nearest], axis=0)
    heights, normals, colours = layers[..., 0], layers[..., 1:4], layers[..., 4:]

    normals = unit(ndimage.gaussian_filter(normals, _SMOOTHING * size, axes=(0, 1)))
    shade = 0.2 + 0.8 * (normals @ LIGHT).clip(0)
    for width in _CREASE_WIDTHS:
        sunk = ndimage.uniform_filter(heights, 2 * round(1.5 * width * size) + 1) - heights
        shade *= 1 - _CREASE_SHADE * (sunk / width).clip(0, 1)
    picture = colours * (shade ** (0.75 if painter is None else 0.35))[..., None]
    gaps = ndimage.label(~covered)[0]
    if mouth is not None:
        column, row = np.rint(axes[:2] @ (mouth - centre) * [1, -1] * size / span + size / 2)
        reach = _MOUTH_REACH * size
        between_lips = gaps[int(row - reach) : int(row + reach), int(column)]
        areas = np.bincount(gaps.ravel())[between_lips]
        picture[np.isin(gaps, between_lips[areas > _SMALLEST_MOUTH * size**2]) & ~covered] = CAVITY
    picture[~ndimage.binary_fill_holes(covered)] = BACKDROP
    pixels = (255 * picture.clip(0, 1)).astype(np.uint8)
    return View(pixels, heights * span, covered, centre, axes, span)


def _seen_through_holes(heights: Float[np.ndarray, "size size"]) -> Bool[np.ndarray, "size size"]:
    """Narrow places that lie far behind all around them: the inside of the head's far side."""
    return ndimage.grey_closing(heights, round(_WIDEST_HOLE * len(heights))) - heights > _HOLE_DEPTH
