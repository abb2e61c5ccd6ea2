"""A coarse grid over the skin's UV map, for everything but the photo's own detail."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.models.head.model import HeadModel
from headsmith.render.baking import texels, with_gutter

ATLAS_PX = 512


@dataclass(frozen=True, eq=False)
class Atlas:
    blend: sparse.csr_array
    """From vertices to texels."""
    smoother: SurfaceSmoother
    mirror: Int[np.ndarray, " vertex"]

    def spread(self, values: Float[np.ndarray, "vertex *k"]) -> Float[np.ndarray, "size size *k"]:
        return (self.blend @ values.astype(np.float32)).reshape(
            ATLAS_PX, ATLAS_PX, *values.shape[1:]
        )

    def gather(
        self, image: Float[np.ndarray, "size size k"], weights: Float[np.ndarray, "size size"]
    ) -> tuple[Float[np.ndarray, "vertex k"], Float[np.ndarray, " vertex"]]:
        """Around each vertex, the image's weighted mean and the mean weight."""
        weighted = np.dstack([image * weights[..., None], weights, np.ones_like(weights)])
        sums = self.blend.T @ weighted.reshape(ATLAS_PX**2, -1)
        return sums[:, :-2] / sums[:, -2:-1].clip(1e-9), sums[:, -2] / sums[:, -1].clip(1e-9)


@functools.lru_cache(maxsize=2)
def atlas_for(model: HeadModel) -> Atlas:
    skin = model.material_mask("skin")
    triangles, vertices = model.triangles[skin].cpu(), model.template.cpu().numpy()
    found = with_gutter(texels(triangles, model.corner_uvs[skin].cpu(), ATLAS_PX))
    rows = (
        found.weights.numpy().ravel(),
        found.corners.numpy().ravel(),
        np.arange(ATLAS_PX**2 + 1) * 3,
    )
    return Atlas(
        blend=sparse.csr_array(rows, (ATLAS_PX**2, len(vertices))),
        smoother=SurfaceSmoother.of(vertices, triangles.numpy()),
        mirror=KDTree(vertices).query(vertices * [-1, 1, 1])[1],
    )
