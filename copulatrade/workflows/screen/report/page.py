"""The HTML report of `screen`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.options import format_flag, get_option_names
from copulatrade.config.screen import ScreenFilters
from copulatrade.reporting.assumptions import format_data_source, list_assumptions
from copulatrade.reporting.commands import SuggestedCommand, format_row_arguments, get_row_options
from copulatrade.reporting.labels import HEADING_DESCRIPTIONS, get_row_heading
from copulatrade.reporting.page import encode_float32_column, write_page
from copulatrade.stats.discoveries import FALSE_DISCOVERY_RATE
from copulatrade.workflows.screen.report.content import ScreenContent
from copulatrade.workflows.screen.report.figures import FIGURES
from copulatrade.workflows.screen.report.tables import LABELS, format_table

#: A row adds 70 bytes to the page. Above this limit, it has only the best row of each top pair.
MAX_REPORT_ROWS = 300_000
_REPORT_COLUMNS = (
    *("q_value", "p_value", "sharpe", "annual_return", "max_drawdown", "trades", "exposure"),
    *("tau", "coint_p", "half_life"),
)
_TOOLTIPS_BY_KEY = {
    "q_value": "Among the rows with at most this q-value, at most this share is expected to be luck.",
    "p_value": "The chance of so high a mean net return with no edge, had this row been the only one tried.",
    "tau": "Kendall's tau of the legs' returns over the whole period, which no trader knew in advance.",
    "coint_p": "The Engle-Granger p-value of the log prices over the whole period.",
    "half_life": "The bars in which the spread fitted to the whole period halves.",
}
_TOOLTIPS_BY_HEADER = {
    "Pair": "Leg A, then leg B.",
    **dict.fromkeys(("Copula", "Strategy"), "The copula, or the strategy."),
    "Group": "Pairs by their Sharpe ratio in the first half. Decile 1 is the best tenth.",
    "Pairs": "How many the group has.",
    "Sharpe, first half": "What the pairs were ranked on, so luck flatters the best. For a group, the mean.",
    "Sharpe, second half": "What followed the ranking. For a group, the mean.",
    "Return a year, second half": "After costs and not compounded. A group has equal capital in each pair.",
    "95% from": "The low end of that return's 95% interval.",
    "to": "The high end of that interval.",
}


def write_screen_report(
    temp_directory: Path, content: ScreenContent, leg_columns: np.ndarray, output_directory: Path
) -> Path:
    """Write report.html and return its path.

    Parameters
    ----------
    temp_directory : Path
        Staging directory to write into.
    content : ScreenContent
        Results of the screen.
    leg_columns : ndarray of shape (row_count, 2)
        Ticker indices of each row's legs.
    output_directory : Path
        Final directory, which the suggested commands name.
    """
    summary, table = content.summary, content.table
    row_indices = np.arange(len(table))
    if len(row_indices) > MAX_REPORT_ROWS:
        row_indices = np.flatnonzero(~pd.DataFrame(leg_columns).duplicated())[:MAX_REPORT_ROWS]
    headings = [LABELS[key][0] for key in _REPORT_COLUMNS]
    tooltips = [
        _TOOLTIPS_BY_KEY.get(key) or HEADING_DESCRIPTIONS[heading]
        for key, heading in zip(_REPORT_COLUMNS, headings, strict=True)
    ]
    copulas = pd.Index(summary["copulas"]).get_indexer(table["copula"])
    columns = {key: table[key].to_numpy() for key in _REPORT_COLUMNS}
    columns |= {"a": leg_columns[:, 0], "b": leg_columns[:, 1], "copula": copulas}
    return write_page(
        temp_directory / "report.html",
        Path(__file__).with_name("screen.html"),
        content=content,
        summary=summary,
        source=format_data_source(summary["data"]),
        level=FALSE_DISCOVERY_RATE,
        figures={name: (title, build_figure(content)) for name, (title, build_figure) in FIGURES.items()},
        persistence=_add_tooltips(*format_table(content.persistence)),
        winners=_add_tooltips(*format_table(content.winners)),
        headers=[
            *((name, _TOOLTIPS_BY_HEADER[name]) for name in ("Pair", get_row_heading(summary["copulas"]))),
            *zip(headings, tooltips, strict=True),
        ],
        shown=len(row_indices),
        assumptions=_list_assumptions(summary),
        offer=SuggestedCommand.from_summary(summary, output_directory.resolve()),
        columns={key: encode_float32_column(values[row_indices]) for key, values in columns.items()},
        data={
            "tickers": summary["data"]["tickers"],
            "copulas": summary["copulas"],
            "rowArguments": {
                name: format_row_arguments(get_row_options(name, summary["config"]))
                for name in summary["copulas"]
            },
            "formats": {key: LABELS[key][1] for key in _REPORT_COLUMNS},
            "level": FALSE_DISCOVERY_RATE,
        },
    )


def _add_tooltips(headers: list[str], rows: list[list[str]]) -> tuple[list[tuple[str, str]], list[list[str]]]:
    return [(header, _TOOLTIPS_BY_HEADER[header]) for header in headers], rows


def _list_assumptions(summary: Any) -> list[tuple[str, str]]:
    config = summary["config"]
    filters = [
        f"{format_flag(name)} {config[name]:g}"
        for name in get_option_names(ScreenFilters)
        if config[name] is not None
    ]
    pairs_text = "Every pair within a group" if config["groups"] else "Every pair"
    pairs_text += ", each with its own capital and windows"
    entries = [("Pairs", f"{pairs_text}, while both are members" if config["members"] else pairs_text)]
    entries += [("Filters, on the whole period", ", ".join(filters))] if filters else []
    return entries + list_assumptions(config | {"universe": []}, summary["data"])
