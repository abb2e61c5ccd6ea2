"""An upright square of a photo around one head, and what covers that head."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.crops import Pyramid, Square, direction
from headsmith.models.landmarks.derived import derived, pyramid_of
from headsmith.models.landmarks.masks import glasses_mask, hand_mask, person_mask
from headsmith.schemas.detection import Face

CROP_PX = 512
FACES_PER_CROP = 1.8


def head_square(face: Face, faces_wide: float) -> Square:
    points = np.array(face.landmarks)
    angle = direction(points[list(mp.RIGHT_EYE)].mean(0), points[list(mp.LEFT_EYE)].mean(0))
    tight = Square.around(points, angle)
    return tight.scaled(faces_wide * face.size_px / tight.side).shifted(0, -0.04)


def pixel_map(square: Square, size: int) -> Float[np.ndarray, "3 3"]:
    """The affine map from a photo's pixels to those of this crop of it."""
    origin, right, down = square.to_shares(np.array([[0, 0], [1, 0], [0, 1]])) * size - 0.5
    return np.vstack([np.stack([right - origin, down - origin, origin], axis=1), [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class HeadCrop:
    linear: Float[np.ndarray, "size size 3"]
    landmarks: Float[np.ndarray, "landmark 2"]
    person: Float[np.ndarray, "size size"]
    hands: Float[np.ndarray, "size size"]
    glasses: Float[np.ndarray, "size size"]
    uncovered: Float[np.ndarray, "size size"]
    """1 inside the photo, where there is no hand and no pair of glasses."""
    from_photo: Float[np.ndarray, "3 3"]
    photo_centre: Float[np.ndarray, " 2"]
    scene_white: float
    """The brightness of the photo's brightest surfaces."""

    @classmethod
    def of(cls, photo: Photo, face: Face) -> Self:
        return derived(photo, "crop", face, lambda: cls._cut(pyramid_of(photo), face))

    @classmethod
    def _cut(cls, pyramid: Pyramid, face: Face) -> Self:
        square = head_square(face, FACES_PER_CROP)
        pixels = np.asarray(pyramid.crop(square, CROP_PX))
        from_photo = pixel_map(square, CROP_PX)
        landmarks = np.array(face.landmarks) @ from_photo[:2, :2].T + from_photo[:2, 2]
        height, width = pyramid.height, pyramid.width
        centre = (np.array([width, height]) - 1) / 2
        step_px = square.side / CROP_PX
        steps = (np.arange(CROP_PX) - (CROP_PX - 1) / 2) * step_px
        inside = np.ones((CROP_PX, CROP_PX), bool)
        for (right, down), own, middle in zip(square.axes.T, square.centre, centre, strict=True):
            offsets = own - middle + right * steps + down * steps[:, None]
            inside &= np.abs(offsets) < middle - 2 * step_px
        hands, glasses = hand_mask(pixels), glasses_mask(pixels, landmarks)
        step = max(width, height) / 128
        overview = np.asarray(
            pyramid.window(0, 0, step, (math.ceil(width / step), math.ceil(height / step)))
        ).max(-1)
        return cls(
            linear=bytes_to_linear(pixels),
            landmarks=landmarks,
            person=person_mask(pixels) * inside,
            hands=hands,
            glasses=glasses,
            uncovered=inside * (1 - hands) * (1 - glasses),
            from_photo=from_photo,
            photo_centre=centre,
            scene_white=float(np.quantile(bytes_to_linear(overview), 0.99)),
        )

    @property
    def zoom(self) -> float:
        """Its pixels for each of the photo's."""
        return float(np.hypot(*self.from_photo[0, :2]))

    def from_centred(self, pixels: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point 2"]:
        """Its own pixels, for the photo's that are counted from the photo's centre."""
        return (pixels + self.photo_centre) @ self.from_photo[:2, :2].T + self.from_photo[:2, 2]

    @staticmethod
    def sample(image: np.ndarray, pixels: Float[np.ndarray, "*point 2"]) -> np.ndarray:
        """Bilinear values of a picture of the crop, at any size, with or without channels."""
        places = np.moveaxis((pixels[..., ::-1] + 0.5) * len(image) / CROP_PX - 0.5, -1, 0)
        planes = np.moveaxis(np.atleast_3d(image), -1, 0)
        values = [
            ndimage.map_coordinates(plane, places, order=1, mode="nearest") for plane in planes
        ]
        return np.stack(values, axis=-1) if image.ndim == 3 else values[0]
