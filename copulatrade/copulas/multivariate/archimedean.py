"""The Clayton, Gumbel and Frank copulas of any number of variables.

C = psi(the sum of phi(u_i)), where psi = phi^-1.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp

from copulatrade.copulas.estimation.one_parameter import maximise_over_tau
from copulatrade.copulas.families.archimedean.base import OneParameterArchimedean, log_one_minus_exp
from copulatrade.copulas.families.archimedean.clayton import Clayton
from copulatrade.copulas.families.archimedean.frank import Frank
from copulatrade.copulas.families.archimedean.gumbel import Gumbel
from copulatrade.copulas.families.parametric import warn_clamped
from copulatrade.copulas.multivariate.base import Multivariate, compute_tau_matrix
from copulatrade.copulas.numerics.arrays import EPSILON, Array, clip_probabilities, softplus
from copulatrade.copulas.numerics.correlation import MAX_TAU
from copulatrade.copulas.numerics.solvers import find_roots
from copulatrade.errors import InputError


def _evaluate_log_polynomial(
    order: int, log_x: Array, same_factor: Callable[..., Any], lower_factor: Callable[..., Any]
) -> Array:
    """Compute ln(sum over j of a[order, j] x^j). No coefficient is negative, so there is no cancellation.

    a[1, 1] = 1, and a[k + 1, j] = same_factor(k, j) a[k, j] + lower_factor(j) a[k, j - 1].
    """
    log_coefficients = np.zeros(1)
    with np.errstate(divide="ignore"):
        for k in range(1, order):
            j = np.arange(1, k + 1)
            log_coefficients = np.logaddexp(
                np.r_[log_coefficients + np.log(same_factor(k, j)), -np.inf],
                np.r_[-np.inf, log_coefficients + np.log(lower_factor(j + 1))],
            )
    return logsumexp(log_coefficients + np.arange(1, order + 1) * np.asarray(log_x)[..., None], axis=-1)


@dataclass(frozen=True)
class _MultivariateArchimedean(Multivariate):
    theta: float
    dimension: int

    family: ClassVar[Any]
    methods: ClassVar[tuple[str, ...]] = ("tau", "mle")
    samplers: ClassVar[tuple[str, ...]] = ("frailty", "conditional")
    tau_range: ClassVar[tuple[float, float]] = (0.0, MAX_TAU)

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", self.pair().theta)
        if self.theta < 0:
            raise InputError(f"{type(self).__name__} needs a positive theta, not {self.theta}.")
        if not isinstance(self.dimension, int | np.integer) or self.dimension < 2:
            raise InputError(f"dimension must be a whole number, 2 or more, not {self.dimension!r}.")

    @classmethod
    def fit(cls, u: ArrayLike, method: str | None = None) -> Self:
        """Estimate theta. If the dependence is negative, warn and return the nearest valid theta.

        Parameters
        ----------
        u : array_like of shape (n, dimension)
            Observations in (0, 1), one column per variable.
        method : {"tau", "mle"}, optional
            Invert the mean pairwise Kendall's tau (the default), or maximise the likelihood.
        """
        points, method = cls._validate_fit_arguments(u, method)
        dimension = points.shape[1]

        def build_copula(tau: Array) -> Any:
            return cls(cls.family._from_tau(tau)[0], dimension)

        if method == "mle":
            tau, clamped = maximise_over_tau(
                cls, lambda tau, _: np.array([build_copula(tau).logpdf(points).sum()]), 1
            )
        else:
            mean = compute_tau_matrix(points)[np.triu_indices(dimension, 1)].mean(keepdims=True)
            tau = np.clip(mean, *cls.tau_range)
            clamped = tau != mean
        if clamped[0]:
            warn_clamped(build_copula(tau))
        return build_copula(tau)

    def pair(self, first: int = 0, second: int = 1) -> OneParameterArchimedean:
        """Return the bivariate copula of two of the variables.

        Parameters
        ----------
        first, second : int
            Indices of the variables, from 0.
        """
        return self.family(self.theta)

    @abstractmethod
    def _log_derivative(self, order: int, log_s: Array) -> Array:
        """Compute ln |psi^(order)(s)|."""

    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the distribution function at each point.

        Parameters
        ----------
        u : array_like of shape (..., d)
            Probabilities in [0, 1].
        """
        pair = self.pair()
        return pair._inverse_generator(logsumexp(pair._log_generator(self._validate_points(u)), axis=-1))

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name."""
        return {"theta": self.theta}

    def _logpdf(self, u: Array) -> Array:
        logs = self.pair()._log_generator(u)
        joint = self._log_derivative(self.dimension, logsumexp(logs, axis=-1))
        return joint - self._log_derivative(1, logs).sum(-1)

    def _conditional(self, u: Array, variable: int) -> Array:
        # Given k others whose generators add up to s, it is psi^(k)(s + phi(u)) / psi^(k)(s).
        logs, order = self.pair()._log_generator(u), self.dimension - 1
        given = logsumexp(np.delete(logs, variable, axis=1), axis=1)
        joint = self._log_derivative(order, np.logaddexp(given, logs[:, variable]))
        return np.exp(np.minimum(joint - self._log_derivative(order, given), 0))

    def _invert_conditional(self, order: int, log_s: Array, level: Array) -> Array:
        """Invert the conditional CDF given `order` variables whose generators sum to s, searching in
        log-odds.
        """
        pair, log_target = self.pair(), np.log(level) + self._log_derivative(order, log_s)

        def compute_residual(log_odds: Array, indices: Array) -> Array:
            total = np.logaddexp(log_s[indices], pair._log_generator(expit(log_odds)))
            return self._log_derivative(order, total) - log_target[indices]

        bound = np.full(len(level), -np.log(2 * EPSILON))
        return expit(find_roots(compute_residual, -bound, bound, 1e-11))

    def _invert_rosenblatt(self, levels: Array) -> Array:
        pair, points = self.pair(), levels.copy()
        given = pair._log_generator(points[:, 0])
        for order in range(1, self.dimension):
            points[:, order] = clip_probabilities(self._invert_conditional(order, given, levels[:, order]))
            given = np.logaddexp(given, pair._log_generator(points[:, order]))
        return points

    def _sample_frailty(self, n: int, rng: np.random.Generator) -> Array:
        return self.pair()._sample_frailty(n, rng, self.dimension)


class MultivariateClayton(_MultivariateArchimedean):
    """The d-dimensional Clayton copula, C(u) = (sum of u_i^-theta - d + 1)^(-1/theta).

    Every pair of variables has the copula `Clayton(theta)`.

    Parameters
    ----------
    theta : float
        Dependence parameter, above 0.
    dimension : int
        Number of variables, at least 2.
    """

    family = Clayton

    def _log_derivative(self, order: int, log_s: Array) -> Array:
        return np.log(1 / self.theta + np.arange(order)).sum() - (1 / self.theta + order) * softplus(log_s)


class MultivariateGumbel(_MultivariateArchimedean):
    """The d-dimensional Gumbel copula, C(u) = exp(-(sum of (-ln u_i)^theta)^(1/theta)).

    Every pair of variables has the copula `Gumbel(theta)`.

    Parameters
    ----------
    theta : float
        Dependence parameter, at least 1. At 1 the copula is independence.
    dimension : int
        Number of variables, at least 2.
    """

    family = Gumbel

    def _log_derivative(self, order: int, log_s: Array) -> Array:
        a = 1 / self.theta
        polynomial = _evaluate_log_polynomial(order, a * log_s, lambda k, j: k - a * j, lambda j: a)
        return np.log(a) + polynomial - np.exp(a * log_s) - order * log_s


class MultivariateFrank(_MultivariateArchimedean):
    """The d-dimensional Frank copula.

    C(u) = -ln(1 + (product of (e^(-theta u_i) - 1)) / (e^-theta - 1)^(d - 1)) / theta. Every pair of
    variables has the copula `Frank(theta)`.

    Parameters
    ----------
    theta : float
        Dependence parameter, above 0.
    dimension : int
        Number of variables, at least 2.
    """

    family = Frank

    def _log_derivative(self, order: int, log_s: Array) -> Array:
        # A polynomial in w = e^(theta psi) - 1, which satisfies dw/ds = -w (1 + w).
        x = np.maximum(self.theta * self.pair()._inverse_generator(log_s), 1e-300)
        return _evaluate_log_polynomial(
            order, x + log_one_minus_exp(x), lambda k, j: j, lambda j: j - 1
        ) - np.log(self.theta)
