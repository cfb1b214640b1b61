"""The tearsheet's tables and figure of exposure and risk."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from copulatrade.errors import format_count
from copulatrade.reporting.figures.style import (
    GAIN_COLOR,
    LOSS_COLOR,
    FigureSpec,
    add_corner_note,
    build_figure,
    build_placeholder_figure,
    escape_plot_text,
)
from copulatrade.reporting.labels import format_number
from copulatrade.reporting.tables import REMAINDER_LABEL
from copulatrade.stats.portfolio_risk import (
    MAX_BAR_COUNT,
    MAX_MODELLED_HOLDINGS,
    MIN_BAR_COUNT,
    SCENARIO_COUNT,
)

_MAX_TICKER_ROWS, _MAX_CHART_BARS = 1000, 15
#: By heading: its tooltip (None to use the shared glossary), and one cell for each variant.
Columns = dict[str, tuple[str | None, list[str]]]

_HOLDING_HEADINGS = [
    ("Mean gross", "The mean size of its weight, long or short. A weight is a value over equity."),
    ("Mean net", "Its mean weight, where a short is negative."),
    ("Largest", "The largest size that it reached at a close."),
    ("Now", "Its net weight after the last close."),
    ("Profit", "After fees, slippage and impact, and before the costs of holding."),
]
HEADINGS = {
    "tickers": [("Ticker", "Its holdings are net over all its pairs."), *_HOLDING_HEADINGS],
    "groups": [("Group", "Its gross is the sum of the sizes of its tickers' weights."), *_HOLDING_HEADINGS],
}
RISK_NOTE = (
    f"Both methods use the latest {MAX_BAR_COUNT} bars, or as many as every holding has, and at least "
    f"{MIN_BAR_COUNT}. The copula's figures are from {SCENARIO_COUNT:,} draws of a Student-t copula with "
    f"empirical margins, fitted to the {MAX_MODELLED_HOLDINGS} largest holdings and the sum of any others. "
    "They can join bad moves that history never joined."
)
_LIMIT_LABELS = {"max_weight": "Ticker", "max_group": "Group", "max_gross": "Gross"}


def build_exposure_columns(summary: Mapping[str, Any]) -> dict[str, Columns]:
    """Build the exposure, savings and risk tables, by element id. One that does not apply is empty.

    Parameters
    ----------
    summary : mapping
        Content of run.json.
    """
    books = list(summary["book"].values())
    exposure_columns: Columns = {
        "In market": (None, [format_number(row["exposure"], ".0%") for row in summary["metrics"].values()]),
        "Invested": (None, [format_number(book["invested"], ".0%") for book in books]),
        "Most invested": (
            "The highest gross value over equity.",
            [format_number(book["max_gross"], ".0%") for book in books],
        ),
        "Mean net": (
            "Longs less shorts over equity, on average.",
            [format_number(book["net"], ".1%") for book in books],
        ),
        "Largest holding": (
            "The largest weight that one ticker reached, net over its pairs. A short is negative.",
            [_format_largest_holding(book["largest"]) for book in books],
        ),
    }
    for key in books[0]["limits"] or ():
        exposure_columns[f"{_LIMIT_LABELS[key]} limit bound"] = (
            f"The share of bars on which --{key.replace('_', '-')} {summary['config'][key]:g} cut the book.",
            [_format_binding_fraction(book["limits"][key]) for book in books],
        )
    return {
        "held": exposure_columns,
        "savings": _build_savings_columns(books) if books[0]["savings"] else {},
        "risk": _build_risk_columns(books),
    }


def _format_largest_holding(holding: Mapping[str, Any] | None) -> str:
    return f"{holding['weight']:.1%} {holding['ticker']}, {holding['date']}" if holding else "-"


def _format_binding_fraction(fraction: float) -> str:
    """Format a small positive `fraction` so that it differs from zero."""
    return "< 0.1%" if 0 < fraction < 0.001 else format_number(fraction, ".1%")


def _build_savings_columns(books: list[Any]) -> Columns:
    rows = [book["savings"] for book in books]
    turnovers = {
        "asked": (
            "Turnover of the pairs",
            "What the pairs would trade in a year by themselves, over equity.",
        ),
        "netted": ("After netting", "The yearly turnover of the same run with no buffer."),
        "traded": ("After the buffer", "The yearly turnover of this run."),
    }
    columns: Columns = {
        heading: (tooltip, [format_number(row["turnover"][key], ",.1f") for row in rows])
        for key, (heading, tooltip) in turnovers.items()
    }
    for key, heading in (("netting", "Netting saved"), ("buffer", "Buffer saved")):
        tooltip = "Of equity a year: that fall in turnover, at this run's mean cost of trading."
        columns[heading] = tooltip, [format_number(row[key], ".2%") for row in rows]
    columns["Sharpe with no buffer"] = (
        "The buffer saves costs, but leaves the book off its targets. This run is repeated without it.",
        [format_number(row["sharpe_without_buffer"]) for row in rows],
    )
    return columns


def _build_risk_columns(books: list[Any]) -> Columns:
    columns: Columns = {
        "Holdings": ("Tickers held after the last close.", [f"{book['holdings']:,}" for book in books])
    }
    measures = {
        "var": ("VaR", "The next bar's return is below this {}% of the time"),
        "expected_shortfall": ("Shortfall", "The mean of the worst {}% of the next bar's returns"),
    }
    for level in ("95", "99"):
        for key, (name, tooltip) in measures.items():
            for method, source in (("copula", "the copula"), ("historical", "history")):
                estimates = [(book["risk"] or {}).get(method) for book in books]
                columns[f"{name} {level}, {method}"] = (
                    f"{tooltip.format(100 - int(level))}, by {source}.",
                    [format_number(risk and risk[level][key], ".3%") for risk in estimates],
                )
    return columns


def build_holding_rows(table: pd.DataFrame, kind: str) -> dict[str, Any]:
    """Format one variant's holdings as the "rows" and "note" of a table.

    Parameters
    ----------
    table : DataFrame
        Its rows of tickers.csv or groups.csv. The last is the remainder.
    kind : str
        "ticker" or "group".
    """
    holdings, remainder = table.iloc[:-1], table["profit"].iloc[-1]
    assert table[kind].iloc[-1] == REMAINDER_LABEL
    weight_columns = ("mean_gross", "mean_net", "max_gross", "last_net")
    rows = [
        [
            row[kind],
            *(format_number(row[key], ".2%") for key in weight_columns),
            format_number(row["profit"], ",.0f"),
        ]
        for row in holdings.head(_MAX_TICKER_ROWS).to_dict("records")
    ]
    count_text = format_count(len(holdings), kind)
    if len(rows) < len(holdings):
        count_text = f"The largest {len(rows):,} of {count_text}"
    note = (
        f"{count_text}; {kind}s.csv has them all. A remainder of {format_number(remainder, ',.0f')} is from "
        "borrow, interest, dividends and other charges for holding, or from a ruin's loss beyond equity."
    )
    return {"rows": rows, "note": note}


def build_largest_holdings_figure(tickers: pd.DataFrame) -> FigureSpec:
    """Plot one variant's largest holdings after the last close.

    Parameters
    ----------
    tickers : DataFrame
        Its rows of tickers.csv.
    """
    holdings = tickers[tickers["last_net"] != 0]
    if holdings.empty:
        return build_placeholder_figure("Nothing is held after the last close.")
    largest = holdings.loc[holdings["last_net"].abs().nlargest(_MAX_CHART_BARS).index].sort_values("last_net")
    weights = largest["last_net"].tolist()
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": weights,
        "y": list(map(escape_plot_text, largest["ticker"])),
        "marker": {"color": [GAIN_COLOR if weight > 0 else LOSS_COLOR for weight in weights]},
        "hovertemplate": "%{y}: %{x:.2%}<extra></extra>",
    }
    spec = build_figure([bars], xaxis={"tickformat": ".2~%"}, yaxis={"type": "category", "dtick": 1})
    return (
        add_corner_note(spec, f"{len(largest)} of {len(holdings):,}")
        if len(largest) < len(holdings)
        else spec
    )
