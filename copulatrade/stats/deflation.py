"""The probabilistic and deflated Sharpe ratios (Bailey and Lopez de Prado 2012, 2014).

Sharpe ratios here are per bar, and kurtosis is raw: 3 for a normal distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from copulatrade.stats.metrics import divide_or_nan


class Moments(NamedTuple):
    """Sample size, per-bar Sharpe ratio, skewness and raw kurtosis, each of shape (variant_count,)."""

    bar_count: np.ndarray
    sharpe: np.ndarray
    skew: np.ndarray
    kurtosis: np.ndarray

    @classmethod
    def from_sums(cls, sums: np.ndarray) -> Moments:
        """Compute the moments from power sums.

        Parameters
        ----------
        sums : ndarray of shape (5, variant_count)
            The result of `compute_power_sums`.
        """
        bar_count = sums[0]
        mean, m2, m3, m4 = (divide_or_nan(total, bar_count) for total in sums[1:5])
        variance = np.maximum(m2 - mean**2, 0)
        return cls(
            bar_count,
            divide_or_nan(mean, np.sqrt(divide_or_nan(variance * bar_count, bar_count - 1))),
            divide_or_nan(m3 - 3 * mean * m2 + 2 * mean**3, variance**1.5),
            divide_or_nan(m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4, variance**2),
        )

    @classmethod
    def from_returns(cls, returns: np.ndarray) -> Moments:
        """Compute the moments of returns.

        Parameters
        ----------
        returns : ndarray of shape (variant_count, bar_count)
            Simple returns.
        """
        return cls.from_sums(compute_power_sums(returns))


def compute_power_sums(returns: np.ndarray) -> np.ndarray:
    """Sum the returns to the powers 0 to 4, with shape (5, variant_count).

    Parameters
    ----------
    returns : ndarray of shape (variant_count, bar_count)
        Simple returns.
    """
    squares = returns * returns
    higher = [np.einsum("ij,ij->i", squares, other) for other in (returns, squares)]
    return np.array(
        [np.full(len(returns), returns.shape[1]), returns.sum(axis=1), squares.sum(axis=1), *higher]
    )


def compute_probabilistic_sharpe(moments: Moments, hurdle: float = 0.0) -> np.ndarray:
    """Compute the confidence that each true Sharpe ratio exceeds a threshold.

    Parameters
    ----------
    moments : Moments
        Moments of the returns.
    hurdle : float
        Threshold, as a per-bar Sharpe ratio.
    """
    bar_count, sharpe, skew, kurtosis = moments
    variance = np.maximum(1 - skew * sharpe + (kurtosis - 1) / 4 * sharpe**2, 0)
    return ndtr(divide_or_nan((sharpe - hurdle) * np.sqrt(bar_count - 1), np.sqrt(variance)))


def compute_expected_max_sharpe(variance: float, trial_count: int) -> float:
    """Compute the expected maximum Sharpe ratio of independent trials whose true ratio is zero.

    Parameters
    ----------
    variance : float
        Variance of the trials' Sharpe ratios.
    trial_count : int
        Number of trials.
    """
    if trial_count < 2:
        return 0.0
    upper, extreme = ndtri([1 - 1 / trial_count, 1 - 1 / (trial_count * np.exp(1))])
    return float(np.sqrt(variance) * ((1 - np.euler_gamma) * upper + np.euler_gamma * extreme))


def compute_deflated_sharpe(moments: Moments) -> np.ndarray:
    """Compute each variant's confidence of exceeding the expected maximum Sharpe ratio under the null.

    Parameters
    ----------
    moments : Moments
        Moments of all variants that were tried.
    """
    finite_sharpes = moments.sharpe[np.isfinite(moments.sharpe)]
    variance = float(finite_sharpes.var(ddof=1)) if len(finite_sharpes) > 1 else 0.0
    return compute_probabilistic_sharpe(moments, compute_expected_max_sharpe(variance, len(moments.sharpe)))
