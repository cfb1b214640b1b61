"""Interactive Brokers' multi-section reports, and the instrument columns that brokers' exports share."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.grids import Grid, Row
from copulatrade.data.tables.text_table import TextTable
from copulatrade.errors import InputError

#: The currency whose listings are labelled by their symbol alone.
DEFAULT_CURRENCY = "USD"
#: Asset classes that a run cannot trade. Their rows may have a stock's symbol, or a price of 0.
_EXCLUDED_ASSET_CLASS = "opt|fop|fsfop|.*options?(?:onfutures)?|war|warrants?|cash|forex|bonds?|.*bills?"
_FLEX_MARKERS = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF", "MSG")


class Section(NamedTuple):
    """One table of an Interactive Brokers report.

    Parameters
    ----------
    title : str
        Title in an activity statement.
    flex_codes : tuple of str
        Section codes in a Flex query.
    empty_header : str
        Header of the equivalent table with no rows.
    """

    title: str
    flex_codes: tuple[str, ...]
    empty_header: str


class Listing(NamedTuple):
    """An instrument as a table names it.

    Parameters
    ----------
    symbol : str
        The broker's symbol.
    currency : str
        Trading currency, or empty if the table gives none.
    """

    symbol: str
    currency: str

    @property
    def label(self) -> str:
        """A name that differs between two listings of one symbol, such as `T` and `T (CAD)`."""
        return self.symbol if self.currency in ("", DEFAULT_CURRENCY) else f"{self.symbol} ({self.currency})"


def extract_section(grid: Grid, section: Section) -> Iterator[Row]:
    """Return the header and data rows of `section`, or all rows if `grid` is not a multi-section report.

    Parameters
    ----------
    grid : Grid
        Rows of an activity statement, a Flex query or any other table.
    section : Section
        The section to extract.
    """
    rows = iter(grid.rows)
    head = list(itertools.islice(rows, 1))
    first_cells, rows = head[0].cells if head else [], itertools.chain(head, rows)
    if first_cells[1:2] == ["Header"]:
        report_type, section_rows = "an activity statement", _filter_statement_rows(rows, section)
    elif first_cells[:1] in (["BOF"], ["HEADER"]):
        report_type, section_rows = "a Flex query", _filter_flex_rows(list(rows), section, grid.name)
    else:
        return rows
    if merged_rows := _merge_headers(section_rows):
        return iter(merged_rows)
    raise InputError(
        f"{grid.name} is {report_type} with no section of {section.title}. Export it with that section; "
        f"or, if there are none, give a file with only the line {section.empty_header}."
    )


def _filter_statement_rows(rows: Iterable[Row], section: Section) -> Iterator[tuple[bool, Row]]:
    """Yield (is_header, row). Each row starts with its section's title, then Header, Data or a total."""
    for number, cells in rows:
        if re.fullmatch(f"(?:Long |Short )?{section.title}", cells[0]) and cells[1:2] in (
            ["Header"],
            ["Data"],
        ):
            yield cells[1] == "Header", Row(number, cells[2:])


def _filter_flex_rows(rows: list[Row], section: Section, name: str) -> Iterator[tuple[bool, Row]]:
    """Yield (is_header, row). Sections lie between BOS and EOS records, or each row has a section code."""
    if rows[0].cells[0] == "BOF" and rows[-1].cells[0] != "EOF":
        raise InputError(f"{name} has a BOF record but no EOF record, so it is truncated. Export it again.")
    section_code, previous_marker = "", ""
    for number, cells in rows:
        marker = cells[0]
        if marker in _FLEX_MARKERS:
            section_code = "".join(cells[1:2]) if marker == "BOS" else ""
        elif marker in ("HEADER", "DATA"):
            if "".join(cells[1:2]) in section.flex_codes:
                yield marker == "HEADER", Row(number, cells[2:])
        elif section_code in section.flex_codes:
            yield previous_marker == "BOS", Row(number, cells)
        previous_marker = marker


def _merge_headers(section_rows: Iterable[tuple[bool, Row]]) -> list[Row]:
    """Align the rows under the union of their headers: each asset class or account has its own."""
    headers: list[Row] = []
    records: list[tuple[int, dict[str, str]]] = []
    for is_header, row in section_rows:
        if is_header:
            headers.append(row)
        elif headers:
            records.append((row.number, dict(zip(headers[-1].cells, row.cells, strict=False))))
    if not headers:
        return []
    names = list(dict.fromkeys(name for header in headers for name in header.cells if name))
    data_rows = (Row(number, [record.get(name, "") for name in names]) for number, record in records)
    return [Row(headers[0].number, names), *data_rows]


def drop_excluded_assets(text_table: TextTable) -> TextTable:
    """Drop the rows of options, warrants, bonds and currency conversions.

    Parameters
    ----------
    text_table : TextTable
        A broker's export.
    """
    asset_classes = text_table.get_keywords("asset(?:class|category)|sectype")
    return text_table.filter_rows(not re.fullmatch(_EXCLUDED_ASSET_CLASS, name) for name in asset_classes)


def get_detail_levels(text_table: TextTable) -> list[str]:
    """Return each row's level of detail, such as `order`, `execution` or `lot`, or an empty string.

    Parameters
    ----------
    text_table : TextTable
        A broker's export.
    """
    return text_table.get_keywords("datadiscriminator|levelofdetail")


def get_listings(text_table: TextTable, ticker_column: int) -> list[Listing]:
    """Return each row's symbol and trading currency.

    Parameters
    ----------
    text_table : TextTable
        A broker's export.
    ticker_column : int
        Index of the symbol column.
    """
    column = text_table.find_first_column("currencyprimary", "currency")
    currencies = [""] * len(text_table.rows) if column is None else text_table.get_texts(column)
    return [
        Listing(symbol, normalize_name(currency).upper())
        for symbol, currency in zip(text_table.get_texts(ticker_column), currencies, strict=True)
    ]
