"""Halts inside a resampled bar, whose last price precedes the halt and so cannot be traded."""

from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade.config.source import parse_bar_size
from copulatrade.data.calendar import DAY, estimate_bar_days, format_timestamp
from copulatrade.data.panel import Panel
from copulatrade.data.resampling import compute_period_starts
from copulatrade.data.series import Quotes, align_time_zones
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list

#: An illiquid ticker often misses intraday bars. A gap is a halt if its probability is below this.
_HALT_PVALUE = 0.01


def flag_halts(series: dict[str, Quotes], size: str) -> dict[str, Quotes]:
    """Set `halted` on each bar after which a ticker misses a bar in the same period.

    No later period affects the result. Quotes that are already resampled are tested on their `finer` bars.

    Parameters
    ----------
    series : dict of str to Quotes
        Quotes by ticker.
    size : str
        Target bar size, in the notation of --resample.
    """
    fine = {ticker: quotes.finer or quotes for ticker, quotes in series.items()}
    fine = {ticker: quotes.select_rows(~np.isnan(quotes.prices)) for ticker, quotes in fine.items()}
    clocks, flagged = align_time_zones(fine)[0], dict(series)
    if all(np.array_equal(clock, clocks[0]) for clock in clocks):
        return series
    market_times = _find_market_bars(clocks)
    for (ticker, quotes), clock in zip(fine.items(), clocks, strict=True):
        last_rows, elapsed = _find_missed_bars(quotes.dates, clock, market_times)
        timestamps = (clock if parse_bar_size(size)[1] == "m" else quotes.dates)[last_rows]
        last_rows = last_rows[
            compute_period_starts(timestamps + elapsed, size) == compute_period_starts(timestamps, size)
        ]
        if not len(last_rows):
            continue
        halted = np.zeros(len(clock))
        halted[last_rows] = 1
        if (coarse := series[ticker]).finer is None:
            flagged[ticker] = replace(quotes, halted=halted)
        else:
            ends = np.searchsorted(compute_period_starts(quotes.dates, size), coarse.dates, side="right") - 1
            flagged[ticker] = replace(coarse, halted=halted[ends])
    return flagged


def _find_market_bars(clocks: list[np.ndarray]) -> np.ndarray:
    """Find the timestamps of all tickers, except stray rows in a large universe."""
    counts = pd.Series(np.concatenate(clocks)).value_counts().sort_index()
    return counts.index[10 * counts >= counts.rolling(6, min_periods=1).max()].to_numpy()


def _find_missed_bars(
    local_times: np.ndarray, clock: np.ndarray, market_times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each market bar that a ticker should have had: its previous row, and the time elapsed."""
    last_rows = np.searchsorted(clock, market_times, side="right") - 1
    missed = (last_rows >= 0) & (clock[last_rows] != market_times)
    last_rows, elapsed = last_rows[missed], market_times[missed] - clock[last_rows[missed]]
    missed_times, sorted_times, step_days = (
        local_times[last_rows] + elapsed,
        np.sort(local_times),
        estimate_bar_days(clock),
    )

    def has_traded(*days_before: int) -> np.ndarray:
        earlier = missed_times[:, None] - np.array(days_before) * DAY
        return (
            sorted_times[np.searchsorted(sorted_times, earlier).clip(max=len(sorted_times) - 1)] == earlier
        ).any(axis=1)

    # The ticker's own week decides, so that a stock paired with a coin is not halted on weekends.
    is_expected = has_traded(7, 14)
    if step_days < 0.5:
        is_expected &= has_traded(1, 2, 3, 4, 5)  # daylight saving time shifts a session in UTC
        count, first = np.cumsum(is_expected), np.searchsorted(last_rows, last_rows)
        earlier_count = count[first] - is_expected[first]
        is_expected &= (earlier_count / (earlier_count + last_rows + 1)) ** (
            count - earlier_count
        ) < _HALT_PVALUE
    is_expected |= elapsed / DAY >= max(7, 0.9 * step_days)
    return last_rows[is_expected], elapsed[is_expected]


def mask_halted_bars(panel: Panel) -> tuple[Panel, list[Diagnostic]]:
    """Move the close of each bar that ends in a halt to the field "mark", and return a warning if any does.

    Parameters
    ----------
    panel : Panel
        Resampled prices, with the field "halted" if `flag_halts` set it.
    """
    fields = dict(panel.fields)
    if (flags := fields.pop("halted", None)) is None or not (halted := flags == 1).any(axis=None):
        return Panel(fields), []
    tickers = panel.close.columns[halted.any()]
    examples = format_list(
        (f"{ticker} on {format_timestamp(halted[ticker].idxmax())}" for ticker in tickers), 6
    )
    warning = (
        f"A ticker that stops trading before a bar ends has no price for it, and nothing is filled on it "
        f"({halted.sum(axis=None):,} in all, first {examples}). That may be a halt, a holiday of its own "
        "market, or the end of its data."
    )
    fields = {name: field.mask(halted) for name, field in fields.items()}
    return Panel(fields | {"mark": panel.close.where(halted)}), [Diagnostic(warning, "halt", tickers)]
