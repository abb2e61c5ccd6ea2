"""The displacement of one patch, with its pores where the photo shows them."""

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor

from headsmith.models.flex.drawing import draw
from headsmith.models.flex.graph import PATCH_MARGIN, connect
from headsmith.models.flex.observation import observe
from headsmith.models.flex.pits import LEAST_RADIUS_PX, PIT_RADII, PORES_PER_CELL, find_pits
from headsmith.models.flex.pores import DARTS_PER_CELL, Dartboard
from headsmith.models.flex.simulator import settle
from headsmith.models.flex.texture import grey_levels, resized
from headsmith.schemas.recovery import PatchSkin

PIXELS_PER_PORE = 8
"""At most, when pits are sought."""
CROWDING = 0.8
"""A photo's own pores may lie this much closer together than the simulator's."""
GAP = 1.3
"""Among a photo's own pores, one is added only where there is this many times the usual room."""


def patch_displacement(
    patch: UInt8[np.ndarray, "height width 3"], mm_per_pixel: float, skin: PatchSkin, seed: int = 0
) -> Float[np.ndarray, "height width"]:
    """In millimetres, at most 0, pixel for pixel. Depths and wrinkles are the simulator's."""
    size = patch.shape[0], patch.shape[1]
    spacing_px = skin.pore_distance_mm / mm_per_pixel
    sides = torch.tensor(size[::-1]) / spacing_px + 2 * PATCH_MARGIN
    measured = skin.source == "measured"
    seen = _seen_pores(patch, mm_per_pixel, spacing_px) if measured else torch.empty(0, 2)
    generator = torch.Generator().manual_seed(seed)
    graphs = []
    for layer, (distance, room) in enumerate([(1.0, GAP if measured else 1.0), (0.5, 0.5)]):
        cells = round(float(sides.prod()) / distance**2)
        darts = sides * (torch.rand(DARTS_PER_CELL * cells, 2, generator=generator) - 0.5)
        board = Dartboard(distance, cells)
        for points, apart in ((seen, 0.0 if layer else CROWDING), (darts, room)):
            board.throw(torch.nn.functional.pad(points, (0, 1)), torch.full((len(points),), apart))
        seen = board.pores[:, :2].contiguous()
        graphs.append(connect(seen, layer=layer))
    vector = torch.tensor([skin.vector()])
    depths = [settle(graph, vector) for graph in graphs]
    return draw(graphs, depths, vector, mm_per_pixel, size)[0].numpy()


def _seen_pores(
    patch: np.ndarray, mm_per_pixel: float, spacing_px: float
) -> Float[Tensor, "pore 2"]:
    """In pore distances, right and up from the centre, the clearest first."""
    zoom = min(PIXELS_PER_PORE / spacing_px, 1)
    lean_px = observe(patch, mm_per_pixel).lean_mm / mm_per_pixel * zoom
    grey = resized(grey_levels(patch), zoom)
    places, _ = find_pits(grey, max(PIT_RADII[1] * spacing_px * zoom, LEAST_RADIUS_PX), lean_px)
    height, width = patch.shape[:2]
    places = places[: round(PORES_PER_CELL * height * width / spacing_px**2)]
    centred = ((places + 0.5) / zoom - (width / 2, height / 2)) * (1, -1)
    return torch.from_numpy(centred / spacing_px).float()
