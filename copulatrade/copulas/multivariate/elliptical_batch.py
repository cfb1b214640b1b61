"""Gaussian and Student-t copulas of d variables, vectorized over windows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr, ndtri

from copulatrade.copulas.estimation.student_profile import INVERSE_NU_GRID
from copulatrade.copulas.multivariate.base import compute_tau_matrix
from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.correlation import iterate_student_correlation, repair_correlation
from copulatrade.copulas.numerics.solvers import find_maxima


@dataclass(frozen=True, eq=False)
class EllipticalBatch:
    """One elliptical copula per window.

    Parameters
    ----------
    correlation : ndarray of shape (window_count, d, d)
        Correlation matrices.
    nu : ndarray of shape (window_count,), optional
        Degrees of freedom, or None for the Gaussian.
    """

    correlation: Array
    nu: Array | None = None

    def _compute_scores(self, u: Array) -> Array:
        return ndtri(u) if self.nu is None else tdist.ppf(self.nu[:, None, None], u)

    def compute_log_density(self, u: Array) -> Array:
        """Compute the log density, of shape (window_count, n).

        Parameters
        ----------
        u : ndarray of shape (window_count, n, d)
            Points in the open unit cube.
        """
        factor, scores, dimension = np.linalg.cholesky(self.correlation), self._compute_scores(u), u.shape[-1]
        form = ((scores @ np.linalg.inv(factor).mT) ** 2).sum(-1)
        half_log_det = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(1, keepdims=True)
        if self.nu is None:
            return ((scores * scores).sum(-1) - form) / 2 - half_log_det
        nu = self.nu[:, None]
        constant = (
            gammaln((nu + dimension) / 2)
            + (dimension - 1) * gammaln(nu / 2)
            - dimension * gammaln((nu + 1) / 2)
        )
        margins = np.log1p(scores * scores / nu[..., None]).sum(-1)
        return constant - half_log_det + (nu + 1) / 2 * margins - (nu + dimension) / 2 * np.log1p(form / nu)

    def conditional(self, u: Array, variable: int = 0) -> Array:
        """Evaluate one variable's CDF given the others, with shape (window_count, n).

        With that variable ordered last, the last whitened score is its standardised regression residual, and
        the earlier ones give the Mahalanobis distance of the others.

        Parameters
        ----------
        u : ndarray of shape (window_count, n, d)
            Points in the open unit cube.
        variable : int
            Column index.
        """
        dimension = u.shape[-1]
        order = np.r_[:variable, variable + 1 : dimension, variable]
        factor = np.linalg.cholesky(self.correlation[:, order[:, None], order])
        whitened = self._compute_scores(u[..., order]) @ np.linalg.inv(factor).mT
        if self.nu is None:
            return ndtr(whitened[..., -1])
        nu = self.nu[:, None]
        scale = np.sqrt((nu + (whitened[..., :-1] ** 2).sum(-1)) / (nu + dimension - 1))
        return tdist.cdf(nu + dimension - 1, whitened[..., -1] / scale)


def _estimate_from_tau(u: Array) -> Array:
    return repair_correlation(np.sin(np.pi / 2 * compute_tau_matrix(u)))


def _estimate_from_scores(u: Array) -> Array:
    scores = ndtri(u)
    scores -= scores.mean(1, keepdims=True)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    return repair_correlation(np.where(np.eye(u.shape[-1], dtype=bool), 1.0, scores.mT @ scores))


def fit_gaussian(u: Array, method: str) -> EllipticalBatch:
    """Fit a Gaussian copula in each window.

    Parameters
    ----------
    u : ndarray of shape (window_count, n, d)
        Points in the open unit cube.
    method : {"scores", "tau"}
        Correlate the normal scores, or use sin(pi tau / 2).
    """
    return EllipticalBatch(_estimate_from_tau(u) if method == "tau" else _estimate_from_scores(u))


def fit_student(u: Array, method: str, nu: float | None = None) -> EllipticalBatch:
    """Fit a Student-t copula in each window.

    When n is small relative to d, the matrix from tau is nearly singular, and its errors resemble heavy
    tails. The fixed point is then used instead, and the log-likelihood is penalised by d / nu.

    Parameters
    ----------
    u : ndarray of shape (window_count, n, d)
        Points in the open unit cube.
    method : {"mashal-zeevi", "tau", "fixed-point"}
        Estimator of the matrix.
    nu : float, optional
        Fixed degrees of freedom. By default nu is estimated by maximum likelihood.
    """
    (window_count, n, dimension), initial, score_correlation = (
        u.shape,
        _estimate_from_tau(u),
        _estimate_from_scores(u),
    )
    if n <= dimension:  # all rows then have the same Mahalanobis distance, so nu is not identified
        return EllipticalBatch(score_correlation, np.full(window_count, nu or 1 / INVERSE_NU_GRID[0]))
    # Undersampled: in some direction, the matrix from tau has under half the variance of the scores.
    is_undersampled = np.linalg.eigvalsh(initial - score_correlation / 2)[:, 0] < 0
    initial[is_undersampled] = score_correlation[is_undersampled]
    needs_iteration = is_undersampled | (method == "fixed-point")

    def build_batch(trial_nu: Array, rows: Array) -> EllipticalBatch:
        matrices, iterate_mask = initial[rows], needs_iteration[rows]
        if iterate_mask.any():
            t_scores = tdist.ppf(trial_nu[iterate_mask, None, None], u[rows[iterate_mask]])
            matrices[iterate_mask] = iterate_student_correlation(
                t_scores, trial_nu[iterate_mask], matrices[iterate_mask]
            )
        return EllipticalBatch(matrices, trial_nu)

    def compute_objective(inverse_nu: Array, rows: Array) -> Array:
        loglik = np.empty(len(rows))
        for block in iter_row_blocks(len(rows), n * dimension):
            loglik[block] = (
                build_batch(1 / inverse_nu[block], rows[block]).compute_log_density(u[rows[block]]).sum(1)
            )
        return loglik - is_undersampled[rows] * dimension * inverse_nu

    trial_nu = (
        np.full(window_count, nu)
        if nu
        else 1 / find_maxima(compute_objective, INVERSE_NU_GRID, window_count, 1e-5)
    )
    return build_batch(trial_nu, np.arange(window_count))
