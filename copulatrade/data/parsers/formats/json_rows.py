"""Read tables from JSON: arrays or objects of candles, nested at any depth."""

import functools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from copulatrade.data.exceptions import check_size
from copulatrade.data.parsers.table import Table, build_text_column
from copulatrade.data.parsers.timestamps import is_date
from copulatrade.errors import InputError

_MAX_DEPTH = 5
#: Exchanges' shorthand, in the objects that also have "o" and "c".
_SHORT_KEYS = {"t": "timestamp", "o": "open", "h": "high", "l": "low", "c": "close", "s": "symbol"}
_HEADER_KEYS = ("columns", "column_names", "columnNames", "fields", "header", "headers")
#: Objects within a candle whose fields are its own: the mid beside a bid and an ask, and Databento's header.
_FLATTENED_KEYS = ("mid", "hd")
#: The keys that lead to a table, and its columns by name.
_ParsedTable = tuple[tuple[str, ...], list[str], list[Sequence[Any]]]


def is_json(text: bytes) -> bool:
    """Check whether text starts like a JSON array or object.

    Parameters
    ----------
    text : bytes
        UTF-8 text.
    """
    return bool(re.match(rb'\s*(\[\s*[\[{\]]|\{\s*")', text[:200]))


def read_json(text: bytes, name: str) -> dict[str, Table]:
    """Read the tables of a JSON document or of JSON lines, by the key that holds each.

    Parameters
    ----------
    text : bytes
        UTF-8 text.
    name : str
        File name for messages.
    """
    check_size(name, **{"bytes of JSON": len(text)})
    parsed_tables = list(_find_tables(parse_json(text, name), (), name))
    if not parsed_tables:
        raise InputError(
            f"{name} is JSON without rows of prices. It needs a list of candles, such as "
            '[[time, open, high, low, close], ...] or [{"date": ..., "close": ...}, ...].'
        )
    tables = {}
    for keys, names, columns in parsed_tables:
        is_unique = sum(other[-1:] == keys[-1:] for other, _, _ in parsed_tables) == 1
        key = ".".join(keys[-1:] if is_unique else keys)
        tables[key] = _build_table(f"{name} ({key})" if len(parsed_tables) > 1 else name, names, columns)
    return tables


def parse_json(text: bytes, name: str) -> Any:
    """Parse a JSON document, or JSON lines as a list.

    Parameters
    ----------
    text : bytes
        UTF-8 text.
    name : str
        File name for the error message.
    """
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = [line for line in text.splitlines() if line.strip()]
            return json.loads(b"[" + b",\n".join(lines) + b"]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged JSON ({error}). Download or export it again.") from None


def _find_tables(node: Any, keys: tuple[str, ...], name: str) -> Iterator[_ParsedTable]:
    if isinstance(node, list) and any(node) and all(isinstance(row, list) for row in node):
        yield keys, *_parse_array_rows(node, [], name)
    elif isinstance(node, list) and node and all(isinstance(row, dict) for row in node):
        if len(node) == 1 and any(isinstance(value, list) for value in node[0].values()):
            yield from _find_tables(node[0], keys, name)
        else:
            yield keys, *_parse_object_rows(node, name)
    elif isinstance(node, list) and node and all(isinstance(row, str) and "," in row for row in node):
        if is_date(node[0].partition(",")[0]):  # each candle is a line of CSV
            yield keys, *_parse_array_rows([row.split(",") for row in node], [], name)
    elif isinstance(node, dict) and node and len(keys) < _MAX_DEPTH:
        if table := _parse_mapping(node, name):
            yield keys, *table
        else:
            for key, value in node.items():
                yield from _find_tables(value, (*keys, key), name)


def _parse_array_rows(
    rows: list[list[Any]], names: list[str], name: str
) -> tuple[list[str], list[Sequence[Any]]]:
    if (
        not names
        and rows[0]
        and all(isinstance(cell, str) and not re.search(r"\d{4}", cell) for cell in rows[0])
    ):
        names, rows = rows[0], rows[1:]
    width = len(names or rows[0])
    check_size(name, rows=len(rows), columns=width, cells=len(rows) * width)
    for row_number, row in enumerate(rows, 1):
        if len(row) != width:
            raise InputError(f"{name}, row {row_number}: {len(row)} values, not {width}. Export it again.")
    return names or [""] * width, list(zip(*rows, strict=True)) or [()] * width


def _parse_object_rows(rows: list[dict[str, Any]], name: str) -> tuple[list[str], list[Sequence[Any]]]:
    for key in _FLATTENED_KEYS:
        rows = [row[key] | row if isinstance(row.get(key), dict) else row for row in rows]
    names = list(dict.fromkeys(key for row in rows for key in row))
    check_size(name, rows=len(rows), columns=len(names), cells=len(rows) * len(names))
    return names, [[row.get(key) for row in rows] for key in names]


def _parse_mapping(node: dict[str, Any], name: str) -> tuple[list[str], list[Sequence[Any]]] | None:
    """Parse an object whose keys are column names or dates, or return None."""
    values = list(node.values())
    header = next((node[key] for key in _HEADER_KEYS if key in node), None)
    rows = node.get("data", node.get("items"))
    if (
        _is_scalar_list(header)
        and isinstance(rows, list)
        and rows
        and all(isinstance(row, list) for row in rows)
    ):
        names, columns = _parse_array_rows(rows, list(map(str, header or ())), name)
        index = node.get("index")
        has_dates = isinstance(index, list) and len(index) == len(rows) and is_date(str(index[0]))
        return (["date", *names], [node["index"], *columns]) if has_dates else (names, columns)
    if all(isinstance(value, dict) and value for value in values):
        if is_date(next(iter(node))):  # by date, then by field
            names, columns = _parse_object_rows(values, name)
            return ["date", *names], [list(node), *columns]
        first = next(iter(values[0]))
        if (is_date(first) or first == "0") and _is_scalar_list(
            list(values[0].values())
        ):  # by field, then by row
            index, rows = _parse_object_rows(values, name)
            columns = list(zip(*rows, strict=True))
            return (list(node), columns) if first == "0" else (["date", *node], [index, *columns])
    arrays = {key: value for key, value in node.items() if _is_scalar_list(value)}
    if len(arrays) > 1 and len(set(map(len, arrays.values()))) == 1:
        return list(arrays), list(arrays.values())
    if len(arrays) == 1 and is_date(str((dates := next(iter(arrays.values())))[0])):
        # The dates at the top, and their fields further down.
        nested_arrays = [
            (key, array) for key, array in _find_nested_arrays(node, 0) if len(array) == len(dates)
        ]
        if 1 < len(nested_arrays) == len(dict(nested_arrays)):
            return [key for key, _ in nested_arrays], [array for _, array in nested_arrays]
    return None


def _find_nested_arrays(node: dict[str, Any], depth: int) -> Iterator[tuple[str, list[Any]]]:
    for key, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if _is_scalar_list(value):
            yield key, value
        elif isinstance(inner, dict) and depth < _MAX_DEPTH:
            yield from _find_nested_arrays(inner, depth + 1)


def _is_scalar_list(values: Any) -> bool:
    return isinstance(values, list) and bool(values) and not isinstance(values[0], list | dict)


def _build_table(name: str, names: list[str], columns: list[Sequence[Any]]) -> Table:
    @functools.cache
    def get_column(index: int) -> pa.Array:
        try:
            array = pa.array(columns[index])
        except pa.ArrowException, OverflowError, UnicodeError:
            return build_text_column([str(cell).encode(errors="replace").decode() for cell in columns[index]])
        is_numeric = pa.types.is_integer(array.type) or pa.types.is_floating(array.type)
        return array if is_numeric else build_text_column(columns[index])

    if {"o", "c"} <= set(names):
        names = [_SHORT_KEYS.get(key, key) for key in names]
    return Table(name, names, get_column)
