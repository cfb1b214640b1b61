"""Close and open matrices on the run's calendar, with missing-data and delisting masks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class PriceMatrix:
    """Prices of every ticker on every bar.

    Parameters
    ----------
    closes, opens : ndarray of shape (bar_count, ticker_count)
        NaN where a ticker did not trade. `opens` may be None.
    """

    closes: np.ndarray
    opens: np.ndarray | None
    #: A ticker with no close for more bars than this counts as delisted.
    max_gap: int
    #: The last price of a resampled bar that ends in a halt, and NaN elsewhere. Nothing is filled at it.
    last_prices: np.ndarray | None = None
    #: The closes that await confirmation, and NaN elsewhere. Nothing is filled at one or marked to it, but it
    #: postpones a delisting, and a ticker that never trades again is settled at it.
    unconfirmed: np.ndarray | None = None
    #: Mask of the closes that later bars show to be stale. Signals see them, but no order fills at one.
    is_unfillable: np.ndarray | None = None

    @cached_property
    def is_complete(self) -> bool:
        return not np.isnan(self.closes).any()

    @cached_property
    def has_price(self) -> np.ndarray:
        return ~np.isnan(self.closes)

    @cached_property
    def is_delisted(self) -> np.ndarray:
        """Mask (bar, ticker) of the tickers with no close for more than `max_gap` bars."""
        return self._bar_indices - self._last_quoted_bar > self.max_gap

    @cached_property
    def mark_prices(self) -> np.ndarray:
        """Latest known price, of shape (bar_count, ticker_count)."""
        if self.is_complete:
            return self.closes
        if self.last_prices is None and self.unconfirmed is None:
            return np.take_along_axis(self.closes, self._last_quoted_bar, axis=0)
        prices = self.closes
        if self.unconfirmed is not None:
            settlements = np.take_along_axis(self.unconfirmed, self._last_quoted_bar, axis=0)
            prices = np.where(self.is_delisted, settlements, prices)
        if self.last_prices is not None:
            prices = np.where(np.isnan(prices), self.last_prices, prices)
        return pd.DataFrame(prices).ffill().to_numpy()

    def get_fill_prices(self, fill: str) -> np.ndarray:
        """Return the fill prices, of shape (bar_count, ticker_count), with NaN where no fill is possible.

        Parameters
        ----------
        fill : str
            "open" or "close".
        """
        if fill == "open":
            return self._traded_opens
        return (
            self.closes if self.is_unfillable is None else np.where(self.is_unfillable, np.nan, self.closes)
        )

    def find_delisting_bars(self, bar_indices: np.ndarray, ticker_indices: np.ndarray) -> np.ndarray:
        """Find the first bar on which each ticker counts as delisted, or the bar count if it never does.

        Parameters
        ----------
        bar_indices : ndarray of int
            First bar to search from.
        ticker_indices : ndarray of int
            Columns, broadcast against `bar_indices`.
        """
        if self.is_complete:
            return np.full(np.broadcast(bar_indices, ticker_indices).shape, len(self.closes))
        return self._next_delisting[bar_indices, ticker_indices]

    @cached_property
    def _traded_opens(self) -> np.ndarray:
        assert self.opens is not None
        return np.where((self.opens > 0) & np.isfinite(self.opens) & self._is_quoted, self.opens, np.nan)

    @cached_property
    def _is_quoted(self) -> np.ndarray:
        """Mask (bar, ticker) of the closes, confirmed or not."""
        return self.has_price if self.unconfirmed is None else self.has_price | ~np.isnan(self.unconfirmed)

    @cached_property
    def _last_quoted_bar(self) -> np.ndarray:
        return np.maximum.accumulate(np.where(self._is_quoted, self._bar_indices, 0), axis=0)

    @cached_property
    def _next_delisting(self) -> np.ndarray:
        delisted = np.where(self.is_delisted, self._bar_indices, len(self.closes))
        return np.minimum.accumulate(delisted[::-1], axis=0)[::-1]

    @property
    def _bar_indices(self) -> np.ndarray:
        return np.arange(len(self.closes), dtype=np.int32)[:, None]


def remove_overnight_returns(price_matrix: PriceMatrix, days: np.ndarray) -> PriceMatrix:
    """Chain each ticker's intraday returns into a price series without overnight moves.

    The first close of each day becomes NaN, so that the night does not count as a zero return.

    Parameters
    ----------
    price_matrix : PriceMatrix
        Intraday prices.
    days : ndarray of shape (bar_count,)
        Trading-day number of each bar.
    """
    closes, bar_indices = price_matrix.closes, np.arange(len(days))[:, None]
    previous_bar = np.full(closes.shape, -1)  # the bar of each ticker's last close
    previous_bar[1:] = np.maximum.accumulate(np.where(price_matrix.has_price, bar_indices, -1))[:-1]
    previous_close = np.take_along_axis(closes, previous_bar, axis=0)
    is_first_of_day = price_matrix.has_price & (previous_bar >= 0) & (days[previous_bar] != days[:, None])
    overnight_growth = np.cumprod(np.where(is_first_of_day, closes / previous_close, 1.0), axis=0)
    return PriceMatrix(
        np.where(is_first_of_day, np.nan, closes / overnight_growth), None, price_matrix.max_gap
    )
