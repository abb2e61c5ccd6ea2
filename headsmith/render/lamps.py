"""Lamps with soft shadows and highlights, without gradients."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="assignment, attr-defined, index, misc, return-value, arg-type"

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import normalize, pad

from headsmith.render.kernels import launch
from headsmith.render.rasterise import nearest_triangles
from headsmith.render.scene import Scene
from headsmith.render.surfaces import Surfaces
from headsmith.schemas.synth import Lighting

wp.set_module_options({"enable_backward": False})

SHADOW_PX = 176
SHADOW_SPAN_MM = 440.0
"""Shadows fall within a cube of this side about the subject."""
REFLECTANCE = 0.035
"""Of skin, eyes and most other things, seen straight on."""
LIGHT_LEAK = 0.25
"""Chebyshev's bound lets light through where shadows overlap, so this much is taken off it."""


@wp.func
def _moments(image: wp.array2d[wp.vec2], x: float, y: float) -> wp.vec2:
    left, top = int(x), int(y)
    upper = wp.lerp(image[top, left], image[top, left + 1], x - float(left))
    lower = wp.lerp(image[top + 1, left], image[top + 1, left + 1], x - float(left))
    return wp.lerp(upper, lower, y - float(top))


@wp.func
def _unshadowed(shadows: wp.array2d[wp.vec2], place: wp.vec3) -> float:
    """A variance shadow map (Donnelly and Lauritzen 2006). All is in its pixels."""
    x, y = place[0] + 0.5 * float(SHADOW_PX), place[1] + 0.5 * float(SHADOW_PX)
    if x < 0.0 or y < 0.0 or x >= float(SHADOW_PX - 1) or y >= float(SHADOW_PX - 1):
        return 1.0
    moments = _moments(shadows, x, y)
    behind = place[2] - moments[0]
    if behind <= 0.0:
        return 1.0
    variance = wp.abs(moments[1] - moments[0] * moments[0]) + 0.3
    bound = (variance / (variance + behind * behind) - LIGHT_LEAK) / (1.0 - LIGHT_LEAK)
    return wp.where(bound > 0.0, bound * bound * (3.0 - 2.0 * bound), 0.0)


@wp.func
def _fresnel(cosine: float) -> float:
    square = (1.0 - cosine) * (1.0 - cosine)
    return REFLECTANCE + (1.0 - REFLECTANCE) * square * square * (1.0 - cosine)


@wp.func
def _positive(value: float) -> float:
    return wp.where(value > 0.0, value, 0.0)


@wp.func
def _reddened(share: float, translucency: float) -> wp.vec3:
    """Light that has passed through skin to reach a half-shaded place has lost its blue."""
    spill = translucency * share * (1.0 - share)
    return wp.vec3(share + 0.45 * spill, share, share - 0.12 * spill)


@wp.kernel
def _light(
    points: wp.array[wp.vec3],
    normals: wp.array[wp.vec3],
    colours: wp.array[wp.vec3],
    traits: wp.array[wp.vec4],
    frames: wp.array[wp.mat33],
    lamp_colours: wp.array[wp.vec3],
    shadows: wp.array3d[wp.vec2],
    centre: wp.vec3,
    sky: wp.vec3,
    ground: wp.vec3,
    up: wp.vec3,
    radiance: wp.array[wp.vec3],
) -> None:
    place = wp.tid()
    point, normal = points[place], normals[place]
    if point[2] == 0.0:
        return
    own = traits[place]
    gloss, square, translucency, openness = own[0], own[1] * own[1], own[2], own[3]
    view = -wp.normalize(point)
    seen = _positive(wp.dot(normal, view)) + 0.02

    glow = wp.lerp(ground, sky, 0.5 + 0.5 * wp.dot(normal, up))
    matte = wp.cw_mul(glow, _reddened(openness, translucency))
    mirrored = wp.dot(normal * (2.0 * seen) - view, up)
    sheen = gloss * openness * openness * wp.min(_fresnel(seen), 0.12)
    shine = wp.lerp(ground, sky, wp.clamp(0.5 + mirrored, 0.0, 1.0)) * sheen

    lifted = (point - centre) * (float(SHADOW_PX) / SHADOW_SPAN_MM) + normal * 0.8
    wrap = 0.05 + 0.12 * translucency
    for lamp in range(frames.shape[0]):
        towards = -frames[lamp][2]
        cosine = wp.dot(normal, towards)
        if cosine <= -wrap:
            continue
        # Hollows that are finer than the shadow map are found by their openness.
        lit = _unshadowed(shadows[lamp], frames[lamp] * lifted) * wp.min(0.3 + 1.2 * openness, 1.0)
        rounded = wp.where(cosine > wrap, cosine, (cosine + wrap) * (cosine + wrap) / (4.0 * wrap))
        matte += wp.cw_mul(lamp_colours[lamp], _reddened(lit * rounded, 0.4 * translucency))
        if cosine > 0.0:
            half = wp.normalize(towards + view)
            aligned = wp.dot(normal, half)
            spread = aligned * aligned * (square - 1.0) + 1.0
            masking = 0.5 / wp.lerp(2.0 * cosine * seen, cosine + seen, own[1])
            lobe = square / (spread * spread) * masking * wp.min(_fresnel(wp.dot(view, half)), 0.12)
            shine += lamp_colours[lamp] * (gloss * lobe * cosine * lit)
    radiance[place] = wp.cw_mul(colours[place], matte) + shine


def radiance_of(
    surfaces: Surfaces, scene: Scene, light: Lighting, centre: Float[Tensor, " 3"]
) -> Float[Tensor, "place 3"]:
    """Linear RGB. `centre` is the subject's, about which shadows are cast."""
    radiance = torch.zeros_like(surfaces.colours)
    forwards = -radiance.new_tensor([lamp.towards for lamp in light.lamps]).view(-1, 3)
    aside = torch.eye(3, device=radiance.device)[forwards.abs().argmin(1)]
    across = normalize(torch.linalg.cross(forwards, aside), dim=1)
    frames = torch.stack([across, torch.linalg.cross(forwards, across), forwards], dim=1)
    colours = radiance.new_tensor([lamp.colour for lamp in light.lamps]).view(-1, 3)
    shadows = _shadow_maps(scene, frames, centre, [lamp.softness_mm for lamp in light.lamps])
    inputs = (surfaces.points, surfaces.normals, surfaces.colours, surfaces.traits)
    vectors = (wp.vec3(*each) for each in (centre.tolist(), light.sky, light.ground, light.up))
    launch(_light, (len(radiance),), *inputs, frames, colours, shadows, *vectors, radiance)
    return radiance


def _shadow_maps(
    scene: Scene,
    frames: Float[Tensor, "lamp 3 3"],
    centre: Float[Tensor, " 3"],
    softness_mm: list[float],
) -> Float[Tensor, "lamp size size 2"]:
    """The blurred depth from each lamp, and its blurred square."""
    scale, half = SHADOW_PX / SHADOW_SPAN_MM, SHADOW_PX / 2
    screen = (scene.vertices - centre) @ (scale * frames.mT) + centre.new_tensor([half, half, 0])
    _, depths = nearest_triangles(screen, scene.triangles, (SHADOW_PX,) * 2, perspective=False)
    depths = depths.clamp_(-2 * half, half)
    maps = depths.new_empty(*depths.shape, 2)
    for own, depth, width_mm in zip(maps, depths, softness_mm, strict=True):
        reach = max(1, round(width_mm * scale / 2))
        planes = pad(torch.stack([depth, depth * depth]), (reach,) * 4, "replicate")
        taps = range(2 * reach + 1)
        planes = sum(planes[:, tap : tap + SHADOW_PX] for tap in taps)
        planes = sum(planes[:, :, tap : tap + SHADOW_PX] for tap in taps)
        own.copy_(planes.permute(1, 2, 0) / len(taps) ** 2)
    return maps
