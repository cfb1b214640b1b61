"""Plotly specifications for `sweep`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.reporting.downsampling import format_date_labels
from copulatrade.reporting.figures import style
from copulatrade.reporting.figures.style import (
    FigureSpec,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
    round_plot_values,
)
from copulatrade.workflows.sweep.report.content import LABELS, SweepContent
from copulatrade.workflows.sweep.values import GridAxis, format_grid_value, format_grid_values

_PLOT_KINDS = ("heatmap", "trials", "walk_forward", "walk_forward_equity")
_SIGNED_METRICS = ("total_return", "annual_return", "sharpe", "sortino", "calmar")
#: Larger heatmaps have no room for a number in each cell.
_MAX_LABELLED_COLUMNS, _MAX_LABELLED_ROWS = 10, 14
_PANELS_PER_ROW = 3
_MAX_CURVE_POINTS = 2000
#: Shape that marks the cell of the best trial.
BEST_CELL_OUTLINE = {"type": "rect", "line": {"color": style.TEXT_COLOR, "width": 3}}


def plot_sweep(
    content: SweepContent,
    kind: str,
    metric: str,
    across: str | None,
    down: str | None,
    copula: str | None,
    fixed: Mapping[str, Any] | str | None = None,
) -> tuple[FigureSpec, str]:
    """Return the specification and title of a figure.

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    kind, metric, across, down, copula, fixed
        See `SweepResult.plot`.
    """
    if kind not in _PLOT_KINDS:
        raise make_unknown_name_error("kind of plot", kind, _PLOT_KINDS)
    if kind == "walk_forward_equity":
        if metric != "sharpe" or across or down or copula or fixed:
            raise InputError(f"The {kind} plot takes no metric, across, down, copula or fixed.")
        return plot_walk_forward_equity(content), f"Walk-forward equity, net of switching: {content.subject}"
    best = None if content.best_row is None else content.table.loc[content.best_row]
    if copula is not None:
        if copula not in (names := list(content.table["copula"].unique())):
            raise make_unknown_name_error("copula", copula, names)
        table, walks = (rows[rows["copula"] == copula] for rows in (content.table, content.walks))
        content = content._replace(table=table, walks=walks)
    if kind != "heatmap":
        if metric != "sharpe" or across or down or fixed:
            raise InputError(
                f"The {kind} plot is of Sharpe ratios, and takes no metric, across, down or fixed."
            )
        if kind == "trials":
            return plot_sharpe_histogram(content), f"Every trial: {content.subject}"
        return plot_walk_forward(content), content.walk_title
    if metric not in get_metric_keys(content):
        raise make_unknown_name_error("metric", metric, get_metric_keys(content))
    across, down = _resolve_axes(content, across, down)
    table, title = content.table, f"{LABELS[metric][0]}: {content.subject}"
    if fixed_values := _resolve_fixed_values(content, fixed, best, (across, down)):
        title += f", with {format_grid_values(fixed_values)}"
    if averaged_keys := [
        key for key in get_axis_keys(content) if key not in (across, down, "copula", *fixed_values)
    ]:
        title += f", the mean over {format_list(averaged_keys)}"
    for key, value in fixed_values.items():
        table = table[table[key].map(format_grid_value) == format_grid_value(value)]
    return _combine_heatmaps(_build_heatmaps(table, across, down, metric, best)), title


def get_metric_keys(content: SweepContent) -> list[str]:
    """Return the metric columns that the table has.

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    """
    return [key for key in LABELS if key in content.table]


def get_axis_keys(content: SweepContent) -> list[str]:
    """Return the grid keys that vary (or the first key, if none does), followed by "copula".

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    """
    varied_keys = [key for key in content.keys if content.table[key].map(format_grid_value).nunique() > 1]
    return [*(varied_keys or content.keys[:1]), "copula"]


def _resolve_fixed_values(
    content: SweepContent,
    fixed: Mapping[str, Any] | str | None,
    best: pd.Series | None,
    plotted_keys: tuple[str, str],
) -> dict[str, Any]:
    """Validate `fixed`, and resolve "best" to the best trial's values of the keys that are not plotted."""
    if fixed == "best":
        others = [key for key in get_axis_keys(content) if key not in (*plotted_keys, "copula")]
        return {} if best is None else {key: best[key] for key in others}
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed takes "best", or values by key such as {{"lag": 1}}, not {fixed!r}.')
    for key, value in (fixed or {}).items():
        if key not in content.keys:
            raise make_unknown_name_error("key of the grid", key, content.keys)
        if format_grid_value(value) not in (labels := GridAxis.from_column(content.table[key]).labels):
            raise make_unknown_name_error(f"value of {key}", value, labels)
    return dict(fixed or {})


def _build_heatmaps(
    table: pd.DataFrame, across: str, down: str, metric: str, best: pd.Series | None
) -> dict[str, FigureSpec]:
    """Build a heatmap of cell means for each copula, or only one if the copula is on an axis."""
    panel = pd.Series("", table.index) if "copula" in (across, down) else table["copula"]
    panels, y, x = axes = [GridAxis.from_column(column) for column in (panel, table[down], table[across])]
    means = table[metric].groupby([axis.label_indices for axis in axes]).mean()
    cube = np.full([len(axis.labels) for axis in axes], np.nan)
    cube[tuple(means.index.to_frame().to_numpy().T)] = means.to_numpy()
    shapes: list[list[FigureSpec]] = [[] for _ in panels.labels]
    if best is not None and best.name in table.index:
        panel_index, row, column = (int(axis.label_indices[table.index.get_loc(best.name)]) for axis in axes)
        shapes[panel_index] = [
            BEST_CELL_OUTLINE | {"x0": column - 0.5, "x1": column + 0.5, "y0": row - 0.5, "y1": row + 0.5}
        ]

    trace = build_heatmap_trace(metric, cube) | {
        "x": [*map(escape_plot_text, x.labels)],
        "y": [*map(escape_plot_text, y.labels)],
    }
    if max(cube.shape[1:]) <= 40:
        trace |= {"xgap": 1, "ygap": 1}
    if len(x.labels) <= _MAX_LABELLED_COLUMNS and len(y.labels) <= _MAX_LABELLED_ROWS:
        trace["texttemplate"] = f"%{{z:{LABELS[metric][1]}}}"
    category_axis = {"type": "category", "showgrid": False}
    layout = {
        "xaxis": category_axis | {"title": {"text": escape_plot_text(across)}},
        "yaxis": category_axis | {"title": {"text": escape_plot_text(down)}, "autorange": "reversed"},
    }
    return {
        title: build_figure([trace | {"z": round_plot_values(values, 5)}], shapes=outline, **layout)
        for title, values, outline in zip(panels.labels, cube, shapes, strict=True)
    }


def plot_sharpe_histogram(content: SweepContent) -> FigureSpec:
    """Plot the histogram of all trials' Sharpe ratios, stacked by copula.

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    """
    table = content.table.dropna(subset="sharpe")
    if table.empty:
        return build_placeholder_figure("Nothing was traded.")
    edges = np.histogram_bin_edges(table["sharpe"], int(np.clip(len(table) // 3, 8, 40)))
    bars = [
        {
            "type": "bar",
            "name": escape_plot_text(name),
            "x": round_plot_values((edges[1:] + edges[:-1]) / 2),
            "y": np.histogram(rows["sharpe"], edges)[0].tolist(),
            "marker": {"color": style.get_row_color(str(name))},
        }
        for name, rows in table.groupby("copula", sort=False)
    ]
    return build_figure(
        bars,
        barmode="stack",
        bargap=0.05,
        xaxis={"title": {"text": "Sharpe ratio"}, "tickformat": ".2f"},
        yaxis={"title": {"text": "Trials"}},
        legend={"traceorder": "normal"},
        showlegend=True,
    )


def plot_walk_forward(content: SweepContent) -> FigureSpec:
    """Plot the walk-forward Sharpe ratio beside that of the best trial in hindsight.

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    """
    walks = content.walks
    if walks[["sharpe", "hindsight_sharpe"]].isna().to_numpy().all():
        return build_placeholder_figure("Too little was traded to test.")
    assumption_keys = walks.columns[1 : list(walks).index("sharpe")]
    names = [
        escape_plot_text(
            f"{row['copula']} {format_grid_values({key: row[key] for key in assumption_keys})}".strip()
        )
        for row in walks.to_dict("records")
    ]
    series = (
        ("sharpe", "chosen on the past", style.BLUE),
        ("hindsight_sharpe", "best in hindsight", style.LIGHT_GREY),
    )
    return build_figure(
        [
            {
                "type": "bar",
                "x": names,
                "y": round_plot_values(walks[key]),
                "name": name,
                "marker": {"color": colour},
            }
            for key, name, colour in series
        ],
        xaxis={"type": "category"},
        yaxis={"title": {"text": "Sharpe ratio"}, "hoverformat": ".2f"},
    )


def plot_walk_forward_equity(content: SweepContent) -> FigureSpec:
    """Plot the walk-forward's equity.

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    """
    if content.walk_path is None:
        return build_placeholder_figure("No trial was selected, or the sweep was saved without this curve.")
    equity = content.walk_path.equity
    equity = equity.iloc[:: -(len(equity) // _MAX_CURVE_POINTS + 1)].iloc[::-1]
    trace = {
        "name": "walk-forward",
        "mode": "lines",
        "x": format_date_labels(equity.index),
        "y": round_plot_values(equity, 2),
        "line": {"color": style.BLUE, "width": 1.5},
    }
    return build_figure([trace], yaxis={"title": {"text": "Equity"}})


def _resolve_axes(content: SweepContent, across: str | None, down: str | None) -> tuple[str, str]:
    keys = [*content.keys, "copula"]
    for key in (across, down):
        if key is not None and key not in keys:
            raise make_unknown_name_error("key of the grid", key, keys)
    if across is not None and across == down:
        raise InputError(f"A heatmap needs two different keys, and both are {across}. Change one.")
    unused_keys = (key for key in get_axis_keys(content) if key not in (across, down))
    return across or next(unused_keys), down or next(unused_keys)


def build_heatmap_trace(metric: str, values: np.ndarray) -> dict[str, Any]:
    """Build a heatmap trace without cell data.

    Parameters
    ----------
    metric : str
        Column that determines the colour scale and number format.
    values : ndarray
        Values that the colour scale must span.
    """
    finite_values, number_format = values[np.isfinite(values)], LABELS[metric][1]
    low, high = (float(finite_values.min()), float(finite_values.max())) if finite_values.size else (0.0, 0.0)
    if metric in _SIGNED_METRICS:
        low, high = -max(-low, high), max(-low, high)
    return {
        "type": "heatmap",
        "zmin": low,
        "zmax": high,
        "colorscale": style.DIVERGING if metric in _SIGNED_METRICS else style.SEQUENTIAL,
        "colorbar": {"thickness": 10, "tickformat": number_format},
        "hoverongaps": False,
        "hovertemplate": f"%{{x}}, %{{y}}: %{{z:{number_format}}}<extra></extra>",
    }


def _combine_heatmaps(panels: Mapping[str, FigureSpec]) -> FigureSpec:
    """Arrange titled heatmaps as subplots with one colour bar."""
    if len(panels) == 1:
        return next(iter(panels.values()))
    column_count = min(len(panels), _PANELS_PER_ROW)
    row_count = -(-len(panels) // column_count)
    traces, titles, shapes = [], [], []
    axes: FigureSpec = {}
    for index, (title, panel) in enumerate(panels.items()):
        suffix = str(index + 1) if index else ""
        traces.append(
            panel["data"][0] | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showscale": not index}
        )
        axes |= {f"{axis}{suffix}": panel["layout"][axis] for axis in ("xaxis", "yaxis")}
        shapes += [
            shape | {"xref": f"x{suffix}", "yref": f"y{suffix}"} for shape in panel["layout"]["shapes"]
        ]
        position = {
            "xref": f"x{suffix} domain",
            "yref": f"y{suffix} domain",
            "x": 0.5,
            "y": 1,
            "yanchor": "bottom",
        }
        titles.append({"text": escape_plot_text(title), "showarrow": False, **position})
    grid = {"rows": row_count, "columns": column_count, "pattern": "independent", "xgap": 0.25, "ygap": 0.35}
    return build_figure(
        traces, grid=grid, annotations=titles, shapes=shapes, height=100 + 260 * row_count, **axes
    )
