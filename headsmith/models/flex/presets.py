"""What `train flex --preset` chooses among."""

from headsmith.schemas.training import (
    RUNS_PER_EXAMPLE,
    DetectorShape,
    DetectorTraining,
    FlexTraining,
    LoopSettings,
    PatchSet,
    Preset,
    WrinkleSet,
    WrinkleShape,
    WrinkleTraining,
)

_PAPER_SAMPLES = 10 * 50_000
"""Ten epochs. The paper gives no batch size and no width, so those are ours."""

PRESETS: dict[Preset, FlexTraining] = {
    "tiny": FlexTraining(
        wrinkles=WrinkleTraining(
            data=WrinkleSet(graphs=2, runs_per_graph=16, side=3),
            held_out=WrinkleSet(graphs=1, runs_per_graph=8, side=3),
            loop=LoopSettings(steps=30, batch_size=1, learning_rate=5e-3, precision="fp32"),
            picture_size=32,
        ),
        detector=DetectorTraining(
            data=PatchSet(shards=2, patches_per_shard=48, least_size=48, most_size=64),
            held_out=PatchSet(shards=1, patches_per_shard=40, least_size=48, most_size=64),
            loop=LoopSettings(steps=60, batch_size=32, learning_rate=3e-3),
        ),
    ),
    "cpu": FlexTraining(
        wrinkles=WrinkleTraining(
            data=WrinkleSet(graphs=40, runs_per_graph=64, side=6),
            held_out=WrinkleSet(graphs=2, runs_per_graph=48, side=13),
            loop=LoopSettings(steps=2000, batch_size=1, learning_rate=5e-3, precision="fp32"),
            picture_size=40,
        ),
        detector=DetectorTraining(
            data=PatchSet(shards=56, patches_per_shard=400, least_size=56, most_size=150),
            held_out=PatchSet(shards=2, patches_per_shard=400, least_size=112, most_size=160),
            loop=LoopSettings(
                steps=8000, batch_size=64, learning_rate=3e-3, weight_decay=0.1, precision="fp32"
            ),
        ),
    ),
    "paper": FlexTraining(
        wrinkles=WrinkleTraining(
            data=WrinkleSet(graphs=20, runs_per_graph=2504, side=24),
            held_out=WrinkleSet(graphs=4, runs_per_graph=128, side=24),
            shape=WrinkleShape(width=64),
            loop=LoopSettings(
                steps=_PAPER_SAMPLES // RUNS_PER_EXAMPLE,
                batch_size=1,
                learning_rate=1e-4,
                schedule="constant",
            ),
            picture_size=256,
            features="resnet18",
        ),
        detector=DetectorTraining(
            data=PatchSet(shards=125, patches_per_shard=400, least_size=256, most_size=256),
            held_out=PatchSet(shards=5, patches_per_shard=400, least_size=256, most_size=256),
            shape=DetectorShape(width=128, blocks=6),
            loop=LoopSettings(
                steps=_PAPER_SAMPLES // 16, batch_size=16, learning_rate=1e-4, schedule="constant"
            ),
        ),
    ),
}
