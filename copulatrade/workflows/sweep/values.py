"""Format and order the values of grid keys."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.storage.serialization import convert_to_json_types

_PERIODS = ("week", "month", "quarter", "half", "year")


def format_grid_values(values: Mapping[str, Any]) -> str:
    """Format grid values as "key=value, key=value".

    Parameters
    ----------
    values : mapping
        Value of each key.
    """
    return ", ".join(f"{key}={format_grid_value(value)}" for key, value in values.items())


def format_grid_value(value: Any) -> str:
    """Format a value as it is written on the command line.

    Parameters
    ----------
    value : object
        Number, string, list or None. None and NaN become "none".
    """
    if isinstance(value, float) and value == value:
        return f"{value:.10g}"
    value = convert_to_json_types(value)
    return "none" if value is None else ",".join(map(str, value)) if isinstance(value, list) else str(value)


class GridAxis(NamedTuple):
    """The sorted distinct values of a column. Numbers ascend, and "none" (no limit) comes last."""

    labels: list[str]
    #: For each table row, its index in `labels`.
    label_indices: np.ndarray
    #: For each label, its index in the grid as the user gave it.
    input_order: list[int]
    #: Whether adjacent values are similar: true for numbers and periods, false for names.
    is_ordinal: bool

    @classmethod
    def from_column(cls, column: pd.Series) -> GridAxis:
        """Build the axis of a column.

        Parameters
        ----------
        column : Series
            Column of a sweep's table. The "copula" column keeps its order.
        """
        codes, texts = pd.factorize(column.map(format_grid_value))
        values = column.iloc[np.unique(codes, return_index=True)[1]].tolist()
        sort_keys = [_get_sort_key(value, text) for value, text in zip(values, texts, strict=True)]
        order = list(range(len(texts)))
        if column.name != "copula":
            order.sort(key=sort_keys.__getitem__)
        is_ordinal = all(kind != 1 for kind, _ in sort_keys)
        return cls([texts[index] for index in order], np.argsort(order)[codes], order, is_ordinal)


def _get_sort_key(value: Any, text: str) -> tuple[int, Any]:
    if text == "none":
        return 2, 0
    if text in _PERIODS:
        return 0, _PERIODS.index(text)
    return (0, value) if isinstance(value, Real) and not isinstance(value, bool) else (1, text)
