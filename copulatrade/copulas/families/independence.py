"""The independence copula."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.families.parametric import Exchangeable, Parametric
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities, validate_probabilities


@dataclass(frozen=True)
class Independence(Exchangeable):
    """The independence copula, C(u, v) = uv.

    It has no parameters. Each mispricing index equals the leg's own probability, so it serves as a baseline.
    """

    # It accepts the shared estimators, so that one run can compare it with other families.
    methods: ClassVar[tuple[str, ...]] = Parametric.methods
    tau = spearman = 0.0
    tail_dependence = _opposite_tail_dependence = (0.0, 0.0)

    @classmethod
    def fit(cls, u: ArrayLike, v: ArrayLike, method: str | None = None) -> Independence:
        """Create the copula from paired observations.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1).
        method : None
            The family has no choice of estimator.
        """
        cls._resolve_method(method)
        return cls()

    def _cdf(self, u: Array, v: Array) -> Array:
        return u * v

    def _logpdf(self, u: Array, v: Array) -> Array:
        return 0 * (u + v)

    def _conditional(self, u: Array, given: Array) -> Array:
        return u + 0 * given

    _quantile = _conditional

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        levels = validate_probabilities(w)[0]
        return np.minimum(levels * (1 - np.log(clip_probabilities(levels))), 1)
