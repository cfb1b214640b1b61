"""List the strategies, the selector and the hedge model of a run in one form."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from copulatrade.config.backtest import BacktestConfig
from copulatrade.engine.strategy_set import StrategySet, list_strategies
from copulatrade.plugins.components import build_component, is_builtin_component, is_builtin_name
from copulatrade.plugins.kinds import HEDGE, SELECTOR, STRATEGY, ComponentKind


class RunComponent(NamedTuple):
    """One component of a run."""

    kind: ComponentKind
    #: The name, file, class or instance that the user passed.
    requested: Any
    params: Mapping[str, Any]
    instance: Any
    #: "NAME." for one of a dict of strategies, and otherwise "".
    prefix: str = ""

    @property
    def is_builtin(self) -> bool:
        """Whether its class is built in."""
        return is_builtin_component(self.kind, self.instance)

    @property
    def key(self) -> str:
        """Its key among the digests of a run, such as "hedge" or "fast.strategy"."""
        return self.prefix + self.kind.option


def list_components(config: BacktestConfig, strategies: StrategySet) -> list[RunComponent]:
    """List the strategies, and then the selector and the hedge model unless a plain value describes them.

    A built-in name with no parameters and a constant hedge ratio are plain values.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    strategies : StrategySet
        The instances that were built from `config.strategy`.
    """
    components = [
        RunComponent(STRATEGY, strategy.requested, strategy.params, strategy.instance, strategy.prefix)
        for strategy in list_strategies(config, strategies)
    ]
    for kind in (SELECTOR, HEDGE):
        requested, params = getattr(config, kind.option), getattr(config, kind.params_option)
        is_plain_name = isinstance(requested, str) and not params and is_builtin_name(kind, requested)
        if not (is_plain_name or isinstance(requested, int | float | None)):
            components.append(RunComponent(kind, requested, params, build_component(kind, requested, params)))
    return components
