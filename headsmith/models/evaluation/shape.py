"""Predicted meshes against scans, beside heads that were fitted to nothing."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath

import numpy as np

from headsmith.errors import InputError, UsageError
from headsmith.models.evaluation import meshes
from headsmith.models.evaluation.meshes import ListedMesh
from headsmith.models.evaluation.now import NOW_LANDMARKS, MarkedMesh, scan_to_mesh
from headsmith.models.evaluation.tally import Tally
from headsmith.models.head.builtin import builtin_head
from headsmith.schemas.evaluation import PREDICTED, Curves, ShapeReport, ShapeResult
from headsmith.schemas.results import Progress
from headsmith.store.locations import Location

CHALLENGES = ("multiview_neutral", "multiview_expressions", "multiview_occlusions", "selfie")
LIMITS_MM = np.linspace(0, 8, 161)
"""The span of NoW's own plot."""


def evaluate_shapes(
    predictions: Location,
    scans: Location,
    landmarks: Location | None = None,
    mm_per_unit: float | None = None,
    metrical: bool = False,
    progress: Progress | None = None,
) -> ShapeReport:
    """`landmarks` and `mm_per_unit` are the scans'. A pair that fails is set aside."""
    progress = progress or Progress()
    listed, set_aside = meshes.list_predictions(predictions)
    if not listed and not set_aside:
        raise UsageError(f"{predictions} holds no head and no mesh.")
    people = meshes.list_truths(scans, landmarks)
    pairs = _by_person(listed, people)
    for each in pairs.pop(None, []):
        set_aside[each.name] = "no scan is named like it, or like one of its folders"

    rows: dict[str, Tally] = defaultdict(Tally)
    challenges: dict[str, Tally] = defaultdict(Tally)
    results, notes = [], []
    progress.begin("Measuring", sum(map(len, pairs.values())))
    for person, own in pairs.items():
        truth = people[str(person)][0]
        try:
            truth = meshes.neutral_scan(people[str(person)])
            scan = meshes.load(truth, mm_per_unit)
            baselines = {name: scan_to_mesh(scan.mesh, mesh, metrical) for name, mesh in _means()}
        except InputError as error:
            set_aside |= {each.name: f"the scan {truth.file.name}: {error}" for each in own}
            progress.advance(len(own))
            continue
        if scan.unit_is_guessed:
            notes.append(f"{truth.file.name}: its unit is a guess; give --mm-per-unit.")
        for each in own:
            try:
                distances = scan_to_mesh(scan.mesh, _predicted(each, metrical), metrical)
            except InputError as error:
                set_aside[each.name] = str(error)
                continue
            finally:
                progress.advance(1)
            for name, values in {PREDICTED: distances, **baselines}.items():
                rows[name].add(values)
            for name in set(CHALLENGES) & set(PurePosixPath(each.name).parts):
                challenges[name].add(distances)
            results.append(
                ShapeResult(
                    prediction=each.name,
                    scan=truth.file.name,
                    scan_landmarks="detected" if scan.was_detected else "given",
                    mm_per_unit=scan.mm_per_unit,
                    distance_mm=Tally().add(distances).errors(),
                )
            )
    return ShapeReport(
        metrical=metrical,
        distance_mm={name: tally.errors() for name, tally in rows.items()},
        challenges={name: challenges[name].errors() for name in CHALLENGES if name in challenges},
        curves=Curves(
            limits=LIMITS_MM.round(2).tolist(),
            percent={name: tally.percent_within(LIMITS_MM) for name, tally in rows.items()},
        ),
        results=results,
        set_aside=set_aside,
        notes=notes,
    )


def _by_person(
    listed: Sequence[ListedMesh], people: Collection[str]
) -> dict[str | None, list[ListedMesh]]:
    """A lone scan that nothing is named after is everyone's."""
    pairs = defaultdict(list)
    for each in listed:
        pairs[meshes.person_in(each.name, people)].append(each)
    return {next(iter(people)): pairs[None]} if len(people) == 1 and [*pairs] == [None] else pairs


def _predicted(listed: ListedMesh, metrical: bool) -> MarkedMesh:
    loaded = meshes.load(listed)
    if metrical and loaded.unit_is_guessed:
        raise InputError("--metrical needs a life-size mesh in mm, cm, m or inches")
    return loaded.mesh


def _means() -> list[tuple[str, MarkedMesh]]:
    model = builtin_head()
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    heads = {"built-in mean head": model.template.double()}
    if model.identity_mean is not None:
        heads["learned mean head"] = model.vertices(model.identity_mean).double()
    marks = model.landmarks["ibug68"]
    return [
        (name, MarkedMesh(head.numpy(), triangles, marks.on(head).numpy()[NOW_LANDMARKS]))
        for name, head in heads.items()
    ]
