"""Calibrate the copula of a target and its partners on a batch of training windows.

Observations are indexed by (window, asset, bar), with the target as asset 0. A window's results do not depend
on the other windows in its batch.
"""

from collections.abc import Sequence

import numpy as np

from copulatrade.config.names import (
    CRITERIA,
    PARTNER_COPULAS,
    normalize_copula_name,
    normalize_margin_name,
    parse_fixed_nu,
)
from copulatrade.copulas import registry
from copulatrade.copulas.estimation.calibration import get_fit_method, validate_model
from copulatrade.copulas.margins import fit_margins
from copulatrade.copulas.margins.base import Margin
from copulatrade.copulas.margins.garch import GarchMargin
from copulatrade.copulas.multivariate.base import Multivariate
from copulatrade.copulas.multivariate.elliptical_batch import EllipticalBatch, fit_gaussian, fit_student
from copulatrade.copulas.multivariate.vine import Vine, resolve_edge_candidates
from copulatrade.copulas.multivariate.vine_batch import VineBatch, fit_vines
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.ranks import compute_kendall_tau, compute_ranks
from copulatrade.errors import InputError, format_list, make_unknown_name_error


def validate_multivariate_model(
    name: str, margins: str, estimator: str | None, candidates: Sequence[str] | None = None
) -> None:
    """Raise InputError unless the copula supports partners, with these margins and this estimator.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    margins : str
        Margin name, such as "empirical" or "garch".
    estimator : str or None
        Estimator name, or None for the family's default.
    candidates : sequence of str or None
        Families to select among; None means the default seven.
    """
    name = normalize_copula_name(name)
    if name == "vine":
        names = resolve_edge_candidates(candidates)
        try:
            return validate_model("auto", margins, estimator, names)
        except InputError as error:
            raise InputError(str(error).replace("The auto copula", "The vine copula")) from None
    if name not in PARTNER_COPULAS and (not parse_fixed_nu(name) or registry.parse_copula_name(name)[1]):
        raise InputError(
            f"The {name} copula cannot condition on partners. Use one of {format_list(PARTNER_COPULAS)}."
        )
    validate_model(name, margins, None)
    methods = registry.get_multivariate_family(name).methods
    if estimator not in (None, *methods):
        raise InputError(
            f"With partners, the {name} copula has no {estimator!r} estimator: use one of "
            f"{format_list(methods)}, or leave the estimator unset."
        )


def _flatten_windows(x: Array) -> Array:
    """Reshape (window_count, d, n) to the (window_count * d, n) rows that margins take."""
    return x.reshape(-1, x.shape[2])


def _transform_training(train: Array, legs: Margin | None) -> Array:
    if legs is None or isinstance(legs, GarchMargin):
        return (
            compute_ranks(_flatten_windows(train) if legs is None else legs.residuals)[0]
            .to_uniform()
            .reshape(train.shape)
        )
    return legs.cdf(train)


class MultivariateBatch:
    """Training windows of a target and its partners, with fitted margins.

    Parameters
    ----------
    train : ndarray of shape (window_count, d, n)
        Raw observations.
    margins : str
        Margin name, such as "empirical" or "garch".
    seed : int
        Seed for neural margins.

    Attributes
    ----------
    u : ndarray of shape (window_count, d, n)
        The observations on the unit cube.
    tau, fallbacks : ndarray of shape (window_count,)
        The target's mean tau with its partners, and the number of GARCH or neural margins that failed.
    failures : dict of int to str
        Reason for each window that cannot be fitted.
    """

    def __init__(self, train: Array, *, margins: str = "empirical", seed: int = 0) -> None:
        train, self.margins = np.asarray(train, dtype=float), normalize_margin_name(margins)
        if train.ndim != 3 or train.shape[1] < 2 or train.shape[2] < 3:
            raise InputError(
                f"Training needs the shape (windows, 2 or more assets, 3 or more bars), not {train.shape}."
            )
        window_count, asset_count, _ = train.shape
        is_complete = np.asarray(np.isfinite(train).all((1, 2)))
        self.train = train if is_complete.all() else np.where(is_complete[:, None, None], train, 0.0)
        # Empirical margins are larger than the observations and quick to rebuild, so they are not kept.
        self.legs = (
            None
            if self.margins == "empirical"
            else fit_margins(_flatten_windows(self.train), self.margins, seed)
        )
        self.u = _transform_training(self.train, self.legs)
        self.is_ranked = self.margins in ("empirical", "garch")
        failed = (
            np.zeros(window_count * asset_count, dtype=bool) if self.legs is None else self.legs.fallbacks
        )
        self.fallbacks = failed.reshape(window_count, asset_count).sum(1)
        ranks = compute_ranks(_flatten_windows(self.u if self.is_ranked else self.train))[0]
        target_rows = asset_count * np.arange(window_count)
        self.tau = np.mean(
            [
                compute_kendall_tau(ranks, target_rows, target_rows + partner_index)
                for partner_index in range(1, asset_count)
            ],
            axis=0,
        )
        self.failures = {
            int(row): "an asset is constant over the training window"
            if is_complete[row]
            else "a training value is missing or infinite"
            for row in np.flatnonzero(np.isnan(self.tau))
        }


class MultivariateFits:
    """One fitted copula per window, with the attributes of `WindowFits`. `rho` is the target's mean
    correlation.
    """

    def __init__(
        self, name: str, batch: MultivariateBatch, rows: Array, copulas: VineBatch | EllipticalBatch | None
    ) -> None:
        self._name, self._rows, self._copulas = name, rows, copulas
        self._train, self._legs, self.fallbacks = batch.train, batch.legs, batch.fallbacks
        window_count = len(batch.tau)
        self.family = np.full(window_count, name, dtype=object)
        self.theta, self.rho, self.nu, self.loglik = np.full((4, window_count), np.nan)
        self.clamped = np.zeros(window_count, dtype=bool)
        if isinstance(copulas, VineBatch):
            self.loglik[rows], self.clamped[rows] = copulas.loglik, copulas.clamped
        elif copulas is not None:
            self.loglik, self.rho[rows] = (
                self.compute_log_density(batch.u).sum(1),
                copulas.correlation[:, 0, 1:].mean(1),
            )
            self.nu[rows] = np.nan if copulas.nu is None else copulas.nu
        reason = "no vine could be fitted, as when an asset repeats another"
        self.failures = {
            row: batch.failures.get(row, reason) for row in np.flatnonzero(np.isnan(self.loglik)).tolist()
        }

    def __len__(self) -> int:
        return len(self.family)

    @property
    def parameters(self) -> dict[str, Array]:
        """`rho` and `nu`, where applicable. For a vine's edge parameters, use `get_copula`."""
        values_by_name = {"rho": self.rho, "nu": self.nu}
        return {name: values for name, values in values_by_name.items() if not np.isnan(values).all()}

    def get_copula(self, window: int) -> Multivariate:
        """Return one window's copula, or raise InputError if its fit failed.

        Parameters
        ----------
        window : int
            Window index.
        """
        window = range(len(self))[window]
        if self._copulas is None or window in self.failures:
            raise InputError(f"The {self._name} fit failed: {self.failures[window]}.")
        index = int(self._rows.searchsorted(window))
        if isinstance(self._copulas, VineBatch):
            return Vine(*self._copulas.get_structure(index))
        nu = (self.nu[window],) if self._name == "student" else ()
        return registry.get_multivariate_family(self._name)(self._copulas.correlation[index], *nu)

    def get_training_points(self, window: int) -> Array:
        """Return the (d, n) points to which one window's copula was fitted.

        Parameters
        ----------
        window : int
            Window index.
        """
        asset_count = self._train.shape[1]
        legs = self._legs and self._legs.select(window * asset_count + np.arange(asset_count))
        return _transform_training(self._train[[window]], legs)[0]

    def _evaluate_by_window(self, method_name: str, u: Array) -> Array:
        result = np.full(u[:, 0].shape, np.nan)
        if self._copulas is not None:
            points = u[self._rows] if isinstance(self._copulas, VineBatch) else u[self._rows].mT
            result[self._rows] = getattr(self._copulas, method_name)(points)
        return result

    def compute_mispricing(self, trade: Array) -> tuple[Array, Array]:
        """Compute the marginal probabilities and the target's mispricing index on trading bars.

        Parameters
        ----------
        trade : ndarray of shape (window_count, d, bar_count)
            Raw observations of the consecutive bars after training.

        Returns
        -------
        u : ndarray of shape (window_count, d, bar_count)
            Marginal probabilities.
        mispricing : ndarray of shape (window_count, bar_count)
            The target's CDF given its partners; NaN in failed windows.
        """
        u = (self._legs or fit_margins(_flatten_windows(self._train), "empirical", 0)).cdf(trade)
        return u, self._evaluate_by_window("conditional", u)

    def compute_training_mispricing(self) -> tuple[Array, Array]:
        """Compute the results of `compute_mispricing` in sample, on the training bars."""
        u = _transform_training(self._train, self._legs)
        return u, self._evaluate_by_window("conditional", u)

    def compute_log_density(self, u: Array) -> Array:
        """Compute the copula's log forecast density, of shape (window_count, bar_count).

        Parameters
        ----------
        u : ndarray of shape (window_count, d, bar_count)
            Marginal probabilities.
        """
        return self._evaluate_by_window("compute_log_density", u)


def calibrate_multivariate(
    name: str,
    batch: MultivariateBatch,
    *,
    estimator: str | None = None,
    criterion: str = "aic",
    candidates: Sequence[str] | None = None,
) -> MultivariateFits:
    """Fit a d-dimensional copula in every window. Only a vine uses `criterion` and `candidates`.

    Parameters
    ----------
    name : str
        "gaussian", "student" (with or without a fixed nu) or "vine".
    batch : MultivariateBatch
        Training windows and their margins.
    estimator : str or None
        Estimator name, or None for the family's default.
    criterion : str
        Selection criterion: "aic", "bic", "hqic", "l2" or "kendall".
    candidates : sequence of str or None
        Families to select among; None means the default seven.
    """
    name = normalize_copula_name(name)
    validate_multivariate_model(name, batch.margins, estimator, candidates)
    if criterion not in CRITERIA:
        raise make_unknown_name_error("criterion", criterion, CRITERIA)
    rows = np.flatnonzero(~np.isnan(batch.tau))
    if not rows.size:
        return MultivariateFits(name, batch, rows, None)
    u = batch.u[rows]
    if name == "vine":
        names, method = resolve_edge_candidates(candidates), get_fit_method(estimator)
        vines = fit_vines(
            u, target=0, method=method, criterion=criterion, candidates=names, is_ranked=batch.is_ranked
        )
        return MultivariateFits(name, batch, rows, vines)
    method = estimator or registry.get_multivariate_family(name).methods[0]
    copulas = (
        fit_gaussian(u.mT, method) if name == "gaussian" else fit_student(u.mT, method, parse_fixed_nu(name))
    )
    return MultivariateFits(name, batch, rows, copulas)
