"""The result of `fit`."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import ResultDisplay, SavableResult
from copulatrade.workflows.fit.report.gallery import FitPlotter
from copulatrade.workflows.fit.report.tables import (
    build_fits_table,
    build_summary_table,
    format_period_title,
    format_tickers,
    print_fit,
)
from copulatrade.workflows.fit.storage import read_plot_data, rebuild_copulas, simulate_plot_data, write_fit
from copulatrade.workflows.fit.summary import FitSummary, get_measure_matrix

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

PlotKind = (
    Literal["points", "normal", "tails", "margins", "tau", "lower", "upper"]
    | Literal["density", "quantiles", "kendall", "correlation"]
)


class Fit(SavableResult):
    """A comparison of copulas on one period, either fresh or loaded from an output directory."""

    _SUMMARY_FILE = "fit.json"

    def __init__(
        self,
        summary: FitSummary,
        copulas: dict[str, Any],
        build_plot_data: Callable[[], Mapping[str, Any]],
    ) -> None:
        self._summary, self._build_plot_data = summary, build_plot_data
        #: The rows of fit.csv, one for each copula.
        self.table = build_fits_table(summary)
        #: Fitted copulas by name. A loaded result has only those that their saved parameters determine.
        self.copulas = copulas
        #: Name of the copula with the lowest criterion.
        self.best: str | None = summary.best
        self.verdict: str = summary.verdict
        #: Problems that the user can act on, and facts that need no action.
        self.warnings: list[str] = summary.warnings
        self.notes: list[str] = summary.notes

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        fit_summary, plot_data = FitSummary.from_dict(summary), read_plot_data(directory)
        copulas = rebuild_copulas(fit_summary)
        if plot_data is None:
            return cls(fit_summary, copulas, partial(simulate_plot_data, fit_summary, copulas))
        return cls(fit_summary, copulas, plot_data.copy)

    def _build_display(self) -> ResultDisplay:
        title = f"Copulas of {format_period_title(self._summary.data)}"
        return ResultDisplay(title, self.verdict, build_summary_table(self._summary), self.warnings)

    @cached_property
    def _plotter(self) -> FitPlotter:
        return FitPlotter(self._summary, self._build_plot_data())

    @translate_errors
    def matrix(self, measure: str = "tau", copula: str | None = None) -> pd.DataFrame:
        """Return a dependence measure for every pair of assets.

        Parameters
        ----------
        measure : str
            "tau", "lower_at_depth" or "upper_at_depth". A copula also has the limits "lower_tail" and
            "upper_tail", and a multivariate elliptical copula has "correlation".
        copula : str, optional
            Name of a fitted copula. By default, the sample is measured.

        Returns
        -------
        DataFrame of shape (asset_count, asset_count)
        """
        tickers = self._summary.tickers
        record = self._summary.sample if copula is None else self._summary.fits[self._resolve_name(copula)]
        return pd.DataFrame(get_measure_matrix(record, measure), tickers, tickers, dtype=float)

    @translate_errors
    def plot(
        self, kind: PlotKind = "points", copula: str | None = None, tickers: str | Sequence[str] | None = None
    ) -> Figure:
        """Return a plotly figure.

        Parameters
        ----------
        kind : str
            "points" and "normal" compare simulated and observed points, on uniform and on normal margins.
            "tails" plots tail dependence against depth, and "margins" is a QQ plot. "tau", "lower" and
            "upper" compare fitted and observed matrices. Two assets also have "density", "quantiles" and
            "kendall", and dcc has "correlation".
        copula : str, optional
            Name of a fitted copula. By default, the best.
        tickers : str or sequence of str, optional
            Assets to plot. By default, the first two.
        """
        name = None if copula is None else self._resolve_name(copula)
        title, spec = self._plotter.build_figure(kind, name, tickers)
        return to_plotly(spec, title)

    def _resolve_name(self, copula: str) -> str:
        fits = self._summary.fits
        if (name := str(copula).lower()) not in fits:
            raise make_unknown_name_error("copula", copula, fits)
        if failure := fits[name].failure:
            raise InputError(f"The {name} fit failed: {failure}.")
        return name

    @property
    def _directory_label(self) -> str:
        return f"fit-{format_tickers(self._summary.tickers)}"

    def _write_data(self, directory: Path) -> None:
        write_fit(directory, self._summary, build_fits_table(self._summary), self._plotter.plot_data)

    def _write_report(self, directory: Path) -> None:
        from copulatrade.workflows.fit.report.page import write_fit_report

        write_fit_report(directory / "report.html", self._plotter)

    def _build_json_payload(self) -> Mapping[str, object]:
        return self._summary.to_dict()

    def _print_summary(self) -> None:
        print_fit(self._summary)
