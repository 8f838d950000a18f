"""The driver's solve for the next θ, and a line search around it that spends few evaluations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from sdr_spark._statistics.numerics.line_search import LineSearch
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Expansion

Propose = Callable[[Floats, Expansion], Floats]  # from θ and the objective there to the next θ

_MOST_STEPS = 200  # only a guard against a descent that never ends
_PREDICTION_ERROR = 0.1  # of a step that was predicted, and not computed from a pass


def solve_for_theta(theta: Floats, objective: Expansion) -> Floats:
    """Return the next θ by equation (11):  (U + 2/λ diag(Σ̂, 0))⁻¹ V.

    `objective` has the penalty added. So its `hessian` is that matrix, and its gradient is that
    matrix times θ, less V. The paper's update therefore has the form of a Newton step.
    """
    u_with_penalty, gradient = objective.hessian, objective.gradient
    return theta - solve(u_with_penalty, gradient)


def solve(hessian: Floats, right_side: Floats) -> Floats:
    """Return hessian⁻¹ right_side, even if an empty band leaves the intercept no curvature."""
    damped = hessian.copy()
    damped[-1, -1] += 1e-9 * np.diag(hessian)[:-1].min()
    return np.linalg.solve(damped, right_side)


def step_size(step: Floats, hessian: Floats, bandwidth: float) -> float:
    """Return how far a step moves the rows inside the band, as a root mean square in bandwidths.

    The error left after a Newton step is about the square of this.
    """
    mass = max(hessian[-1, -1], np.diag(hessian)[:-1].min())
    unseen = (mass - hessian[-1, -1]) * step[-1] ** 2  # with an empty band, t still counts
    return float(np.sqrt((abs(step @ hessian @ step) + unseen) / mass) / bandwidth)


class Descent:
    """One machine's way down. The caller evaluates the objective at `theta` and reports it.

    The caller runs the loop so that one pass over the data can serve many machines.
    """

    def __init__(self, start: Floats, bandwidth: float, tol: float) -> None:
        self.theta = self.best = start  # the next point to evaluate, and the best so far
        self.step = self.step_before = np.inf  # the sizes of the last two steps
        self._bandwidth, self._tol = bandwidth, tol
        self._at_best: tuple[float, Floats] | None = None  # value and gradient

    @property
    def done(self) -> bool:
        return self.step <= self._tol

    @property
    def result(self) -> Floats:
        """The answer so far. A step that was not evaluated is trusted only if it is small."""
        return self.theta if self.done else self.best

    def report(self, objective: Expansion, propose: Propose = solve_for_theta) -> bool:
        """Move `theta` on, and return whether the point just evaluated is the best so far."""
        if self._at_best is not None:
            value, gradient = self._at_best
            step = self.theta - self.best
            line = LineSearch(value, float(gradient @ step), slack=1e-14 * abs(value))
            if not line.accepts(objective.value, float(objective.gradient @ step)):
                self.theta = self.best + line.length * step
                return False
        self.best, self._at_best = self.theta, (objective.value, objective.gradient)
        self.theta = propose(self.best, objective)
        self.step_before = self.step
        self.step = step_size(self.theta - self.best, objective.hessian, self._bandwidth)
        return True

    def extend(self, step: Floats, hessian: Floats, curvature_error: float) -> None:
        """Follow the proposed step with a prediction of the next.

        `curvature_error` is the relative error of the U that the proposed step was taken with.
        """
        self.theta = self.theta + step
        size = step_size(step, hessian, self._bandwidth)
        self.step = max(_PREDICTION_ERROR * size, curvature_error * self.step)


def minimise(
    objectives: Callable[[dict[int, Floats]], Iterable[tuple[int, Expansion]]],
    starts: Mapping[int, Floats],
    bandwidth: float,
    tol: float,
) -> dict[int, Floats]:
    """Minimise objectives that are cheap to evaluate together, because their rows are at hand."""
    descents = {r: Descent(start, bandwidth, tol) for r, start in starts.items()}
    for _ in range(_MOST_STEPS):
        if not (thetas := {r: d.theta for r, d in descents.items() if not d.done}):
            break
        for r, objective in objectives(thetas):
            descents[r].report(objective)
    return {r: descent.result for r, descent in descents.items()}
