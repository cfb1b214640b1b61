"""The format-independent table, and conversion and normalization of cell text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time

import pyarrow as pa

#: Called as `check_size(name, **sizes)`; raises `InputError` if a size exceeds its limit.
type SizeCheck = Callable[..., None]


@dataclass
class Table:
    """Columns of text, numbers or timestamps under a header.

    Parameters
    ----------
    name : str
        Name for messages.
    names : list of str
        Column names; all empty if there is no header.
    get_column : callable
        Maps a column index to its cells.
    tickers : list of str, optional
        Ticker of each column in a two-level header, whose fields are `names`.
    numeric_columns : frozenset of int
        Columns known to be numeric, which type detection skips.
    delimiter, guessed_encoding : str
        Detected properties of a text file, otherwise empty.
    get_line_number : callable, optional
        Maps a row index to its line in the file.
    warnings : list of str
        Assumptions made while parsing.
    currencies : dict of int to str
        Currency header cell by column index.
    """

    name: str
    names: list[str]
    get_column: Callable[[int], pa.Array]
    tickers: list[str] | None = None
    numeric_columns: frozenset[int] = frozenset()
    delimiter: str = ""
    guessed_encoding: str = ""
    get_line_number: Callable[[int], int] | None = None
    warnings: list[str] = field(default_factory=list)
    currencies: dict[int, str] = field(default_factory=dict)

    def format_location(self, row: int) -> str:
        """Format the file name and the line or row number of a body row.

        Parameters
        ----------
        row : int
            Zero-based row index.
        """
        return f"{self.name}, " + (
            f"line {self.get_line_number(row)}" if self.get_line_number else f"row {row + 1}"
        )


def format_cell(cell: object) -> str:
    """Format a spreadsheet or DataFrame cell as it would appear in a text file.

    Parameters
    ----------
    cell : object
        Cell value. None and NaN give an empty string.
    """
    if isinstance(cell, float):
        return "" if cell != cell else str(cell).removesuffix(".0")
    if isinstance(cell, datetime):
        return cell.isoformat(sep=" ")
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()


def build_text_column(cells: Sequence[object]) -> pa.Array:
    """Convert cells to a string array, with null for empty cells.

    Parameters
    ----------
    cells : sequence
        Values of any type.
    """
    return pa.array([format_cell(cell) or None for cell in cells], pa.large_string())


def is_text(column: pa.Array) -> bool:
    """Check whether a column has an Arrow string type.

    Parameters
    ----------
    column : pyarrow.Array
        Column to check.
    """
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def sample_cells(column: pa.Array, size: int) -> list[str]:
    """Return non-null cells from both ends of a column, as text.

    Parameters
    ----------
    column : pyarrow.Array
        Column to sample.
    size : int
        Number of cells from each end.
    """
    non_null = column.drop_null() if column.null_count else column
    ends = [non_null] if len(non_null) <= 2 * size else [non_null[:size], non_null[-size:]]
    return [format_cell(cell) for end in ends for cell in end.to_pylist()]


def fold_text(text: str) -> str:
    """Convert text to lower case and strip its accents.

    Parameters
    ----------
    text : str
        Any text.
    """
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u0131", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def normalize_name(text: str) -> str:
    """Reduce a name to unaccented lower-case letters and digits.

    Parameters
    ----------
    text : str
        Column or row name.
    """
    return re.sub(r"[\W_]", "", fold_text(text))
