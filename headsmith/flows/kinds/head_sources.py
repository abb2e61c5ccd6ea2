"""From each kind of source of `train head` to a step for each person's shapes and albedo."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from headsmith.errors import HeadsmithError, InputError, ModelError
from headsmith.flows.kinds.base import Run
from headsmith.flows.kinds.people_photos import cleaned_views
from headsmith.formats.ct_folders import split_off_cts
from headsmith.formats.datasets import Tables, list_versions, read_manifest
from headsmith.formats.head_folders import FIT_FILE
from headsmith.formats.scan_folders import ListedScan, scans_among
from headsmith.formats.sources import list_files
from headsmith.models.choice import named_head
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.ct import CT_SHAPE_FILE, CtStage
from headsmith.schemas.dataset import SHAPE_FILE
from headsmith.schemas.head_training import HeadTraining
from headsmith.store.locations import Location
from headsmith.tasks.face_sources import SourceFace, dataset_faces, head_faces
from headsmith.tasks.head_people import (
    DIGEST,
    DatasetShape,
    GatherAlbedo,
    NameMesh,
    ProjectPerson,
    RegisterMean,
    ScanShape,
    Stored,
)
from headsmith.tasks.head_skulls import GatherCts
from headsmith.tasks.photos import BakeTextures, FitHead
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.scans import RegisterScan
from headsmith.tasks.steps import REJECTION_FILE

CTS_NEED_A_DATASET = "build a dataset with `headsmith dataset`, and train on that."
MOST_AVERAGED = 64
"""Of the scans that share a mesh, those whose mean is registered."""


@dataclass(frozen=True)
class Steps:
    """By person."""

    shapes: Mapping[str, ProjectPerson] = field(default_factory=dict)
    albedos: Mapping[str, GatherAlbedo] = field(default_factory=dict)
    reserved: Sequence[str] = ()
    summary: Mapping[str, Any] = field(default_factory=dict)
    cts: Mapping[str, GatherCts] = field(default_factory=dict)


def person_steps(plan: HeadTraining, run: Run) -> Steps:
    assert run.source
    if versions := list_versions(run.source):
        return _from_dataset(plan, run, run.source, versions[-1])
    if (heads := head_faces(run.source)).faces:
        run.warnings.extend(heads.warnings)
        return Steps(
            albedos=_albedos(plan, run, [own for own in heads.faces if _is_ours(run, own)])
        )
    files, warnings = list_files(run.source, lambda folder: folder == run.store.root)
    cts, files = split_off_cts(files)
    scans, unused = scans_among(files, run.settings.dataset.neutral_words)
    warnings = sorted([*warnings, *unused])
    if cts:
        run.warnings.append(f"{cts[0].name} and any other CT were left out: {CTS_NEED_A_DATASET}")
        if not scans:
            raise HeadsmithError(f"{run.source} holds CTs: {CTS_NEED_A_DATASET}")
    if not scans:
        return _from_photos(plan, run) if plan.learn != "shape" else Steps()
    run.warnings.extend(warnings)
    return _from_scans(plan, run, scans) if plan.learn != "albedo" else Steps()


def is_usable(run: Run, name: str, artifact: Artifact) -> bool:
    """If not, the run's warnings say why."""
    if REJECTION_FILE in artifact.blobs:
        reason = run.store.read(artifact, REJECTION_FILE).decode()
        run.warnings.append(f"{name} was left out: {reason}.")
    return REJECTION_FILE not in artifact.blobs


def _from_dataset(plan: HeadTraining, run: Run, root: Location, version: int) -> Steps:
    manifest, source = read_manifest(root, version), dataset_faces(root, version)
    if manifest.model != run.head.geometry:
        raise HeadsmithError(
            f"{root} was built with the head model {manifest.model}, and this run uses "
            f"{run.head.geometry}. Name the first with --model, or build the dataset again."
        )
    run.warnings.extend(source.warnings if plan.learn != "shape" else ())
    tables, shapes = Tables.read(root, manifest), defaultdict(list)
    hashes = {file.path: file.sha256 for file in tables.files}
    for scan in tables.scans:
        if "poor_fit" in scan.flags:
            run.warnings.append(f"{scan.input} was left out: its registration is poor.")
        else:
            path = f"{scan.folder}/{SHAPE_FILE}"
            shapes[scan.person].append(DatasetShape((root / path, hashes[path]), scan.neutral))
    neutrals = {row.neutral_input for row in tables.people}
    faces = sorted(source.faces, key=lambda face: face.name in neutrals)
    steps = {name: ProjectPerson(own, plan.shape, head=run.head) for name, own in shapes.items()}
    volumes: dict[str, dict[CtStage, Stored]] = defaultdict(dict)
    for ct in tables.cts:
        if ct.quality_ok:
            path = f"{ct.folder}/{CT_SHAPE_FILE}"
            volumes[ct.person][ct.stage] = root / path, hashes[path]
        else:
            run.warnings.append(f"{ct.input} was left out: its registration is poor.")
    cts = {name: GatherCts(own, name in steps) for name, own in volumes.items()}
    return Steps(steps, _albedos(plan, run, faces), source.reserved, source.summary, cts)


def _albedos(plan: HeadTraining, run: Run, faces: Sequence[SourceFace]) -> dict[str, GatherAlbedo]:
    """Each person's last."""
    size = plan.albedo.size
    return {
        face.person: GatherAlbedo(face.files["albedo"], face.files["mask"], size, head=run.head)
        for face in faces
    }


def _is_ours(run: Run, face: SourceFace) -> bool:
    """Whether a head's albedo is in the UV map of the run's model."""
    assert run.source
    try:
        name = json.loads((run.source / face.name / FIT_FILE).read() or b"")["model"]
        if name == run.head.name or named_head(name, run.store).geometry == run.head.geometry:
            return True
        reason = f"it was made with the head model {name}. Name that with --model"
    except (ValueError, KeyError, TypeError, AttributeError):
        reason = f"its {FIT_FILE} is damaged"
    except ModelError as error:
        reason = str(error).rstrip(".")
    run.warnings.append(f"{face.name} was left out: {reason}.")
    return False


def _from_photos(plan: HeadTraining, run: Run) -> Steps:
    views, settings = cleaned_views(run, plan.albedo.photos_per_person), run.settings
    fitting = {person: FitHead(own, settings.fit, head=run.head) for person, own in views.items()}
    texture = settings.texture.model_copy(update={"size": max(2 * plan.albedo.size, 256)})
    baking = {
        person: BakeTextures(views[person], fit, texture, head=run.head)
        for person, fit in run.each("Fitting heads", fitting).items()
    }
    steps = {}
    for person, maps in run.each("Baking albedos", baking).items():
        names = ("albedo.png", "visibility.png")
        albedo, mask = ((run.store.place(maps, own), maps.blobs[own].sha256) for own in names)
        steps[person] = GatherAlbedo(albedo, mask, plan.albedo.size, [maps], head=run.head)
    return Steps(albedos=steps)


@dataclass(frozen=True)
class _Found:
    listed: ListedScan
    scan: ScanRef
    landmarks: FileRef | None


def _from_scans(plan: HeadTraining, run: Run, listed: Sequence[ListedScan]) -> Steps:
    """Scans that share a mesh get one registration, of their mean."""
    groups, settings = _by_mesh(run, listed), run.settings.registration
    steps = [
        RegisterMean(
            [own.scan for own in group[:MOST_AVERAGED]], group[0].landmarks, settings, head=run.head
        )
        if len(group) > 1
        else RegisterScan(group[0].scan, group[0].landmarks, settings, head=run.head)
        for group in groups
    ]
    shapes = defaultdict(list)
    for group, registration in zip(groups, run.make("Registering", steps), strict=True):
        for own in group:
            if is_usable(run, own.listed.file.name, registration):
                carried = own.scan if len(group) > 1 else None
                shape = ScanShape(registration, carried, settings, own.listed.is_neutral)
                shapes[own.listed.person or ""].append(shape)
    people = {name: ProjectPerson(own, plan.shape, head=run.head) for name, own in shapes.items()}
    return Steps(people, summary={"registrations": len(steps)})


def _by_mesh(run: Run, listed: Sequence[ListedScan]) -> list[list[_Found]]:
    """Within a group, neutral scans come first, and first of those one with landmarks."""
    found = []
    for own in listed:
        try:
            if own.person is None:
                raise InputError("it is in no person's folder")
            landmarks = FileRef.of(own.landmarks[0], run.store) if own.landmarks else None
            found.append(_Found(own, ScanRef.of(own.file, run.source, run.store), landmarks))
        except InputError as error:
            run.warnings.append(f"{own.file.name} was left out: {error}.")
    found.sort(key=lambda own: (not own.listed.is_neutral, not own.landmarks))
    groups: dict[str, list[_Found]] = defaultdict(list)
    meshes = run.make("Reading scans", [NameMesh(own.scan) for own in found])
    for each, mesh in zip(found, meshes, strict=True):
        if is_usable(run, each.listed.file.name, mesh):
            groups[run.store.read(mesh, DIGEST).decode() or each.listed.file.name].append(each)
    return list(groups.values())
