"""Heads of known shape, pictures of them, and the NoW benchmark's distance to them."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
import trimesh
from PIL import Image
from scipy.spatial import KDTree
from skimage.measure import points_in_poly

from benchmarks.support.data import INFINITE, MESHMONK, data_path, ict_model
from headsmith import builtin_head, read_scan, register_scan
from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.evaluation.now import NOW_LANDMARKS, MarkedMesh, scan_to_mesh
from headsmith.models.landmarks.faces import find_faces
from headsmith.models.landmarks.topology import IBUG_68
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise
from headsmith.render.shading import diffuse_transfer, sample_texture, shadow_transfer, white_light

PICTURE_PX = 1024
ICT_NARROW_FACE, ICT_FACE = 6706, 9409
"""ICT's first vertices: from brows to chin and cheek to cheek; and out to the ears and neck."""
ICT_SKIN, ICT_TEETH, ICT_EYES, ICT_END = 11248, 17039, 21451, 24591
SKIN_TONES = np.array([[0.55, 0.36, 0.28], [0.4, 0.23, 0.15], [0.16, 0.08, 0.05]])


@dataclass(frozen=True, eq=False)
class Scan:
    """A neutral face's points and its seven NoW landmarks, in millimetres."""

    points: np.ndarray
    landmarks: np.ndarray


def scan_to_mesh_mm(
    scan: Scan, vertices: np.ndarray, triangles: np.ndarray, landmarks: np.ndarray
) -> np.ndarray:
    """As `headsmith evaluate shape` measures them. `landmarks` are the mesh's 68."""
    truth = MarkedMesh(scan.points.astype(float), np.empty((0, 3), int), scan.landmarks)
    return scan_to_mesh(truth, MarkedMesh(vertices, triangles, landmarks[NOW_LANDMARKS]))


def ict_head(seed: int, count: int = 1) -> tuple[Scan, list[Photo]]:
    """A random ICT-FaceKit head, painted, in random poses and lights. A third of them smile."""
    random = np.random.default_rng(seed)
    model = ict_model()
    neutral = model["neutral"] + np.tensordot(random.standard_normal(100), model["identity"], 1)
    smiles = np.char.startswith(model["expression_names"], "mouthSmile")
    posed = neutral + 0.6 * (seed % 3 == 2) * model["expression"][smiles].sum(0)
    triangles, marks = model["triangles"].astype(np.int64), model["landmarks"]
    triangles = triangles[triangles.max(1) < ICT_END]
    colours = painted(neutral[:ICT_END], neutral[marks], SKIN_TONES[random.integers(3)])
    photos = [_photograph(posed[:ICT_END], triangles, random, colours) for _ in range(count)]
    return Scan(neutral[:ICT_FACE], neutral[marks][NOW_LANDMARKS]), photos


def painted_skin(vertices: np.ndarray, marks: np.ndarray, tone: np.ndarray) -> np.ndarray:
    def near(line: np.ndarray, width_mm: float) -> np.ndarray:
        dense = np.concatenate([np.linspace(a, b, 10) for a, b in itertools.pairwise(line)])
        return np.exp(-((KDTree(dense).query(vertices)[0] / width_mm) ** 4))[:, None]

    colours = np.tile(tone, (len(vertices), 1))
    upper, lower = marks[[48, 49, 50, 51, 52, 53, 54]], marks[[48, 59, 58, 57, 56, 55, 54]]
    top, bottom = (np.interp(vertices[:, 0], *line[:, :2].T) for line in (upper, lower))
    lips = (np.minimum(top - vertices[:, 1], vertices[:, 1] - bottom) + 0.5).clip(0, 1)
    colours *= 1 - (
        lips
        * (np.abs(vertices[:, 0] - marks[51, 0]) < np.ptp(upper[:, 0]) / 2)
        * (vertices[:, 2] > 80)
    )[:, None] * [0.15, 0.45, 0.35]
    for brow, lid in ((marks[17:22], marks[36:40]), (marks[22:27], marks[42:46])):
        colours *= (1 - 0.8 * near(brow - [0, 2, 0], 4)) * (1 - 0.7 * near(lid, 1.6))
    return colours


def painted_eye(offsets: np.ndarray) -> np.ndarray:
    """`offsets` are from the eyeball's centre."""
    radius = np.where(offsets[:, 2] > 0, np.hypot(offsets[:, 0], offsets[:, 1]), 20)[:, None]
    return np.select([radius < 2, radius < 5.9], [0.005, np.array([[0.06, 0.035, 0.02]])], 0.6)


def painted(vertices: np.ndarray, marks: np.ndarray, tone: np.ndarray) -> np.ndarray:
    """An ICT head."""
    colours = painted_skin(vertices, marks, tone)
    colours[ICT_SKIN:ICT_TEETH], colours[ICT_TEETH:ICT_EYES] = (0.3, 0.1, 0.1), (0.7, 0.65, 0.55)
    for eye in np.split(np.arange(ICT_EYES, ICT_END), 2):
        ball = vertices[eye]
        colours[eye] = painted_eye(ball - (ball.max(0) + ball.min(0)) / 2)
    return colours


def meshmonk_head(seeds: range) -> tuple[Scan, list[Photo]]:
    """The MeshMonk scan, which has no colour, painted about the landmarks of its registration."""
    model, scan = builtin_head(), read_scan(data_path(MESHMONK))
    summary = register_scan(model.without_statistics(), scan).summary
    to_model = np.linalg.inv(summary.to_scan)
    vertices, marks = (
        trimesh.transform_points(own, to_model) for own in (scan.vertices, summary.landmarks_3d)
    )
    fine, triangles = trimesh.remesh.subdivide(vertices, scan.triangles.astype(np.int64))
    colours = painted_skin(fine, marks, SKIN_TONES[0])
    for lids in (marks[36:42], marks[42:48]):
        offsets = fine - lids.mean(0) + [0, 0, 12]
        inside = points_in_poly(fine[:, :2], lids[:, :2]) & (offsets[:, 2] > 0)
        colours[inside] = painted_eye(offsets[inside])
    photos = [_photograph(fine, triangles, np.random.default_rng(seed), colours) for seed in seeds]
    return Scan(vertices, marks[NOW_LANDMARKS]), photos


def infinite_head(seeds: range) -> tuple[Scan, list[Photo]]:
    """The Infinite scan, and pictures of it with its own albedo.

    It has no landmarks, so they are detected on a picture from the front. They only place the
    ball and start the alignment.
    """
    mesh = trimesh.load_mesh(data_path(INFINITE), process=False)
    uvs = np.array(mesh.visual.uv)[mesh.faces] * [1, -1] + [0, 1]
    vertices, merged = np.unique(mesh.vertices * 1000, axis=0, return_inverse=True)
    vertices += [0, 0, 130] - vertices[
        np.where(vertices[:, 1] > np.median(vertices[:, 1]) - 40, vertices[:, 2], -np.inf).argmax()
    ]
    with Image.open(data_path(INFINITE).with_name("colour.jpg")) as image:
        albedo = bytes_to_linear(np.asarray(image.convert("RGB").resize((2048, 2048))))
    triangles = merged.ravel()[mesh.faces]
    front = Cameras.looking_at(torch.tensor([0.0, 10, 80]), PICTURE_PX, 400)
    photos = [
        _photograph(vertices, triangles, np.random.default_rng(seed), None, (albedo, uvs), cameras)
        for seed, cameras in [(0, front), *((seed, None) for seed in seeds)]
    ]
    points = torch.from_numpy(vertices).float()[None]
    pixels = rasterise(front.project(points), torch.from_numpy(triangles), (PICTURE_PX,) * 2)
    detected = np.array(find_faces(photos[0])[0].landmarks)[list(IBUG_68)][NOW_LANDMARKS]
    columns, rows = np.rint(detected).astype(int).T
    landmarks = pixels.image(pixels.of_vertices(points))[0].numpy()[rows, columns]
    return Scan(vertices, landmarks.astype(float)), photos[1:]


def _photograph(
    vertices: np.ndarray,
    triangles: np.ndarray,
    random: np.random.Generator,
    colours: np.ndarray | None = None,
    texture: tuple[np.ndarray, np.ndarray] | None = None,
    cameras: Cameras | None = None,
) -> Photo:
    points, faces = torch.from_numpy(vertices).float(), torch.from_numpy(triangles)
    yaw, pitch, side, height = random.uniform(-1, 1, 4).tolist()
    distance = float(np.exp(random.uniform(np.log(450), np.log(2500))))
    cameras = cameras or Cameras.looking_at(
        torch.tensor([0.0, 10, 80]), PICTURE_PX, 400, 25 * yaw, 8 * pitch, distance
    )
    light = white_light(0.35, (0.45 * side + 0.3 * yaw, 0.3 + 0.2 * height, 0.65))
    transfer = diffuse_transfer(vertex_normals(points, faces)) + 0.8 * shadow_transfer(
        points, faces, 64, 256
    )
    pixels = rasterise(cameras.project(points[None]), faces, (PICTURE_PX, PICTURE_PX))
    if texture is None:
        albedo = pixels.of_vertices(torch.tensor(colours).float()[None])
    else:
        albedo = sample_texture(
            torch.from_numpy(texture[0]), pixels.of_corners(torch.from_numpy(texture[1]).float())
        )
    picture = pixels.image(
        albedo * pixels.of_vertices((transfer @ light)[None]), random.uniform(0.05, 0.6)
    )[0].numpy()
    return Photo(linear_to_bytes(picture * random.normal(1, 0.02, picture.shape)), None)
