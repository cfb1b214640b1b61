"""The command and the Python call that repeat a view."""

import dataclasses
import os
import re
from collections.abc import Mapping
from typing import Any

from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.options import format_flag
from copulatrade.reporting.commands import quote_shell_argument
from copulatrade.workflows.explore.controls import format_value

#: Options whose items may contain a comma, so that each needs its own flag.
_REPEATED_OPTIONS = ("data", "after", "series", "hedge_params", "select_params")


def format_command(options: Mapping[str, Any]) -> str | None:
    """Format the `backtest` command, or return None if a switch is turned off, which no flag can do.

    Parameters
    ----------
    options : mapping
        Keyword arguments of `backtest`.
    """
    fields = {
        field.name: field for group in COMMAND_OPTIONS["backtest"] for field in dataclasses.fields(group)
    }
    arguments = ["copulatrade", "backtest"]
    for name, value in options.items():
        flag = fields[name].metadata["flag"] or format_flag(name)
        if value is False:
            return None
        if value is True:
            arguments.append(flag)
            continue
        if isinstance(value, Mapping):
            items = [f"{key}={format_value(item)}" for key, item in value.items()]
        elif isinstance(value, list) and (name in _REPEATED_OPTIONS or any("," in item for item in value)):
            items = value
        else:
            items = [format_value(value)]
        arguments += [argument for item in items for argument in (flag, item)]
    return " ".join(map(quote_shell_argument, arguments))


def format_python_call(options: Mapping[str, Any]) -> str:
    """Format the call of `copulatrade.backtest`, with its import.

    Parameters
    ----------
    options : mapping
        Keyword arguments of `backtest`.
    """
    keywords = "".join(f"    {name}={_format_literal(value, name)},\n" for name, value in options.items())
    return f"import copulatrade as ct\n\nresult = ct.backtest(\n{keywords})\n"


def _format_literal(value: Any, name: str) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_format_literal(item, name)}" for key, item in value.items()) + "}"
    # A ticker or a column name may consist of digits, and must stay a string.
    is_numeric_option = name == "params" or any(
        field.name == name and field.metadata["within"]
        for group in COMMAND_OPTIONS["backtest"]
        for field in dataclasses.fields(group)
    )
    if is_numeric_option and isinstance(value, str) and re.fullmatch(r"-?(?:0|[1-9]\d*)(?:\.\d+)?", value):
        return value
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
