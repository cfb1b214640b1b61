"""The Python interface of the ledger: run it for several variants and collect its output."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from copulatrade.execution.bar_summaries import SUMMARY_FIELDS, BarSummaries
from copulatrade.execution.initial_state import InitialState
from copulatrade.execution.ledger import simulate_accounts
from copulatrade.execution.market import Market
from copulatrade.execution.records import (
    Account,
    BarSummary,
    Cohort,
    ExecutionParams,
    ExitReason,
    Fill,
    Holding,
    Journal,
    JournalCounts,
    LedgerState,
    NettingParams,
    NettingState,
    Order,
    Pair,
    SummaryBuffers,
    Trade,
)
from copulatrade.parallel.threads import open_thread_executor

#: Output to keep: equity only, also trades, or also fills, bar summaries and the final state.
DetailLevel = Literal["equity", "trades", "all"]
#: A smaller return is rounding error, and must not count as a winning or losing bar.
_RETURN_TOLERANCE = 1e-14
#: Limit on variants times bars up to which bar summaries and final states are stored. Above it, they are
#: recomputed on access.
_MAX_STORED_BAR_COUNT = 2**19
#: Minimum number of signals in a task, which amortizes the cost of a thread.
_MIN_TASK_SIGNAL_COUNT = 2**17


class SimulationInput(NamedTuple):
    """All input of the ledger except the signals."""

    initial_state: InitialState
    market: Market
    params: ExecutionParams
    #: Netted accounts only: their parameters, and each ticker's group index or -1.
    netting_params: NettingParams | None = None
    groups: np.ndarray | None = None


#: The ledger's input, and the signals of shape (row_count, window_length).
type Variant = tuple[SimulationInput, np.ndarray]
type _FinalState = tuple[LedgerState, NettingState | None]
#: The accounts, trades, fills and final states of some variants.
type _BatchOutput = tuple[np.ndarray, np.ndarray, np.ndarray, list[_FinalState]]


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """Output of the ledger. Result row `variant * account_count + account` is one variant of one account."""

    #: Equity over starting capital, shape (result_count, trading_bar_count). It is 0 after ruin.
    equity: np.ndarray
    #: Return on cash, broadcastable to that shape.
    interest: np.ndarray
    #: Record arrays: one `Account` per result row, and every `Trade` and `Fill`, whose `variant` is that row.
    accounts: Any
    trades: Any
    fills: Any
    #: With detail "all": the `BarSummary` fields, and a function that returns a variant index's final state.
    bar_summaries: BarSummaries
    load_final_state: Callable[[int], _FinalState]

    def select_fills(self, first_variant: int, variant_count: int = 1) -> Any:
        """Return a view of the fills of consecutive result rows.

        Parameters
        ----------
        first_variant, variant_count : int
            Index of the first result row, and their number.
        """
        bounds = first_variant, first_variant + variant_count
        return self.fills[slice(*(bisect_left(self.fills.variant, bound) for bound in bounds))]

    @cached_property
    def returns(self) -> np.ndarray:
        """Simple return on equity per bar, which is 0 after ruin."""
        returns = np.empty(self.equity.shape)
        returns[:, 0] = self.equity[:, 0]
        with np.errstate(invalid="ignore"):
            np.divide(self.equity[:, 1:], self.equity[:, :-1], out=returns[:, 1:])
        returns -= 1
        return _zero_rounding_errors(returns)

    @cached_property
    def excess_returns(self) -> np.ndarray:
        """Returns in excess of the cash rate."""
        if not self.interest.any():
            return self.returns
        excess = self.interest * (self.equity > 0)
        return _zero_rounding_errors(np.subtract(self.returns, excess, out=excess))


def _zero_rounding_errors(returns: np.ndarray) -> np.ndarray:
    """Set NaN, and returns within `_RETURN_TOLERANCE` of 0, to 0 in place."""
    is_significant = (returns > _RETURN_TOLERANCE) | (returns < -_RETURN_TOLERANCE)
    bits = returns.view(np.int64)
    np.multiply(bits, is_significant, out=bits)  # Unlike a masked assignment, this does not branch.
    return returns


class _Buffers(NamedTuple):
    """Zeroed output arrays. All but the last have the variant as axis 0, so tasks write to disjoint parts."""

    #: Shape (variant_count, account_count, trading_bar_count).
    equity: np.ndarray
    #: See `SummaryBuffers`.
    totals: np.ndarray
    columns: np.ndarray
    column_fields: np.ndarray

    @classmethod
    def allocate(cls, variants: Sequence[Variant], detail: DetailLevel, fields: Sequence[int]) -> _Buffers:
        """Allocate the buffers, with a column for each of the indices `fields` into `SUMMARY_FIELDS`."""
        bar_count, account_count = _count_trading_bars(variants), len(variants[0][0].initial_state.accounts)
        return cls(
            np.zeros((len(variants), account_count, bar_count)),
            np.zeros((len(variants), len(SUMMARY_FIELDS) if detail == "all" else 0)),
            np.zeros((len(variants), len(fields), bar_count)),
            np.array(fields, dtype=int),
        )


def _count_trading_bars(variants: Sequence[Variant]) -> int:
    simulation_input = variants[0][0]
    return len(simulation_input.market.bars) - simulation_input.initial_state.first_trading_bar


def simulate_variants(
    variants: Sequence[Variant], detail: DetailLevel, thread_count: int | None = 1
) -> SimulationResult:
    """Simulate each variant's signals. All variants must have the same trading bars.

    Parameters
    ----------
    variants : sequence of (SimulationInput, ndarray of shape (row_count, window_length))
        Input and signals of each variant.
    detail : {"equity", "trades", "all"}
        Output to keep.
    thread_count : int or None
        Maximum number of threads. None uses every core.
    """
    stores_details = (
        detail == "all" and len(variants) * _count_trading_bars(variants) <= _MAX_STORED_BAR_COUNT
    )
    buffers = _Buffers.allocate(variants, detail, range(len(SUMMARY_FIELDS) if stores_details else 0))
    _, account_count, bar_count = buffers.equity.shape
    simulate_batch, indices = partial(_simulate_batch, variants, detail, buffers), range(len(variants))
    batch_size = 1 + _MIN_TASK_SIGNAL_COUNT // variants[0][1].size
    if thread_count == 1 or batch_size >= len(variants):
        *records, states = simulate_batch(indices)
    else:
        with open_thread_executor(thread_count) as executor:
            tasks = ((indices[first : first + batch_size],) for first in indices[::batch_size])
            *records, states = _concatenate_batches(
                executor.starmap(simulate_batch, tasks), -(-len(variants) // batch_size)
            )
    accounts, trades, fills = (part.view(np.recarray) for part in records)

    interest = [simulation_input.market.bars["interest"][-bar_count:] for simulation_input, _ in variants]
    simulation = SimulationResult(
        buffers.equity.reshape(-1, bar_count),
        np.repeat(interest, account_count, axis=0)
        if any(map(np.any, interest))
        else np.zeros((1, bar_count)),
        accounts,
        trades,
        fills,
        BarSummaries(
            dict(zip(SUMMARY_FIELDS, buffers.totals.T, strict=False)),
            buffers.columns,
            partial(_recompute_columns, variants),
        ),
        states.__getitem__ if stores_details else partial(_recompute_final_state, variants),
    )
    _cap_losses(simulation)
    return simulation


def _simulate_batch(
    variants: Sequence[Variant], detail: DetailLevel, buffers: _Buffers, variant_indices: range
) -> _BatchOutput:
    """Fill `buffers` at `variant_indices`, and return their accounts, trades, fills and final states."""
    signal_count = sum(variants[index][1].size for index in variant_indices)
    journal = _allocate_journal(signal_count, variants[0][0].initial_state.legs.shape[1], detail)
    accounts, states = [], []
    counts: Any = journal.counts  # Indexing a record by field name is ten times faster than attribute access.
    for variant_index in variant_indices:
        previous_counts = counts["trades"], counts["fills"]
        while True:
            variant_accounts, state = _run_ledger(variants, variant_index, detail, journal, buffers)
            if (resized := _grow_journal(journal, counts, detail)) is journal:
                break
            journal = resized
            counts["trades"], counts["fills"] = previous_counts
        accounts.append(variant_accounts.tobytes())
        if buffers.columns.size:
            states.append(state)
    trades = journal.trades[: counts["trades"] if detail != "equity" else 0]
    fills = journal.fills[: counts["fills"] if detail == "all" else 0]
    return np.frombuffer(bytearray().join(accounts), Account.get_dtype()), trades, fills, states


def _run_ledger(
    variants: Sequence[Variant], variant_index: int, detail: DetailLevel, journal: Journal, buffers: _Buffers
) -> tuple[np.ndarray, _FinalState]:
    """Simulate one variant from its initial state, and return its accounts and final state."""
    simulation_input, signals = variants[variant_index]
    accounts, state, netting = _create_state(simulation_input, variant_index, detail)
    equity, totals, columns = (values[variant_index] for values in buffers[:-1])
    summary = BarSummary.create_array(1)
    totals.fill(0)
    simulate_accounts(
        accounts,
        state,
        netting,
        simulation_input.market,
        simulation_input.params,
        np.require(signals, float, ["C", "W"]),
        journal,
        SummaryBuffers(summary[0], summary.view(float), totals, columns, buffers.column_fields),
        equity,
    )
    equity /= simulation_input.params.capital
    return accounts, (state, netting)


def _recompute_columns(variants: Sequence[Variant], variant_index: int, fields: Sequence[int]) -> np.ndarray:
    return _rerun_variant(variants[variant_index], fields)[0]


def _recompute_final_state(variants: Sequence[Variant], variant_index: int) -> _FinalState:
    return _rerun_variant(variants[variant_index], ())[1]


def _rerun_variant(variant: Variant, fields: Sequence[int]) -> tuple[np.ndarray, _FinalState]:
    """Run the ledger without a journal, and return the summary columns `fields` and the final state."""
    buffers = _Buffers.allocate([variant], "all", fields)
    _, state = _run_ledger([variant], 0, "all", _allocate_journal(0, 0, "equity"), buffers)
    return buffers.columns[0], state


def _concatenate_batches(batches: Iterable[_BatchOutput], batch_count: int) -> _BatchOutput:
    """Append each batch as it arrives, so that the next one can reuse its memory."""
    buffers: list[np.ndarray] = []
    byte_counts, states = [0, 0, 0], []
    for *records, batch_states in batches:
        # Untouched pages use no physical memory, and growing a buffer would hold the GIL.
        buffers = buffers or [np.empty(2 * batch_count * part.nbytes, np.uint8) for part in records]
        for index, part in enumerate(records):
            start, stop = byte_counts[index], byte_counts[index] + part.nbytes
            if stop > len(buffers[index]):
                buffers[index].resize(stop, refcheck=False)
            buffers[index][start:stop], byte_counts[index] = part.view(np.uint8), stop
        states += batch_states
    accounts, trades, fills = (
        buffer[:byte_count].view(record.get_dtype())
        for buffer, byte_count, record in zip(buffers, byte_counts, (Account, Trade, Fill), strict=True)
    )
    return accounts, trades, fills, states


def _copy_records(records: np.ndarray) -> np.ndarray:
    """Copy as bytes. NumPy copies field by field, which measurably slows a sweep."""
    return records.view(np.uint8).copy().view(records.dtype)


def _create_state(
    simulation_input: SimulationInput, variant_index: int, detail: DetailLevel
) -> tuple[np.ndarray, LedgerState, NettingState | None]:
    initial_state, params = simulation_input.initial_state, simulation_input.params
    accounts = _copy_records(initial_state.accounts)
    accounts["variant"] += variant_index * len(accounts)
    row_count, leg_count = initial_state.legs.shape
    # Capacity: one overdue order, one for each bar of the lag, and one for the current bar.
    queue_length = min(params.lag, initial_state.max_order_bars) + 2
    state = LedgerState(
        initial_state.windows,
        Pair.create_array(row_count, successor_row=-1),
        _copy_records(initial_state.legs),
        Order.create_array((row_count, queue_length)),
        np.zeros((row_count, queue_length, leg_count)),
        Cohort.create_array(initial_state.cohort_count),
        initial_state.side_weights,
    )
    if simulation_input.netting_params is None:
        return accounts, state, None
    assert simulation_input.groups is not None
    netting_params: Any = np.array([simulation_input.netting_params])[0]
    netting_params.tracks_attribution = detail != "equity" or min(params.stop_loss, params.max_hold) < np.inf
    holdings = Holding.create_array(len(simulation_input.groups), group=simulation_input.groups)
    orders = np.empty((min(params.lag, len(simulation_input.market.bars)) + 1, len(holdings)))
    return (
        accounts,
        state,
        NettingState(netting_params, holdings, orders, np.zeros(simulation_input.groups.max() + 1)),
    )


def _allocate_journal(signal_count: int, leg_count: int, detail: DetailLevel) -> Journal:
    """Allocate buffers of a typical size. Untouched pages use no physical memory."""
    trade_capacity = 1 if detail == "equity" else 100 + signal_count // 8
    fill_capacity = 100 + signal_count * leg_count // 8 if detail == "all" else 1
    return Journal(
        JournalCounts.create(),
        np.empty(trade_capacity, Trade.get_dtype()),
        np.empty(fill_capacity, Fill.get_dtype()),
    )


def _grow_journal(journal: Journal, counts: Any, detail: DetailLevel) -> Journal:
    """Return `journal` if no required buffer overflowed, and otherwise a larger copy."""
    for name, is_required in (("trades", detail != "equity"), ("fills", detail == "all")):
        entries, count = getattr(journal, name), counts[name]
        if is_required and count >= len(entries):
            resized: Any = np.zeros(2 * count, entries.dtype)
            resized[: len(entries)] = entries
            journal = journal._replace(**{name: resized})
    return journal


def _cap_losses(simulation: SimulationResult) -> None:
    """Cap a ruined account's loss, by crediting the shortfall pro rata to its last losing trades."""
    trades = simulation.trades
    for account in simulation.accounts[simulation.accounts.ruin_bar >= 0]:
        is_final = (trades.variant == account.variant) & (trades.exit == account.ruin_bar)
        trades.exit_reason[is_final] = ExitReason.RUIN
        if (losses := np.minimum(trades.profit[is_final], 0)).any():
            trades.profit[is_final] += account.shortfall * losses / losses.sum()
