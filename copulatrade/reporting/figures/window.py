"""The figures of one window: prices, flags, copula, correlation and spreads.

Each function only looks up and indexes its `view`. A page can therefore hold one copy of a figure with
placeholders for the data, and fill it in for the selected window.
"""

from collections.abc import Mapping
from typing import Any

from copulatrade.reporting.figures.style import (
    BLUE,
    GAIN_COLOR,
    GREY,
    LIGHT_GREY,
    LOSS_COLOR,
    ORANGE,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    escape_plot_text,
    get_row_color,
)
from copulatrade.reporting.plot_data import CURVE_GRID

View = Mapping[str, Any]
INDICATOR_LABELS = {
    "flag_a": "flag A",
    "flag_b": "flag B",
    "mi_a": "index A",
    "mi_b": "index B",
    "zscore": "z-score",
    "z": "z-score",
    "deviations": "band score",
}
_MARKERS = {
    "buy": {"symbol": "triangle-up", "color": GAIN_COLOR},
    "sell": {"symbol": "triangle-down", "color": LOSS_COLOR},
    "close": {"symbol": "x-thin", "color": TEXT_COLOR},
}
#: The shading lies under the other panels, on two hidden axes that each show one side of the position.
_SHADING_LAYOUT = {
    "yaxis": {"range": [0, 1], "visible": False, "fixedrange": True},
    "yaxis2": {"range": [0, -1], "visible": False, "fixedrange": True},
    "plot_bgcolor": "rgba(0,0,0,0)",
    "xaxis": {"type": "date"},
}


def build_prices_figure(view: View, *, full_period: bool = False) -> FigureSpec:
    """Plot leg A, leg B and the spread, in one panel each.

    Parameters
    ----------
    view : View
        Series and trades.
    full_period : bool
        Whether the view spans the run, which selects a log scale and smaller markers.
    """
    panels = [
        ("a", "a", view["name_a"], [0.69, 1]),
        ("b", "b", view["name_b"], [0.345, 0.655]),
        ("spread", "a", "spread", [0, 0.31]),
    ]
    traces, axes = _build_shading_traces(view), {}
    for axis_number, (key, leg, name, domain) in enumerate(panels, 3):
        axis, is_spread = f"y{axis_number}", key == "spread"
        traces.append({**_build_line_trace(view, key, name, TEXT_COLOR, axis), "showlegend": False})
        for action, index_key in (("buy", f"buy_{leg}"), ("sell", f"sell_{leg}"), ("close", "exit")):
            traces.append(
                {
                    **_build_marker_trace(view, key, index_key, action, axis, 6 if full_period else 10),
                    "showlegend": is_spread,
                }
            )
        scale = {"type": "log", "minorloglabels": "complete"} if full_period else {}
        number_format = {"tickformat": ".1~%"} if is_spread else {"hoverformat": ",.6~g", **scale}
        axes[f"yaxis{axis_number}"] = {"domain": domain, "title": {"text": name}, **number_format}
    horizontal_line = {"type": "line", "xref": "paper", "yref": "paper", "x0": 0, "x1": 1}
    borders = [
        {**horizontal_line, "y0": y, "y1": y, "line": {"color": GREY, "width": 1}} for y in (0.328, 0.672)
    ]
    return build_figure(traces, **_SHADING_LAYOUT, **axes, shapes=borders, showlegend=True)


def build_flags_figure(view: View, strategy_metadata: Mapping[str, Any]) -> FigureSpec:
    """Plot the strategy's indicators, thresholds and signals, shaded by position or fractional signal.

    Parameters
    ----------
    view : View
        Series and trades.
    strategy_metadata : mapping
        The row's `gauges`, `thresholds`, `centre` and `sized`.
    """
    traces = _build_shading_traces(view)
    if strategy_metadata.get("sized"):
        traces = [trace | {"x": view["dates"], "y": view["signal"]} for trace in traces]
    for key, indicator, color in zip(
        ("gauge_a", "gauge_b"), strategy_metadata["gauges"], (TEXT_COLOR, ORANGE), strict=False
    ):
        traces.append(
            _build_line_trace(
                view, key, escape_plot_text(INDICATOR_LABELS.get(indicator, indicator)), color, "y3"
            )
        )
    for action, index_key in (("buy", "go_long"), ("sell", "go_short"), ("close", "go_flat")):
        traces.append(_build_marker_trace(view, "gauge_a", index_key, action, "y3", 10))
    shapes, labels = [], []
    for text, distance in strategy_metadata["thresholds"].items():
        for y in {strategy_metadata["centre"] - distance, strategy_metadata["centre"] + distance}:
            level, dashed = {"xref": "paper", "yref": "y3"}, {"color": GREY, "width": 1, "dash": "dash"}
            shapes.append({**level, "type": "line", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": dashed})
            labels.append({**level, "text": text, "x": 1, "y": y, "xanchor": "left", "showarrow": False})
    layout = {"yaxis3": {"hoverformat": ".3~f"}, "shapes": shapes, "annotations": labels, "margin": {"r": 40}}
    return build_figure(traces, **_SHADING_LAYOUT, **layout, showlegend=True)


def build_copula_figure(view: View, name: str, *, partners: bool) -> FigureSpec:
    """Plot the window's bars on the unit square, with the copula's quantile curves of v given u.

    Parameters
    ----------
    view : View
        Series and trades.
    name : str
        Name of the copula.
    partners : bool
        Whether v is the mean of the partners, in which case there are no curves.
    """
    training = {"x": view["training_u"], "y": view["training_v"], "marker": {"color": LIGHT_GREY, "size": 4}}
    trading = {"x": view["u"], "y": view["v"], "marker": {"color": get_row_color(name), "size": 6}}
    hover = {"customdata": view["dates"], "hovertemplate": "%{customdata}: %{x:.3f}, %{y:.3f}<extra></extra>"}
    traces = [
        {**training, "name": "training", "mode": "markers"},
        {**trading, **hover, "name": "trading", "mode": "markers"},
    ]
    for key, level in {} if partners else {"low": "5%", "middle": "50%", "high": "95%"}.items():
        line = {"color": TEXT_COLOR, "width": 1.3, "dash": "dot" if key == "middle" else "solid"}
        legend = {"name": "5, 50, 95%", "legendgroup": "curves", "showlegend": key == "low"}
        curve = {"x": CURVE_GRID, "y": view[key], "hovertemplate": f"{level}<extra></extra>"}
        traces.append({**curve, **legend, "mode": "lines", "line": line})
    titles = view["name_a"], "mean of the partners" if partners else view["name_b"]
    x_axis, y_axis = ({"range": [-0.02, 1.02], "title": {"text": title}} for title in titles)
    return build_figure(traces, xaxis=x_axis, yaxis=y_axis)


def build_correlation_figure(view: View, name: str) -> FigureSpec:
    """Plot a time-varying correlation.

    Parameters
    ----------
    view : View
        Series of the window.
    name : str
        Name of the copula.
    """
    trace = _build_line_trace(view, "correlation", "correlation", get_row_color(name), "y")
    return build_figure([trace], xaxis={"type": "date"}, yaxis={"hoverformat": ".3f"})


def build_spreads_figure(view: View) -> FigureSpec:
    """Plot each leg's spread against the reference asset.

    Parameters
    ----------
    view : View
        Series of the window.
    """
    legs = (("spread_a", view["name_a"], BLUE), ("spread_b", view["name_b"], ORANGE))
    traces = [_build_line_trace(view, *leg, "y") for leg in legs]
    return build_figure(traces, xaxis={"type": "date"}, yaxis={"tickformat": ".1~%"}, hovermode="x unified")


def _build_line_trace(view: View, key: str, name: Any, color: str, axis: str) -> dict[str, Any]:
    style = {"mode": "lines", "connectgaps": True, "line": {"color": color, "width": 1.2}}
    return {"x": view["dates"], "y": view[key], "name": name, "yaxis": axis, **style}


def _build_marker_trace(
    view: View, key: str, index_key: str, action: str, axis: str, size: int
) -> dict[str, Any]:
    edge = {"color": TEXT_COLOR, "width": size / 7} if action == "close" else {"color": "#fff", "width": 0.5}
    marker = {**_MARKERS[action], "size": 0.7 * size if action == "close" else size, "line": edge}
    points = {"x": view["dates"][view[index_key]], "y": view[key][view[index_key]], "yaxis": axis}
    return {**points, "name": action, "legendgroup": action, "mode": "markers", "marker": marker}


def _build_shading_traces(view: View) -> list[dict[str, Any]]:
    steps = {"x": view["dates"][view["steps"]], "y": view["position"], "line": {"shape": "hv", "width": 0}}
    filled = {**steps, "mode": "lines", "fill": "tozeroy", "hoverinfo": "skip", "legendrank": 2000}
    return [
        {**filled, "name": "long", "yaxis": "y", "fillcolor": "rgba(0,114,178,0.13)"},
        {**filled, "name": "short", "yaxis": "y2", "fillcolor": "rgba(213,94,0,0.13)"},
    ]
