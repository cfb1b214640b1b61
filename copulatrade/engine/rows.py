"""Compute the signals of a run's result rows: each strategy on each copula, the baselines and the blend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.strategy_names import BLEND_ROW
from copulatrade.engine.formation import Formation
from copulatrade.engine.signals import (
    LazyIndicators,
    WindowStrategies,
    compute_strategy_signals,
    compute_variant_signals,
)
from copulatrade.engine.strategy_set import NamedStrategy, StrategySet, list_strategies, uses_copula
from copulatrade.engine.window_table import WindowTable
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.plugins.components import get_parameter_fields
from copulatrade.plugins.strategies import (
    build_baselines,
    build_strategy,
    get_strategy_name,
)
from copulatrade.strategies.base import SignalResult
from copulatrade.strategies.window import Strategy


class Blend:
    """Describes the blend's indicator to plots, as a strategy does."""

    centre: ClassVar[float] = 0.0
    thresholds: ClassVar[dict[str, float]] = {}
    explanations: ClassVar[dict[str, str]] = {
        "long": "the mean of the other rows' signals is positive",
        "short": "the mean of the other rows' signals is negative",
    }


@dataclass(frozen=True, eq=False)
class StrategySignals:
    """One strategy's signals, with one layer for each result row in `names`."""

    names: Sequence[str]
    strategy: Strategy | Blend
    signal_result: SignalResult
    windows: WindowTable
    strategy_name: str
    #: Whether layer i is the strategy on copula i. Otherwise there is one layer.
    has_copula_layers: bool = False
    #: The instance that trades each window, or None if that is always `strategy`.
    window_strategies: WindowStrategies | None = None

    @cached_property
    def bar_signals(self) -> np.ndarray:
        """Signals with shape (layer_count, row_count, window_length), forward-filled through gaps."""
        return self.windows.expand_to_bars(self.signal_result.signal, 0, forward_fill=True)

    @cached_property
    def has_identical_layers(self) -> bool:
        """Whether there are several copulas, and all give the same signals, some of them nonzero."""
        first, *others = self.bar_signals
        return bool(others and first.any()) and all(np.array_equal(first, layer) for layer in others)

    def select_indicators(self, rows: np.ndarray | Sequence[int]) -> Mapping[str, np.ndarray]:
        """Return the indicators of some windows, each of shape (layer_count, len(rows), observation_count).

        Parameters
        ----------
        rows : sequence of int
            Rows of the window table. It must not be empty.
        """
        indicators = self.signal_result.indicators
        if isinstance(indicators, LazyIndicators):
            return indicators.select_rows(np.asarray(rows))
        return {name: values[:, rows] for name, values in indicators.items()}

    def get_window_strategy(self, window_index: int) -> Strategy | Blend:
        """Return the strategy with the parameters of one window's pair.

        Parameters
        ----------
        window_index : int
            Row of the window table.
        """
        if self.window_strategies is None:
            return self.strategy
        return self.window_strategies.instances[self.window_strategies.instance_indices[window_index]]


def compute_run_signals(
    formation: Formation, config: BacktestConfig, strategies: StrategySet, thread_count: int | None = 1
) -> list[StrategySignals]:
    """Compute the signals of each strategy, followed by those of any baselines and of the blend.

    Parameters
    ----------
    formation : Formation
        Selected pairs and fitted copulas.
    config : BacktestConfig
        Options of the run.
    strategies : StrategySet
        Output of `build_strategies`.
    thread_count : int or None
        Maximum number of threads of a built-in strategy. None uses every core.
    """
    return compute_grid_signals(formation, config, [strategies], thread_count)[0]


def compute_grid_signals(
    formation: Formation,
    config: BacktestConfig,
    variants: Sequence[StrategySet],
    thread_count: int | None = 1,
) -> list[list[StrategySignals]]:
    """Compute the output of `compute_run_signals` at several parameter settings.

    Parameters
    ----------
    formation, config, thread_count
        As in `compute_run_signals`.
    variants : sequence of StrategySet
        The strategies of `config` at each setting.
    """
    windows, calibration = formation.windows, formation.calibration
    named_variants = [list_strategies(config, variant) for variant in variants]
    cost_rate = (config.fee_bps + config.slippage_bps) / 1e4
    pair_params = [_route_pair_params(named_variants[0], windows, *group) for group in windows.param_groups]

    runs: list[list[StrategySignals]] = [[] for _ in variants]
    for settings in zip(*named_variants, strict=True):
        name, has_copula = settings[0].name, uses_copula(settings[0].instance)
        prefix = f"{name}:" if len(named_variants[0]) > 1 else ""
        row_names = [prefix + copula for copula in calibration.model.copulas] if has_copula else [name]
        overrides = [params[name] for params in pair_params]
        assignments = [_apply_pair_params(setting, windows, overrides) for setting in settings]
        display_name = name if settings[0].prefix else get_strategy_name(config.strategy)
        results = compute_variant_signals(
            assignments, display_name, windows, calibration, cost_rate, thread_count
        )
        for run, setting, assignment, result in zip(runs, settings, assignments, results, strict=True):
            run.append(
                StrategySignals(row_names, setting.instance, result, windows, name, has_copula, assignment)
            )

    @cache
    def compute_baseline(name: str, strategy: Strategy) -> StrategySignals:
        result = compute_strategy_signals(strategy, name, windows, calibration)
        return StrategySignals([name], strategy, result, windows, name)

    for run, strategies in zip(runs, named_variants, strict=True):
        if config.baselines:
            run += [compute_baseline(*item) for item in _build_run_baselines(strategies).items()]
        if config.blend:
            run.append(_blend_signals(run))
    return runs


def count_result_rows(config: BacktestConfig, strategies: StrategySet, copula_count: int) -> int:
    """Count the result rows of a run.

    Parameters
    ----------
    config, strategies
        As in `compute_run_signals`.
    copula_count : int
        Number of fitted copulas.
    """
    named = list_strategies(config, strategies)
    count = sum(copula_count if uses_copula(strategy.instance) else 1 for strategy in named)
    return count + config.baselines * len(_build_run_baselines(named)) + config.blend


def _build_run_baselines(strategies: Sequence[NamedStrategy]) -> dict[str, Any]:
    """Build the baselines by name, without those whose row a strategy already has."""
    baselines: dict[str, Strategy] = {}
    for strategy in strategies:
        baselines = build_baselines(strategy.instance) | baselines
    row_names = {strategy.name for strategy in strategies if not uses_copula(strategy.instance)}
    return {name: baseline for name, baseline in baselines.items() if name not in row_names}


def _blend_signals(components: Sequence[StrategySignals]) -> StrategySignals:
    if any(BLEND_ROW in signals.names for signals in components):
        raise InputError(f"--blend adds the row {BLEND_ROW!r}, which this run already has. Rename that one.")
    total = sum(
        signals.signal_result.signal.sum(axis=0, keepdims=True, dtype=float) for signals in components
    )
    # Rounding stops the order of summation from changing a target, which would place an order.
    mean = np.round(total / sum(len(signals.names) for signals in components), 12)
    result = SignalResult(mean, {"signal": mean})
    return StrategySignals([BLEND_ROW], Blend(), result, components[0].windows, BLEND_ROW)


def _route_pair_params(
    strategies: Sequence[NamedStrategy], windows: WindowTable, params: Mapping[str, Any], rows: np.ndarray
) -> dict[str, dict[str, Any]]:
    """Group a pair's `params` by strategy name. A key with no prefix goes to each strategy that has it."""
    routed: dict[str, dict[str, Any]] = {strategy.name: {} for strategy in strategies}
    if not params:
        return routed
    targets: dict[str, list[tuple[str, str]]] = {}
    for strategy in strategies:
        for parameter in get_parameter_fields(strategy.instance):
            for key in (parameter, f"{strategy.name}.{parameter}"):
                targets.setdefault(key, []).append((strategy.name, parameter))
    for key in sorted(params, key=lambda key: "." in key):  # A prefixed key takes precedence.
        if key not in targets:
            known_keys = [name for name in targets if ("." in name) == (len(strategies) > 1)]
            raise make_unknown_name_error(
                f"parameter of the pair {windows.labels[rows[0]]}:", key, known_keys
            )
        for name, parameter in targets[key]:
            routed[name][parameter] = params[key]
    return routed


def _apply_pair_params(
    strategy: NamedStrategy, windows: WindowTable, overrides: Sequence[Mapping[str, Any]]
) -> WindowStrategies:
    """Build an instance for each distinct element of `overrides`, which parallels `windows.param_groups`."""
    instances: list[Strategy] = []
    instance_indices, index_by_key = np.zeros(len(windows), dtype=int), dict[str, int]()
    for params, (_, rows) in zip(overrides, windows.param_groups, strict=True):
        if (key := repr(sorted(params.items()))) not in index_by_key:
            index_by_key[key] = len(instances)
            try:
                instances.append(build_strategy(strategy.instance, params) if params else strategy.instance)
            except InputError as error:
                raise InputError(
                    f"The params of the pair {windows.labels[rows[0]]} are invalid. {error}"
                ) from error
        instance_indices[rows] = index_by_key[key]
    return WindowStrategies(instances, instance_indices)
