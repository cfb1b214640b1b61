"""The series and trades that the figures of a window show.

A *view* is a flat dict. Series are arrays by plotted bar, and trades are lists of indices into them.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.strategy_names import get_row_copula
from copulatrade.reporting.downsampling import MAX_PLOT_POINTS
from copulatrade.reporting.figures.style import escape_plot_text
from copulatrade.reporting.plot_data import PlotData, WindowBars

View = dict[str, Any]
#: Rows of `PlotData.trades`, as named tuples.
Trades = Sequence[Any]
#: A figure marks the latest trades, up to this many.
MAX_MARKED_TRADES = 5000


def select_marked_trades(trades: pd.DataFrame) -> Trades:
    """Select the latest `MAX_MARKED_TRADES` trades, as named tuples.

    Parameters
    ----------
    trades : DataFrame
        Rows of `PlotData.trades`.
    """
    return list(trades.tail(MAX_MARKED_TRADES).itertuples())


def build_window_views(
    plot_data: PlotData, window_index: int, bars: WindowBars, trades: Mapping[str, Trades]
) -> tuple[View, dict[str, View]]:
    """Build the shared view of one window, and a view for each result row.

    Parameters
    ----------
    plot_data : PlotData
        The run's arrays.
    window_index : int
        Index of the window.
    bars : WindowBars
        The window's series.
    trades : mapping
        Trades to mark, by row name.
    """
    metadata, first_bar = plot_data.metadata, int(plot_data.firsts[window_index])
    plotted_bars, plot_indices = _select_plotted_bars(first_bar, bars.legs.shape[1], trades.values())
    shared = _build_leg_view(
        plot_data.dates[first_bar + plotted_bars], bars.legs[:, plotted_bars], metadata["legs"][window_index]
    )
    shared |= dict(zip(("training_u", "training_v"), bars.training, strict=True))
    shared |= dict(zip(("spread_a", "spread_b"), bars.spreads[:, plotted_bars], strict=False))
    units, indicators = (
        [list(layer) for layer in bars.units[..., plotted_bars]],
        bars.gauges[..., plotted_bars],
    )
    row_names, row_views = list(metadata["rules"]), {}
    for name, row_trades in trades.items():
        row_index = row_names.index(name)
        view = row_views[name] = _build_fill_view(row_trades, plot_indices) | _build_signal_view(
            row_trades, plot_indices
        )
        view["gauge_a"], view["gauge_b"] = indicators[row_index]
        if metadata["rules"][name].get("sized"):
            view["signal"] = bars.signals[row_index, plotted_bars]
        if (copula := get_row_copula(name)) in metadata["copulas"]:
            copula_index = metadata["copulas"].index(copula)
            view["u"], view["v"] = units[min(copula_index, len(units) - 1)]
            view["low"], view["middle"], view["high"] = bars.curves[copula_index]
        if copula in metadata["moving"]:
            view["correlation"] = bars.correlation[metadata["moving"].index(copula), plotted_bars]
    return shared, row_views


def build_full_period_views(
    plot_data: PlotData, trades: Mapping[str, Trades]
) -> tuple[View, dict[str, View]]:
    """Build the views of the prices figure over all trading bars, for a run of one pair or basket.

    Parameters
    ----------
    plot_data : PlotData
        The run's arrays.
    trades : mapping
        Trades to mark, by row name.
    """
    bar_count = plot_data.legs.shape[1]
    first_bar = len(plot_data.dates) - bar_count
    plotted_bars, plot_indices = _select_plotted_bars(first_bar, bar_count, trades.values())
    shared = _build_leg_view(
        plot_data.dates[first_bar + plotted_bars],
        plot_data.legs[:, plotted_bars],
        plot_data.metadata["legs"][0],
    )
    return shared, {name: _build_fill_view(row_trades, plot_indices) for name, row_trades in trades.items()}


def _select_plotted_bars(
    first_bar: int, bar_count: int, trades: Iterable[Trades]
) -> tuple[np.ndarray, dict[int, int]]:
    """Select the bars to plot, including every trade's, and map each bar index to its plot index."""
    plotted_bars = np.arange(bar_count)
    if bar_count > MAX_PLOT_POINTS:
        trade_bars = [
            bar
            for row_trades in trades
            for trade in row_trades
            for bar in (trade.opened, trade.entry, trade.closed, trade.exit)
        ]
        evenly_spaced = np.linspace(0, bar_count - 1, MAX_PLOT_POINTS).astype(int)
        plotted_bars = np.union1d(
            evenly_spaced, np.clip(np.array(trade_bars, dtype=int) - first_bar, 0, bar_count - 1)
        )
    return plotted_bars, dict(zip((first_bar + plotted_bars).tolist(), range(len(plotted_bars)), strict=True))


def _build_leg_view(dates: np.ndarray, legs: np.ndarray, names: Sequence[str]) -> View:
    name_a, name_b = map(escape_plot_text, names)
    return {"dates": dates, "a": legs[0], "b": legs[1], "spread": legs[2], "name_a": name_a, "name_b": name_b}


def _build_fill_view(trades: Trades, plot_indices: Mapping[int, int]) -> View:
    return {
        "buy_a": [plot_indices[t.entry] for t in trades if t.side_a > 0],
        "sell_a": [plot_indices[t.entry] for t in trades if t.side_a < 0],
        "buy_b": [plot_indices[t.entry] for t in trades if t.side_b > 0],
        "sell_b": [plot_indices[t.entry] for t in trades if t.side_b < 0],
        "exit": [plot_indices[t.exit] for t in trades if not t.still_open],
        # Steps of the position: its side at each entry, and zero at each exit.
        "steps": [plot_indices[bar] for t in trades for bar in (t.entry, t.exit)],
        "position": [side for t in trades for side in (t.side_a, 0)],
    }


def _build_signal_view(trades: Trades, plot_indices: Mapping[int, int]) -> View:
    return {
        "go_long": [plot_indices[t.opened] for t in trades if t.side_a > 0],
        "go_short": [plot_indices[t.opened] for t in trades if t.side_a < 0],
        "go_flat": [plot_indices[t.closed] for t in trades if t.closed >= 0],
    }
