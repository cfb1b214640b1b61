"""Figures of the significance and robustness tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copulatrade.errors import format_count
from copulatrade.reporting.figures.performance import build_row_trace
from copulatrade.reporting.figures.style import (
    LIGHT_GREY,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
    get_row_color,
    round_plot_values,
)
from copulatrade.stats.metrics import divide_or_nan

ValuesByRow = Mapping[str, Mapping[str, Any]]


def build_intervals_figure(metrics: ValuesByRow, significance: ValuesByRow) -> FigureSpec:
    """Plot each row's Sharpe ratio, its 95% interval, and its values for other start dates.

    Parameters
    ----------
    metrics, significance : mapping
        Metrics and test results by row name.
    """
    traces = []
    for row_index, (name, checks) in enumerate(significance.items()):
        base_trace = {**build_row_trace(name), "hovertemplate": "%{x:.2f}"}
        interval_trace = {"x": list(checks["sharpe_interval"]), "y": [row_index] * 2, "mode": "lines+markers"}
        point = {"x": [metrics[name]["sharpe"]], "y": [row_index], "mode": "markers"}
        traces.append(
            base_trace
            | interval_trace
            | {"line": {"color": get_row_color(name), "width": 3}, "marker": {"size": 1}}
        )
        traces.append(base_trace | point | {"marker": {"color": get_row_color(name), "size": 11}})
        if sensitivity := checks.get("start_luck"):
            ticks = {
                "x": list(sensitivity["sharpe"]),
                "y": [row_index] * len(sensitivity["sharpe"]),
                "text": list(map(str, sensitivity["offsets"])),
                "mode": "markers",
                "marker": {"symbol": "line-ns", "size": 14, "line": {"color": TEXT_COLOR, "width": 1.2}},
                "hovertemplate": "%{x:.2f}, starting %{text} bars later",
            }
            traces.append(base_trace | ticks)
    y_axis = {
        "tickvals": list(range(len(significance))),
        "ticktext": list(map(escape_plot_text, significance)),
        "range": [len(significance) - 0.5, -0.5],
        "zeroline": False,
        "showgrid": False,
    }
    x_axis = {"title": {"text": "Sharpe ratio"}, "zerolinecolor": TEXT_COLOR, "rangemode": "tozero"}
    return build_figure(traces, xaxis=x_axis, yaxis=y_axis, showlegend=False)


def build_permutation_figure(name: str, placebo: Mapping[str, Any] | None, row_count: int) -> FigureSpec:
    """Plot the null distribution of the permutation test and the observed score.

    Parameters
    ----------
    name : str
        Name of the result row.
    placebo : mapping or None
        The histogram (`edges`, `shares`, `best_shares`) and the observed `score`.
    row_count : int
        Number of rows. With several, the distribution of their maximum is also drawn.
    """
    if not placebo or not np.isfinite(placebo["score"]):
        return build_placeholder_figure("Nothing was traded.")
    bin_centers = np.convolve(placebo["edges"], [0.5, 0.5], "valid")
    shifted = {
        "type": "bar",
        "x": bin_centers,
        "y": placebo["shares"],
        "marker": {"color": get_row_color(name)},
    }
    traces = [{**shifted, "name": "shifted positions", "opacity": 0.5}]
    if row_count > 1:
        outline = {"mode": "lines", "line": {"color": TEXT_COLOR, "shape": "hvh", "width": 1.5}}
        traces.append(
            {"x": bin_centers, "y": placebo["best_shares"], "name": f"best of {row_count}", **outline}
        )
    score, edges = placebo["score"], placebo["edges"]
    # The few shifts that put a position on the very bars that gave its signal lie far to the left.
    left, right = (
        min(score, edges[int(np.argmax(np.cumsum(placebo["shares"]) > 0.005))]),
        max(score, edges[-1]),
    )
    x_range = [left - 0.05 * (right - left), right + 0.25 * (right - left)]
    return build_figure(
        traces,
        shapes=[_build_vertical_line(score)],
        annotations=[_build_line_annotation(score, "real timing")],
        xaxis={"title": {"text": "Sharpe ratio before costs"}, "hoverformat": ".2f", "range": x_range},
        yaxis={"tickformat": ".0%", "hoverformat": ".1%"},
        bargap=0.05,
        showlegend=True,
    )


def build_cost_sensitivity_figure(evidence: ValuesByRow) -> FigureSpec:
    """Plot each row's Sharpe ratio against the trading cost in basis points.

    Parameters
    ----------
    evidence : mapping
        By row name, a mapping with the curve under "costs".
    """
    curves = {name: row_evidence["costs"] for name, row_evidence in evidence.items()}
    traces = [
        {**build_row_trace(name), "x": curve["bps"], "y": curve["sharpe"], "mode": "lines"}
        for name, curve in curves.items()
    ]
    # Minimum and per-share fees make the paid rate differ by variant, so the line is at their mean.
    paid_rates = [curve["paid_bps"] for curve in curves.values() if curve["paid_bps"] is not None]
    mean_paid_bps = float(np.mean(paid_rates)) if paid_rates else None
    return build_figure(
        traces,
        shapes=[] if mean_paid_bps is None else [_build_vertical_line(mean_paid_bps)],
        annotations=[] if mean_paid_bps is None else [_build_line_annotation(mean_paid_bps, "this run")],
        xaxis={"title": {"text": "Fee and slippage on each leg, bps"}},
        yaxis={"title": {"text": "Sharpe ratio"}, "hoverformat": ".2f", "zerolinecolor": TEXT_COLOR},
        hovermode="x unified",
        showlegend=False,
    )


def build_uniformity_figure(name: str, shares: list[float] | None) -> FigureSpec:
    """Plot the histogram of the mispricing indices, which is uniform if the copula is calibrated.

    Parameters
    ----------
    name : str
        Name of the result row.
    shares : list of float or None
        Fraction of trading bars in each bin.
    """
    if shares is None:
        return build_placeholder_figure("No copula was fitted.")
    bin_width = 1 / len(shares)
    bars = {"type": "bar", "x": (np.arange(len(shares)) + 0.5) * bin_width, "y": shares}
    level = {"type": "line", "x0": 0, "x1": 1, "y0": bin_width, "y1": bin_width, "line": _DASHED_LINE}
    return build_figure(
        [{**bars, "name": escape_plot_text(name), "opacity": 0.5, "marker": {"color": get_row_color(name)}}],
        shapes=[level],
        xaxis={"title": {"text": "Mispricing index"}},
        yaxis={"tickformat": ".0%", "hoverformat": ".1%"},
        bargap=0.05,
    )


_DASHED_LINE = {"color": TEXT_COLOR, "width": 1.5, "dash": "dash"}


def _build_vertical_line(x: float) -> dict[str, Any]:
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": _DASHED_LINE}


def _build_line_annotation(x: float, text: str) -> dict[str, Any]:
    position = {"x": x, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "top"}
    return {"text": text, "showarrow": False, "bgcolor": "rgba(255,255,255,0.7)", "xshift": 2, **position}


def build_horizon_figure(name: str, prediction: Mapping[str, Any] | None) -> FigureSpec:
    """Plot the spread's return per standard deviation of mispricing against the holding period.

    Parameters
    ----------
    name : str
        Name of the result row.
    prediction : mapping or None
        The row's predictive regressions.
    """
    if not prediction or not np.isfinite(np.array(prediction["bps"], dtype=float)).any():
        return build_placeholder_figure("There are too few bars to tell.")
    traces = []
    for label, color, estimates in _list_predictors(name, prediction):
        bps, t = np.array([estimates["bps"], estimates["t"]], dtype=float)
        error = 1.96 * divide_or_nan(np.abs(bps), np.abs(t))
        trace = {"type": "bar", "name": label, "marker": {"color": color}, "opacity": 0.7}
        trace |= {
            "x": list(map(str, prediction["horizons"])),
            "y": round_plot_values(bps),
            "customdata": round_plot_values(t),
        }
        trace["error_y"] = {
            "array": round_plot_values(error),
            "color": TEXT_COLOR,
            "thickness": 1,
            "width": 3,
        }
        traces.append(trace | {"hovertemplate": "%{y:.1f} bps (t = %{customdata:.1f})"})
    return _build_figure_with_cost_lines(
        traces, _get_cost_levels(prediction, [1]), "Bars held", "Earned for each deviation, bps"
    )


def build_quintile_figure(name: str, prediction: Mapping[str, Any] | None) -> FigureSpec:
    """Plot the spread's return by quintile of mispricing, at the horizon of the finding.

    Parameters
    ----------
    name : str
        Name of the result row.
    prediction : mapping or None
        The row's predictive regressions.
    """
    if not prediction or not np.isfinite(np.array(prediction["bps"], dtype=float)).any():
        return build_placeholder_figure("There are too few bars to tell.")
    horizon_index = prediction["horizons"].index(prediction["horizon"])
    traces = [
        {"type": "bar", "name": label, "marker": {"color": color}, "opacity": 0.7}
        | {
            "x": ["1: A dear", "2", "3", "4", "5: A cheap"],
            "y": round_plot_values(estimates["quintile_bps"][horizon_index]),
        }
        | {"hovertemplate": "%{y:.1f} bps"}
        for label, color, estimates in _list_predictors(name, prediction)
    ]
    y_title = f"Earned in {format_count(prediction['horizon'], 'bar')}, bps"
    return _build_figure_with_cost_lines(
        traces, _get_cost_levels(prediction, [1, -1]), "Fifth of recent mispricing", y_title
    )


def _get_cost_levels(prediction: Mapping[str, Any], signs: list[int]) -> list[float]:
    """The round-trip cost with each of `signs`, or no levels if it is undefined (NaN, or None when saved)."""
    cost = prediction["round_trip_bps"]
    return [] if cost is None or np.isnan(cost) else [sign * cost for sign in signs]


def _list_predictors(name: str, prediction: Mapping[str, Any]) -> list[tuple[str, str, Mapping[str, Any]]]:
    gap = ("return spread", LIGHT_GREY, prediction["gap"])
    return (
        [gap]
        if prediction["index"] == "gap"
        else [(escape_plot_text(name), get_row_color(name), prediction), gap]
    )


def _build_figure_with_cost_lines(
    traces: list[dict[str, Any]], costs: list[float], x_title: str, y_title: str
) -> FigureSpec:
    """Add dashed cost lines. Shapes have no legend entry, so a one-point trace provides it."""
    legend_trace = {
        "x": traces[0]["x"][:1] * 2,
        "mode": "lines",
        "line": _DASHED_LINE,
        "name": "cost of a round trip",
    }
    lines = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": cost, "y1": cost, "line": _DASHED_LINE}
        for cost in costs
    ]
    return build_figure(
        [*traces, *(legend_trace | {"y": [cost, None], "hoverinfo": "skip"} for cost in costs[:1])],
        shapes=lines,
        xaxis={"title": {"text": x_title}, "type": "category"},
        yaxis={"title": {"text": y_title}, "zerolinecolor": TEXT_COLOR},
        showlegend=True,
    )
