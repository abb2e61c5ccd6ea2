"""The steps from a person's photos in several expressions to their wrinkle maps."""

from dataclasses import dataclass
from typing import Any

from headsmith.formats.images import png_pixels
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.tension import PhotoSortingSettings, SortedViews, WrinkleMapSettings
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    all_but,
    keyed_as,
)
from headsmith.tasks.photos import LazyPhotos, read_fit
from headsmith.tasks.skin import FindFolds
from headsmith.tasks.steps import (
    FitStep,
)


@dataclass(frozen=True)
class SortViews(FitStep, kind="sorting", version=1):
    """Where it finds expressions, it also holds a fit that trusts only the neutral photos."""

    fit: Artifact
    settings: PhotoSortingSettings

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.tension.photos import trusting_only
        from headsmith.models.tension.views import sort_views

        fit = read_fit(store, self.fit)
        views = sort_views(self.head_model(), fit, self.settings)
        files = {"views.json": views.model_dump_json().encode()}
        if views.expressions:
            files["fit.json"] = trusting_only(fit, views.neutral).model_dump_json().encode()
        return files


@dataclass(frozen=True)
class MakeWrinkleMaps(FitStep, kind="expressions", version=1):
    fit: Artifact
    neutral: FindFolds
    """The step that gave `folds`, from the artifact of `SortViews`. It has the photos."""
    folds: Artifact
    textures: Artifact
    settings: WrinkleMapSettings

    def in_key(self) -> dict[str, Any]:
        return {
            "neutral": self.neutral.views,
            "sorting": self.neutral.fit,
            "settings": all_but(self.settings, "cleaning", "sorting"),
            "wrinkles": keyed_as("folds", self.neutral.wrinkles.model_dump(mode="json")),
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.formats.exr import exr_pixels
        from headsmith.models.tension.files import wrinkle_files
        from headsmith.models.tension.photos import Lines, photo_wrinkle_maps

        neutral, folds_mm = self.neutral, exr_pixels(store.read(self.folds, "folds.exr"))
        maps = photo_wrinkle_maps(
            self.head_model(),
            read_fit(store, self.fit),
            LazyPhotos(neutral.views),
            [view.face for view in neutral.views],
            SortedViews.model_validate_json(store.read(neutral.fit, "views.json")),
            png_pixels(store.read(self.textures, "albedo.png")),
            self.settings,
            neutral.wrinkles,
            device,
            Lines.of(neutral.skin_views(store, device), folds_mm),
        )
        return wrinkle_files(maps)


def has_expressions(sorting: Artifact) -> bool:
    return "fit.json" in sorting.blobs
