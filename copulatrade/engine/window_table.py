"""The table of what each window trades: leg A against leg B, which is a weighted basket.

A window's *bars* are those of the run's calendar. Its *observations* are the bars on which every required
ticker has a price. Copulas and strategies see only observations, so a return spans a gap and no price is
imputed.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from copulatrade.compiling import compile_loop
from copulatrade.copulas.model import BATCH_VALUES
from copulatrade.engine.price_matrix import PriceMatrix
from copulatrade.engine.windows import Schedule, project_dates
from copulatrade.selection.base import BaseSelector, SelectionKind, resolve_ticker
from copulatrade.selection.picks import Pick

Rows = slice | np.ndarray

_ALL_ROWS = slice(None)
#: Batches grow beyond `max_values` only while this many remain for each core.
_MIN_BATCHES_PER_CORE = 2


@dataclass(frozen=True, eq=False)
class WindowTable:
    """One row per (window, pair) in chronological order, stored as parallel arrays.

    Parameters
    ----------
    span_index : ndarray of shape (window_count,)
        Index into `schedule.spans`. Rows of one span share its cohort's capital.
    train_start, trade_start, trade_end : ndarray of shape (window_count,)
        Bar indices, as in `WindowBounds`.
    members : ndarray of shape (window_count, member_count)
        Leg A's column and then leg B's columns, padded with leg A's.
    weights : ndarray of shape (window_count, member_count - 1)
        Dollars of each member of leg B per dollar of leg A at a hedge ratio of 1, padded with zero.
    pair_weights : ndarray of shape (window_count,)
        Positive share of the cohort's capital, relative to the other rows of the span.
    params : ndarray of dict of shape (window_count,)
        Each row's overrides of the strategy's parameters. Do not modify them.
    """

    selector: BaseSelector
    dates: pd.DatetimeIndex
    tickers: np.ndarray
    price_matrix: PriceMatrix
    schedule: Schedule
    #: Number of separately funded accounts. Only a screen has more than one: one per pair.
    account_count: int
    #: Volumes and user series by name, each of shape (bar_count, ticker_count) or (bar_count,).
    data: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    #: With --hours: prices without overnight returns. Only its non-missing bars are observations.
    intraday_matrix: PriceMatrix | None = field(default=None, kw_only=True)
    span_index: np.ndarray
    account_index: np.ndarray
    train_start: np.ndarray
    trade_start: np.ndarray
    trade_end: np.ndarray
    cohort: np.ndarray
    members: np.ndarray
    weights: np.ndarray
    pair_weights: np.ndarray
    params: np.ndarray
    #: First and last instant at which each row may trade, of shape (window_count, 2). NaT means no limit.
    date_limits: np.ndarray
    #: The three partner columns that leg A is conditioned on, of shape (window_count, 3).
    partners: np.ndarray | None = None

    @classmethod
    def from_picks(
        cls,
        selector: BaseSelector,
        prices: pd.DataFrame,
        price_matrix: PriceMatrix,
        schedule: Schedule,
        picks: Sequence[Sequence[Pick]],
    ) -> WindowTable:
        """Build the table from the picks of each span.

        Parameters
        ----------
        selector : BaseSelector
            The selector that made the picks.
        prices : DataFrame
            Supplies the dates and tickers.
        price_matrix : PriceMatrix
            Closes and opens.
        schedule : Schedule
            Window bounds.
        picks : sequence of sequence of Pick
            One sequence per span.
        """
        leg_a, leg_b, basket_weights, partners, pair_weights, params, date_limits = zip(
            *chain.from_iterable(picks), strict=True
        )
        member_counts = np.fromiter(map(len, leg_b), int)
        is_member = np.arange(member_counts.max()) < member_counts[:, None]
        members = np.repeat(np.array(leg_a)[:, None], 1 + is_member.shape[1], axis=1)
        members[:, 1:][is_member] = np.fromiter(chain.from_iterable(leg_b), int)
        weights = np.zeros(is_member.shape)
        weights[is_member] = np.fromiter(chain.from_iterable(basket_weights), float)
        span_index = np.repeat(np.arange(len(picks)), [len(span_picks) for span_picks in picks])
        train_start, trade_start, trade_end, cohort = np.array(schedule.spans)[span_index].T
        dates, tickers = pd.DatetimeIndex(prices.index), prices.columns.to_numpy(dtype=object)
        columns = (
            span_index,
            np.zeros_like(span_index),
            train_start,
            trade_start,
            trade_end,
            cohort,
            members,
            weights,
            np.array(pair_weights),
            np.fromiter((row_params or {} for row_params in params), object),
            np.fromiter(chain.from_iterable(date_limits), "M8[us]").reshape(-1, 2),
            np.array(partners) if selector.fitted_to == "partners" else None,
        )
        return cls(selector, dates, tickers, price_matrix, schedule, 1, *columns)

    def select_rows(self, rows: np.ndarray) -> WindowTable:
        """Return a table with a subset of the rows.

        Parameters
        ----------
        rows : ndarray of int
            Indices of the rows to keep.
        """
        names = [table_field.name for table_field in fields(self)]
        row_fields = {name: getattr(self, name) for name in names[names.index("span_index") :]}
        selected: dict[str, Any] = {name: value[rows] for name, value in row_fields.items() if np.ndim(value)}
        return replace(self, **selected)

    def __len__(self) -> int:
        return len(self.trade_start)

    @property
    def kind(self) -> SelectionKind:
        return self.selector.kind

    @cached_property
    def reference_column(self) -> int | None:
        """Column of the reference ticker, if the copula is fitted to spreads."""
        if self.selector.fitted_to != "spreads" or self.selector.reference_ticker is None:
            return None
        tickers = self.tickers.tolist()
        return tickers.index(resolve_ticker(self.selector.reference_ticker, tickers))

    @property
    def train_end(self) -> np.ndarray:
        """Exclusive end of each window's training bars. It equals `trade_start` unless the schedule has idle
        bars.
        """
        return self.trade_start - self.schedule.idle_bar_count

    @property
    def prices(self) -> np.ndarray:
        return self.price_matrix.closes

    @property
    def first_trading_bar(self) -> int:
        """Index of the first trading bar. Results cover the bars from here to the end."""
        return self.schedule.spans[0].trade_start

    @property
    def is_single(self) -> bool:
        """Whether one pair or basket is traded at a time, so that each bar has one signal."""
        return self.kind in ("pair", "basket") and self.schedule.cohort_count == 1

    @cached_property
    def max_trading_bars(self) -> int:
        """Length of the bar axis of any (window, bar) array. Shorter windows are padded."""
        return min(
            max(bounds.trade_end - bounds.trade_start for bounds in self.schedule.spans),
            len(self.dates) - self.first_trading_bar,
        )

    @cached_property
    def span_row_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """First row and row count of each non-empty span."""
        _, rows, counts = np.unique(self.span_index, return_index=True, return_counts=True)
        return rows, counts

    @cached_property
    def capital_shares(self) -> np.ndarray:
        """Each row's `pair_weights` as a fraction of the total of its span and account."""
        _, groups = np.unique(
            self.account_index * len(self.schedule.spans) + self.span_index, return_inverse=True
        )
        return self.pair_weights / np.bincount(groups, self.pair_weights)[groups]

    @cached_property
    def leg_b_dollars(self) -> np.ndarray:
        """Net dollars of leg B per dollar of leg A at a hedge ratio of 1: the sum of `weights`."""
        return self.weights.sum(axis=1).round(12)

    @cached_property
    def param_groups(self) -> list[tuple[Mapping[str, Any], np.ndarray]]:
        """The distinct values of `params`, each with the indices of its rows."""
        if not any(self.params):
            return [({}, np.arange(len(self)))]
        rows_by_key: dict[str, list[int]] = {}
        for row, params in enumerate(self.params):
            rows_by_key.setdefault(repr(sorted(params.items())) if params else "", []).append(row)
        return [(self.params[rows[0]], np.array(rows)) for rows in rows_by_key.values()]

    @cached_property
    def labels(self) -> np.ndarray:
        return self.tickers[self.members[:, 0]] + "/" + self.leg_b_names

    @cached_property
    def is_basket(self) -> np.ndarray:
        """Whether each row's leg B is reported as a basket instead of as one ticker."""
        return (np.count_nonzero(self.weights, axis=1) > 1) | bool(self.selector.leg_b_label)

    @cached_property
    def leg_b_names(self) -> np.ndarray:
        """Each row's ticker of leg B, or the label of its basket."""
        names = self.tickers[self.members[:, 1]]
        names[self.is_basket] = self.leg_b_label
        return names

    @property
    def leg_b_label(self) -> str | None:
        """Label of the rows' baskets, or None if leg B is one ticker in every row."""
        return self.selector.leg_b_label or ("basket" if self.weights.shape[1] > 1 else None)

    @cached_property
    def has_plain_legs(self) -> bool:
        """Whether leg B's log price is that of one ticker in every row, so that rows can share its ranks."""
        return bool(self.weights.shape[1] == 1 and (self.weights == 1).all())

    @cached_property
    def required_columns(self) -> np.ndarray:
        """Each window's member columns, followed by the columns that only its copula reads."""
        if self.reference_column is not None:
            return np.column_stack([self.members, np.full(len(self), self.reference_column)])
        if self.partners is not None and not self.leg_b_label:
            return np.column_stack([self.members, self.partners])
        return self.members

    @cached_property
    def delisting_bars(self) -> np.ndarray:
        """Delisting bar of shape (member_count, window_count), or the bar count if never delisted."""
        return self.price_matrix.find_delisting_bars(self.trade_start, self.members.T)

    @cached_property
    def active_bar_count(self) -> np.ndarray:
        """Bars in each window before its end, the end of the data, or the delisting of a required ticker."""
        return (
            np.minimum(
                self.trade_end,
                self.price_matrix.find_delisting_bars(self.trade_start, self.required_columns.T).min(axis=0),
            )
            - self.trade_start
        )

    @cached_property
    def is_observed(self) -> np.ndarray:
        """Mask of the observations, of shape (window_count, max_trading_bars)."""
        is_active = np.arange(self.max_trading_bars) < self.active_bar_count[:, None]
        return (
            is_active
            if self._observed_matrix.is_complete
            else is_active & self._compute_observed_mask(self.trade_start, self.max_trading_bars)
        )

    @cached_property
    def trading_observation_count(self) -> np.ndarray:
        """Number of trading observations in each window."""
        return self.is_observed.sum(axis=1)

    @cached_property
    def training_observation_count(self) -> np.ndarray:
        """Number of training observations in each window."""
        counts = self.train_end - self.train_start
        if not self._observed_matrix.is_complete:
            for rows in _group_rows(counts, counts, BATCH_VALUES):
                counts[rows] = self._compute_observed_mask(self.train_start, counts[rows[0]], rows).sum(
                    axis=1
                )
        return counts

    def get_bar_indices(self, lag: int = 0) -> np.ndarray:
        """Return bar indices of shape (window_count, max_trading_bars). They may exceed the data.

        Parameters
        ----------
        lag : int
            Offset in bars.
        """
        return self.trade_start[:, None] + (lag + np.arange(self.max_trading_bars))

    def compute_signal_bounds(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Compute each row's first bar and exclusive last bar on which its signal may be nonzero.

        Parameters
        ----------
        lag : int
            Bars from signal to fill, by which the closing signal precedes the end date.
        """
        first, stop = np.zeros(len(self), dtype=np.int64), np.full(len(self), np.iinfo(np.int64).max)
        starts, ends = self.date_limits.T
        dates = self.dates.tz_localize(None).to_numpy().astype("M8[us]")
        first[~np.isnat(starts)] = dates.searchsorted(starts[~np.isnat(starts)])
        if (has_end := ~np.isnat(ends)).any():
            fill_dates = project_dates(dates, self.first_trading_bar, lag + 1)
            stop[has_end] = fill_dates.searchsorted(ends[has_end], side="right")
        return first, stop

    def gather_members(self, table: np.ndarray, bars: np.ndarray, rows: Rows = _ALL_ROWS) -> np.ndarray:
        """Gather the members' values into shape (member_count, window_count, bar_count).

        Parameters
        ----------
        table : ndarray of shape (total_bar_count, ticker_count)
            Values to index.
        bars : ndarray of shape (window_count, bar_count)
            Bar indices.
        rows : slice or ndarray
            Window indices.
        """
        return table[bars, self.members[rows].T[:, :, None]]

    def get_closes(self, include_overnight: bool) -> np.ndarray:
        """Return the closes, of shape (bar_count, ticker_count).

        Parameters
        ----------
        include_overnight : bool
            If False and --hours is set, overnight returns are removed.
        """
        return self.prices if include_overnight else self._observed_matrix.closes

    def gather_required_closes(
        self, bars: np.ndarray, rows: Rows = _ALL_ROWS, *, include_overnight: bool = True
    ) -> np.ndarray:
        """Gather the closes of `required_columns` into shape (column_count, window_count, bar_count).

        Parameters
        ----------
        bars : ndarray of shape (window_count, bar_count)
            Bar indices.
        rows : slice or ndarray
            Window indices.
        include_overnight : bool
            As in `get_closes`.
        """
        return self.get_closes(include_overnight)[bars, self.required_columns[rows].T[:, :, None]]

    def get_training_bars(self, rows: Rows) -> np.ndarray:
        """Return the bar indices of the training observations, of shape (window_count, observation_count).

        Parameters
        ----------
        rows : slice or ndarray
            Window indices of one batch.
        """
        train_start = self.train_start[rows]
        bar_count = self.trade_start[rows][0] - self.schedule.idle_bar_count - train_start[0]
        bars = train_start[:, None] + np.arange(bar_count)
        if self.training_observation_count[rows][0] == bar_count:
            return bars
        return bars[self._compute_observed_mask(self.train_start, bar_count, rows)].reshape(len(bars), -1)

    def get_trading_bars(self, rows: Rows = _ALL_ROWS) -> np.ndarray:
        """Return the bar indices of the last training observation and of the trading observations.

        The shape is (window_count, max_trading_bars + 1). Padding repeats the last index.

        Parameters
        ----------
        rows : slice or ndarray
            Window indices.
        """
        positions = np.minimum(
            np.arange(self.max_trading_bars + 1), self.trading_observation_count[rows, None]
        )
        bars = self.trade_start[rows, None] - 1 + positions
        if not self._observed_matrix.is_complete:
            gap_rows = np.arange(len(self))[rows][has_gaps := self._has_gaps[rows]]
            trading = self.trade_start[gap_rows, None] + np.argsort(
                ~self.is_observed[gap_rows], axis=1, kind="stable"
            )
            observed = np.column_stack([self._last_training_bar[gap_rows], trading])
            bars[has_gaps] = np.take_along_axis(observed, positions[has_gaps], axis=1)
        return bars

    def compute_training_levels(self, rows: Rows, *, include_overnight: bool = True) -> np.ndarray:
        """Compute training log prices, of shape (2, window_count, observation_count).

        Parameters
        ----------
        rows : slice or ndarray
            Window indices of one batch.
        include_overnight : bool
            As in `get_closes`.
        """
        return self._compute_levels(self.get_training_bars(rows), rows, include_overnight)

    def compute_trading_levels(self, rows: Rows = _ALL_ROWS, *, include_overnight: bool = True) -> np.ndarray:
        """Compute log prices at `get_trading_bars`, of shape (2, window_count, max_trading_bars + 1).

        Parameters
        ----------
        rows : slice or ndarray
            Window indices.
        include_overnight : bool
            As in `get_closes`.
        """
        return self._compute_levels(self.get_trading_bars(rows), rows, include_overnight)

    def iterate_batches(
        self, *, in_order: bool = False, max_values: int = BATCH_VALUES
    ) -> Iterator[np.ndarray]:
        """Iterate over batches of window indices with equal training lengths.

        Parameters
        ----------
        in_order : bool
            Keep the batches chronological, which makes them smaller.
        max_values : int
            Nominal windows x training bars in a batch. The batches of a large table are larger.
        """
        sizes = self.train_end - self.train_start
        keys = sizes * (sizes.max() + 1) + self.training_observation_count
        keys = np.cumsum(np.diff(keys, prepend=0) != 0) if in_order else keys
        if self.account_count > 1:
            max_values *= 16  # A screen's pairs share per-ticker work, so larger batches are faster.
        elif not in_order:  # Larger batches spend less time holding the GIL.
            min_batch_count = _MIN_BATCHES_PER_CORE * (os.process_cpu_count() or 1)
            max_values = int(np.clip(sizes.sum() // min_batch_count, max_values, 2 * max_values))
        return _group_rows(keys, sizes, max_values)

    def expand_to_bars(self, values: np.ndarray, fill: Any, *, forward_fill: bool = False) -> np.ndarray:
        """Convert the last axis from observations to bars.

        Parameters
        ----------
        values : ndarray of shape (..., window_count, max_trading_bars)
            Values by observation.
        fill : scalar
            Value for bars that are not observations.
        forward_fill : bool
            Repeat the previous observation across gaps instead.
        """
        if self._observed_matrix.is_complete:
            return values if forward_fill else np.where(self.is_observed, values, fill)
        gap_rows = np.flatnonzero(self._has_gaps)
        is_observed, expanded = (
            self.is_observed[gap_rows],
            values.astype(np.result_type(values, fill), order="C"),
        )
        latest = is_observed.cumsum(axis=1) - 1
        observed = values[..., gap_rows[:, None], latest]
        expanded[..., gap_rows, :] = np.where(latest >= 0 if forward_fill else is_observed, observed, fill)
        return expanded

    def flatten_to_timeline(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Concatenate the first cohort's windows into one series from `first_trading_bar`.

        Parameters
        ----------
        values : ndarray of shape (..., window_count, max_trading_bars)
            Values by bar, for a single pair or basket.
        fill : scalar
            Value for bars outside every window.
        """
        bars = self.get_bar_indices() - self.first_trading_bar
        timeline = np.full(
            (*values.shape[:-2], len(self.dates) - self.first_trading_bar), fill, dtype=values.dtype
        )
        ends = np.minimum(self.trade_end, len(self.dates)) - self.first_trading_bar
        is_valid = (bars < ends[:, None]) & (self.cohort == self.cohort[0])[:, None]
        timeline[..., bars[is_valid]] = values[..., is_valid]
        return timeline

    @property
    def _observed_matrix(self) -> PriceMatrix:
        return self.intraday_matrix or self.price_matrix

    @cached_property
    def _has_price(self) -> np.ndarray:
        """Mask of shape (ticker, bar), contiguous along bars and padded by one window."""
        return np.pad(
            np.ascontiguousarray(self._observed_matrix.has_price.T), ((0, 0), (0, self.max_trading_bars))
        )

    @cached_property
    def _has_gaps(self) -> np.ndarray:
        """Whether each window's trading bars, or the bar before them, include a non-observation."""
        return (self.trading_observation_count < self.max_trading_bars) | (
            self._last_training_bar < self.trade_start - 1
        )

    @cached_property
    def _last_training_bar(self) -> np.ndarray:
        last = self.trade_start - 1
        while (stale := ~self._compute_observed_mask(last, 1)[:, 0] & (last > self.train_start)).any():
            last = last - stale
        return last

    def _compute_observed_mask(
        self, start_bars: np.ndarray, bar_count: int, rows: Rows = _ALL_ROWS
    ) -> np.ndarray:
        """Mask (window, bar) of the bars from `start_bars` on which every required ticker has a close."""
        segments = sliding_window_view(self._has_price, bar_count, axis=1)
        return segments[self.required_columns[rows].T, start_bars[rows]].all(axis=0)

    def _compute_levels(self, bars: np.ndarray, rows: Rows, include_overnight: bool) -> np.ndarray:
        closes, members, weights = self.get_closes(include_overnight), self.members[rows], self.weights[rows]
        if weights.shape[1] == 1:
            levels: np.ndarray = np.log(self.gather_members(closes, bars, rows))
            levels[1] *= weights
            return levels
        # Many baskets share each ticker, so take the logarithm of the bars in range once.
        first_bar = bars.min(initial=len(closes))
        log_closes = np.log(closes[first_bar : bars.max(initial=0) + 1].T, order="C")
        return _sum_basket_levels(log_closes, bars - first_bar, members, weights)


@compile_loop()
def _sum_basket_levels(
    log_closes: np.ndarray, bars: np.ndarray, members: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return both legs' log prices (leg, window, bar). Members are added in order, for stable rounding."""
    levels = np.zeros((2, bars.shape[0], bars.shape[1]))
    for row in range(len(bars)):
        row_bars, basket = bars[row], levels[1, row]
        levels[0, row] = log_closes[members[row, 0]][row_bars]
        for member in range(weights.shape[1]):
            weight, series = weights[row, member], log_closes[members[row, member + 1]]
            for position in range(len(row_bars)):
                basket[position] += weight * series[np.uintp(row_bars[position])]
    return levels


def _group_rows(keys: np.ndarray, sizes: np.ndarray, max_values: int) -> Iterator[np.ndarray]:
    """Group rows by `keys`, and split each group to about `max_values` training values."""
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        batch_size = max(1, max_values // int(sizes[rows[0]]))
        yield from (rows[offset : offset + batch_size] for offset in range(0, len(rows), batch_size))
