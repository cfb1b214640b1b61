"""Detect open, high, low and close columns from their values."""

import itertools
from dataclasses import dataclass

import numpy as np

from copulatrade.data.parsers.columns.roles import Role
from copulatrade.data.parsers.columns.schema import MAX_FIELD_COUNT, TableSchema

#: Indices of open, high, low and close in the klines of Binance, Coinbase and KuCoin.
_KLINE_LAYOUTS = ((0, 1, 2, 3), (2, 1, 0, 3), (0, 2, 3, 1))
#: Fraction of bars that must satisfy low <= price <= high; real data has exceptions.
_MIN_IN_RANGE_FRACTION = 0.95


@dataclass(frozen=True)
class OhlcColumns:
    """Column indices of a bar's four prices.

    Parameters
    ----------
    open, high, low, close : int
        Column indices.
    is_confirmed : bool
        Whether the data distinguishes the open from the close.
    """

    open: int
    high: int
    low: int
    close: int
    is_confirmed: bool

    @property
    def roles(self) -> dict[int, Role]:
        return {self.open: Role.OPEN, self.high: Role.HIGH, self.low: Role.LOW, self.close: Role.CLOSE}


def is_within_range(prices: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Check whether at least 95% of the prices lie between the low and the high.

    Parameters
    ----------
    prices : ndarray of shape (..., bar_count)
        Series to test; the last axis is reduced.
    low, high : ndarray of shape (bar_count,)
        Range of each bar.
    """
    outside_count = ((prices < low) | (prices > high)).sum(axis=-1)
    valid_count = np.isfinite(prices + low + high).sum(axis=-1)
    return (valid_count > 0) & (outside_count <= (1 - _MIN_IN_RANGE_FRACTION) * valid_count)


def match_kline_layout(schema: TableSchema, columns: list[int]) -> OhlcColumns | None:
    """Match the first four columns to an exchange's kline layout, or return None.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    columns : list of int
        Indices of the value columns.
    """
    if len(columns) < 4:
        return None
    bars = schema.sample_numbers(columns[:4])
    bars = bars[:, np.isfinite(bars).all(axis=0)]
    if not bars.size or np.median(bars.max(axis=0) / 1.5 - bars.min(axis=0)) > 0:
        return None
    for layout in _KLINE_LAYOUTS:
        if is_within_range(bars, bars[layout[2]], bars[layout[1]]).all():
            open_column, high, low, close_column = (columns[index] for index in layout)
            return OhlcColumns(open_column, high, low, close_column, is_confirmed=True)
    return None


def find_ohlc_columns(schema: TableSchema, columns: list[int]) -> OhlcColumns | None:
    """Find two columns bounded by a high and a low that are only a few returns apart, or return None.

    Four stocks at different levels also bound each other, but more loosely. If the open cannot be
    distinguished from the close, the left one is the open and `is_confirmed` is False.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    columns : list of int
        Indices of the candidate columns.
    """
    if not 4 <= len(columns) <= MAX_FIELD_COUNT:
        return None
    bars = schema.sample_numbers(columns)  # column, bar
    bars = np.where(bars > 0, bars, np.nan)
    for high, low in _find_high_low_pairs(bars):
        inner = [
            n for n in np.flatnonzero(is_within_range(bars, bars[low], bars[high])) if n not in (high, low)
        ]
        pairs = [(a, b) for a, b in itertools.permutations(inner, 2) if (abs(bars[a] - bars[b]) > 0).any()]
        if pairs:
            sorted_bars = bars[
                :,
                np.argsort(
                    schema.get_timestamps(schema.date_column).local[schema.sample_rows], kind="stable"
                ),
            ]
            open_index, close_index = min(
                pairs,
                key=lambda p: _compute_quantile(abs(sorted_bars[p[0], 1:] - sorted_bars[p[1], :-1]), 0.75),
            )
            is_confirmed = _is_open_near_previous_close(sorted_bars[open_index], sorted_bars[close_index])
            open_index, close_index = (
                (open_index, close_index) if is_confirmed else sorted((open_index, close_index))
            )
            return OhlcColumns(
                columns[open_index], columns[high], columns[low], columns[close_index], is_confirmed
            )
    return None


def _compute_quantile(values: np.ndarray, quantile: float = 0.5) -> float:
    finite_values = np.sort(values[np.isfinite(values)])
    return float(finite_values[int(quantile * len(finite_values))]) if len(finite_values) else np.nan


def _find_high_low_pairs(bars: np.ndarray) -> list[tuple[int, int]]:
    """Return the (high, low) row pairs of `bars` that could be a bar's range, narrowest first."""
    logs = np.log(bars)
    candidates = []
    for high, series in enumerate(logs):
        max_range = min(8 * _compute_quantile(abs(np.diff(series)), 0.75), 0.5)
        ranges = series - logs
        valid_count = np.isfinite(ranges).sum(axis=1)
        is_plausible = ((ranges < 0).sum(axis=1) <= (1 - _MIN_IN_RANGE_FRACTION) * valid_count) & (
            2 * (ranges < max_range).sum(axis=1) > valid_count
        )
        candidates += [
            (np.nanmean(ranges[low]), high, int(low)) for low in np.flatnonzero(is_plausible) if low != high
        ]
    return [(high, low) for width, high, low in sorted(candidates) if width > 0]


def _is_open_near_previous_close(opens: np.ndarray, closes: np.ndarray) -> bool:
    """Apply a sign test of |open - previous close| < |close - previous open|."""
    gap_difference = abs(closes[1:] - opens[:-1]) - abs(opens[1:] - closes[:-1])
    nearer_count, further_count = np.count_nonzero(gap_difference > 0), np.count_nonzero(gap_difference < 0)
    up_count, down_count = np.count_nonzero(closes > opens), np.count_nonzero(closes < opens)
    # Neighbours on a futures curve are as narrow as a bar, but keep their order.
    changes_sign = min(up_count, down_count) > 0.1 * (up_count + down_count)
    return bool(
        changes_sign
        and nearer_count > 1.5 * further_count
        and nearer_count - further_count > 2.5 * (nearer_count + further_count) ** 0.5
    )
