"""From a registered scan to its maps."""

import numpy as np
import torch
from jaxtyping import Bool, Float, UInt8

from headsmith.formats.scans.scan import Scan
from headsmith.formats.srgb import bytes_to_linear
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.triangles import dot, unit, vertex_area_vectors
from headsmith.models.baking.filling import filled, shrunk
from headsmith.models.baking.geometry_image import geometry_image
from headsmith.models.baking.hair import hair_mask
from headsmith.models.baking.layout import FineSkin, Layout, fine_skin, layout_for
from headsmith.models.baking.maps import ScanMaps
from headsmith.models.baking.probing import Probes, probe
from headsmith.models.head.model import HeadModel
from headsmith.models.registration.result import Registration
from headsmith.schemas.baking import BakeSettings, BakeSummary

COARSE_PX = 512
"""Values pass between maps and vertices at this size, or at the maps' own if that is less."""
MATCH_BLUR_MM = 2.5
"""The floor of a deep wrinkle may have no match, and counts as matched if its sides are."""
SKIN_FADE_MM = 40.0
"""Over this distance into a gap, colour goes from that of its rim to that of the cheeks."""


def bake_scan(
    model: HeadModel, scan: Scan, registration: Registration, settings: BakeSettings | None = None
) -> ScanMaps:
    """Bake a scan onto its registered mesh. However damaged it is, it gives maps and their mask."""
    settings = settings or BakeSettings()
    skin, vertices = fine_skin(model), registration.vertices.astype(float)
    layout, coarse = (layout_for(skin, min(settings.size, most)) for most in (np.inf, COARSE_PX))
    smoother = SurfaceSmoother.of(vertices, skin.triangles)

    outer = 1 - skin.hidden
    matched = smoother.smooth(registration.matched[:, None] * 1.0, outer, MATCH_BLUR_MM)[:, 0]
    wanted = np.minimum(np.maximum(matched + 0.2, registration.matched), outer)
    probes = probe(scan, registration, skin, layout, wanted, settings)
    valid, hair = probes.found, np.zeros(len(vertices), bool)
    if settings.mask_hair:
        hair = _hair(model, registration, probes, skin, coarse, smoother, settings)
    if hair.any():
        valid = valid & (layout.spread(hair) < 0.5)

    def share(mask: np.ndarray, region: np.ndarray) -> float:
        around = _around(coarse, mask[..., None], len(vertices))[:, 0]
        weights = smoother.areas_mm2 * region * (outer == 1) + 1e-12
        return round(float(np.average(around, weights=weights)), 4)

    relief = filled(probes.relief, valid, np.zeros((1, 1, 3), np.float32))
    is_skin = np.isin(np.arange(len(vertices)), skin.triangles)
    return ScanMaps(
        albedo=_albedo(probes, valid, skin, coarse, smoother),
        displacement_mm=np.ascontiguousarray(relief[..., 0]),
        normal=_normal_bytes(relief[..., 1], relief[..., 2]),
        geometry=geometry_image(model, vertices, settings.geometry_size),
        valid=valid,
        summary=BakeSummary(
            valid_share=share(valid, is_skin),
            face_valid_share=share(valid, skin.region("face")),
            hair_share=share(probes.found & ~valid, is_skin),
        ),
    )


def _around(coarse: Layout, image: np.ndarray, count: int) -> Float[np.ndarray, "vertex k"]:
    return coarse.gather(shrunk(image, coarse.size), count)


def _hair(
    model: HeadModel,
    registration: Registration,
    probes: Probes,
    skin: FineSkin,
    coarse: Layout,
    smoother: SurfaceSmoother,
    settings: BakeSettings,
) -> Bool[np.ndarray, " vertex"]:
    summary, vertices = registration.summary, registration.vertices
    expression = model.expression_weights(summary.expression)
    fitted = summary.size * model.vertices(expression.new_tensor(summary.identity), expression)
    lifts = vertices - skin.template.finer.of_vertices(fitted.cpu().numpy())
    lift_mm = dot(lifts, unit(vertex_area_vectors(vertices, skin.triangles)))

    every = np.s_[:: max(1, len(probes.found) // (2 * coarse.size))]
    relief, found = probes.relief[every, every], probes.found[every, every]
    tilts = relief[..., 1] ** 2 + relief[..., 2] ** 2
    sums = _around(coarse, np.dstack([found, relief, tilts]), len(vertices))
    seen, means = sums[:, 0], sums[:, 1:] / sums[:, :1].clip(1e-6)
    scatter = np.sqrt((means[:, 3] - means[:, 1] ** 2 - means[:, 2] ** 2).clip(0))
    light = None
    if probes.colour is not None:
        colour = probes.colour[every, every]
        sums = _around(
            coarse, np.dstack([bytes_to_linear(colour[..., :3]), colour[..., 3]]), len(seen)
        )
        light = sums[:, :3] / sums[:, 3:].clip(1e-6)
    return hair_mask(
        skin, smoother, seen, lift_mm + means[:, 0], np.degrees(scatter), light, settings
    )


def _albedo(
    probes: Probes,
    valid: Bool[np.ndarray, "size size"],
    skin: FineSkin,
    coarse: Layout,
    smoother: SurfaceSmoother,
) -> UInt8[np.ndarray, "size size 3"] | None:
    """Gaps are filled over the mesh, where there are no seams, and joined to their rims."""
    if probes.colour is None or not (known := valid & (probes.colour[..., 3] > 0)).any():
        return None
    sums = _around(coarse, probes.colour * known[..., None], len(smoother.areas_mm2))
    confidence, colours = sums[:, 3], sums[:, :3] / sums[:, 3:].clip(1e-6)
    usual = np.average(colours, axis=0, weights=confidence * (skin.region("cheeks") + 1e-6))
    backdrop = coarse.spread(smoother.smooth(colours, confidence, 1.0, usual, SKIN_FADE_MM))
    whole = torch.from_numpy(filled(probes.colour[..., :3], known, backdrop))
    return np.ascontiguousarray(whole.round_().clamp_(0, 255).byte().numpy())


def _normal_bytes(right: np.ndarray, up: np.ndarray) -> UInt8[np.ndarray, "size size 3"]:
    pixels = np.empty((*right.shape, 3), np.uint8)
    for channel, part in enumerate((right, up, np.sqrt((1 - right**2 - up**2).clip(0)))):
        pixels[..., channel] = 128 + 127.5 * part
    return pixels
