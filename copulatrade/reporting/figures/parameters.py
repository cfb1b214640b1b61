"""A copula's fitted parameters over the windows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulatrade.config.strategy_names import get_row_copula
from copulatrade.reporting.downsampling import downsample_series
from copulatrade.reporting.figures.style import (
    GREY,
    PALETTE,
    TEXT_COLOR,
    FigureSpec,
    add_corner_note,
    build_figure,
    escape_plot_text,
    get_row_color,
)
from copulatrade.reporting.plot_data import PlotData

_MAX_FITS = 3000
#: The columns of numbers in windows.csv that are not parameters.
_NON_PARAMETER_COLUMNS = ("tau", "loglik", "slope_a", "slope_b", "half_life", "coint_p", "hurst")


def build_parameters_figure(name: str, fits: pd.DataFrame, plot_data: PlotData | None) -> FigureSpec:
    """Plot the fitted parameters by window. A parameter above 3 in magnitude uses the right axis.

    Parameters
    ----------
    name : str
        Name of the copula.
    fits : DataFrame
        The copula's rows of windows.csv.
    plot_data : PlotData or None
        Source of the time-varying correlation, if any.
    """
    if len(fits) > _MAX_FITS:
        sampled_fits = fits.iloc[np.linspace(0, len(fits) - 1, _MAX_FITS).astype(int)]
        note = f"{_MAX_FITS:,} of {len(fits):,} windows, evenly spaced"
        return add_corner_note(build_parameters_figure(name, sampled_fits, plot_data), note)
    numeric_columns = fits.select_dtypes("float").dropna(axis=1, how="all")
    names = [key for key in numeric_columns if key not in _NON_PARAMETER_COLUMNS]
    overlapping = fits["pair"].nunique() > 1 or (fits["trade_start"] <= fits["trade_end"].shift()).any()
    common = {
        "x": fits["trade_start"].to_numpy(),
        "text": list(map(escape_plot_text, _format_hover_labels(fits))),
        "mode": "markers" if overlapping else "lines+markers",
        "line": {"width": 1.2},
    }
    traces = _build_correlation_traces(name, plot_data)
    traces.append({**common, "y": fits["tau"].to_numpy(), "name": "Kendall's tau", "marker": {"color": GREY}})
    colors = [get_row_color(name), *(color for color in PALETTE if color != get_row_color(name))]
    for index, key in enumerate(names):
        uses_right_axis = bool(numeric_columns[key].abs().max() > 3)
        marker = {"color": colors[index % len(colors)], **_build_clamped_markers(fits["clamped"].tolist())}
        trace = {
            "name": escape_plot_text(f"{key} (right)" if uses_right_axis else key),
            "yaxis": "y2" if uses_right_axis else "y",
        }
        traces.append({**common, **trace, "y": numeric_columns[key].to_numpy(), "marker": marker})
    right_axis = {
        "overlaying": "y",
        "side": "right",
        "showgrid": False,
        "zeroline": False,
        "tickmode": "auto",
    }
    hover_format = {"hoverformat": ".3f"}
    return build_figure(
        traces, xaxis={"type": "date"}, yaxis=hover_format, yaxis2=right_axis | hover_format, showlegend=True
    )


def _format_hover_labels(fits: pd.DataFrame) -> list[str]:
    families = [family if isinstance(family, str) else "" for family in fits["family"]]
    return [f"{pair} {family}" for pair, family in zip(fits["pair"], families, strict=True)]


def _build_clamped_markers(clamped: Sequence[bool]) -> dict[str, object]:
    if not any(clamped):
        return {"size": 5}
    return {"size": np.where(clamped, 9, 5).tolist(), "symbol": np.where(clamped, "x", "circle").tolist()}


def _build_correlation_traces(name: str, plot_data: PlotData | None) -> list[dict[str, object]]:
    """Build the trace of a time-varying correlation, or none."""
    if not (
        plot_data and plot_data.correlation.size and get_row_copula(name) in plot_data.metadata["moving"]
    ):
        return []
    values = plot_data.correlation[plot_data.metadata["moving"].index(get_row_copula(name))]
    path = downsample_series(pd.DataFrame(values, plot_data.dates[-len(values) :]))
    style = {"name": "correlation by bar", "mode": "lines", "line": {"color": TEXT_COLOR, "width": 0.7}}
    return [{"x": path.index.to_numpy(), "y": path[0].to_numpy(), **style}]
