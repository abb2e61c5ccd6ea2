"""The training faces, and the statistics that turn them into what the networks learn."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import torch
from jaxtyping import Bool, Float, UInt8
from torch import Tensor

from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.gan.colours import CHROMA_WEIGHT, Tones, split_tone, with_tone
from headsmith.models.gan.examples import Example, TrainingSet
from headsmith.models.gan.generator import Guides
from headsmith.models.gan.layers import Pictures, masked_resized, resized
from headsmith.models.gan.standardising import Standardiser
from headsmith.models.gan.surface import Skin, geometry_picture, is_symmetric
from headsmith.models.head.model import HeadModel
from headsmith.schemas.gan import GanTraining

DESCRIPTOR_PX = 32
"""The side at which textures are compared, and matched with shapes."""
DISPLAY_GAMMA = 2.2


@dataclass(frozen=True, eq=False)
class Face:
    """One texture with its valid mask, and its person's neutral shape."""

    pixels: UInt8[Tensor, "3 size size"]
    """sRGB."""
    valid: Bool[Tensor, "1 size size"]
    skin: Skin
    matched: Bool[Tensor, " skin_vertex"]

    @classmethod
    def of(cls, albedo: Pictures, mask: Pictures, skin: Skin, matched: Tensor, size: int) -> Self:
        [albedo], [mask] = masked_resized(albedo, mask, size)
        return cls(torch.from_numpy(linear_to_bytes(albedo.numpy())), mask > 0, skin, matched)

    @property
    def albedo(self) -> Pictures:
        return torch.from_numpy(bytes_to_linear(self.pixels.numpy()))[None]

    @property
    def mask(self) -> Pictures:
        return self.valid[None].float()

    def geometry(self, model: HeadModel, size: int) -> tuple[Pictures, Pictures]:
        return geometry_picture(model, self.skin, self.matched, size)


@dataclass(frozen=True)
class Faces:
    """They are read when they are needed."""

    count: int
    read: Callable[[int], Face]

    def __iter__(self) -> Iterator[Face]:
        return map(self.read, range(self.count))


@dataclass(frozen=True, eq=False)
class Statistics:
    texture: Standardiser
    geometry: Standardiser
    tones: Tones
    mirror: Bool[Tensor, ""]

    @classmethod
    def of(cls, faces: Faces, model: HeadModel, plan: GanTraining) -> Self:
        mirror, size = plan.mirror and is_symmetric(model), plan.geometry.shape.size
        tones = torch.cat([split_tone(face.albedo, face.mask)[1] for face in faces])
        pictures = ((split_tone(face.albedo, face.mask)[0], face.mask) for face in faces)
        texture = Standardiser.of(pictures, mirror)
        weights = torch.tensor([1, CHROMA_WEIGHT, CHROMA_WEIGHT]).view(3, 1, 1)
        return cls(
            replace(texture, spread=texture.spread / weights),
            Standardiser.of((face.geometry(model, size) for face in faces), mirror),
            Tones.of(tones, plan.seed),
            torch.tensor(mirror),
        )

    def textures(self, faces: Faces) -> TrainingSet:
        def example(index: int) -> Example:
            face = faces.read(index)
            picture, tone = split_tone(face.albedo, face.mask)
            standardised = self.texture.standardised(picture)
            return Example(standardised[0], face.mask[0], self.tones.condition(tone[0]))

        def shown(pictures: Pictures) -> Pictures:
            albedo = with_tone(self.texture.restored(pictures), self.tones.mean[None])
            return albedo ** (1 / DISPLAY_GAMMA)

        return TrainingSet(faces.count, example, shown, bool(self.mirror))

    def geometries(self, faces: Faces, model: HeadModel) -> TrainingSet:
        def example(index: int) -> Example:
            picture, mask = faces.read(index).geometry(model, self.geometry.mean.shape[-1])
            return Example(self.geometry.standardised(picture)[0], mask[0], torch.zeros(0))

        return TrainingSet(faces.count, example, lambda own: 0.5 + own / 6, bool(self.mirror))

    def guides(self, first_size: int) -> Guides:
        guide = self.texture.guide
        sizes = (first_size << n for n in range((guide.shape[-1] // first_size).bit_length()))
        return {size: resized(guide, size) for size in sizes}

    def described(self, albedo: Pictures, mask: Pictures) -> Float[Tensor, "batch entry"]:
        """A coarse picture of departures from the mean, tone included. Invalid texels depart by
        their tone alone, and rarely seen ones count little."""
        mean, seen = self._coarse
        albedo, mask = masked_resized(albedo, mask, mean.shape[-1])
        picture, tones = split_tone(albedo, mask)
        return (((picture - mean) * mask + tones[..., None, None]) * seen).flatten(1)

    @functools.cached_property
    def _coarse(self) -> tuple[Pictures, Pictures]:
        return resized(self.texture.mean, DESCRIPTOR_PX), resized(self.texture.seen, DESCRIPTOR_PX)
