"""Out-of-sample log scores: refit each copula without the last bars, and score it on those bars."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from copulatrade import progress
from copulatrade.config.fitting import FitOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import Diagnostic
from copulatrade.workflows.fit.models import build_sample
from copulatrade.workflows.fit.summary import HoldoutSummary
from copulatrade.workflows.period import DatedObservations, compute_min_observations, format_error_cause

#: Smallest holdout on which a mean log density is reported.
MIN_HOLDOUT_BARS = 10
#: The multivariate empirical copula evaluates assets x training bars x holdout bars kernels.
MAX_KERNEL_EVALUATIONS = 2_000_000_000


class LogScore(NamedTuple):
    """A mean holdout log density, and the standard error of its difference from the best copula's."""

    mean: float
    standard_error: float


class HoldoutResult(NamedTuple):
    """Holdout log scores, and warnings about copulas that could not be scored."""

    #: None if no copula was scored.
    summary: HoldoutSummary | None
    scores: Mapping[str, LogScore]
    warnings: list[Diagnostic]


def score_holdout(period: DatedObservations, names: Sequence[str], options: FitOptions) -> HoldoutResult:
    """Compute each copula's mean log density on the last `options.holdout` fraction of the bars.

    Parameters
    ----------
    period : DatedObservations
        Observations to split.
    names : sequence of str
        Copulas to score.
    options : FitOptions
        Holdout fraction and estimation options.
    """
    if not options.holdout:
        return HoldoutResult(None, {}, [])
    bar_count, asset_count = period.observations.shape
    holdout_count, min_training_count = (
        round(options.holdout * bar_count),
        compute_min_observations(asset_count),
    )
    if holdout_count < MIN_HOLDOUT_BARS or bar_count - holdout_count < min_training_count:
        requirement = (
            f"{min_training_count} observations to fit and {MIN_HOLDOUT_BARS} to hold out, "
            f"not {bar_count - holdout_count} and {holdout_count}"
        )
        return HoldoutResult(
            None,
            {},
            [
                Diagnostic(
                    f"No log scores: they need {requirement}. Change --holdout or the period.", "holdout"
                )
            ],
        )
    training, holdout = period.observations[:-holdout_count], period.observations[-holdout_count:]
    # Full maximum likelihood fits margins per family, but scores are comparable only on equal margins.
    estimator = "ifm" if options.estimator == "full-ml" else options.estimator
    if not np.ptp(training, axis=0).all():
        return HoldoutResult(
            None,
            {},
            [Diagnostic("No log scores: an asset never varies before the held-out bars.", "unscored")],
        )
    sample, log_densities, warnings = build_sample(training, options), {}, []
    if asset_count > 2 and "empirical" in names and training.size * holdout_count > MAX_KERNEL_EVALUATIONS:
        names = [name for name in names if name != "empirical"]
        warnings.append(
            Diagnostic(
                "No log score for empirical: on so many bars it takes minutes. Lower --holdout for one.",
                "holdout",
            )
        )
    for name in progress.track_progress(names, "Scoring held-out bars"):
        try:
            log_densities[name] = sample.fit(name, estimator).compute_log_density(holdout)
            if not np.isfinite(log_densities[name]).all():
                del log_densities[name]
                warnings.append(
                    Diagnostic(f"No log score for {name}: its density is zero on a holdout bar.", "unscored")
                )
        except Exception as error:  # a plug-in may raise anything
            warnings.append(Diagnostic(f"No log score for {name}: {format_error_cause(error)}.", "unscored"))
    if not log_densities:
        return HoldoutResult(None, {}, warnings)
    best = max(log_densities, key=lambda name: log_densities[name].mean())
    scores = {
        name: LogScore(float(values.mean()), compute_newey_west_error(values - log_densities[best]))
        for name, values in log_densities.items()
    }
    first_date = format_timestamp(period.dates[-holdout_count])
    summary = HoldoutSummary(observations=holdout_count, first=first_date, best=best)
    return HoldoutResult(summary, scores, warnings)


def compute_newey_west_error(series: np.ndarray) -> float:
    """Compute the Newey-West standard error of a mean, with 4 (bar_count / 100)^(2/9) lags.

    With Bartlett weights the variance is a sum of squared moving sums, so statsmodels is not needed.

    Parameters
    ----------
    series : ndarray of shape (bar_count,)
        Serially correlated observations.
    """
    window_length = int(4 * (len(series) / 100) ** (2 / 9)) + 1
    moving_sums = np.convolve(series - series.mean(), np.ones(window_length))
    return float(np.sqrt(moving_sums @ moving_sums / window_length) / len(series))
