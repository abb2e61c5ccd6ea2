"""One person's photos as training data: crops, landmarks, skin masks and a texture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import UInt8
from torch import Tensor

from headsmith.formats.photos import Photo
from headsmith.models.deca.crops import Crops, crop_square
from headsmith.models.fit.crop import HeadCrop
from headsmith.models.fit.guide import guide_for
from headsmith.models.fit.head import fit_head
from headsmith.models.fit.sight import Sight
from headsmith.models.fit.skin_mask import skin_mask
from headsmith.models.fit.textures import bake_textures
from headsmith.models.head.model import HeadModel
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import FitSettings, TextureSettings
from headsmith.schemas.head import ViewCamera

SHARD_PX = 224
"""The paper's size. Smaller encoders scale the crops down, so all presets share the shards."""
ROUGH_FIT = FitSettings(landmark_iterations=3, pixel_iterations=0)
ROUGH_TEXTURE = TextureSettings(size=256, max_views=3)


@dataclass(frozen=True, eq=False)
class MaskedCrops(Crops):
    skin: UInt8[Tensor, "photo size size 1"]
    """255 on the person's own skin, and 0 on hair, glasses, hands and background."""


def photo_shard(
    model: HeadModel, photos: Sequence[Photo], faces: Sequence[Face]
) -> tuple[MaskedCrops, dict[str, Tensor]]:
    """The crops, and the sRGB `albedo` and `eyes` with which random heads are drawn."""
    fit = fit_head(model, photos, faces, ROUGH_FIT)
    rows = []
    for index, (face, view) in enumerate(zip(faces, fit.views, strict=True)):
        photo = photos[index]
        vertices = model.vertices(
            torch.tensor(fit.identity), model.expression_weights(view.expression)
        )
        skin = _skin(model, photo, face, vertices, view.camera)
        rows.append(MaskedCrops(**Crops.of(photo, face, SHARD_PX).tensors(), skin=skin))
    textures = bake_textures(model, fit, photos, faces, ROUGH_TEXTURE)
    maps = {"albedo": torch.tensor(textures.albedo), "eyes": torch.tensor(textures.eyes)}
    return MaskedCrops.joined(rows), maps


def _skin(
    model: HeadModel, photo: Photo, face: Face, vertices: Tensor, camera: ViewCamera
) -> UInt8[Tensor, "1 size size 1"]:
    crop = HeadCrop.of(photo, face)
    mask = skin_mask(guide_for(model), crop, Sight.of(model, vertices, camera, crop))
    places = crop_square(face).to_picture((np.mgrid[:SHARD_PX, :SHARD_PX].T + 0.5) / SHARD_PX)
    values = crop.sample(mask, crop.from_centred(places - crop.photo_centre))
    return torch.from_numpy(np.rint(255 * values).astype(np.uint8))[None, ..., None]
