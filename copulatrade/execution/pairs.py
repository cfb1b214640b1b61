"""Signals, stops, orders and trades of one pair, common to both account types.

The functions share these parameters, besides those that `ledger` describes.

| parameter | type | meaning |
| --- | --- | --- |
| `pair`, `window` | `Pair`, `Window` | state and bar bounds of the pair's row |
| `legs` | `Leg` (leg_count,) | its legs, with leg A first |
| `orders` | `Order` (queue_length,) | its ring buffer of orders |
| `targets` | float (queue_length, leg_count) | the target shares of those orders |
| `quotes` | `Quote` (ticker_count,) | quotes of the current bar |
"""

import math

import numpy as np

from copulatrade.compiling import jitable, jitable_inline
from copulatrade.execution.records import (
    Account,
    ExecutionParams,
    ExitReason,
    Journal,
    JournalCounts,
    LedgerState,
    Order,
    Pair,
    Window,
)


@jitable_inline
def _compute_sign(value: float) -> int:
    return 1 if value > 0 else -1 if value < 0 else 0


@jitable_inline
def load_leg_weights(window: Window, legs: np.ndarray, side_weights: np.ndarray, bar: int) -> None:
    """Set each leg's `unit_weight` from the hedge ratio of `bar`, or of the window's nearest bar.

    Parameters
    ----------
    window, legs, bar
        See the module's docstring.
    side_weights : ndarray
        `LedgerState.side_weights`.
    """
    if side_weights.shape[1] == 1:
        return
    column = min(max(bar - window.start, 0), side_weights.shape[1] - 1)
    for leg in legs:
        leg.unit_weight = side_weights[window.row, column, 1] * leg.basket_weight
    legs[0].unit_weight = side_weights[window.row, column, 0]


@jitable_inline
def update_signal(
    pair: Pair,
    window: Window,
    legs: np.ndarray,
    quotes: np.ndarray,
    params: ExecutionParams,
    signals: np.ndarray,
    bar: int,
    is_outside_session: bool,
) -> None:
    """Set `pair.signal` to the strategy's signal, or to 0 if an exit is forced.

    Parameters
    ----------
    pair, window, legs, quotes, params, signals, bar
        See the module's docstring.
    is_outside_session : bool
        Whether a position would be held outside the trading hours.
    """
    pair.signal, pair.reason = 0.0, window.exit_reason
    if not window.allowed_start <= bar < window.allowed_end:
        pair.reason = ExitReason.WINDOW_END.value
    elif bar < window.signal_end_bar:
        pair.signal, pair.reason = signals[window.row, bar - window.start], ExitReason.SIGNAL.value
    if _compute_sign(pair.signal) != pair.signal_sign:  # A stop lasts until the signal changes sign.
        pair.signal_sign, pair.sign_change_bar, pair.stop_reason = _compute_sign(pair.signal), bar, 0
    if pair.signal == 0:
        return

    if pair.stop_reason == 0 and (params.stop_loss < math.inf or params.max_hold < math.inf):
        pair.stop_reason = _check_stops(pair, legs, quotes, params, bar)
    if pair.halt_reason != 0:
        pair.signal, pair.reason = 0.0, pair.halt_reason
    elif pair.stop_reason != 0:
        pair.signal, pair.reason = 0.0, pair.stop_reason
    elif bar >= window.end:
        pair.signal, pair.reason = 0.0, ExitReason.WINDOW_END.value
    elif is_outside_session:
        pair.signal, pair.reason = 0.0, ExitReason.SESSION_END.value


@jitable
def _check_stops(pair: Pair, legs: np.ndarray, quotes: np.ndarray, params: ExecutionParams, bar: int) -> int:
    """Return the `ExitReason` of a stop triggered by the trade of the current signal sign, or 0."""
    if pair.trade.side != 0 and pair.position_order_bar >= pair.sign_change_bar:
        entry_bar, spread_return = pair.trade.entry, 0.0
        for leg in legs:
            spread_return += leg.unit_weight * (quotes[leg.ticker].mark / leg.entry_price - 1)
        if pair.trade.side * spread_return <= -params.stop_loss:
            return ExitReason.STOP_LOSS.value
    elif bar < pair.sign_change_bar + params.lag:
        # With max_hold < lag, the exit is ordered before the entry fills.
        entry_bar = pair.sign_change_bar + params.lag
    else:
        return 0
    return ExitReason.MAX_HOLD.value if bar + params.lag - entry_bar >= params.max_hold else 0


@jitable
def place_order(
    pair: Pair,
    legs: np.ndarray,
    orders: np.ndarray,
    targets: np.ndarray,
    window_index: int,
    bar: int,
    capital: float,
) -> None:
    """Queue an order for the pair's signal and its legs' targets.

    Parameters
    ----------
    pair, legs, orders, targets, bar
        See the module's docstring.
    window_index : int
        Row of the window table.
    capital : float
        Capital that the order is sized on, in currency.
    """
    slot_index = pair.placed_count % len(orders)
    order = orders[slot_index]
    order.row, order.bar, order.capital = window_index, bar, capital
    order.signal, order.reason = pair.signal, pair.reason
    for leg_index in range(len(legs)):
        targets[slot_index, leg_index] = legs[leg_index].target
    pair.placed_count += 1
    pair.ordered_signal = pair.signal


@jitable
def load_due_order(
    pair: Pair, legs: np.ndarray, orders: np.ndarray, targets: np.ndarray, last_due_bar: int
) -> bool:
    """Make the latest due order current, superseding earlier ones. Return whether there is one.

    Parameters
    ----------
    pair, legs, orders, targets
        See the module's docstring.
    last_due_bar : int
        Orders placed up to this bar are due.
    """
    due_slot = -1
    for index in range(pair.completed_count, pair.placed_count):
        if orders[index % len(orders)].bar > last_due_bar:
            break
        pair.completed_count, due_slot = index, index % len(orders)
    if due_slot < 0:
        return False
    pair.order = orders[due_slot]
    for index in range(len(legs)):
        legs[index].target = targets[due_slot, index]
    return True


@jitable
def quote_legs(legs: np.ndarray, quotes: np.ndarray) -> bool:
    """Set each leg's price to this bar's fill price, and return whether all legs can trade.

    Parameters
    ----------
    legs, quotes
        See the module's docstring.
    """
    for leg in legs:
        if not leg.delisted:
            leg.price = quotes[leg.ticker].price
            if math.isnan(leg.price):
                return False
    return True


@jitable
def mark_legs(legs: np.ndarray, quotes: np.ndarray) -> None:
    """Set each leg's price to its last close.

    Parameters
    ----------
    legs, quotes
        See the module's docstring.
    """
    for leg in legs:
        if not leg.delisted:
            leg.price = quotes[leg.ticker].mark


@jitable
def compute_equity(pair: Pair, legs: np.ndarray) -> float:
    """Compute the pair's cash plus the value of its legs at their current prices.

    Parameters
    ----------
    pair, legs
        See the module's docstring.
    """
    equity = pair.cash
    for leg in legs:
        equity += leg.shares * leg.price
    return equity


@jitable
def set_target_shares(legs: np.ndarray, signal: float, capital: float) -> None:
    """Set each leg's target shares at its current price.

    Parameters
    ----------
    legs : ndarray of Leg
        Modified in place.
    signal : float
        From -1 to 1.
    capital : float
        In currency.
    """
    for leg in legs:
        notional = signal * leg.unit_weight * capital
        leg.target = notional / leg.price if notional != 0 else 0.0


@jitable
def book_order(
    pair: Pair, legs: np.ndarray, variant_index: int, counts: JournalCounts, trades: np.ndarray, bar: int
) -> None:
    """Move each leg to its target at its price and cost, and open or close the pair's trade.

    Parameters
    ----------
    pair, legs, bar
        See the module's docstring.
    variant_index : int
        Result row.
    counts : JournalCounts
        Number of trades written.
    trades : ndarray of Trade
        Output buffer.
    """
    order, trade = pair.order, pair.trade
    equity, side, costs, opening_costs = compute_equity(pair, legs), 0, 0.0, 0.0
    for leg in legs:
        costs += leg.cost
        if leg.target != 0:
            side = _compute_sign(order.signal)
            # A flip is one order. Its cost is split between the two trades pro rata to their shares.
            opening_costs += leg.cost * abs(leg.target) / (abs(leg.target) + abs(leg.shares))
        pair.cash -= (leg.target - leg.shares) * leg.price + leg.cost
        leg.shares = leg.target
    pair.position, pair.position_order_bar = order.signal, order.bar
    if side == trade.side:
        trade.costs += costs
        return

    equity -= costs - opening_costs
    if trade.side != 0:
        trade.costs += costs - opening_costs
        trade.exit_order_bar, trade.closing_row = order.bar, order.row
        _close_trade(
            pair, legs, counts, trades, bar, equity, ExitReason.FLIP.value if side != 0 else order.reason
        )
    if side != 0:
        trade.variant, trade.row, trade.side = variant_index, order.row, side
        trade.entry_order_bar, trade.entry, trade.exit_order_bar = order.bar, bar, -1
        trade.entry_price_a, trade.entry_price_b = legs[0].price, _compute_basket_price(legs)
        trade.shares_a, trade.shares_b = legs[0].shares, legs[1].shares
        trade.capital, trade.costs, pair.entry_equity = order.capital, opening_costs, equity
        for leg in legs:
            leg.entry_price = leg.price


@jitable
def _close_trade(
    pair: Pair,
    legs: np.ndarray,
    counts: JournalCounts,
    trades: np.ndarray,
    bar: int,
    equity: float,
    exit_reason: int,
) -> None:
    trade = pair.trade
    trade.exit, trade.exit_reason, trade.profit = bar, exit_reason, equity - pair.entry_equity
    trade.exit_price_a, trade.exit_price_b = legs[0].price, _compute_basket_price(legs)
    trades[min(counts.trades, len(trades) - 1)] = trade
    counts.trades += 1
    trade.side = 0


@jitable
def _compute_basket_price(legs: np.ndarray) -> float:
    """Return the price of leg B: its only member's, or the weighted geometric mean of its members'."""
    if len(legs) == 2:
        return legs[1].price
    price, member_count = 1.0, 0
    for leg in legs:
        price *= leg.price**leg.basket_weight
        member_count += leg.basket_weight != 0
    return price if member_count > 1 else legs[1].price


@jitable
def load_delisting_order(
    pair: Pair,
    legs: np.ndarray,
    orders: np.ndarray,
    targets: np.ndarray,
    quotes: np.ndarray,
    params: ExecutionParams,
    bar: int,
) -> bool:
    """Replace the pair's orders by an exit at this close if a leg was just delisted, and return whether so.

    The exit settles that leg. It closes the others if all have a close and can be filled on this bar;
    otherwise an overdue order is queued for them.

    Parameters
    ----------
    pair, legs, orders, targets, quotes, params, bar
        See the module's docstring.
    """
    is_newly_delisted, others_have_price = False, True
    for leg in legs:
        quote = quotes[leg.ticker]
        if not leg.delisted:
            is_newly_delisted |= quote.delisted
            others_have_price &= quote.delisted or (quote.has_close and not math.isnan(quote.price))
            leg.delisted = quote.delisted
            leg.price = quote.mark * (1 + params.delisting_return) if quote.delisted else quote.mark
        leg.target = leg.cost = 0.0
    if not is_newly_delisted:
        return False

    order: Order = pair.order
    pair.completed_count, pair.signal, pair.ordered_signal = pair.placed_count, 0.0, 0.0
    pair.halt_reason = pair.reason = order.reason = ExitReason.NO_PRICE.value
    order.bar, order.signal = bar, 0.0
    if not others_have_price:
        place_order(pair, legs, orders, targets, order.row, bar - params.lag, 0.0)
        order.signal = pair.position
        for leg in legs:
            leg.target = 0.0 if leg.delisted else leg.shares
    return True


@jitable
def record_open_trades(
    state: LedgerState, quotes: np.ndarray, account: Account, journal: Journal, bar: int
) -> None:
    """Record the trades that are still open, valued at the last closes.

    Parameters
    ----------
    state, quotes, account, journal, bar
        See the module's docstring.
    """
    exit_reason = ExitReason.OPEN.value if account.ruin_bar < 0 else ExitReason.RUIN.value
    for row in range(account.active_start, account.active_end):
        pair, legs = state.pairs[row], state.legs[row]
        if pair.trade.side != 0:
            side = pair.trade.side
            mark_legs(legs, quotes)
            _close_trade(
                pair, legs, journal.counts, journal.trades, bar, compute_equity(pair, legs), exit_reason
            )
            pair.trade.side = side  # The live signal reads the open position from the final state.


@jitable_inline
def is_finished(pair: Pair, window: Window, params: ExecutionParams, bar: int) -> bool:
    """Return whether the pair is flat and its last order is past due.

    Parameters
    ----------
    pair, window, params, bar
        See the module's docstring.
    """
    return bar >= window.end + params.lag and pair.trade.side == 0
