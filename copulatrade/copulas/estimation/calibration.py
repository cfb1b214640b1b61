"""Calibrate a named copula on a batch of training windows.

A window's results are bitwise independent of the other windows in its batch.
"""

from collections.abc import Sequence

import numpy as np

from copulatrade.config.names import (
    CRITERIA,
    DISTRIBUTIONS,
    ESTIMATORS,
    normalize_candidate_names,
    normalize_margin_name,
)
from copulatrade.copulas import registry
from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.family_fitting import fit_windows, supports_batch_fit
from copulatrade.copulas.estimation.forecasts import FitGroup, WindowFits
from copulatrade.copulas.estimation.model_selection import list_shared_methods, select_families
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.training import RetainedMargins, TrainingBatch
from copulatrade.copulas.margins.neural import import_neural_margin
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.errors import InputError, format_list, make_unknown_name_error

#: These maximise the copula's likelihood, and differ in how they treat the margins.
_LIKELIHOOD_ESTIMATORS = ("cml", "ifm", "full-ml")


def get_fit_method(estimator: str | None) -> str | None:
    """Return the `method` of a family's `fit` that an estimator uses.

    Parameters
    ----------
    estimator : str or None
        Estimator name, or None for the family's default.
    """
    return "mle" if estimator in _LIKELIHOOD_ESTIMATORS else estimator


def list_estimators(name: str, candidates: Sequence[str] | None = None) -> tuple[str, ...]:
    """List the estimators that a copula supports, given suitable margins.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    candidates : sequence of str or None
        Families to select among; None means the default seven.
    """
    family = registry.get_family(registry.parse_copula_name(name)[0])
    methods = list_shared_methods(normalize_candidate_names(candidates)) if name == "auto" else family.methods
    # Full maximum likelihood searches over tau and nu, so the family must have no other parameter.
    supports_full_ml = hasattr(family, "tau_range") and "tau" in methods and supports_batch_fit(family)
    supported = [
        e for e in ESTIMATORS if get_fit_method(e) in methods and (e != "full-ml" or supports_full_ml)
    ]
    return (*supported, *(method for method in methods if method not in ESTIMATORS))


def validate_model(
    name: str, margins: str, estimator: str | None, candidates: Sequence[str] | None = None
) -> None:
    """Raise InputError unless the copula, margins and estimator are compatible and their libraries load.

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
    name, margins = registry.resolve_name(name), normalize_margin_name(margins)
    for family_name in normalize_candidate_names(candidates) if name == "auto" else [name]:
        registry.resolve_name(family_name)  # raises for an unknown name
    if margins == "neural":
        import_neural_margin()
    if estimator is None:
        return
    supported = list_estimators(name, candidates)
    if estimator not in supported:
        if estimator not in ESTIMATORS:
            raise make_unknown_name_error("estimator", estimator, ESTIMATORS)
        suggestion = f"use one of {format_list(supported)}, or " if supported else ""
        qualifier = " that all its candidates share" if name == "auto" and candidates else ""
        raise InputError(
            f"The {name} copula has no {estimator!r} estimator{qualifier}: "
            f"{suggestion}leave the estimator unset."
        )
    if estimator == "cml" and margins not in ("empirical", "garch"):
        remedy = "mle" if margins == "neural" else "ifm"
        raise InputError(
            f"Estimator 'cml' works on ranks, not {margins} margins. Use empirical margins, or {remedy!r}."
        )
    if estimator in ("ifm", "full-ml") and margins in ("empirical", "garch", "neural"):
        remedy = "mle" if margins == "neural" else "cml"
        raise InputError(
            f"Estimator {estimator!r} needs parametric margins. Set the margins to one of "
            f"{format_list((*DISTRIBUTIONS, 'auto'))}, or use {remedy!r}."
        )


def fit_groups(
    name: str,
    data: Observations,
    rows: Array,
    estimator: str | None,
    criterion: str,
    seed: int,
    start: Copula | None,
    candidates: Sequence[str] | None = None,
) -> tuple[list[FitGroup], dict[int, str]]:
    """Fit a named copula to the selected windows.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    data : Observations
        Training windows.
    rows : ndarray of int
        Increasing window indices.
    estimator : str or None
        Estimator name, or None for the family's default.
    criterion : str
        Selection criterion: "aic", "bic", "hqic", "l2" or "kendall".
    seed : int
        Seed for a family with `warm_starts`.
    start : Copula or None
        Initial fit for such a family.
    candidates : sequence of str or None
        Families to select among; None means the default seven.

    Returns
    -------
    groups : list of FitGroup
        Successful fits, grouped by family.
    failures : dict of int to str
        Failure reason by window index.
    """
    if criterion not in CRITERIA:
        raise make_unknown_name_error("criterion", criterion, CRITERIA)
    if not rows.size:
        return [], {}
    if name == "auto":
        return select_families(
            data, rows, get_fit_method(estimator), criterion, normalize_candidate_names(candidates)
        )
    group, failures = fit_windows(name, data, rows, get_fit_method(estimator), seed, start)
    return [group], failures


def calibrate(
    name: str,
    batch: TrainingBatch,
    *,
    estimator: str | None = None,
    criterion: str = "aic",
    candidates: Sequence[str] | None = None,
    seed: int = 0,
    start: Copula | None = None,
) -> WindowFits:
    """Fit a copula in every window of a batch.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    batch : TrainingBatch
        Training windows and their margins.
    estimator : str or None
        Estimator name, or None for the family's default.
    criterion : str
        Selection criterion of `auto`.
    candidates : sequence of str or None
        Families to select among; None means the default seven.
    seed : int
        Seed for a family with `warm_starts`.
    start : Copula or None
        Initial fit for such a family.

    Returns
    -------
    WindowFits
        A window that cannot be fitted is listed in its `failures`.
    """
    name = registry.resolve_name(name)
    validate_model(name, batch.margins, estimator, candidates)
    rows, margins = np.flatnonzero(~np.isnan(batch.tau)), RetainedMargins(batch)
    groups, failures = fit_groups(name, batch.data, rows, estimator, criterion, seed, start, candidates)
    if estimator == "full-ml" and groups:
        from copulatrade.copulas.estimation.full_likelihood import refit_jointly

        groups[0], margins = refit_jointly(groups[0], batch)
    return WindowFits(name, len(batch.tau), groups, batch.failures | failures, margins)
