"""A backtest's metrics and significance tests on the terminal."""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from copulatrade.diagnostics import Diagnostic
from copulatrade.reporting.labels import HEADLINE_METRICS, METRIC_LABELS, format_number, get_row_heading
from copulatrade.reporting.terminal.table import print_table

_WRAP_WIDTH = 110
#: Keys of the findings that a backtest prints.
_PRINTED_FINDINGS = ("prediction", "copula_value", "factors")


class _Column(NamedTuple):
    heading: str
    description: str
    #: Key in `significance`, and the function that formats its value.
    key: str
    format_cell: Callable[[Any], str]


def _format_range(values: Any) -> str:
    finite_values = [value for value in values if value is not None and math.isfinite(value)]
    return (
        f"{format_number(min(finite_values))} to {format_number(max(finite_values))}"
        if finite_values
        else "-"
    )


def _format_pvalue(value: float | None) -> str:
    """Format a p-value with three decimals, or as "< 0.001".

    Parameters
    ----------
    value : float or None
        The p-value.
    """
    return "< 0.001" if value is not None and value < 0.001 else format_number(value, ".3f")


_COLUMNS = (
    _Column("Sharpe, 95% interval", "How precise the Sharpe ratio is.", "sharpe_interval", _format_range),
    _Column(
        "Sharpe by start date",
        "The lowest and highest Sharpe ratio of the same backtest, begun on different dates.",
        "start_luck",
        lambda luck: _format_range(luck["sharpe"]),
    ),
    _Column(
        "Came first",
        "From how many of those dates it had the highest Sharpe ratio.",
        "start_luck",
        lambda luck: f"{luck['first']} of {len(luck['offsets'])}",
    ),
    _Column(
        "As good as the best?",
        "Whether its mean return cannot be told from the best row's: the model confidence set, at 10%.",
        "in_confidence_set",
        lambda inside: "maybe" if inside else "no",
    ),
    _Column(
        "Permutation p",
        "The permutation test: how often the same positions, held at other times, do as well. "
        "Below 0.05 is the usual bar.",
        "placebo_p",
        _format_pvalue,
    ),
    _Column(
        "Adjusted p",
        "How often, before costs, the best of all that were tried does as well with its positions held at "
        "other times. Below 0.05 is the usual bar.",
        "placebo_p_adjusted",
        _format_pvalue,
    ),
    _Column(
        "Deflated Sharpe",
        "The confidence that it beats the luckiest of all that were tried; 0.95 is the usual bar.",
        "deflated_sharpe",
        format_number,
    ),
    _Column(
        "Max trials",
        "The largest number of independent trials among which it would still pass these tests.",
        "max_trials",
        lambda count: f"{count:,}" if count < 10**6 else "1,000,000+",
    ),
    _Column(
        "Log score",
        "The copula's mean log density on trading bars. Higher is better, and independence has 0.",
        "forecast",
        lambda forecast: format_number(forecast["log_score"], ".3f"),
    ),
    _Column(
        "Tail rate",
        "The share of mispricing indices outside 0.05 to 0.95. It is 10% if the model is right.",
        "forecast",
        lambda forecast: format_number(forecast["tail_rate"], ".1%"),
    ),
    _Column(
        "Factor alpha",
        "The yearly return that the factors leave unexplained.",
        "factors",
        lambda fit: format_number(fit["alpha"], ".2%"),
    ),
    _Column(
        "Alpha t",
        "Alpha over its Newey-West error. Within 2 of zero, it may be chance.",
        "factors",
        lambda fit: format_number(fit["alpha_t"], ".1f"),
    ),
    _Column(
        "Factor R2",
        "The share of the returns' variance that the factors explain.",
        "factors",
        lambda fit: format_number(fit["r2"], ".1%"),
    ),
)
#: Columns that are omitted for a single row.
_COMPARISON_HEADINGS = ("Came first", "As good as the best?")


def build_significance_table(summary: Mapping[str, Any]) -> tuple[dict[str, str], list[list[str]]]:
    """Build the headings with their descriptions, and one row of cells for each result row.

    Parameters
    ----------
    summary : mapping
        A result summary. Tests that it lacks are omitted.
    """
    checks = summary["significance"]
    columns = [
        column
        for column in _COLUMNS
        if any(row.get(column.key) is not None for row in checks.values())
        if len(checks) > 1 or column.heading not in _COMPARISON_HEADINGS
        if column.key != "placebo_p_adjusted" or any(row["trials"] > 1 for row in checks.values())
    ]
    rows = [
        [
            name,
            *(
                "-" if row.get(column.key) is None else column.format_cell(row[column.key])
                for column in columns
            ),
        ]
        for name, row in checks.items()
    ]
    return {get_row_heading(checks): "The copula, or the strategy."} | {
        column.heading: column.description for column in columns
    }, rows


def print_backtest(summary: Mapping[str, Any], title: str) -> None:
    """Print the verdict, the headline metrics and the main findings.

    Parameters
    ----------
    summary : mapping
        The backtest's summary.
    title : str
        First line.
    """
    print(f"{title}\n\nIs it real? {summary['verdict']}\n")
    headers = [
        get_row_heading(summary["metrics"]),
        *(METRIC_LABELS[key][0].replace(" ", "\n") for key in HEADLINE_METRICS),
    ]
    rows = [
        [name, *(format_number(values[key], METRIC_LABELS[key][1]) for key in HEADLINE_METRICS)]
        for name, values in summary["metrics"].items()
    ]
    if any((clamped_counts := summary.get("clamped_windows", {})).values()):
        headers.append("Clamped\nwindows")
        rows = [[*row, f"{count:,}" if (count := clamped_counts.get(row[0])) else ""] for row in rows]
    print_table(headers, rows)
    print()
    for key in _PRINTED_FINDINGS:
        if key in summary["findings"]:
            print(summary["findings"][key])
    for note in summary.get("notes", ()):
        if Diagnostic.from_text(note).kind == "excluded prices":
            print(note)
    print("The report and --json have the other metrics and checks.")


def print_significance(summary: Mapping[str, Any], headings: Iterable[str], rows: list[list[str]]) -> None:
    """Print the verdict, the table of tests and the findings.

    Parameters
    ----------
    summary : mapping
        A result summary.
    headings : iterable of str
        Column headings.
    rows : list of list of str
        Formatted cells.
    """
    print(f"\nIs it real? {summary['verdict']}")
    if rows:
        print()
        print_table([textwrap.fill(heading, 12, break_long_words=False) for heading in headings], rows)
        print()
    for text in summary["findings"].values():
        print(
            textwrap.fill(
                text, _WRAP_WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
            )
        )
