"""The steps that make the shards of `train deca`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.deca import RenderSet
from headsmith.schemas.fitting import FitSettings
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    Ingredients,
    files_of,
)
from headsmith.tasks.photos import FitHead, LazyPhotos, View
from headsmith.tasks.steps import (
    DEFAULT_SKULL,
    MEDIAPIPE,
    GeometryStep,
    HeadStep,
)
from headsmith.tasks.training import TENSORS

MAPS = "maps.safetensors"
TEXTURES_PER_SHARD = 16


@dataclass(frozen=True)
class MakePhotoShard(GeometryStep, kind="shard", version=1, tag={"deca": "photos"}):
    """Masks need only a head that lies on the face, so a new prior reuses these shards."""

    views: Sequence[View]

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from safetensors.torch import save

        from headsmith.models.deca.photo_shards import photo_shard

        faces = [view.face for view in self.views]
        crops, maps = photo_shard(self.head_model(), LazyPhotos(self.views), faces)
        return {TENSORS: save(crops.tensors()), MAPS: save(maps)}


@dataclass(frozen=True)
class MakeFitShard(HeadStep, kind="shard", version=1, tag={"deca": "fits"}):
    """The optimiser's one head for all of a person's photos, as it is and as codes."""

    views: Sequence[View]
    settings: FitSettings

    def in_key(self) -> dict[str, Any]:
        return {"fit": FitHead.version}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from safetensors.torch import save

        from headsmith.models.deca.fits import codes_of_fit
        from headsmith.models.fit.head import fit_head

        model, faces = self.head_model(), [view.face for view in self.views]
        fit = fit_head(model, LazyPhotos(self.views), faces, self.settings, device)
        codes = codes_of_fit(model, fit, faces)
        return {TENSORS: save(codes.tensors()), "fit.json": fit.model_dump_json().encode()}


@dataclass(frozen=True)
class MakeRenderShard(HeadStep, kind="shard", version=1, models=MEDIAPIPE, tag={"deca": "renders"}):
    people: Sequence[Artifact]
    """The photo shards whose textures the heads wear."""
    heads: int
    size_px: int
    seed: int
    traits: bool = False

    def in_key(self) -> dict[str, Any]:
        return {
            "people": files_of("textures", self.people, [MAPS]),
            "traits": Ingredients(models=DEFAULT_SKULL) if self.traits else None,
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from safetensors.torch import load, save

        from headsmith.models.deca.renders import render_shard
        from headsmith.models.deca.traits import trained_model

        maps = [load(store.read(person, MAPS)) for person in self.people]
        model = trained_model(self.head_model(), self.traits)
        tensors = render_shard(model, maps, self.heads, self.size_px, self.seed)
        return {TENSORS: save(tensors)}


def render_steps(
    settings: RenderSet,
    people: Sequence[Artifact],
    size_px: int,
    name: str,
    head: ModelRef,
    traits: bool = False,
) -> list[MakeRenderShard]:
    """Each `name` has seeds of its own, and a larger set reuses a smaller."""
    steps = []
    for number in range(settings.shards):
        seed = int(hash_of([name, number]), 16) % 2**31
        first, count = number * TEXTURES_PER_SHARD, min(TEXTURES_PER_SHARD, len(people))
        worn = [people[(first + place) % len(people)] for place in range(count)]
        steps.append(
            MakeRenderShard(worn, settings.heads_per_shard, size_px, seed, traits, head=head)
        )
    return steps
