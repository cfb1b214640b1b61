"""Student-t estimators that profile out rho and search over a continuous nu."""

from collections.abc import Callable
from typing import Any

import numpy as np

from copulatrade.copulas.estimation.batches import Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.one_parameter import compute_cdf_residuals
from copulatrade.copulas.numerics.arrays import Array, compute_correlation, iter_row_blocks
from copulatrade.copulas.numerics.correlation import (
    MAX_RHO,
    compute_quadratic_form,
    iterate_student_correlation,
)
from copulatrade.copulas.numerics.solvers import find_maxima
from copulatrade.copulas.numerics.t_likelihood import (
    build_spearman_quadrature,
    compute_scaled_scores,
    compute_student_loglik,
    sum_joint_logs,
)

#: The search is over 1 / nu, in which the likelihood is nearly a parabola; nu runs from 1 to 50.
INVERSE_NU_GRID = np.array([1 / 50, 0.12, 0.25, 0.5, 1.0])
_MAX_Z = np.arctanh(MAX_RHO)


def _solve_by_newton(rho: Array, compute_step: Callable[[Array, Array], Array]) -> Array:
    """Iterate z += compute_step(z, indices) on z = artanh(rho). Each sign change halves the step limit."""
    z, indices = np.arctanh(rho), np.arange(len(rho))
    step_limit, last_step = np.ones(len(z)), np.zeros(len(z))
    for _ in range(60):
        proposed_step = compute_step(z[indices], indices)
        step_limit[indices] /= 1 + (proposed_step * last_step[indices] < 0)
        new_z = np.clip(
            z[indices] + np.clip(proposed_step, -step_limit[indices], step_limit[indices]), -_MAX_Z, _MAX_Z
        )
        last_step[indices], z[indices] = new_z - z[indices], new_z
        indices = indices[np.abs(last_step[indices]) > 1e-7]
        if not indices.size:
            break
    return np.where(np.abs(z) == _MAX_Z, np.copysign(MAX_RHO, z), np.tanh(z))


def _maximise_rho(rho: Array, nu: Array, x: Array, y: Array) -> Array:
    # The quadratic form is sum_squared (1 + e^-2z) + difference_squared (1 + e^2z).
    sum_squared, difference_squared = (x + y) ** 2 / 4, (x - y) ** 2 / 4

    def compute_step(z: Array, indices: Array) -> Array:
        a, b, growth = sum_squared[indices], difference_squared[indices], np.exp(2 * z)[:, None]
        sum_term, difference_term = a / growth, b * growth
        total = 1 + a + b + sum_term + difference_term
        relative_slope = (difference_term - sum_term) / total
        slope = np.tanh(z) - (nu[indices] + 2) * relative_slope.mean(1)
        curvature = (
            2
            * (nu[indices] + 2)
            * ((difference_term + sum_term) / total - relative_slope * relative_slope).mean(1)
            - 1 / np.cosh(z) ** 2
        )
        return slope / np.maximum(curvature, 1e-3)

    return _solve_by_newton(rho, compute_step)


def _match_spearman(rho: Array, nu: Array, spearman: Array) -> Array:
    nodes, weights = build_spearman_quadrature(nu)

    def compute_step(z: Array, indices: Array) -> Array:
        sines = np.tanh(z)[:, None] * nodes[indices]
        slope = (weights * nodes[indices] / np.sqrt(1 - sines * sines)).sum(1) / np.cosh(z) ** 2
        return (spearman[indices] - (weights * np.arcsin(sines)).sum(1)) / slope

    return _solve_by_newton(rho, compute_step)


def _minimise_distance(
    family: Any, rho: Array, nu: Array, data: Observations, rows: Array
) -> tuple[Array, Array]:
    """Return rho, and the Cramer-von Mises distance at the last iterate, where its slope is negligible."""
    distance = np.empty(len(rows))
    x, y = (compute_scaled_scores(nu[:, None], leg[rows])[0] for leg in data.empirical_copula_points)

    def compute_step(
        z: Array, indices: Array
    ) -> Array:  # Gauss-Newton, with dC/drho from Plackett's identity
        trial, trial_nu = np.tanh(z), nu[indices]
        residuals = compute_cdf_residuals(
            VectorizedCopulaBatch(family, (trial, trial_nu)), data, rows[indices]
        )
        distance[indices] = (residuals * residuals).sum(1)
        form = compute_quadratic_form(x[indices], y[indices], trial[:, None])
        slopes = np.exp(-trial_nu[:, None] / 2 * np.log1p(form))
        return (
            2
            * np.pi
            * np.cosh(z)
            * (residuals * slopes).sum(1)
            / np.maximum((slopes * slopes).sum(1), 1e-300)
        )

    return _solve_by_newton(rho, compute_step), distance


def estimate_by_profile(family: Any, data: Observations, method: str, nu: Array | None = None) -> Estimate:
    """Fit every window.

    Parameters
    ----------
    family : type
        Copula family.
    data : Observations
        Training windows.
    method : str
        Estimator of rho at a given nu. "tau" and "mashal-zeevi" both invert Kendall's tau.
    nu : ndarray of shape (window_count,), optional
        Fixed degrees of freedom.
    """
    initial_rho = np.clip(family._from_tau(data.tau), -MAX_RHO, MAX_RHO)

    def fit_rho(nu: Array, rows: Array) -> tuple[Array, Array]:
        """Return rho and the objective to maximise."""
        rho = initial_rho[rows]
        if method == "distance":
            rho, distance = _minimise_distance(family, rho, nu, data, rows)
            initial_rho[rows] = rho  # Each step evaluates the CDF, so the next nu starts from this solution.
            return rho, -distance
        (x, log_x), (y, log_y) = (compute_scaled_scores(nu[:, None], leg[rows]) for leg in (data.u, data.v))
        if method == "mle":
            rho = _maximise_rho(rho, nu, x, y)
        elif method == "scores":
            rho = np.clip(compute_correlation(x, y), -MAX_RHO, MAX_RHO)
        elif method == "spearman":
            rho = _match_spearman(rho, nu, data.spearman[rows])
        elif method == "fixed-point":
            scores = np.stack([x, y], axis=-1) * np.sqrt(nu)[:, None, None]
            start = np.where(np.eye(2, dtype=bool), 1.0, rho[:, None, None])
            rho = np.clip(iterate_student_correlation(scores, nu, start)[:, 0, 1], -MAX_RHO, MAX_RHO)
        return rho, compute_student_loglik(rho, nu, data.n, (log_x + log_y).sum(1), sum_joint_logs(x, y, rho))

    def fit_rho_in_blocks(nu: Array, rows: Array) -> Array:
        return np.hstack([fit_rho(nu[block], rows[block]) for block in iter_row_blocks(len(rows), data.n)])

    if nu is None:
        nu = 1 / find_maxima(
            lambda inverse_nu, rows: fit_rho_in_blocks(1 / inverse_nu, rows)[1],
            INVERSE_NU_GRID,
            data.window_count,
            1e-5,
        )
    rho, objective = fit_rho_in_blocks(nu, np.arange(data.window_count))
    loglik = None if method == "distance" else objective
    return Estimate(VectorizedCopulaBatch(family, (rho, nu)), np.abs(rho) == MAX_RHO, loglik)
