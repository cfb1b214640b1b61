"""Backtest one chunk of a screen: a batch of pairs that is run and checkpointed together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade import progress
from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.screen import ScreenFilters
from copulatrade.copulas.model import ModelSpec
from copulatrade.data.tables import Membership
from copulatrade.engine.formation import Formation, build_planner, build_run_schedule
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.mispricing import calibrate_windows
from copulatrade.engine.planning import build_independent_pair_windows
from copulatrade.engine.rows import compute_run_signals
from copulatrade.engine.selection_history import SelectionHistory
from copulatrade.engine.strategy_set import StrategySet
from copulatrade.errors import InputError
from copulatrade.execution.records import ExitReason
from copulatrade.execution.run import Run, compute_trade_metrics
from copulatrade.parallel.mapper import map_in_process
from copulatrade.stats.discoveries import compute_pvalues
from copulatrade.stats.metrics import METRIC_NAMES, compute_return_metrics
from copulatrade.stats.persistence import SampleSplit, SplitPerformance, compute_split_performance
from copulatrade.storage.best_equity import build_best_equity
from copulatrade.workflows.screen.in_sample import compute_in_sample_statistics
from copulatrade.workflows.screen.tiles import Tile


@dataclass(frozen=True, eq=False)
class ScreenContext:
    """Options, data and strategy that all chunks share."""

    config: BacktestConfig
    filters: ScreenFilters
    inputs: BacktestData
    strategy: StrategySet
    model: ModelSpec
    halves: SampleSplit
    #: The selector's picks, or None if every pair is screened.
    history: SelectionHistory | None = None


class PairResults(NamedTuple):
    """Result arrays with one leading entry for each pair. The field names are keys of checkpoint files."""

    pair: np.ndarray
    #: Shapes: (pair, `IN_SAMPLE_COLUMNS`), (pair, variant, metric) and (pair, variant).
    in_sample: np.ndarray
    metrics: np.ndarray
    p_value: np.ndarray
    #: Date of the first trading bar, and length of the backtest in years.
    first: np.ndarray
    years: np.ndarray
    #: Number of copula fits, and number of failed fits.
    fits: np.ndarray
    failures: np.ndarray
    #: Number of trades that rounded to zero lots, and number closed by a delisting.
    skipped: np.ndarray
    delisted: np.ndarray
    #: Fields of the persistence test's records.
    row: np.ndarray
    first_sharpe: np.ndarray
    second_sharpe: np.ndarray
    blocks: np.ndarray

    @classmethod
    def concatenate(cls, parts: Sequence[PairResults]) -> PairResults:
        """Concatenate results along the pair axis.

        Parameters
        ----------
        parts : sequence of PairResults
            At least one result.
        """
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def records(self) -> SplitPerformance:
        return SplitPerformance(self.row, self.first_sharpe, self.second_sharpe, self.blocks)


class ScreenChunk(NamedTuple):
    """The pairs of a chunk and their results."""

    #: IDs of all pairs, and of those that a filter excluded. Any other pair without results had no window.
    pair_ids: np.ndarray
    filtered_ids: np.ndarray
    #: Names of the copulas and baselines. Empty if `results` is None.
    variant_names: list[str]
    results: PairResults | None

    @classmethod
    def concatenate(cls, parts: Sequence[ScreenChunk]) -> ScreenChunk:
        """Merge chunks into one.

        Parameters
        ----------
        parts : sequence of ScreenChunk
            At least one chunk.
        """
        pair_ids, filtered_ids, names, all_results = zip(*parts, strict=True)
        results = [part for part in all_results if part]
        return cls(
            np.concatenate(pair_ids),
            np.concatenate(filtered_ids),
            max(names),
            PairResults.concatenate(results) if results else None,
        )


def run_chunk(context: ScreenContext, tiles: Sequence[Tile]) -> ScreenChunk:
    """Filter, backtest and measure the pairs of some tiles.

    Parameters
    ----------
    context : ScreenContext
        Options and data of the screen.
    tiles : sequence of Tile
        Pairs to run, grouped by calendar.
    """
    with progress.suppress_progress():
        return ScreenChunk.concatenate([_run_tile(context, tile) for tile in tiles])


def compute_pair_equity(context: ScreenContext, tile: Tile, variant_index: int) -> pd.Series:
    """Rerun one pair, and return its equity after each trading bar.

    Parameters
    ----------
    context : ScreenContext
        Options and data of the screen.
    tile : Tile
        A tile with exactly one pair.
    variant_index : int
        Index of the copula or baseline.
    """
    with progress.suppress_progress():
        run = _build_run(context, *_slice_inputs(context.inputs, tile))
    assert run is not None
    dates = run.dates[run.first_trading_bar : tile.bar_counts[0]]
    return build_best_equity(
        context.config.capital * run.simulate().equity[variant_index, : len(dates)], dates
    )


def _run_tile(context: ScreenContext, tile: Tile) -> ScreenChunk:
    inputs, leg_columns = _slice_inputs(context.inputs, tile)
    in_sample = compute_in_sample_statistics(inputs.prices.to_numpy(), leg_columns)
    passed, filters = np.ones(len(leg_columns), dtype=bool), context.filters
    if filters.min_tau is not None:
        passed &= in_sample[:, 0] >= filters.min_tau
    if filters.max_coint_p is not None:
        passed &= in_sample[:, 1] <= filters.max_coint_p
    if (run := _build_run(context, inputs, leg_columns[passed])) is None:
        return ScreenChunk(tile.pair_ids, tile.pair_ids[~passed], [], None)
    active_mask = _find_active_pairs(run, leg_columns[passed], context.halves.edges[1])
    results = PairResults.concatenate(
        list(_measure_pairs(run, tile.select(passed), in_sample[passed], context.halves, active_mask))
    )
    return ScreenChunk(tile.pair_ids, tile.pair_ids[~passed], run.names, results)


def _slice_inputs(inputs: BacktestData, tile: Tile) -> tuple[BacktestData, np.ndarray]:
    """Slice the data to the tile's tickers and calendar, and return its (pair, leg) column indices too."""
    leg_columns = np.column_stack(np.divmod(tile.pair_ids, inputs.prices.shape[1]))
    (columns, leg_columns), bar_indices = (
        np.unique(leg_columns, return_inverse=True),
        tile.calendar.bar_indices,
    )
    tile_inputs = replace(
        inputs,
        panel=inputs.panel.select_tickers(columns).select_bars(bar_indices),
        costs=None if inputs.costs is None else inputs.costs.iloc[columns],
        groups=None,
        metadata=inputs.metadata | {"periods_per_year": tile.calendar.periods_per_year},
    )
    return tile_inputs, leg_columns


def _build_run(context: ScreenContext, inputs: BacktestData, leg_columns: np.ndarray) -> Run | None:
    """Build a run with a separate account for each pair. Return None if no pair has a window."""
    config = context.config
    try:
        build_run_schedule(config, inputs)
    except InputError:  # For example, the pairs have no prices on one side of `split`.
        return None
    windows = (
        build_independent_pair_windows(build_planner(inputs, config, map_in_process), leg_columns)
        if len(leg_columns)
        else None
    )
    if windows is not None and context.history is not None:
        windows = context.history.filter_windows(windows)
    if windows is None:
        return None
    formation = Formation(windows, calibrate_windows(windows, context.model))
    signals = compute_run_signals(formation, config, context.strategy)
    return Run(config, inputs, formation, signals, thread_count=1)


def _find_active_pairs(run: Run, leg_columns: np.ndarray, date: np.datetime64) -> np.ndarray:
    """Return a mask of the pairs that are listed on `date` and whose legs are both members."""
    windows, members = run.windows, run.inputs.members
    bar = np.searchsorted(windows.dates.to_numpy(), date, side="right")
    spanning_accounts = windows.account_index[
        (windows.trade_start <= bar) & (bar <= windows.trade_start + windows.active_bar_count)
    ]
    active_mask = np.bincount(spanning_accounts, minlength=len(leg_columns)) > 0
    if members is not None:
        active_mask &= (
            Membership(members).compute_mask([date], list(run.inputs.prices))[0][leg_columns].all(axis=1)
        )
    return active_mask


def _measure_pairs(
    run: Run, tile: Tile, in_sample: np.ndarray, halves: SampleSplit, active_mask: np.ndarray
) -> Iterator[PairResults]:
    """Yield the results of the pairs that have a window, each measured up to its own last bar."""
    windows, calibration, simulation, periods_per_year = (
        run.windows,
        run.calibration,
        run.simulate("trades"),
        run.periods_per_year,
    )
    shape, bar_count = (len(run.names), len(tile.pair_ids)), simulation.returns.shape[1]
    trade_metrics = compute_trade_metrics(
        simulation,
        np.tile(np.maximum(tile.bar_counts - windows.first_trading_bar, 1), shape[0]),
        periods_per_year,
    )
    failed_windows = [
        window_index
        for copula_index in range(len(calibration.model.copulas))
        for window_index in calibration.collect_failures(copula_index)
    ]
    window_counts, failure_counts = (
        np.bincount(windows.account_index[rows], minlength=shape[1]) for rows in (slice(None), failed_windows)
    )
    trades, skipped = simulation.trades, simulation.accounts.skipped_trade_count.reshape(shape).sum(axis=0)
    delisted = np.bincount(
        trades.variant[trades.exit_reason == ExitReason.NO_PRICE] % shape[1], minlength=shape[1]
    )

    for length in np.unique(tile.bar_counts[window_counts > 0]):
        pairs, end = (
            np.flatnonzero((tile.bar_counts == length) & (window_counts > 0)),
            length - windows.first_trading_bar,
        )
        # Indexing all pairs with a slice avoids two copies of the largest arrays.
        selection = slice(None), pairs if len(pairs) < shape[1] else slice(None), slice(end)
        excess, growth = (
            part.reshape(*shape, bar_count)[selection]
            for part in (simulation.excess_returns, simulation.equity)
        )
        flat_excess = returns = excess.reshape(-1, end)
        if simulation.excess_returns is not simulation.returns:
            returns = simulation.returns.reshape(*shape, bar_count)[selection].reshape(-1, end)
        metrics = compute_return_metrics(
            returns, periods_per_year, growth=growth.reshape(-1, end), excess=flat_excess
        )
        metrics |= {key: values.reshape(shape)[:, pairs] for key, values in trade_metrics.items()}
        yield PairResults(
            tile.pair_ids[pairs],
            in_sample[pairs],
            np.array([metrics[key].reshape(shape[0], -1) for key in METRIC_NAMES]).T,
            compute_pvalues(flat_excess).reshape(shape[0], -1).T,
            np.full(len(pairs), windows.dates.to_numpy()[windows.first_trading_bar]),
            np.full(len(pairs), end / periods_per_year),
            window_counts[pairs] * len(calibration.model.copulas),
            failure_counts[pairs],
            skipped[pairs],
            delisted[pairs],
            *compute_split_performance(
                excess,
                windows.dates.to_numpy()[windows.first_trading_bar : length],
                halves,
                active_mask[pairs],
            ),
        )
