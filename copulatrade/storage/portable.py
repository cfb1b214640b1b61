"""Write and read result summaries in a shareable form: relative paths and no secrets."""

import json
import os
import shutil
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from copulatrade.config.paths import make_paths_absolute, make_paths_relative, map_paths, strip_directories
from copulatrade.config.redaction import redact_parameter, redact_parameters
from copulatrade.errors import InputError

_PARAMETER_KEYS = ("params", "select_params", "hedge_params")
_MESSAGE_KEYS = ("warnings", "notes", "calendar_notes")
#: The mappings under these keys describe the prices. They are displayed, and never used to open a file.
_METADATA_KEYS = ("data", "facts")


def make_portable(summary: Mapping[str, Any], directory: Path) -> dict[str, Any]:
    """Return a summary in its stored form, with relative paths and redacted secrets.

    Parameters
    ----------
    summary : mapping
        JSON summary.
    directory : Path
        Directory in which it is stored.
    """
    return _redact_secrets(_strip_messages(make_paths_relative(summary, directory)))


def restore_summary(stored_summary: Any, directory: Path) -> Any:
    """Return a stored summary with absolute paths. Plain-text secrets become digests.

    Parameters
    ----------
    stored_summary : JSON value
        Parsed contents of the file.
    directory : Path
        Directory from which it was read.
    """
    return _redact_secrets(make_paths_absolute(stored_summary, directory))


def read_summary(path: Path) -> Any:
    """Parse a saved summary and apply `restore_summary`. Raises OSError or ValueError.

    Parameters
    ----------
    path : Path
        The JSON file.
    """
    return restore_summary(json.loads(path.read_bytes()), path.parent)


def copy_to_subdirectory(source: Path, target: Path) -> None:
    """Copy a result's file one directory level down, so that its relative paths still name the same files.

    Parameters
    ----------
    source, target : Path
        The file and its copy.
    """
    shutil.copyfile(source, target)
    if source.suffix not in (".json", ".toml"):
        return
    is_json = source.suffix == ".json"
    with suppress(ValueError):  # A damaged file is kept as it is.
        stored = (json.loads if is_json else tomllib.loads)(source.read_text(encoding="utf-8"))
        rebased = make_paths_relative(make_paths_absolute(stored, source.parent), source.parent / "child")
        if make_paths_absolute(stored, source.parent) != stored:
            target.write_text(json.dumps(rebased, indent=2) if is_json else tomli_w.dumps(rebased), "utf-8")


def require_not_input(output_paths: Iterable[Path], summary: Mapping[str, Any]) -> None:
    """Raise InputError if one of `output_paths` is a file that the result was computed from.

    Parameters
    ----------
    output_paths : iterable of Path
        The files that are about to be replaced or deleted.
    summary : mapping
        The recorded options under "config", and the metadata of the prices under "data".
    """
    input_paths = _list_input_paths(summary)
    for path in output_paths:
        if path.exists() and any(path.samefile(input_path) for input_path in input_paths):
            raise InputError(
                f"{path} is an input of this command, so it is never overwritten. Choose another --out."
            )


def _list_input_paths(summary: Mapping[str, Any]) -> list[Path]:
    """List the input files. Those of an input directory are the files that are named after a ticker."""
    metadata = summary.get("data") or {}
    tickers = {ticker.casefold() for ticker in metadata.get("tickers", ())}
    locations = str(metadata.get("source", "")).split(", ")

    def collect_location(location: str) -> str:
        locations.append(location)
        return location

    map_paths(summary.get("config"), collect_location)
    paths = []
    for location in filter(None, locations):
        for text in (location, location.partition("=")[2], location.rpartition("=")[2]):
            path = Path(os.path.expanduser(text))  # noqa: PTH111
            if os.path.isfile(path):  # noqa: PTH113
                paths.append(path)
            elif text and os.path.isdir(path):  # noqa: PTH112
                paths += [file for file in path.glob("*.*") if file.stem.casefold() in tickers]
    return [path for path in paths if path.exists()]


def _holds_messages(key: str, item: Any) -> bool:
    """A checkpoint manifest's "notes" is a mapping with paths that must be kept, so the type matters."""
    return key in (_METADATA_KEYS if isinstance(item, Mapping) else _MESSAGE_KEYS)


def _strip_messages(value: Any, is_message: bool = False) -> Any:
    if isinstance(value, str):
        return strip_directories(value) if is_message else value
    if isinstance(value, list):
        return [_strip_messages(item, is_message) for item in value]
    if not isinstance(value, Mapping):
        return value
    return {
        key: item
        if key in ("config", "grid", *_PARAMETER_KEYS)
        else _strip_messages(item, is_message or _holds_messages(key, item))
        for key, item in value.items()
    }


def _redact_secrets(value: Any, key: str = "") -> Any:
    """Redact each `params` table, and the `param.NAME` options in the records of earlier searches."""
    if isinstance(value, list):
        return [_redact_secrets(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if key in _PARAMETER_KEYS:
        return redact_parameters(value)
    return {
        name: redact_parameter(name.removeprefix("param."), item)
        if key == "options" and name.startswith("param.")
        else _redact_secrets(item, name)
        for name, item in value.items()
    }
