"""The light's strength and colour, which a photo mixes up with the skin's own.

They come from things of known colour. The skin itself is only held within the range of real
skin tones, so dark skin is not taken for dim light.
"""

import numpy as np
from jaxtyping import Float

from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.eyes import Colour, EyeColours

# Linear values in well-exposed portraits under white light. A tint is log(red / green) and
# log(blue / green).
EYE_WHITE, EYE_WHITE_TINT = 0.43, np.array([0.11, -0.02])
SCENE_WHITE = 0.9
DARKEST_SKIN, MOST_RED = 0.035, 0.62
SKIN_TINT, SKIN_REDNESS = np.array([0.52, -0.27]), (0.42, 0.85)
SKIN_HUES = (-0.75, -0.3)
"""The second part of skin's tint over the first: from the most yellow to the most pink."""

EYE_DOUBT = 1.1
"""Lids and brows shade the eyes, so they must disagree with the scene by this logarithm to win."""


def illumination(skin: Colour, eyes: EyeColours, scene_white: float, colourless: bool) -> Colour:
    """What a white, matte surface would show in the place of skin that shows as `skin`."""
    by_eyes = np.log(eyes.white @ LUMINANCE / EYE_WHITE)
    # A scene may hold nothing white, so it only says that the light is at least this strong.
    by_scene = np.log(max(scene_white, 1e-3) / SCENE_WHITE)
    usual = min(0, max(by_scene, by_eyes + 0.15))
    apart = by_eyes - usual
    with_eyes = usual + apart**3 / (apart**2 + EYE_DOUBT**2)
    trust = min(1, 2.5 * eyes.white_confidence)
    strength = np.exp(trust * with_eyes + (1 - trust) * min(0, by_scene) / 2)

    # A cast is believed as far as skin and eyes both show it.
    casts = np.stack([_tint(skin) - SKIN_TINT, _tint(eyes.white) - EYE_WHITE_TINT, np.zeros(2)])
    red, blue = _tint(skin) - 0.7 * trust * np.median(casts, axis=0)
    red = np.clip(red, *SKIN_REDNESS)
    tint = red * np.array([1, np.clip(blue / red, *SKIN_HUES)])
    albedo = np.exp(np.insert(SKIN_TINT if colourless else tint, 1, 0))
    albedo /= albedo @ LUMINANCE
    brightness = np.clip(skin @ LUMINANCE / strength, DARKEST_SKIN, MOST_RED / albedo[0])
    return skin / (albedo * brightness)


def is_colourless(colours: Float[np.ndarray, "point 3"]) -> bool:
    """Whether these colours from all over a face have one tint, as in a grey or toned photo."""
    logs = np.log(colours + 0.01)
    return bool(len(logs) and np.std(logs[:, [0, 2]] - logs[:, 1:2], axis=0).max() < 0.012)


def _tint(colour: Colour) -> Float[np.ndarray, " 2"]:
    return np.log(colour[[0, 2]] / colour[1])
