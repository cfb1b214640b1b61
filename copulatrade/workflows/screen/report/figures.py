"""Plotly specifications for `screen`."""

from collections.abc import Callable

import numpy as np

from copulatrade.reporting.figures.style import (
    BLUE,
    LIGHT_GREY,
    ORANGE,
    TEXT_COLOR,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    round_plot_values,
)
from copulatrade.workflows.screen.report.content import ScreenContent


def _plot_persistence(content: ScreenContent) -> FigureSpec:
    """Plot second-half returns by first-half decile, with 95% intervals."""
    groups = content.persistence
    if groups.empty:
        return build_placeholder_figure("No pair can be ranked on the first half.")
    returns = groups["second_return"]
    bars = {
        "type": "bar",
        "x": [name.removeprefix("decile ").replace(" ", "<br>") for name in groups["group"]],
        "y": round_plot_values(returns, 6),
        "marker": {"color": [ORANGE, *[BLUE] * (len(groups) - 2), LIGHT_GREY]},
        "error_y": {
            "array": round_plot_values(groups["high"] - returns, 6),
            "color": TEXT_COLOR,
            "thickness": 1,
            "width": 3,
        },
        "customdata": round_plot_values(groups[["first_sharpe", "second_sharpe"]], 2),
        "hovertemplate": "%{y:.2%} a year<br>Sharpe %{customdata[0]}, then %{customdata[1]}<extra></extra>",
    }
    return build_figure(
        [bars],
        xaxis={
            "type": "category",
            "tickangle": 0,
            "title": {"text": "Decile in the first half; 1 is the best"},
        },
        yaxis={"tickformat": ".1%", "title": {"text": "Return a year in the second half"}},
    )


def _plot_sharpe_histogram(content: ScreenContent) -> FigureSpec:
    """Plot the histogram of Sharpe ratios against its expectation under the null hypothesis."""
    histogram = content.summary["sharpe_histogram"]
    if not histogram["edges"]:
        return build_placeholder_figure("Nothing was traded.")
    edges = np.array(histogram["edges"])
    bin_centers = round_plot_values((edges[1:] + edges[:-1]) / 2)
    observed = {"type": "bar", "name": "This screen", "y": histogram["observed"], "marker": {"color": BLUE}}
    null_trace = {
        "name": "Luck alone, before costs",
        "y": round_plot_values(histogram["luck"], 1),
        "mode": "lines",
    }
    return build_figure(
        [
            observed | {"x": bin_centers},
            null_trace | {"type": "scatter", "x": bin_centers, "line": {"color": ORANGE}},
        ],
        bargap=0.05,
        hovermode="x unified",
        xaxis={"title": {"text": "Sharpe ratio"}, "hoverformat": ".2f"},
        yaxis={"title": {"text": "Rows"}},
    )


#: Title and builder of each figure, by name.
FIGURES: dict[str, tuple[str, Callable[[ScreenContent], FigureSpec]]] = {
    "persistence": ("What the first half's winners and losers earned next", _plot_persistence),
    "luck": ("Sharpe ratios, against what luck would give", _plot_sharpe_histogram),
}
