"""The tables and figures that are exported from a result, keyed by file stem."""

from collections.abc import Callable, Mapping, Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, NamedTuple

from copulatrade.errors import InputError
from copulatrade.reporting.labels import format_number

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Table(NamedTuple):
    """A table of formatted cells. The first `text_column_count` columns are text, and the rest numbers."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_column_count: int = 1
    note: str = ""


class Document(NamedTuple):
    """The exportable tables and figure factories of a result, keyed by file stem."""

    tables: Mapping[str, Table]
    #: A factory raises InputError if the result lacks the data that the figure needs.
    figures: Mapping[str, Callable[[], Figure]]


@singledispatch
def build_document(result: object) -> Document:
    """Build the exportable document. Each result class registers an implementation.

    Parameters
    ----------
    result : object
        A fresh or reopened result.
    """
    raise InputError(f"export takes a saved directory or a result, not the type {type(result).__name__}.")


def format_interval(low: float | None, high: float | None) -> str:
    """Format an interval as one cell, or "-" if it is undefined.

    Parameters
    ----------
    low, high : float or None
        The bounds.
    """
    return "-" if format_number(low) == "-" else f"{format_number(low)} to {format_number(high)}"
