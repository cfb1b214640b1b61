"""Hedge models that use the training returns, or no data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from copulatrade.errors import InputError
from copulatrade.hedging.base import VectorizedHedgeModel


@dataclass(frozen=True)
class DollarHedge(VectorizedHedgeModel):
    """A constant ratio: equal dollars in both legs by default.

    Parameters
    ----------
    ratio : float
        Dollars of leg B per dollar of leg A.
    """

    #: How a report's assumptions describe the model at its default parameters.
    description: ClassVar[str] = "half in each leg"
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if not math.isfinite(self.ratio):
            raise InputError(f"The hedge ratio must be a finite number, not {self.ratio}.")

    def compute_batch_ratios(self, get_returns: Callable[[], np.ndarray]) -> float:
        """Return `ratio` for every window."""
        return self.ratio


@dataclass(frozen=True)
class BetaHedge(VectorizedHedgeModel):
    """The absolute slope of leg A's training returns on leg B's."""

    description: ClassVar[str] = "with leg B sized by A's training beta on it"

    def compute_batch_ratios(self, get_returns: Callable[[], np.ndarray]) -> np.ndarray:
        """Return each window's absolute OLS slope, or 1 where a leg is constant."""
        a, b = _demean(get_returns())
        return _divide_or_one(np.abs((a * b).sum(axis=-1)), (b * b).sum(axis=-1))


@dataclass(frozen=True)
class VolatilityHedge(VectorizedHedgeModel):
    """Equal training volatility in both legs."""

    description: ClassVar[str] = "with the legs at equal training volatility"

    def compute_batch_ratios(self, get_returns: Callable[[], np.ndarray]) -> np.ndarray:
        """Return each window's ratio of standard deviations, or 1 where a leg is constant."""
        a, b = _demean(get_returns())
        return np.sqrt(_divide_or_one((a * a).sum(axis=-1), (b * b).sum(axis=-1)))


def _demean(returns: np.ndarray) -> np.ndarray:
    return returns - returns.mean(axis=-1, keepdims=True)


def _divide_or_one(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    is_defined = (numerator > 0) & (denominator > 0)
    return np.divide(numerator, denominator, out=np.ones(len(numerator)), where=is_defined)
