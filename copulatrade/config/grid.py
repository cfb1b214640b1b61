"""Resolve the keys of a sweep's grid, and validate a saved sweep used as a config file."""

from collections.abc import Collection, Mapping
from typing import Any

from copulatrade.config.backtest import SWEEPABLE_OPTIONS
from copulatrade.config.backtest.strategy import parse_params_option
from copulatrade.config.files import parse_config_path, read_config_file, split_grid_key
from copulatrade.config.strategy_names import name_strategies, parse_strategy_option
from copulatrade.errors import InputError, format_list


def is_strategy_parameter(key: str, parameters: Collection[str]) -> bool:
    """Return whether a grid key names a strategy parameter, and not an option.

    Parameters
    ----------
    key : str
        NAME or param.NAME.
    parameters : collection of str
        Names of the strategy's parameters.
    """
    params_option, name = split_grid_key(key)
    # With one strategy, a key and a saved parameter may differ in whether they have its name as a prefix.
    names = {parameter.rpartition(".")[2] for parameter in parameters}
    return params_option == "params" and key not in SWEEPABLE_OPTIONS and name.rpartition(".")[2] in names


def require_single_point(overrides: Mapping[str, Any]) -> None:
    """Raise `InputError` if `config` is a saved sweep and the options do not select one of its points.

    A user's own file may contain both a grid and the values for a single run, and is accepted.

    Parameters
    ----------
    overrides : mapping
        Explicit options.
    """
    if not overrides.get("config") or overrides.get("best"):
        return
    path = parse_config_path(overrides["config"])
    directory = path.parent if path.name in ("config.toml", "sweep.json") else path
    if not (directory / "sweep.json").is_file():
        return
    stored, params = read_config_file(path), parse_params_option(overrides.get("params") or {})
    unresolved_keys = []
    for key, values in stored.get("grid", {}).items():
        params_option, name = split_grid_key(key)
        if is_strategy_parameter(key, stored.get("params", {})):
            strategy_name, _, parameter = name.rpartition(".")
            is_resolved = not params.keys().isdisjoint((name, parameter))
            if (strategy := overrides.get("strategy")) is not None:  # Another strategy has no such parameter.
                is_resolved |= strategy_name not in name_strategies(parse_strategy_option(strategy))
        elif params_option != "params":
            is_resolved = name in parse_params_option(overrides.get(params_option) or {})
        else:  # An omitted switch means False.
            is_resolved = overrides.get(key) is not None or any(value is False for value in values)
        if not is_resolved:
            unresolved_keys.append(key)
    if unresolved_keys:
        raise InputError(
            f"{path} is a sweep, which tried several points. Add --best for its best one, or give a value "
            f"for {format_list(unresolved_keys)}."
        )
