"""Predicted landmarks against labels, beside the mean face laid on each label's box."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from headsmith.errors import InputError, UsageError
from headsmith.formats.landmark_files import COUNT
from headsmith.formats.points_2d import read_point_sets
from headsmith.models.evaluation.tally import Tally
from headsmith.models.head.builtin import builtin_head
from headsmith.models.labelling import metrics
from headsmith.schemas.evaluation import PREDICTED, Curves, LandmarkErrors, LandmarkReport
from headsmith.store.locations import Location

MEAN_FACE = "mean face in the box"
LIMITS_PERCENT = np.linspace(0, metrics.FAILURE_PERCENT, 101)


def evaluate_landmarks(
    predictions: Location, labels: Location, points: Mapping[int, int] | None = None
) -> LandmarkReport:
    """`points` gives, for iBUG numbers, the labels' own, if they follow another scheme."""
    (found, unread), (truths, set_aside) = read_point_sets(predictions), read_point_sets(labels)
    for source, sets, reasons in ((predictions, found, unread), (labels, truths, set_aside)):
        if not sets and not reasons:
            raise UsageError(
                f"{source} holds no landmarks. Give heads from `photos`, shards, COCO keypoints, "
                "or a .pts, .txt, .csv or .json file of points for each picture."
            )
    set_aside |= unread
    pairs = {}
    for name, key in _partners(truths, found).items():
        try:
            if key is None:
                raise InputError("no single prediction is named like it")
            if found[key].shape != (COUNT, 2) or np.isnan(found[key]).any():
                raise InputError(f"its prediction must have all {COUNT} points")
            pairs[name] = found[key], metrics.as_ibug(truths[name], points)
        except InputError as error:
            set_aside[name] = str(error)

    errors, curves, results = {}, {}, {}
    if pairs:
        ours, truth = map(np.stack, zip(*pairs.values(), strict=True))
        results = dict(zip(pairs, metrics.normalised_mean_error(ours, truth).tolist(), strict=True))
        for row, faces in {PREDICTED: ours, MEAN_FACE: _mean_faces(truth)}.items():
            each = metrics.normalised_mean_error(faces, truth)
            tally = Tally().add(each)
            curves[row] = tally.percent_within(LIMITS_PERCENT)
            errors[row] = LandmarkErrors(
                nme=tally.errors(),
                failure_rate=metrics.failure_rate(each),
                eyelid_error=_mean(metrics.eyelid_error(faces, truth)),
                eye_opening_error=_mean(metrics.eye_opening_error(faces, truth)),
            )
    return LandmarkReport(
        errors=errors,
        curves=Curves(limits=LIMITS_PERCENT.round(2).tolist(), percent=curves),
        results=results,
        set_aside=set_aside,
    )


def _partners(labels: Collection[str], found: Collection[str]) -> dict[str, str | None]:
    """By the whole name, or else the only prediction whose file or folder has the label's name."""
    if len(labels) == len(found) == 1:
        return dict(zip(labels, found, strict=True))
    owners = defaultdict(set)
    for key in found:
        for part in key.casefold().split("/"):
            owners[part].add(key)
    partners = {}
    for name in labels:
        # Two labelled pictures may share a name, in different folders.
        parts = name.casefold().split("/")
        keys = owners[parts[-1]].intersection(*(owners[part] for part in parts if owners[part]))
        keys = {key for key in keys if key not in labels}
        partners[name] = name if name in found else keys.pop() if len(keys) == 1 else None
    return partners


def _mean_faces(truth: metrics.Faces) -> metrics.Faces:
    """The mean head from the front, with the centre and diagonal of the labelled points' box."""
    model = builtin_head()
    mean = model.landmarks["ibug68"].on(model.template).numpy()[:, :2] * [1, -1]
    known = mean + 0 * truth

    def centre(faces: metrics.Faces) -> np.ndarray:
        return (np.nanmax(faces, 1, keepdims=True) + np.nanmin(faces, 1, keepdims=True)) / 2

    scales = metrics.box_diagonal(truth) / metrics.box_diagonal(known)
    return centre(truth) + scales[:, None, None] * (mean - centre(known))


def _mean(errors: metrics.Errors) -> float | None:
    return None if np.isnan(mean := metrics.known_mean(errors)) else float(mean)
