"""The three sizes of `train gan`."""

from typing import Literal

from headsmith.schemas.gan import (
    FineShape,
    FineTraining,
    GanEvaluation,
    GanTraining,
    MatchingSettings,
    WholeShape,
    WholeTraining,
)
from headsmith.schemas.training import LoopSettings, Preset

UNCLIPPED = 100.0


def _loop(
    steps: int, batch_size: int, rate: float, schedule: Literal["constant", "cosine"] = "constant"
) -> LoopSettings:
    return LoopSettings(
        steps=steps,
        batch_size=batch_size,
        learning_rate=rate,
        schedule=schedule,
        max_gradient_norm=UNCLIPPED,
    )


_SMALL = WholeShape(size=16, latent=16, most_channels=16)
_LARGE = WholeShape(size=1024, latent=512, linear_rank=0, most_channels=512, channel_budget=16384)

PRESETS: dict[Preset, GanTraining] = {
    "tiny": GanTraining(
        texture=WholeTraining(
            shape=_SMALL.model_copy(update={"size": 32}), loop=_loop(60, 4, 0.005)
        ),
        fine=FineTraining(
            shape=FineShape(size=64, channels=8), loop=_loop(30, 4, 0.005), window=32
        ),
        geometry=WholeTraining(shape=_SMALL, loop=_loop(40, 4, 0.005)),
        matching=MatchingSettings(texture_rank=4, geometry_rank=4),
        evaluation=GanEvaluation(samples=32, patches=1024),
    ),
    "cpu": GanTraining(
        texture=WholeTraining(
            shape=WholeShape(size=64), loop=_loop(4500, 8, 0.006, "cosine"), growth_share=0.15
        ),
        fine=FineTraining(
            shape=FineShape(size=256), loop=_loop(2400, 8, 0.008, "cosine"), gradient_penalty=0.2
        ),
        geometry=WholeTraining(
            shape=WholeShape(size=32, most_channels=32, channel_budget=512),
            loop=_loop(800, 8, 0.005, "cosine"),
        ),
        matching=MatchingSettings(texture_rank=12, geometry_rank=20),
        evaluation=GanEvaluation(samples=256),
    ),
    "paper": GanTraining(
        texture=WholeTraining(
            shape=_LARGE,
            loop=_loop(750_000, 16, 0.001),
            growth_share=0.6,
            gradient_penalty=10,
            average_steps=700,
        ),
        fine=FineTraining(shape=FineShape(size=1024), loop=_loop(1, 1, 0.001)),
        geometry=WholeTraining(
            shape=_LARGE.model_copy(update={"size": 256}),
            loop=_loop(250_000, 16, 0.001),
            growth_share=0.6,
            average_steps=700,
        ),
        matching=MatchingSettings(texture_rank=200, geometry_rank=200),
        evaluation=GanEvaluation(size=1024, samples=10_000, patches=2**17),
    ),
}
