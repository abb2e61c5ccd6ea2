"""A head model's skull: bones that share the skin's coefficients, and traits that move both."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from headsmith.geometry.rotations import rotation_from_vector

JAW_FEATURES = 12
"""What the jaw's correctives multiply: its rotation matrix minus the identity, then its shift."""
CONDYLES = ("condyle_right", "condyle_left")


class Anatomy(NamedTuple):
    """One head, inside and out."""

    skin: Float[Tensor, "*batch vertex 3"]
    """All the head model's vertices, so eyes and teeth too."""
    bones: Float[Tensor, "*batch bone 3"]


@dataclass(frozen=True, eq=False)
class Skull:
    """Cranium and mandible, in the frame and millimetres of the head model that holds them."""

    origin: Literal["default", "ct", "learned", "imported"]
    """Built by code, refined from one CT, learned by `train head`, or another project's."""
    template: Float[Tensor, "bone 3"]
    """Inside the head model's template, where all coefficients are zero."""
    triangles: Int[Tensor, "triangle 3"]
    """Anticlockwise, seen from outside the bone. None joins the mandible to the cranium."""
    regions: dict[str, Float[Tensor, " bone"]]
    """Weights from 0 to 1. `mandible` is always there, and is 0 or 1."""
    landmarks: dict[str, int]
    """Named vertices, the `CONDYLES` among them."""
    identity_basis: Float[Tensor, "identity bone 3"]
    """For the head model's first identity coefficients. Any later ones leave the bones alone."""
    hidden_basis: Float[Tensor, "hidden bone 3"]
    """How skulls under one and the same face differ, for one standard deviation."""
    trait_names: tuple[str, ...]
    trait_basis: Float[Tensor, "trait bone 3"]
    """Offsets for one standard deviation."""
    trait_skin_basis: Float[Tensor, "trait vertex 3"]
    """What each trait does to the head model's vertices."""
    jaw_weights: Float[Tensor, " vertex"]
    """How far each of the head model's vertices follows the mandible."""
    jaw_correctives: Float[Tensor, "feature vertex 3"]
    """Offsets of the head model's vertices for each of the `JAW_FEATURES`."""
    expression_jaw: Float[Tensor, "expression 6"]
    """How each expression shape moves the mandible. The shape itself moves the skin."""

    @property
    def is_mandible(self) -> Bool[Tensor, " bone"]:
        return self.regions["mandible"] > 0.5

    def at_rest(
        self,
        identity: Float[Tensor, "*batch identity"] | None = None,
        traits: Float[Tensor, "*batch trait"] | None = None,
        hidden: Float[Tensor, "*batch hidden"] | None = None,
    ) -> Float[Tensor, "*batch bone 3"]:
        """The bones, with the jaw shut."""
        bones = self.template
        for weights, basis in [
            (identity, self.identity_basis),
            (traits, self.trait_basis),
            (hidden, self.hidden_basis),
        ]:
            if weights is not None:
                bones = bones + torch.tensordot(weights[..., : len(basis)], basis, dims=1)
        return bones

    def jaw_pivot(self, bones: Float[Tensor, "*batch bone 3"]) -> Float[Tensor, "*batch 3"]:
        """The condyles' midpoint."""
        return bones[..., [self.landmarks[name] for name in CONDYLES], :].mean(-2)

    def moved(
        self,
        rest: Anatomy,
        expression: Float[Tensor, "*batch expression"] | None = None,
        jaw: Float[Tensor, "*batch 6"] | None = None,
    ) -> Anatomy:
        """The mandible follows the expression, which the skin has already; then both follow `jaw`.

        A jaw pose is a rotation vector in radians, where +X opens, and a shift in millimetres.
        """
        skin, bones = rest
        pivot, lower = self.jaw_pivot(bones), self.regions["mandible"]
        if expression is not None:
            # A shape moves every face's chin equally far, and so it must the bone under it.
            chin = self.regions.get("chin", lower)
            shift = (chin / chin.sum()) @ (bones - self.template)
            own = self.jaw_pivot(self.template) + shift
            bones = follow_jaw(bones, lower, own, expression @ self.expression_jaw)
        if jaw is not None:
            skin = skin + torch.tensordot(jaw_features(jaw), self.jaw_correctives, dims=1)
            skin = follow_jaw(skin, self.jaw_weights, pivot, jaw)
            bones = follow_jaw(bones, lower, pivot, jaw)
        return Anatomy(skin, bones)

    def trait_weights(self, by_name: dict[str, float]) -> Float[Tensor, " trait"]:
        """Named standard scores as a vector; what is not named is 0."""
        if unknown := sorted(by_name.keys() - set(self.trait_names)):
            known = ", ".join(self.trait_names) or "none"
            raise ValueError(f"there is no trait {', '.join(unknown)}; the traits are: {known}")
        return self.template.new_tensor([by_name.get(name, 0.0) for name in self.trait_names])

    def standardised(
        self, mean: Float[Tensor, " identity"], factor: Float[Tensor, "identity identity"]
    ) -> Self:
        """For a head model whose coefficients become this prior's standard scores."""
        mixes = factor[: len(self.identity_basis)].T
        basis = torch.tensordot(mixes, self.identity_basis, dims=1)
        return dataclasses.replace(self, template=self.at_rest(mean), identity_basis=basis)

    def to(self, device: torch.device | str) -> Self:
        moved: dict[str, Any] = {name: value.to(device) for name, value in self._arrays().items()}
        regions = {name: weights.to(device) for name, weights in self.regions.items()}
        return dataclasses.replace(self, regions=regions, **moved)

    def to_tensors(self) -> dict[str, Tensor]:
        """For a safetensors file."""
        labels = {name: getattr(self, name) for name in ("origin", "landmarks", "trait_names")}
        text = torch.tensor(list(json.dumps(labels).encode()), dtype=torch.uint8)
        regions = {f"regions/{name}": weights for name, weights in self.regions.items()}
        return self._arrays() | regions | {"labels": text}

    @classmethod
    def from_tensors(cls, tensors: dict[str, Tensor]) -> Self:
        """The inverse of `to_tensors`."""
        fields: dict[str, Any] = {name: tensors[name] for name in tensors if "/" not in name}
        fields |= json.loads(fields.pop("labels").numpy().tobytes())
        fields["trait_names"] = tuple(fields["trait_names"])
        names = sorted(name for name in tensors if name.startswith("regions/"))
        return cls(regions={n.removeprefix("regions/"): tensors[n] for n in names}, **fields)

    def _arrays(self) -> dict[str, Tensor]:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}


def jaw_features(jaw: Float[Tensor, "*batch 6"]) -> Float[Tensor, "*batch feature"]:
    bend = rotation_from_vector(jaw[..., :3]) - torch.eye(3, device=jaw.device)
    return torch.cat([bend.flatten(-2), jaw[..., 3:]], -1)


def follow_jaw(
    points: Float[Tensor, "*batch point 3"],
    weights: Float[Tensor, " point"],
    pivot: Float[Tensor, "*batch 3"],
    jaw: Float[Tensor, "*batch 6"],
) -> Float[Tensor, "*batch point 3"]:
    """Linear blend skinning between a still cranium and the mandible."""
    arms = points - pivot[..., None, :]
    travel = arms @ rotation_from_vector(jaw[..., :3]).mT - arms + jaw[..., None, 3:]
    return points + weights[:, None] * travel
