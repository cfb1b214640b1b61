"""Margins learnt by a network, one for each window."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from copulatrade import progress
from copulatrade.copulas.margins.base import Margin
from copulatrade.copulas.margins.empirical import EmpiricalMargin
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.ranks import compute_ranks
from copulatrade.errors import InputError


def import_neural_margin() -> Any:
    """Import `NeuralMargin`, or raise InputError if the `neural` extra is not installed."""
    return import_module("copulatrade.copulas.neural.margin").NeuralMargin


@dataclass(frozen=True, eq=False)
class NeuralMarginBatch(Margin):
    """One neural margin per window.

    Parameters
    ----------
    windows : sequence of Margin
        Each window's network, or its empirical margin where no network met the tolerance.
    failed : ndarray of shape (window_count,)
        Whether the window fell back to the empirical margin.
    """

    windows: Sequence[Margin]
    failed: Array

    @property
    def window_count(self) -> int:
        """The number of windows, which is 1 after `fit`."""
        return len(self.windows)

    @property
    def name(self) -> str:
        """The margin's name, as in the `margins` option."""
        return "neural"

    @property
    def fallbacks(self) -> Array:
        """Whether each window's fit fell back to the empirical margin."""
        return self.failed

    def select(self, rows: Array) -> NeuralMarginBatch:
        """Return the margins of a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        return NeuralMarginBatch([self.windows[row] for row in rows], self.failed[rows])

    def _cdf(self, x: Array) -> Array:
        return np.array([margin.cdf(row) for margin, row in zip(self.windows, x, strict=True)])

    def _ppf(self, u: Array) -> Array:
        return np.array([margin.ppf(row) for margin, row in zip(self.windows, u, strict=True)])


def fit_neural_margins(x: Array, seed: int) -> NeuralMarginBatch:
    """Train a margin network on each distinct window, from the same seed.

    Parameters
    ----------
    x : ndarray of shape (window_count, n)
        Finite raw observations.
    seed : int
        Seed for neural margins.
    """
    distinct, inverse = np.unique(x, axis=0, return_inverse=True)
    margin_class, windows, failed = import_neural_margin(), [], np.zeros(len(distinct), dtype=bool)
    for row in progress.track_progress(range(len(distinct)), "Fitting margin networks"):
        try:
            windows.append(margin_class.fit(distinct[row], seed=seed))
        except InputError:
            windows.append(EmpiricalMargin(*compute_ranks(distinct[row : row + 1])[1:]))
            failed[row] = np.ptp(distinct[row]) > 0
    return NeuralMarginBatch(windows, failed).select(inverse.ravel())
