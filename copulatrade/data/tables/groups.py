"""Read the group, such as the sector, of each ticker."""

import re

import pandas as pd

from copulatrade.data.parsers.columns.roles import Role, classify_column
from copulatrade.data.parsers.numbers import is_missing
from copulatrade.data.parsers.table import fold_text, normalize_name
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.tickers import index_by_ticker, read_ticker_rows
from copulatrade.errors import InputError, format_list


def read_groups(source: TableSource) -> pd.Series:
    """Read the group of each ticker, omitting tickers with a blank group.

    Parameters
    ----------
    source : path, DataFrame, Series or dict
        A ticker column and a group column.

    Returns
    -------
    Series of str
        Group by ticker.
    """
    text_table, ticker_column = read_ticker_rows(
        source, "--groups", "ticker and one more column, such as sector", ".*"
    )
    other_columns = [index for index, name in enumerate(text_table.names) if name and index != ticker_column]
    candidate_lists = (
        [n for n in other_columns if re.fullmatch("groups?", normalize_name(text_table.names[n]))],
        other_columns,
        [
            n
            for n in other_columns
            if classify_column(text_table.names[n]) not in (Role.NAME, Role.IDENTIFIER, Role.TICKER)
        ],
        [n for n in other_columns if re.search("sector|industry", normalize_name(text_table.names[n]))],
    )
    column = next((candidates[0] for candidates in candidate_lists if len(candidates) == 1), None)
    if column is None:
        raise InputError(
            f"{text_table.name} could give groups by any of "
            f"{format_list(text_table.names[n] for n in other_columns)}. "
            "Keep one of them, or call it group."
        )
    # NA is North America. Energy and ENERGY are one group, under the first spelling.
    spellings: dict[str, str] = {}
    groups = [
        None if is_missing(text) and text != "NA" else spellings.setdefault(_normalize_group_name(text), text)
        for text in text_table.get_texts(column)
    ]
    table = index_by_ticker(text_table, ticker_column, pd.DataFrame({"group": groups})).dropna()
    if table.empty:
        raise InputError(f"{text_table.name} puts no ticker in a group. Add a row for each ticker.")
    return table["group"].astype(str)


def _normalize_group_name(text: str) -> str:
    return " ".join(fold_text(text).split())
