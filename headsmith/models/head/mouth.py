"""Teeth, gums and tongue of the built-in head, and their texture.

Viewers cast no shadows, so the mouth's darkness is in the texture. For teeth and gums it is a
palette: a vertex's u is the light that reaches it, and its v picks the tissue and the tint. The
tongue has a picture of its own, projected from above.
"""

import numpy as np
from jaxtyping import Float, Int, UInt8
from scipy import ndimage, sparse

from headsmith.models.head.makehuman import MakeHumanBase, Part
from headsmith.models.head.teeth import LOWER_ARCH, UPPER_ARCH, Tissue, crowns, gums, joined

TEXTURE_SIZE = 256
# Ranges of v, with gaps that keep the tissues apart in a viewer's smaller mip levels.
ENAMEL_BAND = (0.03, 0.22)
GUM_BAND = (0.28, 0.47)
TONGUE_BAND = (0.53, 0.97)
PALETTE_SPAN = (0.02, 0.98)
GAMMA = 2.2  # shade is laid out, and applied, in the texture's own encoding

ENAMEL_SRGB = ((214, 211, 200), (233, 226, 209), (229, 218, 195), (216, 197, 166))
GUM_SRGB = ((208, 134, 132), (196, 112, 114), (160, 72, 78))
TONGUE_SRGB = (186, 102, 104)

BITE_ORIGIN_MM = (0.0, -0.5, 0.7)
"""From the front of the upper helper band's lower edge."""
TONGUE_NARROWING = 0.12  # MakeHuman's tongue would cover the lower molars
TONGUE_DROP_MM = 2.5


def mouth_part(base: MakeHumanBase) -> Part:
    """Each arch follows its helper band affinely; the tongue is MakeHuman's own."""
    upper_band = base.group_vertices("helper-upper-teeth")
    lower_band = base.group_vertices("helper-lower-teeth")
    band = base.vertices_mm[upper_band]
    origin = band[band[:, 1].argmin()] + BITE_ORIGIN_MM
    tongue_vertices, tongue = _tongue(base)
    pieces = [
        ("upper_teeth", crowns(UPPER_ARCH), upper_band, ENAMEL_BAND),
        ("lower_teeth", crowns(LOWER_ARCH), lower_band, ENAMEL_BAND),
        ("gums", gums(UPPER_ARCH), upper_band, GUM_BAND),
        ("gums", gums(LOWER_ARCH), lower_band, GUM_BAND),
    ]
    bindings, uvs, labels = [], [], []
    for name, tissue, anchors, v_band in pieces:
        bindings.append(_affine_binding(base, anchors, tissue.vertices_mm + origin))
        uvs.append(_in_band(tissue.light ** (1 / GAMMA), tissue.tint, v_band))
        labels += [name] * len(tissue.vertices_mm)
    bindings.append(sparse.eye_array(len(base.vertices_mm), format="csr")[tongue_vertices])
    x, _, z = ((tongue.vertices_mm - tongue.vertices_mm.min(0)) / np.ptp(tongue.vertices_mm, 0)).T
    uvs.append(_in_band(z, x, TONGUE_BAND))
    labels += ["tongue"] * len(tongue_vertices)

    offsets = np.zeros((len(labels), 3))
    offsets[-len(tongue_vertices) :] = tongue.vertices_mm - base.vertices_mm[tongue_vertices]
    triangles = joined([*(piece[1] for piece in pieces), tongue]).triangles
    return Part(
        binding=sparse.vstack(bindings, format="csr"),
        rest_offsets_mm=offsets,
        triangles=triangles,
        corner_uvs=np.concatenate(uvs)[triangles],
        regions={name: (np.array(labels) == name) * 1.0 for name in dict.fromkeys(labels)},
    )


def mouth_texture() -> UInt8[np.ndarray, "height width 3"]:
    """The sRGB texture of the `mouth` material."""
    centres = (np.arange(TEXTURE_SIZE) + 0.5) / TEXTURE_SIZE
    u = np.interp(centres, PALETTE_SPAN, (0, 1))

    def palette(colours: tuple[tuple[int, int, int], ...], band: tuple[float, float]) -> np.ndarray:
        stops = np.linspace(*band, len(colours))
        ramp = np.stack([np.interp(centres, stops, channel) for channel in np.array(colours).T], 1)
        return ramp[:, None] * _shade(u)

    across = np.interp(centres, TONGUE_BAND, (-1, 1))[:, None]
    groove = 0.16 * np.exp(-((across / 0.06) ** 2)) * np.interp(u, (0.8, 0.95), (1, 0))
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(TEXTURE_SIZE,) * 2), 0.7)
    papillae = (0.09 * noise)[..., None] * (0.6, 1.2, 1.1)
    depth = _shade(np.interp(u, (0.2, 0.65, 1), (0.06, 0.42, 0.88)))
    tongue = TONGUE_SRGB * (1 - groove[..., None] + papillae) * depth

    v = centres[:, None, None]
    image = np.select(
        [v < (ENAMEL_BAND[1] + GUM_BAND[0]) / 2, v < (GUM_BAND[1] + TONGUE_BAND[0]) / 2],
        [palette(ENAMEL_SRGB, ENAMEL_BAND), palette(GUM_SRGB, GUM_BAND)],
        tongue,
    )
    return image.round().clip(0, 255).astype(np.uint8)


def _shade(brightness: Float[np.ndarray, " column"]) -> Float[np.ndarray, "column 3"]:
    """Shade in a mouth is reddish, since its light has bounced off flesh."""
    return brightness[:, None] ** np.array([0.92, 1.12, 1.16])


def _in_band(u: np.ndarray, v: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    return np.stack([np.interp(u, (0, 1), PALETTE_SPAN), np.interp(v, (0, 1), band)], axis=1)


def _tongue(base: MakeHumanBase) -> tuple[Int[np.ndarray, " vertex"], Tissue]:
    vertices, quads = np.unique(base.quads[base.groups["helper-tongue"]], return_inverse=True)
    triangles = quads.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    unused = np.zeros(len(vertices))
    resting = base.vertices_mm[vertices] * (1 - TONGUE_NARROWING, 1, 1) - (0, TONGUE_DROP_MM, 0)
    return vertices, Tissue(resting, triangles, unused, unused)


def _affine_binding(
    base: MakeHumanBase, anchors: Int[np.ndarray, " anchor"], points_mm: Float[np.ndarray, "n 3"]
) -> sparse.csr_array:
    """Weights that move the points by the least-squares affine motion of the anchors."""
    centre = base.vertices_mm[anchors].mean(0)
    spread = np.linalg.pinv(base.vertices_mm[anchors] - centre)
    weights = (points_mm - centre) @ spread + 1 / len(anchors)
    return (
        sparse.csr_array(weights) @ sparse.eye_array(len(base.vertices_mm), format="csr")[anchors]
    )
