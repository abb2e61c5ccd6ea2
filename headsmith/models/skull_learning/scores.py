"""How well a model explains the CTs of people whom it has not seen."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import Points, vertex_areas
from headsmith.models.ct.shapes import CtShape
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.default import with_skull
from headsmith.models.skull_learning.fitting import AT_REST, Fit, Fitter
from headsmith.models.skull_learning.jaw import fitted_scans
from headsmith.models.skull_learning.learning import posed_scans
from headsmith.models.skull_learning.neutral import Patient, neutralise, points_of, usual_ct
from headsmith.models.skull_learning.spaces import trait_weights
from headsmith.models.statistics.scores import Findings
from headsmith.models.statistics.subjects import Subject
from headsmith.schemas.head_training import JAW_SCORE, SKULL_SCORE
from headsmith.schemas.training import Score

SHAPE, ALL = ("identity", "hidden"), ("identity", "hidden", "traits")
MOST_SCANS = 24
_LEAST_KNOWN = 0.3


def skull_findings(model: HeadModel, patients: Sequence[Patient]) -> list[Findings]:
    """Only the first score is open to a skull of another topology than the CTs'."""
    fitter = Fitter.of(with_skull(model))
    inferred = np.mean([_from_the_face(fitter, usual_ct(own)) for own in patients], 0)
    scores = [_score(SKULL_SCORE, inferred, "the mean skull")]
    if not np.array_equal(fitter.skull.triangles, usual_ct(patients[0]).bones.triangles):
        return [Findings("Skull", "mm", np.zeros(0), np.zeros(1), scores)]

    rows = defaultdict(list)
    for patient in patients:
        points, known = points_of(patient.get("before") or usual_ct(patient))
        fits = [fitter.fit(points, known, bases) for bases in (ALL, SHAPE)]
        for part in ("face", "mandible"):
            if fitter.parts[part] @ known > _LEAST_KNOWN:
                key = f"{part.capitalize()} fitted with traits, mm", "without traits"
                rows[key].append([_miss_mm(fitter, fit, part, known) for fit in fits])
        for given, part in (("cranium", "mandible"), ("mandible", "cranium")):
            if min(fitter.parts[own] @ known for own in (given, part)) > _LEAST_KNOWN:
                # With the jaw's pose taken out, which one bone cannot tell.
                shut, shown = fits[0].unposed, known & (fitter.parts[given] > 0)
                guesses = [fitter.fit(shut, shown, bases, spreads=AT_REST) for bases in (ALL, ())]
                key = f"{part.capitalize()} completed from the {given}, mm", "the mean skull"
                rows[key].append([_miss_mm(fitter, fit, part, known) for fit in guesses])
    scores += [_score(name, np.mean(own, 0), baseline) for (name, baseline), own in rows.items()]

    people, weights = [neutralise(fitter, own) for own in patients], trait_weights(fitter)
    shapes = np.concatenate([fitter.bases[name] for name in SHAPE])
    found = [
        _findings(
            "Skin and skull", shapes, [p.points - fitter.mean for p in people], weights, scores
        )
    ]
    changes = [own.change for own in people if own.change is not None]
    if changes and len(fitter.bases["traits"]):
        found.append(_findings("Traits", fitter.bases["traits"], changes, weights, []))
    return found


def jaw_scores(model: HeadModel, subjects: Iterable[Subject]) -> list[Score]:
    """Empty if nobody has an expression."""
    fitter = Fitter.of(with_skull(model))
    if not (scans := [*posed_scans(fitter, subjects, MOST_SCANS)]):
        return []
    rest, jaws, targets = fitted_scans(fitter, scans)
    shares = fitter.parts["face"][: fitter.skin_count]
    guesses = fitter.skull.moved(rest, jaw=jaws).skin, rest.skin
    misses = [((own - targets).norm(dim=2).numpy() @ shares).mean() for own in guesses]
    return [_score(JAW_SCORE, misses, "a shut jaw")]


def _from_the_face(fitter: Fitter, ct: CtShape) -> list[float]:
    """From the CT's bone to the surface that the skin predicts, and to the mean skull's."""
    count, bones = fitter.skin_count, ct.bones
    points, known = np.r_[ct.skin, fitter.mean[count:]], np.zeros(len(fitter.mean), bool)
    known[:count] = ct.skin_matched
    areas = vertex_areas(bones.vertices, bones.triangles)
    misses = []
    for bases in (("identity", "traits"), ()):
        fit = fitter.fit(points, known, bases)
        posed = fit.predicted + fitter.jaw_weights[:, None] * fitter.travel(fit.predicted, fit.jaw)
        index = MeshIndex(posed[count:], fitter.skull.triangles.numpy())
        gaps = index.closest(fit.frame(bones.vertices[ct.bones_matched])).distances
        misses.append(float(np.average(gaps, weights=areas[ct.bones_matched])))
    return misses


def _miss_mm(fitter: Fitter, fit: Fit, part: str, known: np.ndarray) -> float:
    gaps = np.linalg.norm(fit.unposed - fit.predicted, axis=1)
    return float(np.average(gaps, weights=fitter.parts[part] * known))


def _findings(
    title: str,
    basis: Float[np.ndarray, "component vertex 3"],
    offsets: Sequence[Points],
    weights: np.ndarray,
    scores: list[Score],
) -> Findings:
    """By the space's principal components, and root mean square distances."""
    roots = np.sqrt(weights).astype(np.float32)
    rows, values = (np.reshape(own, (len(own), -1)) * roots for own in (basis, offsets))
    variances, mixes = (own[..., ::-1] for own in np.linalg.eigh((rows @ rows.T).astype(float)))
    kept = variances > 1e-6 * variances[0]
    along = (values @ rows.T @ mixes[:, kept]) ** 2 / variances[kept]
    left = (values**2).sum(1, keepdims=True) - np.pad(along, ((0, 0), (1, 0))).cumsum(1)
    return Findings(title, "mm", variances[kept], np.sqrt(left.clip(0)).mean(0), scores)


def _score(name: str, pair: Sequence[float] | np.ndarray, baseline_name: str) -> Score:
    return Score(
        name=name, value=float(pair[0]), baseline=float(pair[1]), baseline_name=baseline_name
    )
