"""A patch's nine parameters, by gradient descent through the neural simulation (FLEX, 4.2)."""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor

from headsmith.formats.patches import check_patch
from headsmith.models.flex.graph import PoreGraph
from headsmith.models.flex.likeness import Likeness, comparison_graphs
from headsmith.models.flex.observation import Observation, observe
from headsmith.models.flex.pits import counted_distance
from headsmith.models.flex.simulator import DIRECTION, DISTANCE
from headsmith.models.flex.weights import FlexNetworks, load_networks, weights_hash
from headsmith.schemas.recovery import PatchSkin, RecoverySettings
from headsmith.schemas.skin import PARAMETER_NAMES, PARAMETER_RANGES, SkinParameters

START_ERRORS = {
    "pore_distance_mm": 0.01,
    "pore_blend": 0.08,
    "direction_deg": 0.7,
    "uniformity": 0.3,
    "length_weight": 1.0,
    "continuity": 0.1,
    "crossing": 0.3,
    "similarity": 0.7,
    "deposit": 0.3,
}
"""How far the descent may expect to move each start; for the pore distance, as a share of it."""
CAMERA_ERRORS = (0.5, 0.6)
"""Likewise for the logarithms of the camera's blur and noise."""
MOMENTA = (0.5, 0.9)
"""Adam's. They are short, as the descent is."""
GRAPHS = 6
"""The steps take turns among this many, so that no one graph's accidents are fitted."""
BATCH = 16
"""Patches that descend together. More would only take more memory on a CPU."""


def recover_patches(
    patches: Sequence[UInt8[np.ndarray, "height width 3"]],
    mm_per_pixel: float,
    settings: RecoverySettings | None = None,
    device: torch.device | str = "cpu",
) -> list[PatchSkin]:
    """The skin in each sRGB patch. Sizes may differ, and no answer depends on the other patches.

    Raises `UsageError` for a scale that is not above 0, and `InputError` for a patch's size.
    """
    settings, device = settings or RecoverySettings(), torch.device(device)
    for patch in patches:
        check_patch(patch, mm_per_pixel)
    weights_hash(settings.weights)  # missing weights are an error even where no patch needs them
    skins = []
    for first in range(0, len(patches), BATCH):
        batch = [observe(patch, mm_per_pixel) for patch in patches[first : first + BATCH]]
        shown = [patch for patch in batch if patch.confidence >= settings.min_confidence]
        found = dict(zip(shown, _recover(shown, settings, device), strict=True))
        skins += [
            PatchSkin(
                **found.get(patch, SkinParameters()).model_dump(),
                confidence=patch.confidence,
                source="measured" if patch in found else "prior",
            )
            for patch in batch
        ]
    return skins


def _recover(
    patches: list[Observation], settings: RecoverySettings, device: torch.device
) -> list[SkinParameters]:
    if not patches:
        return []
    networks = load_networks(device, settings.weights)
    starts = [start_of(patch, networks) for patch in patches]
    likeness = Likeness(patches, [start.pore_distance_mm for start in starts], settings, device)
    vectors = torch.tensor([start.vector() for start in starts], device=device)
    parameters, _ = descend(vectors, likeness, networks, settings)
    return [SkinParameters.from_vector(row) for row in parameters.tolist()]


def start_of(patch: Observation, networks: FlexNetworks) -> SkinParameters:
    """An ordinary cheek, with the measured direction and the detected, or counted, pores."""
    with torch.no_grad():
        distance_mm, blend = networks.detector(patch.pixels[None], patch.mm_per_pixel)
    low, high = PARAMETER_RANGES["pore_distance_mm"]
    counted_mm = counted_distance(patch, float(distance_mm.clamp(low, high)))
    rest = SkinParameters().vector()[DIRECTION + 1 :]
    return SkinParameters.from_vector([counted_mm, float(blend), patch.direction_deg, *rest])


@functools.lru_cache(maxsize=2 * GRAPHS)
def _graph(seed: int, device: torch.device) -> PoreGraph:
    return comparison_graphs(seed, layers=1)[0].to(device)


@torch.enable_grad()
def descend(
    starts: Float[Tensor, "patch 9"],
    likeness: Likeness,
    networks: FlexNetworks,
    settings: RecoverySettings,
) -> tuple[Float[Tensor, "patch 9"], Float[Tensor, "patch 2"]]:
    """The parameters, and the cameras under which they look most like the patches."""
    count = len(PARAMETER_NAMES)
    errors = starts.new_tensor([*START_ERRORS.values(), *CAMERA_ERRORS]).repeat(len(starts), 1)
    errors[:, DISTANCE] *= starts[:, DISTANCE]
    origins = torch.nn.functional.pad(starts, (0, len(CAMERA_ERRORS)))
    free = (-torch.inf, torch.inf)
    ranges = [*{**PARAMETER_RANGES, "direction_deg": free}.values(), free, free]
    low, high = ((ends - origins) / errors for ends in starts.new_tensor(ranges).T)

    moves = torch.zeros_like(origins, requires_grad=True)
    mean, square = torch.zeros_like(origins), torch.zeros_like(origins)
    for step in range(settings.iterations):
        graph = _graph(settings.seed + step % GRAPHS, starts.device)
        parameters, cameras = (origins + errors * moves).split(count, dim=1)
        heights = likeness.drawn([graph], [networks.wrinkles(graph, parameters)], parameters)
        loss = likeness.loss(heights, cameras)
        pull = settings.start_weight * moves.square().sum()
        (gradient,) = torch.autograd.grad(loss.sum() + pull, moves)
        # Adam by hand, as torch.optim imports the compiler, which takes longer than 16 patches.
        with torch.no_grad():
            mean.lerp_(gradient, 1 - MOMENTA[0])
            square.lerp_(gradient**2, 1 - MOMENTA[1])
            first, second = (1 - momentum ** (step + 1) for momentum in MOMENTA)
            rate = settings.learning_rate * (1 - step / settings.iterations)
            moves -= rate * (mean / first) / ((square / second).sqrt() + 1e-8)
            moves.clamp_(low, high)
    parameters, cameras = (origins + errors * moves.detach()).split(count, dim=1)
    return parameters, cameras
