"""Choose two assets by their spreads against a reference, after Tadi and Witzany (2025)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copulatrade.errors import InputError, format_list
from copulatrade.selection.base import (
    COVERAGE_CLAUSE,
    BaseSelector,
    encode_groups,
    find_column,
    resolve_ticker,
)
from copulatrade.selection.protocol import FormationData, Pair
from copulatrade.selection.ranking import score_pairs
from copulatrade.stats.unit_roots import compute_adf_statistic, compute_kss_statistic

#: A spread passes a gate if its statistic is below this. They are the paper's, and far looser than 10% tests.
CRITICAL_VALUES = {"eg": -1.62, "kss": -1.92}
#: A spread that varies less than this share of the reference's price is rounding error.
_MIN_RELATIVE_STD = 1e-6


def passes_gate(prices: np.ndarray, reference: np.ndarray, gate: str) -> bool:
    """Test one asset's spread for stationarity, on the bars that it shares with the reference.

    Parameters
    ----------
    prices, reference : ndarray of shape (bar_count,)
        Closes.
    gate : str
        Unit-root test: "eg", "kss" or "none".
    """
    is_shared = ~np.isnan(prices + reference)
    prices, reference = prices[None, is_shared], reference[None, is_shared]
    spread = (fit_spread_slope(prices, reference) * prices - reference) / reference.mean()
    if spread.std() < _MIN_RELATIVE_STD:
        return False
    if gate == "none":
        return True
    spread -= spread.mean()
    statistic = (
        compute_adf_statistic(spread, constant=False) if gate == "eg" else compute_kss_statistic(spread)
    )
    return bool(statistic[0] < CRITICAL_VALUES[gate])


def fit_spread_slope(prices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Fit b in the spread b P - P_ref by least squares through the origin. The last axis is kept with length
    1.

    The paper's spread has the opposite sign. Here a low spread means a cheap asset, as for any leg.

    Parameters
    ----------
    prices, reference : ndarray of shape (..., bar_count)
        Closes.
    """
    return (reference * prices).sum(axis=-1, keepdims=True) / (prices * prices).sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class SpreadSelector(BaseSelector):
    """Select one pair by the legs' spreads against a reference ticker.

    Parameters
    ----------
    tickers : tuple of str
        Candidates.
    reference : str
        Reference ticker, which is not traded.
    gate : str
        Unit-root test: "eg", "kss" or "none".
    """

    tickers: tuple[str, ...]
    reference: str
    gate: str
    fitted_to = "spreads"
    progress_label = "Testing spreads"

    @property
    def candidates(self) -> tuple[str, ...]:
        return self.tickers

    @property
    def reference_ticker(self) -> str:
        return self.reference

    @property
    def untraded_tickers(self) -> tuple[str, ...]:
        return (self.reference,)

    def require_enough_tickers(self, tickers: Sequence[str]) -> None:
        if len(tickers) < 2:
            raise InputError(
                f"Too few tickers: --reference needs at least two besides {self.reference}, but there is "
                f"only {format_list(tickers) or 'none'}. Add more."
            )

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        """Select the two tickers of one group that pass the gate, by highest tau with the reference."""
        if (reference := find_column(self.reference, formation)) is None:
            return []
        tickers, closes, groups = (
            formation.prices.columns,
            formation.prices.to_numpy(),
            encode_groups(formation),
        )
        columns = np.delete(np.arange(len(tickers)), reference)
        tau = score_pairs("kendall", np.log(closes), columns, np.full(len(columns), reference))
        best_by_group: dict[int, int] = {}
        for column in columns[np.argsort(-tau, kind="stable")].tolist():
            if passes_gate(closes[:, column], closes[:, reference], self.gate):
                best_column = best_by_group.setdefault(0 if groups is None else groups[column], column)
                if best_column != column:
                    return [Pair(tickers[best_column], tickers[column])]
        return []

    def format_title(self, tickers: Sequence[str]) -> str:
        return f"Spreads of {len(tickers) - 1} tickers against {resolve_ticker(self.reference, tickers)}"

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        spread = (
            f"two tickers {COVERAGE_CLAUSE} and a spread against {resolve_ticker(self.reference, tickers)}"
        )
        return spread if self.gate == "none" else f"{spread} that passes --gate {self.gate}"

    @property
    def no_window_remedy(self) -> str:
        if self.gate == "none":
            return super().no_window_remedy
        return "Add tickers or dates, or pass --gate none to skip the test."

    @property
    def rejection_reason(self) -> str | None:
        return None if self.gate == "none" else f"fewer than two spreads pass --gate {self.gate}"
