"""Rates by bar: each ticker's cost schedule, and the return on cash."""

import numpy as np
import pandas as pd

from copulatrade.config.backtest.costs import RATE_COSTS, CostOptions
from copulatrade.data.tables import expand_costs
from copulatrade.data.tables.rates import get_effective_rates
from copulatrade.execution.market import compute_year_fractions
from copulatrade.execution.records import CostRates


def find_schedule_start_bars(dated_costs: pd.DataFrame | None, dates: pd.DatetimeIndex) -> np.ndarray:
    """Find the first bar of each row of the cost schedule.

    Parameters
    ----------
    dated_costs : DataFrame or None
        Rows of the cost table that have a "date".
    dates : DatetimeIndex
        Timestamps of the bars.
    """
    changes = [] if dated_costs is None else np.searchsorted(dates.to_numpy(), dated_costs["date"].to_numpy())
    bars = np.union1d([0], changes).astype(int)
    return bars[bars < len(dates)]


def find_schedule_rows(dated_costs: pd.DataFrame | None, dates: pd.DatetimeIndex) -> np.ndarray | int:
    """Find the row of the cost schedule in effect on each bar, or 0 if it has only one.

    Parameters
    ----------
    dated_costs : DataFrame or None
        Rows of the cost table that have a "date".
    dates : DatetimeIndex
        Timestamps of the bars.
    """
    if dated_costs is None:
        return 0
    return (
        np.searchsorted(find_schedule_start_bars(dated_costs, dates), np.arange(len(dates)), side="right") - 1
    )


def build_cost_schedule(
    config: CostOptions,
    undated_costs: pd.DataFrame | None,
    dated_costs: pd.DataFrame | None,
    prices: pd.DataFrame,
) -> np.ndarray:
    """Build the `CostRates` records, with shape (schedule_row_count, ticker_count).

    Parameters
    ----------
    config : CostOptions
        Gives the rates that the cost table omits.
    undated_costs, dated_costs : DataFrame or None
        Rows of the cost table without and with a date.
    prices : DataFrame
        Gives the dates and tickers.
    """
    start_bars = find_schedule_start_bars(dated_costs, pd.DatetimeIndex(prices.index))
    table = {}
    if undated_costs is not None or dated_costs is not None:
        table = expand_costs(undated_costs, dated_costs, prices.index[start_bars], list(prices.columns))
    schedule = CostRates.create_array((len(start_bars), prices.shape[1]))
    for cost in RATE_COSTS:
        values, default = table.get(cost.option, np.nan), getattr(config, cost.option) or 0.0
        schedule[cost.rate] = np.where(np.isnan(values), default, values) / cost.divisor
    return schedule


def compute_cash_returns(
    rates: float | pd.Series, dates: pd.DatetimeIndex, first_trading_bar: int
) -> np.ndarray:
    """Compute the return on cash of each bar, at the annual rate in effect on the previous bar.

    Parameters
    ----------
    rates : float or Series
        Annual rate as a fraction, constant or by date.
    dates : DatetimeIndex
        Timestamps of the bars.
    first_trading_bar : int
        Bar on which the account is funded. No interest accrues up to it.
    """
    interest = compute_year_fractions(dates.to_numpy())
    interest[: first_trading_bar + 1] = 0
    if isinstance(rates, pd.Series):
        interest[1:] *= get_effective_rates(rates, dates)[:-1]
        return interest
    return interest * rates
