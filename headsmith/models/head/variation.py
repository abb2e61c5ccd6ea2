"""How MakeHuman's adults vary: a mean, and independent ways to differ from it.

The spreads are an artist's sliders read as a distribution, not statistics of real people.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from headsmith.models.head.makehuman import data_folder, read_mirror, read_target

Offsets = Float[np.ndarray, "base 3"]

FOLDERS = ("head", "forehead", "eyebrows", "eyes", "nose", "mouth", "cheek", "chin", "ears", "neck")
OPPOSITES = {
    "incr": "decr",
    "up": "down",
    "out": "in",
    "forward": "backward",
    "convex": "concave",
    "uncompress": "compress",
}
LEFT_OUT = ("head-trans", "neck-trans", "head-angle", "ear-shape-pointed")
"""Posture and fantasy are not identity."""

SLIDER_SPREAD = 0.25
"""A slider's end is a caricature, and several sliders move each feature."""
LARGEST_TRAVEL_MM = 3.0
"""No slider's spread moves a vertex further: those for skull and chin reach absurd shapes."""
ASYMMETRY_SPREAD = 0.06
SIZE_SPREAD = 0.025
OLD_SHARE = 0.2
"""MakeHuman's young is 25 and its old is 90, so this puts the mean near 40."""


def mean_and_modes() -> tuple[Offsets, Iterator[Offsets]]:
    """The mean adult's offsets from the base mesh, and each mode's for one standard deviation."""
    ancestries, sexes = ("african", "asian", "caucasian"), ("female", "male")
    people = np.array(
        [
            [[_macro(f"{ancestry}-{sex}-{age}") for age in ("young", "old")] for sex in sexes]
            for ancestry in ancestries
        ]
    )
    adults = (1 - OLD_SHARE) * people[:, :, 0] + OLD_SHARE * people[:, :, 1]
    mean = adults.mean((0, 1))
    # Six archetypes, drawn towards the mean because most people lie between them.
    modes = list(0.8 * (adults - mean).reshape(6, -1, 3) / np.sqrt(6))
    modes += list(0.25 * (people[:, :, 1] - people[:, :, 0]).reshape(6, -1, 3) / np.sqrt(6))
    for sex in sexes:
        build = f"universal-{sex}-young-averagemuscle"
        modes.append(0.2 * (_macro(f"{build}-maxweight") - _macro(f"{build}-minweight")))
    mean = (mean + mean[read_mirror()] * [-1, 1, 1]) / 2
    return mean, itertools.chain(modes, _sliders(), _asymmetries())


def _macro(name: str) -> Offsets:
    return read_target(f"mpfb2/targets/macrodetails/{name}.target.gz")


def _names(folder: str) -> list[str]:
    files = (data_folder() / "mpfb2/targets" / folder).glob("*.target.gz")
    return sorted(file.name.removesuffix(".target.gz") for file in files)


def _sliders() -> Iterator[Offsets]:
    mirror = read_mirror()
    for folder in FOLDERS:
        for name in _names(folder):
            stem, _, end = name.rpartition("-")
            if name.startswith("r-") or end in OPPOSITES.values():
                continue
            if any(words in name for words in LEFT_OUT):
                continue
            offsets = read_target(f"mpfb2/targets/{folder}/{name}.target.gz")
            if end in OPPOSITES:
                offsets -= read_target(f"mpfb2/targets/{folder}/{stem}-{OPPOSITES[end]}.target.gz")
            offsets /= 2
            mirrored = offsets[mirror] * [-1, 1, 1]
            both_sides = 1 if name.startswith("l-") else 0.5
            mode = SLIDER_SPREAD * both_sides * (offsets + mirrored)
            yield mode / max(1, np.linalg.norm(mode, axis=1).max() / LARGEST_TRAVEL_MM)
            yield ASYMMETRY_SPREAD * 0.5 * (offsets - mirrored)


def _asymmetries() -> Iterator[Offsets]:
    mirror = read_mirror()
    for name in _names("asym"):
        if name.startswith("asym-") and name.endswith("-l"):
            offsets = read_target(f"mpfb2/targets/asym/{name}.target.gz")
            yield ASYMMETRY_SPREAD * (offsets - offsets[mirror] * [-1, 1, 1])
