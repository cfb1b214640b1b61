"""Recover the paper's two price series from the coordinates in its figures.

Path simplification removed about 15% of the days from the plot of log prices. The scatter plots give the rank
of every day's price and return, which brackets each missing value between two known ones.
"""

import functools

import numpy as np
import pandas as pd
from pandas.tseries import holiday
from scipy import sparse
from scipy.sparse.linalg import spsolve

TICKERS = ("NVDA", "SYNTH")
_GRID_DAYS = np.array([f"{year}-01-01" for year in range(2010, 2025, 2)], dtype="M8[D]").astype(float)
_GRID_LOG_PRICES = np.arange(-1.0, 6.0)
_MIN_BRACKET_WIDTH = 1e-7  # the precision of a coordinate, in log price


@functools.cache
def get_exchange_days() -> pd.DatetimeIndex:
    """Return the 3,790 New York Stock Exchange trading days of the paper."""
    first, last = "2010-01-04", "2025-01-27"
    rules = [
        holiday.Holiday("New Year", month=1, day=1, observance=holiday.sunday_to_monday),
        holiday.USMartinLutherKingJr,
        holiday.USPresidentsDay,
        holiday.GoodFriday,
        holiday.USMemorialDay,
        holiday.Holiday("Juneteenth", month=6, day=19, start_date="2022", observance=holiday.nearest_workday),
        holiday.Holiday("Independence", month=7, day=4, observance=holiday.nearest_workday),
        holiday.USLaborDay,
        holiday.USThanksgivingDay,
        holiday.Holiday("Christmas", month=12, day=25, observance=holiday.nearest_workday),
    ]
    # Hurricane Sandy, and two days of mourning.
    closed = pd.to_datetime(["2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09"])
    closed = closed.append([rule.dates(first, last) for rule in rules])
    days = pd.date_range(first, last, name="date")
    return days[(days.day_of_week < 5) & ~days.isin(closed)]


def recover_prices(paths: list[np.ndarray], scatter_markers: list[np.ndarray]) -> pd.DataFrame:
    """Recover the prices of the target and the synthetic asset.

    Parameters
    ----------
    paths : list of ndarray of shape (vertex_count, 2)
        Stroked paths of the price plot.
    scatter_markers : list of ndarray of shape (marker_count, 2)
        Markers of the training returns, training prices, test returns and test prices.
    """
    days = get_exchange_days()
    log_prices = _read_plotted_log_prices(paths, days)
    train_returns, train_prices, test_returns, test_prices = scatter_markers
    training_bar_count = len(train_prices)
    for part, returns, prices in (
        (log_prices[:training_bar_count], train_returns, train_prices),
        (log_prices[training_bar_count:], test_returns, test_prices),
    ):
        for leg in range(2):
            part[:, leg] = impute_log_prices(
                part[:, leg], _compute_ranks(prices[:, leg]), _compute_ranks(returns[:, leg])
            )
    return pd.DataFrame(np.exp(log_prices), days, TICKERS)


def _read_plotted_log_prices(paths: list[np.ndarray], days: pd.DatetimeIndex) -> np.ndarray:
    """Read the log prices at the plot's vertices, with shape (day_count, 2) and NaN elsewhere."""
    # Grid lines are drawn first: vertical, then horizontal.
    vertical_lines = [path[0, 0] for path in paths[: len(_GRID_DAYS)]]
    horizontal_lines = [path[0, 1] for path in paths[len(_GRID_DAYS) :][: len(_GRID_LOG_PRICES)]]
    to_day, to_log = (
        np.polyfit(vertical_lines, _GRID_DAYS, 1),
        np.polyfit(horizontal_lines, _GRID_LOG_PRICES, 1),
    )

    log_prices = np.full((len(days), 2), np.nan)
    for curve_index, curve in enumerate(path for path in paths if len(path) > 100):
        dates = np.rint(np.polyval(to_day, curve[:, 0])).astype(int).astype("M8[D]")
        rows = pd.Series(range(len(days)), days).loc[dates].to_numpy()
        log_prices[rows, curve_index % 2] = np.polyval(to_log, curve[:, 1])
    return log_prices


def _compute_ranks(coordinates: np.ndarray) -> np.ndarray:
    """Convert marker coordinates on one axis to integer ranks, so that ties are exact."""
    return np.rint((coordinates - coordinates.min()) / np.ptp(coordinates) * (len(coordinates) - 1))


def impute_log_prices(
    log_prices: np.ndarray, price_ranks: np.ndarray, return_ranks: np.ndarray
) -> np.ndarray:
    """Estimate missing log prices from the ranks of all prices and returns.

    Each missing price has up to three estimates: its own, and those of the adjacent returns. They are
    combined by least squares, weighted by the inverse width of each bracket.

    Parameters
    ----------
    log_prices : ndarray of shape (day_count,)
        Log prices, with NaN where missing.
    price_ranks : ndarray of shape (day_count,)
        Rank of each price.
    return_ranks : ndarray of shape (day_count - 1,)
        Rank of each log return.
    """
    is_missing = np.isnan(log_prices)
    identity = sparse.eye_array(len(log_prices), format="csr")
    equations = sparse.vstack([identity, identity[1:] - identity[:-1]], format="csr")
    estimates, weights = np.hstack(
        [
            _interpolate_by_rank(log_prices, price_ranks),
            _interpolate_by_rank(np.diff(log_prices), return_ranks),
        ]
    )

    design = sparse.diags_array(weights) @ equations[:, np.flatnonzero(is_missing)]
    targets = weights * (estimates - equations @ np.nan_to_num(log_prices))
    filled = log_prices.copy()
    filled[is_missing] = spsolve((design.T @ design).tocsc(), design.T @ targets)
    return filled


def _interpolate_by_rank(values: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Interpolate each value between its known neighbors in rank. Return the estimates and their weights."""
    is_known = ~np.isnan(values)
    levels, first = np.unique(ranks[is_known], return_index=True)
    sorted_values = values[is_known][first]
    above = np.searchsorted(levels, ranks).clip(max=len(levels) - 1)
    below = (np.searchsorted(levels, ranks, side="right") - 1).clip(min=0)
    # Beyond the known values there is no bracket, so the estimate counts for almost nothing.
    inside = (levels[0] <= ranks) & (ranks <= levels[-1])
    width = np.where(inside, sorted_values[above] - sorted_values[below], np.ptp(sorted_values))
    return np.array([np.interp(ranks, levels, sorted_values), 1 / np.maximum(width, _MIN_BRACKET_WIDTH)])
