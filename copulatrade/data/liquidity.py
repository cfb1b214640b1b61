"""Trailing estimates of daily value traded and illiquidity, from earlier days only."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.compiling import compile_loop
from copulatrade.data.panel import Panel
from copulatrade.errors import InputError, format_list

#: Length of the trailing window, in trading days.
LOOKBACK_DAYS = 21


class Liquidity(NamedTuple):
    """Estimates of shape (bar_count, ticker_count), with NaN until they are known.

    For bars longer than a day, both are per bar. The illiquidity does not depend on the unit of time.
    """

    #: The mean value traded in a day.
    value: np.ndarray
    #: Standard deviation of daily returns, divided by the square root of `value`.
    illiquidity: np.ndarray


def estimate_liquidity(panel: Panel, columns: np.ndarray) -> Liquidity:
    """Estimate the liquidity of selected tickers.

    Parameters
    ----------
    panel : Panel
        Prices with the field "volume".
    columns : ndarray of int
        Ticker indices to estimate. The other columns are NaN.
    """
    closes, volumes = (panel.fields[name].to_numpy(float)[:, columns].T for name in ("close", "volume"))
    days = panel.close.index.to_numpy().astype("M8[D]")
    day_indices = np.append(0, np.cumsum(days[1:] != days[:-1]))
    value, sigma = np.full((2, *panel.close.shape), np.nan)
    for column, ticker_closes, traded_values in zip(columns, closes, closes * volumes, strict=True):
        value[:, column], sigma[:, column] = _compute_trailing_estimates(
            day_indices, ticker_closes.copy(), traded_values.copy()
        )
    return Liquidity(value, sigma / np.sqrt(value))


@compile_loop()
def _compute_trailing_estimates(
    day_indices: np.ndarray, closes: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute for each bar of one ticker the mean value and the return volatility of earlier days."""
    daily_return, daily_value = np.full(day_indices[-1] + 1, np.nan), np.full(day_indices[-1] + 1, np.nan)
    known_value, known_sigma = np.empty(len(day_indices)), np.empty(len(day_indices))
    value = sigma = close = last_close = math.nan
    for bar in range(len(day_indices)):
        today = day_indices[bar]
        if bar > 0 and today != day_indices[bar - 1]:
            first, last_close = max(today - LOOKBACK_DAYS, 0), close
            _, mean, _ = _compute_moments(daily_value, first, today)
            if mean > 0:
                value = mean
            count, _, squares = _compute_moments(daily_return, first, today)
            if count >= 2:
                sigma = math.sqrt(squares / (count - 1))
        known_value[bar], known_sigma[bar] = value, sigma
        if not math.isnan(closes[bar]):
            close = closes[bar]
            daily_return[today] = close / last_close - 1
        if not math.isnan(values[bar]):
            daily_value[today] = values[bar] + (0.0 if math.isnan(daily_value[today]) else daily_value[today])
    return known_value, known_sigma


@compile_loop()
def _compute_moments(values: np.ndarray, first: int, stop: int) -> tuple[int, float, float]:
    """Return the count, the mean (0 if empty) and the sum of squared deviations, ignoring NaN."""
    count, total, squares = 0, 0.0, 0.0
    for index in range(first, stop):
        if not math.isnan(values[index]):
            count += 1
            total += values[index]
    mean = total / max(count, 1)
    for index in range(first, stop):
        if not math.isnan(values[index]):
            squares += (values[index] - mean) ** 2
    return count, mean, squares


def find_tickers_without_volume(panel: Panel, tickers: Iterable[str]) -> list[str]:
    """Find the tickers that have prices and no positive volume.

    Parameters
    ----------
    panel : Panel
        Prices.
    tickers : iterable of str
        Tickers to test.
    """
    volumes, lacks_volume = panel.get("volume"), ~np.isnan(panel.close.to_numpy()).all(axis=0)
    if isinstance(volumes, pd.DataFrame):
        lacks_volume &= ~(volumes.to_numpy() > 0).any(axis=0)
    names = set(panel.close.columns[lacks_volume])
    return [ticker for ticker in tickers if ticker in names]


def require_volumes(panel: Panel, tickers: Iterable[str], source: str) -> None:
    """Raise `InputError` if a ticker has prices and no volume.

    Parameters
    ----------
    panel : Panel
        Prices.
    tickers : iterable of str
        Tickers to test.
    source : str
        Name of the source, for the message.
    """
    if missing_tickers := find_tickers_without_volume(panel, tickers):
        exclude_hint = (
            " --exclude leaves tickers out of a universe." if panel.get("volume") is not None else ""
        )
        raise InputError(
            f"--impact measures each order against a day's trading, and {source} has no volumes for "
            f"{format_list(missing_tickers, 5)}. Use files with a Volume column, or --series volume=FILE, "
            "or Yahoo (with --refresh if its prices were cached without volumes); or drop "
            f"--impact.{exclude_hint}"
        )
