"""Multiple testing: a p-value for each series of returns, and control of the false discovery rate."""

import numpy as np
from scipy import special

from copulatrade.stats.metrics import divide_or_nan

#: A row whose q-value is below this is a discovery.
FALSE_DISCOVERY_RATE = 0.1
_MAX_BIN_COUNT = 60


def estimate_long_run_variance(returns: np.ndarray, lag_count: int) -> np.ndarray:
    """Estimate each row's long-run variance (Newey and West 1987), with Bartlett weights.

    It equals the mean square of the rolling sums of `lag_count` + 1 deviations, so the cost is independent of
    the lags.

    Parameters
    ----------
    returns : ndarray of shape (series_count, bar_count)
        Simple returns.
    lag_count : int
        Maximum lag.
    """
    bar_count, width = returns.shape[1], lag_count + 1
    totals = returns - returns.mean(axis=1, keepdims=True)
    np.cumsum(totals, axis=1, out=totals)
    # A rolling sum is the difference of two totals, which are 0 beyond either end. Its square is expanded.
    cross_products = np.vecdot(totals[:, width:], totals[:, :-width])
    return 2 * (np.vecdot(totals, totals) - cross_products) / (bar_count * width)


def compute_pvalues(returns: np.ndarray) -> np.ndarray:
    """Compute each row's one-sided p-value for a positive mean. It is 1 without a trade.

    It is the larger of two t-tests. One is HAC with sqrt(bar_count) lags and 1.5 bar_count / lags degrees of
    freedom. The other is the ordinary test, because a spread that reverts by chance has both a profit and
    negative autocorrelation, which would inflate the HAC statistic.

    Parameters
    ----------
    returns : ndarray of shape (series_count, bar_count)
        Simple returns.
    """
    bar_count = returns.shape[1]
    if bar_count < 3:
        return np.ones(len(returns))
    lag_count, mean = int(np.sqrt(bar_count)), returns.mean(axis=1)
    sample_variance = np.maximum(np.vecdot(returns, returns) / bar_count - mean**2, 0)
    tests = (
        (estimate_long_run_variance(returns, lag_count), 1.5 * bar_count / lag_count),
        (sample_variance, bar_count - 1),
    )
    pvalues = [
        special.stdtr(degrees, -divide_or_nan(mean, np.sqrt(variance / (bar_count - 1))))
        for variance, degrees in tests
    ]
    return np.nan_to_num(np.maximum(*pvalues), nan=1.0)


def compute_qvalues(pvalues: np.ndarray, test_count: int) -> np.ndarray:
    """Compute Benjamini and Yekutieli's (2001) adjusted p-values, which hold under any dependence.

    Parameters
    ----------
    pvalues : ndarray of shape (series_count,)
        Unadjusted p-values.
    test_count : int
        Total number of tests. Those without a p-value count as 1, which is conservative.
    """
    from scipy import stats  # a third of a worker's import time, and workers do not need it

    padded = np.concatenate([pvalues, np.ones(test_count - len(pvalues))])
    return stats.false_discovery_control(padded, method="by")[: len(pvalues)]


def compute_sharpe_histogram(sharpe: np.ndarray, years: np.ndarray) -> dict[str, np.ndarray]:
    """Count Sharpe ratios between `edges`: those `observed`, and under `luck` those expected under the null.

    Under the null, a ratio is approximately normal with variance 1 / years. The outer bins are unbounded.

    Parameters
    ----------
    sharpe : ndarray of shape (series_count,)
        Annualized Sharpe ratios.
    years : ndarray of shape (series_count,)
        Length of each series.
    """
    is_finite = np.isfinite(sharpe)
    if not is_finite.any():
        return {key: np.empty(0) for key in ("edges", "observed", "luck")}
    sharpe, years = sharpe[is_finite], years[is_finite]
    low, high = np.quantile(sharpe, [0.001, 0.999])
    half_width = 3.5 / np.sqrt(np.median(years))
    edges = np.linspace(
        min(1.1 * low, -half_width),
        max(1.1 * high, half_width),
        min(_MAX_BIN_COUNT, 10 + len(sharpe) // 10) + 1,
    )
    lengths, counts = np.unique(years, return_counts=True)
    cumulative = counts @ special.ndtr(np.sqrt(lengths)[:, None] * edges[1:-1])
    observed = np.bincount(np.searchsorted(edges[1:-1], sharpe), minlength=len(edges) - 1)
    return {"edges": edges, "observed": observed, "luck": np.diff(cumulative, prepend=0, append=len(sharpe))}
