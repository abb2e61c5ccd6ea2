"""`train normals`: camera-space normals from synthetic images."""

from headsmith.flows.kinds.labelling import LabelTrainer
from headsmith.models.labelling.presets import NORMAL_PRESETS

TRAINER = LabelTrainer(NORMAL_PRESETS)
