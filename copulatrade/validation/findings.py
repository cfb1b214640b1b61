"""Formats the outcome of each robustness test as text."""

from collections.abc import Mapping, Sequence

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.windows import REFIT_MONTHS
from copulatrade.errors import format_count
from copulatrade.validation.forecasts import ForecastScores
from copulatrade.validation.results import FactorResult
from copulatrade.validation.start_dates import DEFAULT_START_COUNT, StartDateSensitivity

#: Two-sided 5% critical value of a t-statistic.
_CRITICAL_T = 1.96


def format_start_date_finding(
    starts: StartDateSensitivity | str, names: Sequence[str], best_index: int, config: BacktestConfig
) -> str:
    """Describe the sensitivity of one variant to the start date.

    Parameters
    ----------
    starts : StartDateSensitivity or str
        The Sharpe ratios, or the reason why they were not computed.
    names : sequence of str
        Variant names.
    best_index : int
        Index of the variant to describe.
    config : BacktestConfig
        Options of the run.
    """
    if isinstance(starts, str):
        return starts
    start_count, sharpes = len(starts.offsets), starts.sharpes[best_index]
    if np.isnan(sharpes).all():
        return (
            f"From none of {start_count} start dates does {names[best_index]} trade enough to give a Sharpe "
            "ratio."
        )
    rank_text = f", and it comes first from {starts.win_counts[best_index]} of them" * (len(names) > 1)
    refit_text = ", with every refit moved as far" * bool(config.refit)
    return (
        f"From {start_count} start dates up to {format_count(starts.offsets[-1], 'bar')} apart{refit_text}, "
        f"the Sharpe ratio of {names[best_index]} runs from {np.nanmin(sharpes):z.2f} to "
        f"{np.nanmax(sharpes):z.2f}{rank_text}. {_suggest_cohorts(config)} this luck."
    )


def _suggest_cohorts(config: BacktestConfig) -> str:
    max_cohorts = REFIT_MONTHS.get(config.refit, 1) if config.refit else config.trade
    if config.cohorts >= max_cohorts:
        return "--trade with --cohorts would narrow"
    if config.cohorts > 1:
        return "More --cohorts would narrow"
    return (
        f"--cohorts {max_cohorts if config.refit else min(max_cohorts, DEFAULT_START_COUNT)} would average "
        "out"
    )


def format_confidence_set_finding(
    names: Sequence[str], in_confidence_set: np.ndarray, returns: np.ndarray
) -> str:
    """Describe the model confidence set of the variants' mean returns.

    Parameters
    ----------
    names : sequence of str
        Variant names.
    in_confidence_set : ndarray of bool, shape (variant_count,)
        Membership of the 90% set.
    returns : ndarray of shape (variant_count, bar_count)
        Excess returns.
    """
    best_index = int(returns.mean(axis=1).argmax())
    best_name = names[best_index] + " (which never trades)" * (not returns[best_index].any())
    if in_confidence_set.all():
        return (
            f"By mean return, no row differs significantly from the best, {best_name}, at the 10% level: "
            "the order of the table may be chance."
        )
    tied_names = [
        name
        for name, is_member in zip(names, in_confidence_set, strict=True)
        if is_member and name != names[best_index]
    ]
    if not tied_names:
        return f"By mean return, {best_name} is better than every other row, at the 10% level."
    worse_names = [name for name, is_member in zip(names, in_confidence_set, strict=True) if not is_member]
    return (
        f"By mean return, {join_names(tied_names)} cannot be distinguished from the best, {best_name}, at "
        f"the 10% level; {join_names(worse_names)} earn{'s' * (len(worse_names) == 1)} less."
    )


def format_forecast_finding(forecasts: Mapping[str, ForecastScores]) -> str:
    """Describe the out-of-sample density forecasts.

    Parameters
    ----------
    forecasts : mapping of str to ForecastScores
        Scores by copula name.
    """
    scored = {name: forecast for name, forecast in forecasts.items() if np.isfinite(forecast.log_score)}
    if not scored:
        return "No copula gave every trading bar a density, so none has a log score."
    name = max(scored, key=lambda name: scored[name].log_score)
    tied_names = [other for other in scored if scored[other].in_confidence_set and other != name]
    score = f"a log score of {scored[name].log_score:z.3f} a bar, where independence has 0"
    if len(forecasts) == 1:
        lead = f"The forecasts of {name} have {score}."
    else:
        comparison = (
            f"{join_names(tied_names)} cannot be distinguished from it"
            if tied_names
            else "every other is significantly worse"
        )
        lead = f"The best forecasts are those of {name}, with {score}; {comparison}."
    return (
        f"{lead} Of its mispricing indices, {scored[name].tail_rate:.1%} lie outside 0.05 to 0.95, "
        "against 10% if the model were right."
    )


def format_factor_finding(name: str, fit: FactorResult, units: str) -> str:
    """Describe a factor regression.

    Parameters
    ----------
    name : str
        Variant name.
    fit : FactorResult
        Its entry of `regress_on_factors`.
    units : str
        A sentence on the units in which the factors were read.
    """
    if not np.isfinite(fit.r2):
        return f"The returns of {name} never vary, so the factors have nothing to explain."
    significant = [
        f"{factor} ({fit.loadings[factor]:+.2g})" for factor, t in fit.t.items() if abs(t) > _CRITICAL_T
    ]
    loadings_text = f"it loads on {join_names(significant)}" if significant else "no loading is significant"
    caveat = ", which is not significant" * (not abs(fit.alpha_t) > _CRITICAL_T)
    return (
        f"The factors explain {fit.r2:.1%} of the variance of {name}, and {loadings_text}. Its alpha is "
        f"{fit.alpha:z.2%} a year (t = {fit.alpha_t:z.1f}){caveat}. "
        f"The factors were {units[0].lower()}{units[1:]}"
    )


def join_names(names: Sequence[str]) -> str:
    """Join `names` as "a, b and c"."""
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
