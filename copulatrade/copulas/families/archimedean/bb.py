"""Joe's two-parameter Archimedean families BB1, BB6, BB7 and BB8, parametrised as in pyvinecopulib.

They are evaluated in logarithms, since the textbook formulas overflow in the corners at strong dependence.
A fit searches within pyvinecopulib's bounds.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from copulatrade.copulas.estimation.batches import Estimate
from copulatrade.copulas.estimation.multi_parameter import estimate_within_bounds
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.families.archimedean.base import (
    InverseGeneratorCopula,
    log_one_minus_exp,
    log_rate,
    log_softplus,
)
from copulatrade.copulas.families.parametric import ClosedForm
from copulatrade.copulas.numerics.arrays import Array, log_add_exp, softplus
from copulatrade.copulas.numerics.solvers import build_quadrature


@dataclass(frozen=True)
class _TwoParameterArchimedean(InverseGeneratorCopula, ClosedForm):
    theta: Any
    delta: Any

    methods: ClassVar[tuple[str, ...]] = ("mle",)
    samplers: ClassVar[tuple[str, ...]] = ("kendall", "conditional")

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        return estimate_within_bounds(cls, data)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        w, weights = build_quadrature(128)
        return float(1 - 4 * ((self._kendall_function(w) - w) * weights).sum())


@dataclass(frozen=True)
class BB1(_TwoParameterArchimedean):
    """The BB1 (Clayton-Gumbel) copula, with generator phi(t) = (t^-theta - 1)^delta.

    Tail dependence is 2^(-1 / (theta delta)) in the lower tail and 2 - 2^(1/delta) in the upper.

    Parameters
    ----------
    theta : float
        Above 0. The limit at 0 is `Gumbel(delta)`.
    delta : float
        At least 1. At 1 the copula is `Clayton(theta)`.
    """

    _search_bounds: ClassVar = (1e-8, 7), (1, 7)
    _start_grids: ClassVar = ([(0.1, 1.1), (0.4, 1.4), (1, 2), (2, 4)],)

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta > 0, "above 0")
        self._validate_parameter("delta", lambda delta: delta >= 1, "of 1 or more")

    def _log_generator(self, t: Array) -> Array:
        x = -self.theta * np.log(t)
        return self.delta * (x + log_one_minus_exp(x))

    def _inverse_generator(self, log_s: Array) -> Array:
        return np.exp(-softplus(log_s / self.delta) / self.theta)

    def _log_slope(self, log_s: Array) -> Array:
        log_y = log_s / self.delta
        return log_y - log_s - (1 + 1 / self.theta) * softplus(log_y) - np.log(self.theta * self.delta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        theta, delta = self.theta, self.delta
        x, y = -theta * np.log(u), -theta * np.log(v)
        a, b = x + np.log(-np.expm1(-x)), y + np.log(-np.expm1(-y))  # ln(u^-theta - 1)
        log_norm = log_add_exp(delta * a, delta * b) / delta
        log_total = softplus(log_norm)
        powers = (delta - 1) * (a + b - 2 * log_norm) - log_norm + (1 + 1 / theta) * (x + y - log_total)
        return powers + np.log(theta * (delta - 1) + (theta + 1) * np.exp(log_norm - log_total))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 2 ** (-1 / (self.theta * self.delta)), 2 - 2 ** (1 / self.delta)


class _JoeComposition(_TwoParameterArchimedean):
    """A family with phi^-1(s) = J(y(s)), where J(y) = 1 - (1 - e^-y)^(1/theta) is Joe's inverse generator."""

    def _joe_log_generator(self, t: Array) -> Array:
        return log_rate(-self.theta * np.log1p(-t))

    @staticmethod
    def _log_complement(log_y: Array) -> Array:
        """ln(1 - e^-y)."""
        return np.where(log_y < -40, log_y, log_one_minus_exp(np.exp(np.clip(log_y, -40, 700))))

    def _joe_inverse_generator(self, log_y: Array) -> Array:
        return -np.expm1(self._log_complement(log_y) / self.theta)

    def _joe_log_slope(self, log_y: Array) -> Array:
        """ln(-J')."""
        return (1 / self.theta - 1) * self._log_complement(log_y) - np.exp(log_y) - np.log(self.theta)


@dataclass(frozen=True)
class BB6(_JoeComposition):
    """The BB6 (Joe-Gumbel) copula, with generator phi(t) = (-ln(1 - (1 - t)^theta))^delta.

    Only the upper tail is dependent: 2 - 2^(1 / (theta delta)).

    Parameters
    ----------
    theta : float
        At least 1. At 1 the copula is `Gumbel(delta)`.
    delta : float
        At least 1. At 1 the copula is `Joe(theta)`.
    """

    _search_bounds: ClassVar = (1, 6), (1, 8)
    _start_grids: ClassVar = ([(1.05, 1.1), (1.1, 1.5), (1.2, 2.5), (1.5, 4.5)],)

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")
        self._validate_parameter("delta", lambda delta: delta >= 1, "of 1 or more")

    def _log_generator(self, t: Array) -> Array:
        return self.delta * self._joe_log_generator(t)

    def _inverse_generator(self, log_s: Array) -> Array:
        return self._joe_inverse_generator(log_s / self.delta)

    def _log_slope(self, log_s: Array) -> Array:
        log_y = log_s / self.delta
        return self._joe_log_slope(log_y) + log_y - log_s - np.log(self.delta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        theta, delta = self.theta, self.delta
        x, y = -theta * np.log1p(-u), -theta * np.log1p(-v)
        a, b = log_rate(x), log_rate(y)
        log_norm = log_add_exp(delta * a, delta * b) / delta
        norm, log_complement = np.exp(log_norm), self._log_complement(log_norm)
        powers = (delta - 1) * (a + b - 2 * log_norm) - log_norm + (1 / theta - 1) * (x + y + log_complement)
        curvature = theta * (delta - 1) + (theta - 1) * np.exp(log_norm - log_complement) + norm
        return powers + (np.exp(a) + np.exp(b) - norm) + np.log(curvature)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 2 - 2 ** (1 / (self.theta * self.delta))


@dataclass(frozen=True)
class BB7(_JoeComposition):
    """The BB7 (Joe-Clayton) copula, with generator phi(t) = (1 - (1 - t)^theta)^-delta - 1.

    Each tail has its own parameter.

    Parameters
    ----------
    theta : float
        At least 1. Upper tail dependence is 2 - 2^(1/theta).
    delta : float
        Above 0. Lower tail dependence is 2^(-1/delta).
    """

    _search_bounds: ClassVar = (1, 6), (0.01, 25)
    _start_grids: ClassVar = [(1.3, 0.2), (1.8, 0.8), (3, 2), (5.5, 6)], [(1.05, 0.3), (1.05, 2), (1.05, 12)]

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")
        self._validate_parameter("delta", lambda delta: delta > 0, "above 0")

    def _log_generator(self, t: Array) -> Array:
        log_x = self._joe_log_generator(t) + np.log(self.delta)
        return np.exp(log_x) + self._log_complement(log_x)

    def _log_y(self, log_s: Array) -> Array:
        return log_softplus(log_s) - np.log(self.delta)

    def _inverse_generator(self, log_s: Array) -> Array:
        return self._joe_inverse_generator(self._log_y(log_s))

    def _log_slope(self, log_s: Array) -> Array:
        return self._joe_log_slope(self._log_y(log_s)) - softplus(log_s) - np.log(self.delta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        theta, delta = self.theta, self.delta
        x, y = -theta * np.log1p(-u), -theta * np.log1p(-v)
        a, b = log_rate(x) + np.log(delta), log_rate(y) + np.log(delta)
        rate_a, rate_b = np.exp(a), np.exp(b)  # ln(1 + phi)
        # ln(1 + phi(u) + phi(v)) is the larger rate times 1 + excess.
        log_larger = np.maximum(a, b)
        larger = np.maximum(np.maximum(rate_a, rate_b), 1e-17)  # `excess` is constant below this
        smaller = larger * np.exp(np.minimum(a, b) - log_larger)
        excess = np.log1p(-np.exp(smaller - larger) * np.expm1(-smaller)) / larger
        log_total = log_larger + np.log1p(excess)
        log_complement = self._log_complement(log_total - np.log(delta))
        powers = (1 + 1 / delta) * (rate_a + rate_b) - (2 + 1 / delta) * np.exp(log_total)
        powers += (1 / theta - 1) * (x + y + log_complement) - log_complement
        return powers + np.log(theta - 1 + (1 + theta * delta) * np.exp(log_complement))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 2 ** (-1 / self.delta), 2 - 2 ** (1 / self.theta)


@dataclass(frozen=True)
class BB8(_JoeComposition):
    """The BB8 (Joe-Frank) copula.

    The generator is phi(t) = -ln((1 - (1 - delta t)^theta) / (1 - (1 - delta)^theta)). There is no tail
    dependence unless delta is 1.

    Parameters
    ----------
    theta : float
        Dependence parameter, at least 1. At 1 the copula is independence.
    delta : float
        In (0, 1]. At 1 the copula is `Joe(theta)`.
    """

    _search_bounds: ClassVar = (1, 8), (1e-4, 1)
    _start_grids: ClassVar = (
        [(7, 0.1), (7, 0.3), (7, 0.6), (7, 0.9), (1.2, 0.8), (1.5, 0.8)],
        [(1.1, 0.98), (1.5, 0.98), (2, 0.98), (3, 0.98)],
    )

    def __post_init__(self) -> None:
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")
        self._validate_parameter("delta", lambda delta: 0 < delta <= 1, "above 0 and at most 1")

    def _log_generator(self, t: Array) -> Array:
        x = -self.theta * np.log1p(-self.delta * t)
        with np.errstate(divide="ignore"):
            gap = self.theta * np.log1p(self.delta * (1 - t) / (1 - self.delta))
        return log_softplus(log_one_minus_exp(gap) - x - log_one_minus_exp(x))

    def _log_y(self, log_s: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.logaddexp(log_s, self._joe_log_generator(self.delta))

    def _inverse_generator(self, log_s: Array) -> Array:
        return np.minimum(self._joe_inverse_generator(self._log_y(log_s)) / self.delta, 1)

    def _log_slope(self, log_s: Array) -> Array:
        return self._joe_log_slope(self._log_y(log_s)) - np.log(self.delta)

    def _logpdf(self, u: Array, v: Array) -> Array:
        theta, delta, smaller = self.theta, self.delta, np.minimum(u, v)
        low, high = theta * np.log1p(-delta * np.maximum(u, v)), theta * np.log1p(-delta * smaller)
        with np.errstate(divide="ignore"):  # at delta = 1
            gap = theta * np.log1p(delta * (1 - smaller) / (1 - delta))
            normalizer = -np.expm1(theta * np.log1p(-delta))
        # C = (1 - S^(1/theta)) / delta, and `excess` is ln S - `high`.
        excess = np.log((-np.expm1(-gap) - np.exp(low - high) * np.expm1(high)) / normalizer)
        log_s = high + excess
        return (
            (1 - 1 / theta) * (low - excess)
            - log_s
            + np.log((theta - 1 + np.exp(log_s)) * (delta / normalizer))
        )

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 2 - 2 ** (1 / self.theta) if self.delta == 1 else 0.0
