"""The three sizes of `train deca`."""

from headsmith.schemas.deca import DecaTraining, EncoderShape, LossWeights, RenderSet, Stage
from headsmith.schemas.deca_detail import DETAIL_PRESETS
from headsmith.schemas.training import LoopSettings, Preset

LANDMARKS_ALONE = LossWeights(photometric=0, identity=0, shape_consistency=0)
TAUGHT = {"renders": 0.1, "fits": 0.02}

PRESETS: dict[Preset, DecaTraining] = {
    "tiny": DecaTraining(
        most_photos=4,
        renders=RenderSet(shards=2, heads_per_shard=24),
        held_out_renders=RenderSet(shards=1, heads_per_shard=4),
        shape=EncoderShape(size_px=48, width=8, landmark_features=32, hidden=64),
        pretraining=Stage(
            loop=LoopSettings(steps=150, batch_size=2, learning_rate=0.003),
            photos_per_person=1,
            renders_per_person=8,
            weights=LANDMARKS_ALONE.model_copy(update={"renders": TAUGHT["renders"]}),
        ),
        coarse=Stage(
            loop=LoopSettings(steps=40, batch_size=2, learning_rate=0.001),
            photos_per_person=2,
            renders_per_person=8,
            weights=LossWeights(**TAUGHT),
        ),
        drawing_px=32,
        detail=DETAIL_PRESETS["tiny"],
    ),
    "cpu": DecaTraining(
        renders=RenderSet(shards=40, heads_per_shard=100),
        held_out_renders=RenderSet(shards=2, heads_per_shard=75),
        pretraining=Stage(
            loop=LoopSettings(steps=3000, batch_size=4, learning_rate=0.001, weight_decay=0.1),
            photos_per_person=1,
            renders_per_person=15,
            weights=LANDMARKS_ALONE.model_copy(update={"renders": TAUGHT["renders"]}),
        ),
        coarse=Stage(
            loop=LoopSettings(steps=1000, batch_size=4, learning_rate=0.0003, weight_decay=0.1),
            photos_per_person=2,
            renders_per_person=12,
            weights=LossWeights(**TAUGHT),
        ),
        drawing_px=48,
        identity_features="resnet18",
        detail=DETAIL_PRESETS["cpu"],
    ),
    # Two epochs of two million photos, and then one and a half (appendix B).
    "paper": DecaTraining(
        most_photos=350,
        renders=RenderSet(shards=0, heads_per_shard=100),
        held_out_renders=RenderSet(shards=2, heads_per_shard=75),
        shape=EncoderShape(backbone="resnet50", size_px=224, landmark_features=0, hidden=1024),
        pretraining=Stage(
            loop=LoopSettings(steps=62_500, batch_size=64, learning_rate=1e-4, schedule="constant"),
            photos_per_person=1,
            weights=LANDMARKS_ALONE,
        ),
        coarse=Stage(
            loop=LoopSettings(steps=93_750, batch_size=8, learning_rate=1e-4, schedule="constant"),
            photos_per_person=4,
        ),
        drawing_px=224,
        identity_features="resnet50",
        detail=DETAIL_PRESETS["paper"],
    ),
}
