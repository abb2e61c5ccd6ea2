"""Which of a person's photos show the neutral face, and which show the same expression."""

import numpy as np

from headsmith.models.head.model import HeadModel
from headsmith.schemas.head import HeadFit
from headsmith.schemas.tension import PhotoSortingSettings, SortedViews

LEAST_WEIGHT, LEAST_NEUTRAL_WEIGHT = 0.15, 0.3
"""Of the best photo's. A profile's fitted expression is noise, and its skin is not used."""
SAME_EXPRESSION = 0.6
"""Two photos show one expression if their motions differ by less than this share of the larger."""


def sort_views(
    model: HeadModel, fit: HeadFit, settings: PhotoSortingSettings | None = None
) -> SortedViews:
    """By the fitted expressions, and never by the files' names."""
    settings = settings or PhotoSortingSettings()
    trust = np.array([view.weight for view in fit.views])
    trust = trust / trust.max().clip(1e-9)
    motions = _motions_mm(model, fit)
    sizes = np.linalg.norm(motions, axis=1)
    calmest = np.where(trust >= LEAST_NEUTRAL_WEIGHT, sizes, np.inf).argmin()
    if sizes[calmest] > settings.calm_mm:
        return SortedViews()
    neutral: list[int] = []
    groups: list[list[int]] = []
    for view in np.argsort(-trust, kind="stable")[: (trust >= LEAST_WEIGHT).sum()].tolist():
        excess = (sizes[view] - sizes[calmest]) / settings.expressive_mm
        if excess < 1:
            neutral.append(view)
        # A turned face's expression is less sure, and a doubtful photo is used for neither.
        if excess * max(trust[view], 0.5) < 1:
            continue
        for group in groups:
            apart = np.linalg.norm(motions[view] - motions[group[0]])
            if apart < SAME_EXPRESSION * sizes[[view, group[0]]].max():
                group.append(view)
                break
        else:
            groups.append([view])
    return SortedViews(neutral=neutral, expressions=groups[: settings.max_expressions])


def _motions_mm(model: HeadModel, fit: HeadFit) -> np.ndarray:
    """A row for each view, whose length is the face's root-mean-square motion. Gaze is none."""
    basis = model.expression_basis[:, model.regions["face"] > 0.5].cpu().numpy()
    names = model.expression_names
    weights = [
        [0 if name.startswith("eyeLook") else view.expression.get(name, 0) for name in names]
        for view in fit.views
    ]
    return np.array(weights) @ basis.reshape(len(basis), -1) / np.sqrt(basis.shape[1])
