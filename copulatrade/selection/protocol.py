"""The public protocol of a pair selector: what it receives and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from copulatrade.selection.eligibility import interpolate_gaps


@dataclass(frozen=True, eq=False)
class FormationData:
    """A copy of one window's training bars, for the tickers that may be traded in that window.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Adjusted closes, with NaN where a bar is missing.
    groups : Series or None
        Group of each ticker under `groups`.
    data : mapping of str to DataFrame or Series
        Volume and each of `series` on the same bars. A table without tickers is a Series.
    against : tuple of str
        The columns of `prices` that the option `against` names, such as sector funds.
    """

    prices: pd.DataFrame
    groups: pd.Series | None = None
    data: Mapping[str, pd.DataFrame | pd.Series] = field(default_factory=dict)
    against: tuple[str, ...] = ()

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Log returns, one row fewer than `prices`, with no NaN: a gap's return is split over its bars."""
        levels = interpolate_gaps(np.log(self.prices.to_numpy()))
        return pd.DataFrame(np.diff(levels, axis=0), self.prices.index[1:], self.prices.columns)


@dataclass(frozen=True)
class Pair:
    """One ticker, traded against another or against a basket.

    Parameters
    ----------
    a : str
        Ticker of leg A.
    b : str or mapping of str to float
        Ticker of leg B, or the dollars of each member for one dollar of leg A. Their sum is the hedge ratio.
    weight : float
        Share of capital, relative to the window's other pairs. A pair with weight 0 is not traded.
    params : mapping, optional
        Overrides of the strategy's parameters.
    start, end : str or date, optional
        First and last date on which the pair may trade.

    Notes
    -----
    The closing order is timed to fill by `end`, from the dates known so far. On daily stock prices it fills
    one bar early, to allow for a holiday. It can fill late if the market is closed for longer, or on intraday
    bars if `end` falls between two sessions.
    """

    a: str
    b: str | Mapping[str, float]
    weight: float = 1.0
    params: Mapping[str, Any] | None = None
    _: KW_ONLY
    start: str | date | None = None
    end: str | date | None = None


class PairSelector(Protocol):
    """Selects the pairs of each window from its training bars."""

    def select_pairs(self, formation: FormationData) -> Sequence[Pair | tuple[str, str]]:
        """Select the pairs of one window, best first. All are traded unless `top` is given.

        Parameters
        ----------
        formation : FormationData
            The window's training bars.
        """
        ...
