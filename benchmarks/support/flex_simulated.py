"""Held-out patches from the reference simulator and the simulated camera."""

from dataclasses import dataclass

import numpy as np

from headsmith.models.flex.drawing import simulated_patch
from headsmith.models.flex.synthetic import photograph
from headsmith.schemas.skin import SkinParameters

MM_PER_PIXEL = 0.1
SIZE = 160
FIRST_SEED = 1_900_000_000
"""No training shard has a seed this high, and no setting was chosen on these."""


@dataclass(frozen=True)
class Simulated:
    parameters: SkinParameters
    displacement_mm: np.ndarray
    pixels: np.ndarray


def simulated(number: int) -> Simulated:
    """Every parameter is uniform over its range; tone, light, blur, noise and JPEG vary too."""
    seed = FIRST_SEED + number
    parameters = SkinParameters.from_scaled(np.random.default_rng([seed, 9]).random(9))
    displacement = simulated_patch(parameters, MM_PER_PIXEL, SIZE, seed, reference=True)
    return Simulated(parameters, displacement, photograph(displacement, MM_PER_PIXEL, seed))
