"""Leg B as a sparse synthetic control of leg A."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from copulatrade.selection.base import (
    COVERAGE_CLAUSE,
    BaseSelector,
    compute_same_group_mask,
    compute_ticker_mask,
    find_column,
    resolve_ticker,
)
from copulatrade.selection.eligibility import compute_eligible_mask, interpolate_gaps
from copulatrade.selection.lasso import SumToOneLasso
from copulatrade.selection.protocol import FormationData, Pair

#: Penalties tried, as fractions of the one above which the solution no longer changes.
_PENALTY_FRACTIONS = np.geomspace(1, 1e-4, 25)
_FOLD_COUNT = 4
#: Smaller weights come from the solver's ridge, not from the data.
_MIN_WEIGHT = 1e-7


def fit_synthetic_weights(x: np.ndarray, y: np.ndarray, max_donors: int | None = None) -> np.ndarray:
    """Fit sparse weights that sum to one, such that `x @ weights` tracks `y`.

    Parameters
    ----------
    x : ndarray of shape (bar_count, donor_count)
        Log prices of the donors.
    y : ndarray of shape (bar_count,)
        Log prices of the target.
    max_donors : int, optional
        Maximum number of nonzero weights. By default the penalty is cross-validated.
    """
    solver = SumToOneLasso(x, y)
    penalties = solver.compute_max_penalty() * _PENALTY_FRACTIONS
    if max_donors is None:
        for penalty in penalties[: _cross_validate_penalty(x, y, penalties) + 1]:
            weights = solver.solve(penalty)
    else:
        weights = _fit_with_donor_limit(max_donors, solver, x, y, penalties)
    weights[np.abs(weights) < _MIN_WEIGHT] = 0
    return weights / weights.sum()


def _cross_validate_penalty(x: np.ndarray, y: np.ndarray, penalties: np.ndarray) -> int:
    """Return the index of the penalty with the lowest expanding-window error over the second half."""
    errors = np.zeros(len(penalties))
    for split, end in pairwise(np.linspace(len(y) // 2, len(y), _FOLD_COUNT + 1).astype(int)):
        solver = SumToOneLasso(x[:split], y[:split])
        path = np.array([solver.solve(penalty) for penalty in penalties])
        residuals = y[:end] - path @ x[:end].T
        errors += ((residuals[:, split:] - residuals[:, :split].mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    return int(errors.argmin())


def _fit_with_donor_limit(
    max_donors: int, solver: SumToOneLasso, x: np.ndarray, y: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """Return the solution at the last penalty with at most `max_donors` nonzero weights."""
    weights = solver.solve(penalties[0])
    if _count_nonzero(weights) <= max_donors:
        for penalty in penalties[1:]:
            if _count_nonzero(candidate := solver.solve(penalty)) > max_donors:
                break
            weights = candidate
    # The L1 penalty is constant on long-only weights, so drop the smallest weight and refit.
    while _count_nonzero(weights) > max_donors:
        retained = np.argsort(-weights, kind="stable")[: _count_nonzero(weights) - 1]
        reduced_solver = SumToOneLasso(x[:, retained], y)
        weights = np.zeros(len(weights))
        weights[retained] = reduced_solver.solve(reduced_solver.compute_max_penalty())
    return weights


def _count_nonzero(weights: np.ndarray) -> int:
    return int((np.abs(weights) >= _MIN_WEIGHT).sum())


@dataclass(frozen=True)
class TargetSelector(BaseSelector):
    """Base of selectors whose leg A is a fixed target.

    Parameters
    ----------
    target : str
        Ticker of leg A.
    donors : tuple of str
        Candidates for leg B. Only those in the target's group are allowed.
    """

    target: str
    donors: tuple[str, ...]
    kind = "basket"

    @property
    def fixed_legs(self) -> tuple[str, ...]:
        return (self.target,)

    @property
    def candidates(self) -> tuple[str, ...]:
        return self.donors

    @property
    def membership_exempt_ticker(self) -> str:
        return self.target

    def compute_allowed_mask(
        self, tickers: list[str], is_member: np.ndarray, groups: pd.Series | None
    ) -> np.ndarray:
        return is_member & compute_same_group_mask(self.target, tickers, groups)

    def compute_formation_mask(
        self, closes: np.ndarray, tickers: list[str], allowed: np.ndarray, max_gap: int
    ) -> np.ndarray:
        """Require prices of the target on only half of the training bars."""
        mask = allowed & compute_eligible_mask(closes, max_gap)
        target = tickers.index(resolve_ticker(self.target, tickers))
        mask[target] = allowed[target] and 2 * np.isfinite(closes[:, target]).sum() >= len(closes)
        return mask | compute_ticker_mask(self.against_tickers, tickers)


@dataclass(frozen=True)
class BasketSelector(TargetSelector):
    """Trade the target against a synthetic control.

    Parameters
    ----------
    max_donors : int or None
        Maximum basket size.
    """

    max_donors: int | None
    progress_label = "Fitting baskets"

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        tickers, levels = formation.prices.columns, np.log(formation.prices.to_numpy())
        if (target := find_column(self.target, formation)) is None or len(tickers) < 2:
            return []
        donors, has_price = np.delete(np.arange(len(tickers)), target), ~np.isnan(levels[:, target])
        weights = fit_synthetic_weights(
            interpolate_gaps(levels[:, donors])[has_price], levels[has_price, target], self.max_donors
        )
        return [Pair(tickers[target], dict(zip(tickers[donors], weights.tolist(), strict=True)))]

    def format_title(self, tickers: Sequence[str]) -> str:
        return f"{resolve_ticker(self.target, tickers)} against a synthetic control"

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        return f"a donor {COVERAGE_CLAUSE}"

    @property
    def leg_b_label(self) -> str:
        return "basket"
