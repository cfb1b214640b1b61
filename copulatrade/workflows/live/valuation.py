"""Valuation of fills on the run's closes, and attribution of the gap to the backtest's equity.

The ledger generates its own orders, so it cannot replay a trader's. This module applies the same cost
functions, and reproduces the ledger's equity when given the ledger's fills.
"""

from typing import Any

import numpy as np
import pandas as pd

from copulatrade.execution.costs.charges import (
    OrderCosts,
    compute_financed_fraction,
    compute_holding_costs,
    compute_order_costs,
)
from copulatrade.execution.market import Market, get_asset_data, get_cost_rates
from copulatrade.execution.run import Run

GAP_COMPONENTS = ("price", "fees", "missed", "not_asked")
_FILL_COLUMNS = ["bar", "ticker", "shares", "price", "fee"]


class FillValuator:
    """Equity calculator for tables of fills.

    Parameters
    ----------
    run : Run
        Gives the prices, cost rates and capital.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def compute_equity(self, fills: pd.DataFrame) -> np.ndarray:
        """Compute equity in currency, with shape (trading_bar_count,).

        Parameters
        ----------
        fills : DataFrame
            Columns bar, ticker, shares, price and fee.
        """
        market, params, first_bar = (
            self._run.simulation_input.market,
            self._run.simulation_input.params,
            self._run.first_trading_bar,
        )
        fills, bars = _append_settlements(self._run, fills[_FILL_COLUMNS]), market.bars[first_bar:]
        traded_columns, column = np.unique(fills["ticker"].to_numpy(int), return_inverse=True)
        trading_bar, held = (
            fills["bar"].to_numpy(int) - first_bar,
            np.zeros((len(bars), len(traded_columns))),
        )
        np.add.at(held, (trading_bar, column), fills["shares"].to_numpy(float))
        held = held.cumsum(axis=0)
        held[np.abs(held) <= 1e-11 * np.abs(held).max(axis=0)] = 0
        values = held * np.nan_to_num(market.quotes["mark"][first_bar:, traded_columns])
        outflows = np.bincount(
            trading_bar, fills["shares"] * fills["price"] + fills["fee"], len(bars)
        ).astype(float)
        full_margin = np.zeros(len(bars))
        # Record arrays have their fields as attributes, so the ledger's formula also takes arrays of indices.
        records = Market._make(array.view(np.recarray) for array in market)
        for side in (1, -1):
            previous_bars, columns = np.nonzero(side * held[:-1] > 0)
            shares, held_bars = side * held[previous_bars, columns], previous_bars + 1
            # The costs of one share on each of these bars, as if all long value were financed.
            indices: tuple[Any, Any] = first_bar + held_bars, traded_columns[columns]
            costs = compute_holding_costs(records, params, 1.0, *indices, side)
            outflows += np.bincount(held_bars, shares * (sum(costs) - costs.margin), len(bars))
            full_margin += np.bincount(held_bars, shares * costs.margin, len(bars))

        equity, long_value = values.sum(axis=1), np.maximum(values, 0).sum(axis=1)
        cash, financed_fraction = float(params.capital), 0.0
        for bar, rate in enumerate(bars["interest"].tolist()):
            cash += cash * rate - financed_fraction * full_margin[bar] - outflows[bar]
            equity[bar] += cash
            financed_fraction = compute_financed_fraction(long_value[bar], equity[bar])
        return equity


def _append_settlements(run: Run, fills: pd.DataFrame) -> pd.DataFrame:
    """Append a fill that settles any shares still held at a delisting, as the ledger does."""
    quotes = run.simulation_input.market.quotes
    is_newly_delisted = quotes["delisted"][1:] & ~quotes["delisted"][:-1]
    for bar, ticker in np.argwhere(
        is_newly_delisted & np.isin(np.arange(is_newly_delisted.shape[1]), fills["ticker"])
    ) + np.array([1, 0]):
        ticker_shares = fills["shares"][(fills["ticker"] == ticker) & (fills["bar"] <= bar)]
        if abs(held := ticker_shares.sum()) > 1e-11 * ticker_shares.abs().sum():
            price = quotes[bar, ticker].mark * (1 + run.config.delisting_return)
            settlement = bar, ticker, -held, price, sum(_compute_fill_costs(run, bar, ticker, -held, price))
            fills = pd.concat([fills, pd.DataFrame([settlement], columns=_FILL_COLUMNS)])
    return fills


def _compute_fill_costs(run: Run, bar: int, ticker: int, shares: float, price: float) -> OrderCosts:
    market = run.simulation_input.market
    rates, asset_data = get_cost_rates(market, bar, ticker), get_asset_data(market, bar, ticker)
    return compute_order_costs(rates, asset_data, shares, price)


def estimate_fees(run: Run, fills: pd.DataFrame) -> pd.Series:
    """Return the fee, in currency, that the backtest would charge for each fill.

    Parameters
    ----------
    run : Run
        Gives the cost rates.
    fills : DataFrame
        Columns bar, ticker, shares and price.
    """
    fees = [
        _compute_fill_costs(run, fill.bar, fill.ticker, fill.shares, fill.price).fee
        for fill in fills.itertuples()
    ]
    return pd.Series(fees, fills.index, dtype=float)


def apply_assumed_costs(orders: pd.DataFrame) -> pd.DataFrame:
    """Convert orders to fills at the backtest's prices, slippage and fees.

    Parameters
    ----------
    orders : DataFrame
        Rows of `build_expected_orders`, possibly with partial shares.
    """
    return orders.assign(
        price=orders["price"] + np.sign(orders["shares"]) * orders["slippage"],
        fee=orders["fee"] * orders["shares"].abs(),
    )


def attribute_equity_gap(
    run: Run, backtest: np.ndarray, orders: pd.DataFrame, allocations: pd.DataFrame
) -> pd.DataFrame:
    """Compute `live` equity and the `GAP_COMPONENTS` of its difference from the backtest's, by trading bar.

    The backtest's orders are turned into the actual fills in four steps. Each component is one step's effect.

    Parameters
    ----------
    run : Run
        The backtest.
    backtest : ndarray of shape (trading_bar_count,)
        Its equity, in currency.
    orders : DataFrame
        Result of `build_expected_orders`.
    allocations : DataFrame
        Result of `match_fills`.
    """
    matched, unmatched = (
        allocations[mask].reset_index(drop=True)
        for mask in (allocations["order"] >= 0, allocations["order"] < 0)
    )
    assumed = apply_assumed_costs(
        orders.iloc[matched["order"]].reset_index(drop=True).assign(shares=matched["shares"])
    )
    charged = matched.assign(fee=matched["fee"].fillna(assumed["fee"]))
    unmatched = unmatched.assign(fee=unmatched["fee"].fillna(estimate_fees(run, unmatched)))

    valuator = FillValuator(run)
    # Costs saved by netting separate pairs' orders count as fees. A ruined backtest has no orders.
    netted_equity = np.where(
        backtest > 0, valuator.compute_equity(apply_assumed_costs(orders[~orders["settlement"]])), 0
    )
    at_assumed_prices, at_actual_prices, at_actual_fees, live = (
        valuator.compute_equity(fills)
        for fills in (assumed, matched.assign(fee=assumed["fee"]), charged, pd.concat([charged, unmatched]))
    )
    components = (
        at_actual_prices - at_assumed_prices,
        at_actual_fees - at_actual_prices + netted_equity - backtest,
        at_assumed_prices - netted_equity,
        live - at_actual_fees,
    )
    return pd.DataFrame({"live": live, **dict(zip(GAP_COMPONENTS, components, strict=True))})
