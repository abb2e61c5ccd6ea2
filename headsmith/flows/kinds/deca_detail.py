"""The second half of `train deca`: the detail networks, on a coarse model that stays as it is."""

from collections.abc import Mapping, Sequence

from headsmith.flows.kinds.base import Run
from headsmith.models.training.people import People
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.deca_detail import DetailTraining
from headsmith.tasks.deca_detail import MakeDetailShard, PackDetail, TrainDetail
from headsmith.tasks.photos import View


def detail_shards(
    settings: DetailTraining,
    run: Run,
    views: Mapping[str, Sequence[View]],
    fits: Mapping[str, Artifact],
    encoder: Artifact | None,
) -> dict[str, Artifact]:
    """By person. `settings.codes` says which of the last two is needed."""
    steps = {}
    for person, own in views.items():
        codes = fits[person] if settings.codes == "optimiser" else encoder
        assert codes
        size, count = settings.shape.size, settings.max_photos
        steps[person] = MakeDetailShard(own, codes, size, count, head=run.head)
    return run.each("Unwrapping photos for the detail", steps)


def detail_networks(
    settings: DetailTraining, run: Run, shards: Mapping[str, Artifact], people: People
) -> Artifact:
    """Their file and their curves."""
    training, held_out = ([shards[person] for person in own] for own in people)
    step = TrainDetail(
        settings, run.head, training, held_out, devices=run.devices, progress=run.progress
    )
    network = run.one("Loading the detail networks' data", step)
    return run.one(
        "Packing the detail networks", PackDetail(settings.shape, network, head=run.head)
    )
