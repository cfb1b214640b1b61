"""Findings and warnings of a sweep. Chunks keep only sums, so selected points are rerun."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.runtime import ClusterOptions
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.formation import Formation, build_model, run_formation
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.rows import compute_run_signals
from copulatrade.engine.slicing import truncate_at_delisting
from copulatrade.errors import format_count, format_list
from copulatrade.execution.run import Run
from copulatrade.execution.simulation import SimulationResult
from copulatrade.validation.warnings import collect_run_warnings
from copulatrade.workflows.executors import open_backtest_executor, open_formation_executor
from copulatrade.workflows.sweep.grid import GridPoint
from copulatrade.workflows.sweep.values import format_grid_values

#: Kinds of warning that report the trades of one grid point.
_TRIAL_WARNING_KINDS = (
    *("ruin", "pair ruin", "limit", "lots", "no trades", "no fills"),
    *("large orders", "overnight", "delisting"),
)


class _LedgerRun(Run):
    """A run that reports the ledger's output directly, as sweep rows do, without importing vectorbt."""

    @cached_property
    def simulation(self) -> SimulationResult:
        return self.ledger_simulation


class PointRunner:
    """Reruns grid points as backtests, computing each run and each formation once.

    Parameters
    ----------
    inputs : BacktestData
        Data of the sweep.
    formations : mapping
        Formations that are already computed, by formation key.
    thread_count : int or None
        Thread limit of each run. None uses every core.
    """

    def __init__(
        self, inputs: BacktestData, formations: Mapping[tuple[Any, ...], Formation], thread_count: int | None
    ) -> None:
        self._inputs, self._formations = inputs, dict(formations)
        self._cluster = ClusterOptions(threads=thread_count)
        self._runs: list[tuple[GridPoint, Run]] = []

    def get_run(self, point: GridPoint) -> Run:
        """Return the backtest of a grid point.

        Parameters
        ----------
        point : GridPoint
            Point to run.
        """
        for earlier_point, run in self._runs:
            if earlier_point is point:
                return run
        config, inputs = point.config, truncate_at_delisting(self._inputs, point.config)
        if (formation := self._formations.get(point.formation_key)) is None:
            with open_formation_executor(self._cluster, config) as executor:
                model = build_model(config, point.strategy)
                formation = run_formation(inputs, config, model, executor.starmap)
            self._formations[point.formation_key] = formation
        signals = compute_run_signals(formation, config, point.strategy)
        run = _LedgerRun(config, inputs, formation, signals, thread_count=self._cluster.threads)
        self._runs.append((point, run))
        return run

    def collect_warnings(self, points: Sequence[GridPoint]) -> list[str]:
        """Return the backtests' warnings, adding the grid values to those that name a variant.

        Parameters
        ----------
        points : sequence of GridPoint
            Points to run. They may repeat.
        """
        points = list({point.point_id: point for point in points}.values())
        runs = [self.get_run(point) for point in points]
        with open_backtest_executor(self._cluster, [run.config for run in runs]) as executor:
            results = list(executor.starmap(collect_run_warnings, zip(runs, strict=True)))
        return [
            Diagnostic(f"{text} That is at {format_grid_values(point.values)}.", text.kind, text.tickers)
            if text.kind in _TRIAL_WARNING_KINDS
            else text
            for point, result in zip(points, results, strict=True)
            for text in map(Diagnostic.from_text, result.main)
        ]


def format_overfitting_finding(pbo: float) -> str:
    """Explain the probability of backtest overfitting.

    Parameters
    ----------
    pbo : float
        Probability, or NaN if it is undefined.
    """
    if np.isnan(pbo):
        return "Overfitting cannot be measured without four blocks of bars and two trials to choose between."
    return (
        f"The probability of backtest overfitting is {pbo:.0%}. That is how often the best trial in sample "
        "is below the median out of sample. At 50%, selecting it is no better than picking at random."
    )


def format_earlier_trials_finding(trial_count: int) -> str:
    """Explain which tests ignore earlier trials.

    Parameters
    ----------
    trial_count : int
        Number of trials before this sweep.
    """
    return (
        "The walk-forward and the probability of overfitting cover this grid alone. They are optimistic "
        f"if you chose the grid from the {format_count(trial_count, 'trial')} before it. "
        "The verdict is adjusted for those."
    )


def format_assumptions_finding(keys: list[str]) -> str:
    """Explain how swept market assumptions bias the deflated Sharpe ratio.

    Parameters
    ----------
    keys : list of str
        Market assumptions that have several values.
    """
    verb = "makes" if len(keys) == 1 else "make"
    return (
        f"The deflated Sharpe ratio counts the differences that {format_list(keys)} {verb} "
        "between trials as luck, so it may be too low. For a fairer one, sweep at one value."
    )


def check_common_bars(common_bar_count: int, max_bar_count: int) -> list[str]:
    """Warn if the bars common to all points are fewer than half of the longest run.

    Parameters
    ----------
    common_bar_count : int
        Number of bars on which every point trades.
    max_bar_count : int
        Number of trading bars of the longest run.
    """
    if 2 * common_bar_count >= max_bar_count:
        return []
    text = (
        f"All points trade on only {format_count(common_bar_count, 'bar')}, and the longest on "
        f"{max_bar_count:,}. The probability of overfitting and the walk-forward see only those. "
        "Drop the points that start late."
    )
    return [Diagnostic(text, "few_common_bars")]


def check_start_dates(
    table: pd.DataFrame, points: Sequence[GridPoint], common_sharpes: np.ndarray
) -> list[str]:
    """Warn if the rows start trading on different dates.

    Parameters
    ----------
    table : DataFrame
        Rows of sweep.csv.
    points : sequence of GridPoint
        Grid point of each row.
    common_sharpes : ndarray of shape (row_count,)
        Annualized Sharpe ratios on the bars common to all rows.
    """
    first, last = table["first_date"].min(), table["first_date"].max()
    if first == last:
        return []
    text = (
        f"The rows cover different periods: they begin to trade between {first} and {last} (first_date), so "
        "a row may rank higher because of its period, and not of its settings."
    )
    if not np.isnan(common_sharpes).all():
        row = int(np.nanargmax(common_sharpes))
        text += (
            f" On the bars that all trade, the best is {table['copula'][row]}, "
            f"{format_grid_values(points[row].values)}, with Sharpe {common_sharpes[row]:z.2f}."
        )
    return [
        Diagnostic(f'{text} To compare them on one period, add --trade-from "{last}".', "different_periods")
    ]


def deduplicate_warnings(warnings: Iterable[str]) -> list[str]:
    """Keep the first warning of each kind: those of other points differ only in counts and names.

    Parameters
    ----------
    warnings : iterable of str
        Warnings of several points.
    """
    first_by_kind: dict[str, str] = {}
    for warning in warnings:
        first_by_kind.setdefault(Diagnostic.from_text(warning).kind or warning, warning)
    return list(first_by_kind.values())
