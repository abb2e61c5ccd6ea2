"""The two synthetic sets, a shard at a time. A shard depends on its seed alone."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from PIL import Image, ImageFilter
from torch import Tensor

from headsmith.models.flex import simulator
from headsmith.models.flex.detector import grey_of
from headsmith.models.flex.drawing import draw
from headsmith.models.flex.graph import patch_graph, patch_graphs
from headsmith.models.flex.patterns import varied_pattern
from headsmith.models.flex.synthetic import BLUR_PX, Plane, log_uniform, photograph
from headsmith.schemas.skin import PARAMETER_RANGES
from headsmith.schemas.training import PatchSet, WrinkleSet

DISTANCES_PX = (2.3, 25.0)
"""From just above what pixels can show, to beyond the widest pores at the detector's resolution."""
SIMULATED_SHARE = 0.35
"""Of the patches. The others show `patterns`."""
RUNS_PER_GRAPH = 4
PHOTOS_PER_RUN = 3
"""A run of the simulator costs several photographs, so it is shown under several cameras."""
BLUR_SHARE = 0.24
"""Of the pore distance. More blur would leave nothing to learn from."""


def wrinkle_shard(settings: WrinkleSet, seed: int) -> dict[str, Tensor]:
    """One graph's pores, random parameters, and the depths that the reference gives them."""
    graph = patch_graph(settings.side, seed)
    generator = torch.Generator().manual_seed(seed + 1)
    parameters = simulator.from_scaled(torch.rand(settings.runs_per_graph, 9, generator=generator))
    depths = simulator.simulate(graph, parameters, seed)
    return {"pores": graph.pores, "parameters": parameters, "depths": depths.half()}


def patch_shard(settings: PatchSet, seed: int) -> dict[str, Tensor]:
    """Grey photographs, their pore distance in pixels, and their blend, or -1 if they have none."""
    random = np.random.default_rng(seed)
    simulated = _simulated(settings.size, random)
    photos, labels = [], []
    for _ in range(settings.patches_per_shard):
        if random.random() < SIMULATED_SHARE:
            height, distance_px, blend = next(simulated)
        else:
            distance_px, blend = log_uniform(random, *DISTANCES_PX), -1.0
            height = varied_pattern(distance_px, settings.size, random)
        photos.append(_cut_from_photo(height, distance_px, random))
        labels.append((distance_px, blend))
    grey = (255 * grey_of(torch.from_numpy(np.stack(photos)))).round().byte()
    distances_px, blends = torch.tensor(labels).T.contiguous()
    return {"grey": grey, "distance_px": distances_px, "blend": blends.clone()}


def _simulated(size: int, random: np.random.Generator) -> Iterator[tuple[Plane, float, float]]:
    """Runs on one graph differ a little in scale, so that none of it is simulated in vain."""
    while True:
        least_px = log_uniform(random, DISTANCES_PX[0], DISTANCES_PX[1] / 1.2)
        parameters = simulator.from_scaled(torch.tensor(random.random((RUNS_PER_GRAPH, 9))).float())
        # Drawn at a millimetre a pixel: only the ratio matters.
        parameters[:, simulator.DISTANCE] = torch.tensor(
            least_px * 1.2 ** random.random(RUNS_PER_GRAPH)
        )
        layers = 2 if least_px > 3 and random.random() < 0.85 else 1
        graphs = patch_graphs(size / least_px, int(random.integers(2**31)), layers)
        depths = [simulator.settle(graph, parameters, steps=8) for graph in graphs]
        for height, own in zip(
            draw(graphs, depths, parameters, 1.0, size), parameters, strict=True
        ):
            for _ in range(PHOTOS_PER_RUN):
                yield height.numpy(), float(own[simulator.DISTANCE]), float(own[simulator.BLEND])


def _cut_from_photo(height: Plane, distance_px: float, random: np.random.Generator) -> np.ndarray:
    """A patch is often cut from a smaller photo, or a sharpened one, so its noise has a grain."""
    size = len(height)
    most = min(distance_px / 4, 3.0)
    zoom = log_uniform(random, 1, most) if most > 1 and random.random() < 0.45 else 1.0
    small = math.ceil(size / zoom)
    height = np.asarray(Image.fromarray(height).resize((small, small), Image.Resampling.LANCZOS))
    own_px = distance_px * small / size
    blur_px = min(BLUR_SHARE * own_px, 2 * BLUR_PX[1]) * random.random() ** 1.5
    distance_mm = log_uniform(random, *PARAMETER_RANGES["pore_distance_mm"])
    photo = Image.fromarray(
        photograph(height, distance_mm / own_px, int(random.integers(2**31)), blur_px)
    )
    if random.random() < 0.2:
        photo = photo.filter(
            ImageFilter.UnsharpMask(random.uniform(0.6, 2), int(random.integers(30, 150)), 0)
        )
    return np.asarray(photo.resize((size, size), Image.Resampling.BICUBIC))
