"""What every sample needs to know of the head model. It is worked out once, on the mean head."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from jaxtyping import Bool, Float, Int, UInt8
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.geometry.ramps import smoothstep
from headsmith.geometry.surface import SurfacePoints, vertex_normals
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp
from headsmith.models.synth.points import SPREAD_PAIRS
from headsmith.models.tension.rig import Rig
from headsmith.render.baking import texels, with_gutter
from headsmith.render.shading import shadow_transfer
from headsmith.schemas.synth import REGIONS

SKIN_LABELS = {
    "scalp": "scalp",
    "neck": "neck",
    "ears": "ears",
    "nose": "nose",
    "eyelids": "eyelids",
    "eye_sockets": "eyelids",
    "lips": "lips",
    "mouth_interior": "mouth",
}
"""From the model's regions to the mask's. Later ones win, and the rest is `face`."""
OPENING_SHAPES = {"jawOpen": 0.5, "eyeBlinkLeft": 1.0, "eyeBlinkRight": 1.0}
"""Shapes that bring hidden skin to light, and the weights at which they have done so."""
INNER_YIELD_MM = 4.0
BROW_RADIUS_MM = 4.0
LIPS_OPENNESS = 0.6
"""Lips are smaller than the occlusion's steps, and would be darkened by each other."""
LEAST_OPENNESS = {"skin": 0.12, "eyes": 0.5, "mouth": 0.75}
"""The textures of eyes and mouth hold their shade already."""


class Anatomy:
    """Maps are `size` texels a side, in the skin's UV layout."""

    def __init__(self, model: HeadModel, size: int) -> None:
        self.model, self.size = model, size
        self.rest = model.vertices(model.identity_at(torch.zeros(len(model.identity_basis))))
        mean = replace(model, template=self.rest, identity_basis=model.identity_basis[:0])
        self.rig = Rig(mean, torch.zeros(0), self.rest)
        self.skin = model.material_mask("skin")
        found = with_gutter(texels(model.triangles[self.skin], model.corner_uvs[self.skin], size))
        rows = (found.weights.numpy().ravel(), found.corners.numpy().ravel())
        self._blend = sparse.csr_array(
            (*rows, np.arange(size**2 + 1) * 3), (size**2, len(self.rest))
        )
        self.places = self.painted(self.rest)
        self.normals = self.painted(vertex_normals(self.rest, model.triangles))
        self.ibug = model.landmarks["ibug68"].on(self.rest)
        self.mediapipe = model.landmarks["mediapipe"].on(self.rest)
        eye_level = float(model.landmarks["pupils"].on(self.rest)[:, 1].mean())
        crown = self.rest[self.rest[:, 1] > eye_level + 15]
        middle = (crown.amin(0) + crown.amax(0)) / 2
        self.origin = torch.tensor([float(middle[0]), eye_level, float(middle[2])])
        """In the middle of the skull, level with the eyes."""

    def painted(self, values: Float[Tensor, "vertex *k"]) -> Float[Tensor, "size size *k"]:
        spread = torch.from_numpy(self._blend @ values.numpy())
        return spread.view(self.size, self.size, *values.shape[1:])

    def region(self, *names: str) -> Float[Tensor, " vertex"]:
        none = torch.zeros(len(self.rest))
        return sum((self.model.regions.get(name, none) for name in names), none).clamp(max=1)

    def distances_mm(
        self, line: Float[Tensor, "point 3"], reach_mm: float
    ) -> Float[Tensor, "size size"]:
        """From each texel to a line through points of the mean head, up to `reach_mm`."""
        tree = KDTree(ndimage.zoom(line.numpy(), (12, 1), order=1))
        found = tree.query(self.places.numpy(), distance_upper_bound=reach_mm)[0]
        return torch.from_numpy(found).float().clamp(max=reach_mm)

    def slopes(self, height_mm: Float[Tensor, "size size"]) -> Float[Tensor, "size size 2"]:
        """Along glTF's tangent and bitangent."""
        by_row, by_column = torch.gradient(height_mm)
        column_mm, shear_mm, row_mm = self._texel_steps
        along = by_column / column_mm
        return torch.stack([along, (by_row - shear_mm * along) / row_mm], dim=-1).clamp(-2, 2)

    def openness(self, expression: dict[str, float]) -> Float[Tensor, " vertex"]:
        """Ambient occlusion: the share of an even glow that reaches each vertex."""
        shut, changes = self._openness
        reached = [min(1, expression.get(name, 0) / full) for name, full in OPENING_SHAPES.items()]
        return (shut + torch.tensor(reached).float() @ changes).clamp(LEAST_OPENNESS["skin"], 1)

    def weights(self, expression: dict[str, float]) -> Float[Tensor, " expression"]:
        """Shapes that the model lacks are left out."""
        return torch.tensor([expression.get(name, 0.0) for name in self.model.expression_names])

    @cached_property
    def outside(self) -> Bool[Tensor, "size size"]:
        """Skin that is neither in the mouth nor behind the eyes."""
        return self.painted(self.region("mouth_interior", "eye_sockets")) < 0.5

    @cached_property
    def yield_mm(self) -> Float[Tensor, " vertex"]:
        """For the renderer: linear shapes, when they add up, push inner parts through the skin."""
        inner = self.region("mouth_interior", "eye_sockets")
        inner[self.model.triangles[self.model.material_mask("mouth")]] = 1
        pupils = self.model.landmarks["pupils"].on(self.rest)
        from_pupil = (self.rest[:, None] - pupils).norm(dim=-1).amin(1)
        on_eyes = self.region("left_eye", "right_eye") * (0.2 + 0.8 * smoothstep(from_pupil, 6, 16))
        return INNER_YIELD_MM * inner.maximum(on_eyes * 0.75)

    @cached_property
    def skull(self) -> Int[Tensor, " vertex"]:
        """Vertices that no expression moves far, by which hair and glasses follow the head."""
        above = self.rest[:, 1] > self.origin[1] + 25
        return (above & (self.region("scalp", "face") > 0.5)).nonzero()[:, 0]

    @cached_property
    def skull_shapes(self) -> Float[Tensor, "expression vertex 3"]:
        return self.model.expression_basis[:, self.skull]

    @cached_property
    def ibug_shapes(self) -> Float[Tensor, "expression 68 3"]:
        return self.model.landmarks["ibug68"].on(self.model.expression_basis)

    @cached_property
    def eyeballs(self) -> list[Int[Tensor, " vertex"]]:
        """The right and the left."""
        return [(self.region(name) > 0.5).nonzero()[:, 0] for name in ("right_eye", "left_eye")]

    @cached_property
    def dense(self) -> SurfacePoints:
        """In the order of `points`."""
        named = [self.model.landmarks[name] for name in ("mediapipe", "ibug68", "pupils")]
        spread = self._spread([points.on(self.rest) for points in named])
        weights = torch.tensor([1.0, 0, 0]).expand(len(spread), 3)
        return SurfacePoints(
            torch.cat([*(points.corners for points in named), spread[:, None].expand(-1, 3)]),
            torch.cat([*(points.weights for points in named), weights]),
        )

    @cached_property
    def skin_labels(self) -> UInt8[Tensor, "size size"]:
        labels = torch.full((self.size,) * 2, REGIONS.index("face"), dtype=torch.uint8)
        for region, name in SKIN_LABELS.items():
            labels[self.painted(self.region(region)) > 0.5] = REGIONS.index(name)
        # The model's own regions for these two are broader than the features.
        under_nose = self.places[..., 1] < self.ibug[31:36, 1].min() - 1
        labels[under_nose & (labels == REGIONS.index("nose"))] = REGIONS.index("face")
        labels[self.from_brows_mm < BROW_RADIUS_MM] = REGIONS.index("brows")
        return labels

    @cached_property
    def from_brows_mm(self) -> Float[Tensor, "size size"]:
        """To the line along the middle of the nearer brow, as far as it matters."""
        rings = (self.mediapipe[list(ring)] for ring in (mp.RIGHT_BROW, mp.LEFT_BROW))
        right, left = (self.distances_mm((ring[:5] + ring[5:].flip(0)) / 2, 12) for ring in rings)
        return right.minimum(left)

    @cached_property
    def triangle_labels(self) -> UInt8[Tensor, " triangle"]:
        """For the eyes and the mouth. The skin's are in `skin_labels`."""
        labels = torch.full((len(self.skin),), REGIONS.index("mouth"), dtype=torch.uint8)
        first = self.model.triangles[:, 0]
        labels[self.region("upper_teeth", "lower_teeth")[first] > 0.5] = REGIONS.index("teeth")
        eyes, is_left = self.model.material_mask("eyes"), self.rest[first, 0] > self.origin[0]
        labels[eyes & is_left] = REGIONS.index("left_eye")
        labels[eyes & ~is_left] = REGIONS.index("right_eye")
        return labels

    @cached_property
    def _texel_steps(self) -> tuple[Tensor, Tensor, Tensor]:
        """A column's length along the tangent, and a row's along the tangent and the bitangent."""
        by_row, by_column = torch.gradient(self.places, dim=(0, 1))
        column_mm = by_column.norm(dim=-1).clamp(min=0.02)
        tangent = by_column / column_mm[..., None]
        row_mm = (by_row * torch.linalg.cross(self.normals, tangent)).sum(-1)
        return column_mm, (by_row * tangent).sum(-1), row_mm.abs().clamp(min=0.02).copysign(row_mm)

    @cached_property
    def _openness(self) -> tuple[Float[Tensor, " vertex"], Float[Tensor, "shape vertex"]]:
        least = torch.zeros(len(self.rest))
        for material, value in LEAST_OPENNESS.items():
            least[self.model.triangles[self.model.material_mask(material)]] = value
        least = least.maximum(LIPS_OPENNESS * self.region("lips"))

        def reached(expression: dict[str, float]) -> Tensor:
            posed = self.rig.posed(self.weights(expression))
            taken = shadow_transfer(posed, self.model.triangles)[:, 0] * (4 * torch.pi) ** 0.5
            return (1 + taken).maximum(least)

        shut = reached({})
        changes = [reached({name: weight}) - shut for name, weight in OPENING_SHAPES.items()]
        return shut, torch.stack(changes)

    def _spread(self, taken: Sequence[Float[Tensor, "point 3"]]) -> Int[Tensor, " spread"]:
        """Each next pair lies as far as it can from all points before it."""
        points = (self.rest - self.origin).numpy()
        throat = (self.region("neck") > 0.5) & (self.rest[:, 1] > self.ibug[8, 1] - 15)
        wanted = (self.region("face", "ears") > 0.5) | (throat & (self.rest[:, 2] > self.origin[2]))
        right = np.flatnonzero(wanted.numpy() & (points[:, 0] < -2))
        mirrored = KDTree(points).query(points[right] * [-1, 1, 1])[1]
        gaps = KDTree((torch.cat(list(taken)) - self.origin).numpy()).query(points[right])[0]
        chosen = []
        for _ in range(SPREAD_PAIRS):
            best = int(gaps.round(3).argmax())
            chosen += [right[best], mirrored[best]]
            gaps = np.minimum(gaps, np.linalg.norm(points[right] - points[right[best]], axis=1))
        return torch.tensor(chosen)


@lru_cache(maxsize=2)
def anatomy_for(model: HeadModel, size: int) -> Anatomy:
    return Anatomy(model, size)
