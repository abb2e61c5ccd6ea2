"""The steps from photos to a head's files. Models are imported only by a step that runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.errors import InputError
from headsmith.formats.images import jpeg_bytes, png_bytes, png_pixels
from headsmith.formats.photos import Photo, decode_photo
from headsmith.formats.sources import SourceFile
from headsmith.models.choice import ModelRef, keep_on_this_machine, load_head
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.detection import DetectionSettings, Face
from headsmith.schemas.findings import PhotoFindings
from headsmith.schemas.fitting import FitSettings, TextureSettings
from headsmith.schemas.head import HeadFit
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    Ingredients,
    files_of,
)
from headsmith.tasks.steps import (
    MEDIAPIPE,
    FitStep,
    HeadStep,
    Latest,
    Step,
)

if TYPE_CHECKING:
    from headsmith.models.fit.textures import HeadTextures
    from headsmith.models.flex.maps import SkinMaps

COLOUR_MAPS = ("albedo", "eyes", "mouth")
MAPS = (*COLOUR_MAPS, "visibility")
SKIN_MAPS = ("displacement.exr", "normal.png")

_latest_photo: Latest[Photo] = Latest()
_latest_textures: Latest["HeadTextures"] = Latest()
latest_skin_maps: Latest["SkinMaps"] = Latest()


class PhotoLostError(InputError):
    """A photo went or changed after it was hashed. That says nothing about the hashed content."""

    def __init__(self, reason: str, name: str) -> None:
        super().__init__(reason, name)
        self.reason, self.name = reason, name


@dataclass(frozen=True)
class PhotoRef:
    """A photo, and the hash that its content had when the run was planned."""

    file: SourceFile
    sha256: str

    def ingredients(self, name: str) -> Ingredients:
        """Always as `photos`, where `store forget` looks for them."""
        return Ingredients(inputs={"photos": [self.sha256]})

    def load(self) -> Photo:
        return _latest_photo.get(self.sha256, self._decode)

    def _decode(self) -> Photo:
        unchanged = False
        try:
            with self.file.open() as (file, sha256):
                unchanged = sha256 == self.sha256
                if not unchanged:
                    raise InputError("the file changed during the run")
                photo = decode_photo(file)
                photo.pixels.flags.writeable = False  # so the stages share what they derive
                return photo
        except InputError as error:
            if unchanged:
                raise
            raise PhotoLostError(str(error), self.file.name) from error


@dataclass(frozen=True)
class View:
    """One face in one photo."""

    photo: PhotoRef
    face: Face
    found_by: Artifact

    def ingredients(self, name: str) -> Ingredients:
        face = hash_of(self.face.model_dump(mode="json"))
        inputs = {"photos": [self.photo.sha256], "faces": [face]}
        return Ingredients(inputs=inputs, parents=[self.found_by])


class LazyPhotos(Sequence[Photo]):
    """Decodes on each index, so that a person's photos need not fit in memory together."""

    def __init__(self, views: Sequence[View]) -> None:
        self._views = views

    def __len__(self) -> int:
        return len(self._views)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._views[index]
        return chosen.photo.load() if isinstance(chosen, View) else LazyPhotos(chosen)


@dataclass(frozen=True)
class FindFaces(Step, kind="faces", version=1, models=MEDIAPIPE):
    photo: PhotoRef
    settings: DetectionSettings

    def rejection(self) -> str | None:
        """Why the file is not a usable photo, which takes no model to find out."""
        try:
            self.photo.load()
        except PhotoLostError:
            raise
        except InputError as error:
            return str(error)
        return None

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        if reason := self.rejection():
            findings = PhotoFindings(rejection=reason)
        else:
            from headsmith.models.landmarks.faces import find_faces

            findings = PhotoFindings(faces=find_faces(self.photo.load(), self.settings))
        return {"faces.json": findings.model_dump_json().encode()}


@dataclass(frozen=True)
class FitHead(HeadStep, kind="fit", version=2, models=MEDIAPIPE):
    views: Sequence[View]
    settings: FitSettings

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.fit.head import fit_head

        faces = [view.face for view in self.views]
        fit = fit_head(self.head_model(), LazyPhotos(self.views), faces, self.settings, device)
        return {"fit.json": fit.model_dump_json().encode()}


@dataclass(frozen=True)
class BakeTextures(FitStep, kind="textures", version=2):
    views: Sequence[View]
    fit: Artifact
    settings: TextureSettings

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.fit.textures import bake_textures

        fit, photos = read_fit(store, self.fit), LazyPhotos(self.views)
        faces = [view.face for view in self.views]
        textures = _latest_textures.get(
            self.recipe.key,
            lambda: bake_textures(self.head_model(), fit, photos, faces, self.settings, device),
        )
        return {f"{name}.png": png_bytes(getattr(textures, name)) for name in MAPS}


@dataclass(frozen=True)
class ExportHead(HeadStep, kind="export", version=1):
    """Meshes, the preview and the viewer's data."""

    views: Sequence[View]
    fit: Artifact
    textures: Artifact
    skin: Artifact | None = None

    def in_key(self) -> dict[str, Any]:
        skin = self.skin and files_of("skin", [self.skin], SKIN_MAPS)
        return {"views": [view.photo for view in self.views], "skin": skin}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.fit.textures import HeadTextures
        from headsmith.models.head.export import head_files
        from headsmith.reports.preview import draw_preview
        from headsmith.reports.viewer_data import viewer_files

        model, fit = self.head_model(), read_fit(store, self.fit)
        maps = {name: store.read(self.textures, f"{name}.png") for name in MAPS}
        textures = _latest_textures.get(
            self.textures.key,
            lambda: HeadTextures(**{name: png_pixels(data) for name, data in maps.items()}),
        )
        best = max(range(len(fit.views)), key=lambda index: fit.views[index].weight)
        files = {name: maps[name] for name in COLOUR_MAPS}
        pixels = {name: getattr(textures, name) for name in COLOUR_MAPS}
        skin = None
        if self.skin:
            skin = _read_skin_maps(store, self.skin)
            files["normal"], pixels["normal"] = store.read(self.skin, "normal.png"), skin.normal
        preview = draw_preview(model, fit, self.views[best].photo.load(), textures, best, skin)
        return {
            **head_files(model, fit, files),
            **viewer_files(model, fit, pixels),
            "preview.jpg": jpeg_bytes(preview),
        }


class ShareViewer(HeadStep, kind="viewer", version=1):
    """What the gallery's viewer needs of the model, once for all heads."""

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.reports.viewer_data import shared_viewer_files

        return shared_viewer_files(self.head_model())


def read_findings(store: Store, faces: Artifact) -> PhotoFindings:
    return PhotoFindings.model_validate_json(store.read(faces, "faces.json"))


def read_fit(store: Store, fit: Artifact) -> HeadFit:
    return HeadFit.model_validate_json(store.read(fit, "fit.json"))


def _read_skin_maps(store: Store, skin: Artifact) -> "SkinMaps":
    from headsmith.formats.exr import exr_pixels
    from headsmith.models.flex.maps import SkinMaps

    def decode() -> SkinMaps:
        displacement, normal = (store.read(skin, name) for name in SKIN_MAPS)
        return SkinMaps(exr_pixels(displacement), png_pixels(normal))

    return latest_skin_maps.get(skin.key, decode)


def load_models(head: ModelRef) -> None:
    """Fetch and build what is not cached yet. Raises `ModelError`."""
    from headsmith.models.landmarks.weights import ensure_weights

    ensure_weights()
    load_head(head)
    keep_on_this_machine(head)
