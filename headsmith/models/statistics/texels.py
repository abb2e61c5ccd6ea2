"""An albedo with its valid mask, and what a head model's skin looks like where nobody saw it."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import safetensors.numpy
from jaxtyping import Float, UInt8
from PIL import Image

from headsmith.formats.srgb import bytes_to_linear
from headsmith.models.fit.atlas import atlas_for
from headsmith.models.fit.stand_ins import plain_features
from headsmith.models.fit.textures import LIP_TINT, MOUTH_LINING, TINTS, USUAL_SKIN
from headsmith.models.head.model import HeadModel

Picture = Float[np.ndarray, "size size 3"]
Mask = Float[np.ndarray, "size size"]

SYMMETRY_MM = 1.0
"""A UV map is symmetric if flipping it mirrors the head this well."""
BEARD_SHARE = 0.1
"""How much skin that may grow a beard counts towards the tone."""
OFF_FACE_SHARE = 0.1
_BLACK = 0.003


def resized(picture: np.ndarray, size: int) -> np.ndarray:
    """Each texel is the mean of those that it covers, or a bilinear blend if it is smaller."""
    if picture.shape[:2] == (size, size):
        return picture
    if picture.ndim == 3:
        return np.dstack([resized(plane, size) for plane in np.moveaxis(picture, -1, 0)])
    method = Image.Resampling.BOX if len(picture) > size else Image.Resampling.BILINEAR
    return np.asarray(Image.fromarray(picture.astype(np.float32)).resize((size, size), method))


@dataclass(frozen=True, eq=False)
class MaskedAlbedo:
    """Linear RGB. A texel that is not valid holds zero, so no later step can learn from it."""

    colours: Picture
    valid: Mask

    @classmethod
    def of(cls, albedo: UInt8[np.ndarray, "h w 3"], valid: np.ndarray, size: int) -> Self:
        return cls(bytes_to_linear(albedo), valid.astype(np.float32)).at(size)

    def at(self, size: int) -> Self:
        return self._of_sums(
            resized(self.colours * self.valid[..., None], size), resized(self.valid, size)
        )

    def symmetric(self) -> Self:
        sums = self.colours * self.valid[..., None]
        both = self._of_sums(sums + sums[:, ::-1], self.valid + self.valid[:, ::-1])
        return type(self)(both.colours, both.valid.clip(max=1))

    def to_bytes(self) -> bytes:
        return safetensors.numpy.save(
            {"albedo": np.dstack([self.colours, self.valid]).astype("f2")}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        planes = safetensors.numpy.load(data)["albedo"].astype(np.float32)
        return cls(planes[..., :3], planes[..., 3])

    @classmethod
    def _of_sums(cls, sums: Picture, weights: Mask) -> Self:
        return cls(sums / weights.clip(1e-6)[..., None], weights)


@dataclass(frozen=True, eq=False)
class SkinLayout:
    face: Mask
    importance: Mask
    bare: Mask
    """Where the skin's own tone shows."""
    plain: Picture
    """A factor on the tone: brows, lips, ears and the mouth's lining, the same for everyone."""
    is_symmetric: bool

    def tone(self, albedo: MaskedAlbedo) -> Float[np.ndarray, " 3"]:
        weights = (self.bare + 1e-4) * albedo.valid
        return np.einsum("yx,yxc->c", weights / weights.sum(), albedo.colours).clip(_BLACK)

    def seen_share(self, albedo: MaskedAlbedo) -> float:
        return float(np.average(albedo.valid, weights=self.face))


@functools.lru_cache(maxsize=4)
def layout_of(model: HeadModel, size: int) -> SkinLayout:
    atlas = atlas_for(model)

    def region(*names: str) -> Mask:
        known = [model.regions[name].numpy() for name in names if name in model.regions]
        return resized(atlas.spread(sum(known, np.zeros(len(model.template))).clip(0, 1)), size)

    plain = resized(plain_features(model), size)
    for name, tint in {**TINTS, "lips": LIP_TINT}.items():
        plain = plain * np.array(tint) ** region(name)[..., None]
    plain = plain * (MOUTH_LINING / USUAL_SKIN) ** region("mouth_interior")[..., None]
    face, places = region("face"), atlas.spread(model.template.numpy())
    beardless = region("forehead", "cheeks", "nose").clip(BEARD_SHARE)
    gaps = np.linalg.norm(places[:, ::-1] * [-1, 1, 1] - places, axis=-1)
    return SkinLayout(
        face=face,
        importance=face.clip(OFF_FACE_SHARE),
        bare=face * beardless * (1 - region("lips", "brows", "eyelids")),
        plain=plain.astype(np.float32),
        is_symmetric=bool(np.percentile(gaps, 90) < SYMMETRY_MM),
    )
