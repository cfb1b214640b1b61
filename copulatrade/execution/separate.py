"""Ledger steps of separate accounts, in which each pair has its own cash, orders and costs."""

import math

import numpy as np

from copulatrade.compiling import jitable, jitable_inline
from copulatrade.execution import pairs
from copulatrade.execution.costs import charges
from copulatrade.execution.costs.shares import round_to_lots
from copulatrade.execution.market import Market, get_asset_data, get_cost_rates, has_split
from copulatrade.execution.records import (
    Account,
    BarSummary,
    Cohort,
    ExecutionParams,
    ExitReason,
    Journal,
    LedgerState,
    Pair,
    Window,
)

#: An overdraft below this fraction of the pair's capital is rounding error.
_CASH_TOLERANCE = 1e-9


@jitable_inline
def accrue_holding_costs(
    state: LedgerState,
    market: Market,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    bar: int,
) -> None:
    """Fund new windows, and accrue cash interest and holding costs since the previous bar.

    Parameters
    ----------
    state, market, params, account, summary, bar
        See `ledger`.
    """
    rate = market.bars[bar].interest
    for row in range(account.active_start, account.active_end):
        pair, window = state.pairs[row], state.windows[row]
        if not pair.funded and bar >= window.start + params.lag:
            fund_window(state.cohorts[window.cohort], state.windows, state.pairs, account, row)
        interest = charges.accrue_interest(summary, rate, pair.cash)
        pair.cash += interest
        pair.entry_equity += interest
        if params.size_on_signal and pair.completed_count < pair.placed_count:
            _round_pending_orders(pair, state.legs[row], state.targets[row], market, bar)
        if pair.trade.side == 0:
            continue
        for leg in state.legs[row]:
            costs = charges.compute_holding_costs(
                market, params, account.financed_fraction, bar, leg.ticker, leg.shares
            )
            pair.cash -= charges.record_holding_costs(summary, costs)
            pair.trade.costs += charges.sum_holding_costs(costs)
            # Adjust the entry price, so that the ex-dividend drop does not count toward the stop loss.
            leg.entry_price *= 1 - get_asset_data(market, bar, leg.ticker).dividend
    for cohort in state.cohorts:
        cohort.cash += charges.accrue_interest(summary, rate, cohort.cash)


@jitable
def _round_pending_orders(
    pair: Pair, legs: np.ndarray, targets: np.ndarray, market: Market, bar: int
) -> None:
    """Round the pending targets of each leg that splits on `bar` to whole lots of its new shares."""
    for leg_index in range(len(legs)):
        ticker = legs[leg_index].ticker
        if not has_split(market, bar, ticker):
            continue
        rates, asset_data = get_cost_rates(market, bar, ticker), get_asset_data(market, bar, ticker)
        for order_index in range(pair.completed_count, pair.placed_count):
            slot_index = order_index % len(targets)
            requires_hedge = False
            for index in range(len(legs)):
                legs[index].target = targets[slot_index, index]
                requires_hedge |= index > 0 and legs[index].target != 0
            legs[leg_index].target = round_to_lots(rates, asset_data, legs[leg_index].target)
            _cancel_unhedged_targets(legs, requires_hedge)
            for index in range(len(legs)):
                targets[slot_index, index] = legs[index].target


@jitable_inline
def fill_orders(
    state: LedgerState,
    market: Market,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    journal: Journal,
    bar: int,
    is_delisting: bool,
) -> None:
    """Fill the due orders, or close the pairs with a delisted leg.

    Parameters
    ----------
    state, market, params, account, summary, journal, bar, is_delisting
        See `ledger`.
    """
    for row in range(account.active_start, account.active_end):
        pair, window = state.pairs[row], state.windows[row]
        if pair.finished:
            continue
        if is_delisting or pair.completed_count < pair.placed_count:
            legs, orders, targets = state.legs[row], state.orders[row], state.targets[row]
            if is_delisting:
                is_fillable = pairs.load_delisting_order(
                    pair, legs, orders, targets, market.quotes[bar], params, bar
                )
            else:
                is_fillable = pairs.load_due_order(pair, legs, orders, targets, bar - params.lag)
                is_fillable = is_fillable and _prepare_fill(pair, legs, market.quotes[bar])
            if is_fillable:
                if not is_delisting:
                    pair.hedge_bar = pair.order.bar
                pairs.load_leg_weights(window, legs, state.side_weights, pair.hedge_bar)
                _look_up_costs(legs, market, bar)
                if not (is_delisting or params.size_on_signal):
                    _size_on_fill(pair, legs, params)
                _execute_order(pair, window, legs, params, account, summary, journal, bar)
        if pairs.is_finished(pair, window, params, bar):
            release_capital(pair, state.cohorts[window.cohort], state.pairs)


@jitable
def _prepare_fill(pair: Pair, legs: np.ndarray, quotes: np.ndarray) -> bool:
    """Return whether the current order fills now. A no-op order is completed; any other stays pending."""
    order = pair.order
    if order.signal == pair.position or (order.signal == 0 and pair.trade.side == 0):
        pair.position, pair.position_order_bar = order.signal, order.bar
        pair.completed_count += 1
        return False
    if pair.awaits_capital or not pairs.quote_legs(legs, quotes):
        return False
    pair.completed_count += 1
    return True


@jitable
def _look_up_costs(legs: np.ndarray, market: Market, bar: int) -> None:
    for leg in legs:
        leg.rates, leg.asset_data = (
            get_cost_rates(market, bar, leg.ticker),
            get_asset_data(market, bar, leg.ticker),
        )


@jitable
def _size_on_fill(pair: Pair, legs: np.ndarray, params: ExecutionParams) -> None:
    """Size the order on the pair's equity at the fill prices."""
    order = pair.order
    order.capital = max(pairs.compute_equity(pair, legs), 0.0)
    pairs.set_target_shares(legs, order.signal, order.capital)
    if not _round_shares(legs) or params.on_margin:
        return

    # Without leverage no cash is borrowed, so the largest purchase is reduced to cover the costs.
    remaining_cash, largest_leg, largest_purchase = pair.cash, legs[0], -math.inf
    for leg in legs:
        shares = leg.target - leg.shares
        costs = charges.compute_order_costs(leg.rates, leg.asset_data, shares, leg.price)
        remaining_cash -= shares * leg.price + charges.sum_order_costs(costs)
        purchase = order.signal * leg.unit_weight * order.capital - leg.shares * leg.price
        if purchase >= largest_purchase - _CASH_TOLERANCE * order.capital:
            largest_leg, largest_purchase = leg, purchase
    if remaining_cash < -_CASH_TOLERANCE * order.capital:
        price = largest_leg.price * (1 + largest_leg.rates.slippage) * (1 + largest_leg.rates.fee)
        largest_leg.target = max(largest_leg.target + remaining_cash / price, min(largest_leg.target, 0.0))
        _round_shares(legs)


@jitable
def _round_shares(legs: np.ndarray) -> bool:
    """Round the targets to lots, and return whether a hedged position remains."""
    weighted_count = 0
    for leg in legs:
        leg.target = round_to_lots(leg.rates, leg.asset_data, leg.target)
        weighted_count += leg.unit_weight != 0
    return _cancel_unhedged_targets(legs, weighted_count > 1)


@jitable
def _cancel_unhedged_targets(legs: np.ndarray, requires_hedge: bool) -> bool:
    """Set all targets to zero if leg A's or all of a required leg B's are, and return whether any remain."""
    nonzero_count = 0
    for leg in legs:
        nonzero_count += leg.target != 0
    if legs[0].target != 0 and (nonzero_count > 1 or not requires_hedge):
        return True
    for leg in legs:
        leg.target = 0.0
    return False


@jitable
def _execute_order(
    pair: Pair,
    window: Window,
    legs: np.ndarray,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    journal: Journal,
    bar: int,
) -> None:
    """Record each leg's fill and costs, and book the order."""
    counts = journal.counts
    for leg_index in range(len(legs)):
        leg, nominal = legs[leg_index], 0.0
        leg.cost = 0.0
        if leg.target == leg.shares:
            continue
        if leg.target != 0:
            nominal = pair.order.signal * leg.unit_weight * window.capital_fraction
        fill = journal.fills[min(counts.fills, len(journal.fills) - 1)]
        counts.fills += 1
        fill.row, fill.leg, fill.bar, fill.ticker = window.row, leg_index, bar, leg.ticker
        fill.shares, fill.price, fill.settlement = leg.target - leg.shares, leg.price, leg.delisted
        fill.nominal, leg.nominal = nominal - leg.nominal, nominal
        leg.cost = charges.record_fill_costs(leg.rates, leg.asset_data, account, summary, fill)

    side = pair.trade.side
    pairs.book_order(pair, legs, account.variant, counts, journal.trades, bar)
    if pair.trade.side != side:
        pair.trade.capital = pair.entry_equity
    if pair.position != 0 and pair.trade.side == 0 and pair.order.capital > 0 and not pair.skipped:
        account.skipped_trade_count += 1
        pair.skipped = True


@jitable_inline
def mark_to_market(state: LedgerState, quotes: np.ndarray, account: Account, summary: BarSummary) -> None:
    """Update the equity of each pair, each cohort and the account at the close.

    Parameters
    ----------
    state, account, summary
        See `ledger`.
    quotes : ndarray of Quote, shape (ticker_count,)
        Quotes of this bar.
    """
    equity = long = short = position = 0.0
    for cohort in state.cohorts:
        cohort.equity = cohort.cash
        equity += cohort.cash
    for row in range(account.active_start, account.active_end):
        pair = state.pairs[row]
        pair_equity = pair.cash
        if pair.trade.side != 0:
            position += pair.position
            for leg in state.legs[row]:
                value = leg.shares * quotes[leg.ticker].mark
                pair_equity += value
                if value > 0:
                    long += value
                else:
                    short -= value
        pair.equity = pair_equity
        state.cohorts[state.windows[row].cohort].equity += pair_equity
        equity += pair_equity
    account.equity, account.long, account.short, summary.position = equity, long, short, position


@jitable_inline
def generate_orders(
    state: LedgerState,
    market: Market,
    params: ExecutionParams,
    account: Account,
    summary: BarSummary,
    signals: np.ndarray,
    bar: int,
) -> None:
    """Place an order for each pair whose signal has changed.

    Parameters
    ----------
    state, market, params, account, summary, signals, bar
        See `ledger`.
    """
    quotes, is_outside_session, summary.signal = market.quotes[bar], market.bars[bar].is_outside_session, 0.0
    for row in range(account.active_start, account.active_end):
        pair, window, legs = state.pairs[row], state.windows[row], state.legs[row]
        if pair.finished:
            continue
        remaining = (
            pair.equity - pair.capital + params.capital * window.capital_fraction
            if params.fixed_capital
            else pair.equity
        )
        if pair.trade.side != 0 and remaining <= 0 and pair.halt_reason == 0:
            pair.halt_reason = ExitReason.RUIN.value
        pairs.load_leg_weights(window, legs, state.side_weights, pair.hedge_bar)  # for the stop loss
        pairs.update_signal(pair, window, legs, quotes, params, signals, bar, is_outside_session)
        summary.signal += pair.signal
        if pair.signal == pair.ordered_signal:
            continue
        pair.skipped &= pair.signal * pair.ordered_signal > 0
        capital = 0.0
        if params.size_on_signal:
            capital = pair.equity
            if params.fixed_capital:
                capital = params.capital * window.capital_fraction
            elif pair.awaits_capital or not pair.funded:
                capital = state.cohorts[window.cohort].equity * window.relative_weight / window.pair_count
            pairs.load_leg_weights(window, legs, state.side_weights, bar)
            pairs.mark_legs(legs, quotes)
            _look_up_costs(legs, market, bar)
            pairs.set_target_shares(legs, pair.signal, max(capital, 0.0))
            _round_shares(legs)
        pairs.place_order(pair, legs, state.orders[row], state.targets[row], window.row, bar, capital)


@jitable
def fund_window(
    cohort: Cohort, windows: np.ndarray, all_pairs: np.ndarray, account: Account, first_row: int
) -> None:
    """Allocate the cohort's cash to a window's pairs by weight, when their first orders are due.

    A pair of an earlier window that could not close keeps its capital, and one new pair waits for it: the
    same pair if it was reselected, otherwise the lowest-ranked one.

    Parameters
    ----------
    cohort : Cohort
        Source of the cash.
    windows, all_pairs : ndarray of shape (row_count,)
        `Window` and `Pair` records.
    account : Account
        Owner of the rows.
    first_row : int
        First row of the window.
    """
    window = windows[first_row]
    end_row = first_row + window.pair_count
    for match_any in range(2):
        for previous_row in range(account.active_start, first_row):
            open_pair = all_pairs[previous_row]
            if (
                open_pair.finished
                or windows[previous_row].cohort != window.cohort
                or open_pair.successor_row >= first_row
            ):
                continue
            open_pair.successor_row = -1
            for row in range(end_row - 1, first_row - 1, -1):
                if not all_pairs[row].awaits_capital and (
                    match_any == 1 or windows[row].ticker_set_id == windows[previous_row].ticker_set_id
                ):
                    open_pair.successor_row, all_pairs[row].awaits_capital = row, True
                    break

    funded_weight = 0.0
    for row in range(first_row, end_row):
        if not all_pairs[row].awaits_capital:
            funded_weight += windows[row].relative_weight
    allocation = cohort.cash / funded_weight if cohort.cash > 0 and funded_weight > 0 else 0.0
    for row in range(first_row, end_row):
        pair = all_pairs[row]
        pair.funded = True
        if not pair.awaits_capital:
            pair.capital = pair.cash = pair.equity = allocation * windows[row].relative_weight
    if allocation > 0:
        cohort.cash = 0.0


@jitable
def release_capital(pair: Pair, cohort: Cohort, all_pairs: np.ndarray) -> None:
    """Pass a finished pair's cash to its successor, or else to the cohort. Debt stays with the cohort.

    Parameters
    ----------
    pair : Pair
        The pair to finish.
    cohort : Cohort
        Its cohort.
    all_pairs : ndarray of Pair, shape (row_count,)
        All pairs.
    """
    if pair.successor_row >= 0 and not all_pairs[pair.successor_row].finished:
        successor = all_pairs[pair.successor_row]
        successor.awaits_capital = False
        successor.capital = successor.cash = successor.equity = max(pair.cash, 0.0)
        pair.cash -= successor.cash
    cohort.cash += pair.cash
    pair.finished, pair.cash, pair.equity = True, 0.0, 0.0
