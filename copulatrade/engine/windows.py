"""Split a history into walk-forward training and trading periods."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.backtest.windows import REFIT_MONTHS, WindowOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError

MIN_TRAINING_BARS = 20


class WindowBounds(NamedTuple):
    """Bar indices of one walk-forward split.

    Parameters
    ----------
    train_start : int
        First training bar.
    trade_start : int
        First trading bar.
    trade_end : int
        Exclusive end. It exceeds the bar count if the window is still open when the prices end.
    cohort : int
        Index of the staggered cohort.
    """

    train_start: int
    trade_start: int
    trade_end: int
    cohort: int = 0


@dataclass(frozen=True)
class Schedule:
    """Windows in chronological order. The windows of one cohort are contiguous.

    Parameters
    ----------
    spans : list of WindowBounds
        Sorted by `trade_start`.
    cohort_count : int
        Number of staggered cohorts.
    """

    spans: list[WindowBounds]
    cohort_count: int = 1
    #: Bars used for neither training nor trading: those between --split and a later --trade-from.
    idle_bar_count: int = 0
    #: Length of a window: a number of bars, a --refit period, or None if it lasts until the prices end.
    window_length: int | str | None = None

    def project_end(self, dates: np.ndarray, span_index: int) -> np.datetime64 | None:
        """Estimate when a window ends from the dates up to its first trading bar. None means never.

        Parameters
        ----------
        dates : ndarray of datetime64
            The run's calendar.
        span_index : int
            Index into `spans`.
        """
        if self.window_length is None:
            return None
        bounds = self.spans[span_index]
        selection_date: np.datetime64 = dates[bounds.trade_start - 1]
        if isinstance(self.window_length, str):
            months = REFIT_MONTHS.get(self.window_length)
            offset = pd.DateOffset(months=months) if months else pd.DateOffset(weeks=1)
            return np.datetime64(pd.Timestamp(selection_date) + offset, "us")
        mean_step = (selection_date - dates[bounds.train_start]) / (
            bounds.trade_start - 1 - bounds.train_start
        )
        return np.datetime64(selection_date + self.window_length * mean_step, "us")

    @cached_property
    def table(self) -> pd.DataFrame:
        """The spans as a DataFrame, with a column for each field of `WindowBounds`."""
        return pd.DataFrame(self.spans)


def build_schedule(dates: pd.DatetimeIndex, options: WindowOptions, lead_windows: int = 0) -> Schedule:
    """Build the schedule that the window options describe.

    Parameters
    ----------
    dates : DatetimeIndex
        The run's calendar.
    options : WindowOptions
        Training and trading lengths, split, refit period and cohorts.
    lead_windows : int
        Extra training periods required before the first window.
    """
    if options.split is not None:
        split_schedule = build_split_schedule(dates, options.split)
        if options.trade_from is None:
            return split_schedule
        train_start, trade_start, trade_end, _ = split_schedule.spans[0]
        first_trading_bar = _find_first_trading_bar(
            dates, options.trade_from, trade_start, f"--split {options.split}", "an earlier --split"
        )
        return Schedule(
            [WindowBounds(train_start, first_trading_bar, trade_end)],
            idle_bar_count=first_trading_bar - trade_start,
        )

    train, lead_bars = options.train, lead_windows * options.train
    keywords: dict[str, Any] = {
        "expanding": options.expanding,
        "cohorts": options.cohorts,
        "lead_bars": lead_bars,
    }
    if options.trade_from is not None:
        _require_bars(len(dates), train, lead_bars)
        remedy = "a longer history, or a smaller --train"
        keywords["first_trading_bar"] = _find_first_trading_bar(
            dates, options.trade_from, lead_bars + train + 1, f"--train {train}", remedy
        )
    if options.refit:
        return _build_calendar_schedule(dates, train, options.refit, **keywords)
    return _build_rolling_schedule(len(dates), train, options.trade, **keywords)


def _find_first_trading_bar(
    dates: pd.DatetimeIndex, trade_from: str, earliest: int, cause: str, remedy: str
) -> int:
    """Find the first bar on or after `trade_from`, and require that it is at least `earliest`."""
    # Both the bars and `trade_from` are in the exchange's local time.
    first_trading_bar = int((dates.tz_localize(None) < pd.Timestamp(trade_from).tz_localize(None)).sum())
    if first_trading_bar < earliest:
        raise InputError(
            f"--trade-from {trade_from} leaves {first_trading_bar:,} bars to train on, and {cause} needs "
            f"{earliest:,}. The first possible date is {format_timestamp(dates[earliest])}. Use that date, "
            f"or {remedy}."
        )
    if first_trading_bar == len(dates):
        raise InputError(
            f"--trade-from {trade_from} leaves nothing to trade: the last bar is "
            f"{format_timestamp(dates[-1])}. Use an earlier date, or later prices."
        )
    return first_trading_bar


def _build_rolling_schedule(
    bar_count: int,
    train: int,
    trade: int,
    *,
    expanding: bool = False,
    cohorts: int = 1,
    lead_bars: int = 0,
    first_trading_bar: int | None = None,
) -> Schedule:
    """Build windows of a fixed length. Cohort k is offset by k / `cohorts` of that length.

    Parameters
    ----------
    bar_count : int
        Length of the history.
    train, trade : int
        Training returns and trading bars per window.
    expanding : bool
        Train from the first bar.
    cohorts : int
        Number of staggered cohorts.
    lead_bars : int
        Extra returns required before the first training period.
    first_trading_bar : int, optional
        Defaults to the earliest possible bar.
    """
    _require_bars(bar_count, train, lead_bars)
    first_trading_bar = first_trading_bar or lead_bars + train + 1
    spans = [
        WindowBounds(0 if expanding else start - train - 1, start, start + trade, cohort)
        for cohort in range(cohorts)
        for start in range(first_trading_bar + cohort * trade // cohorts, bar_count, trade)
    ]
    return Schedule(sorted(spans, key=lambda bounds: bounds.trade_start), cohorts, window_length=trade)


def _build_calendar_schedule(
    dates: pd.DatetimeIndex,
    train: int,
    period: str,
    *,
    expanding: bool = False,
    cohorts: int = 1,
    lead_bars: int = 0,
    first_trading_bar: int | None = None,
) -> Schedule:
    """Build windows that end on the first bar of each calendar period, which needs no later date.

    Cohorts are offset by whole months. With `first_trading_bar`, the cohort whose period began last trades
    the rest of that period, and the others start at their next one.

    Parameters
    ----------
    dates : DatetimeIndex
        The run's calendar.
    train : int
        Training returns per window.
    period : str
        Refit period, such as "month".
    expanding, cohorts, lead_bars, first_trading_bar
        As in `_build_rolling_schedule`.
    """
    bar_count, spans = len(dates), []
    _require_bars(bar_count, train, lead_bars)
    for cohort in range(cohorts):
        ends = np.flatnonzero(np.diff(_compute_period_numbers(dates, period, cohort / cohorts))) + 1
        starts = (ends[ends >= (first_trading_bar or lead_bars + train)] + 1).tolist()
        if first_trading_bar and cohort == _find_latest_cohort(dates[first_trading_bar - 1], period, cohorts):
            starts.insert(0, first_trading_bar)
        spans += [
            WindowBounds(0 if expanding else start - train - 1, start, stop, cohort)
            for start, stop in zip(starts, [*starts[1:], bar_count + 1], strict=False)
            if start < bar_count
        ]
    if not spans:
        raise InputError(
            f"Too few bars: no new {period} begins after the {lead_bars + train + 1:,} prices of the first "
            "training period. Use a longer history, a smaller --train or a shorter --refit."
        )
    return Schedule(sorted(spans, key=lambda bounds: bounds.trade_start), cohorts, window_length=period)


def _find_latest_cohort(day: pd.Timestamp, period: str, cohorts: int) -> int:
    months = REFIT_MONTHS.get(period, 1)
    return (day.month - 1) % months * cohorts // months


def _compute_period_numbers(dates: pd.DatetimeIndex, period: str, delay: float) -> np.ndarray:
    if period == "week":  # day 0 was a Thursday, and a week begins on Monday
        return (dates.to_numpy().astype("M8[D]").astype(int) + 3) // 7
    months = REFIT_MONTHS[period]
    return (dates.to_numpy().astype("M8[M]").astype(int) - round(delay * months)) // months


def _require_bars(bar_count: int, train: int, lead_bars: int) -> None:
    if bar_count < (required_count := lead_bars + train + 2):
        lead_clause = f"{lead_bars:,} returns to choose partners on, " * bool(lead_bars)
        raise InputError(
            f"Too few bars: {bar_count:,} are available and {required_count:,} are needed "
            f"({required_count - 1:,} prices for "
            f"{lead_clause}{train:,} training returns, and one to trade). Use a longer history or a smaller "
            "--train."
        )


def build_split_schedule(dates: pd.DatetimeIndex, split: str | float) -> Schedule:
    """Build a schedule with one window.

    Parameters
    ----------
    dates : DatetimeIndex
        The run's calendar.
    split : str or float
        Last training date, or the fraction of the bars to train on.
    """
    if isinstance(split, float):
        start = int(len(dates) * split)
    else:
        end = pd.Timestamp(split)
        if end == end.normalize():
            end += pd.Timedelta(days=1) - pd.Timedelta(microseconds=1)
        start = int((dates <= end).sum())
    if not MIN_TRAINING_BARS < start < len(dates):
        raise InputError(
            f"--split {split} leaves {start:,} bars to train on and {len(dates) - start:,} to trade; "
            f"{MIN_TRAINING_BARS + 1} and 1 are needed. The prices run from {dates[0].date()} to "
            f"{dates[-1].date()}."
        )
    # One bar longer than the data: the window never completes, so its last signal is not forced to 0.
    return Schedule([WindowBounds(0, start, len(dates) + 1)])


def project_dates(dates: np.ndarray, known_count: int, bar_count: int) -> np.ndarray:
    """Estimate the latest timestamp of the bar `bar_count` bars after each bar, without reading later dates.

    Parameters
    ----------
    dates : ndarray of datetime64
        The run's calendar.
    known_count : int
        The spacing is inferred from this many leading bars, which precede every trading bar.
    bar_count : int
        Bars to look ahead.
    """
    known, day = dates[:known_count], np.timedelta64(1, "D")
    step = np.sort(np.diff(known))[(known_count - 1) // 2]
    if step != day or not np.is_busday(known.astype("M8[D]")).all():
        return dates + bar_count * step
    # One more business day allows for a holiday, which the earlier dates cannot predict.
    days = dates.astype("M8[D]")
    return np.busday_offset(days, bar_count + 1, roll="backward") + (dates - days)
