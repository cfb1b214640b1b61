"""Matching of a trader's fills to the backtest's orders."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.execution.costs.shares import round_share_residuals
from copulatrade.execution.run import Run
from copulatrade.workflows.live.shares import (
    compute_max_rescaling,
    flag_adjusted_only,
    get_lot_sizes,
    get_split_factors,
    is_stock_market,
)
from copulatrade.workflows.live.valuation import estimate_fees

#: Relative tolerance, because a file may give shares to only six significant digits.
_SHARE_TOLERANCE = 1e-5


def build_expected_orders(run: Run) -> pd.DataFrame:
    """Net the first result row's fills over pairs, as `signal` does, in time order.

    Parameters
    ----------
    run : Run
        The backtest.

    Returns
    -------
    DataFrame
        `slippage` (including impact) and `fee` are in currency per share. `since` is the first bar on which
        `signal` could have listed the order.
    """
    fills = run.ledger_simulation.fills
    fills = pd.DataFrame(fills[fills.variant == 0])
    fills = fills.assign(gross=fills["shares"].abs(), slippage=fills["slippage"] + fills["impact"])
    fills["since"] = (
        np.array([_find_first_due_bar(run, fill) for fill in fills.itertuples()], int) - run.config.lag
    )
    totals = dict.fromkeys(["shares", "gross", "slippage", "fee"], "sum") | {"since": "min"}
    orders = fills.groupby(["bar", "ticker", "price", "settlement"], as_index=False).agg(totals)
    orders = orders[orders["shares"].abs() > 1e-9 * orders["gross"]].reset_index(drop=True)
    return orders.assign(slippage=orders["slippage"] / orders["gross"], fee=orders["fee"] / orders["gross"])


def _find_first_due_bar(run: Run, fill: Any) -> int:
    """Return the fill's bar, or the first bar of a halt that ended with it."""
    legs = fill.ticker if fill.row < 0 else run.windows.members[fill.row]
    has_close, bar = run.simulation_input.market.quotes["has_close"], fill.bar
    is_delisted = run.simulation_input.market.quotes["delisted"][bar - 1, legs]
    while bar > run.first_trading_bar and not np.all(has_close[bar - 1, legs] | is_delisted):
        bar -= 1
    return bar


def match_fills(orders: pd.DataFrame, fills: pd.DataFrame) -> pd.DataFrame:
    """Allocate each fill to the nearest unfilled orders of its ticker and side.

    An order is open from its signal's bar until one on the other side is due. Fees are split pro rata.

    Parameters
    ----------
    orders : DataFrame
        Result of `build_expected_orders`.
    fills : DataFrame
        `AlignedFills.table`.

    Returns
    -------
    DataFrame
        One row per allocation, with the index of its `order`, or -1 if it matches none.
    """
    bars, shares = orders["bar"].to_numpy(), orders["shares"].to_numpy()
    unfilled, orders_by_ticker = np.abs(shares), orders.groupby("ticker").indices
    since = orders["since"][::-1].groupby(orders["ticker"]).cummin()[::-1].to_numpy()
    allocations: list[tuple[int, int, float]] = []
    for fill_index, fill in enumerate(fills.itertuples()):
        side, remaining, is_matched = np.sign(fill.shares), abs(fill.shares), False
        candidates = _iter_open_orders(
            orders_by_ticker.get(fill.ticker, []), bars, since, shares * side > 0, fill.bar
        )
        for order in sorted(candidates, key=lambda order: (abs(bars[order] - fill.bar), bars[order])):
            if remaining > 0 and unfilled[order] > _SHARE_TOLERANCE * abs(shares[order]):
                allocated = (
                    remaining
                    if remaining <= unfilled[order] + _SHARE_TOLERANCE * abs(shares[order])
                    else unfilled[order]
                )
                allocations.append((fill_index, order, side * allocated))
                unfilled[order] -= allocated
                remaining, is_matched = remaining - allocated, True
        if remaining > 0 or not is_matched:
            allocations.append((fill_index, -1, side * remaining))
    table = pd.DataFrame(allocations, columns=["fill", "order", "shares"]).astype({"fill": int, "order": int})
    source_fills, allocated_shares = (
        fills.iloc[table["fill"]].reset_index(drop=True),
        table["shares"].astype(float),
    )
    return source_fills.assign(
        order=table["order"],
        shares=allocated_shares,
        fee=source_fills["fee"] * allocated_shares / source_fills["shares"],
    )


def _iter_open_orders(
    order_indices: np.ndarray, bars: np.ndarray, since: np.ndarray, is_same_side: np.ndarray, bar: int
) -> Iterator[int]:
    for index in reversed(range(bisect_right(order_indices, bar, key=since.__getitem__))):
        if is_same_side[order_indices[index]]:
            yield order_indices[index]
        elif bars[order_indices[index]] <= bar:
            return


def build_tracking_table(run: Run, orders: pd.DataFrame, allocations: pd.DataFrame | None) -> pd.DataFrame:
    """Build a table with a row for each order and each unmatched fill.

    Parameters
    ----------
    run : Run
        The backtest.
    orders : DataFrame
        Result of `build_expected_orders`.
    allocations : DataFrame or None
        Result of `match_fills`, or None for a paper record.
    """
    table = orders.assign(
        asked=orders["shares"], filled=np.nan, fill_price=np.nan, fill_bar=-1, paid_fee=np.nan
    )
    table = table.assign(status="paper", rows="", default_fee=np.nan)
    if allocations is not None:
        table = pd.concat(
            [
                _add_fill_columns(run, table, allocations[allocations["order"] >= 0]),
                _build_unmatched_rows(run, allocations),
            ]
        )
    table = table.sort_values(["bar", "ticker"], kind="stable").reset_index(drop=True)

    windows, bar, ticker = run.windows, table["bar"].to_numpy(int), table["ticker"].to_numpy(int)
    split_factors, price = (
        get_split_factors(run, bar, ticker),
        table["price"].where(table["price"] > 0),
    )
    assumed_bps = 1e4 * table["slippage"] / price
    paid_bps = 1e4 * np.sign(table["filled"]) * (table["fill_price"] / price - 1)
    return pd.DataFrame(
        {
            "date": windows.dates[bar],
            "ticker": pd.Series(windows.tickers[ticker], dtype=str),
            "status": table["status"].astype(str),
            "asked": round_share_residuals(table["asked"].to_numpy(float) / split_factors),
            "filled": round_share_residuals(table["filled"].to_numpy(float) / split_factors),
            "fill_date": pd.Series(windows.dates[table["fill_bar"].to_numpy(int)]).where(
                table["fill_bar"] >= 0
            ),
            "price": table["price"] * split_factors,
            "fill_price": table["fill_price"] * split_factors,
            "assumed_bps": assumed_bps,
            "paid_bps": paid_bps,
            "slippage_bps": paid_bps - assumed_bps,
            "assumed_fee": table["fee"] * table["asked"].abs(),
            "fee": table["paid_fee"],
            "rows": table["rows"].astype(str),
            "cost": _compute_deviation_costs(run, table),
        }
    )


def _compute_deviation_costs(run: Run, table: pd.DataFrame) -> pd.Series:
    """The loss from each missed, partial or unasked order at the latest close, before holding costs."""
    quotes, ticker = run.simulation_input.market.quotes[-1], table["ticker"].to_numpy(int)
    last_price = (quotes["mark"] * np.where(quotes["delisted"], 1 + run.config.delisting_return, 1))[ticker]
    unfilled = table["asked"] - table["filled"]
    forgone_profit = unfilled * (last_price - table["price"]) - unfilled.abs() * (
        table["slippage"] + table["fee"]
    )
    unasked_loss = table["filled"] * (table["fill_price"] - last_price) + table["paid_fee"].fillna(
        table["default_fee"]
    )
    costs = forgone_profit.where(table["status"].isin(["missed", "partial"]))
    return costs.mask(table["status"] == "not asked", unasked_loss).astype(float)


def _add_fill_columns(run: Run, table: pd.DataFrame, allocations: pd.DataFrame) -> pd.DataFrame:
    grouped = allocations.assign(value=allocations["shares"] * allocations["price"]).groupby("order")
    filled, ordered = grouped["shares"].sum().reindex(table.index, fill_value=0.0), table["asked"].abs()
    file_rows = allocations["row"].to_numpy().astype(str)
    table = table.assign(
        filled=filled,
        fill_price=grouped["value"].sum() / grouped["shares"].sum(),
        fill_bar=grouped["bar"].max().reindex(table.index, fill_value=-1),
        paid_fee=grouped["fee"].sum(min_count=1),
        rows=[" ".join(file_rows[grouped.indices.get(order, [])]) for order in table.index],
    )
    # Dividends rescale past adjusted prices, so the backtest now orders slightly more than it did then.
    max_rescaling = np.array([compute_max_rescaling(run, bar - run.config.lag) for bar in table["bar"]])
    split_factors = get_split_factors(run, table["bar"].to_numpy(int), table["ticker"].to_numpy(int))
    is_partial = ordered - filled.abs() > ordered * (
        _SHARE_TOLERANCE + max_rescaling * flag_adjusted_only(run)[table["ticker"]]
    )
    if is_stock_market(run):  # Without lots the backtest orders fractional shares, which few brokers trade.
        is_whole_shares = (get_lot_sizes(run)[table["ticker"]] == 0) & (filled / split_factors).round(6).mod(
            1
        ).eq(0)
        is_partial &= ~(is_whole_shares & (ordered - filled.abs() < split_factors))
    statuses = {
        "settled": table["settlement"] & (filled == 0),
        "missed": filled == 0,
        "partial": is_partial,
        "late": table["fill_bar"] > table["bar"],
        "early": table["fill_bar"] < table["bar"],
    }
    return table.assign(status=np.select(list(statuses.values()), list(statuses), "filled"))


def _build_unmatched_rows(run: Run, allocations: pd.DataFrame) -> pd.DataFrame:
    unmatched = allocations[allocations["order"] < 0]
    return unmatched[["bar", "ticker"]].assign(
        status="not asked",
        asked=0.0,
        filled=unmatched["shares"],
        fill_bar=unmatched["bar"],
        price=run.simulation_input.market.quotes["mark"][unmatched["bar"], unmatched["ticker"]],
        fill_price=unmatched["price"],
        paid_fee=unmatched["fee"],
        default_fee=estimate_fees(run, unmatched),
        rows=unmatched["row"].astype(str),
    )
