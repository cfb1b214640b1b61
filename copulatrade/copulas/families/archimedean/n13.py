"""Family 13 in Nelsen's table of Archimedean copulas."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from copulatrade.copulas.families.archimedean.base import (
    InverseGeneratorCopula,
    OneParameterArchimedean,
    log_one_minus_exp,
)
from copulatrade.copulas.numerics.arrays import Array, softplus
from copulatrade.copulas.numerics.correlation import MAX_TAU
from copulatrade.copulas.numerics.solvers import build_quadrature


def _compute_tau(theta: Array) -> Array:
    """Compute 1 + 4 * integral of phi / phi', with the substitution w = ln(1 - ln t)."""
    nodes, weights = build_quadrature(64)
    upper_limit = np.minimum(3.3, 40 / theta)
    w = upper_limit[..., None] * nodes
    integral = upper_limit * (np.exp((2 - theta[..., None]) * w - 2 * np.expm1(w)) * weights).sum(-1)
    return 1 - (3 - 4 * integral) / theta


@cache
def _build_tau_table() -> tuple[Array, Array]:
    """Tabulate -ln(1 - tau), which is increasing, against ln theta."""
    log_thetas = np.linspace(-4, 8.2, 200)
    return -np.log1p(-_compute_tau(np.exp(log_thetas))), log_thetas


@dataclass(frozen=True)
class N13(InverseGeneratorCopula, OneParameterArchimedean):
    """Nelsen's Archimedean family 13, with generator phi(t) = (1 - ln t)^theta - 1.

    It has no tail dependence. Kendall's tau ranges from -0.361 to 1.

    Parameters
    ----------
    theta : float
        Above 0. At 1 the copula is independence, and below 1 the dependence is negative.
    """

    samplers: ClassVar[tuple[str, ...]] = ("kendall", "conditional")
    tau_range: ClassVar[tuple[float, float]] = (-0.35, MAX_TAU)  # the limit at theta = 0 is -0.361

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta > 0, "above 0")

    def _log_generator(self, t: Array) -> Array:
        x = self.theta * np.log1p(-np.log(t))
        return x + log_one_minus_exp(x)

    def _inverse_generator(self, log_s: Array) -> Array:
        return np.exp(-np.expm1(softplus(log_s) / self.theta))

    def _log_slope(self, log_s: Array) -> Array:
        x = softplus(log_s)
        return (1 / self.theta - 1) * x - np.expm1(x / self.theta) - np.log(self.theta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        a, b, log_sum = self._compute_log_generators(u, v)
        x = softplus(log_sum)
        log_curvature = np.log1p(np.expm1(x / self.theta) / self.theta) - x  # ln(-psi'' / psi')
        return self._log_slope(log_sum) + log_curvature - (self._log_slope(a) + self._log_slope(b))

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        target, step = -np.log1p(-tau), 1e-5
        log_theta = np.interp(target, *_build_tau_table())
        for _ in range(2):  # Newton
            value, shifted_value = -np.log1p(-_compute_tau(np.exp([log_theta, log_theta + step])))
            log_theta = log_theta + step * (target - value) / (shifted_value - value)
        return np.exp(log_theta)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return float(_compute_tau(np.asarray(self.theta)))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 0.0
