"""The result of `backtest`, and how it is saved."""

import operator
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.engine.inputs import format_run_title
from copulatrade.engine.serialization import serialize_config
from copulatrade.errors import make_unknown_name_error
from copulatrade.execution import tables as account_tables
from copulatrade.execution.portfolio import build_pair_portfolio
from copulatrade.execution.run import Run
from copulatrade.execution.vectorbt import import_vectorbt
from copulatrade.parallel.threads import map_in_threads
from copulatrade.reporting import tables
from copulatrade.reporting.exposures import ExposureReport
from copulatrade.reporting.figures.backtest_tables import BacktestTables
from copulatrade.reporting.plot_data import PlotData
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.storage.directories import SaveOutcome, save_to_directory
from copulatrade.storage.files import RUN_FILES, write_run
from copulatrade.storage.tables import ChunkedTable, group_rows, uses_parquet
from copulatrade.validation.saved_trials import TrialSources, check_changed_prices
from copulatrade.validation.suite import SignificanceTests, get_copula_thread_count
from copulatrade.validation.trial_records import TrialRecord
from copulatrade.validation.warnings import (
    RunWarnings,
    collect_run_warnings,
    count_clamped_windows,
    count_skipped_trades,
    summarize_delistings,
)
from copulatrade.version import __version__
from copulatrade.workflows.backtest.plot_data import (
    build_basket_plot_data,
    build_plot_data,
    select_saved_windows,
)
from copulatrade.workflows.backtest.plotting import BacktestResultBase
from copulatrade.workflows.backtest.quantstats.pages import submit_quantstats_pages
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer
from copulatrade.workflows.backtest.report import ReportWriter
from copulatrade.workflows.backtest.synthetic import build_synthetic_table
from copulatrade.workflows.backtest.tearsheet.content import TearsheetContent


class Result(BacktestResultBase):
    """A finished backtest. `metrics` is computed at once, and the other attributes on first access.

    Parameters
    ----------
    run : Run
        The backtest. Call `backtest` to get a result.
    tests : SignificanceTests, optional
        The tests of `run`, if they exist already.
    counts_siblings : bool
        Whether `save` counts the results beside its output directory as trials.
    """

    def __init__(
        self, run: Run, tests: SignificanceTests | None = None, *, counts_siblings: bool = False
    ) -> None:
        self._run, self._tests, self._exposure_report = (
            run,
            tests or SignificanceTests(run),
            ExposureReport(run),
        )
        self._counts_siblings = counts_siblings
        self.metrics = tables.build_metrics_table(run, self._tests.metrics)

    @property
    def _config(self) -> dict[str, Any]:
        return serialize_config(self._run.config, self._run.inputs.source, self._run.strategy)

    @property
    def _title(self) -> str:
        return format_run_title(self._run.config, self._run.inputs)

    @property
    def _rates(self) -> pd.Series | None:
        return self._run.inputs.rates

    @property
    def _searches(self) -> list[TrialRecord]:
        return self._tests.trial_records

    @cached_property
    def _tables(self) -> BacktestTables:
        return BacktestTables(self._title, self._run.config.capital, self.metrics, self.equity, self.windows)

    @cached_property
    def _plot_data(self) -> PlotData:
        return build_plot_data(self._run)

    @cached_property
    def equity(self) -> pd.DataFrame:
        """Equity after each trading bar, with a column for each copula."""
        return tables.build_equity_table(self._run, self._run.simulation)

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The rows of daily.csv."""
        return group_rows(pd.concat(tables.iter_daily_tables(self._run)), "copula")

    @cached_property
    def windows(self) -> pd.DataFrame:
        """The rows of windows.csv."""
        return tables.build_windows_table(self._run)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """The rows of trades.csv."""
        return tables.build_trades_table(self._run)

    @cached_property
    def orders(self) -> pd.DataFrame:
        """The rows of orders.csv: every order that was filled."""
        return pd.concat(account_tables.iter_order_tables(self._run), ignore_index=True)

    @cached_property
    def positions(self) -> pd.DataFrame:
        """A row for each holding after each close."""
        return pd.concat(account_tables.iter_position_tables(self._run), ignore_index=True)

    @cached_property
    def charges(self) -> pd.DataFrame:
        """What was paid on each bar that `account` does not hold. A cost is positive."""
        return pd.concat(account_tables.iter_charge_tables(self._run), ignore_index=True)

    @cached_property
    def exposures(self) -> pd.DataFrame:
        """The rows of exposures.csv: what was held long and short after each close, over equity."""
        return pd.concat(self._exposure_report.iter_exposure_tables(), ignore_index=True)

    @property
    def tickers(self) -> pd.DataFrame:
        """The rows of tickers.csv: each ticker's exposure and profit."""
        return self._exposure_report.tickers

    @property
    def groups(self) -> pd.DataFrame | None:
        """The rows of groups.csv: the same by group; None without `groups`."""
        return self._exposure_report.groups

    @property
    def book(self) -> dict[str, dict[str, Any]]:
        """By copula: how much was invested, the last book's risk, and what limits and netting did."""
        return self._exposure_report.summary

    @cached_property
    def account(self) -> Any:
        """The `vectorbt.Portfolio` whose value, less the `charges` so far, is the `equity`."""
        return self._run.reconciliation.build_portfolio()

    @cached_property
    def synthetic(self) -> pd.DataFrame | None:
        """The rows of synthetic.csv; None unless leg B is a basket."""
        if self.weights is None or self._run.windows.kind != "basket":
            return None
        return build_synthetic_table(self._run.inputs.prices, self.weights, self.windows)

    @cached_property
    def weights(self) -> pd.DataFrame | None:
        """The rows of weights.csv; None unless leg B is a basket."""
        windows = self._run.windows
        has_baskets = windows.kind == "basket" or (windows.leg_b_label and windows.partners is None)
        return tables.build_weights_table(self._run) if has_baskets else None

    @cached_property
    def pairs(self) -> pd.DataFrame | None:
        """The rows of pairs.csv; None unless a universe was traded."""
        return tables.build_pairs_table(self._run) if self._run.windows.kind == "portfolio" else None

    @cached_property
    def vines(self) -> pd.DataFrame | None:
        """The rows of vines.csv; None unless the copula `vine` was fitted."""
        return tables.build_vines_table(self._run)

    @property
    def significance(self) -> dict[str, dict[str, Any]]:
        """The significance and robustness tests of each row, by name.

        Each row's dict has these keys:

        - `sharpe_interval`: the 95% interval of 1,000 stationary bootstrap resamples (Politis and Romano
          1994), with a mean block of bars^(1/3).
        - `placebo_p`: the permutation test of close-to-close returns, before costs. Up to three tickers get
          every shift, and more get 200 to 1,000. `fine_placebo_p` extrapolates below 0.001 by the normal
          distribution. `placebo_p_adjusted` allows for the other rows, and by Sidak's correction for earlier
          trials.
        - `profit_p`: the one-sided t-test of the mean return, as in `screen`.
        - `probabilistic_sharpe`, `deflated_sharpe`: the probability that the true Sharpe ratio exceeds 0, and
          the expected best of `trials` worthless ones (Bailey and Lopez de Prado 2014).
        - `max_trials`: the largest count of independent trials at which the row passes, or 0.
          `required_trials` is the count that the verdict needs, which is 0 after a declared search.
        - `sharpe_by_lag`: the `gross` and `net` Sharpe ratios at lags 0, 1 and 2.
        - `breakeven_cost_bps`: the rate on traded value, in place of commissions and slippage, that leaves no
          profit. Impact and holding costs are still paid. `paid_cost_bps` is the rate that the run paid.
        - `start_luck`: the `offsets` in bars, each one's `sharpe`, and how often the row came `first`. A run
          with `split` has none.
        - `in_confidence_set`: membership of the 90% model confidence set of mean returns (Hansen, Lunde and
          Nason 2011). With fewer than 20 bars, every row is inside.
        - `forecast`: the copula's `log_score` and `tail_rate` on the trading bars.
        - `copula_value`: `alpha`, `t` and a one-sided `p`, which is the largest of three tests of a positive
          intercept. The regressors are all rows with no copula; then only those in their best long-only mix;
          then, before fees, all with `gap` at half-lives of 1, 4, 16 and 64 bars. A blend is on neither side.
        - `prediction`: for each of the `horizons`, the `bps` of the pair's capital that one standard
          deviation of z earned before costs, its `t` (Hodrick 1992), and the `quintile_bps` by fifth of z.
          `gap` has the same for the return spread, and `round_trip_bps` is the cost of opening and closing.
          Before the finding says "No signal", the traded signal is tested too, at 1%. A row with no copula is
          judged on that alone, at 5%.
        - `factors`: the annualised `alpha`, `alpha_t`, `loadings`, `t` and `r2`, at the coarser of the two
          frequencies, with Newey-West errors. A `benchmark` gives `alpha` and `beta`, each with `_se` and
          `_t`.
        - `capacity`: given volumes, each `capital` and its `sharpe` after market impact.
        - `unseen`: the tests on the bars that no earlier trial saw.
        """
        return self._tests.significance

    @property
    def verdict(self) -> str:
        """The conclusion of those tests for the row with the highest Sharpe ratio."""
        return self._tests.verdict

    @property
    def findings(self) -> dict[str, str]:
        """A description of each robustness test's outcome, by its key in `significance`."""
        return self._tests.findings

    @cached_property
    def _warnings(self) -> RunWarnings:
        main, details = collect_run_warnings(self._run)
        return RunWarnings([*main, *check_changed_prices(self._run)], details)

    @property
    def warnings(self) -> list[str]:
        """The problems that the user can act on, in order of severity."""
        return list(self._warnings.main)

    @property
    def notes(self) -> list[str]:
        """Facts about the data and the fits that need no action, and the details of the warnings."""
        return list(self._warnings.details)

    @cached_property
    def portfolio(self) -> Any:
        """The fills in vectorbt, with a book for each pair and no holding costs. Netted, it is `account`."""
        run = self._run
        if run.config.account == "netted":
            return self.account
        return build_pair_portfolio(
            run.windows, run.simulation_input, run.simulation, run.names, run.periods_per_year
        )

    @translate_errors
    def save(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        report: bool = True,
        tearsheet: str = "best",
        overwrite: bool = False,
    ) -> Path:
        """Write the output directory. If the report fails, the tables are still saved.

        Results beside `out` count as trials in the saved verdict, as they do for the command. So it can
        differ from `verdict`, and `load` returns it.

        Parameters
        ----------
        out : path, optional
            Output directory. The default is a new one under reports/.
        report : bool
            Whether to write the HTML pages.
        tearsheet : str
            The rows that get a quantstats page: "best", "all", "none" or a row name.
        overwrite : bool
            Whether to replace a result that `out` already holds.

        Returns
        -------
        Path
            The output directory.
        """
        check_tearsheet(tearsheet, self._run.names)
        directory = None if out is None else Path(out)
        tearsheet_choice = tearsheet if report else None
        tests = self._tests
        if self._counts_siblings:
            tests = tests.count_saved_trials(TrialSources.from_options({}, directory, saves=True))
        result = self if tests is self._tests else Result(tests.run, tests)
        with QuantstatsRenderer() as renderer:
            start_report(result._run, tearsheet_choice, renderer)
            return save_run(result, directory, overwrite, tearsheet_choice, renderer).require_success()


def check_tearsheet(choice: str, names: list[str]) -> None:
    """Raise InputError unless `choice` is a valid value of `tearsheet`.

    Parameters
    ----------
    choice : str
        "best", "all", "none" or a row name.
    names : list of str
        The row names of the run.
    """
    if choice not in (choices := ["best", "all", "none", *names]):
        raise make_unknown_name_error("--tearsheet", choice, choices)


def build_run_summary(result: Result) -> dict[str, Any]:
    """Build the content of run.json.

    Parameters
    ----------
    result : Result
        The backtest.
    """
    run = result._run
    result._tests.run_analyses(lambda: result.book, lambda: result.windows, lambda: result.trades)
    return {
        "version": __version__,
        "subject": result._title,
        "config": result._config,
        "data": run.inputs.metadata,
        "warnings": result.warnings,
        "notes": result.notes,
        "clamped_windows": count_clamped_windows(run),
        "metrics": result.metrics.to_dict("index"),
        "book": result.book,
        "delistings": summarize_delistings(run),
        "skipped_trades": count_skipped_trades(run),
        **result._tests.to_summary(),
    }


def start_report(run: Run, tearsheet: str | None, renderer: QuantstatsRenderer) -> None:
    """Start rendering the quantstats pages, concurrently with the remaining work.

    They use the ledger's equity, which is available seconds before vectorbt has reconciled it.

    Parameters
    ----------
    run : Run
        The backtest.
    tearsheet : str or None
        The rows that get a page, or None for no report.
    renderer : QuantstatsRenderer
        Owns the child process.
    """
    if tearsheet is None:
        return
    with suppress(Exception):  # the error recurs in the report, after the tables have been saved
        simulation = run.ledger_simulation
        metrics = {  # those that select the rows
            "sharpe": compute_sharpe(simulation.excess_returns, run.periods_per_year),
            "trades": np.bincount(simulation.trades.variant, minlength=len(run.names)),
        }
        frames = (
            tables.build_metrics_table(run, metrics),
            tables.build_equity_table(run, simulation),
            pd.DataFrame(),
        )
        record = BacktestTables(format_run_title(run.config, run.inputs), run.config.capital, *frames)
        submit_quantstats_pages(renderer, tearsheet, record, run.periods_per_year)


def finish_run(run: Run, tearsheet: str | None, renderer: QuantstatsRenderer) -> Result:
    """Simulate a run that will be tested and saved, and start its report.

    The ledger releases the GIL, so it runs, at other lags and fees too, while vectorbt is imported.

    Parameters
    ----------
    run, tearsheet, renderer
        As in `start_report`.
    """
    tests = SignificanceTests(run)

    def simulate_accounts() -> None:
        start_report(run, tearsheet, renderer)
        _ = run.reconciliation, tests.alternatives

    _ = run.simulation_input, run.signals  # They may call a user's hedge model, so they stay in this thread.
    tasks: list[Callable[[], object]] = [import_vectorbt, simulate_accounts]
    map_in_threads(operator.call, tasks, "Simulating the account", run.thread_count)
    return Result(run, tests)


def save_run(
    result: Result, out: Path | None, overwrite: bool, tearsheet: str | None, renderer: QuantstatsRenderer
) -> SaveOutcome:
    """Write the output directory of a backtest.

    Parameters
    ----------
    result : Result
        The backtest.
    out : Path or None
        Output directory, or None for a new one under reports/.
    overwrite : bool
        Whether to replace an existing result.
    tearsheet : str or None
        The rows that get a quantstats page, or None for no HTML.
    renderer : QuantstatsRenderer
        Owns the child process.
    """
    run, run_summary = result._run, build_run_summary(result)
    report = ReportWriter(
        partial(_collect_tearsheet_content, result, run_summary),
        partial(select_saved_windows, run),
        tearsheet,
        renderer,
    )
    chunked_tables = _list_tables(result)

    def write_tables(directory: Path) -> None:
        # The report holds the GIL and the tables' writers release it, so they run well side by side.
        tasks: list[Callable[[], None]] = [
            report.compute_content,
            partial(write_run, directory, run_summary, chunked_tables, run.thread_count),
        ]
        map_in_threads(operator.call, tasks, "Writing the output", get_copula_thread_count(run))

    return save_to_directory(out, result._title, overwrite, RUN_FILES, write_tables, report.write)


def _list_tables(result: Result) -> dict[str, ChunkedTable]:
    """List the tables of the output directory by name. The long ones are built while they are written."""
    run, rates, exposures = result._run, result._rates, result._exposure_report
    frames = {
        "metrics": result.metrics.reset_index(),
        "windows": result.windows,
        "trades": result.trades,
        "weights": result.weights,
        "pairs": result.pairs,
        "vines": result.vines,
        "synthetic": result.synthetic,
        "tickers": result.tickers,
        "groups": result.groups,
        "cash_rates": None
        if rates is None
        else rates.rename_axis("date").reset_index(name="yearly_fraction"),
    }
    bar_row_count = run.simulation.equity.size
    chunked_tables = {
        "daily": ChunkedTable(bar_row_count, partial(tables.iter_daily_tables, run)),
        "exposures": ChunkedTable(bar_row_count, exposures.iter_exposure_tables),
        "charges": ChunkedTable(bar_row_count, partial(account_tables.iter_charge_tables, run)),
        "positions": ChunkedTable(
            exposures.position_count, partial(account_tables.iter_position_tables, run)
        ),
        "orders": ChunkedTable(len(run.simulation.fills), partial(account_tables.iter_order_tables, run)),
        **{name: ChunkedTable.from_frame(frame) for name, frame in frames.items() if frame is not None},
    }
    if not uses_parquet(bar_row_count, max(table.row_count for table in chunked_tables.values())):
        chunked_tables["daily"] = ChunkedTable(
            bar_row_count, lambda: [result.daily]
        )  # one copula after another
    return chunked_tables


def _collect_tearsheet_content(result: Result, run_summary: dict[str, Any]) -> TearsheetContent:
    run = result._run
    weights = result.weights if run.windows.leg_b_label and run.windows.kind == "basket" else None
    return TearsheetContent(
        result._tables,
        run_summary,
        run.periods_per_year,
        result.trades,
        result.pairs,
        result.vines,
        result._plot_data,
        result._exposure_report.build_activity,
        None if weights is None else build_basket_plot_data(run, weights),
        result.tickers,
        result.groups,
    )
