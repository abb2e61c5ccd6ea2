"""The DAG from one photo, or one person's photos, to heads.

It is walked twice: with a runner that only looks in the store, to plan, and in a worker, with one
that computes what is missing.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Self

from headsmith.errors import InputError, ModelError
from headsmith.formats.downloads import keeping_downloads
from headsmith.models.choice import ModelRef, chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.results import Status, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import StorageError, printable
from headsmith.tasks.deca_photos import DecodeFolds, EncodeFace, FitFromCodes, chosen_deca
from headsmith.tasks.expressions import MakeWrinkleMaps, SortViews, has_expressions
from headsmith.tasks.hashing import file_hash
from headsmith.tasks.photos import (
    BakeTextures,
    ExportHead,
    FindFaces,
    FitHead,
    PhotoLostError,
    PhotoRef,
    View,
    read_findings,
)
from headsmith.tasks.skin import CutPatches, FindFolds, MakeSkinMaps, RecoverPatches
from headsmith.tasks.steps import Latest, Step

logger = logging.getLogger(__name__)

MAX_REPAIRS = 100
"""Beyond one a photo. A store that damages all that it is given would otherwise never end."""
UNHASHED = ""
"""In place of the hash of a new object in a bucket, which only its worker downloads."""


class NotStoredError(Exception):
    """Raised by a runner that computes nothing."""


@dataclass(frozen=True)
class Job:
    """What one worker takes from start to finish."""

    owner: str
    """The photo's name, or the person's."""
    folder: str
    photos: Sequence[PhotoRef]

    @property
    def input_count(self) -> int:
        return len(self.photos)


@dataclass(frozen=True)
class Head:
    inputs: Sequence[str]
    """The name of each view's photo."""
    fit: Artifact
    textures: Artifact
    skin: Artifact | None
    wrinkle_maps: Artifact | None
    export: Artifact
    detail: Artifact | None = None
    """DECA's folds, with the detail code."""


@dataclass
class Outcome:
    """What became of a job."""

    heads: list[Head] = field(default_factory=list)
    set_aside: dict[str, tuple[Status, str]] = field(default_factory=dict)
    """Status and reason, by input."""
    computed: set[str] = field(default_factory=set)
    """The inputs for which a step had to run."""

    @classmethod
    def failure(cls, job: Job, reason: str) -> Self:
        names = [photo.file.name for photo in job.photos]
        return cls(set_aside=dict.fromkeys(names, ("failed", reason)), computed=set(names))


def heads_of(
    job: Job,
    settings: Settings,
    store: Store,
    make: Callable[[Step], Artifact],
    *,
    head: ModelRef | None = None,
    deca: ModelRef | None = None,
    recover: Callable[[Sequence[RecoverPatches]], Sequence[Artifact]] | None = None,
    check_blobs: bool = True,
) -> Outcome:
    """Walk the DAG, calling `make` for each step that the store lacks or holds damaged.

    `recover` takes a head's missing batches of patches all at once, to run them side by side.
    `head` and `deca` are the run's models; by default, those that the settings choose now.
    """
    recover = recover or (lambda steps: [make(step) for step in steps])
    head = head or chosen_model(settings, "head")
    deca = deca or chosen_deca(settings, head)
    walk = Walk(settings, head, deca, store, make, recover, check_blobs)
    repairs = 0
    with keeping_downloads(), ExitStack() as afterwards:
        afterwards.callback(Latest.clear_all)
        while True:
            try:
                return walk.through(job)
            except PhotoLostError as error:
                walk.outcome.set_aside[error.name] = (status_of(error), error.reason)
                walk.outcome.computed.add(error.name)
            except DamagedArtifactError:
                # The store has withdrawn it, so the next walk computes it again.
                repairs += 1
                if repairs > MAX_REPAIRS + len(job.photos):
                    raise


@dataclass
class Walk:
    settings: Settings
    model: ModelRef
    deca: ModelRef | None
    store: Store
    make: Callable[[Step], Artifact]
    recover: Callable[[Sequence[RecoverPatches]], Sequence[Artifact]]
    check_blobs: bool
    outcome: Outcome = field(default_factory=Outcome)

    def through(self, job: Job) -> Outcome:
        self.outcome.heads.clear()
        for views in self.subjects(job):
            self.head(views)
        return self.outcome

    def subjects(self, job: Job) -> list[list[View]]:
        """The views of each head."""
        usable = (photo for photo in job.photos if photo.file.name not in self.outcome.set_aside)
        photos = list(filter(None, map(self.hashed, usable)))
        # In order of content, so that renaming a photo changes no key.
        found = [self.faces(photo) for photo in sorted(photos, key=lambda photo: photo.sha256)]
        if self.settings.faces == "all":
            return [[view] for views in found for view in views]
        return [[views[0] for views in found if views]] if any(found) else []

    def hashed(self, photo: PhotoRef) -> PhotoRef | None:
        if photo.sha256 != UNHASHED:
            return photo
        with self.blaming([photo.file.name]):
            return PhotoRef(photo.file, file_hash(photo.file, self.store))
        self.outcome.computed.add(photo.file.name)
        return None

    def faces(self, photo: PhotoRef) -> list[View]:
        name = photo.file.name
        with self.blaming([name]):
            faces = self.run(FindFaces(photo, self.settings.detection), [name])
            findings = read_findings(self.store, faces)
            if findings.rejection:
                raise InputError(findings.rejection)
            if not findings.faces:
                self.outcome.set_aside[name] = ("no_face", "no face was found")
            return [View(photo, face, faces) for face in findings.faces]
        return []

    def head(self, views: list[View]) -> None:
        names, settings, model = [view.photo.file.name for view in views], self.settings, self.model
        with self.blaming(names):
            fit = self.run(self.fitting(views, names), names)
            neutral = self.neutral(fit, names)
            textures = self.run(BakeTextures(views, neutral, settings.texture, head=model), names)
            skin = wrinkle_maps = detail = None
            if settings.detail != "coarse":
                finding = FindFolds(views, neutral, settings.wrinkles, head=model)
                if self.deca and settings.has_deca_folds:
                    decoding = DecodeFolds(views, neutral, settings.wrinkles, self.deca, head=model)
                    detail = self.run(decoding, names)
                if neutral is not fit:
                    folds, maps = self.run(finding, names), settings.wrinkle_maps
                    step = MakeWrinkleMaps(fit, finding, folds, textures, maps, head=model)
                    wrinkle_maps = self.run(step, names)
                skin = self.skin(views, neutral, detail or self.run(finding, names), names)
            export = self.run(ExportHead(views, fit, textures, skin, head=model), names)
            head = Head(names, fit, textures, skin, wrinkle_maps, export, detail)
            self.outcome.heads.append(head)

    def fitting(self, views: list[View], names: list[str]) -> Step:
        settings = self.settings
        if not (self.deca and settings.has_codes):
            return FitHead(views, settings.fit, head=self.model)
        codes = [self.run(EncodeFace(view, self.deca, head=self.model), names) for view in views]
        refining = settings.fit if settings.method == "fit" else None
        return FitFromCodes(views, codes, refining, head=self.model)

    def neutral(self, fit: Artifact, names: list[str]) -> Artifact:
        """The fit for the neutral maps: without the photos of expressions, if others remain."""
        if len(names) == 1 or not self.settings.wrinkle_maps.enabled:
            return fit
        sorting = self.run(
            SortViews(fit, self.settings.wrinkle_maps.sorting, head=self.model), names
        )
        return sorting if has_expressions(sorting) else fit

    def skin(self, views: list[View], fit: Artifact, folds: Artifact, names: list[str]) -> Artifact:
        settings = self.settings
        if not settings.has_pores:
            return self.run(MakeSkinMaps(fit, folds, settings.maps, head=self.model), names)
        patches = self.run(
            CutPatches(views, fit, settings.wrinkles, settings.patches, head=self.model), names
        )
        batches = RecoverPatches.batches(patches, settings.patches.batch_size, settings.recovery)
        recoveries = self.run_batches(batches, names)
        return self.run(
            MakeSkinMaps(fit, folds, settings.maps, patches, recoveries, head=self.model), names
        )

    def run(self, step: Step, names: list[str]) -> Artifact:
        if artifact := self.stored(step):
            return artifact
        self.outcome.computed.update(names)
        return self.make(step)

    def run_batches(self, steps: Sequence[RecoverPatches], names: list[str]) -> list[Artifact]:
        stored = [self.stored(step) for step in steps]
        missing = [step for step, artifact in zip(steps, stored, strict=True) if not artifact]
        if missing:
            self.outcome.computed.update(names)
        made = iter(self.recover(missing) if missing else ())
        return [artifact or next(made) for artifact in stored]

    def stored(self, step: Step) -> Artifact | None:
        artifact = self.store.get(step.recipe.key)
        if artifact and self.check_blobs:
            for name in artifact.blobs:
                self.store.read(artifact, name)
        return artifact

    @contextmanager
    def blaming(self, names: list[str]) -> Iterator[None]:
        """Set these inputs aside on an error, unless it would befall every other input too."""
        try:
            yield
        except (NotStoredError, PhotoLostError, DamagedArtifactError, ModelError, StorageError):
            raise
        except InputError as error:
            self.outcome.set_aside |= dict.fromkeys(names, (status_of(error), str(error)))
        except Exception as error:
            logger.exception("Failed on %s", names)
            self.outcome.set_aside |= dict.fromkeys(names, ("failed", describe(error)))


def describe(error: BaseException) -> str:
    """An unexpected error on one line."""
    words = printable(" ".join(str(error).split()))[:300]
    return f"{type(error).__name__}: {words}" if words else type(error).__name__
