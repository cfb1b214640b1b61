"""Estimation of an Ornstein-Uhlenbeck process, and its optimal trading levels."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import dawsn

from copulatrade.compiling import compile_loop

_NEWTON_STEP_COUNT = 6
#: Lower bound of the standardized cost, at which the Newton step is still defined.
_MIN_COST = 1e-12


class OrnsteinUhlenbeckFit(NamedTuple):
    """Estimates of shape (fit_count,). They are NaN where the AR(1) slope is not between -1 and 1."""

    #: Long-run mean, at the last bar of the sample.
    mean: np.ndarray
    #: Standard deviation of the stationary distribution.
    std: np.ndarray
    #: In bars. It is 0 if the slope is not positive.
    half_life: np.ndarray


def fit_ornstein_uhlenbeck(series: np.ndarray, sample_size: int, *, detrend: bool) -> OrnsteinUhlenbeckFit:
    """Fit an AR(1) with an intercept by least squares, on each run of `sample_size` consecutive bars.

    Parameters
    ----------
    series : ndarray of shape (bar_count,)
        Levels. There are `bar_count - sample_size + 1` fits.
    sample_size : int
        Number of levels in each fit.
    detrend : bool
        First subtract each sample's mean change per bar, so that it ends at the level at which it starts.
    """
    estimates = np.full((3, len(series) - sample_size + 1), np.nan)
    _fit_samples(series, sample_size, detrend, estimates)
    return OrnsteinUhlenbeckFit(*estimates)


def compute_bertram_level(cost: np.ndarray) -> np.ndarray:
    """Compute the level z that maximizes the expected profit per unit of time (Bertram 2010).

    A trade from -z to z earns 2 z - `cost`, in a time proportional to erfi(z / sqrt(2)). With x = z / sqrt(2)
    and Dawson's integral D, the first-order condition is x - D(x) = `cost` / sqrt(8).

    Parameters
    ----------
    cost : ndarray
        Cost of a round trip. It and the level are in stationary standard deviations.
    """
    target = np.maximum(cost / math.sqrt(8), _MIN_COST)
    x = np.maximum(np.cbrt(1.5 * target), target)
    for _ in range(_NEWTON_STEP_COUNT):
        dawson = dawsn(x)
        x = x - (x - dawson - target) / (2 * x * dawson)
    return math.sqrt(2) * x


@compile_loop("reassoc")
def _fit_samples(series: np.ndarray, sample_size: int, detrend: bool, estimates: np.ndarray) -> None:
    count = sample_size - 1
    for first in range(estimates.shape[1]):
        last_level = series[first + count]
        drift = (last_level - series[first]) / count if detrend else 0.0
        # Levels are relative to the last one, which avoids cancellation in the sums of squares.
        sum_x = sum_y = xx = xy = yy = 0.0
        for step in range(count):
            x = series[first + step] - last_level + drift * (count - step)
            y = series[first + step + 1] - last_level + drift * (count - step - 1)
            sum_x, sum_y, xx, xy, yy = sum_x + x, sum_y + y, xx + x * x, xy + x * y, yy + y * y
        xx, xy, yy = xx - sum_x * sum_x / count, xy - sum_x * sum_y / count, yy - sum_y * sum_y / count
        slope = xy / xx
        if abs(slope) < 1 and count > 2:
            estimates[0, first] = last_level + (sum_y - slope * sum_x) / (count * (1 - slope))
            estimates[1, first] = math.sqrt(max(yy - slope * xy, 0.0) / (count - 2) / (1 - slope * slope))
            estimates[2, first] = math.log(0.5) / math.log(slope) if slope > 0 else 0.0
