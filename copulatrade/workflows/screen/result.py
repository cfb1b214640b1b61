"""The result of `screen`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.errors import make_unknown_name_error
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import LoadableResult, ResultDisplay
from copulatrade.stats.discoveries import FALSE_DISCOVERY_RATE
from copulatrade.storage.best_equity import read_best_equity
from copulatrade.storage.checkpoints import read_saved_cash_rates
from copulatrade.validation.trial_records import TrialRecord, build_trial_records
from copulatrade.workflows.screen.report.content import ScreenContent
from copulatrade.workflows.screen.report.figures import FIGURES
from copulatrade.workflows.screen.storage import read_screen_table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class ScreenResult(LoadableResult):
    """The result of a screen.

    Attributes
    ----------
    table : DataFrame
        screen.csv: a row for each pair and copula, by ascending p-value. `tau`, `coint_p` and `half_life` are
        in sample.
    summary : dict
        Content of screen.json.
    equity : Series or None
        Equity of the first row after each trading bar. None for a result saved by release 0.2.
    warnings, notes : list of str
        Problems that the user can act on, and facts that need no action.

    Notes
    -----
    `persistence` gives equal capital to each pair, and its 95% intervals come from twelve blocks of time. A
    pair is ranked only if it traded in the first half, and was still listed and a member at its end. Past
    300,000 rows, the report shows only each pair's best row.
    """

    _SUMMARY_FILE = "screen.json"
    _REPAIR_HINT = "Run it again with --out {directory}."

    def __init__(self, content: ScreenContent, rates: pd.Series | None = None) -> None:
        self._content, self._rates = content, rates
        self.table: pd.DataFrame = content.table
        self.summary: dict[str, Any] = dict(content.summary)
        self.equity: pd.Series | None = content.equity
        self.verdict: str = self.summary["verdict"]
        self.warnings: list[str] = self.summary["warnings"]
        self.notes: list[str] = self.summary.get("notes", [])

    @property
    def discoveries(self) -> pd.DataFrame:
        """Rows with a q-value below 0.1, so that the expected false discovery rate is at most 10%."""
        return self.table[self.table["q_value"] < FALSE_DISCOVERY_RATE]

    @property
    def persistence(self) -> pd.DataFrame:
        """Second-half performance of the first half's top pairs, of each decile and of all pairs."""
        return self._content.persistence

    @property
    def winners(self) -> pd.DataFrame:
        """The first half's top pairs, with their second-half performance."""
        return self._content.winners

    @property
    def _searches(self) -> list[TrialRecord]:
        return build_trial_records(self.summary)

    @translate_errors
    def plot(self, name: str = "persistence") -> Figure:
        """Return a plotly figure.

        Parameters
        ----------
        name : {"persistence", "luck"}
            Second-half returns by first-half decile, or the Sharpe ratios against their null distribution.
        """
        if name not in FIGURES:
            raise make_unknown_name_error("plot", name, FIGURES)
        title, build_figure = FIGURES[name]
        return to_plotly(build_figure(self._content), title)

    def _build_display(self) -> ResultDisplay:
        title, leaders = self._content.title, self._content.leaders.round(4)
        return ResultDisplay(title, self.verdict, leaders, self.warnings, show_index=False)

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        content = ScreenContent(summary, read_screen_table(directory, summary), read_best_equity(directory))
        return cls(content, read_saved_cash_rates(directory))
