"""Made-up scans: ICT-FaceKit heads, whose correspondence is known, and changed copies of any."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.support.data import ict_model
from benchmarks.support.known_heads import ICT_END, ICT_FACE, SKIN_TONES, painted
from headsmith.formats.scans.scan import Scan
from headsmith.formats.srgb import linear_to_bytes
from headsmith.geometry.proximity import MeshIndex, load_open3d
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.topology import adjacency
from headsmith.geometry.triangles import unit

EXPRESSIONS = {
    "neutral": {},
    "smile": {"mouthSmile": 0.8, "cheekSquint": 0.4, "mouthUpperUp": 0.2},
    "surprise": {"jawOpen": 0.5, "browInnerUp": 0.7, "browOuterUp": 0.7, "eyeWide": 0.5},
    "eyes_closed": {"eyeBlink": 1.0},
    "pucker": {"mouthPucker": 0.8, "mouthFunnel": 0.2},
    "frown": {"browDown": 0.8, "noseSneer": 0.5, "mouthFrown": 0.6, "eyeSquint": 0.4},
}
CELL_MM, NOISE_MM, HOLE_COUNT, HOLE_RADII_MM = 1.6, 0.15, 8, (3, 10)


@dataclass(frozen=True, eq=False)
class Sample:
    scan: Scan
    """In ICT's frame, in millimetres."""
    truth: np.ndarray
    """ICT's own vertices for this person and expression."""
    landmarks: np.ndarray
    """iBUG's 68."""


def ict_scan(person: int, expression: str = "neutral", coloured: bool = False) -> Sample:
    """What can be seen of a random head from outside: re-meshed, with noise and holes."""
    model = ict_model()
    random = np.random.default_rng(person)
    identity = random.standard_normal(len(model["identity"])).astype(np.float32)
    neutral = model["neutral"] + np.tensordot(identity, model["identity"].astype(np.float32), 1)
    tone = SKIN_TONES[random.integers(len(SKIN_TONES))]
    colours = painted(neutral[:ICT_END], neutral[model["landmarks"]], tone)
    named = EXPRESSIONS[expression]
    weights = [named.get(name.split("_")[0], 0.0) for name in model["expression_names"]]
    truth = neutral + np.tensordot(weights, model["expression"].astype(np.float32), 1)

    random = np.random.default_rng([person, list(EXPRESSIONS).index(expression)])
    triangles = model["triangles"][model["triangles"].max(1) < ICT_END].astype(np.int64)
    vertices, triangles, colours = _remeshed(truth[:ICT_END], triangles, colours, random)
    vertices += random.normal(0, NOISE_MM, vertices.shape)
    holes = KDTree(vertices).query_ball_point(
        truth[random.integers(ICT_FACE, size=HOLE_COUNT)],
        random.uniform(*HOLE_RADII_MM, HOLE_COUNT),
    )
    triangles = triangles[~np.isin(triangles, np.concatenate(holes)).any(1)]
    used, triangles = np.unique(triangles, return_inverse=True)
    scan = Scan(
        vertices[used],
        triangles.reshape(-1, 3).astype(np.int32),
        vertex_colours=linear_to_bytes(colours[used]) if coloured else None,
    )
    return Sample(scan, truth, truth[model["landmarks"]])


def turned(scan: Scan, seed: int) -> tuple[Scan, Similarity]:
    """The scan in a random orientation and place, scaled by 0.001 to 1000, and how it moved."""
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(-3, 3)
    shift = scale * np.ptp(scan.vertices) * random.normal(size=3)
    move = Similarity(scale, Rotation.from_quat(random.normal(size=4)).as_matrix(), shift)
    return dataclasses.replace(scan, vertices=move(scan.vertices)), move


def subdivided(scan: Scan, times: int, rounded: bool = True) -> Scan:
    """A textured scan. A finer scan would show no facets, which rounding takes out."""
    for _ in range(times):
        finer = Subdivision.of(scan.triangles)
        vertices = finer.of_vertices(scan.vertices)
        if rounded:
            links = adjacency(finer.triangles, len(vertices))
            vertices = vertices / 4 + 0.75 * (links @ vertices) / links.sum(1)[:, None]
        scan = dataclasses.replace(
            scan,
            vertices=vertices,
            triangles=finer.triangles.astype(np.int32),
            corner_uvs=finer.of_corners(scan.corner_uvs),
            triangle_textures=scan.triangle_textures.repeat(4),
        )
    return scan


def _remeshed(
    vertices: np.ndarray, triangles: np.ndarray, colours: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Subdivided twice and then clustered on a turned grid, so that none of ICT's mesh is left."""
    whole = MeshIndex(vertices, triangles)
    values = np.c_[vertices, colours]
    for _ in range(2):
        finer = Subdivision.of(triangles)
        values, triangles = finer.of_vertices(values), finer.triangles
    outwards, hidden = unit(values[:, :3]), np.arange(len(values))
    for lean in 0.7 * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)]):
        hidden = hidden[whole.blocked(values[hidden, :3], outwards[hidden] + lean, 0.05)]
    triangles = triangles[~np.isin(triangles, hidden).all(1)]

    open3d, turn = load_open3d(), Rotation.from_quat(random.normal(size=4))
    mesh = open3d.geometry.TriangleMesh(
        open3d.utility.Vector3dVector(turn.apply(values[:, :3])),
        open3d.utility.Vector3iVector(triangles.astype(np.int32)),
    )
    mesh.vertex_colors = open3d.utility.Vector3dVector(values[:, 3:].copy())
    mesh = mesh.remove_unreferenced_vertices().simplify_vertex_clustering(CELL_MM)
    points = turn.inv().apply(np.array(mesh.vertices))
    return points, np.array(mesh.triangles), np.array(mesh.vertex_colors)
