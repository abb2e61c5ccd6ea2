"""Handing tasks to workers one at a time, so that few are in flight however many are to come."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from prefect import Task

from headsmith.schemas.limits import LimitSettings

WORKER_DIED = "the worker process died, perhaps for lack of memory: try fewer --workers"
TOO_SLOW = "it was stopped at its time limit of {:g} min: see the settings in `limits`"
QUEUED_PER_WORKER = 2
"""While so many calls wait for a worker of their kind, no new item is taken up."""

Item = TypeVar("Item")
Result = TypeVar("Result")
Place = TypeVar("Place")


@dataclass(eq=False)
class Call:
    """`task(item=item, **shared)`."""

    task: Task[..., Any]
    item: Any
    shared: dict[str, Any] = field(default_factory=dict)
    on_gpu: bool = False
    """For a worker with a GPU, where workers differ."""
    minutes: float | None = None
    """By default the pool's limit, times the item's `input_count` if it has one."""

    @property
    def parameters(self) -> dict[str, Any]:
        return {"item": self.item, **self.shared}


class Pool(ABC, Generic[Place]):
    """A call whose worker dies or runs out of time has the result None, and `loss` says why."""

    def __init__(self, limits: LimitSettings | None) -> None:
        self.loss = WORKER_DIED
        self._limits = limits or LimitSettings()
        self._queued: list[Call] = []
        self._running: dict[Place, Call] = {}

    @property
    def count(self) -> int:
        return len(self._places())

    @property
    def has_gpu_workers(self) -> bool:
        """Whether some workers are set apart for the GPU stages."""
        return False

    def __enter__(self) -> Self:
        return self

    @abstractmethod
    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None: ...

    def map(
        self, task: Task[..., Result], items: Iterable[Item], **shared: Any
    ) -> Iterator[tuple[Item, Result | None]]:
        """Each item with `task(item=item, **shared)`, as it finishes."""
        for call, result in self.run(Call(task, item, shared) for item in items):
            yield call.item, result

    def run(self, calls: Iterable[Call]) -> Iterator[tuple[Call, Any]]:
        """Each call with its result, as it finishes. That includes those given to `add`."""
        waiting = iter(calls)
        self._fill(waiting)
        while self._running or self._queued:
            if finished := self._wait():
                self._fill(waiting)  # first, so that the worker is busy while the caller is
                yield finished
            self._fill(waiting)

    def run_twice(self, calls: Iterable[Call]) -> Iterator[tuple[Call, Any]]:
        """For work that a run cannot do without: a call whose worker died gets a second try."""
        tried = set()
        for call, result in self.run(calls):
            if result is None and self.loss == WORKER_DIED and call not in tried:
                tried.add(call)
                self.add(call)
            else:
                yield call, result

    def add(self, call: Call) -> None:
        """During `run`: a call that goes before those not yet taken up."""
        self._queued.append(call)

    def _minutes(self, call: Call) -> float:
        return call.minutes or self._limits.task_minutes * getattr(call.item, "input_count", 1)

    def _fill(self, waiting: Iterator[Call]) -> None:
        places = self._places()
        room = QUEUED_PER_WORKER * max(1, len(places))
        for place in (own for own in places if own not in self._running):
            while not (call := self._next_for(place)) and len(self._queued) < room:
                if (new := next(waiting, None)) is None:
                    break
                self._queued.append(new)
            if call:
                self._queued.remove(call)
                self._running[place] = call
                self._start(place, call)
        if not places and not self._queued and (new := next(waiting, None)):
            self._queued.append(new)  # so that `run` waits for a worker, and does not end

    def _next_for(self, place: Place) -> Call | None:
        suited = (call for call in self._queued if self._suits(place, call))
        return max(suited, key=lambda call: call.on_gpu, default=None)

    def _suits(self, place: Place, call: Call) -> bool:
        return True

    @abstractmethod
    def _places(self) -> Sequence[Place]:
        """One for each worker."""

    @abstractmethod
    def _start(self, place: Place, call: Call) -> None: ...

    @abstractmethod
    def _wait(self) -> tuple[Call, Any] | None:
        """Take a finished call out of `_running`. None if there is none yet."""
