"""Select the bars of a run whose tickers have different calendars. No result depends on a later bar."""

import numpy as np
import pandas as pd

_WEEK = np.timedelta64(7, "D")


def find_universe_bars(prices: pd.DataFrame) -> np.ndarray:
    """Find the bars with prices for at least half as many tickers as on any of the previous five.

    Otherwise one ticker's stray Saturday would be a missing price for all other tickers.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes, with NaN where missing.
    """
    price_counts = prices.count(axis=1)
    return (2 * price_counts >= price_counts.rolling(6, min_periods=1).max()).to_numpy()


def find_common_bars(legs: pd.DataFrame) -> np.ndarray:
    """Find the bars, from the first complete one, at times of the week when every leg has traded.

    A halt or a holiday is kept as a gap. The weekend of a coin that is paired with a stock is dropped.

    Parameters
    ----------
    legs : DataFrame of shape (bar_count, leg_count)
        Closes, with NaN where missing.
    """
    has_price = legs.notna().to_numpy()
    if has_price.all():
        return has_price[:, 0]
    return intersect_open_hours(has_price.T, find_open_hours(legs).T)


def find_open_hours(prices: pd.DataFrame) -> np.ndarray:
    """Find for each (bar, ticker) whether there was a price at this time of the week, on or before the bar.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes, with NaN where missing.
    """
    timestamps = prices.index.to_numpy()
    slots, distinct_times = pd.factorize(((timestamps - timestamps[0]) % _WEEK).view(np.int64))
    first_bars = np.full((prices.shape[1], len(distinct_times)), len(prices))
    for ticker_first_bars, has_price in zip(first_bars, prices.notna().to_numpy().T, strict=True):
        bars = np.flatnonzero(has_price)
        np.minimum.at(ticker_first_bars, slots[bars], bars)
    return (first_bars.take(slots, axis=1) <= np.arange(len(prices))).T


def intersect_open_hours(has_price: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Compute the mask of `find_common_bars` from precomputed arrays.

    Parameters
    ----------
    has_price, is_open : ndarray of shape (leg_count, bar_count)
        Whether each leg has a price, and its transposed `find_open_hours`.
    """
    return is_open.all(axis=0) & np.logical_or.accumulate(has_price.all(axis=0))


def count_bars_until_delisting(legs: pd.DataFrame, max_gap: int) -> int:
    """Count the bars up to and including the one on which a leg is permanently delisted.

    Parameters
    ----------
    legs : DataFrame of shape (bar_count, leg_count)
        Closes, with NaN where missing.
    max_gap : int
        Number of consecutive missing bars that is not yet a delisting.
    """
    return min(len(legs), find_final_delisting_bar(legs.notna().to_numpy().T, max_gap) + 1)


def find_final_delisting_bar(has_price: np.ndarray, max_gap: int) -> int:
    """Find the bar on which a leg is permanently delisted. The index may exceed the last bar.

    Parameters
    ----------
    has_price : ndarray of shape (leg_count, bar_count)
        Whether each leg has a price.
    max_gap : int
        Number of consecutive missing bars that is not yet a delisting.
    """
    bar_count = has_price.shape[1]
    return bar_count + max_gap - (int(has_price[:, ::-1].argmax(axis=1).max(initial=0)) if bar_count else 0)
