"""A generated albedo, finished with what is too fine for its source: grain, freckles, hairs."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import interpolate

from headsmith.formats.srgb import LUMINANCE
from headsmith.geometry.ramps import smoothstep
from headsmith.models.fit.textures import LIP_TINT, MOUTH_LINING
from headsmith.models.landmarks import topology as mp
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.noise import noise_field, somewhere
from headsmith.models.synth.staging import vector
from headsmith.schemas.head import Vector

Planes = Float[Tensor, "3 size size"]

MELANIN, BLOOD, SHADE = (0.85, 1.05, 1.25), (0.25, 1.0, 0.9), (1.0, 1.0, 1.0)
"""What one unit of each takes from the logarithms of red, green and blue."""
LIGHT_SKIN = (0.56, 0.38, 0.3)
DARK_AND_LIGHT = (0.19, 0.34)
"""Luminances of skin between which hair and eyes go from always dark to often fair."""


@dataclass(frozen=True)
class Colouring:
    """Measured on a texture."""

    skin: Vector
    fairness: float
    """Of skin and brows, from 0 to 1."""
    beard: float
    """How much darker the chin and upper lip are than the cheeks, from 0 to 1."""

    @property
    def luminance(self) -> float:
        return float(LUMINANCE @ self.skin)


class Painter:
    """Skin for one head model."""

    def __init__(self, anatomy: Anatomy) -> None:
        self.size, ibug, points = anatomy.size, anatomy.ibug, anatomy.mediapipe
        x, y, z = anatomy.places.unbind(-1)
        aside, outside = (x - anatomy.origin[0]).abs(), anatomy.outside.float()

        def region(*names: str) -> Tensor:
            return anatomy.painted(anatomy.region(*names))

        def near(lines: list[Tensor], full_mm: float, none_mm: float) -> Tensor:
            distances = torch.stack([anatomy.distances_mm(line, none_mm) for line in lines])
            return smoothstep(distances.amin(0), none_mm, full_mm)

        self._lips, self._lining = region("lips"), region("mouth_interior")
        self._brows = smoothstep(anatomy.from_brows_mm, 10, 4)
        self._plain_brows = smoothstep(anatomy.from_brows_mm, 5, 1)
        lids = (mp.RIGHT_UPPER_LID, mp.LEFT_UPPER_LID)
        self._lashes = near([points[list(lid[:-1])] for lid in lids], 0.6, 2.2)
        upper_edge = ibug[33, 1] - 2 + 0.45 * (aside - 30).clamp(min=0) - 0.25 * aside.clamp(max=30)
        lower_edge = ibug[8, 1] - 22 + 0.45 * (ibug[8, 2] - 40 - z).clamp(min=0)
        self._beard = smoothstep(upper_edge - y, -3, 9) * smoothstep(y - lower_edge, -8, 12)
        self._beard *= smoothstep(z - ibug[0, 2], -14, 6) * outside * (1 - region("ears"))
        self._beard *= 1 - smoothstep(self._lips, 0, 0.6)
        level = smoothstep((y - ibug[30, 1] - 2).abs(), 16, 8)
        self._cheeks = level * smoothstep((aside - 40).abs(), 22, 10) * region("face")
        chin = self._beard * (aside < 26) * (y > ibug[8, 1] - 6) * (z > ibug[48, 2] - 25)
        probes = torch.stack([self._cheeks, self._plain_brows, chin]).flatten(1)
        self._probes = probes / probes.sum(1, keepdim=True).clamp(min=1e-6)
        self._fine = 0.3 + 0.7 * region("face")  # elsewhere texels are long, and grain would streak
        self._sunned = smoothstep((y - ibug[29, 1]).abs() + 0.3 * aside, 60, 15) * outside
        self._gloss = outside * (1 - 0.6 * self._brows) * (1 - self._lashes) + 0.4 * self._lips
        self._gloss *= 0.75 + 0.45 * smoothstep(aside, 45, 5) * region("face")

        shape, scale = (self.size, self.size), self.size / 384
        self._grain = noise_field(shape, 0.6 * scale**0.5, 21)
        self._mottle = noise_field(shape, 2.2 * scale, 22) + noise_field(shape, 9 * scale, 23)
        self._freckles = smoothstep(noise_field(shape, 1.1 * scale, 24), 0.9, 2.4)
        self._moles = smoothstep(noise_field(shape, 1.8 * scale, 25), 3.3, 3.9)
        self._strands = noise_field(shape, (0.4, 1.1 * scale), 26)

    def enlarged(self, albedo: Float[Tensor, "height width 3"]) -> Planes:
        planes = albedo.cpu().float().permute(2, 0, 1)[None].contiguous()
        size = (self.size, self.size)
        return interpolate(planes, size, mode="bicubic", antialias=True)[0].clamp_(0.004, 0.95)

    def plain(self, random: np.random.Generator) -> Planes:
        """Even skin with lips and brows, for a head model that has no albedo basis."""
        tone = np.array(LIGHT_SKIN) * np.exp(-min(random.exponential(0.6), 1.8) * np.array(MELANIN))
        planes = _colour(tone) * _colour(LIP_TINT) ** self._lips * (1 - 0.6 * self._plain_brows)
        return planes.lerp(_colour(MOUTH_LINING), self._lining)

    def colouring(self, planes: Planes) -> Colouring:
        means = (self._probes[:, None] * planes.flatten(1)).sum(-1).numpy()
        cheeks, brows, chin = means @ LUMINANCE
        fairness = np.interp(cheeks, DARK_AND_LIGHT, (0, 1))
        fairness *= np.interp(brows / cheeks, (0.35, 0.7), (0.4, 1))
        beard = np.interp(means[2, 0] / means[0, 0], (0.72, 0.92), (1, 0)) if chin else 0
        return Colouring(vector(means[0], 4), round(float(fairness), 2), round(float(beard), 2))

    def finished(
        self,
        planes: Planes,
        colouring: Colouring,
        stubble: float,
        hair_colour: Vector,
        random: np.random.Generator,
    ) -> tuple[Planes, Float[Tensor, "size size"]]:
        """The albedo, and a factor on the highlights."""
        grain, mottle = somewhere(self._grain, random), somewhere(self._mottle, random)
        freckled = (random.random() < 0.3 * colouring.fairness) * random.uniform(0.1, 0.3)
        melanin = somewhere(self._freckles, random) * (0.03 + freckled * self._sunned)
        melanin.add_(somewhere(self._moles, random), alpha=random.uniform(0, 0.6))
        melanin.addcmul_(grain, self._fine, value=random.uniform(0.025, 0.05)).add_(
            mottle, alpha=0.008
        )
        blood = random.uniform(0.005, 0.025) * mottle.flip(0)
        # Brows are where the source put them: what is dark there is broken up into hairs.
        dark = (1 - planes[1] / colouring.skin[1]).clamp_(0, 0.6) * self._brows
        dark = dark.maximum(self._plain_brows * (0.45 - 0.3 * colouring.fairness))
        shade = dark * (random.uniform(0.2, 0.9) + 0.36 * somewhere(self._strands, random))
        shade.add_(self._lashes, alpha=random.uniform(0.5, 1.5))
        pigments = -torch.tensor([MELANIN, BLOOD, SHADE]).T
        planes = planes * torch.tensordot(pigments, torch.stack([melanin, blood, shade]), 1).exp_()
        gloss = self._gloss * (1 + 0.12 * grain.flip(1))
        if stubble:
            hairs = (self._beard * stubble * (0.8 + 0.28 * grain.T)).clamp_(0, 0.95)
            planes.lerp_(_colour(hair_colour), hairs)
            gloss *= 1 - hairs
        return planes, gloss


def _colour(values: Vector | np.ndarray) -> Float[Tensor, "3 1 1"]:
    return torch.tensor(np.array(values), dtype=torch.float32)[:, None, None]
