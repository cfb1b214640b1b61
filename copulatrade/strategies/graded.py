"""Strategies whose position is proportional to an EWMA z-score."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.errors import InputError
from copulatrade.strategies.base import SignalResult, VectorizedStrategy, compute_spread_std, flatten_windows


@dataclass(frozen=True)
class EwmaZScoreStrategy(VectorizedStrategy):
    """Hold clip(z / `full`, -1, 1), where z is the standardized EWMA of a per-bar difference between the
    legs.

    The EWMA starts at 0 before the first training bar, with a = 1 - 0.5 ** (1 / `halflife`). It is divided by
    sd sqrt(a / (2 - a)), its standard deviation for independent differences with the training deviation sd.

    Parameters
    ----------
    halflife : float
        Half-life of the EWMA, in bars.
    full : float
        The z-score at which the position is full.
    """

    halflife: float = 20.0
    full: float = 2.0

    def __post_init__(self) -> None:
        for name, value in (("halflife", self.halflife), ("full", self.full)):
            if not 0 < value <= 1e9:
                raise InputError(f"The parameter {name} must be above 0 and at most 1e9, not {value}.")

    @property
    def thresholds(self) -> dict[str, float]:
        return {"full": self.full}

    @property
    def explanations(self) -> dict[str, str]:
        return {
            "long": f"the z-score was above zero; the size follows it, and is full at {self.full:g}",
            "short": f"the z-score was below zero; the size follows it, and is full at -{self.full:g}",
            "signal": "the z-score was zero",
            "flip": "the z-score had crossed zero",
        }

    @abstractmethod
    def compute_differences(self, *series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute leg A's underperformance of leg B on the training bars and on the trading bars.

        Parameters
        ----------
        *series : ndarray
            The arrays that `required_series` names.
        """

    def compute_signals(self, *series: np.ndarray) -> SignalResult:
        train, trade = self.compute_differences(*series)
        alpha = 1 - 0.5 ** (1 / self.halflife)
        mean = np.empty(trade.shape)
        _compute_ewma(*flatten_windows(train, trade, mean), alpha)
        z = mean / (compute_spread_std(train) * np.sqrt(alpha / (2 - alpha)))
        return SignalResult(np.where(np.isnan(z), 0.0, np.clip(z / self.full, -1, 1)), {"z": z})


@compile_loop()
def _compute_ewma(train: np.ndarray, trade: np.ndarray, means: np.ndarray, alpha: float) -> None:
    for window in range(trade.shape[0]):
        mean = 0.0
        for bar in range(train.shape[1]):
            mean += alpha * (train[window, bar] - mean)
        for bar in range(trade.shape[1]):
            mean += alpha * (trade[window, bar] - mean)
            means[window, bar] = mean


@dataclass(frozen=True)
class Graded(EwmaZScoreStrategy):
    """Hold a position in proportion to an exponentially weighted mean of mi_b - mi_a.

    Parameters
    ----------
    halflife : float
        Half-life of the mean, in bars.
    full : float
        The z-score at which the position is full.
    """

    required_series = ("train_mi_a", "train_mi_b", "mi_a", "mi_b")

    def compute_differences(self, *series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        train_a, train_b, mi_a, mi_b = series
        return train_b - train_a, mi_b - mi_a


@dataclass(frozen=True)
class Gap(EwmaZScoreStrategy):
    """The graded rule with no copula: on leg B's log return less leg A's.

    Parameters
    ----------
    halflife, full : float
        As in `Graded`.
    """

    required_series = ("train_log_prices", "log_prices")

    def compute_differences(self, *series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        train, trade = (b - a for a, b in series)
        return np.diff(train), np.diff(trade, prepend=train[:, -1:])
