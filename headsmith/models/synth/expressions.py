"""Plausible expressions: ARKit's shapes, in the combinations in which faces use them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from headsmith.models.synth.draws import pick

Eyes = Literal["open", "blink", "wink", "squint"]
SIDES = ("Left", "Right")
ONE_SIDED = {"browInnerUp", "cheekPuff", "jawOpen", "mouthFunnel", "mouthPucker", "mouthShrugLower"}
ONE_SIDED |= {"mouthRollLower", "mouthRollUpper"}

# fmt: off
EXPRESSIONS: dict[str, tuple[float, dict[str, float]]] = {
    "neutral": (28, {}),
    "smile": (16, {"mouthSmile": 0.9, "cheekSquint": 0.3, "eyeSquint": 0.2, "mouthDimple": 0.25}),
    "grin": (16, {"mouthSmile": 1.35, "mouthUpperUp": 0.7, "mouthLowerDown": 0.3, "jawOpen": 0.22,
                  "mouthDimple": 0.55, "cheekSquint": 0.4, "eyeSquint": 0.25}),
    "laugh": (5, {"mouthSmile": 1.4, "mouthUpperUp": 0.6, "jawOpen": 0.48, "mouthDimple": 0.55,
                  "cheekSquint": 0.55, "eyeSquint": 0.45, "browInnerUp": 0.25}),
    "speech_open": (7, {"jawOpen": 0.35, "mouthLowerDown": 0.3, "mouthUpperUp": 0.2}),
    "speech_round": (4, {"jawOpen": 0.22, "mouthFunnel": 0.55, "mouthPucker": 0.35}),
    "speech_wide": (4, {"jawOpen": 0.1, "mouthStretch": 0.45, "mouthLowerDown": 0.5,
                        "mouthUpperUp": 0.3, "mouthSmile": 0.2}),
    "surprise": (5, {"browInnerUp": 0.95, "browOuterUp": 0.9, "eyeWide": 0.7, "jawOpen": 0.45}),
    "raised_brows": (4, {"browInnerUp": 0.9, "browOuterUp": 0.9, "eyeWide": 0.25}),
    "frown": (5, {"browDown": 0.95, "eyeSquint": 0.35, "mouthPress": 0.4, "mouthFrown": 0.25}),
    "sad": (3, {"browInnerUp": 0.8, "browDown": 0.3, "mouthFrown": 0.7, "mouthShrugLower": 0.5}),
    "disgust": (3, {"noseSneer": 0.85, "mouthUpperUp": 0.45, "browDown": 0.7, "eyeSquint": 0.5,
                    "cheekSquint": 0.3}),
    "pucker": (2, {"mouthPucker": 0.85}),
    "pressed": (2, {"mouthPress": 0.7, "mouthRollLower": 0.3, "mouthRollUpper": 0.25,
                    "mouthDimple": 0.4}),
    "puff": (1, {"cheekPuff": 0.7, "mouthPucker": 0.25}),
}
"""Each with its odds, and its shapes at full strength. A weight ends at 1."""
# fmt: on
EYE_ODDS = {"open": 81.0, "blink": 7.0, "wink": 5.0, "squint": 7.0}
FIDGETS = {
    "browInnerUp": 0.15,
    "browOuterUp": 0.15,
    "browDown": 0.15,
    "eyeBlink": 0.12,
    "eyeWide": 0.15,
    "eyeSquint": 0.15,
    "mouthSmile": 0.12,
    "mouthPress": 0.1,
    "mouthLowerDown": 0.1,
    "jawOpen": 0.03,
}
"""Small movements that any expression may have, each with its standard deviation."""
FULL_GAZE_DEG = (32.0, 28.0)
"""About how far ARKit's shapes turn an eye, to the side and up or down."""


@dataclass(frozen=True)
class Expression:
    name: str
    eyes: Eyes
    weights: dict[str, float]
    """By ARKit's names, from 0 to 1."""


def draw_expression(
    random: np.random.Generator,
    gaze_deg: tuple[float, float],
    learned: Callable[[np.random.Generator], dict[str, float]] | None = None,
) -> Expression:
    """`gaze_deg` is towards the subject's left and upwards. `learned` replaces the usual ones."""
    name, weights = ("learned", learned(random)) if learned else _usual(random)
    eyes = cast(Eyes, pick(random, EYE_ODDS))
    _look(weights, gaze_deg)
    _close_eyes(weights, eyes, random)
    rounded = {shape: round(min(float(weight), 1), 3) for shape, weight in sorted(weights.items())}
    return Expression(
        name, eyes, {shape: weight for shape, weight in rounded.items() if weight > 0}
    )


def _usual(random: np.random.Generator) -> tuple[str, dict[str, float]]:
    name = pick(random, {name: odds for name, (odds, _) in EXPRESSIONS.items()})
    strength, lean = random.uniform(0.55, 1), random.normal(0, 0.08)
    shapes = {
        shape: strength * weight * random.uniform(0.75, 1.15)
        for shape, weight in EXPRESSIONS[name][1].items()
    }
    for shape, spread in FIDGETS.items():
        shapes[shape] = shapes.get(shape, 0) + max(0, random.normal(-0.3 * spread, spread))
    weights = {shape: weight for shape, weight in shapes.items() if shape in ONE_SIDED}
    for side, factor in zip(SIDES, (1 + lean, 1 - lean), strict=True):
        weights |= {
            shape + side: weight * factor
            for shape, weight in shapes.items()
            if shape not in ONE_SIDED
        }
    weights["mouthLeft" if lean > 0 else "mouthRight"] = abs(lean)
    return name, weights


def _look(weights: dict[str, float], gaze_deg: tuple[float, float]) -> None:
    aside, up = np.clip(np.divide(gaze_deg, FULL_GAZE_DEG), -0.85, 0.85)
    for side, outwards in zip(SIDES, (aside, -aside), strict=True):
        weights[("eyeLookOut" if outwards > 0 else "eyeLookIn") + side] = abs(outwards)
        weights[("eyeLookUp" if up > 0 else "eyeLookDown") + side] = abs(up)


def _close_eyes(weights: dict[str, float], eyes: Eyes, random: np.random.Generator) -> None:
    def at_least(side: str, **shapes: float) -> None:
        for shape, weight in shapes.items():
            weights[shape + side] = max(weights.get(shape + side, 0), weight)

    effort, winking = random.uniform(0.4, 1), SIDES[random.integers(2)]
    for side in SIDES:
        shut = eyes == "blink" or (eyes == "wink" and side == winking)
        if shut or eyes == "squint":
            weights[f"eyeWide{side}"] = 0
        if eyes == "squint":
            at_least(
                side, eyeSquint=0.85 * effort, cheekSquint=0.45 * effort, browDown=0.5 * effort
            )
            at_least(side, eyeBlink=0.2 * effort)
        if shut and eyes == "wink":
            at_least(side, eyeSquint=0.5 * effort, cheekSquint=0.7 * effort, browDown=0.5 * effort)
            at_least(side, mouthSmile=0.5 * effort, noseSneer=0.25 * effort)
        if shut:
            # A shut lid does not follow the gaze, and would open or overshoot with it.
            weights[f"eyeLookUp{side}"] = weights[f"eyeLookDown{side}"] = 0
            weights[f"eyeBlink{side}"] = 1
