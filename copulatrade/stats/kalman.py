"""Regression of one log price on another, with an intercept and a slope that follow random walks.

    a[t] = intercept[t] + slope[t] * (b[t] - centre) + noise[t]

`centre` is the training mean of b. The three variances are maximum likelihood estimates under a diffuse
prior. Rescaling a price only shifts its logarithm, so it changes no slope, forecast error or variance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copulatrade.compiling import compile_loop, jitable

#: Prior variance of each standardized coefficient, relative to the sum of the three variances.
_DIFFUSE_VARIANCE = 1e7
#: Bounds of the log of each state variance over the observation variance, and the steps of their search.
_MIN_LOG_RATIO, _MAX_LOG_RATIO = -18.0, 10.0
_GRID_STEP, _MIN_STEP = 4.0, 0.01
#: Lower bound of the variance of a log price, which keeps a constant series finite.
_MIN_VARIANCE = 1e-24


class KalmanEstimates(NamedTuple):
    """Filter output, each of shape (bar_count,). An entry depends on its own bar and earlier ones."""

    #: Slope after the bar's update: dollars of leg B per dollar of leg A.
    slope: np.ndarray
    #: a minus its forecast from the previous bar's state and this bar's b, and the forecast's deviation.
    forecast_error: np.ndarray
    forecast_std: np.ndarray


@dataclass(frozen=True, eq=False)
class KalmanRegression:
    """A fitted model, and its state after the last training bar.

    Parameters
    ----------
    observation_variance, intercept_variance, slope_variance : float
        Variance per bar of the noise, and of the steps of the two coefficients.
    centre : float
        Training mean of b.
    state : ndarray of shape (5,)
        Intercept, slope, the intercept's variance, their covariance, and the slope's variance.
    """

    observation_variance: float
    intercept_variance: float
    slope_variance: float
    centre: float
    state: np.ndarray

    def filter_prices(self, log_prices: np.ndarray) -> KalmanEstimates:
        """Continue the filter over the bars that follow the training bars.

        Parameters
        ----------
        log_prices : ndarray of shape (bar_count, 2)
            Log prices of leg A and leg B.
        """
        a, b = np.array(np.transpose(log_prices), dtype=float, order="C")
        variances = self.observation_variance, self.intercept_variance, self.slope_variance
        output = np.empty((3, len(a)))
        _run_filter(a, b - self.centre, variances, self.state.copy(), output)
        return KalmanEstimates(output[0], output[1], np.sqrt(output[2]))


def fit_kalman_regression(log_prices: np.ndarray) -> KalmanRegression:
    """Estimate the variances by maximum likelihood, and filter the training bars.

    Parameters
    ----------
    log_prices : ndarray of shape (bar_count, 2)
        Training log prices of leg A and leg B, with at least 3 bars.
    """
    a, b = np.array(np.transpose(log_prices), dtype=float, order="C")
    unit = math.sqrt(max(b.var(), _MIN_VARIANCE))
    state = np.empty(5)
    noise, intercept, slope = _maximize_likelihood(
        a - a.mean(), (b - b.mean()) / unit, state, np.empty((3, len(a)))
    )
    state /= [1, unit, 1, unit, unit**2]
    state[0] += a.mean()
    return KalmanRegression(noise, intercept, slope / unit**2, float(b.mean()), state)


@jitable
def _filter_bars(
    a: np.ndarray, b: np.ndarray, variances: tuple[float, float, float], state: np.ndarray, output: np.ndarray
) -> None:
    """Advance `state` in place, and write the slopes, forecast errors and forecast variances to `output`."""
    intercept, slope, p00, p01, p11 = state[0], state[1], state[2], state[3], state[4]
    for bar in range(len(a)):
        p00 += variances[1]
        p11 += variances[2]
        gain_0, gain_1 = p00 + p01 * b[bar], p01 + p11 * b[bar]
        error, variance = a[bar] - intercept - slope * b[bar], gain_0 + gain_1 * b[bar] + variances[0]
        intercept += gain_0 * error / variance
        slope += gain_1 * error / variance
        p00 -= gain_0 * gain_0 / variance
        p01 -= gain_0 * gain_1 / variance
        p11 -= gain_1 * gain_1 / variance
        output[0, bar], output[1, bar], output[2, bar] = slope, error, variance
    state[0], state[1], state[2], state[3], state[4] = intercept, slope, p00, p01, p11


@compile_loop()
def _run_filter(
    a: np.ndarray, b: np.ndarray, variances: tuple[float, float, float], state: np.ndarray, output: np.ndarray
) -> None:
    _filter_bars(a, b, variances, state, output)


@jitable
def _compute_deviance(
    a: np.ndarray, b: np.ndarray, log_ratios: tuple[float, float], state: np.ndarray, output: np.ndarray
) -> tuple[float, tuple[float, float, float]]:
    """Return -2 log likelihood, up to a constant, with the common scale profiled out, and the variances."""
    intercept, slope = math.exp(log_ratios[0]), math.exp(log_ratios[1])
    total = 1 + intercept + slope
    state[0], state[1], state[2], state[3], state[4] = 0.0, 0.0, _DIFFUSE_VARIANCE, 0.0, _DIFFUSE_VARIANCE
    _filter_bars(a, b, (1 / total, intercept / total, slope / total), state, output)
    square_sum = log_sum = 0.0
    for bar in range(len(a)):
        square_sum += output[1, bar] ** 2 / output[2, bar]
        log_sum += math.log(output[2, bar])
    # The two diffuse coefficients take two degrees of freedom.
    scale = max(square_sum / (len(a) - 2), _MIN_VARIANCE)
    for index in range(2, 5):
        state[index] *= scale
    noise = scale / total
    return log_sum + (len(a) - 2) * math.log(scale), (noise, noise * intercept, noise * slope)


@compile_loop()
def _maximize_likelihood(
    a: np.ndarray, b: np.ndarray, state: np.ndarray, output: np.ndarray
) -> tuple[float, float, float]:
    """Search a grid and then ever finer neighbourhoods. Return the variances, and leave their `state`."""
    best, min_deviance, step = (_MIN_LOG_RATIO, _MIN_LOG_RATIO), math.inf, _GRID_STEP
    radius = round((_MAX_LOG_RATIO - _MIN_LOG_RATIO) / step)
    while step >= _MIN_STEP:
        origin = best
        for row in range(-radius, radius + 1):
            for column in range(-radius, radius + 1):
                point = origin[0] + row * step, origin[1] + column * step
                if min(point) >= _MIN_LOG_RATIO and max(point) <= _MAX_LOG_RATIO:
                    deviance = _compute_deviance(a, b, point, state, output)[0]
                    # The margin keeps rounding error from choosing among equally likely points.
                    if deviance < min_deviance - 1e-4:
                        best, min_deviance = point, deviance
        step, radius = step / 2 if best == origin else step, 1
    return _compute_deviance(a, b, best, state, output)[1]
