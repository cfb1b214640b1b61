"""Validate the pairs that a selector returns, and convert them to price columns."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.errors import InputError
from copulatrade.selection.protocol import Pair

_EXPECTED_FORM = 'Return a list of ct.Pair, or of tuples such as ("KO", "PEP")'
#: `float` comes first, because testing against an abstract class is ten times slower.
_REAL_TYPES = float, Real


@dataclass(frozen=True)
class ConditionedPair(Pair):
    """A pair whose copula conditions leg A on `partners` instead of leg B."""

    partners: Sequence[str] = ()


class Pick(NamedTuple):
    """One validated pair or basket.

    Parameters
    ----------
    a : int
        Column of leg A.
    b : sequence of int
        Columns of leg B's members.
    weights : sequence of float
        Dollars of each member for one dollar of leg A.
    """

    a: int
    b: Sequence[int]
    weights: Sequence[float] = (1.0,)
    #: The columns that leg A is conditioned on, if not on leg B.
    partners: Sequence[int] = ()
    #: Relative share of capital, and overrides of the strategy's parameters.
    pair_weight: float = 1.0
    params: Mapping[str, Any] | None = None
    #: First and last instant at which the pair may trade.
    date_limits: tuple[np.datetime64 | None, np.datetime64 | None] = (None, None)


def convert_pairs(returned: Any, columns: Mapping[str, int]) -> list[Pick]:
    """Convert the result of `select_pairs`. An error message completes "The selector returned ...".

    Parameters
    ----------
    returned : object
        Expected to be an iterable of `Pair` or of (a, b).
    columns : mapping of str to int
        Price column of each ticker that the selector was given.
    """
    if isinstance(returned, str | Mapping | pd.DataFrame) or not isinstance(returned, Iterable):
        description = "None" if returned is None else f"a {type(returned).__name__}"
        raise InputError(f"{description}. {_EXPECTED_FORM}")
    if isinstance(returned, set | frozenset):
        raise InputError(f"a set, whose order differs between runs. {_EXPECTED_FORM}")
    picks: dict[tuple[Any, ...], Pick] = {}
    for pair in map(_coerce_pair, returned):
        pick = _convert_pair(pair, columns)
        # A pair's label identifies it in tables and in a live account, and all baskets have one label.
        key = pick.a, pick.b[0] if len(pick.b) == 1 else None, pick.date_limits
        if key in picks:
            raise InputError(f"{_format_label(pair)} twice. Return it once, and use weight for more capital")
        picks[key] = pick
    return [pick for pick in picks.values() if pick.pair_weight]


def parse_date_limits(start: Any, end: Any) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """Return the first and last instant of a period, or None for no limit. Raise ValueError if it is invalid.

    Parameters
    ----------
    start, end : str, date or None
        Inclusive bounds in the prices' local time. An `end` with no time of day includes its whole day.
    """
    if start is None and end is None:
        return None, None
    if isinstance(start, Real) or isinstance(end, Real):
        raise ValueError("a number is not a date")
    first, last = (
        None if pd.isna(bound) else pd.Timestamp(bound).tz_localize(None) for bound in (start, end)
    )
    if last is not None and last == last.normalize():
        last += pd.Timedelta(days=1, microseconds=-1)
    if first is not None and last is not None and first > last:
        raise ValueError("start is after end")
    return (
        None if first is None else np.datetime64(first, "us"),
        None if last is None else np.datetime64(last, "us"),
    )


def _coerce_pair(item: Any) -> Pair:
    if isinstance(item, Pair):
        return item
    if isinstance(item, tuple | list | np.ndarray) and len(item) == 2:
        return Pair(item[0], item[1])
    raise InputError(f"{reprlib.repr(item)}, which is not a pair. {_EXPECTED_FORM}")


def _format_label(pair: Pair) -> str:
    return f"{pair.a}/{pair.b if isinstance(pair.b, str) else 'basket'}"


def _find_columns(tickers: Sequence[Any], columns: Mapping[str, int]) -> tuple[int, ...]:
    try:
        return tuple(map(columns.__getitem__, tickers))
    except KeyError, TypeError:
        unknown = next(ticker for ticker in tickers if not isinstance(ticker, str) or ticker not in columns)
        raise InputError(f"{reprlib.repr(unknown)}, which is not a column of formation.prices") from None


def _list_members(pair: Pair) -> tuple[tuple[Any, ...], tuple[float, ...]]:
    """Return the tickers of leg B, and their nonzero dollars."""
    if isinstance(pair.b, str) or not isinstance(pair.b, Mapping | pd.Series):
        return (pair.b,), (1.0,)
    try:
        members = [(ticker, float(dollars)) for ticker, dollars in pair.b.items() if dollars != 0]
        tickers, weights = zip(*members, strict=True)
    except TypeError, ValueError:
        tickers = weights = ()
    if not weights or not all(map(math.isfinite, weights)):
        raise InputError(
            f"{_format_label(pair)} with b={reprlib.repr(pair.b)}. "
            "A basket's dollars must be finite numbers, and not all 0"
        )
    return tickers, weights


def _convert_pair(pair: Pair, columns: Mapping[str, int]) -> Pick:
    tickers, weights = _list_members(pair)
    leg_columns = _find_columns((pair.a, *tickers), columns)
    if len(set(leg_columns)) < len(leg_columns):
        raise InputError(
            f"{_format_label(pair)}, which names a ticker twice. A ticker cannot be traded against itself"
        )
    if not (isinstance(pair.weight, _REAL_TYPES) and 0 <= float(pair.weight) < math.inf):
        raise InputError(
            f"{_format_label(pair)} with weight={pair.weight!r}. A weight must be a finite number, at least 0"
        )
    if pair.params is not None and not (
        isinstance(pair.params, Mapping) and all(isinstance(name, str) for name in pair.params)
    ):
        raise InputError(
            f"{_format_label(pair)} with params={reprlib.repr(pair.params)}. "
            'Use a dict such as {"open": 0.8}'
        )
    try:
        date_limits = parse_date_limits(pair.start, pair.end)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{_format_label(pair)} with start={pair.start!r} and end={pair.end!r}: {error}"
        ) from None
    partners = _find_columns(pair.partners, columns) if isinstance(pair, ConditionedPair) else ()
    params = dict(pair.params) if pair.params else None
    return Pick(leg_columns[0], leg_columns[1:], weights, partners, float(pair.weight), params, date_limits)
