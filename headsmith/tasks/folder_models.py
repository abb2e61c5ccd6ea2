"""Finding the head model that a head's folder, or a dataset's person's, was made with."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING

from safetensors import SafetensorError

from headsmith.errors import ModelError
from headsmith.models.choice import builtin_ref, chosen_model, load_head
from headsmith.schemas.dataset import MODEL_FILE
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel

PERSON_DEPTH = 2
"""A person's folder is `people/NAME-HASH` in a dataset."""


def model_of_folder(folder: Location, settings: Settings) -> "HeadModel":
    """Whatever is promoted now. It is looked for on this machine, in the store, in the dataset
    around the folder, and where `settings.model` says."""
    name = _model_name(folder)
    if name is None:
        return load_head(builtin_ref())  # reading the head will say what is wrong with it
    try:
        return load_head(name, Store(settings.store))
    except ModelError as error:
        if model := _from_dataset(folder, name):
            return model
        chosen = chosen_model(settings, "head")
        for ref in (chosen, chosen.bare):
            if ref.name == name:
                return load_head(ref)
        raise ModelError(f"{folder} cannot be used without its model. {error}") from error


def _model_name(folder: Location) -> str | None:
    import safetensors.numpy

    from headsmith.models.tension.rig import RIG_FILE

    with suppress(SafetensorError, ValueError, KeyError, TypeError, RecursionError):
        if rig := (folder / RIG_FILE).read():
            name = json.loads(safetensors.numpy.load(rig)["model"].tobytes())
        else:
            name = json.loads((folder / "head.json").read() or b"")["model"]
        return name if isinstance(name, str) else None
    return None


def _from_dataset(folder: Location, name: str) -> "HeadModel | None":
    from headsmith.models.head.model import HeadModel

    root, *inner = folder.path.rsplit("/", PERSON_DEPTH)
    if inner[:1] != ["people"]:
        return None
    models = Location(folder.fs, root) / "models"
    for file in models.sizes():
        if file.startswith(name) and file.endswith(MODEL_FILE):
            with suppress(SafetensorError, KeyError, TypeError, ValueError):
                model = HeadModel.from_bytes((models / file).read() or b"")
                if model.name == name:
                    return model
    return None
