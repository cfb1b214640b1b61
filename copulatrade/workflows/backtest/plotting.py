"""The plots and the display that fresh and reopened backtest results share."""

from abc import abstractmethod
from datetime import date
from typing import TYPE_CHECKING, Literal

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.reporting.figures.backtest_tables import BacktestTables
from copulatrade.reporting.figures.plots import build_backtest_figure
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.labels import METRIC_LABELS, format_number
from copulatrade.reporting.plot_data import PlotData
from copulatrade.reporting.result import BaseResult, ResultDisplay

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

PlotKind = Literal["equity", "drawdown", "prices", "flags", "copula", "parameters", "spreads"]


class BacktestResultBase(BaseResult):
    """The interface that `Result` and `SavedResult` share."""

    #: A row for each copula and baseline. An undefined value is NaN.
    metrics: pd.DataFrame

    @property
    @abstractmethod
    def verdict(self) -> str: ...

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @property
    @abstractmethod
    def _tables(self) -> BacktestTables: ...

    @property
    @abstractmethod
    def _plot_data(self) -> PlotData | None: ...

    def _load_all_windows(self, plot_data: PlotData) -> PlotData:
        """Return plot data that covers every window. That of a fresh result already does."""
        return plot_data

    @translate_errors
    def plot(
        self,
        kind: PlotKind = "equity",
        copula: str | None = None,
        window: int | str | date | None = None,
        *,
        pair: str | None = None,
    ) -> Figure:
        """Draw one of the tearsheet's plots.

        Parameters
        ----------
        kind : str
            "equity" or "drawdown"; "prices" (both legs and their spread, with the trades); "flags" (the
            strategy's indicators); "copula" (the observations and quantile curves); "parameters" (the fits
            by window); or "spreads" (against a reference).
        copula : str, optional
            Row name. By default, "equity" and "drawdown" show every row, and the other kinds show the row
            with the highest Sharpe ratio.
        window : int, str or date, optional
            An index into the copula's rows of `windows` (negative counts from the end), or a date that it
            trades. The default is the latest full window, but "parameters", and "prices" of one pair or
            basket, then cover the whole run.
        pair : str, optional
            A pair such as "KO/PEP", which selects among a portfolio's windows.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        return to_plotly(
            *build_backtest_figure(
                self._tables, lambda: self._plot_data, self._load_all_windows, kind, copula, window, pair
            )
        )

    def __repr__(self) -> str:
        # Unlike the base class, omit the verdict, which would run every significance test.
        return f"Backtest of {self._title}\n{self.metrics.round(4)}"

    def _build_display(self) -> ResultDisplay:
        cells = {
            heading: [format_number(value, spec) for value in self.metrics[key]]
            for key, (heading, spec) in METRIC_LABELS.items()
            if key in self.metrics
        }
        table = pd.DataFrame(cells, list(self.metrics.index))
        return ResultDisplay(f"Backtest of {self._title}", self.verdict, table, self.warnings)
