"""Prices and rates in the layout that the ledger reads."""

from typing import Any, NamedTuple

import numpy as np

from copulatrade.compiling import jitable_inline
from copulatrade.engine.price_matrix import PriceMatrix
from copulatrade.execution.records import AssetBarData, CostRates, StructuredRecord

_YEAR = np.timedelta64(365, "D")


class Quote(StructuredRecord):
    """Prices of one ticker on one bar."""

    #: Last available close.
    mark: float
    #: Fill price, or NaN if the ticker cannot trade.
    price: float
    has_close: bool
    delisted: bool


class Bar(StructuredRecord):
    """Data of one bar that all tickers share."""

    #: Calendar time since the previous bar, in years.
    years: float
    #: Return on cash over that time.
    interest: float
    #: Row of the cost schedule in effect.
    schedule_row: int
    #: Whether a signal on this bar would hold a position outside the trading hours.
    is_outside_session: bool
    #: Whether any ticker becomes delisted at this close.
    has_delisting: bool


class Market(NamedTuple):
    """Record arrays of prices and rates."""

    #: `Quote`, shape (bar_count, ticker_count).
    quotes: np.ndarray
    #: `Bar`, shape (bar_count,).
    bars: np.ndarray
    #: `CostRates`, shape (schedule_row_count, ticker_count).
    cost_schedule: np.ndarray
    #: `AssetBarData`, shape (bar_count, ticker_count), or (1, 1) if constant.
    asset_data: np.ndarray


def create_default_asset_data() -> np.ndarray:
    """Create the single `AssetBarData` record that applies to every bar and ticker."""
    return AssetBarData.create_array((1, 1), split=1)


@jitable_inline
def get_cost_rates(market: Market, bar: int, ticker: int) -> CostRates:
    """Get the cost rates in effect.

    Parameters
    ----------
    market : Market
        Prices and rates.
    bar, ticker : int
        Indices.
    """
    return market.cost_schedule[market.bars[bar].schedule_row, ticker]


@jitable_inline
def get_asset_data(market: Market, bar: int, ticker: int) -> AssetBarData:
    """Get the funding rate, dividend, illiquidity and split factor.

    Parameters
    ----------
    market : Market
        Prices and rates.
    bar, ticker : int
        Indices.
    """
    is_per_bar = len(market.asset_data) > 1
    return market.asset_data[bar * is_per_bar, ticker * is_per_bar]


@jitable_inline
def has_split(market: Market, bar: int, ticker: int) -> bool:
    """Return whether a split takes effect on the bar.

    Parameters
    ----------
    market : Market
        Prices and rates.
    bar, ticker : int
        Indices.
    """
    return get_asset_data(market, bar, ticker).split != get_asset_data(market, bar - 1, ticker).split


def build_quotes(price_matrix: PriceMatrix, fill: str) -> np.ndarray:
    """Build the `Quote` records, with shape (bar_count, ticker_count).

    Parameters
    ----------
    price_matrix : PriceMatrix
        Prices and masks.
    fill : {"close", "open"}
        Price at which orders fill.
    """
    masks = (
        {"has_close": True}
        if price_matrix.is_complete
        else {"has_close": price_matrix.has_price, "delisted": price_matrix.is_delisted}
    )
    fields: dict[str, Any] = {
        "mark": price_matrix.mark_prices,
        "price": price_matrix.get_fill_prices(fill),
        **masks,
    }
    # Column-major order: a pair reads two tickers on consecutive bars, which then share cache lines.
    return Quote.create_array(
        price_matrix.closes.shape[::-1], **{name: np.transpose(values) for name, values in fields.items()}
    ).T


def flag_delisting_bars(price_matrix: PriceMatrix) -> np.ndarray | bool:
    """Flag the bars on which any ticker becomes delisted. Return False if no price is missing.

    Parameters
    ----------
    price_matrix : PriceMatrix
        Prices and masks.
    """
    return not price_matrix.is_complete and np.append(
        False, (price_matrix.is_delisted[1:] > price_matrix.is_delisted[:-1]).any(axis=1)
    )


def compute_year_fractions(dates: np.ndarray) -> np.ndarray:
    """Compute the time since the previous bar in years (ACT/365), which is 0 for the first bar.

    Parameters
    ----------
    dates : ndarray of datetime64, shape (bar_count,)
        Timestamps of the bars.
    """
    return np.diff(dates, prepend=dates[:1]) / _YEAR
