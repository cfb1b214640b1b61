"""Marginal distributions, which map a leg's raw observations to the unit interval and back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.config.names import normalize_margin_name
from copulatrade.copulas.margins.base import Margin
from copulatrade.copulas.margins.empirical import EmpiricalMargin
from copulatrade.copulas.margins.garch import fit_garch
from copulatrade.copulas.margins.neural import fit_neural_margins
from copulatrade.copulas.margins.parametric import AUTO_DISTRIBUTIONS, fit_distribution
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.ranks import compute_ranks
from copulatrade.errors import InputError

__all__ = ["Margin", "fit_margin"]


def fit_margins(x: Array, name: str, seed: int) -> Margin:
    """Fit a margin to each window, without validation.

    Parameters
    ----------
    x : ndarray of shape (window_count, n)
        Finite raw observations.
    name : str
        Canonical margin name.
    seed : int
        Seed for neural margins.
    """
    x = np.ascontiguousarray(x)
    if name == "empirical":
        return EmpiricalMargin(*compute_ranks(x)[1:])
    if name == "garch":
        return fit_garch(x)
    if name == "neural":
        return fit_neural_margins(x, seed)
    return fit_distribution(x, AUTO_DISTRIBUTIONS if name == "auto" else name.split(","))


def fit_margin(x: ArrayLike, name: str = "empirical", seed: int = 0) -> Any:
    """Validate the input, and fit a margin to a series or to each window.

    Parameters
    ----------
    x : array_like of shape (n,) or (window_count, n)
        Finite raw observations, with n >= 2.
    name : str
        Margin name, as for the `margins` option.
    seed : int
        Seed for neural margins.
    """
    name, windows = normalize_margin_name(name), np.asarray(np.atleast_2d(x), dtype=float)
    if windows.ndim != 2 or windows.shape[1] < 2 or not np.isfinite(windows).all():
        raise InputError("A margin needs at least 2 observations, all finite. Drop the missing ones.")
    return fit_margins(windows, name, seed)
