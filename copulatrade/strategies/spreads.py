"""Baseline strategies that trade a price spread and use no copula."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from copulatrade.errors import InputError
from copulatrade.stats.cointegration import compute_engle_granger
from copulatrade.strategies.base import SignalResult, VectorizedStrategy, compute_spread_std
from copulatrade.strategies.thresholds import compute_threshold_positions

#: Legs whose regression leaves less than this fraction of the variance (1 - R^2) are collinear, and count as
#: cointegrated without a test. The threshold is that of statsmodels' `coint`.
_MIN_UNEXPLAINED_VARIANCE = 100 * np.finfo(float).eps ** 0.5


@dataclass(frozen=True)
class SpreadStrategy(VectorizedStrategy):
    """Open when a spread's z-score passes a threshold, and close when it crosses zero.

    Parameters
    ----------
    open : float
        Entry threshold, in training standard deviations.
    """

    open: float = 2.0

    required_series = ("train_log_prices", "log_prices")

    def __post_init__(self) -> None:
        if not self.open > 0:
            raise InputError(f"The parameter open must be positive, not {self.open}.")

    @property
    def thresholds(self) -> dict[str, float]:
        return {"open": self.open}

    @property
    def explanations(self) -> dict[str, str]:
        return {
            "long": f"the z-score was below -{self.open:g}",
            "short": f"the z-score was above {self.open:g}",
            "signal": "the z-score had come back to zero",
            "flip": "the z-score had jumped past the threshold on the other side",
        }

    @abstractmethod
    def compute_zscore(self, train: np.ndarray, trade: np.ndarray) -> np.ndarray:
        """Compute the spread's z-score on the trading bars. NaN means no trade.

        Parameters
        ----------
        train, trade : ndarray of shape (2, window_count, bar_count)
            Log prices.
        """

    def compute_signals(self, train: np.ndarray, trade: np.ndarray) -> SignalResult:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = self.compute_zscore(train, trade)
        z[~np.isfinite(z)] = np.nan
        return SignalResult(compute_threshold_positions(z, self.open), {"zscore": z})


@dataclass(frozen=True)
class Distance(SpreadStrategy):
    """Trade the gap between the legs' normalised prices (Gatev, Goetzmann and Rouwenhorst 2006).

    Parameters
    ----------
    open : float
        Entry threshold, in training standard deviations.
    """

    def compute_zscore(self, train: np.ndarray, trade: np.ndarray) -> np.ndarray:
        train_normalized, trade_normalized = np.exp(train - train[..., :1]), np.exp(trade - train[..., -1:])
        return (trade_normalized[0] - trade_normalized[1]) / compute_spread_std(
            train_normalized[0] - train_normalized[1]
        )


@dataclass(frozen=True)
class Cointegration(SpreadStrategy):
    """Trade the residual of log price A regressed on log price B (Engle and Granger 1987).

    Parameters
    ----------
    open : float
        Entry threshold, in training standard deviations.
    max_pvalue : float
        Windows with a higher Engle-Granger p-value, with lags chosen by AIC, are not traded.
    """

    max_pvalue: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.max_pvalue <= 1:
            raise InputError(
                f"The parameter max_pvalue must be above 0 and at most 1, not {self.max_pvalue}."
            )

    def compute_zscore(self, train: np.ndarray, trade: np.ndarray) -> np.ndarray:
        mean = train.mean(axis=-1, keepdims=True)
        (a, b), (trade_a, trade_b) = train - mean, trade - mean
        slope = (a * b).sum(axis=-1, keepdims=True) / (b * b).sum(axis=-1, keepdims=True)
        residual = a - slope * b
        z = (trade_a - slope * trade_b) / compute_spread_std(residual)
        if self.max_pvalue < 1:
            rows = np.flatnonzero(residual.var(axis=-1) > _MIN_UNEXPLAINED_VARIANCE * a.var(axis=-1))
            test = compute_engle_granger(np.vstack([a, b]), rows, len(a) + rows, lags="aic")
            z[rows[test.p_value > self.max_pvalue]] = np.nan
        return z
