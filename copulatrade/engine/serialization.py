"""Serialize the configuration of a run, so that the run can be repeated."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.files import resolve_path
from copulatrade.config.options import get_table_option_names
from copulatrade.config.redaction import redact_parameters
from copulatrade.config.source import SourceOptions
from copulatrade.config.values import convert_value
from copulatrade.data.tables.grids import serialize_table
from copulatrade.engine.components import RunComponent, list_components
from copulatrade.engine.strategy_set import StrategySet
from copulatrade.errors import InputError
from copulatrade.plugins.attributes import serialize_attributes
from copulatrade.plugins.components import get_component_name, get_parameter_fields, locate_file
from copulatrade.storage.serialization import convert_to_json_types


def serialize_config(
    config: BacktestConfig, source: SourceOptions | None, strategy: StrategySet
) -> dict[str, Any]:
    """Serialize every option, including defaults, with absolute paths and digests in place of secrets.

    Parameters
    ----------
    config : BacktestConfig
        Backtest options.
    source : SourceOptions or None
        Price source.
    strategy : StrategySet
        The instances whose parameters are recorded.
    """
    settings = {field.name: getattr(config, field.name) for field in dataclasses.fields(config)}
    settings |= {"copulas": [getattr(name, "reference", name) for name in config.copulas], "params": {}}
    strategy_references = {}
    for component in list_components(config, strategy):
        reference, params = _serialize_component(component)
        if component.prefix:
            strategy_references[component.prefix.removesuffix(".")] = reference
            settings["params"] |= {component.prefix + key: value for key, value in params.items()}
        else:
            settings |= {component.kind.option: reference, component.kind.params_option: params}
    if strategy_references:
        settings["strategy"] = strategy_references
    settings |= {
        name: _serialize_table(settings[name], name) for name in get_table_option_names(BacktestConfig)
    }
    settings["series"] = {name: _serialize_table(table, "--series") for name, table in config.series.items()}
    if source:
        settings |= dataclasses.asdict(source) | {
            "data": [resolve_path(path, Path()) for path in source.data]
        }
    return convert_to_json_types(settings)


def _serialize_component(component: RunComponent) -> tuple[str, dict[str, Any]]:
    """Return a component's name or absolute FILE.py[:Class], and its parameters with secrets redacted."""
    kind, requested, instance = component.kind, component.requested, component.instance
    reference = get_component_name(kind, requested)
    if isinstance(requested, str) and (location := locate_file(kind, requested)):
        reference = f"{location[0].resolve()}:{location[1]}".rstrip(":")
    is_default_instance = isinstance(requested, str | type) and not component.params
    has_fields = is_default_instance or dataclasses.is_dataclass(instance)
    params = serialize_parameters(instance) if has_fields else serialize_attributes(instance)
    return reference, redact_parameters(params)


def _serialize_table(table: Any, name: str) -> Any:
    """Return a file's absolute path, or the rows of a table passed in Python."""
    if table is None or isinstance(table, str | list | float):
        return resolve_path(table, Path()) if isinstance(table, str) else table
    return serialize_table(table, name)


def serialize_parameter(value: Any, annotation: Any) -> Any:
    """Serialize a strategy parameter so that it round-trips through both JSON and TOML.

    Values that those formats would change, such as inf, a tuple or None in a list, become their repr.

    Parameters
    ----------
    value : object
        Parameter value.
    annotation : type
        Type annotation of the parameter.
    """
    forms = _list_round_trip_forms(value, annotation)
    return forms[0] if forms else convert_to_json_types(value)


def _list_round_trip_forms(value: Any, annotation: Any) -> list[Any]:
    value = _convert_numpy_scalars(value)

    def round_trips(form: Any) -> bool:
        if form is not None and "null" in json.dumps(form) and not isinstance(form, str):
            return False  # TOML has no null
        try:
            parsed = convert_value("none" if form is None else form, annotation, "")
        except InputError:
            return False
        return repr(parsed) == repr(value) or (isinstance(value, int | float) and parsed == value)

    return [form for form in (convert_to_json_types(value), repr(value)) if round_trips(form)]


def _convert_numpy_scalars(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_convert_numpy_scalars, value))
    if type(value) is dict:
        return {_convert_numpy_scalars(key): _convert_numpy_scalars(item) for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def serialize_parameters(component: Any) -> dict[str, Any]:
    """Serialize all parameters, omitting defaults that cannot be serialized, such as functions.

    Parameters
    ----------
    component : object
        Instance whose dataclass fields are read.
    """
    serialized = {}
    for name, field in get_parameter_fields(component).items():
        value = getattr(component, name)
        default = field.default_factory() if callable(field.default_factory) else field.default
        is_default = value is default or (type(value) is type(default) and repr(value) == repr(default))
        if _list_round_trip_forms(value, field.type) or not is_default:
            serialized[name] = serialize_parameter(value, field.type)
    return serialized
