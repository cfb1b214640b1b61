"""Conversion between the ledger's split-adjusted shares and those on a broker's statement."""

from fractions import Fraction

import numpy as np

from copulatrade.data.calendar import infer_trading_week
from copulatrade.execution.run import Run

#: Upper bound on the rescaling of adjusted closes by dividends, per started quarter.
_MAX_QUARTERLY_YIELD = 0.03
_COMMON_SPLIT_RATIOS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)


def get_split_factors(run: Run, bar: np.ndarray | int, ticker: np.ndarray | int) -> np.ndarray:
    """Get the number of split-adjusted shares per share as traded on the bar.

    Parameters
    ----------
    run : Run
        The backtest.
    bar, ticker : int or ndarray of int
        Indices, which are broadcast.
    """
    factors = run.simulation_input.market.asset_data["split"]
    return factors[bar, ticker] if len(factors) > 1 else np.ones(np.broadcast(bar, ticker).shape)


def get_lot_sizes(run: Run) -> np.ndarray:
    """Get each ticker's lot size on the latest bar, or 0.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    market = run.simulation_input.market
    return market.cost_schedule["lot"][market.bars["schedule_row"][-1]]


def is_stock_market(run: Run) -> bool:
    """Return False for a seven-day calendar: cryptocurrencies have no splits or dividends.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    return infer_trading_week(run.dates.to_numpy())[0] < 7


def flag_adjusted_only(run: Run) -> np.ndarray:
    """Flag the stocks without traded prices, whose past share counts a dividend may have rescaled.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    traded, ticker_count = run.inputs.panel.get("traded"), len(run.tickers)
    return (
        np.ones(ticker_count, bool) if traded is None else traded.isna().all().to_numpy()
    ) & is_stock_market(run)


def compute_max_rescaling(run: Run, sizing_bar: int) -> float:
    """Compute the largest fraction by which later dividends could have raised a share count.

    Parameters
    ----------
    run : Run
        The backtest.
    sizing_bar : int
        Bar on which the shares were sized.
    """
    dates = run.dates
    return min(_MAX_QUARTERLY_YIELD * (1 + (dates[-1] - dates[sizing_bar]).days // 91), 0.2)


def match_split_ratio(ratio: float, tolerance: float) -> float | None:
    """Return the nearest common split ratio, or None if none is within the tolerance.

    Parameters
    ----------
    ratio : float
        New shares per old share.
    tolerance : float
        Maximum relative difference.
    """
    split = min(
        (*_COMMON_SPLIT_RATIOS, *(1 / forward_ratio for forward_ratio in _COMMON_SPLIT_RATIOS)),
        key=lambda split: abs(ratio / split - 1),
    )
    return split if abs(ratio / split - 1) <= tolerance else None


def describe_split_ratio(ratio: float, tolerance: float) -> str | None:
    """Format the result of `match_split_ratio`, such as "4-for-1".

    Parameters
    ----------
    ratio : float
        New shares per old share.
    tolerance : float
        Maximum relative difference.
    """
    if (split := match_split_ratio(ratio, tolerance)) is None:
        return None
    new_shares, old_shares = Fraction(split).limit_denominator(100).as_integer_ratio()
    return f"{new_shares}-for-{old_shares}"


def format_shares(shares: float) -> str:
    """Format with six significant digits, or two decimals from 10,000, so that a fraction never shows as 0.

    Parameters
    ----------
    shares : float
        Quantity to format.
    """
    text = format(shares, "z,.6g" if abs(shares) < 10_000 else ",.2f")
    return text if "e" in text or "." not in text else text.rstrip("0").rstrip(".")
