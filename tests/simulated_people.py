"""Registered CTs and scans of simulated people, whose truth the default skull does not know.

Their bones have another mean, follow the face in another way, and vary in ways of their own. Their
surgeries mix four planted traits, and their jaws have other weights and correctives.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from headsmith.models.ct.shapes import CtShape
from headsmith.models.skull.collision import as_arrays, envelope_of, region
from headsmith.models.skull.default import bone_mesh, with_skull
from headsmith.models.statistics.subjects import Shape

SURGERIES = (
    {"jaw_advance": 1.8, "upper_jaw_advance": -1.0},
    {"chin_advance": 1.6, "chin_height": 0.9},
    {"cheekbone_width": 1.2, "cheekbone_advance": 0.8},
)
"""The fourth planted trait, a heavier brow, is no mix of the default ones."""
NOISE_MM = 0.3


def waves(points, count, size_mm, length_mm, random):
    """Smooth random fields, whose root mean square length is `size_mm`."""
    phases = points @ random.normal(0, 1 / length_mm, (count, 3, 6)) + random.uniform(
        0, 7, (count, 1, 6)
    )
    fields = np.sin(phases) @ random.standard_normal((count, 6, 3))
    sizes = np.sqrt((fields**2).sum(2).mean(1))[:, None, None]
    return torch.tensor(size_mm * fields / sizes).float()


def true_model(model, seed=0):
    """With standard scores as its coefficients."""
    model, random = with_skull(model).standardised, np.random.default_rng(seed)
    skull, skin = model.skull, model.template
    bones = skull.template.numpy()
    mixes = torch.stack([skull.trait_weights(own) for own in SURGERIES])
    brow = skull.template[skull.landmarks["glabella"]]

    def heavier(points):
        reach = ((points - brow) / torch.tensor([35.0, 12, 30])).square().sum(1)
        return (torch.exp(-reach / 2)[:, None] * torch.tensor([0, 0, 2.5]))[None]

    identity = skull.identity_basis.clone()
    identity[:6] += waves(bones, 6, 0.7, 50, random)
    is_soft = torch.tensor(region(model, "face"))[:, None].float()
    between = 4 * skull.jaw_weights * (1 - skull.jaw_weights) * is_soft[:, 0]
    correctives = skull.jaw_correctives.clone()
    correctives[7] += waves(skin.numpy(), 1, 4.0, 25, random)[0] * between[:, None]
    planted = dataclasses.replace(
        skull,
        template=skull.template + waves(bones, 1, 1.5, 45, random)[0],
        identity_basis=identity,
        hidden_basis=waves(bones, 12, 0.35, 40, random),
        trait_names=("jaws", "chin", "cheekbones", "brow"),
        trait_basis=torch.cat(
            [torch.tensordot(mixes, skull.trait_basis, 1), heavier(skull.template)]
        ),
        trait_skin_basis=torch.cat(
            [torch.tensordot(mixes, skull.trait_skin_basis, 1), 0.9 * heavier(skin) * is_soft]
        ),
        jaw_weights=skull.jaw_weights + 0.2 * between,
        jaw_correctives=correctives,
    )
    return dataclasses.replace(model, skull=planted)


@dataclass(frozen=True)
class Person:
    identity: torch.Tensor
    hidden: torch.Tensor
    traits: torch.Tensor

    @classmethod
    def drawn(cls, truth, random):
        bases = truth.identity_basis, truth.skull.hidden_basis, truth.skull.trait_basis
        return cls(*(torch.tensor(random.standard_normal(len(own))).float() for own in bases))

    def head(self, truth, stage="after", expression=None, jaw=None):
        traits = self.traits if stage == "before" else None
        return truth.anatomy(self.identity, expression, traits=traits, hidden=self.hidden, jaw=jaw)

    def ct(self, truth, stage, random):
        """With a slack jaw, shut eyes, noise, a gap in the bone, and in a frame of its own."""
        jaw = torch.tensor(
            [abs(random.normal(0, 0.05)), 0, 0, 0, *random.normal(0, 0.3, 2)]
        ).float()
        lids, smile = random.uniform(0.5, 1), abs(random.normal(0, 0.1))
        named = {f"eyeBlink{s}": lids for s in ("Left", "Right")} | {"mouthSmileLeft": smile}
        skin, bones = as_arrays(self.head(truth, stage, truth.expression_weights(named), jaw))
        seen = np.linalg.norm(bones - bones[random.integers(len(bones))], axis=1) > 15
        bones[~seen] += random.normal(0, 3, 3)
        turn, shift = Rotation.from_rotvec(random.normal(0, 0.03, 3)), random.normal(0, 2, 3)
        skin, bones = (
            turn.apply(own) + shift + random.normal(0, NOISE_MM / np.sqrt(3), own.shape)
            for own in (skin, bones)
        )
        return CtShape(skin, outer_skin(truth), bone_mesh(truth.skull, torch.tensor(bones)), seen)

    def cts(self, truth, random):
        return {stage: self.ct(truth, stage, random) for stage in ("before", "after")}

    def scans(self, truth, random, count=3):
        """A neutral one, then open jaws."""
        heads = [self.head(truth)]
        for _ in range(count):
            jaw = torch.tensor(
                [random.uniform(0.08, 0.3), *random.normal(0, 0.02, 2), *random.normal(0, 1.5, 3)]
            )
            heads.append(self.head(truth, jaw=jaw.float()))
        return [
            Shape(own.skin.double().numpy(), outer_skin(truth), at == 0)
            for at, own in enumerate(heads)
        ]


def outer_skin(model):
    return np.isin(np.arange(len(model.template)), envelope_of(model).outer)


def recovered_shares(truth, basis, weights):
    """How much of each planted trait's square lies in the span of `basis`."""
    planted = torch.cat([truth.skull.trait_skin_basis, truth.skull.trait_basis], 1).numpy()
    planted, rows = (own.reshape(len(own), -1) * np.sqrt(weights) for own in (planted, basis))
    return ((planted @ np.linalg.qr(rows.T)[0]) ** 2).sum(1) / (planted**2).sum(1)
