"""Random choices that several parts of a sample make alike."""

import numpy as np
from jaxtyping import Float

LARGEST_SCORE = 2.5
"""No coefficient is drawn further from its mean, in standard deviations."""


def pick(random: np.random.Generator, shares: dict[str, float]) -> str:
    """One name, with these odds."""
    odds = np.array(list(shares.values()))
    return list(shares)[random.choice(len(odds), p=odds / odds.sum())]


def standard_scores(random: np.random.Generator, count: int) -> Float[np.ndarray, " count"]:
    return np.fmod(random.standard_normal(count), LARGEST_SCORE)
