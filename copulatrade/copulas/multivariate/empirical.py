"""The empirical copula of any number of variables, smoothed so that it has a density and conditionals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from copulatrade.copulas.families.empirical import (
    Empirical,
    compute_beta_cdfs,
    compute_beta_pdfs,
    compute_bin_weights,
    get_bin_count,
)
from copulatrade.copulas.multivariate.base import Multivariate, compute_tau_matrix
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.ranks import compute_ranks


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateEmpirical(Multivariate):
    """The d-dimensional empirical beta copula. Create it with `fit`.

    It is the mean, over the observations, of a product of beta kernels at their ranks. Every pair has the
    bivariate `Empirical` copula. In more than a few dimensions the observations are sparse, so the density at
    a new point is very small.

    Parameters
    ----------
    levels : ndarray of shape (dimension, n)
        Twice the average ranks.
    """

    levels: Array

    methods: ClassVar[tuple[str, ...]] = ()
    samplers: ClassVar[tuple[str, ...]] = ("resample",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dimension", len(self.levels))

    @classmethod
    def fit(cls, u: ArrayLike, method: str | None = None) -> Self:
        """Create the copula from the ranks of the observations.

        Parameters
        ----------
        u : array_like of shape (n, dimension)
            Observations in (0, 1), one column per variable.
        method : None
            There is no choice of estimator.
        """
        return cls(compute_ranks(cls._validate_fit_arguments(u, method)[0].T)[0].levels)

    def __repr__(self) -> str:
        return f"MultivariateEmpirical(n={self._elements_per_point}, dimension={self.dimension})"

    @property
    def _elements_per_point(self) -> int:
        return self.levels.shape[1]

    @cached_property
    def _bin_weights(self) -> list[tuple[Array, Any]]:
        return [
            compute_bin_weights(levels, get_bin_count(self._elements_per_point)) for levels in self.levels
        ]

    def _evaluate_kernels(self, kernel: Callable[[int, Array], Array], u: Array, variable: int) -> Array:
        """Evaluate every observation's kernel for one variable: shape (point_count, n)."""
        groups, weights = self._bin_weights[variable]
        return (weights @ kernel(weights.shape[1], u[:, variable]).T)[groups].T

    def _sum_log_kernels(self, u: Array, excluded_variable: int | None = None) -> Array:
        total = np.zeros((len(u), self._elements_per_point))
        for variable in range(self.dimension):
            if variable != excluded_variable:
                total += np.log(self._evaluate_kernels(compute_beta_pdfs, u, variable))
        return total

    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the distribution function at each point.

        Parameters
        ----------
        u : array_like of shape (..., d)
            Probabilities in [0, 1].
        """

        def compute_mean_product(points: Array) -> Array:
            product = np.ones((len(points), self._elements_per_point))
            for variable in range(self.dimension):
                product *= self._evaluate_kernels(compute_beta_cdfs, points, variable)
            return np.minimum(product.mean(1), 1)

        return self._evaluate_in_blocks(compute_mean_product, u)

    def _logpdf(self, u: Array) -> Array:
        return logsumexp(self._sum_log_kernels(u), axis=1) - np.log(self._elements_per_point)

    def _conditional(self, u: Array, variable: int) -> Array:
        weights = softmax(self._sum_log_kernels(u, excluded_variable=variable), axis=1)
        return np.minimum((weights * self._evaluate_kernels(compute_beta_cdfs, u, variable)).sum(1), 1)

    def pair(self, first: int, second: int) -> Empirical:
        """Return the bivariate copula of two of the variables.

        Parameters
        ----------
        first, second : int
            Indices of the variables, from 0.
        """
        return Empirical((self.levels[first], self.levels[second]))

    def _sample_resample(self, n: int, rng: np.random.Generator) -> Array:
        """Draw an observation, then a point from its kernels. A tied value takes any rank of its group."""
        indices, bins = (
            rng.integers(self._elements_per_point, size=n),
            get_bin_count(self._elements_per_point),
        )
        points = np.empty((n, self.dimension))
        for variable, levels in enumerate(self.levels):
            tie_counts = np.bincount(levels)[levels[indices]]
            position = (levels[indices] - 1 - tie_counts) / 2 + tie_counts * rng.random(n)
            bin_indices = np.minimum(np.floor(position * bins / self._elements_per_point), bins - 1)
            points[:, variable] = rng.beta(bin_indices + 1, bins - bin_indices)
        return points

    @cached_property
    def n_parameters(self) -> int:
        """The effective parameter count: each observation's share of the density at its point, summed."""
        n = self._elements_per_point
        rows = np.arange(0, n, max(1, n // 200))  # a subsample of about 200
        shares = softmax(self._sum_log_kernels(self.levels[:, rows].T / (2 * n + 2)), axis=1)
        return round(n * shares[np.arange(len(rows)), rows].mean())

    @property
    def tau(self) -> Array:
        """The matrix of the observations' Kendall's tau, which the smoothing shrinks a little."""
        return compute_tau_matrix(self.levels.T)
