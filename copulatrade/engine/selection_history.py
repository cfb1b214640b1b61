"""Record what a selector picks from a whole universe, so that a screen can trade each pick on its own."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.alignment import find_universe_bars
from copulatrade.engine.formation import build_planner
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.window_table import WindowTable
from copulatrade.errors import InputError
from copulatrade.parallel.mapper import map_in_process
from copulatrade.selection import create_selector

#: The fields of `WindowTable` that a pick passes on to a screen's rows.
_PICK_FIELDS = ("weights", "params", "date_limits")


@dataclass(frozen=True, eq=False)
class SelectionHistory:
    """The pairs that a selector picked on each selection date.

    Parameters
    ----------
    selection_dates : DatetimeIndex
        Last training bar of each span.
    keys : MultiIndex
        Span index and the two tickers of each pick.
    pair_ids : ndarray of int
        Each pair that was ever picked, as leg A's column * ticker_count + leg B's column.
    values : dict of str to ndarray
        Each of `_PICK_FIELDS`, by pick.
    """

    selection_dates: pd.DatetimeIndex
    keys: pd.MultiIndex
    pair_ids: np.ndarray
    values: dict[str, np.ndarray]

    def filter_windows(self, windows: WindowTable) -> WindowTable | None:
        """Keep the rows whose pair is in the latest selection before their first bar. Return None if none is.

        Parameters
        ----------
        windows : WindowTable
            Rows of single pairs, on any calendar.
        """
        spans = self.selection_dates.searchsorted(windows.dates[windows.trade_start - 1], side="right") - 1
        picks = self.keys.get_indexer(pd.MultiIndex.from_arrays([spans, *windows.tickers[windows.members].T]))
        if not (rows := np.flatnonzero(picks >= 0)).size:
            return None
        weights, params, date_limits = (self.values[name][picks[rows]] for name in _PICK_FIELDS)
        return replace(windows.select_rows(rows), weights=weights, params=params, date_limits=date_limits)


def record_selection_history(inputs: BacktestData, config: BacktestConfig) -> SelectionHistory | None:
    """Run the selector as a backtest would. Return None for a score, since a screen then tries every pair.

    Parameters
    ----------
    inputs : BacktestData
        Prices with every bar.
    config : BacktestConfig
        Options with `universe` set.
    """
    if config.ranks_by_score:
        return None
    selector = create_selector(config)
    inputs = replace(inputs, panel=inputs.panel.select_bars(find_universe_bars(inputs.prices)))
    windows = build_planner(inputs, config, map_in_process).select_windows(selector)
    if windows.is_basket.any():
        raise InputError(
            f"A screen trades pairs of two tickers, and the selector {selector.selector_name!r} returned "
            f"{windows.labels[windows.is_basket][0]}. Use backtest, whose table of pairs has a row for each."
        )
    keys = pd.MultiIndex.from_arrays([windows.span_index, *windows.tickers[windows.members].T])
    if keys.has_duplicates:
        raise InputError(
            f"A screen has one row for each pair, and the selector {selector.selector_name!r} returned "
            f"{windows.labels[keys.duplicated()][0]} twice in one window. Return it once, or use backtest."
        )
    return SelectionHistory(
        windows.dates[[bounds.trade_start - 1 for bounds in windows.schedule.spans]],
        keys,
        np.unique(windows.members @ [len(windows.tickers), 1]),
        {name: getattr(windows, name) for name in _PICK_FIELDS},
    )
