"""The steps from a person's scans to their neutral face and wrinkle maps."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from headsmith.formats.images import png_bytes, png_pixels
from headsmith.models.dataset.skins import ALBEDO, read_skin, skin_files
from headsmith.models.tension.files import read_wrinkle_maps, wrinkle_files
from headsmith.models.tension.grafting import COMPARED_PX, graft
from headsmith.models.tension.maps import Albedo, Expression, Skin
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.tension import CleaningSettings, WrinkleMapSettings
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    all_but,
    keyed_as,
)
from headsmith.tasks.scan_inputs import FileRef
from headsmith.tasks.scans import blob_if_any, read_registration
from headsmith.tasks.steps import (
    GeometryStep,
    InputStep,
)

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel
    from headsmith.models.tension.rig import Rig

THUMBNAIL_FILE, EXPRESSION_FILE = "thumbnail.png", "expression.json"


@dataclass(frozen=True)
class SettleNeutral(InputStep, GeometryStep, kind="neutral", version=1):
    """A person's head at rest and its maps. It is rejected if `cleaned` cannot be used."""

    registration: Artifact
    maps: Artifact
    cleaned: FileRef | Artifact | None = None
    """The albedo, retouched; or the maps of a retouched copy of the scan."""

    def in_key(self) -> dict[str, Any]:
        role = "cleaned_albedo" if isinstance(self.cleaned, FileRef) else "cleaned_maps"
        return {"cleaned": keyed_as(role, self.cleaned)}

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.formats.photos import read_photo
        from headsmith.models.dataset.retouching import checked_copy, with_retouched_albedo
        from headsmith.models.tension.rig import rig_files

        skin = _skin(store, self.maps)
        if isinstance(self.cleaned, FileRef):
            with self.cleaned.copied() as path:
                skin = with_retouched_albedo(skin, read_photo(path).pixels)
        elif self.cleaned:
            skin = checked_copy(skin, _skin(store, self.cleaned))
        files = skin_files(skin) | rig_files(_rig(self.head_model(), store, self.registration))
        if skin.albedo is not None:
            small = Image.fromarray(skin.albedo).resize(
                (COMPARED_PX,) * 2, Image.Resampling.BILINEAR
            )
            files[THUMBNAIL_FILE] = png_bytes(np.asarray(small))
        return files


@dataclass(frozen=True)
class CleanExpression(GeometryStep, kind="cleaned", version=1):
    registration: Artifact
    maps: Artifact
    neutral_registration: Artifact
    neutral: Artifact
    raw_neutral: Artifact | None
    """The baked maps, if `neutral` holds cleaned ones."""
    settings: CleaningSettings

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.tension.cleaning import clean_expression
        from headsmith.models.tension.scanned import scanned_expression

        own, neutral = (
            read_registration(store, each)
            for each in (self.registration, self.neutral_registration)
        )
        cleaned = clean_expression(
            self.head_model(),
            scanned_expression(self.head_model(), "", _skin(store, self.maps), own, neutral),
            _skin(store, self.neutral),
            _skin(store, self.raw_neutral) if self.raw_neutral else None,
            self.settings,
        )
        record = json.dumps({"weights": cleaned.weights, "notes": cleaned.notes})
        return {**skin_files(cleaned.skin), EXPRESSION_FILE: record.encode()}


@dataclass(frozen=True)
class AggregateWrinkles(GeometryStep, kind="wrinkles", version=1):
    """Its record calls each expression by its content's hash, so that a rename changes no key."""

    registration: Artifact
    neutral: Artifact
    expressions: Sequence[Artifact]
    settings: WrinkleMapSettings

    def in_key(self) -> dict[str, Any]:
        return {"settings": all_but(self.settings, "cleaning", "sorting")}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.tension.aggregation import wrinkle_maps

        rig, neutral = _rig(self.head_model(), store, self.registration), _skin(store, self.neutral)
        expressions = _LazyExpressions(store, self.expressions)
        return wrinkle_files(wrinkle_maps(rig, neutral, expressions, self.settings))


@dataclass(frozen=True)
class GraftWrinkles(GeometryStep, kind="graft", version=1):
    neutral: Artifact
    donor_neutral: Artifact
    donor_wrinkles: Artifact

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        albedo, theirs = (
            _pixels(store, each, ALBEDO) for each in (self.neutral, self.donor_neutral)
        )
        maps = read_wrinkle_maps(partial(blob_if_any, store, self.donor_wrinkles))
        return wrinkle_files(graft(albedo, theirs, maps))


class _LazyExpressions(Sequence[Expression]):
    """Decodes on each index, so that a person's maps need not fit in memory together."""

    def __init__(self, store: Store, cleaned: Sequence[Artifact]) -> None:
        self._store, self._cleaned = store, cleaned

    def __len__(self) -> int:
        return len(self._cleaned)

    def __getitem__(self, index: Any) -> Any:
        cleaned = self._cleaned[index]
        record = json.loads(self._store.read(cleaned, EXPRESSION_FILE))
        skin = _skin(self._store, cleaned)
        return Expression(cleaned.content_hash, record["weights"], skin, tuple(record["notes"]))


def read_thumbnail(store: Store, neutral: Artifact) -> Albedo | None:
    return _pixels(store, neutral, THUMBNAIL_FILE)


def _pixels(store: Store, artifact: Artifact, name: str) -> Albedo | None:
    return png_pixels(store.read(artifact, name)) if name in artifact.blobs else None


def _skin(store: Store, artifact: Artifact) -> Skin:
    return read_skin(partial(blob_if_any, store, artifact))


def _rig(model: "HeadModel", store: Store, registration: Artifact) -> "Rig":
    from headsmith.models.tension.rig import Rig

    found = read_registration(store, registration)
    summary = found.summary
    return Rig.of(model, summary.identity, found.model_vertices, summary.expression)
