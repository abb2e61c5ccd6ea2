"""Means, covariances and principal components of more samples than fit in memory."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float

SPARE_COMPONENTS = 16
"""Carried from batch to batch beyond those that are wanted, which makes the wanted ones exact."""
BATCH = 16
_RANK_TOLERANCE = 1e-5


class Moments:
    def __init__(self, size: int) -> None:
        self.count, self.mean, self.scatter = 0, np.zeros(size), np.zeros((size, size))

    def add(self, sample: Float[np.ndarray, " size"]) -> None:
        """Welford's update."""
        self.count += 1
        step = sample - self.mean
        self.mean += step / self.count
        self.scatter += np.outer(step, sample - self.mean)


@dataclass(frozen=True, eq=False)
class Components:
    """Principal components about zero, under a weight for each entry."""

    basis: Float[np.ndarray, "component size"]
    """Each is one standard deviation long. Entries of no weight are carried along."""
    variances: Float[np.ndarray, " component"]
    count: int

    @classmethod
    def of(
        cls,
        samples: Iterable[Float[np.ndarray, " size"]],
        weights: Float[np.ndarray, " size"],
        most: int,
    ) -> Self:
        """Incremental PCA (Ross et al. 2008). scikit-learn's takes no weights, and centres."""
        kept, total, count = np.zeros((0, len(weights)), np.float32), 0.0, 0
        squares, left = np.zeros(0), iter(samples)
        while batch := list(itertools.islice(left, BATCH)):
            rows = np.concatenate([kept, np.array(batch, np.float32)])
            gram = ((rows * weights.astype(np.float32)) @ rows.T).astype(float)
            total, count = total + gram.diagonal()[len(kept) :].sum(), count + len(batch)
            squares, mixes = (part[..., ::-1] for part in np.linalg.eigh(gram))
            kept = mixes[:, : most + SPARE_COMPONENTS].T.astype(np.float32) @ rows
        rank = min(most, int((squares > _RANK_TOLERANCE * total + 1e-12).sum()))
        basis = signed(kept[:rank]) / np.float32(np.sqrt(max(count, 1)))
        return cls(basis, squares[:rank] / max(count, 1), count)


def signed(rows: Float[np.ndarray, "row size"]) -> Float[np.ndarray, "row size"]:
    """Each row with its largest entry positive, so that every machine gives the same signs."""
    return rows * np.sign(np.take_along_axis(rows, np.abs(rows).argmax(1)[:, None], axis=1))
