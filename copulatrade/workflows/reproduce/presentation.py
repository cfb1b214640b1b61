"""The tables, figures and page of a reproduction."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from copulatrade.reporting.assumptions import format_data_source
from copulatrade.reporting.downsampling import format_date_labels
from copulatrade.reporting.export.document import Table
from copulatrade.reporting.figures.style import (
    FigureSpec,
    build_figure,
    escape_plot_text,
    get_line_style,
    round_plot_values,
)
from copulatrade.reporting.labels import format_number
from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.reproduce import published
from copulatrade.workflows.reproduce.summary import PriceSummary, ReproductionSummary

#: The steps of the audit whose curves the page shows.
PLOTTED_STEPS = ("table", "timing", "backtest")
_SAME_BAR_NOTE = (
    "A position earns the bar that produced its signal, which nobody can trade. There are no costs."
)
#: Table 1's definitions differ from those of a backtest's metrics.
_HEADING_DESCRIPTIONS = {
    "Total return %": "The sum of the bars' profits, in the paper's log units, with no costs.",
    "Annual return %": "The mean profit of a bar, times the bars in a year.",
    "Annual vol %": "The standard deviation of the bars' profits, annualised.",
    "Sharpe": "Annual return over annual volatility, with no costs and no risk-free rate.",
    "Sortino": "Annual return over the annualised standard deviation of the losing bars.",
    "Calmar": "Annual return over the maximum drawdown.",
    "Max drawdown %": "The deepest fall of the running sum of profits from an earlier peak.",
    "Win rate %": "The share of bars that did not lose. A bar with no position counts as a win.",
    "Profit factor": "The sum of the gaining bars' profits over that of the losing bars'.",
    "VaR 95 %": "One bar in twenty had a profit below this.",
}


def format_description(data: PriceSummary) -> str:
    """Describe the prices, the training period and the trading period.

    Parameters
    ----------
    data : PriceSummary
        The prices and their split.
    """
    target, hedge = data.tickers
    if donors := data.donors:
        hedge = f"a synthetic control of {donors:,} " + ("donor" if donors == 1 else "donors")
    provenance = "Different data, not the paper's"
    if data.paper:
        provenance = (
            "The paper's prices" if data.is_comparable else f"The paper's prices, with {data.departure}"
        )
    return (
        f"{provenance}: {target} against {hedge}, from {format_data_source(asdict(data))}. "
        f"Fitted from {data.first} through {data.train_end}, then traded to {data.last}"
        + (f" with {data.params}." if data.params else ".")
    )


def _format_sharpe_ranges(summary: ReproductionSummary) -> dict[str, str]:
    """Format the range of Sharpe ratios over the copulas, as published and at each step of the audit."""
    ranges = {step.step: _format_range(step.sharpe.values()) for step in summary.steps}
    return ranges | {"published": _format_range(row["sharpe"] for row in published.TABLE.values())}


def _format_range(values: Iterable[float]) -> str:
    defined = pd.Series(list(values)).dropna()
    return (
        f"{format_number(defined.min())} to {format_number(defined.max())}" if len(defined) else "undefined"
    )


def format_conclusions(summary: ReproductionSummary) -> list[str]:
    """Format the Sharpe ratios under same-bar, next-bar and realistic accounting, as sentences.

    Parameters
    ----------
    summary : ReproductionSummary
        The reproduction.
    """
    ranges = _format_sharpe_ranges(summary)
    changes = f" but for {summary.data.params}" if summary.data.params else ""
    qualifier = f"{summary.data.departure} than the paper's" if summary.data.paper else "different data"
    if summary.data.is_comparable:
        qualifier = f"published: {ranges['published']}"
    return [
        f"Sharpe {ranges['table']} when a position earns the bar that produced its signal ({qualifier}).",
        f"Nobody can trade that. From the next bar, the same positions give {ranges['timing']}.",
        f"The rule in the paper's text{changes}, with lag and costs, gives {ranges['backtest']}.",
    ]


def build_tables(summary: ReproductionSummary, weights: pd.DataFrame | None) -> dict[str, Table]:
    """Build the tables in display order. The published table is included only for the paper's prices.

    Parameters
    ----------
    summary : ReproductionSummary
        The reproduction.
    weights : DataFrame or None
        The donors' `ticker` and `weight`.
    """
    values = {
        "published": summary.published,
        "reproduced": summary.reproduced,
        "differences": summary.differences or {},
    }

    def build_table_1(key: str, title: str, note: str) -> dict[str, Table]:
        rows = [
            [name, *(format_number(row[column]) for column in published.COLUMNS)]
            for name, row in values[key].items()
        ]
        return {key: Table(title, ["Copula", *published.COLUMNS.values()], rows, note=note)}

    credit = f"From {published.CREDIT}."
    if summary.data.is_comparable:
        result_tables = build_table_1("published", "Published", credit)
        result_tables |= build_table_1("reproduced", "Reproduced, with same-bar accounting", _SAME_BAR_NOTE)
        result_tables |= build_table_1(
            "differences",
            "Differences: reproduced minus published",
            "The rule is path dependent: a tiny change in one return can move a reset, and with it the "
            "trades that follow.",
        )
    elif summary.data.paper:
        result_tables = build_table_1(
            "reproduced", f"The same conventions with {summary.data.departure}", _SAME_BAR_NOTE
        )
        result_tables |= build_table_1(
            "published", f"Published, fitted through {published.TRAIN_END} (not comparable)", credit
        )
    else:
        result_tables = build_table_1("reproduced", "Table 1's conventions on different data", _SAME_BAR_NOTE)
    result_tables |= _build_audit_tables(summary) | {"fits": _build_fits_table(summary)}
    if weights is not None:
        rows = [[ticker, format_number(weight, ".3f")] for ticker, weight in weights.to_numpy()]
        note = "The weights are of log prices, sum to one, and were fitted on the training bars alone."
        result_tables["weights"] = Table("The synthetic control", ["Donor", "Weight"], rows, note=note)
    return result_tables


def _build_audit_tables(summary: ReproductionSummary) -> dict[str, Table]:
    copula_names = list(summary.reproduced)

    def build_table(rows: Mapping[str, Mapping[str, float]], spec: str, title: str, note: str) -> Table:
        cells = [
            [label, *(format_number(row[name], spec) for name in copula_names)] for label, row in rows.items()
        ]
        return Table(title, ["Step", *copula_names], cells, note=note)

    steps = {f"{index}. {step.description}": step for index, step in enumerate(summary.steps)}
    sharpes = {label: step.sharpe for label, step in steps.items()}
    total_returns = {label: step.total_return_pct for label, step in steps.items()}
    isolated_sharpes = {step.description: step.sharpe for step in summary.isolated_steps}
    steps_note = (
        "Steps 1 to 4 fill at the signal's own close, for free. Step 5 is the ordinary backtest, with its "
        "own margins, a lag of one bar, and its default fees, slippage and borrow."
    )
    if summary.data.paper:
        steps_note += " It treats the synthetic series as one asset that can be traded."
    elif summary.data.donors:
        steps_note += (
            " It trades every donor, where the steps before it trade the synthetic series as one asset."
        )
    units_note = "Steps 0 to 3 sum profits in the paper's log units. Steps 4 and 5 compound dollars."
    isolated_note = "Every row but the first still earns the same bar, so none of those can be traded."
    return {
        "sharpe": build_table(
            sharpes, ".2f", "Audit: Sharpe ratio, each step keeping those before it", steps_note
        ),
        "total": build_table(total_returns, ".1f", "Audit: total return %", units_note),
        "alone": build_table(
            isolated_sharpes, ".2f", "Sharpe ratio with only one departure undone", isolated_note
        ),
    }


def _build_fits_table(summary: ReproductionSummary) -> Table:
    headers = ["Copula", "Parameters", "Log-likelihood", "AIC", "BIC", "HQIC"]
    note, data = "Lower criteria are better.", summary.data
    rows = [
        [
            name,
            ", ".join(f"{key} {value:.5g}" for key, value in fit.parameters.items()),
            *map(format_number, fit.scores.values()),
        ]
        for name, fit in summary.fits.items()
    ]
    if data.paper and data.train_end in (published.TRAIN_END, published.FIT_END):
        headers.append("Published BIC")
        rows = [[*row, format_number(published.BIC.get(row[0], float("nan")))] for row in rows]
        note += (
            f" The paper's own fit table ends on {published.FIT_END}, and counts one parameter for Student-t "
            "where this one counts two."
        )
    return Table("Fit on the training returns", headers, rows, 2, note)


def print_summary(summary: ReproductionSummary, weights: pd.DataFrame | None) -> None:
    """Print the tables and the conclusions.

    Parameters
    ----------
    summary : ReproductionSummary
        The reproduction.
    weights : DataFrame or None
        The donors' `ticker` and `weight`.
    """
    heading = "Table 1" if summary.data.is_comparable else "The method of Table 1"
    print(f"{heading} of {published.CREDIT}\n{format_description(summary.data)}\n")
    for table in build_tables(summary, weights).values():
        headers = [text.replace(" ", "\n", 1) for text in table.headers]
        print_table(headers, table.rows, title=table.title, text_column_count=table.text_column_count)
        print()
    print("\n".join(format_conclusions(summary)))


def write_report(path: Path, summary: ReproductionSummary, series: Mapping[str, pd.DataFrame]) -> Path:
    """Write the HTML report, and return `path`.

    Parameters
    ----------
    path : Path
        Output file.
    summary : ReproductionSummary
        The reproduction.
    series : mapping of str to DataFrame
        The `curves`, and any `weights` and `synthetic`.
    """
    from copulatrade.reporting.page import write_page

    curves = series["curves"]
    # The three plots share one y range, so that their slopes are comparable.
    plotted_returns = curves.loc[curves["step"].isin(PLOTTED_STEPS), "return_pct"]
    low, high = min(0, plotted_returns.min()), max(1, plotted_returns.max())
    padding = (high - low) / 25
    plots = {step: build_curves_figure(curves, step) for step in PLOTTED_STEPS}
    for plot in plots.values():
        plot["layout"]["showlegend"] = False
        plot["layout"]["yaxis"]["range"] = [low - padding, high + padding]
    if "synthetic" in series:
        plots["synthetic"] = build_synthetic_figure(summary.data, series["synthetic"])
    return write_page(
        path,
        Path(__file__).with_name("table1.html"),
        content=summary,
        comparable=summary.data.is_comparable,
        subject=format_description(summary.data),
        sharpes=_format_sharpe_ranges(summary),
        tables=build_tables(summary, series.get("weights")),
        meanings=_HEADING_DESCRIPTIONS,
        plots=plots,
    )


def build_curves_figure(curves: pd.DataFrame, step: str) -> FigureSpec:
    """Plot each copula's cumulative return at one audit step.

    Parameters
    ----------
    curves : DataFrame
        The columns `date`, `step`, `copula` and `return_pct`.
    step : str
        Key of the step.
    """
    rows = curves[curves["step"] == step]
    table = _downsample_rows(
        rows.pivot(index="date", columns="copula", values="return_pct")[rows["copula"].unique()]
    )
    shared = {"x": format_date_labels(table.index), "mode": "lines"}
    traces = [
        {
            "name": name,
            "y": round_plot_values(values, 2),
            "line": {**get_line_style(str(name)), "width": 1.3},
            **shared,
        }
        for name, values in table.items()
    ]
    return build_figure(traces, yaxis={"ticksuffix": "%"})


def build_synthetic_figure(data: PriceSummary, synthetic: pd.DataFrame) -> FigureSpec:
    """Plot the target and its synthetic control on a log scale.

    Parameters
    ----------
    data : PriceSummary
        The prices and their split.
    synthetic : DataFrame
        The columns `date`, `target` and `synthetic`.
    """
    table = _downsample_rows(synthetic.set_index("date"))
    shared = {"x": format_date_labels(table.index), "mode": "lines", "line": {"width": 1.3}}
    traces = [
        {"name": escape_plot_text(name), "y": round_plot_values(table[column]), **shared}
        for column, name in (("target", data.tickers[0]), ("synthetic", "synthetic control"))
    ]
    split = {"type": "line", "x0": data.train_end, "x1": data.train_end, "yref": "paper", "y0": 0}
    split |= {"y1": 1, "line": {"width": 1, "dash": "dot"}, "name": "end of training", "showlegend": True}
    return build_figure(traces, shapes=[split], yaxis={"type": "log", "minorloglabels": "complete"})


def _downsample_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Keep every k-th row, including the last, so that about 2,000 remain."""
    return table.iloc[:: -(len(table) // 2000 + 1)].iloc[::-1]
