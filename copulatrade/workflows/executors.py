"""Select the executor of a workflow. Users' components are not assumed to be thread-safe."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from numbers import Real
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.runtime import ClusterOptions
from copulatrade.parallel.base import Executor
from copulatrade.parallel.executor import open_executor
from copulatrade.plugins.components import is_builtin_component, is_builtin_name
from copulatrade.plugins.copulas import find_user_families
from copulatrade.plugins.kinds import COPULA, HEDGE, SELECTOR, STRATEGY, ComponentKind


def _is_builtin(kind: ComponentKind, value: Any) -> bool:
    """Return whether an option's value, which may list several components, names only built-in ones."""
    if kind is COPULA:
        return not find_user_families(value)
    if isinstance(value, str):
        return is_builtin_name(kind, value)
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return all(_is_builtin(kind, item) for item in items)
    if isinstance(value, type):
        return value in kind.builtins.values()
    return value is None or isinstance(value, Real) or is_builtin_component(kind, value)


def _open_executor(
    cluster: ClusterOptions, configs: Sequence[BacktestConfig], kinds: Sequence[ComponentKind]
) -> AbstractContextManager[Executor]:
    # A look-up scans the entry points, so the value that many points of a grid share is tested once.
    values = [(kind, getattr(config, kind.option)) for config in configs for kind in kinds]
    values += [(COPULA, config.candidates) for config in configs]
    values += [(COPULA, (config.targets_by,)) for config in configs if config.targets_by]
    distinct = {(kind, _make_key(value)): (kind, value) for kind, value in values}
    is_thread_safe = all(_is_builtin(kind, value) for kind, value in distinct.values())
    return open_executor(cluster if is_thread_safe else replace(cluster, threads=1))


def _make_key(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_make_key, value))
    return value if type(value) is str else id(value)


def open_formation_executor(
    cluster: ClusterOptions, config: BacktestConfig
) -> AbstractContextManager[Executor]:
    """Open the executor of pair selection and copula fits.

    Parameters
    ----------
    cluster : ClusterOptions
        Thread count or Dask cluster.
    config : BacktestConfig
        With a user's selector or copula, local tasks run serially in the calling thread.
    """
    return _open_executor(cluster, [config], (SELECTOR, COPULA))


def open_backtest_executor(
    cluster: ClusterOptions, configs: Sequence[BacktestConfig]
) -> AbstractContextManager[Executor]:
    """Open the executor of tasks that run whole backtests.

    Parameters
    ----------
    cluster : ClusterOptions
        Thread count or Dask cluster.
    configs : sequence of BacktestConfig
        If any has a user's component, local tasks run serially in the calling thread.
    """
    return _open_executor(cluster, configs, (SELECTOR, COPULA, STRATEGY, HEDGE))
