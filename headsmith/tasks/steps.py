"""What every stage has in common. A step knows its key without importing torch or Prefect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, get_args

from headsmith.errors import InputError, UsageError
from headsmith.models.choice import ModelRef, builtin_ref, load_head
from headsmith.models.head.names import DEFAULT_SKULL_NAME
from headsmith.models.landmarks.weights import WHEEL_SHA256
from headsmith.schemas.artifacts import Artifact, Kind, Recipe
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import Ingredients, ingredients_of

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel

MEDIAPIPE = {"mediapipe": WHEEL_SHA256}
DEFAULT_SKULL = {"skull": DEFAULT_SKULL_NAME}
REJECTION_FILE = "rejection.txt"

Value = TypeVar("Value")


@dataclass(frozen=True)
class Step(ABC):
    """One stage, applied to given inputs. A stage is a frozen dataclass with a `make`:

        @dataclass(frozen=True)
        class BakeMaps(GeometryStep, kind="maps", version=1):
            scan: ScanRef
            registration: Artifact
            settings: BakeSettings

            def make(self, store: Store, device: str) -> dict[str, bytes]: ...

    Its key and parents follow from its fields, as `keys.keyed_as` lays down. A field with
    `compare=False` cannot change the result, and is left out. The class's keywords are:

    - `kind`, of the artifact;
    - `version`, to be raised whenever the same inputs would give another result;
    - `models`, the names of any that it uses and that no field holds;
    - `tag`, settings that tell it from other stages of the same kind.
    """

    kind: ClassVar[Kind]
    version: ClassVar[int]
    _constants: ClassVar[Ingredients] = Ingredients()

    def __init_subclass__(
        cls,
        kind: Kind | None = None,
        version: int | None = None,
        models: Mapping[str, str] | None = None,
        tag: Mapping[str, str] | None = None,
    ) -> None:
        if kind not in (None, *get_args(Kind)):
            raise TypeError(f"Add {kind!r} to `Kind` in headsmith/schemas/artifacts.py.")
        if kind is not None:
            cls.kind = kind
        if version is not None:
            cls.version = version
        if models or tag:
            cls._constants = Ingredients(settings=tag or {}, models=models or {})

    @abstractmethod
    def make(self, store: Store, device: str) -> dict[str, bytes]:
        """The artifact's files."""

    def in_key(self) -> dict[str, Any]:
        """Values for the key beside the fields, or in place of the field of the same name."""
        return {}

    @property
    def recipe(self) -> Recipe:
        found = self._ingredients()
        return Recipe(
            kind=self.kind,
            version=self.version,
            settings=dict(found.settings),
            inputs={role: list(hashes) for role, hashes in found.inputs.items()},
            models=dict(found.models),
        )

    @property
    def parents(self) -> Sequence[Artifact]:
        return self._ingredients().parents

    def run(self, store: Store, device: str) -> Artifact:
        return store.put(self.recipe, self.make(store, device), self.parents)

    def _fields(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}

    def _ingredients(self) -> Ingredients:
        return ingredients_of({"": self._constants} | self._fields() | self.in_key())


@dataclass(frozen=True, kw_only=True)
class HeadStep(Step):
    """A step that works with the run's head model."""

    head: ModelRef = field(default_factory=builtin_ref)

    def head_model(self) -> "HeadModel":
        return load_head(self.head)


class GeometryStep(HeadStep):
    """It gets the model without prior and albedo, so that learning those anew changes no key."""

    def head_model(self) -> "HeadModel":
        return load_head(self.head.bare)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"head": self.head.bare}


class FitStep(HeadStep):
    """A step after the fit. Its key names the models that the fit used."""

    fit: Artifact

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"head": Ingredients(models=self.fit.recipe.models)}


class InputStep(Step):
    """A rejection is stored like a result, so that no later run reads that input again."""

    @abstractmethod
    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]: ...

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        try:
            return self.make_or_reject(store, device)
        except InputError as error:
            return {REJECTION_FILE: str(error).encode(errors="backslashreplace")}


def accepted(store: Store, artifact: Artifact) -> Artifact:
    """Raises the `InputError` that an `InputStep` stored."""
    if REJECTION_FILE in artifact.blobs:
        raise InputError(store.read(artifact, REJECTION_FILE).decode())
    return artifact


class Latest(Generic[Value]):
    """Keeps one large value between the steps of a job, so that it is decoded only once."""

    _all: ClassVar[list["Latest[Any]"]] = []

    def __init__(self) -> None:
        self._held: dict[str, Value] = {}
        self._all.append(self)

    def get(self, key: str, load: Callable[[], Value]) -> Value:
        if key not in self._held:
            self.clear()  # first, so that two are never held at once
            self._held[key] = load()
        return self._held[key]

    def clear(self) -> None:
        self._held.clear()

    @classmethod
    def clear_all(cls) -> None:
        for latest in cls._all:
            latest.clear()


def resolve_device(device: str) -> str:
    """`cpu` or `cuda`."""
    if device == "cpu":
        return device
    import torch

    if torch.cuda.is_available():
        return "cuda"
    if device == "cuda":
        raise UsageError(f"PyTorch {torch.__version__} finds no CUDA device. Use --device cpu.")
    return "cpu"
