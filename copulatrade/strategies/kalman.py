"""The strategy that trades the forecast errors of a Kalman filter."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from copulatrade.errors import InputError
from copulatrade.stats.kalman import fit_kalman_regression
from copulatrade.strategies.base import MIN_SPREAD_STD, SignalResult
from copulatrade.strategies.thresholds import compute_threshold_positions
from copulatrade.strategies.window import Window


@dataclass(frozen=True)
class Kalman:
    """Trade the forecast error of a Kalman regression of log price A on log price B (Chan 2013).

    The variances are estimated on the training bars, so the scale of the prices changes no signal.

    Parameters
    ----------
    open : float
        Entry threshold, in forecast standard deviations.
    close : float
        A trade closes once the error is within this many deviations of zero, or past it.
    """

    open: float = 1.0
    close: float = 1.0

    uses_copula: ClassVar[bool] = False
    centre: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        if not self.open > 0:
            raise InputError(f"The parameter open must be positive, not {self.open}.")
        if not self.close >= 0:
            raise InputError(f"The parameter close must be at least 0, not {self.close}.")

    @property
    def thresholds(self) -> dict[str, float]:
        """Distance of the z-score from zero that triggers each action."""
        return {"open": self.open} | ({"close": self.close} if self.close < self.open else {})

    @property
    def explanations(self) -> dict[str, str]:
        """Clauses that explain each entry and exit."""
        return {
            "long": f"the forecast error's z-score was below -{self.open:g}",
            "short": f"the forecast error's z-score was above {self.open:g}",
            "signal": f"the z-score had come back to within {min(self.close, self.open):g} of zero",
            "flip": "the z-score had jumped past the threshold on the other side",
        }

    def signals(self, window: Window) -> SignalResult:
        """Compute the signal and the z-score on each trading bar.

        Parameters
        ----------
        window : Window
            Trading and training bars.
        """
        estimates = fit_kalman_regression(np.log(window.train.prices)).filter_prices(np.log(window.prices))
        std = estimates.forecast_std
        zscore = estimates.forecast_error / np.where(std < MIN_SPREAD_STD, np.nan, std)
        signal = compute_threshold_positions(zscore, self.open, self.close, self.close)
        return SignalResult(signal, {"zscore": zscore})
