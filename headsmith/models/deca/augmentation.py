"""Mirror images and changes of colour. Random draws come from torch's default generators."""

import dataclasses
from typing import TypeVar

import torch
from jaxtyping import Bool
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.models.deca.codes import Codes, Rows
from headsmith.models.deca.crops import IRIS_POINTS, Crops
from headsmith.models.deca.expressions import other_side
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp

AnyCrops = TypeVar("AnyCrops", bound=Crops)
AnyRows = TypeVar("AnyRows", bound=Rows)

_IRIS = (0, 3, 2, 1, 4)
MIRROR = [*mp.MIRROR, *(mp.POINT_COUNT + IRIS_POINTS * eye + at for eye in (1, 0) for at in _IRIS)]
HARMONIC_SIGNS = (1, 1, 1, -1, -1, 1, 1, -1, 1)
GAIN_SPREAD, TINT_SPREAD, HAZE_SPREAD, GREY_SHARE = 0.15, 0.04, 10.0, 0.05
COVERED_SHARE, COVER_RADII = 0.25, (0.05, 0.2)
"""Of crops that get a box of one colour, and its half sides as shares of the crop's."""


class Mirror:
    """Turns the chosen photos, and what is known of them, into their mirror images."""

    def __init__(self, model: HeadModel) -> None:
        skin = model.triangles[model.material_mask("skin")].unique()
        points, basis = model.template[skin].cpu(), model.identity_basis[:, skin].cpu()
        flip = torch.tensor([-1.0, 1, 1])
        partners = KDTree(points.numpy()).query((points * flip).numpy())[1]
        plain, mirrored = basis.flatten(1).double(), (basis[:, partners] * flip).flatten(1).double()
        nearest = mirrored @ plain.T @ torch.linalg.pinv(plain @ plain.T, hermitian=True)
        self._identity = nearest.to(model.template)
        names = model.expression_names
        twins = (other_side(name) if other_side(name) in names else name for name in names)
        self._expression = [names.index(twin) for twin in twins]

    def crops(self, crops: AnyCrops, chosen: Bool[Tensor, " photo"]) -> AnyCrops:
        pictures = {name: own.clone() for name, own in crops.tensors().items() if own.ndim == 4}
        for index in chosen.nonzero()[:, 0].tolist():
            for own in pictures.values():
                own[index] = own[index].flip(1)
        landmarks = crops.landmarks[:, MIRROR] * crops.landmarks.new_tensor([-1, 1])
        return _where(chosen, {"landmarks": landmarks}, dataclasses.replace(crops, **pictures))

    def codes(self, codes: Codes, chosen: Bool[Tensor, " photo"]) -> Codes:
        flip = codes.t.new_tensor([-1, 1, 1])
        flipped = {
            "identity": codes.identity @ self._identity,
            "expression": codes.expression[:, self._expression],
            "light": codes.light * codes.light.new_tensor(HARMONIC_SIGNS)[:, None],
            "K": flip[:, None] * codes.K * flip,
            "R": flip[:, None] * codes.R * flip,
            "t": flip * codes.t,
        }
        return _where(chosen, flipped, codes)


def _where(chosen: Tensor, changed: dict[str, Tensor], rows: AnyRows) -> AnyRows:
    mixed = {
        name: torch.where(chosen.view(-1, *[1] * (own.ndim - 1)), own, getattr(rows, name))
        for name, own in changed.items()
    }
    return dataclasses.replace(rows, **mixed)


def recoloured(crops: AnyCrops) -> AnyCrops:
    """As if with another exposure, white balance and black level."""
    count, device = len(crops), crops.pictures.device
    gain, haze = torch.randn(2, count, 1, 1, device=device)
    gain = (GAIN_SPREAD * gain + TINT_SPREAD * torch.randn(count, 1, 3, device=device)).exp()
    lines = crops.pictures.flatten(2).float().mul_(gain.repeat(1, 1, crops.pictures.shape[2]))
    pictures = lines.add_(HAZE_SPREAD * haze).clamp_(0, 255).byte().view(crops.pictures.shape)
    grey = torch.rand(count, device=device) < GREY_SHARE
    pictures[grey] = pictures[grey][..., 1:2].expand(-1, -1, -1, 3)
    return dataclasses.replace(crops, pictures=pictures)


def covered(crops: Crops) -> Crops:
    """Hands, glasses and microphones are missing from renders and rare in studios."""
    pictures, size = crops.pictures.clone(), crops.pictures.shape[1]
    for index in (torch.rand(len(crops)) < COVERED_SHARE).nonzero()[:, 0].tolist():
        centre, radii = torch.rand(2), torch.empty(2).uniform_(*COVER_RADII)
        corners = size * torch.cat([centre - radii, centre + radii]).clamp(0, 1)
        top, left, bottom, right = corners.long().tolist()
        pictures[index, top:bottom, left:right] = torch.randint(256, [3]).to(pictures)
    return dataclasses.replace(crops, pictures=pictures)
