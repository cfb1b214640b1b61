"""Vectorized root finding, maximisation and quadrature.

Each problem converges separately, so its solution does not depend on the other problems in the batch.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from copulatrade.copulas.numerics.arrays import Array

#: Called with trial values and the indices of their problems.
Objective = Callable[[Array, Array], Array]


def find_roots(function: Objective, low: Array, high: Array, tolerance: float = 1e-13) -> Array:
    """Find the root of each increasing function, or the nearest bound if it is not bracketed.

    Parameters
    ----------
    function : Objective
        Increasing functions.
    low, high : ndarray of shape (problem_count,)
        Brackets.
    tolerance : float
        Absolute tolerance of the roots.
    """
    from scipy.optimize.elementwise import find_root  # slow to import, and no default fit needs it

    if not low.size:
        return low
    with np.errstate(invalid="ignore"):
        solution = find_root(
            function, (low, high), args=(np.arange(low.size),), tolerances={"xatol": tolerance}
        )
    low_value, high_value = solution.f_bracket
    nearest_bound = np.where(low_value > 0, low, np.where(high_value < 0, high, np.nan))
    return np.where(solution.status == -1, nearest_bound, solution.x)


def find_maxima(objective: Objective, grid: Array, problem_count: int, tolerance: float = 1e-7) -> Array:
    """Maximise scalar functions by a grid search followed by bracketed refinement.

    Parameters
    ----------
    objective : Objective
        Functions to maximise.
    grid : ndarray
        Increasing trial values. The first and last are the bounds.
    problem_count : int
        Number of functions.
    tolerance : float
        Absolute tolerance of the arguments.

    Returns
    -------
    ndarray of shape (problem_count,)
        The maximisers. One at a bound equals that bound exactly.
    """
    from scipy.optimize.elementwise import find_minimum

    rows, offset = np.arange(problem_count), 10 * tolerance
    grid = np.r_[grid[0], grid[0] + offset, grid[1:-1], grid[-1] - offset, grid[-1]]
    values = np.full((len(grid), problem_count), -np.inf)
    for index in (0, *range(2, len(grid) - 2), -1):
        values[index] = objective(np.full(problem_count, grid[index]), rows)
    # Where a bound is best, a point just inside it shows whether the maximum is at the bound.
    coarse_best = np.where(np.isnan(values), -np.inf, values).argmax(0)
    for end, neighbour in ((0, 1), (len(grid) - 1, -2)):
        if (indices := np.flatnonzero(coarse_best == end)).size:
            values[neighbour, indices] = objective(np.full(indices.size, grid[neighbour]), indices)
    best_index = np.where(np.isnan(values), -np.inf, values).argmax(0)
    best = grid[best_index]
    interior_rows = np.flatnonzero((best_index > 0) & (best_index < len(grid) - 1))
    if interior_rows.size:
        bracket = [best_index[interior_rows] - 1, best_index[interior_rows], best_index[interior_rows] + 1]
        for side, skipped, end in ((0, 1, 0), (2, len(grid) - 2, len(grid) - 1)):
            bracket[side][(bracket[side] == skipped) & (values[skipped, interior_rows] == -np.inf)] = end
        with np.errstate(invalid="ignore", divide="ignore"):
            solution = find_minimum(
                lambda x, indices: -objective(x, indices),
                tuple(grid[index] for index in bracket),
                args=(interior_rows,),
                tolerances={"xatol": tolerance},
            )
        best[interior_rows] = np.where(np.isfinite(solution.x), solution.x, best[interior_rows])
    return best


def invert_tau(compute_tau: Callable[[Array], Array], tau: Array, theta: Array) -> Array:
    """Refine theta by Newton steps on tau / (1 - tau), which is nearly linear in theta.

    Parameters
    ----------
    compute_tau : callable
        Maps theta to Kendall's tau.
    tau, theta : ndarray
        Target values, and close initial estimates.
    """
    odds, step = tau / (1 - tau), 1e-7
    for _ in range(4):
        taus = compute_tau(np.stack([theta, theta * (1 + step)]))
        current_odds, shifted_odds = taus / (1 - taus)
        theta = theta * (1 + step * (odds - current_odds) / (shifted_odds - current_odds))
    return theta


@cache
def build_quadrature(node_count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1), concentrated at the ends, where copulas vary most.

    Parameters
    ----------
    node_count : int
        Number of nodes.
    """
    x, weights = np.polynomial.legendre.leggauss(node_count)
    t = (x + 1) / 2
    return t * t * (3 - 2 * t), 3 * t * (1 - t) * weights


@cache
def build_square_quadrature(node_count: int) -> tuple[Array, Array, Array]:
    """Return flat nodes u and v and weights on the unit square, in six panels split along both diagonals.

    Parameters
    ----------
    node_count : int
        Number of nodes per axis of a panel.
    """
    t, w = build_quadrature(node_count)
    u, u_weights = np.r_[t, 1 + t][:, None, None] / 2, np.r_[w, w][:, None, None] / 2
    edge_distance = np.minimum(u, 1 - u)
    starts, widths = (
        np.hstack([0 * edge_distance, edge_distance, 1 - edge_distance]),
        np.hstack([edge_distance, 1 - 2 * edge_distance, edge_distance]),
    )
    v = starts + widths * t
    return np.broadcast_to(u, v.shape).ravel(), v.ravel(), (u_weights * widths * w).ravel()
