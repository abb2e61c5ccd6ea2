"""A head that can be animated: its rig, its maps, and those maps in any expression."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor

from headsmith.geometry.tension import Tension
from headsmith.models.deca.detail.layer import DetailLayer
from headsmith.models.flex.chart import Chart
from headsmith.models.flex.normal_map import normal_map
from headsmith.models.tension.blending import blend, wrinkle_weights
from headsmith.models.tension.maps import Albedo, Skin, WrinkleMaps
from headsmith.models.tension.resampling import as_levels, at_size, painted
from headsmith.models.tension.rig import Rig
from headsmith.models.wrinkles.skin_view import FOLDS_PX
from headsmith.schemas.tension import TensionSettings

NormalMap = UInt8[np.ndarray, "side side 3"]


@dataclass(frozen=True, eq=False)
class Pose:
    """A head in one expression."""

    vertices: Float[Tensor, "vertex 3"]
    tension: Tension
    albedo: Albedo
    displacement_mm: Float[np.ndarray, "side side"] | None
    normal: NormalMap | None


@dataclass(frozen=True, eq=False)
class RiggedHead:
    """The displacement and the normal map are both there or both absent."""

    rig: Rig
    albedo: Albedo
    eyes: Albedo
    mouth: Albedo
    displacement_mm: Float[np.ndarray, "side side"] | None = None
    normal: NormalMap | None = None
    wrinkles: WrinkleMaps | None = None
    detail: DetailLayer | None = None
    """For a head without wrinkle maps: DECA's prediction stands in for that measurement."""

    @property
    def has_moving_maps(self) -> bool:
        return bool(self.wrinkles or self.detail)

    @property
    def tension_settings(self) -> TensionSettings:
        return self.wrinkles.record.tension if self.wrinkles else TensionSettings()

    def pose(
        self, weights: Float[np.ndarray, " expression"], settings: TensionSettings | None = None
    ) -> Pose:
        """Wherever there is no tension, the maps are the neutral ones exactly."""
        vector = torch.tensor(weights, dtype=torch.float32)
        settings = settings or self.tension_settings
        tension = self.rig.tension(vector, settings)
        plain = Pose(
            self.rig.posed(vector), tension, self.albedo, self.displacement_mm, self.normal
        )
        if self.wrinkles is None:
            return self._with_detail(plain, vector, settings.strength)
        height = self.displacement_mm
        if height is None:
            height = np.zeros_like(self.wrinkles.compressed.offset_mm)
        shares = wrinkle_weights(self.rig, self.wrinkles, vector, settings)
        skin = blend(self.rig.model, Skin(self.albedo, height), self.wrinkles, shares)
        planes = painted(self.rig.model, shares, len(self._slopes[0]))
        slopes = planes[..., :1] * self._slopes[0] + planes[..., 1:] * self._slopes[1]
        normal = _tilted(self.normal, slopes)
        assert skin.albedo is not None
        return replace(
            plain, albedo=skin.albedo, displacement_mm=skin.displacement_mm, normal=normal
        )

    def reduced(self, size: int) -> Self:
        """The same head with no map of the skin larger than this."""

        def fitted(image: Any) -> Any:
            if image is None or len(image) <= size:
                return image
            return as_levels(at_size(image, size)) if image.ndim == 3 else at_size(image, size)

        wrinkles = self.wrinkles
        if wrinkles:
            compressed, expanded = (
                replace(own, albedo=fitted(own.albedo), offset_mm=fitted(own.offset_mm))
                for own in wrinkles.both
            )
            wrinkles = WrinkleMaps(compressed, expanded, wrinkles.record)
        maps = {
            name: fitted(getattr(self, name)) for name in ("albedo", "displacement_mm", "normal")
        }
        return replace(self, wrinkles=wrinkles, **maps)

    def _with_detail(self, plain: Pose, weights: Tensor, strength: float) -> Pose:
        """The pores stay, and the neutral face's folds give way to the expression's."""
        if self.detail is None or not (strength and weights.any()):
            return plain
        size = self._chart.size
        offset = at_size(strength * (self.detail.folds_mm(weights) - self.detail.neutral_mm), size)
        normal = _tilted(self.normal, _as_slopes(normal_map(self._chart, torch.tensor(offset))))
        if self.displacement_mm is not None:
            offset = self.displacement_mm + at_size(offset, len(self.displacement_mm), "bicubic")
        return replace(plain, displacement_mm=offset, normal=normal)

    @functools.cached_property
    def _chart(self) -> Chart:
        size = FOLDS_PX if self.normal is None else min(FOLDS_PX, len(self.normal))
        return Chart.of(self.rig.model, self.rig.rest, size)

    @functools.cached_property
    def _slopes(self) -> Float[np.ndarray, "2 side side 2"]:
        """Of the compressed and the expanded offsets, along the tangent and the bitangent."""
        assert self.wrinkles
        normals = np.stack([normals_of(self.rig, own.offset_mm) for own in self.wrinkles.both])
        return _as_slopes(normals)


def normals_of(rig: Rig, displacement_mm: Float[np.ndarray, "side side"]) -> NormalMap:
    chart = Chart.of(rig.model, rig.rest, len(displacement_mm))
    return normal_map(chart, torch.tensor(displacement_mm))


def _as_slopes(normals: UInt8[np.ndarray, "*texel 3"]) -> Float[np.ndarray, "*texel 2"]:
    vectors = normals.astype(np.float32) - 128
    return vectors[..., :2] / vectors[..., 2:].clip(1)


def _tilted(normal: NormalMap | None, slopes: Float[np.ndarray, "size size 2"]) -> NormalMap:
    """Slopes add, as the heights do."""
    if normal is None:
        normal = np.full((*slopes.shape[:2], 3), (128, 128, 255), np.uint8)
    slopes, tilted = at_size(slopes, len(normal)), normal.copy()
    moved = (slopes[..., 0] != 0) | (slopes[..., 1] != 0)
    vectors = normal[moved] / np.float32(127.5) - 1
    vectors[:, :2] += vectors[:, 2:] * slopes[moved]
    lengths = np.sqrt(np.einsum("nc,nc->n", vectors, vectors))[:, None]
    tilted[moved] = as_levels(127.5 * (1 + vectors / lengths))
    return tilted
