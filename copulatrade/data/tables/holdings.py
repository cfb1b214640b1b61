"""Read actual holdings from a plain table or a broker's export of positions."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from copulatrade.data.parsers.numbers import is_number
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.grids import Grid, Row, TableSource
from copulatrade.data.tables.statements import (
    Section,
    drop_excluded_assets,
    extract_section,
    get_detail_levels,
    get_listings,
)
from copulatrade.data.tables.text_table import TextTable
from copulatrade.data.tables.tickers import index_by_ticker, read_ticker_rows
from copulatrade.errors import InputError, format_list

_SHARES = (
    "(?:net|numberof)?(?:shares?|quantity|qty|units)(?:held)?|positions?|holdings?|"
    "anzahl|stucke?|quantite|cantidad|quantita|aantal"
)
_SHORT = ("short", "s", "sell", "positionsideshort")
_OPEN_POSITIONS = Section("Open Positions", ("POST",), "ticker,shares")


def read_holdings(source: TableSource) -> pd.Series:
    """Read the shares held of each ticker, negative if short. A table with no rows holds nothing.

    Parameters
    ----------
    source : path, DataFrame, Series or dict
        A table of holdings, or a broker's export of positions.

    Returns
    -------
    Series
        Shares by `Listing.label`. `attrs["listings"]` maps each label to its `Listing`.
    """
    text_table, ticker_column = read_ticker_rows(
        source, "--holdings", "ticker and shares", _SHARES, _extract_positions, drop_excluded_assets
    )
    share_column, side_column = _find_share_and_side_columns(text_table)
    shares = text_table.parse_values([share_column])[:, 0]
    for row in np.flatnonzero(np.isnan(shares)).tolist():
        raise text_table.make_row_error(
            row, f"{text_table.get_texts(ticker_column)[row]} has no number of shares. Write 0 for none."
        )
    if side_column is not None:
        is_short = np.array(
            [normalize_name(text) in _SHORT for text in text_table.get_texts(side_column)], bool
        )
        shares = np.where(is_short, -np.abs(shares), shares)
    listings = get_listings(text_table, ticker_column)
    labels = [instrument.label for instrument in listings]
    positions = _aggregate_lots(text_table, pd.DataFrame({"label": labels, "shares": shares}))
    text_table = text_table.replace_column(ticker_column, labels).filter_rows(
        np.isin(np.arange(len(labels)), positions.index)
    )
    # A duplicate row may be a second lot or a mistake, and the two would give different orders.
    holdings = index_by_ticker(text_table, ticker_column, positions[["shares"]], allow_identical_rows=False)[
        "shares"
    ]
    holdings.attrs["listings"] = dict(zip(labels, listings, strict=True))
    return holdings


def _aggregate_lots(text_table: TextTable, positions: pd.DataFrame) -> pd.DataFrame:
    """Drop the lots of a label that has a summary row, and sum those of any other into its first row."""
    levels = pd.Series(get_detail_levels(text_table), dtype=str)
    for row in np.flatnonzero(~levels.isin(["", "summary", "lot"])).tolist():
        raise text_table.make_row_error(
            row, f"the level of detail is {levels[row]!r}, not summary or lot. Pass trades as --fills."
        )
    is_lot = levels == "lot"
    lots = positions[is_lot & ~positions["label"].isin(positions["label"][~is_lot])]
    for column in text_table.find_columns("reportdate|clientaccountid") if len(lots) else ():
        if len(values := sorted(set(text_table.get_texts(column)))) > 1:
            raise InputError(
                f"{text_table.name} has lots for more than one {text_table.names[column]}: "
                f"{format_list(values, 4)}. Export the positions of one account on one date."
            )
    totals = lots.assign(shares=lots.groupby("label")["shares"].transform("sum")).drop_duplicates("label")
    return pd.concat([positions[~is_lot], totals]).sort_index()


def _find_share_and_side_columns(text_table: TextTable) -> tuple[int, int | None]:
    """Return the share and side column indices. A column named Position may be either."""
    side = text_table.find_column("side|longshort|direction")
    position, share_column = (
        text_table.find_column("position"),
        text_table.find_first_column("shares", f"(?!position$)(?:{_SHARES})"),
    )
    if (
        position is not None
        and share_column is not None
        and not any(map(is_number, text_table.get_texts(position)))
    ):
        return share_column, position if side is None else side
    return text_table.find_first_column("shares", _SHARES) or 0, side


def _extract_positions(grid: Grid) -> Iterator[Row]:
    """Return a grid's rows, less the other sections of an export of Interactive Brokers."""
    rows = extract_section(grid, _OPEN_POSITIONS)
    head = list(itertools.islice(rows, 5))
    rows = itertools.chain(head, rows)
    for index, row in enumerate(head):
        if "Financial Instrument" in row.cells and "Position" in row.cells:
            return _take_portfolio_rows(itertools.islice(rows, index, None), row.cells.index("Position"))
    return rows


def _take_portfolio_rows(rows: Iterator[Row], position_column: int) -> Iterator[Row]:
    """Trader Workstation lists the cash below the positions, under a title of its own."""
    for row in itertools.takewhile(lambda row: any(row.cells[1:]), rows):
        if any(row.cells[position_column : position_column + 1]):
            yield row
