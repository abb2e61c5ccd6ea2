"""Which version of a model a run uses. Only loading a head imports torch."""

import dataclasses
import functools
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from headsmith.cache import cache_folder, write_atomically
from headsmith.errors import ModelError
from headsmith.models.head.names import BUILTIN_GEOMETRY_NAME, BUILTIN_HEAD_NAME
from headsmith.schemas.artifacts import Blob
from headsmith.schemas.registry import SHIPPED, ModelKind, ModelVersion, Provenance
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location
from headsmith.store.registry import (
    WEIGHTS_SUFFIX,
    Registry,
    is_weights,
    model_name,
    read_provenance,
)
from headsmith.store.remotes import without_secrets

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel

SHIPPED_FOLDERS: dict[ModelKind, str] = {
    "flex": "flex/shipped",
    "head": "head/shipped",
    "deca": "deca/shipped",
    "gan": "gan/shipped",
    "landmarks": "labelling/shipped/landmarks",
    "normals": "labelling/shipped/normals",
}
HEAD_FILE = "head.safetensors"
"""A head model's `to_bytes`."""


@dataclass(frozen=True)
class ModelRef:
    """One model's files. It is small and picklable, and equal for equal weights."""

    kind: ModelKind
    name: str
    """For recipes: it changes whenever the weights do."""
    version: str | None = field(compare=False)
    """In the registry, or `shipped`. None for files that were named by their path."""
    places: dict[str, tuple[Location, Blob]] = field(compare=False, repr=False)
    provenance: Provenance = field(compare=False, repr=False)
    is_bare: bool = False

    def read(self, file: str | None = None) -> bytes:
        """One of the weights files, checked against its hash. By default `KIND.safetensors`."""
        file = file or weights_file(self.kind)
        if file not in self.places:
            raise ModelError(f"The model {self.name} has no {file}. {_remedy(self.kind)}")
        place, blob = self.places[file]
        data = place.read()
        if data is None or blob_of(data) != blob:
            problem = "is missing" if data is None else "is damaged, or changed during the run"
            raise ModelError(f"{place} {problem}. {_remedy(self.kind)}")
        return data

    @property
    def files(self) -> dict[str, bytes]:
        """Every weights file."""
        return {file: self.read(file) for file in self.places}

    @property
    def geometry(self) -> str:
        """The name that head models share if they differ in prior and albedo alone."""
        return self.provenance.geometry or self.name

    @property
    def bare(self) -> Self:
        """This head model without what `train head` learns, and named for its geometry."""
        return dataclasses.replace(self, name=self.geometry, is_bare=True)


def weights_file(kind: ModelKind) -> str:
    return kind + WEIGHTS_SUFFIX


def model_ref(store: Store, kind: ModelKind, choice: str | None = None) -> ModelRef:
    """`choice` is a version, a name, `shipped` or a path. None: the promoted, else the shipped."""
    ref = find_model(store, kind, choice)
    if ref is None:
        raise ModelError(
            f"No {kind} model comes with headsmith, and none is promoted in {store.root}. "
            f"Make one with `headsmith train {kind}`, or name another store with --store."
        )
    return ref


def find_model(store: Store, kind: ModelKind, choice: str | None = None) -> ModelRef | None:
    """Like `model_ref`, but None where it would be the shipped model and there is none."""
    registry = Registry(store)
    if choice is None:
        choice = registry.current(kind)
        if choice != SHIPPED and registry.get(kind, choice) is None:
            raise ModelError(f"The promoted {kind} version {choice} has gone. {_remedy(kind)}")
    if kind == "head" and choice in (SHIPPED, "builtin", BUILTIN_HEAD_NAME, BUILTIN_GEOMETRY_NAME):
        return builtin_ref().bare if choice == BUILTIN_GEOMETRY_NAME else builtin_ref()
    if choice == SHIPPED:
        return _at(kind, _shipped_folder(kind), SHIPPED)
    if record := registry.matching(kind, choice):
        return registered_ref(store, record)
    if ref := _at(kind, Location.parse(choice), None):
        return ref
    raise ModelError(
        f"There is no {kind} model {without_secrets(choice)!r}: it is neither a version in "
        f"{store.root} nor a folder with {weights_file(kind)}. See `headsmith models ls`."
    )


def choice_in(settings: Settings, kind: ModelKind) -> str | None:
    """The setting that chooses this kind of model."""
    if kind == "flex":
        return settings.recovery.weights
    return settings.model if kind == "head" else getattr(settings.models, kind)


def chosen_model(settings: Settings, kind: ModelKind) -> ModelRef:
    """Call it once a run and pass the result on, so that a promotion cannot split the run."""
    return model_ref(Store(settings.store), kind, choice_in(settings, kind))


def stranded_models(store: Store) -> list[str]:
    """A line for each network in use that is tied to another head model than the one in use."""
    head, lines = model_ref(store, "head"), []
    for kind in SHIPPED_FOLDERS:
        with suppress(ModelError):
            tied_to = model_ref(store, kind).provenance.head
            if tied_to not in (None, head.name, head.geometry):
                lines.append(
                    f"The {kind} model in use was trained with the head model {tied_to}, not "
                    f"{head.name}. If a command refuses it, run `headsmith train {kind}`."
                )
    return lines


def registered_ref(store: Store, record: ModelVersion) -> ModelRef:
    folder = Registry(store).folder(record.kind, record.version)
    places = {
        file: (folder / file, blob)
        for file, blob in record.files.items()
        if is_weights(record.kind, file)
    }
    return ModelRef(record.kind, record.name, record.version, places, record.provenance)


@functools.cache
def builtin_ref() -> ModelRef:
    """It has no files to read: `load_head` makes it."""
    shipped = read_provenance(_shipped_folder("head"))
    provenance = shipped.model_copy(update={"geometry": BUILTIN_GEOMETRY_NAME})
    return ModelRef("head", BUILTIN_HEAD_NAME, SHIPPED, {}, provenance)


def load_head(model: ModelRef | str, store: Store | None = None) -> "HeadModel":
    """From a reference, or the name in a stored fit. The result's `name` is the reference's."""
    return _loaded(model if isinstance(model, ModelRef) else named_head(model, store))


def keep_on_this_machine(head: ModelRef) -> None:
    """A copy in the cache, from which `load_head` finds it by name without its store."""
    if head.places and not head.is_bare and not _cached_file(head.name).exists():
        with suppress(OSError):
            write_atomically(_cached_file(head.name), head.read())


def named_head(name: str, store: Store | None) -> ModelRef:
    """The head model that a stored fit names."""
    if name in (BUILTIN_HEAD_NAME, BUILTIN_GEOMETRY_NAME):
        return builtin_ref() if name == BUILTIN_HEAD_NAME else builtin_ref().bare
    if name.replace("-", "").isalnum():
        cached = _at("head", Location.parse(_cached_file(name)), None)
        if cached and cached.name == name:
            return cached
    refs = [registered_ref(store, own) for own in Registry(store).versions("head")] if store else []
    for ref in [*refs, *(own.bare for own in refs)]:
        if ref.name == name:
            return ref
    raise ModelError(
        f"The head model {name!r} is not on this machine{f' or in {store.root}' if store else ''}. "
        "Name its store with --store, or its folder with --model."
    )


@functools.lru_cache(4)
def _loaded(ref: ModelRef) -> "HeadModel":
    """One object for each model, since what is derived from a model is cached by its identity."""
    from safetensors import SafetensorError

    from headsmith.models.head.builtin import builtin_head
    from headsmith.models.head.model import HeadModel

    if ref.version == SHIPPED:
        model = builtin_head()
    else:
        data = ref.read()
        try:
            model = HeadModel.from_bytes(data)
        except (SafetensorError, KeyError, TypeError, ValueError) as error:
            raise ModelError(
                f"{ref.places[HEAD_FILE][0]} is damaged, or is not a head model of headsmith's. "
                "`headsmith models import` reads those of other projects."
            ) from error
    model = model.without_statistics() if ref.is_bare else model
    return model if model.name == ref.name else dataclasses.replace(model, name=ref.name)


def _at(kind: ModelKind, place: Location, version: str | None) -> ModelRef | None:
    """From a folder, or from its main weights file under any name."""
    main = weights_file(kind)
    is_file = place.path.endswith(WEIGHTS_SUFFIX) or (place.info() or {}).get("type") == "file"
    parent, _, own_name = place.path.rpartition("/")
    folder = Location(place.fs, parent) if is_file else place
    found = {main: place if is_file else folder / main}
    if not found[main].info():
        return None
    is_whole = not place.is_web and (not is_file or own_name == main)
    if is_whole:
        found |= {name: folder / name for name in folder.names() if is_weights(kind, name)}
    places = {name: (file, blob_of(file.read() or b"")) for name, file in found.items()}
    name = model_name(kind, {file: blob for file, (_, blob) in places.items()})
    provenance = read_provenance(folder) if is_whole else Provenance()
    return ModelRef(kind, name, version, places, provenance)


def _shipped_folder(kind: ModelKind) -> Location:
    return Location.parse(Path(__file__).parent / SHIPPED_FOLDERS[kind])


def _cached_file(name: str) -> Path:
    return cache_folder() / "heads" / f"{name}{WEIGHTS_SUFFIX}"


def _remedy(kind: ModelKind) -> str:
    return f"Train or import it again, or run `headsmith models rollback {kind}`."
