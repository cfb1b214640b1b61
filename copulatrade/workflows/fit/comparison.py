"""Fit several copulas to one period, and compare them in sample, on a holdout and by bootstrap tests."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade import progress
from copulatrade.config.fitting import FitOptions
from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.data.loader import PriceLoader
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.pair_fits import WEAK_TAU
from copulatrade.errors import InputError, format_list
from copulatrade.validation.findings import join_names
from copulatrade.validation.formation_warnings import format_negative_dependence_remedy
from copulatrade.workflows.fit.bootstrap import (
    DISABLED_REASON,
    MULTIVARIATE_REASON,
    run_goodness_of_fit_tests,
)
from copulatrade.workflows.fit.holdout import HoldoutResult, score_holdout
from copulatrade.workflows.fit.measures import compute_model_measures, compute_sample_measures
from copulatrade.workflows.fit.models import FittedModel, Sample, build_sample, validate_copula_names
from copulatrade.workflows.fit.returns import read_returns
from copulatrade.workflows.fit.summary import CopulaFit, FitSummary
from copulatrade.workflows.period import DatedObservations, format_error_cause, load_period

#: Default copulas for more than two assets.
_DEFAULT_MULTIVARIATE_COPULAS = ("gaussian", "student", "clayton", "gumbel", "frank", "empirical")
#: A p-value of this or less rejects a family.
SIGNIFICANCE_LEVEL = 0.05
#: On fewer holdout bars, the standard error of a log score is biased low, so the verdict omits it.
MIN_STANDARD_ERROR_BARS = 50
_FAILURE_REMEDY = "Choose another --copula, or a longer period."
_CRITERION_LABELS = {
    "aic": "AIC",
    "bic": "BIC",
    "hqic": "HQIC",
    "l2": "L2 distance",
    "kendall": "Kendall distance",
}

type FitsByName = Mapping[str, CopulaFit]


class CopulaComparison(NamedTuple):
    """The results of a comparison, with the data and fitted models that the plots need."""

    summary: FitSummary
    period: DatedObservations
    sample: Sample
    models: dict[str, FittedModel]


def compare_copulas(
    source: PriceLoader | pd.DataFrame, options: FitOptions, thread_count: int | None = None
) -> CopulaComparison:
    """Fit, score and test each copula. A failed fit is recorded, and raises only if all fail.

    Parameters
    ----------
    source : PriceLoader or DataFrame
        Source of the prices, or a table of returns.
    options : FitOptions
        Assets, period, copulas and estimation options.
    thread_count : int, optional
        Thread limit of the bootstrap.
    """
    if not options.uses_all_tickers:
        _resolve_copula_names(options, len(options.assets))  # Validate the names before downloading prices.
    if isinstance(source, pd.DataFrame):
        period = read_returns(source, options)
    else:
        period = load_period(source, options, options.input)
    names, sample = (
        _resolve_copula_names(options, len(period.tickers)),
        build_sample(period.observations, options),
    )
    observed = compute_sample_measures(sample)
    fits, models = {}, {}
    for name in progress.track_progress(names, "Fitting copulas"):
        try:
            model = sample.fit(name, options.estimator)
            fits[name] = compute_model_measures(model, period.tickers, observed, options.seed)
            models[name] = model
        except Exception as error:  # a plug-in may raise anything
            fits[name] = CopulaFit(failure=format_error_cause(error))
    if not models:
        raise InputError(f"{_describe_failures(fits)} {_FAILURE_REMEDY}")

    holdout = score_holdout(period, list(models), options)
    for name, test in run_goodness_of_fit_tests(sample.ranks, models, options, thread_count).items():
        if isinstance(test, str):
            fits[name] = replace(fits[name], untested=test)
        else:
            fits[name] = replace(fits[name], **test._asdict())
    for name, score in holdout.scores.items():
        fits[name] = replace(fits[name], log_score=score.mean, log_score_error=score.standard_error)
    best = _select_best_copula(fits, options.criterion)
    verdict = [
        *_format_criterion_verdict(fits, best, options),
        *_format_holdout_verdict(holdout, options),
        *_format_test_verdict(fits, options),
    ]
    warnings: list[str] = [
        *sample.collect_warnings(period.tickers),
        *_collect_warnings(fits, sample),
        *holdout.warnings,
    ]
    summary = FitSummary(
        **period.build_summary_header(asdict(options) | {"copulas": names}, warnings),
        sample=observed,
        holdout=holdout.summary,
        fits=fits,
        best=best,
        verdict=" ".join(verdict),
    )
    return CopulaComparison(summary, period, sample, models)


def _resolve_copula_names(options: FitOptions, asset_count: int) -> list[str]:
    defaults = DEFAULT_COPULAS if asset_count == 2 else _DEFAULT_MULTIVARIATE_COPULAS
    return validate_copula_names(options.copulas or defaults, options, asset_count)


def _is_empirical(name: str) -> bool:
    return name in ("empirical", "empirical90", "empirical180", "empirical270")


def _select_best_copula(fits: FitsByName, criterion: str) -> str | None:
    """Return the copula with the lowest `criterion`, excluding the empirical one, which overfits."""
    scores = {
        name: getattr(fit, criterion)
        for name, fit in fits.items()
        if not (fit.failure or _is_empirical(name))
    }
    return min((name for name in scores if np.isfinite(scores[name])), key=scores.__getitem__, default=None)


def _format_criterion_verdict(fits: FitsByName, best: str | None, options: FitOptions) -> list[str]:
    criterion = _CRITERION_LABELS[options.criterion]
    sentences = [
        f"The {best} copula has the lowest {criterion}."
        if best
        else f"No copula can be ranked by {criterion}."
    ]
    if any(map(_is_empirical, fits)):
        sentences.append(
            "The empirical copula is not ranked, because its in-sample likelihood is overfitted."
        )
    return sentences


def _format_holdout_verdict(holdout: HoldoutResult, options: FitOptions) -> list[str]:
    if holdout.summary is None or len(holdout.scores) < 2:
        return []
    best, bar_count = holdout.summary.best, holdout.summary.observations
    text = f"On the last {bar_count:,} bars, held out, {best} has the highest log score"
    # Price levels are not stationary, so their standard errors are invalid.
    if options.input == "levels" or bar_count < MIN_STANDARD_ERROR_BARS:
        return [f"{text}."]
    tied_names = [
        name
        for name, score in holdout.scores.items()
        if name != best and holdout.scores[best].mean - score.mean <= 2 * score.standard_error
    ]
    if not tied_names:
        return [f"{text}, by over two standard errors."]
    verb = "is" if len(tied_names) == 1 else "are"
    return [f"{text}; {join_names(tied_names)} {verb} within two standard errors of it."]


def _format_test_verdict(fits: FitsByName, options: FitOptions) -> list[str]:
    p_values = {name: fit.p_value for name, fit in fits.items() if fit.p_value is not None}
    accepted_names = [name for name, p_value in p_values.items() if p_value > SIGNIFICANCE_LEVEL]
    if not p_values:
        return []
    if any(1 / (fit.replicates + 1) > SIGNIFICANCE_LEVEL for fit in fits.values() if fit.replicates):
        return [f"There are too few replicates to reject a copula at the {SIGNIFICANCE_LEVEL:.0%} level."]
    if not accepted_names:
        return [
            f"At the {SIGNIFICANCE_LEVEL:.0%} level, the goodness-of-fit test rejects every copula tested. "
            "That is usual over many years, in which dependence changes."
        ]
    sentences = [
        f"At the {SIGNIFICANCE_LEVEL:.0%} level, the goodness-of-fit test does not reject "
        f"{join_names(accepted_names)}."
    ]
    if options.estimator in (None, "scores") and any(
        fits[name].family == "student" for name in accepted_names
    ):
        sentences.append(
            "The default Student-t fit is noisy, which makes its test lenient: try --estimator mle."
        )
    return sentences


def _describe_failures(fits: FitsByName) -> str:
    return " ".join(f"The {name} fit failed: {fit.failure}." for name, fit in fits.items() if fit.failure)


def _collect_warnings(fits: FitsByName, sample: Sample) -> list[Diagnostic]:
    warnings, min_tau = [], sample.tau_matrix.min()
    clamped = [name for name, fit in fits.items() if fit.clamped]
    if failures := _describe_failures(fits):
        warnings.append(Diagnostic(f"{failures} {_FAILURE_REMEDY}", "failed_fit"))
    if min_tau < -WEAK_TAU and len(sample.tau_matrix) == 2:
        text = (
            f"Dependence is negative (Kendall's tau is {min_tau:.3f}), and tail dependence measures moves in "
            "the same direction."
        )
        warnings.append(
            Diagnostic(
                f"Dependence is negative (Kendall's tau is {min_tau:.3f}). "
                f"{format_negative_dependence_remedy(clamped)}",
                "negative_dependence",
            )
            if clamped
            else Diagnostic(text, "negative_tau")
        )
    elif min_tau < -WEAK_TAU and {"clayton", "gumbel", "frank"} & set(fits):
        warnings.append(
            Diagnostic(
                f"Some assets move against each other (Kendall's tau goes down to {min_tau:.3f}), which "
                "clayton, gumbel and frank cannot describe among over two assets. Set --copula to gaussian, "
                "student or vine.",
                "negative_dependence",
            )
        )
    if clamped:
        warnings.append(
            Diagnostic(
                f"Fits were clamped to the family's nearest valid parameter: {format_list(clamped)}.",
                "clamped",
            )
        )
    skipped: dict[str, list[str]] = {}
    for name, fit in fits.items():
        if fit.untested and fit.untested not in (DISABLED_REASON, MULTIVARIATE_REASON):
            skipped.setdefault(fit.untested, []).append(name)
    return warnings + [
        Diagnostic(f"No goodness-of-fit test for {format_list(names)}: {reason}.", "untested")
        for reason, names in skipped.items()
    ]
