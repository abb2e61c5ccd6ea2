"""Photos of the mean head with known grooves and marks, and their true fit."""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn.functional import normalize

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import linear_to_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.landmarks import topology as mp
from headsmith.render.baking import texels
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise
from headsmith.render.shading import diffuse_transfer, white_light
from headsmith.schemas.detection import Face
from headsmith.schemas.head import Gaze, HeadFit, Quality, ViewCamera, ViewFit

SKIN = (0.5, 0.3, 0.22)
SPAN_MM = 260.0


@dataclass(frozen=True)
class Groove:
    """Straight as seen from the front, with a Gaussian section; placed from the nose's root."""

    x_mm: float
    y_mm: float
    angle_deg: float = 0.0
    depth_mm: float = 0.2
    width_mm: float = 0.6
    length_mm: float = 30.0
    darkening: float = 0.0
    """The share of the light that its floor loses, as that of a real furrow does."""

    def axes(self, points):
        turn = np.radians(self.angle_deg)
        x, y = points[..., 0] - self.x_mm, points[..., 1] - self.y_mm
        return x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)

    def height(self, points):
        along, across = self.axes(points)
        ends = torch.sigmoid((self.length_mm / 2 - along.abs()) / 1.5)
        return -self.depth_mm * torch.exp(-0.5 * (across / self.width_mm) ** 2) * ends

    def section(self, places, *maps):
        """The true heights around the groove, then each map's, all without their means."""
        along, across = self.axes(places)
        near = (along.abs() < self.length_mm / 3) & (across.abs() < 4 * self.width_mm)
        rows = np.stack([self.height(places[near]), *(found[near.numpy()] for found in maps)])
        return rows - rows.mean(1, keepdims=True)


def origin(model):
    return model.landmarks["mediapipe"].on(model.template)[168]


def texel_places(model, size):
    """Each texel's point, counted from the nose's root; far away where it is not on the face."""
    skin = model.material_mask("skin")
    found = texels(model.triangles[skin], model.corner_uvs[skin], size)
    values = torch.cat([model.template - origin(model), model.regions["face"][:, None]], 1)
    image = found.image(found.of_vertices(values[None]))[0]
    return torch.where(image[..., 3:] > 0.5, image[..., :3], 1e3)


def spots(points, centres, radius_mm):
    """1 on discs, as seen from the front."""
    from scipy.spatial import KDTree

    nearest = KDTree(centres).query(points[:, :2].numpy(), distance_upper_bound=radius_mm + 1)[0]
    return torch.from_numpy(((radius_mm - nearest) / 0.2 + 0.5).clip(0, 1)).float()[:, None]


def mottled(random, contrast=0.025):
    """Paints the even, fine unevenness of colour that real skin has."""
    from scipy import ndimage

    noise = random.standard_normal((1024, 1024))
    field = sum(sigma * ndimage.gaussian_filter(noise, sigma) for sigma in (1, 3, 9))
    field = (contrast * field / field.std()).astype(np.float32)

    def paint(points, colours):
        values = ndimage.map_coordinates(field, 4 * points[:, :2].numpy().T + 512, order=1)
        return colours * (1 + torch.from_numpy(values)[:, None])

    return paint


def brow_hairs(model, points):
    """1 on the slanting hairs of two brows."""
    from matplotlib.path import Path

    landmarks = (model.landmarks["mediapipe"].on(model.template) - origin(model))[:, :2].numpy()
    inside = sum(
        Path(landmarks[list(brow)]).contains_points(points[:, :2].numpy())
        for brow in (mp.RIGHT_BROW, mp.LEFT_BROW)
    )
    strands = torch.sin(6 * (points[:, 1] - 0.4 * points[:, 0].abs())) > -0.4
    return (torch.from_numpy(inside > 0) & strands).float()[:, None]


def photograph(
    model, grooves=(), paint=None, lamp=(0.0, 0.55, 0.5), px_per_mm=4.0, yaw_deg=0.0, skin=SKIN
):
    """A matte head, and its true fit and landmarks. `paint(points, colours)` adds marks."""
    size = round(SPAN_MM * px_per_mm)
    centre = origin(model) - torch.tensor([0, 15.0, 20.0])
    cameras = Cameras.looking_at(centre, size, SPAN_MM, yaw_deg)
    screen = cameras.project(model.template[None])
    pixels = rasterise(screen, model.triangles, (size, size))
    points = pixels.of_vertices((model.template - origin(model))[None]).requires_grad_()
    normals = pixels.of_vertices(vertex_normals(model.template, model.triangles)[None])
    if grooves:
        (slope,) = torch.autograd.grad(sum(g.height(points).sum() for g in grooves), points)
        normals = normals - slope + normals * (slope * normals).sum(1, keepdim=True)
    light = white_light(0.3, lamp)
    colours = torch.tensor(skin) * (diffuse_transfer(normalize(normals, dim=1)) @ light)
    for groove in grooves:
        colours = colours * (
            1 + groove.darkening * groove.height(points)[:, None] / groove.depth_mm
        )
    colours = colours.detach()
    if paint:
        colours = paint(points.detach(), colours)
    picture = pixels.image(colours)[0] + ~pixels.covered[0, ..., None] * torch.tensor([0, 0.1, 0.4])
    noise = np.random.default_rng(0).normal(0, 0.002, (size, size, 1))

    landmarks = model.landmarks["mediapipe"].on(screen[0, :, :2]).tolist()
    reach = 5.8 * px_per_mm * np.array([[0, 0], [1, 0], [0, -1], [-1, 0], [0, 1]])
    pupils = model.landmarks["pupils"].on(screen[0, :, :2]).numpy()
    irises = [(pupil + reach).tolist() for pupil in pupils]
    face = Face(landmarks=landmarks, irises=irises, score=1, disagreement=0, reliable=True)
    K, R, t = (part[0].tolist() for part in (cameras.K, cameras.R, cameras.t))
    view = ViewFit(
        camera=ViewCamera(K=K, R=R, t=t, width=size, height=size, focal_source="exif"),
        expression={},
        gaze=Gaze(yaw_deg=0, pitch_deg=0),
        light=light.tolist(),
        landmarks_2d=[],
        landmark_error=0,
    )
    fit = HeadFit(
        model=model.name,
        identity=[0.0] * len(model.identity_basis),
        landmarks_3d=[],
        quality=Quality(ok=True, flags=[]),
        views=[view],
    )
    return fit, [Photo(linear_to_bytes(picture.numpy() + noise))], [face]


def marks(model, seed=0):
    """Things that are colour and not relief: by name, where they are and how they are painted."""
    random = np.random.default_rng(seed)

    def scattered(count, x_mm, y_mm):
        return np.c_[random.uniform(*x_mm, count), random.uniform(*y_mm, count)]

    def darkened(mask, tint):
        return lambda points, colours: colours * (1 - mask(points) * (1 - torch.tensor(tint)))

    def dotted(centres, radius_mm, tint):
        return darkened(lambda points: spots(points, centres, radius_mm), tint)

    def glints(points, colours):
        for x, y, wide, tall in ((-20, 40, 4, 2.5), (0, -15, 1.5, 6), (-42, -30, 1, 1)):
            apart = ((points[:, 0] - x) / wide) ** 2 + ((points[:, 1] - y) / tall) ** 2
            colours = colours + 0.25 * torch.exp(-apart / 2)[:, None]
        return colours

    def lashes(points):
        lids = model.landmarks["mediapipe"].on(model.template) - origin(model)
        line = lids[[*mp.RIGHT_UPPER_LID[1:-1], *mp.LEFT_UPPER_LID[1:-1]], :2].numpy()
        return spots(points, line + np.array([0, 1.0]), 2.2) * (torch.sin(7 * points[:, :1]) > 0)

    moles = np.array([[22.0, 38], [40, -28], [-40, -45]]) + random.uniform(-3, 3, (3, 2))
    return {
        "brows": darkened(lambda points: brow_hairs(model, points), (0.15, 0.15, 0.15)),
        "lashes": darkened(lashes, (0.1, 0.1, 0.1)),
        "moles": dotted(moles, 1.5, (0.4, 0.3, 0.3)),
        "freckles": dotted(scattered(150, (-55, 55), (-45, -18)), 0.7, (0.8, 0.7, 0.6)),
        "stubble": dotted(scattered(5000, (-55, 55), (-115, -55)), 0.18, (0.3, 0.35, 0.4)),
        "highlights": glints,
    }
