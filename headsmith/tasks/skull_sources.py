"""What the skull's commands start from: a photo, a registered scan or a head's folder."""

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import safetensors.torch
import torch
from jaxtyping import Float
from pydantic import ValidationError
from safetensors import SafetensorError
from torch import Tensor

from headsmith.errors import InputError
from headsmith.formats.images import png_bytes
from headsmith.geometry.similarity import Similarity
from headsmith.models.choice import chosen_model, keep_on_this_machine, load_head
from headsmith.models.deca.detail.weights import DETAIL_FILE
from headsmith.models.fit.textures import USUAL_IRIS
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.completion import complete
from headsmith.models.skull.default import skull_of, with_skull
from headsmith.models.skull.export import SKULL_FILE
from headsmith.models.skull.heads import SkulledHead, infer_skull
from headsmith.models.tension.files import wrinkle_files
from headsmith.models.tension.folders import CLAY, read_head
from headsmith.models.tension.rig import RIG_FILE, Rig
from headsmith.schemas.dataset import SHAPE_FILE, SUMMARY_FILE
from headsmith.schemas.head import HeadFit
from headsmith.schemas.registration import RegistrationSummary
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.folder_models import model_of_folder
from headsmith.tasks.one_photo import photo_with_faces
from headsmith.tasks.steps import resolve_device

MAP_FILES = ("albedo.png", "normal.png", "displacement.exr", "eyes.png", "mouth.png")
OPEN_JAW = 0.15
GUESSED_SIZE = "A photo does not show how large a head is, so lengths are those of a usual head."


@dataclass(frozen=True, eq=False)
class Source:
    """A neutral head, in its model's frame."""

    name: str
    model: HeadModel
    identity: Float[Tensor, " identity"]
    skin: Float[Tensor, "vertex 3"]
    maps: Callable[[], dict[str, bytes]]
    notes: list[str] = field(default_factory=list)
    traits: Float[Tensor, " trait"] | None = None
    bones: Float[Tensor, "bone 3"] | None = None
    """From an earlier skull command."""
    to_input: Similarity | None = None
    """A scan's own frame and units."""
    misfit: float = np.inf
    """A photo's landmark error."""

    def with_skull(self) -> SkulledHead:
        if self.bones is not None and self.traits is not None:
            return SkulledHead(self.identity, self.traits, Anatomy(self.skin, self.bones))
        return infer_skull(self.model, self.identity, self.skin, self.traits)

    def under(self, model: HeadModel) -> "Source":
        """The same skin with another model of its topology, and so with that model's skull."""
        if model.name == self.model.name:
            return dataclasses.replace(self, model=with_skull(model))
        if not torch.equal(model.triangles, self.model.triangles):
            raise InputError(
                f"{self.name} was made with the model {self.model.name}, whose mesh is not that of "
                f"{model.name}. Make all the heads with one model."
            )
        count, own = len(model.identity_basis), self.model.identity_basis
        if torch.equal(model.identity_basis[: len(own)], own):
            identity = torch.nn.functional.pad(self.identity, (0, count - len(own)))
        else:
            identity = complete(model, None, None, self.skin)[0].identity

        def maps() -> dict[str, bytes]:
            return {name: data for name, data in self.maps().items() if name != DETAIL_FILE}

        return dataclasses.replace(
            self, model=with_skull(model), identity=identity, maps=maps, traits=None, bones=None
        )


def plain_maps() -> dict[str, bytes]:
    """For a head without colour."""
    images = {"albedo": CLAY, "eyes": eye_texture(USUAL_IRIS), "mouth": mouth_texture()}
    return {f"{name}.png": png_bytes(image) for name, image in images.items()}


def chosen_head(settings: Settings) -> HeadModel:
    ref = chosen_model(settings, "head")
    keep_on_this_machine(ref)
    return load_head(ref)


def from_photo(file: Location, settings: Settings) -> Source:
    from headsmith.models.deca.fits import fit_from_codes
    from headsmith.models.deca.weights import load_deca
    from headsmith.models.fit.head import fit_head
    from headsmith.models.fit.textures import bake_textures

    photo, faces = photo_with_faces(file, settings)
    model, device, traits = chosen_head(settings), resolve_device(settings.device), None
    folding = None
    if settings.method == "deca":
        deca = load_deca(chosen_model(settings, "deca").files, model, device)
        fit = fit_from_codes(model, deca.encode([photo], faces[:1]), [photo], faces[:1])
        traits, folding = deca.traits(photo, faces[0]), deca.traits_as_identity
    else:
        fit = fit_head(model, [photo], faces[:1], settings.fit, device)

    def maps() -> dict[str, bytes]:
        found = bake_textures(model, fit, [photo], faces[:1], settings.texture, device)
        return {f"{n}.png": png_bytes(getattr(found, n)) for n in ("albedo", "eyes", "mouth")}

    notes = _fit_notes(str(file), fit)
    if len(faces) > 1:
        notes.append(f"{file} has {len(faces)} faces, and the largest was used.")
    identity = torch.tensor(fit.identity)
    if traits is not None and folding is not None:
        identity -= traits @ folding
    skin = with_skull(model).anatomy(identity, traits=traits).skin
    misfit = fit.views[0].landmark_error
    return Source(str(file), with_skull(model), identity, skin, maps, notes, traits, misfit=misfit)


def from_folder(folder: Location, settings: Settings) -> Source:
    """A head from `photos`, a person from `dataset`, or the output of a skull command."""
    model = model_of_folder(folder, settings)
    head = read_head(model, folder)

    def maps() -> dict[str, bytes]:
        files = plain_maps() | _present(folder, *MAP_FILES, *[DETAIL_FILE] * bool(head.detail))
        if head.normal is not None and "normal.png" not in files:
            files["normal.png"] = png_bytes(head.normal)
        return files | (wrinkle_files(head.wrinkles) if head.wrinkles else {})

    source = Source(str(folder), model, head.rig.identity, head.rig.rest, maps)
    if (folder / RIG_FILE).info():
        source = _with_stored_skull(source, folder / SKULL_FILE)
    else:
        try:
            fit = HeadFit.model_validate(json.loads((folder / "head.json").read() or b""))
            misfit = min(view.landmark_error for view in fit.views)
        except ValueError as error:
            raise InputError(f"{folder / 'head.json'} is damaged: make the head again.") from error
        source = dataclasses.replace(source, notes=_fit_notes(str(folder), fit), misfit=misfit)
    return source.under(_better_model(model, settings))


def from_registration(folder: Location, name: str, settings: Settings) -> Source:
    """From the output of `register`."""
    try:
        summary = RegistrationSummary.model_validate_json((folder / SUMMARY_FILE).read() or b"")
        shape = safetensors.torch.load((folder / SHAPE_FILE).read() or b"")
        chosen = chosen_model(settings, "head")
        model = load_head(
            chosen.bare if chosen.geometry == summary.model else summary.model,
            Store(settings.store),
        )
        rig = Rig.of(model, summary.identity, shape["vertices"].numpy(), summary.expression)
        skin, notes = rig.rest, [f"{name}: {warning}" for warning in summary.warnings]
        if summary.expression.get("jawOpen", 0) > OPEN_JAW:
            skin = shape["rest_vertices"]
            notes.append(f"The mouth of {name} is open, so its expression was taken away.")
    except (ValidationError, SafetensorError, KeyError, RuntimeError) as error:
        raise InputError(f"{folder} is damaged: register the scan again.") from error
    if summary.unit == "estimated":
        notes.append(f"The units of {name} are unknown, so lengths are those of a usual head.")
    matrix, files = np.array(summary.to_scan), _present(folder, *MAP_FILES)
    scale = float(np.cbrt(np.linalg.det(matrix[:3, :3])))
    to_input = Similarity(scale, matrix[:3, :3] / scale, matrix[:3, 3])
    source = Source(
        name, model, rig.identity, skin, lambda: plain_maps() | files, notes, to_input=to_input
    )
    return source.under(_better_model(model, settings))


def _better_model(own: HeadModel, settings: Settings) -> HeadModel:
    """The model in use, if it adds a prior or a skull to the one that a head was made with."""
    ref = chosen_model(settings, "head")
    if ref.name == own.name or (
        own.skull is not None and ref.geometry != own.name and settings.model is None
    ):
        return own
    chosen = chosen_head(settings)
    is_better = ref.geometry == own.name or chosen.skull is not None
    return chosen if is_better and torch.equal(chosen.triangles, own.triangles) else own


def _with_stored_skull(source: Source, file: Location) -> Source:
    if (data := file.read()) is None:
        return source
    skull = skull_of(source.model)
    try:
        arrays = safetensors.torch.load(data)
        bones, traits = arrays["bones"].float(), arrays["traits"].float()
    except (SafetensorError, KeyError) as error:
        raise InputError(
            f"{file} is damaged. Delete it, and the skull is estimated anew."
        ) from error
    fits = bones.shape == skull.template.shape and traits.shape == (len(skull.trait_names),)
    if not (fits and bones.isfinite().all() and traits.isfinite().all()):
        return dataclasses.replace(source, notes=[f"{file} is of another skull, and was not used."])
    return dataclasses.replace(source, bones=bones, traits=traits)


def _fit_notes(name: str, fit: HeadFit) -> list[str]:
    return [
        GUESSED_SIZE,
        *(f"The fit of {name} is poor: {own.reason}" for own in fit.quality.flags),
    ]


def _present(folder: Location, *names: str) -> dict[str, bytes]:
    return {name: data for name in names if (data := (folder / name).read())}
