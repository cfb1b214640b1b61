"""Plotly figures of one bivariate copula, without data."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import plotly.graph_objects as go
from scipy.special import ndtr, ndtri

from copulatrade.copulas.numerics.arrays import Array
from copulatrade.errors import make_unknown_name_error

_POINT_COUNT = 2000
_QUANTILE_LEVELS = (0.95, 0.75, 0.5, 0.25, 0.05)
_UNIT_GRID = np.linspace(0.005, 0.995, 100)
_SCORE_GRID = np.linspace(-3, 3, 101)


class _Plottable(Protocol):
    def cdf(self, u: Array, v: Array) -> Array: ...
    def pdf(self, u: Array, v: Array) -> Array: ...
    def quantile_curve(self, q: float, u: Array) -> Array: ...
    def sample(self, n: int, rng: int) -> Array: ...


def _build_contours(grid: Array, values: Array) -> list[Any]:
    return [go.Contour(x=grid, y=grid, z=values, colorscale="Blues", line={"width": 0.5})]


def _build_density_traces(copula: _Plottable) -> list[Any]:
    # The density of normal scores is bounded, while that of (u, v) diverges in a dependent tail.
    x, y = np.meshgrid(_SCORE_GRID, _SCORE_GRID)
    normal_density = np.exp(-(x * x + y * y) / 2) / (2 * np.pi)
    return _build_contours(_SCORE_GRID, copula.pdf(ndtr(x), ndtr(y)) * normal_density)


def _build_cdf_traces(copula: _Plottable) -> list[Any]:
    return _build_contours(_UNIT_GRID, copula.cdf(*np.meshgrid(_UNIT_GRID, _UNIT_GRID)))


def _build_quantile_traces(copula: _Plottable) -> list[Any]:
    return [
        go.Scatter(
            x=_UNIT_GRID, y=copula.quantile_curve(level, _UNIT_GRID), mode="lines", name=f"{level:.0%}"
        )
        for level in _QUANTILE_LEVELS
    ]


def _build_scatter(points: Array) -> list[Any]:
    return [go.Scatter(x=points[:, 0], y=points[:, 1], mode="markers", marker={"size": 3, "opacity": 0.6})]


#: Title, axis title prefix and trace builder of each kind.
_PLOTS: dict[str, tuple[str, str, Callable[[_Plottable], list[Any]]]] = {
    "density": ("Density on normal margins", "normal score of ", _build_density_traces),
    "cdf": ("Distribution function", "", _build_cdf_traces),
    "quantiles": ("Quantile curves of v given u", "", _build_quantile_traces),
    "points": (
        "Points on uniform margins",
        "",
        lambda copula: _build_scatter(copula.sample(_POINT_COUNT, 0)),
    ),
    "normal": (
        "Points on normal margins",
        "normal score of ",
        lambda copula: _build_scatter(ndtri(copula.sample(_POINT_COUNT, 0))),
    ),
}


def plot_copula(copula: _Plottable, kind: str) -> go.Figure:
    """Build a figure of a copula.

    Parameters
    ----------
    copula : Copula
        The copula to plot.
    kind : str
        A `kind` of `Copula.plot`.
    """
    if kind not in _PLOTS:
        raise make_unknown_name_error("kind of plot", kind, _PLOTS)
    title, axis_prefix, build_traces = _PLOTS[kind]
    return go.Figure(build_traces(copula)).update_layout(
        title=f"{title}: {type(copula).__name__}",
        template="plotly_white",
        xaxis={"title": f"{axis_prefix}u", "constrain": "domain"},
        yaxis={"title": f"{axis_prefix}v", "scaleanchor": "x", "constrain": "domain"},
    )
