"""The colours of the eyes in a photo."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float
from skimage.measure import points_in_poly

from headsmith.formats.srgb import LUMINANCE, bytes_to_linear
from headsmith.models.fit.crop import HeadCrop
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.schemas.detection import Face

EYE_PX = 64
Colour = Float[np.ndarray, " 3"]


@dataclass(frozen=True, eq=False)
class EyeColours:
    """Linear colours as photographed, each with a confidence from 0 to 1."""

    white: Colour
    white_confidence: float
    iris: Colour
    iris_confidence: float

    @classmethod
    def of(cls, pyramid: Pyramid, face: Face, crop: HeadCrop) -> Self:
        whites, irises, sharpness = [], [], 0.0
        for ring, iris in zip((mp.RIGHT_EYE, mp.LEFT_EYE), np.array(face.irises), strict=True):
            lids = np.array(face.landmarks)[list(ring)]
            iris_radius = np.linalg.norm(iris[1:] - iris[0], axis=1).mean()
            x, y = lids.mean(0)
            square = Square(x, y, 6 * iris_radius)
            colours = bytes_to_linear(np.asarray(pyramid.crop(square, EYE_PX))).reshape(-1, 3)
            places = square.to_picture((np.mgrid[:EYE_PX, :EYE_PX].T.reshape(-1, 2) + 0.5) / EYE_PX)
            bare = crop.sample(crop.uncovered, crop.from_centred(places - crop.photo_centre)) > 0.5
            bare &= points_in_poly(places, lids.mean(0) + 0.85 * (lids - lids.mean(0)))
            radii = np.linalg.norm(places - iris[0], axis=1) / iris_radius
            whites.append(colours[bare & (radii > 1.1)])
            irises.append(colours[bare & (radii > 0.45) & (radii < 0.85)])
            sharpness += float(np.clip(iris_radius / 6, 0, 1)) / 2
        white, iris = np.concatenate(whites), np.concatenate(irises)
        # Lids shade the white and the iris, and lamps glint on both.
        return cls(
            white=_between(white, 0.7, 0.95),
            white_confidence=min(1, len(white) / 300) * sharpness,
            iris=_between(iris, 0.3, 0.8),
            iris_confidence=min(1, len(iris) / 200) * sharpness,
        )


def _between(colours: Float[np.ndarray, "pixel 3"], low: float, high: float) -> Colour:
    """The mean of the colours between two quantiles of brightness; grey if there are none."""
    order = np.argsort(colours @ LUMINANCE)
    chosen = order[int(low * len(order)) : int(np.ceil(high * len(order)))]
    return colours[chosen].mean(0) + 1e-4 if len(chosen) else np.full(3, 0.2)
