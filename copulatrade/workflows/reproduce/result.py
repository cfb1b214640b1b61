"""The result of `reproduce`, fresh or reopened."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.reporting.export.document import Document, build_document
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import ResultDisplay, SavableResult
from copulatrade.storage.serialization import read_csv, write_csv, write_json
from copulatrade.workflows.reproduce import presentation
from copulatrade.workflows.reproduce.audit import AuditResult
from copulatrade.workflows.reproduce.summary import ReproductionSummary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

#: Tables that are stored only as CSV. reproduce.json has their row counts, except in release 0.2 and before.
_SERIES_NAMES = ("curves", "weights", "synthetic")


class Reproduction(SavableResult):
    """Table 1 on some prices, and its audit. Call `reproduce` or `load` to get one.

    Returns are in percent, as in the paper.

    Attributes
    ----------
    summary : dict
        The content of reproduce.json.
    table : DataFrame
        Table 1's ten columns by copula, with same-bar accounting.
    differences : DataFrame or None
        `table` minus the published table. None unless the prices, the split and the rule are the paper's.
    audit : DataFrame
        The rows of audit.csv. A step with `alone` reverts only its own departure.
    fits : DataFrame
        Each copula's information criteria and parameters.
    curves : DataFrame or None
        Cumulative return by date, step and copula. None for a directory of release 0.2 or before.
    weights, synthetic : DataFrame or None
        The donors' weights, and the two traded series. None unless `target` was given.
    verdict : str
        The Sharpe ratios with same-bar, next-bar and realistic accounting.
    warnings : list of str
        Problems with the prices that the user can act on.
    notes : list of str
        Facts about the prices and the fits that need no action.

    Notes
    -----
    The output directory has `report.html`, `reproduce.json`, `table.csv`, `audit.csv`, `fits.csv` and
    `curves.csv`. A target adds `weights.csv` and `synthetic.csv`.

    In `summary`, the keys `published`, `reproduced`, `differences` and `fits` are by copula. `audit` lists
    the steps, and `alone` reverts each departure by itself. `data` describes the prices, and its `paper` says
    whether they are the paper's.
    """

    _SUMMARY_FILE = "reproduce.json"

    def __init__(self, summary: ReproductionSummary, series: Mapping[str, pd.DataFrame]) -> None:
        self._summary, self._series = summary, series
        self.summary = summary.to_dict()
        if series:
            self.summary["rows"] = {name: len(table) for name, table in series.items()}
        self.table = _build_copula_table(summary.reproduced)
        self.differences = None if summary.differences is None else _build_copula_table(summary.differences)
        self.audit = pd.DataFrame(
            [
                (step.step, is_isolated, name, sharpe, step.total_return_pct[name])
                for is_isolated, steps in ((False, summary.steps), (True, summary.isolated_steps))
                for step in steps
                for name, sharpe in step.sharpe.items()
            ],
            columns=["step", "alone", "copula", "sharpe", "total_return_pct"],
        ).astype({"sharpe": float})
        self.fits = _build_copula_table(
            {name: fit.scores | fit.parameters for name, fit in summary.fits.items()}
        )
        self.curves, self.weights, self.synthetic = map(series.get, _SERIES_NAMES)
        self.verdict = " ".join(presentation.format_conclusions(summary))
        self.warnings, self.notes = summary.warnings, summary.notes

    @classmethod
    def _from_audit(cls, audit: AuditResult, source: str, warnings: Sequence[str]) -> Self:
        curves = {
            step.key: step.curves.rename_axis(index="date", columns="copula").stack() for step in audit.steps
        }
        long_table = pd.concat(curves, names=["step"]).reset_index(name="return_pct")
        series = {"curves": long_table[["date", "step", "copula", "return_pct"]]}
        if audit.weights is not None:
            series["weights"] = audit.weights
            pair_prices = audit.prices.set_axis(["target", "synthetic"], axis=1)
            series["synthetic"] = pair_prices.rename_axis("date").reset_index()
        return cls(ReproductionSummary.from_audit(audit, source, warnings), series)

    @translate_errors
    def plot(self, kind: str = "table") -> Figure:
        """Plot each copula's cumulative return at one step of the audit.

        Parameters
        ----------
        kind : str
            "table", "timing", "direction", "threshold", "sizing" or "backtest". With a `target`,
            "synthetic" plots it with its synthetic control.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        if kind not in (titles := self._plot_titles):
            raise make_unknown_name_error("kind of plot", kind, titles)
        if self.curves is None:
            raise InputError("This result was saved without its curves. Run reproduce again to plot them.")
        if kind == "synthetic":
            spec = presentation.build_synthetic_figure(self._summary.data, self._series["synthetic"])
        else:
            spec = presentation.build_curves_figure(self.curves, kind)
        return to_plotly(spec, titles[kind])

    @property
    def _plot_titles(self) -> dict[str, str]:
        titles = {step.step: f"Return so far: {step.description}" for step in self._summary.steps}
        titles["table"] += ", which cannot be traded"
        if self.synthetic is not None:
            titles["synthetic"] = f"{self._summary.data.tickers[0]} and its synthetic control"
        return titles

    @property
    def _directory_label(self) -> str:
        return "table1"

    def _build_display(self) -> ResultDisplay:
        title = presentation.format_description(self._summary.data)
        return ResultDisplay(title, self.verdict, self.table.round(2), self.warnings)

    def _build_json_payload(self) -> dict[str, Any]:
        return self.summary

    def _print_summary(self) -> None:
        presentation.print_summary(self._summary, self.weights)

    def _write_data(self, directory: Path) -> None:
        write_json(self.summary, directory / self._SUMMARY_FILE)
        tables = {"table": self.table.reset_index(), "audit": self.audit, "fits": self.fits.reset_index()}
        for name, table in {**tables, **self._series}.items():
            write_csv(table, directory / f"{name}.csv")

    def _write_report(self, directory: Path) -> None:
        if self.curves is not None:
            presentation.write_report(directory / "report.html", self._summary, self._series)

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        series, row_counts = {}, summary.get("rows", {})
        for name in _SERIES_NAMES:
            if name in row_counts:
                series[name] = read_csv(directory / f"{name}.csv", ("step", "copula", "ticker"), ("date",))
                if len(series[name]) != row_counts[name]:
                    raise ValueError(f"{name}.csv does not have the rows that reproduce.json describes")
        return cls(ReproductionSummary.from_dict(summary), series)


def _build_copula_table(rows: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="copula"), dtype=float)


@build_document.register
def _build_reproduction_document(result: Reproduction) -> Document:
    description = presentation.format_description(result._summary.data)
    tables = {
        name: table if name == "published" else table._replace(note=f"{description} {table.note}")
        for name, table in presentation.build_tables(result._summary, result.weights).items()
    }
    kinds = [kind for kind in result._plot_titles if kind in (*presentation.PLOTTED_STEPS, "synthetic")]
    return Document(tables, {kind: partial(result.plot, kind) for kind in kinds})
