"""Estimators of a one-parameter family, for all windows at once.

Each searches over Kendall's tau, on which every family has a bounded range and a similar scale.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from copulatrade.copulas.estimation.batches import CopulaList, Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import Observations, RankedObservations
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.solvers import find_maxima, find_roots


def _build_from_tau(family: Any, tau: Array) -> VectorizedCopulaBatch:
    """Build the family's copulas with the given values of tau."""
    return VectorizedCopulaBatch(family, (family._from_tau(tau),))


def maximise_over_tau(
    family: Any, objective: Callable[[Array, Array], Array], window_count: int
) -> tuple[Array, Array]:
    """Maximise an objective over the family's `tau_range` in each window.

    Parameters
    ----------
    family : type
        Copula family.
    objective : callable
        Function of trial taus and their window indices.
    window_count : int
        Number of windows.

    Returns
    -------
    tau, clamped : ndarray of shape (window_count,)
        The maximiser, and whether it is a bound of the range.
    """
    # Likelihoods sharpen as tau nears 1; in artanh(tau) they keep about the same width.
    low, high = family.tau_range
    grid = np.arctanh(np.linspace(low, high, 7))
    best = find_maxima(lambda z, rows: objective(np.clip(np.tanh(z), low, high), rows), grid, window_count)
    tau = np.where(best == grid[0], low, np.where(best == grid[-1], high, np.tanh(best)))
    return tau, (tau == low) | (tau == high)


def compute_cdf_residuals(
    copulas: VectorizedCopulaBatch | CopulaList, data: Observations, rows: Array
) -> Array:
    """Compute the empirical copula minus the fitted CDF at each observation.

    Parameters
    ----------
    copulas : VectorizedCopulaBatch or CopulaList
        One copula per element of `rows`.
    data : Observations
        Training windows.
    rows : ndarray of int
        Window indices.
    """
    u, v = data.empirical_copula_points
    return data.empirical_copula[rows] - copulas.evaluate("cdf", u[rows], v[rows])


def compute_cvm_distance(
    copulas: VectorizedCopulaBatch | CopulaList, data: Observations, rows: Array
) -> Array:
    """Compute each window's Cramer-von Mises distance: the sum of its squared CDF residuals.

    Parameters
    ----------
    copulas : VectorizedCopulaBatch or CopulaList
        One copula per element of `rows`.
    data : Observations
        Training windows.
    rows : ndarray of int
        Window indices.
    """
    return (compute_cdf_residuals(copulas, data, rows) ** 2).sum(1)


def _estimate_by_tau(family: Any, data: Observations) -> Estimate:
    """Invert Kendall's tau."""
    tau = np.clip(data.tau, *family.tau_range)
    copulas = _build_from_tau(family, tau)
    if isinstance(data, RankedObservations) and hasattr(family, "_compute_rank_loglik"):
        return Estimate(copulas, tau != data.tau, _compute_rank_loglik(copulas, data, tau))
    return Estimate(copulas, tau != data.tau)


def _compute_rank_loglik(copulas: VectorizedCopulaBatch, data: RankedObservations, tau: Array) -> Array:
    """Compute the log-likelihood from the textbook density and per-rank tables, where that is accurate.

    This saves about 30% of the calibration time of a screen with one Archimedean family.
    """
    family, loglik = copulas.family, np.empty(data.window_count)
    # The textbook formulas lose precision at weaker dependence, and overflow at stronger.
    is_moderate = (tau > 0.02) & (tau < 0.8) & (data.n <= 5000)
    rows, other_rows = np.flatnonzero(is_moderate), np.flatnonzero(~is_moderate)
    table = (
        family._transform_ranks(np.maximum(np.arange(2 * data.n + 1), 1) / (2 * data.n + 2))
        if rows.size
        else rows
    )
    for block in iter_row_blocks(len(rows), data.n):
        x, y = (table.take(ranks.levels[rows[block]], mode="wrap") for ranks in data.ranks)
        loglik[rows[block]] = family._compute_rank_loglik(
            copulas.values[0][rows[block]], x, y, data.log_product[rows[block]]
        )
    if other_rows.size:
        other_data = data.select(other_rows)
        loglik[other_rows] = copulas.select(other_rows).compute_loglik(other_data.u, other_data.v)
    return loglik


def _estimate_by_spearman(family: Any, data: Observations) -> Estimate:
    """Invert Spearman's rho."""

    def compute_residual(tau: Array, rows: Array) -> Array:
        values = family._from_tau(tau)[:, None]
        blocks = [
            family._create_unchecked(values[block])._compute_spearman().ravel()
            for block in iter_row_blocks(len(rows), 1536)
        ]
        return np.concatenate(blocks) - data.spearman[rows]

    low, high = (np.full(data.window_count, bound) for bound in family.tau_range)
    tau = find_roots(compute_residual, low, high, 1e-12)
    return Estimate(_build_from_tau(family, tau), (tau == low) | (tau == high))


def estimate_by_likelihood(family: Any, data: Observations) -> Estimate:
    """Maximise the likelihood in every window.

    Parameters
    ----------
    family : type
        Copula family.
    data : Observations
        Training windows.
    """
    tau, clamped = maximise_over_tau(
        family,
        lambda tau, rows: _build_from_tau(family, tau).compute_loglik(data.u[rows], data.v[rows]),
        data.window_count,
    )
    return Estimate(_build_from_tau(family, tau), clamped)


def _estimate_by_distance(family: Any, data: Observations) -> Estimate:
    """Minimise the distance to the empirical copula."""
    tau, clamped = maximise_over_tau(
        family,
        lambda tau, rows: -compute_cvm_distance(_build_from_tau(family, tau), data, rows),
        data.window_count,
    )
    return Estimate(_build_from_tau(family, tau), clamped)


ONE_PARAMETER_ESTIMATORS = {
    "tau": _estimate_by_tau,
    "spearman": _estimate_by_spearman,
    "mle": estimate_by_likelihood,
    "distance": _estimate_by_distance,
}
