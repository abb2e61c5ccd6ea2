"""Squares of visible, bare and sharp skin, spread over the face, in which to measure pores."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int, UInt8
from scipy.spatial import KDTree

from headsmith.formats.photos import Photo
from headsmith.geometry.surface import vertex_normals
from headsmith.models.fit.atlas import ATLAS_PX, atlas_for
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks.crops import Pyramid
from headsmith.models.wrinkles.planes import masked_blur
from headsmith.models.wrinkles.regions import REGIONS, region_weights
from headsmith.models.wrinkles.skin_view import FOLDS_PX, SkinView
from headsmith.models.wrinkles.tangent import (
    CORNERS,
    Chart,
    cut_square,
    pore_contrast,
    tangent_axes,
)
from headsmith.render.cameras import Cameras
from headsmith.schemas.detail import PatchSettings
from headsmith.schemas.head import HeadFit
from headsmith.schemas.head_skin import PatchSite, PatchSurvey, Region, Shortfall

STRIDE = 2
"""In texels of the atlas: the skin is examined at about every millimetre."""
CENTRE_STRIDE = 2
"""Of those points, every second in each direction may be a patch's centre."""
LEAST_BARE, MOST_STUBBLE = 0.6, 0.5
DARKEST_MARK = 0.3
"""Skin whose log brightness is this far under its surroundings' is a crease or a mole."""
FLAW_SHARE = 0.02
"""Of a patch's points, so many may be unfit: a corner, or a freckle."""
LEAST_FACING = 0.55
"""The cosine of the steepest view. Beyond it, a small error of the fit is a large one of scale."""
LARGE_SHARE = 0.7
"""Of the patches, at most so many are large, which leaves small ones for nose and chin."""

Square = UInt8[np.ndarray, "side side 3"]


@dataclass(frozen=True, eq=False)
class Patches:
    survey: PatchSurvey
    pictures: list[Square]
    """In sRGB, in the order of the survey's sites."""


def sample_patches(
    model: HeadModel,
    fit: HeadFit,
    photos: Sequence[Photo],
    views: Sequence[SkinView],
    settings: PatchSettings | None = None,
) -> Patches:
    """`photos` are those of the fit, and `views` come from `skin_views`. No two patches overlap."""
    settings = settings or PatchSettings()
    skins = [_Skin.of(model.to("cpu"), fit, view) for view in views]
    search = _Search(skins, photos, settings)
    search.fill(settings.side_mm, round(LARGE_SHARE * settings.count))
    search.fill(min(settings.small_side_mm, settings.side_mm), settings.count)
    found = {site.region for site in search.sites}
    shortfalls = {name: search.shortfall(name) for name in REGIONS if name not in found}
    survey = PatchSurvey(
        mm_per_pixel=settings.mm_per_pixel, sites=search.sites, shortfalls=shortfalls
    )
    return Patches(survey, search.pictures)


@dataclass(frozen=True, eq=False)
class _Skin:
    """Points all over the skin around the face, as one photo shows them."""

    view: int
    posed: Float[np.ndarray, "point 3"]
    neutral: Float[np.ndarray, "point 3"]
    normals: Float[np.ndarray, "point 3"]
    uv: Float[np.ndarray, "point 2"]
    projected: Float[np.ndarray, "point 2"]
    nudges: Float[np.ndarray, "point 2"]
    """From there to where the masks and the albedo take the point to be in the photo."""
    px_per_mm: Float[np.ndarray, " point"]
    regions: Int[np.ndarray, " point"]
    usable: Bool[np.ndarray, " point"]
    centres: Int[np.ndarray, " centre"]
    clearances_mm: Float[np.ndarray, " centre"]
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
            return torch.nn.functional.avg_pool2d(plane[None], 2, step).flatten().cpu().numpy()

        fine, broad = (masked_blur(view.brightness[None], view.bare, px)[0] for px in (2.5, 12))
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
        # The inside of mouth and nostrils lies close behind the skin, and is no flaw in it.
        outer = np.flatnonzero(facing > 0)
        flaws = points[outer[~usable[outer]]]
        projected = blend @ screen[:, :2].numpy()
        fields = {
            "posed": points,
            "neutral": blend @ model.vertices(identity).numpy(),
            "normals": normals / np.linalg.norm(normals, axis=1, keepdims=True),
            "uv": (np.c_[columns.ravel(), rows.ravel()] + 0.5) / ATLAS_PX,
            "projected": projected,
            "nudges": np.stack([at_points(plane) for plane in view.pixels], axis=1) - projected,
            "px_per_mm": blend @ px_per_mm.numpy(),
            "regions": weights.argmax(1),
        }
        # The eighth nearest, because a few flaws are allowed.
        clearances = KDTree(flaws).query(points[centres], [8], distance_upper_bound=15)[0][:, 0]
        return cls(
            view=view.index,
            usable=usable,
            centres=centres,
            clearances_mm=clearances,
            tree=KDTree(points),
            **fields,
        )

    def footprint(self, centre: int, side_mm: float, max_bend_deg: float) -> "_Footprint | None":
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
        return _Footprint(near, places)


@dataclass(frozen=True, eq=False)
class _Footprint:
    points: Int[np.ndarray, " point"]
    places_mm: Float[np.ndarray, "point 2"]

    def chart(self, values: Float[np.ndarray, "all value"]) -> Chart:
        return Chart.fitted(self.places_mm, values[self.points])


@dataclass
class _Search:
    """Greedy: the region with the fewest patches for its room takes its best resolved place."""

    skins: Sequence[_Skin]
    photos: Sequence[Photo]
    settings: PatchSettings
    sites: list[PatchSite] = field(default_factory=list)
    pictures: list[Square] = field(default_factory=list)
    soft: list[PatchSite] = field(default_factory=list)
    """Places that were cut and found too soft."""
    pyramids: dict[int, Pyramid] = field(default_factory=dict)

    def fill(self, side_mm: float, count: int) -> None:
        queues = {name: self._candidates(name, side_mm) for name in REGIONS}
        while queues and len(self.sites) < count:
            taken = Counter(site.region for site in self.sites)
            name = min(queues, key=lambda name: taken[name])
            if not any(self._take(skin, centre, side_mm) for skin, centre in queues[name]):
                del queues[name]

    def shortfall(self, name: Region) -> Shortfall:
        if any(site.region == name for site in self.soft):
            return "soft"
        best = [
            skin.px_per_mm[skin.centres[skin.regions[skin.centres] == REGIONS.index(name)]]
            for skin in self.skins
        ]
        if 0 < np.concatenate(best).max(initial=0) < self.settings.min_px_per_mm:
            return "small"
        return "not_sought" if self.settings.count < len(REGIONS) else "covered"

    def _candidates(self, name: Region, side_mm: float) -> Iterator[tuple[_Skin, int]]:
        found = [
            (-float(skin.px_per_mm[centre]), number, int(centre))
            for number, skin in enumerate(self.skins)
            for centre in skin.centres[
                (skin.regions[skin.centres] == REGIONS.index(name))
                & (skin.clearances_mm > 0.45 * side_mm)
                & (skin.px_per_mm[skin.centres] >= self.settings.min_px_per_mm)
            ]
        ]
        return ((self.skins[number], centre) for _, number, centre in sorted(found))

    def _take(self, skin: _Skin, centre: int, side_mm: float) -> bool:
        settings, point = self.settings, skin.neutral[centre]
        if any(_overlap(site, point, side_mm) for site in self.sites) or any(
            site.view == skin.view and _overlap(site, point, 0) for site in self.soft
        ):
            return False
        footprint = skin.footprint(centre, side_mm, settings.max_bend_deg)
        if footprint is None:
            return False
        # A nudge that varies over the patch would change its scale, so it moves as a whole.
        to_photo = footprint.chart(skin.projected + skin.nudges[centre])
        right = footprint.chart(skin.neutral).slopes[0]
        site = PatchSite(
            region=REGIONS[skin.regions[centre]],
            view=skin.view,
            corners_px=to_photo.at(side_mm * CORNERS).round(1).tolist(),
            side_mm=side_mm,
            px_per_mm=round(float(skin.px_per_mm[centre]), 2),
            uv=skin.uv[centre].round(5).tolist(),
            point_mm=point.astype(float).round(2).tolist(),
            x_axis=(right / np.linalg.norm(right)).round(4).tolist(),
        )
        if skin.view not in self.pyramids:
            self.pyramids[skin.view] = Pyramid(self.photos[skin.view].pixels)
        picture = cut_square(self.pyramids[skin.view], to_photo, side_mm, settings.mm_per_pixel)
        contrast, sharpness = pore_contrast(picture, settings.mm_per_pixel)
        if contrast < settings.min_contrast or sharpness < settings.min_sharpness:
            self.soft.append(site)
            return False
        self.sites.append(site)
        self.pictures.append(picture)
        return True


def _overlap(site: PatchSite, point: Float[np.ndarray, " 3"], side_mm: float) -> bool:
    """Whether a square at `point` would cover part of the site. Both are level, so this is easy."""
    x, y, z = (float(own) - other for own, other in zip(point, site.point_mm, strict=True))
    across = x * site.x_axis[0] + y * site.x_axis[1] + z * site.x_axis[2]
    reach = (site.side_mm + side_mm) / 2
    return abs(across) < reach and x * x + y * y + z * z - across * across < reach * reach
