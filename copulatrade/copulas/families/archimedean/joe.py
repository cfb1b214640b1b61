"""The Joe copula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, zeta

from copulatrade.copulas.families.archimedean.base import (
    OneParameterArchimedean,
    draw_log_gamma,
    draw_log_geometric,
    log_one_minus_exp,
    log_rate,
    log_softplus,
)
from copulatrade.copulas.numerics.arrays import Array, sum_logs
from copulatrade.copulas.numerics.solvers import invert_tau

# Taylor coefficients of (digamma(2 + d) - digamma(2)) / d, which is 0 / 0 at theta = 2.
_TAYLOR_COEFFICIENTS = zeta(np.arange(2, 7), 2) * [1, -1, 1, -1, 1]


def _compute_tau(theta: Array) -> Array:
    d = 2 / theta - 1
    is_near_singularity = np.abs(d) < 3e-3
    slope = (digamma(2 + d) - digamma(2)) / np.where(is_near_singularity, 1, d)
    if is_near_singularity.any():
        slope = np.where(is_near_singularity, np.polyval(_TAYLOR_COEFFICIENTS[::-1], d), slope)
    return 1 - 2 / theta * slope


@dataclass(frozen=True)
class Joe(OneParameterArchimedean):
    """The Joe copula, C(u, v) = 1 - S^(1/theta), where S = 1 - (1 - (1 - u)^theta)(1 - (1 - v)^theta).

    Only the upper tail is dependent, with coefficient 2 - 2^(1/theta). That exceeds Gumbel's at the same tau.

    Parameters
    ----------
    theta : float
        Dependence parameter, at least 1. At 1 the copula is independence.
    """

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")

    def _compute_terms(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """Compute the min and max of theta ln(1 - u) and theta ln(1 - v), and ln S minus the max."""
        low, high = self.theta * np.log1p(-np.maximum(u, v)), self.theta * np.log1p(-np.minimum(u, v))
        return low, high, np.log1p(-np.exp(low - high) * np.expm1(high))

    def _cdf(self, u: Array, v: Array) -> Array:
        low, high, r = self._compute_terms(u, v)
        product = np.expm1(low) * np.expm1(high)
        return -np.expm1(np.where(product < 0.5, np.log1p(-np.minimum(product, 0.5)), high + r) / self.theta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        low, high, r = self._compute_terms(u, v)
        log_s = high + r
        return (1 - 1 / self.theta) * (low - r) - log_s + np.log(self.theta - 1 + np.exp(log_s))

    @staticmethod
    def _transform_ranks(u: Array) -> Array:
        return np.log1p(-u)

    @staticmethod
    def _compute_rank_loglik(theta: Array, x: Array, y: Array, log_uv_sum: Array) -> Array:
        """Compute each window's log-likelihood from both legs' `_transform_ranks` and its sum of ln uv."""
        a, b = np.exp(theta[:, None] * x), np.exp(theta[:, None] * y)
        s = a + b - a * b
        joint = (1 / theta - 2) * sum_logs(s) + sum_logs(s + (theta - 1)[:, None])
        return (theta - 1) * (x + y).sum(1) + joint

    def _conditional(self, u: Array, given: Array) -> Array:
        return self._combine_terms(u, given, *self._compute_terms(u, given))

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        terms = self._compute_terms(u, v)
        return self._combine_terms(u, v, *terms), self._combine_terms(v, u, *terms)

    def _combine_terms(self, u: Array, given: Array, low: Array, high: Array, r: Array) -> Array:
        power = np.exp((1 - 1 / self.theta) * ((low - high) * (u < given) - r))
        return -power * np.expm1(self.theta * np.log1p(-u))

    def _log_generator(self, t: Array) -> Array:
        return log_rate(-self.theta * np.log1p(-t))

    def _inverse_generator(self, log_s: Array) -> Array:
        inner = np.where(log_s < -40, log_s, log_one_minus_exp(np.exp(np.clip(log_s, -40, 700))))
        return -np.expm1(inner / self.theta)

    def _kendall_function(self, w: Array) -> Array:
        x = -self.theta * np.log1p(-w)
        return w - (1 - w) * np.expm1(-x) * np.exp(self._log_generator(w) + x) / self.theta

    def _draw_log_frailty(self, n: int, rng: np.random.Generator) -> Array:
        # A Sibuya variable is geometric, with a Beta(1 / theta, 1 - 1 / theta) probability of success.
        if self.theta == 1:
            return np.zeros(n)
        log_odds = draw_log_gamma(1 / self.theta, n, rng) - draw_log_gamma(1 - 1 / self.theta, n, rng)
        return draw_log_geometric(log_softplus(log_odds), rng)

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        return np.where(tau > 0, np.maximum(invert_tau(_compute_tau, tau, (1 + tau) / (1 - tau)), 1), 1.0)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return max(float(_compute_tau(np.asarray(self.theta))), 0.0)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 2 - 2 ** (1 / self.theta)
