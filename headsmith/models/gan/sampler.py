"""New faces from a trained GAN."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.errors import ModelError, UsageError
from headsmith.models.gan.attributes import inferred
from headsmith.models.gan.colours import with_tone
from headsmith.models.gan.generator import FineLevels, Stage, WholeLevels
from headsmith.models.gan.layers import Pictures
from headsmith.models.gan.surface import Skin, identity_of, layout_digest, skin_offsets
from headsmith.models.gan.weights import GanRecord, GanWeights
from headsmith.models.head.model import HeadModel
from headsmith.models.weights import frozen
from headsmith.schemas.gan import WEIGHTS, GeometryMethod

TEXTURE, GEOMETRY, VARIATION = range(3)
"""Each has a random stream of its own, so a seed's texture is the same under every method."""


class OtherLayoutError(ModelError):
    """The GAN paints another head model's UV map."""


@dataclass(frozen=True, eq=False)
class GanSamples:
    textures: Float[Tensor, "sample size size 3"]
    """Linear RGB, in the skin's UV layout."""
    identity: Float[Tensor, "sample identity"]
    """The head model's coefficients that come nearest to `skins`."""
    skins: Float[Tensor, "sample skin_vertex 3"]
    """The neutral skin as the method gave it, which may lie outside the head model's basis."""
    attributes: list[dict[str, str]]
    """Inferred: those of the nearest cluster of training people."""


class Gan:
    def __init__(self, weights: GanWeights, model: HeadModel, device: str = "cpu") -> None:
        self.record, self._model, self._device = weights.record, model.to("cpu"), device
        self.statistics, self.matching = weights.tensors.statistics, weights.tensors.matching
        self._tints, record = weights.tensors.tints, weights.record
        symmetric = bool(self.statistics.mirror)
        self._networks = frozen(lambda: _generators(record, symmetric), weights.networks).to(device)
        guides = self.statistics.guides(record.texture.size)
        self._guides = {size: guide.to(device) for size, guide in guides.items()}

    def sample(
        self,
        seeds: Iterable[int],
        geometry: GeometryMethod = "least_squares",
        variation: float = 0.0,
    ) -> GanSamples:
        """Each depends on its seed alone.

        A regression gives shapes near the mean. `variation` adds that many times a random person's
        departure from the head model's average.
        """
        textures, skins, attributes = [], [], []
        for seed in seeds:
            albedo = self.texture(seed)
            [described] = self.statistics.described(albedo, self.statistics.texture.trust.round())
            if geometry == "gan":
                skin = self.skin_of(self.geometry_picture(seed))
            else:
                skin = self.matching.shape(described, geometry, random_stream(seed, GEOMETRY)).view(
                    -1, 3
                )
            textures.append(albedo[0].permute(1, 2, 0).contiguous())
            skins.append(skin + variation * self._departure(seed, len(skin)) if variation else skin)
            attributes.append(self.attributes_of(described))
        if not textures:
            raise UsageError("The GAN needs at least one seed.")
        identity = [identity_of(self._model, skin) for skin in skins]
        parts = (torch.stack(own).to(self._device) for own in (textures, identity, skins))
        return GanSamples(next(parts), next(parts), next(parts), attributes)

    def texture(self, seed: int) -> Pictures:
        """One linear albedo, on the CPU."""
        random, record, tones = random_stream(seed, TEXTURE), self.record, self.statistics.tones
        tone = tones.draw(random)
        latent = torch.cat(
            [torch.randn(record.texture.latent, generator=random), tones.condition(tone)]
        )
        networks, latent = self._networks, latent[None].to(self._device)
        picture = networks["texture"](latent, Stage(record.texture.size), random)
        if "fine" in networks:
            picture = networks["fine"](picture, self._guides, Stage(record.fine.size), None, random)
        return with_tone(self.statistics.texture.restored(picture.cpu()), tone[None]) * self._tints

    def geometry_picture(self, seed: int) -> Pictures:
        """One geometry image, as `surface.geometry_picture` makes them, on the CPU."""
        random, shape = random_stream(seed, GEOMETRY), self.record.geometry
        latent = torch.randn(1, shape.latent, generator=random).to(self._device)
        picture = self._networks["geometry"](latent, Stage(shape.size), random)
        return self.statistics.geometry.restored(picture.cpu())

    def skin_of(self, picture: Pictures) -> Skin:
        """The mean is taken from the meshes, which are finer than their pictures."""
        offsets = skin_offsets(self._model, (picture - self.statistics.geometry.mean)[0])
        return self.matching.shapes.mean.view(-1, 3) + offsets

    def attributes_of(self, described: Float[Tensor, " entry"]) -> dict[str, str]:
        return inferred(self.record.clusters, self.matching.textures.scores(described).numpy())

    def _departure(self, seed: int, count: int) -> Skin:
        basis = self._model.standardised.identity_basis[:, :count]
        scores = torch.randn(len(basis), generator=random_stream(seed, VARIATION))
        return torch.tensordot(scores, basis, dims=1)


def load_gan(files: Mapping[str, bytes], model: HeadModel, device: str = "cpu") -> Gan:
    """It works with any head model that has the skin triangles and UVs that it was trained on."""
    try:
        weights = GanWeights.from_bytes(files[WEIGHTS])
        if weights.record.layout != layout_digest(model):
            raise OtherLayoutError(
                f"The GAN paints the UV map of the head model {weights.record.head}, and "
                f"{model.name} has another. Make one for it with `headsmith train gan`."
            )
        return Gan(weights, model, device)
    except (KeyError, ValueError, RuntimeError) as error:
        raise ModelError(
            f"{WEIGHTS} is damaged, or is not a GAN that this release of headsmith reads. "
            "Make one with `headsmith train gan`, or run `headsmith models rollback gan`."
        ) from error


def random_stream(seed: int, stream: int) -> torch.Generator:
    state = np.random.SeedSequence([seed % 2**64, stream]).generate_state(1)
    return torch.Generator().manual_seed(int(state[0]))


def _generators(record: GanRecord, symmetric: bool) -> nn.ModuleDict:
    networks = nn.ModuleDict()
    networks["texture"] = WholeLevels(record.texture, 1, symmetric)
    networks["geometry"] = WholeLevels(record.geometry, 0, symmetric)
    if record.fine.size > record.texture.size:
        networks["fine"] = FineLevels(record.fine, record.texture.size)
    return networks
