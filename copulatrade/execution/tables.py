"""The order, position and charge tables of a run."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from copulatrade.execution.costs.shares import round_share_residuals
from copulatrade.execution.holdings import compute_held_shares
from copulatrade.execution.run import Run

_PART_ROW_COUNT = 2**17


def undo_split_adjustment(
    run: Run, bar: np.ndarray, ticker: np.ndarray, shares: np.ndarray, price: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Convert split-adjusted shares and prices to those traded on the bar, with exact lots.

    Parameters
    ----------
    run : Run
        The backtest.
    bar, ticker : ndarray of int
        Indices.
    shares, price : ndarray
        Split-adjusted values, in the same shape.
    """
    market = run.simulation_input.market
    if len(market.asset_data) > 1:
        split = market.asset_data["split"][bar, ticker]
        shares, price = shares / split, price * split
    if (lots := market.cost_schedule["lot"].max(axis=0)).any():
        shares = np.where(lots[ticker] > 0, round_share_residuals(shares), shares)
    return shares, price


def iter_order_tables(run: Run) -> Iterator[pd.DataFrame]:
    """Yield the table of fills in parts. `price` excludes slippage; `cost` is fees, slippage and impact.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, all_fills = run.windows, run.ledger_simulation.fills
    names, pairs, tickers = map(pd.Index, (run.names, [*windows.labels, ""], windows.tickers))
    for part in split_rows(len(all_fills)):
        fills = all_fills[part]
        shares, price = undo_split_adjustment(run, fills.bar, fills.ticker, fills.shares, fills.price)
        columns = {
            "date": windows.dates[fills.bar],
            "copula": names[fills.variant],
            "pair": pairs[fills.row],
            "ticker": tickers[fills.ticker],
            "shares": shares,
            "price": price,
            "cost": fills.fee + fills.slippage + fills.impact,
        }
        yield pd.DataFrame(columns)


def iter_position_tables(run: Run) -> Iterator[pd.DataFrame]:
    """Yield in parts the net shares and equity weight of each holding after each close.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, simulation, tickers = run.windows, run.simulation, pd.Index(run.tickers)
    for variant_index, (name, equity) in enumerate(zip(run.names, simulation.equity, strict=True)):
        held = compute_held_shares(run.simulation_input, simulation, variant_index)
        flat_indices = np.flatnonzero(held)
        for part in split_rows(len(flat_indices)):
            trading_bar, ticker = np.divmod(flat_indices[part], len(tickers))
            bar = windows.first_trading_bar + trading_bar
            marks = run.simulation_input.market.quotes["mark"][bar, ticker]
            shares, price = undo_split_adjustment(run, bar, ticker, held[trading_bar, ticker], marks)
            columns = {
                "date": windows.dates[bar],
                "copula": _repeat_text(name, len(bar)),
                "ticker": tickers[ticker],
                "shares": shares,
                "weight": shares * price / (run.config.capital * equity[trading_bar]),
            }
            yield pd.DataFrame(columns, copy=False)


def iter_charge_tables(run: Run) -> Iterator[pd.DataFrame]:
    """Yield in parts the per-bar costs that vectorbt does not model.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    for variant_index, name in enumerate(run.names):
        charges = run.reconciliation.compute_charges(variant_index)
        for bars in split_rows(len(run.trading_dates)):
            columns = {kind: amounts[bars] + 0.0 for kind, amounts in charges.items()}  # no negative zero
            yield build_bar_table(run.trading_dates[bars], name, columns)
        del charges


def build_bar_table(dates: pd.DatetimeIndex, name: str, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Build a part of a table that has a row for each result row and bar.

    Parameters
    ----------
    dates : DatetimeIndex
        The bars of the part.
    name : str
        Name of the result row.
    columns : mapping of str to ndarray of shape (len(dates),)
        The columns after `date` and `copula`.
    """
    return pd.DataFrame({"date": dates, "copula": _repeat_text(name, len(dates)), **columns}, copy=False)


def split_rows(count: int, rows_per_item: int = 1) -> list[slice]:
    """Split `count` items of a table into parts. An empty table has one part, which holds its columns."""
    size = max(1, _PART_ROW_COUNT // rows_per_item)
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def _repeat_text(text: str, count: int) -> pd.Index:
    return pd.Index([text]).repeat(count)
