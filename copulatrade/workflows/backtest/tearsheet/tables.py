"""The tearsheet's tables, as headings and cells."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.reporting.figures.style import round_plot_values
from copulatrade.reporting.labels import HEADLINE_METRICS, METRIC_LABELS, format_number, get_row_heading
from copulatrade.reporting.tables import REMAINDER_LABEL
from copulatrade.reporting.terminal.metrics import build_significance_table
from copulatrade.workflows.backtest.tearsheet import exposure as book
from copulatrade.workflows.backtest.tearsheet.exposure import Columns

_MAX_PAIR_ROWS = 1000
_VARIANT_DESCRIPTION = "The copula, or the strategy. Click its row to choose it for the whole page."
_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]

#: The headings of the tables that the script fills.
HEADINGS = {
    **book.HEADINGS,
    "monthly": [
        ("Year", "The calendar year."),
        *((month[:3], f"The return in {month}, in percent.") for month in _MONTHS),
        ("Total", "The year's return, in percent."),
    ],
    "pairs": [
        ("Pair", "Leg A and leg B. Choose one to open it."),
        ("Windows", "In how many windows it was picked."),
        "Trades",
        ("Profit", "Of all its trades, after costs."),
        (
            "Contribution",
            "Its profit over the starting capital. With any remainder, these sum to the total return.",
        ),
    ],
    "vine": [
        ("Tree", "The first tree joins tickers, and each later one joins them given one more."),
        ("Joins", "The two tickers of this edge's copula."),
        ("Given", "The tickers that it is conditional on."),
        ("Family", "The family that was chosen for the edge."),
        ("Parameters", "Its fitted parameters."),
        ("Tau", "Kendall's tau of the fitted copula."),
    ],
    "trades": [
        ("Entry", "The bar on which the opening order was filled. Choose one to see the trade."),
        ("Exit", "The bar on which the closing order was filled, or the last bar if it is still open."),
        ("Pair", "Leg A and leg B."),
        ("Side", "Long buys leg A, and short sells it. Leg B is the hedge."),
        ("Closed by", "What ended the trade."),
        ("Bars", "From entry to exit."),
        *(
            (f"{leg} {way}", f"Leg {leg}'s price at {end}, before slippage.")
            for leg in "AB"
            for way, end in (("in", "entry"), ("out", "exit"))
        ),
        ("Costs", "Of trading it and of holding it. In a netted account, its share of them."),
        ("Profit", "After costs."),
        ("Return", "The profit over the capital that a full signal would use."),
    ],
}


class Table(NamedTuple):
    """The headers and formatted cells of an HTML table."""

    headers: list[Any]
    rows: list[list[str]]


def build_result_tables(summary: Mapping[str, Any]) -> dict[str, Table]:
    """Build the tables that have a row for each variant, by element id. Those that do not apply are omitted.

    Parameters
    ----------
    summary : mapping
        Content of run.json.
    """
    checks = list(summary["significance"].values())
    metrics: Columns = {
        heading: (None, [format_number(row[key], spec) for row in summary["metrics"].values()])
        for key, (heading, spec) in METRIC_LABELS.items()
    }
    exposure_tables = book.build_exposure_columns(summary)
    metrics["Invested"] = exposure_tables["held"]["Invested"]
    metrics["Annual turnover"] = metrics.pop("Annual turnover")  # so that Invested stands beside In market
    test_columns = _transpose_to_columns(*build_significance_table(summary))
    test_columns["Probabilistic Sharpe"] = (
        None,
        [format_number(row["probabilistic_sharpe"]) for row in checks],
    )
    test_columns["Break-even cost, bps"] = (
        "The fee and slippage on each leg's traded value that would leave no profit, after market impact.",
        [format_number(row["breakeven_cost_bps"], ".1f") for row in checks],
    )
    test_columns["Paid cost, bps"] = (
        "The fee and slippage that this run paid on each leg's traded value.",
        [format_number(row.get("paid_cost_bps"), ".1f") for row in checks],
    )
    if any((clamped_counts := summary.get("clamped_windows", {})).values()):
        metrics["Clamped windows"] = (
            "The windows whose dependence was outside the family's range, so that its fit took the nearest "
            "valid parameter.",
            [format_number(clamped_counts.get(name), ",.0f") for name in summary["metrics"]],
        )
    all_columns = metrics | test_columns
    # A single row was not selected from several, so its p-value is not adjusted.
    pvalue_heading = "Adjusted p" if "Adjusted p" in all_columns else "Permutation p"
    headline = [
        "Sharpe",
        "Sharpe, 95% interval",
        pvalue_heading,
        *(METRIC_LABELS[key][0] for key in HEADLINE_METRICS),
        "Clamped windows",
    ]
    tables = {
        "metrics": {heading: all_columns[heading] for heading in headline if heading in all_columns},
        "all-metrics": metrics,
        "significance": test_columns,
        **exposure_tables,
        "lags": _build_lag_columns(checks),
        "benchmark": _build_benchmark_columns(checks) if "beta" in checks[0] else {},
        "factors": _build_loading_columns(checks) if "factors" in checks[0] else {},
    }
    return {
        key: _build_table(list(summary["metrics"]), columns) for key, columns in tables.items() if columns
    }


def _transpose_to_columns(tooltips: Mapping[str, str], rows: list[list[str]]) -> Columns:
    """Convert `rows` to `Columns`, without the first column, which holds the variant names."""
    cells = zip(tooltips.items(), zip(*rows, strict=True), strict=True)
    return {heading: (tooltip, list(column)) for (heading, tooltip), column in list(cells)[1:]}


def _build_table(names: list[str], columns: Columns) -> Table:
    headers = [(heading, tooltip) if tooltip else heading for heading, (tooltip, _) in columns.items()]
    rows = zip(names, *(cells for _, cells in columns.values()), strict=True)
    return Table([(get_row_heading(names), _VARIANT_DESCRIPTION), *headers], list(map(list, rows)))


def _build_lag_columns(checks: list[Any]) -> Columns:
    delays = {"0": "at their own close", "1": "one bar later", "2": "two bars later"}
    return {
        f"Lag {lag} {kind}": (
            f"The Sharpe ratio {when} costs, if signals are filled {delay}.",
            [format_number(row["sharpe_by_lag"][lag][kind]) for row in checks],
        )
        for kind, when in (("gross", "before"), ("net", "after"))
        for lag, delay in delays.items()
    }


def _build_benchmark_columns(checks: list[Any]) -> Columns:
    definitions = {
        "Alpha": ("alpha", ".2%", "The yearly return that the benchmark leaves unexplained."),
        "Error of alpha": ("alpha_se", ".2%", "Its Newey-West standard error."),
        "t of alpha": ("alpha_t", ".2f", "Alpha over its error. Within 2 of zero, it may be chance."),
        "Beta": ("beta", ".3f", "The slope of the returns on the benchmark's."),
        "Error of beta": ("beta_se", ".3f", "Its Newey-West standard error."),
        "t of beta": ("beta_t", ".2f", "Beta over its error."),
    }
    return {
        heading: (tooltip, [format_number(row[key], spec) for row in checks])
        for heading, (key, spec, tooltip) in definitions.items()
    }


def _build_loading_columns(checks: list[Any]) -> Columns:
    fits = [row["factors"] for row in checks]
    return {
        factor: (
            f"The slope of the returns on {factor}, and in brackets its Newey-West t.",
            [
                f"{format_number(fit['loadings'][factor], '.3f')} ({format_number(fit['t'][factor], '.1f')})"
                for fit in fits
            ],
        )
        for factor in fits[0]["loadings"]
    }


def build_monthly_rows(equity: pd.Series, capital: float) -> list[list[Any]]:
    """Build a row for each year, latest first: the year, twelve monthly returns and the total, in percent.

    Parameters
    ----------
    equity : Series
        Equity after each bar.
    capital : float
        Equity before the first bar.
    """
    # Only the last bar of each month is needed, which a binary search finds among millions.
    timestamps = equity.index.to_numpy()
    (first_month, last_month), one_month = timestamps[[0, -1]].astype("M8[M]"), np.timedelta64(1, "M")
    month_ends = np.arange(first_month, last_month + one_month, one_month) + one_month
    equity = equity.iloc[np.unique(timestamps.searchsorted(month_ends.astype(timestamps.dtype)) - 1)]
    dates = pd.DatetimeIndex(equity.index)

    def compute_percent_returns(periods: pd.Index) -> dict[int, float | None]:
        closing_equity = equity.to_numpy()[is_last := ~periods.duplicated(keep="last")]
        with np.errstate(divide="ignore", invalid="ignore"):  # after ruin
            returns = 100 * (closing_equity / np.append(capital, closing_equity[:-1]) - 1)
        return dict(zip(periods[is_last].tolist(), round_plot_values(returns, 2), strict=True))

    months, years = (
        compute_percent_returns(12 * dates.year + dates.month),
        compute_percent_returns(dates.year),
    )
    return [
        [year, *(months.get(12 * year + month) for month in range(1, 13)), total]
        for year, total in reversed(years.items())
    ]


def build_vine_rows(vines: pd.DataFrame, windows: pd.DataFrame) -> dict[int, list[list[Any]]]:
    """Format the vine edges of each window, by window index.

    Parameters
    ----------
    vines : DataFrame
        The rows of vines.csv.
    windows : DataFrame
        The pair and dates of the embedded windows, by window index.
    """
    rows_by_window: dict[int, list[list[Any]]] = {}
    for edge in vines.merge(windows.reset_index(names="window")).to_dict("records"):
        cells = f"{edge['first']}, {edge['second']}", edge["given"], edge["family"], edge["parameters"]
        rows_by_window.setdefault(edge["window"], []).append(
            [edge["tree"], *cells, format_number(edge["tau"])]
        )
    return rows_by_window


def build_pair_rows(pairs: pd.DataFrame) -> dict[str, Any]:
    """Format one variant's pairs as the "rows" and "note" of a table.

    Parameters
    ----------
    pairs : DataFrame
        Its rows of pairs.csv, best first.
    """
    remainder = pairs["profit"][pairs["pair"] == REMAINDER_LABEL]
    pairs = pairs.drop(remainder.index)
    half = _MAX_PAIR_ROWS // 2
    listed = pairs if len(pairs) <= _MAX_PAIR_ROWS else pd.concat([pairs.head(half), pairs.tail(half)])
    rows = [
        [
            row.pair,
            row.windows,
            row.trades,
            format_number(row.profit, ",.0f"),
            format_number(row.contribution, ".2%"),
        ]
        for row in listed.itertuples()
    ]
    prefix = f"The best {half} and the worst {half} of " if len(listed) < len(pairs) else ""
    note = f"{prefix}{len(pairs):,} pairs; pairs.csv has them all."
    if len(remainder):
        note += (
            f" A remainder of {format_number(remainder.sum(), ',.0f')} is of no pair: it is from the buffer "
            "or from cash."
        )
    return {"rows": rows, "note": note}
