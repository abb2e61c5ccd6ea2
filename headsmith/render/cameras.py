"""Batches of OpenCV cameras: x right, y down, z forwards, and pixel centres at whole numbers."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.rotations import rotation_from_vector
from headsmith.schemas.head import ViewCamera


@dataclass(frozen=True, eq=False)
class Cameras:
    """Perspective cameras or, with `orthographic`, ones whose `K` holds pixels per millimetre."""

    K: Float[Tensor, "batch 3 3"]
    R: Float[Tensor, "batch 3 3"]
    t: Float[Tensor, "batch 3"]
    orthographic: bool = False

    @classmethod
    def of_view(cls, camera: ViewCamera, device: torch.device | str = "cpu") -> Self:
        K, R, t = (torch.tensor([part], device=device) for part in (camera.K, camera.R, camera.t))
        return cls(K, R, t)

    @classmethod
    def looking_at(
        cls,
        target_mm: Float[Tensor, " 3"],
        size_px: int,
        span_mm: float,
        yaw_deg: float = 0.0,
        pitch_deg: float = 0.0,
        distance_mm: float = 1000.0,
        orthographic: bool = False,
    ) -> Self:
        """One camera for a square picture that is `span_mm` wide at the target.

        It stands on +Z, moved towards +X by the yaw and upwards by the pitch.
        """
        turns = target_mm.new_tensor([[pitch_deg, 0, 0], [0, -yaw_deg, 0]]).deg2rad()
        pitch, yaw = rotation_from_vector(turns)
        R = target_mm.new_tensor([1, -1, -1]).diag() @ pitch @ yaw
        focal, middle = size_px / span_mm * (1 if orthographic else distance_mm), (size_px - 1) / 2
        K = target_mm.new_tensor([[focal, 0, middle], [0, focal, middle], [0, 0, 1]])
        t = target_mm.new_tensor([0, 0, distance_mm]) - R @ target_mm
        return cls(K[None], R[None], t[None], orthographic)

    def project(self, points: Float[Tensor, "#batch point 3"]) -> Float[Tensor, "batch point 3"]:
        """Pixel x, pixel y and depth."""
        # With the points along the last axis, torch's loops are long and vectorised.
        plane, depth = (self.R @ points.mT + self.t[..., None]).split([2, 1], dim=-2)
        pixels = self.K[:, :2, :2] @ (plane if self.orthographic else plane / depth)
        return torch.stack([*(pixels + self.K[:, :2, 2:]).unbind(-2), depth[..., 0, :]], dim=-1)

    def towards(self, points: Float[Tensor, "#batch point 3"]) -> Float[Tensor, "batch point 3"]:
        """Unit vectors from the points to the camera."""
        if self.orthographic:
            return -self.R[:, None, 2].expand(-1, points.shape[-2], -1)
        centres = -(self.t[:, None] @ self.R)
        return torch.nn.functional.normalize(centres - points, dim=-1)

    def warped(self, pixel_map: Float[Tensor, "3 3"]) -> Self:
        """The cameras of a picture that was cropped, scaled or turned by this affine map."""
        return dataclasses.replace(self, K=pixel_map.to(self.K) @ self.K)
