"""What Newton's method can do without: most rows' curvature, and often its last pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_spark._statistics.inference.leverage import UNSEEN
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.losses import Loss
from sdr_spark._statistics.psvm.newton import Descent, solve
from sdr_spark._statistics.psvm.pilot import Pilot
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.psvm.sums import Evaluation, may_be_rough

_ROWS_TO_FORESEE = 300  # in the pilot, for each parameter


@dataclass(frozen=True)
class Savings:
    problem: Problem
    pilot: Pilot
    loss: Loss

    @property
    def is_rough(self) -> bool:
        return may_be_rough(self.problem, self.loss)

    def floors(self, thetas: Mapping[int, Floats]) -> dict[int, float]:
        """For each machine, the floor that leaves its curvature as many rows as it needs."""
        masses = np.zeros(len(thetas))
        if self._blur:
            coefficients = np.array(list(thetas.values())) @ self.problem.lift.T
            for rows in self.pilot.rows:
                _, weights, _, terms = self.pilot.problem.reader.losses(
                    self.loss, rows, list(thetas), rows.design.project(coefficients)
                )
                masses += (weights * terms.curvature).sum(axis=1)
        return dict(zip(thetas, masses / self._curvature_rows, strict=True))

    def keeps_curvature(self, descent: Descent) -> bool:
        """A sampled curvature is no worse for being taken a small step away."""
        return self._blur > 0 and self._farthest(descent) <= self._blur

    def foresee(
        self, descents: Mapping[int, Descent], wholes: Mapping[int, Evaluation], is_sampled: bool
    ) -> None:
        """Estimate each machine's next step, in place of a pass.

        `is_sampled` says that the pilot stands for all the rows that the step rested on.
        """
        if is_sampled and self._can_foresee:
            self._by_pilot(descents, wholes)
        elif self._blur:  # a small table's pass is cheap
            for descent in descents.values():
                descent.step *= self._contraction(descent)

    def _by_pilot(self, descents: Mapping[int, Descent], wholes: Mapping[int, Evaluation]) -> None:
        """From how far the pilot's gradient strays from its linear forecast.

        That is trusted only where its curvature is like the table's in every direction.
        """
        thetas = np.zeros((self.problem.num_machines, self.problem.num_parameters))
        thetas[list(descents)] = [descent.theta for descent in descents.values()]
        after = self.pilot.slopes(thetas, self.loss)[1]
        for r, before in self.pilot.objectives({r: d.best for r, d in descents.items()}, self.loss):
            descent = descents[r]
            whole = self.problem.penalised(descent.best, wholes[r].expansion()).hessian
            if _alike(before.hessian, whole):
                surprise = after[r] - before.moved(descent.theta - descent.best).gradient
                descent.extend(-solve(whole, surprise), whole, self._blur)

    def _contraction(self, descent: Descent) -> float:
        """The next step over this one, by Newton's quadratic convergence, with room to spare."""
        if descent.step_before == np.inf:
            return 1
        ratio = descent.step / descent.step_before
        return min(self._blur + max(2 * ratio**2, self._farthest(descent) / 2), 1)

    def _farthest(self, descent: Descent) -> float:
        """In bandwidths. A rare level may move far in a step that is small on average."""
        moves = np.abs(self.problem.lift @ (descent.theta - descent.best)) * self._extents
        return float(moves.max()) / self.loss.bandwidth

    @cached_property
    def _extents(self) -> Floats:
        """Each column's size in the rows that carry it. One that the pilot missed is bounded."""
        count = self.pilot.problem.num_rows
        second, fourth = (
            np.sum([rows.design.even_powers() for rows in self.pilot.rows], axis=0) / count
        )
        most = self.problem.num_rows * self.problem.num_parameters / count
        return np.sqrt(np.where(second > UNSEEN, fourth / np.maximum(second, UNSEEN), most))

    @property
    def _can_foresee(self) -> bool:
        return self.pilot.problem.num_rows >= _ROWS_TO_FORESEE * self.problem.num_parameters

    @property
    def _curvature_rows(self) -> int:
        """Enough for errors good to a few percent, and more while they are cheap."""
        n, q = self.problem.num_rows, self.problem.num_parameters
        enough = max(40_000, min(200 * q, 150_000), int(n * (6.5 / q) ** 2))
        if self._can_foresee:  # then a sharper curvature may spare the last pass
            enough = max(enough, min(2000 * q, 20 * n // q))
        return min(n, enough) if self.is_rough else n

    @property
    def _blur(self) -> float:
        """The sampled curvature's relative error."""
        unsampled = 1 / self._curvature_rows - 1 / self.problem.num_rows
        return float(np.sqrt(self.problem.num_parameters * unsampled))


def _alike(first: Floats, second: Floats) -> bool:
    """Whether two curvatures agree within a factor of 1.5 in every direction."""
    gaps = (1.5 * first - second, 1.5 * second - first)
    return all(np.linalg.eigvalsh(gap)[0] > 0 for gap in gaps)
