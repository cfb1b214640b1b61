"""The Gaussian quasi-likelihood of AR(1)-GARCH(1,1), and its maximization in many windows at once.

The likelihood, variance backcast, bounds and starting grid are those of the package arch.
"""

from itertools import product

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.quasi_newton import maximise_likelihood

_BACKCAST_LENGTH, _BACKCAST_DECAY = 75, 0.94
_START_ALPHAS, _START_PERSISTENCES = (0.01, 0.05, 0.1, 0.2), (0.5, 0.7, 0.9, 0.98)
#: Bounds of the search variables: mu, phi, omega, alpha and beta / (1 - alpha). The last makes the
#: constraint alpha + beta <= 1 a bound.
_LOW, _HIGH = np.array([-10, -10, 1e-8, 0, 0]), np.array([10.0, 10, 10, 1, 1])


@compile_loop()
def _filter_variances(z: Array, backcast: Array, points: Array, errors: Array, variances: Array) -> None:
    """Fill `errors` and `variances`, of shape (window_count, n - 1), for the bars that have a lag."""
    for row in range(len(z)):
        mu, phi, omega, alpha = points[row, 0], points[row, 1], points[row, 2], points[row, 3]
        beta = points[row, 4] * (1 - alpha)
        square = variance = backcast[row]
        for bar in range(z.shape[1] - 1):
            variance = omega + alpha * square + beta * variance
            error = z[row, bar + 1] - mu - phi * z[row, bar]
            errors[row, bar], variances[row, bar], square = error, variance, error * error


@compile_loop()
def _compute_scores(
    z: Array, backcast: Array, points: Array, errors: Array, variances: Array, scores: Array
) -> None:
    """Fill `scores`, of shape (window_count, 5, n - 1), with the derivatives of each bar's log density."""
    for row in range(len(z)):
        alpha, share = points[row, 3], points[row, 4]
        beta = share * (1 - alpha)
        square = variance = backcast[row]
        # Derivatives of the variance, and the previous bar's error and lagged value.
        by_mu = by_phi = by_omega = by_alpha = by_share = error = lagged = 0.0
        for bar in range(errors.shape[1]):
            by_mu = beta * by_mu - 2 * alpha * error
            by_phi = beta * by_phi - 2 * alpha * error * lagged
            by_omega = beta * by_omega + 1
            by_alpha = beta * by_alpha + square - share * variance
            by_share = beta * by_share + (1 - alpha) * variance
            error, variance, lagged = errors[row, bar], variances[row, bar], z[row, bar]
            square, precision = error * error, 1 / variance
            slope = (square * precision - 1) * precision / 2
            scores[row, 0, bar] = slope * by_mu + error * precision
            scores[row, 1, bar] = slope * by_phi + error * precision * lagged
            scores[row, 2, bar] = slope * by_omega
            scores[row, 3, bar] = slope * by_alpha
            scores[row, 4, bar] = slope * by_share


def _filter(z: Array, backcast: Array, points: Array) -> tuple[Array, Array]:
    errors, variances = np.empty((2, len(z), z.shape[1] - 1))
    _filter_variances(z, backcast, points, errors, variances)
    return errors, variances


def _compute_log_density(errors: Array, variances: Array) -> Array:
    return -(np.log(2 * np.pi * variances) + errors * errors / variances) / 2


def _find_start(z: Array) -> tuple[Array, Array]:
    """Return the least-squares mean with the best variance parameters of a grid, and the backcast."""
    lagged, current = z[:, :-1], z[:, 1:]
    centred = lagged - lagged.mean(1, keepdims=True)
    phi = (centred * current).sum(1) / np.maximum((centred * centred).sum(1), 1e-12)
    mu = current.mean(1) - phi * lagged.mean(1)
    squares = (current - mu[:, None] - phi[:, None] * lagged) ** 2
    weights = _BACKCAST_DECAY ** np.arange(min(_BACKCAST_LENGTH, squares.shape[1]))
    backcast = (squares[:, : len(weights)] * weights).sum(1) / weights.sum()
    points = np.empty((len(_START_ALPHAS) * len(_START_PERSISTENCES), len(z), 5))
    points[..., 0], points[..., 1] = mu, phi
    for point, (alpha, persistence) in zip(points, product(_START_ALPHAS, _START_PERSISTENCES), strict=True):
        point[:, 2] = np.maximum((1 - persistence) * squares.mean(1), _LOW[2])
        point[:, 3:] = alpha, (persistence - alpha) / (1 - alpha)
    logliks = [_compute_log_density(*_filter(z, backcast, point)).sum(1) for point in points]
    return points[np.argmax(logliks, axis=0), np.arange(len(z))], backcast


def maximize_garch_likelihood(z: Array) -> tuple[Array, Array, Array, Array]:
    """Find a local maximum of each window's likelihood. It does not depend on the other windows.

    Parameters
    ----------
    z : ndarray of shape (window_count, n)
        C-contiguous observations, standardized to mean 0 and variance 1.

    Returns
    -------
    parameters : ndarray of shape (window_count, 5)
        mu, phi, omega, alpha and beta.
    loglik : ndarray of shape (window_count,)
        Log-likelihood of the bars after the first.
    errors, variances : ndarray of shape (window_count, n - 1)
        Innovations of those bars, and their conditional variances.
    """
    start, backcast = _find_start(z)

    def compute_density_and_scores(points: Array, rows: Array) -> tuple[Array, Array]:
        arguments = z[rows], backcast[rows], points
        errors, variances = _filter(*arguments)
        scores = np.empty((len(rows), 5, errors.shape[1]))
        _compute_scores(*arguments, errors, variances, scores)
        return _compute_log_density(errors, variances), scores

    points, loglik = maximise_likelihood(compute_density_and_scores, start, _LOW, _HIGH, tolerance=1e-7)
    errors, variances = _filter(z, backcast, points)
    points[:, 4] *= 1 - points[:, 3]
    return points, loglik, errors, variances
