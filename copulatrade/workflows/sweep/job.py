"""Validate a sweep and split it into chunks that share calibrations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.engine.formation import (
    Formation,
    build_model,
    build_run_schedule,
    count_signals,
    run_formation,
)
from copulatrade.engine.inputs import format_run_title, load_backtest_data
from copulatrade.engine.serialization import serialize_parameter
from copulatrade.engine.slicing import truncate_at_delisting
from copulatrade.engine.strategy_set import list_instances
from copulatrade.execution.simulation_input import SimulationInputBuilder
from copulatrade.parallel.base import Executor
from copulatrade.validation.digests import compute_digests
from copulatrade.validation.factors import load_factors
from copulatrade.validation.saved_trials import TrialSources
from copulatrade.workflows.jobs import Job
from copulatrade.workflows.request import Request
from copulatrade.workflows.resuming import describe_job
from copulatrade.workflows.sweep.chunks import SweepChunk, run_chunk, tabulate_formation_warnings
from copulatrade.workflows.sweep.grid import (
    COMPONENT_KINDS,
    GridPoint,
    expand_grid,
    get_grid_parameter_fields,
    parse_grid,
    resolve_strategy_axis,
)

#: Target number of signals in a chunk: enough to amortize the overhead of a run, with bounded memory.
_CHUNK_SIGNAL_COUNT = 2**19
_MAX_CHUNK_POINTS = 20
_MAX_BLOCK_COUNT = 100
#: Limit on the signals (about 40 bytes each) of the formations that are kept for the result's reruns.
_MAX_RETAINED_SIGNAL_COUNT = 2**22


class SweepJob(Job[SweepChunk]):
    """A sweep with every point validated and its prices loaded.

    Parameters
    ----------
    request : Request
        Options, grid and price source.
    out : Path or None
        Output directory.
    overwrite : bool
        Whether to replace another result in `out`.
    sources : TrialSources
        Earlier results whose trials count in the correction.
    """

    progress_label, unit_name = "Sweeping", "point"
    run_chunk = staticmethod(run_chunk)

    def __init__(self, request: Request, out: Path | None, overwrite: bool, sources: TrialSources) -> None:
        config, axes = resolve_strategy_axis(
            request.config, parse_grid(request.command_options.get("grid", {}))
        )
        self.points = expand_grid(config, axes)
        for option, kind in COMPONENT_KINDS.items():
            # The parameters belong to the grid's components. The one that the grid overrides may lack them.
            if option in axes and getattr(config, kind.params_option):
                config = replace(config, **{option: getattr(self.points[0].config, option)})
        self.config = config
        #: Thread limit of the result's reruns.
        self.thread_count = request.cluster.threads
        #: The instances that the saved config describes: each strategy at the first point that has it.
        self.strategy = self.points[0].strategy
        if "strategy" in axes:
            points = {point.values["strategy"]: point for point in reversed(self.points)}
            self.strategy = {name: list_instances(points[name].strategy)[0] for name in axes["strategy"]}
        formation_points = {point.formation_key: point for point in self.points}
        self.models = {
            key: build_model(point.config, point.strategy) for key, point in formation_points.items()
        }
        sweep_options: dict[str, Any] = {"grid": list(self.serialized_grid.items())}
        if component_digests := self._compute_component_digests():
            sweep_options["grid's components"] = component_digests
        work = describe_job("sweep", config, self.strategy, self.grid, sweep_options)
        self.trial_sources, self.digests = sources, compute_digests(config, self.strategy) | component_digests
        super().__init__(
            request, work, lambda: load_backtest_data(request.loader, self._loading_config), out, overwrite
        )
        self.name, self.unit_count = format_run_title(config, self.inputs), len(self.points)
        self._formation_getters: dict[tuple[Any, ...], Callable[[], Formation | None]] = {}
        self.factors = load_factors(self.points[0].config, self.inputs)

        first_windows = {
            key: build_run_schedule(point.config, truncate_at_delisting(self.inputs, point.config)).spans[0]
            for key, point in formation_points.items()
        }
        #: Index of each point's first trading bar.
        self.first_trading_bars = np.array(
            [first_windows[point.formation_key].trade_start for point in self.points]
        )
        # Walk-forward blocks begin once every point trades, on the bar that fills a window's first signal.
        first_point, bar_count = self.points[0], len(self.inputs.prices)
        first_window = first_windows[first_point.formation_key]
        step = (
            first_window.trade_end - first_window.trade_start
            if first_point.config.refit
            else first_point.config.trade
        )
        first_bar = min(
            self.first_trading_bars.max() + max(point.config.lag for point in self.points), bar_count - 1
        )
        self.block_edges = np.arange(
            first_bar, bar_count, step * -(-(bar_count - first_bar) // (step * _MAX_BLOCK_COUNT))
        )

    def _compute_component_digests(self) -> dict[str, str]:
        """Hash the user's selectors and hedge models in the grid, by "OPTION=VALUE"."""
        points = {
            (option, point.values[option]): point
            for option in COMPONENT_KINDS
            if option in self.grid
            for point in self.points
        }
        return {
            f"{option}={value}": digest
            for (option, value), point in points.items()
            if (digest := compute_digests(point.config, point.strategy).get(option))
        }

    @property
    def _loading_config(self) -> BacktestConfig:
        """Options whose loaded data covers the needs of every point."""
        configs = [point.config for point in self.points]
        at_open = next((config for config in configs if config.fill == "open"), configs[0])
        return replace(at_open, max_gap=max(config.max_gap for config in configs))

    @cached_property
    def grid(self) -> dict[str, list[Any]]:
        """The distinct values of each key, converted to their declared types."""
        keys = self.points[0].values
        return {
            key: list({repr(point.values[key]): point.values[key] for point in self.points}.values())
            for key in keys
        }

    @cached_property
    def serialized_grid(self) -> dict[str, list[Any]]:
        """The grid as saved, in a form that parses back to the same values."""
        types = {key: field.type for key, field in get_grid_parameter_fields(self.config).items()}
        return {
            key: [serialize_parameter(value, types[key]) for value in values] if key in types else values
            for key, values in self.grid.items()
        }

    def get_retained_formations(self) -> dict[tuple[Any, ...], Formation]:
        """Return the formations that `run` computed in this process and kept, by formation key."""
        return {
            key: formation
            for key, get_formation in self._formation_getters.items()
            if (formation := get_formation()) is not None
        }

    def list_configs(self) -> list[BacktestConfig]:
        return [point.config for point in self.points]

    def get_unit_indices(self, chunk: SweepChunk) -> np.ndarray:
        return chunk.point

    def serialize_chunk(self, chunk: SweepChunk) -> dict[str, Any]:
        return chunk._asdict()

    def deserialize_chunk(self, arrays: Mapping[str, np.ndarray]) -> SweepChunk:
        return SweepChunk(**arrays)

    def iter_tasks(self, finished: np.ndarray, pool: Executor) -> Iterator[tuple[Any, ...]]:
        groups: dict[tuple[Any, ...], dict[tuple[Any, ...], list[GridPoint]]] = {}
        for point_id in np.setdiff1d(np.arange(self.unit_count), finished):
            point = self.points[point_id]
            groups.setdefault(point.formation_key, {}).setdefault(point.execution_key, []).append(point)
        shared_inputs, bar_count = pool.broadcast(self.inputs), len(self.inputs.prices)
        retained_signal_count = 0
        for formation_key, by_execution in groups.items():
            config = next(iter(by_execution.values()))[0].config
            inputs = pool.submit(truncate_at_delisting, shared_inputs, config)
            formation = pool.submit(
                run_formation, inputs, config, self.models[formation_key], pool.subtask_mapper
            )
            builder = pool.submit(SimulationInputBuilder, inputs, formation)
            signal_count = count_signals(config, self.inputs)
            if retained_signal_count + signal_count <= _MAX_RETAINED_SIGNAL_COUNT or len(groups) == 1:
                self._formation_getters[formation_key] = partial(pool.get_local_result, formation)
                retained_signal_count += signal_count
            chunk_size = int(np.clip(_CHUNK_SIGNAL_COUNT // signal_count, 1, _MAX_CHUNK_POINTS))
            for group in by_execution.values():
                group.sort(key=lambda point: point.parameter_indices)  # Equal parameters share signals.
                warnings_by_assumptions = {}
                for start in range(0, len(group), chunk_size):
                    points = group[start : start + chunk_size]
                    if (key := repr(points[0].assumptions)) not in warnings_by_assumptions:
                        warnings_by_assumptions[key] = pool.submit(
                            tabulate_formation_warnings, inputs, formation, points[0].config
                        )
                    warnings = warnings_by_assumptions[key]
                    yield inputs, formation, builder, warnings, points, self.block_edges, bar_count
