"""Family 14 in Nelsen's table of Archimedean copulas."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from copulatrade.copulas.families.archimedean.base import (
    OneParameterArchimedean,
    compute_power_norm,
    draw_log_gamma,
)
from copulatrade.copulas.families.archimedean.gumbel import draw_log_positive_stable
from copulatrade.copulas.numerics.arrays import Array, softplus
from copulatrade.copulas.numerics.correlation import MAX_TAU


@dataclass(frozen=True)
class N14(OneParameterArchimedean):
    """Nelsen's Archimedean family 14, with generator phi(t) = (t^(-1/theta) - 1)^theta.

    Tail dependence is 1/2 in the lower tail and 2 - 2^(1/theta) in the upper. Kendall's tau is (2 theta - 1)
    / (2 theta + 1), so it is at least 1/3.

    Parameters
    ----------
    theta : float
        Dependence parameter, at least 1.
    """

    tau_range: ClassVar[tuple[float, float]] = (1 / 3, MAX_TAU)

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")

    def _scale_log(self, t: Array) -> Array:
        return np.log(t) * (-1 / self.theta)

    def _cdf(self, u: Array, v: Array) -> Array:
        norm = compute_power_norm(np.expm1(self._scale_log(u)), np.expm1(self._scale_log(v)), self.theta)[0]
        return np.exp(-self.theta * np.log1p(norm))

    def _logpdf(self, u: Array, v: Array) -> Array:
        theta, a, b = self.theta, self._scale_log(u), self._scale_log(v)
        norm, log_ratio, log_excess = compute_power_norm(np.expm1(a), np.expm1(b), theta)
        powers = (
            (theta - 1) * (log_ratio - 2 * log_excess) + (theta + 1) * (a + b) - (theta + 2) * np.log1p(norm)
        )
        return powers + np.log(2 + (theta - 1) / theta / norm)

    def _conditional(self, u: Array, given: Array) -> Array:
        x, y = np.expm1(self._scale_log(u)), np.expm1(self._scale_log(given))
        norm, log_ratio, log_excess = compute_power_norm(x, y, self.theta)
        growth = np.log1p((norm - y) / (1 + y))
        return np.exp((self.theta - 1) * (log_ratio * (y < x) - log_excess) - (self.theta + 1) * growth)

    def _log_generator(self, t: Array) -> Array:
        return self.theta * np.log(np.expm1(self._scale_log(t)))

    def _inverse_generator(self, log_s: Array) -> Array:
        return np.exp(-self.theta * softplus(log_s / self.theta))

    def _kendall_function(self, w: Array) -> Array:
        return w * (1 - np.expm1(-self._scale_log(w)))

    def _draw_log_frailty(self, n: int, rng: np.random.Generator) -> Array:
        # (1 + s^(1/theta))^-theta is the Laplace transform of a positive stable times Gamma(theta)^theta.
        return draw_log_positive_stable(1 / self.theta, n, rng) + self.theta * draw_log_gamma(
            self.theta, n, rng
        )

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        return np.where(tau > 1 / 3, np.maximum((1 + tau) / (2 - 2 * tau), 1), 1.0)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return (2 * self.theta - 1) / (2 * self.theta + 1)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.5, 2 - 2 ** (1 / self.theta)
