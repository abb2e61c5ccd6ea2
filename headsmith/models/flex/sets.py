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
from headsmith.models.flex.scales import scale_statistics
from headsmith.models.flex.synthetic import BLUR_PX, Plane, log_uniform, photograph
from headsmith.schemas.skin import PARAMETER_RANGES
from headsmith.schemas.training import PATCHES_PER_GROUP, PatchSet, WrinkleSet

Surface = tuple[Plane, float, float]
"""Heights, their pore distance in pixels, and their blend."""

DISTANCES_PX = (2.1, 26.0)
"""From just above what pixels can show, to beyond the widest pores at the detector's resolution."""
SIMULATED_SHARE = 0.27
"""Of the patches. The others show `patterns`."""
LEAST_PORES_ACROSS = 4.0
RUN_SPREAD = 1.25
PHOTOS_PER_RUN = 2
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
    """What the detector sees of each photo, its pore distance in pixels, and its blend or -1.

    Of the photos themselves only the first few are kept, as samples to look at.
    """
    random = np.random.default_rng(seed)
    statistics, labels, samples = [], [], []
    for _ in range(settings.patches_per_shard // PATCHES_PER_GROUP):
        size = round(log_uniform(random, settings.least_size, settings.most_size))
        widest_px = min(DISTANCES_PX[1], size / LEAST_PORES_ACROSS)
        draw_group = _simulated if random.random() < SIMULATED_SHARE else _patterned
        group = list(draw_group(size, widest_px, random))
        photos = [_cut_from_photo(height, distance_px, random) for height, distance_px, _ in group]
        grey = grey_of(torch.from_numpy(np.stack(photos)))
        statistics.append(scale_statistics(grey))
        labels += [own[1:] for own in group]
        samples.append(grey[:, : settings.least_size, : settings.least_size])
    distances_px, blends = (torch.tensor(column) for column in zip(*labels, strict=True))
    return {
        "statistics": torch.cat(statistics),
        "distance_px": distances_px,
        "blend": blends,
        "samples": (255 * samples[0]).round().byte(),
    }


def _patterned(size: int, widest_px: float, random: np.random.Generator) -> Iterator[Surface]:
    for _ in range(PATCHES_PER_GROUP):
        distance_px = log_uniform(random, DISTANCES_PX[0], widest_px)
        yield varied_pattern(distance_px, size, random), distance_px, -1.0


def _simulated(size: int, widest_px: float, random: np.random.Generator) -> Iterator[Surface]:
    """The runs share their graphs, and differ little in scale, so that little is made in vain."""
    runs = PATCHES_PER_GROUP // PHOTOS_PER_RUN
    least_px = log_uniform(random, DISTANCES_PX[0], widest_px / RUN_SPREAD)
    parameters = simulator.from_scaled(torch.tensor(random.random((runs, 9))).float())
    # Drawn at a millimetre a pixel: only the ratio matters.
    parameters[:, simulator.DISTANCE] = torch.tensor(least_px * RUN_SPREAD ** random.random(runs))
    layers = 2 if least_px > 3 and random.random() < 0.85 else 1
    graphs = patch_graphs(size / least_px, int(random.integers(2**31)), layers)
    depths = [simulator.settle(graph, parameters, steps=6) for graph in graphs]
    for height, own in zip(draw(graphs, depths, parameters, 1.0, size), parameters, strict=True):
        distance_px, blend = own[[simulator.DISTANCE, simulator.BLEND]].tolist()
        yield from [(height.numpy(), distance_px, blend)] * PHOTOS_PER_RUN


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
