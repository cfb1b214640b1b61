"""VaR and expected shortfall of a portfolio, as fractions of capital. A loss is negative."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

#: Cap that keeps the square of any heavy-tailed draw finite.
_MAX_LOG_RETURN = 300


class TailRisk(NamedTuple):
    """Value at risk and expected shortfall, as fractions of capital."""

    var: float
    expected_shortfall: float


def convert_to_simple_returns(log_returns: np.ndarray) -> np.ndarray:
    """Convert log returns to simple returns, whose weighted sum is a portfolio's return.

    Parameters
    ----------
    log_returns : ndarray
        Log returns of any shape.
    """
    return np.expm1(np.minimum(log_returns, _MAX_LOG_RETURN))


def compute_overlapping_returns(prices: np.ndarray, horizon: int) -> np.ndarray:
    """Compute the simple return over every window of `horizon` bars.

    Parameters
    ----------
    prices : ndarray of shape (bar_count, asset_count)
        Positive prices.
    horizon : int
        Window length, in bars.
    """
    log_prices = np.log(prices)
    return convert_to_simple_returns(log_prices[horizon:] - log_prices[:-horizon])


def compute_tail_risk(returns: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Compute the historical value at risk and expected shortfall along the last axis.

    Parameters
    ----------
    returns : ndarray of shape (..., outcome_count)
        Simple returns. `outcome_count` is at least 1.
    level : float
        The confidence level, between 0 and 1.

    Returns
    -------
    var : ndarray of shape (...)
        The `1 - level` quantile, linearly interpolated.
    expected_shortfall : ndarray of shape (...)
        The mean of the worst `1 - level` of the outcomes, whether or not they are losses or tie with `var`.
    """
    outcome_count = returns.shape[-1]
    tail_weights = _compute_tail_weights(outcome_count, level)
    position = round((1 - level) * (outcome_count - 1), 9)
    lower_index = int(position)
    upper_index = min(lower_index + 1, outcome_count - 1)
    tail = np.sort(np.partition(returns, upper_index, axis=-1)[..., : upper_index + 1], axis=-1)
    lower, upper = tail[..., lower_index], tail[..., upper_index]
    # Not a BLAS product, whose rounding depends on the number of rows in the batch.
    expected_shortfall = (tail[..., : len(tail_weights)] * tail_weights).sum(axis=-1)
    return lower + (position - lower_index) * (upper - lower), expected_shortfall


def _compute_tail_weights(outcome_count: int, level: float) -> np.ndarray:
    """Weights of the worst outcomes in ascending order. The outcome at the tail's boundary counts in part."""
    tail_size = (1 - level) * outcome_count
    weights = np.minimum(tail_size - np.arange(max(math.ceil(round(tail_size, 9)), 1)), 1)
    return weights / weights.sum()


def compute_sample_risk(returns: np.ndarray, level: float) -> TailRisk:
    """Apply `compute_tail_risk` to a single sample. An empty sample gives NaN.

    Parameters
    ----------
    returns : ndarray of shape (outcome_count,)
        Simple returns.
    level : float
        Confidence level.
    """
    return (
        TailRisk(*map(float, compute_tail_risk(returns, level))) if returns.size else TailRisk(np.nan, np.nan)
    )


def compute_shortfall_contributions(returns: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Compute each asset's Euler contribution to the expected shortfall: its weight times its mean tail
    return.

    Parameters
    ----------
    returns : ndarray of shape (outcome_count, asset_count)
        Simple returns.
    weights : ndarray of shape (asset_count,)
        Fractions of capital.
    level : float
        Confidence level.
    """
    if not len(returns):
        return np.full(len(weights), np.nan)
    tail_weights = _compute_tail_weights(len(returns), level)
    outcomes, tail_count = returns @ weights, len(tail_weights)
    # Only the tail is sorted. The negation keeps NaN among the candidates.
    candidates = np.flatnonzero(~(outcomes > np.partition(outcomes, tail_count - 1)[tail_count - 1]))
    tail_indices = candidates[np.argsort(outcomes[candidates], kind="stable")[:tail_count]]
    return weights * (tail_weights @ returns[tail_indices])


def estimate_standard_errors(returns: np.ndarray, level: float) -> TailRisk:
    """Estimate the standard errors of `compute_sample_risk`.

    Parameters
    ----------
    returns : ndarray of shape (outcome_count,)
        Independent simple returns.
    level : float
        Confidence level.
    """
    outcome_count, tail = len(returns), 1 - level
    # The share of outcomes below the true quantile is binomial: step one deviation of it each way.
    step = np.sqrt(tail * level / outcome_count)
    low, var, high = np.quantile(returns, np.clip([tail - step, tail, tail + step], 0, 1))
    excess = np.minimum(returns - var, 0)
    return TailRisk(float(high - low) / 2, float(excess.std() / (tail * np.sqrt(outcome_count))))


def compute_gaussian_risk(bar_returns: np.ndarray, level: float, horizon: int) -> TailRisk:
    """Compute the risk of a sum of independent normal returns.

    Parameters
    ----------
    bar_returns : ndarray of shape (bar_count,)
        Sample that gives the mean and standard deviation.
    level : float
        Confidence level.
    horizon : int
        Number of bars in the sum.
    """
    mean, deviation = bar_returns.mean() * horizon, bar_returns.std(ddof=1) * np.sqrt(horizon)
    z = ndtri(1 - level)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return TailRisk(float(mean + deviation * z), float(mean - deviation * density / (1 - level)))
