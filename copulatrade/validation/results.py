"""Typed results of the significance and robustness tests.

Field names are the keys of the public `significance` mapping and of saved results, so they cannot be renamed.
"""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, kw_only=True)
class StoredResult:
    """Base class of a result that has a public and stored form."""

    def to_dict(self) -> dict[str, Any]:
        """Convert to nested dicts, omitting each field that has its default of None."""
        stored = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                stored[field.name] = value.to_dict() if isinstance(value, StoredResult) else value
        return stored


@dataclass(frozen=True, kw_only=True)
class StartDateResult(StoredResult):
    """One variant's Sharpe ratios from several start dates."""

    #: Number of bars dropped at the beginning, for each start.
    offsets: list[int]
    sharpe: list[float]
    #: Number of starts at which no other variant had a higher Sharpe ratio. A sweep has none.
    first: int | None = None


@dataclass(frozen=True, kw_only=True)
class CapacityResult(StoredResult):
    """One variant's Sharpe ratio as a function of its capital."""

    capital: list[float]
    sharpe: list[float]
    #: Sharpe ratio at zero market impact.
    without_impact: float
    #: The capital that halves `without_impact`, or NaN if that is not positive or none is in range.
    half: float
    #: The impact coefficient that was assumed.
    impact: float


@dataclass(frozen=True, kw_only=True)
class ForecastResult(StoredResult):
    """Out-of-sample scores of one copula."""

    #: Mean log density per bar. Independence scores 0.
    log_score: float
    #: Fraction of the mispricing indices outside [0.05, 0.95].
    tail_rate: float


@dataclass(frozen=True, kw_only=True)
class HorizonStatistics(StoredResult):
    """Regressions of the spread's return on a z-score, with one entry for each horizon."""

    #: Slope, in basis points per standard deviation.
    bps: list[float]
    t: list[float]
    #: Mean return in basis points, for each quintile of the z-score.
    quintile_bps: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class PredictionResult(HorizonStatistics):
    """The predictive regressions of one variant."""

    #: Holding periods in bars, and the one among them that the finding describes.
    horizons: list[int]
    horizon: int
    #: The predictor: "copula", or "gap" for a variant with no copula.
    index: str
    #: The same regressions on the plain gap in returns.
    gap: HorizonStatistics
    round_trip_bps: float


@dataclass(frozen=True, kw_only=True)
class FactorResult(StoredResult):
    """The regression of one variant's excess returns on factor returns."""

    #: Annualized intercept.
    alpha: float
    alpha_t: float
    #: Slopes and their Newey-West t-statistics, by factor.
    loadings: dict[str, float]
    t: dict[str, float]
    r2: float


@dataclass(frozen=True, kw_only=True)
class FactorExposure(StoredResult):
    """One variant's factor loadings over a moving sample of `period_count` returns."""

    period_count: int
    #: The last date of each sample, and each factor's loading in it.
    dates: list[str]
    loadings: dict[str, list[float]]


@dataclass(frozen=True, kw_only=True)
class CopulaValueResult(StoredResult):
    """The regression of one copula variant's net returns on those of the variants with no copula."""

    #: Annualized intercept, and its Newey-West t-statistic.
    alpha: float
    t: float
    #: One-sided p-value, adjusted for the choice among the copula variants.
    p: float


@dataclass(frozen=True, kw_only=True)
class CostCurve(StoredResult):
    """One variant's Sharpe ratio at flat rates of commission and slippage."""

    bps: list[float]
    sharpe: list[float]
    #: The rate that the backtest paid, or None if it had no fill.
    paid_bps: float | None


@dataclass(frozen=True, kw_only=True)
class CoreTests(StoredResult):
    """The tests of one variant that the verdict uses. An undefined value is NaN."""

    #: 95% bootstrap interval of the annualized Sharpe ratio.
    sharpe_interval: list[float]
    #: P-value of the permutation test, for the variant alone and as the best of `trials`.
    placebo_p: float
    placebo_p_adjusted: float
    #: One-sided p-value of the mean return.
    profit_p: float
    #: Probability that the Sharpe ratio exceeds zero, and that it exceeds the expected best of `trials`.
    probabilistic_sharpe: float
    deflated_sharpe: float
    trials: int
    #: Output of `compute_max_trials`, which a holdout does not need.
    max_trials: int | None = None
    #: Compounded return in excess of cash interest, or None if cash earns none.
    return_over_cash: float | None = None


@dataclass(frozen=True, kw_only=True)
class HoldoutResult(StoredResult):
    """One variant's results on the trading bars that no earlier trial used."""

    #: First and last dates, and bar count.
    first: str
    last: str
    bars: int
    trials: int
    #: "total_return", "annual_return" and "sharpe".
    metrics: dict[str, float]
    return_over_cash: float | None = None
    #: None if there are too few bars.
    tests: CoreTests | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert to a dict, with the keys of `metrics` and `tests` at the top level."""
        return _flatten(super().to_dict(), "metrics", "tests")


@dataclass(frozen=True, kw_only=True)
class TrialSignificance(CoreTests):
    """The tests of a sweep's best row or of a backtest's variant, adjusted for all earlier trials."""

    #: The unadjusted permutation p-value, extrapolated below the resolution of the permutations.
    fine_placebo_p: float
    #: The `max_trials` that a positive verdict requires, or 0 if the search was declared.
    required_trials: int
    #: None if the start-date test was skipped.
    start_luck: StartDateResult | None
    factors: FactorResult | None = None


@dataclass(frozen=True, kw_only=True)
class BacktestSignificance(TrialSignificance):
    """All tests of one variant of a backtest."""

    #: By lag in bars, as text: the "gross" and "net" Sharpe ratios.
    sharpe_by_lag: dict[str, dict[str, float]]
    breakeven_cost_bps: float
    paid_cost_bps: float
    #: Whether the mean return is in the model confidence set of the variants.
    in_confidence_set: bool
    #: None for a variant with no copula.
    forecast: ForecastResult | None
    prediction: PredictionResult
    #: Alpha and beta against `benchmark`, with their standard errors and t-statistics.
    benchmark: dict[str, float] | None = None
    capacity: CapacityResult | None = None
    #: None unless the variant has a copula and another has none.
    copula_value: CopulaValueResult | None = None
    unseen: HoldoutResult | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert to nested dicts, with the keys of `benchmark` at the top level."""
        return _flatten(super().to_dict(), "benchmark")


def _flatten(stored: dict[str, Any], *keys: str) -> dict[str, Any]:
    for key in keys:
        stored |= stored.pop(key, {})
    return stored
