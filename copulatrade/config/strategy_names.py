"""The names of a run's strategies, and of their parameters and result rows."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from copulatrade.config.values import split_class_name
from copulatrade.errors import InputError, format_list, make_unknown_name_error

#: The name of the row that `blend` adds.
BLEND_ROW = "blend"
#: The built-in strategies that use no copula.
BASELINE_NAMES = ("distance", "cointegration", "gap", "ou", "kalman")


def parse_strategy_option(value: Any, directory: Path = Path()) -> Any:
    """Parse the `strategy` option into one strategy, or a dict of strategies by name.

    Parameters
    ----------
    value : str, path-like, type, Strategy, list or mapping
        A string may list several strategies, separated by commas, unless it names an existing file.
    directory : Path
        Base of a relative file name.
    """
    if isinstance(value, str) and "," in value and not os.path.isfile(directory / split_class_name(value)[0]):  # noqa: PTH113
        value = [part.strip() for part in value.split(",") if part.strip()]
    if type(value) in (list, tuple):  # Not isinstance: a strategy may be a NamedTuple.
        if len(value) == 1:
            return _convert_path(value[0])
        names = [derive_strategy_name(strategy) for strategy in value]
        if repeated := [name for index, name in enumerate(names) if name in names[:index]]:
            raise InputError(
                f"--strategy lists {repeated[0]} twice. Name each in a dict, or in a [strategy] table of a "
                f"config file: fast = {repeated[0]!r}, slow = {repeated[0]!r}."
            )
        value = dict(zip(names, value, strict=True))
    if not isinstance(value, Mapping):
        return _convert_path(value)
    if not value:
        raise InputError("--strategy needs at least one name, such as cmi.")
    for name in value:
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w -]{0,63}", name)) or name == BLEND_ROW:
            raise InputError(
                f"{name!r} is not a valid name for a strategy. Use up to 64 letters, digits, spaces, _ and "
                f"-, and not {BLEND_ROW!r}."
            )
    return {name: _convert_path(strategy) for name, strategy in value.items()}


def _convert_path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def derive_strategy_name(strategy: Any) -> str:
    """Derive a strategy's default name, which has no directory and so is the same in a saved run.

    Parameters
    ----------
    strategy : str, path-like, type or Strategy
        Name, FILE.py[:Class], class or instance.
    """
    if isinstance(strategy := _convert_path(strategy), str):
        stem, class_name = split_class_name(strategy)
        return class_name or (Path(stem).stem if stem.endswith(".py") else stem)
    strategy_class = strategy if isinstance(strategy, type) else type(strategy)
    is_builtin = strategy_class.__module__.startswith("copulatrade.")
    return strategy_class.__name__.lower() if is_builtin else strategy_class.__name__


def name_strategies(strategy: Any) -> dict[str, Any]:
    """Return the strategies by name.

    Parameters
    ----------
    strategy : object
        Output of `parse_strategy_option`, or its saved form.
    """
    return strategy if isinstance(strategy, dict) else {derive_strategy_name(strategy): strategy}


def split_params(params: Mapping[str, Any], names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Group parameters by strategy name, and remove their prefixes.

    Parameters
    ----------
    params : mapping
        Values by NAME.KEY. With one strategy, the prefix is optional.
    names : sequence of str
        Names of the strategies.
    """
    grouped: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in params.items():
        name, separator, parameter = str(key).rpartition(".")
        if not separator and len(names) > 1:
            raise InputError(
                f"The parameter {key} does not say which of {format_list(names)} it is for. Prefix it with "
                f"the strategy's name, as in {names[0]}.{key}."
            )
        if separator and name not in grouped:
            raise make_unknown_name_error(f"strategy in the parameter {key}:", name, names)
        grouped[name or names[0]][parameter] = value
    return grouped


def select_strategy(options: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return the options `strategy` and `params` that run one of several strategies alone.

    Parameters
    ----------
    options : mapping
        Has `strategy` and, optionally, `params`.
    name : str
        Name of the strategy to keep.
    """
    strategies = name_strategies(options["strategy"])
    params = split_params(options.get("params") or {}, list(strategies))
    has_default_name = name == derive_strategy_name(strategies[name])
    return {
        "strategy": strategies[name] if has_default_name else {name: strategies[name]},
        "params": params[name],
    }


def merge_strategy_params(stored: Mapping[str, Any], strategy: Any) -> dict[str, Any]:
    """Return the options `strategy` and `params` after an override, where either strategy is a dict.

    A stored name selects that strategy. Each strategy that remains keeps its stored parameters.

    Parameters
    ----------
    stored : mapping
        Has `strategy` and, optionally, `params`.
    strategy : object
        Output of `parse_strategy_option`.
    """
    stored_strategies = name_strategies(parse_strategy_option(stored["strategy"]))
    strategies, inherited_names = name_strategies(strategy).copy(), set()
    for name in strategies.keys() & stored_strategies.keys():
        requested, stored_requested = strategies[name], stored_strategies[name]
        if isinstance(requested, str) and requested in (name, stored_requested):
            strategies[name] = stored_requested
            inherited_names.add(name)
        elif isinstance(requested, type) and derive_strategy_name(requested) == derive_strategy_name(
            stored_requested
        ):
            inherited_names.add(name)  # An instance has its own parameters.
    params = {}
    for key, value in (stored.get("params") or {}).items():
        name, _, parameter = key.rpartition(".")
        if not name and len(stored_strategies) == 1:
            name = next(iter(stored_strategies))
        if name in inherited_names:
            params[f"{name}.{parameter}"] = value
        elif name not in stored_strategies:  # Keep it for `split_params` to resolve or reject.
            params[key] = value
    options = {"strategy": strategies, "params": params}
    return options if isinstance(strategy, dict) else select_strategy(options, next(iter(strategies)))


def parse_row_name(row_name: str, strategy: Any) -> tuple[str | None, str | None]:
    """Return the strategy name and the copula of a result row. Either is None if the name has none.

    Parameters
    ----------
    row_name : str
        Such as "student", "cmi:student", "ou" or "blend".
    strategy : object
        The run's `strategy` option, parsed or saved. A baseline and the blend are not among its names.
    """
    name, _, copula = row_name.partition(":")
    if name in name_strategies(strategy):
        return name, copula or None
    return None, None if row_name in (BLEND_ROW, "distance", "cointegration", "gap") else row_name


def get_row_copula(row_name: str) -> str:
    """Return a row's name without its strategy's prefix, which is its copula if it has one.

    Parameters
    ----------
    row_name : str
        Such as "student" or "cmi:student".
    """
    return row_name.rpartition(":")[2]
