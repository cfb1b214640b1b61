"""The result of `compare`, fresh or reopened."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.errors import make_unknown_name_error
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import ResultDisplay, SavableResult
from copulatrade.reporting.terminal.table import print_table
from copulatrade.storage.serialization import read_csv, write_csv, write_json
from copulatrade.validation.trial_records import TrialRecord
from copulatrade.workflows.compare.report.content import ComparisonContent
from copulatrade.workflows.compare.report.figures import COMPARISON_PLOT_TITLES, build_comparison_figure
from copulatrade.workflows.compare.summary import CURVE_METRICS, ComparisonSummary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_COLUMN_DTYPES = {"rank": "Int64", "in_confidence_set": "boolean", **dict.fromkeys(CURVE_METRICS, "float")}
_WRAP_WIDTH = 100


class Comparison(SavableResult):
    """Backtests, sweeps and screens, ranked on their common period. Call `compare` or `load` to get one.

    Attributes
    ----------
    summary : dict
        The content of compare.json.
    table : DataFrame
        The rows of compare.csv, best first. Each is measured from its `first` bar to its `last`.
    options : DataFrame
        The options that differ, with one row for each result.
    equity : DataFrame of shape (bar_count, row_count)
        Growth of 1 on the common period.
    verdict : str
        The conclusion for the best row, corrected for all trials.
    significance : dict or None
        The statistics behind the verdict. None if nothing is ranked.
    findings : dict of str to str
        The outcome of the model confidence set.
    warnings : list of str
        Warnings about the period, the assumptions and skipped results.
    notes : list of str
        Facts that need no action, and further cases of the warnings.
    """

    _SUMMARY_FILE = "compare.json"

    def __init__(self, summary: ComparisonSummary, curves: pd.DataFrame) -> None:
        self._content = ComparisonContent(summary, curves)
        self.summary = summary.to_dict()
        rows = self.summary["rows"]
        self.table = pd.DataFrame(rows, columns=None if rows else [*_COLUMN_DTYPES]).astype(_COLUMN_DTYPES)
        self.options = pd.DataFrame(list(summary.options.values()), list(summary.options))
        self.equity = self._content.growth
        self.verdict, self.significance = summary.verdict, summary.significance
        self.findings, self.warnings = summary.findings, summary.warnings
        self.notes = summary.notes

    @property
    def correlation(self) -> pd.DataFrame:
        """Correlation matrix of the rows' returns on the common period."""
        return self._content.correlation

    @property
    def _searches(self) -> list[TrialRecord]:
        return list(map(TrialRecord.from_dict, self._content.summary.trial_records))

    @translate_errors
    def plot(self, kind: Literal["equity", "correlation", "unranked"] = "equity") -> Figure:
        """Draw one of the report's plots.

        Parameters
        ----------
        kind : {"equity", "correlation", "unranked"}
            "unranked" shows the curves that share no dates with the common period.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        if kind not in COMPARISON_PLOT_TITLES:
            raise make_unknown_name_error("kind of plot", kind, COMPARISON_PLOT_TITLES)
        spec, note = build_comparison_figure(self._content, kind)
        return to_plotly(spec, COMPARISON_PLOT_TITLES[kind]).update_layout(title_subtitle_text=note)

    @property
    def _title(self) -> str:
        return f"{self._content.title}: {self._content.period}"

    @property
    def _directory_label(self) -> str:
        return "compare"

    def _build_display(self) -> ResultDisplay:
        columns = ["name", "rank", *self.options, "sharpe", "total_return", "max_drawdown"]
        table = self.table.reindex(columns=columns).round(4)
        return ResultDisplay(self._title, self.verdict, table, self.warnings, show_index=False)

    def _build_json_payload(self) -> dict[str, Any]:
        return self.summary

    def _print_summary(self) -> None:
        print(self._title)
        for text in (self.verdict, *self.findings.values()):
            print(f"\n{textwrap.fill(text, _WRAP_WIDTH)}")
        for table in self._content.build_tables(brief=True).values():
            print()
            print_table(
                table.headers, table.rows, title=table.title, text_column_count=table.text_column_count
            )
            if table.note:
                print(textwrap.fill(table.note, _WRAP_WIDTH))

    def _write_data(self, directory: Path) -> None:
        curves = self._content.curves
        write_json({**self.summary, "equity_rows": len(curves)}, directory / self._SUMMARY_FILE)
        write_csv(self.table, directory / "compare.csv")
        write_csv(curves.reset_index(), directory / "equity.csv")
        write_csv(self.correlation.reset_index(names="name"), directory / "correlation.csv")

    def _write_report(self, directory: Path) -> None:
        from copulatrade.workflows.compare.report.page import write_compare_page

        write_compare_page(directory / "report.html", self._content)

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        curves = read_csv(directory / "equity.csv", (), ("date",)).set_index("date").astype(float)
        if len(curves) != summary["equity_rows"]:
            raise ValueError("equity.csv does not have the rows that compare.json describes")
        parsed_summary = ComparisonSummary.from_dict(summary)
        # A heading that starts like a spreadsheet formula was written with a leading apostrophe.
        names = {row.name for row in parsed_summary.rows}
        curves = curves.rename(columns=lambda name: name if name in names else name.removeprefix("'"))
        return cls(parsed_summary, curves)
