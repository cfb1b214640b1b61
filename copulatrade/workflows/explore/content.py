"""The tables and figures that the page shows of a fresh or saved backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError
from copulatrade.reporting.figures.performance import build_equity_figure
from copulatrade.reporting.figures.spread import build_diagnostics_figure, build_zscore_figure
from copulatrade.reporting.figures.style import PALETTE, FigureSpec, get_row_color, to_plotly
from copulatrade.reporting.labels import (
    EXIT_REASON_LABELS,
    HEADING_DESCRIPTIONS,
    METRIC_LABELS,
    format_number,
)
from copulatrade.reporting.result import BaseResult
from copulatrade.workflows.backtest.plotting import PlotKind
from copulatrade.workflows.backtest.result import Result
from copulatrade.workflows.backtest.saved import SavedResult

type Backtest = Result | SavedResult
type TableName = Literal["trades", "windows", "pairs"]

_PAGE_SIZE, _MAX_WARNINGS, _MAX_DISPLAY_ROWS = 15, 20, 50
_METRICS = ("sharpe", "annual_return", "total_return", "annual_volatility", "max_drawdown", "trades")
#: Heading and number format of each column that a table may show. A text or date column has no format.
_COLUMNS = {
    **METRIC_LABELS,
    "pair": ("Pair", ""),
    "side": ("Side", ""),
    "entry_date": ("Entry", ""),
    "exit_date": ("Exit", ""),
    "bars": ("Bars", ",.0f"),
    "profit": ("Profit", ",.0f"),
    "return": ("Return", ".2%"),
    "reason": ("Closed by", ""),
    "trade_start": ("From", ""),
    "trade_end": ("To", ""),
    "family": ("Family", ""),
    "tau": ("Kendall's tau", ".2f"),
    "half_life": ("Half-life, bars", ",.1f"),
    "coint_p": ("Cointegration p", ".3f"),
    "hurst": ("Hurst exponent", ".2f"),
    "windows": ("Windows", ",.0f"),
}
_DIAGNOSTICS = ("half_life", "coint_p", "hurst", "tau")
_TABLE_COLUMNS = {
    "trades": ("entry_date", "pair", "exit_date", "side", "return", "profit", "bars", "reason"),
    "windows": ("trade_start", "pair", "trade_end", "family", *_DIAGNOSTICS),
    "pairs": ("pair", "profit", "trades", "windows"),
}


@dataclass(frozen=True)
class Column:
    """A table's column."""

    key: str
    heading: str
    is_number: bool
    description: str = ""


@dataclass(frozen=True)
class Table:
    """One page of a table. All cells are plain text."""

    columns: list[Column]
    cells: list[list[str]]
    #: What identifies each row: the index of a trade or a window, or the name of a pair or a result row.
    keys: Sequence[int | str | None]
    offset: int = 0
    row_count: int = 0
    page_size: int = _PAGE_SIZE


@dataclass(frozen=True)
class TableQuery:
    """Selects one page of a backtest's table."""

    name: TableName = "trades"
    #: Only rows whose pair is this text or, if none is, contains it.
    pair: str = ""
    #: A column's key. The default is the table's own order.
    sort: str = ""
    descending: bool = False
    offset: int = 0


def build_overview(result: Backtest, row: str | None) -> dict[str, object]:
    """Build the parts of a backtest that need no significance test.

    Parameters
    ----------
    result : Result or SavedResult
        The backtest.
    row : str or None
        The selected result row. Any other value selects the best row.
    """
    first, last = map(format_timestamp, result.equity.index[[0, -1]])
    return {
        "title": result._title,
        "first": first,
        "last": last,
        "row": _resolve_row(result, row),
        "colors": list(map(get_row_color, result.metrics.index)),
        "has_pairs": result.pairs is not None,
        "metrics": _format_table(result.metrics, _METRICS),
        "equity": _plot(result, "equity"),
    }


def build_checks(result: Backtest) -> dict[str, object]:
    """Build the verdict, the findings and the warnings.

    Parameters
    ----------
    result : Result or SavedResult
        The backtest.
    """
    findings, warnings = list(result.findings.values()), result.warnings[:_MAX_WARNINGS]
    return {"verdict": result.verdict, "findings": findings, "warnings": warnings}


def build_summary(result: BaseResult) -> dict[str, object]:
    """Build what a notebook shows of a result that is not a backtest.

    Parameters
    ----------
    result : BaseResult
        A loaded sweep, screen, comparison or other result.
    """
    title, verdict, frame, warnings, show_index = result._build_display()
    frame = (frame.reset_index() if show_index else frame).head(_MAX_DISPLAY_ROWS)
    columns = [Column(str(name), str(name), dtype.kind in "fiu") for name, dtype in frame.dtypes.items()]
    cells = [
        [_format_cell(value, ",.4g" if isinstance(value, float) else "") for value in row]
        for row in frame.itertuples(index=False)
    ]
    table = Table(columns, cells, [None] * len(cells))
    return {"title": title, "verdict": verdict, "table": table, "warnings": list(warnings[:_MAX_WARNINGS])}


def build_pair_figures(result: Result, row: str | None) -> dict[str, FigureSpec]:
    """Build the whole-period figures of a pair or a basket, by name. A portfolio has none.

    Parameters
    ----------
    result : Result
        The backtest.
    row : str or None
        The selected result row.
    """
    row, plot_data = _resolve_row(result, row), result._plot_data
    if not plot_data.legs.size:
        return {}
    spread = pd.Series(plot_data.legs[2], plot_data.dates[-plot_data.legs.shape[1] :])
    return {
        "prices": _plot(result, "prices", row),
        "zscore": _validate_figure(build_zscore_figure(spread, result._run.config.train)),
        "diagnostics": _validate_figure(build_diagnostics_figure(result._tables.get_fits(row))),
    }


def build_table_page(result: Backtest, row: str | None, query: TableQuery) -> Table:
    """Filter, sort and page a backtest's trades, windows or pairs.

    Parameters
    ----------
    result : Result or SavedResult
        The backtest.
    row : str or None
        The selected result row.
    query : TableQuery
        The page to return.
    """
    table_name = query.name if getattr(result, query.name) is not None else "trades"
    frame = _select_rows(getattr(result, table_name), _resolve_row(result, row))
    if table_name == "pairs":  # The row of profit that belongs to no pair has nothing to open.
        frame.index = pd.Index(frame["pair"].astype(object).where(frame["windows"] > 0, None), dtype=object)
    if query.pair and result.pairs is not None:
        is_exact = frame["pair"] == query.pair
        frame = frame[
            is_exact if is_exact.any() else frame["pair"].str.contains(query.pair, case=False, regex=False)
        ]
    keys = [
        key
        for key in _TABLE_COLUMNS[table_name]
        if key != "pair" or result.windows["pair"].nunique() > 1 or table_name == "pairs"
    ]
    if query.sort in keys and query.sort in frame:
        frame = frame.sort_values(query.sort, ascending=not query.descending, kind="stable")
    offset = max(0, min(query.offset, (len(frame) - 1) // _PAGE_SIZE * _PAGE_SIZE))
    page = frame.iloc[offset : offset + _PAGE_SIZE]
    if "reason" in page:
        page = page.assign(reason=page["reason"].replace(EXIT_REASON_LABELS))
    table = _format_table(page, keys)
    return Table(table.columns, table.cells, table.keys, offset, len(frame))


def build_window(
    result: Backtest, row: str | None, window_index: int | None, trade_index: int | None
) -> dict[str, object]:
    """Build the figures and diagnostics of one window.

    Parameters
    ----------
    result : Result or SavedResult
        The backtest.
    row : str or None
        The selected result row.
    window_index : int or None
        The window. The default is the latest full one.
    trade_index : int or None
        Index among the row's trades. If given, it selects the window.
    """
    row, plot_data, trade = _resolve_row(result, row), result._plot_data, None
    windows = result._tables.get_fits(row)
    if trade_index is not None and plot_data is not None:
        trades = _select_rows(result.trades, row)
        if not 0 <= trade_index < len(trades):
            raise InputError(f"There is no trade {trade_index}: {row} has {len(trades):,} trades.")
        markers = plot_data.trades[plot_data.trades["row"] == result._tables.names.index(row)]
        window_index = int(markers["window"].iloc[trade_index])
        trade = _describe_trade(trades.iloc[trade_index])
    if window_index is None:
        window_index = plot_data.metadata["latest"] if plot_data else -1
    window_index = result._tables.find_window(window_index, None)
    figures = {kind: _plot(result, kind, row, window_index) for kind in ("prices", "flags")}
    if plot_data and row in plot_data.metadata["copulas"]:
        figures["copula"] = _plot(result, "copula", row, window_index)
    # In a portfolio, the neighbours are the windows of the same pair.
    is_sibling = (windows["pair"] == windows["pair"].iloc[window_index]) | (result.pairs is None)
    siblings = np.flatnonzero(is_sibling)
    return {
        "index": window_index,
        "label": result._tables.format_window_label(window_index),
        "siblings": siblings.tolist(),
        "diagnostics": _format_table(windows.iloc[[window_index]], _DIAGNOSTICS),
        "trade": trade,
        "figures": figures,
    }


def build_pin_comparison(results: Mapping[str, tuple[Result, str | None]]) -> dict[str, object]:
    """Build the table and the equity curves of pinned backtests.

    Parameters
    ----------
    results : mapping
        Each backtest and its selected row, by label.
    """
    rows = {label: (result, _resolve_row(result, row)) for label, (result, row) in results.items()}
    metrics = pd.DataFrame({label: result.metrics.loc[row] for label, (result, row) in rows.items()}).T
    equity = pd.DataFrame({label: result.equity[row] for label, (result, row) in rows.items()})
    figure = build_equity_figure(equity)
    for trace, color in zip(figure["data"], PALETTE, strict=False):
        trace |= {"line": {"color": color, "width": 1.5}, "connectgaps": True}
    return {
        "metrics": _format_table(metrics, _METRICS),
        "subjects": [f"{result._title}, {row}" for result, row in rows.values()],
        "colors": PALETTE[: len(rows)],
        "equity": _validate_figure(figure),
    }


def _resolve_row(result: Backtest, row: str | None) -> str:
    return row if row in result._tables.names else result._tables.best


def _select_rows(frame: pd.DataFrame, row: str) -> pd.DataFrame:
    return frame[frame["copula"] == row].reset_index(drop=True)


def _describe_trade(trade: pd.Series) -> dict[str, str]:
    entry, exit_date = format_timestamp(trade["entry_date"]), format_timestamp(trade["exit_date"])
    reason = EXIT_REASON_LABELS.get(trade["reason"], trade["reason"])
    side, trade_return = trade["side"].capitalize(), format_number(trade["return"], ".2%")
    text = f"{side} from {entry} to {exit_date} ({reason}), with a return of {trade_return}."
    return {"entry": entry, "exit": exit_date, "text": text}


def _format_table(frame: pd.DataFrame, keys: Sequence[str]) -> Table:
    """Format the columns in `keys` that `frame` has. A run of an earlier release lacks some."""
    specs = {key: _COLUMNS[key] for key in keys if key in frame}
    columns = [
        Column(key, heading, bool(spec), HEADING_DESCRIPTIONS.get(heading, ""))
        for key, (heading, spec) in specs.items()
    ]
    cells = [
        [_format_cell(record[key], spec) for key, (_, spec) in specs.items()]
        for record in frame.to_dict("records")
    ]
    return Table(columns, cells, frame.index.tolist())


def _format_cell(value: Any, spec: str) -> str:
    if spec:
        return format_number(value, spec)
    if isinstance(value, pd.Timestamp):
        return format_timestamp(value)
    return "-" if value is None or value != value else str(value)


def _plot(
    result: Backtest, kind: PlotKind, row: str | None = None, window_index: int | None = None
) -> FigureSpec:
    """Return `result.plot` without its title, which the page shows as a heading."""
    spec = result.plot(kind, row, window_index).to_plotly_json()
    spec["layout"].pop("title", None)
    spec["layout"].get("margin", {}).pop("t", None)
    return spec


def _validate_figure(spec: FigureSpec) -> FigureSpec:
    return to_plotly(spec).to_plotly_json()
