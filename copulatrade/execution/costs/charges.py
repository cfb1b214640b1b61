"""The formula of each cost. `config.backtest.costs` declares their options, rates and output columns."""

import math
from typing import NamedTuple

from copulatrade.compiling import jitable, jitable_inline
from copulatrade.execution.market import Market, get_asset_data, get_cost_rates
from copulatrade.execution.records import Account, AssetBarData, BarSummary, CostRates, ExecutionParams, Fill


class OrderCosts(NamedTuple):
    """Costs of one fill, in currency."""

    fee: float
    slippage: float
    impact: float


class HoldingCosts(NamedTuple):
    """Costs of holding one position over one bar, in currency. Income is negative."""

    borrow: float
    margin: float
    funding: float
    dividends: float


@jitable
def compute_order_costs(
    rates: CostRates, asset_data: AssetBarData, shares: float, price: float
) -> OrderCosts:
    """Compute the costs of a fill. Shares with a price of zero are written off at no cost.

    Parameters
    ----------
    rates : CostRates
        The ticker's rates on the fill's bar.
    asset_data : AssetBarData
        Its illiquidity and split factor on that bar.
    shares, price : float
        Signed split-adjusted shares, and their price before slippage.
    """
    value = shares * price
    if value == 0:
        return OrderCosts(0.0, 0.0, 0.0)
    slippage = rates.slippage * abs(value)
    impact = rates.impact * asset_data.illiquidity * abs(value) * math.sqrt(abs(value))
    fee = rates.fee * abs(value + slippage) + rates.fee_per_share * abs(shares) / asset_data.split
    if rates.min_fee > 0 and fee < rates.min_fee:
        fee = rates.min_fee
    return OrderCosts(fee, slippage, impact)


@jitable_inline
def sum_order_costs(costs: OrderCosts) -> float:
    """Sum the costs of a fill.

    Parameters
    ----------
    costs : OrderCosts
        In currency.
    """
    return costs.fee + costs.slippage + costs.impact


@jitable
def record_fill_costs(
    rates: CostRates, asset_data: AssetBarData, account: Account, summary: BarSummary, fill: Fill
) -> float:
    """Record the costs and the turnover of a fill, and return the sum of its costs.

    Parameters
    ----------
    rates, asset_data
        As for `compute_order_costs`.
    account : Account
        Accumulates the turnover.
    summary : BarSummary
        Accumulates the costs.
    fill : Fill
        Has its shares and price, and receives its costs.
    """
    costs = compute_order_costs(rates, asset_data, fill.shares, fill.price)
    fill.variant = account.variant
    fill.fee, fill.slippage, fill.impact = costs.fee, costs.slippage, costs.impact
    summary.fees += costs.fee
    summary.slippage += costs.slippage
    summary.impact += costs.impact
    summary.traded += abs(fill.shares * fill.price)
    account.turnover += abs(fill.shares * fill.price) / account.previous_capital
    return sum_order_costs(costs)


@jitable_inline
def compute_financed_fraction(long_value: float, equity: float) -> float:
    """Compute the fraction of the long value that exceeds equity, and so pays margin interest.

    Parameters
    ----------
    long_value, equity : float
        Of the whole account at the previous close, in currency.
    """
    return (long_value - equity) / long_value if long_value > max(equity, 0.0) else 0.0


@jitable_inline
def compute_holding_costs(
    market: Market, params: ExecutionParams, financed_fraction: float, bar: int, ticker: int, shares: float
) -> HoldingCosts:
    """Compute the costs of a position since the previous bar, on that bar's close and rates.

    Parameters
    ----------
    market : Market
        Prices and rates.
    params : ExecutionParams
        Says whether funding is paid.
    financed_fraction : float
        Result of `compute_financed_fraction`.
    bar, ticker : int
        Indices.
    shares : float
        Signed split-adjusted shares.
    """
    value, years = shares * market.quotes[bar - 1, ticker].mark, market.bars[bar].years
    rates, asset_data = get_cost_rates(market, bar - 1, ticker), get_asset_data(market, bar, ticker)
    return HoldingCosts(
        borrow=-value * rates.borrow * years if shares < 0 else 0.0,
        margin=value * rates.margin * financed_fraction * years if shares > 0 else 0.0,
        funding=value * asset_data.funding if params.pays_funding else 0.0,
        dividends=-value * asset_data.dividend,
    )


@jitable_inline
def sum_financing_costs(costs: HoldingCosts) -> float:
    """Sum the costs that depend on the side held, which netting therefore reduces.

    Parameters
    ----------
    costs : HoldingCosts
        In currency.
    """
    return costs.borrow + costs.margin


@jitable_inline
def sum_holding_costs(costs: HoldingCosts) -> float:
    """Sum the costs that count toward a trade's `costs`: all but dividends, which are part of its return.

    Parameters
    ----------
    costs : HoldingCosts
        In currency.
    """
    return sum_financing_costs(costs) + costs.funding


@jitable_inline
def record_holding_costs(summary: BarSummary, costs: HoldingCosts) -> float:
    """Add a position's costs to the bar's summary, and return the cash outflow.

    Parameters
    ----------
    summary : BarSummary
        Accumulates the costs.
    costs : HoldingCosts
        In currency.
    """
    summary.borrow += costs.borrow
    summary.margin += costs.margin
    summary.funding += costs.funding
    summary.dividends += costs.dividends
    return sum_holding_costs(costs) + costs.dividends


@jitable_inline
def accrue_interest(summary: BarSummary, rate: float, cash: float) -> float:
    """Record the interest on cash as a negative cost, and return it.

    Parameters
    ----------
    summary : BarSummary
        Accumulates the interest.
    rate : float
        Return on cash over the bar.
    cash : float
        In currency.
    """
    summary.interest -= rate * cash
    return rate * cash
