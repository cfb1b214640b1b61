"""A backtest result that was loaded from its output directory."""

import json
import math
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from copulatrade.errors import format_list
from copulatrade.reporting.figures.backtest_tables import BacktestTables
from copulatrade.reporting.plot_data import PlotData, read_plot_data
from copulatrade.reporting.result import LoadableResult
from copulatrade.storage.files import ACCOUNT_TABLES, RUN_TABLES
from copulatrade.validation.trial_records import TrialRecord, build_trial_records
from copulatrade.workflows.backtest.plotting import BacktestResultBase
from copulatrade.workflows.backtest.storage import read_run_tables

#: In run.json, null stands for NaN, except under these keys, where it means that the test was not run.
_OPTIONAL_TESTS = ("start_luck", "forecast")


class SavedResult(BacktestResultBase, LoadableResult):
    """The tables, verdict and plots of a saved `Result`, without its vectorbt portfolio.

    Parameters
    ----------
    folder : Path
        The output directory. Call `load` to open one.
    summary : dict
        Content of its run.json, with absolute paths.
    """

    _SUMMARY_FILE = "run.json"
    _TABLE_NAMES: ClassVar[tuple[str, ...]] = RUN_TABLES + ACCOUNT_TABLES
    _REPAIR_HINT = "To repeat the run, give --config {directory}."

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        return cls(directory, summary)

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self._summary, tables = summary, read_run_tables(folder, summary, self._TABLE_NAMES)
        # plots.npz holds the checksum of run.json as it is stored, with relative paths.
        self._stored_plot_data = read_plot_data(folder, json.loads((folder / "run.json").read_bytes()))
        self.folder = folder
        self.metrics = tables["metrics"].set_index("copula")
        self.daily, self.windows, self.trades = tables["daily"], tables["windows"], tables["trades"]
        self.weights, self.pairs, self.vines = map(tables.get, ("weights", "pairs", "vines"))
        #: None for a directory that was written before these tables existed.
        self.orders, self.positions, self.charges, self.synthetic = map(
            tables.get, ("orders", "positions", "charges", "synthetic")
        )
        self.exposures, self.tickers, self.groups = map(tables.get, ("exposures", "tickers", "groups"))
        rates_table = tables.get("cash_rates")
        self._rates = None if rates_table is None else rates_table.set_index("date")["yearly_fraction"]
        self.book: dict[str, dict[str, Any]] | None = self._summary.get("book")
        #: Equity after each trading bar, with a column for each copula.
        self.equity = self.daily.pivot(index="date", columns="copula", values="equity")[self.metrics.index]
        self.significance: dict[str, dict[str, Any]] = _restore_nan(self._summary["significance"])
        #: Empty for format version 1.
        self.findings: dict[str, str] = self._summary.get("findings", {})

    @property
    def verdict(self) -> str:
        return str(self._summary["verdict"])

    @property
    def warnings(self) -> list[str]:
        return list(self._summary["warnings"])

    @property
    def notes(self) -> list[str]:
        """Facts that need no action. Earlier releases saved them among the warnings."""
        return list(self._summary.get("notes", ()))

    @property
    def _config(self) -> dict[str, Any]:
        return dict(self._summary["config"])

    @property
    def _title(self) -> str:
        tickers, pair = self._summary["data"]["tickers"], self._summary["config"]["pair"]
        return str(self._summary.get("subject", "/".join(tickers) if pair else format_list(tickers, 4)))

    @property
    def _searches(self) -> list[TrialRecord]:
        return build_trial_records(self._summary)

    @cached_property
    def _tables(self) -> BacktestTables:
        capital = self._summary["config"]["capital"]
        return BacktestTables(self._title, capital, self.metrics, self.equity, self.windows)

    @property
    def _plot_data(self) -> PlotData | None:
        return self._stored_plot_data

    def _load_all_windows(self, plot_data: PlotData) -> PlotData:
        from copulatrade.workflows.backtest.replay import replay_plot_data

        self._stored_plot_data = replay_plot_data(self.folder, plot_data)
        return self._stored_plot_data


def _restore_nan(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _restore_nan(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_restore_nan, value))
    return math.nan if value is None and key not in _OPTIONAL_TESTS else value
