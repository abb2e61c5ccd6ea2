"""Pictures of random heads with known codes, and the landmarks that the detector finds in them.

The detector's own errors are in these landmarks, so the encoder learns to undo them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from jaxtyping import Float
from skimage.draw import ellipse
from torch import Tensor
from torch.nn.functional import interpolate, normalize

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import Crops, crop_square, share_map
from headsmith.models.deca.expressions import random_expression
from headsmith.models.fit.atlas import atlas_for
from headsmith.models.fit.stand_ins import plain_features
from headsmith.models.fit.textures import LIP_TINT, MOUTH_LINING, USUAL_SKIN
from headsmith.models.head.model import MATERIALS, HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.models.landmarks.eyes import read_eye
from headsmith.models.landmarks.lips import close_lips
from headsmith.models.landmarks.mesh import mean_mesh, mesh_at
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise
from headsmith.render.shading import diffuse_transfer, sample_texture, shadow_transfer, white_light
from headsmith.schemas.detection import DetectionSettings, Face

VIEWS_PER_HEAD = 2
PICTURE_PX, SPAN_MM, TEXTURE_PX = 304, 300.0, 256
PLAIN_SHARE = 0.2
"""Of heads with evenly painted skin. The others wear a blend of two people's textures."""
TONE_GAINS = (0.25, 1.5)
FRONTAL_SHARE, FRONTAL_SPREAD_DEG, FURTHEST_YAW_DEG, PITCH_SPREAD_DEG = 0.35, 7.0, 62.0, 8.0
DISTANCES_MM = (300.0, 4000.0)
STATED_FOCAL_SHARE = 0.35
GLOSS, SHININESS = 0.08, (8.0, 40.0)
NOISE = 0.03
BALD_SHARE, HAIR_TINT, HAIR_TONES = 0.25, (1.0, 0.65, 0.4), (0.01, 0.5)
HAIRLINES_MM = (30.0, 90.0)
"""Above the bridge of the nose."""


def render_shard(
    model: HeadModel, people: Sequence[Mapping[str, Tensor]], heads: int, size_px: int, seed: int
) -> dict[str, Tensor]:
    """The fields of `Crops` and `Codes`. `people` holds the maps of some photo shards.

    Pictures in which the detector sees no clear face are left out, as such photos are.
    """
    random, wardrobe = np.random.default_rng(seed), _Wardrobe(model, people)
    outer = model.triangles[model.material_mask("skin", "eyes")]
    crops, codes = [], []
    for _ in range(heads):
        deviations = torch.from_numpy(random.standard_normal(len(model.identity_basis))).float()
        identity = model.identity_at(deviations)
        neutral, texture = model.vertices(identity), wardrobe.texture(random)
        shadows = shadow_transfer(neutral, outer, direction_count=20, size_px=96)
        for _ in range(VIEWS_PER_HEAD):
            expression = model.expression_weights(random_expression(model.expression_names, random))
            vertices = neutral + torch.tensordot(expression, model.expression_basis, dims=1)
            points = model.landmarks["mediapipe"].on(vertices)
            cameras = _camera(points.mean(0), random)
            shading, gloss, light = _lit(model, vertices, shadows, cameras, random)
            pixels = rasterise(cameras.project(vertices[None]), model.triangles, (PICTURE_PX,) * 2)
            picture = _backdrop(random)
            hairy, hair_colour = _add_hair(picture, model, cameras, random)
            values = torch.cat([shading, gloss, hairy], dim=1)
            shading, gloss, hairy = pixels.of_vertices(values[None]).split([3, 1, 1], dim=1)
            albedo = sample_texture(texture, pixels.of_corners(wardrobe.corner_uvs))
            picture[pixels.covered[0]] = (albedo * shading + gloss).lerp(hair_colour, hairy)
            grain = 1 + random.uniform(0, NOISE) * random.standard_normal(picture.shape, np.float32)
            stated = float(cameras.K[0, 0, 0]) if random.random() < STATED_FOCAL_SHARE else None
            photo = Photo(linear_to_bytes(picture.numpy() * grain), stated)
            face = _detected(photo, cameras.project(points[None])[0, :, :2].numpy())
            if face is None:
                continue
            K = torch.from_numpy(share_map(crop_square(face))).float() @ cameras.K
            own = (identity[None], expression[None], torch.zeros(1, 0), light[None])
            codes.append(Codes(*own, K, cameras.R, cameras.t))
            crops.append(Crops.of(photo, face, size_px))
    return Crops.joined(crops).tensors() | Codes.joined(codes).tensors() if crops else {}


class _Wardrobe:
    """Skin, eyes and mouth side by side in one texture, so that a picture takes one look-up."""

    def __init__(self, model: HeadModel, people: Sequence[Mapping[str, Tensor]]) -> None:
        self._skins = [_texture(bytes_to_linear(own["albedo"].numpy())) for own in people]
        self._eyes = [_texture(bytes_to_linear(own["eyes"].numpy())) for own in people]
        self._mouth = _texture(bytes_to_linear(mouth_texture()))
        lips, lining = (
            atlas_for(model).spread(model.regions[name].numpy())[..., None]
            for name in ("lips", "mouth_interior")
        )
        plain = USUAL_SKIN * plain_features(model) * LIP_TINT**lips
        self._plain = _texture(plain + lining * (MOUTH_LINING - plain))
        u, v = model.corner_uvs.unbind(-1)
        u = u.clamp(0.5 / TEXTURE_PX, 1 - 0.5 / TEXTURE_PX) + model.triangle_materials[:, None]
        self.corner_uvs = torch.stack([u / len(MATERIALS), v], dim=-1)

    def texture(self, random: np.random.Generator) -> Float[Tensor, "height width 3"]:
        first, second, eyes = random.integers(len(self._skins), size=3)
        skin = self._skins[first].lerp(self._skins[second], random.uniform(0, 0.5))
        if random.random() < PLAIN_SHARE:
            skin = self._plain
        gain = _log_uniform(TONE_GAINS, random) * np.exp(random.normal(0, 0.06, 3))
        skin = (skin * torch.from_numpy(gain).float()).clamp(max=0.9)
        return torch.cat([skin, self._eyes[eyes], self._mouth * random.uniform(0.6, 1.2)], dim=1)


def _texture(linear: Float[np.ndarray, "height width 3"]) -> Float[Tensor, "size size 3"]:
    planes = torch.from_numpy(linear).float().permute(2, 0, 1)[None]
    return interpolate(planes, TEXTURE_PX, mode="bilinear", antialias=True)[0].permute(1, 2, 0)


def _log_uniform(span: tuple[float, float], random: np.random.Generator) -> float:
    return float(np.exp(random.uniform(*np.log(span))))


def _camera(target: Float[Tensor, " 3"], random: np.random.Generator) -> Cameras:
    yaw = random.uniform(-FURTHEST_YAW_DEG, FURTHEST_YAW_DEG)
    if random.random() < FRONTAL_SHARE:
        yaw = random.normal(0, FRONTAL_SPREAD_DEG)
    pitch, distance = random.normal(0, PITCH_SPREAD_DEG), _log_uniform(DISTANCES_MM, random)
    return Cameras.looking_at(target, PICTURE_PX, SPAN_MM, yaw, pitch, distance)


def _lit(
    model: HeadModel,
    vertices: Float[Tensor, "vertex 3"],
    shadows: Float[Tensor, "vertex 9"],
    cameras: Cameras,
    random: np.random.Generator,
) -> tuple[Float[Tensor, "vertex 3"], Float[Tensor, "vertex 1"], Float[Tensor, "9 3"]]:
    """Matte shading, a highlight, and the light: a glow and two lamps, mostly above the camera."""
    drawn = random.normal((0, -0.35, -0.8), (0.5, 0.3, 0.25), (2, 3))
    aims = normalize(torch.from_numpy(drawn).float() @ cameras.R[0], dim=1)
    glow, *strengths = (random.dirichlet((3, 3, 1.5)) * random.uniform(0.7, 1.4)).tolist()
    lamps = aims * torch.tensor(strengths)[:, None]
    light = white_light(glow, *lamps.tolist()) * torch.tensor(random.lognormal(0, 0.06, 3)).float()
    normals = vertex_normals(vertices, model.triangles)
    transfer = diffuse_transfer(normals) + random.uniform(0.5, 0.9) * shadows
    shading = (transfer @ light).clamp(min=0)
    halfway = normalize(aims[0] - cameras.R[0, 2], dim=0)
    gloss = (normals @ halfway).clamp(min=0) ** random.uniform(*SHININESS) * shading[:, 1]
    return shading, random.uniform(0, GLOSS) * gloss[:, None], light


def _backdrop(random: np.random.Generator) -> Float[Tensor, "size size 3"]:
    cells, contrast = int(random.integers(2, 12)), random.uniform(0, 1) ** 2
    blots = random.normal(size=(1, 1, cells, cells)) + random.normal(0, 0.4, (1, 3, cells, cells))
    colours = torch.from_numpy(random.uniform(0.03, 0.8) * np.exp(contrast * blots)).float()
    return interpolate(colours, PICTURE_PX, mode="bilinear")[0].permute(1, 2, 0).contiguous()


def _add_hair(
    backdrop: Float[Tensor, "size size 3"],
    model: HeadModel,
    cameras: Cameras,
    random: np.random.Generator,
) -> tuple[Float[Tensor, "vertex 1"], Float[Tensor, " 3"]]:
    """A flat blot behind the head; and which vertices it also covers, and its colour.

    It only keeps the encoder from reading the skull's outline, which photos seldom show.
    """
    colour = torch.tensor(HAIR_TINT) ** random.uniform(0, 1.5) * _log_uniform(HAIR_TONES, random)
    if random.random() < BALD_SHARE:
        return torch.zeros(len(model.template), 1), colour
    brow = model.landmarks["mediapipe"].on(model.template)[mp.NOSE_BRIDGE]
    x, y, _ = (model.template - brow).T
    fringe_mm = random.uniform(*HAIRLINES_MM) + random.normal(0, 0.25) * x - (x / 14) ** 2
    length = random.uniform(0, 1)
    hairy = torch.maximum(((y - fringe_mm) / 6).sigmoid(), model.regions["scalp"])
    hairy = torch.maximum(hairy, model.regions["ears"] * (length > 0.6))
    middle = brow + torch.tensor([0, 25 - 60 * length, -85])
    centre = cameras.project(middle[None, None])[0, 0, :2].numpy()
    radii = np.array([random.uniform(75, 115), 95 + 70 * length]) * PICTURE_PX / SPAN_MM
    rows, columns = ellipse(centre[1], centre[0], radii[1], radii[0], shape=backdrop.shape[:2])
    backdrop[rows, columns] = colour
    return hairy[:, None], colour


def _detected(photo: Photo, truth: Float[np.ndarray, "point 2"]) -> Face | None:
    """As `find_faces` would see it, with no search and from fewer crops."""
    pyramid, limits = Pyramid(photo.pixels), DetectionSettings()
    mesh = mean_mesh(pyramid, mesh_at(pyramid, Square.around(truth, 0)).square, pairs=1)
    if mesh.presence < limits.min_presence or mesh.yaw_deg > limits.max_yaw_deg:
        return None
    right, left = (read_eye(pyramid, mesh, side, crop_count=1) for side in (False, True))
    points = mesh.points.copy()
    for eye in (right, left):
        points[list(eye.indices)] = eye.lids
    return Face(
        landmarks=close_lips(pyramid, points).tolist(),
        irises=(right.iris.tolist(), left.iris.tolist()),
        score=1,
        disagreement=0,
        reliable=True,
    )
