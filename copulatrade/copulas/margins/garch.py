"""AR(1)-GARCH(1,1) margins: the empirical distribution of the standardised residuals.

x[t] = mu + phi x[t-1] + e[t], where e[t] has variance h[t] = omega + alpha e[t-1]^2 + beta h[t-1].
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.margins.base import Margin, validate_series
from copulatrade.copulas.margins.empirical import EmpiricalMargin
from copulatrade.copulas.numerics.arrays import Array, solve_linear_recurrence, validate_probabilities
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.copulas.numerics.ranks import compute_ranks
from copulatrade.errors import InputError

_PARAMETER_NAMES = ("mu", "phi", "omega", "alpha", "beta")
_MIN_BAR_COUNT = 30


@dataclass(frozen=True, eq=False)
class GarchMargin(Margin):
    """Each window's model in its state after training.

    `cdf` filters the consecutive bars that follow. `ppf` is the quantile function of the first of them.

    Parameters
    ----------
    values : ndarray of shape (window_count, 5)
        mu, phi, omega, alpha and beta.
    last_value, variance : ndarray of shape (window_count, 1)
        The last training value, and the variance forecast for the next bar.
    residuals : ndarray of shape (window_count, n)
        Standardised training residuals.
    residual_margin : EmpiricalMargin
        Their distribution.
    failed : ndarray of shape (window_count,)
        Whether the window fell back to the empirical margin.
    """

    values: Array
    last_value: Array
    variance: Array
    residuals: Array
    residual_margin: EmpiricalMargin
    failed: Array

    @classmethod
    def fit(cls, x: ArrayLike) -> GarchMargin:
        """Fit the model to one series in time order. Transform that series with `training_cdf`.

        Parameters
        ----------
        x : array_like of shape (n,)
            Finite raw observations, such as returns.
        """
        margin = fit_garch(validate_series(x))
        if margin.failed[0]:
            raise InputError(
                f"GARCH could not be fitted to the {np.size(x):,} values of x. It needs at least "
                f"{_MIN_BAR_COUNT} that vary. Pass a longer series, or use EmpiricalMargin."
            )
        return margin

    @property
    def window_count(self) -> int:
        """The number of windows, which is 1 after `fit`."""
        return len(self.values)

    @property
    def name(self) -> str:
        """The margin's name, as in the `margins` option."""
        return "garch"

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the first window."""
        return dict(zip(_PARAMETER_NAMES, self.values[0].tolist(), strict=True))

    @property
    def fallbacks(self) -> Array:
        """Whether each window's fit fell back to the empirical margin."""
        return self.failed

    def select(self, rows: Array) -> GarchMargin:
        """Return the margins of a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        state = self.values[rows], self.last_value[rows], self.variance[rows], self.residuals[rows]
        return GarchMargin(*state, self.residual_margin.select(rows), self.failed[rows])

    def forecast_moments(self, x: Array) -> tuple[Array, Array]:
        """Forecast each bar's mean and standard deviation from the bars before it.

        Parameters
        ----------
        x : ndarray of shape (window_count, bar_count)
            Raw observations of the consecutive bars after training.
        """
        mu, phi, omega, alpha, beta = self.values.T[..., None]
        # A missing bar has a zero return, and a squared residual equal to the first variance forecast.
        is_finite = np.isfinite(x)
        mean = mu + phi * np.hstack([self.last_value, np.where(is_finite, x, 0)[:, :-1]])
        squares = np.where(is_finite, (x - mean) ** 2, self.variance)
        variance = solve_linear_recurrence(self.variance, omega + alpha * squares[:, :-1], beta)
        return mean, np.sqrt(variance)

    def _cdf(self, x: Array) -> Array:
        mean, deviation = self.forecast_moments(x)
        return self.residual_margin._cdf((x - mean) / deviation)

    def _ppf(self, u: Array) -> Array:
        mu, phi = self.values.T[:2, :, None]
        return mu + phi * self.last_value + np.sqrt(self.variance) * self.residual_margin._ppf(u)

    @preserve_index
    def training_cdf(self, x: ArrayLike) -> Array:
        """Transform the training observations to probabilities.

        Parameters
        ----------
        x : array_like
            The observations that the margin was fitted to.
        """
        return self.residual_margin.cdf(self.residuals).reshape(np.shape(x))

    def simulate_paths(self, u: ArrayLike) -> Array:
        """Transform probabilities to paths of raw observations.

        Parameters
        ----------
        u : array_like of shape (path_count, bar_count)
            Probabilities in [0, 1].
        """
        mu, phi, omega, alpha, beta = self.values[0]
        x = self.residual_margin.ppf(validate_probabilities(u)[0].T)  # by bar, and overwritten by the returns
        last_value, variance = self.last_value[0, 0], self.variance[0, 0]
        for bar in range(len(x)):
            innovation = np.sqrt(variance) * x[bar]
            last_value = x[bar] = mu + phi * last_value + innovation
            variance = omega + alpha * innovation * innovation + beta * variance
        return x.T


def _fit_standardized(z: Array) -> tuple[Array, Array, Array, Array]:
    """Return by window the parameters, standardised residuals, next variance and whether the fit is valid."""
    from copulatrade.copulas.numerics.garch_likelihood import maximize_garch_likelihood

    with np.errstate(all="ignore"):  # a numerical failure appears as a non-finite likelihood
        values, loglik, errors, variances = maximize_garch_likelihood(z)
        # The first bar has no lag, so it takes a zero mean and the second bar's variance.
        residuals = np.hstack([z[:, :1], errors]) / np.sqrt(np.hstack([variances[:, :1], variances]))
        next_variance = values[:, 2] + values[:, 3] * errors[:, -1] ** 2 + values[:, 4] * variances[:, -1]
    # The search can stall: a true maximum is at least the constant-variance likelihood.
    constant_variance_loglik = -errors.shape[1] * (np.log(2 * np.pi) + 1) / 2
    return values, residuals, next_variance, loglik > constant_variance_loglik - 1


def fit_garch(x: Array) -> GarchMargin:
    """Fit each window by Gaussian quasi-maximum likelihood.

    A window that is too short or does not converge gets a constant mean and variance, which is equivalent to
    the empirical margin.

    Parameters
    ----------
    x : ndarray of shape (window_count, n)
        Finite raw observations.
    """
    # A ticker's window often serves several pairs.
    distinct, inverse = np.unique(x, axis=0, return_inverse=True)
    varies = np.ptp(distinct, axis=1) > 0
    centre, scale = distinct.mean(1), np.where(varies, distinct.std(1), 1.0)
    residuals = (distinct - centre[:, None]) / scale[:, None]
    values, variance, failed = np.tile([0.0, 0, 1, 0, 0], (len(scale), 1)), np.ones(len(scale)), varies.copy()
    if x.shape[1] >= _MIN_BAR_COUNT and varies.any():
        *fits, is_valid = _fit_standardized(residuals[varies])
        rows = np.flatnonzero(varies)[is_valid]
        values[rows], residuals[rows], variance[rows] = (part[is_valid] for part in fits)
        failed[rows] = False
    values[:, 0] = scale * values[:, 0] + centre * (1 - values[:, 1])
    values[:, 2] *= scale**2
    residual_margin = EmpiricalMargin(*compute_ranks(residuals)[1:])
    margin = GarchMargin(
        values, distinct[:, -1:], (variance * scale**2)[:, None], residuals, residual_margin, failed
    )
    return margin.select(inverse.ravel())
