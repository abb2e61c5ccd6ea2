"""The skin of one photo as points a millimetre apart, and where a patch would fit among them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree
from torch.nn.functional import avg_pool2d

from headsmith.geometry.surface import vertex_normals
from headsmith.models.fit.atlas import ATLAS_PX, atlas_for
from headsmith.models.head.model import HeadModel
from headsmith.models.wrinkles.planes import masked_blur
from headsmith.models.wrinkles.regions import REGIONS, region_weights
from headsmith.models.wrinkles.skin_view import FOLDS_PX, SkinView
from headsmith.models.wrinkles.tangent import (
    CORNERS,
    Chart,
    tangent_axes,
)
from headsmith.render.cameras import Cameras
from headsmith.schemas.head import HeadFit
from headsmith.schemas.head_skin import Region

STRIDE = 2
"""In texels of the atlas: the skin is examined at about every millimetre."""
CENTRE_STRIDE = 2
"""Of those points, every second in each direction may be a patch's centre."""
LEAST_BARE, MOST_STUBBLE = 0.6, 0.5
DARKEST_MARK = 0.2
"""Skin whose log brightness is this far under its surroundings' is a crease or a mole."""
FLAW_SHARE = 0.02
"""Of a patch's points, so many may be unfit: a corner, or a freckle."""
LEAST_FACING = 0.55
"""The cosine of the steepest view. Beyond it, a small error of the fit is a large one of scale."""


@dataclass(frozen=True, eq=False)
class SkinPoints:
    """Points all over the skin around the face, as one photo shows them."""

    view: int
    eyes: list[tuple[Float[np.ndarray, " 2"], float]]
    """Each pupil's place in the photo, and the pixels a millimetre there."""
    posed: Float[np.ndarray, "point 3"]
    neutral: Float[np.ndarray, "point 3"]
    normals: Float[np.ndarray, "point 3"]
    uv: Float[np.ndarray, "point 2"]
    projected: Float[np.ndarray, "point 2"]
    nudges: Float[np.ndarray, "point 2"]
    """From there to where the masks and the albedo take the point to be in the photo."""
    px_per_mm: Float[np.ndarray, " point"]
    promise: Float[np.ndarray, " point"]
    """Higher where the photo is finer, and shows more grain and fewer folds and blotches."""
    regions: Int[np.ndarray, " point"]
    usable: Bool[np.ndarray, " point"]
    centres: Int[np.ndarray, " centre"]
    clearances_mm: Float[np.ndarray, " centre"]
    """How far each centre is from skin that is not usable."""
    tree: KDTree

    @classmethod
    def of(cls, model: HeadModel, fit: HeadFit, view: SkinView) -> Self:
        shown, identity = fit.views[view.index], torch.tensor(fit.identity)
        posed = model.vertices(identity, model.expression_weights(shown.expression))
        normals, cameras = vertex_normals(posed, model.triangles), Cameras.of_view(shown.camera)
        screen = cameras.project(posed[None])[0]
        facing = (normals * cameras.towards(posed[None])[0]).sum(1)
        px_per_mm = shown.camera.K[0][0] / screen[:, 2] * facing.clamp(min=0).sqrt()

        rows, columns = np.mgrid[tuple(slice(s.start // 2, s.stop // 2, STRIDE) for s in view.box)]
        blend = atlas_for(model).blend[(rows * ATLAS_PX + columns).ravel()]
        step = STRIDE * FOLDS_PX // ATLAS_PX

        def at_points(plane: torch.Tensor) -> np.ndarray:
            return avg_pool2d(plane[None], 2, step).flatten().cpu().numpy()

        fine, broad = (masked_blur(view.brightness[None], view.bare, px)[0] for px in (2.5, 12))
        grain, blotches = masked_blur(
            torch.stack([(view.brightness - fine).abs(), (fine - broad).square()]), view.bare, 20
        )
        weights, facing = blend @ region_weights(model), blend @ facing.numpy()
        usable = (
            (at_points(view.bare) > LEAST_BARE)
            & (at_points(view.stubble) < MOST_STUBBLE)
            & (at_points(broad - fine) < DARKEST_MARK)
            & (weights.sum(1) > 0.3)
        )
        on_grid = ((rows // STRIDE % CENTRE_STRIDE) + (columns // STRIDE % CENTRE_STRIDE)) == 0
        centres = np.flatnonzero(usable & on_grid.ravel() & (facing > LEAST_FACING))
        points, normals = blend @ posed.numpy(), blend @ normals.numpy()
        # The inside of the mouth lies close behind the skin, and is no flaw in it.
        flaws = points[~usable & (facing > 0)]
        projected = blend @ screen[:, :2].numpy()
        fields = {
            "posed": points,
            "neutral": blend @ model.vertices(identity).numpy(),
            "normals": normals / np.linalg.norm(normals, axis=1, keepdims=True),
            "uv": (np.c_[columns.ravel(), rows.ravel()] + 0.5) / ATLAS_PX,
            "projected": projected,
            "nudges": np.stack([at_points(plane) for plane in view.pixels], axis=1) - projected,
            "px_per_mm": blend @ px_per_mm.numpy(),
            "promise": blend
            @ px_per_mm.numpy()
            * at_points(grain / (grain + blotches.sqrt() + 1e-6)),
            "regions": weights.argmax(1),
        }
        # The eighth nearest, because a few flaws are allowed.
        clearances = KDTree(flaws).query(points[centres], [8], distance_upper_bound=15)[0][:, 0]
        pupils, focal_px = model.landmarks["pupils"].on(screen).numpy(), shown.camera.K[0][0]
        return cls(
            eyes=[(pupil[:2], focal_px / float(pupil[2])) for pupil in pupils],
            view=view.index,
            usable=usable,
            centres=centres,
            clearances_mm=clearances,
            tree=KDTree(points),
            **fields,
        )

    def centres_in(self, region: Region, clearance_mm: float = 0) -> Int[np.ndarray, " centre"]:
        inside = self.regions[self.centres] == REGIONS.index(region)
        return self.centres[inside & (self.clearances_mm >= clearance_mm)]

    def footprint(self, centre: int, side_mm: float, max_bend_deg: float) -> "Footprint | None":
        """The points under a square, unless it is not bare or not flat."""
        near = np.array(self.tree.query_ball_point(self.posed[centre], 0.75 * side_mm))
        offsets, normal = self.posed[near] - self.posed[centre], self.normals[centre]
        places = offsets @ tangent_axes(normal).T
        inside = (np.abs(places).max(1) < side_mm / 2) & (offsets @ normal > -side_mm / 3)
        near, places = near[inside], places[inside]
        flat = self.normals[near] @ normal > np.cos(np.radians(max_bend_deg))
        if np.mean(self.usable[near] & flat) < 1 - FLAW_SHARE:
            return None
        # The points must reach every corner, or the square hangs over the edge of the skin.
        if np.abs(places[:, None] - side_mm * CORNERS).max(2).min(0).max() > side_mm / 5:
            return None
        return Footprint(near, places)


@dataclass(frozen=True, eq=False)
class Footprint:
    points: Int[np.ndarray, " point"]
    places_mm: Float[np.ndarray, "point 2"]

    def chart(self, values: Float[np.ndarray, "all value"]) -> Chart:
        return Chart.fitted(self.places_mm, values[self.points])
