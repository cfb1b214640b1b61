"""The base class of fresh and reopened sweep results."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import BaseResult, ResultDisplay
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.validation.trial_records import TrialRecord, build_trial_records
from copulatrade.workflows.sweep.report.content import SweepContent, format_table
from copulatrade.workflows.sweep.report.figures import plot_sweep
from copulatrade.workflows.sweep.storage import WalkForwardPath

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class BaseSweepResult(BaseResult):
    """The summary, plots and rendering that a fresh sweep shares with a reopened one."""

    #: Yearly cash rates by date, if `cash_rate` was a table.
    _rates: pd.Series | None

    @property
    @abstractmethod
    def _tables(self) -> SweepContent:
        """The content without the significance tests, which are slow to compute."""

    @property
    @abstractmethod
    def _content(self) -> SweepContent:
        """The content with the tests, verdict and warnings."""

    @property
    @abstractmethod
    def _walk_path(self) -> WalkForwardPath | None:
        """The walk-forward among all trials with the best trial's lag and costs."""

    @property
    def walk_forward_equity(self) -> pd.Series | None:
        """The walk-forward's equity in currency by date, net of switching costs.

        It selects among all trials with the best trial's lag and costs. It is None if no trial was selected,
        or if the sweep was saved without it.
        """
        return None if self._walk_path is None else self._walk_path.equity

    @property
    def walk_forward_choices(self) -> pd.DataFrame | None:
        """A row for each window in which `walk_forward_equity` traded a trial, or None like it.

        The columns are `first_date`, `last_date`, the grid keys, `copula`, and `switching_cost` in currency.
        """
        return None if self._walk_path is None else self._walk_path.choices

    @property
    def summary(self) -> dict[str, Any]:
        """The content of sweep.json."""
        return convert_to_json_types(self._content.summary)

    @property
    def _searches(self) -> list[TrialRecord]:
        return build_trial_records(self.summary, self._tables.table)

    @translate_errors
    def plot(
        self,
        kind: Literal["heatmap", "trials", "walk_forward", "walk_forward_equity"] = "heatmap",
        *,
        metric: str = "sharpe",
        across: str | None = None,
        down: str | None = None,
        copula: str | None = None,
        fixed: Mapping[str, Any] | Literal["best"] | None = None,
    ) -> Figure:
        """Return a plotly figure.

        Parameters
        ----------
        kind : {"heatmap", "trials", "walk_forward", "walk_forward_equity"}
            A metric by two grid keys, the histogram of Sharpe ratios, walk-forward against hindsight, or the
            walk-forward's equity curve.
        metric : str
            Column that the heatmap shows.
        across, down : str, optional
            Grid keys, or "copula", on the heatmap's axes.
        copula : str, optional
            The only copula to plot. By default, all.
        fixed : mapping or "best", optional
            Values at which to hold other keys. A cell is the mean over keys that are not fixed.
        """
        content = self._tables
        if kind == "walk_forward_equity":
            content = content._replace(walk_path=self._walk_path)
        return to_plotly(*plot_sweep(content, kind, metric, across, down, copula, fixed))

    def __repr__(self) -> str:
        # Omit the verdict, which reruns points.
        return f"Sweep of {self._tables.subject}\n{self._tables.table.round(4)}"

    def _build_display(self) -> ResultDisplay:
        content = self._content
        headings, rows = format_table(content.leaders)
        title = f"Sweep of {content.subject}"
        if len(rows) < len(content.table):
            title += f": the best {len(rows)} of {len(content.table):,} trials"
        table = pd.DataFrame(rows, columns=headings)
        verdict, warnings = content.summary["verdict"], content.summary["warnings"]
        return ResultDisplay(title, verdict, table, warnings, show_index=False)
