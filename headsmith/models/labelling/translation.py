"""Label translation: from the network's dense points to 68, as some labels place them."""

import numpy as np
import torch
from sklearn.linear_model import RidgeCV
from torch import Tensor

from headsmith.models.labelling.examples import Examples
from headsmith.models.labelling.networks import Dense, LandmarkNetwork
from headsmith.models.labelling.scores import predicted
from headsmith.models.synth.points import DENSE_COUNT, IBUG

PENALTIES = np.logspace(-2.5, 3, 12)
"""Leave-one-out error chooses among them. At the highest, a point is merely shifted."""
FEWEST_LABELS = 3
"""A point with fewer stays as it is."""


def learn_translation(network: LandmarkNetwork, examples: Examples) -> None:
    """From the network's own answers, so that its habitual errors are translated away too."""
    dense, labels = predicted(network, examples)
    fit_translation(network, dense, labels[:, IBUG] if labels.shape[1] == DENSE_COUNT else labels)


@torch.no_grad()
def fit_translation(network: LandmarkNetwork, dense: Dense, labels: Tensor) -> None:
    """Add to the network's translation what these labels ask for. NaN marks a missing label."""
    inputs = (dense - network.mean_points).flatten(1).double().cpu().numpy()
    misses = (labels - network.translated(dense)).double().cpu().numpy()
    known = ~np.isnan(misses).any(-1)
    change = np.zeros(network.translation.shape)
    for faces in np.unique(known, axis=1).T:
        points = (known == faces[:, None]).all(0)
        if faces.sum() >= FEWEST_LABELS:
            targets = misses[faces][:, points].reshape(faces.sum(), -1)
            ridge = RidgeCV(PENALTIES, alpha_per_target=True).fit(inputs[faces], targets)
            rows = np.vstack([ridge.coef_.T, ridge.intercept_])
            change[:, points] = rows.reshape(len(rows), -1, 2)
    network.translation += torch.from_numpy(change).to(network.translation)
