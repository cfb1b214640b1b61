"""Convert vendor columns to closes and opens on a common adjustment basis."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from copulatrade.data.calendar import format_timestamp
from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.columns.blocks import ColumnBlock
from copulatrade.data.parsers.columns.ohlc import is_within_range
from copulatrade.data.parsers.columns.price_column import find_nonempty_columns
from copulatrade.data.parsers.columns.roles import (
    QUOTED_ROLES,
    Role,
    classify_column,
    get_name_variants,
    may_be_adjusted_close,
)
from copulatrade.data.parsers.columns.schema import TableSchema
from copulatrade.data.parsers.columns.vendors import (
    FIXED_POINT,
    LEAN_PRICE_SCALE,
    LEAN_TIMESTAMP,
    OPTIONAL_FACTORS,
    SIGNED_PRICES,
    SPLIT_FACTORS,
    UNAPPLIED_FACTORS,
)
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.series import Quotes
from copulatrade.diagnostics import Diagnostic

#: Maps a column index to its values on one ticker's bars.
ColumnReader = Callable[[int], np.ndarray]


def read_opens(
    schema: TableSchema, block: ColumnBlock, price_column: int, read_column: ColumnReader
) -> np.ndarray | None:
    """Read the opens and rescale them to the adjustment basis of the price column.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    block : ColumnBlock
        Columns of one security.
    price_column : int
        Index of the close column.
    read_column : callable
        Maps a column index to its values, of shape (bar_count,).

    Returns
    -------
    ndarray of shape (bar_count,) or None
        None if there are no opens or their basis cannot be determined.
    """

    def read_first_column(*roles: Role) -> np.ndarray | None:
        columns = find_nonempty_columns(schema, block, *roles)
        return np.abs(read_column(columns[0])) if columns else None  # CRSP signs its midpoints

    price_role = block.roles.get(price_column)
    is_adjusted = price_role is Role.ADJUSTED or may_be_adjusted_close(block.fields.get(price_column, ""))
    opens = read_first_column(Role.ADJUSTED_OPEN) if price_role is Role.ADJUSTED else None
    if opens is None:
        opens = read_first_column(Role.OPEN)
        if opens is not None and (is_adjusted or price_role is Role.TOTAL):
            if (closes := read_first_column(*QUOTED_ROLES)) is not None:
                opens = opens * read_column(price_column) / np.where(closes > 0, closes, np.nan)
            else:  # Without a quoted close, only the low-high range can confirm a common basis.
                low, high = read_first_column(Role.LOW), read_first_column(Role.HIGH)
                if low is None or high is None or not is_within_range(read_column(price_column), low, high):
                    return None
    return None if opens is None else np.where(opens > 0, opens, np.nan)


def check_opens_in_range(schema: TableSchema, block: ColumnBlock, read_column: ColumnReader) -> list[str]:
    """Return a warning if opens often lie outside the low-high range, as a previous close would.

    Parameters
    ----------
    schema : TableSchema
        Detected column layout.
    block : ColumnBlock
        Columns of one security.
    read_column : callable
        Maps a column index to its values, of shape (bar_count,).
    """
    columns = [
        candidates[0]
        for column_role in (Role.OPEN, Role.LOW, Role.HIGH)
        if (candidates := find_nonempty_columns(schema, block, column_role))
    ]
    if len(columns) == 3:
        with contextlib.suppress(AmbiguousFormatError):
            bars = np.abs([read_column(column) for column in columns])
            bars = bars[:, (bars > 0).all(axis=0)]
            if bars.size and not is_within_range(*bars):
                return [
                    Diagnostic(
                        f"In {schema.table.name}, {block.fields[columns[0]]} is often outside the bar's low "
                        "and high, so it may be the previous close. --fill open would then trade at stale "
                        "prices. Correct that column, or use --fill close.",
                        "stale opens",
                    )
                ]
    return []


def apply_vendor_conventions(
    ticker: str, quotes: Quotes, schema: TableSchema, block: ColumnBlock, read_column: ColumnReader
) -> Quotes:
    """Undo vendor encodings of prices: signed midpoints, separate split factors and fixed-point integers.

    Parameters
    ----------
    ticker : str
        Ticker, for warnings.
    quotes : Quotes
        Prices as written in the table.
    schema : TableSchema
        Detected column layout.
    block : ColumnBlock
        Columns of the security.
    read_column : callable
        Maps a column index to its values, of shape (bar_count,).
    """
    names = get_name_variants(quotes.column)
    if classify_column(quotes.column) in (Role.ADJUSTED, Role.TOTAL) or may_be_adjusted_close(quotes.column):
        quotes = replace(quotes, adjusted=True)
    factor_name = next((SPLIT_FACTORS[name] for name in names if name in SPLIT_FACTORS), None)
    factor_column = next(
        (n for n, name in block.fields.items() if factor_name and factor_name in get_name_variants(name)),
        None,
    )
    has_events = quotes.splits is not None or quotes.total_returns is not None
    if (
        classify_column(quotes.column) in QUOTED_ROLES
        and factor_column is None
        and not (schema.source.price_column or has_events)
    ):
        quotes = replace(
            quotes, warnings=quotes.warnings + _check_unapplied_factors(quotes, schema, block, read_column)
        )
    if names[0] in SIGNED_PRICES and (is_negative := quotes.prices < 0).any():
        warning = Diagnostic(
            f"{ticker} has {is_negative.sum():,} negative {quotes.column} values from "
            f"{format_timestamp(quotes.dates[is_negative][0])}. That is how CRSP marks a bid-ask midpoint, "
            "so the sign was dropped.",
            "bid-ask midpoint",
        )
        quotes = replace(quotes, prices=np.abs(quotes.prices), warnings=[*quotes.warnings, warning])
    if factor_name and not schema.source.price_column:
        if schema.source.volumes and (factor_column is not None or quotes.total_returns is not None):
            quotes = replace(quotes, traded=np.where(quotes.prices > 0, quotes.prices, np.nan))
        if factor_column is not None:
            return _apply_split_factors(
                ticker, quotes, block.fields[factor_column], read_column(factor_column)
            )
        if factor_name not in OPTIONAL_FACTORS:
            warning = Diagnostic(
                f"{quotes.column} in {quotes.origin} is not adjusted for splits. "
                f"Export {factor_name} with it.",
                "missing split factors",
            )
            return replace(quotes, warnings=[*quotes.warnings, warning])
    for marker_columns, scale in FIXED_POINT.items():
        if set(marker_columns) <= set(map(normalize_name, schema.table.names[:8])):
            finite_prices = quotes.prices[np.isfinite(quotes.prices)]
            if (
                len(finite_prices)
                and not (finite_prices % 1).any()
                and np.median(finite_prices) > scale / 1000
            ):
                warning = Diagnostic(
                    f"{quotes.origin} writes prices as whole numbers; they were divided by {scale:,.0f}.",
                    "price scale",
                )
                return _divide_prices(quotes, scale, [warning])
    if _is_lean_equity_file(schema):
        warning = Diagnostic(
            f"{quotes.origin} has the format of Lean's equity files, so its prices were divided by "
            f"{LEAN_PRICE_SCALE:,}. Add a header row to read them as written.",
            "lean format",
        )
        return _divide_prices(quotes, LEAN_PRICE_SCALE, [warning])
    return quotes


def _is_lean_equity_file(schema: TableSchema) -> bool:
    """Check for Lean's timestamp, integer OHLC and volume. Its crypto and forex files have decimals."""
    if schema.has_header or len(schema.column_types) != 6 or schema.date_column != 0:
        return False
    prices = schema.sample_numbers([1, 2, 3, 4])
    has_timestamps = all(re.fullmatch(LEAN_TIMESTAMP, cell) for cell in schema.sample_values(0))
    return has_timestamps and bool((prices % 1 == 0).all())


def _apply_split_factors(ticker: str, quotes: Quotes, factor_name: str, factors: np.ndarray) -> Quotes:
    warnings = []
    if (lacks_factor := ~(factors > 0) & ~np.isnan(quotes.prices)).any():
        warnings.append(
            Diagnostic(
                f"{ticker} has {lacks_factor.sum():,} prices without {factor_name}, from "
                f"{format_timestamp(quotes.dates[lacks_factor][0])}. "
                "They count as missing."
                " Export that factor for every date.",
                "partial split factors",
            )
        )
    factors = np.where(factors > 0, factors, np.nan)
    volumes = None if quotes.volumes is None else quotes.volumes * factors
    adjusted = _divide_prices(quotes, factors, warnings)
    return replace(
        adjusted,
        column=f"{quotes.column} / {factor_name}",
        volumes=volumes,
        adjusted=True,
        split_factors=None if quotes.traded is None else factors,
    )


def _check_unapplied_factors(
    quotes: Quotes, schema: TableSchema, block: ColumnBlock, read_column: ColumnReader
) -> list[str]:
    """Return a warning if an adjustment factor changes but was not applied to the price."""
    for column, name in block.fields.items():
        is_known_factor = re.fullmatch(UNAPPLIED_FACTORS, normalize_name(name))
        if not is_known_factor and column not in schema.factor_candidates:
            continue
        with contextlib.suppress(
            AmbiguousFormatError
        ):  # An invalid cell in an unused column is not an error.
            factors = read_column(column)
            is_change = np.diff(factors[factors > 0]) != 0
            # An unrecognized column is a factor if it rarely changes and is not an integer count or flag.
            is_integer = not re.search("adj|fac", normalize_name(name)) and not (factors % 1 > 0).any()
            if is_change.any() and (is_known_factor or (is_change.mean() <= 0.25 and not is_integer)):
                return [
                    Diagnostic(
                        f"{name} changes in {quotes.origin}, and was not applied to {quotes.column}. Unless "
                        "that is adjusted already, splits and dividends will look like mispricings: add a "
                        "column named Adj Close.",
                        "unapplied factor",
                    )
                ]
    return []


def _divide_prices(quotes: Quotes, divisor: np.ndarray | float, warnings: Sequence[str]) -> Quotes:
    opens = None if quotes.opens is None else quotes.opens / divisor
    return replace(
        quotes, prices=quotes.prices / divisor, opens=opens, warnings=[*quotes.warnings, *warnings]
    )
