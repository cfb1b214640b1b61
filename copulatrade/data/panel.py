"""Prices and related series, as named fields on one calendar."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Panel:
    """Fields by name, each with the dates and tickers of "close". A missing value is NaN, never filled.

    - "close" and "open" are adjusted alike.
    - "volume" counts shares on the basis of the closes, so close x volume is the value traded.
    - "traded" is the close at which shares really changed hands, before any adjustment.
    - "split_factor" is the product of all later split ratios, for tickers whose source states them.
    - "mark" is the last price of a resampled bar that ends in a halt, and so has no close. Shares are valued
      at it, but cannot be traded.
    - "unconfirmed" is a close that jumped, and is missing from "close". See data/quality.
    - "unfillable" is 1 on a close that later bars show to be stale. Signals see it, but no order fills at it.
    - Any other field is a user's series: a DataFrame, or a Series if it goes by date alone.

    Only "close" is always there.
    """

    fields: Mapping[str, pd.DataFrame | pd.Series]

    @property
    def close(self) -> pd.DataFrame:
        return self.fields["close"]

    def get(self, name: str) -> pd.DataFrame | pd.Series | None:
        """Return a field, or None if it is absent.

        Parameters
        ----------
        name : str
            Field name.
        """
        return self.fields.get(name)

    def select_bars(self, rows: slice | np.ndarray) -> Panel:
        """Select bars by position.

        Parameters
        ----------
        rows : slice or ndarray
            A slice, indices or a mask.
        """
        return Panel({name: field.iloc[rows] for name, field in self.fields.items()})

    def select_tickers(self, columns: slice | np.ndarray) -> Panel:
        """Select tickers by position.

        Parameters
        ----------
        columns : slice or ndarray
            A slice, indices or a mask.
        """
        return Panel(
            {
                name: field.iloc[:, columns] if field.ndim == 2 else field
                for name, field in self.fields.items()
            }
        )

    def replace_closes(self, close: pd.DataFrame) -> Panel:
        """Replace the closes, and reindex the other fields to their dates and tickers.

        Parameters
        ----------
        close : DataFrame of shape (bar_count, ticker_count)
            The new closes.
        """
        reindexed = {
            name: field.reindex_like(close) if field.ndim == 2 else field.reindex(close.index)
            for name, field in self.fields.items()
            if name != "close"
        }
        return Panel({"close": close, **reindexed})

    def add_fields(self, fields: Mapping[str, pd.DataFrame | pd.Series]) -> Panel:
        """Return a panel with more fields.

        Parameters
        ----------
        fields : mapping of str to DataFrame or Series
            Fields on the panel's dates. They replace those of the same name.
        """
        return Panel({**self.fields, **fields})
