"""Group the value columns of a table by security."""

import re
from dataclasses import dataclass

import numpy as np

from copulatrade.data.parsers.columns.ohlc import find_ohlc_columns, match_kline_layout
from copulatrade.data.parsers.columns.roles import (
    FIELD_ROLES,
    PRICE_ROLES,
    QUOTED_ROLES,
    Role,
    are_bar_fields,
    classify_column,
    is_ticker_like,
    split_ticker_and_field,
)
from copulatrade.data.parsers.columns.schema import MAX_FIELD_COUNT, TableSchema
from copulatrade.data.parsers.columns.vendors import INDICATORS
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list

#: With this many bars, true opens pass the test of continuity with the previous close.
_MIN_BARS_FOR_CONTINUITY = 50
_ROLE_BY_LETTER = {"o": Role.OPEN, "h": Role.HIGH, "l": Role.LOW, "c": Role.CLOSE}


@dataclass(frozen=True)
class ColumnBlock:
    """The columns of one security, among which one price is selected.

    Parameters
    ----------
    ticker : str or None
        None if the block applies to the whole table.
    fields : dict of int to str
        Name of each column without its ticker.
    roles : dict of int to Role
        Role of each column.
    is_wide : bool
        Whether this is a single column named by its ticker.
    """

    ticker: str | None
    fields: dict[int, str]
    roles: dict[int, Role]
    is_wide: bool = False

    def get_columns(self, *roles: Role) -> list[int]:
        """Return the indices of the columns with the given roles.

        Parameters
        ----------
        *roles : Role
            Roles, in the order of the result.
        """
        return [
            column
            for requested_role in roles
            for column, column_role in self.roles.items()
            if column_role is requested_role
        ]


def find_blocks(schema: TableSchema) -> list[ColumnBlock]:
    """Group the value columns by security, and append any assumptions to the table's warnings.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    """
    values, tickers = schema.value_columns, schema.table.tickers
    if tickers:
        _warn_of_unnamed_columns(schema, [n for n in values if not tickers[n]])
        return _group_by_ticker({n: (tickers[n], name) for n, name in values.items() if tickers[n]})
    table_block = ColumnBlock(None, values, {n: schema.roles[n] for n in values})
    if set(_ROLE_BY_LETTER) <= set(values.values()) and len(values) < 12:
        return [
            ColumnBlock(
                None, values, {n: _ROLE_BY_LETTER.get(name, Role.OTHER) for n, name in values.items()}
            )
        ]
    has_bar_fields = are_bar_fields(list(values.values()))
    has_header = any(values.values())
    may_have_header_tickers = schema.ticker_column is None or any("\n" in name for name in values.values())
    if (
        has_header
        and not has_bar_fields
        and may_have_header_tickers
        and (blocks := _group_by_compound_names(values))
    ):
        return blocks
    if schema.source.price_column:
        return [table_block]
    is_single_security = has_bar_fields or not has_header or schema.ticker_column is not None
    has_price = is_single_security and any(
        column_role < Role.VALUE for column_role in table_block.roles.values()
    )
    if not has_price and (block := _infer_ohlc_block(schema, table_block, is_single_security)):
        return [block]
    if is_single_security and not (
        has_price and schema.ticker_column is None and _has_several_securities(schema, table_block)
    ):
        if (quoted := table_block.get_columns(*QUOTED_ROLES)) and not table_block.get_columns(
            Role.ADJUSTED, Role.TOTAL
        ):
            _warn_of_adjusted_close(
                schema, quoted[0], table_block.get_columns(Role.UNKNOWN)[:MAX_FIELD_COUNT]
            )
        return [table_block]
    _warn_of_unnamed_columns(schema, [n for n, name in values.items() if not name])
    return [_make_wide_block(n, name) for n, name in values.items() if name]


def _make_wide_block(column: int, name: str) -> ColumnBlock:
    return ColumnBlock(name, {column: name}, {}, is_wide=True)


def _group_by_ticker(parts: dict[int, tuple[str, str]]) -> list[ColumnBlock]:
    fields: dict[str, dict[int, str]] = {}
    for column, (ticker, name) in parts.items():
        fields.setdefault(ticker, {})[column] = name
    return [
        ColumnBlock(t, names, {n: classify_column(name) for n, name in names.items()})
        for t, names in fields.items()
    ]


def _group_by_compound_names(values: dict[int, str]) -> list[ColumnBlock]:
    """Group columns named by ticker and field. A bare ticker among them is that ticker's price."""
    parts = {n: ticker_field for n, name in values.items() if (ticker_field := split_ticker_and_field(name))}
    bare_tickers = {name: n for n, name in values.items() if n not in parts}
    parts = {
        n: (t, field)
        for n, (t, field) in parts.items()
        if t not in bare_tickers or classify_column(field) != Role.RETURN
    }
    parts |= {
        bare_tickers[ticker]: (ticker, "Price") for ticker, _ in parts.values() if ticker in bare_tickers
    }
    if 2 * len(parts) <= len(values) or not any(
        classify_column(field) <= Role.RETURN for _, field in parts.values()
    ):
        return []
    wide_blocks = [_make_wide_block(n, name) for n, name in values.items() if name and n not in parts]
    return _group_by_ticker(dict(sorted(parts.items()))) + wide_blocks


def _infer_ohlc_block(
    schema: TableSchema, table_block: ColumnBlock, is_single_security: bool
) -> ColumnBlock | None:
    """Detect one security's OHLC columns from their values when the names are absent or unknown."""
    columns = list(table_block.fields)
    if not any(table_block.fields.values()) and (ohlc := match_kline_layout(schema, columns)):
        _warn_of_adjusted_close(schema, ohlc.close, columns[4:MAX_FIELD_COUNT])
        return ColumnBlock(None, table_block.fields, table_block.roles | ohlc.roles)
    if (ohlc := find_ohlc_columns(schema, columns)) is None:
        return None
    names = [schema.get_label(column) for column in ohlc.roles]
    if not (ohlc.is_confirmed or is_single_security) and any(
        is_ticker_like(name) or re.search(r"\d", name) for name in names
    ):
        return None
    is_ohlc_order = ohlc.open < ohlc.high < ohlc.low < ohlc.close
    if (
        not (ohlc.is_confirmed or is_single_security or is_ohlc_order)
        and len(schema.sample_rows) >= _MIN_BARS_FOR_CONTINUITY
    ):
        schema.table.warnings.append(
            Diagnostic(
                f"In {schema.table.name}, {format_list(names)} stay as close as one security's prices do, "
                "but were read as different series. If they are one, pass --price-column.",
                "similar columns",
            )
        )
        return None
    if table_block.roles[ohlc.close] is not Role.UNKNOWN or not (ohlc.is_confirmed or is_ohlc_order):
        return table_block  # Price selection then raises, naming --price-column.
    schema.table.warnings.append(
        Diagnostic(
            f"In {schema.table.name}, {format_list(names)} bound each other as an open, a high, a low and a "
            f"close do, so they were read as one security's, with {names[3]} as its price. --price-column "
            "chooses another.",
            "inferred ohlc",
        )
    )
    _warn_of_adjusted_close(
        schema, ohlc.close, [n for n in table_block.get_columns(Role.UNKNOWN) if n not in ohlc.roles]
    )
    return ColumnBlock(None, table_block.fields, table_block.roles | ohlc.roles)


def _has_several_securities(schema: TableSchema, table_block: ColumnBlock) -> bool:
    """Check whether a column named like a price is one ticker among several; warn of ignored columns."""
    price, fields = table_block.get_columns(*PRICE_ROLES)[0], table_block.get_columns(*FIELD_ROLES)
    unknown_columns = [
        n
        for n, name in table_block.fields.items()
        if name and n not in fields and not re.fullmatch(INDICATORS, name)
    ]
    price_like = (
        _find_price_like_columns(schema, table_block, price, unknown_columns) if unknown_columns else []
    )
    tickers = [n for n in price_like if is_ticker_like(table_block.fields[n])]
    if tickers:  # LOW is then the ticker of Lowe's, unless its values stay near the price.
        ticker_like_fields = [
            n
            for n in table_block.get_columns(Role.OPEN, Role.HIGH, Role.LOW)
            if is_ticker_like(table_block.fields[n])
        ]
        prices, *series = schema.sample_numbers([price, *ticker_like_fields])
        distant_columns = [
            n
            for n, values in zip(ticker_like_fields, series, strict=True)
            if (abs(values - prices) > 0.2 * prices).mean() > 0.5
        ]
        fields = [n for n in fields if n not in distant_columns]
    outnumbered = len(tickers) >= len(fields) or (len(fields) == 1 and len(price_like) > 1)
    has_range = table_block.get_columns(Role.HIGH) and table_block.get_columns(Role.LOW)
    name, label = schema.table.name, schema.get_label(price)
    if outnumbered and not has_range and find_ohlc_columns(schema, [price, *price_like]) is None:
        schema.table.warnings.append(
            Diagnostic(
                f"{name} was read as a column per ticker, one of them named {label}. If it holds one "
                "security, "
                f'pass --price-column "{label}".',
                "wide layout",
            )
        )
        return True
    # With a high and a low, report only the columns that behave like another security's price.
    if ignored_columns := price_like if has_range else unknown_columns:
        schema.table.warnings.append(
            Diagnostic(
                f"{name} was read as one security, by {label}. Other columns that may hold prices were left "
                f"out: {format_list(map(schema.get_label, ignored_columns), 8)}. --price-column chooses one.",
                "ignored columns",
            )
        )
    return False


def _find_price_like_columns(
    schema: TableSchema, table_block: ColumnBlock, price: int, columns: list[int]
) -> list[int]:
    """Find columns that behave like prices, unlike volumes, ratios and moving averages of the price."""
    prices, *series = schema.sample_numbers([price, *columns])
    price_like = []
    for column, values in zip(columns, series, strict=True):
        valid_values = values[np.isfinite(values) & (values != 0)]
        if len(valid_values) < 2 or np.median(valid_values) > 1e7 or np.mean(valid_values < 0) > 0.02:
            continue
        returns = abs(np.diff(valid_values) / valid_values[1:])
        tracks_price = 2 * np.count_nonzero(abs(values - prices) < 0.05 * prices) > len(valid_values)
        if 0 < np.median(returns) < 0.15 and (is_ticker_like(table_block.fields[column]) or not tracks_price):
            price_like.append(column)
    return price_like


def _warn_of_adjusted_close(schema: TableSchema, close: int, columns: list[int]) -> None:
    """Warn of a column with a piecewise constant ratio to the close, which may be the adjusted close."""
    if not columns:
        return
    bars = schema.sample_numbers([close, *columns])
    log_close, *others = np.log(np.where(bars > 0, bars, np.nan))
    for column, other in zip(columns, others, strict=True):
        log_ratio = other - log_close
        is_steady = np.count_nonzero(abs(np.diff(log_ratio)) < 0.1 * abs(np.diff(log_close))) > 0.75 * len(
            log_close
        )
        # Market capitalization also has a constant ratio, but a far larger one.
        if is_steady and (abs(log_ratio) > 1e-3).any() and (abs(log_ratio) < np.log(1000)).any():
            schema.table.warnings.append(
                Diagnostic(
                    f"{schema.table.name} {'has no header, and ' * (not schema.has_header)}was read by "
                    f"{schema.get_label(close)}. If "
                    f"{schema.get_label(column)} is the adjusted close, pass --price-column {column + 1}.",
                    "adjusted close",
                )
            )


def _warn_of_unnamed_columns(schema: TableSchema, columns: list[int]) -> None:
    if labels := [f"column {n + 1}" for n in columns if n > schema.date_column and schema.sample_values(n)]:
        schema.table.warnings.append(
            Diagnostic(
                f"{schema.table.name} has numbers under no ticker, which were left out: "
                f"{format_list(labels, 8)}. To read a column, write its ticker above it.",
                "unnamed columns",
            )
        )
