"""The steps from a fitted head to its wrinkles and pores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.formats.images import png_bytes, png_pixels
from headsmith.models.choice import chosen_model
from headsmith.models.flex.weights import weights_hash
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.detail import PatchSettings, WrinkleSettings
from headsmith.schemas.head_skin import FoldCoverage, HeadSkin, PatchSurvey, RecoveredBatch
from headsmith.schemas.recovery import RecoverySettings
from headsmith.schemas.registry import SHIPPED
from headsmith.schemas.settings import Settings
from headsmith.schemas.skin import SkinMapSettings
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry, folder_name
from headsmith.tasks.keys import (
    Ingredients,
    all_but,
    files_of,
    keyed_as,
    only,
)
from headsmith.tasks.photos import (
    LazyPhotos,
    View,
    latest_skin_maps,
    read_fit,
)
from headsmith.tasks.steps import (
    FitStep,
    Latest,
    Step,
)

if TYPE_CHECKING:
    from headsmith.models.wrinkles.skin_view import SkinView

_latest_views: Latest[list["SkinView"]] = Latest()
_latest_weights_hash: Latest[str] = Latest()


@dataclass(frozen=True)
class _ReadSkin(FitStep):
    """A step that looks at the skin in a head's photos."""

    views: Sequence[View]
    fit: Artifact
    wrinkles: WrinkleSettings

    def skin_views(self, store: Store, device: str) -> list["SkinView"]:
        from headsmith.models.wrinkles.skin_view import skin_views

        photos, faces = LazyPhotos(self.views), [view.face for view in self.views]
        fit, count = read_fit(store, self.fit), self.wrinkles.max_views
        return _latest_views.get(
            f"{self.fit.key} {count}",
            lambda: skin_views(self.head_model(), fit, photos, faces, count, device),
        )


class FindFolds(_ReadSkin, kind="folds", version=1):
    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.formats.exr import exr_bytes
        from headsmith.models.wrinkles.folds import find_folds

        folds = find_folds(self.head_model(), self.skin_views(store, device), self.wrinkles)
        return {
            "folds.exr": exr_bytes(folds.displacement_mm),
            "folds.json": folds.coverage.model_dump_json().encode(),
        }


@dataclass(frozen=True)
class CutPatches(_ReadSkin, kind="patches", version=1):
    settings: PatchSettings

    def in_key(self) -> dict[str, Any]:
        return {
            "settings": all_but(self.settings, "batch_size"),
            "wrinkles": only(self.wrinkles, "max_views"),
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.wrinkles.patches import sample_patches

        fit, views = read_fit(store, self.fit), self.skin_views(store, device)
        patches = sample_patches(
            self.head_model(), fit, LazyPhotos(self.views), views, self.settings
        )
        _latest_views.clear()
        files = {_patch_name(n): png_bytes(pixels) for n, pixels in enumerate(patches.pictures)}
        return {"patches.json": patches.survey.model_dump_json().encode(), **files}


@dataclass(frozen=True)
class RecoverPatches(Step, kind="recovery", version=1):
    """One batch. It reads nothing but the store, so any worker that reaches that can run it."""

    patches: Artifact
    names: Sequence[str]
    """Of that artifact's pictures."""
    settings: RecoverySettings

    @classmethod
    def batches(
        cls, patches: Artifact, size: int, settings: RecoverySettings
    ) -> list["RecoverPatches"]:
        """Together they cover the artifact's patches, in order."""
        names = sorted(name for name in patches.blobs if name.endswith(".png"))
        return [cls(patches, names[at : at + size], settings) for at in range(0, len(names), size)]

    def in_key(self) -> dict[str, Any]:
        source = self.settings.weights
        weights = _latest_weights_hash.get(str(source), lambda: weights_hash(source))
        return {
            "patches": files_of("patches", [self.patches], self.names),
            "names": None,
            "settings": all_but(self.settings, "weights"),
            "mm_per_pixel": self.patches.recipe.settings["mm_per_pixel"],
            "weights": Ingredients(models={"flex": weights}),
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.flex.recovery import recover_patches

        pictures = [png_pixels(store.read(self.patches, name)) for name in self.names]
        scale = read_survey(store, self.patches).mm_per_pixel
        batch = RecoveredBatch(patches=recover_patches(pictures, scale, self.settings, device))
        return {"recovered.json": batch.model_dump_json().encode()}


@dataclass(frozen=True)
class MakeSkinMaps(FitStep, kind="skin", version=1):
    """Without `patches`, the maps hold the folds alone."""

    fit: Artifact
    folds: Artifact
    settings: SkinMapSettings
    patches: Artifact | None = None
    recoveries: Sequence[Artifact] = ()

    def in_key(self) -> dict[str, Any]:
        """The fit may be a `sorting`, and the folds DECA's `detail`."""
        return {
            "fit": keyed_as(self.fit.recipe.kind, self.fit),
            "folds": keyed_as(self.folds.recipe.kind, self.folds),
            "recoveries": keyed_as("recovery", self.recoveries or None),
            "settings": self._settings_in_force,
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.formats.exr import exr_bytes, exr_pixels
        from headsmith.models.flex.maps import skin_maps

        _latest_views.clear()
        skin, fit = self._skin(store), read_fit(store, self.fit)
        placed = [patch.placed for patch in skin.patches]
        folds_mm = exr_pixels(store.read(self.folds, "folds.exr"))
        maps = latest_skin_maps.get(
            self.recipe.key,
            lambda: skin_maps(
                self.head_model(), fit, placed, folds_mm, self._settings_in_force, device
            ),
        )
        return {
            "displacement.exr": exr_bytes(maps.displacement_mm),
            "normal.png": png_bytes(maps.normal),
            "skin.json": skin.model_dump_json(indent=1).encode(),
        }

    @property
    def _settings_in_force(self) -> SkinMapSettings:
        if self.patches is None:
            return SkinMapSettings(size=self.settings.size, pores=False)
        return self.settings

    def _skin(self, store: Store) -> HeadSkin:
        from headsmith.models.wrinkles.placing import describe_skin

        folds = FoldCoverage.model_validate_json(store.read(self.folds, "folds.json"))
        if self.patches is None:
            return HeadSkin(detail="wrinkles", folds=folds)
        batches = (store.read(artifact, "recovered.json") for artifact in self.recoveries)
        recovered = [
            p for data in batches for p in RecoveredBatch.model_validate_json(data).patches
        ]
        return describe_skin(self.head_model(), folds, read_survey(store, self.patches), recovered)


def with_chosen_weights(settings: Settings) -> Settings:
    """`recovery.weights` as a place, so that a promotion during the run changes nothing.

    Raises `ModelError` at once, where the first recovery would raise it after a fit.
    """
    registry, source = Registry(Store(settings.store)), settings.recovery.weights
    if record := registry.matching("flex", source or registry.current("flex")):
        chosen_model(settings, "flex").read()
        source = f"{settings.store.rstrip('/')}/{folder_name('flex', record.version)}"
    elif source is None:
        chosen_model(settings, "flex")  # an error if the promoted version has gone
    source = None if source == SHIPPED else source
    weights_hash(source)
    recovery = settings.recovery.model_copy(update={"weights": source})
    return settings.model_copy(update={"recovery": recovery})


def read_survey(store: Store, patches: Artifact) -> PatchSurvey:
    return PatchSurvey.model_validate_json(store.read(patches, "patches.json"))


def read_skin(store: Store, skin: Artifact) -> HeadSkin:
    return HeadSkin.model_validate_json(store.read(skin, "skin.json"))


def _patch_name(number: int) -> str:
    return f"patch_{number:03}.png"
