"""Tables of `fit`, for the terminal, the HTML report and fit.csv."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from copulatrade.errors import format_list
from copulatrade.reporting.labels import format_number, format_report_title
from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.fit.summary import (
    PAIRWISE_MEASURES,
    CopulaFit,
    FitSummary,
    SampleMeasures,
    get_measure_matrix,
)

Table = tuple[list[str], list[list[str]]]

_SCORE_COLUMNS = {
    "loglik": ("Log-lik", ",.1f"),
    "aic": ("AIC", ",.1f"),
    "bic": ("BIC", ",.1f"),
    "hqic": ("HQIC", ",.1f"),
    "l2": ("L2", ".4f"),
    "kendall": ("Kendall", ".4f"),
    "tau_gap": ("Tau gap", ".3f"),
    "tail_gap": ("Tail gap", ".3f"),
    "p_value": ("p-value", ".3f"),
    "log_score": ("Log score", ",.3f"),
    "log_score_error": ("Std error", ".3f"),
}
_TEXT_COLUMNS = ("copula", "family", "parameters", "clamped", "untested", "failure")
#: With more assets, names, margins and matrices are summarized instead of listed.
_MAX_LISTED_ASSETS = 8


def _format_parameters(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {format_number(value, '.4g')}" for name, value in parameters.items())


def format_fit_parameters(name: str, fit: CopulaFit) -> str:
    """Format a fit's parameters, prefixed with the family if `auto` selected it.

    Parameters
    ----------
    name : str
        Requested copula name.
    fit : CopulaFit
        Its entry in the summary.
    """
    if fit.failure:
        return "failed"
    text = _format_parameters(fit.parameters or {})
    if matrix := (fit.matrices or {}).get("correlation"):
        text = f"{len(matrix) * (len(matrix) - 1) // 2:,} correlations, {text}".rstrip(", ")
    text = text or f"{fit.n_parameters:,} parameters"
    return f"{fit.family}: " * (fit.family != name) + text + " (clamped)" * bool(fit.clamped)


def format_margins(margins: Mapping[str, Mapping[str, Any]], separator: str = "; ") -> str:
    """Format each margin, or count them by name if there are many.

    Parameters
    ----------
    margins : mapping of str to mapping
        Name and parameters of each ticker's margin.
    separator : str
        Text between two margins.
    """
    if len(margins) > _MAX_LISTED_ASSETS or (
        len(margins) > 2 and all(len(margin) == 1 for margin in margins.values())
    ):
        counts = Counter(margin["name"] for margin in margins.values())
        return ", ".join(f"{count} {name}" for name, count in counts.most_common())
    parts = []
    for ticker, margin in margins.items():
        parameters = _format_parameters({key: value for key, value in margin.items() if key != "name"})
        parts.append(f"{ticker} {margin['name']}" + f" ({parameters})" * bool(parameters))
    return separator.join(parts)


def print_margins(margins: Mapping[str, Mapping[str, Any]]) -> None:
    """Print the margins, on several lines if one is too long.

    Parameters
    ----------
    margins : mapping of str to mapping
        Name and parameters of each ticker's margin.
    """
    line = format_margins(margins)
    print("Margins:", line if len(line) < 100 else format_margins(margins, "\n" + " " * 9))


def _get_score_keys(summary: FitSummary) -> list[str]:
    """Return the score columns in which at least one copula has a value."""
    return [
        key for key in _SCORE_COLUMNS if any(getattr(fit, key) is not None for fit in summary.fits.values())
    ]


def build_scores_table(summary: FitSummary) -> Table:
    """Return the headers and formatted rows of each copula's criteria and test results.

    Parameters
    ----------
    summary : FitSummary
        Results of the comparison.
    """
    keys = _get_score_keys(summary)
    rows = [
        [name, *(format_number(getattr(fit, key), _SCORE_COLUMNS[key][1]) for key in keys)]
        for name, fit in summary.fits.items()
    ]
    return ["Copula", *(_SCORE_COLUMNS[key][0] for key in keys)], rows


def build_summary_table(summary: FitSummary) -> pd.DataFrame:
    """Build the table that a notebook displays.

    Parameters
    ----------
    summary : FitSummary
        Results of the comparison.
    """
    table = build_fits_table(summary).set_index("copula")[["tau", *_get_score_keys(summary)]].round(3)
    table.insert(0, "parameters", [format_fit_parameters(name, fit) for name, fit in summary.fits.items()])
    return table


def _build_pairs_table(summary: FitSummary, name: str) -> Table:
    tickers, depth = summary.tickers, f"{summary.sample.tail_depth:.1%}"
    measures = {"tau": "Tau", "lower_at_depth": f"Lower {depth}", "upper_at_depth": f"Upper {depth}"}
    records: dict[str, SampleMeasures | CopulaFit] = {
        "observed": summary.sample,
        "fitted": summary.fits[name],
    }
    columns = {
        f"{heading}\n{source}": get_measure_matrix(record, key)
        for key, heading in measures.items()
        for source, record in records.items()
    }
    rows = [
        [f"{tickers[i]}/{tickers[j]}", *(format_number(matrix[i][j], ".3f") for matrix in columns.values())]
        for i, j in combinations(range(len(tickers)), 2)
    ]
    return ["Pair", *columns], rows


def build_edges_table(fit: CopulaFit) -> Table:
    """Return the headers and formatted rows of a vine's first tree.

    Parameters
    ----------
    fit : CopulaFit
        The vine's entry in the summary.
    """
    rows = [
        [
            f"{edge['first']}/{edge['second']}",
            edge["family"],
            edge["parameters"],
            format_number(edge["tau"], ".3f"),
        ]
        for edge in fit.edges
        if edge["tree"] == 1
    ]
    return ["Pair", "Family", "Parameters", "Tau"], rows


def build_dependence_table(summary: FitSummary, shorten: Callable[[str], str]) -> Table:
    """Return the headers and formatted rows of each copula's parameters and tail dependence.

    Parameters
    ----------
    summary : FitSummary
        Results of the comparison.
    shorten : callable
        Abbreviates or wraps parameter text of more than 40 characters.
    """
    sample, keys = summary.sample, PAIRWISE_MEASURES
    depth = f"{sample.tail_depth:.1%}"
    rows = [
        [name, format_fit_parameters(name, fit), *(format_number(getattr(fit, key), ".3f") for key in keys)]
        for name, fit in summary.fits.items()
    ]
    for row in rows:
        row[1] = shorten(row[1]) if len(row[1]) > 40 else row[1]
    rows.append(["(sample)", "", *(format_number(getattr(sample, key, None), ".3f") for key in keys)])
    tail_headers = [
        f"{side}\n{depth_label}" for depth_label in ("limit", f"at {depth}") for side in ("Lower", "Upper")
    ]
    return ["Copula", "Parameters", "Tau", *tail_headers], rows


def format_tickers(tickers: Sequence[str]) -> str:
    """Format the tickers as "A/B", or as a list if there are more than two.

    Parameters
    ----------
    tickers : sequence of str
        Asset names.
    """
    return "/".join(tickers) if len(tickers) == 2 else format_list(tickers, _MAX_LISTED_ASSETS)


def format_period_title(metadata: Mapping[str, Any]) -> str:
    """Format the tickers and the period.

    Parameters
    ----------
    metadata : mapping
        Metadata of the prices.
    """
    return format_report_title(format_tickers(metadata["tickers"]), metadata)


def print_fit(summary: FitSummary) -> None:
    """Print the tables and the verdict.

    Parameters
    ----------
    summary : FitSummary
        Results of the comparison.
    """
    sample_text = f"{summary.sample.observations:,} {summary.config['input']}"
    print_table(*build_scores_table(summary), title=f"{format_period_title(summary.data)}: {sample_text}")
    print()
    headers, rows = build_dependence_table(summary, lambda text: text.replace(", ", "\n"))
    asset_count = len(summary.tickers)
    mean_note = ", as means over all pairs" * (asset_count > 2)
    print_table(headers, rows, title=f"Parameters and tail dependence{mean_note}", text_column_count=2)
    if 2 < asset_count <= _MAX_LISTED_ASSETS and summary.best:
        print()
        title = f"Each pair, observed and under the {summary.best} copula"
        print_table(*_build_pairs_table(summary, summary.best), title=title)
    if summary.config["margins"] != "empirical" and summary.best:
        print()
        print_margins(summary.fits[summary.best].margins or {})
    print(f"\n{summary.verdict}")


def build_fits_table(summary: FitSummary) -> pd.DataFrame:
    """Build the table of fit.csv, with one row for each copula.

    Parameters
    ----------
    summary : FitSummary
        Results of the comparison.
    """
    rows = []
    for name, fit in summary.fits.items():
        row = {
            key: value for key, value in fit.to_dict().items() if key not in ("margins", "matrices", "edges")
        }
        row["parameters"] = " ".join(f"{key}={value}" for key, value in (fit.parameters or {}).items())
        rows.append({"copula": name, **row})
    table = pd.DataFrame(rows)
    dtypes: dict[str, Any] = {column: float for column in table.columns if column not in _TEXT_COLUMNS}
    return table.astype(dtypes | {"n_parameters": "Int64", "replicates": "Int64"})
