"""How well a patch's skin is recovered.

    python -m benchmarks.flex_accuracy [SECTION ...] [--count N]

Only `cheeks` needs the data. Every patch is scored, also where the confidence is low.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from PIL import Image
from scipy import ndimage

from benchmarks.support.data import data_path
from benchmarks.support.flex_baselines import (
    SMOOTHINGS_MM,
    local_minima_px,
    structure_tensor_deg,
    turn_deg,
)
from benchmarks.support.flex_patterns import FURROWS, NOISES, Pattern, pore_pattern, sensor_noise
from benchmarks.support.flex_resnet import features
from benchmarks.support.flex_simulated import MM_PER_PIXEL, SIZE, simulated
from benchmarks.support.measuring import parse_sections
from headsmith.formats.photos import read_photo
from headsmith.models.flex.drawing import simulated_patch
from headsmith.models.flex.observation import observe
from headsmith.models.flex.recovery import recover_patches
from headsmith.models.flex.style import style_of
from headsmith.models.flex.weights import load_networks
from headsmith.models.landmarks.faces import find_faces
from headsmith.schemas.recovery import PatchSkin, RecoverySettings
from headsmith.schemas.skin import PARAMETER_NAMES, SkinParameters

ALWAYS = RecoverySettings(min_confidence=0)
CONDITIONS = {
    "clean": (0.0, 0.0),
    "blur 0.08 mm, noise 3": (0.08, 3.0),
    "blur 0.15 mm, noise 6": (0.15, 6.0),
}
CHEEK_LANDMARKS = (50, 280, 118, 347)
EYE_CORNERS, EYE_SPAN_MM = (33, 263), 90.0
CHEEK_MM = 18.0
DEPTH_UNIT_MM = 0.015
"""About the standard deviation of simulated skin, so that the judge sees unit variance."""


def summary(errors: Sequence[float] | np.ndarray, limit: float) -> str:
    return f"{np.median(errors):5.1f} median, {np.mean(np.less_equal(errors, limit)):4.0%} within"


def score(name: str, patterns: Sequence[Pattern], skins: Sequence[PatchSkin]) -> None:
    """Ours, and the baselines at their best smoothing."""
    degrees = np.array([pattern.direction_deg for pattern in patterns])
    distances = np.array([pattern.pore_distance_mm for pattern in patterns])

    def plainly(measure: Callable[[np.ndarray, float], float]) -> np.ndarray:
        return np.array(
            [[measure(p.pixels, mm / p.mm_per_pixel) for p in patterns] for mm in SMOOTHINGS_MM]
        )

    minima = plainly(local_minima_px) * [pattern.mm_per_pixel for pattern in patterns]
    tensors = min(turn_deg(plainly(structure_tensor_deg), degrees), key=np.mean)
    counts = min(100 * np.abs(minima / distances - 1), key=np.mean)
    turns = turn_deg([skin.direction_deg for skin in skins], degrees)
    misses = 100 * np.abs([skin.pore_distance_mm for skin in skins] / distances - 1)
    shown = np.mean([skin.confidence >= 0.2 for skin in skins])
    print(f"{name} ({len(skins)} patches, {shown:.0%} with a confidence of 0.2)")
    print(f"  degrees  ours {summary(turns, 5)} 5;   structure tensor {summary(tensors, 5)}")
    print(f"  spacing  ours {summary(misses, 10)} 10%; local minima     {summary(counts, 10)}")


def patterns(count: int) -> None:
    """Direction and spacing on pores that the simulator did not draw."""
    drawn, skins = [], []
    for name, (blur_mm, noise) in CONDITIONS.items():
        own = [pore_pattern(seed, blur_mm, noise) for seed in range(count)]
        skins += [recover_patches([p.pixels], p.mm_per_pixel, ALWAYS)[0] for p in own]
        drawn += own
        score(name, own, skins[-count:])
    seeds = np.arange(len(drawn)) % count
    groups = {kind: seeds % len(FURROWS) == index for index, kind in enumerate(FURROWS)}
    groups |= {"lit from one side": seeds % 5 < 2, "lit evenly": seeds % 5 >= 2}
    for name, chosen in groups.items():
        score(name, *(list(itertools.compress(own, chosen)) for own in (drawn, skins)))


def table3(count: int) -> None:
    """The paper's Table 3, then direction and spacing on the same patches."""
    truths = [simulated(number) for number in range(count)]
    extract = features()

    def judged(displacement: np.ndarray) -> list[torch.Tensor]:
        centred = torch.from_numpy(displacement - displacement.mean()).float()
        return extract(centred[None, None] / DEPTH_UNIT_MM)

    def row(name: str, answers: Sequence[SkinParameters | np.ndarray]) -> None:
        distances, squares = [], []
        for seed, (truth, answer) in enumerate(zip(truths, answers, strict=True)):
            if isinstance(answer, SkinParameters):
                errors = np.subtract(answer.scaled(), truth.parameters.scaled())
                errors[2] = turn_deg(answer.direction_deg, truth.parameters.direction_deg) / 180
                squares.append(errors**2)
                answer = simulated_patch(answer, MM_PER_PIXEL, SIZE, seed)
            pair = zip(judged(answer), judged(truth.displacement_mm), strict=True)
            distances.append(np.mean([_distances(*layers) for layers in pair], axis=0))
        perceptual, style = np.mean(distances, axis=0)
        each = " ".join(f"{error:.3f}" for error in np.mean(squares, axis=0)) if squares else ""
        overall = f"{np.mean(squares):.4f}" if squares else "     -"
        print(f"{name:20} {perceptual:10.4f} {style:6.4f} {overall}  {each}")

    def recovered(**changes: float) -> list[PatchSkin]:
        settings = ALWAYS.model_copy(update=changes)
        return recover_patches([truth.pixels for truth in truths], MM_PER_PIXEL, settings)

    print(f"{'':20} perceptual  style    MSE ", *(name[:5] for name in PARAMETER_NAMES))
    starts, both = recovered(iterations=0), recovered()
    row("Always the middle", [SkinParameters.from_scaled([0.5] * 9)] * count)
    row("Noise", [_noise(skin.pore_distance_mm, seed) for seed, skin in enumerate(starts)])
    row("Uniform", [SkinParameters(pore_distance_mm=skin.pore_distance_mm) for skin in starts])
    row("Start, no descent", starts)
    row("DDS only", recovered(style_weight=0))
    row("VIS only", recovered(direction_weight=0))
    row("Both", both)
    row("True parameters", [truth.parameters for truth in truths])
    directed = [index for index, truth in enumerate(truths) if truth.parameters.uniformity >= 0.2]
    known = [
        Pattern(t.pixels, MM_PER_PIXEL, t.parameters.pore_distance_mm, t.parameters.direction_deg)
        for t in truths
    ]
    score("simulated, uniformity from 0.2", *([own[i] for i in directed] for own in (known, both)))


def _distances(first: torch.Tensor, second: torch.Tensor) -> tuple[float, float]:
    """In one layer: LPIPS's distance without its learned weights, and the relative style error."""
    units = [torch.nn.functional.normalize(layer, dim=1) for layer in (first, second)]
    ours, theirs = (style_of(layer[0], lambda _, own=layer: own) for layer in (first, second))
    return float((units[0] - units[1]).square().sum(1).mean()), float(
        (ours - theirs).norm() / theirs.norm()
    )


def _noise(distance_mm: float, seed: int) -> np.ndarray:
    """Two octaves of noise at the pores' scale, as real-time skin shaders use."""
    white = np.random.default_rng(seed).normal(size=(SIZE, SIZE))
    fine, middle, coarse = (
        ndimage.gaussian_filter(white, share * distance_mm / MM_PER_PIXEL)
        for share in (0.1, 0.2, 0.4)
    )
    field = (fine - middle) + 2 * (middle - coarse)
    return field * (DEPTH_UNIT_MM * distance_mm / field.std())


def _cheeks() -> Iterator[tuple[Image.Image, np.ndarray, float]]:
    for number in (1, 2, 3):
        photo = read_photo(data_path(f"wild/portrait_{number}.jpg"))
        points = np.array(find_faces(photo)[0].landmarks)
        mm_per_pixel = EYE_SPAN_MM / float(np.linalg.norm(np.subtract(*points[list(EYE_CORNERS)])))
        for landmark in CHEEK_LANDMARKS:
            yield Image.fromarray(photo.pixels), points[landmark].round(), mm_per_pixel


def _cut(
    picture: Image.Image, centre: np.ndarray, side_px: float, degrees: float, zoom: float
) -> np.ndarray:
    """Turned anticlockwise and enlarged about the centre."""
    reach, half = round(side_px), round(side_px / 2)
    wide = picture.crop((*(centre - reach), *(centre + reach)))
    turned = wide.rotate(degrees, Image.Resampling.BICUBIC)
    box = (reach - half, reach - half, reach + half, reach + half)
    return np.array(turned.resize((round(2 * half * zoom),) * 2, Image.Resampling.LANCZOS, box))


def cheeks(_: int) -> None:
    """Whether turning or rescaling a real cheek turns or rescales the answer."""
    changes = {
        "turned 30 degrees": (30, 1.0, 1.0),
        "turned 90 degrees": (90, 1.0, 1.0),
        "1.5 times the pixels, same skin": (0, 1.5, 1 / 1.5),
        "enlarged 1.3 times": (0, 1.3, 1.0),
        "scale stated 1.25 times as large": (0, 1.0, 1.25),
        "scale stated 0.8 times as large": (0, 1.0, 0.8),
    }
    firsts, errors, turned_mm = [], [], []
    for picture, centre, scale in _cheeks():
        first, *others = (
            recover_patches(
                [_cut(picture, centre, CHEEK_MM / scale, degrees, zoom)], scale * stated, ALWAYS
            )[0]
            for degrees, zoom, stated in [(0, 1.0, 1.0), *changes.values()]
        )
        firsts.append(first)
        cuts = np.stack([_cut(picture, centre, CHEEK_MM / scale, turn, 1) for turn in (0, 30)])
        turned_mm.append(load_networks().detector(cuts, scale).distance_mm.tolist())
        errors.append(
            [
                (
                    turn_deg(other.direction_deg, first.direction_deg + degrees),
                    100
                    * abs(other.pore_distance_mm / (first.pore_distance_mm * zoom * stated) - 1),
                )
                for other, (degrees, zoom, stated) in zip(others, changes.values(), strict=True)
            ]
        )
    alone = 100 * np.abs(np.divide(*np.transpose(turned_mm)[::-1]) - 1)
    print(f"the detector alone, turned 30 degrees: spacing {summary(alone, 10)} 10%")
    print("confidence", *(f"{skin.confidence:.2f}" for skin in firsts))
    print("spacing   ", *(f"{skin.pore_distance_mm:.2f}" for skin in firsts))
    for name, (turns, misses) in zip(changes, np.transpose(errors, (1, 2, 0)), strict=True):
        print(f"{name:33} degrees {summary(turns, 5)} 5; spacing {summary(misses, 10)} 10%")


def confidence(count: int) -> None:
    """Of photos of a blank card, at three sizes and four scales."""
    for kind in NOISES:
        found = [
            observe(sensor_noise(kind, seed, (96, 128, 192)[seed % 3]), 0.05 * (1 + seed % 4))
            for seed in range(5000, 5000 + 2 * count)
        ]
        values = np.array([patch.confidence for patch in found])
        print(
            f"{kind:11} up to {values.max():.2f}; {(values >= 0.2).sum()} of {2 * count} reach 0.2"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=36, help="patches in each set")
    given, sections = parse_sections(parser, [table3, patterns, cheeks, confidence])
    torch.set_num_threads(1)
    for section in sections:
        section(given.count)


if __name__ == "__main__":
    main()
