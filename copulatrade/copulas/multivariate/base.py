"""The interface of d-dimensional copulas, and pairwise dependence matrices."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import combinations
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.base import Copula
from copulatrade.copulas.numerics.arrays import (
    BLOCK_SIZE,
    EPSILON,
    Array,
    Seed,
    clip_probabilities,
    create_rng,
    iter_row_blocks,
    validate_probabilities,
)
from copulatrade.copulas.numerics.ranks import compute_kendall_tau, compute_ranks
from copulatrade.errors import InputError, make_unknown_name_error

#: Elements per block, which bounds the scratch memory.
_SCRATCH_SIZE = 1 << 17


def compute_tau_matrix(u: Array) -> Array:
    """Compute Kendall's tau-b between all pairs of columns.

    Parameters
    ----------
    u : ndarray of shape (n, d) or (window_count, n, d)
        Observations on any scale.

    Returns
    -------
    ndarray of shape (d, d) or (window_count, d, d)
    """
    *window_shape, n, dimension = u.shape
    ranks = compute_ranks(u.mT.reshape(-1, n))[0]
    rows = np.arange(len(ranks.levels)).reshape(-1, dimension)
    first, second = np.triu_indices(dimension, 1)
    taus = compute_kendall_tau(ranks, rows[:, first].ravel(), rows[:, second].ravel())
    matrices = np.tile(np.eye(dimension), (len(rows), 1, 1))
    matrices[:, first, second] = matrices[:, second, first] = taus.reshape(len(rows), len(first))
    return matrices.reshape(*window_shape, dimension, dimension)


def estimate_tail_matrices(u: Array, tail: float = 0.05) -> tuple[Array, Array]:
    """Compute the (lower, upper) matrices of every column pair's `estimate_tail_dependence`.

    Parameters
    ----------
    u : ndarray of shape (n, d)
        Observations.
    tail : float
        Fraction of observations that are extreme, in (0, 0.5].
    """
    if not 0 < tail <= 0.5:
        raise InputError(f"tail must be above 0 and at most 0.5, not {tail!r}.")
    ranks, tail_count = compute_ranks(u.T)[0], max(1, round(tail * len(u)))

    def compute_lower_tail(levels: Array) -> Array:
        is_extreme = (levels <= 2 * tail_count).astype(float)
        sizes = is_extreme.sum(1) + is_extreme.sum(1)[:, None]
        return 2 * (is_extreme @ is_extreme.T) / np.where(sizes > 0, sizes, np.nan)

    return compute_lower_tail(ranks.levels), compute_lower_tail(ranks.negate().levels)


class Multivariate(ABC):
    """Base class of copulas of `dimension` variables. A point has its variables on the last axis."""

    #: What `fit` accepts as `method`, the default first. Empty if there is no choice.
    methods: ClassVar[tuple[str, ...]]
    #: What `sample` accepts as `method`, the default first. Sampler NAME is the method `_sample_NAME`.
    samplers: ClassVar[tuple[str, ...]] = ("conditional",)
    dimension: int

    @classmethod
    def _validate_fit_arguments(cls, u: ArrayLike, method: str | None) -> tuple[Array, str]:
        """Validate the arguments of `fit`, and replace a `method` of None with the default."""
        if method is not None and method not in cls.methods:
            raise make_unknown_name_error(f"{cls.__name__} estimator", method, cls.methods)
        points = clip_probabilities(validate_probabilities(u)[0])
        if points.ndim != 2 or points.shape[0] < 3 or points.shape[1] < 2:
            raise InputError(
                f"A fit needs 3 or more rows of 2 or more variables, not the shape {points.shape}."
            )
        if not (np.ptp(points, axis=0) > 0).all():
            raise InputError("A variable is constant or has missing values. Drop it, or those rows.")
        return points, method or next(iter(cls.methods), "")

    @staticmethod
    def _check_variable(variable: int, dimension: int) -> None:
        if not isinstance(variable, int | np.integer) or not 0 <= variable < dimension:
            raise InputError(
                f"A variable must be a column index from 0 to {dimension - 1}, not {variable!r}."
            )

    def _validate_points(self, u: ArrayLike) -> Array:
        points = validate_probabilities(u)[0]
        if points.shape[-1:] != (self.dimension,):
            raise InputError(f"Each point needs {self.dimension} values, but the shape is {points.shape}.")
        return clip_probabilities(points)

    @property
    def _elements_per_point(self) -> int:
        """The approximate number of array elements that a formula uses per point."""
        return self.dimension

    def _evaluate_in_blocks(self, formula: Callable[[Array], Array], u: ArrayLike) -> Array:
        """Validate `u`, and apply a formula for (n, d) points in the open unit cube, one block at a time."""
        points = self._validate_points(u)
        rows = points.reshape(-1, self.dimension)
        result = np.empty(len(rows))
        for block in iter_row_blocks(len(rows), self._elements_per_point, _SCRATCH_SIZE):
            result[block] = formula(rows[block])
        return result.reshape(points.shape[:-1])[()]

    @abstractmethod
    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate P(U_1 <= u_1, ..., U_d <= u_d).

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.

        Returns
        -------
        ndarray of shape (...)
        """

    @abstractmethod
    def pair(self, first: int, second: int) -> Copula:
        """Return the bivariate copula of two variables.

        Parameters
        ----------
        first, second : int
            Column indices of the variables that become U and V.
        """

    @abstractmethod
    def _logpdf(self, u: Array) -> Array: ...

    @abstractmethod
    def _conditional(self, u: Array, variable: int) -> Array: ...

    def _invert_rosenblatt(self, levels: Array) -> Array:
        """Map (n, d) independent uniform levels to points by inverting each sequential conditional CDF."""
        raise InputError(f"{type(self).__name__} has no conditional sampler. Use one of its `samplers`.")

    def logpdf(self, u: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        """
        return self._evaluate_in_blocks(self._logpdf, u)

    def pdf(self, u: ArrayLike) -> Array:
        """Evaluate the density.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        """
        return np.exp(self.logpdf(u))

    def conditional(self, u: ArrayLike, variable: int = 0) -> Array:
        """Evaluate P(U_k <= u_k | U_j = u_j for all j != k), the mispricing index of variable k.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        variable : int
            The column index k.

        Returns
        -------
        ndarray of shape (...)
        """
        self._check_variable(variable, self.dimension)
        conditionals = self._evaluate_in_blocks(lambda points: self._conditional(points, variable), u)
        level = np.asarray(u, dtype=float)[..., variable]
        return np.where((level == 0) | (level == 1), level, conditionals)[()]

    def sample(self, n: int, rng: Seed = None, method: str | None = None) -> Array:
        """Draw independent observations.

        Parameters
        ----------
        n : int
            Number of draws.
        rng : int or Generator, optional
            Seed or random generator. With None, every call gives new draws.
        method : str, optional
            Sampler, one of `samplers`. The default is the first.

        Returns
        -------
        ndarray of shape (n, dimension)
        """
        method = self.samplers[0] if method is None else method
        if method not in self.samplers:
            raise make_unknown_name_error(f"{type(self).__name__} sampler", method, self.samplers)
        points = getattr(self, f"_sample_{method}")(n, create_rng(n, rng))
        return np.clip(points, EPSILON, 1 - EPSILON, out=points)

    def _sample_conditional(self, n: int, rng: np.random.Generator) -> Array:
        points = rng.random((n, self.dimension))
        for rows in iter_row_blocks(n, 1, BLOCK_SIZE):
            points[rows] = self._invert_rosenblatt(clip_probabilities(points[rows]))
        return points

    @property
    def parameters(self) -> dict[str, float]:
        """The scalar parameters by name."""
        return {}

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return len(self.parameters)

    def _build_pair_matrix(self, measure: Callable[[Copula], ArrayLike], *shape: int) -> Array:
        matrix = np.ones((*shape, self.dimension, self.dimension))
        for i, j in combinations(range(self.dimension), 2):
            matrix[..., i, j] = matrix[..., j, i] = measure(self.pair(i, j))
        return matrix

    @property
    def tau(self) -> Array:
        """The matrix of Kendall's tau."""
        return self._build_pair_matrix(lambda pair: pair.tau)

    @property
    def tail_dependence(self) -> tuple[Array, Array]:
        """The (lower, upper) matrices of pairwise tail dependence coefficients."""
        lower, upper = self._build_pair_matrix(lambda pair: pair.tail_dependence, 2)
        return lower, upper
