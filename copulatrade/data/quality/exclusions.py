"""Records of the prices that the data-quality stage treats as missing."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_count


class ExclusionReason(StrEnum):
    """Why a price cannot be traded."""

    UNCONFIRMED = "unconfirmed close"
    UNCONFIRMED_OPEN = "unconfirmed open"
    INVALID = "invalid close"
    STALE = "stale close"
    FILLED = "closed-market price"


@dataclass(frozen=True)
class Exclusion:
    """Prices of one ticker that count as missing.

    Attributes
    ----------
    ticker : str
    date, last_date : pandas.Timestamp
        The first and last excluded bar. With `Reason.FILLED`, the bars between them may be valid.
    count : int
        The number of excluded prices.
    reason : Reason
    price : float
        The first excluded price.
    """

    ticker: str
    date: pd.Timestamp
    last_date: pd.Timestamp
    count: int
    reason: ExclusionReason
    price: float

    def to_json(self) -> dict[str, Any]:
        """Convert the fields to JSON types."""
        return asdict(self) | {
            "date": format_timestamp(self.date),
            "last_date": format_timestamp(self.last_date),
            "reason": self.reason.value,
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """Restore a record. An infinite price is stored as null, and is read as NaN.

        Parameters
        ----------
        values : mapping
            The result of `to_json`.
        """
        dates = pd.Timestamp(values["date"]), pd.Timestamp(values["last_date"])
        price = np.nan if values["price"] is None else float(values["price"])
        return cls(values["ticker"], *dates, values["count"], ExclusionReason(values["reason"]), price)


def list_exclusions(prices: pd.DataFrame, mask: np.ndarray, reason: ExclusionReason) -> list[Exclusion]:
    """Create one record for each selected price.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Prices before the exclusion.
    mask : ndarray of shape (bar_count, ticker_count)
        True where a price is excluded.
    reason : ExclusionReason
        Reason of every record.
    """
    if not mask.any():  # far quicker than nonzero on a large panel
        return []
    rows, columns = np.nonzero(mask)
    cells = zip(prices.columns[columns], prices.index[rows], prices.to_numpy()[mask].tolist(), strict=True)
    return [Exclusion(ticker, date, date, 1, reason, price) for ticker, date, price in cells]


def summarize_exclusions(exclusions: Sequence[Exclusion]) -> list[Diagnostic]:
    """Return a list with one warning that counts the excluded prices, or an empty list.

    Parameters
    ----------
    exclusions : sequence of Exclusion
        Records to summarize.
    """
    parts = []
    for reason in ExclusionReason:
        if records := [record for record in exclusions if record.reason is reason]:
            count, first = (
                sum(record.count for record in records),
                min(records, key=lambda record: record.date),
            )
            example = f"{'first ' * (count > 1)}{first.ticker} on {format_timestamp(first.date)}"
            parts.append(f"{format_count(count, reason.value)} ({example})")
    text = f"Treated as missing: {', '.join(parts)}. `copulatrade prices` lists them."
    tickers = dict.fromkeys(record.ticker for record in exclusions)
    return [Diagnostic(text, "excluded prices", tickers)] if parts else []


def build_exclusion_mask(prices: pd.DataFrame, exclusions: Sequence[Exclusion]) -> np.ndarray:
    """Build the mask of missing closes that an exclusion explains, and that are therefore not gaps.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes, which give the mask its axes.
    exclusions : sequence of Exclusion
        Excluded prices.
    """
    mask, dates = np.zeros(prices.shape, dtype=bool), prices.index.to_numpy()
    columns = {ticker: index for index, ticker in enumerate(prices.columns)}
    for record in exclusions:
        if record.ticker in columns and record.reason not in (
            ExclusionReason.FILLED,
            ExclusionReason.UNCONFIRMED_OPEN,
        ):
            first = dates.searchsorted(record.date.to_datetime64())
            stop = dates.searchsorted(record.last_date.to_datetime64(), side="right")
            mask[first:stop, columns[record.ticker]] = True
    return mask
