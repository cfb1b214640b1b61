"""Writes the report.html of a backtest."""

import json
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

from copulatrade.reporting.assumptions import format_data_source, list_assumptions
from copulatrade.reporting.downsampling import MAX_PLOT_POINTS, format_date_labels
from copulatrade.reporting.figures.basket import build_basket_figures
from copulatrade.reporting.figures.holdings import HoldingsTimeline
from copulatrade.reporting.figures.performance import compute_rolling_length
from copulatrade.reporting.page import write_page
from copulatrade.workflows.backtest.quantstats.pages import write_quantstats_pages
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer
from copulatrade.workflows.backtest.tearsheet.content import TearsheetContent
from copulatrade.workflows.backtest.tearsheet.exposure import RISK_NOTE
from copulatrade.workflows.backtest.tearsheet.script_data import has_capacity, pack_script_data
from copulatrade.workflows.backtest.tearsheet.tables import HEADINGS, build_result_tables

#: The page must stay under 10 MB. The margin is for its text, tables and scripts.
_MAX_PAGE_BYTES, _MIN_DATA_BYTES = 9_700_000, 1_000_000


def build_tearsheet_context(content: TearsheetContent) -> dict[str, Any]:
    """Build the variables of the template, which include the packed figures.

    Parameters
    ----------
    content : TearsheetContent
        Tables and plot data.
    """
    tables, summary, plot_data = content.tables, content.summary, content.plot_data
    holdings = None if plot_data.legs.size else HoldingsTimeline(tables.spans)
    basket = content.basket and build_basket_figures(content.basket)
    fixed_bytes = len(get_plotlyjs()) + len(json.dumps([basket, summary["warnings"]]))
    data, window_indices = pack_script_data(
        content, holdings, max(_MAX_PAGE_BYTES - fixed_bytes, _MIN_DATA_BYTES)
    )
    first, last = format_date_labels(tables.equity.index[[0, -1]])
    return {
        "record": tables,
        "summary": summary,
        "answer": summary["verdict_parts"]["conclusion"],
        "last": last,
        "lede": f"Traded out of sample from {first} to {last}, on prices from "
        f"{format_data_source(summary['data'])}.",
        "tables": build_result_tables(summary),
        "headings": HEADINGS,
        "rolling": compute_rolling_length(len(tables.equity), content.periods_per_year),
        "most_points": MAX_PLOT_POINTS,
        "intraday": tables.equity.index.normalize().has_duplicates,  # type: ignore[attr-defined]
        "about": plot_data.metadata,
        "holdings": holdings,
        "has_pairs": content.pairs is not None,
        "has_capacity": has_capacity(summary),
        "has_groups": content.groups is not None,
        "netted": summary["config"]["account"] == "netted",
        "risk_note": RISK_NOTE,
        "has_vines": content.vines is not None,
        "basket": basket,
        "shown": window_indices,
        "assumptions": list_assumptions(summary["config"], summary["data"]),
        "data": data,
    }


def write_tearsheet(
    output_directory: Path,
    content: TearsheetContent,
    context: dict[str, Any],
    quantstats: str,
    renderer: QuantstatsRenderer,
) -> Path:
    """Write report.html and the quantstats pages, and return the path of report.html.

    Parameters
    ----------
    output_directory : Path
        Where to write them.
    content : TearsheetContent
        Tables and plot data.
    context : dict
        Result of `build_tearsheet_context`.
    quantstats : str
        The rows that get a quantstats page: "best", "all", "none" or a row name.
    renderer : QuantstatsRenderer
        Owns the child process.
    """
    links, failures = write_quantstats_pages(
        output_directory, renderer, quantstats, content.tables, content.periods_per_year
    )
    template = Path(__file__).with_name("tearsheet.html")
    return write_page(output_directory / "report.html", template, links=links, troubles=failures, **context)
