"""The ledger's final state: positions after the latest bar, and pending orders.

Shares are split-adjusted, as in the ledger, and tickers are column indices of the run's prices.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from copulatrade.execution.holdings import compute_held_shares
from copulatrade.execution.records import ExitReason, LedgerState, NettingState
from copulatrade.execution.run import Run
from copulatrade.execution.separate import fund_window

_EXIT_DESCRIPTIONS = {
    ExitReason.WINDOW_END: "exit at the window's end",
    ExitReason.MAX_HOLD: "exit at the holding limit",
    ExitReason.STOP_LOSS: "exit at the stop loss",
    ExitReason.NO_PRICE: "exit after a delisting",
    ExitReason.RUIN: "exit with the pair's capital lost",
    ExitReason.SESSION_END: "exit at the session's end",
}


class PendingOrder(NamedTuple):
    """One ticker's part of a pending order."""

    #: Bars from the latest bar to the fill.
    bars_ahead: int
    ticker: int
    shares: float
    reason: str
    #: Empty in a netted account.
    pair: str = ""
    #: The halted tickers that must trade before it can be filled.
    blocking_tickers: tuple[int, ...] = ()


class PositionLot(NamedTuple):
    """Shares of one ticker that were sized together, on the prices of `sizing_bar`."""

    ticker: int
    shares: float
    sizing_bar: int


class PositionSnapshot(NamedTuple):
    """State of one result row after the latest bar."""

    #: Current position and position after all pending orders, each with shape (row_count,).
    position: np.ndarray
    signal: np.ndarray
    #: The same in shares, each with shape (ticker_count,).
    shares: np.ndarray
    target_shares: np.ndarray
    #: Lots held before `orders`, which include fills that could not be ordered before this close.
    lots: list[PositionLot]
    orders: list[PendingOrder]


def size_on_signal(run: Run) -> Run:
    """Copy the run with orders sized on the signal's close, as a trader must size them.

    Without `trade_from`, the history only initializes the strategy, so orders are sized on the starting
    capital. With `blend`, the blend is the only result row.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    return replace(
        run.replace_options(size_on="signal"),
        fixed_capital=run.config.trade_from is None,
        blend_only=run.config.blend,
    )


def build_snapshot(run: Run, variant_index: int) -> PositionSnapshot:
    """Extract the positions and pending orders of one result row.

    Parameters
    ----------
    run : Run
        Result of `size_on_signal`.
    variant_index : int
        Result row.
    """
    simulation, windows = run.ledger_simulation, run.windows
    state, netting = simulation.load_final_state(variant_index)
    if simulation.accounts.ruin_bar[variant_index] >= 0:
        zero_positions, zero_shares = np.zeros(len(windows)), np.zeros(len(windows.tickers))
        return PositionSnapshot(zero_positions, zero_positions, zero_shares, zero_shares, [], [])

    position = state.pairs["position"] * (state.pairs["trade"]["side"] != 0)
    signal = position.copy()
    for row in np.flatnonzero(~state.pairs["finished"]).tolist():
        for _, order, target in _iter_queued_orders(run, state, row):
            signal[row] = order.signal if target.any() else 0

    shares = compute_held_shares(run.simulation_input, simulation, variant_index)[-1]
    if netting is None:
        lots, pending = _list_separate_lots(state), list(_iter_separate_orders(run, state, variant_index))
    else:
        lots, pending = (
            _list_netted_lots(run, netting, variant_index),
            list(_iter_netted_orders(run, netting)),
        )
    target = shares.copy()
    for pending_order in pending:
        target[pending_order.ticker] += pending_order.shares
    target[np.abs(target) <= 1e-11 * np.abs(shares)] = 0

    immediate = _list_immediate_orders(run, state, netting, variant_index)
    lots += [
        PositionLot(pending_order.ticker, -pending_order.shares, len(windows.dates) - 1)
        for pending_order in immediate
    ]
    # With lag 0, a pending order is listed on the bar that fills it.
    return PositionSnapshot(
        position, signal, shares, target, lots, immediate + pending if run.config.lag else immediate
    )


def _iter_queued_orders(run: Run, state: LedgerState, row: int) -> Iterator[tuple[int, Any, np.ndarray]]:
    """Yield (bars ahead, order, target shares) for each queued order that changes the pair's position."""
    pair, last_bar, slot_by_delay = state.pairs[row], len(run.dates) - 1, {}
    for order_index in range(pair.completed_count, pair.placed_count):
        slot_index = order_index % state.orders.shape[1]
        slot_by_delay[max(state.orders[row, slot_index].bar + run.config.lag - last_bar, 1)] = slot_index
    position = pair.position
    for bars_ahead, slot_index in slot_by_delay.items():
        order = state.orders[row, slot_index]
        if order.signal != position:
            yield int(bars_ahead), order, state.targets[row, slot_index]
        position = order.signal


def _list_separate_lots(state: LedgerState) -> list[PositionLot]:
    legs, order_bars = state.legs, state.pairs["position_order_bar"]
    return [
        PositionLot(legs["ticker"][row, leg], legs["shares"][row, leg], order_bars[row])
        for row, leg in np.argwhere(legs["shares"] != 0)
    ]


def _iter_separate_orders(run: Run, state: LedgerState, variant_index: int) -> Iterator[PendingOrder]:
    blocking_tickers = _find_blocking_tickers(run, state, variant_index)
    for row in np.flatnonzero(~state.pairs["finished"]).tolist():
        legs, pair = state.legs[row], run.windows.labels[row]
        held = legs["shares"]
        for bars_ahead, order, target in _iter_queued_orders(run, state, row):
            reason = _describe_change(held[0], target[0], order.reason)
            for leg in np.flatnonzero(target != held):
                yield PendingOrder(
                    bars_ahead,
                    legs["ticker"][leg],
                    target[leg] - held[leg],
                    reason,
                    pair,
                    blocking_tickers[row],
                )
            held = target


def _find_blocking_tickers(run: Run, state: LedgerState, variant_index: int) -> dict[int, tuple[int, ...]]:
    """Map each row to its halted legs, and those of an earlier pair whose capital it waits for."""
    windows, config, pairs = run.windows, run.config, state.pairs.copy()
    last_bar, active_rows = len(windows.dates) - 1, np.flatnonzero(~pairs["finished"]).tolist()
    # Successors are chosen only when a window is funded, so fund a copy of the windows due next.
    for row in active_rows:
        window = state.windows[row]
        if not pairs[row].funded and window.start + config.lag == last_bar + 1:
            cohort = state.cohorts.copy()[window.cohort]
            fund_window(cohort, state.windows, pairs, run.ledger_simulation.accounts[variant_index], row)

    has_close = run.simulation_input.market.quotes["has_close"]
    # One more missing price delists these tickers, which releases their pair's capital at that close.
    delists_next = (has_close[max(last_bar + 1 - config.max_gap, 0) :].sum(axis=0) == 0) & (
        config.fill == "close"
    )
    halted = {
        row: {
            int(leg.ticker)
            for leg in state.legs[row]
            if not (has_close[last_bar, leg.ticker] or leg.delisted)
        }
        for row in active_rows
    }
    blocking = {row: set(tickers) for row, tickers in halted.items()}
    for row in active_rows:
        if pairs[row].successor_row in blocking:
            blocking[pairs[row].successor_row] |= {
                ticker for ticker in halted[row] if not delists_next[ticker]
            }
    return {row: tuple(sorted(tickers)) for row, tickers in blocking.items()}


def _list_netted_lots(run: Run, netting: NettingState, variant_index: int) -> list[PositionLot]:
    fills, shares = _select_fills(run, variant_index), netting.holdings["shares"]
    last_fill_bars = dict(zip(fills.ticker.tolist(), fills.bar.tolist(), strict=True))
    return [
        PositionLot(ticker, shares[ticker], last_fill_bars[ticker] - run.config.lag)
        for ticker in np.flatnonzero(shares).tolist()
    ]


def _iter_netted_orders(run: Run, netting: NettingState) -> Iterator[PendingOrder]:
    last_bar, lag = len(run.dates) - 1, run.config.lag
    order_bars = np.arange(max(last_bar - lag + 1, 0), last_bar + 1)
    ordered_shares = netting.orders[order_bars % len(netting.orders)]
    for ticker, holding in enumerate(netting.holdings):
        targets = {} if np.isnan(holding.due) else {1: holding.due}
        for index in np.flatnonzero(~np.isnan(ordered_shares[:, ticker])):
            targets[int(order_bars[index]) + lag - last_bar] = ordered_shares[index, ticker]
        held, blocking_tickers = (
            holding.shares,
            () if run.simulation_input.market.quotes[last_bar, ticker].has_close else (ticker,),
        )
        for bars_ahead, target in targets.items():
            if target != held:
                yield PendingOrder(
                    bars_ahead,
                    ticker,
                    target - held,
                    _describe_change(held, target),
                    blocking_tickers=blocking_tickers,
                )
            held = target


def _list_immediate_orders(
    run: Run, state: LedgerState, netting: NettingState | None, variant_index: int
) -> list[PendingOrder]:
    """List the latest close's fills that could not be ordered earlier: all with lag 0, else a delisting's."""
    windows, metadata, fills = run.windows, run.inputs.metadata, _select_fills(run, variant_index)
    if metadata["last"] != metadata["latest"]:  # The run ended before the latest bar of the data.
        return []
    last_bar, delisted, orders = len(windows.dates) - 1, run.simulation_input.market.quotes["delisted"], []
    is_newly_delisted = delisted[last_bar] & ~delisted[last_bar - 1]
    for fill in fills[(fills.bar == last_bar) & ~fills.settlement]:
        if netting is None:
            held, pair = state.legs[fill.row, fill.leg].shares, windows.labels[fill.row]
            has_delisting, reason = (
                is_newly_delisted[windows.members[fill.row]].any(),
                state.pairs[fill.row].order.reason,
            )
        else:
            held, pair, has_delisting, reason = (
                netting.holdings[fill.ticker].shares,
                "",
                False,
                ExitReason.SIGNAL,
            )
        if has_delisting or run.config.lag == 0:
            orders.append(
                PendingOrder(
                    0, fill.ticker, fill.shares, _describe_change(held - fill.shares, held, reason), pair
                )
            )
    return orders


def _select_fills(run: Run, variant_index: int) -> Any:
    fills = run.ledger_simulation.fills
    return fills[fills.variant == variant_index]


def _describe_change(held: float, target: float, reason: int = ExitReason.SIGNAL) -> str:
    if target == 0:
        return _EXIT_DESCRIPTIONS.get(ExitReason(reason), "exit")
    if held == 0:
        return "entry"
    return "flip" if held * target < 0 else "resize"
