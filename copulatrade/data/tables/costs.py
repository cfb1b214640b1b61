"""Read per-ticker trading and borrowing costs, either constant or effective from a date."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.backtest.costs import COST_HEADER_STEMS, TICKER_COSTS
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.text_table import TextTable
from copulatrade.data.tables.tickers import index_by_ticker, match_tickers, read_ticker_rows, reindex_tickers
from copulatrade.errors import InputError, format_list

#: Minimum and maximum of each column. A negative fee is a rebate.
COST_RANGES = {cost.option: cost.bounds for cost in TICKER_COSTS}
_COLUMN_PATTERNS = {cost.option: cost.header_pattern for cost in TICKER_COSTS}
_REQUIRED_COLUMNS = f"ticker and any of {format_list(_COLUMN_PATTERNS)}"


class CostTable(NamedTuple):
    """Per-ticker costs.

    Parameters
    ----------
    standing : DataFrame
        Undated rows by ticker, with a column for each cost and NaN where none is given.
    dated : DataFrame or None
        Dated rows in ascending order, with `date` and `ticker` before the cost columns.
    """

    standing: pd.DataFrame
    dated: pd.DataFrame | None

    def select_tickers(self, tickers: Sequence[str]) -> CostTable:
        """Return one standing row for each ticker, and only those tickers' dated rows.

        Parameters
        ----------
        tickers : sequence of str
            Tickers of the prices.
        """
        dated = self.dated
        if dated is not None:
            dated = dated.assign(ticker=match_tickers(dated["ticker"], tickers))
            dated = dated.dropna(subset="ticker").reset_index(drop=True)
        return CostTable(reindex_tickers(self.standing, tickers), dated)


def read_costs(source: TableSource) -> CostTable:
    """Read and validate a cost table.

    Parameters
    ----------
    source : path or DataFrame
        A ticker column, cost columns and an optional effective date.
    """
    text_table, ticker_column = read_ticker_rows(
        source, "--costs", _REQUIRED_COLUMNS, "|".join(_COLUMN_PATTERNS.values())
    )
    values = _parse_cost_columns(text_table)
    date_column = text_table.find_column("(?:start|effective)?date|(?:effective)?from|start|effective")
    dates = (
        np.full(len(values), "NaT", "M8[us]")
        if date_column is None
        else text_table.parse_optional_timestamps([date_column]).local
    )
    standing = index_by_ticker(
        text_table.filter_rows(np.isnat(dates)), ticker_column, values[np.isnat(dates)].reset_index(drop=True)
    )
    if np.isnat(dates).all():
        return CostTable(standing, None)
    keys = pd.DataFrame({"date": dates, "ticker": text_table.get_texts(ticker_column)})
    dated = text_table.drop_duplicate_rows(keys.join(values)[~np.isnat(dates)], "date")
    return CostTable(standing, dated.sort_values("date", kind="stable", ignore_index=True))


def expand_costs(
    standing: pd.DataFrame | None, dated: pd.DataFrame | None, dates: pd.Index, tickers: Sequence[str]
) -> dict[str, np.ndarray]:
    """Expand a cost table to bars. A dated value applies from the first bar on or after its date.

    Parameters
    ----------
    standing, dated : DataFrame or None
        The fields of a `CostTable`.
    dates : Index of shape (bar_count,)
        Bar timestamps.
    tickers : sequence of str
        Tickers of the prices.

    Returns
    -------
    dict of str to ndarray of shape (bar_count, ticker_count)
        Read-only values of each cost, NaN where the table gives none.
    """
    tickers, arrays = list(tickers), {}
    standing_costs = pd.DataFrame(standing, dtype=float).reindex(index=tickers, columns=list(COST_RANGES))
    if dated is not None:
        columns = pd.Index(tickers).get_indexer(pd.Index(dated["ticker"]))
        bars = np.searchsorted(dates.to_numpy(), dated["date"].to_numpy())
    for name, values in zip(COST_RANGES, standing_costs.to_numpy().T, strict=True):
        if dated is not None and not np.isnan(dated_values := dated[name].to_numpy(dtype=float)).all():
            rows = np.flatnonzero(~np.isnan(dated_values) & (columns >= 0) & (bars < len(dates)))
            latest_row = np.full((len(dates), len(tickers)), -1)  # the rows are oldest first
            np.maximum.at(latest_row, (bars[rows], columns[rows]), rows)
            latest_row = np.maximum.accumulate(latest_row)
            values = np.where(latest_row < 0, values, dated_values[latest_row])
        arrays[name] = np.broadcast_to(values, (len(dates), len(tickers)))
    return arrays


def _parse_cost_columns(text_table: TextTable) -> pd.DataFrame:
    columns = {
        cost: n
        for cost, pattern in _COLUMN_PATTERNS.items()
        if (n := text_table.find_column(pattern)) is not None
    }
    for index, name in enumerate(text_table.names):
        # Ignoring a misspelt cost, or one in other units, would understate the costs.
        resembles_cost = re.search(COST_HEADER_STEMS, normalize_name(name))
        if index not in columns.values() and (
            resembles_cost or difflib.get_close_matches(name, _COLUMN_PATTERNS, cutoff=0.75)
        ):
            raise InputError(
                f"{text_table.name} has a column {name!r}, which is no known cost. It needs "
                f"{_REQUIRED_COLUMNS}."
            )
    values = text_table.parse_values(list(columns.values()), unit="bps?")
    for (cost, column), column_values in zip(columns.items(), values.T, strict=True):
        minimum, maximum = COST_RANGES[cost]
        for row in np.flatnonzero((column_values < minimum) | (column_values > maximum)).tolist():
            text = text_table.get_texts(column)[row]
            raise text_table.make_row_error(
                row, f"{cost} is {text!r}. It must be from {minimum:g} to {maximum:,.0f}."
            )
    return pd.DataFrame(values, columns=list(columns)).reindex(columns=list(COST_RANGES))
