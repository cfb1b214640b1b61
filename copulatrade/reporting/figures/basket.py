"""Plots of a synthetic control."""

from typing import Any, NamedTuple

import pandas as pd

from copulatrade.reporting.downsampling import downsample_series, format_date_labels
from copulatrade.reporting.figures.style import DIVERGING, escape_plot_text, round_plot_values

_MAX_DONORS = 40


class BasketPlotData(NamedTuple):
    """Weights, growth and tracking errors of a synthetic control."""

    weights: pd.DataFrame
    #: Growth of the target and of the basket, by trading bar.
    growth: pd.DataFrame
    #: Tracking error in training and in trading, by window.
    errors: pd.DataFrame


def build_basket_figures(basket: BasketPlotData) -> dict[str, Any]:
    """Build the tracking, weight, gross exposure and tracking error figures, with a caption and a height.

    Parameters
    ----------
    basket : BasketPlotData
        The basket's series.
    """
    table = basket.weights.pivot(index="trade_start", columns="ticker", values="weight")
    largest = table[table.abs().sum().nlargest(_MAX_DONORS).index]
    caption = "Blue is held with the basket, red against it. A column spans its window, and sums to one."
    if omitted_count := table.shape[1] - largest.shape[1]:
        caption += (
            f" These are the {_MAX_DONORS} largest of {table.shape[1]:,} donors, and the last line is the "
            "sum of the others; weights.csv has them all."
        )
        others = table.drop(columns=largest.columns).sum(axis=1).rename(f"the other {omitted_count:,}")
        largest = pd.concat([largest, others], axis=1)
    # With one more date than columns, plotly takes the dates as the columns' edges, and not their middles.
    edges = largest.index.append(basket.growth.index[-1:])
    if edges[-1] == edges[-2]:
        edges = largest.index.append(edges[-1:] + pd.Timedelta(days=1))
    heatmap = {
        "type": "heatmap",
        "x": format_date_labels(edges),
        "text": [format_date_labels(largest.index)] * largest.shape[1],
        "y": [escape_plot_text(ticker) for ticker in largest.columns],
        "z": round_plot_values(largest.T, 3),
        "zmid": 0,
        "colorscale": DIVERGING,
        "colorbar": {"thickness": 10},
        "hoverongaps": False,
        "hovertemplate": "%{y}, from %{text}: %{z}<extra></extra>",
    }
    y_axis = {"type": "category", "autorange": "reversed", "dtick": 1, "showgrid": False}
    gross = table.abs().sum(axis=1).to_frame("gross exposure")
    has_wide_range = basket.growth.max(axis=None) > 5 * basket.growth.min(axis=None)
    scale = {"type": "log", "minorloglabels": "complete", **({"dtick": "D2"} if has_wide_range else {})}
    return {
        "tracking": _build_line_figure(downsample_series(basket.growth), "lines", scale),
        "weights": {"data": [heatmap], "layout": {"yaxis": y_axis, "xaxis": {"showgrid": False}}},
        "caption": caption,
        "height": 70 + 17 * max(4, largest.shape[1]),
        "gross": _build_line_figure(gross, "lines+markers", {"rangemode": "tozero"}),
        "error": _build_line_figure(
            basket.errors, "lines+markers", {"rangemode": "tozero", "tickformat": ".0%"}
        ),
    }


def _build_line_figure(table: pd.DataFrame, mode: str, yaxis: dict[str, Any]) -> dict[str, Any]:
    style = {
        "x": format_date_labels(table.index),
        "mode": mode,
        "line": {"width": 1.4},
        "marker": {"size": 4},
    }
    traces = [
        {**style, "y": round_plot_values(column, 5), "name": escape_plot_text(str(name))}
        for name, column in table.items()
    ]
    return {"data": traces, "layout": {"yaxis": yaxis, "hovermode": "x unified"}}
