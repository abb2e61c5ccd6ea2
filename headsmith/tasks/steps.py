"""What every stage has in common. A step knows its key without importing torch or Prefect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from headsmith.errors import UsageError
from headsmith.schemas.artifacts import Artifact, Recipe
from headsmith.store.artifacts import Store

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


class Latest(Generic[Value]):
    """Keeps one large value between the steps of a job, so that it is decoded only once."""

    def __init__(self) -> None:
        self._held: dict[str, Value] = {}

    def get(self, key: str, load: Callable[[], Value]) -> Value:
        if key not in self._held:
            self.clear()  # first, so that two are never held at once
            self._held[key] = load()
        return self._held[key]

    def clear(self) -> None:
        self._held.clear()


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
