"""Resample bars to a coarser size, with the first open and the last close of each period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions, parse_bar_size
from copulatrade.data.calendar import DAY, SATURDAY, SUNDAY, estimate_bar_days, get_weekdays
from copulatrade.data.panel import Panel
from copulatrade.data.series import Quotes
from copulatrade.errors import InputError

_UNIT_DAYS = {"m": 1 / 1440, "d": 1, "wk": 7, "mo": 31}
#: Number of recent trading days from which a market's hours and weekdays are inferred.
_CALENDAR_LOOKBACK_DAYS = 15
#: The week opens at 17:00 on Sunday in New York, which is 14:00 on the Pacific.
_WEEK_OPEN_TIME = np.timedelta64(14, "h")
#: The shortest gap between sessions, and the UTC time at which the next day's first market opens.
_MIN_SESSION_GAP, _FIRST_OPEN_UTC = np.timedelta64(12, "h"), np.timedelta64(21, "h")


def resamples_to_days(source: SourceOptions) -> bool:
    """Return whether --resample is in days, weeks or months.

    Parameters
    ----------
    source : SourceOptions
        Data options.
    """
    return source.resample is not None and parse_bar_size(source.resample)[1] != "m"


def compute_period_starts(timestamps: np.ndarray, size: str) -> np.ndarray:
    """Compute the start of each timestamp's period. Weeks start on Monday, and quarters in January.

    Parameters
    ----------
    timestamps : ndarray of datetime64
        Bar timestamps.
    size : str
        Period length, in the notation of --resample.
    """
    count, unit = parse_bar_size(size)
    if unit == "wk":
        days = timestamps.astype("M8[D]")
        return (days - get_weekdays(days) * DAY).astype(timestamps.dtype)
    dtype = {"m": "M8[m]", "d": "M8[D]", "mo": "M8[M]"}[unit]
    return (timestamps.astype(dtype).astype(np.int64) // count * count).astype(dtype).astype(timestamps.dtype)


def prepare_resampling(ticker: str, quotes: Quotes, size: str) -> Quotes:
    """Validate one ticker's bar size, and aggregate intraday bars to days in its own time zone if needed.

    Parameters
    ----------
    ticker : str
        Name used in error messages.
    quotes : Quotes
        Quotes in ascending order.
    size : str
        Target bar size, in the notation of --resample.
    """
    quotes = quotes.select_rows(~np.isnan(quotes.prices))
    count, unit = parse_bar_size(size)
    step_days, is_date_only = (
        estimate_bar_days(quotes.timestamps),
        (quotes.dates == quotes.dates.astype("M8[D]")).all(),
    )
    if (len(quotes.dates) > 5 and step_days > 1.1 * count * _UNIT_DAYS[unit]) or (
        is_date_only and unit == "m"
    ):
        raise InputError(
            f"--resample {size} is finer than the bars of {ticker}, and cannot split them. Choose a longer "
            "size, or get finer bars."
        )
    if is_date_only or unit == "m":
        return quotes
    days, is_next_day = compute_period_starts(quotes.dates, "1d"), _find_sunday_evening_bars(quotes.dates)
    if quotes.utc is not None and (quotes.utc == quotes.dates).all():
        is_next_day |= _find_pre_midnight_bars(quotes.dates)
    return _aggregate_quotes(
        quotes,
        days + is_next_day * DAY,
        bool(is_next_day[-1]) or _is_last_period_incomplete(quotes.dates, "1d"),
    )


def _find_sunday_evening_bars(timestamps: np.ndarray) -> np.ndarray:
    """Find the Sunday evening bars of futures and currencies, which belong to Monday's session."""
    days = timestamps.astype("M8[D]")
    weekday = get_weekdays(days)
    evening = (weekday == SUNDAY) & (timestamps - days >= _WEEK_OPEN_TIME)
    return evening & ~np.logical_or.accumulate((weekday >= SATURDAY) & ~evening)  # a coin has true weekends


def _find_pre_midnight_bars(timestamps: np.ndarray) -> np.ndarray:
    """Find the bars before midnight UTC of a session that has the next date in Sydney."""
    is_session_start = np.append(True, np.diff(timestamps) >= _MIN_SESSION_GAP)
    session_starts, days = (
        timestamps[is_session_start][is_session_start.cumsum() - 1],
        timestamps.astype("M8[D]"),
    )
    early = session_starts - days >= _FIRST_OPEN_UTC
    return early & (early & is_session_start)[1:].any()  # a coin's file may just begin late in the day


def resample_panel(panel: Panel, size: str) -> Panel:
    """Resample joined bars. Each takes the timestamp of its last input bar, so that it holds no later price.

    Parameters
    ----------
    panel : Panel
        Joined quotes from `prepare_resampling`.
    size : str
        Target bar size, in the notation of --resample.
    """
    if parse_bar_size(size)[1] == "d":
        return panel
    timestamps = panel.close.index.to_numpy()
    first, last = _find_period_bounds(
        compute_period_starts(timestamps, size), _is_last_period_incomplete(timestamps, size)
    )
    fields = _aggregate_fields({name: field.to_numpy() for name, field in panel.fields.items()}, first, last)
    index, tickers = panel.close.index[last], panel.close.columns
    return Panel({name: pd.DataFrame(values, index, tickers) for name, values in fields.items()})


def _aggregate_fields(
    fields: dict[str, np.ndarray], first_rows: np.ndarray, last_rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Aggregate (bar, ticker) arrays to (period, ticker). `first_rows` and `last_rows` are inclusive."""
    closes = fields["close"]
    missing, rows, columns = np.isnan(closes), np.arange(len(closes))[:, None], np.arange(closes.shape[1])
    latest = np.maximum.accumulate(np.where(missing, -1, rows))[last_rows]
    has_price = latest >= first_rows[:, None]
    aggregated = {name: fields[name][latest, columns] for name in fields.keys() - {"open", "volume"}}
    if "open" in fields:
        earliest = np.minimum.accumulate(np.where(missing, len(closes) - 1, rows)[::-1])[::-1][first_rows]
        aggregated["open"] = fields["open"][earliest, columns]
    if "volume" in fields:  # sum the value traded, then divide by the close
        value = (closes * fields["volume"])[: last_rows.max(initial=-1) + 1]
        has_value = np.logical_or.reduceat(~np.isnan(value), first_rows)
        total = np.where(has_value, np.add.reduceat(np.nan_to_num(value), first_rows), np.nan)
        aggregated["volume"] = total / np.where(aggregated["close"] > 0, aggregated["close"], np.nan)
    return {name: np.where(has_price, aggregated[name], np.nan) for name in fields}


def aggregate_daily_quotes(quotes: Quotes, size: str, complete_through: np.datetime64) -> Quotes:
    """Aggregate daily bars to weeks or months that are dated by their first day.

    Parameters
    ----------
    quotes : Quotes
        Daily quotes.
    size : str
        Target bar size.
    complete_through : datetime64
        Date up to which no further daily bar can arrive.
    """
    if not len(quotes.dates):
        return quotes
    starts = compute_period_starts(quotes.dates, size)
    next_timestamp = _find_next_trading_day(quotes.dates, max(quotes.dates[-1], complete_through))
    return replace(
        _aggregate_quotes(quotes, starts, compute_period_starts(next_timestamp, size)[0] == starts[-1]),
        finer=quotes,
    )


def _aggregate_quotes(quotes: Quotes, starts: np.ndarray, is_last_incomplete: bool) -> Quotes:
    first, last = _find_period_bounds(starts, is_last_incomplete)
    fields = _aggregate_fields({name: values[:, None] for name, values in quotes.fields.items()}, first, last)
    redated = replace(quotes, dates=starts[last], utc=None)
    return redated.replace_fields({name: values[:, 0] for name, values in fields.items()})


def _find_period_bounds(starts: np.ndarray, is_last_incomplete: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last row of each complete period."""
    first = np.flatnonzero(np.append(True, starts[1:] != starts[:-1]))
    last = np.append(first[1:], len(starts)) - 1
    return (first[:-1], last[:-1]) if is_last_incomplete else (first, last)


def _is_last_period_incomplete(timestamps: np.ndarray, size: str) -> bool:
    """Return whether the next bar would fall in the same period as the last."""
    if len(timestamps) < 2:
        return True
    last, step_days, days = timestamps[-1:], estimate_bar_days(timestamps), timestamps.astype("M8[D]")
    if step_days > 27:
        next_timestamp = last.astype("M8[M]") + np.timedelta64(round(step_days / 30.4), "M")
    elif step_days > 4.5:
        next_timestamp = last + round(step_days) * DAY
    elif (timestamps == days).all():
        next_timestamp = _find_next_trading_day(timestamps, last[0])
    else:
        day_ends = np.flatnonzero(days[1:] != days[:-1])[-_CALENDAR_LOOKBACK_DAYS:]
        same_weekday_ends = day_ends[get_weekdays(days[day_ends]) == get_weekdays(days[-1:])]
        day_ends = (
            same_weekday_ends if len(same_weekday_ends) > 1 else day_ends
        )  # Friday may always close early
        if len(day_ends) and last[0] - days[-1] >= (timestamps[day_ends] - days[day_ends]).max():
            return False  # the market has closed for the day
        next_timestamp = last + np.timedelta64(round(step_days * 86_400e6), "us")
    return bool(
        compute_period_starts(next_timestamp.astype(timestamps.dtype), size)[0]
        == compute_period_starts(last, size)[0]
    )


def _find_next_trading_day(days: np.ndarray, after: np.datetime64) -> np.ndarray:
    """Find the first day after `after` on which the market may trade, as an array of length 1."""
    recent = days[-_CALENDAR_LOOKBACK_DAYS:].astype("M8[D]")
    candidates = after.astype("M8[D]") + np.arange(1, 8) * DAY
    if len(recent) == _CALENDAR_LOOKBACK_DAYS:
        candidates = candidates[np.isin(get_weekdays(candidates), get_weekdays(recent))]
    return candidates[:1].astype(days.dtype)
