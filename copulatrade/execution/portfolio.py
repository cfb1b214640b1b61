"""`result.portfolio`: the fills of separate pairs as a vectorbt portfolio that keeps the pairs apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.engine.window_table import WindowTable
from copulatrade.execution.reconciliation import MIN_PRICE
from copulatrade.execution.simulation import SimulationInput, SimulationResult
from copulatrade.execution.vectorbt import compute_bar_frequency, from_orders


class _ColumnLayout(NamedTuple):
    """One variant's columns: their closes, the bar of each window's first row, and its members' columns."""

    closes: pd.DataFrame
    first_bar: np.ndarray
    column: np.ndarray


def build_pair_portfolio(
    windows: WindowTable,
    simulation_input: SimulationInput,
    simulation: SimulationResult,
    names: Sequence[str],
    periods_per_year: float,
) -> Any:
    """Build a `vectorbt.Portfolio` of the run's fills, with their trading costs but no holding costs.

    It has a group for each result row; for a universe, one for each result row, window and pair.

    Parameters
    ----------
    windows : WindowTable
        One row for each (window, pair).
    simulation_input : SimulationInput
        Prices and cost rates.
    simulation : SimulationResult
        Ledger output with fills.
    names : sequence of str
        Name of each result row.
    periods_per_year : float
        Annualization factor.
    """
    fills, market, params = simulation.fills, simulation_input.market, simulation_input.params
    # The first and the last bar on which each window can have a fill.
    first_bars = windows.trade_start + params.lag
    last_bars = np.minimum(windows.trade_end, windows.trade_start + windows.max_trading_bars) - 1 + params.lag
    np.maximum.at(last_bars, fills.row, fills.bar)
    groups: str | list[str] = "copula"
    if windows.kind == "portfolio":
        layout, groups = (
            _lay_out_by_window(windows, simulation_input, first_bars, last_bars),
            ["copula", "window", "pair"],
        )
        pair_capital = np.concatenate(
            [simulation.load_final_state(variant)[0].pairs["capital"] for variant in range(len(names))]
        )
        cash = np.maximum(pair_capital, 1e-12 * params.capital)
    else:
        layout, cash = (
            _lay_out_by_date(windows, simulation_input, first_bars, last_bars),
            np.full(len(names), params.capital),
        )
    closes = pd.concat(dict.fromkeys(names, layout.closes), axis=1, names=["copula"])
    column = fills.variant * layout.closes.shape[1] + layout.column[fills.row, fills.leg]

    def build_matrix(values: np.ndarray, fill_value: float) -> np.ndarray:
        matrix = np.full(closes.shape, fill_value)
        matrix[fills.bar - layout.first_bar[fills.row], column] = values
        return matrix

    rates = market.cost_schedule[market.bars["schedule_row"][fills.bar], fills.ticker]
    fixed_fees = fills.fee + fills.impact - rates["fee"] * np.abs(fills.shares * fills.price + fills.slippage)
    return from_orders(
        closes,
        build_matrix(fills.shares, np.nan),
        build_matrix(np.maximum(fills.price, MIN_PRICE), np.inf),
        build_matrix(rates["fee"], 0.0),
        build_matrix(rates["slippage"], 0.0),
        fixed_fees=build_matrix(fixed_fees, 0.0) if fixed_fees.any() else 0.0,
        group_by=groups,
        cash_sharing=True,
        call_seq="auto",  # sales first
        freq=compute_bar_frequency(periods_per_year),
    ).replace(init_cash=cash)


def _lay_out_by_window(
    windows: WindowTable, simulation_input: SimulationInput, first_bars: np.ndarray, last_bars: np.ndarray
) -> _ColumnLayout:
    legs = [
        (row, windows.labels[row], ticker)
        for row in range(len(windows))
        for ticker in windows.tickers[windows.members[row]]
    ]
    columns = pd.MultiIndex.from_tuples(legs, names=["window", "pair", "ticker"])
    bars = np.minimum(
        first_bars[:, None] + np.arange(max(windows.max_trading_bars, (last_bars - first_bars).max() + 1)),
        len(windows.dates) - 1,
    )
    marks = windows.gather_members(simulation_input.market.quotes["mark"], bars)
    closes = pd.DataFrame(marks.T.reshape(bars.shape[1], -1), columns=columns)
    return _ColumnLayout(closes, first_bars, np.arange(len(legs)).reshape(windows.members.shape))


def _lay_out_by_date(
    windows: WindowTable, simulation_input: SimulationInput, first_bars: np.ndarray, last_bars: np.ndarray
) -> _ColumnLayout:
    traded_columns = np.unique(windows.members)
    marks, tickers = (
        simulation_input.market.quotes["mark"][:, traded_columns],
        pd.Index(windows.tickers[traded_columns], name="ticker"),
    )
    closes = pd.DataFrame(marks, windows.dates, tickers).iloc[windows.first_trading_bar :]

    # A column accepts one order per bar, so windows that overlap get separate books of columns.
    book, free_from = np.zeros(len(windows), dtype=int), [0]
    for row, (begin, end) in enumerate(zip(first_bars, last_bars, strict=True)):
        book[row] = next((index for index, bar in enumerate(free_from) if bar <= begin), len(free_from))
        free_from[book[row] : book[row] + 1] = [end + 1]
    if len(free_from) > 1:
        closes = pd.concat(dict.fromkeys(range(len(free_from)), closes), axis=1, names=["book"])
    column = book[:, None] * len(traded_columns) + np.searchsorted(traded_columns, windows.members)
    return _ColumnLayout(closes, np.full(len(windows), windows.first_trading_bar), column)
