"""A real head with its estimated skull, and what can be done with the two."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy, Skull
from headsmith.models.skull.binding import Anchors
from headsmith.models.skull.collision import as_arrays, bones_inside, skin_outside
from headsmith.models.skull.completion import Weights, complete
from headsmith.models.skull.default import bone_mesh, skull_of, with_skull

LENGTHS = {
    "mandible_width": [("gonion_right", "gonion_left")],
    "ramus_height": [("condyle_right", "gonion_right"), ("condyle_left", "gonion_left")],
    "condyle_width": [("condyle_right", "condyle_left")],
    "cheekbone_width": [("zygion_right", "zygion_left")],
    "face_height": [("nasion", "menton")],
    "vault_length": [("glabella", "opisthocranion")],
}
"""Each is the mean distance of these pairs of landmarks."""
FACE_SHARE = 0.5
"""In a fusion, how much the two faces count beside the two bones."""
SAME_MM = 1e-3


@dataclass(frozen=True, eq=False)
class SkulledHead:
    """In the model's frame. Its skin may have detail that the coefficients do not give."""

    identity: Float[Tensor, " identity"]
    traits: Float[Tensor, " trait"]
    anatomy: Anatomy


def infer_skull(
    model: HeadModel,
    identity: Float[Tensor, " identity"],
    skin: Float[Tensor, "vertex 3"] | None = None,
    traits: Float[Tensor, " trait"] | None = None,
) -> SkulledHead:
    """The skull under a head: one of the model's, or any `skin` of its topology and frame."""
    model, skull = with_skull(model), skull_of(model)
    traits = torch.zeros(len(skull.trait_names)) if traits is None else traits
    head = model.anatomy(identity, traits=traits)
    if skin is not None and (skin - head.skin).abs().max() > SAME_MM:
        [found] = complete(model, None, None, skin)
        fitted, bones = as_arrays(found.anatomy)
        anchors = Anchors.of(model, fitted, bone_mesh(skull, found.anatomy.bones))
        bones += anchors.carried(bones, (skin.numpy() - fitted)[None])[0]
        traits, head = found.traits, Anatomy(skin, torch.from_numpy(bones).float())
    return SkulledHead(identity, traits, bones_inside(model, head))


def measures_mm(skull: Skull, bones: Float[Tensor, "bone 3"]) -> dict[str, float | None]:
    """The `LENGTHS`. Those whose landmarks this skull lacks are None."""
    found: dict[str, float | None] = dict.fromkeys(LENGTHS)
    for name, pairs in LENGTHS.items():
        if all(end in skull.landmarks for pair in pairs for end in pair):
            ends = bones[torch.tensor([[skull.landmarks[end] for end in pair] for pair in pairs])]
            found[name] = round(float((ends[:, 0] - ends[:, 1]).norm(dim=1).mean()), 1)
    return found


def edit_traits(
    model: HeadModel, head: SkulledHead, change: Float[Tensor, " trait"]
) -> SkulledHead:
    """The traits' offsets are added to the head's own skin, which so keeps its detail."""
    skull, (skin, bones) = skull_of(model), head.anatomy
    skin = skin + torch.tensordot(change, skull.trait_skin_basis, dims=1)
    bones = bones + torch.tensordot(change, skull.trait_basis, dims=1)
    edited = skin_outside(model, Anatomy(skin, bones))
    return replace(head, traits=head.traits + change, anatomy=edited)


def fuse(model: HeadModel, upper: SkulledHead, lower: SkulledHead) -> SkulledHead:
    """The model's head that is nearest to one's cranium and the other's mandible (Qiu et al. 2022,
    6.2), in the frame of the first, and with each face's own detail."""
    model, skull = with_skull(model), skull_of(model)
    (skin, bones), (other_skin, other_bones) = as_arrays(upper.anatomy), as_arrays(lower.anatomy)
    hinged = Similarity.rigid_between(other_bones, bones, _hinge(skull, bones))
    jaw, is_lower = skull.jaw_weights.numpy()[:, None], skull.is_mandible.numpy()[:, None]
    bones = np.where(is_lower, hinged(other_bones), bones)
    # Between the jaws, the skin is the model's to find.
    sure = FACE_SHARE * (2 * jaw[:, 0] - 1) ** 2
    [found] = complete(model, bones, None, skin + jaw * (hinged(other_skin) - skin), sure)

    details = [_detail(model, own.anatomy) for own in (upper, lower)]
    shares = np.r_[jaw, is_lower]
    detail = torch.from_numpy((1 - shares) * details[0] + shares * details[1]).float()
    points = torch.cat(list(found.anatomy)) + detail
    head = Anatomy(*points.tensor_split([len(skin)]))
    return SkulledHead(found.identity, found.traits, skin_outside(model, head))


def part_distance_mm(first: Tensor, second: Tensor, part: Tensor) -> float:
    """Between the same part of two skulls, after laying one on the other."""
    ours, theirs = first[part].double().numpy(), second[part].double().numpy()
    laid = Similarity.rigid_between(ours, theirs, np.ones(len(ours)))(ours)
    return round(float(np.linalg.norm(laid - theirs, axis=1).mean()), 2)


def _hinge(skull: Skull, bones: Points) -> Weights:
    """A mandible is held at its condyles and, as much again, at its teeth."""
    lower = skull.is_mandible.numpy()
    ends = bones[[skull.landmarks[name] for name in ("condyle_right", "condyle_left")]]
    condyles = lower & (np.linalg.norm(bones[:, None] - ends, axis=2).min(1) < 10)
    teeth = lower * skull.regions.get("teeth", skull.regions["mandible"]).numpy()
    return condyles / condyles.sum() + teeth / teeth.sum()


def _detail(model: HeadModel, head: Anatomy) -> Points:
    """What the model's nearest head leaves of this one, skin first."""
    [found] = complete(model, head.bones, None, head.skin, np.full(len(head.skin), FACE_SHARE))
    return np.concatenate(as_arrays(head)) - np.concatenate(as_arrays(found.anatomy))
