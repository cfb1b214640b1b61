"""Per-pair P&L attribution in a netted account.

Each pair holds a virtual position at its own targets, without lot rounding or the rebalancing buffer, and is
allocated a share of the account's costs. Its trades and stops are computed from that position. The rest of
the account's P&L is the residual due to the buffer.
"""

import numpy as np

from copulatrade.compiling import jitable
from copulatrade.execution import pairs
from copulatrade.execution.costs import charges
from copulatrade.execution.market import Market, get_asset_data
from copulatrade.execution.records import Account, BarSummary, ExecutionParams, Journal, LedgerState


@jitable
def allocate_holding_costs(
    state: LedgerState,
    holdings: np.ndarray,
    market: Market,
    params: ExecutionParams,
    account: Account,
    bar: int,
) -> None:
    """Allocate holding costs to the pairs.

    Borrow and margin interest are shared pro rata by the legs on the same side as the net holding.

    Parameters
    ----------
    state, market, params, account, bar
        See `ledger`.
    holdings : ndarray of Holding, shape (ticker_count,)
        Net holdings of the account.
    """
    for holding in holdings:
        holding.same_side_shares = 0.0
    for row in range(account.active_start, account.active_end):
        for leg in state.legs[row]:
            holding = holdings[leg.ticker]
            if leg.shares * holding.shares > 0:
                holding.same_side_shares += leg.shares

    for row in range(account.active_start, account.active_end):
        pair = state.pairs[row]
        if pair.trade.side == 0:
            continue
        for leg in state.legs[row]:
            holding = holdings[leg.ticker]
            costs = charges.compute_holding_costs(
                market, params, account.financed_fraction, bar, leg.ticker, leg.shares
            )
            cost = costs.funding
            if leg.shares * holding.shares > 0:
                cost += charges.sum_financing_costs(costs) * holding.shares / holding.same_side_shares
            pair.cash -= cost + costs.dividends
            pair.trade.costs += cost
            leg.entry_price *= 1 - get_asset_data(market, bar, leg.ticker).dividend


@jitable
def allocate_fills(
    state: LedgerState,
    holdings: np.ndarray,
    quotes: np.ndarray,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    journal: Journal,
    bar: int,
    is_delisting: bool,
) -> None:
    """Fill the pairs' virtual orders, and allocate each ticker's cost pro rata to the shares ordered.

    Parameters
    ----------
    state, params, account, summary, journal, bar, is_delisting
        See `ledger`.
    holdings : ndarray of Holding, shape (ticker_count,)
        Net holdings, with the cost of this bar's fills.
    quotes : ndarray of Quote, shape (ticker_count,)
        Quotes of this bar.
    """
    for row in range(account.active_start, account.active_end):
        pair, legs, orders, targets = state.pairs[row], state.legs[row], state.orders[row], state.targets[row]
        if pair.finished:
            pair.is_filling = False
        elif is_delisting:
            pair.is_filling = pairs.load_delisting_order(pair, legs, orders, targets, quotes, params, bar)
        else:
            is_due = pairs.load_due_order(pair, legs, orders, targets, bar - params.lag)
            pair.is_filling = is_due and pairs.quote_legs(legs, quotes)
            pair.completed_count += pair.is_filling
        if pair.is_filling:
            for leg in legs:
                holdings[leg.ticker].order_shares += abs(leg.target - leg.shares)

    summary.position = 0.0
    for row in range(account.active_start, account.active_end):
        pair, legs = state.pairs[row], state.legs[row]
        if pair.is_filling:
            for leg in legs:
                holding, order_shares = holdings[leg.ticker], abs(leg.target - leg.shares)
                leg.cost = holding.cost * order_shares / holding.order_shares if order_shares != 0 else 0.0
                summary.unnetted_value += order_shares * leg.price
            pairs.book_order(pair, legs, account.variant, journal.counts, journal.trades, bar)
        if pair.trade.side != 0:
            summary.position += pair.position


@jitable
def roll_over_pair(state: LedgerState, previous_row: int, row: int) -> None:
    """Transfer the trade, orders, stop and slot of a reselected pair to its next window.

    Parameters
    ----------
    state : LedgerState
        Modified in place.
    previous_row, row : int
        Rows of the pair in the ending and in the starting window.
    """
    pair = state.pairs[row] = state.pairs[previous_row]
    for leg_index in range(state.legs.shape[1]):
        leg, previous_leg = state.legs[row, leg_index], state.legs[previous_row, leg_index]
        leg.shares, leg.entry_price, previous_leg.shares = previous_leg.shares, previous_leg.entry_price, 0.0
        leg.delisted, leg.price = previous_leg.delisted, previous_leg.price
        for slot_index in range(state.orders.shape[1]):
            state.orders[row, slot_index] = state.orders[previous_row, slot_index]
            state.targets[row, slot_index, leg_index] = state.targets[previous_row, slot_index, leg_index]
    pair.finished, pair.trade.side, pair.signal = True, 0, 0.0
