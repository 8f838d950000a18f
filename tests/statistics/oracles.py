"""The paper's objective and its solution, independent of the package."""

import clarabel
import numpy as np
from scipy import sparse


def machines(reduction, y):
    """Each machine's signs and class weights."""
    y = np.asarray(y)
    for split in reduction.splits:
        if reduction.family == "sliced":
            yield np.where(y > split, 1.0, -1.0), np.ones(len(y))
        elif reduction.family == "weighted":
            positive = y == reduction.classes[1]
            yield np.where(positive, 1.0, -1.0), np.where(positive, 1 - split, split)
        else:
            first, second = (y == reduction.classes[int(place)] for place in split)
            yield np.where(second, 1.0, -1.0), (first | second) * 1.0


def hinge(shortfalls):
    return np.maximum(shortfalls, 0)


def objective(X, signs, class_weights, cost, psi, t, weights=None, loss=hinge):
    margins = (X - np.average(X, axis=0, weights=weights)) @ psi
    losses = class_weights * loss(1 - signs * (margins - t))
    return np.average(margins**2 + cost * losses, weights=weights)


def objectives(reduction, X, y, weights=None):
    X, r = np.asarray(X, dtype=float), reduction
    solved = zip(machines(r, y), r.coefficients, r.intercepts, strict=True)
    return np.array([objective(X, *sides, r.cost, psi, t, weights) for sides, psi, t in solved])


def solve(X, signs, class_weights, cost, weights=None):
    """ψ and t by Clarabel, from the quadratic programme in (ψ, t, ξ)."""
    n, p = X.shape
    shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    centred = X - shares @ X
    covariance = centred.T @ (centred * shares[:, None])
    quadratic = sparse.block_diag([np.triu(2 * covariance), sparse.csc_matrix((n + 1, n + 1))])
    linear = np.concatenate([np.zeros(p + 1), cost * shares * class_weights])
    signed = signs[:, None] * np.column_stack([centred, -np.ones(n)])
    constraints = sparse.bmat([[-signed, -sparse.eye(n)], [None, -sparse.eye(n)]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solution = clarabel.DefaultSolver(
        quadratic.tocsc(),
        linear,
        constraints.tocsc(),
        np.concatenate([-np.ones(n), np.zeros(n)]),
        [clarabel.NonnegativeConeT(2 * n)],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return np.array(solution.x[:p]), solution.x[p]


def minima(reduction, X, y, weights=None):
    cost = reduction.cost
    return np.array(
        [
            objective(X, *sides, cost, *solve(X, *sides, cost, weights), weights)
            for sides in machines(reduction, y)
        ]
    )


def smooth_step(v):
    """The paper's H."""
    v = np.clip(v, -1, 1)
    return 1 / 2 + 15 / 16 * (v - 2 / 3 * v**3 + 1 / 5 * v**5)


def smooth_step_slope(v):
    return np.where(np.abs(v) < 1, 15 / 16 * (1 - 2 * v**2 + v**4), 0)


def gradients(reduction, X, y, weights):
    """Of the smoothed objective over the cost, which is convex: zero marks its minimiser."""
    r, shares = reduction, weights / weights.sum()
    centred = X - shares @ X
    for (signs, by_class), psi, t in zip(machines(r, y), r.coefficients, r.intercepts, strict=True):
        margins = centred @ psi
        pulls = shares * by_class * signs * smooth_step((1 - signs * (margins - t)) / r.bandwidth)
        yield np.append((2 / r.cost * shares * margins - pulls) @ centred / r.scale, pulls.sum())
