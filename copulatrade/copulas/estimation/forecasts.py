"""The fitted copulas of a batch of windows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.batches import CopulaList, VectorizedCopulaBatch
from copulatrade.copulas.estimation.training import RetainedMargins
from copulatrade.copulas.margins.base import Margin
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.errors import InputError


@dataclass(frozen=True)
class FitGroup:
    """The windows that were fitted with one family.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    rows : ndarray of int
        Increasing window indices.
    copulas : VectorizedCopulaBatch or CopulaList
        One copula per element of `rows`.
    clamped, loglik : ndarray of shape (len(rows),)
        Whether each fit is at a parameter bound, and its log-likelihood.
    """

    name: str
    rows: Array
    copulas: VectorizedCopulaBatch | CopulaList
    clamped: Array
    loglik: Array

    def select(self, keep_mask: Array) -> FitGroup:
        """Return a subset of the group.

        Parameters
        ----------
        keep_mask : ndarray of bool, shape (len(rows),)
            Windows to keep.
        """
        indices = np.flatnonzero(keep_mask)
        return FitGroup(
            self.name,
            self.rows[indices],
            self.copulas.select(indices),
            self.clamped[indices],
            self.loglik[indices],
        )


class WindowFits:
    """One fitted copula per window, as returned by `calibrate`.

    Attributes
    ----------
    family : ndarray of str, shape (window_count,)
        Name of each window's family.
    theta, rho, nu, loglik : ndarray of shape (window_count,)
        Parameters and training log-likelihood; NaN where not applicable.
    clamped : ndarray of bool, shape (window_count,)
        Whether the fit is at a parameter bound.
    failures : dict of int to str
        Failure reason for each window without a fit.
    """

    def __init__(
        self,
        name: str,
        window_count: int,
        groups: Iterable[FitGroup],
        failures: dict[int, str],
        margins: RetainedMargins,
    ) -> None:
        self.failures = dict(sorted(failures.items()))
        self.family = np.array([name], dtype=object).repeat(window_count)
        self.theta, self.rho, self.nu, self.loglik = np.full((4, window_count), np.nan)
        self.clamped = np.zeros(window_count, dtype=bool)
        self._groups = [group for group in groups if group.rows.size]
        self._margins = margins
        self._locations = np.full((2, window_count), -1)
        for group_index, group in enumerate(self._groups):
            rows = group.rows
            self.family[rows], self.loglik[rows], self.clamped[rows] = group.name, group.loglik, group.clamped
            for parameter in ("theta", "rho", "nu"):
                getattr(self, parameter)[rows] = group.copulas.get_parameter(parameter)
            self._locations[0, rows], self._locations[1, rows] = group_index, np.arange(len(rows))

    def __len__(self) -> int:
        return len(self.family)

    @property
    def margins(self) -> tuple[Margin, Margin]:
        """The two legs' margins. Under full maximum likelihood they are this family's own."""
        return self._margins.legs

    @property
    def fallbacks(self) -> Array:
        """The number of legs per window whose GARCH or neural margin fell back to the empirical one."""
        return self._margins.fallbacks

    def get_training_points(self, window: int) -> tuple[Array, Array]:
        """Return the u and v to which one window's copula was fitted.

        Parameters
        ----------
        window : int
            Window index.
        """
        return self._margins.get_training_points(window)

    @property
    def parameters(self) -> dict[str, Array]:
        """One array per parameter name, with NaN in windows whose family lacks that parameter."""
        parameters: dict[str, Array] = {}
        for group in self._groups:
            for name, values in group.copulas.get_parameters().items():
                parameters.setdefault(name, np.full(len(self), np.nan))[group.rows] = values
        return parameters

    def get_copula(self, window: int) -> Copula:
        """Return one window's copula, or raise InputError if its fit failed.

        Parameters
        ----------
        window : int
            Window index.
        """
        group_index, index = self._locations[:, window]
        if group_index < 0:
            raise InputError(f"The {self.family[window]} fit failed: {self.failures[window % len(self)]}.")
        return self._groups[group_index].copulas.get_copula(index)

    def compute_mispricing(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """Compute the marginal probabilities and mispricing indices of trading bars.

        While the training batch exists, families that are passed the same `x` and `y` objects share `u` and
        `v`.

        Parameters
        ----------
        x, y : ndarray of shape (window_count, bar_count)
            Raw observations of the consecutive bars after each training window. GARCH and DCC filter along
            rows.

        Returns
        -------
        u, v, mi_a, mi_b : ndarray of shape (window_count, bar_count)
            The indices are NaN in failed windows.
        """
        u, v = self._margins.transform(x, y)
        return u, v, *self.compute_conditionals(u, v)

    def compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Compute mi_a and mi_b of trading bars, with NaN in failed windows.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        return self._compute_indices("compute_conditionals", u, v)

    def compute_training_mispricing(self) -> tuple[Array, Array, Array, Array]:
        """Compute in-sample u, v, mi_a and mi_b of the training bars, each of shape (window_count, n)."""
        u, v = self._margins.transform_training_rows(np.arange(len(self)))
        return u, v, *self._compute_indices("compute_training_conditionals", u, v)

    def _compute_indices(self, method_name: str, u: Array, v: Array) -> tuple[Array, Array]:
        if len(self._groups) == 1 and not self.failures:
            mi_a, mi_b = getattr(self._groups[0].copulas, method_name)(u, v)
            return mi_a, mi_b
        mi_a, mi_b = np.full(u.shape, np.nan), np.full(u.shape, np.nan)
        for group in self._groups:
            mi_a[group.rows], mi_b[group.rows] = getattr(group.copulas, method_name)(
                u[group.rows], v[group.rows]
            )
        return mi_a, mi_b

    def _evaluate_by_group(self, method_name: str, u: Array, v: Array) -> Array:
        result = np.full(u.shape, np.nan)
        for group in self._groups:
            result[group.rows] = getattr(group.copulas, method_name)(u[group.rows], v[group.rows])
        return result

    def v_given_u(self, u: Array, v: Array, windows: Array | None = None) -> Array:
        """Evaluate P(V <= v | U = u) in each window, ignoring time order. DCC uses its long-run correlation.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        windows : ndarray of int, optional
            The window index of each row of `u` and `v`. The default is every window.
        """
        result = np.full(u.shape, np.nan)
        group_indices, positions = self._locations if windows is None else self._locations[:, windows]
        for group_index, group in enumerate(self._groups):
            if (rows := np.flatnonzero(group_indices == group_index)).size:
                result[rows] = group.copulas.select(positions[rows]).evaluate("v_given_u", u[rows], v[rows])
        return result

    def compute_log_density(self, u: Array, v: Array) -> Array:
        """Compute the copula's log forecast density at each trading bar.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        return self._evaluate_by_group("compute_log_density", u, v)

    def compute_correlations(self, u: Array, v: Array) -> Array:
        """Compute DCC's correlation at each trading bar, or NaN in windows of other families.

        Parameters
        ----------
        u, v : ndarray of shape (window_count, bar_count)
            Probabilities of legs A and B.
        """
        return self._evaluate_by_group("compute_correlations", u, v)
