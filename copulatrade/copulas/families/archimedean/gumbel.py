"""The Gumbel copula."""

from dataclasses import dataclass

import numpy as np

from copulatrade.copulas.families.archimedean.base import OneParameterArchimedean, compute_power_norm
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities, sum_logs


def draw_log_positive_stable(alpha: float, n: int, rng: np.random.Generator) -> Array:
    """Draw logarithms of variates with Laplace transform exp(-s^alpha), by Kanter's representation.

    Parameters
    ----------
    alpha : float
        Stability index, in (0, 1].
    n : int
        Number of draws.
    rng : Generator
        Source of randomness.
    """
    if alpha == 1:
        return np.zeros(n)
    angle, t = clip_probabilities(rng.random((2, n)))
    angle = np.pi * angle
    scale = (1 - alpha) * np.log(np.sin((1 - alpha) * angle) / -np.log(t)) - np.log(np.sin(angle))
    return np.log(np.sin(alpha * angle)) + scale / alpha


@dataclass(frozen=True)
class Gumbel(OneParameterArchimedean):
    """The Gumbel copula, C(u, v) = exp(-((-ln u)^theta + (-ln v)^theta)^(1/theta)).

    Only the upper tail is dependent, with coefficient 2 - 2^(1/theta): large gains coincide more often than
    large losses. Kendall's tau is 1 - 1 / theta.

    Parameters
    ----------
    theta : float
        Dependence parameter, at least 1. At 1 the copula is independence.
    """

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")

    def _cdf(self, u: Array, v: Array) -> Array:
        return np.exp(-compute_power_norm(-np.log(u), -np.log(v), self.theta)[0])

    def _logpdf(self, u: Array, v: Array) -> Array:
        x, y, theta_minus_one = -np.log(u), -np.log(v), self.theta - 1
        norm, log_ratio, log_excess = compute_power_norm(x, y, self.theta)
        return (
            x + y - norm + theta_minus_one * (log_ratio - 2 * log_excess) + np.log1p(theta_minus_one / norm)
        )

    @staticmethod
    def _transform_ranks(u: Array) -> Array:
        return np.log(-np.log(u))

    @staticmethod
    def _compute_rank_loglik(theta: Array, x: Array, y: Array, log_uv_sum: Array) -> Array:
        """Compute each window's log-likelihood from both legs' `_transform_ranks` and its sum of ln uv."""
        log_sum = np.log(np.exp(theta[:, None] * x) + np.exp(theta[:, None] * y))
        norm = np.exp(log_sum * (1 / theta)[:, None])
        joint = (1 / theta - 2) * log_sum.sum(1) - norm.sum(1) + sum_logs(norm + (theta - 1)[:, None])
        return (theta - 1) * (x + y).sum(1) - log_uv_sum + joint

    def _conditional(self, u: Array, given: Array) -> Array:
        x, y = -np.log(u), -np.log(given)
        return self._combine_terms(x, y, *compute_power_norm(x, y, self.theta))

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        x, y = -np.log(u), -np.log(v)
        terms = compute_power_norm(x, y, self.theta)
        return self._combine_terms(x, y, *terms), self._combine_terms(y, x, *terms)

    def _combine_terms(
        self, x: Array, given: Array, norm: Array, log_ratio: Array, log_excess: Array
    ) -> Array:
        return np.exp(given - norm + (self.theta - 1) * (log_ratio * (given < x) - log_excess))

    def _log_generator(self, t: Array) -> Array:
        return self.theta * np.log(-np.log(t))

    def _inverse_generator(self, log_s: Array) -> Array:
        return np.exp(-np.exp(log_s / self.theta))

    def _kendall_function(self, w: Array) -> Array:
        return w * (1 - np.log(w) / self.theta)

    def _draw_log_frailty(self, n: int, rng: np.random.Generator) -> Array:
        return draw_log_positive_stable(1 / self.theta, n, rng)

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        return 1 / (1 - tau)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return 1 - 1 / self.theta

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 2 - 2 ** (1 / self.theta)
