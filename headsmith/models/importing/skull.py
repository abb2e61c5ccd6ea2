"""Another project's skull, with the default skull's names for its places."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.errors import InputError
from headsmith.formats.head_models.contents import ForeignSkull
from headsmith.geometry.triangles import wound_outwards
from headsmith.models.ct.registration import PARTS, register_skull
from headsmith.models.ct.surfaces import Shell
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import CONDYLES, JAW_FEATURES, Skull
from headsmith.models.skull.binding import jaw_rig
from headsmith.models.skull.default import bone_mesh, skull_of
from headsmith.models.skull.template import BoneMesh
from headsmith.models.tensors import float_tensor
from headsmith.schemas.ct import SkullRegistrationSettings

_ROUGHLY = SkullRegistrationSettings(nodes_mm=[50, 17])
_CONDYLE_REACH_MM = 10.0


def imported_skull(
    model: HeadModel,
    source: ForeignSkull,
    bound: Callable[[np.ndarray], Tensor],
    is_own: Bool[np.ndarray, " vertex"],
) -> Skull:
    """`bound` takes offsets of the file's skin to the model. `is_own` vertices are the file's."""
    vertices, lower = source.vertices, source.is_mandible
    parts: dict[str, Shell] = {
        part: Shell(
            vertices, wound_outwards(vertices, source.triangles[own[source.triangles].all(1)])
        )
        for part, own in zip(PARTS, (~lower, lower), strict=True)
    }
    named = bone_mesh(skull_of(model))
    with suppress(InputError):  # then names go by where the skin expects them
        named = dataclasses.replace(named, vertices=register_skull(named, parts, _ROUGHLY).vertices)
    nearest, landmarks = np.zeros(len(vertices), int), {}
    for is_lower in (False, True):
        ours, theirs = (
            np.flatnonzero(named.is_mandible == is_lower),
            np.flatnonzero(lower == is_lower),
        )
        nearest[theirs] = ours[KDTree(named.vertices[ours]).query(vertices[theirs])[1]]
        tree = KDTree(vertices[theirs])
        for name, at in named.landmarks.items():
            if named.is_mandible[at] == is_lower:
                landmarks[name] = int(theirs[tree.query(named.vertices[at])[1]])
    regions = {name: weights[nearest] for name, weights in named.regions.items()}
    bones = BoneMesh(vertices, source.triangles, regions, landmarks)
    landmarks |= _condyles(bones, source.pivot)

    pivot = vertices[[landmarks[name] for name in CONDYLES]].mean(0)
    carried, expression_jaw = jaw_rig(model, vertices, lower, pivot)
    weights = bound(source.jaw_weights[None, :, None])[0, :, 0]
    correctives = torch.zeros(JAW_FEATURES, *model.template.shape)
    correctives[:9] = bound(source.jaw_correctives) * torch.from_numpy(is_own)[:, None]
    return Skull(
        origin="imported",
        template=float_tensor(vertices),
        triangles=torch.from_numpy(np.concatenate([own.triangles for own in parts.values()])),
        regions={name: float_tensor(values) for name, values in regions.items()},
        landmarks=landmarks,
        identity_basis=float_tensor(source.identity_basis),
        hidden_basis=torch.zeros(0, len(vertices), 3),
        trait_names=tuple(f"trait_{number + 1}" for number in range(len(source.trait_basis))),
        trait_basis=float_tensor(source.trait_basis),
        trait_skin_basis=bound(source.trait_skin_basis),
        jaw_weights=torch.where(torch.from_numpy(is_own), weights, carried),
        jaw_correctives=correctives,
        expression_jaw=expression_jaw,
    )


def _condyles(bones: BoneMesh, pivot: Float[np.ndarray, " 3"]) -> dict[str, int]:
    """The two vertices on the condyles whose midpoint comes nearest to the file's joint."""
    lower = np.flatnonzero(bones.is_mandible)
    tree = KDTree(bones.vertices[lower])
    right, left = (
        lower[tree.query_ball_point(bones.point(n), _CONDYLE_REACH_MM)] for n in CONDYLES
    )
    gaps, twins = KDTree(bones.vertices[left]).query(2 * pivot - bones.vertices[right])
    best = int(gaps.argmin())
    return dict(zip(CONDYLES, (int(right[best]), int(left[twins[best]])), strict=True))
