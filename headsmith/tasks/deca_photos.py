"""The steps of `photos` that use DECA: codes, a head from them, and folds from the detail code."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.errors import ModelError
from headsmith.models.choice import ModelRef, chosen_model, load_head
from headsmith.models.deca.detail.weights import DETAIL_FILE, load_detail
from headsmith.models.deca.weights import REMEDY, WEIGHTS, Deca, load_deca, read_header
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.fitting import FitSettings
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    Ingredients,
    only,
)
from headsmith.tasks.photos import FitHead, LazyPhotos, View
from headsmith.tasks.skin import FindFolds
from headsmith.tasks.steps import (
    HeadStep,
)

if TYPE_CHECKING:
    from headsmith.models.deca.codes import Codes
    from headsmith.models.deca.detail.networks import DetailNetworks

CODES = "codes.safetensors"


@dataclass(frozen=True)
class EncodeFace(HeadStep, kind="codes", version=1):
    """Each face has an artifact of its own, whichever faces it was encoded with."""

    view: View
    deca: ModelRef

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        encoder = coarse_encoder(self.deca, self.head, device)
        return _files(encoder.encode([self.view.photo.load()], [self.view.face]))


def encode_together(steps: Iterable[EncodeFace], store: Store, device: str) -> None:
    """Run steps of one model as one batch. Each photo is cropped as its step comes, and let go."""
    from headsmith.models.deca.crops import Crops

    taken, crops = [], []
    for step in steps:
        encoder = coarse_encoder(step.deca, step.head, device)
        crops.append(
            Crops.of(step.view.photo.load(), step.view.face, encoder.encoder.shape.size_px)
        )
        taken.append(step)
    if taken:
        codes = encoder.encode_crops(Crops.joined(crops))
        for row, step in enumerate(taken):
            store.put(step.recipe, _files(codes[row : row + 1]), step.parents)


@dataclass(frozen=True)
class FitFromCodes(HeadStep, kind="fit", version=FitHead.version):
    """The head that the codes describe or, with `refining`, the optimiser's fit from there."""

    views: Sequence[View]
    codes: Sequence[Artifact]
    refining: FitSettings | None = None

    def in_key(self) -> dict[str, Any]:
        models = self.views[0].found_by.recipe.models | self.codes[0].recipe.models
        return {"head": Ingredients(models=models)}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.deca.codes import Codes
        from headsmith.models.deca.fits import fit_from_codes
        from headsmith.models.fit.head import fit_head

        model, photos = self.head_model(), LazyPhotos(self.views)
        faces = [view.face for view in self.views]
        rows = (safetensors.torch.load(store.read(own, CODES)) for own in self.codes)
        codes = Codes.joined([Codes.from_tensors(row) for row in rows])
        fit = fit_from_codes(model, codes, photos, faces, look=self.refining is None)
        if self.refining:
            fit = fit_head(model, photos, faces, self.refining, device, start=fit)
        else:
            fit = fit.model_copy(update={"method": "deca"})
        return {"fit.json": fit.model_dump_json().encode()}


@dataclass(frozen=True)
class DecodeFolds(FindFolds, kind="detail", version=1):
    """The folds of the neutral face, and the detail code from which `animate` makes others."""

    deca: ModelRef

    def in_key(self) -> dict[str, Any]:
        return {
            "wrinkles": only(self.wrinkles, "max_views"),
            "head": Ingredients(models=self.fit.recipe.models | {"deca": self.deca.name}),
            "deca": None,
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.formats.exr import exr_bytes
        from headsmith.models.deca.detail.layer import DetailLayer, detail_coverage

        model, views = self.head_model(), self.skin_views(store, device)
        layer = DetailLayer.of(model, detail_networks(self.deca, self.head, device), views)
        return {
            "folds.exr": exr_bytes(layer.neutral_mm),
            "folds.json": detail_coverage(model, views).model_dump_json().encode(),
            DETAIL_FILE: layer.to_bytes(),
        }


def chosen_deca(settings: Settings, head: ModelRef) -> ModelRef | None:
    """None if the settings use no DECA. Raises `ModelError` now, and not after the first photo."""
    if not (settings.has_codes or settings.has_deca_folds):
        return None
    deca = chosen_model(settings, "deca")
    if (trained_for := read_header({WEIGHTS: deca.read()}).head_model) != head.name:
        raise ModelError(
            f"DECA's weights were trained for the head model {trained_for}, and this run uses "
            f"{head.name}. Name the first with --model, train DECA for the second with "
            "`headsmith train deca PHOTOS`, or use `--method fit --start mean --folds shading`."
        )
    if settings.has_deca_folds:
        deca.read(DETAIL_FILE)
    return deca


@functools.lru_cache(1)
def coarse_encoder(deca: ModelRef, head: ModelRef, device: str) -> Deca:
    return load_deca({WEIGHTS: deca.read()}, load_head(head), device)


@functools.lru_cache(1)
def detail_networks(deca: ModelRef, head: ModelRef, device: str) -> "DetailNetworks":
    try:
        return load_detail(deca.read(DETAIL_FILE), head.name, device)
    except ValueError as error:
        place = deca.places[DETAIL_FILE][0]
        raise ModelError(f"{place} cannot be used: {error}. {REMEDY}") from error


def _files(codes: "Codes") -> dict[str, bytes]:
    import safetensors.torch

    return {CODES: safetensors.torch.save({k: v.contiguous() for k, v in codes.tensors().items()})}
