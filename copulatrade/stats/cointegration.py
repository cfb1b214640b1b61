"""The Engle-Granger cointegration test, shared by pair selection, the screen and the strategies."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

#: A fixed number of lagged differences; floor((n - 1)^(1/3)) on n bars; or the number that minimizes AIC, up
#: to Schwert's ceil(12 (n / 100)^(1/4)).
type LagRule = int | Literal["cube-root", "aic"]

SPREAD_DIAGNOSTICS = ("half_life", "coint_p", "hurst")
_HURST_LAGS = (1, 2, 4, 8, 16)
#: Pairs times bars that are tested at a time, which bounds memory.
_BLOCK_SIZE = 2**18


class EngleGrangerResult(NamedTuple):
    """Test results by pair, with NaN where a pair has too few bars.

    Parameters
    ----------
    statistic : ndarray of shape (pair_count,)
        ADF t-statistic of the regression residual. Lower is stronger evidence of cointegration.
    ar_coefficient : ndarray of shape (pair_count,)
        AR(1) coefficient of the residual.
    """

    statistic: np.ndarray
    ar_coefficient: np.ndarray

    @property
    def p_value(self) -> np.ndarray:
        """Asymptotic p-value of `statistic`."""
        return compute_mackinnon_pvalue(self.statistic)

    @property
    def half_life(self) -> np.ndarray:
        """Bars in which the residual halves, or NaN if it does not decay."""
        with np.errstate(divide="ignore", invalid="ignore"):
            half_life = np.log(0.5) / np.log(np.maximum(self.ar_coefficient, 0))
        return np.where(self.ar_coefficient < 1, half_life, np.nan)


def compute_engle_granger(
    levels: np.ndarray, a: np.ndarray, b: np.ndarray, *, lags: LagRule
) -> EngleGrangerResult:
    """Regress series `a` on series `b` and a constant, and test the residual for a unit root.

    Parameters
    ----------
    levels : ndarray of shape (series_count, bar_count)
        Log prices, with NaN where missing. Each pair uses the bars that both of its series have.
    a, b : ndarray of shape (pair_count,)
        Row indices of the dependent and the explanatory series.
    lags : int, "cube-root" or "aic"
        Number of lagged differences in the ADF regression, or the rule that chooses it.
    """
    levels, results = np.ascontiguousarray(levels, dtype=float), np.empty((2, len(a)))
    block_length = 1 + _BLOCK_SIZE // max(levels.shape[1], 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        for start in range(0, len(a), block_length):
            block = slice(start, start + block_length)
            results[:, block] = _test_residuals(_Residuals.from_levels(levels, a[block], b[block]), lags)
    return EngleGrangerResult(*results)


def compute_engle_granger_matrix(levels: np.ndarray) -> np.ndarray:
    """Compute the statistic of `compute_engle_granger` with `lags=0`, for every ordered pair of series.

    Without lags or missing bars, every sum is a matrix product. That is 35 times faster for 500 series.

    Parameters
    ----------
    levels : ndarray of shape (series_count, bar_count)
        Log prices with no missing value.

    Returns
    -------
    ndarray of shape (series_count, series_count)
        Element (a, b) tests the regression of series a on series b.
    """
    centred = levels.T - levels.T.mean(axis=0)
    products = centred.T @ centred
    slope = products / products.diagonal()

    def sum_residual_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        # The sum over bars of (left_a - slope left_b)(right_a - slope right_b), for all a and b.
        cross = left.T @ right
        return cross.diagonal()[:, None] - slope * (cross + cross.T) + slope**2 * cross.diagonal()

    lagged, change = centred[:-1], np.diff(centred, axis=0)
    xx, xy = sum_residual_products(lagged, lagged), sum_residual_products(lagged, change)
    yy = sum_residual_products(change, change)
    with np.errstate(divide="ignore", invalid="ignore"):
        return xy / np.sqrt((xx * yy - xy**2) / (len(change) - 1))


def compute_hurst_exponent(levels: np.ndarray) -> np.ndarray:
    """Estimate each row's Hurst exponent H, where the mean squared change over k bars grows as k^(2H).

    The lags k are 1, 2, 4, 8 and 16, up to a quarter of the bars. H is 0.5 for a random walk, lower for a
    series that reverts, and NaN for a constant series or fewer than 8 bars.

    Parameters
    ----------
    levels : ndarray of shape (series_count, bar_count)
        Series with no missing value.
    """
    lags = [lag for lag in _HURST_LAGS if 4 * lag <= levels.shape[1]]
    if len(lags) < 2:
        return np.full(len(levels), np.nan)
    changes = (levels[:, lag:] - levels[:, :-lag] for lag in lags)
    mean_squares = np.array([np.vecdot(change, change) / change.shape[1] for change in changes])
    log_lags = np.log(lags) - np.log(lags).mean()
    return log_lags @ np.log(np.where(mean_squares > 0, mean_squares, np.nan)) / (2 * log_lags @ log_lags)


def compute_spread_diagnostics(levels: np.ndarray) -> np.ndarray:
    """Compute the half-life, Engle-Granger p-value and Hurst exponent of the OLS residual of leg A on leg B.

    Parameters
    ----------
    levels : ndarray of shape (2, pair_count, bar_count)
        Log prices of leg A and leg B, with no missing value.

    Returns
    -------
    ndarray of shape (3, pair_count)
        The values that `SPREAD_DIAGNOSTICS` names.
    """
    a, b = centred = levels - levels.mean(axis=-1, keepdims=True)
    rows = np.arange(len(a))
    test = compute_engle_granger(centred.reshape(2 * len(a), -1), rows, len(a) + rows, lags="cube-root")
    with np.errstate(divide="ignore", invalid="ignore"):
        residual = a - (np.vecdot(a, b) / np.vecdot(b, b))[:, None] * b
    return np.array([test.half_life, test.p_value, compute_hurst_exponent(residual)])


def compute_mackinnon_pvalue(statistic: np.ndarray) -> np.ndarray:
    """Convert Engle-Granger statistics of two series to p-values, by MacKinnon's (1994) response surface.

    Parameters
    ----------
    statistic : ndarray
        ADF t-statistics of the residual of a regression with a constant.
    """
    lower_tail = np.polyval([0.039796, 1.5012, 2.92], statistic)
    upper_tail = np.polyval([-0.042377, -0.29198, 0.64695, 2.1945], statistic)
    return np.select(
        [statistic < -18.86, statistic <= -2.62, statistic > 0.92], [0, ndtr(lower_tail), 1], ndtr(upper_tail)
    )


class _Residuals(NamedTuple):
    """Regression residuals with a row for each pair. A row has `step_counts` values, followed by zeros."""

    #: The residual before each step, and its change in that step.
    level: np.ndarray
    change: np.ndarray
    step_counts: np.ndarray

    @classmethod
    def from_levels(cls, levels: np.ndarray, a: np.ndarray, b: np.ndarray) -> _Residuals:
        """Regress rows `a` of `levels` on rows `b` and a constant, on the bars that both have."""
        y, x = series = levels[np.array([a, b])]
        bar_counts = np.full(len(a), levels.shape[1])
        gap_rows = np.flatnonzero(np.isnan(series.sum(axis=2)).any(axis=0))
        is_common = ~np.isnan(y[gap_rows] + x[gap_rows])
        bar_counts[gap_rows] = is_common.sum(axis=1)
        is_leading = np.arange(levels.shape[1]) < bar_counts[gap_rows, None]
        for values in series:
            compacted = np.zeros(is_common.shape)
            compacted[is_leading] = values[gap_rows][is_common]
            values[gap_rows] = compacted
            values -= (values.sum(axis=1) / bar_counts)[:, None]
            values[gap_rows] *= is_leading
        x *= (np.vecdot(x, y) / np.vecdot(x, x))[:, None]
        y -= x
        level, change = y[:, :-1], np.diff(y)
        for values in (level, change):
            values[gap_rows] *= is_leading[:, 1:]
        return cls(level, change, bar_counts - 1)

    def group_by_lags(self, lag_counts: np.ndarray) -> Iterator[tuple[int, np.ndarray, _Residuals]]:
        """Yield each lag count that is not negative, the mask of its pairs, and their residuals."""
        for lag_count in np.unique(lag_counts[lag_counts >= 0]).tolist():
            mask = lag_counts == lag_count
            yield lag_count, mask, self if mask.all() else _Residuals(*(values[mask] for values in self))


def _test_residuals(residuals: _Residuals, lags: LagRule) -> np.ndarray:
    """Return the ADF t-statistics with no constant, and the AR(1) coefficients."""
    lag_counts = _choose_lag_counts(residuals, lags)
    degrees_of_freedom = residuals.step_counts - 2 * lag_counts - 1
    results = np.full((2, len(lag_counts)), np.nan)
    for lag_count, mask, group in residuals.group_by_lags(np.where(degrees_of_freedom > 0, lag_counts, -1)):
        xx, xy, yy = _compute_partial_moments(group, lag_count)[:, -1]
        results[0, mask] = xy / np.sqrt((xx * yy - xy**2) / degrees_of_freedom[mask])
        results[1, mask] = 1 + np.vecdot(group.level, group.change) / np.vecdot(group.level, group.level)
    return results


def _choose_lag_counts(residuals: _Residuals, lags: LagRule) -> np.ndarray:
    step_counts = np.maximum(residuals.step_counts, 0)
    if lags == "cube-root":
        return (np.cbrt(step_counts) + 1e-9).astype(int)
    if lags != "aic":
        return np.full(len(step_counts), lags)
    schwert_lags = np.ceil(12 * ((step_counts + 1) / 100) ** 0.25).astype(int)
    lag_counts = np.zeros(len(step_counts), dtype=int)
    # Every lag count is fitted on the same observations, so that the likelihoods are comparable.
    for max_lags, mask, group in residuals.group_by_lags(np.minimum(schwert_lags, (step_counts - 1) // 2)):
        xx, xy, yy = _compute_partial_moments(group, max_lags)
        deviance = (group.step_counts - max_lags) * np.log(np.maximum(yy - xy**2 / xx, 0))
        lag_counts[mask] = (deviance + 2 * np.arange(max_lags + 1)[:, None]).argmin(axis=0)
    return lag_counts


def _compute_partial_moments(residuals: _Residuals, lags: int) -> np.ndarray:
    """Return xx, xy and yy of the lagged level x and the difference y, net of 0 to `lags` lagged differences.

    The shape is (3, lags + 1, pair_count). The sums over bars take time linear in `lags`, where a QR
    decomposition takes quadratic time.
    """
    level, change, step_counts = residuals
    x, y = level[:, lags:], change[:, lags:]
    lagged = sliding_window_view(change, y.shape[1], axis=1)[:, ::-1]

    # The Gram matrix. Variable k is the difference k bars ago, and the last is the level.
    gram, last = np.empty((lags + 2, lags + 2, len(level))), lags + 1
    gram[last, last] = np.vecdot(x, x)
    gram[0, :last] = gram[:last, 0] = np.vecdot(y[:, None], lagged).T
    gram[last, :last] = gram[:last, last] = np.vecdot(x[:, None], lagged).T
    # One lag more gives the same products, except at the two ends.
    added = change[:, :lags].T[::-1]
    removed = change[np.arange(len(level)), step_counts - np.arange(1, last)[:, None]]
    for k in range(lags):
        gram[k + 1, 1:last] = gram[k, :lags] + added[k] * added - removed[k] * removed

    # Gaussian elimination of one lagged difference at a time (Frisch-Waugh-Lovell).
    moments = np.empty((3, lags + 1, len(level)))
    for lag in range(lags + 1):
        if lag:
            gram -= gram[:, lag, None] * (gram[lag] / gram[lag, lag])
        moments[:, lag] = gram[last, last], gram[0, last], gram[0, 0]
    return moments
