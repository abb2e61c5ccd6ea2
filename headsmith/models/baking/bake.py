"""From a registered scan to its maps."""

import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy import ndimage

from headsmith.formats.scans.scan import Scan
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.geometry.triangles import dot, unit, vertex_area_vectors
from headsmith.models.baking.cloud_detail import CloudDetail, cloud_detail, tilts
from headsmith.models.baking.filling import Filler, Plane, resized
from headsmith.models.baking.geometry_image import geometry_image
from headsmith.models.baking.hair import Surroundings, hair_mask
from headsmith.models.baking.layout import layout_for
from headsmith.models.baking.maps import ScanMaps
from headsmith.models.baking.probing import Probes, probe
from headsmith.models.baking.skin import FineSkin, fine_skin
from headsmith.models.fit.textures import MOUTH_LINING
from headsmith.models.head.model import HeadModel
from headsmith.models.registration.result import Registration
from headsmith.schemas.baking import BakeSettings, BakeSummary

Mask = Bool[np.ndarray, "size size"]

COARSE_PX = 512
"""Values pass between maps and vertices at this size, or at the maps' own if that is less."""
MATCHED_SHARE = 0.3
"""The floor of a deep wrinkle may have no match. It is baked if this much around it has one."""
SPECK_SHARE = 1e-4
"""An island of valid texels with less than this share of the map is taken for chance."""
SKIN_FADE_MM = 40.0
"""Over this distance into a gap, colour goes from that of its rim to that of the cheeks."""


def bake_scan(
    model: HeadModel, scan: Scan, registration: Registration, settings: BakeSettings | None = None
) -> ScanMaps:
    """Bake a scan onto its registered mesh. However damaged it is, it gives maps and their mask."""
    settings, skin = settings or BakeSettings(), fine_skin(model)
    layout, outer = layout_for(skin, settings.size), 1 - skin.hidden
    matched = skin.blur(registration.matched * 1.0, outer) + 0.5 - MATCHED_SHARE
    wanted = np.minimum(np.maximum(matched, registration.matched), outer)
    probes = probe(scan, registration, skin, layout, wanted, settings)

    hair = np.zeros_like(probes.found)
    if settings.mask_hair:
        hairiness = hair_mask(skin, _surroundings(registration, probes, skin), settings)
        hair = probes.found & (layout.spread(hairiness) > 1)
    valid = _without_specks(probes.found & ~hair)

    displacement, right, up = map(Filler(valid), probes.relief)
    if detail := cloud_detail(scan, registration, skin, displacement, valid):
        displacement += (finer := detail.missing_from(displacement, detail.heights_mm))
        right, up = np.stack([right, up]) + tilts(registration, skin, finer).transpose(2, 0, 1)

    def share(mask: Mask, region: np.ndarray) -> float:
        weights = skin.smoother.areas_mm2 * region * (outer == 1) + 1e-12
        return round(float(np.average(_around(skin, [mask])[:, 0], weights=weights)), 4)

    whole = skin.template.finer.of_vertices(skin.template.is_skin * 1.0)
    return ScanMaps(
        albedo=_albedo(probes, valid, skin, detail),
        displacement_mm=displacement,
        normal=_normal_bytes(right, up),
        geometry=geometry_image(model, registration.vertices, settings.geometry_size),
        valid=valid,
        summary=BakeSummary(
            valid_share=share(valid, whole),
            face_valid_share=share(valid, skin.region("face")),
            hair_share=share(hair, whole),
        ),
    )


def _around(skin: FineSkin, planes: list[np.ndarray]) -> Float[np.ndarray, "vertex plane"]:
    coarse = layout_for(skin, min(len(planes[0]), COARSE_PX))
    image = np.dstack([resized(plane, coarse.size) for plane in planes])
    return coarse.gather(image, len(skin.smoother.areas_mm2))


def _surroundings(registration: Registration, probes: Probes, skin: FineSkin) -> Surroundings:
    model, summary, vertices = skin.template.model, registration.summary, registration.vertices
    expression = model.expression_weights(summary.expression)
    fitted = summary.size * model.vertices(expression.new_tensor(summary.identity), expression)
    lifts = vertices - skin.template.finer.of_vertices(fitted.numpy())
    lift_mm = dot(lifts, unit(vertex_area_vectors(vertices, skin.triangles)))

    sums = _around(skin, [probes.found, probes.relief[0], probes.relief[0] ** 2])
    height, square = sums[:, 1:].T / sums[:, 0].clip(1e-6)
    light = None
    if probes.colour is not None:
        colours, known = _mean_colours(skin, probes.colour, probes.colour[3] > 0)
        light = np.where(known[:, None] > 0, bytes_to_linear(colours.astype(np.uint8)), np.nan)
    return Surroundings(sums[:, 0], lift_mm + height, square - height**2, light)


def _mean_colours(
    skin: FineSkin, colour: UInt8[np.ndarray, "4 size size"], known: Mask
) -> tuple[Float[np.ndarray, "vertex 3"], Float[np.ndarray, " vertex"]]:
    """Around each vertex, and the share of its surroundings that is known."""
    sums = _around(skin, list(colour * known))
    return (sums[:, :3] / sums[:, 3:].clip(1e-6)).clip(0, 255), sums[:, 3].clip(0, 1)


def _without_specks(mask: Mask) -> Mask:
    labels, _ = ndimage.label(mask)
    return mask & (np.bincount(labels.ravel()) > SPECK_SHARE * mask.size)[labels]


def _albedo(
    probes: Probes, valid: Mask, skin: FineSkin, detail: CloudDetail | None
) -> UInt8[np.ndarray, "size size 3"] | None:
    """Gaps are filled over the mesh, where there are no seams, and then joined to their rims."""
    if probes.colour is None or not (known := valid & (probes.colour[3] > 0)).any():
        return None
    colours, confidence = _mean_colours(skin, probes.colour, known)
    usual = np.average(colours, axis=0, weights=confidence * (skin.region("cheeks") + 1e-6))
    guess = skin.smoother.smooth(colours, confidence, 1.0, usual, SKIN_FADE_MM)
    guess += skin.region("mouth_interior")[:, None] * (linear_to_bytes(MOUTH_LINING) - guess)
    backdrop = layout_for(skin, min(len(valid), COARSE_PX)).spread(guess)
    fill, pixels = Filler(known), np.empty((*valid.shape, 3), np.uint8)
    for channel in range(3):
        plane = fill(probes.colour[channel], backdrop[..., channel])
        if detail and detail.colours is not None:
            plane += detail.missing_from(plane, detail.colours[:, channel])
        pixels[..., channel] = (plane + 0.5).clip(0, 255)
    return pixels


def _normal_bytes(right: Plane, up: Plane) -> UInt8[np.ndarray, "size size 3"]:
    pixels = np.empty((*right.shape, 3), np.uint8)
    for channel, part in enumerate((right, up, np.sqrt((1 - right**2 - up**2).clip(0)))):
        pixels[..., channel] = 128 + 127.5 * part.clip(-1, 1)
    return pixels
