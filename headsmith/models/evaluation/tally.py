"""Statistics of any number of errors, in constant memory."""

import numpy as np
from jaxtyping import Float

from headsmith.schemas.evaluation import Errors

BIN, LARGEST = 1e-3, 100.0
"""The median and the curve are exact to one bin, and count what is larger as the largest."""


class Tally:
    def __init__(self) -> None:
        self._counts = np.zeros(round(LARGEST / BIN) + 1, np.int64)
        self._sum = self._squares = 0.0

    def add(self, errors: Float[np.ndarray, " n"]) -> "Tally":
        bins = np.rint(errors.clip(0, LARGEST) / BIN).astype(np.intp)
        self._counts += np.bincount(bins, minlength=len(self._counts))
        self._sum += float(errors.sum())
        self._squares += float(errors @ errors)
        return self

    def errors(self) -> Errors:
        count = int(self._counts.sum())
        middles = np.searchsorted(self._counts.cumsum(), [(count + 1) // 2, count // 2 + 1])
        mean = self._sum / count
        deviation = max(self._squares / count - mean**2, 0) ** 0.5
        return Errors(median=round(BIN * middles.mean(), 4), mean=mean, deviation=deviation)

    def percent_within(self, limits: Float[np.ndarray, " limit"]) -> list[float]:
        below = self._counts.cumsum()
        return (100 * below[np.rint(limits / BIN).astype(np.intp)] / below[-1]).round(3).tolist()
