"""Diagnostics of a fitted copula: selection criteria, Kendall's function and empirical tail dependence."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.base import Copula, compute_information_criterion
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.errors import InputError

_MAX_LATTICE_SIZE = 50  # ranks per axis
_KENDALL_LEVELS = (np.arange(50) + 0.5) / 50  # where Kendall functions are compared


class EmpiricalDistances:
    """Distances of copulas from one window's empirical copula and Kendall function.

    Parameters
    ----------
    window : Observations
        A single window.
    """

    def __init__(self, window: Observations) -> None:
        self.window = window

    @cached_property
    def _lattice(self) -> tuple[Array, Array, Array]:
        n, points, bins = self.window.n, [], []
        for ranks in self.window.ranks:
            ordered = np.sort(ranks.levels[0])
            cuts = ordered[np.linspace(0, n - 1, min(n, _MAX_LATTICE_SIZE)).round().astype(int)]
            points.append(np.searchsorted(ordered, cuts, side="right") / n)
            bins.append(np.searchsorted(cuts, ranks.levels[0]))
        size = len(cuts)
        counts = np.bincount(bins[0] * size + bins[1], minlength=size * size).reshape(size, size)
        u, v = np.meshgrid(*points, indexing="ij")
        return u.ravel(), v.ravel(), counts.cumsum(0).cumsum(1).ravel() / n

    @cached_property
    def kendall_sample(self) -> Array:
        """The sorted fractions of the other observations that each observation dominates in both legs."""
        n = self.window.n
        return np.sort(np.rint(self.window.empirical_copula[0] * n) - 1) / (n - 1)

    def kendall_function(self, w: Array) -> Array:
        """Evaluate the empirical Kendall function.

        Parameters
        ----------
        w : ndarray
            Levels in [0, 1].
        """
        return np.searchsorted(self.kendall_sample, w, side="right") / self.window.n

    def compute_l2_distance(self, copula: Copula) -> float:
        """Compute the root mean square difference from the empirical copula on the rank lattice.

        Parameters
        ----------
        copula : Copula
            Fitted copula.
        """
        u, v, empirical = self._lattice
        return float(np.sqrt(np.mean((copula.cdf(u, v) - empirical) ** 2)))

    def compute_kendall_distance(self, copula: Copula) -> float:
        """Compute Genest and Rivest's distance: the root mean square difference of the Kendall functions.

        Parameters
        ----------
        copula : Copula
            Fitted copula.
        """
        return float(
            np.sqrt(
                np.mean(
                    (copula.kendall_function(_KENDALL_LEVELS) - self.kendall_function(_KENDALL_LEVELS)) ** 2
                )
            )
        )


def compute_criteria(copula: Copula, u: ArrayLike, v: ArrayLike) -> dict[str, float]:
    """Compute `aic`, `bic`, `hqic`, `l2` and `kendall` on a sample. Lower is better for all.

    Parameters
    ----------
    copula : Copula
        Fitted copula.
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    """
    window = Observations.from_sample(u, v)
    loglik, parameter_count = copula._compute_loglik(window.u[0], window.v[0]), copula.n_parameters
    distances = EmpiricalDistances(window)
    scores = {
        name: float(compute_information_criterion(name, loglik, parameter_count, window.n))
        for name in ("aic", "bic", "hqic")
    }
    return scores | {
        "l2": distances.compute_l2_distance(copula),
        "kendall": distances.compute_kendall_distance(copula),
    }


def compute_kendall_qq(
    copula: Copula, u: ArrayLike, v: ArrayLike, max_point_count: int = 100
) -> tuple[Array, Array]:
    """Compute the (model, sample) quantiles of C(U, V) for a Q-Q plot.

    Parameters
    ----------
    copula : Copula
        Fitted copula.
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    max_point_count : int
        Maximum number of quantiles.
    """
    observed = EmpiricalDistances(Observations.from_sample(u, v)).kendall_sample
    n = len(observed)
    indices = np.linspace(0, n - 1, min(n, max_point_count)).round().astype(int)
    grid = np.linspace(0, 1, 129) ** 2  # K is steepest near 0
    curve = np.maximum.accumulate(copula.kendall_function(grid))
    return np.interp((indices + 0.5) / n, curve, grid), observed[indices]


def estimate_tail_dependence(u: ArrayLike, v: ArrayLike, tail: float | None = None) -> tuple[float, float]:
    """Estimate the (lower, upper) fraction of one leg's extreme observations in which the other is extreme.

    At a finite `tail`, the estimate is well above 0 even for a copula with no tail dependence.

    Parameters
    ----------
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    tail : float, optional
        Fraction of observations that are extreme, in (0, 0.5]. The default is 1 / sqrt(n).
    """
    window = Observations.from_sample(u, v)
    n = window.n
    if tail is not None and not 0 < tail <= 0.5:
        raise InputError(f"tail must be above 0 and at most 0.5, not {tail!r}.")
    tail_count = max(1, round(np.sqrt(n) if tail is None else tail * n))

    def compute_lower_tail(observations: Observations) -> float:
        a, b = (ranks.levels[0] <= 2 * tail_count for ranks in observations.ranks)
        return float(2 * (a & b).sum() / (a.sum() + b.sum())) if a.any() or b.any() else np.nan

    return compute_lower_tail(window), compute_lower_tail(window.reflect(True, True))
