"""The cost of a head against the shading of a photo's skin."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, Int
from scipy import ndimage, sparse

from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.crop import HeadCrop
from headsmith.models.fit.guide import Guide
from headsmith.models.fit.light import fit_light, light_prior, shading_errors, smooth_albedo_basis
from headsmith.models.fit.projection import Pose
from headsmith.models.fit.sight import Sight
from headsmith.models.fit.solver import Quadratic, robust_weights
from headsmith.render.shading import diffuse_transfer
from headsmith.schemas.fitting import FitSettings

BLUR_MM = 1.5
"""Finer shading than this is beyond the mesh."""


@dataclass(eq=False)
class ShadingTerm:
    """Keeps only small arrays, so that many photos of one person fit in memory."""

    used: Int[np.ndarray, " point"]
    areas_cm2: Float[np.ndarray, " point"]
    shadows: Float[np.ndarray, "point 9"]
    picture: Float[np.ndarray, "size size 3"]
    """Brightness over the face's usual one, and its slopes along the photo's x and y."""
    to_crop: Float[np.ndarray, "2 3"]
    light_and_albedo: Float[np.ndarray, " light_and_albedo"]
    error: float = 0.0
    """The median of what the last step left unexplained, as a logarithm of brightness."""

    @classmethod
    def of(
        cls, guide: Guide, crop: HeadCrop, sight: Sight, areas_cm2: Float[np.ndarray, " vertex"]
    ) -> Self:
        unknowns, level = fit_light(guide, crop, sight, areas_cm2)
        brightness = ndimage.gaussian_filter(
            crop.linear @ LUMINANCE / level, BLUR_MM * sight.px_per_mm
        )
        slopes = np.stack(np.gradient(brightness)[::-1], axis=-1) @ crop.from_photo[:2, :2]
        used = np.flatnonzero(areas_cm2 > 0)
        to_crop = np.c_[crop.from_photo[:2, :2], crop.from_centred(np.zeros(2))]
        picture = np.dstack([brightness, slopes]).astype(np.float32)
        return cls(used, areas_cm2[used], sight.shadows[used], picture, to_crop, unknowns)

    def cost(
        self, guide: Guide, pose: Pose, shape: Float[np.ndarray, " shape"], settings: FitSettings
    ) -> Quadratic:
        """Light and albedo are solved for, here and within the step, and so drop out."""
        pixels, by_pixel = pose.linearised(guide.vertices[self.used], shape)
        seen = HeadCrop.sample(self.picture, pixels @ self.to_crop[:, :2].T + self.to_crop[:, 2])
        vertices = guide.vertices.at(shape)
        triangles = guide.skin_triangles[np.isin(guide.skin_triangles, self.used).any(1)]
        normals, lengths = _normals(vertices, triangles, self.used)
        turnable = torch.from_numpy(normals).requires_grad_()
        with torch.enable_grad():
            plain = diffuse_transfer(turnable)
            lit = (plain @ torch.from_numpy(self.light_and_albedo[:9])).sum()
            by_normal = torch.autograd.grad(lit, turnable)[0].numpy()
        transfer = plain.detach().numpy() + self.shadows
        basis = smooth_albedo_basis(guide)[self.used]

        def errors_now() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
            errors, by_light, shading = shading_errors(
                seen[:, 0], transfer, basis, self.light_and_albedo
            )
            sure = robust_weights(errors, 0.15) * np.sqrt(self.areas_cm2) / settings.shading_spread
            return errors, by_light, shading, sure

        errors, by_light, _, sure = errors_now()
        own = Quadratic.of(sure * errors, sure[:, None] * by_light) + light_prior(
            self.light_and_albedo
        )
        self.light_and_albedo = self.light_and_albedo + own.best_step
        errors, by_light, shading, sure = errors_now()
        self.error = float(np.median(np.abs(errors))) if len(errors) else 0.0

        by_normal -= normals * (by_normal * normals).sum(1, keepdims=True)
        by_vertex = _through_normals(
            vertices, triangles, self.used, by_normal / (lengths * shading[:, None])
        )
        jacobian = -np.einsum(
            "pa,pau->pu", (seen[:, 1:] / (seen[:, :1] + 0.08)).astype(np.float32), by_pixel
        )
        jacobian[:, : len(shape)] += by_vertex @ guide.vertices.basis.reshape(-1, len(shape))
        cost = Quadratic.of(sure * errors, sure[:, None] * np.c_[jacobian, by_light])
        prior, count = light_prior(self.light_and_albedo), len(self.light_and_albedo)
        cost.hessian[-count:, -count:] += prior.hessian
        cost.gradient[-count:] += prior.gradient
        return cost.without_last(count)


def _normals(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    used: Int[np.ndarray, " point"],
) -> tuple[Float[np.ndarray, "point 3"], Float[np.ndarray, "point 1"]]:
    """Unit normals, and the lengths of the sums of cross products that they come from."""
    sides = vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]
    crosses = np.repeat(np.cross(sides[:, 0], sides[:, 1]), 3, axis=0)
    sums = np.stack([np.bincount(triangles.ravel(), axis, len(vertices)) for axis in crosses.T], 1)[
        used
    ]
    lengths = np.linalg.norm(sums, axis=1, keepdims=True)
    return sums / lengths, lengths


def _through_normals(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    used: Int[np.ndarray, " point"],
    by_sum: Float[np.ndarray, "point 3"],
) -> sparse.csr_array:
    """Carry derivatives by each point's sum of cross products back to the vertices.

    Moving a corner by d adds `opposite side x d` to its triangle's cross product.
    """
    rows = np.full(len(vertices), -1)
    rows[used] = np.arange(len(used))
    triangle, corner = np.nonzero(rows[triangles] >= 0)
    row, corners = rows[triangles[triangle, corner]], triangles[triangle]
    opposite = vertices[np.roll(corners, -2, axis=1)] - vertices[np.roll(corners, -1, axis=1)]
    values = np.cross(by_sum[row, None], opposite).astype(np.float32)
    columns = 3 * corners[..., None] + np.arange(3)
    return sparse.csr_array(
        (values.ravel(), (np.repeat(row, 9), columns.ravel())), (len(used), vertices.size)
    )
