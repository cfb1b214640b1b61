"""Propagation of pandas labels through functions of arrays."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd

from copulatrade.errors import InputError


def require_equal_indexes(*arguments: object) -> None:
    """Raise InputError if two Series among `arguments` have different indexes.

    Parameters
    ----------
    *arguments
        Values that are paired by position.
    """
    indexes = [argument.index for argument in arguments if isinstance(argument, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError('The Series have different indexes. Align them first: u.align(v, join="inner").')


def preserve_index[**Parameters](function: Callable[Parameters, Any]) -> Callable[Parameters, Any]:
    """Decorate a function so that its result has the index of a Series argument of the same shape.

    Parameters
    ----------
    function : callable
        Function that returns an array.
    """

    @wraps(function)
    def call_with_labels(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Any:
        labelled = [value for value in (*args, *kwargs.values()) if isinstance(value, pd.Series)]
        if not labelled:
            return function(*args, **kwargs)
        require_equal_indexes(*labelled)
        arrays: Any = map(_remove_labels, args)
        keywords: Any = {name: _remove_labels(value) for name, value in kwargs.items()}
        result, template = function(*arrays, **keywords), labelled[0]
        if result.shape != template.shape:
            return result
        return pd.Series(result, template.index, name=template.name if len(labelled) == 1 else None)

    return call_with_labels


def _remove_labels(value: Any) -> Any:
    return value.to_numpy() if isinstance(value, pd.Series) else value
