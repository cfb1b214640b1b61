"""Archimedean copulas: C(u, v) = phi^-1(phi(u) + phi(v)) for a generator phi."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.families.parametric import Exchangeable, Parametric
from copulatrade.copulas.numerics.arrays import (
    EPSILON,
    Array,
    clip_probabilities,
    iter_row_blocks,
    log_add_exp,
    softplus,
    validate_probabilities,
)
from copulatrade.copulas.numerics.solvers import find_roots
from copulatrade.errors import InputError

#: Substitute for theta = 0, the independence limit at which Clayton's and Frank's formulas divide by zero.
NEAR_ZERO = 1e-10


class GeneratorCopula(Exchangeable):
    """A copula defined by a generator phi. It works with ln phi, since phi overflows at high tau."""

    @abstractmethod
    def _log_generator(self, t: Array) -> Array:
        """ln phi(t)."""

    @abstractmethod
    def _inverse_generator(self, log_s: Array) -> Array:
        """phi^-1(s), from ln s."""

    @abstractmethod
    def _kendall_function(self, w: Array) -> Array:
        """K(w) = w - phi(w) / phi'(w)."""

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        levels = validate_probabilities(w)[0]
        return np.where(
            (levels == 0) | (levels == 1), levels, self._kendall_function(clip_probabilities(levels))
        )[()]

    def _sample_kendall(self, n: int, rng: np.random.Generator) -> Array:
        """Sample by Genest and Rivest's method: draw w = C(U, V) from K, then split phi(w) in two."""
        fraction, t = clip_probabilities(rng.random((2, n)))
        w = find_roots(
            lambda w, indices: self._kendall_function(w) - t[indices], np.full(n, EPSILON / 2), t, 1e-16
        )
        return self._inverse_generator(self._log_generator(w)[:, None] + np.log([fraction, 1 - fraction]).T)


class InverseGeneratorCopula(GeneratorCopula):
    """A family defined by psi = phi^-1 and its derivative, as functions of ln s."""

    @abstractmethod
    def _log_slope(self, log_s: Array) -> Array:
        """ln(-psi'(s))."""

    def _compute_log_generators(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """Compute ln phi(u), ln phi(v) and ln(phi(u) + phi(v))."""
        a, b = self._log_generator(u), self._log_generator(v)
        return a, b, log_add_exp(a, b)

    def _cdf(self, u: Array, v: Array) -> Array:
        return np.minimum(self._inverse_generator(self._compute_log_generators(u, v)[2]), np.minimum(u, v))

    def _conditional(self, u: Array, given: Array) -> Array:
        _, b, log_sum = self._compute_log_generators(u, given)
        return np.exp(np.minimum(self._log_slope(log_sum) - self._log_slope(b), 0))

    def _kendall_function(self, w: Array) -> Array:
        log_s = self._log_generator(w)
        return np.minimum(w + np.exp(log_s + self._log_slope(log_s)), 1)


@dataclass(frozen=True)
class OneParameterArchimedean(GeneratorCopula, Parametric):
    """An Archimedean family with the single parameter `theta`."""

    theta: Any

    samplers: ClassVar[tuple[str, ...]] = ("frailty", "conditional", "kendall")

    def _draw_log_frailty(self, n: int, rng: np.random.Generator) -> Array:
        """Draw ln M, where the Laplace transform of the frailty M is phi^-1."""
        raise InputError(f"{type(self).__name__} has no frailty sampler. Use one of its `samplers`.")

    def _sample_frailty(self, n: int, rng: np.random.Generator, dimension: int = 2) -> Array:
        """Sample by Marshall and Olkin's method: phi^-1(E / M), for independent exponentials E and a frailty
        M.
        """
        log_frailty, points = self._draw_log_frailty(n, rng)[:, None], rng.random((n, dimension))
        for rows in iter_row_blocks(n, dimension):
            points[rows] = self._inverse_generator(
                np.log(-np.log(clip_probabilities(points[rows]))) - log_frailty[rows]
            )
        return points


def log_one_minus_exp(x: Array) -> Array:
    """Compute ln(1 - e^-x) accurately for both small and large x.

    Parameters
    ----------
    x : ndarray
        Positive argument.
    """
    return -np.log1p(np.exp(-x) / np.abs(np.expm1(-x)))


def log_rate(x: Array) -> Array:
    """Compute ln(-ln(1 - e^-x)), including where e^-x underflows.

    Parameters
    ----------
    x : ndarray
        Positive argument.
    """
    return np.where(x > 40, -x, np.log(-log_one_minus_exp(np.minimum(x, 40))))


def log_softplus(x: Array) -> Array:
    """Compute ln(ln(1 + e^x)), including where e^x underflows.

    Parameters
    ----------
    x : ndarray
        Argument.
    """
    return np.where(x < -40, x, np.log(softplus(np.maximum(x, -40))))


def draw_log_gamma(shape: float, n: int, rng: np.random.Generator) -> Array:
    """Draw logarithms of gamma variates, as Gamma(shape + 1) U^(1 / shape) to avoid underflow.

    Parameters
    ----------
    shape : float
        Positive shape parameter.
    n : int
        Number of draws.
    rng : Generator
        Source of randomness.
    """
    return np.log(rng.gamma(shape + 1, size=n)) + np.log(clip_probabilities(rng.random(n))) / shape


def draw_log_geometric(log_rates: Array, rng: np.random.Generator) -> Array:
    """Draw logarithms of geometric variates: the number of trials up to the first success.

    Parameters
    ----------
    log_rates : ndarray of shape (n,)
        ln(rate), where each trial fails with probability e^-rate.
    rng : Generator
        Source of randomness.
    """
    log_waits = np.log(-np.log(clip_probabilities(rng.random(len(log_rates))))) - log_rates
    return np.where(log_waits > 36, log_waits, np.log1p(np.floor(np.exp(np.minimum(log_waits, 36)))))


def compute_power_norm(x: Array, y: Array, theta: Any) -> tuple[Array, Array, Array]:
    """Compute (x^theta + y^theta)^(1/theta) without overflow.

    Parameters
    ----------
    x, y : ndarray
        Positive values.
    theta : float or ndarray
        Exponent.

    Returns
    -------
    norm, log_ratio, log_excess : ndarray
        The norm, ln(min(x, y) / max(x, y)) and ln(norm / max(x, y)).
    """
    larger = np.maximum(x, y)
    log_ratio = np.log(np.minimum(x, y) / larger)
    log_excess = np.log1p(np.exp(theta * log_ratio)) * (1 / theta)
    return larger * np.exp(log_excess), log_ratio, log_excess
