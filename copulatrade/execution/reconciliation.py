"""Replay of the ledger's orders in vectorbt, which gives the reported equity and checks the ledger.

vectorbt receives the orders with their prices and rates, and independently computes slippage, fees, cash
flows and holdings. Costs that it does not model are listed as charges.
"""

import gc
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.backtest.costs import CHARGE_COLUMNS, RATE_COSTS
from copulatrade.execution.simulation import SimulationInput, SimulationResult
from copulatrade.execution.vectorbt import compute_bar_frequency, from_orders, import_vectorbt
from copulatrade.parallel.threads import open_thread_executor

#: Relative tolerance: one cent in 100,000.
_EQUITY_TOLERANCE = 1e-7
#: Variants are replayed together up to this many fills, which amortizes the cost of a `Portfolio`.
_BATCH_FILL_COUNT = 2**16
#: vectorbt rejects a price of zero.
MIN_PRICE = 1e-300
#: The parts of a fill's fee that vectorbt does not compute: all but the proportional rate.
_FIXED_FEE_COSTS = tuple(cost for cost in RATE_COSTS if cost.column == "fees" and cost.rate != "fee")


class _NetOrders(NamedTuple):
    """Fills summed and sorted by (variant, ticker, bar). vectorbt accepts one order per column and bar."""

    variant: np.ndarray
    #: Index among the trading bars.
    bar: np.ndarray
    #: Index among the traded tickers.
    ticker: np.ndarray
    shares: np.ndarray
    price: np.ndarray
    fee: np.ndarray
    slippage: np.ndarray
    #: Fees not proportional to value. vectorbt would reject a sale whose proceeds do not cover them.
    fixed_fees: np.ndarray
    #: Fees and slippage paid on shares that offset each other between pairs.
    crossing: np.ndarray


@dataclass(frozen=True, eq=False)
class VectorbtReconciliation:
    """The ledger's orders as a vectorbt portfolio, and the charges that reconcile the two."""

    simulation_input: SimulationInput
    simulation: SimulationResult
    names: Sequence[str]
    dates: pd.DatetimeIndex
    tickers: np.ndarray
    periods_per_year: float
    #: None uses every core.
    thread_count: int | None = None

    def build_portfolio(self) -> Any:
        """Build a `vectorbt.Portfolio` with a row per bar, and a cash-sharing group per variant."""
        orders, tickers = self._net_fills(range(len(self.names))), self._traded_tickers
        closes = pd.DataFrame(
            np.tile(self._take_marks(), len(self.names)),
            self.dates[self._first_bar :],
            pd.MultiIndex.from_product([self.names, self.tickers[tickers]], names=["copula", "ticker"]),
            copy=False,
        )
        portfolio = _execute_orders(
            orders,
            closes,
            (orders.bar, orders.variant * len(tickers) + orders.ticker),
            group_by="copula",
            cash_sharing=True,
            freq=compute_bar_frequency(self.periods_per_year),
        )
        return portfolio.replace(init_cash=np.full(len(self.names), self.simulation_input.params.capital))

    def compute_charges(self, variant: int) -> dict[str, np.ndarray]:
        """Compute the costs outside vectorbt by name, in currency, each with shape (trading_bar_count,).

        Parameters
        ----------
        variant : int
            Index of the result row.
        """
        return self._collect_charges(variant, self._net_fills(range(variant, variant + 1)))

    def reconcile_equity(self) -> None:
        """Recompute `simulation.equity` in place from vectorbt's cash and holdings, less the charges.

        Raises
        ------
        RuntimeError
            If it differs from the ledger's equity.
        """
        variants = range(len(self.names))
        marks = np.nan_to_num(self._take_marks().T, copy=False)  # Nothing is held before a first price.
        batch_size = max(1, _BATCH_FILL_COUNT * len(variants) // (len(self.simulation.fills) + 1))
        batches = [(variants[first : first + batch_size], marks) for first in variants[::batch_size]]
        import_vectorbt()  # in this thread, where Ctrl-C can interrupt it
        with open_thread_executor(self.thread_count) as executor:
            for _ in executor.starmap(self._reconcile_batch, batches):
                if len(batches) > 1:
                    gc.collect(1)  # A Portfolio has reference cycles, which keep its large arrays alive.

    def _reconcile_batch(self, variants: range, marks: np.ndarray) -> None:
        """Check and replace the equity of `variants`. `marks` has shape (ticker_count, bar_count)."""
        orders, bar_count = self._net_fills(variants), marks.shape[1]
        for variant, bars, cash_flows, holdings in zip(
            variants, *self._replay_orders(variants, orders), strict=True
        ):
            equity = np.bincount(bars.ravel(), cash_flows.ravel(), bar_count)[:bar_count]
            for amounts in self._collect_charges(variant, orders).values():
                equity -= amounts
            equity.cumsum(out=equity)
            holding_periods = np.diff(bars, append=bar_count).ravel()
            equity += np.einsum("tb,tb->b", np.repeat(holdings, holding_periods).reshape(marks.shape), marks)
            equity /= self.simulation_input.params.capital
            equity += 1
            equity[self.simulation.equity[variant] == 0] = 0  # ruin
            self._require_ledger_equity(variant, equity)
            self.simulation.equity[variant] = equity

    def _replay_orders(self, variants: range, orders: _NetOrders) -> tuple[np.ndarray, ...]:
        """Execute `orders` in vectorbt, with a row per order instead of a row per bar.

        Returns each order's bar, its cash flow and the shares held after it, each with shape (variant,
        ticker, order). Order 0 is the empty initial position, and padding has a bar past the last.
        """
        shape = len(variants), len(self._traded_tickers), -1
        columns = (orders.variant - variants.start) * shape[1] + orders.ticker
        order_counts = np.bincount(columns, minlength=shape[0] * shape[1])
        rows = np.arange(1, len(columns) + 1) - (order_counts.cumsum() - order_counts)[columns]
        bars = np.full((order_counts.max() + 1, len(order_counts)), self.simulation.equity.shape[1])
        bars[0], bars[rows, columns] = 0, orders.bar
        # vectorbt ignores orders below 1e-12 shares, so high prices are rescaled by an exact power of two.
        capital = self.simulation_input.params.capital
        unit = 2.0 ** -np.ceil(np.log2(orders.price.max(initial=capital) / capital))
        portfolio = _execute_orders(orders, np.ones(bars.shape), (rows, columns), unit)
        cash_flows, holdings = np.asarray(portfolio.cash_flow()), np.asarray(portfolio.assets()) * unit
        return tuple(values.T.reshape(shape) for values in (bars, cash_flows, holdings))

    def _require_ledger_equity(self, variant: int, actual: np.ndarray) -> None:
        expected = self.simulation.equity[variant]
        tolerance, error = np.maximum.accumulate(np.maximum(expected, 1)), actual - expected
        tolerance *= _EQUITY_TOLERANCE
        if (is_mismatch := ~(np.abs(error, out=error) <= tolerance)).any():
            bar = is_mismatch.argmax()
            raise RuntimeError(
                f"The ledger and vectorbt disagree on {self.names[variant]} at "
                f"{self.dates[self._first_bar + bar]}: {expected[bar]:.9f} against {actual[bar]:.9f} of the "
                "capital. This is a bug in copulatrade; please report it."
            )

    def _collect_charges(self, variant: int, orders: _NetOrders) -> dict[str, np.ndarray]:
        columns = self.simulation.bar_summaries.load_columns(variant, *CHARGE_COLUMNS)
        order_slice = slice(*np.searchsorted(orders.variant, [variant, variant + 1]))
        return dict(zip(CHARGE_COLUMNS, columns, strict=True)) | {
            kind: np.bincount(
                orders.bar[order_slice], getattr(orders, kind)[order_slice], columns.shape[1]
            ).astype(float, copy=False)
            for kind in ("fixed_fees", "crossing")
        }

    def _net_fills(self, variants: range) -> _NetOrders:
        fills, market = (
            self.simulation.select_fills(variants.start, len(variants)),
            self.simulation_input.market,
        )
        variant, bar, ticker = (fills[name].astype(int) for name in ("variant", "bar", "ticker"))
        fill_shares, price, paid_fees = fills.shares, fills.price, fills.fee
        schedule_rows = market.bars["schedule_row"][bar]
        fee, slippage = (market.cost_schedule[name][schedule_rows, ticker] for name in ("fee", "slippage"))
        outlay, proportional_fees = _compute_outlay(fill_shares, price, fee, slippage)
        has_fixed_fees = any(market.cost_schedule[cost.rate].any() for cost in _FIXED_FEE_COSTS)

        first_fill, order_index = _group_fills((variant - variants.start) * len(self.tickers) + ticker, bar)
        shares = np.bincount(order_index, fill_shares).astype(float)
        shares[np.abs(shares) <= 1e-12 * np.bincount(order_index, np.abs(fill_shares))] = 0
        fixed_fees = np.bincount(order_index, (paid_fees - proportional_fees) * has_fixed_fees)
        price, fee, slippage = price[first_fill], fee[first_fill], slippage[first_fill]
        crossing = np.bincount(order_index, outlay) - _compute_outlay(shares, price, fee, slippage)[0]
        keys = (
            variant[first_fill],
            bar[first_fill] - self._first_bar,
            np.searchsorted(self._traded_tickers, ticker[first_fill]),
        )
        return _NetOrders(*keys, shares, price, fee, slippage, fixed_fees, crossing)

    @property
    def _first_bar(self) -> int:
        return self.simulation_input.initial_state.first_trading_bar

    @cached_property
    def _traded_tickers(self) -> np.ndarray:
        return np.unique(self.simulation_input.initial_state.legs["ticker"])

    def _take_marks(self) -> np.ndarray:
        """Copy the mark prices, with shape (trading_bar_count, traded_ticker_count)."""
        return self.simulation_input.market.quotes["mark"][self._first_bar :, self._traded_tickers]


def _group_fills(columns: np.ndarray, bars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first fill of each distinct (column, bar) in sorted order, and each fill's group index.

    A column's fills are already chronological, so a radix sort of the narrowed columns suffices.
    """
    permutation = np.argsort(columns.astype(np.min_scalar_type(columns.max(initial=0))), kind="stable")
    is_first = (np.diff(columns[permutation], prepend=-1) != 0) | (
        np.diff(bars[permutation], prepend=-1) != 0
    )
    group_indices = np.empty_like(permutation)
    group_indices[permutation] = is_first.cumsum() - 1
    return permutation[is_first], group_indices


def _execute_orders(
    orders: _NetOrders, closes: Any, cells: tuple[np.ndarray, np.ndarray], unit: float = 1.0, **options: Any
) -> Any:
    """Create a `Portfolio` with `orders` in the `cells` of `closes`, in units of `unit` shares."""

    def build_matrix(values: np.ndarray, fill_value: float) -> np.ndarray:
        matrix = np.full(closes.shape, fill_value)
        matrix[cells] = values
        return matrix

    def build_rates(rates: np.ndarray) -> Any:
        return build_matrix(rates, 0.0) if len(rates) and np.ptp(rates) else float(rates[:1].sum())

    return from_orders(
        closes,
        build_matrix(np.where(orders.shares == 0, np.nan, orders.shares / unit), np.nan),
        build_matrix(np.maximum(orders.price * unit, MIN_PRICE), np.inf),
        build_rates(orders.fee),
        build_rates(orders.slippage),
        **options,
    )


def _compute_outlay(
    shares: np.ndarray, price: np.ndarray, fee: np.ndarray, slippage: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cash that the orders cost at these rates, and the fees included in it."""
    value = (shares + np.abs(shares) * slippage) * price
    return value + fee * np.abs(value), fee * np.abs(value)
