"""The built-in head's skin: cut from the body, rounded, given regions and unwrapped."""

import numpy as np
import torch
from jaxtyping import Float, Int
from scipy import sparse

from headsmith.geometry.surface import vertex_normals
from headsmith.geometry.topology import (
    adjacency,
    boundary_loop,
    directed_edges,
    enclosed,
    quad_loop,
    split_edges,
    triangulate,
)
from headsmith.geometry.uv import weighted_square_map
from headsmith.models.head.makehuman import (
    BASE_VERTEX_COUNT,
    MakeHumanBase,
    Part,
    read_mirror,
    read_painted_region,
    read_target,
)

# Vertices of the base mesh that a horizontal edge loop passes through.
THROAT, LIPS_OUTER, LIPS_CONTACT, LIPS_INNER = 815, 455, 474, 520
LEFT_LID_MARGIN, LEFT_LID_INNER = 6785, 7748
# Vertices inside what those loops enclose.
UPPER_LIP, PALATE, LEFT_SOCKET = 467, 588, 7800

LONGEST_EDGES_MM = (18.0, 11.0)
"""Longer edges are halved, a round for each length, so that skull and neck have no corners."""


def skin_part(base: MakeHumanBase) -> Part:
    quads = base.quads[base.groups["body"]]
    links = adjacency(quads, BASE_VERTEX_COUNT)
    neck = horizontal_loop(base, THROAT)
    above = enclosed(links, neck, UPPER_LIP)
    quads = quads[above[quads].any(1)]
    used, compact = np.unique(quads, return_inverse=True)
    vertices = base.vertices_mm[used]
    triangles = triangulate(vertices, compact.reshape(-1, 4))
    binding = sparse.eye_array(BASE_VERTEX_COUNT, format="csr")[used]
    regions = _regions(base, links)

    for longest_mm in LONGEST_EDGES_MM:
        edges = np.unique(np.sort(directed_edges(triangles)), axis=0)
        hidden = binding @ (regions["mouth_interior"] + regions["eye_sockets"])
        lengths = np.linalg.norm(vertices[edges[:, 0]] - vertices[edges[:, 1]], axis=1)
        edges = edges[(lengths > longest_mm) & (hidden[edges].max(1) == 0)]
        middles = _curved_middles(vertices, triangles, edges)
        triangles = split_edges(vertices, triangles, edges)
        vertices = np.concatenate([vertices, middles])
        halves = (binding[edges[:, 0]] + binding[edges[:, 1]]) / 2
        binding = sparse.vstack([binding, halves], format="csr")

    regions = {name: binding @ weights for name, weights in regions.items()}
    # The mouth's roof lies just behind the nostrils, and would break through in flat faces.
    vertices[:, 1] -= 0.6 * regions["mouth_interior"] * (vertices[:, 1] - 676).clip(0)
    return Part(
        binding=binding,
        rest_offsets_mm=vertices - binding @ base.vertices_mm,
        triangles=triangles,
        corner_uvs=_unwrap(vertices, triangles, regions),
        regions=regions,
    )


def lip_seal(base: MakeHumanBase) -> sparse.csr_array:
    """A map of the base mesh's heights that makes the lips meet: MakeHuman's targets part them."""
    loop = horizontal_loop(base, LIPS_CONTACT)
    # The loop starts in the middle of the upper lip, and is halfway round below that.
    half = len(loop) // 2
    steps = np.arange(-((half - 1) // 2), (half + 1) // 2)
    upper, lower = loop[steps], loop[half - steps]
    drop = -read_target("faceunits01/targets/faceunits/jawOpen.target")[:, 1]

    body = base.group_vertices("body")
    distances = np.linalg.norm(base.vertices_mm[body, None] - base.vertices_mm[upper], axis=-1)
    near, distances = body[distances.min(1) < 20], distances[distances.min(1) < 20]
    shares = np.exp(-((distances / 2.5) ** 2) + (distances.min(1, keepdims=True) / 2.5) ** 2)
    shares *= np.exp(-((distances.min(1) / 8) ** 2))[:, None] / shares.sum(1, keepdims=True)
    # What follows the jaw rises by half of the gap, and the rest sinks by as much.
    side = (drop[near, None] - drop[upper]) / (drop[lower] - drop[upper]).clip(0.1)
    side = side.clip(0, 1) - 0.5
    everything = sparse.eye_array(BASE_VERTEX_COUNT, format="csr")
    gaps = everything[upper] - everything[lower]
    return (everything + everything[near].T @ sparse.csr_array(shares * side) @ gaps).tocsr()


def horizontal_loop(base: MakeHumanBase, vertex: int) -> Int[np.ndarray, " n"]:
    """The body's edge loop that leaves this vertex towards the subject's left."""
    quads = base.quads[base.groups["body"]]
    edges = directed_edges(quads)
    neighbours = edges[edges[:, 0] == vertex, 1]
    return quad_loop(quads, vertex, int(neighbours[base.vertices_mm[neighbours, 0].argmax()]))


def _regions(base: MakeHumanBase, links: sparse.csr_array) -> dict[str, np.ndarray]:
    x, y, z = base.vertices_mm.T
    mirror = read_mirror()

    def painted(name: str) -> np.ndarray:
        weights = read_painted_region(base, name)
        return (weights + weights[mirror]) / 2

    def moved_by(target: str) -> np.ndarray:
        travel = np.linalg.norm(read_target(f"mpfb2/targets/{target}.target.gz"), axis=1)
        return (2 * np.maximum(travel, travel[mirror]) / travel.max()).clip(0, 1)

    def ramp(values: np.ndarray, zero: float, one: float) -> np.ndarray:
        return ((values - zero) / (one - zero)).clip(0, 1)

    mouth = enclosed(links, horizontal_loop(base, LIPS_INNER), PALATE)
    lips = enclosed(links, horizontal_loop(base, LIPS_OUTER), UPPER_LIP) & ~mouth
    sockets = enclosed(links, horizontal_loop(base, LEFT_LID_INNER), LEFT_SOCKET)
    sockets |= sockets[mirror]
    ears = painted("ears")
    outside = ~(mouth | sockets) * (1 - ears)
    # The neck starts below a plane from under the chin to the nape; the face ends in front of
    # the ears, and at a usual hairline.
    neck = ramp(y + 0.5 * z.clip(max=110), 680, 660) * outside
    front = ramp(z - 1.2 * (y - 735).clip(0, 30), 62, 78) * ramp(y, 803, 788)
    face = front * (outside - neck)
    return {
        "face": face,
        "scalp": outside - neck - face,
        "neck": neck,
        "ears": ears,
        "forehead": face * ramp(y, 750, 758),
        "brows": face * ramp(np.abs(y - 746), 9, 5) * ramp(np.abs(np.abs(x) - 33), 29, 23),
        "eyelids": outside * painted("eyelids"),
        "nose": outside * moved_by("nose/nose-trans-forward"),
        "cheeks": face * moved_by("cheek/l-cheek-volume-incr"),
        "lips": lips.astype(np.float64),
        "chin": face * ramp(y, 648, 640) * ramp(np.abs(x), 30, 20),
        "mouth_interior": mouth.astype(np.float64),
        "eye_sockets": sockets.astype(np.float64),
    }


def _curved_middles(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    edges: Int[np.ndarray, "edge 2"],
) -> Float[np.ndarray, "edge 3"]:
    """The middle of the cubic curve that is square to the normal at each end of the edge."""
    normals = vertex_normals(torch.from_numpy(vertices), torch.from_numpy(triangles)).numpy()[edges]
    ends = vertices[edges]
    rise = ((ends - ends[:, ::-1]) * normals).sum(-1, keepdims=True)
    return ends.mean(1) + (rise * normals).sum(1) / 8


def _unwrap(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    regions: dict[str, np.ndarray],
) -> Float[np.ndarray, "triangle 3 2"]:
    """One chart, opened along the back of the head from the neck to the crown."""
    x, _, z = vertices.T
    outer = regions["mouth_interior"] == 0
    midline = np.abs(x) < 1e-6
    crown = vertices[np.where(midline, vertices[:, 1], -np.inf).argmax()]
    seam = np.flatnonzero(midline & outer & (z < crown[2] - 15))
    twins = np.arange(len(vertices))
    twins[seam] = len(vertices) + np.arange(len(seam))
    opened = np.where(x[triangles].mean(1, keepdims=True) > 0, twins[triangles], triangles)
    rim = boundary_loop(triangles)

    # Texels per square millimetre, relative to the face.
    importance = (
        regions["face"] * (1 + 0.5 * (regions["lips"] + regions["eyelids"]))
        + 0.3 * regions["neck"]
        + 0.22 * regions["scalp"]
        + 0.3 * regions["ears"]
        + 0.08 * regions["eye_sockets"]
        + 0.05 * regions["mouth_interior"]
    )
    uvs = weighted_square_map(
        np.concatenate([vertices, vertices[seam]]),
        opened,
        np.concatenate([importance, importance[seam]]),
        bottom_centre=int(rim[np.where(midline[rim], z[rim], -np.inf).argmax()]),
    )
    # A margin keeps filtering from wrapping round to the texture's other side.
    return (0.5 + (uvs - 0.5) * [0.99, -0.99])[opened]
