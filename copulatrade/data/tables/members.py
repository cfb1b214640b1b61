"""Read point-in-time index membership."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.tickers import match_tickers, read_ticker_rows
from copulatrade.errors import InputError

_DATE_NAME_TEMPLATE = "(?:date|member|valid|effective|mbr)?(?:{})(?:date|dt|day|on)?"
START_PATTERN = _DATE_NAME_TEMPLATE.format(
    "start|from|begin|since|added|joined|entry|first|beginn|von|debut|inicio|desde"
)
END_PATTERN = _DATE_NAME_TEMPLATE.format(
    "end|ending|to|thru|through|until|removed|deleted|left|exit|last|ende|bis|fin|hasta"
)
OPEN_ENDED_PATTERN = r"present|current|now|today|active|ongoing|open|.*\b9999\b.*|99991231|99999999"


@dataclass(frozen=True, eq=False)
class Membership:
    """Point-in-time index membership.

    Parameters
    ----------
    frame : DataFrame
        `ticker`, `start` and `end` of each interval. A ticker is a member while start <= date < end.
    """

    frame: pd.DataFrame

    def compute_mask(self, dates: pd.Index | np.ndarray, tickers: Sequence[str]) -> np.ndarray:
        """Return a boolean membership mask of shape (date_count, ticker_count).

        Parameters
        ----------
        dates : Index or ndarray of datetime64
            Dates to test.
        tickers : sequence of str
            Tickers to test. One that is absent from the table is never a member.
        """
        days = pd.DatetimeIndex(dates).tz_localize(None).to_numpy().astype("M8[D]")
        columns = {ticker: index for index, ticker in enumerate(dict.fromkeys(tickers))}
        is_member = np.zeros((len(columns), len(days)), bool)
        starts, ends = (self.frame[bound].to_numpy().astype("M8[D]") for bound in ("start", "end"))
        for ticker, start, end in zip(
            match_tickers(self.frame["ticker"], tickers), starts, ends, strict=True
        ):
            if ticker is not None:
                is_member[columns[ticker]] |= ~(days < start) & ~(days >= end)  # NaT compares as false
        return is_member[[columns[ticker] for ticker in tickers]].T

    def compute_price_coverage(self, prices: pd.DataFrame) -> pd.Series:
        """Return the fraction of members with a price on each date. Less than 1 allows survivorship bias.

        Parameters
        ----------
        prices : DataFrame of shape (bar_count, ticker_count)
            Closes. The result is NaN on dates without members.
        """
        tickers = list(prices.columns)
        names = self.frame["ticker"].tolist()
        matches = match_tickers(names, tickers)
        unpriced = {name.casefold() for name, match in zip(names, matches, strict=True) if match is None}
        is_member = self.compute_mask(prices.index, [*tickers, *unpriced])
        priced_count = (is_member[:, : len(tickers)] & prices.notna().to_numpy()).sum(axis=1)
        return pd.Series(priced_count, prices.index) / pd.Series(is_member.sum(axis=1), prices.index)


def read_members(source: TableSource) -> Membership:
    """Read membership intervals. A ticker may have several, and they may overlap.

    Parameters
    ----------
    source : path or DataFrame
        Ticker, start and end columns. A blank date is unbounded.
    """
    required_columns = "ticker, start and end"
    text_table, ticker_column = read_ticker_rows(
        source, "--members", required_columns, f"{START_PATTERN}|{END_PATTERN}"
    )
    if not text_table.rows:
        raise InputError(f"{text_table.name} has no members. Add a row for each spell in the index.")
    start, end = text_table.find_column(START_PATTERN), text_table.find_column(END_PATTERN)
    if start is None or end is None:
        # Start dates alone would list only current members, which is survivorship bias.
        missing_column = "start" if start is None else "end"
        raise InputError(
            f"{text_table.name} has no column {missing_column}. It needs {required_columns}, "
            "though cells may be blank."
        )
    days = text_table.parse_dates([start, end], blank_pattern=OPEN_ENDED_PATTERN)
    for row in np.flatnonzero(days[:, 1] < days[:, 0]).tolist():
        ticker, (first, last) = text_table.get_texts(ticker_column)[row], days[row]
        raise text_table.make_row_error(
            row, f"{ticker} ends on {last}, before it starts on {first}. Correct the dates."
        )
    starts, ends = days.astype("M8[us]").T
    return Membership(
        pd.DataFrame({"ticker": text_table.get_texts(ticker_column), "start": starts, "end": ends})
    )
