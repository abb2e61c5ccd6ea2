"""Folds on rendered heads with known grooves, and on heads with marks that are no relief.

    python -m benchmarks.wrinkles

The baselines are a flat map, and "dark is deep": high-passed log brightness, at the one scale that
suits all the grooves best in hindsight.
"""

import argparse

import numpy as np

from headsmith.models.head.builtin import builtin_head
from headsmith.models.head.model import HeadModel
from headsmith.models.wrinkles.folds import find_folds
from headsmith.models.wrinkles.planes import masked_blur
from headsmith.models.wrinkles.skin_view import FOLDS_PX, skin_views
from tests.painted_heads import Groove, marks, mottled, photograph, texel_places

PLACES_MM = ((-18, 32, 0), (18, 42, 0), (-18, 48, 0), (42, -35, 35), (-42, -38, -35))
"""Three on the forehead and one on each cheek: x, y and the usual angle."""
LAMPS = {"above": (0.0, 0.55, 0.5), "below": (0.0, -0.45, 0.55), "side": (0.4, 0.35, 0.5)}
DARKENINGS = {"matte": 0.0, "dark floors": 0.15}


def random_grooves(random: np.random.Generator, darkening: float) -> list[Groove]:
    grooves = []
    for x, y, angle in PLACES_MM:
        width = random.uniform(0.4, 1.2)
        depth, turn = width * random.uniform(0.2, 0.4), random.uniform(-15, 15)
        grooves.append(Groove(x, y, angle + turn, depth, width, 24, darkening))
    return grooves


def both_maps(model: HeadModel, scene: tuple) -> np.ndarray:
    """Ours in millimetres, and the baseline's before its scaling."""
    [view] = skin_views(model, *scene)
    detail = view.brightness - masked_blur(view.brightness[None], view.seen, 12.0)[0]
    return np.stack([find_folds(model, [view]).displacement_mm, view.whole(detail * view.seen)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--heads", type=int, default=2, help="for each lamp and kind of groove")
    arguments = parser.parse_args()
    model, random = builtin_head(), np.random.default_rng(arguments.seed)
    places = texel_places(model, FOLDS_PX)

    rows = {}
    for kind, darkening in DARKENINGS.items():
        for name, lamp in LAMPS.items():
            sections = []
            for _ in range(arguments.heads):
                grooves = random_grooves(random, darkening)
                maps = both_maps(model, photograph(model, grooves, mottled(random), lamp))
                sections += [groove.section(places, *maps) for groove in grooves]
            rows[f"{kind}, lamp {name}"] = np.concatenate(sections, axis=1)
    true, _, plain = np.concatenate(list(rows.values()), axis=1)
    scale = true @ plain / (plain @ plain)
    print(f"{'':24} correlation     depth over   rms error, um")
    print(f"{'grooves':24} ours  dark      the truth    ours  dark  flat")
    for name, (true, ours, plain) in rows.items():
        matches = np.corrcoef([true, ours, plain])[0, 1:]
        errors = "".join(f"{1e3 * np.std(true - guess):6.0f}" for guess in (ours, scale * plain, 0))
        depth = true @ ours / (true @ true)
        print(f"{name:24} {matches[0]:.2f} {matches[1]:5.2f}      {depth:.2f}       {errors}")

    clean = both_maps(model, photograph(model))
    mottle = both_maps(model, photograph(model, paint=mottled(random)))
    for name, maps in (("plain", clean), ("mottled", mottle)):
        print(f"{name} skin without relief: rms {1e3 * maps[0][places[..., 0] < 999].std():.1f} um")
    print("mark        deepest dent, um: ours  dark")
    for name, paint in marks(model, arguments.seed).items():
        ours, plain = (clean - both_maps(model, photograph(model, paint=paint))).max((1, 2))
        print(f"{name:29} {1e3 * ours:4.0f} {1e3 * scale * plain:5.0f}")


if __name__ == "__main__":
    main()
