"""Checks of price bars against the wall clock: unfinished bars, and expired orders."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions, is_remote_source
from copulatrade.data.assembly import PriceData
from copulatrade.data.calendar import estimate_bar_days, format_timestamp, infer_trading_week
from copulatrade.data.loader import PriceLoader
from copulatrade.diagnostics import Diagnostic
from copulatrade.execution.run import Run
from copulatrade.workflows.request import Request

_NEW_YORK = "America/New_York"
_US_CLOSE = pd.Timedelta(hours=16)
#: Local time by which the main stock exchanges outside the US have closed.
_LATEST_LOCAL_CLOSE = pd.Timedelta(hours=18)
_DAY = pd.Timedelta(days=1)
#: Longer than any run of weekends and holidays of a US exchange.
_MAX_CLOSURE = pd.Timedelta(days=7)


def get_current_time() -> pd.Timestamp:
    """Return the wall-clock time in UTC."""
    return pd.Timestamp.now("UTC")


def _get_local_time(timezone: str) -> pd.Timestamp:
    return get_current_time().tz_convert(timezone).tz_localize(None)


def _compute_bar_ends(dates: pd.Index, source: SourceOptions) -> tuple[pd.DatetimeIndex, str]:
    """Return the local time at which each bar closes, and the name of its time zone."""
    timestamps = pd.DatetimeIndex(dates)
    interval_days = estimate_bar_days(timestamps.to_numpy())
    is_continuous = infer_trading_week(timestamps.to_numpy())[0] == 7
    timezone = source.timezone or source.file_timezone or ("UTC" if is_continuous else _NEW_YORK)
    if interval_days < 0.9:  # an intraday bar has the timestamp of its open
        return timestamps + pd.Timedelta(seconds=round(interval_days * 86_400)), timezone
    if period := {"1wk": "W", "1mo": "M", "3mo": "Q"}.get(source.interval):  # dated by its first day
        last_days = timestamps.to_period(period).end_time.normalize()
        timestamps = last_days - pd.Timedelta(days=2 if period == "W" else 0)
    close_time = _DAY if is_continuous else _US_CLOSE if timezone == _NEW_YORK else _LATEST_LOCAL_CLOSE
    return timestamps.normalize() + close_time, timezone


def _is_named_by_end(timestamp: Any, source: SourceOptions) -> bool:
    """Return whether --end is exactly `timestamp`, which declares that bar final and current."""
    start, stop = replace(source, start=source.end).date_range
    return (
        start is not None and stop is not None and start == pd.Timestamp(timestamp) and stop - start <= _DAY
    )


@dataclass(frozen=True, eq=False)
class FinishedBarLoader(PriceLoader):
    """A `PriceLoader` that excludes the unfinished bars of files and DataFrames, as downloads already do."""

    def load(self, *args: Any, **kwargs: Any) -> PriceData:
        """Load the prices up to the last bar that has closed.

        Parameters
        ----------
        *args, **kwargs
            As for `PriceLoader`.
        """
        data = super().load(*args, **kwargs)
        dates = data.prices.index
        if is_remote_source(data.source) or len(dates) < 2 or _is_named_by_end(dates[-1], self.source):
            return data
        bar_ends, timezone = _compute_bar_ends(dates, self.source)
        unfinished_dates = dates[bar_ends > _get_local_time(timezone)]
        if unfinished_dates.empty:
            return data
        # Reading again, instead of slicing, keeps the unfinished prices out of the data-quality checks.
        first_date = unfinished_dates[0]
        cutoff = first_date.normalize() if estimate_bar_days(dates.to_numpy()) >= 0.9 else first_date
        source = replace(self.source, end=(cutoff - pd.Timedelta(microseconds=1)).isoformat())
        data = PriceLoader.load(replace(self, source=source), *args, **kwargs)
        message = (
            f"The bar of {format_timestamp(first_date)} has not closed in {timezone}, so the prices end "
            f'before it. If its market has closed, pass --end "{format_timestamp(first_date)}".'
        )
        return replace(data, warnings=[Diagnostic(message, "unfinished bar"), *data.warnings])


def exclude_unfinished_bars(request: Request) -> Request:
    """Return a copy of `request` whose loader is a `FinishedBarLoader`.

    Parameters
    ----------
    request : Request
        The resolved options.
    """
    loader = request.loader
    return request._replace(
        loader=FinishedBarLoader(*(getattr(loader, field.name) for field in fields(loader)))
    )


def describe_old_prices(run: Run, source: SourceOptions, *, us_sessions: bool = False) -> str | None:
    """Return an error message if the latest bar is too old to place orders from.

    Parameters
    ----------
    run : Run
        The backtest whose latest bar is checked.
    source : SourceOptions
        The price options of this command. With `end`, the age is measured at that date.
    us_sessions : bool
        Require that the orders' fill time has not passed on the NYSE calendar. Otherwise the bar may be
        one week older than its interval.
    """
    latest, dates = pd.Timestamp(run.inputs.metadata["latest"]), run.dates
    if _is_named_by_end(latest, source):
        return None
    bar_ends, timezone = _compute_bar_ends(dates.append(pd.DatetimeIndex([latest])).unique(), source)
    now, interval = _get_local_time(timezone), pd.Timedelta(days=estimate_bar_days(dates.to_numpy()))
    end = source.date_range[1]
    is_historical = end is not None and end <= now
    is_old = (pd.Timestamp(end) if is_historical else now) - bar_ends[-1] > interval + _MAX_CLOSURE
    if us_sessions and not (is_old or is_historical) and interval < 2 * _DAY:
        bar_end = bar_ends[-1].tz_localize(timezone, ambiguous=False, nonexistent="shift_forward")
        is_old = _has_fill_time_passed(bar_end, interval, run.config.fill)
    if not is_old:
        return None
    return (
        f"The latest bar is {format_timestamp(latest)}, so its orders have expired. Update the prices, or "
        f'pass --end "{format_timestamp(latest)}" for the orders of that bar.'
    )


def _has_fill_time_passed(bar_end: pd.Timestamp, interval: pd.Timedelta, fill: str) -> bool:
    """Return whether the NYSE has held the next auction, or traded for a whole intraday `interval`."""
    import exchange_calendars

    now = get_current_time()
    first_day, last_day = (bar_end - _MAX_CLOSURE).date(), (now + _MAX_CLOSURE).date()
    sessions = exchange_calendars.get_calendar("XNYS", str(first_day), str(last_day)).schedule
    if interval >= 0.9 * _DAY:
        return bool((sessions.loc[sessions.index > pd.Timestamp(bar_end.date()), fill] <= now).any())
    overlaps = sessions["close"].clip(upper=now) - sessions["open"].clip(lower=bar_end)
    return bool(overlaps[overlaps > np.timedelta64(0, "s")].sum() > interval)
