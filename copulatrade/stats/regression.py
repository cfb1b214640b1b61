"""Benchmark and factor regressions: least squares with Newey-West standard errors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.errors import InputError, format_list

_ALPHA_BETA_KEYS = ("alpha", "alpha_se", "alpha_t", "beta", "beta_se", "beta_t")
#: The factors must cover this share of the returns, in this many periods more than there are factors.
_MIN_COVERAGE, _MIN_PERIOD_COUNT = 0.5, 20
#: A rolling regression is fitted at no more than this many dates.
_MAX_ROLLING_FITS = 150
#: For each calendar frequency, the longest median step between dates.
_MAX_STEP_DAYS = {"D": 4, "W": 10, "M": 45, "Q": 135, "Y": np.inf}


class RegressionResult(NamedTuple):
    """Coefficients and their standard errors, with the intercept first, and R squared."""

    coefficients: np.ndarray
    standard_errors: np.ndarray
    r2: float


class AlignedReturns(NamedTuple):
    """Returns and factors over the same periods, with a row for each."""

    returns: pd.DataFrame
    factors: pd.DataFrame
    periods_per_year: float


class RollingLoadings(NamedTuple):
    """Factor loadings over a moving sample of `period_count` periods."""

    period_count: int
    #: The last period of each sample.
    periods: pd.PeriodIndex
    #: Shape (variant_count, factor_count, len(periods)).
    loadings: np.ndarray


def compute_newey_west_lags(bar_count: int) -> int:
    """Compute the lag count of Newey and West (1994) for `bar_count` observations."""
    return int(4 * (bar_count / 100) ** (2 / 9))


def fit_newey_west(y: np.ndarray, x: np.ndarray) -> RegressionResult:
    """Regress on a constant and regressors, with Newey-West standard errors.

    Parameters
    ----------
    y : ndarray of shape (bar_count,)
        Dependent variable.
    x : ndarray of shape (bar_count, regressor_count)
        Regressors.
    """
    from statsmodels.regression.linear_model import OLS

    lag_count = compute_newey_west_lags(len(y))
    fit = OLS(y, np.column_stack([np.ones(len(x)), x])).fit(cov_type="HAC", cov_kwds={"maxlags": lag_count})
    return RegressionResult(fit.params, fit.bse, float(fit.rsquared))


def estimate_alpha_beta(
    returns: np.ndarray, benchmark: np.ndarray, periods_per_year: float
) -> dict[str, float]:
    """Estimate annualized alpha and beta, with their standard errors and t-statistics.

    Parameters
    ----------
    returns, benchmark : ndarray of shape (bar_count,)
        Simple returns. Bars on which `benchmark` is NaN are dropped.
    periods_per_year : float
        Annualization factor.
    """
    has_benchmark = ~np.isnan(benchmark)
    y, x = returns[has_benchmark], benchmark[has_benchmark]
    if len(y) < 10 or not (np.ptp(y) and np.ptp(x)):
        return dict.fromkeys(_ALPHA_BETA_KEYS, np.nan)
    (alpha, beta), (alpha_se, beta_se), _ = fit_newey_west(y, x)
    values = (
        alpha * periods_per_year,
        alpha_se * periods_per_year,
        alpha / alpha_se,
        beta,
        beta_se,
        beta / beta_se,
    )
    return dict(zip(_ALPHA_BETA_KEYS, map(float, values), strict=True))


def fit_factor_regressions(aligned: AlignedReturns) -> dict[str, dict[str, Any]]:
    """Fit for each column of returns: annualized `alpha`, `alpha_t`, `loadings` and `t` by factor, and `r2`.

    Parameters
    ----------
    aligned : AlignedReturns
        The result of `align_factors`.
    """
    x, names = aligned.factors.to_numpy(), list(aligned.factors)
    undefined = np.full(1 + len(names), np.nan)
    regressions = {}
    for column, y in zip(aligned.returns, aligned.returns.to_numpy().T, strict=True):
        fit = fit_newey_west(y, x) if np.ptp(y) else RegressionResult(undefined, undefined, np.nan)
        (alpha, *loadings), (alpha_t, *t) = (
            fit.coefficients.tolist(),
            (fit.coefficients / fit.standard_errors).tolist(),
        )
        regressions[str(column)] = {
            "alpha": alpha * aligned.periods_per_year,
            "alpha_t": alpha_t,
            "loadings": dict(zip(names, loadings, strict=True)),
            "t": dict(zip(names, t, strict=True)),
            "r2": fit.r2,
        }
    return regressions


def fit_rolling_loadings(aligned: AlignedReturns) -> RollingLoadings:
    """Regress each column of returns on a constant and all factors, over a moving sample.

    The sample is a year, or a quarter of the periods if that is shorter, and at least the minimum that
    `align_factors` requires.

    Parameters
    ----------
    aligned : AlignedReturns
        The result of `align_factors`.
    """
    y = aligned.returns.to_numpy()
    x = np.column_stack([np.ones(len(y)), aligned.factors])
    length = max(min(round(aligned.periods_per_year), len(y) // 4), _MIN_PERIOD_COUNT + x.shape[1] - 1)
    ends = np.unique(np.linspace(length, len(y), _MAX_ROLLING_FITS).round().astype(int))
    fits = np.array([np.linalg.lstsq(x[end - length : end], y[end - length : end])[0][1:] for end in ends])
    return RollingLoadings(length, pd.PeriodIndex(aligned.returns.index[ends - 1]), fits.T)


def align_factors(returns: pd.DataFrame, factors: pd.DataFrame, periods_per_year: float) -> AlignedReturns:
    """Compound returns and factors to the coarser of their frequencies, and at least to days.

    Parameters
    ----------
    returns : DataFrame of shape (bar_count, variant_count)
        Simple returns by date.
    factors : DataFrame of shape (date_count, factor_count)
        Factor returns as fractions. A column RF is ignored. Any date may represent its week or month.
    periods_per_year : float
        Bars per year of `returns`.
    """
    factors = factors.loc[:, [str(name).strip().upper() != "RF" for name in factors]]
    if min(len(factors), len(returns)) < 2 or factors.empty:
        raise InputError("--factors needs a factor other than RF, and returns of both on several dates.")
    unit = _get_coarsest_frequency(returns.index, factors.index)
    period_returns, period_factors = (
        table.set_axis(_convert_to_periods(table.index, unit)).sort_index() for table in (returns, factors)
    )
    common_periods = period_returns.index.unique().intersection(period_factors.index.unique())
    if unit == "D" and len(common_periods):
        # A return on a day when the other market is closed belongs to the next common day.
        period_returns, period_factors = (
            _roll_forward_dates(period_returns, common_periods),
            _roll_forward_dates(period_factors, common_periods),
        )
    period_factors = _compound_by_period(period_factors).dropna()
    complete_periods = common_periods.intersection(period_factors.index)
    if len(complete_periods) < (min_count := _MIN_PERIOD_COUNT + factors.shape[1]):
        raise _make_overlap_error(
            returns, factors, f"{len(complete_periods):,} periods, and {min_count} are needed"
        )
    covered_bar_count = np.count_nonzero(period_returns.index.isin(complete_periods))
    if covered_bar_count < _MIN_COVERAGE * len(returns):
        raise _make_overlap_error(
            returns, factors, f"{covered_bar_count / len(returns):.0%} of the bars, and half are needed"
        )
    period_returns, period_factors = (
        _compound_by_period(period_returns).loc[complete_periods],
        period_factors.loc[complete_periods],
    )
    if np.linalg.matrix_rank(period_factors - period_factors.mean(), tol=1e-12) < period_factors.shape[1]:
        raise InputError(
            f"One of the factors {format_list(map(str, period_factors))} is constant, or a mix of the "
            "others. Remove it."
        )
    return AlignedReturns(
        period_returns, period_factors, float(periods_per_year * len(complete_periods) / covered_bar_count)
    )


def _get_coarsest_frequency(*indexes: pd.Index) -> str:
    step = max(index.sort_values().to_series().diff().median() for index in indexes) / pd.Timedelta(days=1)
    return next(unit for unit, longest in _MAX_STEP_DAYS.items() if step <= longest)


def _convert_to_periods(index: pd.Index, unit: str) -> pd.PeriodIndex:
    return pd.DatetimeIndex(index).tz_localize(None).to_period(unit)


def _compound_by_period(table: pd.DataFrame) -> pd.DataFrame:
    """Compound the rows of each period. A period with a NaN is NaN."""
    return ((1 + table).groupby(level=0).prod() - 1).mask(table.isna().groupby(level=0).any())


def _roll_forward_dates(daily: pd.DataFrame, common_dates: pd.Index) -> pd.DataFrame:
    """Move each date of `daily` to the next of `common_dates`, or drop it if that is over 4 days later."""
    daily = daily.loc[common_dates[0] : common_dates[-1]]
    next_dates = common_dates[common_dates.searchsorted(daily.index)]
    delay = pd.PeriodIndex(next_dates).to_timestamp() - pd.PeriodIndex(daily.index).to_timestamp()
    return daily.set_axis(next_dates)[delay.days <= _MAX_STEP_DAYS["D"]]


def _make_overlap_error(returns: pd.DataFrame, factors: pd.DataFrame, overlap: str) -> InputError:
    return_span, factor_span = (
        f"{table.index.min():%Y-%m-%d} to {table.index.max():%Y-%m-%d}" for table in (returns, factors)
    )
    return InputError(
        f"The factors ({factor_span}) barely overlap the trading ({return_span}): they share {overlap}. "
        "Use a longer or finer --factors file, or change --start and --end."
    )
