"""A comparison's figures, for its page and for notebooks."""

from copulatrade.reporting.downsampling import downsample_series, format_date_labels
from copulatrade.reporting.figures.style import (
    DIVERGING,
    PALETTE,
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
    round_plot_values,
)
from copulatrade.workflows.compare.report.content import ComparisonContent

COMPARISON_PLOT_TITLES = {
    "equity": "Growth of 1 on the common period",
    "correlation": "Correlation of the returns",
    "unranked": "Growth of 1, each on its own dates",
}


def list_comparison_plots(content: ComparisonContent) -> list[str]:
    """List the plot kinds that have data.

    Parameters
    ----------
    content : ComparisonContent
        The comparison.
    """
    common, unranked = (
        content.select_plotted_rows(rows)[0] for rows in (content.common_rows, content.unranked_rows)
    )
    has_data = {"equity": bool(common), "correlation": len(common) > 1, "unranked": bool(unranked)}
    return [kind for kind in COMPARISON_PLOT_TITLES if has_data[kind]]


def build_comparison_figure(content: ComparisonContent, kind: str) -> tuple[FigureSpec, str]:
    """Build a figure, and a note if it omits rows.

    Parameters
    ----------
    content : ComparisonContent
        The comparison.
    kind : {"equity", "correlation", "unranked"}
        The plot.
    """
    rows = content.unranked_rows if kind == "unranked" else content.common_rows
    names, note = content.select_plotted_rows(rows)
    if not names:
        return build_placeholder_figure("No such row has an equity curve."), ""
    return (_build_correlation_figure if kind == "correlation" else _build_growth_figure)(
        content, names
    ), note


def _build_growth_figure(content: ComparisonContent, names: list[str]) -> FigureSpec:
    traces = []
    for name, color in zip(names, PALETTE, strict=False):
        curve = downsample_series(content.curves[[name]].dropna())[name]
        line = {"color": color, "width": 1.4}
        traces.append(
            {
                "name": escape_plot_text(name),
                "x": format_date_labels(curve.index),
                "y": round_plot_values(curve),
                "mode": "lines",
            }
            | {"line": line}
        )
    # Names are long, so the legend goes below, where it can grow.
    legend = {"y": -0.1, "yanchor": "top"}
    return build_figure(traces, hovermode="x unified", showlegend=True, legend=legend)


def _build_correlation_figure(content: ComparisonContent, names: list[str]) -> FigureSpec:
    rank_labels = {row.name: f"{rank}." for rank, row in enumerate(content.common_rows, 1)}
    heatmap = {
        "type": "heatmap",
        "x": [rank_labels[name] for name in names],
        "y": [f"{rank_labels[name]} {escape_plot_text(name)}" for name in names],
        "z": round_plot_values(content.correlation.loc[names, names], 2),
        "zmin": -1,
        "zmax": 1,
        "colorscale": DIVERGING,
        "showscale": False,
        "texttemplate": "%{z:.2f}",
        "hovertemplate": "%{y} with row %{x} %{z:.2f}<extra></extra>",
        "hoverongaps": False,
        "xgap": 1,
        "ygap": 1,
    }
    axis = {"type": "category", "showgrid": False}
    return build_figure([heatmap], xaxis=axis, yaxis=axis | {"autorange": "reversed"})
