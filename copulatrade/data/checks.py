"""Checks of a table of closes: its validity, gaps, alignment and checksum."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulatrade.data.calendar import DAY, estimate_bar_days, format_timestamp, infer_trading_week
from copulatrade.data.quality.exclusions import Exclusion, build_exclusion_mask
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

_MAX_NAMED_TICKERS = 10
#: If alignment drops a larger fraction of the bars, that is a warning instead of a note.
_MAX_DROPPED_FRACTION = 0.05


def require_tradeable(prices: pd.DataFrame) -> None:
    """Raise `InputError` for prices that are not positive and finite, or are constant.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes. NaN is allowed.
    """
    values = prices.to_numpy(dtype=float)
    if not values.size:
        return
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    for column in np.flatnonzero((low <= 0) | np.isinf(high))[:1]:
        row = np.argmax((values[:, column] <= 0) | np.isinf(values[:, column]))
        raise InputError(
            f"{prices.columns[column]} has the price {values[row, column]:g} on "
            f"{format_timestamp(prices.index[row])}. "
            "Prices must be positive and finite: correct or blank it, or avoid it with --start or --end."
        )
    for column in np.flatnonzero(low == high):
        dates = prices.index[~np.isnan(values[:, column])]
        if len(dates) > 1:
            raise InputError(
                f"{prices.columns[column]} is constant at {low[column]:g} from {format_timestamp(dates[0])} "
                f"to {format_timestamp(dates[-1])}, so it has no returns to model. Check the data, or choose "
                "another ticker."
            )


def summarize_gaps(prices: pd.DataFrame, exclusions: Sequence[Exclusion] = ()) -> list[str]:
    """Return at most one warning, with the first ticker's longest gap and the other tickers that have gaps.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes, with NaN where missing.
    exclusions : sequence of Exclusion
        Missing prices that do not count as gaps.
    """
    if not (descriptions := _describe_gaps(prices, exclusions, max_dates=3)):
        return []
    (_, text), *rest = descriptions.items()
    others = f" There are also gaps in {format_list(dict(rest), _MAX_NAMED_TICKERS)}." if rest else ""
    remedy = " Add the missing prices, or avoid the gap with --start or --end."
    return [Diagnostic(text + others + remedy, "gaps", descriptions)]


def list_gaps(prices: pd.DataFrame, exclusions: Sequence[Exclusion] = ()) -> list[str]:
    """Return one note for each ticker that has gaps, with all their dates.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes, with NaN where missing.
    exclusions : sequence of Exclusion
        Missing prices that do not count as gaps.
    """
    descriptions = _describe_gaps(prices, exclusions)
    return [Diagnostic(text, "gap details", [ticker]) for ticker, text in descriptions.items()]


def _describe_gaps(
    prices: pd.DataFrame, exclusions: Sequence[Exclusion], max_dates: int | None = None
) -> dict[str, str]:
    timestamps, descriptions = prices.index.to_numpy(), {}
    if len(timestamps) < 2:
        return {}
    max_step = np.timedelta64(int(_get_max_gap_days(timestamps) * 86400), "s")
    present = ~np.isnan(prices.to_numpy(dtype=float))
    # One unbroken run of prices has no gaps but those of the calendar.
    run_counts = present[0] + (present[1:] > present[:-1]).sum(axis=0)
    columns = np.flatnonzero((run_counts > 1) | (np.diff(timestamps).max() > max_step))
    if not len(columns):
        return {}
    present |= build_exclusion_mask(prices, exclusions)
    for column in columns:
        ticker, dates = str(prices.columns[column]), timestamps[present[:, column]]
        steps = np.diff(dates)
        if len(gaps := np.flatnonzero(steps > max_step)):
            longest = steps.argmax()
            others = _format_other_dates(dates[gaps[gaps != longest]], max_dates)
            descriptions[ticker] = (
                f"{ticker} has a gap of {round(steps[longest] / DAY, 1):g} days from "
                f"{format_timestamp(dates[longest])} "
                f"to {format_timestamp(dates[longest + 1])}{others}. One return spans it."
            )
    return descriptions


def _get_max_gap_days(timestamps: np.ndarray) -> float:
    step = estimate_bar_days(timestamps)
    if step > 1.5:
        return max(7, 1.8 * step)
    # Seven days cover weekends, holidays and the closure of September 2001.
    return max(3 * step, 0.25) if infer_trading_week(timestamps)[0] == 7 else 7


def _format_other_dates(dates: np.ndarray, max_count: int | None) -> str:
    shown = dates[:max_count]
    more = f" and {len(dates) - len(shown):,} more" if len(dates) > len(shown) else ""
    return f" (also {', '.join(map(format_timestamp, shown))}{more})" if len(dates) else ""


def align_prices(
    prices: pd.DataFrame, exclusions: Sequence[Exclusion] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """Return the bars that every ticker has, and at most one warning about the dropped bars.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes, with NaN where missing.
    exclusions : sequence of Exclusion
        Missing prices that need no warning.
    """
    missing = np.isnan(prices.to_numpy(dtype=float))
    if not missing.any():
        return prices, []
    aligned = prices[~missing.any(axis=1)]
    missing = missing & ~build_exclusion_mask(prices, exclusions)
    if not missing.any():
        return aligned, []
    dropped, counts = missing.any(axis=1), missing.sum(axis=0)
    causes = []
    for column in np.argsort(-counts, kind="stable")[: min(3, np.count_nonzero(counts))]:
        dates = prices.index[missing[:, column]]
        period = (
            f"from {format_timestamp(dates[0])} to {format_timestamp(dates[-1])}"
            if len(dates) > 1
            else f"on {format_timestamp(dates[0])}"
        )
        causes.append(f"{prices.columns[column]} lacks {len(dates):,} {period}")
    if (other_count := np.count_nonzero(counts) - len(causes)) > 0:
        causes.append(f"{other_count:,} more lack some")
    warning = f"Aligning the tickers dropped {dropped.sum():,} of {len(prices):,} bars: {'; '.join(causes)}."
    if dropped.mean() <= _MAX_DROPPED_FRACTION:
        return aligned, [Diagnostic(warning, "dropped_bars", prices.columns[counts > 0])]
    remedy = "Add the missing prices, leave out the tickers that lack them, or narrow --start and --end."
    return aligned, [Diagnostic(f"{warning} {remedy}", "alignment", prices.columns[counts > 0])]


def compute_checksum(prices: pd.DataFrame) -> str:
    """Compute the SHA-256 of the tickers, dates and prices.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes. They are hashed in single precision, because CSV parsers disagree about the last digits.
    """
    digest = hashlib.sha256(json.dumps([str(ticker) for ticker in prices.columns]).encode())
    digest.update(prices.index.to_numpy().astype("<M8[us]").tobytes())
    for column in prices.to_numpy(dtype=float).T:
        with np.errstate(over="ignore"):
            digest.update(np.where(np.isnan(column), np.nan, column).astype("<f4").tobytes())
    return digest.hexdigest()
