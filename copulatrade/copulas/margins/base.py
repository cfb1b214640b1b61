"""The interface of a marginal distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.numerics.arrays import Array, validate_probabilities
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.errors import InputError


def validate_series(x: ArrayLike) -> Array:
    """Validate the argument of a margin's `fit`, and return it as one window with shape (1, n).

    Parameters
    ----------
    x : array_like of shape (n,)
        Raw observations.
    """
    values = np.asarray(x, dtype=float)
    if values.ndim != 1 or values.size < 2 or not np.isfinite(values).all():
        raise InputError(
            f"x must be one series of at least 2 finite values; it has shape {values.shape} and "
            f"{(~np.isfinite(values)).sum()} non-finite values. Pass one column, without its missing rows."
        )
    if not np.ptp(values):
        raise InputError(f"Every value of x is {values[0]:g}, so it has no continuous distribution.")
    return np.array([values])


class Margin(ABC):
    """One leg's distribution in each of `window_count` windows.

    Arguments have one row per window. A margin fitted to a single series accepts any shape, and
    returns a Series for a Series, with the same index.
    """

    @property
    @abstractmethod
    def window_count(self) -> int:
        """The number of windows, which is 1 after `fit`."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the first window's distribution."""

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the first window."""
        return {}

    @property
    def fallbacks(self) -> Array:
        """Whether each window's fit failed and fell back to the empirical margin."""
        return np.zeros(self.window_count, dtype=bool)

    @abstractmethod
    def select(self, rows: Array) -> Margin:
        """Return the margins of a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _ppf(self, u: Array) -> Array: ...

    def _apply_by_window(self, formula: Callable[[Array], Array], values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=float)
        if not array.size:
            return array
        return formula(np.ascontiguousarray(array.reshape(self.window_count, -1))).reshape(array.shape)[()]

    @preserve_index
    def cdf(self, x: ArrayLike) -> Array:
        """Transform raw observations to probabilities in (0, 1).

        Parameters
        ----------
        x : array_like of shape (window_count, bar_count)
            Raw observations after training.
        """
        return self._apply_by_window(self._cdf, x)

    @preserve_index
    def ppf(self, u: ArrayLike) -> Array:
        """Transform probabilities to raw observations.

        Parameters
        ----------
        u : array_like of shape (window_count, bar_count)
            Probabilities in [0, 1].
        """
        return self._apply_by_window(self._ppf, validate_probabilities(u)[0])

    @preserve_index
    def training_cdf(self, x: ArrayLike) -> Array:
        """Transform the training observations. It differs from `cdf` only for GARCH, which filters later
        bars.

        Parameters
        ----------
        x : array_like of shape (window_count, n)
            The observations that the margin was fitted to.
        """
        return self.cdf(x)

    def simulate_paths(self, u: ArrayLike) -> Array:
        """Transform probabilities to paths of raw observations that follow a single training window.

        Parameters
        ----------
        u : array_like of shape (path_count, bar_count)
            Probabilities in [0, 1].
        """
        return self.ppf(u)
