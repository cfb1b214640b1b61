"""Backtest one chunk of a sweep: points that share a calibration, run and checkpointed together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.formation import Formation
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.rows import compute_grid_signals
from copulatrade.execution.run import Run, compute_metrics
from copulatrade.execution.simulation import simulate_variants
from copulatrade.execution.simulation_input import SimulationInputBuilder
from copulatrade.stats.deflation import compute_power_sums
from copulatrade.stats.walk_forward import compute_block_sums, compute_block_totals
from copulatrade.validation.formation_warnings import collect_formation_warnings
from copulatrade.workflows.sweep.grid import GridPoint

_SLICE_COUNT = 64


class SweepChunk(NamedTuple):
    """Result arrays with a row for each point and copula. The field names are keys of checkpoint files."""

    point: np.ndarray
    copula: np.ndarray
    metrics: np.ndarray
    #: Power sums of returns for the deflated Sharpe ratio, and block totals for the walk-forward test.
    powers: np.ndarray
    blocks: np.ndarray
    #: Sums of returns and of squared returns, with shape (row_count, 2, slice_count).
    slices: np.ndarray
    #: Text and kind of each calibration warning, with shape (warning_count, 2).
    warnings: np.ndarray


def compute_slice_edges(first_bar: int, bar_count: int) -> np.ndarray:
    """Return the first bars of up to 64 equal slices. Walk-forward blocks can be too few for the tests.

    Parameters
    ----------
    first_bar : int
        First bar on which every point trades.
    bar_count : int
        Total number of bars.
    """
    return np.unique(first_bar + np.arange(_SLICE_COUNT) * (bar_count - first_bar) // _SLICE_COUNT)


def tabulate_formation_warnings(
    inputs: BacktestData, formation: Formation, config: BacktestConfig
) -> np.ndarray:
    """Return the text and kind of each warning about a formation, with shape (warning_count, 2).

    Parameters
    ----------
    inputs : BacktestData
        Data up to the final delisting.
    formation : Formation
        Selected pairs and fitted copulas.
    config : BacktestConfig
        Options of a point that uses `formation`.
    """
    warnings = map(Diagnostic.from_text, collect_formation_warnings(formation, config, inputs))
    return np.array([(str(text), text.kind) for text in warnings], dtype=str).reshape(-1, 2)


def run_chunk(
    inputs: BacktestData,
    formation: Formation,
    builder: SimulationInputBuilder,
    warnings: np.ndarray,
    points: Sequence[GridPoint],
    block_edges: np.ndarray,
    bar_count: int,
) -> SweepChunk:
    """Simulate points that share a calibration and execution options.

    Parameters
    ----------
    inputs : BacktestData
        Data up to the final delisting.
    formation : Formation
        Selected pairs and fitted copulas.
    builder : SimulationInputBuilder
        Builder of `inputs` and `formation`, which all chunks of the formation share.
    warnings : ndarray of shape (warning_count, 2)
        Result of `tabulate_formation_warnings`, which every checkpoint stores.
    points : sequence of GridPoint
        Points to run.
    block_edges : ndarray of shape (block_count,)
        First bar of each walk-forward block.
    bar_count : int
        Length of the sweep. Returns of a shorter run are padded with zeros.
    """
    strategies = {point.parameter_indices: point.strategy for point in points}
    signals_by_params = dict(
        zip(
            strategies,
            compute_grid_signals(formation, points[0].config, [*strategies.values()]),
            strict=True,
        )
    )
    runs = [
        Run(point.config, inputs, formation, signals_by_params[point.parameter_indices], builder)
        for point in points
    ]
    names, periods_per_year = runs[0].names, runs[0].periods_per_year
    simulation = simulate_variants(
        [(run.simulation_input, signal) for run in runs for signal in run.signals], "trades"
    )
    padding = bar_count - len(inputs.prices)
    excess, returns = (
        np.pad(values, ((0, 0), (0, padding))) if padding else values
        for values in (simulation.excess_returns, simulation.returns)
    )
    return SweepChunk(
        np.repeat([point.point_id for point in points], len(names)),
        np.tile(names, len(points)),
        np.column_stack([*compute_metrics(simulation, periods_per_year).values()]),
        compute_power_sums(simulation.excess_returns).T,
        compute_block_totals(returns, block_edges - formation.windows.first_trading_bar, excess),
        compute_block_sums(
            excess, compute_slice_edges(block_edges[0], bar_count) - formation.windows.first_trading_bar
        ),
        warnings,
    )


def concatenate_chunks(chunks: Sequence[SweepChunk]) -> SweepChunk:
    """Merge chunks in grid order, dropping points that two concurrent runs both saved.

    Parameters
    ----------
    chunks : sequence of SweepChunk
        At least one chunk.
    """
    chunks = sorted(chunks, key=lambda chunk: chunk.point.min())
    arrays = {
        name: np.concatenate(parts)
        for name, parts in zip(SweepChunk._fields, zip(*chunks, strict=True), strict=True)
    }
    point, warnings = arrays["point"], arrays.pop("warnings")
    _, row_indices = np.unique(point * len(point) + pd.factorize(arrays["copula"])[0], return_index=True)
    return SweepChunk(warnings=warnings, **{name: array[row_indices] for name, array in arrays.items()})
