"""Parse numbers with currency symbols, digit grouping, decimal commas and missing-value tokens."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.table import is_text

# These patterns are read by both Python and Arrow, so they keep to the syntax that the two share.
_DASHES = "-\u2013\u2014"
_MISSING_PATTERN = (
    rf"(?i)^(|[{_DASHES}.?]+|null|none|nan|nat|nil|missing|<na>|n[./]?[adv]\.?|k\.a\.|\\n|#.*|\$\$ER.*)$"
)
_CURRENCY_PATTERN = (
    "(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪¢円元원]|USD|EUR|GB[PpX]|CHF|JPY|CAD|AUD|NZD|HKD|SGD|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|"
    "BRL|MXN|"
    r"ZAR|TRY|RUB|KRW|USDT|Rs\.?|Fr\.?|kr\.?|zł|Kč|Ft|p)"
)
_SPACE = " \u00a0\u202f\u2009"
_GROUPING = _SPACE + "'\u2019"
_AFFIX_PATTERN = f"""^[='"]+|"$|[{_SPACE}]*{_CURRENCY_PATTERN}[{_SPACE}]*"""


def _build_number_pattern(decimal_mark: str, group_mark: str) -> str:
    integer_part = (
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group_mark}{_GROUPING}]\d{{2,3}})*[{group_mark}{_GROUPING}]\d{{3}})"
    )
    return rf"^[-+]?(?:{integer_part}(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+)(?:[eE][-+]?\d+)?$"


_NUMBER_PATTERNS = {"point": _build_number_pattern(".", ","), "comma": _build_number_pattern(",", ".")}
_MATCHERS = {mark: re.compile(pattern, re.ASCII).match for mark, pattern in _NUMBER_PATTERNS.items()}
_match_missing, _replace_affixes = re.compile(_MISSING_PATTERN).match, re.compile(_AFFIX_PATTERN).sub


def is_missing(cell: str) -> bool:
    """Check whether a cell is empty or a missing-value token such as N/A.

    Parameters
    ----------
    cell : str
        Stripped cell text.
    """
    return bool(_match_missing(cell))


def _find_valid_marks(cell: str) -> list[str]:
    digits = _replace_affixes("", cell).removesuffix("%").replace("\u2212", "-")
    return [mark for mark, matches in _MATCHERS.items() if matches(digits)]


def is_number(cell: str) -> bool:
    """Check whether a cell is a number under either decimal mark.

    Parameters
    ----------
    cell : str
        Stripped cell text.
    """
    return len(cell) < 60 and bool(_find_valid_marks(cell))


def detect_decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell determines: 1,5 implies "comma", while 1,234 is ambiguous.

    Parameters
    ----------
    cells : iterable of str
        Sample of numeric cells.
    """
    return {marks[0] for cell in cells if len(cell) < 60 and len(marks := _find_valid_marks(cell)) == 1}


def parse_numbers(
    cells: pa.Array, default_decimal: str | None, is_forced: bool, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """Parse a column as floats.

    Parameters
    ----------
    cells : pyarrow.Array
        Text or numeric cells.
    default_decimal : {"point", "comma", "point?", None}
        Decimal mark for ambiguous cells. "point?" is an assumed point, under which 1,234 still raises.
    is_forced : bool
        Use `default_decimal` whatever the cells imply.
    label : str
        Column description for error messages.

    Returns
    -------
    values : ndarray of shape (row_count,)
        NaN where a cell is missing or invalid.
    invalid_rows : ndarray of int
        Rows that are neither a number nor missing.
    """
    if not is_text(cells):
        if pa.types.is_decimal(cells.type):  # the direct cast is not correctly rounded
            cells = cells.cast(pa.string())
        return _cast_to_float(cells), np.empty(0, int)
    if default_decimal:
        with contextlib.suppress(pa.ArrowInvalid):
            _cast_plain_numbers(
                cells[:50], default_decimal
            )  # a cast that fails is slow, so fail on a few cells
            return _cast_plain_numbers(cells, default_decimal), np.empty(0, int)
    text = pc.utf8_trim_whitespace(cells)
    text = pc.if_else(pc.match_substring_regex(text, _MISSING_PATTERN), None, text)
    text = pc.replace_substring(pc.replace_substring_regex(text, _AFFIX_PATTERN, ""), "\u2212", "-")
    text = pc.replace_substring_regex(text, r"^\((.+)\)$", r"-\1")
    matches = {mark: pc.match_substring_regex(text, pattern) for mark, pattern in _NUMBER_PATTERNS.items()}
    mark = str(default_decimal) if is_forced else _infer_decimal_mark(text, matches, default_decimal, label)
    grouping = _GROUPING + ("," if mark == "point" else ".")
    digits = pc.replace_substring_regex(pc.if_else(matches[mark], text, None), f"[{grouping}]", "")
    unreadable = pc.invert(matches[mark]).fill_null(False).to_numpy(zero_copy_only=False)
    return _cast_to_float(pc.replace_substring(digits, ",", ".")), np.flatnonzero(unreadable)


def _cast_plain_numbers(cells: pa.Array, decimal_mark: str) -> np.ndarray:
    """Cast text with no grouping, currency symbol or other decimal mark, or raise `pyarrow.ArrowInvalid`."""
    if (
        decimal_mark == "comma"
    ):  # A point groups digits, so it is replaced by a character that fails the cast.
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    return _cast_to_float(cells)


def _cast_to_float(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _infer_decimal_mark(
    text: pa.Array, matches: dict[str, pa.Array], default_decimal: str | None, label: str
) -> str:
    point_count, comma_count = matches["point"].true_count, matches["comma"].true_count
    if (
        point_count != comma_count
        or not pc.all(pc.equal(matches["point"], matches["comma"]), min_count=0).as_py()
    ):
        return "point" if point_count >= comma_count else "comma"
    if default_decimal in _NUMBER_PATTERNS:
        return str(default_decimal)
    has_separator = pc.match_substring_regex(text, "," if default_decimal else "[.,]")
    ambiguous_cells = text.filter(pc.and_(matches["point"], has_separator))
    if len(ambiguous_cells):
        raise AmbiguousFormatError(
            f"{label}: {ambiguous_cells[0].as_py()!r} has either three decimals or a thousands separator, "
            "and nothing else shows which.",
            "Pass --decimal point or --decimal comma.",
        )
    return "point"
