"""Alignment of a trader's fills to the run's bars, and their validation against its prices."""

from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.calendar import estimate_bar_days, format_timestamp
from copulatrade.data.tables import match_tickers
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list
from copulatrade.execution.run import Run
from copulatrade.workflows.live.listings import resolve_listings
from copulatrade.workflows.live.shares import (
    describe_split_ratio,
    get_split_factors,
    is_stock_market,
    match_split_ratio,
)

#: Fraction by which a fill price may lie outside the range of its bar's close and the previous one.
_MAX_PRICE_DEVIATION = 0.1
_MAX_LISTED_ROWS = 20
#: Relative tolerance of a split ratio, which covers dividends and the day's move.
_SPLIT_RATIO_TOLERANCE = 0.06


class AlignedFills(NamedTuple):
    """Fills on the run's bars, and the warnings about them."""

    #: Columns row, date, bar, ticker (column index), shares, price and fee, in time order. Shares and
    #: prices are split-adjusted. A fill after the latest bar has the index of the next bar.
    table: pd.DataFrame
    warnings: list[Diagnostic]


def align_fills(run: Run, fills: pd.DataFrame, *, drop_outside: bool = False) -> AlignedFills:
    """Assign each fill to a bar and a ticker column, and check its price.

    Parameters
    ----------
    run : Run
        The backtest.
    fills : DataFrame
        Result of `read_fills`.
    drop_outside : bool
        Whether to drop fills outside the run's trading bars.
    """
    windows, quotes, last_bar = (
        run.windows,
        run.simulation_input.market.quotes,
        len(run.dates) - 1,
    )
    location, warnings = fills.attrs["where"], []
    tickers = fills["ticker"].map(resolve_listings(run, fills.attrs["listings"], "--fills"))
    fills = fills.assign(ticker=tickers)
    fills.attrs = {}  # pandas deep-copies attrs in every operation

    def warn_about(rows: pd.DataFrame, problem: str, kind: str, details: Iterable[str] | None = None) -> None:
        if details is None:
            details = (f"{fill.ticker} on {format_timestamp(fill.date)}" for fill in rows.itertuples())
        cases = [f"{row} ({detail})" for row, detail in zip(rows["row"], details, strict=True)]
        if cases:
            message = f"{location} {format_list(cases, _MAX_LISTED_ROWS)}: {problem}"
            warnings.append(Diagnostic(message, kind, rows["ticker"].unique()))

    columns = {ticker: ticker_index for ticker_index, ticker in enumerate(windows.tickers)}
    matched = match_tickers(fills["ticker"], windows.tickers)
    fills = fills.assign(at=np.array([columns.get(ticker, -1) for ticker in matched], int))
    fills = fills.assign(date=_convert_to_price_timezone(run, fills)).sort_values("date", kind="stable")
    warn_about(
        fills[fills["at"] < 0],
        "this run has no such ticker, so the fill is left out. Correct the symbol, or delete the row.",
        "unknown fill",
    )
    fills = fills[fills["at"] >= 0]
    _reject_duplicate_fills(fills, location)

    bars, is_on_bar = _find_bars(run, fills["date"].to_numpy())
    # A pair's run ends at a delisting, but the real sale of its other leg and the payout come later.
    ended_early = windows.is_single and run.inputs.metadata["last"] != run.inputs.metadata["latest"]
    is_liquidation = (bars > last_bar) & (ended_early and quotes["delisted"][last_bar].any())
    fills = fills.assign(
        bar=np.where(is_liquidation, last_bar, bars), on_a_bar=is_on_bar, priced=bars <= last_bar
    )
    is_late, is_early = fills["bar"] > last_bar, fills["bar"] < windows.first_trading_bar
    after_text = f"after the latest bar, {format_timestamp(windows.dates[-1])}"
    if drop_outside:
        warn_about(fills[is_late], f"{after_text}, so the fill is left out. Update the prices.", "late fill")
        warn_about(
            fills[is_early],
            "before --trade-from, so the fill is left out. Set an earlier --trade-from.",
            "early fill",
        )
        fills = fills[~is_late & ~is_early]
    else:
        warn_about(
            fills[is_late],
            f"{after_text}. It counts as held, but the prices may be stale. Update them.",
            "late fill",
        )

    bar, ticker_index = np.minimum(fills["bar"].to_numpy(), last_bar), fills["at"].to_numpy()
    is_in_range = fills["priced"].to_numpy() & (fills["date"] >= windows.dates[0]).to_numpy()
    hint = (
        " If its time is in another zone, give the prices' as --file-timezone or --timezone."
        if "utc" in fills
        else ""
    )
    warn_about(
        fills[is_in_range & ~(fills["on_a_bar"].to_numpy() & quotes["has_close"][bar, ticker_index])],
        f"the prices have no bar for it then. It is counted all the same. Check its date.{hint}",
        "fill without a bar",
    )

    split_factors = get_split_factors(run, bar, ticker_index)
    fill_prices, closes = (
        fills["price"].to_numpy(),
        quotes["mark"][[np.maximum(bar - 1, 0), bar], ticker_index] * split_factors,
    )
    is_outlier = is_in_range & (
        (fill_prices > closes.max(axis=0) * (1 + _MAX_PRICE_DEVIATION))
        | (fill_prices < closes.min(axis=0) * (1 - _MAX_PRICE_DEVIATION))
    )
    hidden_splits = _detect_hidden_splits(run, fills, np.where(is_outlier, fill_prices / closes[1], 1))
    is_restated = hidden_splits != 1
    warn_about(
        fills[is_restated],
        "the prices have been restated for that split, so the fill's shares and price are too.",
        "fill before a split",
        map(
            _describe_price,
            fills["ticker"][is_restated],
            fill_prices[is_restated],
            closes[1, is_restated],
            strict=True,
        ),
    )
    is_outlier, split_factors = is_outlier & ~is_restated, split_factors * hidden_splits
    warn_about(
        fills[is_outlier],
        "the price is far from the market's. It is counted as written, so correct any typo, and restate the "
        "shares and the price of a fill from before a split.",
        "fill far from the market",
        map(
            _describe_price,
            fills["ticker"][is_outlier],
            fill_prices[is_outlier],
            closes[1, is_outlier],
            strict=True,
        ),
    )
    table = fills[["row", "date", "bar", "fee"]].assign(
        ticker=ticker_index, shares=fills["shares"] * split_factors, price=fill_prices / split_factors
    )
    # A mistyped price is the likeliest cause of an implausible record, so that warning comes first.
    return AlignedFills(
        table, sorted(warnings, key=lambda warning: warning.kind != "fill far from the market")
    )


def _reject_duplicate_fills(fills: pd.DataFrame, location: str) -> None:
    """Raise if two fills have the same time, ticker, shares and price, unless their identifiers differ."""
    keys = ["date", "at", "shares", "price"]
    fills = fills.assign(id=fills.get("id", ""))
    groups = fills.assign(lacks_id=fills["id"] == "").groupby(keys)
    is_duplicate = fills.duplicated([*keys, "id"]) | (
        fills.duplicated(keys) & groups["lacks_id"].transform("any")
    )
    if is_duplicate.any():
        duplicates = fills.assign(first_row=groups["row"].transform("first"))[is_duplicate]
        cases = [
            f"{fill.row} ({fill.ticker} on {format_timestamp(fill.date)}, as in {fill.first_row})"
            for fill in duplicates.itertuples()
        ]
        raise InputError(
            f"{location} {format_list(cases, _MAX_LISTED_ROWS)}: the date, ticker, shares and price "
            "duplicate an earlier row's. Remove a fill that was entered twice. If both were executed, merge "
            "them into one row, or give them different values in a column named id."
        )


def _convert_to_price_timezone(run: Run, fills: pd.DataFrame) -> pd.Series:
    """Convert times with an offset to the prices' time zone if it is given, or else to UTC for coins."""
    source = run.inputs.source
    zone = (source and (source.timezone or source.file_timezone)) or (None if is_stock_market(run) else "UTC")
    if zone is None or "utc" not in fills:
        return fills["date"]
    timestamps = fills["utc"].dt.tz_localize("UTC")
    return timestamps.dt.tz_convert(zone).dt.tz_localize(None).fillna(fills["date"])


def _detect_hidden_splits(run: Run, fills: pd.DataFrame, ratios: np.ndarray) -> np.ndarray:
    """Return per fill the ratio of a later split for which the prices were silently restated, or 1.

    `ratios` are fill prices over closes. A misplaced decimal point looks the same, so a split must apply from
    the ticker's first fill, and must bring that bar's shares closer to the backtest's order.
    """
    split_ratios, backtest_fills = np.ones(len(fills)), run.ledger_simulation.fills
    ticker_indices, bars, shares = (fills[key].to_numpy() for key in ("at", "bar", "shares"))
    for ticker in np.unique(ticker_indices[ratios != 1]) if is_stock_market(run) else ():
        fill_indices, orders = (
            np.flatnonzero(ticker_indices == ticker),
            backtest_fills[(backtest_fills.variant == 0) & (backtest_fills.ticker == ticker)],
        )
        leading = list(
            takewhile(
                bool, (match_split_ratio(ratio, _SPLIT_RATIO_TOLERANCE) for ratio in ratios[fill_indices])
            )
        )
        if not leading or not len(orders):
            continue
        first_bar_fills = fill_indices[bars[fill_indices] == bars[fill_indices[0]]]
        nearest_bar = orders.bar[np.abs(orders.bar - bars[fill_indices[0]]).argmin()]
        fill_fraction = (
            np.abs(shares[first_bar_fills]).sum() / np.abs(orders.shares[orders.bar == nearest_bar]).sum()
        )
        if abs(np.log(fill_fraction * leading[0])) < abs(np.log(fill_fraction)):
            split_ratios[fill_indices[: len(leading)]] = leading
    return split_ratios


def _describe_price(ticker: str, fill_price: float, close: float) -> str:
    text = f"{ticker} at {fill_price:,.6g}, against a close of {close:,.6g}"
    split_name = describe_split_ratio(fill_price / close, _SPLIT_RATIO_TOLERANCE)
    return f"{text}, as if before a {split_name} split" if split_name else text


def _find_bars(run: Run, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bar that contains each timestamp, or else the next bar, and a mask of the former case."""
    bar_times, source = run.dates.to_numpy(), run.inputs.source
    interval_days = estimate_bar_days(bar_times)
    interval = np.timedelta64(round(interval_days * 86_400), "s")
    if (
        interval_days < 0.9
    ):  # Intraday bars are labelled by their open; the closing auction belongs to the last.
        starts, ends = (
            bar_times,
            bar_times + interval + np.timedelta64(min(60, round(interval_days * 86_400)), "s"),
        )
        if run.config.fill == "close":  # An order submitted at a close fills just inside the next bar.
            grace = min(np.timedelta64(60, "s"), interval // 10)
            previous_bar = np.searchsorted(bar_times + interval, timestamps, "right") - 1
            elapsed = timestamps - (bar_times + interval)[previous_bar]
            is_just_after = (previous_bar >= 0) & (elapsed > np.timedelta64(0, "s")) & (elapsed < grace)
            timestamps = np.where(is_just_after, bar_times[previous_bar], timestamps)
    elif interval_days < 2:
        starts = bar_times.astype("M8[D]")
        ends = starts + np.timedelta64(1, "D")
    elif source is not None and source.interval in ("1wk", "1mo", "3mo"):  # dated by their start
        starts, ends = bar_times, np.append(bar_times[1:], bar_times[-1] + interval)
    else:
        ends = bar_times.astype("M8[D]") + np.timedelta64(1, "D")
        starts = np.append(ends[0] - interval, ends[:-1])
    bar = np.searchsorted(starts.astype("M8[us]"), timestamps.astype("M8[us]"), "right") - 1
    is_inside = (bar >= 0) & (timestamps < ends[bar])
    return np.where(is_inside, bar, bar + 1), is_inside


def sum_holdings(run: Run, fills: pd.DataFrame) -> np.ndarray:
    """Sum fills to the shares held, as traded today, with shape (ticker_count,).

    Parameters
    ----------
    run : Run
        The backtest.
    fills : DataFrame
        `AlignedFills.table`.
    """
    ticker_count = len(run.tickers)
    held, gross = (
        np.bincount(fills["ticker"], weights, ticker_count)
        for weights in (fills["shares"], fills["shares"].abs())
    )
    # A fills table rarely lists the payout of a delisting.
    is_delisted = run.simulation_input.market.quotes["delisted"][-1]
    return np.where(is_delisted | (np.abs(held) <= 1e-11 * gross), 0, held) / get_split_factors(
        run, -1, np.arange(ticker_count)
    )
