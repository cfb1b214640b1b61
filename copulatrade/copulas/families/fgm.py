"""The Farlie-Gumbel-Morgenstern copula."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from copulatrade.copulas.families.parametric import Parametric
from copulatrade.copulas.numerics.arrays import Array


@dataclass(frozen=True)
class FGM(Parametric):
    """The Farlie-Gumbel-Morgenstern copula, C(u, v) = uv (1 + alpha (1 - u)(1 - v)).

    It models weak dependence only: Kendall's tau is 2 alpha / 9, and there is no tail dependence.

    Parameters
    ----------
    alpha : float
        Dependence parameter, in [-1, 1]. At 0 the copula is independence.
    """

    alpha: Any

    tau_range: ClassVar[tuple[float, float]] = (-2 / 9, 2 / 9)

    def __post_init__(self) -> None:
        self._validate_parameter("alpha", lambda alpha: -1 <= alpha <= 1, "from -1 to 1")

    def _cdf(self, u: Array, v: Array) -> Array:
        return u * v * (1 + self.alpha - self.alpha * (u + v - u * v))

    def _logpdf(self, u: Array, v: Array) -> Array:
        same, opposite = u * v + (1 - u) * (1 - v), u * (1 - v) + v * (1 - u)
        return np.log((1 + self.alpha) * same + (1 - self.alpha) * opposite)

    def _conditional(self, u: Array, given: Array) -> Array:
        same, opposite = u * given + (2 - u) * (1 - given), u * (1 - given) + (2 - u) * given
        return u * ((1 + self.alpha) * same + (1 - self.alpha) * opposite) / 2

    def _quantile(self, q: Array, u: Array) -> Array:
        # The smaller root of a v^2 - (1 + a) v + q, in a form that is stable at a = 0.
        a = self.alpha * (1 - 2 * u)
        return 2 * q / (1 + a + np.sqrt((1 + a) ** 2 * (1 - q) + (1 - a) ** 2 * q))

    def _compute_spearman(self) -> Array:
        return self.alpha / 3

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        return np.clip(4.5 * tau, -1, 1)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return 2 * self.alpha / 9

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 0.0
