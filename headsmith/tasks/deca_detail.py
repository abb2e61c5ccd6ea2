"""The steps of `train deca` for the detail networks: examples, training, and their file."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from headsmith.errors import ModelError
from headsmith.models.choice import ModelRef, load_head
from headsmith.models.deca.detail.weights import (
    DETAIL_FILE,
    DetailHeader,
    detail_bytes,
    load_detail,
)
from headsmith.models.deca.weights import WEIGHTS, load_deca
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.deca_detail import DetailShape, DetailTraining
from headsmith.schemas.head import HeadFit
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    keyed_as,
)
from headsmith.tasks.photos import LazyPhotos, View, read_fit
from headsmith.tasks.steps import (
    HeadStep,
)
from headsmith.tasks.training import (
    TENSORS,
    TrainingStep,
    read_curves,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.deca.detail.examples import Examples
    from headsmith.models.deca.detail.lesson import DetailLesson
    from headsmith.models.training.loop import MakeLesson


CURVES_PLOT = "detail-curves.png"


@dataclass(frozen=True)
class MakeDetailShard(HeadStep, kind="shard", version=1, tag={"part": "detail"}):
    """One person's most frontal photos, unwrapped."""

    views: Sequence[View]
    codes: Artifact
    """It has the optimiser's `fit.json` for these views, or the coarse encoder's weights."""
    size: int
    max_photos: int

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.deca.detail.examples import person_examples
        from headsmith.models.deca.detail.window import window_for

        window, faces = window_for(self.head_model(), self.size), [v.face for v in self.views]
        fit, photos = self._fit(store, device), LazyPhotos(self.views)
        return {TENSORS: person_examples(window, fit, photos, faces, self.max_photos).to_bytes()}

    def _fit(self, store: Store, device: str) -> HeadFit:
        from headsmith.models.deca.fits import fit_from_codes

        if WEIGHTS not in self.codes.blobs:
            return read_fit(store, self.codes)
        model, photos = self.head_model(), LazyPhotos(self.views)
        faces = [view.face for view in self.views]
        deca = load_deca({WEIGHTS: store.read(self.codes, WEIGHTS)}, model, device)
        return fit_from_codes(model, deca.encode(photos, faces), photos, faces)


class StoredPeople(Sequence["Examples"]):
    """Reads a person's shard on each index, so that memory does not grow with their number."""

    def __init__(self, store: Store, shards: Sequence[Artifact]) -> None:
        from headsmith.models.training.shards import ShardRows

        self._rows = ShardRows(store, shards)

    def __len__(self) -> int:
        return len(self._rows.counts)

    def __getitem__(self, person: Any) -> Any:
        from headsmith.models.deca.detail.examples import Examples

        first, end = self._rows.starts[person], self._rows.starts[person + 1]
        return Examples(**{k: v.float() for k, v in self._rows.rows(range(first, end)).items()})


@dataclass(frozen=True)
class TrainDetail(TrainingStep, version=2):
    settings: DetailTraining
    head: ModelRef
    shards: Sequence[Artifact]
    held_out: Sequence[Artifact] = field(compare=False)
    """For the curves alone."""

    @property
    def label(self) -> str:
        return "deca-detail"

    @property
    def loop(self) -> LoopSettings:
        return self.settings.loop

    def lesson(self, store: Store) -> "MakeLesson":
        own = (self.settings, self.head, self.shards, self.held_out)
        return functools.partial(_lesson, store, *own)


@dataclass(frozen=True)
class PackDetail(HeadStep, kind="network", version=1):
    """The detail networks' file, and their curves."""

    shape: DetailShape
    network: Artifact

    def in_key(self) -> dict[str, Any]:
        return {"network": keyed_as("detail", self.network)}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.reports.curves import stages_plot

        header = DetailHeader(head_model=self.head.name, shape=self.shape)
        return {
            DETAIL_FILE: detail_bytes(header, read_tensors(store, self.network)),
            CURVES_PLOT: stages_plot({"detail": read_curves(store, self.network)}),
        }


def measure_detail(
    store: Store, files: Mapping[str, bytes], head: str, shards: Sequence[Artifact], device: str
) -> list[Score]:
    """Any version's errors on these people. None if it has no detail networks."""
    from headsmith.models.deca.detail.scores import detail_scores

    if DETAIL_FILE not in files:
        return []
    try:
        networks = load_detail(files[DETAIL_FILE], head, device)
    except ValueError as error:
        raise ModelError(f"{DETAIL_FILE} cannot be used: {error}.") from error
    return detail_scores(networks, StoredPeople(store, shards))


def _lesson(
    store: Store,
    settings: DetailTraining,
    head: ModelRef,
    shards: Sequence[Artifact],
    held_out: Sequence[Artifact],
    device: "torch.device",
) -> "DetailLesson":
    from headsmith.models.deca.detail.lesson import DetailLesson
    from headsmith.models.deca.detail.window import window_for

    skin = window_for(load_head(head), settings.shape.size).skin
    people, judges = StoredPeople(store, shards), StoredPeople(store, held_out)
    return DetailLesson(settings, people, skin, device, judges)
