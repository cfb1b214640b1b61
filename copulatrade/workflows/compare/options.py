"""The options in which compared results differ, across releases."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.source import SourceOptions
from copulatrade.errors import format_list
from copulatrade.plugins.components import get_parameters
from copulatrade.plugins.strategies import BUILTIN_STRATEGIES
from copulatrade.reporting.labels import format_base_names
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.workflows.compare.entry import Entry

#: Options that the rows or the trial count already show, or that change no result.
_HIDDEN_OPTIONS = {"baselines", "after", "trials", "refresh", "offline", "params"}
_MAX_LIST_ITEMS, _MAX_CELL_LENGTH = 7, 120


def find_differing_options(entries: Sequence[Entry], reserved_names: Sequence[str]) -> dict[str, list[Any]]:
    """Find the options that differ, and return each entry's value by option name.

    Parameters
    ----------
    entries : sequence of Entry
        The compared results.
    reserved_names : sequence of str
        Column names. A strategy parameter with one of them is prefixed with "param.".
    """
    defaults = {
        field.name: None if field.default is dataclasses.MISSING else field.default
        for group in (BacktestConfig, SourceOptions)
        for field in dataclasses.fields(group)
        if field.name not in _HIDDEN_OPTIONS
    }
    configs = [_normalize_config(entry) for entry in entries]
    differing = {}
    for name, default in defaults.items():
        # An option that an older release did not have behaved as its default does.
        values = [_normalize_value(config.get(name, default)) for config in configs]
        if _has_different_values(values):
            differing[name] = _strip_common_directory(values)
    for name, values in _find_differing_parameters(configs).items():
        differing[f"param.{name}" if name in defaults or name in reserved_names else name] = values
    return {name: list(map(_format_option_cell, values)) for name, values in differing.items()}


def _normalize_config(entry: Entry) -> Mapping[str, Any]:
    """Return the entry's config, with `pair` in the spelling of the price data and `copulas` sorted."""
    config = {**entry.config, "copulas": sorted(entry.config.get("copulas") or (), key=str)}
    if isinstance(strategies := config.get("strategy"), Mapping):
        config["strategy"] = [  # Without parent directories, since the page may be shared.
            name if value == name else f"{name}={format_base_names(str(value))}"
            for name, value in strategies.items()
        ]
    if entry.kind != "screen" and entry.config.get("pair"):
        config["pair"] = entry.data["tickers"]
    return config


def _get_default_parameters(strategy: Any) -> dict[str, Any]:
    """Return the defaults of the built-in strategies, each prefixed with its name if there are several."""
    prefixes = {name: f"{name}." for name in strategy} if isinstance(strategy, list) else {str(strategy): ""}
    return {
        prefix + key: value
        for name, prefix in prefixes.items()
        if name in BUILTIN_STRATEGIES
        for key, value in convert_to_json_types(get_parameters(BUILTIN_STRATEGIES[name]())).items()
    }


def _find_differing_parameters(configs: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Find the strategy parameters that differ, omitting those that are at their default everywhere."""
    default_params = [_get_default_parameters(config["strategy"]) for config in configs]
    effective_params = [
        defaults | (config.get("params") or {})
        for defaults, config in zip(default_params, configs, strict=True)
    ]
    differing = {}
    for name in dict.fromkeys(name for params in effective_params for name in params):
        occurrences = [
            (_normalize_value(params[name]), defaults)
            for params, defaults in zip(effective_params, default_params, strict=True)
            if name in params
        ]
        changed = any(
            name not in defaults or value != _normalize_value(defaults[name])
            for value, defaults in occurrences
        )
        if changed and (
            len(occurrences) < len(effective_params)
            or _has_different_values([value for value, _ in occurrences])
        ):
            differing[name] = [_normalize_value(params.get(name)) for params in effective_params]
    return differing


def _normalize_value(value: Any) -> Any:
    value = convert_to_json_types(value)
    return None if value in ([], {}) else value


def _has_different_values(values: Sequence[Any]) -> bool:
    return any(value != values[0] for value in values)


def _strip_common_directory(values: list[Any]) -> list[Any]:
    """Make absolute paths relative to their common parent, since the page may be shared."""

    def is_path(item: Any) -> bool:
        return isinstance(item, str) and os.path.isabs(item)  # noqa: PTH117

    lists = [value if isinstance(value, list) else [value] for value in values]
    with suppress(ValueError):  # no paths, or on different drives
        root = os.path.commonpath(
            [os.path.split(item)[0] for items in lists for item in items if is_path(item)]
        )
        lists = [
            [os.path.relpath(item, root) if is_path(item) else item for item in items] for items in lists
        ]
    return [
        items if isinstance(value, list) else items[0] for items, value in zip(lists, values, strict=True)
    ]


def _format_option_cell(value: Any) -> Any:
    """Reduce a value to a scalar or short text. Truncated text ends in a digest, to stay distinguishable."""
    if not isinstance(value, list | dict):
        return value
    serialized = json.dumps(value, sort_keys=True, ensure_ascii=False)
    digest = hashlib.sha256(serialized.encode(errors="replace")).hexdigest()[:6]
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        if len(value) <= _MAX_LIST_ITEMS:
            return ",".join(map(str, value))
        return f"{format_list(value, 3)} ({digest})"
    return serialized if len(serialized) <= _MAX_CELL_LENGTH else f"a table ({digest})"
