"""Finding predicted meshes and scans with their landmarks, and which belong together."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from headsmith.errors import InputError, UsageError
from headsmith.formats.head_folders import FIT_FILE, NEUTRAL_FILE, find_heads, folder_of
from headsmith.formats.landmark_files import LANDMARK_SUFFIXES, read_landmarks
from headsmith.formats.meshes import SCAN_SUFFIXES, decode_scan
from headsmith.formats.sources import SourceFile, list_files
from headsmith.models.evaluation.now import NOW_LANDMARKS, MarkedMesh
from headsmith.models.registration.units import choose_unit
from headsmith.schemas.registration import RegistrationSettings
from headsmith.store.locations import Location

OUTER_EYES_MM = 90.0
"""An adult's usual distance between the outer eye corners, which tells a mesh's unit."""
NOW_SCANS, NOW_SCAN_LANDMARKS = "scans", "scans_lmks_onlypp"
"""Folders of the NoW dataset."""
_POINT_SUFFIXES = (".npy", *LANDMARK_SUFFIXES)


@dataclass(frozen=True)
class ListedMesh:
    file: SourceFile
    landmarks: SourceFile | None
    photos: tuple[str, ...] = ()
    """Those that a head of ours was made from."""

    @property
    def name(self) -> str:
        return self.photos[0] if self.photos and self.photos[0] else self.file.name


class Loaded(NamedTuple):
    mesh: MarkedMesh
    """In millimetres."""
    mm_per_unit: float
    unit_is_guessed: bool
    was_detected: bool


def list_predictions(source: Location) -> tuple[list[ListedMesh], dict[str, str]]:
    """Our own heads, and other meshes; and what was set aside, with the reasons."""
    files = _files(source)
    heads, by_name = find_heads(files), {file.name: file for file in files}
    listed = []
    for folder, fit in heads.fits.items():
        mesh, record = (by_name[str(PurePosixPath(folder, n))] for n in (NEUTRAL_FILE, FIT_FILE))
        listed.append(ListedMesh(mesh, record, tuple(view.input for view in fit.views)))
    others = [file for file in files if folder_of(file) not in heads.folders]
    return listed + _meshes(source, others), heads.set_aside


def list_truths(source: Location, landmarks: Location | None) -> dict[str, list[ListedMesh]]:
    """Each person's scans, by the name of their folder or, outside one, of their file."""
    if not source.is_web and (source / NOW_SCAN_LANDMARKS).info():
        source, landmarks = source / NOW_SCANS, landmarks or source / NOW_SCAN_LANDMARKS
    people = defaultdict(list)
    for mesh in _meshes(source, _files(source)):
        people[_person(mesh.file)].append(mesh)
    if not people:
        raise UsageError(f"{source} holds no scan: OBJ, PLY, STL, glTF or XYZ files are needed.")
    given = [] if landmarks is None else list_files(landmarks)[0]
    is_file = bool(given) and given[0].location == landmarks
    if is_file and len(people) > 1:
        raise UsageError("Several people's landmarks need a folder, with a file for each.")
    spellings = {person.casefold(): person for person in people}
    for file in given:
        if is_file or _suffix(file) in _POINT_SUFFIXES:
            person = next(iter(people)) if is_file else _person(file)
            if person not in people:
                person = spellings.get(person.casefold(), person)
            if person in people:
                people[person] = [dataclasses.replace(m, landmarks=file) for m in people[person]]
    return dict(people)


def person_in(name: str, people: Collection[str]) -> str | None:
    """Whom a file's own name, the start of it, or else the nearest of its folders names."""
    known, path = {person.casefold(): person for person in people}, PurePosixPath(name.casefold())
    starts = [path.stem[: mark.start()] for mark in re.finditer(r"[-_. ]", path.stem)]
    words = [path.stem, *reversed(path.parent.parts), *reversed(starts)]
    return next((known[word] for word in words if word in known), None)


def neutral_scan(scans: Sequence[ListedMesh]) -> ListedMesh:
    """Of one scan in several formats, that with landmarks, and then the OBJ."""
    chosen = [scan for scan in scans if "neutral" in _stem(scan.file).rpartition("/")[2]] or scans
    if len({_stem(scan.file) for scan in chosen}) > 1:
        raise InputError("the person has several scans: put `neutral` in the name of just one")
    return min(chosen, key=lambda scan: (scan.landmarks is None, _suffix(scan.file) != ".obj"))


def load(listed: ListedMesh, mm_per_unit: float | None = None) -> Loaded:
    """Landmarks that are not given come from registering the built-in head to the mesh."""
    scan = decode_scan(listed.file.location)
    given = read_landmarks(listed.landmarks.location, NOW_LANDMARKS) if listed.landmarks else None
    settings = RegistrationSettings(mm_per_unit=1.0 if listed.photos else mm_per_unit)
    if given is not None and np.isfinite(seven := given[NOW_LANDMARKS]).all():
        eyes = float(np.linalg.norm(seven[0] - seven[3]))
        if not eyes:
            raise InputError("its landmarks put both outer eye corners in one place")
        (unit, scale), detected = choose_unit(OUTER_EYES_MM / eyes, settings), False
    else:
        from headsmith.models.head.builtin import builtin_head
        from headsmith.models.registration.register import register_scan

        found = register_scan(builtin_head(), scan, settings, given).summary
        seven = np.array(found.landmarks_3d)[NOW_LANDMARKS]
        unit, scale, detected = found.unit, found.mm_per_unit, True
    mesh = MarkedMesh(scale * scan.vertices.astype(float), scan.triangles, scale * seven)
    return Loaded(mesh, scale, unit == "estimated", detected)


def _files(source: Location) -> list[SourceFile]:
    """A single file comes with those beside it that might hold its landmarks."""
    files = list_files(source)[0]
    if len(files) == 1 and files[0].location == source and not source.is_web:
        path = PurePosixPath(source.path)
        folder = Location(source.fs, str(path.parent))
        wanted = {name.casefold() for name in _landmark_names(path.name)}
        files += [SourceFile(n, folder / n) for n in folder.names() if n.casefold() in wanted]
    return files


def _meshes(source: Location, files: Sequence[SourceFile]) -> list[ListedMesh]:
    by_name = {file.name.casefold(): file for file in files}
    meshes = []
    for file in files:
        if _suffix(file) in SCAN_SUFFIXES or file.location == source:
            beside = (by_name.get(name.casefold()) for name in _landmark_names(file.name))
            meshes.append(ListedMesh(file, next(filter(None, beside), None)))
    return meshes


def _landmark_names(mesh: str) -> list[str]:
    path = PurePosixPath(mesh)
    ours = {"registered.obj": "registration.json", NEUTRAL_FILE: FIT_FILE}
    endings = [f"{mark}landmarks" for mark in "._ -"] + [""]
    names = [path.stem + ending + suffix for ending in endings for suffix in _POINT_SUFFIXES]
    names += [ours[path.name]] if path.name in ours else []
    return [str(path.with_name(name)) for name in names]


def _person(file: SourceFile) -> str:
    folder, slash, _ = file.name.partition("/")
    return folder if slash else re.sub(r"(?i)[._ -]landmarks$", "", PurePosixPath(folder).stem)


def _stem(file: SourceFile) -> str:
    return str(PurePosixPath(file.name).with_suffix("")).casefold()


def _suffix(file: SourceFile) -> str:
    return PurePosixPath(file.name).suffix.lower()
