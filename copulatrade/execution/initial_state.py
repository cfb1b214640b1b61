"""Conversion of a window table to the ledger's initial records."""

from typing import NamedTuple

import numpy as np

from copulatrade.engine.hedge_ratios import Hedge
from copulatrade.engine.window_table import WindowTable
from copulatrade.execution.records import Account, ExitReason, Leg, Window


class InitialState(NamedTuple):
    """Account, window and leg records before the first bar, sorted by account and then by window row."""

    accounts: np.ndarray
    windows: np.ndarray
    legs: np.ndarray
    cohort_count: int
    first_trading_bar: int
    #: Maximum number of bars on which one pair can place orders.
    max_order_bars: int
    #: See `LedgerState.side_weights`.
    side_weights: np.ndarray

    @classmethod
    def from_hedge(cls, hedge: Hedge, leverage: float, lag: int, is_netted: bool) -> InitialState:
        """Build the initial records.

        Parameters
        ----------
        hedge : Hedge
            The window table and its hedge ratios.
        leverage : float
            Gross exposure of a pair as a multiple of its capital.
        lag : int
            Bars from signal to fill.
        is_netted : bool
            Whether the account is netted.
        """
        window_table = hedge.windows
        rows = np.argsort(window_table.account_index, kind="stable")
        edges = np.searchsorted(window_table.account_index[rows], np.arange(window_table.account_count + 1))
        accounts = Account.create_array(
            window_table.account_count,
            variant=np.arange(window_table.account_count),
            end_row=edges[1:],
            active_start=edges[:-1],
            active_end=edges[:-1],
            ruin_bar=-1,
        )

        funding_key = (
            window_table.account_index * len(window_table.schedule.spans) + window_table.span_index
        )[rows]
        _, funding_index, pair_counts = np.unique(funding_key, return_inverse=True, return_counts=True)
        start, stop, signal_end = (
            window_table.trade_start[rows],
            window_table.trade_end[rows],
            (window_table.trade_start + window_table.active_bar_count)[rows],
        )
        # Rounding makes equal weights exactly 1.
        relative_weights = (window_table.capital_shares[rows] * pair_counts[funding_index]).round(14)
        allowed_start, allowed_end = window_table.compute_signal_bounds(lag)
        windows = Window.create_array(
            len(window_table),
            row=rows,
            cohort=window_table.cohort[rows],
            start=start,
            signal_end_bar=signal_end,
            allowed_start=allowed_start[rows],
            allowed_end=allowed_end[rows],
            # A separate pair closes on its window's last bar. A netted one rolls into the next window.
            end=stop if is_netted else stop - 1,
            exit_reason=np.where(signal_end < stop, ExitReason.NO_PRICE, ExitReason.WINDOW_END),
            pair_count=pair_counts[funding_index],
            relative_weight=relative_weights,
            capital_fraction=relative_weights
            / (pair_counts[funding_index] * window_table.schedule.cohort_count),
            ticker_set_id=_compute_ticker_set_ids(window_table.members[rows]),
            predecessor_row=_find_predecessor_rows(window_table, hedge.direction, rows) if is_netted else -1,
        )
        basket_weights = np.column_stack([np.zeros(len(window_table)), window_table.weights])
        legs = Leg.create_array(
            window_table.members.shape,
            ticker=window_table.members[rows],
            unit_weight=hedge.compute_leg_weights(leverage)[rows],
            basket_weight=basket_weights[rows],
        )
        max_order_bars = len(window_table.dates) if is_netted else window_table.max_trading_bars
        return cls(
            accounts,
            windows,
            legs,
            window_table.schedule.cohort_count,
            window_table.first_trading_bar,
            max_order_bars,
            np.ascontiguousarray(hedge.compute_side_weights(leverage)),
        )


def _compute_ticker_set_ids(members: np.ndarray) -> np.ndarray:
    """Return an integer per row that is equal for rows with the same set of tickers."""
    ids = np.zeros(len(members), dtype=int)
    for column in np.sort(members, axis=1).T:
        ids = np.unique(ids * (members.max() + 1) + column, return_inverse=True)[1]
    return ids


def _find_predecessor_rows(window_table: WindowTable, direction: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return for each of `rows` the index of the same pair in the adjoining earlier window, or -1."""
    sides = np.sign(direction[:, None] * window_table.weights)
    keys = np.column_stack([window_table.account_index, window_table.cohort, window_table.members, sides])[
        rows
    ]
    order = np.lexsort((window_table.trade_start[rows], *keys.T))
    before, after = order[:-1], order[1:]
    is_contiguous = (keys[before] == keys[after]).all(axis=1)
    is_contiguous &= (window_table.trade_start + window_table.active_bar_count)[
        rows[before]
    ] == window_table.trade_start[rows[after]]
    predecessors = np.full(len(rows), -1)
    predecessors[after[is_contiguous]] = before[is_contiguous]
    return predecessors
