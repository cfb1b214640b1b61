"""The exported tables and figures of each result class. A new class registers one function here."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from copulatrade.config.strategy_names import BASELINE_NAMES
from copulatrade.data.calendar import format_timestamp
from copulatrade.reporting.assumptions import format_timing_and_costs
from copulatrade.reporting.export.document import Document, Table, build_document, format_interval
from copulatrade.reporting.figures.significance import build_horizon_figure, build_quintile_figure
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.labels import METRIC_LABELS, format_number, get_row_heading
from copulatrade.workflows.backtest.plotting import BacktestResultBase
from copulatrade.workflows.compare.report.figures import list_comparison_plots
from copulatrade.workflows.compare.result import Comparison
from copulatrade.workflows.fit.report import tables as fit_tables
from copulatrade.workflows.fit.result import Fit
from copulatrade.workflows.live.report import figures as track_figures
from copulatrade.workflows.live.track import Track
from copulatrade.workflows.screen.report import tables as screen_tables
from copulatrade.workflows.screen.result import ScreenResult
from copulatrade.workflows.sweep.base import BaseSweepResult
from copulatrade.workflows.sweep.report import content as sweep_tables

_EXPORTED_METRICS = (
    *("total_return", "annual_return", "annual_volatility", "sharpe", "sortino", "calmar"),
    *("max_drawdown", "win_rate", "profit_factor", "var_95"),
)
_SIGNIFICANCE_LABELS = {
    "placebo_p": ("Permutation p", ".3f"),
    "placebo_p_adjusted": ("Adjusted permutation p", ".3f"),
    "probabilistic_sharpe": ("Probabilistic Sharpe", ".2f"),
    "deflated_sharpe": ("Deflated Sharpe", ".2f"),
    "breakeven_cost_bps": ("Breakeven cost, bps", ".1f"),
}


def _bind_plots(result: Any, kinds: Iterable[str]) -> dict[str, Callable[[], Any]]:
    return {kind.replace("_", "-"): partial(result.plot, kind) for kind in kinds}


@build_document.register(BacktestResultBase)
def _build_backtest_document(result: Any) -> Document:
    subject, dates = result._tables.subject, result.equity.index
    title = f"{subject}, traded from {format_timestamp(dates[0])} to {format_timestamp(dates[-1])}"
    headers = [get_row_heading(result.metrics.index), *(METRIC_LABELS[key][0] for key in _EXPORTED_METRICS)]
    rows = [
        [name, *(format_number(row[key], METRIC_LABELS[key][1]) for key in _EXPORTED_METRICS)]
        for name, row in result.metrics.iterrows()
    ]
    note = "Sharpe and Sortino are over any cash rate. Win rate and VaR are of single bars."
    note = f"{format_timing_and_costs(result._config)} {note}"
    tables = {
        "metrics": Table(title, headers, rows, note=note),
        "luck": _build_significance_table(result, subject),
    }
    if result.weights is not None and result.pairs is None:
        start = result.weights["trade_start"].max()
        latest = result.weights[result.weights["trade_start"] == start].sort_values("weight", ascending=False)
        rows = [[row.ticker, format_number(row.weight, ".3f")] for row in latest.itertuples()]
        tables["weights"] = Table(
            f"{subject}: weights from {format_timestamp(start)}", ["Ticker", "Weight"], rows
        )
    if result.pairs is not None:
        best = result._tables.best
        rows = [
            [row.pair, f"{row.windows:,}", f"{row.trades:,}", format_number(row.contribution, ".2%")]
            for row in result.pairs[result.pairs["copula"] == best].itertuples()
        ]
        title = f"{subject}: what each pair added to the return of {best}, the largest first"
        tables["pairs"] = Table(title, ["Pair", "Windows", "Trades", "Contribution"], rows)

    kinds = ["equity", "drawdown", "prices", "flags"]
    if result._tables.best not in BASELINE_NAMES and result.windows["loglik"].notna().any():
        kinds += ["copula", "parameters"]
    if "reference" in result.windows:
        kinds.append("spreads")
    figures, best = _bind_plots(result, kinds), result._tables.best
    if prediction := result.significance[best].get("prediction"):  # earlier releases saved none
        tables["prediction"] = _build_prediction_table(
            prediction, best, subject, result.findings["prediction"]
        )
        for name, build in (("prediction", build_horizon_figure), ("quintiles", build_quintile_figure)):
            title = f"What the spread earned after a mispricing: {subject}"
            figures[name] = partial(to_plotly, build(best, prediction), title)
    return Document(tables, figures)


def _build_prediction_table(prediction: Mapping[str, Any], name: str, subject: str, finding: str) -> Table:
    predictors = {} if prediction["index"] == "gap" else {name: prediction}
    predictors["Plain gap"] = prediction["gap"]
    columns = [predictor[key] for predictor in predictors.values() for key in ("bps", "t")]
    rows = [
        [str(horizon), *(format_number(column[horizon_index], ".1f") for column in columns)]
        for horizon_index, horizon in enumerate(prediction["horizons"])
    ]
    headers = ["Bars held", *(f"{predictor}, {unit}" for predictor in predictors for unit in ("bps", "t"))]
    title = f"{subject}: what one standard deviation of mispricing earned, before costs"
    return Table(title, headers, rows, note=finding)


def _build_significance_table(result: Any, subject: str) -> Table:
    significance = result.significance
    keys = [key for key in _SIGNIFICANCE_LABELS if all(key in row for row in significance.values())]
    rows = [
        [
            name,
            format_number(result.metrics.loc[name, "sharpe"]),
            format_interval(*row["sharpe_interval"]),
            *(format_number(row[key], _SIGNIFICANCE_LABELS[key][1]) for key in keys),
        ]
        for name, row in significance.items()
    ]
    headers = [
        get_row_heading(significance),
        "Sharpe",
        "95% interval",
        *(_SIGNIFICANCE_LABELS[key][0] for key in keys),
    ]
    return Table(f"{subject}: how much could be luck", headers, rows, note=result.verdict)


@build_document.register(BaseSweepResult)
def _build_sweep_document(sweep: Any) -> Document:
    content = sweep._content
    title = f"Sweep of {content.subject}"
    if len(content.leaders) < len(content.table):
        title += f": the best {len(content.leaders)} of {len(content.table):,} trials"
    terms = format_timing_and_costs(sweep.summary["config"])
    note = f"Where the grid does not say otherwise: {terms} {sweep.verdict}"
    tables = {
        "trials": Table(title, *sweep_tables.format_table(content.leaders), note=note),
        "walk-forward": Table(
            f"{content.subject}. {content.walk_title}", *sweep_tables.format_table(content.walks)
        ),
    }
    heatmap = {"heatmap": partial(sweep.plot, "heatmap", fixed="best")}
    return Document(tables, heatmap | _bind_plots(sweep, ["trials", "walk_forward"]))


@build_document.register
def _build_screen_document(screen: ScreenResult) -> Document:
    content = screen._content
    title = f"{content.subject}: the {len(content.leaders)} lowest of {len(content.table):,} p-values"
    note = f"{format_timing_and_costs(screen.summary['config'])} {screen.verdict}"
    tables = {"leaders": Table(title, *screen_tables.format_table(content.leaders), 2, note)}
    if len(screen.persistence):
        title = f"{content.subject}, ranked on their Sharpe ratio up to {screen.summary['first_half_ends']}"
        tables["persistence"] = Table(title, *screen_tables.format_table(screen.persistence))
    return Document(tables, _bind_plots(screen, ["persistence", "luck"]))


@build_document.register
def _build_fit_document(fit: Fit) -> Document:
    content, data = fit._summary, fit._summary.data
    subject = f"{fit_tables.format_tickers(content.tickers)}, {data['first']} to {data['last']}"
    dependence = fit_tables.build_dependence_table(content, lambda parameters: parameters)
    note = "" if len(data["tickers"]) == 2 else "Tau and the tails are means over all pairs."
    tables = {
        "scores": Table(f"Copulas of {subject}", *fit_tables.build_scores_table(content), note=fit.verdict),
        "dependence": Table(f"Parameters and tail dependence of {subject}", *dependence, 2, note),
    }
    extra_kinds = ["density", "quantiles"] if len(data["tickers"]) == 2 else ["tau"]
    return Document(tables, _bind_plots(fit, ["points", "tails", *extra_kinds]))


@build_document.register
def _build_comparison_document(comparison: Comparison) -> Document:
    tables = comparison._content.build_tables()
    if ranking := tables.get("ranking"):
        tables["ranking"] = ranking._replace(note=f"{comparison.verdict} {ranking.note}".strip())
    return Document(tables, _bind_plots(comparison, list_comparison_plots(comparison._content)))


@build_document.register
def _build_track_document(track: Track) -> Document:
    content = track._content
    tables = content.build_tables(max_rows=200)
    for name, table in tables.items():
        tables[name] = table._replace(title=f"{content.title} of {content.period}. {table.title}")
    first_name = next(iter(tables))
    tables[first_name] = tables[first_name]._replace(
        note=f"{track.verdict} {tables[first_name].note}".strip()
    )
    return Document(tables, _bind_plots(track, track_figures.list_figure_kinds(content)))
