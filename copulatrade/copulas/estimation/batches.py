"""Containers of one fitted copula per window, evaluated in one vectorized call or in a loop."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from copulatrade.copulas.base import Copula
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities, iter_tiles
from copulatrade.copulas.rotation import rotate


@dataclass(frozen=True)
class VectorizedCopulaBatch:
    """Copulas of one closed-form family, with each parameter stored as an array over windows.

    Parameters
    ----------
    family : type
        Copula family.
    values : tuple of ndarray of shape (window_count,)
        Parameters, in field order.
    degrees : {0, 90, 180, 270}
        Rotation.
    """

    family: Any
    values: tuple[Array, ...]
    degrees: int = 0

    def select(self, rows: Array) -> VectorizedCopulaBatch:
        """Return a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        return replace(self, values=tuple(value[rows] for value in self.values))

    def with_rotation(self, degrees: int) -> VectorizedCopulaBatch:
        """Return a copy with another rotation.

        Parameters
        ----------
        degrees : {0, 90, 180, 270}
            Rotation.
        """
        return replace(self, degrees=degrees)

    def get_copula(self, row: int) -> Any:
        """Return one window's copula.

        Parameters
        ----------
        row : int
            Window index.
        """
        return rotate(self.family(*(value[row] for value in self.values)), self.degrees)

    def get_parameter(self, name: str) -> Array | float:
        """Return one parameter of every window, or NaN if the family lacks it.

        Parameters
        ----------
        name : str
            Parameter name. "theta" also matches FGM's alpha.
        """
        values_by_name = dict(zip(self.family.__match_args__, self.values, strict=True))
        return values_by_name.get(name, values_by_name.get("alpha", np.nan) if name == "theta" else np.nan)

    def get_parameters(self) -> dict[str, Array]:
        """Return one array over windows per parameter name."""
        values_by_name = dict(zip(self.family.__match_args__, self.values, strict=True))
        return {name: values_by_name[name] for name in self.get_copula(0).parameters}

    def _index_parameters(self, index: Any) -> Copula:
        return rotate(self.family._create_unchecked(*(value[index] for value in self.values)), self.degrees)

    def evaluate(self, method_name: str, u: Array, v: Array) -> Array:
        """Evaluate each window's copula at that window's points.

        Parameters
        ----------
        method_name : str
            Name of a copula method that takes (u, v).
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        result = np.empty(u.shape)
        for tile in iter_tiles(*u.shape):
            result[tile] = getattr(self._index_parameters((tile[0], None)), method_name)(u[tile], v[tile])
        return result

    def compute_log_density(self, u: Array, v: Array) -> Array:
        """Compute the log density at each trading bar.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        return self.evaluate("logpdf", u, v)

    def compute_correlations(self, u: Array, v: Array) -> Array | float:
        """Compute the dynamic correlation at each trading bar, or NaN for a static family.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        return np.nan

    def compute_loglik(self, u: Array, v: Array) -> Array:
        """Compute each window's log-likelihood.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        total = np.zeros(len(u))
        for tile in iter_tiles(*u.shape):
            copula: Any = self._index_parameters((tile[0], None))
            logpdf = copula.logpdf if self.degrees else copula._logpdf
            total[tile[0]] += logpdf(u[tile], v[tile]).sum(1)
        return total

    def compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Compute P(U <= u | v) and P(V <= v | u) at each trading bar.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        a, b = np.empty(u.shape), np.empty(u.shape)
        for tile in iter_tiles(*u.shape):
            a[tile], b[tile] = self._index_parameters((tile[0], None))._compute_conditionals(u[tile], v[tile])
        return a, b

    def compute_training_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Compute both conditionals at the training bars.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        return self.compute_conditionals(u, v)


@dataclass(frozen=True)
class CopulaList:
    """Copulas of any family, evaluated one window at a time.

    The methods take the same arguments, and return the same results, as those of `VectorizedCopulaBatch`.

    Parameters
    ----------
    copulas : sequence of Copula or None
        One copula per window, or None where the fit failed.
    """

    copulas: Sequence[Any]

    def select(self, rows: Array) -> CopulaList:
        return CopulaList([self.copulas[row] for row in rows])

    def with_rotation(self, degrees: int) -> CopulaList:
        return CopulaList([copula and rotate(copula, degrees) for copula in self.copulas])

    def get_copula(self, row: int) -> Any:
        return self.copulas[row]

    def get_parameter(self, name: str) -> Array:
        return np.array([copula.parameters.get(name, np.nan) for copula in self.copulas], dtype=float)

    def evaluate(self, method_name: str, u: Array, v: Array) -> Array:
        result = np.empty(u.shape)
        for row, copula in enumerate(self.copulas):
            result[row] = getattr(copula, method_name)(clip_probabilities(u[row]), clip_probabilities(v[row]))
        return result

    def get_parameters(self) -> dict[str, Array]:
        window_parameters = [copula.parameters for copula in self.copulas]
        names = dict.fromkeys(name for parameters in window_parameters for name in parameters)
        return {
            name: np.array([parameters.get(name, np.nan) for parameters in window_parameters], dtype=float)
            for name in names
        }

    def compute_log_density(self, u: Array, v: Array) -> Array:
        return self.evaluate("logpdf", u, v)

    def compute_correlations(self, u: Array, v: Array) -> float:
        return np.nan

    def compute_loglik(self, u: Array, v: Array) -> Array:
        return self.evaluate("logpdf", u, v).sum(1)

    def compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self.evaluate("u_given_v", u, v), self.evaluate("v_given_u", u, v)

    compute_training_conditionals = compute_conditionals


@dataclass(frozen=True)
class Estimate:
    """An estimator's result for every window.

    Parameters
    ----------
    copulas : VectorizedCopulaBatch or CopulaList
        Fitted copulas.
    clamped : ndarray of shape (window_count,)
        Whether the fit is at a parameter bound.
    loglik : ndarray of shape (window_count,), optional
        Log-likelihood, if the estimator already computed it.
    failures : dict of int to str
        Failure reason by window index.
    """

    copulas: VectorizedCopulaBatch | CopulaList
    clamped: Array
    loglik: Array | None = None
    failures: dict[int, str] = field(default_factory=dict)
