"""Options for the strategy, its parameters and its stops."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from copulatrade.config.options import OptionGroup, option
from copulatrade.config.presets import PRESETS, normalize_preset_name
from copulatrade.config.strategy_names import parse_strategy_option
from copulatrade.config.values import parse_assignments
from copulatrade.errors import InputError

#: Fields that only the price data can supply. A series named volume does replace the volumes.
_RESERVED_SERIES_NAMES = ("close", "open", "traded", "split_factor", "mark", "unconfirmed", "unfillable")


def parse_series_option(value: Any) -> dict[str, Any]:
    """Parse the `series` option into tables by name.

    Parameters
    ----------
    value : mapping, str or sequence of str
        Paths or tables by name, or NAME=FILE strings.
    """
    if isinstance(value, Mapping):
        entries = list(value.items())
    else:
        texts = value if isinstance(value, list | tuple) else [value]
        entries = [
            _parse_series_entry(text)
            for text in texts
            if not (isinstance(text, str) and text.lower() == "none")
        ]
    series: dict[str, Any] = {}
    for name, table in entries:
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w-]{0,63}", name)):
            raise InputError(f"--series {name!r} is no name. Use letters, digits, _ and -, as in earnings.")
        if name.lower() in _RESERVED_SERIES_NAMES:
            raise InputError(f"--series {name} has the name of a field of the prices. Choose another.")
        if name.casefold() in map(str.casefold, series):
            raise InputError(f"--series {name} is given twice. Give each series a name of its own.")
        if isinstance(table, os.PathLike):
            table = os.fspath(table)
        elif hasattr(table, "to_frame") and hasattr(table, "rename"):
            table = table.rename("value")  # A Series is indexed by date only, even if named like a ticker.
        series[name] = table
    return series


def _parse_series_entry(text: Any) -> tuple[str, str]:
    if not isinstance(text, str):
        raise InputError(f"series takes a dict of tables by name, not a {type(text).__name__}.")
    name, _, path = text.partition("=")
    if not path.strip():
        raise InputError(f"--series takes NAME=FILE, such as earnings=dates.csv, not {text!r}.")
    return name.strip(), path.strip()


_option = partial(option, panel="Strategy")


def parse_params_option(value: Any) -> dict[str, Any]:
    """Parse the `params` option into a dict.

    Parameters
    ----------
    value : mapping, str or sequence of str
        Values by name, or KEY=VALUE strings.
    """
    texts = value if isinstance(value, list | tuple) else [value]
    return dict(value) if isinstance(value, Mapping) else parse_assignments(texts, "--param")


@dataclass(frozen=True)
class StrategyOptions(OptionGroup):
    """The strategy, its parameters and its stops."""

    preset: str | None = _option(
        None,
        f"Start from a paper's options: {', '.join(PRESETS)}. --config and other options override them.",
        metavar="NAME",
        parse=normalize_preset_name,
    )
    strategy: Any = _option(
        "cmi",
        "A name from `copulatrade strategies`, or FILE.py[:Class]; or several, such as cmi,ou.",
        metavar="NAME,...",
        parse=parse_strategy_option,
        grid="orders",
        python="object",
    )
    params: dict[str, Any] = _option(
        {},
        "A strategy parameter; repeatable. With several strategies, write it as cmi.open=0.8.",
        flag="--param",
        metavar="KEY=VALUE",
        parse=parse_params_option,
        python="Mapping[str, Any] | Sequence[str]",
    )
    series: dict[str, Any] = _option(
        {},
        "A table by date and ticker, or by date alone, for a plug-in's window.data; repeatable.",
        metavar="NAME=FILE",
        parse=parse_series_option,
        python="Mapping[str, Table] | Sequence[str]",
    )
    blend: bool = _option(
        False,
        "Add the row blend: the mean of the other rows' signals. signal and track trade it alone.",
    )
    baselines: bool = _option(False, "Add rows for the distance and cointegration rules.")
    stop_loss: float | None = _option(
        None,
        "Close a trade that has lost this fraction, such as 0.05.",
        metavar="X",
        within=(1e-9, 1),
        grid="rest",
    )
    max_hold: int | None = _option(
        None, "Close a trade after this many bars.", metavar="BARS", within=(1, 10**9), grid="rest"
    )
