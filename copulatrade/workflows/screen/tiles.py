"""Group pairs into tiles: batches that share a calendar and few tickers, and run as one backtest.

The ID of a pair is `column_a * ticker_count + column_b`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade import progress
from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.alignment import (
    find_final_delisting_bar,
    find_open_hours,
    find_universe_bars,
    intersect_open_hours,
)
from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.quality.stage import get_quoted_closes
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.windows import MIN_TRAINING_BARS


class Calendar(NamedTuple):
    """A hashable subset of the price dates, with its annualization factor."""

    #: One bit for each date of the prices.
    packed_mask: bytes
    periods_per_year: float

    @property
    def bar_indices(self) -> np.ndarray:
        return np.flatnonzero(np.unpackbits(np.frombuffer(self.packed_mask, dtype=np.uint8)))


class Tile(NamedTuple):
    """Pairs that share a calendar."""

    calendar: Calendar
    pair_ids: np.ndarray
    #: For each pair, the number of leading calendar bars that its own backtest covers.
    bar_counts: np.ndarray

    def select(self, selection: np.ndarray | slice) -> Tile:
        """Return a tile with a subset of the pairs.

        Parameters
        ----------
        selection : ndarray or slice
            Mask, indices or slice over the pairs.
        """
        return Tile(self.calendar, self.pair_ids[selection], self.bar_counts[selection])


def assign_group_ids(inputs: BacktestData) -> np.ndarray:
    """Return each ticker's group index, or -1 if it has no group or a constant price.

    Parameters
    ----------
    inputs : BacktestData
        Prices and optional groups.
    """
    groups = 0 if inputs.groups is None else pd.factorize(inputs.groups)[0]
    return np.where(inputs.prices.max() > inputs.prices.min(), groups, -1)


def enumerate_pair_ids(groups: np.ndarray) -> np.ndarray:
    """Return the IDs of all pairs within each group. Leg A is the earlier column.

    Parameters
    ----------
    groups : ndarray of shape (ticker_count,)
        Output of `assign_group_ids`.
    """
    parts = [np.empty(0, dtype=int)]
    for group in np.unique(groups[groups >= 0]):
        columns = np.flatnonzero(groups == group)
        a, b = np.triu_indices(len(columns), 1)
        parts.append(columns[a] * len(groups) + columns[b])
    return np.concatenate(parts)


class TileBuilder:
    """Assigns each pair the calendar that `backtest` would give it.

    A pair is flat after a delisting, so it can share a longer calendar with pairs that start on the same bar,
    and be measured up to its own end. This greatly reduces the number of calendars.

    Parameters
    ----------
    inputs : BacktestData
        Prices of the whole universe.
    config : Config
        Backtest options.
    """

    def __init__(self, inputs: BacktestData, config: BacktestConfig) -> None:
        prices, self._config = get_quoted_closes(inputs.panel), config
        self._dates, self._is_trading_day = prices.index, find_universe_bars(prices)
        has_price = np.ascontiguousarray(prices.notna().to_numpy().T)
        # Tickers with prices on the same bars share an availability pattern.
        _, representatives, self._pattern_ids = np.unique(np.packbits(has_price, axis=1), True, True, axis=0)
        self._has_price, self._is_open = (
            has_price[representatives],
            np.ascontiguousarray(find_open_hours(prices).T[representatives]),
        )
        # Extending changes the result if `split` is a fraction of the length, or if a last order can stay
        # pending past the end: in a netted account, or if the surviving leg cannot fill on the last bar.
        self._can_extend = config.account == "separate" and not isinstance(config.split, float)
        is_fillable = inputs.prices.notna().to_numpy()
        if inputs.opens is not None:
            is_fillable = is_fillable & (inputs.opens.to_numpy() > 0)
        if (unfillable := inputs.panel.get("unfillable")) is not None:
            is_fillable = is_fillable & (unfillable.to_numpy() != 1)
        #: Mask of the quotes at which no order fills, of shape (bar_count, ticker_count).
        self._is_unfillable = has_price.T & ~is_fillable
        self._periods_by_calendar: dict[bytes, float] = {}

    def build_tiles(self, pair_ids: np.ndarray, min_bars: int) -> tuple[list[Tile], int]:
        """Group pairs by calendar.

        Parameters
        ----------
        pair_ids : ndarray of shape (pair_count,)
            Candidate pairs.
        min_bars : int
            Minimum number of bars on which both legs have a price.

        Returns
        -------
        tiles : list of Tile
            One tile for each calendar.
        short_pair_count : int
            Number of pairs that could run, but have fewer than `min_bars`.
        """
        leg_columns = np.column_stack(np.divmod(pair_ids, len(self._pattern_ids)))
        patterns = np.sort(self._pattern_ids[leg_columns], axis=1)
        codes, code_indices = np.unique(patterns @ [len(self._has_price), 1], return_inverse=True)
        calendar_ids: dict[Calendar, int] = {}
        alignments = np.zeros((len(codes), 5), dtype=int)
        min_length = (self._config.train if self._config.split is None else MIN_TRAINING_BARS) + 2
        for index, code in enumerate(progress.track_progress(codes.tolist(), "Aligning the pairs")):
            legs = list(divmod(code, len(self._has_price)))
            if alignment := self._align_patterns(legs, min_length):
                live_bars, *calendars = alignment
                alignments[index] = (
                    *(calendar_ids.setdefault(calendar, len(calendar_ids)) for calendar in calendars),
                    len(live_bars),
                    live_bars[-1],
                    np.count_nonzero(self._has_price[legs].all(axis=0)),
                )
        own_id, extended_id, length, last_bar, common_counts = alignments[code_indices].T
        has_pending_exit = self._is_unfillable[last_bar[:, None], leg_columns].any(axis=1)
        calendar_id = np.where(has_pending_exit, own_id, extended_id)
        kept_indices = np.flatnonzero((length > 0) & (common_counts >= min_bars))
        calendars, indices_by_calendar = (
            list(calendar_ids),
            pd.Series(kept_indices).groupby(calendar_id[kept_indices]).indices,
        )
        tiles = [
            Tile(calendars[key], pair_ids[kept_indices[index]], length[kept_indices[index]])
            for key, index in indices_by_calendar.items()
        ]  # type: ignore[call-overload]
        return tiles, int(np.count_nonzero(length)) - len(kept_indices)

    def _align_patterns(
        self, pattern_ids: list[int], min_length: int
    ) -> tuple[np.ndarray, Calendar, Calendar] | None:
        """Return two availability patterns' bar indices, their calendar, and its extension past a delisting.

        Return None if there are fewer than `min_length` bars.
        """
        has_price = self._has_price[pattern_ids]
        bar_mask = intersect_open_hours(has_price, self._is_open[pattern_ids]) & has_price.any(axis=0)
        bar_indices = np.flatnonzero(bar_mask)
        delisting_bar = find_final_delisting_bar(has_price.compress(bar_mask, axis=1), self._config.max_gap)
        if len(live_bars := bar_indices[: delisting_bar + 1]) < min_length:
            return None
        bar_mask[live_bars[-1] + 1 :] = False
        key = np.packbits(bar_mask).tobytes()
        if key not in self._periods_by_calendar:
            self._periods_by_calendar[key] = self._config.periods_per_year or infer_periods_per_year(
                self._dates[live_bars]
            )
        if self._can_extend and delisting_bar < len(bar_indices):
            bar_mask[live_bars[-1] + 1 :] = self._is_trading_day[live_bars[-1] + 1 :]
        calendar = Calendar(key, self._periods_by_calendar[key])
        return live_bars, calendar, calendar._replace(packed_mask=np.packbits(bar_mask).tobytes())


def split_into_chunks(tiles: list[Tile], groups: np.ndarray, max_pair_count: int) -> Iterator[list[Tile]]:
    """Yield chunks of tiles. Tiles are square, to minimize the tickers that each must rank.

    Parameters
    ----------
    tiles : list of Tile
        One tile for each calendar.
    groups : ndarray of shape (ticker_count,)
        Output of `assign_group_ids`.
    max_pair_count : int
        Limit on the pairs in a chunk.
    """
    chunk: list[Tile] = []
    capacity, side = max_pair_count, int(np.sqrt(max_pair_count))
    for calendar_tile in tiles:
        a, b = np.divmod(calendar_tile.pair_ids, len(groups))
        _, leg_a_ranks = np.unique(groups[a] * len(groups) + a, return_inverse=True)
        calendar_tile = calendar_tile.select(np.lexsort((a, b, leg_a_ranks // side, groups[a])))
        for start in range(0, len(calendar_tile.pair_ids), max_pair_count):
            tile = calendar_tile.select(slice(start, start + max_pair_count))
            if len(tile.pair_ids) > capacity:
                yield chunk
                chunk, capacity = [], max_pair_count
            chunk.append(tile)
            capacity -= len(tile.pair_ids)
    if chunk:
        yield chunk
