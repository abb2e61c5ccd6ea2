"""One photo in UV space, with its light and its highlights taken out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, UInt8
from PIL import Image, ImageDraw, ImageFilter
from scipy import ndimage
from scipy.spatial.distance import cdist

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.atlas import Atlas, atlas_for
from headsmith.models.fit.crop import CROP_PX, HeadCrop
from headsmith.models.fit.exposure import is_colourless
from headsmith.models.fit.eyes import Colour, EyeColours
from headsmith.models.fit.guide import Guide, guide_for
from headsmith.models.fit.landmark_terms import FEATURES
from headsmith.models.fit.sight import Sight
from headsmith.models.fit.skin_mask import skin_mask
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.crops import Pyramid
from headsmith.models.landmarks.derived import derived, pyramid_of
from headsmith.render.baking import sample_picture
from headsmith.render.rasterise import nearest_triangles
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import TextureSettings
from headsmith.schemas.head import ViewFit

Plane = Float[np.ndarray, "size size"]
Colours = Float[np.ndarray, "size size 3"]

NUDGE_REACH_MM = 7.0
OCCLUDER_MARGIN_MM = 2.5
"""The real nose may be this much wider than the fitted one, and must not land on the cheek."""
DARKEST_SHADING = 0.3
"""Relative to the face's mean. Dividing by less would turn a small error into a bright patch."""


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """A texel's albedo is `picture at pixels * matte / shading`."""

    picture: UInt8[np.ndarray, "height width 3"]
    pixels: Float[np.ndarray, "size size 2"]
    matte: Colours
    """The share of the light that is not a highlight."""
    shading: Colours
    albedo: Colours
    """At the atlas's own resolution."""
    seen: Plane
    """From 0 to 1."""
    merit: Plane
    """For choosing among photos that all saw a texel."""
    iris: Colour
    iris_confidence: float
    eye_white: float
    colourless: bool

    @classmethod
    def of(
        cls,
        model: HeadModel,
        identity: list[float],
        view: ViewFit,
        photo: Photo,
        face: Face,
        settings: TextureSettings,
    ) -> Self:
        inputs = (model, identity, view, face, settings.steepest_view_deg)
        return derived(photo, "unwrapped", inputs, lambda: cls._unwrap(photo, *inputs))

    @classmethod
    def _unwrap(
        cls,
        photo: Photo,
        model: HeadModel,
        identity: list[float],
        view: ViewFit,
        face: Face,
        steepest_view_deg: float,
    ) -> Self:
        guide, atlas, pyramid = guide_for(model), atlas_for(model), pyramid_of(photo)
        expression = model.expression_weights(view.expression)
        vertices = model.vertices(expression.new_tensor(identity), expression)
        crop = HeadCrop.of(photo, face)
        sight = Sight.of(model, vertices, view.camera, crop)
        nudged = sight.screen[:, :2] + _nudges(model, vertices, sight, crop)
        depth = sight.screen[:, 2:]
        weighted = atlas.spread(np.c_[nudged * depth, sight.screen[:, :2] * depth, depth])
        pixels, unnudged = np.split(weighted[..., :4] / weighted[..., 4:], 2, axis=-1)

        everywhere = np.ones(len(depth))
        shading = atlas.smoother.smooth(sight.transfer @ np.array(view.light), everywhere, 2.0)
        mean_shading = np.average(
            shading, axis=0, weights=guide.areas_mm2 * guide.bare * sight.visible + 1e-9
        ).clip(1e-4)
        lit = shading @ LUMINANCE / (mean_shading @ LUMINANCE)
        # Where the lips meet, a texel of the shadowed one may get a pixel of the lit one.
        darkest = np.maximum(DARKEST_SHADING, 0.65 * guide.regions["lips"])
        shading = np.outer(np.logaddexp(8 * lit, 8 * darkest) / 8, mean_shading)

        steepest = np.cos(np.radians(steepest_view_deg))
        # Lids, lips and nose curve away within a few millimetres, and have no smooth stand-in.
        features = np.maximum.reduce([guide.regions[name] for name in ("eyelids", "lips", "nose")])
        upright = ((sight.facing - steepest * (1 - features)) / 0.2).clip(0, 1)
        outer = 1 - guide.regions["mouth_interior"] - guide.regions["eye_sockets"]
        seen = atlas.spread(upright * outer * (lit / DARKEST_SHADING - 0.3).clip(0, 1))
        seen *= _unhidden(model, sight, unnudged, weighted[..., 4])
        seen *= _sampled(skin_mask(guide, crop, sight), (pixels + 0.5) / 2 - 0.5)[..., 0]
        seen *= _sampled(_outside_openings(crop), pixels)[..., 0]
        seen = ndimage.gaussian_filter(ndimage.minimum_filter(seen, 2), 1.0) * (seen > 0)
        seen = (seen * seen * (3 - 2 * seen)).astype(np.float32)

        shading = atlas.spread(shading)
        colours = _sampled(crop.linear, pixels)
        colourless = is_colourless(colours[::8, ::8][seen[::8, ::8] > 0.5])
        matte = np.ones_like(colours)
        if not colourless:
            level = mean_shading.astype(np.float32)
            matte = _matte(guide, atlas, colours / level, shading / level, seen)
        sharpness = min(1, sight.px_per_mm / crop.zoom / 6)
        merit = (
            view.weight
            * sharpness
            * np.exp(-float(expression.norm()))
            * sight.facing.clip(0.05) ** 2
            * lit.clip(0.2, 1)
        )
        picture, places = _close_up(pyramid, crop, sight, pixels, seen, mean_shading @ LUMINANCE)
        eyes = EyeColours.of(pyramid, face, crop)
        return cls(
            picture=picture,
            pixels=places,
            matte=matte,
            shading=shading,
            albedo=colours * matte / shading,
            seen=seen,
            merit=atlas.spread(merit) * seen,
            iris=eyes.iris / mean_shading,
            iris_confidence=eyes.iris_confidence * (not colourless),
            eye_white=float(eyes.white / mean_shading @ LUMINANCE),
            colourless=colourless,
        )


def _sampled(
    image: np.ndarray, pixels: Float[np.ndarray, "size size 2"]
) -> Float[np.ndarray, "size size k"]:
    planes = torch.from_numpy(np.atleast_3d(image)).float().permute(2, 0, 1)
    return sample_picture(planes, torch.from_numpy(pixels).float()).permute(1, 2, 0).numpy()


def _nudges(
    model: HeadModel, vertices: Float[torch.Tensor, "vertex 3"], sight: Sight, crop: HeadCrop
) -> Float[np.ndarray, "vertex 2"]:
    """Small shifts that put the photo's lids, lips and nose exactly on the mesh's."""
    points = model.landmarks["mediapipe"].to("cpu")
    misses = (crop.landmarks - points.on(torch.from_numpy(sight.screen[:, :2])).numpy())[FEATURES]
    places = points.on(vertices.cpu()).numpy()[FEATURES]

    def kernel(others: np.ndarray) -> np.ndarray:
        return np.exp(-cdist(others, places, "sqeuclidean") / (2 * NUDGE_REACH_MM**2))

    misses = misses.clip(-3 * sight.px_per_mm, 3 * sight.px_per_mm)
    return kernel(vertices.cpu().numpy()) @ np.linalg.solve(
        kernel(places) + 0.3 * np.eye(len(places)), misses
    )


def _unhidden(
    model: HeadModel, sight: Sight, pixels: Float[np.ndarray, "size size 2"], depth: Plane
) -> Plane:
    screen = torch.from_numpy(sight.screen)[None]
    nearest = nearest_triangles(screen, model.triangles.cpu(), (CROP_PX, CROP_PX))[1][0].numpy()
    nearest = nearest.clip(max=sight.screen[:, 2].max())
    around = ndimage.minimum_filter(nearest, 2 * round(OCCLUDER_MARGIN_MM * sight.px_per_mm) + 1)
    behind = depth[..., None] - _sampled(np.dstack([nearest, around]), pixels)
    return (2 - behind[..., 0] / 1.5).clip(0, 1) * (2 - behind[..., 1] / 12).clip(0, 1)


def _outside_openings(crop: HeadCrop) -> Plane:
    """0 on the eyeballs and inside the mouth."""
    canvas = Image.new("L", (2 * CROP_PX, 2 * CROP_PX), 255)
    for ring in (mp.RIGHT_EYE, mp.LEFT_EYE, mp.INNER_LIPS):
        ImageDraw.Draw(canvas).polygon(
            (2 * crop.landmarks[list(ring)] + 1).ravel().tolist(), fill=0
        )
    return (np.asarray(canvas.reduce(2)) / 255) ** 2


def _matte(guide: Guide, atlas: Atlas, colours: Colours, shading: Colours, seen: Plane) -> Colours:
    """Skin mirrors white where it is both paler and brighter than usual."""
    bare = (seen * atlas.spread(guide.bare))[::4, ::4] > 0.5
    if not bare.any():
        return np.ones_like(colours)
    usual = np.median((colours / shading)[::4, ::4][bare], axis=0).clip(1e-4)
    whiteness = np.linalg.pinv(np.stack([usual, np.ones(3)], axis=1))[1].astype(np.float32)
    blurred = ndimage.gaussian_filter(colours.astype(np.float32), (2, 2, 0))
    paler, dimmest = blurred @ whiteness, np.minimum.reduce([*np.moveaxis(blurred, -1, 0)])
    brighter = (blurred - usual * shading) @ LUMINANCE
    sheen = 0.8 * np.minimum(paler, brighter).clip(0, 0.9 * dimmest)
    # Under a strong highlight the camera has clipped red first, so the rest takes the usual hue.
    rest = blurred - sheen[..., None]
    brightness = (rest @ LUMINANCE).clip(1e-4)
    off_hue = rest - usual * (brightness / (usual @ LUMINANCE))[..., None]
    strong = (5 * sheen / brightness).clip(0, 1) * (1 - atlas.spread(guide.regions["lips"]))
    matte = (rest - strong[..., None] * off_hue + 1e-3) / (blurred + 1e-3)
    return ndimage.gaussian_filter(matte.clip(0.05, 1.3), (1, 1, 0)).astype(np.float32)


def _close_up(
    pyramid: Pyramid,
    crop: HeadCrop,
    sight: Sight,
    pixels: Float[np.ndarray, "size size 2"],
    seen: Plane,
    light: float,
) -> tuple[UInt8[np.ndarray, "height width 3"], Float[np.ndarray, "size size 2"]]:
    """The photo's part that is used, at about the texture's scale, and each texel's pixel in it."""
    to_photo = np.linalg.inv(crop.from_photo)
    places = pixels @ to_photo[:2, :2].T + to_photo[:2, 2]
    used = places[seen >= min(1e-3, seen.max())]
    px_per_mm = sight.px_per_mm / crop.zoom
    step = px_per_mm / np.clip(px_per_mm, 4, 9)
    corner = np.floor(used.min(0)) - 4
    width, height = np.ceil((used.max(0) + 4 - corner) / step).astype(int).tolist()
    picture = pyramid.window(corner[0], corner[1], step, (width, height))
    # Dividing by a dim light brings up the sensor's noise, which is worst in the colours.
    if (blur_mm := np.interp(light, [0.1, 0.35], [2.5, 0])) > 0:
        luma, *chroma = picture.convert("YCbCr").split()
        blur = ImageFilter.GaussianBlur(float(blur_mm * px_per_mm / step))
        picture = Image.merge("YCbCr", [luma, *(plane.filter(blur) for plane in chroma)]).convert(
            "RGB"
        )
    return np.array(picture), ((places - corner + 0.5) / step - 0.5).astype(np.float32)
