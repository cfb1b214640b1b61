"""Convert the file paths in recorded options between their in-memory and stored forms.

In memory a path is absolute. In a saved file it is relative to that file's directory and starts with "./" or
"../", which distinguishes it from a name such as "sample" or "cmi".
"""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.options import get_table_option_names

_PATH_KEYS = frozenset(
    {
        "data",
        "strategy",
        "select",
        "hedge",
        "copulas",
        "pairs",
        "fills",
        "holdings",
        "series",
        "folder",
        *get_table_option_names(BacktestConfig),
    }
)
#: The values under these keys are the user's own, whatever they are named.
_OPAQUE_KEYS = ("params", "select_params", "hedge_params", "grid")
#: The optional prefix is the ticker of TICKER=FILE.
_ABSOLUTE_PATH = re.compile(r"(.*?=)??((?:/|[A-Za-z]:[\\/]|\\\\).*)", re.DOTALL)
_RELATIVE_PATH = re.compile(r"(.*?=)??(\.\.?/.*)", re.DOTALL)
_PATH_START = re.compile(r"(?<![^\s'\"(\[=,])(?:/|[A-Za-z]:[\\/])(?=[^\s/.])")


def map_paths(value: Any, convert: Callable[[str], str], key: str = "") -> Any:
    """Return a copy of a JSON value, with each string under a path-valued key converted.

    Parameters
    ----------
    value : JSON value
        Recorded options, or a document that contains them.
    convert : callable
        Maps one path to another.
    key : str
        Key under which `value` is stored.
    """
    if key in _OPAQUE_KEYS:
        return value
    if isinstance(value, str):
        return convert(value) if key in _PATH_KEYS else value
    if isinstance(value, Mapping):
        return {
            name: map_paths(item, convert, key if key in ("series", "strategy") else name)
            for name, item in value.items()
        }
    if isinstance(value, list):  # A nested list is a row of an inline table.
        return [item if isinstance(item, list) else map_paths(item, convert, key) for item in value]
    return value


def make_paths_relative(value: Any, directory: Path) -> Any:
    """Return a copy of a JSON value with its absolute paths made relative.

    Parameters
    ----------
    value : JSON value
        Document to save.
    directory : Path
        Directory in which it is saved.
    """
    base_directory = directory.resolve()

    def make_relative(text: str) -> str:
        match = _ABSOLUTE_PATH.fullmatch(text)
        if not match or Path(match[2]).anchor != base_directory.anchor:  # No relative path crosses drives.
            return text
        relative_path = Path(os.path.relpath(match[2], base_directory)).as_posix()
        if relative_path in (".", ".."):
            relative_path += "/"
        elif not relative_path.startswith("../"):
            relative_path = f"./{relative_path}"
        return (match[1] or "") + relative_path

    return map_paths(value, make_relative)


def make_paths_absolute(value: Any, directory: Path) -> Any:
    """Invert `make_paths_relative`.

    Parameters
    ----------
    value : JSON value
        Document that was read.
    directory : Path
        Directory from which it was read.
    """
    base_directory = directory.resolve()

    def make_absolute(text: str) -> str:
        match = _RELATIVE_PATH.fullmatch(text)
        return (match[1] or "") + os.path.normpath(base_directory / match[2]) if match else text

    return map_paths(value, make_absolute)


def strip_directories(text: str) -> str:
    """Remove the existing directories from each absolute path in a message, leaving the file name.

    The file system decides where a path ends, because a directory name may contain spaces.

    Parameters
    ----------
    text : str
        The message.
    """
    for match in reversed(list(_PATH_START.finditer(text))):
        start = end = match.start()
        for separator in re.compile(r"[/\\]").finditer(text, match.end()):
            if not os.path.isdir(text[start : separator.start()]):  # noqa: PTH112
                break
            end = separator.end()
        text = text[:start] + text[end:]
    return text
