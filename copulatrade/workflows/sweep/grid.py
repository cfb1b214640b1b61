"""Parse a parameter grid and expand it into validated points."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields, is_dataclass, replace
from typing import Any, NamedTuple

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.files import split_grid_key
from copulatrade.config.options import format_flag, get_option_names
from copulatrade.config.redaction import is_secret
from copulatrade.config.source import SourceOptions
from copulatrade.config.strategy_names import (
    derive_strategy_name,
    merge_strategy_params,
    name_strategies,
    parse_strategy_option,
    select_strategy,
    split_params,
)
from copulatrade.config.values import parse_assignments, split_names
from copulatrade.engine.strategy_set import (
    StrategySet,
    build_strategies,
    is_vectorized,
    list_strategies,
    uses_copula,
)
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.plugins.components import (
    bind_file,
    build_component,
    get_component_name,
    get_parameter_fields,
    load_component_class,
)
from copulatrade.plugins.kinds import HEDGE, SELECTOR
from copulatrade.plugins.strategies import load_strategy_class

MAX_POINT_COUNT = 20_000

_GRID_OPTIONS = {field.name: field.metadata for field in fields(BacktestConfig) if field.metadata["grid"]}
#: Points with equal formation options share a calibration; with equal execution options too, a chunk.
FORMATION_OPTIONS, EXECUTION_OPTIONS = (
    [name for name in _GRID_OPTIONS if _GRID_OPTIONS[name]["grid"] == stage] for stage in ("fit", "orders")
)
#: Options that describe the market. A trader cannot select them, so the walk-forward test does not.
ASSUMPTION_OPTIONS = [name for name in _GRID_OPTIONS if _GRID_OPTIONS[name]["assumed"]]
#: The components, besides the strategy, that a grid can vary, by option.
COMPONENT_KINDS = {"select": SELECTOR, "hedge": HEDGE}


class GridPoint(NamedTuple):
    """One combination of grid values, with its options and strategy."""

    point_id: int
    #: Value of each grid key.
    values: dict[str, Any]
    config: BacktestConfig
    strategy: StrategySet
    #: Position on each axis of strategy parameters. Points with equal positions share their signals.
    parameter_indices: tuple[int, ...]

    @property
    def formation_key(self) -> tuple[Any, ...]:
        return uses_copula(self.strategy), *self._format_values(FORMATION_OPTIONS)

    @property
    def execution_key(self) -> tuple[Any, ...]:
        # A strategy that is not vectorized reads `cost_rate`, so it shares signals only at equal costs.
        cost_options = () if is_vectorized(self.strategy) else ("fee_bps", "slippage_bps")
        return self._format_values([*EXECUTION_OPTIONS, *cost_options])

    def _format_values(self, options: list[str]) -> tuple[str, ...]:
        """Format the grid values of `options` and of their parameters, which may be unhashable."""
        return tuple(repr(value) for key, value in self.values.items() if key.partition(".")[0] in options)

    @property
    def assumptions(self) -> dict[str, Any]:
        """Grid values that describe the market."""
        return {key: value for key, value in self.values.items() if key in ASSUMPTION_OPTIONS}

    def get_variant_values(self, variant_name: str) -> dict[str, Any]:
        """Return the grid values that affect a variant, without the parameters of other strategies.

        Parameters
        ----------
        variant_name : str
            Name of a result row.
        """
        names = list(name_strategies(self.config.strategy))
        if (row_prefix := variant_name.partition(":")[0]) in names:
            names = [row_prefix]
        elif variant_name in ("distance", "cointegration"):
            names = []

        def affects_variant(key: str) -> bool:
            params_option, parameter = split_grid_key(key)
            if key in _GRID_OPTIONS or params_option != "params":
                return True
            return parameter.rpartition(".")[0] in names if "." in parameter else bool(names)

        return {key: value for key, value in self.values.items() if affects_variant(key)}


def parse_grid(grid: Mapping[str, Any] | Iterable[str]) -> dict[str, list[Any]]:
    """Return the list of values of each key. A repeated key accumulates its values.

    Parameters
    ----------
    grid : mapping or iterable of str
        Values by key, or strings of the form "KEY=V1,V2".
    """
    if isinstance(grid, Mapping):
        items = list(grid.items())
    else:
        texts = [grid] if isinstance(grid, str) else grid
        items = [item for text in texts for item in parse_assignments([text], "--grid").items()]
    axes: dict[str, list[Any]] = {}
    for key, values in items:
        if key == "strategy" and isinstance(values, Mapping):
            values = [{name: strategy} for name, strategy in values.items()]
        value_list = split_names(values) if isinstance(values, str) else values
        prefix, separator, name = key.rpartition(".")
        axes.setdefault(prefix + separator + name.replace("-", "_"), []).extend(
            value_list if isinstance(value_list, Iterable) else [value_list]
        )
    if not axes or not all(axes.values()):
        raise InputError("A sweep needs values for each of at least one key, as in --grid open=0.4,0.6,0.8.")
    if (point_count := math.prod(map(len, axes.values()))) > MAX_POINT_COUNT:
        raise InputError(
            f"The grid has {point_count:,} points, and the limit is {MAX_POINT_COUNT:,}. Use fewer values."
        )
    return axes


def resolve_strategy_axis(
    config: BacktestConfig, axes: Mapping[str, list[Any]]
) -> tuple[BacktestConfig, dict[str, list[Any]]]:
    """Move the strategies of the key `strategy` into the config, and leave their names in the grid.

    A saved sweep then records each strategy as a run of several does.

    Parameters
    ----------
    config : BacktestConfig
        Options that the grid overrides.
    axes : mapping of str to list
        Output of `parse_grid`.
    """
    if "strategy" not in axes:
        return config, dict(axes)
    strategies: dict[str, Any] = {}
    for value in axes["strategy"]:
        named = value if isinstance(value, dict) else {derive_strategy_name(value): value}
        for name, strategy in named.items():
            if strategies.setdefault(name, strategy) != strategy:
                raise InputError(
                    f"--grid strategy has two strategies named {name}. In Python, name each in a dict; or "
                    "sweep the parameter in which they differ."
                )
    options = {"strategy": config.strategy, "params": config.params}
    options = merge_strategy_params(options, parse_strategy_option(strategies))
    return replace(config, **options), {**axes, "strategy": list(strategies)}


def get_grid_parameter_fields(config: BacktestConfig) -> dict[str, Field[Any]]:
    """Return the field of each strategy parameter, by every grid key that names it.

    Parameters
    ----------
    config : BacktestConfig
        Options of the sweep.
    """
    strategies = name_strategies(config.strategy)
    parameter_fields: dict[str, Field[Any]] = {}
    for name, strategy in strategies.items():
        template = load_strategy_class(strategy) if isinstance(strategy, str) else strategy
        for parameter, field in get_parameter_fields(template).items():
            keys = [parameter] * (len(strategies) == 1) + [f"{name}.{parameter}"]
            parameter_fields |= {key: field for key in keys if key not in _GRID_OPTIONS}
            parameter_fields |= {f"param.{key}": field for key in keys}
    return parameter_fields


def expand_grid(config: BacktestConfig, axes: Mapping[str, list[Any]]) -> list[GridPoint]:
    """Return every distinct combination of values, validated.

    Parameters
    ----------
    config : BacktestConfig
        Options that the grid overrides.
    axes : mapping of str to list
        Values by option or parameter. `param.NAME` always names a strategy parameter.
    """
    config, axes = resolve_strategy_axis(config, axes)
    parameter_fields = get_grid_parameter_fields(config)
    _check_grid_keys(config, axes, parameter_fields)
    for option in COMPONENT_KINDS.keys() & axes.keys():  # Workers then need not read the files.
        requested = (getattr(replace(config, **{option: value}), option) for value in axes[option])
        axes[option] = [bind_file(COMPONENT_KINDS[option], value) for value in requested]
        _require_shared_parameters(config, axes, option)
    points: dict[str, GridPoint] = {}
    for combination in itertools.product(*map(enumerate, axes.values())):
        assignment = {key: value for key, (_, value) in zip(axes, combination, strict=True)}
        parameter_indices = tuple(
            index for key, (index, _) in zip(axes, combination, strict=True) if key in parameter_fields
        )
        options: dict[str, Any] = {}
        for key, value in assignment.items():
            params_option, parameter = split_grid_key(key)
            if key not in _GRID_OPTIONS:
                params = options.get(params_option, getattr(config, params_option))
                options[params_option] = _override_parameter(params, parameter, value)
            elif key != "strategy":
                options[key] = value
        point_config = replace(config, **options)
        if "cash_rate" in options and not isinstance(point_config.cash_rate, float):
            raise InputError("--grid cash_rate takes numbers. Run a sweep for each file of rates.")
        strategy = build_strategies(point_config)
        values = {
            key: _get_grid_value(point_config, strategy, key, axes[key], index)
            for key, (index, _) in zip(axes, combination, strict=True)
        }
        if "strategy" in axes:
            selected = select_strategy(vars(point_config), assignment["strategy"])
            point_config = replace(point_config, **selected)
            strategy = build_strategies(point_config)
        # Drop duplicates such as 1 and "1". The values may be unhashable, so compare their repr.
        point = GridPoint(len(points), values, point_config, strategy, parameter_indices)
        points.setdefault(repr(values), point)
    return list(points.values())


def _require_shared_parameters(config: BacktestConfig, axes: Mapping[str, list[Any]], option: str) -> None:
    """Raise `InputError` unless every component on the axis `option` has each parameter that is set."""
    kind = COMPONENT_KINDS[option]
    swept_parameters = [name for owner, name in map(split_grid_key, axes) if owner == kind.params_option]
    parameters = [*getattr(config, kind.params_option), *swept_parameters]
    if len(axes[option]) == 1 or not parameters:
        return
    for requested in axes[option]:
        template = load_component_class(kind, requested) if isinstance(requested, str) else requested
        if not is_dataclass(template):  # A plain class declares no fields; `build_component` validates it.
            continue
        if missing := [name for name in parameters if name not in get_parameter_fields(template)]:
            raise InputError(
                f"The {kind.label} {get_component_name(kind, requested)} has no parameter {missing[0]!r}, "
                f"and a parameter applies to every value of --grid {option}. Remove the parameter, or run a "
                f"separate sweep for each {kind.label} and link them with --after."
            )


def _override_parameter(params: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Put `key` last, where it overrides the same parameter with or without a prefix."""
    return {name: item for name, item in params.items() if name != key} | {key: value}


def _check_grid_keys(
    config: BacktestConfig, axes: Mapping[str, list[Any]], parameter_fields: Mapping[str, Field[Any]]
) -> None:
    strategy_names, keys_by_parameter = list(name_strategies(config.strategy)), dict[str, str]()
    for key in axes:
        params_option, parameter = split_grid_key(key)
        if key in _GRID_OPTIONS:
            continue
        if params_option == "params" and key not in parameter_fields:
            if key in ("copula", "copulas"):
                raise InputError("Every point has a row for each copula. List them in --copula, not --grid.")
            if key in get_option_names(BacktestConfig, SourceOptions):
                raise InputError(f"{format_flag(key)} cannot be swept. Run a sweep for each of its values.")
            if any(f"{name}.{parameter}" in parameter_fields for name in strategy_names):
                split_params({parameter: None}, strategy_names)  # Raises the error for a missing prefix.
            names = [name for name in parameter_fields if name.count(".") == (len(strategy_names) > 1)]
            raise make_unknown_name_error("--grid key", key, [*names, *_GRID_OPTIONS])
        if any(is_secret(parameter.rpartition(".")[2], value) for value in axes[key]):
            raise InputError(
                f"--grid {key} looks like a secret, and a sweep saves every value of its grid. "
                "Set it with --param, or rename the parameter."
            )
        identity = f"{params_option}.{parameter.removeprefix(f'{strategy_names[0]}.')}"
        if (other_key := keys_by_parameter.setdefault(identity, key)) != key:
            raise InputError(f"--grid {other_key} and --grid {key} are the same parameter. Use one name.")


def _get_grid_value(
    config: BacktestConfig, strategies: StrategySet, key: str, axis: list[Any], index: int
) -> Any:
    """Return a point's value of `key` in its declared type. A component becomes its name."""
    if key == "strategy":
        return axis[index]
    if key in _GRID_OPTIONS:
        value = getattr(config, key)
        if key in COMPONENT_KINDS and not isinstance(value, str | float | int | None):
            return _name_component(key, axis, index)
        if isinstance(value, str):
            return str(value)  # Not a subclass that holds a loaded class.
        return ",".join(value) if isinstance(value, tuple) else value
    params_option, parameter = split_grid_key(key)
    if params_option != "params":
        option = key.partition(".")[0]
        requested = getattr(config, option)
        if isinstance(requested, float | None):
            raise InputError(f"--grid {key} needs {format_flag(option)} to name a component with parameters.")
        component = build_component(COMPONENT_KINDS[option], requested, getattr(config, params_option))
        return getattr(component, parameter, axis[index])
    name, _, parameter = parameter.rpartition(".")
    instance = next(item.instance for item in list_strategies(config, strategies) if name in ("", item.name))
    return getattr(instance, parameter)


def _name_component(option: str, axis: list[Any], index: int) -> str:
    """Name a class or an instance. Those with equal names are numbered, so that they stay distinct."""
    names = [get_component_name(COMPONENT_KINDS[option], value) for value in axis]
    name = names[index]
    return name if names.count(name) == 1 else f"{name} {names[: index + 1].count(name)}"
