"""Build the strategies of a run: one instance, or a dict of instances by name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.strategy_names import name_strategies, split_params
from copulatrade.plugins.strategies import build_strategy
from copulatrade.strategies.base import is_builtin_strategy
from copulatrade.strategies.window import Strategy

#: A dict of instances by name if `config.strategy` is a dict, and otherwise one instance.
type StrategySet = Strategy | dict[str, Strategy]


class NamedStrategy(NamedTuple):
    """One strategy of a run."""

    name: str
    #: The name, file, class or instance that the user passed.
    requested: Any
    #: Its entries of `config.params`, without the prefix.
    params: dict[str, Any]
    instance: Strategy
    #: The prefix of its parameters in a saved config: "NAME." in a dict of strategies, and otherwise "".
    prefix: str


def build_strategies(config: BacktestConfig) -> StrategySet:
    """Instantiate each strategy with its parameters.

    Parameters
    ----------
    config : BacktestConfig
        Supplies `strategy` and `params`.
    """
    requested = name_strategies(config.strategy)
    params = split_params(config.params, list(requested))
    instances = {name: build_strategy(requested[name], params[name]) for name in requested}
    return instances if isinstance(config.strategy, dict) else next(iter(instances.values()))


def list_strategies(config: BacktestConfig, strategies: StrategySet) -> list[NamedStrategy]:
    """List the strategies of a run, in the order of their rows.

    Parameters
    ----------
    config : BacktestConfig
        Supplies `strategy` and `params`.
    strategies : StrategySet
        Output of `build_strategies`.
    """
    requested = name_strategies(config.strategy)
    params = split_params(config.params, list(requested))
    has_prefix = isinstance(config.strategy, dict)
    return [
        NamedStrategy(name, requested[name], params[name], instance, f"{name}." if has_prefix else "")
        for name, instance in zip(requested, list_instances(strategies), strict=True)
    ]


def list_instances(strategies: StrategySet) -> list[Strategy]:
    """List the strategy instances.

    Parameters
    ----------
    strategies : StrategySet
        Output of `build_strategies`.
    """
    return list(strategies.values()) if isinstance(strategies, Mapping) else [strategies]


def uses_copula(strategies: StrategySet) -> bool:
    """Return whether any strategy needs copula fits. A plug-in does unless it sets `uses_copula = False`.

    Parameters
    ----------
    strategies : StrategySet
        One instance, or several by name.
    """
    return any(
        "mi_a" in strategy.required_series
        if is_builtin_strategy(strategy)
        else getattr(strategy, "uses_copula", True)
        for strategy in list_instances(strategies)
    )


def is_vectorized(strategies: StrategySet) -> bool:
    """Return whether every strategy computes all windows in one call, and so reads no costs or series.

    Parameters
    ----------
    strategies : StrategySet
        One instance, or several by name.
    """
    return all(map(is_builtin_strategy, list_instances(strategies)))
