"""Run a selector on each window's training bars, and build the window table."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from copulatrade import progress
from copulatrade.data.calendar import format_timestamp
from copulatrade.engine.price_matrix import PriceMatrix
from copulatrade.engine.window_table import WindowTable
from copulatrade.engine.windows import Schedule
from copulatrade.errors import InputError
from copulatrade.parallel.mapper import Mapper, map_in_process, run_tasks
from copulatrade.plugins.components import build_component, is_builtin_component
from copulatrade.plugins.kinds import SELECTOR
from copulatrade.plugins.running import ComponentTask, run_selector
from copulatrade.selection import BaseSelector, FormationData, PairSelector
from copulatrade.selection.base import compute_ticker_mask
from copulatrade.selection.named_pairs import NamedPairsSelector
from copulatrade.selection.picks import Pick, convert_pairs
from copulatrade.selection.universe import ScoreSelector

#: Tickers squared times training bars, below which scoring a span is mostly Python code that holds the GIL.
_MIN_PARALLEL_SCORE_SIZE = 2**23
#: Two such selections at once, as in a sweep, contend for the GIL and take longer than one after the other.
_gil_bound_lock = threading.Lock()


def build_pair_selector(selector: BaseSelector) -> PairSelector:
    """Load and instantiate the component that selects each window's pairs.

    Parameters
    ----------
    selector : BaseSelector
        Describes what the run trades.
    """
    return selector.build_selector(partial(build_component, SELECTOR))


@dataclass(frozen=True, eq=False)
class WindowPlanner:
    """Build window tables from one set of prices and one schedule.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes on the run's calendar.
    price_matrix : PriceMatrix
        The same closes, with opens and delisting masks.
    schedule : Schedule
        Window bounds.
    mapper : Mapper
        Executor of the selection tasks.
    """

    prices: pd.DataFrame
    price_matrix: PriceMatrix
    schedule: Schedule
    #: Eligibility under --members and --groups, of shape (span_count, ticker_count).
    allowed: np.ndarray
    #: Group of each ticker.
    groups: pd.Series | None
    #: As in `WindowTable`.
    data: Mapping[str, np.ndarray]
    mapper: Mapper
    #: As in `WindowTable`.
    intraday_matrix: PriceMatrix | None = None

    def build_windows(self, selector: BaseSelector, picks: Sequence[Sequence[Pick]]) -> WindowTable:
        """Build the window table of given picks.

        Parameters
        ----------
        selector : BaseSelector
            The selector that made the picks.
        picks : sequence of sequence of Pick
            One sequence per span.
        """
        windows = WindowTable.from_picks(selector, self.prices, self.price_matrix, self.schedule, picks)
        return replace(windows, data=self.data, intraday_matrix=self.intraday_matrix)

    def select_windows(self, selector: BaseSelector) -> WindowTable:
        """Run the selector on every span, and return the table of tradeable windows.

        Parameters
        ----------
        selector : BaseSelector
            Receives training bars only.
        """
        tickers = list(self.prices.columns)
        picks = [
            selector.limit_picks(self._drop_inactive_picks(span_picks, span_index))
            for span_index, span_picks in enumerate(self._run_selector(selector))
        ]
        if any(picks):
            windows = self.build_windows(selector, picks)
            if (rows := _find_tradeable_rows(windows)).size:
                return windows if len(rows) == len(windows) else windows.select_rows(rows)
        membership_hint = (
            "" if self.allowed.all() else " Check that --members and --groups name these tickers."
        )
        raise InputError(
            f"No window has {selector.format_requirement(tickers, self.groups is not None)}. "
            f"{selector.no_window_remedy}{membership_hint}"
        )

    @cached_property
    def _local_dates(self) -> np.ndarray:
        return pd.DatetimeIndex(self.prices.index).tz_localize(None).to_numpy().astype("M8[us]")

    def _run_selector(self, selector: BaseSelector) -> list[list[Pick]]:
        """Return the validated picks of each span."""
        component, span_count = build_pair_selector(selector), len(self.schedule.spans)
        if not selector.is_data_driven:
            # Named pairs depend only on which tickers are allowed, so select once for each distinct mask.
            _, first_spans, mask_indices = np.unique(self.allowed, True, True, axis=0)
            picks_by_mask = [
                _select_picks(component, selector.selector_name, *self._slice_formation(selector, span_index))
                for span_index in first_spans
            ]
            return [picks_by_mask[index] for index in mask_indices]
        if component is selector or is_builtin_component(SELECTOR, component):
            # The package's own classes are stateless, so they need no isolation and can run in parallel.
            tasks = (
                (component, selector.selector_name, *self._slice_formation(selector, span_index))
                for span_index in range(span_count)
            )
            is_gil_bound = self._is_gil_bound(component)
            mapper = map_in_process if is_gil_bound else self.mapper
            with _gil_bound_lock if is_gil_bound else nullcontext():
                return list(run_tasks(mapper, _select_picks, tasks, span_count, selector.progress_label))

        # The selector may modify its copy of the prices, so its pairs are validated against this record.
        columns_by_description: dict[str, dict[str, int]] = {}

        def generate_tasks() -> Iterator[ComponentTask]:
            for span_index in progress.track_progress(range(span_count), selector.progress_label):
                bounds = self.schedule.spans[span_index]
                first, last = self.prices.index[
                    [bounds.trade_start, min(bounds.trade_end, len(self.prices)) - 1]
                ]
                description = f"the window {format_timestamp(first)} to {format_timestamp(last)}"
                formation, columns = self._slice_formation(selector, span_index)
                if len(columns) >= 2:
                    columns_by_description[description] = columns
                    span_indices[description] = span_index
                    yield ComponentTask(formation, bounds.cohort, description)

        def convert(returned: Any, task: ComponentTask) -> tuple[int, list[Pick]]:
            return span_indices[task.description], convert_pairs(
                returned, columns_by_description[task.description]
            )

        span_indices: dict[str, int] = {}
        picks_by_span = dict(run_selector(component, selector.selector_name, generate_tasks, convert))
        return [picks_by_span.get(span_index, []) for span_index in range(span_count)]

    def _is_gil_bound(self, component: PairSelector) -> bool:
        bounds = self.schedule.spans[-1]
        score_size = self.prices.shape[1] ** 2 * (bounds.trade_start - bounds.train_start)
        return isinstance(component, ScoreSelector) and score_size < _MIN_PARALLEL_SCORE_SIZE

    def _slice_formation(
        self, selector: BaseSelector, span_index: int
    ) -> tuple[FormationData, dict[str, int]]:
        """Copy one span's training bars, and return the price column of each of their tickers too."""
        bounds, all_tickers = self.schedule.spans[span_index], self.prices.columns.tolist()
        train_end = bounds.trade_start - self.schedule.idle_bar_count
        lead_bars = selector.lead_windows * (train_end - bounds.train_start - 1)
        bars = slice(max(0, bounds.train_start - lead_bars), train_end)
        closes = self.price_matrix.closes
        mask = selector.compute_formation_mask(
            closes[bars], all_tickers, self.allowed[span_index], self.price_matrix.max_gap
        )
        # A slice is a view, whose base array would expose later bars.
        dates, tickers = self.prices.index[bars].copy(deep=True), self.prices.columns[mask]

        def copy_bars(values: np.ndarray) -> Any:
            if values.ndim == 1:
                return pd.Series(values[bars].copy(), dates)
            return pd.DataFrame(values[bars, mask], dates, tickers, copy=False)

        formation = FormationData(
            copy_bars(closes),
            None if self.groups is None else pd.Series(self.groups.to_numpy()[mask], tickers),
            {name: copy_bars(values) for name, values in self.data.items()},
            tuple(tickers[compute_ticker_mask(selector.against_tickers, all_tickers)[mask]]),
        )
        return formation, dict(zip(tickers.tolist(), np.flatnonzero(mask).tolist(), strict=True))

    def _drop_inactive_picks(self, picks: list[Pick], span_index: int) -> list[Pick]:
        """Drop the picks whose dates do not overlap the span, so that they reserve no capital in it."""
        if all(pick.date_limits == (None, None) for pick in picks):
            return picks
        first = self._local_dates[self.schedule.spans[span_index].trade_start]
        last = self.schedule.project_end(self._local_dates, span_index)

        def is_active(start: np.datetime64 | None, end: np.datetime64 | None) -> bool:
            return bool((start is None or last is None or start <= last) and (end is None or end >= first))

        return [pick for pick in picks if is_active(*pick.date_limits)]


def _select_picks(
    component: PairSelector, name: str, formation: FormationData, columns: Mapping[str, int]
) -> list[Pick]:
    pairs = component.select_pairs(formation)
    try:
        return convert_pairs(pairs, columns)
    except InputError as error:
        raise InputError(f"The selector {name!r} returned {error}.") from None


def _find_tradeable_rows(windows: WindowTable) -> np.ndarray:
    """Find the rows whose tickers share half of the training bars and are listed when trading starts."""
    is_listed = (
        windows.price_matrix.find_delisting_bars(windows.trade_start - 1, windows.required_columns.T).min(
            axis=0
        )
        >= windows.trade_start
    )
    return np.flatnonzero(
        is_listed & (2 * windows.training_observation_count >= windows.train_end - windows.train_start)
    )


class _IndependentPairs(NamedPairsSelector):
    kind = "pair"

    @property
    def shares_tickers(self) -> bool:
        return len(self.rows) > 1


def build_independent_pair_windows(planner: WindowPlanner, pairs: np.ndarray) -> WindowTable | None:
    """Build a window table in which each pair has its own account.

    Parameters
    ----------
    planner : WindowPlanner
        Prices, schedule and eligibility mask.
    pairs : ndarray of shape (pair_count, 2)
        Price columns of each pair. The row index is the account index.

    Returns
    -------
    WindowTable or None
        None if no window is tradeable.
    """
    span_indices, account_indices = np.nonzero(planner.allowed[:, pairs].all(axis=2))
    if not span_indices.size:
        return None
    placeholder_picks = [[Pick(0, (1,))]] * len(planner.schedule.spans)
    selector = _IndependentPairs(tuple(map(tuple, planner.prices.columns.to_numpy()[pairs])))
    template = planner.build_windows(selector, placeholder_picks).select_rows(span_indices)
    windows = replace(
        template, members=pairs[account_indices], account_index=account_indices, account_count=len(pairs)
    )
    tradeable_rows = _find_tradeable_rows(windows)
    return (
        windows
        if len(tradeable_rows) == len(windows)
        else windows.select_rows(tradeable_rows)
        if tradeable_rows.size
        else None
    )
