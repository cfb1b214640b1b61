"""Record types of the ledger. Each class defines a structured dtype that compiled code reads by attribute.

Bar indices refer to the run's whole calendar. Amounts are in the account's currency.
"""

from enum import IntEnum
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.config.backtest.costs import COST_COLUMNS, RATE_COSTS

#: An index field of a record that a run keeps millions of. Widen it before multiplying.
type Int32 = int


class ExitReason(IntEnum):
    """Reason for which a trade was closed."""

    SIGNAL = 0
    FLIP = 1
    FLAG_STOP = 2
    WINDOW_END = 3
    MAX_HOLD = 4
    STOP_LOSS = 5
    NO_PRICE = 6
    RUIN = 7
    OPEN = 8
    SESSION_END = 9


class StructuredRecord:
    """Base class that derives a NumPy structured dtype from its annotations."""

    #: Names of further float fields, for records whose fields come from the declaration of the costs.
    _COST_FIELDS: ClassVar[tuple[str, ...]] = ()

    @classmethod
    @cache
    def get_dtype(cls) -> np.dtype:
        """Get the aligned structured dtype."""
        scalar_types = {float: np.float64, int: np.int64, bool: np.bool_, Int32: np.int32}
        annotations: dict[str, Any] = dict.fromkeys(cls._COST_FIELDS, float) | cls.__annotations__
        fields = [
            (name, scalar_types.get(annotation) or annotation.get_dtype())
            for name, annotation in annotations.items()
        ]
        return np.dtype((np.record, np.dtype(fields, align=True)))

    @classmethod
    def create_array(cls, shape: int | tuple[int, ...], **values: ArrayLike) -> np.ndarray:
        """Create an array of zeroed records.

        Parameters
        ----------
        shape : int or tuple of int
            Shape of the array.
        **values : array_like
            Initial field values, broadcast to `shape`.
        """
        records = np.zeros(shape, cls.get_dtype())
        for name, value in values.items():
            records[name] = value
        return records

    @classmethod
    def create(cls, **values: ArrayLike) -> Any:
        """Create one zeroed record.

        Parameters
        ----------
        **values : scalar
            Initial field values.
        """
        return cls.create_array(1, **values)[0]


class _CostRecord(StructuredRecord):
    """A record with `_COST_FIELDS`, which a type checker cannot see."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float: ...

        def __setattr__(self, name: str, value: float) -> None: ...


class ExecutionParams(StructuredRecord):
    """Execution parameters of both account types. An unset limit is infinite."""

    capital: float
    #: Whether orders are sized on the starting capital instead of equity. Only a pair can then be ruined.
    fixed_capital: bool
    lag: int
    fill_at_open: bool
    size_on_signal: bool
    #: Whether a pair's purchases may exceed its cash.
    on_margin: bool
    stop_loss: float
    max_hold: float
    delisting_return: float
    pays_funding: bool


class NettingParams(StructuredRecord):
    """Parameters of a netted account."""

    buffer: float
    #: Maximum number of open pairs per cohort, or 0 for no limit.
    slots: int
    #: Target standard deviation of one bar's return, or 0.
    target_vol: float
    #: EWMA decay factor per bar of the volatility estimate.
    decay: float
    #: Number of observations before the first scaling.
    warmup_bar_count: int
    max_weight: float
    max_group: float
    max_gross: float
    #: Whether per-pair attribution runs. Trades and stops require it; equity does not.
    tracks_attribution: bool


class Window(StructuredRecord):
    """Bar bounds of one row, and its share of the capital."""

    #: Index of the row in the window table, and so in the signals.
    row: int
    cohort: int
    #: First trading bar.
    start: int
    #: First bar without a signal.
    signal_end_bar: int
    #: Half-open range of the bars on which the pair's own start and end dates allow a signal.
    allowed_start: int
    allowed_end: int
    #: First bar on which the signal is forced to 0.
    end: int
    #: `ExitReason` of a trade that is open at `signal_end_bar`.
    exit_reason: int
    #: Number of pairs that share the cohort's capital.
    pair_count: int
    #: The pair's weight over the mean weight of those pairs.
    relative_weight: float
    #: relative_weight / (pair_count * cohort_count).
    capital_fraction: float
    #: Equal for rows that hold the same tickers.
    ticker_set_id: int
    #: Netted: the row of the same pair in the adjoining earlier window, or -1.
    predecessor_row: int


class CostRates(_CostRecord):
    """One ticker's rates, with a field for each of `RATE_COSTS`. A lot of 0 allows fractional shares."""

    _COST_FIELDS = tuple(cost.rate for cost in RATE_COSTS)


class AssetBarData(StructuredRecord):
    """Optional data of one ticker on one bar."""

    #: Funding that a long position pays, as a fraction of its value at the previous close.
    funding: float
    #: Dividend that it receives, as the same fraction.
    dividend: float
    #: Daily volatility over the square root of daily traded value, both from earlier bars.
    illiquidity: float
    #: Split-adjusted shares per share as traded: the product of later splits.
    split: float


class Leg(StructuredRecord):
    """Position of one pair in one ticker."""

    #: As of the last bar on which an order was sized or filled.
    rates: CostRates
    asset_data: AssetBarData
    ticker: int
    #: Signed fraction of the pair's capital at signal +1. `pairs.load_leg_weights` updates it.
    unit_weight: float
    #: Weight within leg B, or 0 for leg A.
    basket_weight: float
    shares: float
    entry_price: float
    delisted: bool
    #: Target shares, price and cost of the current order.
    target: float
    price: float
    cost: float
    #: Account weight that the last filled order targeted.
    nominal: float


class Order(StructuredRecord):
    """A pair's order for a new position. Its target shares are in `LedgerState.targets`."""

    row: int
    bar: int
    signal: float
    #: `ExitReason` of a trade that it closes.
    reason: int
    capital: float


class Trade(StructuredRecord):
    """A pair's round trip, from flat to flat or to a flip."""

    variant: int
    #: Rows that opened it and that ordered its exit. They differ only in a netted account.
    row: int
    closing_row: int
    #: +1 or -1, or 0 while the pair is flat.
    side: int
    #: Bars on which the entry was ordered and filled.
    entry_order_bar: int
    entry: int
    #: Bars on which the exit was ordered (-1 if it was not) and filled.
    exit_order_bar: int
    exit: int
    exit_reason: int
    entry_price_a: float
    entry_price_b: float
    exit_price_a: float
    exit_price_b: float
    shares_a: float
    shares_b: float
    capital: float
    costs: float
    profit: float


class Pair(StructuredRecord):
    """State of one row. In a netted account its cash and shares are virtual."""

    #: The order being filled.
    order: Order
    #: The open trade.
    trade: Trade
    #: Equity at the trade's entry, plus the interest on cash since.
    entry_equity: float
    #: Allocated capital.
    capital: float
    cash: float
    #: Equity at the last close.
    equity: float
    funded: bool
    finished: bool
    #: Row that receives this pair's capital next, or -1.
    successor_row: int
    #: Whether it waits for another pair's capital.
    awaits_capital: bool
    #: Sign of the strategy's signal before stops are applied: -1, 0 or 1.
    signal_sign: int
    #: Bar on which `signal_sign` last changed.
    sign_change_bar: int
    #: `ExitReason.STOP_LOSS` or `MAX_HOLD` if triggered since `sign_change_bar`, else 0.
    stop_reason: int
    #: `ExitReason` that has ended its trading permanently, or 0.
    halt_reason: int
    #: This bar's signal after stops.
    signal: float
    #: `ExitReason` of a trade that this signal closes.
    reason: int
    #: Netted: fraction of the account's capital at a full signal.
    scale: float
    #: Signal of the last placed order.
    ordered_signal: float
    #: Signal of the last filled order, and the bar on which that was placed.
    position: float
    position_order_bar: int
    #: Separate: the bar whose hedge ratio sized the shares held.
    hedge_bar: int
    #: Number of orders placed, and of those filled or superseded.
    placed_count: int
    completed_count: int
    #: Netted: whether its order fills in the current pass.
    is_filling: bool
    #: Whether the current signal was already counted as too small for a lot.
    skipped: bool


class Cohort(StructuredRecord):
    """Capital of one series of consecutive windows."""

    #: Cash not allocated to a pair.
    cash: float
    #: That cash plus its pairs' equity, at the last close.
    equity: float
    used_slot_count: int


class Holding(StructuredRecord):
    """Net position in one ticker of a netted account."""

    group: int
    shares: float
    #: Shares once all pending orders are filled.
    expected: float
    #: Target shares of the due order, or NaN.
    due: float
    #: Account weight that the last filled order targeted.
    nominal: float
    #: Sums of its pairs' long and short target weights.
    long: float
    short: float
    #: Gross weight if all its pairs had full signals, which scales the buffer.
    full_weight: float
    #: Net target weight of the previous bar, before volatility scaling and limits.
    unscaled_weight: float
    #: Net weight after this bar's orders.
    weight: float
    needs_rebalance: bool
    #: Whether the current target was already counted as too small for a lot.
    skipped: bool
    #: Attribution: the pairs' virtual shares on the same side as `shares`.
    same_side_shares: float
    #: Attribution: the absolute shares that the pairs trade in this pass, and the cost of the net fill.
    order_shares: float
    cost: float


class Fill(StructuredRecord):
    """One ticker's filled order. `row` and `leg` are -1 in a netted account."""

    variant: Int32
    row: Int32
    leg: Int32
    bar: Int32
    ticker: Int32
    #: Whether it settles a delisted ticker, rather than filling an order.
    settlement: bool
    shares: float
    price: float
    fee: float
    slippage: float
    impact: float
    #: Change in the targeted account weight.
    nominal: float


class BarSummary(_CostRecord):
    """Costs and exposures of one bar, with a field for each of `COST_COLUMNS`. Income is negative.

    Every field is a float, so that `SummaryBuffers.values` can view the record as an array.
    """

    _COST_FIELDS = COST_COLUMNS

    #: Absolute value of the fills.
    traded: float
    #: Value of the long and of the short holdings at the close.
    long: float
    short: float
    #: Netted: the value that the pairs would have traded separately.
    unnetted_value: float
    #: Sums over the pairs.
    signal: float
    position: float
    #: Netted: the volatility scaling factor.
    scale: float
    #: Netted: 1 if the limit was binding, and otherwise 0.
    max_weight: float
    max_group: float
    max_gross: float


class Account(StructuredRecord):
    """State and running totals of one account."""

    #: Result row.
    variant: int
    #: End (exclusive) of its rows in `LedgerState`.
    end_row: int
    #: Half-open range of the rows that have started and are not all finished.
    active_start: int
    active_end: int
    #: Netted: the shared cash.
    cash: float
    #: Equity, long value and short value at the last close.
    equity: float
    long: float
    short: float
    #: Equity that orders are sized on, now and at the previous close.
    capital: float
    previous_capital: float
    #: Fraction of the long value that pays margin interest on this bar.
    financed_fraction: float
    #: Bar on which equity reached zero, or -1.
    ruin_bar: int
    #: Loss beyond equity on that bar.
    shortfall: float
    #: Number of bars that ended with a holding.
    invested_bar_count: int
    #: Sum of the fills' values over equity.
    turnover: float
    #: Number of trades too small for a lot.
    skipped_trade_count: int
    #: Volatility estimate: EWMA sums of squared unscaled returns and of their weights, and their count.
    ewma_square_sum: float
    ewma_weight_sum: float
    observation_count: int


class JournalCounts(StructuredRecord):
    """Number of trades and fills recorded."""

    trades: int
    fills: int


class LedgerState(NamedTuple):
    """State of every pair. An account's rows are contiguous, sorted by time and then by rank."""

    #: `Window` and `Pair`, shape (row_count,).
    windows: np.ndarray
    pairs: np.ndarray
    #: `Leg`, shape (row_count, leg_count), with leg A first.
    legs: np.ndarray
    #: Ring buffers of `Order`, shape (row_count, queue_length).
    orders: np.ndarray
    #: Their target shares, shape (row_count, queue_length, leg_count).
    targets: np.ndarray
    #: `Cohort`, shape (cohort_count,).
    cohorts: np.ndarray
    #: Weights of leg A and leg B by window table row and bar, shape (row_count, window_length, 2). The bar
    #: axis has length 1 if no hedge ratio moves.
    side_weights: np.ndarray


class NettingState(NamedTuple):
    """Additional state of a netted account."""

    params: NettingParams
    #: `Holding`, shape (ticker_count,).
    holdings: np.ndarray
    #: Ring buffer by bar of ordered target shares or NaN, shape (queue_length, ticker_count).
    orders: np.ndarray
    #: Work array, shape (group_count,).
    group_gross: np.ndarray


class SummaryBuffers(NamedTuple):
    """The `BarSummary` of the current bar, and the zeroed arrays that it is written to at each close."""

    current: BarSummary
    #: A view of its fields, shape (field_count,).
    values: np.ndarray
    #: Their sums over the bars, shape (field_count,), or (0,) to write nothing.
    totals: np.ndarray
    #: Values by bar, shape (column_count, trading_bar_count).
    columns: np.ndarray
    #: Each column's index into `values`, shape (column_count,).
    column_fields: np.ndarray


class Journal(NamedTuple):
    """Output buffers. Entries beyond a buffer's capacity overwrite its last one, and are still counted."""

    counts: JournalCounts
    trades: np.ndarray
    fills: np.ndarray
