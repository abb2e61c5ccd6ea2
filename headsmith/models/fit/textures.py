"""A head's textures from its photos.

The albedo is a smooth base colour times fine detail. The base is solved over the whole mesh at
once, so it has no seams; the detail comes from the best photo, else its mirror image, else none.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, UInt8
from PIL import Image

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.atlas import Atlas, atlas_for
from headsmith.models.fit.exposure import EYE_WHITE
from headsmith.models.fit.guide import Guide, guide_for
from headsmith.models.fit.stand_ins import plain_features
from headsmith.models.fit.unwrap import Unwrapped
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.landmarks import topology as mp
from headsmith.render.compositing import add_picture, as_srgb, enlarged
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import TextureSettings
from headsmith.schemas.head import HeadFit, ViewFit

SEEN, MIRRORED = 255, 85
"""Values in the visibility map. Smooth filling is 0, and values between are blends."""

DETAIL_MM = 3.0
"""What is finer than this is detail."""
BROAD_MM = 9.0
FADE_MM = 12.0
"""Over this distance, the edge of what was seen fades to the person's mean skin colour."""
USUAL_SKIN, USUAL_IRIS = np.array([0.4, 0.25, 0.19]), np.array([0.07, 0.04, 0.022])
MOUTH_LINING = np.array([0.09, 0.018, 0.018])
TINTS = {"ears": (1.0, 0.9, 0.9), "eye_sockets": (0.9, 0.62, 0.62)}
"""Factors on the fill, for parts that are redder than the rest of the skin."""
LIP_TINT = np.array([0.85, 0.6, 0.66])


@dataclass(frozen=True, eq=False)
class HeadTextures:
    """Colours are sRGB."""

    albedo: UInt8[np.ndarray, "size size 3"]
    visibility: UInt8[np.ndarray, "size size"]
    eyes: UInt8[np.ndarray, "eye_height eye_width 3"]
    mouth: UInt8[np.ndarray, "mouth_height mouth_width 3"]


def bake_textures(
    model: HeadModel,
    fit: HeadFit,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    settings: TextureSettings | None = None,
    device: str = "cpu",
) -> HeadTextures:
    """`photos` and `faces` are those of the fit. The model's UV map must be mirror-symmetric."""
    settings = settings or TextureSettings()
    model = model.to(device)
    guide, atlas = guide_for(model), atlas_for(model)
    views = [
        Unwrapped.of(model, fit.identity, fit.views[index], photos[index], faces[index], settings)
        for index in _chosen(fit.views, settings.max_views)
    ]
    gathered = [atlas.gather(view.albedo, view.seen) for view in views]
    blurs = [
        atlas.smoother.smooth(colours, seen, DETAIL_MM).clip(1e-3) for colours, seen in gathered
    ]
    base = atlas.spread(
        _base_colour(guide, atlas, views, blurs, [seen for _, seen in gathered], settings)
    )

    merits = np.stack([view.merit for view in views]).astype(np.float64) ** 4
    seen = np.max([view.seen for view in views], axis=0)
    shares = (merits / (merits.sum(0) + 1e-300)).astype(np.float32)
    mirrored = (1 - seen) * seen[:, ::-1]
    unseen = (1 - seen - mirrored)[..., None]
    fill, layers = base * unseen * plain_features(model) ** unseen, []
    for view, blur, share in zip(views, blurs, shares, strict=True):
        to_detail = share[..., None] * view.matte / (view.shading * atlas.spread(blur))
        for weight, side in ((seen, np.s_[:]), (mirrored, np.s_[:, ::-1])):
            gain = base * weight[..., None] * to_detail[side]
            layers.append((view.picture, view.pixels[side].copy(), gain))
    albedo = enlarged(torch.from_numpy(fill).to(device), settings.size)
    for picture, pixels, gain in layers:
        add_picture(albedo, *map(torch.from_numpy, (picture, pixels, gain)))

    visibility = Image.fromarray(np.rint(SEEN * seen + MIRRORED * mirrored).astype(np.uint8))
    return HeadTextures(
        albedo=as_srgb(albedo).cpu().numpy(),
        visibility=np.asarray(visibility.resize((settings.size,) * 2, Image.Resampling.BILINEAR)),
        eyes=_eyes(model, fit, views),
        mouth=mouth_texture(),
    )


def _chosen(views: Sequence[ViewFit], count: int) -> list[int]:
    """The most trusted views, each time preferring a side that no chosen one shows."""
    sides = np.array([-np.array(view.camera.t) @ view.camera.R for view in views])
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    weights = np.array([view.weight for view in views])
    worth = np.where(weights >= 0.15 * weights.max(), weights + 1e-9, 0)
    chosen: list[int] = []
    while len(chosen) < count and worth.max() > 0:
        chosen.append(int(worth.argmax()))
        worth *= (0.3 + np.linalg.norm(sides - sides[chosen[-1]], axis=1)).clip(max=1)
        worth[chosen[-1]] = 0
    return chosen


def _base_colour(
    guide: Guide,
    atlas: Atlas,
    views: Sequence[Unwrapped],
    blurs: Sequence[Float[np.ndarray, "vertex 3"]],
    seens: Sequence[Float[np.ndarray, " vertex"]],
    settings: TextureSettings,
) -> Float[np.ndarray, "vertex 3"]:
    smooth, mirror, regions = atlas.smoother.smooth, atlas.mirror, guide.regions
    landmarks, (x, y, _) = guide.landmarks.mean, guide.vertices.mean.T
    # A beard is no fault of the light, so it has no say in the tone and is not evened out.
    beardless = ((y - landmarks[mp.NOSE_BASE, 1] - 0.5 * (np.abs(x) - 30).clip(0)) / 8 + 0.5).clip(
        0, 1
    )
    skin = np.maximum(guide.bare, regions["scalp"])

    # Photos differ in exposure, so each is first brought to the tone that they agree on.
    logs = np.log(blurs)
    areas = np.array(seens) * skin * (beardless + 0.05) * guide.areas_mm2
    tones = (np.einsum("nv,nvc->nc", areas, logs) + 1e-3 * np.log(USUAL_SKIN)) / (
        areas.sum(1)[:, None] + 1e-3
    )
    merits = np.array(
        [atlas.gather(view.merit[..., None], np.ones_like(view.seen))[0][:, 0] for view in views]
    )
    coloured = np.array([0.01 if view.colourless else 1 for view in views])
    tone = np.average(tones, axis=0, weights=coloured * (merits @ guide.areas_mm2) + 1e-9)
    merits = merits**2 * coloured[:, None] + 1e-30
    colours = np.einsum("nv,nvc->vc", merits / merits.sum(0), logs - tones[:, None])
    seen = np.max(seens, axis=0)

    # What differs between the two sides, or changes slowly over bare skin, is mostly light.
    broad = smooth(colours, seen * skin, BROAD_MM)
    colours -= (broad - broad[mirror]) / 2
    broad = smooth(colours, seen * skin * beardless, BROAD_MM, np.zeros(3), 2 * FADE_MM)
    inside = smooth(
        np.maximum(seen, 1 - skin - regions["neck"] - regions["ears"])[:, None],
        np.ones(len(seen)),
        BROAD_MM,
    )
    evenness = np.interp(inside, [0.5, 0.9], [1, settings.evenness])
    brightness = (broad @ LUMINANCE)[:, None]
    colours -= evenness * brightness + evenness**2 * (broad - brightness)
    # The rim of a jaw takes the tint of the collar that lights it.
    rim = np.interp(inside, [0.6, 0.95], [1, 0]) * (1 - beardless[:, None])
    colours -= rim * (colours - (colours @ LUMINANCE)[:, None])

    borrowed = (1 - seen) * seen[mirror]
    known = seen + borrowed
    colours = (seen[:, None] * colours + borrowed[:, None] * colours[mirror]) / known.clip(1e-9)[
        :, None
    ]
    # Lips fill from lips, and skin from skin.
    lips = regions["lips"][:, None]
    lip_areas = (
        known * regions["lips"] * guide.areas_mm2 * (not all(view.colourless for view in views))
    )
    lip_colour = (lip_areas @ colours + np.log(LIP_TINT)) / (lip_areas.sum() + 1)
    filled = (
        smooth(colours - lips * lip_colour, known, 0.7, np.zeros(3), FADE_MM) + lips * lip_colour
    )
    if all(view.colourless for view in views):
        filled += lips * np.log(LIP_TINT / (LIP_TINT @ LUMINANCE))
    for name, tint in TINTS.items():
        filled += regions[name][:, None] * np.log(tint)
    lining = regions["mouth_interior"][:, None]
    return (1 - lining) * np.exp(filled + tone) + lining * MOUTH_LINING


def _eyes(
    model: HeadModel, fit: HeadFit, views: Sequence[Unwrapped]
) -> UInt8[np.ndarray, "size size 3"]:
    colours = [USUAL_IRIS, *(view.iris for view in views)]
    iris = np.average(colours, axis=0, weights=[0.02, *(view.iris_confidence for view in views)])
    eyeball = model.vertices(model.template.new_tensor(fit.identity))[
        model.regions["left_eye"] > 0.5
    ]
    radius_mm = float((eyeball.amax(0) - eyeball.amin(0))[:2].mean()) / 2
    # The lids' shadow is in the photo too, so a dull white is only half believed.
    whiteness = np.clip(max(view.eye_white for view in views) / EYE_WHITE, 0.3, 1) ** 0.5
    return eye_texture(iris * min(1.15, 0.3 / iris.max()), radius_mm, whiteness=float(whiteness))
