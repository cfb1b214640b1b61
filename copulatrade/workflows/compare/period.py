"""The trading period that several results share, and their returns on it."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.calendar import estimate_bar_days, infer_periods_per_year
from copulatrade.workflows.compare.entry import Entry

#: Minimum number of common bars for a ranking.
MIN_COMMON_BARS = 20
#: By pandas frequency ("" is intraday), the maximum number of days between consecutive bars.
_MAX_DAYS_BY_FREQUENCY = {"": 0.9, "D": 4.5, "W": 20, "M": 60, "Q": np.inf}
#: Name of the temporary column that holds the growth of cash.
_CASH_COLUMN = "idle cash"


class CommonPeriod(NamedTuple):
    """The entries that share a trading period, aligned on their common bars."""

    entries: Sequence[Entry]
    #: Shape (bar_count, row_count): equity relative to its value just before the period.
    growth: pd.DataFrame
    #: The same for idle cash, which grows only with `--cash-rate`.
    cash: pd.DataFrame
    periods_per_year: float
    #: Entries with bars in the period that other entries lack.
    resampled_entries: Sequence[Entry]

    @property
    def returns(self) -> pd.DataFrame:
        return compute_growth_returns(self.growth)

    @property
    def excess(self) -> pd.DataFrame:
        """The returns over the cash rate, so that idle cash is no edge."""
        excess = self.returns - compute_growth_returns(self.cash) * (self.growth > 0)
        return excess.mask(excess.abs() < 1e-12, 0.0)


def compute_growth_returns(growth: pd.DataFrame) -> pd.DataFrame:
    """Compute simple returns from growth curves. Returns after ruin are zero.

    Parameters
    ----------
    growth : DataFrame of shape (bar_count, row_count)
        Growth of 1.
    """
    previous = growth.shift(fill_value=1.0)
    return (growth / previous.where(previous > 0) - 1).fillna(0.0)


def find_common_period(entries: Sequence[Entry]) -> CommonPeriod | None:
    """Find the period that the most entries share, breaking ties by length. Returns play no part.

    Parameters
    ----------
    entries : sequence of Entry
        The compared results.
    """
    spans = {entry: tuple(entry.equity.index[[0, -1]]) for entry in entries if entry.equity is not None}
    # Starts ascend and ends descend, so each group first occurs with its full overlap.
    overlaps: dict[tuple[Entry, ...], pd.Timedelta] = {}
    for start in sorted({first for first, _ in spans.values()}):
        for end in sorted({last for _, last in spans.values() if last > start}, reverse=True):
            group = tuple(entry for entry, (first, last) in spans.items() if first <= start and end <= last)
            overlaps.setdefault(group, end - start)
    for group in sorted(overlaps, key=lambda group: (len(group), overlaps[group]), reverse=True):
        if len(group) >= min(2, len(spans)) and (common := _align_entries(group)):
            return common
    return None


def _align_entries(entries: Sequence[Entry]) -> CommonPeriod | None:
    entry_growth = {
        entry: entry.equity / entry.config["capital"] for entry in entries if entry.equity is not None
    }
    curves = _resample_to_slowest(
        [
            curve.assign(**{_CASH_COLUMN: 1.0 if entry.cash_growth is None else entry.cash_growth})
            for entry, curve in entry_growth.items()
        ]
    )
    dates = reduce(pd.Index.intersection, (curve.index for curve in curves)).rename("date")
    if len(dates) < MIN_COMMON_BARS:
        return None
    growth, cash = {}, {}
    for entry, curve in zip(entries, curves, strict=True):
        earlier = curve[curve.index < dates[0]]
        start = earlier.iloc[-1] if len(earlier) else pd.Series(1.0, curve.columns)
        # An account that was ruined before the period has constant growth in it.
        part = (curve.loc[dates].clip(lower=0) / start.where(start > 0)).fillna(1.0)
        for copula in entry_growth[entry]:
            name = entry.format_row_name(str(copula))
            growth[name], cash[name] = part[copula], part[_CASH_COLUMN] if start[copula] > 0 else 1.0
    resampled = [
        entry for entry, curve in entry_growth.items() if len(curve.loc[dates[0] : dates[-1]]) > len(dates)
    ]
    stated_periods = {entry.periods_per_year for entry in entries if entry not in resampled}
    periods = stated_periods.pop() if len(stated_periods) == 1 else infer_periods_per_year(dates)
    return CommonPeriod(entries, pd.DataFrame(growth, dates), pd.DataFrame(cash, dates), periods, resampled)


def _resample_to_slowest(curves: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Resample curves to the slowest one's frequency, by the last value of each day, week or month.

    Matching timestamps would fail: a daily bar is labelled midnight, and Yahoo labels a week by its Monday.
    """
    steps = [estimate_bar_days(curve.index.to_numpy()) for curve in curves]
    unit = next(unit for unit, max_days in _MAX_DAYS_BY_FREQUENCY.items() if max(steps) < max_days)
    slowest = curves[int(np.argmax(steps))].index
    if not unit or all(curve.index.equals(slowest) for curve in curves):
        return curves
    dates = slowest.to_series().groupby(pd.DatetimeIndex(slowest).to_period(unit)).last()
    resampled = []
    for curve in curves:
        last = curve.groupby(pd.DatetimeIndex(curve.index).to_period(unit)).last()
        timestamps = dates.reindex(last.index).fillna(
            pd.Series(pd.PeriodIndex(last.index).start_time, last.index)
        )
        resampled.append(last.set_axis(pd.DatetimeIndex(timestamps)))
    return resampled
