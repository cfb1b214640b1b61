"""Hedge models that use log prices. A slope between log prices is a ratio of dollars."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from copulatrade.errors import InputError
from copulatrade.stats.kalman import fit_kalman_regression
from copulatrade.strategies.window import Window

#: Columns whose smallest singular value is below this fraction of the largest are collinear.
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class TotalLeastSquaresHedge:
    """The orthogonal regression of the training log prices. It treats both legs alike."""

    description: ClassVar[str] = "with leg B sized by total least squares on the training log prices"

    def compute_hedge_ratio(self, window: Window) -> float:
        """Return the slope of the first principal axis, or 1 if it is not positive.

        Parameters
        ----------
        window : Window
            Supplies the training prices.
        """
        log_prices = np.log(window.train.prices)
        return _convert_to_ratio(np.linalg.eigh(np.cov(log_prices.T)).eigenvectors[:, 0])


@dataclass(frozen=True)
class JohansenHedge:
    """Johansen's cointegrating vector of the training log prices. It treats both legs alike.

    Parameters
    ----------
    lags : int
        Number of lagged differences in the error-correction model, which also has a constant.
    """

    description: ClassVar[str] = "with leg B sized by Johansen's vector of the training log prices"
    lags: int = 1

    def __post_init__(self) -> None:
        if self.lags < 0:
            raise InputError(f"The parameter lags must be 0 or more, not {self.lags}.")

    def compute_hedge_ratio(self, window: Window) -> float:
        """Return the ratio of the vector with the largest eigenvalue, or 1 if it is not positive.

        Parameters
        ----------
        window : Window
            Supplies the training prices.
        """
        log_prices, lags = np.log(window.train.prices), self.lags
        if len(log_prices) < (min_bar_count := 3 * lags + 7):
            raise InputError(
                f"lags={lags} requires {min_bar_count} training bars, not {len(log_prices)}. "
                "Lower lags, or raise --train."
            )
        changes = np.diff(log_prices, axis=0)
        lagged = [changes[lags - lag : -lag] for lag in range(1, lags + 1)]
        controls = np.column_stack([np.ones(len(changes) - lags), *lagged])
        responses = np.hstack([changes[lags:], log_prices[lags:-1]])
        residuals = responses - controls @ np.linalg.lstsq(controls, responses)[0]

        # The vector is the first canonical direction of the residual levels with the residual changes.
        level_basis, scales, axes = np.linalg.svd(residuals[:, 2:], full_matrices=False)
        if scales[1] <= _RANK_TOLERANCE * scales[0] or scales[0] <= _RANK_TOLERANCE:
            return TotalLeastSquaresHedge().compute_hedge_ratio(window)
        direction = np.linalg.svd(level_basis.T @ np.linalg.qr(residuals[:, :2]).Q).U[:, 0]
        return _convert_to_ratio(axes.T @ (direction / scales))


@dataclass(frozen=True)
class KalmanHedge:
    """A slope that a Kalman filter updates on every bar, with variances estimated on the training bars."""

    description: ClassVar[str] = "with leg B sized by a Kalman filter's slope on the signal's bar"

    def compute_hedge_ratio(self, window: Window) -> np.ndarray:
        """Return the filtered slope after each trading bar.

        Parameters
        ----------
        window : Window
            Supplies the training and trading prices.
        """
        return fit_kalman_regression(np.log(window.train.prices)).filter_prices(np.log(window.prices)).slope


def _convert_to_ratio(vector: np.ndarray) -> float:
    """Convert a spread's two coefficients to a ratio. It is 1 unless they have opposite signs."""
    a, b = vector / np.abs(vector).max()
    return float(-b / a) if a * b < -_RANK_TOLERANCE else 1.0
