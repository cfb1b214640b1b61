"""Read a table of pairs, with their optional dates, weights and strategy parameters."""

import os
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest.selection import PairRow, split_pair
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.parsers.numbers import is_missing
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.members import END_PATTERN, OPEN_ENDED_PATTERN, START_PATTERN
from copulatrade.data.tables.text_table import TextTable, read_text_table
from copulatrade.errors import InputError
from copulatrade.selection.picks import convert_pairs, parse_date_limits
from copulatrade.selection.protocol import Pair
from copulatrade.stats.metrics import METRIC_NAMES

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".parquet", ".gz", ".zip")
_COLUMNS = ("pair", "start", "end", "weight")
#: Patterns of other names for those columns.
_SYNONYMS = {
    "start": START_PATTERN,
    "end": END_PATTERN,
    "weight": "w|wt|wgt|weight.+|.+weight|alloc|allocation|capital",
}
#: The other columns of screen.csv and pairs.csv. They are results, so they are neither read nor refused.
_RESULT_COLUMNS = (
    *("copula", "tau", "coint_p", "half_life", "p_value", "q_value", "windows", "profit", "contribution"),
    *METRIC_NAMES,
)
_MIN_SIMILARITY = 0.72


def read_pairs(value: Any, list_parameters: Callable[[], Collection[str]] = tuple) -> Any:
    """Convert a table, its path or `Pair` objects to rows of the `pairs` option. Other values are unchanged.

    The run records the rows themselves, so it can be repeated after the file changes.

    Parameters
    ----------
    value : object
        Value of the `pairs` option.
    list_parameters : callable
        Returns the names of the strategy's parameters, which a table may have as columns.
    """
    is_path = isinstance(value, os.PathLike) or (
        isinstance(value, str) and (value.lower().endswith(_TABLE_SUFFIXES) or os.path.isfile(value))  # noqa: PTH113
    )
    if is_path or isinstance(value, pd.DataFrame):
        return _build_rows(_read_table(value, list_parameters()))
    if isinstance(value, list | tuple) and any(isinstance(item, Pair) for item in value):
        return _build_rows([item if isinstance(item, Pair) else Pair(*split_pair(item)) for item in value])
    return value


def _read_table(source: Any, parameter_names: Collection[str]) -> list[Pair]:
    requirement = "a column pair, with cells such as KO/PEP"
    table = read_text_table(
        source, "--pairs", requirement, lambda names, _: "pair" in map(normalize_name, names)
    )
    pair_column = table.find_column("pair") or 0
    table = table.filter_rows(map(bool, table.get_texts(pair_column)))
    if not table.rows:
        raise InputError(f"{table.name} has no pairs. Add a row for each, such as KO/PEP.")
    columns = _classify_columns(table, parameter_names)
    starts, ends = _read_dates(table, columns)
    weights = table.parse_values([columns["weight"]], "%")[:, 0].tolist() if "weight" in columns else None
    params = {
        name: _read_parameter(table, column) for name, column in columns.items() if name not in _COLUMNS
    }
    pairs = []
    for row, text in enumerate(table.get_texts(pair_column)):
        # A blank weight has no safe default: 1 would dominate fractions, and vanish among dollar amounts.
        if weights and not weights[row] >= 0:
            weight_text = table.get_texts(columns["weight"])[row]
            raise table.make_row_error(
                row, f"weight is {weight_text!r}. Give each pair a weight of at least 0."
            )
        if starts[row] and ends[row] and pd.Timestamp(starts[row]).date() > pd.Timestamp(ends[row]).date():
            raise table.make_row_error(
                row, f"start {starts[row]} is after end {ends[row]}. Correct one of them."
            )
        try:
            a, b = split_pair(text)
        except InputError as error:
            raise table.make_row_error(row, str(error)) from None
        overrides = {name: values[row] for name, values in params.items() if values[row] is not None}
        pairs.append(
            Pair(a, b, weights[row] if weights else 1.0, overrides, start=starts[row], end=ends[row])
        )
    return pairs


def _classify_columns(table: TextTable, parameter_names: Collection[str]) -> dict[str, int]:
    """Return the index of each column that is read, and refuse a column that resembles one of them."""
    known = {normalize_name(name): name for name in (*parameter_names, *_COLUMNS)}
    columns = {name: column for key, name in known.items() if (column := table.find_column(key)) is not None}
    result_keys = set(map(normalize_name, _RESULT_COLUMNS))
    for index, name in enumerate(table.names):
        if index in columns.values() or (key := normalize_name(name)) in result_keys:
            continue
        candidates = [
            expected for expected, pattern in _SYNONYMS.items() if index in table.find_columns(pattern)
        ]
        candidates += [known[match] for match in get_close_matches(key, known, cutoff=_MIN_SIMILARITY)]
        candidates += [known[other] for other in known if sorted(other) == sorted(key)]
        if candidates:
            raise InputError(
                f"{table.name} has a column {name!r}, which would be ignored. If it means {candidates[0]!r}, "
                "rename it to that. Otherwise remove it."
            )
    return columns


def _read_dates(table: TextTable, columns: dict[str, int]) -> tuple[list[Any], list[Any]]:
    """Return the start and the end of each row as ISO text, or None."""
    dates: dict[str, list[Any]] = {name: [None] * len(table.rows) for name in ("start", "end")}
    if names := [name for name in dates if name in columns]:
        parsed = table.parse_optional_timestamps([columns[name] for name in names], OPEN_ENDED_PATTERN).local
        for name, values in zip(names, parsed.reshape(len(names), -1), strict=True):
            dates[name] = [None if np.isnat(value) else format_timestamp(value) for value in values]
    return dates["start"], dates["end"]


def _read_parameter(table: TextTable, column: int) -> list[Any]:
    """Return a column as numbers if all its cells are, and otherwise as text. A blank cell is None."""
    try:
        numbers = table.parse_values([column])[:, 0].tolist()
    except InputError:
        return [None if is_missing(text) else text for text in table.get_texts(column)]
    return [
        None if np.isnan(number) else int(number) if number.is_integer() else number for number in numbers
    ]


def _build_rows(pairs: Iterable[Pair]) -> list[PairRow]:
    """Validate the pairs, and keep one of each set of identical rows, as a screen's table repeats them."""
    periods_by_pair: dict[tuple[str, str], list[PairRow]] = {}
    rows = []
    for pair in pairs:
        row = _serialize_pair(pair)
        key = pair.a.casefold(), pair.b.casefold() if isinstance(pair.b, str) else "basket"
        periods = periods_by_pair.setdefault(key, [])
        if not any(
            row[2] == other[2] and (isinstance(pair.b, str) or row[1] == other[1]) for other in periods
        ):
            periods.append(row)
            rows.append(row)
    for periods in periods_by_pair.values():
        for (a, b, first), (_, _, second) in combinations(periods, 2):
            starts, ends = zip(
                *(parse_date_limits(row.get("start"), row.get("end")) for row in (first, second)), strict=True
            )
            if not any(
                start is not None and end is not None and end < start for start in starts for end in ends
            ):
                raise InputError(
                    f"--pairs has {a}/{b if isinstance(b, str) else 'basket'} twice for the same dates, with "
                    f"{first} and {second}. Keep one row, or give them periods that do not overlap."
                )
    return rows


def _serialize_pair(pair: Pair) -> PairRow:
    members = list(pair.b.keys()) if hasattr(pair.b, "keys") else [pair.b]
    names = dict.fromkeys(name for name in (pair.a, *members) if isinstance(name, str))
    try:
        convert_pairs([pair], {name: column for column, name in enumerate(names)})
    except InputError as error:
        raise InputError(f"--pairs has {error}.") from None
    attributes: dict[str, Any] = {
        name: format_timestamp(pd.Timestamp(bound))
        for name, bound in (("start", pair.start), ("end", pair.end))
        if not pd.isna(bound)
    }
    if pair.weight != 1:
        attributes["weight"] = float(pair.weight)
    if pair.params:
        attributes["params"] = dict(pair.params)
    leg_b = pair.b if isinstance(pair.b, str) else {name: float(dollars) for name, dollars in pair.b.items()}
    return pair.a, leg_b, attributes
