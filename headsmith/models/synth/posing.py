"""A person in an expression and a pose, as a scene before the camera."""

import functools
from dataclasses import dataclass

import torch
from jaxtyping import Float, UInt8
from torch import Tensor
from torch.nn.functional import pad

from headsmith.formats.srgb import bytes_to_linear
from headsmith.geometry.ramps import smoothstep
from headsmith.geometry.rotations import rotation_from_vector
from headsmith.models.head.model import MATERIALS
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.people import Person
from headsmith.models.synth.props import body
from headsmith.models.synth.staging import Shot, vector
from headsmith.render.scene import Finish, Scene
from headsmith.schemas.head import Vector
from headsmith.schemas.synth import REGIONS

JOINT_SHARES = {"neck": 0.35, "head": 0.65}
"""Of the head's turn on the body."""
LIDS = {"eyeBlinkRight": ([37, 38], [41, 40]), "eyeBlinkLeft": ([43, 44], [47, 46])}
"""Of the 68 landmarks, the upper lid's and the lower one's."""
LID_OVERLAP_MM = 0.7
IRIS_RADIUS_UV, CORNEA_SLOPE = 0.107, 0.45
EYE_TINT = (0.82, 0.78, 0.76)
"""The lashes' shade."""
CREASE_TINT = (0.8, 1.05, 1.1)
"""The shade in a crease is reddish."""


@dataclass(frozen=True, eq=False)
class Posed:
    """All but `R` and `t`, which lead there from the model's, is in the camera's frame."""

    parts: list[tuple[str, Scene]]
    """The head first. The others have their region's name."""
    R: Float[Tensor, "3 3"]
    t: Float[Tensor, " 3"]
    pose: dict[str, Vector]

    @property
    def vertices(self) -> Float[Tensor, "vertex 3"]:
        return self.parts[0][1].vertices

    def triangle_labels(self, anatomy: Anatomy) -> UInt8[Tensor, " triangle"]:
        others = (
            torch.full((len(part.triangles),), REGIONS.index(name), dtype=torch.uint8)
            for name, part in self.parts[1:]
        )
        return torch.cat([anatomy.triangle_labels, *others])


def with_lids_meeting(
    anatomy: Anatomy, person: Person, expression: dict[str, float]
) -> dict[str, float]:
    """No blink takes this person's upper lid past the lower one."""
    ibug, weights = anatomy.model.landmarks["ibug68"], anatomy.weights(expression)
    rises = anatomy.ibug_shapes[..., 1]
    heights, eased = ibug.on(person.rest)[:, 1] + weights @ rises, dict(expression)
    for name, (upper, lower) in LIDS.items():
        overlap = float((heights[lower] - heights[upper]).mean()) - LID_OVERLAP_MM
        if name in expression and overlap > 0:
            rise = rises[anatomy.model.expression_names.index(name)]
            travel = max(float((rise[lower] - rise[upper]).mean()), 1)
            eased[name] = round(max(0, expression[name] - overlap / travel), 3)
    return eased


def posed(
    anatomy: Anatomy,
    person: Person,
    expression: dict[str, float],
    relief: Float[Tensor, "3 size size"],
    shot: Shot,
) -> Posed:
    model, skull = anatomy.model, anatomy.skull
    pose = {name: vector(JOINT_SHARES.get(name, 0) * shot.neck_turn) for name in model.joint_names}
    turns, weights = torch.tensor(list(pose.values())), anatomy.weights(expression)
    shape = person.rest + torch.tensordot(weights, model.expression_basis, dims=1)
    vertices = model.posed(shape, person.identity, turns)
    head_turn = torch.eye(3)
    for turn in rotation_from_vector(turns):
        head_turn = head_turn @ turn

    R = torch.from_numpy(shot.head_to_camera).float() @ head_turn.T
    middle = model.landmarks["ibug68"].on(vertices).mean(0)
    t = torch.from_numpy(shot.face_mm).float() - R @ middle
    head = Scene(
        vertices,
        model.triangles,
        model.corner_uvs,
        anatomy.openness(expression),
        list(zip(_finishes(person, relief), _triangle_counts(anatomy), strict=True)),
        anatomy.yield_mm,
    )
    parts = [("face", head), ("body", body(anatomy, vertices, person.body_colour, person.build))]
    # Hair and glasses follow the skull as it would be without the expression.
    moved = torch.tensordot(weights, anatomy.skull_shapes, 1) @ head_turn.T
    shift = (vertices[skull] - moved - person.rest[skull] @ head_turn.T).mean(0)
    if person.hair:
        fitted = person.hair.moved(*_affine(anatomy.rest[skull], person.rest[skull]))
        parts.append(("hair", fitted.moved(head_turn, shift)))
    if person.glasses:
        parts.append(("glasses", person.glasses.moved(head_turn, shift)))
    return Posed([(name, part.moved(R, t)) for name, part in parts], R, t, pose)


def creased(person: Person, relief: Float[Tensor, "3 size size"]) -> Float[Tensor, "3 size size"]:
    return (torch.tensor(CREASE_TINT)[:, None, None] * relief[2]).exp_().mul_(person.albedo)


def _finishes(person: Person, relief: Float[Tensor, "3 size size"]) -> list[Finish]:
    """In the order of `MATERIALS`."""
    texture = torch.stack([*creased(person, relief), person.gloss], dim=-1)
    slopes = torch.stack([relief[0], relief[1]], dim=-1)
    return [
        Finish(texture, person.roughness, translucency=1.0, slopes=slopes),
        Finish(person.eyes, 0.07, EYE_TINT, translucency=0.5, slopes=_cornea(), sparkles=True),
        Finish(_mouth(), 0.2, translucency=0.7, sparkles=True),
    ]


@functools.lru_cache(maxsize=2)
def _triangle_counts(anatomy: Anatomy) -> list[int]:
    return anatomy.model.triangle_materials.bincount(minlength=len(MATERIALS)).tolist()


@functools.cache
def _cornea() -> Float[Tensor, "size size 2"]:
    """The slopes of its bulge, which brings the lamps' reflections in from under the lids."""
    steps = (torch.arange(256) + 0.5) / 256 - 0.5
    places = torch.stack(torch.meshgrid(steps, -steps, indexing="xy"), dim=-1) / IRIS_RADIUS_UV
    return -CORNEA_SLOPE * places * smoothstep(places.norm(dim=-1, keepdim=True), 1.15, 0.9)


@functools.cache
def _mouth() -> Float[Tensor, "size size 4"]:
    colours = torch.from_numpy(bytes_to_linear(mouth_texture()))
    return torch.cat([colours, colours[..., :1]], dim=-1)


def _affine(before: Float[Tensor, "n 3"], after: Float[Tensor, "n 3"]) -> tuple[Tensor, Tensor]:
    """The matrix and shift that best take one set of points to the other."""
    inputs = pad(before.double(), (0, 1), value=1.0)
    solved = torch.linalg.solve(inputs.T @ inputs, inputs.T @ after.double()).float()
    return solved[:3].T, solved[3]
