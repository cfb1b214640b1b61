"""Figures of a track record, for the HTML report and notebooks."""

from typing import Any

import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.reporting.downsampling import downsample_series, format_date_labels
from copulatrade.reporting.figures.style import (
    BLUE,
    GREY,
    PALETTE,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
    round_plot_values,
)
from copulatrade.workflows.live.report.content import TrackContent
from copulatrade.workflows.live.tracking import GAP_LABELS

TITLES = {
    "equity": "Equity",
    "gap": "Live equity less the backtest's, by cause",
    "slippage": "Slippage beyond the backtest's, in basis points",
}


def list_figure_kinds(content: TrackContent) -> list[str]:
    """List the kinds of figure that have data.

    Parameters
    ----------
    content : TrackContent
        The track record.
    """
    has_data = {
        "equity": True,
        "gap": not content.summary["paper"],
        "slippage": content.summary["slippage_bps"],
    }
    return [kind for kind in TITLES if has_data[kind]]


def build_track_figure(content: TrackContent, kind: str) -> FigureSpec:
    """Build a Plotly figure specification.

    Parameters
    ----------
    content : TrackContent
        The track record.
    kind : {"equity", "gap", "slippage"}
        Figure to build.
    """
    if kind not in list_figure_kinds(content):
        return build_placeholder_figure("No order has a real fill.")
    return {"equity": _build_equity_figure, "gap": _build_gap_figure, "slippage": _build_slippage_figure}[
        kind
    ](content)


def _build_line_trace(name: str, curve: Any, **style: Any) -> dict[str, Any]:
    mode = "lines" if len(curve) > 1 else "markers"
    return {
        "name": name,
        "x": format_date_labels(curve.index),
        "y": round_plot_values(curve, 2),
        "mode": mode,
        "line": style,
    }


def _build_equity_figure(content: TrackContent) -> FigureSpec:
    curves, traces = downsample_series(content.curves), []
    if cone := content.summary["cone"]:
        shade = {"fill": "tonexty", "fillcolor": "rgba(123,135,148,0.16)"}
        traces += [
            _build_line_trace("Lower edge", curves["lower"], width=0, color=GREY) | {"showlegend": False},
            _build_line_trace(f"{cone['level']:.0%} cone", curves["upper"], width=0, color=GREY) | shade,
            _build_line_trace("Historical mean", curves["middle"], width=1, color=GREY, dash="dot"),
        ]
    if content.summary["paper"]:
        traces.append(_build_line_trace("Paper", curves["live"], width=2, color=BLUE))
    else:
        traces.append(_build_line_trace("Backtest", curves["backtest"], width=1.2, color=TEXT_COLOR))
        traces.append(_build_line_trace("Live", curves["live"], width=2, color=BLUE))
    return build_figure(traces, hovermode="x unified", showlegend=True, yaxis={"hoverformat": ",.2f"})


def _build_gap_figure(content: TrackContent) -> FigureSpec:
    curves = downsample_series(content.curves)
    traces = [
        _build_line_trace(cause.capitalize(), curves[part], width=1.4, color=colour)
        for (part, cause), colour in zip(GAP_LABELS.items(), PALETTE, strict=False)
    ]
    traces.append(
        _build_line_trace(
            "Whole gap", curves["live"] - curves["backtest"], width=2, color=TEXT_COLOR, dash="dot"
        )
    )
    return build_figure(traces, hovermode="x unified", showlegend=True, yaxis={"hoverformat": ",.2f"})


def _build_slippage_figure(content: TrackContent) -> FigureSpec:
    filled = content.table.dropna(subset="slippage_bps")
    traces = [
        {
            "name": name,
            "x": format_date_labels(orders["date"]),
            "y": round_plot_values(orders["slippage_bps"], 1),
            "text": [
                f"{escape_plot_text(order.ticker)}, filled {format_timestamp(order.fill_date)}"
                for order in orders.itertuples()
            ],
            "mode": "markers",
            "marker": {"color": colour, "size": 7, "opacity": 0.8},
            "hovertemplate": "%{text}: %{y}<extra></extra>",
        }
        for name, orders, colour in (
            ("Purchases", filled[filled["asked"] > 0], PALETTE[0]),
            ("Sales", filled[filled["asked"] < 0], PALETTE[1]),
        )
    ]
    # Without an explicit range, Plotly scales the axis of a single day's orders in milliseconds.
    dates = content.curves.index
    margin = (dates[-1] - dates[0]) / 50 or pd.Timedelta(days=2)
    period = {"range": [str(dates[0] - margin), str(dates[-1] + margin)]}
    return build_figure(traces, showlegend=True, xaxis=period, yaxis={"rangemode": "tozero"})
