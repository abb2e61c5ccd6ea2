"""What the encoder is shown of a photo."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor

from headsmith.formats.photos import Photo
from headsmith.models.deca.codes import Rows
from headsmith.models.fit.crop import head_square
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.schemas.detection import Face

FACES_PER_CROP = 1.4
IRIS_POINTS = 5
POINT_COUNT = mp.POINT_COUNT + 2 * IRIS_POINTS


def crop_square(face: Face) -> Square:
    """With the eyes level."""
    return head_square(face, FACES_PER_CROP)


def share_map(square: Square) -> Float[np.ndarray, "3 3"]:
    """The affine map from a photo's pixels to shares of this crop, counted from its centre."""
    linear = square.axes / square.side
    return np.vstack([np.c_[linear, -linear @ square.centre], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Crops(Rows):
    pictures: UInt8[Tensor, "photo size size 3"]
    """sRGB, and black outside the photo."""
    landmarks: Float[Tensor, "photo point 2"]
    """The detector's 468 and then both irises, in shares of the side from the centre."""
    focal: Float[Tensor, " photo"]
    """The focal length in sides of the crop, or 0 if the photo states none."""

    @classmethod
    def of(cls, photo: Photo, face: Face, size_px: int) -> Self:
        square = crop_square(face)
        points = np.array([*face.landmarks, *face.irises[0], *face.irises[1]])
        return cls(
            torch.from_numpy(np.array(Pyramid(photo.pixels).crop(square, size_px)))[None],
            torch.from_numpy(square.to_shares(points) - 0.5).float()[None],
            torch.tensor([(photo.focal_length_px or 0) / square.side], dtype=torch.float32),
        )


def resized(
    pictures: UInt8[Tensor, "photo size size k"], size_px: int
) -> UInt8[Tensor, "photo size_px size_px k"]:
    """By the filter of `Pyramid.crop`, so that it is as if they had been cropped at this size."""
    if pictures.shape[1] == size_px:
        return pictures
    planes = pictures.permute(0, 3, 1, 2).float()
    planes = torch.nn.functional.interpolate(planes, size_px, mode="bicubic", antialias=True)
    return planes.round().clamp(0, 255).byte().permute(0, 2, 3, 1).contiguous()
