"""The skin's relief in an expression: pores, lines at rest, and wrinkles that follow tension."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import interpolate

from headsmith.formats.srgb import LUMINANCE, bytes_to_linear
from headsmith.models.flex.chart import Chart
from headsmith.models.flex.microrelief import microrelief_mm
from headsmith.models.flex.parameter_map import vertex_traits
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.creases import DARKNESS_PER_MM, Creaser
from headsmith.models.tension.blending import wrinkle_weights
from headsmith.models.tension.grafting import COMPARED_PX, nearest_donor
from headsmith.models.tension.maps import Albedo, WrinkleMaps
from headsmith.models.tension.resampling import at_size
from headsmith.schemas.synth import SampleSettings

PROCEDURAL_SETS = 8
HELD_DONORS = 16
PORE_MAP_PX = (1024, 3072)
"""FLEX's simulator draws at twice the texture's side, within these."""
LARGEST_CHANGE = 0.7
"""Of a donor's brightness, as a logarithm. More is a fault of the scan, and no wrinkle."""
SLIGHTEST_WEIGHT = 0.15
"""Shapes below it fold no skin, and each would cost as much time as one that does."""
RESTING_SHARE = 0.5
"""Of its lines, what the oldest face shows at rest."""


@dataclass(frozen=True, eq=False)
class Donor:
    """A person with wrinkle maps, which are read when someone needs them."""

    thumbnail: Albedo | None
    read: Callable[[], tuple[Albedo | None, WrinkleMaps]]
    """The neutral albedo and the maps."""


@dataclass(frozen=True)
class Lines:
    """One person's wrinkles."""

    donor: str | None
    procedural_set: int
    depth: float
    resting: float
    pore_depth: float


class Relief:
    """Its maps have three planes: the two slopes, and the logarithm of a factor on the albedo."""

    def __init__(
        self, anatomy: Anatomy, settings: SampleSettings, donors: Mapping[str, Donor]
    ) -> None:
        self._anatomy, self._settings, self._donors = anatomy, settings, donors
        self._creaser = _creaser(anatomy)
        self._procedural = functools.partial(_procedural, anatomy)
        self._grafted = functools.lru_cache(HELD_DONORS)(self._read_donor)

    def draw(
        self, random: np.random.Generator, albedo: Callable[[int], Albedo], age: float
    ) -> Lines:
        """`albedo` gives the person's at a size, to find the donor whose own is nearest."""
        thumbnails = {name: donor.thumbnail for name, donor in self._donors.items()}
        return Lines(
            donor=nearest_donor(albedo(COMPARED_PX), thumbnails) if thumbnails else None,
            procedural_set=int(random.integers(PROCEDURAL_SETS)),
            depth=round(random.uniform(0.5, 0.8) + 0.5 * age, 2),
            resting=round(RESTING_SHARE * age**1.5, 2),
            pore_depth=round(random.uniform(0.8, 1.6) + age, 2),
        )

    def at_rest(self, lines: Lines) -> Float[Tensor, "3 size size"]:
        planes = self._procedural(lines.procedural_set) * lines.resting
        if self._settings.pores:
            planes.add_(_pores(self._anatomy), alpha=lines.pore_depth)
        return planes

    def in_expression(
        self, lines: Lines, weights: Float[Tensor, " expression"]
    ) -> Float[Tensor, "3 size size"]:
        """The planes that the `wrinkles` setting leaves out are those at rest."""
        planes, mode = self.at_rest(lines), self._settings.wrinkles
        if mode == "none":
            return planes
        maps, sides = self._grafted(lines.donor) if lines.donor else (self._creaser.maps, None)
        weights = weights * (weights >= SLIGHTEST_WEIGHT)
        shares = wrinkle_weights(self._anatomy.rig, maps, weights, maps.record.tension)
        if sides is None:
            # Procedural lines are the same under compression and expansion.
            shares, sides = (
                lines.depth * shares.sum(1, keepdims=True),
                (self._procedural(lines.procedural_set),),
            )
        changed = {"albedo": slice(2, 3), "displacement": slice(0, 2), "both": slice(0, 3)}[mode]
        for share, side in zip(torch.from_numpy(shares).float().T, sides, strict=True):
            planes[changed].addcmul_(side[changed], self._anatomy.painted(share.contiguous()))
        return planes

    def _read_donor(self, name: str) -> tuple[WrinkleMaps, tuple[Tensor, ...]]:
        """The change from the donor's neutral maps. As a ratio, it suits skin of any tone."""
        (neutral, maps), size = self._donors[name].read(), self._anatomy.size

        def brightness(albedo: Albedo) -> Tensor:
            return torch.from_numpy(
                np.log(at_size(bytes_to_linear(albedo) @ LUMINANCE, size) + 0.005)
            )

        sides = []
        for own in maps.both:
            change = torch.zeros(size, size)
            if neutral is not None and own.albedo is not None:
                change = brightness(own.albedo) - brightness(neutral)
            height = torch.from_numpy(at_size(own.offset_mm, size, "bicubic")).nan_to_num(0, 0, 0)
            sides.append(
                _planes(self._anatomy, height, change.clamp(-LARGEST_CHANGE, LARGEST_CHANGE))
            )
        return maps, tuple(sides)


def _planes(
    anatomy: Anatomy, height_mm: Tensor, brightness: Tensor
) -> Float[Tensor, "3 size size"]:
    return torch.stack([*anatomy.slopes(height_mm).unbind(-1), brightness])


@functools.lru_cache(maxsize=2)
def _pores(anatomy: Anatomy) -> Float[Tensor, "3 size size"]:
    """One simulation for everyone, with each region's usual pores."""
    chart = Chart.of(anatomy.model, anatomy.rest, int(np.clip(2 * anatomy.size, *PORE_MAP_PX)))
    traits, relief = vertex_traits(anatomy.model, anatomy.rest, [], 1.0)
    fine = microrelief_mm(chart, traits, relief, 0, "cpu")
    height = interpolate(fine[None, None], (anatomy.size,) * 2, mode="area")[0, 0]
    return _planes(anatomy, height, DARKNESS_PER_MM * (height - height.mean()))


@functools.lru_cache(maxsize=2)
def _creaser(anatomy: Anatomy) -> Creaser:
    return Creaser(anatomy)


@functools.lru_cache(maxsize=PROCEDURAL_SETS)
def _procedural(anatomy: Anatomy, number: int) -> Float[Tensor, "3 size size"]:
    height = _creaser(anatomy).height_mm(number)
    return _planes(anatomy, height, DARKNESS_PER_MM * height.clamp(max=0.05))
