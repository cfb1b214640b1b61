"""The empirical margin: ranks, interpolated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.margins.base import Margin, validate_series
from copulatrade.copulas.numerics.arrays import Array, iter_tiles
from copulatrade.copulas.numerics.ranks import compute_ranks


@dataclass(frozen=True, eq=False)
class EmpiricalMargin(Margin):
    """Linear interpolation of average rank / (n + 1), constant beyond the training extremes.

    Parameters
    ----------
    sorted_values, levels : ndarray of shape (window_count, n)
        Sorted training values, and twice their average ranks.
    """

    sorted_values: Array
    levels: Array

    @classmethod
    def fit(cls, x: ArrayLike) -> EmpiricalMargin:
        """Fit the empirical distribution of one series.

        Parameters
        ----------
        x : array_like of shape (n,)
            Finite raw observations, such as returns.
        """
        return cls(*compute_ranks(validate_series(x))[1:])

    @property
    def window_count(self) -> int:
        """The number of windows, which is 1 after `fit`."""
        return len(self.sorted_values)

    @property
    def name(self) -> str:
        """The margin's name, as in the `margins` option."""
        return "empirical"

    def select(self, rows: Array) -> EmpiricalMargin:
        """Return the margins of a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        return EmpiricalMargin(self.sorted_values[rows], self.levels[rows])

    def _cdf(self, x: Array) -> Array:
        n, values, levels = self.sorted_values.shape[1], self.sorted_values.ravel(), self.levels.ravel()
        u = np.empty(x.shape)
        for rows, columns in iter_tiles(*x.shape):
            row_offsets = np.arange(self.window_count)[rows, None] * n
            point = np.clip(x[rows, columns], values[row_offsets], values[row_offsets + n - 1])
            # A binary search in all windows at once, for the last training value that is not above the point.
            below, span = np.repeat(row_offsets, point.shape[1], axis=1), n
            while span > 1:
                half = span // 2
                below += (values[half:].take(below) <= point) * half
                span -= half
            above = np.minimum(below + 1, row_offsets + n - 1)
            start, level = values.take(below), levels.take(below)
            fraction = (point - start) / np.maximum(values.take(above) - start, np.finfo(float).tiny)
            u[rows, columns] = (level + fraction * (levels.take(above) - level)) / (2 * n + 2)
        return u

    def _ppf(self, u: Array) -> Array:
        # Each observation keeps its own step, so a value that is tied k times is drawn k times as often.
        n = self.sorted_values.shape[1]
        position = np.clip(u * (n + 1) - 1, 0, n - 1)  # The steps are equal, so no search is needed.
        below = np.fmax(position, 0).astype(np.intp)  # fmax gives NaN an index
        fraction = position - below
        below += np.arange(self.window_count)[:, None] * n
        start = self.sorted_values.take(below)
        return start + fraction * (self.sorted_values.take(below + (fraction > 0)) - start)
