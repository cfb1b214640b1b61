"""Funding of perpetual futures: assign settlements to bars, and find settlements without a rate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import DAY, format_timestamp, is_intraday
from copulatrade.data.tables import match_tickers
from copulatrade.errors import InputError, format_list

#: No exchange settles less often.
_MAX_SETTLEMENT_INTERVAL = np.timedelta64(8, "h")
#: A tradable bar must have a rate within this many days. Shorter gaps get a warning.
MAX_RATE_DISTANCE_DAYS = 3
#: Bars of these sizes are downloaded with the date of their first day.
_PERIOD_CODES = {"1wk": "W", "1mo": "M", "3mo": "Q"}


def localize_settlements(
    settlements: pd.DataFrame, source: SourceOptions, tickers: Sequence[str]
) -> pd.DataFrame:
    """Select the settlements of `tickers`, and convert their times to the time zone of the prices.

    Parameters
    ----------
    settlements : DataFrame
        Columns time (UTC), ticker and rate.
    source : SourceOptions
        Data options, which determine the time zone.
    tickers : sequence of str
        Tickers of the prices.
    """
    zone = source.timezone or source.file_timezone or "UTC"
    if source.exchange and not is_intraday(source.interval):
        zone = "UTC"
    times = pd.to_datetime(settlements["time"], utc=True).dt.tz_convert(zone).dt.tz_localize(None)
    names = settlements["ticker"].unique()
    matched_tickers = settlements["ticker"].map(dict(zip(names, match_tickers(names, tickers), strict=True)))
    return (
        settlements.assign(time=times, ticker=matched_tickers).dropna(subset="ticker").reset_index(drop=True)
    )


def group_settlement_times(settlements: pd.DataFrame) -> tuple[dict[str, np.ndarray], set[str]]:
    """Return each ticker's sorted settlement times, and the tickers whose every rate is 0 (spot markets).

    Parameters
    ----------
    settlements : DataFrame
        Columns time, ticker and rate.
    """
    times = {
        str(ticker): np.unique(group.to_numpy()) for ticker, group in settlements.groupby("ticker")["time"]
    }
    return times, times.keys() - set(settlements["ticker"][settlements["rate"] != 0])


def require_funding(
    settlements: pd.DataFrame | None, prices: pd.DataFrame, train: int, trade_starts: Sequence[str | None]
) -> None:
    """Raise `InputError` if a ticker could be held on a bar that has no funding rate near it.

    Parameters
    ----------
    settlements : DataFrame or None
        The result of `localize_settlements`, or None without --funding.
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes of the tickers that the run may hold.
    train : int
        Number of returns that a ticker needs before it can be held.
    trade_starts : sequence of str or None
        Dates before which nothing is held. None is ignored.
    """
    if settlements is None:
        return
    dates, has_price = prices.index.to_numpy(), prices.notna().to_numpy()
    is_tradable = has_price & (has_price.cumsum(axis=0) > train + 1)
    for start in filter(None, trade_starts):
        is_tradable[prices.index < pd.Timestamp(start)] = False
    times_by_ticker, spot_tickers = group_settlement_times(settlements)
    tolerance, gaps = MAX_RATE_DISTANCE_DAYS * DAY, []
    for column, ticker in enumerate(prices.columns):
        times, bars = times_by_ticker.get(ticker, dates[:0]), dates[is_tradable[:, column]]
        rate_counts = np.searchsorted(times, bars + tolerance, "right") - np.searchsorted(
            times, bars - tolerance
        )
        if ticker not in spot_tickers and len(uncovered := bars[rate_counts == 0]):
            gaps.append(
                f"{ticker} on {len(uncovered):,} bars, {format_timestamp(uncovered[0])} to "
                f"{format_timestamp(uncovered[-1])}"
            )
    if gaps:
        raise InputError(
            f"--funding has no rate within {MAX_RATE_DISTANCE_DAYS} days of bars that can be traded: "
            f"{format_list(gaps, 10)}. Add the rates, leave the ticker out, or limit the period with "
            "--trade-from and --end. For a spot market, which pays no funding, give the ticker one row with "
            "a rate of 0."
        )


def compute_settlement_cutoffs(dates: pd.DatetimeIndex, source: SourceOptions | None) -> np.ndarray:
    """Compute each bar's latest settlement time: its timestamp if intraday, or else the end of its last day.

    Parameters
    ----------
    dates : DatetimeIndex of shape (bar_count,)
        Bar timestamps.
    source : SourceOptions or None
        Data options. Downloaded weeks and months are dated by their first day.
    """
    timestamps = dates.to_numpy().astype("M8[s]")
    if (timestamps != timestamps.astype("M8[D]")).any():
        return timestamps
    if source and source.interval in _PERIOD_CODES:
        return dates.to_period(_PERIOD_CODES[source.interval]).end_time.to_numpy().astype("M8[s]")
    return timestamps + DAY - np.timedelta64(1, "s")


def sum_funding_by_bar(settlements: pd.DataFrame, cutoffs: np.ndarray, tickers: pd.Index) -> np.ndarray:
    """Sum the funding rates that each bar pays, with shape (bar_count, ticker_count).

    Parameters
    ----------
    settlements : DataFrame
        The result of `localize_settlements`.
    cutoffs : ndarray of shape (bar_count,)
        The result of `compute_settlement_cutoffs`.
    tickers : Index of shape (ticker_count,)
        Column order of the result.
    """
    bar_indices = np.searchsorted(cutoffs, settlements["time"].to_numpy().astype(cutoffs.dtype))
    column_indices = tickers.get_indexer(pd.Index(settlements["ticker"]))
    is_valid = (bar_indices < len(cutoffs)) & (column_indices >= 0)
    rates = np.zeros((len(cutoffs), len(tickers)))
    np.add.at(
        rates, (bar_indices[is_valid], column_indices[is_valid]), settlements["rate"].to_numpy()[is_valid]
    )
    return rates


def find_missing_settlements(times: np.ndarray, first: np.datetime64, last: np.datetime64) -> np.ndarray:
    """Find the times at which one ticker must have settled without a recorded rate.

    Exchanges change a market's interval, so each gap is compared with the median of the adjacent gaps.

    Parameters
    ----------
    times : ndarray of datetime64
        Ascending settlement times that have a rate.
    first, last : datetime64
        Period that the result covers at least.
    """
    if not len(times):
        return np.arange(first.astype("M8[D]"), last + DAY, _MAX_SETTLEMENT_INTERVAL).astype("M8[s]")
    seconds, max_interval = (
        times.astype("M8[s]").astype(np.int64),
        _MAX_SETTLEMENT_INTERVAL // np.timedelta64(1, "s"),
    )
    gaps = np.diff(seconds)
    local_medians = pd.Series(gaps, dtype=float).rolling(9, min_periods=1, center=True).median().to_numpy()
    intervals = (
        np.clip(local_medians, 60, max_interval).astype(np.int64) if len(gaps) else np.array([max_interval])
    )
    start, end = (timestamp.astype("M8[s]").astype(np.int64) for timestamp in (first, last))
    missing = [
        np.arange(seconds[0] - intervals[0], start - 1, -intervals[0]),
        np.arange(seconds[-1] + intervals[-1], end + 1, intervals[-1]),
    ]
    for index in np.flatnonzero(gaps > 1.5 * intervals):
        missing.append(
            np.arange(
                seconds[index] + intervals[index],
                seconds[index + 1] - intervals[index] // 2,
                intervals[index],
            )
        )
    return np.concatenate(missing).astype("M8[s]")
