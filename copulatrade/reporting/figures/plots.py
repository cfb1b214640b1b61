"""`result.plot(kind)`: select and build the requested figure of a backtest."""

from collections.abc import Callable
from typing import Any

from copulatrade.config.strategy_names import get_row_copula
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.reporting.figures.backtest_tables import BacktestTables
from copulatrade.reporting.figures.parameters import build_parameters_figure
from copulatrade.reporting.figures.performance import build_drawdown_figure, build_equity_figure
from copulatrade.reporting.figures.style import FigureSpec, add_corner_note
from copulatrade.reporting.figures.views import (
    MAX_MARKED_TRADES,
    View,
    build_full_period_views,
    build_window_views,
    select_marked_trades,
)
from copulatrade.reporting.figures.window import (
    build_copula_figure,
    build_correlation_figure,
    build_flags_figure,
    build_prices_figure,
    build_spreads_figure,
)
from copulatrade.reporting.plot_data import PlotData

PLOT_KINDS = ("equity", "drawdown", "prices", "flags", "copula", "parameters", "spreads")
_REQUIRED_DATA = {
    "prices": "the legs' prices",
    "flags": "the values that the rule watched",
    "copula": "the training bars and the quantile curves",
    "parameters": "the path of the correlation",
    "spreads": "the spreads",
}


def build_backtest_figure(
    tables: BacktestTables,
    load_plot_data: Callable[[], PlotData | None],
    load_all_windows: Callable[[PlotData], PlotData],
    kind: str,
    copula: str | None,
    window: Any,
    pair: str | None,
) -> tuple[FigureSpec, str]:
    """Build a figure and its title.

    Parameters
    ----------
    tables : BacktestTables
        The backtest's tables.
    load_plot_data : callable
        Returns the `PlotData` or None. Called only if the figure needs it.
    load_all_windows : callable
        Extends the `PlotData` to every window. Called only if it lacks the requested one.
    kind : str
        One of `PLOT_KINDS`.
    copula : str or None
        Result row. The default is the copula with the highest Sharpe ratio.
    window : int, date or None
        Window index, or a date in its trading period.
    pair : str or None
        Restricts the windows to one pair.
    """
    if kind not in PLOT_KINDS:
        raise make_unknown_name_error("kind of plot", kind, PLOT_KINDS)
    name, is_filtered = tables.find_copula(copula), window is not None or pair is not None
    if kind in ("equity", "drawdown"):
        if is_filtered:
            raise InputError(f"The {kind} plot is of the whole run, so it takes no window and no pair.")
        equity = tables.equity if copula is None else tables.equity[[name]]
        spec = (
            build_equity_figure(equity) if kind == "equity" else build_drawdown_figure(equity, tables.capital)
        )
        return spec, f"{kind.capitalize()}: {tables.subject}"

    window_index, plot_data = tables.find_window(window, pair), load_plot_data()
    if kind == "parameters" and not (
        window is not None and plot_data and get_row_copula(name) in plot_data.metadata["moving"]
    ):
        fits = tables.get_fits(name) if window is None else tables.get_fits(name).iloc[[window_index]]
        fits = fits if pair is None else fits[fits["pair"] == pair]
        return build_parameters_figure(
            name, fits, plot_data
        ), f"Parameters of {name}: {pair or tables.subject}"
    if plot_data is None:
        raise InputError(
            f"The {kind} plot needs {_REQUIRED_DATA[kind]}, which this directory lacks: a version 1 "
            "directory has no plots.npz. It can plot equity, drawdown and parameters. For the rest, "
            "repeat the run by giving the directory to --config."
        )
    trades = plot_data.trades[plot_data.trades["row"] == tables.names.index(name)]
    if kind == "prices" and not is_filtered and plot_data.legs.size:
        shared_view, row_views = build_full_period_views(plot_data, {name: select_marked_trades(trades)})
        spec = build_prices_figure(shared_view | row_views[name], full_period=True)
        return _add_truncation_note(spec, len(trades)), f"Trades of {name}: {tables.subject}"

    if not is_filtered:
        window_index = (
            plot_data.metadata["latest"]
            if plot_data.metadata["latest"] in plot_data.window_range
            else plot_data.window_range.start
        )
    if window_index not in plot_data.window_range:
        plot_data = load_all_windows(plot_data)
    trades = trades[trades["window"] == window_index]
    row_trades = {name: select_marked_trades(trades)}
    shared_view, row_views = build_window_views(
        plot_data, window_index, plot_data.load_bars([window_index])[window_index], row_trades
    )
    title = "Correlation" if kind == "parameters" else kind.capitalize()
    spec = _build_window_figure(kind, name, shared_view | row_views[name], plot_data)
    if kind in ("prices", "flags"):
        spec = _add_truncation_note(spec, len(trades))
    return spec, f"{title}, {name}: {tables.format_window_label(window_index)}"


def _add_truncation_note(spec: FigureSpec, trade_count: int) -> FigureSpec:
    if trade_count <= MAX_MARKED_TRADES:
        return spec
    return add_corner_note(spec, f"The latest {MAX_MARKED_TRADES:,} of {trade_count:,} trades are marked")


def _build_window_figure(kind: str, name: str, view: View, plot_data: PlotData) -> FigureSpec:
    if kind == "prices":
        return build_prices_figure(view)
    if kind == "flags":
        return build_flags_figure(view, plot_data.metadata["rules"][name])
    if kind == "parameters":
        return build_correlation_figure(view, name)
    if kind == "spreads":
        if plot_data.metadata["reference"] is None:
            raise InputError("The spreads plot is for a run with a reference. A pair's spread is in prices.")
        return build_spreads_figure(view)
    if get_row_copula(name) not in plot_data.metadata["copulas"]:
        raise InputError(f"{name} fits no copula, so it has no copula plot.")
    return build_copula_figure(view, name, partners=plot_data.metadata["partners"])
