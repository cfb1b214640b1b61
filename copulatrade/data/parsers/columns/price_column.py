"""Select the price column of a block."""

import re

from copulatrade.data.exceptions import AmbiguousFormatError, InvalidSeriesError
from copulatrade.data.parsers.columns.blocks import ColumnBlock
from copulatrade.data.parsers.columns.roles import (
    FIELD_ROLES,
    PRICE_ROLES,
    QUOTED_ROLES,
    Role,
    may_be_adjusted_close,
)
from copulatrade.data.parsers.columns.schema import TableSchema
from copulatrade.data.parsers.numbers import is_missing
from copulatrade.data.parsers.table import fold_text, sample_cells
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list


def select_price_column(schema: TableSchema, block: ColumnBlock) -> int:
    """Return the index of the requested price column, or else the first non-empty one in `PRICE_ROLES` order.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    block : ColumnBlock
        Columns of one security.
    """
    if block.is_wide:
        return next(iter(block.fields))
    if schema.source.price_column:
        candidates = None if block.ticker is None else block.fields
        return schema.resolve_column("--price-column", schema.source.price_column, candidates)
    unknown_columns = [n for n, column_role in block.roles.items() if column_role not in FIELD_ROLES]
    alternatives = [n for n in unknown_columns if may_be_adjusted_close(block.fields[n])]
    for price_role in PRICE_ROLES:
        if columns := find_nonempty_columns(schema, block, price_role):
            columns += [] if price_role in (Role.ADJUSTED, Role.TOTAL) else alternatives
            if len(columns) > 1 and price_role is not Role.TOTAL:  # gross and net of tax hardly differ
                raise _make_ambiguous_price_error(schema, columns)
            return columns[0]
    if empty_columns := block.get_columns(*PRICE_ROLES):
        return empty_columns[0]
    returns = block.get_columns(Role.RETURN)
    if returns and not any(
        re.search("open|high|low|bid|ask", fold_text(name)) for name in block.fields.values()
    ):
        raise InvalidSeriesError(
            f"{schema.table.name} has returns ({schema.get_label(returns[0])}) but no "
            f"prices{_format_ticker_suffix(block)}.",
            "Export it again with the adjusted close; if a column does hold prices, pass --price-column.",
        )
    if len(unknown_columns) == len(block.roles) == 1:
        return unknown_columns[0]
    error = _make_ambiguous_price_error(schema, list(block.roles))
    if block.ticker and not unknown_columns:
        raise InvalidSeriesError(
            f"{schema.table.name} has no close{_format_ticker_suffix(block)}.",
            "Pass --price-column with a field.",
        )
    raise error


def describe_price_choice(schema: TableSchema, block: ColumnBlock, column: int) -> list[str]:
    """Return a warning if the block has another valid price column.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    block : ColumnBlock
        Columns of one security.
    column : int
        Index of the selected column.
    """
    price_role = block.roles.get(column)
    if schema.source.price_column or price_role not in (Role.TOTAL, Role.LAST, Role.SETTLEMENT):
        return []
    alternatives = [n for n in find_nonempty_columns(schema, block, *QUOTED_ROLES) if n != column]
    if not alternatives:
        return []
    detail = (
        " It counts dividends, but its level is not the price of a share." if price_role is Role.TOTAL else ""
    )
    extra_null_count = (
        schema.table.get_column(column).null_count - schema.table.get_column(alternatives[0]).null_count
    )
    detail += f" It is empty in {extra_null_count:,} more rows." if extra_null_count > 0 else ""
    used, other = block.fields[column], block.fields[alternatives[0]]
    return [
        Diagnostic(
            f"{schema.table.name} has both {used} and {other}. {used} was used.{detail} "
            f'For the other, pass --price-column "{other}".',
            "price column",
        )
    ]


def find_nonempty_columns(schema: TableSchema, block: ColumnBlock, *roles: Role) -> list[int]:
    """Return the indices of a block's non-empty columns with the given roles.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    block : ColumnBlock
        Columns of one security.
    *roles : Role
        Roles, in the order of the result.
    """
    return [
        column
        for column in block.get_columns(*roles)
        if schema.sample_values(column)
        or not all(map(is_missing, sample_cells(schema.table.get_column(column).unique(), 20)))
    ]


def _format_ticker_suffix(block: ColumnBlock) -> str:
    return f" of {block.ticker}" if block.ticker else ""


def _make_ambiguous_price_error(schema: TableSchema, columns: list[int]) -> AmbiguousFormatError:
    return AmbiguousFormatError(
        f"{schema.table.name} does not show which column is the price: "
        f"{format_list(map(schema.get_label, columns), 12)}.",
        "Pass --price-column with its name or number.",
    )
