"""Newton's method with a line search that spends few evaluations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from sdr_spark._statistics.numerics.line_search import LineSearch
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Expansion

Propose = Callable[[Floats, Expansion], Floats]


def solve(hessian: Floats, right_side: Floats) -> Floats:
    """hessian⁻¹ right_side. With no row in the band, the intercept has no curvature of its own."""
    damped = hessian.copy()
    damped[-1, -1] += 1e-9 * np.diag(hessian)[:-1].min()
    return np.linalg.solve(damped, right_side)


def newton_point(theta: Floats, expansion: Expansion) -> Floats:
    return theta - solve(expansion.hessian, expansion.gradient)


def step_size(step: Floats, hessian: Floats, bandwidth: float) -> float:
    """How far a step moves the rows inside the band, as a root mean square in bandwidths.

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
        self.theta = self.best = start
        self.step = self.step_before = np.inf
        self._bandwidth, self._tol = bandwidth, tol
        self._at_best: tuple[float, Floats] | None = None  # value and gradient

    @property
    def done(self) -> bool:
        return self.step <= self._tol

    @property
    def result(self) -> Floats:
        """The last step is taken on trust only if it is small."""
        return self.theta if self.done else self.best

    def report(self, found: Expansion, propose: Propose = newton_point) -> bool:
        """Move `theta` on. Returns whether the point just evaluated is the best so far."""
        if self._at_best is not None:
            value, gradient = self._at_best
            step = self.theta - self.best
            line = LineSearch(value, float(gradient @ step), slack=1e-14 * abs(value))
            if not line.accepts(found.value, float(found.gradient @ step)):
                self.theta = self.best + line.length * step
                return False
        self.best, self._at_best = self.theta, (found.value, found.gradient)
        self.theta = propose(self.best, found)
        self.step_before = self.step
        self.step = step_size(self.theta - self.best, found.hessian, self._bandwidth)
        return True

    def extend(self, step: Floats, hessian: Floats, blur: float) -> None:
        """Follow the proposed step with an estimate of the next, good to about a tenth.

        `blur` is the relative error of the curvature that the proposed step was taken with.
        """
        self.theta = self.theta + step
        self.step = max(step_size(step, hessian, self._bandwidth) / 10, blur * self.step)


def minimise(
    objectives: Callable[[dict[int, Floats]], Iterable[tuple[int, Expansion]]],
    starts: Mapping[int, Floats],
    bandwidth: float,
    tol: float,
) -> dict[int, Floats]:
    """Minimise objectives that are cheap to evaluate together, because their rows are at hand."""
    descents = {r: Descent(start, bandwidth, tol) for r, start in starts.items()}
    for _ in range(200):
        if not (thetas := {r: d.theta for r, d in descents.items() if not d.done}):
            break
        for r, objective in objectives(thetas):
            descents[r].report(objective)
    return {r: descent.result for r, descent in descents.items()}
