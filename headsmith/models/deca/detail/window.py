"""The square of a model's UV map that holds the face, and what expressions do within it."""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import interpolate

from headsmith.geometry.surface import vertex_normals
from headsmith.geometry.tension import mesh_edges, mesh_tension
from headsmith.models.fit.atlas import atlas_for
from headsmith.models.head.model import HeadModel
from headsmith.models.wrinkles.planes import Plane, Planes, blurred, ramp
from headsmith.models.wrinkles.skin_view import FOLDS_PX

CELL_PX = 8
"""Texels along the side of one cell of the code, and of the expression's maps."""
MOTION_CHANNELS = 4
"""The skin's motion along x, y and z, and its tension."""
LEAST_FORWARD = 0.35
"""Skin whose normal points less to the front than this is left out of the window."""
FULL_MOTION_MM, FULL_TENSION = 6.0, 0.2
"""The maps level off here, so an expression beyond the training photos' stays in known ground."""
EDGE_FADE = 0.05
"""Of the window's side."""


@dataclass(frozen=True, eq=False)
class FaceWindow:
    """It is centred on the map's mirror line, so flipping it mirrors the face."""

    model: HeadModel
    size: int
    top: int
    side: int
    """Both in texels of a map of `FOLDS_PX`."""

    def cut(self, planes: Planes, size: int | None = None) -> Planes:
        """From maps of the whole UV square, of a side that is at least half of `FOLDS_PX`."""
        rows, columns = self._box(FOLDS_PX // planes.shape[-1])
        shape = (size or self.size,) * 2
        part = planes[None, :, rows, columns]
        return interpolate(part, shape, mode="bilinear", antialias=True)[0]

    def of_vertices(self, values: Float[Tensor, "vertex k"], size: int | None = None) -> Planes:
        spread = atlas_for(self.model).spread(values.cpu().numpy())
        return self.cut(torch.from_numpy(spread).permute(2, 0, 1), size)

    def pasted(self, plane: Plane) -> Float[np.ndarray, "whole whole"]:
        """On the whole UV square, and zero off the face's skin."""
        whole = np.zeros((FOLDS_PX, FOLDS_PX), np.float32)
        # Cubic, as a linear ramp would show as a facet in the normals.
        faded = (plane.cpu() * self.skin)[None, None]
        whole[self._box(1)] = interpolate(faded, (self.side,) * 2, mode="bicubic")[0, 0].numpy()
        return whole

    @functools.cached_property
    def skin(self) -> Plane:
        """From 0 to 1: the face without lips and openings, fading towards the window's edge."""
        regions = self.model.regions
        closed = regions["lips"] + regions["eye_sockets"] + regions["mouth_interior"]
        skin = self.of_vertices((regions["face"] * (1 - closed).clamp(0))[:, None])
        places = (torch.arange(self.size) + 0.5) / self.size
        fade = ramp(places.minimum(1 - places), 0, EDGE_FADE)
        return blurred(skin, 1.0)[0] * fade * fade[:, None]

    def motion(self, expression: Float[Tensor, " expression"]) -> Planes:
        """What the decoder is told of an expression: a few numbers from -1 to 1 for each cell."""
        return torch.tensordot(expression.cpu().float(), self._motions, dims=1).tanh()

    @functools.cached_property
    def _motions(self) -> Float[Tensor, "expression channel cells cells"]:
        model, cells = self.model, self.size // CELL_PX
        edges = mesh_edges(model.triangles[model.material_mask("skin")])
        # Taken at a small weight, where tension is linear in it.
        tension = mesh_tension(model.template, model.template + 0.1 * model.expression_basis, edges)
        values = torch.cat(
            [model.expression_basis / FULL_MOTION_MM, tension[..., None] / (0.1 * FULL_TENSION)], 2
        )
        return torch.stack([self.of_vertices(own.nan_to_num(), cells) for own in values])

    def _box(self, step: int) -> tuple[slice, slice]:
        top, left, side = (n // step for n in (self.top, (FOLDS_PX - self.side) // 2, self.side))
        return slice(top, top + side), slice(left, left + side)


@functools.lru_cache(maxsize=2)
def window_for(model: HeadModel, size: int) -> FaceWindow:
    """The model must be on the CPU, and its UV map mirror-symmetric."""
    forward = vertex_normals(model.template, model.triangles)[:, 2] > LEAST_FORWARD
    skin = model.material_mask("skin")
    inside = (forward & (model.regions["face"] > 0.5))[model.triangles[skin]]
    u, v = (model.corner_uvs[skin][inside] * FOLDS_PX).T
    needed = max(float(2 * (u - FOLDS_PX / 2).abs().max()), float(v.max() - v.min()))
    side = min(FOLDS_PX, 64 * int(needed / 64 + 1))
    top = int(np.clip(float(v.max() + v.min() - side) / 2, 0, FOLDS_PX - side))
    return FaceWindow(model, size, top - top % 2, side)
