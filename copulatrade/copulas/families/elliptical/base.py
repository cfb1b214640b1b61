"""Base class of the Gaussian and Student-t copulas."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from copulatrade.copulas.families.parametric import Parametric
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.correlation import MAX_TAU


@cache
def _build_cdf_quadrature() -> list[tuple[float, float]]:
    """Return (offset below artanh(rho), weight) pairs on Gauss-Legendre panels of increasing width."""
    x, w = np.polynomial.legendre.leggauss(10)
    panel_edges = [0, 0.03, 0.15, 0.45, 1, 1.8, 2.8, 4, 5.5, 7.5, 10, 14, 21, 36]
    return [
        (a + (b - a) * (t + 1) / 2, (b - a) * s / 2)
        for a, b in pairwise(panel_edges)
        for t, s in zip(x, w, strict=True)
    ]


@dataclass(frozen=True)
class Elliptical(Parametric):
    """The copula of an elliptical distribution with correlation `rho`."""

    rho: Any

    samplers: ClassVar[tuple[str, ...]] = ("cholesky", "conditional")
    tau_range: ClassVar[tuple[float, float]] = (-MAX_TAU, MAX_TAU)

    def __post_init__(self) -> None:
        self._validate_parameter("rho", lambda rho: -1 < rho < 1, "strictly between -1 and 1")

    @abstractmethod
    def _compute_scores(self, u: Array) -> Array:
        """Apply the marginal quantile function."""

    @abstractmethod
    def _transform_normals(self, z: Array, rng: np.random.Generator) -> Array:
        """Transform rows of correlated standard normals to copula observations."""

    @abstractmethod
    def _radial_survival(self, form: Array) -> Array:
        """Compute the probability that the quadratic form exceeds `form`."""

    @abstractmethod
    def _score_conditional(self, x: Array, given: Array) -> Array: ...

    def _conditional(self, u: Array, given: Array) -> Array:
        return self._score_conditional(self._compute_scores(u), self._compute_scores(given))

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        scores = self._compute_scores(np.stack([u, v]))
        a, b = self._score_conditional(scores, scores[::-1].copy())
        return a, b

    def _cdf(self, u: Array, v: Array) -> Array:
        # Plackett's identity, dC/drho = survival(form) / (2 pi sqrt(1 - rho^2)), integrated from rho = -1
        # in z = artanh(rho). Every term is positive, so small probabilities keep their relative accuracy.
        x, y = self._compute_scores(u), self._compute_scores(v)
        sum_squared, difference_squared = (x + y) ** 2 / 4, (x - y) ** 2 / 4
        offsets, weights = np.array(_build_cdf_quadrature()).T
        z = np.arctanh(self.rho)[..., None] - offsets
        sum_factors, difference_factors, weights = (
            1 + np.exp(-2 * z),
            1 + np.exp(2 * z),
            weights / (2 * np.pi * np.cosh(z)),
        )
        total = np.maximum((np.maximum(u, v) - 1) + np.minimum(u, v), 0)
        for node in range(len(offsets)):
            total = total + weights[..., node] * self._radial_survival(
                sum_squared * sum_factors[..., node] + difference_squared * difference_factors[..., node]
            )
        return np.minimum(total, np.minimum(u, v))

    def _sample_cholesky(self, n: int, rng: np.random.Generator) -> Array:
        z = rng.standard_normal((n, 2))
        z[:, 1] = self.rho * z[:, 0] + np.sqrt((1 - self.rho) * (1 + self.rho)) * z[:, 1]
        return self._transform_normals(z, rng)

    @staticmethod
    def _from_tau(tau: Array) -> Array:
        return np.sin(np.pi / 2 * tau)

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return float(2 / np.pi * np.arcsin(self.rho))
