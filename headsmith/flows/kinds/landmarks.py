"""`train landmarks`: dense landmarks from synthetic images, translated to 68 points."""

from headsmith.flows.kinds.labelling import LabelTrainer
from headsmith.models.labelling.presets import LANDMARK_PRESETS

TRAINER = LabelTrainer(LANDMARK_PRESETS)
