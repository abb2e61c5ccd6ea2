"""A GAN beside a PCA model and the mean, on held-out people (Shamai et al. 2019, section 10)."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.gan.colours import split_tone, with_tone
from headsmith.models.gan.distances import (
    COPY_DISTANCE,
    Gallery,
    Patches,
    pyramid_distances,
    pyramid_patches,
    sliced_wasserstein,
)
from headsmith.models.gan.faces import DESCRIPTOR_PX, DISPLAY_GAMMA, Face, Faces, Statistics
from headsmith.models.gan.layers import Pictures, masked_resized, resized
from headsmith.models.gan.sampler import TEXTURE, Gan, random_stream
from headsmith.models.gan.standardising import Standardiser, filled
from headsmith.models.head.model import HeadModel
from headsmith.models.statistics.streaming import Components
from headsmith.schemas.gan import COPIES, GanEvaluation
from headsmith.schemas.training import Score

Masked = tuple[Pictures, Pictures]

GAN, PCA, MEAN, TRAINING, HELD_OUT = "GAN", "PCA", "mean", "training", "held out"
COMMONLY_SEEN = 0.5
"""Identities are compared on the texels that this share of the training faces has valid."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of textures, or of geometry images. The keys name sets of pictures."""

    to_held_out: dict[str, dict[int, float]]
    to_training: dict[str, dict[int, float]]
    identities: dict[str, Float[Tensor, "face entry"]]
    nearest: dict[str, tuple[Tensor, Tensor]]
    """Each face's distance to the nearest training face, and which that is."""
    pca_rank: int

    def scores(self, noun: str) -> list[Score]:
        pca, strangers = f"PCA of rank {self.pca_rank}", "that of held-out people"
        ours, theirs = self.to_held_out[GAN], self.to_held_out[PCA]
        held_out = {name: np.mean([*own.values()]) for name, own in self.to_held_out.items()}
        training = {name: np.mean([*own.values()]) for name, own in self.to_training.items()}
        gaps = [self.nearest[name][0] for name in (GAN, HELD_OUT)]
        identities = (
            1000 * sliced_wasserstein(self.identities[name], self.identities[HELD_OUT])
            for name in (GAN, PCA)
        )
        rows: list[tuple[Any, ...]] = [
            ("SWD to held-out", held_out[GAN], held_out[MEAN], "the mean picture"),
            ("SWD to held-out, beside PCA", held_out[GAN], held_out[PCA], pca),
            *((f"SWD to held-out at {side} px", ours[side], theirs[side], pca) for side in ours),
            ("SWD to training", training[GAN], training[PCA], pca),
            ("SWD between identities", *identities, pca),
            ("median distance to the nearest training face", *map(np.median, gaps), strangers),
            (COPIES, *((own < COPY_DISTANCE).float().mean() for own in gaps), strangers),
        ]
        return [
            Score(name=f"{noun}: {name}", value=float(a), baseline=float(b), baseline_name=whose)
            for name, a, b, whose in rows
        ]


@dataclass(frozen=True)
class Judges:
    """What every version is measured with: one run's faces and their statistics."""

    training: Faces
    people: Sequence[str]
    """Each training face's person."""
    held_out: Faces
    statistics: Statistics
    model: HeadModel
    settings: GanEvaluation
    seed: int

    def textures(self, gan: Gan) -> Comparison:
        """In gamma-encoded RGB, as the paper has it."""
        size, known = self.settings.size, self.statistics

        def mean(seed: int) -> Pictures:
            tone = known.tones.draw(random_stream(seed, TEXTURE))
            return encoded(with_tone(known.texture.mean, tone[None]))

        def encoded(albedo: Pictures) -> Pictures:
            return resized(albedo, size) ** (1 / DISPLAY_GAMMA)

        def real(face: Face) -> Masked:
            albedo, mask = masked_resized(face.albedo, face.mask, size)
            return encoded(albedo), mask

        def toneless(picture: Pictures, mask: Pictures) -> Pictures:
            return split_tone(picture.clamp(min=0) ** DISPLAY_GAMMA, mask)[0]

        makers = {
            GAN: lambda seed: encoded(gan.texture(seed)),
            MEAN: mean,
        }
        return self._compared(real, makers, known.texture, toneless)

    def geometries(self, gan: Gan) -> Comparison:
        known = self.statistics.geometry
        size = known.mean.shape[-1]
        makers = {
            GAN: lambda seed: resized(gan.geometry_picture(seed), size),
            MEAN: lambda _: known.mean,
        }
        return self._compared(
            lambda face: face.geometry(self.model, size), makers, known, lambda own, _: own
        )

    def seeds(self) -> range:
        return range(self.seed << 32, (self.seed << 32) + self.settings.samples)

    def _compared(
        self,
        real: Callable[[Face], Masked],
        makers: Mapping[str, Callable[[int], Pictures]],
        known: Standardiser,
        toneless: Callable[[Pictures, Pictures], Pictures],
    ) -> Comparison:
        """Made pictures are put under the held-out faces' masks."""
        rank, pca = _pca(lambda: map(real, self.training), self.settings.pca_rank)
        masks = [real(face)[1] for face in itertools.islice(self.held_out, self.settings.samples)]
        sets: dict[str, tuple[int, Iterable[Masked]]] = {
            TRAINING: (self.training.count, map(real, self.training)),
            HELD_OUT: (self.held_out.count, map(real, self.held_out)),
        }
        for name, make in {**makers, PCA: pca}.items():
            sets[name] = self.settings.samples, zip(map(make, self.seeds()), itertools.cycle(masks))

        side = min(DESCRIPTOR_PX, known.mean.shape[-1], masks[0].shape[-1])
        mean, spread, seen = (resized(own, side) for own in (known.mean, known.spread, known.seen))
        coarse: dict[str, list[Masked]] = {name: [] for name in sets}

        def noting(name: str) -> Iterator[Masked]:
            for picture, mask in sets[name][1]:
                small, valid = masked_resized(toneless(picture, mask), mask, side)
                valid = valid * (seen >= min(COMMONLY_SEEN, float(seen.max())))
                coarse[name].append(((small - mean) / spread * valid, valid))
                yield picture, mask

        patches: dict[str, Patches] = {
            name: pyramid_patches(noting(name), count, self.settings.patches, self.seed)
            for name, (count, _) in sets.items()
        }
        stacks = {name: [*map(torch.cat, zip(*own, strict=True))] for name, own in coarse.items()}
        gallery = Gallery.of(stacks[TRAINING][0], stacks[TRAINING][1], self.people)
        return Comparison(
            {
                n: pyramid_distances(patches[HELD_OUT], patches[n])
                for n in (GAN, PCA, MEAN, TRAINING)
            },
            {n: pyramid_distances(patches[TRAINING], patches[n]) for n in (GAN, PCA)},
            {n: stacks[n][0].flatten(1) for n in (TRAINING, HELD_OUT, GAN, PCA)},
            {n: gallery.nearest(*stacks[n]) for n in (GAN, PCA, HELD_OUT)},
            rank,
        )


def _pca(
    examples: Callable[[], Iterable[Masked]], most: int
) -> tuple[int, Callable[[int], Pictures]]:
    """The rank of a morphable model of the pictures, and what draws from it by a seed."""
    total, count = torch.zeros(()), 0
    for picture, mask in examples():
        total, count = total + filled(picture, mask), count + 1
    mean = total / count
    rows = ((filled(picture, mask) - mean).flatten().numpy() for picture, mask in examples())
    basis = torch.from_numpy(Components.of(rows, np.ones(mean.numel()), most).basis)

    def draw(seed: int) -> Pictures:
        scores = np.random.default_rng(seed).standard_normal(len(basis), np.float32)
        return mean + (torch.from_numpy(scores) @ basis).view(mean.shape)

    return len(basis), draw
