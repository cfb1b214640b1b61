"""The Frank copula."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import spence, zeta

from copulatrade.copulas.families.archimedean.base import (
    NEAR_ZERO,
    OneParameterArchimedean,
    draw_log_geometric,
    log_one_minus_exp,
    log_rate,
    log_softplus,
)
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities, softplus, sum_logs
from copulatrade.copulas.numerics.correlation import MAX_TAU
from copulatrade.copulas.numerics.solvers import invert_tau
from copulatrade.errors import InputError

# tau / theta as a series in theta^2, from the Bernoulli expansion of the Debye function.
_ORDERS = np.arange(2, 16, 2)
_TAYLOR_COEFFICIENTS = -8 * (-1) ** (_ORDERS // 2) * zeta(_ORDERS) / ((_ORDERS + 1) * (2 * np.pi) ** _ORDERS)


def _compute_tau(theta: Array) -> Array:
    """Compute 1 - 4 (1 - Debye1(theta)) / theta for theta > 0, by a series where the closed form cancels."""
    abs_theta = np.maximum(theta, 0.6)
    complement = -np.expm1(-abs_theta)
    closed_form = (
        1
        - 4 / abs_theta
        + 4 * (np.pi**2 / 6 + abs_theta * np.log(complement) - spence(complement)) / (abs_theta * abs_theta)
    )
    is_small = theta < 0.6
    return (
        np.where(is_small, theta * np.polyval(_TAYLOR_COEFFICIENTS[::-1], theta * theta), closed_form)
        if is_small.any()
        else closed_form
    )


@dataclass(frozen=True)
class Frank(OneParameterArchimedean):
    """The Frank copula, C(u, v) = -ln(1 + (e^(-theta u) - 1)(e^(-theta v) - 1) / (e^-theta - 1)) / theta.

    It models dependence of either sign, with no tail dependence. Negating theta reflects one variable.

    Parameters
    ----------
    theta : float
        Any nonzero value, with the sign of Kendall's tau. The limit at 0 is independence.
    """

    samplers: ClassVar[tuple[str, ...]] = ("conditional", "kendall", "frailty")
    tau_range: ClassVar[tuple[float, float]] = (-MAX_TAU, MAX_TAU)

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta != 0, "other than 0 (which is independence)")

    def _reflect(self, u: Array) -> Array:
        return np.where(self.theta < 0, 1 - u, u)

    def _compute_terms(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Compute -|theta| (high - low), and the density's denominator as a sum of positive terms."""
        rate = -np.abs(self.theta)
        exponent = rate * (high - low)
        return exponent, -np.expm1(rate * high) - np.exp(exponent) * np.expm1(rate * (1 - high))

    def _cdf(self, u: Array, v: Array) -> Array:
        abs_theta, low = np.abs(self.theta), np.minimum(u, v)
        normalizer = -np.expm1(-abs_theta)
        z = np.expm1(-abs_theta * u) * np.expm1(-abs_theta * v) / normalizer
        strong_cdf = low - np.log(self._compute_terms(low, np.maximum(u, v))[1] / normalizer) / abs_theta
        positive_cdf = np.where(z < 0.5, -np.log1p(-np.minimum(z, 0.5)) / abs_theta, strong_cdf)
        return np.where(
            self.theta > 0, positive_cdf, softplus(abs_theta * (u + v - 1) + np.log(z)) / abs_theta
        )

    def _logpdf(self, u: Array, v: Array) -> Array:
        abs_theta, low, high = np.abs(self.theta), np.minimum(u, v), np.maximum(u, v)
        if np.any(self.theta < 0):
            high = self._reflect(high)
            low, high = np.minimum(low, high), np.maximum(low, high)
        exponent, denominator = self._compute_terms(low, high)
        return exponent - 2 * np.log(denominator * (1 / np.sqrt(abs_theta) / np.sqrt(-np.expm1(-abs_theta))))

    @staticmethod
    def _transform_ranks(u: Array) -> Array:
        return -u

    @staticmethod
    def _compute_rank_loglik(theta: Array, x: Array, y: Array, log_uv_sum: Array) -> Array:
        """Compute each window's log-likelihood from both legs' `_transform_ranks` and its sum of ln uv."""
        a, b = np.exp(theta[:, None] * x), np.exp(theta[:, None] * y)
        joint = sum_logs(a + b - a * b - np.exp(-theta)[:, None])
        return x.shape[1] * np.log(-theta * np.expm1(-theta)) + theta * (x + y).sum(1) - 2 * joint

    def _conditional(self, u: Array, given: Array) -> Array:
        abs_theta = np.abs(self.theta)
        odds = np.expm1(abs_theta * (u - 1)) / np.expm1(-abs_theta * u)
        return 1 / (1 + odds * np.exp(np.minimum(abs_theta * (self._reflect(given) - u), 650)))

    def _quantile(self, q: Array, u: Array) -> Array:
        abs_theta, u = np.abs(self.theta), self._reflect(u)
        odds = -q * np.expm1(-abs_theta) / (q * np.exp(abs_theta * (u - 1)) + (1 - q))
        return np.minimum(softplus(abs_theta * u + np.log(odds)) / abs_theta, 1)

    def _log_generator(self, t: Array) -> Array:
        abs_theta = abs(self.theta)
        ratio = np.log(np.expm1(abs_theta * (t - 1)) / np.expm1(-abs_theta * t))
        return log_softplus(ratio + (-abs_theta * t if self.theta > 0 else abs_theta * (1 - t)))

    def _inverse_generator(self, log_s: Array) -> Array:
        abs_theta, s = abs(self.theta), np.exp(np.clip(log_s, -40, 700))
        log_normalizer = np.log(-np.expm1(-abs_theta))
        if self.theta < 0:
            return softplus(abs_theta + log_normalizer - s) / abs_theta
        log_complement = np.logaddexp(np.where(log_s < -40, log_s, log_one_minus_exp(s)), -abs_theta - s)
        return softplus(log_normalizer - s - log_complement) / abs_theta

    def _kendall_function(self, w: Array) -> Array:
        abs_theta = abs(self.theta)
        return (
            w - np.expm1(-abs_theta * w) * np.exp(self._log_generator(w) + max(self.theta, 0) * w) / abs_theta
        )

    def _draw_log_frailty(self, n: int, rng: np.random.Generator) -> Array:
        if self.theta < 0:
            raise InputError("Frank's frailty sampler needs a positive theta. Use the conditional sampler.")
        # Kemp: a logarithmic variable is geometric, with a success probability of e^(-theta U).
        return draw_log_geometric(log_rate(self.theta * clip_probabilities(rng.random(n))), rng)

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        abs_tau = np.maximum(np.abs(tau), NEAR_ZERO / 9)
        theta = invert_tau(_compute_tau, abs_tau, abs_tau * (9 - 5 * abs_tau) / (1 - abs_tau))
        return np.where(tau < 0, -theta, theta)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return float(np.sign(self.theta) * _compute_tau(np.asarray(abs(self.theta))))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 0.0
