"""Checks that the price history is current and long enough for the daily signal."""

from datetime import datetime

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import estimate_bar_days, format_timestamp
from copulatrade.data.quality.exclusions import ExclusionReason
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_count, format_list
from copulatrade.execution.run import Run
from copulatrade.workflows.live.shares import is_stock_market
from copulatrade.workflows.live.snapshot import PositionSnapshot


def check_stale_prices(run: Run) -> list[Diagnostic]:
    """Return a warning if a watched or held ticker has no price on the latest bar.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, latest = run.windows, run.inputs.metadata["latest"]
    state, _ = run.ledger_simulation.load_final_state(0)
    current = np.unique(windows.required_columns[~state.pairs["finished"]])
    watched = np.union1d(current, {"pair": [0, 1], "basket": [0]}.get(windows.kind, current))
    last_bars = {
        windows.tickers[ticker_index]: int(np.flatnonzero(~np.isnan(windows.prices[:, ticker_index]))[-1])
        for ticker_index in watched
    }
    # A run that ends at a delisting excludes the other leg's later prices.
    last_bars = {
        ticker: bar for ticker, bar in last_bars.items() if bar < len(windows.dates) - 1
    } or last_bars
    stale = {}
    for ticker, bar in last_bars.items():
        if format_timestamp(windows.dates[bar]) != latest:
            age, bar_count = (
                _format_age(pd.Timestamp(latest) - windows.dates[bar]),
                len(windows.dates) - 1 - bar,
            )
            stale[ticker] = f"{ticker} on {format_timestamp(windows.dates[bar])}, {age} earlier"
            if 1 < bar_count <= run.config.max_gap:
                stale[ticker] += f" ({bar_count:,} bars)"
    if not stale:
        return []
    cases = "; ".join(list(stale.values())[:10])
    message = f"The prices are stale: the data runs to {latest}, but the last price is of {cases}. "
    if (last_date := format_timestamp(windows.dates[-1])) != latest:
        message += f"This answer is for {last_date}. "
    message += "Signals and orders rest on those prices, and an order waits until all its legs trade."
    message += " Unless that is a halt or a delisting, update the prices."
    return [Diagnostic(message, "stale", stale)]


def _format_age(gap: pd.Timedelta) -> str:
    count, unit = (gap.days, "day") if gap.days else (round(gap.total_seconds() / 60), "minute")
    return format_count(count, unit)


def check_unconfirmed_closes(
    run: Run, snapshot: PositionSnapshot, held_shares: np.ndarray
) -> list[Diagnostic]:
    """Return a message if a ticker that is watched, held or ordered has an unconfirmed latest close.

    Parameters
    ----------
    run : Run
        The backtest.
    snapshot : PositionSnapshot
        Its final state.
    held_shares : ndarray of shape (ticker_count,)
        The trader's holdings.
    """
    windows = run.windows
    is_in_use = (held_shares != 0) | (snapshot.target_shares != 0)
    is_in_use[windows.required_columns[windows.trade_end >= len(windows.dates)]] = True
    closes = {
        exclusion.ticker: f"{exclusion.ticker} at {exclusion.price:,.6g}"
        for exclusion in run.inputs.exclusions
        if exclusion.reason in (ExclusionReason.UNCONFIRMED, ExclusionReason.INVALID)
        and exclusion.last_date == windows.dates[-1]
        and exclusion.ticker in windows.tickers[is_in_use]
    }
    message = (
        f"The latest close is unconfirmed: {format_list(list(closes.values()), 8)}. Correct the price, or "
        "wait for the next bar to confirm it."
    )
    return [Diagnostic(message, "unconfirmed close", closes)] if closes else []


def check_first_date(run: Run, source: SourceOptions) -> list[Diagnostic]:
    """Return a warning if another export of the same prices could give different orders.

    Parameters
    ----------
    run : Run
        The backtest.
    source : SourceOptions
        Price options of the command. A `start` that the prices reach fixes the first date.
    """
    config, first_date = run.config, run.inputs.metadata["first"]
    prefix, tickers = f"The orders depend on the first date, {first_date}", []
    start_option = f'--start "{first_date}"'
    if isinstance(config.split, float):
        message = f"--split {config.split:g} moves with each new bar, and so do the orders. Give it a date."
    elif _is_start_fixed(run, source):
        return []
    elif config.expanding or config.split is not None:
        message = f"{prefix}, where training begins. Pass {start_option} every day."
    elif config.trade_from:
        return []
    elif config.account == "netted":
        message = f"{prefix}, where the netted account opens. Pass your first trading day as --trade-from."
    elif not config.refit:
        message = f"{prefix}. Fix the windows with --refit, --trade-from or {start_option}."
    elif not _covers_all_cohorts(run):
        message = (
            f"The prices begin too late, on {first_date}, to fit every window that may hold a position now. "
            "Use a longer history."
        )
    elif tickers := _find_halted_since_start(run):
        message = (
            f"The prices begin too late, on {first_date}, to show whether a halt of "
            f"{format_list(tickers, 8)} left a position stuck. Use a longer history."
        )
    else:
        return []
    return [Diagnostic(message, "first date", tickers)]


def _is_start_fixed(run: Run, source: SourceOptions) -> bool:
    """Return whether no bar can be missing between --start and the first bar."""
    start, first_date = source.date_range[0], pd.Timestamp(run.inputs.metadata["first"])
    if start is None:
        return False
    interval_days = estimate_bar_days(run.dates.to_numpy())
    if interval_days >= 0.9 and (run.inputs.metadata["source"] in ("sample", "yahoo")):
        return True  # these sources never drop early daily bars
    if 0.9 <= interval_days < 2 and is_stock_market(run):
        has_skipped_weekday = np.busday_count(start.date(), first_date.date()) > 0
        return not has_skipped_weekday or _begins_on_first_us_session(run.dates.normalize(), start)
    return first_date - start < pd.Timedelta(days=interval_days)


def _begins_on_first_us_session(days: pd.DatetimeIndex, start: datetime) -> bool:
    """Return whether `days` keep the NYSE's holidays for their first year, and miss no session from `start`.

    Another market may have traded on a US holiday, and so may lack a bar.
    """
    import exchange_calendars

    end = days[0] + pd.Timedelta(days=366)
    sessions = exchange_calendars.get_calendar("XNYS", str(start.date()), str(end.date())).sessions
    return bool(sessions[0] == days[0] and days[days <= end].isin(sessions).all())


def _covers_all_cohorts(run: Run) -> bool:
    """Return whether every cohort had started `lag` bars ago, when the current position was signalled."""
    windows = run.windows
    started_cohorts = {
        span.cohort
        for span in windows.schedule.spans
        if span.trade_start <= len(windows.dates) - run.config.lag
    }
    return len(started_cohorts) == windows.schedule.cohort_count


def _find_halted_since_start(run: Run) -> list[str]:
    """Find tickers that a window before the first date could not have sold until the previous bar."""
    windows, last_bar, tickers = run.windows, len(run.dates) - 1, set()
    if windows.price_matrix.is_complete:
        return []
    for start in windows.schedule.table.groupby("cohort")["trade_start"].min():
        exit_bar = start - 1 + run.config.lag
        is_halted = ~windows.price_matrix.has_price[exit_bar : max(last_bar, exit_bar + 1)].any(axis=0)
        is_listed = (
            windows.price_matrix.has_price[:exit_bar].any(axis=0)
            & ~windows.price_matrix.is_delisted[last_bar - 1]
        )
        tickers |= set(windows.tickers[is_halted & is_listed])
    return sorted(tickers)
