"""The net Sharpe ratio against capital."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copulatrade.reporting.figures.performance import build_row_trace
from copulatrade.reporting.figures.style import (
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    get_row_color,
)


def build_capacity_figure(significance: Mapping[str, Mapping[str, Any]], capital: float) -> FigureSpec:
    """Plot each row's Sharpe ratio against capital, and mark where impact halves it.

    Parameters
    ----------
    significance : mapping
        Test results by row name.
    capital : float
        The run's capital, in currency units.
    """
    curves = {name: checks["capacity"] for name, checks in significance.items() if checks.get("capacity")}
    if not curves:
        return build_placeholder_figure("Capacity needs the volumes of every ticker that is traded.")
    traces = []
    for name, curve in curves.items():
        points = list(zip(curve["capital"], curve["sharpe"], strict=True))
        half_points = [(curve["half"], curve["without_impact"] / 2)] if (curve["half"] or 0) > 0 else []
        capitals, sharpes = zip(*sorted([*points, *half_points], key=lambda point: point[0]), strict=True)
        base_trace = build_row_trace(name) | {"hovertemplate": "%{y:.2f} at %{x:,.0f}"}
        traces.append(base_trace | {"x": list(capitals), "y": list(sharpes), "mode": "lines"})
        for half_capital, sharpe in half_points:
            marker_trace = {
                "x": [half_capital],
                "y": [sharpe],
                "mode": "markers",
                "marker": {"color": get_row_color(name), "size": 9},
            }
            traces.append(base_trace | marker_trace | {"hovertemplate": "half is gone at %{x:,.0f}"})
    vertical_line = {"type": "line", "x0": capital, "x1": capital, "yref": "paper", "y0": 0, "y1": 1}
    # On a logarithmic axis, a shape is placed by its value and a label by its logarithm.
    annotation = {
        "x": float(np.log10(capital)),
        "y": 0,
        "yref": "paper",
        "xanchor": "left",
        "yanchor": "bottom",
    }
    return build_figure(
        traces,
        shapes=[vertical_line | {"line": {"color": TEXT_COLOR, "width": 1.5, "dash": "dash"}}],
        annotations=[annotation | {"text": "this run", "showarrow": False, "xshift": 2}],
        xaxis={"title": {"text": "Capital"}, "type": "log", "dtick": 1},
        yaxis={"title": {"text": "Sharpe ratio after impact"}, "zerolinecolor": TEXT_COLOR},
        showlegend=False,
    )
