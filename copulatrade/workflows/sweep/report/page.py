"""The HTML report of `sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade.config.files import split_grid_key
from copulatrade.config.grid import is_strategy_parameter
from copulatrade.config.names import PARTNER_COPULAS
from copulatrade.config.options import format_flag
from copulatrade.data.calendar import format_timestamp
from copulatrade.reporting.assumptions import format_data_source, list_assumptions
from copulatrade.reporting.commands import SuggestedCommand, format_row_arguments, get_row_options
from copulatrade.reporting.figures.style import escape_plot_text
from copulatrade.reporting.labels import get_row_heading
from copulatrade.reporting.page import encode_float32_column, write_page
from copulatrade.workflows.sweep.report.content import LABELS, RESULT_COLUMNS, SweepContent, format_table
from copulatrade.workflows.sweep.report.figures import (
    BEST_CELL_OUTLINE,
    build_heatmap_trace,
    get_axis_keys,
    get_metric_keys,
    plot_sharpe_histogram,
    plot_walk_forward,
    plot_walk_forward_equity,
)
from copulatrade.workflows.sweep.report.terminal import build_sweep_significance_table
from copulatrade.workflows.sweep.values import GridAxis, format_grid_value

_COLUMN_TOOLTIPS = {
    **dict.fromkeys(("Copula", "Strategy"), "The copula, or the strategy."),
    "Trades from": "The first bar on which this trial could trade.",
    "Best Sharpe in hindsight": "That of the best single point over the same bars, known only afterwards.",
    "Would choose now": "The point with the best Sharpe ratio on the bars that all points trade.",
}


def write_sweep_report(temp_directory: Path, content: SweepContent, output_directory: Path) -> Path:
    """Write report.html and return its path.

    Parameters
    ----------
    temp_directory : Path
        Staging directory to write into.
    content : SweepContent
        Results of the sweep.
    output_directory : Path
        Final directory, which the suggested commands name.
    """
    summary, table, metrics = content.summary, content.table, get_metric_keys(content)
    axes = {key: GridAxis.from_column(table[key]) for key in (*content.keys, "copula")}
    first_dates, best_row = GridAxis.from_column(table["first_date"]), content.best_row
    columns = {key: table[key].to_numpy() for key in metrics} | {"first_date": first_dates.label_indices}
    columns |= {f"axis-{index}": axis.label_indices for index, axis in enumerate(axes.values())}
    grid_text = "; ".join(
        f"{key}: {', '.join(map(format_grid_value, values))}" for key, values in summary["grid"].items()
    )
    (headings, test_rows), (walk_headings, walks) = (
        build_sweep_significance_table(summary),
        format_table(content.walks),
    )
    return write_page(
        temp_directory / "report.html",
        Path(__file__).with_name("sweep.html"),
        content=content,
        verdict=summary["verdict_parts"],
        source=format_data_source(summary["data"]),
        search=(list(headings.items()), test_rows),
        headers=_add_tooltips(format_table(content.leaders)[0]),
        walks=(_add_tooltips(walk_headings), walks),
        trials=plot_sharpe_histogram(content),
        walked=plot_walk_forward(content),
        walk_equity=plot_walk_forward_equity(content),
        walk_choices=_format_choices(content),
        axes=axes,
        plotted=get_axis_keys(content),
        held={key: axis.label_indices[best_row or 0] for key, axis in axes.items()},
        offer=SuggestedCommand.from_summary(summary, output_directory.resolve()),
        columns={key: encode_float32_column(values) for key, values in columns.items()},
        data={
            "axes": _serialize_axes(axes, summary),
            "best": best_row,
            "firsts": first_dates.labels,
            "shown": RESULT_COLUMNS,
            "outline": BEST_CELL_OUTLINE,
            "metrics": {
                key: {
                    "heading": LABELS[key][0],
                    "format": LABELS[key][1],
                    "trace": build_heatmap_trace(key, columns[key]),
                }
                for key in metrics
            },
        },
        assumptions=[
            ("Grid, which overrides what follows", grid_text),
            *list_assumptions(summary["config"], summary["data"]),
        ],
    )


def _format_choices(content: SweepContent) -> tuple[list[str], list[list[str]]]:
    choices = [] if content.walk_path is None else content.walk_path.choices.to_dict("records")
    rows = [
        [
            format_timestamp(choice["first_date"]),
            *(format_grid_value(choice[key]) for key in ("copula", *content.keys)),
            f"{choice['switching_cost']:,.2f}",
        ]
        for choice in choices
    ]
    return ["From", get_row_heading(content.table["copula"]), *content.keys, "Switching cost"], rows


def _add_tooltips(headings: list[str]) -> list[Any]:
    return [(text, _COLUMN_TOOLTIPS[text]) if text in _COLUMN_TOOLTIPS else text for text in headings]


def _serialize_axes(axes: Mapping[str, GridAxis], summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Serialize the axes for sweep.js, with the `backtest` arguments that select each value."""
    config, serialized = summary["config"], []
    grid_items = [*summary["grid"].items(), ("copula", None)]
    for (column, axis), (key, values) in zip(axes.items(), grid_items, strict=True):
        if values is None:
            options = [_build_copula_arguments(name, summary) for name in axis.labels]
        else:
            options = [_build_value_arguments(key, values[index], config) for index in axis.input_order]
        ticks = list(map(escape_plot_text, axis.labels))
        serialized.append(
            {
                "key": column,
                "title": escape_plot_text(column),
                "labels": axis.labels,
                "ticks": ticks,
                "values": options,
            }
        )
    return serialized


def _build_value_arguments(key: str, value: Any, config: Mapping[str, Any]) -> dict[str, Any]:
    value = "none" if value is None else value.item() if isinstance(value, np.generic) else value
    params_option, name = split_grid_key(key)
    if params_option != "params":
        flag = format_flag(params_option).removesuffix("s")
        return {"words": [flag, f"{name}={value}"], "keywords": [], params_option: [f"{name!r}: {value!r}"]}
    if is_strategy_parameter(key, config["params"]) or key not in config:
        return {"words": ["--param", f"{name}={value}"], "keywords": [], "params": [f"{name!r}: {value!r}"]}
    arguments: list[str] | None = [format_flag(key), str(value)]
    if isinstance(value, bool):  # A boolean flag has no negated form.
        arguments = [format_flag(key)] if value else None if config[key] else []
    return {"words": arguments, "keywords": [f"{key}={value!r}"], "params": []}


def _build_copula_arguments(name: str, summary: Mapping[str, Any]) -> dict[str, Any]:
    config, grid = summary["config"], summary["grid"]
    options = get_row_options(name, config)
    if "strategy" in grid:  # That axis supplies the option.
        options.pop("strategy", None)
    if "copulas" in options and config["universe"] and not (config["targets_by"] or "targets_by" in grid):
        # The sweep's first copula chose the targets of every row.
        if config["partners"] and "partners" not in grid:
            options["targets_by"] = config["copulas"][0]
        elif any(grid.get("partners", ())) and options["copulas"] in PARTNER_COPULAS:
            del options["copulas"]
    return format_row_arguments(options) | {
        "params": [],
    }
