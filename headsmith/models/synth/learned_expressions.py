"""Expressions from a head model's expression PCA, as weights of its ARKit shapes."""

import numpy as np
import torch
from jaxtyping import Float
from scipy.optimize import nnls
from torch import Tensor

from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.draws import standard_scores

DRAWN_APART = ("eyeLook", "eyeBlink", "tongueOut", "mouthClose")
RESTRAINT_MM = 0.15
"""A shape is used only where it brings the face this much nearer, so that none cancel out."""


class LearnedExpressions:
    """As weights they drive wrinkles, teeth and labels like any other expression."""

    def __init__(
        self,
        anatomy: Anatomy,
        basis: Float[Tensor, "component vertex 3"],
        mean: Float[Tensor, "vertex 3"] | None = None,
    ) -> None:
        model, face = anatomy.model, anatomy.region("face") > 0.5
        used = [not name.startswith(DRAWN_APART) for name in model.expression_names]
        self._names = [name for name, own in zip(model.expression_names, used, strict=True) if own]
        shapes = model.expression_basis[used][:, face].flatten(1).double()
        count = int(face.sum())
        components = torch.cat([0 * basis[:1] if mean is None else mean[None], basis])
        gram = (shapes @ shapes.T).numpy() / count + RESTRAINT_MM**2 * np.eye(len(shapes))
        overlaps = (shapes @ components[:, face].flatten(1).double().T).numpy() / count
        self._factor = np.linalg.cholesky(gram).T
        self._targets = np.linalg.solve(self._factor.T, overlaps)

    def __call__(self, random: np.random.Generator) -> dict[str, float]:
        scores = standard_scores(random, self._targets.shape[1])
        scores[0] = 1
        weights, _ = nnls(self._factor, self._targets @ scores)
        return dict(zip(self._names, weights.tolist(), strict=True))
