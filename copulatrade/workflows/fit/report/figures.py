"""Plotly specifications for `fit`, built from the data in plots.json."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from copulatrade.reporting.figures.style import (
    BLUE,
    DIVERGING,
    GREY,
    LIGHT_GREY,
    ORANGE,
    SEQUENTIAL,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    escape_plot_text,
    get_line_style,
    round_plot_values,
)

MAX_SCATTER_POINTS = 1000
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
#: Absolute limit of the axes of normal scores.
NORMAL_SCORE_LIMIT = 3.5
_UNIT_RANGE, _NORMAL_RANGE = [-0.02, 1.02], [-NORMAL_SCORE_LIMIT, NORMAL_SCORE_LIMIT]

PlotArrays = Mapping[str, Any]
#: Normal scores of two assets, or None if the saved result has no observations.
NormalScores = Sequence[Sequence[float]] | None


def build_scatter_trace(x: Any, y: Any, colour: str, digits: int = 3) -> FigureSpec:
    """Build a trace of small markers.

    Parameters
    ----------
    x, y : array-like of shape (point_count,)
        Coordinates.
    colour : str
        CSS colour.
    digits : int
        Decimal places to keep.
    """
    marker = {"color": colour, "size": 3, "opacity": 0.7}
    return {
        "x": round_plot_values(x, digits),
        "y": round_plot_values(y, digits),
        "mode": "markers",
        "marker": marker,
        "hovertemplate": "%{x:.3f}, %{y:.3f}<extra></extra>",
    }


def build_axis(title: str, **settings: Any) -> FigureSpec:
    """Build an axis specification.

    Parameters
    ----------
    title : str
        Axis title, which is escaped.
    **settings
        Other plotly axis properties.
    """
    return {"title": {"text": escape_plot_text(title)}, **settings}


def build_subplots(
    panels: Mapping[str, Sequence[FigureSpec]], x: FigureSpec, y: FigureSpec, **layout: Any
) -> FigureSpec:
    """Arrange panels in one row, with shared axes.

    Parameters
    ----------
    panels : mapping of str to sequence of dict
        Traces by panel title.
    x, y : dict
        Axis specifications.
    **layout
        Other plotly layout properties.
    """
    traces, headings, gap = [], [], 0.04
    width = (1 + gap) / len(panels) - gap
    for index, (heading, panel_traces) in enumerate(panels.items()):
        suffix, left = str(index + 1) if index else "", index * (width + gap)
        traces += [{**trace, "xaxis": f"x{suffix}", "yaxis": f"y{suffix}"} for trace in panel_traces]
        layout[f"xaxis{suffix}"] = {**x, "domain": [left, min(left + width, 1)], "anchor": f"y{suffix}"}
        layout[f"yaxis{suffix}"] = {**y, "anchor": f"x{suffix}"}
        if index:
            layout[f"xaxis{suffix}"]["matches"] = "x"
            layout[f"yaxis{suffix}"] |= {"matches": "y", "showticklabels": False, "title": {"text": ""}}
        position = {"xref": "paper", "yref": "paper", "x": left + width / 2, "y": 1}
        position |= {"xanchor": "center", "yanchor": "bottom"}
        headings.append({"text": escape_plot_text(heading), "showarrow": False, **position})
    return build_figure(
        traces, **{"showlegend": False, "margin": {"t": 24}, "annotations": headings, **layout}
    )


def plot_points(
    observed: NormalScores, simulated: NormalScores, tickers: Sequence[str], *, normal: bool
) -> FigureSpec:
    """Plot simulated points beside observed points.

    Parameters
    ----------
    observed, simulated : array-like of shape (2, point_count) or None
        Normal scores.
    tickers : sequence of str
        Names of the two assets.
    normal : bool
        Whether to use normal margins instead of uniform margins.
    """
    transform = np.asarray if normal else ndtr
    panels = {
        heading: [build_scatter_trace(transform(scores[0]), transform(scores[1]), colour)]
        for heading, scores, colour in (("Observed", observed, GREY), ("Simulated", simulated, BLUE))
        if scores
    }
    return build_subplots(
        panels, *(build_axis(leg, range=_NORMAL_RANGE if normal else _UNIT_RANGE) for leg in tickers)
    )


def plot_density(surface: PlotArrays, observed: NormalScores, tickers: Sequence[str]) -> FigureSpec:
    """Plot density contours over the observations.

    Parameters
    ----------
    surface : mapping
        `grid` of normal scores, and `log10` of the density on it.
    observed : array-like of shape (2, point_count) or None
        Normal scores.
    tickers : sequence of str
        Names of the two assets.
    """
    contours = {
        "type": "contour",
        "x": surface["grid"],
        "y": surface["grid"],
        "z": surface["log10"],
        "autocontour": False,
        "contours": {"start": -3, "end": 0.5, "size": 0.5, "coloring": "none"},
        "line": {"color": BLUE, "width": 1.3},
        "hovertemplate": "log10 density %{z:.2f}<extra></extra>",
    }
    sample = [build_scatter_trace(observed[0], observed[1], LIGHT_GREY) | {"zorder": -1}] if observed else []
    x, y = (build_axis(f"{leg}, normal score", range=_NORMAL_RANGE) for leg in tickers)
    return build_figure([contours, *sample], xaxis=x, yaxis=y, showlegend=False)


def plot_quantile_curves(curves: PlotArrays, observed: NormalScores, tickers: Sequence[str]) -> FigureSpec:
    """Plot conditional quantile curves over the observations.

    Parameters
    ----------
    curves : mapping
        Grid `u`, and one curve in `v` for each of `QUANTILES`.
    observed : array-like of shape (2, point_count) or None
        Normal scores.
    tickers : sequence of str
        Names of the two assets.
    """
    lines = [
        {
            "x": curves["u"],
            "y": v,
            "mode": "lines",
            "line": {"color": ORANGE, "width": 1.6, "dash": "solid" if q in QUANTILES[::4] else "dot"},
            "hovertemplate": f"{q:.0%}<extra></extra>",
        }
        for q, v in zip(QUANTILES, curves["v"], strict=True)
    ]
    sample = [build_scatter_trace(ndtr(observed[0]), ndtr(observed[1]), LIGHT_GREY)] if observed else []
    x, y = (build_axis(f"{name}: {leg}", range=_UNIT_RANGE) for name, leg in zip("uv", tickers, strict=True))
    return build_figure([*sample, *lines], xaxis=x, yaxis=y, showlegend=False)


def _build_diagonal_trace(low: float, high: float) -> FigureSpec:
    style = {
        "mode": "lines",
        "hoverinfo": "skip",
        "showlegend": False,
        "line": {"color": LIGHT_GREY, "width": 1},
    }
    return {"x": [low, high], "y": [low, high], **style}


def plot_kendall_qq(expected: Sequence[float], observed: Sequence[float]) -> FigureSpec:
    """Plot the Kendall QQ plot, with a second panel that magnifies its residuals.

    Parameters
    ----------
    expected, observed : sequence of float
        Fitted and sample quantiles of C(u, v).
    """
    trace = {"x": expected, "mode": "markers", "marker": {"color": BLUE, "size": 4}}
    trace["hovertemplate"] = "%{x:.3f}, %{y:.3f}<extra></extra>"
    residuals = np.array(observed, dtype=float) - np.array(expected, dtype=float)
    limit = max(0.05, 1.1 * float(np.nan_to_num(np.abs(residuals)).max()))
    return build_figure(
        [
            _build_diagonal_trace(0, 1),
            trace | {"y": observed},
            trace | {"y": round_plot_values(residuals), "yaxis": "y2"},
        ],
        xaxis=build_axis("C(u, v), fitted quantile", range=_UNIT_RANGE, anchor="y2"),
        yaxis=build_axis("Sample quantile", range=_UNIT_RANGE, domain=[0.32, 1]),
        yaxis2=build_axis("Gap", range=[-limit, limit], domain=[0, 0.26]),
        showlegend=False,
    )


def plot_correlation_path(path: PlotArrays) -> FigureSpec:
    """Plot the DCC correlation against time.

    Parameters
    ----------
    path : mapping
        `date` and `rho` for each bar, and the `long_run` correlation.
    """
    path_trace = {
        "x": path["date"],
        "y": path["rho"],
        "name": "Each bar's",
        "line": {"color": BLUE, "width": 1.2},
    }
    long_run_trace = {
        "x": [path["date"][0], path["date"][-1]],
        "y": [path["long_run"]] * 2,
        "name": "Long run",
    }
    dashed = {"mode": "lines", "line": {"color": GREY, "dash": "dash"}}
    return build_figure(
        [path_trace | {"mode": "lines"}, long_run_trace | dashed], yaxis=build_axis("Correlation")
    )


def plot_tail_dependence(observed: PlotArrays | None, fitted: Mapping[str, PlotArrays]) -> FigureSpec:
    """Plot lower and upper tail dependence against depth.

    Parameters
    ----------
    observed : mapping or None
        `depth`, `lower` and `upper` of the sample.
    fitted : mapping of str to mapping
        The same arrays for each copula.
    """
    styles: dict[str, FigureSpec] = {
        name: {"mode": "lines", "line": get_line_style(name) | {"width": 1.6}} for name in fitted
    }
    styles["Observed"] = {
        "mode": "markers",
        "marker": {"color": TEXT_COLOR, "size": 6, "symbol": "circle-open"},
    }
    curves = {**fitted, "Observed": observed} if observed else fitted
    panels = {
        f"{side.title()} tail": [
            {
                "x": curve["depth"],
                "y": curve[side],
                "name": escape_plot_text(name),
                "legendgroup": escape_plot_text(name),
                "showlegend": side == "lower",
                "hovertemplate": "%{y:.2f} at %{x:.1%}",
                **styles[name],
            }
            for name, curve in curves.items()
        ]
        for side in ("lower", "upper")
    }
    ticks = [0.00001, 0.0001, 0.001, 0.003, 0.01, 0.03, 0.1, 0.25]
    x = build_axis("Depth", type="log", tickvals=ticks, ticktext=[f"{100 * tick:g}%" for tick in ticks])
    legend = {"y": 0, "yref": "container", "yanchor": "bottom"}
    return build_subplots(
        panels,
        x,
        build_axis("Chance that the other is too", range=_UNIT_RANGE),
        showlegend=True,
        legend=legend,
    )


def plot_margin_qq(quantiles: PlotArrays, ticker: str, input: str) -> FigureSpec:
    """Plot one asset's observed quantiles against those of fitted distributions.

    Parameters
    ----------
    quantiles : mapping
        `observed` quantiles, `expected` quantiles by distribution, and the flag `residuals`.
    ticker : str
        Name of the asset.
    input : {"returns", "levels"}
        Quantity that was fitted.
    """
    observed = quantiles["observed"]
    traces = [
        {
            "x": expected,
            "y": observed,
            "name": name,
            "mode": "markers",
            "marker": {"color": ORANGE if name == "normal" else BLUE, "size": 4},
        }
        for name, expected in quantiles["expected"].items()
    ]
    quantity = "GARCH residuals" if quantiles["residuals"] else f"log {input}"
    x, y = build_axis("Quantile of the distribution"), build_axis(f"{ticker}, {quantity}")
    return build_figure(
        [_build_diagonal_trace(observed[0], observed[-1]), *traces], xaxis=x, yaxis=y, showlegend=True
    )


def plot_matrices(panels: Mapping[str, Any], tickers: Sequence[str], *, signed: bool) -> FigureSpec:
    """Plot matrices as heatmaps with one colour scale, omitting the diagonal.

    Parameters
    ----------
    panels : mapping of str to array-like of shape (asset_count, asset_count)
        Matrices by title.
    tickers : sequence of str
        Row and column labels.
    signed : bool
        Whether to use a diverging colour scale.
    """
    labels, off_diagonal = [escape_plot_text(ticker) for ticker in tickers], ~np.eye(len(tickers), dtype=bool)
    values = {
        heading: np.where(off_diagonal, np.array(matrix, dtype=float), np.nan)
        for heading, matrix in panels.items()
    }
    limit = max(0.1, float(np.nan_to_num(np.abs(list(values.values()))).max()))
    base_trace = {"type": "heatmap", "x": labels, "y": labels, "coloraxis": "coloraxis", "hoverongaps": False}
    base_trace["hovertemplate"] = "%{y}, %{x}: %{z:.3f}<extra></extra>"
    traces: dict[str, list[FigureSpec]] = {
        heading: [base_trace | {"z": round_plot_values(matrix, 3)}] for heading, matrix in values.items()
    }
    if len(tickers) <= 8:
        for (trace,) in traces.values():
            text = [["" if value is None else f"{value:z.2f}" for value in row] for row in trace["z"]]
            trace |= {"text": text, "texttemplate": "%{text}"}
    scale = {"colorscale": DIVERGING if signed else SEQUENTIAL, "cmin": -limit * signed, "cmax": limit}
    x = {"type": "category", "showgrid": False}
    return build_subplots(
        traces, x, x | {"autorange": "reversed"}, coloraxis=scale | {"colorbar": {"thickness": 10}}
    )
