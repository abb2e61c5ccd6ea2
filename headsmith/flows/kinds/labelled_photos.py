"""The part of `train landmarks` that reads real, labelled photos for the label translation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from headsmith.errors import HeadsmithError, InputError
from headsmith.flows.kinds.base import Run
from headsmith.formats.points_2d import read_point_sets
from headsmith.formats.sources import list_photos
from headsmith.models.labelling.metrics import as_ibug
from headsmith.models.training.people import People, split_people
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.labelling import Translation
from headsmith.store.locations import Location
from headsmith.tasks.hashing import file_hash
from headsmith.tasks.label_examples import PROBLEM, CutPhoto, Rows
from headsmith.tasks.photos import PhotoRef

FEWEST_PEOPLE = 4


@dataclass(frozen=True)
class LabelledPhotos:
    examples: Mapping[str, Artifact]
    """One row each, by the photo's name."""
    people: People

    def rows(self, people: Sequence[str]) -> Rows:
        wanted = set(people)
        own = [shard for name, shard in self.examples.items() if _person(name) in wanted]
        return Rows(own, range(len(own)))


def labelled_photos(translation: Translation, size: int, run: Run) -> LabelledPhotos:
    folder = Location.parse(translation.folder or "")
    labels, unreadable = read_point_sets(folder)
    run.warnings.extend(f"{name}: {reason}" for name, reason in unreadable.items())
    in_any_case = {name.casefold(): points for name, points in labels.items()}
    steps, problems = {}, []
    for file in list_photos(folder).photos:
        try:
            key = file.name.removesuffix(PurePosixPath(file.name).suffix)
            if (found := labels.get(key, in_any_case.get(key.casefold()))) is None:
                raise InputError("no point file is named like it")
            points = as_ibug(found, dict(translation.points), "translation.points")
            known = [None if np.isnan(point).any() else point.tolist() for point in points]
            photo = PhotoRef(file, file_hash(file, run.store))
            steps[file.name] = CutPhoto(photo, known, size, run.settings.detection)
        except InputError as error:
            problems.append(f"{file.name}: {error}")
    if not steps:
        raise HeadsmithError(
            f"{folder} holds no labelled photo. Each needs a point file of the same name beside "
            f"it, such as a.jpg and a.pts. {' '.join(problems[:1])}"
        )
    run.warnings.extend(problems)
    examples = usable(run, run.each("Finding the labelled faces", steps))
    return LabelledPhotos(examples, split_people(map(_person, examples), least=FEWEST_PEOPLE))


def usable(run: Run, cut: Mapping[str, Artifact]) -> dict[str, Artifact]:
    """Those that hold examples. The others become warnings, or an error if there is no more."""
    problems = [
        f"{name}: {run.store.read(artifact, PROBLEM).decode()}"
        for name, artifact in cut.items()
        if PROBLEM in artifact.blobs
    ]
    if len(problems) == len(cut):
        raise HeadsmithError(" ".join(["There is nothing to learn from.", *problems[:1]]))
    run.warnings.extend(problems)
    return {name: artifact for name, artifact in cut.items() if PROBLEM not in artifact.blobs}


def _person(name: str) -> str:
    return name.partition("/")[0]
