"""One photo's skin in UV space: its brightness without the mesh's shading, and where it is bare."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from PIL import Image, ImageDraw
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import avg_pool2d, normalize

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import LUMINANCE, bytes_to_linear
from headsmith.geometry.surface import vertex_normals
from headsmith.models.fit.atlas import ATLAS_PX, atlas_for
from headsmith.models.fit.unwrap import Unwrapped
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp
from headsmith.models.wrinkles.planes import Plane, blurred, masked_blur, ramp, resized
from headsmith.render.baking import sample_picture
from headsmith.render.cameras import Cameras
from headsmith.render.shading import diffuse_transfer
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import TextureSettings
from headsmith.schemas.head import HeadFit, ViewFit

FOLDS_PX = 2 * ATLAS_PX
"""About four texels a millimetre on the face. What is finer is left to the pore model."""

NOSTRILS = (2, 97, 98, 64, 48, 115, 220, 44, 1, 274, 440, 344, 278, 294, 327, 326)
CLEARANCES_MM = (
    (mp.RIGHT_BROW, 2.5),
    (mp.LEFT_BROW, 2.5),
    (mp.RIGHT_EYE, 2.5),
    (mp.LEFT_EYE, 2.5),
    (mp.RIGHT_UPPER_LID, 4.5),
    (mp.LEFT_UPPER_LID, 4.5),
    (mp.OUTER_LIPS, 1.5),
    (NOSTRILS, 1.5),
)
"""Outlines in the photo whose edges are colour, not relief, and how far hairs reach beyond them."""
BROW_TAILS = (((63, 53), (70, 46)), ((293, 283), (300, 276)))
"""The last two pairs of each brow's outline. Many brows go on for as far again."""
FEATHER_MM = 2.5

LEAST_WEIGHT = 0.15
"""A photo that is trusted less than this share of the best one is left out."""
SHEEN_BLUR_PX = 3.0
STEEPEST_LIGHT = 1.5
"""Near a shadow's edge, the fitted light overstates how fast brightness changes with slope."""


@dataclass(frozen=True, eq=False)
class SkinView:
    """All planes cover `box`, the part of a `FOLDS_PX` map in which the photo shows anything."""

    index: int
    """Among the fit's views."""
    box: tuple[slice, slice]
    pixels: Float[Tensor, "2 height width"]
    """Each texel's place in the photo."""
    brightness: Plane
    """The logarithm, without highlights and the mesh's own shading."""
    seen: Plane
    bare: Plane
    """From 0 to 1: seen, and no brow, lash, lip, nostril or beard."""
    stubble: Plane
    """From 0 to 1. Folds show through stubble, but pores do not."""
    merit: Plane
    """For choosing among photos."""
    inverse_metric: Float[Tensor, "3 height width"]
    """The xx, xy and yy that turn a frequency per texel into its square per millimetre."""
    light: Float[Tensor, "2 height width"]
    """What `brightness` loses for each millimetre that the skin rises per texel in x and in y."""

    @classmethod
    def of(cls, model: HeadModel, fit: HeadFit, index: int, photo: Photo, face: Face) -> Self:
        identity, view = fit.identity, fit.views[index]
        unwrapped = Unwrapped.of(model, identity, view, photo, face, TextureSettings())
        atlas, device = atlas_for(model), model.template.device
        rows, columns = _box(unwrapped.seen)
        size = (2 * (rows.stop - rows.start), 2 * (columns.stop - columns.start))

        def cut(image: np.ndarray) -> Tensor:
            part = np.atleast_3d(image[rows, columns]).transpose(2, 0, 1)
            return torch.from_numpy(np.ascontiguousarray(part, np.float32)).to(device)

        expression = model.expression_weights(view.expression)
        vertices = model.vertices(expression.new_tensor(identity), expression)
        normals = vertex_normals(vertices, model.triangles)
        screen = Cameras.of_view(view.camera, device).project(vertices[None])[0]
        px_per_mm = view.camera.K[0][0] / float(screen[model.regions["face"] > 0.5, 2].median())
        jaw_height = model.landmarks["mediapipe"].on(vertices)[mp.NOSE_BASE, 1]
        beard_zone = ramp(
            vertices[:, 1] - (vertices[:, 0].abs() - 35).clamp(0), jaw_height + 8, jaw_height
        )
        columns_of = [vertices, _light_slope(normals, view), screen[:, :2], beard_zone[:, None]]
        places, slope, pixels, beard_zone = cut(
            atlas.spread(torch.cat(columns_of, 1).cpu().numpy())
        ).split([3, 3, 2, 1])
        inverse_metric, light = _in_texels(places, slope)
        seen = cut(unwrapped.seen)[0]
        pixels = _in_photo(cut(unwrapped.pixels), pixels, seen)

        # Sampled twice as finely as it is kept, so that pores and stubble do not alias.
        picture = torch.from_numpy(bytes_to_linear(unwrapped.picture)).to(device).permute(2, 0, 1)
        fine_pixels = resized(cut(unwrapped.pixels), (2 * size[0], 2 * size[1]))
        fine = sample_picture(picture, fine_pixels.permute(1, 2, 0))
        colours = avg_pool2d(fine, 2)

        clear = seen * _clear_of_features(face, pixels, px_per_mm)
        hair, stubble = _hair(fine, cut(unwrapped.albedo), clear, beard_zone[0])
        seen, bare, stubble, merit = resized(
            torch.stack([seen, clear * (1 - hair), stubble, cut(unwrapped.merit)[0]]), size
        )
        shading = resized(cut(unwrapped.shading @ LUMINANCE), size)[0]
        return cls(
            index=index,
            pixels=resized(pixels, size),
            box=(slice(2 * rows.start, 2 * rows.stop), slice(2 * columns.start, 2 * columns.stop)),
            brightness=_matte_brightness(colours / shading, bare),
            seen=seen,
            bare=bare,
            stubble=stubble,
            merit=merit,
            inverse_metric=resized(inverse_metric, size),
            light=resized(light, size),
        )

    def whole(self, plane: Plane) -> Float[Tensor, "size size"]:
        """One of its planes on the whole UV square."""
        square = plane.new_zeros(FOLDS_PX, FOLDS_PX)
        square[self.box] = plane
        return square


def skin_views(
    model: HeadModel,
    fit: HeadFit,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    count: int = 3,
    device: str = "cpu",
) -> list[SkinView]:
    """The skin in at most `count` of the fit's photos, the most trusted first."""
    model, weights = model.to(device), np.array([view.weight for view in fit.views])
    return [
        SkinView.of(model, fit, index, photos[index], faces[index])
        for index in np.argsort(-weights, kind="stable")[:count].tolist()
        if weights[index] >= LEAST_WEIGHT * weights.max()
    ]


def _in_photo(
    nudged: Float[Tensor, "2 height width"], projected: Float[Tensor, "2 height width"], seen: Plane
) -> Float[Tensor, "2 height width"]:
    """The albedo's sampling places, moved from its close-up back into the whole photo.

    They are the projected mesh's, but for a scale, a shift, and nudges around lids, lips and nose.
    """
    used = seen >= seen.max() / 2
    own, wanted = (pixels[:, used] for pixels in (nudged, projected))
    scale = wanted.std(1, correction=0).sum() / own.std(1, correction=0).sum().clamp(min=1e-6)
    return nudged * scale + (wanted - own * scale).median(1).values[:, None, None]


def _box(seen: Float[np.ndarray, "size size"]) -> tuple[slice, slice]:
    """Around what is seen, with sides that halve evenly and suit the Fourier transform."""

    def span(used: np.ndarray) -> slice:
        first, last = np.flatnonzero(used)[[0, -1]] if used.any() else (0, 0)
        length = min(ATLAS_PX, -(-(last - first + 16) // 32) * 32)
        start = int(np.clip((first + last - length) // 2, 0, ATLAS_PX - length))
        return slice(start, start + int(length))

    return span(seen.max(1) > 0.3), span(seen.max(0) > 0.3)


def _light_slope(normals: Float[Tensor, "vertex 3"], view: ViewFit) -> Float[Tensor, "vertex 3"]:
    """The gradient of log shading with respect to the normal, along the surface."""
    light = normals.new_tensor(np.array(view.light) @ LUMINANCE)
    steps = 0.01 * torch.eye(3, device=normals.device)[:, None]
    ahead, behind = (
        diffuse_transfer(normalize(normals + s, dim=-1)) @ light for s in (steps, -steps)
    )
    shading = (ahead + behind).mean(0) / 2
    slope = (
        (ahead - behind) / 0.02 / shading.clamp(min=0.3 * float(shading.mean().abs()) + 1e-6)
    ).T
    return slope / (slope.norm(dim=1, keepdim=True) / STEEPEST_LIGHT).clamp(min=1)


def _in_texels(
    places: Float[Tensor, "3 height width"], slope: Float[Tensor, "3 height width"]
) -> tuple[Float[Tensor, "3 height width"], Float[Tensor, "2 height width"]]:
    """`inverse_metric` and `light` for texels of half the size of these."""
    down, right = (blurred(step / 2, 1.5) for step in torch.gradient(places, dim=(1, 2)))
    # The floor keeps the metric finite in the gutter, where the surface does not move.
    xx, xy, yy = (right**2).sum(0) + 1e-3, (right * down).sum(0), (down**2).sum(0) + 1e-3
    inverse = torch.stack([yy, -xy, xx]) / (xx * yy - xy**2)
    along_x, along_y = (slope * right).sum(0), (slope * down).sum(0)
    return inverse, inverse[:2] * along_x + inverse[1:] * along_y


def _clear_of_features(
    face: Face, pixels: Float[Tensor, "2 height width"], px_per_mm: float
) -> Plane:
    """Drawn from the photo's own landmarks, because the mesh does not know where brows grow."""
    scale, margin = 2.0, 32  # of the canvas: pixels a millimetre, and pixels
    landmarks = np.array(face.landmarks)
    corner = landmarks.min(0)
    points = (landmarks - corner) * scale / px_per_mm + margin
    canvas = Image.new("1", tuple((points.max(0) + margin).astype(int).tolist()), 1)
    draw = ImageDraw.Draw(canvas)
    outlines = [(points[list(ring)], clearance_mm) for ring, clearance_mm in CLEARANCES_MM]
    for before, last in points[np.array(BROW_TAILS)]:
        outlines.append((np.vstack([last, (2 * last - before).mean(0)]), 2.5))
    for outline, clearance_mm in outlines:
        reach = clearance_mm * scale
        draw.polygon(outline.ravel().tolist(), fill=0)
        draw.line(outline.ravel().tolist(), fill=0, width=round(2 * reach))
        for point in outline:
            draw.ellipse([*(point - reach), *(point + reach)], fill=0)
    distance_mm = ndimage.distance_transform_edt(np.asarray(canvas)) / scale
    places = (pixels.permute(1, 2, 0) - pixels.new_tensor(corner)) * scale / px_per_mm + margin
    return ramp(sample_picture(pixels.new_tensor(distance_mm)[None], places)[0], 0, FEATHER_MM)


def _hair(
    fine: Float[Tensor, "3 fine_height fine_width"],
    albedo: Float[Tensor, "3 height width"],
    clear: Plane,
    beard_zone: Plane,
) -> tuple[Plane, Plane]:
    """Where hair hides the skin, and where it only dots it.

    Both are rougher than the person's usual skin. Hair is also much darker or greyer; a fold's
    shadow is darker too, but it is smooth and red.
    """
    usual = clear * (1 - beard_zone) > 0.5
    if not usual.any():
        return torch.zeros_like(clear), torch.zeros_like(clear)
    red = fine[:1]
    grain = (red / blurred(red, 1.5).clamp(min=2e-3) - 1).abs().clamp(max=0.3)
    logs = torch.cat([avg_pool2d(grain, 4) + 0.004, albedo.clamp(min=2e-3)]).log()
    looks = masked_blur(torch.stack([logs[0], logs[2], logs[1] - logs[2]]), clear, 2.5)
    rough, light, ruddy = looks - looks[:, usual].median(1).values[:, None, None]
    dark = ramp(-light, 0.35, 0.7)
    grey = ramp(-ruddy, 0.12, 0.25) * ramp(-light, -0.2, 0.0).maximum(beard_zone)
    hair = ramp(rough, 0.3, 0.7) * dark.maximum(grey)
    stubble = beard_zone * ramp(rough + (-4 * ruddy).clamp(0, 0.2), 0.25, 0.55)
    # A deep crease passes for both, but it is narrow.
    hair, stubble = ramp(blurred(torch.stack([hair, stubble]), 5.0), 0.3, 0.6)
    return hair, stubble


def _matte_brightness(colours: Float[Tensor, "3 height width"], bare: Plane) -> Plane:
    """A highlight adds white, so it is what is both brighter and paler than the skin around it."""
    luminance = colours.new_tensor(LUMINANCE)
    brightness = torch.einsum("c,chw->hw", luminance, colours)
    around, trusted = colours, bare + 1e-3
    sheen = torch.zeros_like(bare)
    for reach_px in (40.0, 20.0):
        around = masked_blur(colours, trusted, reach_px).clamp(min=1e-4)
        level = torch.einsum("c,chw->hw", luminance, around)
        # Solves colour = share * around + white, from red and the mean of the other two.
        red, rest = around[0], around[1:].mean(0)
        gap = (red - rest).maximum(0.05 * level)
        white = (colours[1:].mean(0) * red - colours[0] * rest) / gap
        brighter = (brightness - level).clamp(min=0)
        sheen = (1.5 * blurred(white[None], 0.8)[0]).clamp(min=0).minimum(brighter)
        trusted = (bare + 1e-3) / (1 + (50 * sheen / level) ** 2)
    # The fine pattern within a highlight is relief, and often the clearest sign of it.
    sheen = blurred(sheen[None], SHEEN_BLUR_PX)[0].minimum(0.8 * brightness)
    return (brightness - sheen + 0.03 * level).log()
