"""What every stage has in common. A step knows its key without importing torch or Prefect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from headsmith.errors import UsageError
from headsmith.models.choice import ModelRef, builtin_ref, load_head
from headsmith.schemas.artifacts import Artifact, Kind, Recipe
from headsmith.schemas.base import Record
from headsmith.store.artifacts import Store

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel

STAGE_VERSIONS: dict[Kind, int] = {
    "faces": 1,
    "codes": 1,
    "fit": 2,
    "sorting": 1,
    "textures": 1,
    "folds": 1,
    "detail": 1,
    "expressions": 1,
    "patches": 1,
    "recovery": 1,
    "skin": 1,
    "export": 1,
    "viewer": 1,
    "registration": 1,
    "maps": 1,
    "quality": 1,
    "mesh": 1,
    "neutral": 1,
    "cleaned": 1,
    "wrinkles": 1,
    "graft": 1,
    "topology": 1,
    "extraction": 1,
    "skull": 1,
    "alignment": 1,
    "template": 1,
    "background": 1,
    "donor": 1,
    "samples": 3,
    "person": 1,
}
"""Raise one whenever its stage would give another result for the same inputs and settings."""

Value = TypeVar("Value")


class Step(ABC):
    """One stage, applied to given inputs."""

    @property
    @abstractmethod
    def recipe(self) -> Recipe: ...

    @property
    def parents(self) -> Sequence[Artifact]:
        return ()

    @abstractmethod
    def make(self, store: Store, device: str) -> dict[str, bytes]:
        """The artifact's files."""

    def run(self, store: Store, device: str) -> Artifact:
        return store.put(self.recipe, self.make(store, device), self.parents)


@dataclass(frozen=True, kw_only=True)
class HeadStep(Step):
    """A step that works with the run's head model."""

    head: ModelRef = field(default_factory=builtin_ref)

    @property
    def head_name(self) -> dict[str, str]:
        """For the recipe's `models`."""
        return {"head": self.head.name}

    def head_model(self) -> "HeadModel":
        return load_head(self.head)


class GeometryStep(HeadStep):
    """It gets the model without prior and albedo, so that learning those anew changes no key."""

    @property
    def head_name(self) -> dict[str, str]:
        return {"head": self.head.geometry}

    def head_model(self) -> "HeadModel":
        return load_head(self.head.bare)


def stage_recipe(
    kind: Kind,
    settings: Record | dict[str, Any] | None,
    inputs: dict[str, list[str]],
    models: dict[str, str],
) -> Recipe:
    values = settings.model_dump(mode="json") if isinstance(settings, Record) else settings or {}
    version = STAGE_VERSIONS[kind]
    return Recipe(kind=kind, version=version, settings=values, inputs=inputs, models=models)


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
