"""The Frechet-Hoeffding bounds, between which every copula lies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.families.parametric import Exchangeable
from copulatrade.copulas.numerics.arrays import Array, validate_probabilities


@dataclass(frozen=True)
class Comonotone(Exchangeable):
    """The upper Frechet-Hoeffding bound, C(u, v) = min(u, v): perfect positive dependence.

    All mass is on the line u = v, so there is no finite density. It has no parameters.
    """

    tau = spearman = 1.0
    tail_dependence = (1.0, 1.0)
    _opposite_tail_dependence = (0.0, 0.0)

    @classmethod
    def fit(cls, u: ArrayLike, v: ArrayLike, method: str | None = None) -> Comonotone:
        """Create the copula from paired observations.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1).
        method : None
            The family has no choice of estimator.
        """
        return cls()

    def _cdf(self, u: Array, v: Array) -> Array:
        return np.minimum(u, v)

    def _logpdf(self, u: Array, v: Array) -> Array:
        return np.where(u == v, np.inf, -np.inf)

    def _conditional(self, u: Array, given: Array) -> Array:
        return np.heaviside(u - given, 1.0)

    def _quantile(self, q: Array, u: Array) -> Array:
        return u + 0 * q

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        return validate_probabilities(w)[0][()]


@dataclass(frozen=True)
class Countermonotone(Exchangeable):
    """The lower Frechet-Hoeffding bound, C(u, v) = max(u + v - 1, 0): perfect negative dependence.

    All mass is on the line u + v = 1, so there is no finite density. It has no parameters.
    """

    tau = spearman = -1.0
    tail_dependence = (0.0, 0.0)
    _opposite_tail_dependence = (1.0, 1.0)

    @classmethod
    def fit(cls, u: ArrayLike, v: ArrayLike, method: str | None = None) -> Countermonotone:
        """Create the copula from paired observations.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1).
        method : None
            The family has no choice of estimator.
        """
        return cls()

    def _cdf(self, u: Array, v: Array) -> Array:
        return np.maximum(u + v - 1, 0)

    def _logpdf(self, u: Array, v: Array) -> Array:
        return np.where(u + v == 1, np.inf, -np.inf)

    def _conditional(self, u: Array, given: Array) -> Array:
        return np.heaviside(u + given - 1, 1.0)

    def _quantile(self, q: Array, u: Array) -> Array:
        return 1 - u + 0 * q

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        return 1 + 0 * validate_probabilities(w)[0]
