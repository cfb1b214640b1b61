"""Read executed trades from a plain table or a broker's export."""

import re
from functools import partial

import numpy as np
import pandas as pd

from copulatrade.data.parsers.numbers import is_missing
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.parsers.timestamps import ParsedTimestamps
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.statements import (
    Section,
    drop_excluded_assets,
    extract_section,
    get_detail_levels,
    get_listings,
)
from copulatrade.data.tables.text_table import TextTable
from copulatrade.data.tables.tickers import read_ticker_rows
from copulatrade.errors import InputError

_REQUIRED_COLUMNS = "date, ticker, shares and price, and may have side and fee"
_TRADES = Section("Trades", ("TRNT", "CONF"), "date,ticker,shares,price")

_QUANTITY = "(?:shares?|quantity|qty|units|size)"
_FILLED_QUANTITY = f"(?:filled|fill|executed|exec){_QUANTITY}|{_QUANTITY}(?:filled|executed)"
_FILL_PRICE = "(?:avg|average)?(?:fill|filled|trade|t|exec|executed|execution)(?:avg|average|fill)?price"
_AVERAGE_PRICE = "(?:avg|average)price"
_FILL_TIME = "(?:fill|filled|exec|executed|execution|transaction)(?:at|time|date|datetime)"
_COMMISSION = "(?:ib)?comm(?:issions?)?(?:and)?(?:fees?)?(?:usd)?|fees?(?:and)?comm(?:issions?)?"
_FEE = "(?:reg|regulatory|sec|exchange|clearing|misc|other)?fees?(?:usd)?|tax(?:es)?"
_IDENTIFIER = "(?:ib)?(?:exec|execution|fill|trade|transaction|order)?id|pair"
_SIDE = ("side", "action|buysell|direction")
_BUY = "b|bot|bought|buy(?:to(?:open|close|cover))?|cover|youbought.*"
_SELL = "s|ss|sld|sold|sell(?:short|to(?:open|close))?|short(?:sell)?|yousold.*"
_INCOMPLETE_STATUS = ".*(?:cancel|reject|expire|pending|partial).*|new|open|accepted|working|submitted"
#: Levels of detail whose rows restate other rows.
_DERIVED_LEVEL = "(?:closed)?lot|.*summary|washsale"


def read_fills(source: TableSource) -> pd.DataFrame:
    """Read executed trades, in the table's order and with any duplicates.

    Parameters
    ----------
    source : path or DataFrame
        A table of fills, or a broker's export of trades or orders.

    Returns
    -------
    DataFrame
        `row` (the line or row number), `date` (as written), `ticker` (a `Listing.label`), `shares` (negative
        if sold), `price` and `fee` (a cost if positive, NaN if not given). `utc` is added if the dates have
        offsets, and `id` if the table has identifiers. `attrs["where"]` precedes a row number in a message,
        and `attrs["listings"]` maps each ticker to its `Listing`.
    """
    text_table, ticker_column = read_ticker_rows(
        source,
        "--fills",
        _REQUIRED_COLUMNS,
        f"{_QUANTITY}|{_FILLED_QUANTITY}",
        partial(extract_section, section=_TRADES),
        _select_trade_rows,
    )
    share_column, price_column = _find_share_column(text_table), _find_price_column(text_table)
    shares, prices = text_table.parse_values([share_column, price_column]).T
    for row in np.flatnonzero(np.isnan(shares) | (shares == 0)).tolist():
        raise text_table.make_row_error(row, "there is no number of shares. Fill it in, or remove the row.")
    for row in np.flatnonzero(~(prices > 0)).tolist():
        raise text_table.make_row_error(
            row, f"the price is {text_table.get_texts(price_column)[row]!r}. It must be above zero."
        )
    timestamps, listings = _parse_fill_times(text_table), get_listings(text_table, ticker_column)
    fills = pd.DataFrame(
        {
            "row": np.array([row.number for row in text_table.rows], int),
            "date": timestamps.local,
            "ticker": pd.Series([listing.label for listing in listings], dtype=str),
            "shares": _apply_sides(text_table, shares),
            "price": prices,
            "fee": _sum_fees(text_table),
        }
    )
    if timestamps.utc is not None:
        fills["utc"] = timestamps.utc.astype("M8[us]")
    if identifiers := [text_table.get_texts(column) for column in text_table.find_columns(_IDENTIFIER)]:
        fills["id"] = [" ".join(values).strip() for values in zip(*identifiers, strict=True)]
    fills = _drop_restated_executions(text_table, fills)
    fills.attrs = {
        "where": text_table.location_prefix,
        "listings": {listing.label: listing for listing in listings},
    }
    return fills


def _select_trade_rows(text_table: TextTable) -> TextTable:
    """Drop closed lots, summaries, cash transactions and orders that filled no shares."""
    text_table = drop_excluded_assets(text_table)
    text_table = text_table.filter_rows(
        not re.fullmatch(_DERIVED_LEVEL, level) for level in get_detail_levels(text_table)
    )
    share_column = _find_share_column(text_table)
    has_shares = np.array(
        [not is_missing(text) and not _is_zero(text) for text in text_table.get_texts(share_column)]
    )
    statuses = text_table.get_keywords("status")
    is_incomplete = np.array([bool(re.fullmatch(_INCOMPLETE_STATUS, status)) for status in statuses], bool)
    if re.fullmatch(_QUANTITY, normalize_name(text_table.names[share_column])):
        for row in np.flatnonzero(is_incomplete).tolist():
            raise text_table.make_row_error(
                row,
                f"the status is {statuses[row]!r}, and no column gives the quantity that was filled. "
                "Add a column filled_qty, or remove the row.",
            )
    actions = text_table.get_keywords("action")
    is_cash = np.array([bool(text) and not re.fullmatch(f"{_BUY}|{_SELL}", text) for text in actions], bool)
    return text_table.filter_rows(has_shares.astype(bool) | ~(is_incomplete | is_cash))


def _is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?0*[.,]?0*", text))


def _find_share_column(text_table: TextTable) -> int:
    """The filled quantity takes precedence over the ordered quantity."""
    if (column := text_table.find_column(_FILLED_QUANTITY)) is not None:
        return column
    # A column named Filled holds a quantity in some exports, and a time or a flag in others.
    column = text_table.find_column("filled")
    if column is not None and all(
        re.fullmatch(r"[-+]?[\d.,]*", text) for text in text_table.get_texts(column)
    ):
        return column
    return _require_column(text_table, "shares", "shares", _QUANTITY)


def _find_price_column(text_table: TextTable) -> int:
    """In a list of orders, Price is the limit. Beside a cumulative quantity, the average is cumulative."""
    patterns = [_AVERAGE_PRICE, "price"]
    if text_table.find_column("cum(?:qty|quantity)") is not None:
        patterns.reverse()
    return _require_column(text_table, "price", _FILL_PRICE, *patterns)


def _require_column(text_table: TextTable, name: str, *patterns: str) -> int:
    if (column := text_table.find_first_column(*patterns)) is None:
        raise InputError(f"{text_table.name} has no column of {name}. It needs {_REQUIRED_COLUMNS}.")
    return column


def _parse_fill_times(text_table: TextTable) -> ParsedTimestamps:
    """Parse the time of execution, and not that of the order, the report or the settlement."""
    candidates = [
        column
        for pattern in (_FILL_TIME, "datetime", "tradedate")
        for column in text_table.find_columns(pattern)
        # A column such as Fill Time may hold only the time of day.
        if not any(
            re.fullmatch(r"\d\d?:[\d:.]+\s*\w*|\d{6}", text) for text in text_table.get_texts(column)[:1]
        )
    ]
    column = candidates[0] if candidates else text_table.find_date_column(_REQUIRED_COLUMNS)
    texts = text_table.get_texts(column)
    if (updated_column := text_table.find_column("updatedat")) is not None:
        # Alpaca leaves filled_at empty on a partially filled order.
        texts = [
            text or updated for text, updated in zip(texts, text_table.get_texts(updated_column), strict=True)
        ]
    # Flex queries write 20221201;160000, and Schwab writes "POSTING DATE as of TRADE DATE".
    texts = [text.replace(";", " ").rpartition(" as of ")[2] for text in texts]
    if (
        text_table.find_first_column("rundate", "feescomm") is not None
    ):  # Fidelity and Schwab put the month first
        texts = [re.sub(r"^(\d\d)/(\d\d)/(\d{4})", r"\3-\1-\2", text) for text in texts]
    return text_table.replace_column(column, texts).parse_required_timestamps(column)


def _sum_fees(text_table: TextTable) -> np.ndarray:
    """Sum commissions, fees and taxes by row, as positive costs. A row with none is NaN."""
    commission_columns, fee_columns = text_table.find_columns(_COMMISSION), text_table.find_columns(_FEE)
    charges = text_table.parse_values([*commission_columns, *fee_columns])
    totals = np.nansum(charges, axis=0)
    # Brokers write charges as cash flows. With no commission, or a positive one, a negative fee is a rebate.
    if commission_columns and totals[: len(commission_columns)].sum() <= 0:
        charges = np.where(totals < 0, -charges, charges)
    return np.where(np.isnan(charges).all(axis=1), np.nan, np.nansum(charges, axis=1))


def _apply_sides(text_table: TextTable, shares: np.ndarray) -> np.ndarray:
    """Return signed shares. A row without a side keeps its sign."""
    column, signed = text_table.find_first_column(*_SIDE), shares.copy()
    for row, side in enumerate([] if column is None else text_table.get_texts(column)):
        if "cancel" in side.lower() or "(ca.)" in side.lower():
            raise text_table.make_row_error(
                row, f"the side is {side!r}. Remove this row and the trade that it cancels."
            )
        if re.fullmatch(_SELL, normalize_name(side)):
            signed[row] = -abs(shares[row])
        elif side and not re.fullmatch(_BUY, normalize_name(side)):
            raise text_table.make_row_error(row, f"the side is {side!r}. Write buy or sell.")
        elif side and shares[row] < 0:
            raise text_table.make_row_error(
                row, f"the side is {side!r}, but the shares are negative. Correct one of them."
            )
    return signed


def _drop_restated_executions(text_table: TextTable, fills: pd.DataFrame) -> pd.DataFrame:
    """Where a ticker has rows for orders and for their executions, keep the orders."""
    is_order = pd.Series([level == "order" for level in get_detail_levels(text_table)], dtype=bool)
    is_restated = ~is_order & fills["ticker"].isin(fills["ticker"][is_order])
    volumes = fills.assign(bought=fills["shares"].clip(lower=0), sold=(-fills["shares"]).clip(lower=0))
    ordered, executed = (
        volumes[mask].groupby("ticker")[["bought", "sold"]].sum() for mask in (is_order, is_restated)
    )
    for ticker in executed.index[~np.isclose(ordered.loc[executed.index], executed).all(axis=1)]:
        order_text, execution_text = (
            "buy {:,.10g} and sell {:,.10g}".format(*totals.loc[ticker]) for totals in (ordered, executed)
        )
        raise InputError(
            f"{text_table.name} has orders for {ticker} that {order_text} shares, but executions that "
            f"{execution_text}. Export it again with one level of detail."
        )
    return fills[~is_restated].reset_index(drop=True)
