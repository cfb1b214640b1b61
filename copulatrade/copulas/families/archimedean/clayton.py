"""The Clayton copula."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from copulatrade.copulas.families.archimedean.base import (
    NEAR_ZERO,
    OneParameterArchimedean,
    draw_log_gamma,
    log_one_minus_exp,
)
from copulatrade.copulas.numerics.arrays import Array, softplus, sum_logs


@dataclass(frozen=True)
class Clayton(OneParameterArchimedean):
    """The Clayton copula, C(u, v) = (u^-theta + v^-theta - 1)^(-1/theta).

    Only the lower tail is dependent, with coefficient 2^(-1/theta): large losses coincide more often than
    large gains. Kendall's tau is theta / (theta + 2).

    Parameters
    ----------
    theta : float
        Dependence parameter, above 0. The limit at 0 is independence.
    """

    samplers: ClassVar[tuple[str, ...]] = ("conditional", "kendall", "frailty")

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta > 0, "above 0")

    def _compute_terms(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """Compute ln min(u, v), ln max(u, v), and r such that C = min(u, v) e^(-r / theta)."""
        low, high = np.log(np.minimum(u, v)), np.log(np.maximum(u, v))
        return low, high, np.log1p(-np.exp(self.theta * (low - high)) * np.expm1(self.theta * high))

    def _cdf(self, u: Array, v: Array) -> Array:
        return np.minimum(u, v) * np.exp(-self._compute_terms(u, v)[2] / self.theta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        low, high, r = self._compute_terms(u, v)
        return np.log1p(self.theta) + self.theta * (low - high) - high - (2 + 1 / self.theta) * r

    @staticmethod
    def _transform_ranks(u: Array) -> Array:
        return -np.log(u)

    @staticmethod
    def _compute_rank_loglik(theta: Array, x: Array, y: Array, log_uv_sum: Array) -> Array:
        """Compute each window's log-likelihood from both legs' `_transform_ranks` and its sum of ln uv."""
        joint = sum_logs(np.exp(theta[:, None] * x) + np.exp(theta[:, None] * y) - 1)
        return x.shape[1] * np.log1p(theta) - (1 + theta) * log_uv_sum - (2 + 1 / theta) * joint

    def _conditional(self, u: Array, given: Array) -> Array:
        return self._combine_terms(u, given, *self._compute_terms(u, given))

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        terms = self._compute_terms(u, v)
        return self._combine_terms(u, v, *terms), self._combine_terms(v, u, *terms)

    def _combine_terms(self, u: Array, given: Array, low: Array, high: Array, r: Array) -> Array:
        return np.exp((1 + self.theta) * ((low - high) * (u < given) - r / self.theta))

    def _quantile(self, q: Array, u: Array) -> Array:
        theta = self.theta
        return self._inverse_generator(np.log(np.expm1(-theta / (1 + theta) * np.log(q))) - theta * np.log(u))

    # The generator is taken as t^-theta - 1: a constant factor does not change the copula.
    def _log_generator(self, t: Array) -> Array:
        x = -self.theta * np.log(t)
        return x + log_one_minus_exp(x)

    def _inverse_generator(self, log_s: Array) -> Array:
        return np.exp(-softplus(log_s) / self.theta)

    def _kendall_function(self, w: Array) -> Array:
        return w * (1 - np.expm1(self.theta * np.log(w)) / self.theta)

    def _draw_log_frailty(self, n: int, rng: np.random.Generator) -> Array:
        return draw_log_gamma(1 / self.theta, n, rng)

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        return np.maximum(2 * tau / (1 - tau), NEAR_ZERO)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return self.theta / (self.theta + 2)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 2 ** (-1 / self.theta), 0.0
