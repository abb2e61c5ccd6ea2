"""The one class that describes every head model."""

import dataclasses
import functools
import json
from dataclasses import dataclass
from typing import Any, Self

import safetensors.torch
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from headsmith.geometry.rotations import rotation_from_vector
from headsmith.geometry.surface import SurfacePoints
from headsmith.models.head.skull import Anatomy, Skull

MATERIALS = ("skin", "eyes", "mouth")
"""Each has a texture of its own. `mouth` is teeth, gums and tongue."""
DARKEST_SHARE = 0.1
"""Of the mean albedo. Darker skin would be black."""
LEARNED_FIELDS = ("identity_mean", "identity_factor", "albedo_", "expression_pca")
"""How the names of the fields begin that `train head` fills."""


@dataclass(frozen=True, eq=False)
class HeadModel:
    """A linear, skinned head in millimetres: +Y up, +Z out of the face, +X the subject's left.

    Vertices and triangles are ordered by material: skin, then eyes, then mouth.
    """

    name: str
    """Changes whenever the content does, so a stored fit can name the model that it used."""
    template: Float[Tensor, "vertex 3"]
    triangles: Int[Tensor, "triangle 3"]
    """Anticlockwise, seen from outside."""
    corner_uvs: Float[Tensor, "triangle 3 2"]
    """As in glTF: (0, 0) is the texture's top left corner."""
    triangle_materials: Int[Tensor, " triangle"]
    """Indices into `MATERIALS`."""
    identity_basis: Float[Tensor, "identity vertex 3"]
    """Offsets for one standard deviation."""
    expression_names: tuple[str, ...]
    expression_basis: Float[Tensor, "expression vertex 3"]
    """Offsets for a weight of 1."""
    joint_names: tuple[str, ...]
    joint_parents: tuple[int, ...]
    """A parent comes before its children; the root's is -1."""
    joint_template: Float[Tensor, "joint 3"]
    joint_basis: Float[Tensor, "identity joint 3"]
    skinning_weights: Float[Tensor, "vertex joint"]
    regions: dict[str, Float[Tensor, " vertex"]]
    """Named parts of the head, as weights from 0 to 1."""
    landmarks: dict[str, SurfacePoints]
    """Named sets of points: `ibug68`, `mediapipe` (468) and `pupils` (right, left)."""
    pose_correctives: Float[Tensor, "joint_times_9 vertex 3"] | None = None
    """Offsets per entry of each non-root joint's rotation matrix minus the identity."""
    albedo_mean: Float[Tensor, "height width 3"] | None = None
    """The skin's mean colour, in linear RGB."""
    albedo_basis: Float[Tensor, "albedo height width 3"] | None = None
    """Offsets for one standard deviation. The first makes the skin lighter."""
    identity_mean: Float[Tensor, " identity"] | None = None
    """The average person's coefficients. Without it, zeros."""
    identity_factor: Float[Tensor, "identity identity"] | None = None
    """Times its transpose, the coefficients' covariance. Without it, the unit matrix."""
    expression_pca_mean: Float[Tensor, "vertex 3"] | None = None
    """The mean difference between a scanned expression and that person's neutral face."""
    expression_pca_basis: Float[Tensor, "component vertex 3"] | None = None
    """Those differences' principal components, for one standard deviation."""
    added_identities: int = 0
    """How many of the identity's last components were learned from scans, and added."""
    skull: Skull | None = None
    """Without one of its own, `models.skull.default.with_skull` gives a model the default."""

    def vertices(
        self,
        identity: Float[Tensor, "*batch identity"] | None = None,
        expression: Float[Tensor, "*batch expression"] | None = None,
        pose: Float[Tensor, "*batch joint 3"] | None = None,
    ) -> Float[Tensor, "*batch vertex 3"]:
        """The mesh. `pose` holds each joint's rotation vector, in radians."""
        rest = self.template + _offsets(identity, self.identity_basis)
        rest = rest + _offsets(expression, self.expression_basis)
        return rest if pose is None else self.posed(rest, identity, pose)

    def posed(
        self,
        rest: Float[Tensor, "*batch vertex 3"],
        identity: Float[Tensor, "*batch identity"] | None,
        pose: Float[Tensor, "*batch joint 3"],
    ) -> Float[Tensor, "*batch vertex 3"]:
        """Any shape of this topology, turned at that identity's joints."""
        rotations = rotation_from_vector(pose)
        if self.pose_correctives is not None:
            bends = rotations[..., 1:, :, :] - torch.eye(3, device=pose.device)
            rest = rest + _offsets(bends.flatten(-3), self.pose_correctives)
        return self._skin(rest, self.joints(identity), rotations, self.skinning_weights)

    def anatomy(
        self,
        identity: Float[Tensor, "*batch identity"] | None = None,
        expression: Float[Tensor, "*batch expression"] | None = None,
        pose: Float[Tensor, "*batch joint 3"] | None = None,
        *,
        traits: Float[Tensor, "*batch trait"] | None = None,
        jaw: Float[Tensor, "*batch 6"] | None = None,
        hidden: Float[Tensor, "*batch hidden"] | None = None,
    ) -> Anatomy:
        """`vertices`, with the bones. `jaw` turns and shifts about the condyles' midpoint."""
        if self.skull is None:
            raise ValueError(f"the model {self.name} has no skull")
        skull = self.skull
        skin = self.vertices(identity, expression) + _offsets(traits, skull.trait_skin_basis)
        head = skull.moved(Anatomy(skin, skull.at_rest(identity, traits, hidden)), expression, jaw)
        if pose is None:
            return head
        weights = self._bone_weights(skull)
        bones = self._skin(head.bones, self.joints(identity), rotation_from_vector(pose), weights)
        return Anatomy(self.posed(head.skin, identity, pose), bones)

    def joints(
        self, identity: Float[Tensor, "*batch identity"] | None = None
    ) -> Float[Tensor, "*batch joint 3"]:
        """Where the joints are at rest."""
        return self.joint_template + _offsets(identity, self.joint_basis)

    def identity_at(
        self, deviations: Float[Tensor, "*batch identity"]
    ) -> Float[Tensor, "*batch identity"]:
        """Coefficients from the prior's standard scores: N(0, 1) gives the model's people."""
        if self.identity_mean is None or self.identity_factor is None:
            return deviations
        return self.identity_mean + deviations @ self.identity_factor.T

    def deviations_of(
        self, identity: Float[Tensor, "*batch identity"]
    ) -> Float[Tensor, "*batch identity"]:
        """The inverse of `identity_at`."""
        if self.identity_mean is None or self.identity_factor is None:
            return identity
        return (identity - self.identity_mean) @ torch.linalg.inv(self.identity_factor).T

    @functools.cached_property
    def standardised(self) -> Self:
        """The same heads about the average person, with standard scores as coefficients."""
        if self.identity_mean is None or self.identity_factor is None:
            return self
        return dataclasses.replace(
            self,
            template=self.vertices(self.identity_mean),
            identity_basis=torch.tensordot(self.identity_factor.T, self.identity_basis, dims=1),
            joint_template=self.joints(self.identity_mean),
            joint_basis=torch.tensordot(self.identity_factor.T, self.joint_basis, dims=1),
            identity_mean=None,
            identity_factor=None,
            skull=self.skull and self.skull.standardised(self.identity_mean, self.identity_factor),
        )

    def without_statistics(self) -> Self:
        """Without all that `train head` learns."""
        fields = (field.name for field in dataclasses.fields(self))
        dropped: dict[str, Any] = {name: None for name in fields if name.startswith(LEARNED_FIELDS)}
        if self.skull is not None and self.skull.origin == "learned":
            dropped["skull"] = None
        if all(getattr(self, name) is None for name in dropped):
            return self
        own = len(self.identity_basis) - self.added_identities
        if self.skull is not None and "skull" not in dropped:
            basis = self.skull.identity_basis[:own]
            dropped["skull"] = dataclasses.replace(self.skull, identity_basis=basis)
        return dataclasses.replace(
            self,
            identity_basis=self.identity_basis[:own],
            joint_basis=self.joint_basis[:own],
            added_identities=0,
            **dropped,
        )

    def albedo(
        self, deviations: Float[Tensor, "*batch albedo"]
    ) -> Float[Tensor, "*batch height width 3"]:
        """The skin's colour in linear RGB: N(0, 1) gives the model's people.

        The first score sets the tone, and the others act in proportion to it. Simply added, they
        would be several times too strong on dark skin.
        """
        if self.albedo_mean is None or self.albedo_basis is None:
            raise ValueError(f"the model {self.name} has no albedo basis")
        mean, basis = self.albedo_mean.clamp(min=1e-4), self.albedo_basis
        toned = torch.maximum(mean + _offsets(deviations[..., :1], basis[:1]), DARKEST_SHARE * mean)
        return (toned * (1 + _offsets(deviations[..., 1:], basis[1:]) / mean)).clamp(0, 1)

    def expression_weights(self, by_name: dict[str, float]) -> Float[Tensor, " expression"]:
        """Named weights as a vector; what is not named is 0."""
        if unknown := sorted(by_name.keys() - set(self.expression_names)):
            raise ValueError(f"the model {self.name} has no expression {', '.join(unknown)}")
        return self.template.new_tensor([by_name.get(name, 0.0) for name in self.expression_names])

    def material_mask(self, *materials: str) -> Bool[Tensor, " triangle"]:
        """Which triangles have one of these materials."""
        wanted = self.triangle_materials.new_tensor([MATERIALS.index(name) for name in materials])
        return torch.isin(self.triangle_materials, wanted)

    def to(self, device: torch.device | str) -> Self:
        """The same model on another device."""
        if self.template.device == torch.device(device):
            return self
        moved: dict[str, Any] = {name: value.to(device) for name, value in self._tensors().items()}
        return dataclasses.replace(
            self,
            regions={name: weights.to(device) for name, weights in self.regions.items()},
            landmarks={name: points.to(device) for name, points in self.landmarks.items()},
            skull=self.skull and self.skull.to(device),
            **moved,
        )

    def to_bytes(self) -> bytes:
        """The model as a safetensors file."""
        tensors = self._tensors()
        tensors |= {f"regions/{name}": weights for name, weights in self.regions.items()}
        for name, points in self.landmarks.items():
            tensors[f"landmark_corners/{name}"] = points.corners
            tensors[f"landmark_weights/{name}"] = points.weights
        if self.skull is not None:
            tensors |= {f"skull/{name}": value for name, value in self.skull.to_tensors().items()}
        labels = ["name", "expression_names", "joint_names", "joint_parents"]
        labels += ["added_identities"] if self.added_identities else []
        text = json.dumps({label: getattr(self, label) for label in labels}).encode()
        tensors["labels"] = torch.tensor(list(text), dtype=torch.uint8)
        return safetensors.torch.save({k: v.contiguous().clone() for k, v in tensors.items()})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of `to_bytes`."""
        tensors = safetensors.torch.load(data)
        labels = json.loads(tensors.pop("labels").numpy().tobytes())
        fields: dict[str, Any] = {
            label: tuple(value) if isinstance(value, list) else value
            for label, value in labels.items()
        }
        fields |= {name: value for name, value in tensors.items() if "/" not in name}

        def group(prefix: str) -> dict[str, Tensor]:
            names = sorted(name for name in tensors if name.startswith(prefix))
            return {name.removeprefix(prefix): tensors[name] for name in names}

        landmarks = {
            name: SurfacePoints(corners, tensors[f"landmark_weights/{name}"])
            for name, corners in group("landmark_corners/").items()
        }
        if bones := group("skull/"):
            fields["skull"] = Skull.from_tensors(bones)
        return cls(regions=group("regions/"), landmarks=landmarks, **fields)

    def _tensors(self) -> dict[str, Tensor]:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}

    def _bone_weights(self, skull: Skull) -> Float[Tensor, "bone joint"]:
        """The cranium goes with the joint that carries the crown, the mandible with the jaw."""
        crown = int(self.skinning_weights[self.template[:, 1].argmax()].argmax())
        jaw = self.joint_names.index("jaw") if "jaw" in self.joint_names else crown
        joints = torch.where(skull.is_mandible, jaw, crown)
        return torch.nn.functional.one_hot(joints, len(self.joint_names)).to(skull.template)

    def _skin(self, rest: Tensor, joints: Tensor, rotations: Tensor, weights: Tensor) -> Tensor:
        """Linear blend skinning, each joint turning about its own place at rest."""
        turns: list[Tensor] = []
        shifts: list[Tensor] = []
        for index, parent in enumerate(self.joint_parents):
            turn, pivot = rotations[..., index, :, :], joints[..., index, :, None]
            shift = pivot - turn @ pivot
            if parent >= 0:
                turn, shift = turns[parent] @ turn, turns[parent] @ shift + shifts[parent]
            turns.append(turn)
            shifts.append(shift)
        turn = torch.einsum("vj,...jab->...vab", weights, torch.stack(turns, -3))
        shift = torch.einsum("vj,...jab->...vab", weights, torch.stack(shifts, -3))
        return (turn @ rest[..., None] + shift)[..., 0]


def _offsets(weights: Tensor | None, basis: Tensor) -> Tensor | float:
    return 0.0 if weights is None else torch.tensordot(weights, basis, dims=1)
