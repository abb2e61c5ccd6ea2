"""Points of a linear head seen by a camera, with their derivatives.

A Jacobian's columns are the identity, then one view's expression, then its seven camera values.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from headsmith.geometry.surface import SurfacePoints
from headsmith.models.head.model import HeadModel
from headsmith.schemas.head import ViewCamera

CAMERA_VALUES = 7
"""A turn (3), the pivot's pixel (2), and the logarithms of scale and of focal length."""
SCALE, FOCAL = -2, -1


@dataclass(frozen=True, eq=False)
class LinearPoints:
    mean: Float[np.ndarray, "point 3"]
    basis: Float[np.ndarray, "point 3 shape"]
    """For identity, then expression."""

    @classmethod
    def of_vertices(cls, model: HeadModel) -> Self:
        basis = torch.cat([model.identity_basis, model.expression_basis]).permute(1, 2, 0)
        return cls(model.template.cpu().numpy(), basis.contiguous().cpu().numpy())

    def on_surface(self, points: SurfacePoints) -> "LinearPoints":
        corners, weights = points.corners.cpu().numpy(), points.weights.cpu().numpy()
        mean = np.einsum("pc,pca->pa", weights, self.mean[corners])
        return LinearPoints(mean, np.einsum("pc,pcas->pas", weights, self.basis[corners]))

    def __getitem__(self, chosen: np.ndarray) -> "LinearPoints":
        return LinearPoints(self.mean[chosen], self.basis[chosen])

    def at(self, shape: Float[np.ndarray, " shape"]) -> Float[np.ndarray, "point 3"]:
        offsets = self.basis.reshape(-1, len(shape)) @ shape.astype(np.float32)
        return self.mean + offsets.reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Pose:
    """A perspective camera, held so that a new focal length leaves the face's place and size."""

    rotation: Float[np.ndarray, "3 3"]
    pivot_mm: Float[np.ndarray, " 3"]
    """A fixed point in the middle of the face."""
    pivot_px: Float[np.ndarray, " 2"]
    """Where it is seen, from the picture's centre."""
    px_per_mm: float
    focal_px: float

    @classmethod
    def guess(
        cls,
        points: Float[np.ndarray, "point 3"],
        pixels: Float[np.ndarray, "point 2"],
        distance_mm: float,
        focal_px: float | None,
    ) -> Self:
        """The scaled orthographic camera that is nearest to the best affine one."""
        pivot_mm, pivot_px = points.mean(0), pixels.mean(0)
        affine = np.linalg.lstsq(points - pivot_mm, pixels - pivot_px)[0].T
        left, scales, right = np.linalg.svd(affine, full_matrices=False)
        rows, scale = left @ right, float(scales.mean())
        return cls(
            np.vstack([rows, np.cross(*rows)]),
            pivot_mm,
            pivot_px,
            scale,
            focal_px or scale * distance_mm,
        )

    @classmethod
    def of_camera(cls, camera: ViewCamera, pivot_mm: Float[np.ndarray, " 3"]) -> Self:
        """The inverse of `camera`."""
        rotation, focal_px = np.array(camera.R), camera.K[0][0]
        x, y, depth_mm = rotation @ pivot_mm + camera.t
        scale = float(focal_px / depth_mm)
        return cls(rotation, pivot_mm, scale * np.array([x, y]), scale, focal_px)

    @property
    def distance_mm(self) -> float:
        return self.focal_px / self.px_per_mm

    @property
    def translation_mm(self) -> Float[np.ndarray, " 3"]:
        pivot = np.append(self.pivot_px, self.focal_px) / self.px_per_mm
        return pivot - self.rotation @ self.pivot_mm

    @property
    def position_mm(self) -> Float[np.ndarray, " 3"]:
        """The camera's place in the model's frame."""
        return -self.translation_mm @ self.rotation

    @property
    def turn_deg(self) -> float:
        """The angle between the face's forward direction and the way to the camera."""
        towards = self.position_mm - self.pivot_mm
        return float(np.degrees(np.arccos(towards[2] / np.linalg.norm(towards))))

    def stepped(self, step: Float[np.ndarray, " 7"]) -> "Pose":
        scale = self.px_per_mm * float(np.exp(step[SCALE].clip(-0.3, 0.3)))
        focal = self.focal_px * float(np.exp(step[FOCAL].clip(-0.7, 0.7)))
        return replace(
            self,
            rotation=Rotation.from_rotvec(step[:3]).as_matrix() @ self.rotation,
            pivot_px=self.pivot_px + step[3:5] * self.px_per_mm,
            px_per_mm=scale,
            focal_px=max(focal, 140 * scale),  # any nearer, and the nose would touch the lens
        )

    def project(self, points: Float[np.ndarray, "point 3"]) -> Float[np.ndarray, "point 2"]:
        """Pixels, from the picture's centre."""
        local = points @ self.rotation.T + self.translation_mm
        return self.focal_px * local[:, :2] / local[:, 2:]

    def linearised(
        self, points: LinearPoints, shape: Float[np.ndarray, " shape"]
    ) -> tuple[Float[np.ndarray, "point 2"], Float[np.ndarray, "point 2 unknown"]]:
        """`project`, and its Jacobian."""
        places = points.at(shape)
        pixels, turned = self.project(places), (places - self.pivot_mm) @ self.rotation.T
        by_place = np.zeros((len(places), 2, 3))
        by_place[:, :, :2], by_place[:, :, 2] = self.focal_px * np.eye(2), -pixels
        by_place /= (self.distance_mm + turned[:, 2])[:, None, None]

        jacobian = np.empty((len(places), 2, len(shape) + CAMERA_VALUES), np.float32)
        jacobian[..., : len(shape)] = (by_place @ self.rotation).astype(np.float32) @ points.basis
        jacobian[..., -7:-4] = np.cross(turned[:, None], by_place)
        jacobian[..., -4:-2] = by_place[..., :2]
        jacobian[..., SCALE] = (by_place * turned[:, None]).sum(-1)
        jacobian[..., FOCAL] = -by_place[..., 2] * turned[:, 2:]
        return pixels, jacobian

    def camera(self, width: int, height: int, from_exif: bool) -> ViewCamera:
        K = [[self.focal_px, 0, (width - 1) / 2], [0, self.focal_px, (height - 1) / 2], [0, 0, 1]]
        values = {"K": K, "R": self.rotation.tolist(), "t": self.translation_mm.tolist()}
        source = "exif" if from_exif else "estimated"
        return ViewCamera.model_validate(
            {**values, "width": width, "height": height, "focal_source": source}
        )
