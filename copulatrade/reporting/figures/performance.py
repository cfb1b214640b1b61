"""Figures of equity, drawdown, exposure, costs and exit reasons."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.reporting.downsampling import downsample_series, list_bucket_starts
from copulatrade.reporting.figures.style import (
    GAIN_COLOR,
    GREY,
    LOSS_COLOR,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
    get_line_style,
)
from copulatrade.reporting.labels import EXIT_REASON_LABELS, format_number

_MAX_ROLLING_POINTS = 1500


class Activity(NamedTuple):
    """Exposure, turnover and costs of one result row."""

    #: Means by `average_in_buckets`, as fractions of equity: gross value, net value and value traded.
    gross: np.ndarray
    net: np.ndarray
    traded: np.ndarray
    #: Shape (bar_count,): return in excess of the cash rate.
    excess: np.ndarray
    #: In money, over the whole run. The profit is after the costs; interest earned is a negative cost.
    profit: float
    fees: float
    slippage: float
    borrow: float
    impact: float
    interest: float
    margin: float
    funding: float
    dividends: float


def build_equity_figure(equity: pd.DataFrame) -> FigureSpec:
    """Plot the equity curves.

    Parameters
    ----------
    equity : DataFrame of shape (bar_count, variant_count)
        Equity in currency units.
    """
    return _build_line_figure(
        downsample_series(equity), yaxis={"hoverformat": ",.0f" if equity.max(axis=None) > 999 else ".4g"}
    )


def build_drawdown_figure(equity: pd.DataFrame, capital: float) -> FigureSpec:
    """Plot the drawdown from the running peak.

    Parameters
    ----------
    equity : DataFrame of shape (bar_count, variant_count)
        Equity in currency units.
    capital : float
        Initial equity, which counts as the first peak.
    """

    def downsample_drawdown(name: str) -> pd.DataFrame:
        peaks = np.fmax(np.fmax.accumulate(equity[name].to_numpy()), capital)
        return downsample_series((equity[name] / peaks - 1).to_frame(), "min")

    # One curve at a time, to limit peak memory.
    drawdowns = pd.concat(map(downsample_drawdown, equity), axis=1)
    return _build_line_figure(drawdowns, yaxis={"tickformat": ".1~%", "hoverformat": ".2%"})


def _build_line_figure(table: pd.DataFrame, **layout: Any) -> FigureSpec:
    dates = table.index.to_numpy()
    traces = [
        {
            **build_row_trace(str(name), solid=table.shape[1] == 1),
            "x": dates,
            "y": column.to_numpy(),
            "mode": "lines",
        }
        for name, column in table.items()
    ]
    return build_figure(traces, hovermode="x unified", showlegend=True, margin={"l": 56}, **layout)


def build_row_trace(name: str, *, solid: bool = False) -> dict[str, Any]:
    """Build the name and style of a result row's trace. Pages highlight a row by its `legendgroup`.

    Parameters
    ----------
    name : str
        Name of the result row.
    solid : bool
        Whether to draw a solid line in place of the row's dash pattern.
    """
    line = get_line_style(name) | ({"dash": "solid"} if solid else {})
    style = {"line": {**line, "width": 1.4}, "marker": {"color": line["color"]}}
    return {"name": escape_plot_text(name), "legendgroup": name, **style}


def compute_rolling_length(bar_count: int, periods_per_year: float) -> int:
    """Compute the rolling window in bars: one year, or a quarter of the run if that is shorter.

    Parameters
    ----------
    bar_count : int
        Number of trading bars.
    periods_per_year : float
        Bars per year.
    """
    return int(max(2, min(periods_per_year, bar_count // 4)))


def build_rolling_sharpe_figure(returns: pd.Series, periods_per_year: float) -> FigureSpec:
    """Plot the rolling annualized Sharpe ratio.

    Parameters
    ----------
    returns : Series
        Excess returns by bar, named after the result row.
    periods_per_year : float
        Annualization factor.
    """
    length, values = compute_rolling_length(len(returns), periods_per_year), returns.fillna(0).to_numpy()
    plotted_bars = np.arange(0, len(values), len(values) // _MAX_ROLLING_POINTS + 1)

    def sum_window(series: np.ndarray, count: int) -> np.ndarray:
        """Sum the `count` values that end at each plotted bar."""
        totals = np.append(0, series.cumsum())
        return totals[plotted_bars + 1] - totals[np.maximum(plotted_bars + 1 - count, 0)]

    mean = sum_window(values, length) / length
    variance = (sum_window(values**2, length) - length * mean**2) / (length - 1)
    change_counts = sum_window(np.diff(values, prepend=values[0]) != 0, length - 1)
    is_defined = (
        (sum_window(returns.notna().to_numpy(), length) == length) & (change_counts > 0) & (variance > 0)
    )
    if not is_defined.any():
        return build_placeholder_figure("Too little was traded.")
    sharpe = mean * np.sqrt(periods_per_year / np.where(is_defined, variance, np.nan))
    trace = {"x": returns.index.to_numpy()[plotted_bars], "y": sharpe.round(2), "mode": "lines"}
    return build_figure([build_row_trace(str(returns.name), solid=True) | trace], hovermode="x")


def build_activity_figure(
    name: str, dates: pd.Index, activity: Activity, periods_per_year: float
) -> FigureSpec:
    """Plot exposure in the upper panel and annualized turnover in the lower.

    Parameters
    ----------
    name : str
        Name of the result row.
    dates : Index of shape (bar_count,)
        Trading bars.
    activity : Activity
        The row's exposure and turnover.
    periods_per_year : float
        Annualization factor.
    """
    x, (gross, net, traded) = dates.to_numpy()[list_bucket_starts(len(dates))], activity[:3]
    base_trace = {**build_row_trace(name, solid=True), "x": x, "mode": "lines"}
    turnover = {
        "type": "bar",
        "x": x,
        "y": traded * periods_per_year,
        "yaxis": "y2",
        "marker": {"color": GREY},
    }
    return build_figure(
        [
            {**base_trace, "y": gross, "name": "gross exposure"},
            {"x": x, "y": net, "name": "net", "mode": "lines", "line": {"color": GREY, "dash": "dot"}},
            {**turnover, "name": "turnover a year"},
        ],
        xaxis={"anchor": "y2", "type": "date"},
        yaxis={"domain": [0.42, 1], "tickformat": ".0%"},
        yaxis2={"domain": [0, 0.34], "ticksuffix": "x", "hoverformat": ".1f", "rangemode": "tozero"},
        hovermode="x",
    )


def build_cost_waterfall_figure(activity: Activity) -> FigureSpec:
    """Plot the waterfall from gross profit to net profit.

    Parameters
    ----------
    activity : Activity
        The row's profit and costs.
    """
    costs = {"Fees": activity.fees, "Slippage": activity.slippage, "Borrow": activity.borrow}
    kinds = ("impact", "interest", "margin", "funding", "dividends")
    others = {kind.capitalize(): getattr(activity, kind) for kind in kinds}
    costs |= {kind: cost for kind, cost in others.items() if cost}
    steps = [activity.profit + sum(costs.values()), *(-cost for cost in costs.values()), activity.profit]
    waterfall = {
        "type": "waterfall",
        "x": ["Gross profit", *costs, "Net profit"],
        "y": steps,
        "measure": ["relative"] * (1 + len(costs)) + ["total"],
        "increasing": {"marker": {"color": GAIN_COLOR}},
        "decreasing": {"marker": {"color": LOSS_COLOR}},
        "totals": {"marker": {"color": TEXT_COLOR}},
        "connector": {"line": {"color": GREY, "width": 1}},
        **_build_amount_labels(steps),
    }
    return build_figure([waterfall], margin={"t": 20})


def build_exit_reasons_figure(trades: pd.DataFrame) -> FigureSpec:
    """Plot the profit after costs by exit reason.

    Parameters
    ----------
    trades : DataFrame
        One result row's trades.
    """
    if trades.empty:
        return build_placeholder_figure("Nothing was traded.")
    table = trades.groupby("reason")["profit"].agg(["sum", "size"]).sort_values("sum", ascending=False)
    profits = table["sum"].tolist()
    bars = {
        "type": "bar",
        "x": [
            f"{escape_plot_text(EXIT_REASON_LABELS.get(str(reason), str(reason)))}<br>{count:,}"
            for reason, count in table["size"].items()
        ],
        "y": profits,
        "marker": {"color": [GAIN_COLOR if profit > 0 else LOSS_COLOR for profit in profits]},
        **_build_amount_labels(profits),
    }
    return build_figure([bars], margin={"t": 20})


def _build_amount_labels(values: list[float]) -> dict[str, Any]:
    spec = ",.0f" if max(map(abs, values)) >= 100 else ".3g"
    text = [format_number(value, spec) for value in values]
    return {"text": text, "textposition": "outside", "cliponaxis": False, "hoverinfo": "skip"}
