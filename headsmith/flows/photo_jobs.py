"""The DAG from one photo, or one person's photos, to heads."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Self

from headsmith.errors import InputError, ModelError
from headsmith.flows.walking import MAX_REPAIRS, NotStoredError, Walker, describe
from headsmith.formats.downloads import keeping_downloads
from headsmith.models.choice import ModelRef, chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.detection import DetectionSettings
from headsmith.schemas.results import Status, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import StorageError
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

RIVAL_SHARE = 0.5
UNHASHED = ""
"""In place of the hash of a new object in a bucket, which only its worker downloads."""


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


def face_search(settings: Settings) -> DetectionSettings:
    """If only the largest face is wanted, much smaller ones than that are not sought."""
    if settings.faces == "all":
        return settings.detection
    share = max(settings.detection.min_share_of_largest, RIVAL_SHARE)
    return settings.detection.model_copy(update={"min_share_of_largest": share})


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
    head = head or chosen_model(settings, "head")
    deca = deca or chosen_deca(settings, head)
    walk = PhotoWalker(settings, store, make, check_blobs, head=head, deca=deca, recover=recover)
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


@dataclass(kw_only=True)
class PhotoWalker(Walker):
    """It sets aside single photos, where other walks fail as a whole."""

    deca: ModelRef | None
    recover: Callable[[Sequence[RecoverPatches]], Sequence[Artifact]] | None = None
    outcome: Outcome = field(default_factory=Outcome)

    def through(self, job: Job) -> Outcome:
        self.outcome.heads.clear()
        for views in self.subjects(job):
            with self.blaming([view.photo.file.name for view in views]):
                self.outcome.heads.append(head_of(views, self))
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
            faces = self(FindFaces(photo, face_search(self.settings)))
            findings = read_findings(self.store, faces)
            if findings.rejection:
                raise InputError(findings.rejection)
            if not findings.faces:
                self.outcome.set_aside[name] = ("no_face", "no face was found")
            return [View(photo, face, faces) for face in findings.faces]
        return []

    def recovered(self, steps: Sequence[RecoverPatches]) -> list[Artifact]:
        stored = [self.stored(step) for step in steps]
        missing = [step for step, artifact in zip(steps, stored, strict=True) if not artifact]
        self.computed |= bool(missing)
        made = iter(self.recover(missing) if self.recover and missing else map(self.make, missing))
        return [artifact or next(made) for artifact in stored]

    def stored(self, step: Step) -> Artifact | None:
        self.sound(artifact := super().stored(step))
        return artifact

    @contextmanager
    def blaming(self, names: list[str]) -> Iterator[None]:
        """Set these inputs aside on an error, unless it would befall every other input too."""
        self.computed = False
        try:
            yield
        except (NotStoredError, PhotoLostError, DamagedArtifactError, ModelError, StorageError):
            raise
        except InputError as error:
            self.outcome.set_aside |= dict.fromkeys(names, (status_of(error), str(error)))
        except Exception as error:
            logger.exception("Failed on %s", names)
            self.outcome.set_aside |= dict.fromkeys(names, ("failed", describe(error)))
        finally:
            if self.computed:
                self.outcome.computed.update(names)


def head_of(views: list[View], run: PhotoWalker) -> Head:
    settings = run.settings
    fit = _fit(views, run)
    neutral = _neutral(views, fit, run)
    textures = run(BakeTextures(views, neutral, settings.texture))
    skin = wrinkle_maps = detail = None
    if settings.detail != "coarse":
        finding = FindFolds(views, neutral, settings.wrinkles, head=run.head)
        if run.deca and settings.has_deca_folds:
            detail = run(DecodeFolds(views, neutral, settings.wrinkles, run.deca))
        if neutral is not fit:
            maps = MakeWrinkleMaps(fit, finding, run(finding), textures, settings.wrinkle_maps)
            wrinkle_maps = run(maps)
        skin = _skin(views, neutral, detail or run(finding), run)
    export = run(ExportHead(views, fit, textures, skin))
    names = [view.photo.file.name for view in views]
    return Head(names, fit, textures, skin, wrinkle_maps, export, detail)


def _fit(views: list[View], run: PhotoWalker) -> Artifact:
    settings = run.settings
    if not (run.deca and settings.has_codes):
        return run(FitHead(views, settings.fit))
    codes = [run(EncodeFace(view, run.deca)) for view in views]
    return run(FitFromCodes(views, codes, settings.fit if settings.method == "fit" else None))


def _neutral(views: list[View], fit: Artifact, run: Walker) -> Artifact:
    """The fit for the neutral maps: without the photos of expressions, if others remain."""
    if len(views) == 1 or not run.settings.wrinkle_maps.enabled:
        return fit
    sorting = run(SortViews(fit, run.settings.wrinkle_maps.sorting))
    return sorting if has_expressions(sorting) else fit


def _skin(views: list[View], fit: Artifact, folds: Artifact, run: PhotoWalker) -> Artifact:
    settings = run.settings
    if not settings.has_pores:
        return run(MakeSkinMaps(fit, folds, settings.maps))
    patches = run(CutPatches(views, fit, settings.wrinkles, settings.patches))
    batches = RecoverPatches.batches(patches, settings.patches.batch_size, settings.recovery)
    return run(MakeSkinMaps(fit, folds, settings.maps, patches, run.recovered(batches)))
