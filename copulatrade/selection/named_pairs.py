"""Selectors for pairs that the user names: --pair KO,PEP and --pairs KO/PEP,XOM/CVX."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from copulatrade.config.backtest.selection import PairRow
from copulatrade.data.tables import match_tickers
from copulatrade.errors import InputError, format_count
from copulatrade.selection.base import (
    MIN_PAIRS_FOR_SHARING,
    BaseSelector,
    compute_same_group_mask,
    resolve_ticker,
)
from copulatrade.selection.protocol import FormationData, Pair


class _NamedLegs(BaseSelector):
    def compute_formation_mask(
        self, closes: np.ndarray, tickers: list[str], allowed: np.ndarray, max_gap: int
    ) -> np.ndarray:
        """Apply no coverage rule: the planner requires prices on half of a named pair's training bars."""
        return allowed


def _list_tickers(pair: Pair) -> list[str]:
    return [pair.a, pair.b] if isinstance(pair.b, str) else [pair.a, *pair.b]


@dataclass(frozen=True)
class NamedPairsSelector(_NamedLegs):
    """Trade the named pairs. Those with prices in a window share its capital.

    Parameters
    ----------
    rows : tuple of PairRow
        The `pairs` option, in rank order.
    """

    rows: tuple[PairRow, ...]

    @cached_property
    def pairs(self) -> list[Pair]:
        return [Pair(a, b, **(attributes[0] if attributes else {})) for a, b, *attributes in self.rows]

    @cached_property
    def candidates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for pair in self.pairs for name in _list_tickers(pair)))

    @property
    def selector_name(self) -> str:
        return "--pairs"

    def compute_allowed_mask(
        self, tickers: list[str], is_member: np.ndarray, groups: pd.Series | None
    ) -> np.ndarray:
        """Ignore `groups`: for named pairs they apply only to the account's risk limits."""
        return is_member

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        matches = zip(self.candidates, match_tickers(self.candidates, formation.prices.columns), strict=True)
        tickers = {name: ticker for name, ticker in matches if ticker is not None}
        return [
            replace(
                pair,
                a=tickers[pair.a],
                b=tickers[pair.b]
                if isinstance(pair.b, str)
                else {tickers[name]: pair.b[name] for name in pair.b},
            )
            for pair in self.pairs
            if all(name in tickers for name in _list_tickers(pair))
        ]

    @property
    def _has_dates(self) -> bool:
        return any(pair.start or pair.end for pair in self.pairs)

    @property
    def requested_count(self) -> int | None:
        return None if self._has_dates else sum(pair.weight > 0 for pair in self.pairs)

    @property
    def rejection_reason(self) -> str | None:
        return "no pair is between its start and end" if self._has_dates else None

    def count_max_picks(self, ticker_count: int) -> int:
        return len(self.pairs)

    @property
    def shares_tickers(self) -> bool:
        return len(self.pairs) >= MIN_PAIRS_FOR_SHARING

    def format_title(self, tickers: Sequence[str]) -> str:
        labels = dict.fromkeys((pair.a, pair.b if isinstance(pair.b, str) else None) for pair in self.pairs)
        if len(labels) > 3 or len(tickers) < len(self.candidates):
            return format_count(len(labels), "named pair")
        return ", ".join(
            f"{resolve_ticker(a, tickers)}/{resolve_ticker(b, tickers) if b else 'basket'}" for a, b in labels
        )

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        period = " between its start and end," if self._has_dates else ""
        return f"one of --pairs{period} with both legs listed, and prices on half the training bars"


@dataclass(frozen=True)
class SinglePairSelector(_NamedLegs):
    """Trade one named pair in every window.

    Parameters
    ----------
    a, b : str
        Tickers of leg A and leg B.
    """

    a: str
    b: str
    kind = "pair"

    @property
    def fixed_legs(self) -> tuple[str, ...]:
        return self.a, self.b

    def compute_allowed_mask(
        self, tickers: list[str], is_member: np.ndarray, groups: pd.Series | None
    ) -> np.ndarray:
        allowed = is_member & compute_same_group_mask(self.a, tickers, groups)
        if not allowed.all(axis=1).any():
            a, b = resolve_ticker(self.a, tickers), resolve_ticker(self.b, tickers)
            raise InputError(
                f"No window may trade {a} with {b}: they are in different --groups, or never --members "
                "together. Check that those tables name both, or drop them."
            )
        return allowed

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        tickers = formation.prices.columns.tolist()
        return (
            [Pair(resolve_ticker(self.a, tickers), resolve_ticker(self.b, tickers))]
            if len(tickers) == 2
            else []
        )

    def format_title(self, tickers: Sequence[str]) -> str:
        return f"{resolve_ticker(self.a, tickers)}/{resolve_ticker(self.b, tickers)}"

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        a, b = resolve_ticker(self.a, tickers), resolve_ticker(self.b, tickers)
        return f"{a} and {b} both listed, with prices on half the training bars"
