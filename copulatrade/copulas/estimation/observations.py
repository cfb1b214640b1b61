"""Windows of paired observations on the unit square, with the statistics that estimators share."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.numerics.arrays import (
    Array,
    clip_probabilities,
    compute_correlation,
    iter_row_blocks,
    sum_logs,
    validate_probabilities,
)
from copulatrade.copulas.numerics.ranks import Ranks, compute_kendall_tau, compute_ranks, count_dominated
from copulatrade.errors import InputError

#: Up to this many observations, functions of a rank are tabulated and pairwise loops use numba.
MAX_SHORT_WINDOW_LENGTH = 2048


class Observations:
    """Paired observations on the unit square. `is_ranked` is true if they are rank / (n + 1).

    Parameters
    ----------
    u, v : ndarray of shape (window_count, n)
        Probabilities of legs A and B.
    ranks : tuple of Ranks, optional
        Precomputed ranks of the two legs.
    """

    is_ranked = False

    def __init__(self, u: Array, v: Array, ranks: tuple[Ranks, Ranks] | None = None) -> None:
        self.u, self.v = u, v
        self.window_count, self.n = u.shape
        self.ranks = ranks or (compute_ranks(u)[0], compute_ranks(v)[0])

    @classmethod
    def from_sample(cls, u: ArrayLike, v: ArrayLike) -> Observations:
        """Validate one sample and wrap it as a single window.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        """
        a, b = validate_probabilities(u)[0], validate_probabilities(v)[0]
        if a.ndim != 1 or a.shape != b.shape:
            raise InputError(
                f"u and v must be one-dimensional and equally long, not {a.shape} and {b.shape}."
            )
        if a.size < 3:
            raise InputError(f"A fit needs at least 3 observations, not {a.size}.")
        if np.isnan(a + b).any():
            raise InputError("u or v has missing values. Drop those observations from both.")
        a, b = clip_probabilities(a), clip_probabilities(b)
        if np.ptp(a) == 0 or np.ptp(b) == 0:
            raise InputError("u or v is constant, so there is no dependence to fit. Use data that varies.")
        return cls(a[None], b[None])

    @cached_property
    def tau(self) -> Array:
        (a, b), rows = self.ranks, np.arange(self.window_count)
        stacked = Ranks(np.vstack([a.levels, b.levels]), np.r_[a.tied_pair_counts, b.tied_pair_counts])
        return compute_kendall_tau(stacked, rows, self.window_count + rows)

    @cached_property
    def spearman(self) -> Array:
        return compute_correlation(self.ranks[0].levels, self.ranks[1].levels)

    @cached_property
    def empirical_copula(self) -> Array:
        """The empirical copula at each observation."""
        return count_dominated(*self.ranks) / self.n

    @cached_property
    def empirical_copula_points(self) -> tuple[Array, Array]:
        """The points at which `empirical_copula` is evaluated: rank / (n + 1), with ties at their highest
        rank.
        """
        a, b = (ranks.compute_max_ranks() / (self.n + 1) for ranks in self.ranks)
        return a, b

    def select(self, rows: Array) -> Observations:
        """Return a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Increasing window indices.
        """
        if len(rows) == self.window_count:
            return self
        subset = self._take_rows(rows)
        subset.tau = self.tau[rows]
        return subset

    def _take_rows(self, rows: Array) -> Observations:
        a, b = self.ranks
        return Observations(self.u[rows], self.v[rows], (a[rows], b[rows]))

    def reflect(self, flip_u: bool, flip_v: bool) -> Observations:
        """Return the observations with either or both legs reflected.

        Parameters
        ----------
        flip_u, flip_v : bool
            Whether to replace u by 1 - u, and v by 1 - v.
        """
        if not (flip_u or flip_v):
            return self
        a, b = self.ranks
        ranks = (a.negate() if flip_u else a, b.negate() if flip_v else b)
        reflected = (
            RankedObservations(*ranks)
            if self.is_ranked
            else Observations(1 - self.u if flip_u else self.u, 1 - self.v if flip_v else self.v, ranks)
        )
        reflected.tau = self.tau if flip_u == flip_v else -self.tau
        return reflected


class RankedObservations(Observations):
    """Pseudo-observations. `u` and `v` are computed lazily, since the default estimators need only ranks.

    Parameters
    ----------
    a, b : Ranks
        Ranks of legs A and B.
    """

    is_ranked = True

    def __init__(self, a: Ranks, b: Ranks) -> None:
        self.ranks = a, b
        self.window_count, self.n = a.levels.shape

    @cached_property
    def u(self) -> Array:  # type: ignore[override]
        return self.ranks[0].to_uniform()

    @cached_property
    def v(self) -> Array:  # type: ignore[override]
        return self.ranks[1].to_uniform()

    @cached_property
    def log_product(self) -> Array:
        """Each window's sum of ln uv."""
        (a, b), blocks = self.ranks, iter_row_blocks(self.window_count, self.n)
        return np.concatenate([sum_logs(a[block].to_uniform() * b[block].to_uniform()) for block in blocks])

    def _take_rows(self, rows: Array) -> RankedObservations:
        a, b = self.ranks
        return RankedObservations(a[rows], b[rows])


class SharedSeriesObservations(RankedObservations):
    """Windows formed by pairing rows of a shared table of short series, as in a screen.

    The numba kernels read the table directly. Per-window arrays are built only on demand.

    Parameters
    ----------
    series : Ranks
        Ranks of the distinct series, of at most `MAX_SHORT_WINDOW_LENGTH` observations.
    first_rows, second_rows : ndarray of shape (window_count,)
        Each window's rows of `series` for legs A and B.
    """

    def __init__(self, series: Ranks, first_rows: Array, second_rows: Array) -> None:
        self.series, self.first_rows, self.second_rows = series, first_rows, second_rows
        self.window_count, self.n = len(first_rows), series.levels.shape[1]

    @cached_property
    def ranks(self) -> tuple[Ranks, Ranks]:  # type: ignore[override]
        return self.series[self.first_rows], self.series[self.second_rows]

    @cached_property
    def tau(self) -> Array:
        return compute_kendall_tau(self.series, self.first_rows, self.second_rows, compiled=True)

    def copy_unshared(self, rows: Array) -> RankedObservations:
        """Copy a subset of the windows, each with its own ranks, so that no estimator uses a numba kernel.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        subset = RankedObservations(*self._take_rows(rows).ranks)
        subset.tau = self.tau[rows]
        return subset

    def _take_rows(self, rows: Array) -> SharedSeriesObservations:
        return SharedSeriesObservations(self.series, self.first_rows[rows], self.second_rows[rows])
