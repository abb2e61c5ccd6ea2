"""The DAGs of a dataset build: of one scan, of one person, and of one graft.

Each is walked with a runner that only looks in the store, to plan, and in a worker, with one that
computes what is missing. A job walks the jobs before it too, and so mends what they have lost.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

from headsmith.errors import HeadsmithError, InputError
from headsmith.flows.heads import MAX_REPAIRS, NotStoredError, describe
from headsmith.formats.downloads import keeping_downloads
from headsmith.formats.sources import SourceFile
from headsmith.models.choice import ModelRef, builtin_ref
from headsmith.models.dataset.quality import quality_flags
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.dataset import ScanMeasures
from headsmith.schemas.results import Status, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import StorageError
from headsmith.tasks.people import AggregateWrinkles, CleanExpression, GraftWrinkles, SettleNeutral
from headsmith.tasks.scan_inputs import FileRef, InputLostError, ScanRef
from headsmith.tasks.scans import (
    BakeMaps,
    CheckQuality,
    ExportMesh,
    RegisterScan,
    ShareModel,
    accepted,
    read_measures,
)
from headsmith.tasks.steps import HeadStep, Latest, Step

logger = logging.getLogger(__name__)

UNUSABLE_COPY = "The cleaned neutral is not used: {}."

Result = TypeVar("Result", covariant=True)


@dataclass
class Walker:
    """Gives each step's artifact, calling `make` for those that the store lacks."""

    settings: Settings
    store: Store
    make: Callable[[Step], Artifact]
    check_blobs: bool = True
    computed: bool = False
    head: ModelRef = field(default_factory=builtin_ref)
    """Every step is given this head model."""

    def __call__(self, step: Step) -> Artifact:
        if isinstance(step, HeadStep):
            step = replace(step, head=self.head)
        artifact = self.store.get(step.recipe.key)
        if artifact is None:
            artifact = self.make(step)
            self.computed = True
        return accepted(self.store, artifact)

    def sound(self, *artifacts: Artifact | None) -> None:
        """What will be published is checked here, where it can be computed again."""
        for artifact in filter(None, artifacts if self.check_blobs else ()):
            for name in artifact.blobs:
                self.store.read(artifact, name)


class Job(Protocol[Result]):
    @property
    def name(self) -> str: ...

    def walk(self, run: Walker) -> Result: ...


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """A result, or else a status and its reason."""

    result: Result | None
    status: Status = "ok"
    reason: str | None = None
    computed: bool = True


@dataclass(frozen=True)
class RegisteredScan:
    registration: Artifact
    maps: Artifact
    quality: Artifact
    mesh: Artifact
    measures: ScanMeasures
    flags: list[str]


@dataclass(frozen=True)
class Person:
    neutral: Artifact
    cleaned: bool
    wrinkles: Artifact | None
    expressions: dict[str, Artifact]
    """Cleaned, by input."""
    notes: list[str]


class ModelJob:
    name = "model"

    def walk(self, run: Walker) -> Artifact:
        model = run(ShareModel())
        run.sound(model)
        return model


@dataclass(frozen=True)
class ScanJob:
    name: str
    scan: ScanRef
    landmarks: FileRef | None

    @property
    def source_sha256(self) -> str:
        return hash_of([self.scan.sha256, self.landmarks and self.landmarks.sha256])

    def bake(self, run: Walker) -> tuple[Artifact, Artifact]:
        registration = run(RegisterScan(self.scan, self.landmarks, run.settings.registration))
        return registration, run(BakeMaps(self.scan, registration, run.settings.baking))

    def walk(self, run: Walker) -> RegisteredScan:
        registration, maps = self.bake(run)
        quality = run(CheckQuality(registration, maps))
        mesh = run(ExportMesh(registration, maps))
        run.sound(registration, maps, quality, mesh)
        measures = read_measures(run.store, quality)
        flags = quality_flags(measures, run.settings.dataset.quality)
        return RegisteredScan(registration, maps, quality, mesh, measures, flags)


@dataclass(frozen=True)
class PersonJob:
    name: str
    neutral: ScanJob
    cleaned: FileRef | ScanRef | None
    expressions: Sequence[ScanJob]

    @property
    def input_count(self) -> int:
        return 1 + len(self.expressions)

    def walk(self, run: Walker) -> Person:
        settings, notes = run.settings.wrinkle_maps, []
        registration, maps = self.neutral.bake(run)
        try:
            retouched = self._retouched(run, registration, maps)
        except InputError as error:
            retouched = None
            notes.append(UNUSABLE_COPY.format(error))
        neutral = retouched or run(SettleNeutral(registration, maps))
        raw = maps if retouched else None
        expressions = {
            scan.name: run(
                CleanExpression(*scan.bake(run), registration, neutral, raw, settings.cleaning)
            )
            for scan in self.expressions
        }
        # By content, so that neither a rename nor a copy of a scan changes the key.
        distinct = sorted({each.content_hash: each for each in expressions.values()}.items())
        wrinkles = None
        if distinct:
            cleaned = [each for _, each in distinct]
            wrinkles = run(AggregateWrinkles(registration, neutral, cleaned, settings))
        run.sound(neutral, wrinkles, *expressions.values())
        return Person(neutral, retouched is not None, wrinkles, expressions, notes)

    def _retouched(self, run: Walker, registration: Artifact, maps: Artifact) -> Artifact | None:
        if isinstance(self.cleaned, ScanRef):
            # On the raw scan's registration, so that the two agree texel by texel.
            baked = run(BakeMaps(self.cleaned, registration, run.settings.baking))
            return run(SettleNeutral(registration, maps, baked))
        return run(SettleNeutral(registration, maps, self.cleaned)) if self.cleaned else None


@dataclass(frozen=True)
class GraftJob:
    person: PersonJob
    donor: PersonJob

    @property
    def name(self) -> str:
        return self.person.name

    def walk(self, run: Walker) -> Artifact:
        person, donor = self.person.walk(run), self.donor.walk(run)
        assert donor.wrinkles is not None
        wrinkles = run(GraftWrinkles(person.neutral, donor.neutral, donor.wrinkles))
        run.sound(wrinkles)
        return wrinkles


def landmark_file(files: Sequence[SourceFile], store: Store) -> FileRef | None:
    """Of those that lie beside a scan or a CT. Raises `InputError`."""
    if len(files) > 1:
        names = " and ".join(file.name for file in files)
        raise InputError(f"it has several landmark files: keep one of {names}")
    try:
        return FileRef.of(files[0], store) if files else None
    except InputError as error:
        raise InputError(f"its landmark file cannot be used: {error}") from error


def attempt(job: Job[Result], run: Walker) -> Outcome[Result]:
    """An error sets this job aside, unless it would befall every other job too."""
    try:
        for _ in range(MAX_REPAIRS):
            # The store has withdrawn what is damaged, so the next walk computes it again.
            with suppress(DamagedArtifactError), keeping_downloads():
                return Outcome(job.walk(run), computed=run.computed)
        raise StorageError(f"The store at {run.store.root} damages what is written to it.")
    except InputError as error:
        return Outcome(None, status_of(error), str(error), run.computed)
    except InputLostError as error:
        return Outcome(None, status_of(error), str(error))
    except (NotStoredError, HeadsmithError):
        raise
    except Exception as error:
        logger.exception("Failed on %s", job.name)
        return Outcome(None, "failed", describe(error))
    finally:
        Latest.clear_all()
