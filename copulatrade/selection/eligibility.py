"""Determine from the training bars which tickers a window may trade."""

import numpy as np

#: Fraction of the training bars on which a candidate must have a price.
MIN_COVERAGE = 0.95
#: Maximum age of a candidate's latest price, in bars.
MAX_STALE_BARS = 5


def compute_eligible_mask(train: np.ndarray, max_gap: int) -> np.ndarray:
    """Compute the mask of the tickers with enough coverage, a recent price and non-constant prices.

    Parameters
    ----------
    train : ndarray of shape (bar_count, ticker_count)
        Training closes.
    max_gap : int
        Delisting threshold in bars.
    """
    has_price = ~np.isnan(train)
    is_recent = has_price[-1 - min(MAX_STALE_BARS, max_gap) :].any(axis=0)
    is_varying = np.fmax.reduce(train) > np.fmin.reduce(train)
    return (has_price.sum(axis=0) >= MIN_COVERAGE * len(train)) & is_recent & is_varying


def interpolate_gaps(levels: np.ndarray) -> np.ndarray:
    """Interpolate missing values linearly. This is used for selection only, never for signals.

    Parameters
    ----------
    levels : ndarray of shape (bar_count, ticker_count)
        Training log prices.
    """
    missing, bars = np.isnan(levels), np.arange(len(levels))
    if not missing.any():
        return levels
    levels = levels.copy()
    for column in np.flatnonzero(missing.any(axis=0)):
        gap = missing[:, column]
        levels[gap, column] = np.interp(bars[gap], bars[~gap], levels[~gap, column])
    return levels
