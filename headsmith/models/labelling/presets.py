"""The three sizes of `train landmarks` and of `train normals`."""

from headsmith.schemas.labelling import (
    LabelTraining,
    LandmarkShape,
    LandmarkTraining,
    NetworkShape,
)
from headsmith.schemas.synth import MapName, SampleSettings
from headsmith.schemas.training import LoopSettings, Preset

NORMAL_MAPS: list[MapName] = ["normals", "regions"]

LANDMARK_PRESETS: dict[Preset, LandmarkTraining] = {
    "tiny": LandmarkTraining(
        count=40,
        samples=SampleSettings(size=96, maps=[]),
        network=LandmarkShape(size=64, depth=10, width=16, stages=3),
        loop=LoopSettings(steps=80, batch_size=16, learning_rate=0.01),
    ),
    "cpu": LandmarkTraining(
        count=2500,
        samples=SampleSettings(size=160, maps=[]),
        network=LandmarkShape(size=128, depth=10, width=32, stages=3),
        loop=LoopSettings(steps=4000, batch_size=16, learning_rate=0.006, weight_decay=0.05),
    ),
    "paper": LandmarkTraining(
        count=100_000,
        samples=SampleSettings(size=384, maps=[], views_per_person=5),
        network=LandmarkShape(size=256, depth=101, readout="linear"),
        loop=LoopSettings(steps=210_000, batch_size=128, learning_rate=0.001),
    ),
}

NORMAL_PRESETS: dict[Preset, LabelTraining] = {
    "tiny": LabelTraining(
        count=40,
        samples=SampleSettings(size=96, maps=NORMAL_MAPS),
        network=NetworkShape(size=64, width=8),
        loop=LoopSettings(steps=120, batch_size=8, learning_rate=0.02),
    ),
    "cpu": LabelTraining(
        count=800,
        samples=SampleSettings(size=160, maps=NORMAL_MAPS),
        network=NetworkShape(size=128, width=32),
        loop=LoopSettings(steps=1200, batch_size=8, learning_rate=0.004, weight_decay=0.05),
    ),
    "paper": LabelTraining(
        count=50_000,
        samples=SampleSettings(size=384, maps=NORMAL_MAPS),
        network=NetworkShape(size=256),
        loop=LoopSettings(steps=140_000, batch_size=64, learning_rate=0.001),
    ),
}
