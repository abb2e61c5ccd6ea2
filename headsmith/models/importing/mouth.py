"""An imported head's teeth, gums and tongue: the file's own, or the built-in head's."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from headsmith.formats.head_models.contents import ForeignModel
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.topology import edge_lengths, holes, within
from headsmith.geometry.triangles import Points
from headsmith.models.head.mouth import ENAMEL_BAND, GAMMA, GUM_BAND, PALETTE_SPAN, TONGUE_BAND
from headsmith.models.head.teeth import SHADE_DEPTH_MM
from headsmith.models.importing.matching import Match
from headsmith.models.importing.parts import Parts, piece_means
from headsmith.models.importing.pieces import Piece, borrowed, joint_weights, moving_like, selection

TISSUES = ("upper_teeth", "lower_teeth", "gums", "tongue")
MOUTH_REACH_MM = 8.0
"""A piece whose middle is this near to the built-in teeth and tongue is part of the mouth."""
TOOTH_SPREAD_MM = 10.0
"""A piece whose vertices lie no further from its middle, on average, is a tooth."""
HOLE_REACH_MM = 45.0
"""A hole in the skin that lies within this of the lips' middle is the mouth's."""
TISSUE_BLUR_MM = 2.0
TONGUE_FROM_GUMS_MM = (16.0, 28.0)
"""Along the surface: where the floor of the mouth begins to be tongue, and where it is."""
LINING_LIGHT = 0.02
_NEIGHBOURS = 30


def mouth_pieces(source: ForeignModel, parts: Parts, match: Match, skin: Piece) -> list[Piece]:
    regions = {name: values.numpy() > 0.5 for name, values in match.builtin.regions.items()}
    theirs = np.any([regions[name] for name in TISSUES], axis=0)
    own = parts.mouth(source.vertices, match.laid[theirs], MOUTH_REACH_MM)
    teeth = _own(source, parts, match, own, theirs) if own.any() else None
    pieces = [teeth or borrowed(match, skin, "mouth", theirs)]
    lips = match.laid[regions["lips"]].mean(0)
    for loop in holes(skin.triangles):
        if np.linalg.norm(skin.vertices[loop] - lips, axis=1).max() < HOLE_REACH_MM:
            bag = borrowed(match, skin, "mouth", regions["mouth_interior"])
            return [*pieces, _lining(bag, skin, loop, match)]
    return pieces


def _own(
    source: ForeignModel,
    parts: Parts,
    match: Match,
    own: Bool[np.ndarray, " vertex"],
    theirs: Bool[np.ndarray, " theirs"],
) -> Piece:
    vertices, triangles = source.vertices[own], within(own, source.triangles)
    builtin, pieces = match.builtin, parts.pieces[own]
    nearest = np.flatnonzero(theirs)[KDTree(match.laid[theirs]).query(vertices)[1]]
    jaw = builtin.skinning_weights[:, builtin.joint_names.index("jaw")]
    enamel = builtin.regions["upper_teeth"] + builtin.regions["lower_teeth"]
    votes = np.stack([jaw, enamel], axis=1)[nearest].astype(float)
    spreads = np.linalg.norm(vertices - piece_means(pieces, vertices), axis=1, keepdims=True)
    means = piece_means(pieces, np.c_[votes, spreads])
    blurred = SurfaceSmoother.of(vertices, triangles).smooth(
        votes, np.ones(len(votes)), TISSUE_BLUR_MM
    )

    groups = {name: mask[own] for name, mask in source.groups.items()}
    is_tooth = means[:, 2] < TOOTH_SPREAD_MM
    teeth = groups.get("teeth", is_tooth if is_tooth.any() else blurred[:, 1] > 0.5)
    lower = np.where(is_tooth, means[:, 0] > 0.5, blurred[:, 0].clip(0, 1))
    if (opening := source.arkit_shapes.get("jawOpen")) is not None:
        travels = np.linalg.norm(opening[own], axis=1)
        lower = (travels / (0.2 * travels.max() + 1e-9)).clip(0, 1)
    lower = groups.get("lower_jaw", lower) * 1.0
    tongue = groups.get("tongue", _far_from_gums(vertices, triangles, teeth) * lower) * 1.0

    shares = {"upper_teeth": 1 - lower, "lower_teeth": lower * (1 - tongue), "tongue": tongue}
    expressions = [moving_like(match, name, vertices) * by[:, None] for name, by in shares.items()]
    tissues = [
        teeth & (lower < 0.5),
        teeth & (lower >= 0.5),
        ~teeth & (tongue < 0.5),
        tongue >= 0.5,
    ]
    return Piece(
        "mouth",
        vertices,
        triangles,
        _uvs(vertices, triangles, teeth, tissues[-1]),
        selection(own),
        np.flatnonzero(own),
        np.sum(expressions, axis=0),
        joint_weights(match, head=1 - lower, jaw=lower),
        {name: mask * 1.0 for name, mask in zip(TISSUES, tissues, strict=True)},
    )


def _far_from_gums(
    vertices: Points, triangles: np.ndarray, teeth: Bool[np.ndarray, " vertex"]
) -> Float[np.ndarray, " vertex"]:
    """From 0 to 1. A tongue may touch the teeth, but is far from their outside along the flesh."""
    crowns = vertices[teeth] if teeth.any() else vertices
    gaps, nearest = KDTree(crowns).query(vertices)
    axis = np.array([0, crowns[:, 2].min()])
    radii, limits = (np.linalg.norm(each[:, ::2] - axis, axis=1) for each in (vertices, crowns))
    # Further out than most of the teeth there, and so than anything behind them.
    around = KDTree(crowns).query(crowns[nearest], min(_NEIGHBOURS, len(crowns)))[1]
    gums = np.flatnonzero(teeth | ((gaps < TISSUE_BLUR_MM) & (radii > limits[around].mean(1) + 1)))
    reach = csgraph.dijkstra(edge_lengths(vertices, triangles), indices=gums, min_only=True)
    return np.interp(reach, TONGUE_FROM_GUMS_MM, (0, 1))


def _uvs(
    vertices: Points, triangles: np.ndarray, teeth: np.ndarray, tongue: np.ndarray
) -> Float[np.ndarray, "triangle 3 2"]:
    """In the built-in mouth texture, which darkens with the depth behind the incisors."""
    front = vertices[teeth if teeth.any() else slice(None), 2].max()
    light = np.exp((vertices[:, 2] - front).clip(max=0) / SHADE_DEPTH_MM)[triangles]
    is_tooth = teeth[triangles].mean(1)[:, None, None] > 0.5
    uvs = np.where(is_tooth, _in_palette(light, ENAMEL_BAND), _in_palette(light, GUM_BAND))
    if (on_tongue := tongue[triangles].all(1)).any():
        corners = vertices[triangles[on_tongue]]
        x, _, z = np.moveaxis((corners - corners.min((0, 1))) / np.ptp(corners, (0, 1)), -1, 0)
        bands = np.interp(z, (0, 1), PALETTE_SPAN), np.interp(x, (0, 1), TONGUE_BAND)
        uvs[on_tongue] = np.stack(bands, axis=-1)
    return uvs


def _in_palette(light: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    across = np.interp(light ** (1 / GAMMA), (0, 1), PALETTE_SPAN)
    return np.stack([across, np.full_like(across, np.mean(band))], axis=-1)


def _lining(bag: Piece, skin: Piece, hole: np.ndarray, match: Match) -> Piece:
    """The built-in mouth's lining, hung on the rim of a skin that ends behind the lips."""
    rim, opening = (
        np.concatenate(holes(bag.triangles)),
        match.builtin.expression_names.index("jawOpen"),
    )
    # With the jaw open, no vertex is nearest to the wrong lip.
    lips = KDTree((skin.vertices + skin.expressions[opening])[hole])
    hooks = hole[lips.query((bag.vertices + bag.expressions[opening])[rim])[1]]
    rows = np.arange(len(bag.vertices))
    rows[rim] = len(rows) + hooks
    return dataclasses.replace(
        bag,
        vertices=np.vstack([bag.vertices, skin.vertices])[rows],
        corner_uvs=_in_palette(np.full(bag.triangles.shape, LINING_LIGHT), GUM_BAND),
        binding=sparse.vstack([bag.binding, skin.binding], format="csr")[rows],
        expressions=np.concatenate([bag.expressions, skin.expressions], axis=1)[:, rows],
        weights=np.vstack([bag.weights, skin.weights])[rows],
        regions={"gums": np.ones(len(rows))},
    )
