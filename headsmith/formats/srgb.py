"""sRGB bytes to linear light and back."""

import numpy as np
from jaxtyping import Float, UInt8

_CODES = np.arange(256) / 255
LINEAR_FROM_BYTE = np.where(
    _CODES <= 0.04045, _CODES / 12.92, ((_CODES + 0.055) / 1.055) ** 2.4
).astype(np.float32)

_STEPS = 2**14 - 1
_LEVELS = np.arange(_STEPS + 1) / _STEPS
BYTE_FROM_LEVEL = np.rint(
    255 * np.where(_LEVELS <= 0.0031308, _LEVELS * 12.92, 1.055 * _LEVELS ** (1 / 2.4) - 0.055)
).astype(np.uint8)

LUMINANCE = np.array([0.2126, 0.7152, 0.0722], dtype=np.float32)
"""Weights of linear red, green and blue."""


def bytes_to_linear(pixels: UInt8[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return LINEAR_FROM_BYTE[pixels]


def linear_to_bytes(light: Float[np.ndarray, "*shape"]) -> UInt8[np.ndarray, "*shape"]:
    """What lies outside 0 to 1 is clipped."""
    return BYTE_FROM_LEVEL[(light.clip(0, 1) * _STEPS + 0.5).astype(np.uint16)]
