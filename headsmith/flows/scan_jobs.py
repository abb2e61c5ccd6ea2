"""The DAGs of a dataset build: of one scan, of one person, and of one graft.

A job walks the jobs before it too, and so mends what they have lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from headsmith.errors import InputError
from headsmith.flows.walking import Walker
from headsmith.formats.sources import SourceFile
from headsmith.models.dataset.quality import quality_flags
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.dataset import ScanMeasures
from headsmith.store.artifacts import Store
from headsmith.tasks.people import AggregateWrinkles, CleanExpression, GraftWrinkles, SettleNeutral
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.scans import (
    BakeMaps,
    CheckQuality,
    ExportMesh,
    RegisterScan,
    ShareModel,
    read_measures,
)

UNUSABLE_COPY = "The cleaned neutral is not used: {}."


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
