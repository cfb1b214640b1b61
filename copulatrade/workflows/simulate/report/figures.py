"""Build the figures of a simulation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.reporting.figures.style import (
    BLUE,
    GREY,
    LIGHT_GREY,
    LOSS_COLOR,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    escape_plot_text,
    round_plot_values,
)
from copulatrade.workflows.fit.report.figures import build_axis, build_scatter_trace, build_subplots

TITLES = {
    "risk": "The portfolio's return",
    "shares": "Each asset's share of the expected shortfall",
    "scenarios": "Scenarios beside history",
    "prices": "A simulated path",
}
_MAX_POINT_COUNT = 3000


def plot_risk(outcomes: Mapping[str, np.ndarray], content: Mapping[str, Any]) -> FigureSpec:
    """Plot the distribution of the portfolio's return on a logarithmic scale, which shows the tails.

    Parameters
    ----------
    outcomes : mapping of str to ndarray of shape (scenario_count,)
        Portfolio returns by method.
    content : mapping
        The simulation's summary.
    """
    portfolio_returns, measures = outcomes["monte_carlo"], content["risk"]["monte_carlo"]
    tail = min(0.0005, (1 - content["config"]["level"]) / 10)
    edges = np.histogram_bin_edges(
        portfolio_returns, 100, tuple(np.quantile(portfolio_returns, [tail, 1 - tail]))
    )
    bin_centers = round_plot_values((edges[1:] + edges[:-1]) / 2, 8)
    shares = {key: np.histogram(values, edges)[0] / len(values) for key, values in outcomes.items()}
    bars: FigureSpec = {"type": "bar", "y": round_plot_values(shares["monte_carlo"], 8), "name": "Scenarios"}
    bars["marker"] = {"color": BLUE, "opacity": 0.55}
    gaussian_shares = np.where(shares["gaussian_normal"] > 0, shares["gaussian_normal"], np.nan)
    line: FigureSpec = {"y": round_plot_values(gaussian_shares, 8), "name": "Gaussian copula, normal margins"}
    line |= {"mode": "lines", "line": {"color": TEXT_COLOR, "width": 1.4}}
    shapes, annotations = [], []
    for key, name, side in (("var", "VaR", "left"), ("expected_shortfall", "Shortfall", "right")):
        if (x := measures[key]) is not None:
            style = {"color": LOSS_COLOR, "width": 1.2, "dash": "dash" if key == "var" else "solid"}
            shapes.append(
                {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "line": style}
            )
            position = {"x": x, "y": 1, "yref": "paper", "xanchor": side, "showarrow": False}
            annotations.append({"text": f"{name} {x:.2%}", **position})
    return build_figure(
        [bars | {"x": bin_centers}, line | {"x": bin_centers}],
        xaxis=build_axis("Return over the horizon", tickformat=".2~%"),
        yaxis=build_axis("Share of scenarios", type="log", tickformat=".4~%", dtick=1),
        shapes=shapes,
        annotations=annotations,
        bargap=0,
    )


def plot_shortfall_shares(assets: pd.DataFrame) -> FigureSpec:
    """Plot each asset's share of the expected shortfall.

    Parameters
    ----------
    assets : DataFrame
        The columns `share` and `historical_share`, by ticker.
    """
    ordered = assets.sort_values("share", ascending=False)
    common = {"type": "bar", "x": [escape_plot_text(ticker) for ticker in ordered.index]}
    bars = [
        common | {"y": round_plot_values(ordered[key]), "name": name, "marker": {"color": colour}}
        for key, name, colour in (
            ("share", "Scenarios", BLUE),
            ("historical_share", "Historical", LIGHT_GREY),
        )
    ]
    return build_figure(
        bars, xaxis={"type": "category"}, yaxis=build_axis("Share of the shortfall", tickformat=".1~%")
    )


def plot_scenarios(
    historical_returns: np.ndarray, simulated_returns: np.ndarray, legs: Sequence[str]
) -> FigureSpec:
    """Plot historical and simulated returns with equal numbers of points, so that their extremes compare.

    Parameters
    ----------
    historical_returns, simulated_returns : ndarray of shape (outcome_count, 2)
        Simple returns over the horizon.
    legs : sequence of str
        The two tickers.
    """
    historical_returns = historical_returns[:: -(-len(historical_returns) // _MAX_POINT_COUNT) or 1]
    simulated_returns = simulated_returns[: len(historical_returns) or _MAX_POINT_COUNT]
    panels = {
        "History": [build_scatter_trace(historical_returns[:, 0], historical_returns[:, 1], GREY, 6)],
        "Scenarios": [build_scatter_trace(simulated_returns[:, 0], simulated_returns[:, 1], BLUE, 6)],
    }
    return build_subplots(panels, *(build_axis(leg, tickformat=".2~%") for leg in legs))


def plot_price_path(path: pd.DataFrame) -> FigureSpec:
    """Plot a simulated path, rebased to 100.

    Parameters
    ----------
    path : DataFrame of shape (bar_count, ticker_count)
        Simulated closes.
    """
    rebased = path.iloc[:: -(-len(path) // _MAX_POINT_COUNT)] / path.iloc[0] * 100
    common = {
        "x": [format_timestamp(date) for date in rebased.index],
        "mode": "lines",
        "line": {"width": 1.2},
    }
    lines = [
        common | {"y": round_plot_values(column, 6), "name": escape_plot_text(ticker)}
        for ticker, column in rebased.items()
    ]
    return build_figure(
        lines,
        yaxis=build_axis("Price, from 100", type="log", tickformat=",.4~r"),
        showlegend=len(lines) <= 14,
    )
