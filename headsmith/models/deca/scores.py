"""An encoder's errors on held-out people and held-out renders, each beside a trivial baseline."""

import dataclasses

import numpy as np
import torch
from torch import Tensor

from headsmith.models.deca.codes import Codes
from headsmith.models.deca.examples import Examples
from headsmith.models.deca.face import FaceSpace
from headsmith.models.deca.weights import BATCH_SIZE, Deca
from headsmith.models.fit.landmark_terms import FEATURES
from headsmith.models.fit.projection import Pose
from headsmith.models.landmarks import topology as mp
from headsmith.schemas.deca import LANDMARK_SCORE
from headsmith.schemas.training import Score

MOST_COMPARED = 2000
"""Of the photos whose shapes are all compared with each other."""


def measure(
    deca: Deca, space: FaceSpace, held_out: Examples, most_people: int | None = None
) -> dict[str, Score]:
    """By a short name. The first decides whether a version is promoted."""
    size_px, device = deca.encoder.shape.size_px, space.mean_identity.device
    parts, found, owners = [], [], []
    for person in range(held_out.people)[:most_people]:
        crops = held_out.photo_crops(held_out.rows_of(person), size_px)
        parts.append(deca.encode_crops(crops))
        found.append(crops.landmarks[:, : mp.POINT_COUNT])
        owners += [person] * len(crops)
    width = len(space.mean_identity)
    codes = Codes.joined(parts).padded(width).to(device)
    fits = held_out.fitted_codes(range(len(codes))).padded(width).to(device)
    about = "from the optimiser's fit to all the person's photos, mm"
    scores = {
        "posed_mm": _apart(f"Face with its expression, {about}", space, codes, fits, posed=True),
        "shape_mm": _apart(f"Neutral face, {about}", space, codes, fits),
        "landmarks_percent": _landmarks(space, codes, torch.cat(found).to(device)),
    }
    if sameness := _sameness(space, codes[:MOST_COMPARED], owners[:MOST_COMPARED]):
        scores["own_over_others"] = sameness
    if count := len(held_out.renders):
        pairs = []
        for first in range(0, count, BATCH_SIZE):
            shown, truth = held_out.rendered(range(count)[first : first + BATCH_SIZE], size_px)
            pairs.append((deca.encode_crops(shown).padded(width), truth))
        codes, truth = (Codes.joined(side).to(device) for side in zip(*pairs, strict=True))
        name = "Neutral face, from the true one of a rendered head, mm"
        scores["renders_mm"] = _apart(name, space, codes, truth)
    return scores


def _apart(name: str, space: FaceSpace, codes: Codes, truth: Codes, posed: bool = False) -> Score:
    def error(identity: Tensor, expression: Tensor | float) -> float:
        change = expression - truth.expression if posed else None
        return float(space.distance_mm(identity - truth.identity, change).mean())

    return Score(
        name=name,
        value=error(codes.identity, codes.expression),
        baseline=error(space.mean_identity, 0),
        baseline_name="the mean head",
    )


def _landmarks(space: FaceSpace, codes: Codes, found: Tensor) -> Score:
    points = space.points(codes)
    plain = {"identity": space.mean_identity[None], "expression": 0 * codes.expression[:1]}
    mean = space.points(dataclasses.replace(codes, **plain))[0].double().cpu().numpy()
    eyes_mm = np.linalg.norm(mean[mp.RIGHT_EYE[0]] - mean[mp.LEFT_EYE[0]])
    errors = []
    for seen, own in zip(codes.project(points).cpu().numpy(), found.cpu().numpy(), strict=True):
        pose = Pose.guess(mean, own.astype(float), 1000, None)
        misses = np.stack([seen[:, :2], pose.project(mean)])[:, FEATURES] - own[FEATURES]
        errors.append(100 * np.linalg.norm(misses, axis=-1).mean(1) / pose.px_per_mm / eyes_mm)
    value, baseline = np.mean(errors, axis=0).tolist()
    return Score(
        name=LANDMARK_SCORE,
        value=value,
        baseline=baseline,
        baseline_name="the mean head, laid on them",
    )


def _sameness(space: FaceSpace, codes: Codes, owners: list[int]) -> Score | None:
    """It needs two people, and two photos of one."""
    distances = torch.stack([space.distance_mm(codes.identity - own) for own in codes.identity])
    same = torch.tensor(owners)[:, None] == torch.tensor(owners)
    own, others = distances.cpu()[same.triu(1)], distances.cpu()[~same]
    if not (len(own) and len(others)):
        return None
    return Score(
        name="Distance between shapes of one person, over that between people",
        value=float(own.mean() / others.mean()),
        baseline=1,
        baseline_name="chance",
    )
