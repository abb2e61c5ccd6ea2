"""The two kinds of linear system that fits and smoothing lead to."""

import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import SuperLU, splu


def factorised(symmetric: sparse.sparray) -> SuperLU:
    """A sparse, positive definite matrix, ready to be solved any number of times."""
    return splu(symmetric.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def solve_bounded(
    system: Float[np.ndarray, "unknown unknown"],
    pull: Float[np.ndarray, " unknown"],
    free: int,
    most: float = np.inf,
) -> Float[np.ndarray, " unknown"]:
    """The normal equations' best solution whose unknowns after the first `free` are 0 to `most`.

    Cholesky's factor takes the free ones out, so only the others need the slow, bounded solver.
    """
    root = linalg.cholesky(system)
    goals = linalg.solve_triangular(root, pull, trans="T")
    corner, bounded = root[free:, free:], goals[free:]
    if len(bounded) and most == np.inf:
        bounded = optimize.nnls(corner, bounded)[0]
    elif len(bounded):
        bounded = optimize.lsq_linear(corner, bounded, (0, most), "bvls").x.clip(0, most)
    rest = linalg.solve_triangular(root[:free, :free], goals[:free] - root[:free, free:] @ bounded)
    return np.r_[rest, bounded]
