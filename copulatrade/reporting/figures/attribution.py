"""Figures that attribute a row's returns: to the rows with no copula, and to factors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copulatrade.reporting.figures.performance import build_row_trace
from copulatrade.reporting.figures.style import (
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
    get_row_color,
)

_CRITICAL_T = 1.96


def build_copula_value_figure(significance: Mapping[str, Mapping[str, Any]]) -> FigureSpec:
    """Plot each copula row's alpha over the rows with no copula, with its 95% interval and adjusted p-value.

    Parameters
    ----------
    significance : mapping
        Test results by row name.
    """
    # An undefined t is NaN in a fresh result, and None in a saved one.
    values = {
        name: value
        for name, tests in significance.items()
        if (value := tests.get("copula_value")) and np.isfinite(value["t"] or np.nan)
    }
    if not values:
        return build_placeholder_figure("No copula row has returns that can be tested.")
    traces = [
        build_row_trace(name)
        | {
            "x": [value["alpha"]],
            "y": [row_index],
            "error_x": {"array": [_CRITICAL_T * value["alpha"] / value["t"]], "thickness": 3, "width": 0},
            "mode": "markers",
            "marker": {"color": get_row_color(name), "size": 11},
            "hovertemplate": f"%{{x:.2%}} a year, t = {value['t']:.1f}",
        }
        for row_index, (name, value) in enumerate(values.items())
    ]
    y_axis = {
        "tickvals": list(range(len(values))),
        "ticktext": [f"{escape_plot_text(name)} (p = {value['p']:.3f})" for name, value in values.items()],
        "range": [len(values) - 0.5, -0.5],
        "zeroline": False,
        "showgrid": False,
    }
    x_axis = {
        "title": {"text": "Annual alpha over the rows with no copula"},
        "tickformat": ".1~%",
        "zerolinecolor": TEXT_COLOR,
        "rangemode": "tozero",
    }
    return build_figure(traces, xaxis=x_axis, yaxis=y_axis, showlegend=False)


def build_factor_exposure_figure(exposure: Mapping[str, Any] | None) -> FigureSpec:
    """Plot one row's rolling loading on each factor.

    Parameters
    ----------
    exposure : mapping or None
        The row's `FactorExposure`, as a dict.
    """
    if not exposure:
        return build_placeholder_figure("There are too few returns for a rolling regression.")
    traces = [
        {
            "x": exposure["dates"],
            "y": loadings,
            "name": escape_plot_text(factor),
            "mode": "lines",
            "line": {"width": 1.4},
            "hovertemplate": "%{y:.3f}",
        }
        for factor, loadings in exposure["loadings"].items()
    ]
    title = f"Loading over {exposure['period_count']:,} returns"
    y_axis = {"title": {"text": title}, "zerolinecolor": TEXT_COLOR, "rangemode": "tozero"}
    return build_figure(traces, xaxis={"type": "date"}, yaxis=y_axis, showlegend=True, hovermode="x unified")
