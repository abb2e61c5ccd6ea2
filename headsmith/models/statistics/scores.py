"""How well a head model explains people whom it has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from headsmith.formats.srgb import LUMINANCE
from headsmith.geometry.similarity import small_motions
from headsmith.geometry.triangles import Points, blend
from headsmith.models.head.model import DARKEST_SHARE, HeadModel
from headsmith.models.statistics.albedo import TEXEL_NOISE, explained
from headsmith.models.statistics.projection import Space
from headsmith.models.statistics.subjects import Subject
from headsmith.models.statistics.texels import MaskedAlbedo, layout_of, resized
from headsmith.schemas.head_training import ALBEDO_SCORE, EXPRESSION_SCORE, SHAPE_SCORE
from headsmith.schemas.training import Score

LANDMARK_NOISE_MM = 1.0
LEADING = 20
ALBEDO_PX = 64
"""Every version's albedo is compared at this size."""


@dataclass(frozen=True, eq=False)
class Findings:
    """About one of a model's bases."""

    title: str
    unit: str
    variances: Float[np.ndarray, " component"]
    errors: Float[np.ndarray, " component_and_1"]
    """The held-out people's mean, with no component, with one, and so on."""
    scores: list[Score]


def identity_findings(
    model: HeadModel, space: Space, subjects: Iterable[Subject], seed: int
) -> Findings:
    """Completing a face from noisy landmarks tests the prior, and not the basis alone."""
    standard, template = model.standardised, space.template
    count, random = len(template.vertices), np.random.default_rng(seed)
    mean = standard.template[:count].double().numpy()
    basis = standard.identity_basis[:, :count].double().numpy()
    free = small_motions(mean)
    embedding, everywhere = template.embedding("ibug68"), np.ones(count, bool)
    at_marks = np.array([blend(own, *embedding).ravel() for own in (*free, *basis)])
    stiffness = np.diag([0.0] * len(free) + [LANDMARK_NOISE_MM**2] * len(basis))
    completion = np.linalg.solve(at_marks @ at_marks.T + stiffness, at_marks)[len(free) :]
    nested = _Nested(np.concatenate([free, basis]), space.face)

    def miss_mm(guess: Points, truth: Points) -> float:
        return space.face @ np.linalg.norm(space.aligned(guess, everywhere, truth) - truth, axis=1)

    rows, curves = [], []
    for subject in subjects:
        gaps = space.aligned(subject.neutral, everywhere, mean) - mean
        seen = blend(gaps, *embedding).ravel() + random.normal(0, LANDMARK_NOISE_MM, 3 * 68)
        guess = mean + np.tensordot(completion @ seen, basis, 1)
        rows.append([miss_mm(own, subject.neutral) for own in (guess, mean, template.vertices)])
        curves.append(nested.errors(gaps)[len(free) :])
    (completed, average, plain), errors = np.mean(rows, 0), np.mean(curves, 0)
    named = {
        SHAPE_SCORE: completed,
        "The mean face, mm": average,
        f"Face rebuilt from {LEADING} components, root mean square mm": errors[: LEADING + 1][-1],
    }
    scores = [_score(name, value, plain, "the unlearned template") for name, value in named.items()]
    scores[-1] = scores[-1].model_copy(
        update={"baseline": errors[0], "baseline_name": "no component"}
    )
    return Findings("Identity", "mm", nested.variances[len(free) :], errors, scores)


def expression_findings(
    model: HeadModel, space: Space, subjects: Iterable[Subject]
) -> Findings | None:
    """None if nobody has an expression. A model without the PCA scores the baseline."""
    count, mean, basis = len(space.face), model.expression_pca_mean, model.expression_pca_basis
    centre = 0 if mean is None else mean[:count].numpy()
    nested = _Nested(
        np.zeros((0, count, 3)) if basis is None else basis[:, :count].numpy(), space.face
    )
    rows = [
        [nested.errors(own[:count])[0], *nested.errors(own[:count] - centre)]
        for subject in subjects
        for own in subject.differences
    ]
    if not rows:
        return None
    still, *errors = np.mean(rows, 0)
    scores = [_score(EXPRESSION_SCORE, errors[-1], still, "the neutral face")]
    return Findings("Expression", "mm", nested.variances, np.array(errors), scores)


def albedo_findings(model: HeadModel, bare: HeadModel, people: Iterable[MaskedAlbedo]) -> Findings:
    """On the valid texels of the face. A model without a basis scores the baseline."""
    layout, rows = layout_of(bare, ALBEDO_PX), []
    mean, basis = layout.plain, np.zeros((0, *layout.plain.shape))
    if model.albedo_mean is not None and model.albedo_basis is not None:
        mean = resized(model.albedo_mean.numpy(), ALBEDO_PX).clip(1e-4)
        basis = np.array([resized(own, ALBEDO_PX) for own in model.albedo_basis.numpy()])
    for person in (own.at(ALBEDO_PX) for own in people):
        weights, tone = layout.face * person.valid, layout.tone(person)
        weights = np.repeat(weights / weights.sum() / 3, 3)
        guesses = [layout.plain * tone, *_explanations(mean, basis, person, weights, tone)]
        misses = (np.array(guesses) - person.colours).reshape(len(guesses), -1) / (tone @ LUMINANCE)
        rows.append(100 * np.sqrt(misses**2 @ weights))
    flat, *errors = np.mean(rows, 0)
    variances = np.einsum("kyxc,yx->k", basis**2, layout.face)
    scores = [_score(ALBEDO_SCORE, errors[-1], flat, "plain skin of their own tone")]
    return Findings("Albedo", "% of the skin's luminance", variances, np.array(errors), scores)


def _explanations(
    mean: np.ndarray, basis: np.ndarray, person: MaskedAlbedo, weights: np.ndarray, tone: np.ndarray
) -> list[np.ndarray]:
    """With more and more components, which act as in `HeadModel.albedo`."""
    if not len(basis):
        return [mean * tone]
    lighter = basis[0].ravel()
    level = (weights * lighter) @ (person.colours - mean).ravel() / (weights @ lighter**2)
    toned, luminance = np.maximum(mean + level * basis[0], DARKEST_SHARE * mean), tone @ LUMINANCE
    rows = (basis[1:] * toned / mean).reshape(len(basis) - 1, -1)
    left = (person.colours - toned).ravel() / luminance
    guesses = [mean, toned]
    for count in range(1, len(basis)):
        scores = explained(rows[:count] / luminance, left, weights, TEXEL_NOISE)
        guesses.append(toned + (scores @ rows[:count]).reshape(mean.shape))
    return guesses


class _Nested:
    """Least squares on the first component, on the first two, and so on."""

    def __init__(self, basis: Float[np.ndarray, "component vertex 3"], shares: np.ndarray) -> None:
        self._used, self._roots = shares > 0, np.sqrt(shares[shares > 0])[:, None]
        rows = (basis[:, self._used] * self._roots).reshape(len(basis), self._roots.size * 3)
        self.variances, self._axes = (rows**2).sum(1), np.linalg.qr(rows.T)[0]

    def errors(self, offsets: Points) -> Float[np.ndarray, " component_and_1"]:
        values = (offsets[self._used] * self._roots).ravel()
        return np.sqrt((values @ values - np.r_[0, (values @ self._axes) ** 2].cumsum()).clip(0))


def _score(name: str, value: float, baseline: float, baseline_name: str) -> Score:
    return Score(name=name, value=value, baseline=baseline, baseline_name=baseline_name)
