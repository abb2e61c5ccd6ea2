"""From trained networks and the training faces to the GAN's weights."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from headsmith.models.gan.attributes import clusters_of
from headsmith.models.gan.faces import Faces, Statistics
from headsmith.models.gan.matching import Matching
from headsmith.models.gan.surface import layout_digest, unseen_tints
from headsmith.models.gan.weights import GanRecord, GanTensors, GanWeights
from headsmith.models.head.model import HeadModel
from headsmith.models.tensors import section
from headsmith.schemas.gan import GanTraining


def assembled(
    plan: GanTraining,
    model: HeadModel,
    statistics: Statistics,
    states: Mapping[str, dict[str, Tensor]],
    faces: Faces,
    people: Sequence[str],
    attributes: Mapping[str, Mapping[str, str]],
) -> GanWeights:
    """`states` are the lessons' networks by name, and `people` names each face's person."""
    textures = torch.cat([statistics.described(face.albedo, face.mask) for face in faces])
    shapes = torch.stack([face.skin.flatten() for face in faces])
    matching = Matching.of(textures, shapes, plan.matching, people)
    record = GanRecord(
        head=model.name,
        layout=layout_digest(model),
        texture=plan.texture.shape,
        fine=plan.fine.shape,
        geometry=plan.geometry.shape,
        clusters=clusters_of(matching.textures.scores(textures).numpy(), people, attributes),
    )
    tints = unseen_tints(model, plan.fine.shape.size) ** (1 - statistics.texture.trust)
    networks = {
        f"{name}.{key}": value
        for name, state in states.items()
        for key, value in section(state, "average.").items()
    }
    return GanWeights(record, GanTensors(statistics, matching, tints), networks)
