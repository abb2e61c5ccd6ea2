"""The steps from a person's photos in several expressions to their wrinkle maps."""

from collections.abc import Sequence
from dataclasses import dataclass

from headsmith.formats.images import png_pixels
from headsmith.schemas.artifacts import Artifact, Recipe
from headsmith.schemas.tension import PhotoSortingSettings, SortedViews, WrinkleMapSettings
from headsmith.store.artifacts import Store
from headsmith.tasks.photos import LazyPhotos, read_fit
from headsmith.tasks.skin import FindFolds
from headsmith.tasks.steps import HeadStep, stage_recipe


@dataclass(frozen=True)
class SortViews(HeadStep):
    """Where it finds expressions, it also holds a fit that trusts only the neutral photos."""

    fit: Artifact
    settings: PhotoSortingSettings

    @property
    def recipe(self) -> Recipe:
        inputs = {"fit": [self.fit.content_hash]}
        return stage_recipe("sorting", self.settings, inputs, self.fit.recipe.models)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [self.fit]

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
class MakeWrinkleMaps(HeadStep):
    fit: Artifact
    neutral: FindFolds
    """The step that gave `folds`, from the artifact of `SortViews`. It has the photos."""
    folds: Artifact
    textures: Artifact
    settings: WrinkleMapSettings

    @property
    def recipe(self) -> Recipe:
        values = self.settings.model_dump(mode="json", exclude={"cleaning", "sorting"})
        values["folds"] = self.neutral.wrinkles.model_dump(mode="json")
        inputs = self.neutral.inputs | {p.recipe.kind: [p.content_hash] for p in self.parents}
        return stage_recipe("expressions", values, inputs, self.fit.recipe.models)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [self.fit, self.neutral.fit, self.folds, self.textures]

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
