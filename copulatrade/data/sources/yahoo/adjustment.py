"""Adjust intraday closes for dividends, and check Yahoo's adjustment against the events in its reply.

Bars have the columns `close`, `adjusted`, `dividend`, `gain` (a fund's capital gain) and `split` (new shares
for each old one, so 1 on most bars). Yahoo's close should already be adjusted for splits. A dividend D
should multiply every earlier close by 1 - D / C, where C is the last close before it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

#: Yahoo rounds its adjusted closes, so a smaller fraction of the price is ignored.
_ROUNDING_TOLERANCE = 2e-4
#: A return this many standard deviations from the one that an event implies is significant.
_MIN_Z_SCORE = 4
_AdjustmentErrors = Iterator[tuple[np.intp, str]]


def compute_dividend_factors(bars: pd.DataFrame) -> np.ndarray:
    """Compute the adjustment factor of each close. A dividend at least as large as the price is ignored.

    Parameters
    ----------
    bars : DataFrame
        Columns close, dividend and gain.
    """
    # Yahoo often counts a fund's capital gain in its dividend too.
    distributions = bars["dividend"].where(bars["dividend"] >= bars["gain"], bars["dividend"] + bars["gain"])
    steps = 1 - distributions / bars["close"].shift()
    return steps.where(steps > 0, 1.0).shift(-1, fill_value=1.0).to_numpy()[::-1].cumprod()[::-1]


def restate_dividend(bars: pd.DataFrame, row: int, amount: float) -> None:
    """Replace a dividend in place, and readjust the earlier closes.

    Parameters
    ----------
    bars : DataFrame
        Columns close, adjusted and dividend.
    row : int
        Index of the ex-dividend bar.
    amount : float
        Dividend per share, in the unit of the prices.
    """
    before, after = (bars["adjusted"] / bars["close"]).iloc[row - 1 : row + 1]
    bars.loc[bars.index[row], "dividend"] = amount
    # A dividend in a minor unit can exceed the price, which makes Yahoo's factor negative.
    if before != 0:
        expected = 1 - amount / bars["close"].iloc[row - 1]
        bars.loc[bars.index[:row], "adjusted"] *= expected * after / before


def aggregate_by_day(bars: pd.DataFrame) -> pd.DataFrame:
    """Aggregate bars to one per local date.

    Parameters
    ----------
    bars : DataFrame
        Daily or intraday bars.
    """
    days = bars.groupby(bars.index.tz_localize(None).normalize())
    return days.agg({"close": "last", "adjusted": "last", "dividend": "sum", "gain": "sum", "split": "prod"})


def find_adjustment_errors(days: pd.DataFrame) -> list[tuple[str, str]]:
    """Find the date and description of each adjustment error, oldest first and at most one per date.

    Parameters
    ----------
    days : DataFrame
        The result of `aggregate_by_day`.
    """
    days = days[days["close"] > 0]
    if len(days) < 2:
        return []
    previous_close = days["close"].shift()
    factor = (days["adjusted"] / days["close"]).where(lambda ratio: (ratio > 0) & (ratio < np.inf))
    log_returns = np.log(days["close"] / previous_close)
    # Except for "split" and the log return "move", each column is a fraction of the previous close.
    table = pd.DataFrame(
        {
            "dividend": days["dividend"] / previous_close,
            "gain": days["gain"] / previous_close,
            "applied": 1 - factor.shift() / factor,
            "fall": 1 - days["close"] / previous_close,
            "deviation": _estimate_volatility(
                log_returns.where((days["dividend"] == 0) & (days["gain"] == 0))
            ),
            "noise": _ROUNDING_TOLERANCE + 2e-6 / days["adjusted"].abs(),
            "move": log_returns,
            "split": days["split"],
        }
    )
    errors: dict[int, str] = {}
    if factor.isna().any():
        last_row = int(np.flatnonzero(factor.isna())[-1])
        errors[last_row] = "the adjusted close is not a positive number up to this date"
    for check in (
        _check_splits,
        _check_oversized_dividends,
        _check_applied_dividends,
        _check_duplicate_dividends,
        _check_duplicate_gains,
        _check_undersized_dividends,
    ):
        for row, text in check(table):
            errors.setdefault(int(row), text)
    return [(f"{days.index[row]:%Y-%m-%d}", text) for row, text in sorted(errors.items())]


def _estimate_volatility(log_returns: pd.Series) -> pd.Series:
    """Estimate the local standard deviation of `log_returns` from a quantile, which is robust to jumps."""
    volatility = log_returns.abs().rolling(61, center=True, min_periods=1).quantile(0.8) / 1.28
    return volatility.fillna(0.0).clip(lower=0.002)


def _check_splits(table: pd.DataFrame) -> _AdjustmentErrors:
    log_returns, deviation = table["move"].to_numpy(), table["deviation"].to_numpy()
    for row in np.flatnonzero(~np.isclose(table["split"], 1)):
        ratio = table["split"].iloc[row]
        log_ratio = np.log(ratio)
        if abs(log_ratio) < _MIN_Z_SCORE * deviation[row]:
            continue
        # Yahoo's error often ends some days from the split, where only a large jump is conclusive.
        radius = 30 if abs(log_ratio) > max(0.35, 2 * _MIN_Z_SCORE * deviation[row]) else 0
        nearby_returns = log_returns[max(row - radius, 0) : row + radius + 1]
        name = f"{ratio:.4g}-for-1" if ratio > 1 else f"1-for-{1 / ratio:.4g}"
        if (np.abs(nearby_returns + log_ratio) < abs(log_ratio) / 4).any():
            yield row, f"the {name} split is missing from the prices"
        elif (np.abs(nearby_returns - log_ratio) < abs(log_ratio) / 4).any():
            yield row, f"the {name} split is applied twice"


def _check_applied_dividends(table: pd.DataFrame) -> _AdjustmentErrors:
    dividend, applied = table["dividend"].to_numpy(), table["applied"].to_numpy()
    expected = dividend + table["gain"].to_numpy()
    tolerance = np.maximum(table["noise"].to_numpy(), expected / 4)
    # Either sum is right, since the dividend may or may not include the gain.
    is_wrong = (np.abs(applied - expected) > tolerance) & (np.abs(applied - dividend) > tolerance)
    is_wrong |= (dividend == 0) & (np.abs(applied - expected) > tolerance)
    for row in np.flatnonzero(is_wrong & ((expected > 0) | (np.abs(applied) > 10 * tolerance))):
        if not expected[row]:
            yield row, f"the prices are adjusted by {applied[row]:.2%} with no dividend to match"
            continue
        multiple = applied[row] / expected[row]
        if abs(multiple) < 0.005:
            description = "is missing from the adjustment"
        elif 0 < multiple < 0.02:
            description = "is applied a hundred times too small"
        elif 1.7 < multiple < 2.2:
            description = "is applied twice"
        elif 50 < multiple < 200:
            description = "is applied a hundred times too large"
        else:
            description = f"is applied as {applied[row]:.2%}"
        yield row, f"the dividend of {expected[row]:.2%} {description}"


def _check_oversized_dividends(table: pd.DataFrame) -> _AdjustmentErrors:
    """Find dividends without a matching price decline, which leave a false gain in the adjusted close."""
    dividend = table["dividend"]
    # A thinly traded price may fall a day late.
    decline = np.fmax(table["fall"], table["fall"] + table["fall"].shift(-1))
    is_unexplained = dividend - decline > np.maximum(_MIN_Z_SCORE * table["deviation"], dividend / 2)
    is_outlier = dividend > 50 * _compute_median_dividend(dividend)
    is_unexplained |= is_outlier & (decline < dividend / 2)
    for row in np.flatnonzero(
        is_unexplained & (dividend > 0.03) & ~(table["applied"].abs() < dividend / 200)
    ):
        dividend_yield = dividend.iloc[row]
        is_unit_error = dividend_yield > 0.25 or is_outlier.iloc[row]
        description = (
            "looks a hundred times too large"
            if is_unit_error
            else "looks too large, misdated or applied twice"
        )
        yield (
            row,
            f"the dividend of {dividend_yield:.2%} {description}: "
            f"the price moves {-table['fall'].iloc[row]:+.2%}",
        )


def _check_undersized_dividends(table: pd.DataFrame) -> _AdjustmentErrors:
    """Find dividends stated in pounds for prices in pence: the price declines by 100 times the dividend."""
    scaled, decline, deviation = 100 * table["dividend"], table["fall"], table["deviation"]
    is_candidate = (scaled > 0.002) & (scaled < 0.25)
    matches = (decline > scaled / 2) & (decline < 2 * scaled)
    among_larger = (scaled / _compute_median_dividend(table["dividend"])).between(0.6, 1.6) & (
        decline > scaled / 2
    )
    dividends = table["dividend"][table["dividend"] > 0]
    before, after = ((scaled / dividends.shift(side)).between(0.6, 1.6) for side in (1, -1))
    suspect = is_candidate & (
        (before & after) | among_larger | (matches & (decline > _MIN_Z_SCORE * deviation))
    )
    # If all are too small, the declines can be jointly significant although no single one is.
    weight = (scaled / deviation**2)[is_candidate]
    if information := (weight * scaled[is_candidate]).sum():
        slope = (
            weight * decline[is_candidate]
        ).sum() / information  # of the fall on a hundred times the dividend
        if 0.5 < slope < 2 and slope * np.sqrt(information) > _MIN_Z_SCORE:
            suspect = is_candidate
    for row in np.flatnonzero(suspect):
        yield row, f"the dividend of {scaled.iloc[row] / 100:.3%} looks a hundred times too small"


def _check_duplicate_dividends(table: pd.DataFrame) -> _AdjustmentErrors:
    rows = np.flatnonzero(table["dividend"] > 0)
    yields, interval_days = (
        table["dividend"].to_numpy()[rows],
        np.diff(table.index[rows]) / np.timedelta64(1, "D"),
    )
    if np.sum(interval_days <= 20) > max(2, len(interval_days) / 2):  # a fund that pays every week
        return
    is_similar = np.abs(yields[1:] / yields[:-1] - 1) < 0.1 + yields[:-1]
    for index in np.flatnonzero((interval_days <= 20) & is_similar & (yields[1:] > 0.005)):
        earlier = table.index[rows[index]]
        yield rows[index + 1], f"the dividend of {earlier:%Y-%m-%d} seems to be listed and applied twice"


def _check_duplicate_gains(table: pd.DataFrame) -> _AdjustmentErrors:
    dividend, gain = table["dividend"], table["gain"]
    applied_both = table["applied"] > dividend + gain / 2
    is_unexplained = table["applied"] - table["fall"] > np.maximum(gain / 2, 2 * table["deviation"])
    for row in np.flatnonzero((gain > 0) & (dividend >= gain) & applied_both & is_unexplained):
        yield row, f"the capital gain of {gain.iloc[row]:.2%} seems to be applied twice"


def _compute_median_dividend(dividend: pd.Series) -> pd.Series:
    """Compute on each ex-date the median of the five nearest dividends."""
    return dividend[dividend > 0].rolling(5, center=True, min_periods=1).median().reindex(dividend.index)
