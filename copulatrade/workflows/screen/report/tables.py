"""Formatted tables of `screen`, for the HTML report and the terminal."""

import textwrap
from pathlib import Path

import pandas as pd

from copulatrade.reporting.commands import SuggestedCommand, format_row_arguments, get_row_options
from copulatrade.reporting.labels import METRIC_LABELS, format_number, get_row_heading
from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.screen.report.content import ScreenContent

#: Heading and format of each column of numbers.
LABELS = {
    **METRIC_LABELS,
    "q_value": ("q-value", ".2g"),
    "p_value": ("p-value", ".2g"),
    "tau": ("Tau (in sample)", ".2f"),
    "coint_p": ("Coint. p (in sample)", ".2g"),
    "half_life": ("Half-life (in sample)", ",.0f"),
    "pairs": ("Pairs", ",.0f"),
    "first_sharpe": ("Sharpe, first half", ".2f"),
    "second_sharpe": ("Sharpe, second half", ".2f"),
    "second_return": ("Return a year, second half", ".2%"),
    "low": ("95% from", ".2%"),
    "high": ("to", ".2%"),
}


def format_table(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Return the headers and formatted rows of a table.

    Parameters
    ----------
    table : DataFrame
        Columns of screen.csv, or of the persistence tables.
    """
    headings = {key: heading for key, (heading, _) in LABELS.items()} | {
        "copula": get_row_heading(table.get("copula", ()))
    }
    headers = [headings.get(key, key.capitalize()) for key in table.columns]
    rows = [
        [format_number(value, LABELS[str(key)][1]) if key in LABELS else value for key, value in row.items()]
        for row in table.to_dict("records")
    ]
    return headers, rows


def print_screen(content: ScreenContent, pair: list[str], output_directory: Path) -> None:
    """Print the verdict, the tables, and the command that backtests the first row.

    Parameters
    ----------
    content : ScreenContent
        Results of the screen.
    pair : list of str
        Tickers of the first row.
    output_directory : Path
        Directory of the saved screen.
    """
    print(f"{content.title}\n\n{textwrap.fill(content.summary['verdict'], 100)}\n")
    if len(groups := content.persistence):
        headers, rows = format_table(groups)
        title = f"Pairs ranked on their Sharpe ratio up to {content.summary['first_half_ends']}"
        print_table([header.replace(", ", ",\n") for header in headers], rows, title=title)
        print()
    leaders, summary = content.leaders, content.summary
    title = f"The lowest p-values, picked with hindsight ({len(leaders)} of {summary['rows']:,} rows)"
    print_table(*format_table(leaders), title=title, text_column_count=2)
    arguments = ["--pair", pair[0], "--pair", pair[1]] if "," in "".join(pair) else ["--pair", ",".join(pair)]
    arguments += format_row_arguments(get_row_options(leaders["copula"].iloc[0], summary["config"]))["words"]
    SuggestedCommand.from_summary(summary, output_directory).print_command("the first row", arguments)
