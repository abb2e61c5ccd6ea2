"""Gauss-Newton steps for one identity and many views, with expressions between 0 and 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from headsmith.models.fit.projection import CAMERA_VALUES

ACTIVE_SET_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A cost near the present estimate: `gradient @ step + step @ hessian @ step / 2`."""

    hessian: Float[np.ndarray, "unknown unknown"]
    gradient: Float[np.ndarray, " unknown"]

    @classmethod
    def of(
        cls, residuals: Float[np.ndarray, "*row"], jacobian: Float[np.ndarray, "*row unknown"]
    ) -> "Quadratic":
        """Half the sum of squared residuals."""
        rows = jacobian.reshape(residuals.size, jacobian.shape[-1]).astype(np.float64, copy=False)
        return cls(rows.T @ rows, residuals.ravel() @ rows)

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.hessian + other.hessian, self.gradient + other.gradient)

    def __mul__(self, weight: float) -> "Quadratic":
        return Quadratic(self.hessian * weight, self.gradient * weight)

    @property
    def best_step(self) -> Float[np.ndarray, " unknown"]:
        return -np.linalg.solve(self.hessian, self.gradient)

    def without_last(self, count: int) -> "Quadratic":
        """The cost of the other unknowns when these always take their best values."""
        coupling = self.hessian[-count:, :-count]
        follow = np.linalg.solve(self.hessian[-count:, -count:], coupling)
        return Quadratic(
            self.hessian[:-count, :-count] - coupling.T @ follow,
            self.gradient[:-count] - self.gradient[-count:] @ follow,
        )


def robust_weights(residuals: Float[np.ndarray, "*row"], knee: float) -> Float[np.ndarray, "*row"]:
    """Factors on residuals that turn least squares into Cauchy's loss, which ignores outliers."""
    return 1 / np.sqrt(1 + (residuals / knee) ** 2)


def joint_step(
    prior: Quadratic, views: Sequence[Quadratic], expressions: Sequence[np.ndarray]
) -> tuple[Float[np.ndarray, " identity"], list[np.ndarray]]:
    """The identity's step, and each view's for its expression and camera.

    Views meet only in the identity, so each is eliminated by its Schur complement and the time
    is linear in their number. A primal-dual active set finds the bounds that hold.
    """
    n = len(prior.gradient)
    open_ended = np.full(CAMERA_VALUES, np.inf)
    lows = [np.r_[-weights, -open_ended] for weights in expressions]
    highs = [np.r_[1 - weights, open_ended] for weights in expressions]
    # -1 holds a value at its lower bound, 1 at its upper one, and 0 leaves it free.
    holds = [
        -((low == 0) & (view.gradient[n:] > 0)).astype(int)
        for low, view in zip(lows, views, strict=True)
    ]
    for _ in range(ACTIVE_SET_ROUNDS):
        reduced, parts = prior, []
        for view, hold, low, high in zip(views, holds, lows, highs, strict=True):
            step = np.select([hold < 0, hold > 0], [low, high], 0.0)
            gradient = view.gradient + view.hessian[:, n:] @ step
            free = n + np.flatnonzero(hold == 0)
            coupling = view.hessian[free, :n]
            follow = np.linalg.solve(
                view.hessian[np.ix_(free, free)], np.c_[coupling, gradient[free]]
            )
            taken = coupling.T @ follow
            reduced += Quadratic(view.hessian[:n, :n] - taken[:, :n], gradient[:n] - taken[:, n])
            parts.append((step, follow))
        identity_step = reduced.best_step

        steps, settled = [], True
        for view, hold, low, high, (step, follow) in zip(
            views, holds, lows, highs, parts, strict=True
        ):
            step[hold == 0] = -follow @ np.append(identity_step, 1)
            slope = view.gradient[n:] + view.hessian[n:] @ np.r_[identity_step, step]
            wanted = np.where(
                hold == 0, (step > high) * 1 - (step < low), hold * (slope * hold < 0)
            )
            settled &= bool((wanted == hold).all())
            hold[:] = wanted
            steps.append(step.clip(low, high))
        if settled:
            break
    return identity_step, steps
