"""Ledger steps of a netted account, in which all pairs share cash and each ticker has one net order."""

import math

import numpy as np

from copulatrade.compiling import jitable
from copulatrade.execution import attribution, limits, pairs
from copulatrade.execution.costs import charges
from copulatrade.execution.costs.shares import round_to_lots
from copulatrade.execution.market import Market, get_asset_data, get_cost_rates, has_split
from copulatrade.execution.records import (
    Account,
    BarSummary,
    ExecutionParams,
    Journal,
    LedgerState,
    NettingState,
)

#: A net target below this fraction of the ticker's full weight is the residual of offsetting pairs.
_WEIGHT_TOLERANCE = 1e-12


@jitable
def reset_holdings(netting: NettingState) -> None:
    """Clear the holdings and pending orders.

    Parameters
    ----------
    netting : NettingState
        Modified in place.
    """
    for ticker in range(len(netting.holdings)):
        holding = netting.holdings[ticker]
        holding.shares = holding.expected = holding.nominal = holding.unscaled_weight = 0.0
        holding.due, holding.skipped = math.nan, False
        for slot_index in range(len(netting.orders)):
            netting.orders[slot_index, ticker] = math.nan


@jitable
def accrue_holding_costs(
    state: LedgerState,
    netting: NettingState,
    market: Market,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    bar: int,
) -> None:
    """Accrue cash interest and holding costs since the previous bar.

    Parameters
    ----------
    state, netting, market, params, account, summary, bar
        See `ledger`.
    """
    account.cash += charges.accrue_interest(summary, market.bars[bar].interest, account.cash)
    for ticker in range(len(netting.holdings)):
        if has_split(market, bar, ticker):
            _round_pending_orders(netting, market, bar, ticker)
        shares = netting.holdings[ticker].shares
        if shares != 0:
            costs = charges.compute_holding_costs(
                market, params, account.financed_fraction, bar, ticker, shares
            )
            account.cash -= charges.record_holding_costs(summary, costs)
    if netting.params.tracks_attribution:
        attribution.allocate_holding_costs(state, netting.holdings, market, params, account, bar)


@jitable
def _round_pending_orders(netting: NettingState, market: Market, bar: int, ticker: int) -> None:
    """Round the pending targets of a `ticker` that splits on `bar` to whole lots of its new shares."""
    rates, asset_data = get_cost_rates(market, bar, ticker), get_asset_data(market, bar, ticker)
    holding = netting.holdings[ticker]
    is_pending = not math.isnan(holding.due)
    holding.due = round_to_lots(rates, asset_data, holding.due)
    for slot_index in range(len(netting.orders)):
        is_pending |= not math.isnan(netting.orders[slot_index, ticker])
        netting.orders[slot_index, ticker] = round_to_lots(
            rates, asset_data, netting.orders[slot_index, ticker]
        )
    if is_pending:
        holding.expected = round_to_lots(rates, asset_data, holding.expected)


@jitable
def fill_orders(
    state: LedgerState,
    netting: NettingState,
    market: Market,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    journal: Journal,
    bar: int,
    is_delisting: bool,
) -> None:
    """Fill the due orders, or settle the delisted tickers.

    An order stays pending until its own ticker has a price, or until a later due order replaces it.

    Parameters
    ----------
    state, netting, market, params, account, summary, journal, bar, is_delisting
        See `ledger`.
    """
    due_slot, counts = (bar - params.lag) % len(netting.orders), journal.counts
    for ticker in range(len(netting.holdings)):
        holding, quote = netting.holdings[ticker], market.quotes[bar, ticker]
        holding.cost, holding.order_shares, price = 0.0, 0.0, math.nan
        if not is_delisting:
            price = quote.price
            if bar >= params.lag and not math.isnan(netting.orders[due_slot, ticker]):
                holding.due, netting.orders[due_slot, ticker] = netting.orders[due_slot, ticker], math.nan
        elif quote.delisted:
            price, holding.due, holding.expected = quote.mark * (1 + params.delisting_return), 0.0, 0.0
            for slot_index in range(len(netting.orders)):
                netting.orders[slot_index, ticker] = math.nan
        if holding.due == holding.shares:
            holding.due = math.nan
        if math.isnan(holding.due) or math.isnan(price):
            continue

        fill = journal.fills[min(counts.fills, len(journal.fills) - 1)]
        counts.fills += 1
        nominal = holding.due * price / account.previous_capital
        fill.row, fill.leg, fill.bar, fill.ticker = -1, -1, bar, ticker
        fill.shares, fill.price, fill.settlement = holding.due - holding.shares, price, is_delisting
        fill.nominal, holding.nominal = nominal - holding.nominal, nominal
        rates, asset_data = get_cost_rates(market, bar, ticker), get_asset_data(market, bar, ticker)
        holding.cost = charges.record_fill_costs(rates, asset_data, account, summary, fill)
        account.cash -= fill.shares * price + holding.cost
        holding.shares, holding.due = holding.due, math.nan
    if netting.params.tracks_attribution:
        attribution.allocate_fills(
            state, netting.holdings, market.quotes[bar], params, account, summary, journal, bar, is_delisting
        )


@jitable
def mark_to_market(holdings: np.ndarray, quotes: np.ndarray, account: Account) -> None:
    """Update the account's equity and its long and short value at the close.

    Parameters
    ----------
    holdings, quotes : ndarray of shape (ticker_count,)
        `Holding` records, and this bar's `Quote` records.
    account : Account
        Modified in place.
    """
    long = short = 0.0
    for ticker in range(len(holdings)):
        shares = holdings[ticker].shares
        if shares > 0:
            long += shares * quotes[ticker].mark
        elif shares < 0:
            short -= shares * quotes[ticker].mark
    account.equity, account.long, account.short = account.cash + long - short, long, short


@jitable
def generate_orders(
    state: LedgerState,
    netting: NettingState,
    market: Market,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    signals: np.ndarray,
    bar: int,
) -> None:
    """Apply signals, slots, volatility targeting, risk limits and the buffer, in that order.

    Parameters
    ----------
    state, netting, market, params, account, summary, signals, bar
        See `ledger`.
    """
    netting_params, quotes, is_outside_session = (
        netting.params,
        market.quotes[bar],
        market.bars[bar].is_outside_session,
    )
    for row in range(account.active_start, account.active_end):
        window = state.windows[row]
        if bar == window.start and window.predecessor_row >= 0:
            attribution.roll_over_pair(state, window.predecessor_row, row)
    for row in range(account.active_start, account.active_end):
        pair, window = state.pairs[row], state.windows[row]
        if not pair.finished:
            pairs.load_leg_weights(window, state.legs[row], state.side_weights, bar)
            pairs.update_signal(
                pair, window, state.legs[row], quotes, params, signals, bar, is_outside_session
            )
            pair.scale = (
                window.relative_weight / (netting_params.slots * len(state.cohorts))
                if netting_params.slots > 0
                else window.capital_fraction
            )
    if netting_params.slots > 0:
        limits.assign_slots(state, netting_params, account)
    limits.compute_target_weights(state, netting, market, account, summary, bar)
    _place_net_orders(netting, market, account, summary, bar)

    summary.signal = 0.0
    for row in range(account.active_start, account.active_end):
        pair, window, legs = state.pairs[row], state.windows[row], state.legs[row]
        if pair.finished:
            continue
        if netting_params.tracks_attribution and (pair.signal != 0 or pair.ordered_signal != 0):
            capital = pair.scale * account.capital
            pairs.mark_legs(legs, quotes)
            pairs.set_target_shares(legs, pair.signal, capital)
            pairs.place_order(pair, legs, state.orders[row], state.targets[row], window.row, bar, capital)
        summary.signal += pair.signal
        pair.ordered_signal, pair.finished = pair.signal, pairs.is_finished(pair, window, params, bar)


@jitable
def _place_net_orders(
    netting: NettingState, market: Market, account: Account, summary: BarSummary, bar: int
) -> None:
    """Order each ticker whose weight is further from its target than the buffer, or whose target is 0."""
    quotes = market.quotes[bar]
    for ticker in range(len(netting.holdings)):
        holding = netting.holdings[ticker]
        if abs(holding.long - holding.short) <= _WEIGHT_TOLERANCE * holding.full_weight:
            holding.long = holding.short = 0.0
        target, weight = holding.long - holding.short, 0.0
        if holding.expected != 0:
            weight = holding.expected * quotes[ticker].mark / account.capital
        holding.needs_rebalance = (
            target == 0
            or abs(weight - target) > netting.params.buffer * holding.full_weight * limits.LIMIT_TOLERANCE
        )
        holding.weight = target if holding.needs_rebalance else weight
    limits.override_buffer(netting.params, netting.holdings, netting.group_gross, summary)

    for ticker in range(len(netting.holdings)):
        holding = netting.holdings[ticker]
        if not holding.needs_rebalance:
            continue
        target, shares = holding.long - holding.short, 0.0
        if target != 0:
            rates, asset_data = get_cost_rates(market, bar, ticker), get_asset_data(market, bar, ticker)
            shares = round_to_lots(rates, asset_data, target * account.capital / quotes[ticker].mark)
        is_below_lot = target != 0 and shares == 0
        if is_below_lot and not holding.skipped:
            account.skipped_trade_count += 1
        holding.skipped = is_below_lot
        if shares != holding.expected:
            holding.expected = netting.orders[bar % len(netting.orders), ticker] = shares
