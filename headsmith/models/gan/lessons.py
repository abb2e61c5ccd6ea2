"""What the training loop needs to grow a masked GAN: its whole levels, and its fine ones."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad, softplus

from headsmith.models.gan.augment import Augmentation
from headsmith.models.gan.discriminators import WholeDiscriminator, WindowDiscriminator, masked
from headsmith.models.gan.examples import Example, TrainingSet, linear_part
from headsmith.models.gan.generator import FineLevels, Guides, Stage, WholeLevels
from headsmith.models.gan.layers import Corners, Pictures, halved, masked_resized, resized, windows
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.schemas.gan import FineTraining, GanTuning, WholeTraining

BETAS = (0.0, 0.99)
FADE_SHARE = 0.25
"""Of a stage's steps, those over which its level fades in."""
PENALTY_INTERVAL = 8
"""R1 needs a second derivative, so it is taken only at every so many steps, and weighs more."""
CONDITION_NOISE = 0.4
"""Added to standard scores, so that a condition does not tell which person it came from."""
WINDOW_RIM = 4
"""Texels at a window's edge that are not judged, since the generator saw nothing beyond them."""
CACHE_BYTES = 2**28


@dataclass(eq=False)
class GanBatch:
    step: int
    real: Pictures
    masks: Pictures
    given: Tensor
    """What both networks are told: the conditions, or the windows' corners."""
    fake: Pictures | None = None
    """Made in the discriminator's turn, and kept for the generator's."""


def stage_at(sizes: Sequence[int], settings: GanTuning, step: int) -> Stage:
    """The sizes before the last share `growth_share` of the steps, in proportion to their side."""
    steps, growth = settings.loop.steps, settings.growth_share
    lengths = [steps * growth * size / sum(sizes[:-1]) for size in sizes[:-1]]
    done = float(step + 1)
    for size, length in zip(sizes[:-1], lengths, strict=True):
        if done <= length:
            return Stage(size, 1.0 if size == sizes[0] else min(1, done / (FADE_SHARE * length)))
        done -= length
    return Stage(sizes[-1], min(1, done / (FADE_SHARE * lengths[-1])) if lengths else 1.0)


class _AdversarialLesson(Lesson[GanBatch]):
    """The non-saturating loss with R1 (Mescheder et al. 2018), and an averaged generator."""

    def __init__(
        self,
        settings: GanTuning,
        sizes: Sequence[int],
        data: TrainingSet,
        generator: nn.Module,
        discriminator: nn.Module,
    ) -> None:
        self._tuning, self._sizes, self._data = settings, sizes, data
        self.generator, self.discriminator = generator, discriminator
        self.average = copy.deepcopy(generator).requires_grad_(False)
        self.networks = nn.ModuleDict(
            {"generator": generator, "average": self.average, "discriminator": discriminator}
        )
        self.example_count, self._stage = data.count, stage_at(sizes, settings, 0)
        self._example = functools.lru_cache(CACHE_BYTES // (16 * sizes[-1] ** 2))(self._read)

    def objectives(self) -> Sequence[Objective[GanBatch]]:
        return [
            Objective(self.discriminator, self._discriminator_terms, BETAS),
            Objective(self.generator, self._generator_terms, BETAS),
        ]

    def after_step(self, step: int) -> None:
        """The half-life starts short, so that the random first weights are soon forgotten."""
        half_life = min(self._tuning.average_steps, (step + 1) / 20)
        own, newest = tuple(self.average.parameters()), tuple(self.generator.parameters())
        torch._foreach_lerp_(own, newest, 1 - 0.5 ** (1 / half_life))

    @abstractmethod
    def _generated(self, batch: GanBatch) -> Pictures: ...

    @abstractmethod
    def _judge(self, batch: GanBatch) -> Callable[[Pictures], Float[Tensor, "batch verdict"]]:
        """It puts whatever pictures it is given under the batch's masks."""

    def _examples(self, indices: Sequence[int], step: int) -> list[Example]:
        self._stage = stage_at(self._sizes, self._tuning, step)
        flips = (torch.rand(len(indices)) < 0.5).tolist()
        return [
            self._example(index, self._stage.size, flip)
            for index, flip in zip(indices, flips, strict=True)
        ]

    def _read(self, index: int, size: int, flip: bool) -> Example:
        own = self._data.example(index)
        mask = own.mask if self._tuning.masks else torch.ones_like(own.mask)
        [picture], [mask] = masked_resized(own.picture[None], mask[None], size)
        if flip and self._data.mirror:
            picture, mask = picture.flip(-1), mask.flip(-1)
        return Example(picture, mask, own.condition)

    def _discriminator_terms(self, batch: GanBatch) -> dict[str, Tensor]:
        batch.fake, judge = self._generated(batch), self._judge(batch)
        weight = self._tuning.gradient_penalty * PENALTY_INTERVAL / 2
        penalised = weight > 0 and batch.step % PENALTY_INTERVAL == 0
        real = batch.real.detach().requires_grad_(penalised)
        verdicts = judge(real)
        terms = {
            "discriminator/real": softplus(-verdicts).mean(),
            "discriminator/fake": softplus(judge(batch.fake.detach())).mean(),
        }
        if penalised:
            [slopes] = torch.autograd.grad(verdicts.mean(1).sum(), real, create_graph=True)
            terms["discriminator/penalty"] = weight * slopes.square().sum() / len(real)
        return terms

    def _generator_terms(self, batch: GanBatch) -> dict[str, Tensor]:
        assert batch.fake is not None
        self.discriminator.requires_grad_(False)
        verdicts = self._judge(batch)(batch.fake)
        self.discriminator.requires_grad_(True)
        return {"generator/adversarial": softplus(-verdicts).mean()}


class WholeLesson(_AdversarialLesson):
    def __init__(self, settings: WholeTraining, data: TrainingSet, device: torch.device) -> None:
        self._settings, self._device, shape = settings, device, settings.shape
        self._conditions = len(data.example(0).condition)
        generator = WholeLevels(shape, self._conditions, symmetric=data.mirror)
        generator.linear.copy_(linear_part(data, shape.size, shape.linear_rank, settings.masks))
        discriminator = WholeDiscriminator(shape, self._conditions)
        super().__init__(settings, shape.sizes, data, generator, discriminator)

    def batch(self, indices: Sequence[int], step: int) -> GanBatch:
        parts = [(own.picture, own.mask, own.condition) for own in self._examples(indices, step)]
        real, masks, given = (torch.stack(own).to(self._device) for own in zip(*parts, strict=True))
        return GanBatch(step, real, masks, given + CONDITION_NOISE * torch.randn_like(given))

    def pictures(self) -> dict[str, Float[Tensor, "channel height width"]]:
        random = torch.Generator().manual_seed(0)
        latents = torch.randn(4, self._settings.shape.latent + self._conditions, generator=random)
        made = self.average(latents.to(self._device), self._stage, random)
        return {"samples": torch.cat(list(self._data.shown(made.cpu())), dim=-1)}

    def _generated(self, batch: GanBatch) -> Pictures:
        noise = torch.randn(len(batch.real), self._settings.shape.latent, device=self._device)
        return self.generator(torch.cat([noise, batch.given], dim=1), self._stage)

    def _judge(self, batch: GanBatch) -> Callable[[Pictures], Float[Tensor, "batch verdict"]]:
        count, stage = len(batch.real), self._stage
        augment = Augmentation.draw(count, stage.size, self._settings.augment, self._device)
        return lambda own: self.discriminator(
            masked(*augment(own, batch.masks)), batch.given, stage
        )


class FineLesson(_AdversarialLesson):
    """The levels start from real windows, shrunk, as in LAPGAN (Denton et al. 2015)."""

    def __init__(
        self, settings: FineTraining, data: TrainingSet, guides: Guides, device: torch.device
    ) -> None:
        self._settings, self._device, shape = settings, device, settings.shape
        self._guides, self._first = (
            {size: own.to(device) for size, own in guides.items()},
            min(guides),
        )
        generator = FineLevels(shape, self._first)
        super().__init__(settings, generator.sizes, data, generator, WindowDiscriminator(shape))

    def batch(self, indices: Sequence[int], step: int) -> GanBatch:
        examples = self._examples(indices, step)
        side = min(self._settings.window, self._stage.size)
        corners = torch.stack([self._corner(own.mask, side) for own in examples])
        real = windows([own.picture for own in examples], corners, side).to(self._device)
        masks = windows([own.mask for own in examples], corners, side).to(self._device)
        return GanBatch(step, real, pad(pad(masks, (-WINDOW_RIM,) * 4), (WINDOW_RIM,) * 4), corners)

    def pictures(self) -> dict[str, Float[Tensor, "channel height width"]]:
        real = self._read(0, self._stage.size, flip=False).picture[None].to(self._device)
        coarse, random = resized(real, self._first), torch.Generator().manual_seed(0)
        made = self.average(coarse, self._guides, self._stage, None, random)
        three = torch.cat([resized(coarse, self._stage.size), made, real]).cpu()
        return {"coarse, refined, real": torch.cat(list(self._data.shown(three)), dim=-1)}

    def _generated(self, batch: GanBatch) -> Pictures:
        coarse = resized(batch.real, batch.real.shape[-1] * self._first // self._stage.size)
        return self.generator(coarse, self._guides, self._stage, batch.given)

    def _judge(self, batch: GanBatch) -> Callable[[Pictures], Float[Tensor, "batch verdict"]]:
        guide = windows(self._guides[self._stage.size], batch.given, batch.real.shape[-1])
        return lambda own: self.discriminator(masked(own, batch.masks), guide)

    def _generator_terms(self, batch: GanBatch) -> dict[str, Tensor]:
        """The finest grain cannot be told from a coarse copy, and is left to the discriminator."""
        assert batch.fake is not None
        likeness = halved((batch.fake - batch.real) * batch.masks).abs().mean()
        return super()._generator_terms(batch) | {
            "generator/likeness": self._settings.likeness * likeness
        }

    def _corner(self, mask: Float[Tensor, "1 size size"], side: int) -> Corners:
        """Of a window about a valid texel, on the grid of the whole levels' picture."""
        stride = mask.shape[-1] // self._first
        chosen = int(torch.multinomial(mask[0, ::stride, ::stride].flatten() + 1e-6, 1))
        middle = torch.tensor(divmod(chosen, self._first)) * stride
        return (middle - side // 2).clamp(0, mask.shape[-1] - side) // stride * stride
