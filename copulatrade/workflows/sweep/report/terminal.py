"""Terminal output of `sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from copulatrade.reporting.commands import SuggestedCommand
from copulatrade.reporting.labels import format_number, format_report_title
from copulatrade.reporting.terminal.metrics import build_significance_table, print_significance
from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.sweep.report.content import SweepContent, format_table

_PBO_TOOLTIP = {
    "Overfitting (PBO)": "How often the best trial of half the history is below the median of the rest.",
}


def build_sweep_significance_table(summary: Mapping[str, Any]) -> tuple[dict[str, str], list[list[str]]]:
    """Return the headers (with tooltips) and one row: the best trial's tests and the sweep's PBO.

    Parameters
    ----------
    summary : mapping
        Content of sweep.json.
    """
    if summary["best"] is None:
        return {}, []
    checks = {summary["best"]["copula"]: summary["significance"]}
    headings, (row,) = build_significance_table({"significance": checks})
    return headings | _PBO_TOOLTIP, [[*row, format_number(summary["pbo"], ".0%")]]


def print_sweep(content: SweepContent, output_directory: Path) -> None:
    """Print the verdict, the tables, and the command that backtests the best trial.

    Parameters
    ----------
    content : SweepContent
        Results of the sweep.
    output_directory : Path
        Directory of the saved sweep.
    """
    leaders, trial_count = content.leaders, len(content.table)
    data = content.summary["data"]
    print(f"Sweep of {format_report_title(content.subject, data)}")
    print_significance(content.summary, *build_sweep_significance_table(content.summary))
    print()
    title = "The highest Sharpe ratios"
    if len(leaders) < trial_count:
        title += f" ({len(leaders)} of {trial_count:,} rows)"
    print_table(*format_table(leaders), title=title)
    print()
    print_table(*format_table(content.walks), title=content.walk_title)
    if content.summary["best"]:
        SuggestedCommand.from_summary(content.summary, output_directory).print_command(
            "the best trial", ["--best"]
        )
