"""Model selection for `auto`: the best candidate family in each window."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.config.names import (
    ASYMMETRIC_COPULAS,
    CRITERIA,
    normalize_candidate_names,
)
from copulatrade.copulas import registry
from copulatrade.copulas.base import Copula, compute_information_criterion
from copulatrade.copulas.estimation.diagnostics import EmpiricalDistances
from copulatrade.copulas.estimation.family_fitting import fit_windows
from copulatrade.copulas.estimation.forecasts import FitGroup
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.one_parameter import ONE_PARAMETER_ESTIMATORS
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.errors import InputError, make_unknown_name_error


def _select_likelier_rotation(rotations: list[FitGroup], window_count: int) -> list[FitGroup]:
    """Choose between the 90 and 270 degree fits by likelihood, since their Kendall functions are equal."""
    loglik = np.full((len(rotations), window_count), -np.inf)
    for index, rotation in enumerate(rotations):
        loglik[index, rotation.rows] = rotation.loglik
    return [
        rotation.select(loglik.argmax(0)[rotation.rows] == index) for index, rotation in enumerate(rotations)
    ]


def _compute_scores(groups: Sequence[FitGroup], data: Observations, criterion: str) -> Array:
    """Compute the information criterion by (group, window), with inf where the group has no fit."""
    scores = np.full((len(groups), data.window_count), np.inf)
    for index, group in enumerate(groups):
        if group.rows.size:
            parameter_count = group.copulas.get_copula(0).n_parameters
            scores[index, group.rows] = compute_information_criterion(
                criterion, group.loglik, parameter_count, data.n
            )
    return scores


def select_families(
    data: Observations, rows: Array, method: str | None, criterion: str, candidates: Sequence[str]
) -> tuple[list[FitGroup], dict[int, str]]:
    """Select the best candidate in each window. The earlier candidate wins a tie.

    Where tau is negative, the 90 and 270 degree rotations of the asymmetric families are candidates too.

    Parameters
    ----------
    data : Observations
        Training windows.
    rows : ndarray of int
        Increasing window indices.
    method : str or None
        Fit method, or None for the family's default.
    criterion : str
        Selection criterion: "aic", "bic", "hqic", "l2" or "kendall".
    candidates : sequence of str
        Canonical family names.

    Returns
    -------
    groups : list of FitGroup
        The windows won by each family.
    failures : dict of int to str
        The windows in which every family failed.
    """
    negative_rows = rows[data.tau[rows] < 0]
    groups = [fit_windows(name, data, rows, method)[0] for name in candidates]
    for name in (name for name in ASYMMETRIC_COPULAS if negative_rows.size and name in candidates):
        rotations = [fit_windows(f"{name}{degrees}", data, negative_rows, method)[0] for degrees in (90, 270)]
        groups += (
            _select_likelier_rotation(rotations, data.window_count) if criterion == "kendall" else rotations
        )
    groups = [group for group in groups if group.rows.size]
    scores = np.full(
        (len(groups) + 1, data.window_count), np.inf
    )  # the first row wins where no family has a score
    if criterion in ("l2", "kendall"):
        for row in rows:
            distances = EmpiricalDistances(data.select(np.array([row])))
            distance = (
                distances.compute_l2_distance if criterion == "l2" else distances.compute_kendall_distance
            )
            for index, group in enumerate(groups, 1):
                for position in np.flatnonzero(group.rows == row):
                    scores[index, row] = distance(group.copulas.get_copula(int(position)))
    else:
        scores[1:] = _compute_scores(groups, data, criterion)
    winners = np.where(np.isnan(scores), np.inf, scores).argmin(0)
    failures = {int(row): "no family could be fitted" for row in rows[winners[rows] == 0]}
    return [group.select(winners[group.rows] == index) for index, group in enumerate(groups, 1)], failures


def list_shared_methods(candidates: Sequence[str]) -> tuple[str, ...]:
    """List the fit methods that every candidate supports.

    Parameters
    ----------
    candidates : sequence of str
        Family names.
    """
    first, *others = (registry.get_family(name).methods for name in candidates)
    return tuple(method for method in first if all(method in methods for methods in others))


class Auto:
    """The family object for `auto`, whose `fit` returns a copula of the selected family."""

    methods = tuple(ONE_PARAMETER_ESTIMATORS)
    samplers = Copula.samplers
    warm_starts = False

    @classmethod
    def fit(
        cls,
        u: ArrayLike,
        v: ArrayLike,
        method: str | None = None,
        *,
        criterion: str = "aic",
        candidates: Sequence[str] | None = None,
    ) -> Any:
        """Fit every candidate, and return the copula with the lowest criterion.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str or None
            Fit method, or None for the family's default.
        criterion : str
            Selection criterion: "aic", "bic", "hqic", "l2" or "kendall".
        candidates : sequence of str or None
            Families to select among; None means the default seven.
        """
        names = normalize_candidate_names(candidates)
        if method is not None and method not in list_shared_methods(names):
            raise make_unknown_name_error("auto estimator", method, list_shared_methods(names))
        if criterion not in CRITERIA:
            raise make_unknown_name_error("criterion", criterion, CRITERIA)
        groups, failures = select_families(
            Observations.from_sample(u, v), np.arange(1), method, criterion, names
        )
        if failures:
            raise InputError("No family could be fitted to these observations.")
        return next(group for group in groups if group.rows.size).copulas.get_copula(0)
