"""The tables and labels of a fresh or reopened comparison."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from copulatrade.errors import format_count
from copulatrade.reporting.export.document import Table
from copulatrade.reporting.labels import METRIC_LABELS, format_number
from copulatrade.workflows.compare.period import compute_growth_returns
from copulatrade.workflows.compare.summary import ComparisonRow, ComparisonSummary, OptionValue

_METRICS = (
    *("sharpe", "total_return", "annual_return", "max_drawdown"),
    *("sortino", "calmar", "win_rate", "profit_factor", "var_95"),
)
#: More curves than this are indistinguishable in one plot.
_MAX_CURVES = 10
_CLEARLY_WORSE_LABELS = {True: "no", False: "yes", None: "-"}


@dataclass(frozen=True, eq=False)
class ComparisonContent:
    """The summary and curves of a comparison, and the tables derived from them."""

    summary: ComparisonSummary
    #: By date and row, the growth of 1: on the common period, or on its own if it shares none.
    curves: pd.DataFrame

    @property
    def title(self) -> str:
        return f"Comparison of {format_count(len(self.summary.options), 'result')}"

    @property
    def period(self) -> str:
        if not (period := self.summary.period):
            return "no common period"
        return f"{period.first} to {period.last}, {format_count(period.bars, 'common bar')}"

    @cached_property
    def common_rows(self) -> list[ComparisonRow]:
        """The rows that were measured on the common period, the best first."""
        entry_names = self.summary.period.folders if self.summary.period else []
        return [row for row in self.summary.rows if row.entry_name in entry_names]

    @property
    def unranked_rows(self) -> list[ComparisonRow]:
        entry_names = {row.entry_name for row in self.common_rows}
        return [row for row in self.summary.rows if row.entry_name not in entry_names]

    @cached_property
    def growth(self) -> pd.DataFrame:
        return self.curves[[row.name for row in self.common_rows]].dropna()

    @cached_property
    def correlation(self) -> pd.DataFrame:
        return compute_growth_returns(self.growth).corr()

    def select_plotted_rows(self, rows: Sequence[ComparisonRow]) -> tuple[list[str], str]:
        """Select the row names that fit in a plot, and return them with a note if any are omitted.

        Parameters
        ----------
        rows : sequence of ComparisonRow
            Candidate rows, best first.
        """
        rows = [row for row in rows if row.name in self.curves]
        if len(rows) <= _MAX_CURVES:
            return [row.name for row in rows], ""
        best = _select_best_per_result(rows)
        names = [row.name for row in (best if len(best) > 1 else rows)[:_MAX_CURVES]]
        selection_note = ": the best of each result" if len(best) > 1 else ""
        if len(best) > _MAX_CURVES:
            selection_note = f": the best of each of the first {_MAX_CURVES} results"
        return names, f"{len(names)} of {len(rows):,} rows are shown{selection_note}."

    def build_tables(self, *, brief: bool = False) -> dict[str, Table]:
        """Build the non-empty tables, by name.

        Parameters
        ----------
        brief : bool
            Whether to limit rows and columns for a terminal.
        """
        tables = {
            "ranking": self._build_ranking_table(brief),
            "unranked": self._build_unranked_table(brief),
            "options": self._build_options_table(),
            "correlation": self._build_correlation_table(),
        }
        return {name: table for name, table in tables.items() if table.rows}

    def _build_ranking_table(self, brief: bool) -> Table:
        visible_rows, note = _truncate_rows(self.common_rows, brief)
        keys = _METRICS[:4] if brief else _METRICS
        rows = [
            [
                row.name,
                format_number(row.performance.rank, ",.0f"),
                *_format_metrics(row, keys),
                _CLEARLY_WORSE_LABELS[row.performance.in_confidence_set],
            ]
            for row in visible_rows
        ]
        headers = ["Row", "Rank", *(METRIC_LABELS[key][0] for key in keys), "Significantly worse"]
        if any(row.kind != "run" for row in visible_rows):
            note += " A sweep or a screen is shown by its first row, which was picked with hindsight."
        return Table(f"By Sharpe ratio, {self.period}", headers, rows, note=note.strip())

    def _build_unranked_table(self, brief: bool) -> Table:
        visible_rows, note = _truncate_rows(self.unranked_rows, brief)
        keys = _METRICS[:4] if brief else _METRICS
        rows = [
            [row.name, row.performance.first or "-", row.performance.last, *_format_metrics(row, keys)]
            for row in visible_rows
        ]
        headers = ["Row", "From", "To", *(METRIC_LABELS[key][0] for key in keys)]
        return Table("Not ranked, each on its own dates", headers, rows, 3, note)

    def _build_options_table(self) -> Table:
        options = self.summary.options
        keys = list(next(iter(options.values())))
        kinds = {
            row.entry_name: f"{row.kind}, {format_count(row.trial_count, 'trial')}"
            for row in self.summary.rows
        }
        rows = [
            [name, kinds.get(name, "no trades"), *(_format_option(values[key]) for key in keys)]
            for name, values in options.items()
        ]
        note = "" if keys or len(rows) < 2 else "No option differs."
        return Table("Options that differ", ["Result", "Kind", *keys], rows, 2 + len(keys), note)

    def _build_correlation_table(self) -> Table:
        names, note = self.select_plotted_rows(self.common_rows)
        ranks = {row.name: row.performance.rank for row in self.common_rows}
        names = [name for name in names if ranks[name]]
        rows = [
            [f"{ranks[name]}. {name}", *map(format_number, self.correlation.loc[name, names])]
            for name in names
        ]
        headers = ["Row", *(f"{ranks[name]}." for name in names)]
        return Table("Correlation of the returns", headers, rows if len(rows) > 1 else [], note=note)


def _select_best_per_result(rows: Sequence[ComparisonRow]) -> list[ComparisonRow]:
    best: dict[str, ComparisonRow] = {}
    sharpes = {row.name: row.performance.metrics["sharpe"] for row in rows}
    for row in sorted(rows, key=lambda row: (sharpes[row.name] is None, -(sharpes[row.name] or 0))):
        best.setdefault(row.entry_name, row)
    return list(best.values())


def _truncate_rows(rows: Sequence[ComparisonRow], brief: bool) -> tuple[Sequence[ComparisonRow], str]:
    if not brief or len(rows) <= 3 * _MAX_CURVES:
        return rows, ""
    best = _select_best_per_result(rows)
    return (
        best,
        f"{len(best):,} of {len(rows):,} rows are shown: the best of each result. compare.csv has all.",
    )


def _format_metrics(row: ComparisonRow, keys: Sequence[str]) -> list[str]:
    return [format_number(row.performance.metrics[key], METRIC_LABELS[key][1]) for key in keys]


def _format_option(value: OptionValue) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
