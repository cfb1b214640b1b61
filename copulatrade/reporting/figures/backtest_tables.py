"""The tables from which the figures of a fresh or reopened backtest are built."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.names import normalize_copula_name
from copulatrade.config.strategy_names import BASELINE_NAMES
from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError, format_list, make_unknown_name_error


@dataclass(frozen=True, eq=False)
class BacktestTables:
    """The title, initial capital and main tables of a backtest."""

    subject: str
    capital: float
    metrics: pd.DataFrame
    equity: pd.DataFrame
    windows: pd.DataFrame

    @property
    def names(self) -> list[str]:
        return list(self.metrics.index)

    @cached_property
    def best(self) -> str:
        return _find_best_copula(self.metrics)

    def get_fits(self, name: str) -> pd.DataFrame:
        """Return one result row's windows, indexed from 0.

        Parameters
        ----------
        name : str
            Name of the result row.
        """
        return self.windows[self.windows["copula"] == name].reset_index(drop=True)

    @cached_property
    def spans(self) -> pd.DataFrame:
        """Each window's pair and dates."""
        return self.get_fits(self.names[0])[["pair", "trade_start", "trade_end"]]

    def format_window_label(self, window_index: int) -> str:
        """Format a window's pair and trading period.

        Parameters
        ----------
        window_index : int
            Index of the window.
        """
        pair, start, end = self.spans.iloc[window_index]
        return f"{pair}, {format_timestamp(start)} to {format_timestamp(end)}"

    def find_copula(self, name: object) -> str:
        """Resolve a name or alias to a result row.

        Parameters
        ----------
        name : str or None
            Case-insensitive name. None selects the copula with the highest Sharpe ratio.
        """
        if name is None:
            return self.best
        row_names = {row.lower(): row for row in self.names}
        row_name = name if name in self.names else row_names.get(str(name).lower(), str(name).lower())
        if row_name not in self.names:
            with suppress(InputError):
                row_name = normalize_copula_name(row_name)
        if row_name not in self.names:
            raise make_unknown_name_error("copula of this run", name, self.names)
        return row_name

    def find_window(self, window: Any, pair: str | None) -> int:
        """Resolve a window argument to a window index.

        Parameters
        ----------
        window : int, date or None
            Position among the windows, or a date in the trading period. None selects the last.
        pair : str or None
            Restricts the windows to one pair.
        """
        spans = self.spans
        if pair is not None:
            spans = spans[spans["pair"] == pair]
            if spans.empty:
                raise make_unknown_name_error("pair", pair, self.spans["pair"].unique())
        if window is None:
            return int(spans.index[-1])
        if isinstance(window, int | np.integer) and not isinstance(window, bool):
            if not -len(spans) <= window < len(spans):
                raise InputError(
                    f"There is no window {window}. They are numbered from 0 to {len(spans) - 1}."
                )
            return int(spans.index[window])
        timestamp = _parse_window_date(window)
        matches = spans[(spans["trade_start"] <= timestamp) & (timestamp <= spans["trade_end"])]
        if matches.empty:
            first, last = (
                format_timestamp(spans["trade_start"].min()),
                format_timestamp(spans["trade_end"].max()),
            )
            raise InputError(
                f"No window trades on {format_timestamp(timestamp)}. They lie between {first} and {last}."
            )
        if matches["pair"].nunique() > 1:
            pairs = format_list(matches["pair"].unique())
            raise InputError(
                f"Several pairs trade on {format_timestamp(timestamp)}. Choose one with pair=: {pairs}."
            )
        return int(matches.index[-1])


def _find_best_copula(metrics: pd.DataFrame) -> str:
    """Find the copula with the highest Sharpe ratio. A baseline is returned only if there is no copula.

    Parameters
    ----------
    metrics : DataFrame
        Metrics by result row.
    """
    ranked = metrics["sharpe"].sort_values(ascending=False, kind="stable").index
    return str(next((name for name in ranked if name not in BASELINE_NAMES), ranked[0]))


def _parse_window_date(window: Any) -> pd.Timestamp:
    try:
        timestamp = pd.Timestamp(None if isinstance(window, float | bool) else window)  # type: ignore[arg-type]
    except TypeError, ValueError:
        timestamp = pd.NaT  # type: ignore[assignment]
    if pd.isna(timestamp):
        raise InputError(f"A window is a number, such as 0 or -1, or a date that it trades, not {window!r}.")
    return timestamp.tz_localize(None)
