"""Expressions for rendered heads, about as common as in photos of people."""

from collections.abc import Sequence

import numpy as np

SIDES = ("Left", "Right")
CLOSED_SMILE = {"mouthSmile": 1.0, "cheekSquint": 0.6, "eyeSquint": 0.5, "mouthDimple": 0.4}
OPEN_SMILE = CLOSED_SMILE | {
    "mouthUpperUp": 0.7,
    "mouthLowerDown": 0.7,
    "mouthStretch": 0.4,
    "jawOpen": 0.2,
}
SPEECH = {"jawOpen": 0.6, "mouthFunnel": 0.3, "mouthLowerDown": 0.4, "mouthUpperUp": 0.3}
MOODS: Sequence[tuple[float, dict[str, float]]] = (
    (0.45, {}),
    (0.17, CLOSED_SMILE),
    (0.28, OPEN_SMILE),
    (0.1, SPEECH),
)
"""How often each occurs, and the most of each shape in it."""
EXTRA_SHAPES = 0.7
"""The mean number of other shapes, each at up to `EXTRA_WEIGHT`."""
EXTRA_WEIGHT = 0.6
NEVER_EXTRA = ("eyeLook", "tongueOut", "mouthClose")
BLINK_SHARE, LIDS_SPREAD, GAZE_SPREAD, SIDES_SPREAD = 0.1, 0.1, 0.25, 0.1


def random_expression(names: Sequence[str], random: np.random.Generator) -> dict[str, float]:
    """Weights for those of the ARKit shapes that are among `names`."""
    mood = MOODS[random.choice(len(MOODS), p=[share for share, _ in MOODS])][1]
    strength = random.uniform(0.3, 1.1)
    both = {name: most * strength * random.uniform(0.3, 1.1) for name, most in mood.items()}
    extras = sorted({_stem(name) for name in names if not name.startswith(NEVER_EXTRA)})
    for name in random.choice(extras, random.poisson(EXTRA_SHAPES)):
        both[str(name)] = random.uniform(0, EXTRA_WEIGHT)
    lids = random.uniform(0.6, 1.2) if random.random() < BLINK_SHARE else 0
    lids += random.normal(0, LIDS_SPREAD)
    leftwards, upwards = random.normal(0, GAZE_SPREAD, 2) * (1, 0.5)
    both |= {"eyeBlink": lids, "eyeWide": -lids, "eyeLookUp": upwards, "eyeLookDown": -upwards}

    weights = {name: both.get(_stem(name), 0) * random.normal(1, SIDES_SPREAD) for name in names}
    weights |= {"eyeLookOutLeft": leftwards, "eyeLookInRight": leftwards}
    weights |= {"eyeLookInLeft": -leftwards, "eyeLookOutRight": -leftwards}
    return {name: float(np.clip(weights[name], 0, 1)) for name in names}


def other_side(name: str) -> str:
    for own, other in (SIDES, SIDES[::-1]):
        if name.endswith(own):
            return name.removesuffix(own) + other
    return name


def _stem(name: str) -> str:
    """What a shape shares with its twin. The jaw and the mouth go to one side at a time."""
    stem = name.removesuffix("Left").removesuffix("Right")
    return name if stem in ("jaw", "mouth") else stem
