"""The trained networks on the faces of a photo."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import UInt8
from PIL import Image

from headsmith.models.labelling.augmentation import Crops, Pictures
from headsmith.models.labelling.framing import cut, turned
from headsmith.models.labelling.networks import LandmarkNetwork, NormalNetwork
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.schemas.labelling import FaceLabels

CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
STRIP_PIXELS = 2**20
"""A large face is painted so many pixels at a time."""


@torch.no_grad()
def find_landmarks(network: LandmarkNetwork, pyramid: Pyramid, square: Square) -> FaceLabels:
    dense = network.both_ways(_crop(network, pyramid, square))
    sparse_px, dense_px = (
        square.to_picture(shares[0].double().cpu().numpy()).round(2).tolist()
        for shares in (network.translated(dense), dense)
    )
    return FaceLabels(landmarks_2d=sparse_px, dense_2d=dense_px)


@torch.no_grad()
def find_normals(
    network: NormalNetwork, pyramid: Pyramid, squares: Sequence[Square]
) -> UInt8[np.ndarray, "height width 3"]:
    """The whole photo's map, coded as in `synth`'s shards: black where there is no face."""
    painted = np.zeros((pyramid.height, pyramid.width, 3), np.uint8)
    for square in sorted(squares, key=lambda square: square.side):  # the nearest last
        normals, odds = network.both_ways(_crop(network, pyramid, square))
        upright = turned(normals[0].permute(1, 2, 0).cpu().numpy(), square.axes)
        planes = [*upright.transpose(2, 0, 1).astype(np.float32), odds[0].cpu().numpy()]
        _paint(painted, [Image.fromarray(plane) for plane in planes], square)
    return painted


def _crop(network: LandmarkNetwork | NormalNetwork, pyramid: Pyramid, square: Square) -> Pictures:
    """By way of an example, so that it is filtered as in training."""
    size, device = network.shape.size, network.readout.weight.device
    example = torch.from_numpy(cut(pyramid, square, size))[None].to(device)
    return Crops.centred(1, device).pictures(example, size)


def _paint(painted: np.ndarray, planes: Sequence[Image.Image], square: Square) -> None:
    corners, extent = square.to_picture(CORNERS), painted.shape[1::-1]
    left, top = np.floor(corners.min(0)).clip(0, extent).astype(int)
    right, bottom = np.ceil(corners.max(0) + 1).clip(0, extent).astype(int)
    size, rows = planes[0].width, max(1, STRIP_PIXELS // max(1, right - left))
    (a, b), (d, e) = square.axes * size / square.side
    for first in range(top, bottom, rows):
        strip = painted[first : min(first + rows, bottom), left:right]
        c, f = size * square.to_shares(np.array([left, first]) - 0.5)
        how = (Image.Transform.AFFINE, (a, b, c, d, e, f), Image.Resampling.BILINEAR)
        values = np.dstack(
            [np.asarray(plane.transform(strip.shape[1::-1], *how)) for plane in planes]
        )
        face = values[..., 3] > 0
        normals = values[face][:, :3]
        lengths = np.linalg.norm(normals, axis=-1, keepdims=True).clip(1e-6)
        strip[face] = (normals / lengths * 127.5 + 128).clip(0, 255)
