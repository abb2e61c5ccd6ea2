"""Crowns and gums of the two dental arches, modelled from typical adult dimensions.

Shapes are laid out in an arch's own coordinates, in millimetres: `along` the arch from the
midline, `out` towards the lips and cheeks, and `rootward` from the bite. Only the left half is
modelled; the origin is where the bite meets the front of the upper incisors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.interpolate import CubicSpline

# The cheek side of the upper bite, seen from above, as (x, z).
ARCH_OUTLINE_MM = np.array(
    [(0, 0), (8.5, -1.2), (14.6, -4.3), (19.4, -10), (22.7, -16.6), (27.5, -32), (29.8, -52)]
)
BITE_SLOPE = 0.25  # the bite rises towards the jaw's hinge
SHADE_DEPTH_MM = 19.0  # light falls to 1/e this far behind the incisors


class Form(NamedTuple):
    """A kind of crown."""

    rings: tuple[tuple[float, float, float, float], ...]
    """Sections from the bite to the neck: shares of the height and of the width, then how far
    behind the arch the outer and the inner face lie, as shares of the thickness."""
    cusp_mm: float
    """How far the corners of the edge fall short of its middle."""
    hollow_mm: float
    """How far the middle of the biting face lies below its rim."""


INCISOR = Form(
    (
        (0.0, 0.90, 0.07, 0.17),
        (0.07, 0.99, 0.01, 0.25),
        (0.35, 1.02, -0.07, 0.45),
        (0.7, 0.92, -0.06, 0.85),
        (1.1, 0.68, 0.10, 0.95),
    ),
    cusp_mm=0.35,
    hollow_mm=-0.1,
)
CANINE = Form(
    (
        (0.0, 0.70, 0.14, 0.28),
        (0.12, 0.97, 0.03, 0.45),
        (0.38, 1.02, -0.08, 0.70),
        (0.7, 0.90, -0.09, 0.92),
        (1.1, 0.66, 0.06, 0.92),
    ),
    cusp_mm=1.7,
    hollow_mm=-0.2,
)
PREMOLAR = Form(
    (
        (0.0, 0.72, 0.16, 0.78),
        (0.16, 0.98, 0.03, 0.92),
        (0.55, 1.02, -0.06, 0.98),
        (1.1, 0.72, 0.06, 0.90),
    ),
    cusp_mm=1.4,
    hollow_mm=1.5,
)
MOLAR = PREMOLAR._replace(cusp_mm=0.0)


class Tooth(NamedTuple):
    form: Form
    width_mm: float
    height_mm: float
    thickness_mm: float
    short_mm: float
    """How far its tip stops short of the bite; negative where it overlaps."""


@dataclass(frozen=True)
class Arch:
    teeth: tuple[Tooth, ...]
    """From the midline back."""
    rootward: int
    """+1 if the roots point up."""
    inset_mm: float
    """How far it lies inside the upper arch: the overjet."""
    gum_height_mm: float
    light: float
    """The share of light that reaches its front teeth."""

    @property
    def contacts_mm(self) -> Float[np.ndarray, " contact"]:
        """Where along the arch each tooth begins, and the last one ends."""
        return np.cumsum([0, *(tooth.width_mm for tooth in self.teeth)])

    def place(self, local: Float[np.ndarray, "point 3"]) -> Float[np.ndarray, "point 3"]:
        """Turn (along, out, rootward) into (x, y, z)."""
        knots = np.concatenate([ARCH_OUTLINE_MM[:0:-1] * (-1, 1), ARCH_OUTLINE_MM])
        chords = np.cumsum([0, *np.linalg.norm(np.diff(knots, axis=0), axis=1)])
        outline = CubicSpline(chords - chords[-1] / 2, knots)
        steps = np.linspace(0, chords[-1] / 2, 200)
        outward = outline(steps, 1)[:, ::-1] * (-1, 1)
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        curve = outline(steps) - self.inset_mm * outward
        lengths = np.cumsum([0, *np.linalg.norm(np.diff(curve, axis=0), axis=1)])
        along, out, rootward = local.T
        x, z, out_x, out_z = CubicSpline(lengths, np.hstack([curve, outward]))(along).T
        y = self.rootward * rootward - BITE_SLOPE * (z + self.inset_mm)
        return np.stack([x + out * out_x, y, z + out * out_z], axis=1)


UPPER_ARCH = Arch(
    (
        Tooth(INCISOR, 8.6, 10.8, 7.0, -1.0),
        Tooth(INCISOR, 6.6, 9.2, 6.2, -0.6),
        Tooth(CANINE, 7.6, 10.4, 8.0, -1.1),
        Tooth(PREMOLAR, 7.0, 8.4, 9.0, -0.5),
        Tooth(PREMOLAR, 6.7, 7.6, 9.0, -0.5),
        Tooth(MOLAR, 10.2, 7.2, 11.0, -0.4),
        Tooth(MOLAR, 9.2, 6.8, 10.8, -0.4),
    ),
    rootward=1,
    inset_mm=0.0,
    gum_height_mm=17.0,
    light=1.0,
)
LOWER_ARCH = Arch(
    (
        Tooth(INCISOR, 5.3, 8.8, 5.8, -2.0),
        Tooth(INCISOR, 5.9, 9.0, 6.1, -1.9),
        Tooth(CANINE, 6.8, 10.2, 7.4, -2.1),
        Tooth(PREMOLAR, 7.0, 8.2, 7.6, -1.3),
        Tooth(PREMOLAR, 7.1, 7.8, 8.2, -1.0),
        Tooth(MOLAR, 11.0, 7.4, 10.4, -0.8),
        Tooth(MOLAR, 10.2, 7.0, 10.0, -0.8),
    ),
    rootward=-1,
    inset_mm=2.7,
    gum_height_mm=11.5,
    light=0.8,
)


class Tissue(NamedTuple):
    """A mesh with what colours it."""

    vertices_mm: Float[np.ndarray, "vertex 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    light: Float[np.ndarray, " vertex"]
    """The share of light that reaches each vertex."""
    tint: Float[np.ndarray, " vertex"]
    """From 0 at a crown's edge or the gum's margin to 1 at the neck or in the gum's fold."""


def crowns(arch: Arch) -> Tissue:
    """All the teeth of an arch, each a separate shell that is open inside the gum."""
    starts = arch.contacts_mm[:-1]
    left = [_crown(arch, tooth, start) for tooth, start in zip(arch.teeth, starts, strict=True)]
    return joined([*left, *map(_mirrored, left)])


def gums(arch: Arch) -> Tissue:
    """A scalloped ridge around the teeth's necks, closed by the palate or the mouth's floor."""
    contacts = arch.contacts_mm
    places = np.arange(4 * len(arch.teeth) + 1) / 4
    along = np.interp(places, np.arange(len(contacts)), contacts)
    middles = (contacts[1:] + contacts[:-1]) / 2
    neck = np.interp(along, middles, [tooth.height_mm + tooth.short_mm for tooth in arch.teeth])
    thickness = np.interp(along, middles, [tooth.thickness_mm for tooth in arch.teeth])
    between = (1 - np.abs(np.sin(np.pi * places))) ** 1.2  # 1 between two teeth, 0 on one
    margin = neck - 0.4 - between * np.interp(along, contacts[[0, -1]], [3.4, 1.3])
    fold = np.full_like(along, arch.gum_height_mm)
    rows = [  # out, rootward, light, tint
        (np.full_like(along, -4.0), fold, 0.35, 1.0),
        (0.1 - 0.6 * between, neck + 1.6, 0.85, 0.5),
        (0.2 - 0.7 * between, margin + 0.6, 1.0, 0.1),
        (-1.3 - 0.6 * between, margin - 0.3, 0.6, 0.0),
        (-thickness, margin - 0.6, 0.4, 0.2),
        (-thickness - 2.5, fold - 2, 0.25, 0.7),
    ]
    grid = np.stack([arch.place(np.stack([along, *row[:2]], axis=1)) for row in rows])
    grid[1:5, -1] += (grid[[0, 5], -1].mean(0) - grid[1:5, -1]) * 0.3 - (0, 0, 1.5)
    grid = np.concatenate([grid, grid[-1:] * (0, 1, 1) + (0, 2 * arch.rootward, -1)])
    light, tint = np.array([*(row[2:] for row in rows), (0.15, 1.0)]).T

    # Mirroring the columns, not the mesh, shares the vertices on the midline.
    grid = np.concatenate([grid[:, :0:-1] * (-1, 1, 1), grid], axis=1)
    columns = grid.shape[1]
    index = np.arange(grid[..., 0].size).reshape(-1, columns)
    half = columns // 2
    index[-1, half:] = index[-1, half::-1]
    ends = [index[[0, row + 1, row], 0] for row in range(1, 5)]
    ends += [index[[0, row, row + 1], -1] for row in range(1, 5)]
    used, triangles = np.unique(np.concatenate([_sheet(index), ends]), return_inverse=True)
    vertices = grid.reshape(-1, 3)[used]
    return Tissue(
        vertices,
        triangles.reshape(-1, 3)[:, :: arch.rootward],
        light[used // columns] * _light_at(arch, vertices),
        tint[used // columns],
    )


def _crown(arch: Arch, tooth: Tooth, start_mm: float) -> Tissue:
    angles = np.radians([0, 35, 68, 90, 112, 145, 180, 225, 270, 315])
    if tooth.form is MOLAR:
        angles = np.radians([0, 30, 62, 90, 118, 150, 180, 210, 242, 270, 298, 330])
    # A superellipse: teeth are squarer than an ellipse, and so meet without gaps.
    across, facing = (np.sign(wave) * np.abs(wave) ** 0.75 for wave in _circle(angles))
    height, width, outer, inner = np.array(tooth.form.rings).T[..., None]
    along = start_mm + tooth.width_mm * (1 + width * across) / 2
    out = -tooth.thickness_mm * ((outer + inner) + (outer - inner) * facing) / 2
    cusps = tooth.form.cusp_mm * np.abs(across) ** 1.5
    if tooth.form is MOLAR:  # four cusps, parted by grooves along and across the arch
        cusps = 1.1 * np.cos(2 * angles) ** 4
    rootward = tooth.short_mm + tooth.height_mm * height + cusps * (1 - height).clip(0) ** 3
    local = np.stack([along, out, rootward], axis=-1)
    centre = (*local[0, :, :2].mean(0), tooth.short_mm + tooth.form.hollow_mm)
    vertices = arch.place(np.vstack([local.reshape(-1, 3), centre]))

    index = np.arange(along.size).reshape(along.shape)
    index = np.vstack([index[::-1], np.full(len(angles), along.size)])
    triangles = _sheet(np.hstack([index, index[:, :1]]))[:, :: -arch.rootward]
    # The gaps between teeth and their inner faces are in shade; the biting face much less so.
    exposure = np.interp(facing, [-1, 0, 0.65, 1], [0.4, 0.38, 0.88, 1])
    light = np.vstack([np.maximum(exposure, 0.75), *[exposure] * (len(height) - 1)])
    return Tissue(
        vertices,
        triangles,
        np.append(light, 0.5 if tooth.form.hollow_mm > 0 else 0.9) * _light_at(arch, vertices),
        np.append(np.broadcast_to(height.clip(0, 1), along.shape), 0.3),
    )


def _circle(angles: np.ndarray) -> np.ndarray:
    """Rounded, because a fractional power would magnify the error in cos(90 degrees)."""
    return np.round([np.cos(angles), np.sin(angles)], 12)


def _light_at(arch: Arch, vertices_mm: np.ndarray) -> np.ndarray:
    return arch.light * np.exp(-(((vertices_mm[:, 2].clip(max=0) / SHADE_DEPTH_MM) ** 2) ** 0.7))


def _sheet(index: Int[np.ndarray, "row column"]) -> Int[np.ndarray, "triangle 3"]:
    """Triangles over a grid of vertex indices, but for those that a repeated index collapses.

    The diagonals mirror about the middle column, so a symmetric grid shades symmetrically.
    """
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    half = quads.shape[1] // 2
    quads[:, half:] = np.roll(quads[:, half:], 1, axis=-1)
    triangles = quads[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(1)]


def _mirrored(tissue: Tissue) -> Tissue:
    return tissue._replace(
        vertices_mm=tissue.vertices_mm * (-1, 1, 1), triangles=tissue.triangles[:, ::-1]
    )


def joined(tissues: list[Tissue]) -> Tissue:
    starts = np.cumsum([0, *(len(tissue.vertices_mm) for tissue in tissues[:-1])])
    shifted = [
        tissue._replace(triangles=tissue.triangles + start)
        for tissue, start in zip(tissues, starts, strict=True)
    ]
    return Tissue(*map(np.concatenate, zip(*shifted, strict=True)))
