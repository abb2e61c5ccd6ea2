"""The subdivided skin that a registration moves."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from headsmith.geometry.seams import SplitMesh, split_at_seams
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.solving import factorised
from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.triangles import Triangles
from headsmith.models.head.model import HeadModel
from headsmith.models.registration.template import Template, template_for

BLUR_MM = 2.5
"""Moles, lines, the floor of a wrinkle and a scanner's noise are narrower than this."""


@dataclass(frozen=True, eq=False)
class FineSkin:
    """Its vertices are numbered as a registration's are, so the eyeballs' are among them."""

    template: Template
    triangles: Triangles
    corner_uvs: Float[np.ndarray, "triangle 3 2"]
    split: SplitMesh

    def region(self, *names: str) -> Float[np.ndarray, " vertex"]:
        return self.template.finer.of_vertices(self.template.region(*names))

    @property
    def hidden(self) -> Float[np.ndarray, " vertex"]:
        """What no scanner sees."""
        return self.region("eye_sockets", "mouth_interior")

    @functools.cached_property
    def smoother(self) -> SurfaceSmoother:
        """For the mean head, whose distances are near enough to anyone's."""
        template = self.template
        return SurfaceSmoother.of(template.finer.of_vertices(template.vertices), self.triangles)

    def blur(
        self, values: Float[np.ndarray, " vertex"], weights: Float[np.ndarray, " vertex"]
    ) -> Float[np.ndarray, " vertex"]:
        """The weighted mean over about `BLUR_MM` of the surface."""
        held = self.smoother.areas_mm2 * weights
        sums = self._blurring.solve(np.c_[held * values, held])
        return sums[:, 0] / sums[:, 1].clip(1e-6)

    @functools.cached_property
    def _blurring(self) -> SuperLU:
        smoother = self.smoother
        return factorised(sparse.diags_array(smoother.areas_mm2) + BLUR_MM**2 * smoother.stiffness)


@functools.lru_cache(maxsize=2)
def fine_skin(model: HeadModel) -> FineSkin:
    template = template_for(model)
    uvs = Subdivision.of_corners(model.corner_uvs[model.material_mask("skin")].cpu().numpy())
    triangles = template.finer.triangles[: len(uvs)]
    return FineSkin(template, triangles, uvs, split_at_seams(triangles, uvs))
