"""The bootstrap confidence interval of the Sharpe ratio."""

import numpy as np
from scipy.sparse import csr_array

from copulatrade.stats.metrics import divide_or_nan

RESAMPLE_COUNT = 1000
_MAX_BATCH_VALUES = 2**18


def estimate_sharpe_interval(returns: np.ndarray, periods_per_year: float, seed: int) -> np.ndarray:
    """Estimate the 95% percentile interval by the stationary bootstrap (Politis and Romano 1994).

    Blocks have geometric lengths with mean bar_count^(1/3), wrap around, and are the same for all variants.
    Their sums come from cumulative sums, so no resampled series is built.

    Parameters
    ----------
    returns : ndarray of shape (variant_count, bar_count)
        Simple returns.
    periods_per_year : float
        Annualization factor.
    seed : int
        Seed of the bootstrap.

    Returns
    -------
    ndarray of shape (variant_count, 2)
        Lower and upper bound, or NaN without trades.
    """
    variant_count, bar_count = returns.shape
    interval = np.full((variant_count, 2), np.nan)
    if bar_count < 3:
        return interval
    rng, mean_block = np.random.default_rng(seed), bar_count ** (1 / 3)
    # A row for each bar, so that one cache miss reads the sums of all variants.
    totals = np.zeros((bar_count + 1, 2 * variant_count))
    totals[1:, :variant_count] = returns.T
    np.square(returns.T, out=totals[1:, variant_count:])
    np.cumsum(totals, axis=0, out=totals)
    # Enough blocks to cover the series except for a six-sigma shortfall, which the last block absorbs.
    block_count = int(bar_count / mean_block + 6 * np.sqrt(bar_count / mean_block)) + 2

    sums = []
    for batch_size in map(
        len, np.array_split(np.arange(RESAMPLE_COUNT), -(-RESAMPLE_COUNT * block_count // _MAX_BATCH_VALUES))
    ):
        block_ends = np.minimum(
            rng.geometric(1 / mean_block, (block_count, batch_size)).cumsum(axis=0), bar_count
        )
        block_ends[-1] = bar_count
        start = rng.integers(bar_count, size=(block_count, batch_size))
        wraps, end = np.divmod(start + np.diff(block_ends, axis=0, prepend=0), bar_count)
        block_sums = _sum_rows(totals, end.T) - _sum_rows(totals, start.T)
        sums.append(block_sums + wraps.sum(axis=0)[:, None] * totals[-1])
    mean, mean_square = np.split(np.vstack(sums).T / bar_count, 2)
    variance = (mean_square - mean**2) * bar_count / (bar_count - 1)
    # A resample of only flat bars has a Sharpe ratio of zero.
    sharpes = np.nan_to_num(divide_or_nan(mean, np.sqrt(np.where(variance > 1e-24, variance, 0))))
    has_trades = returns.any(axis=1)
    interval[has_trades] = np.percentile(sharpes, [2.5, 97.5], axis=1).T[has_trades] * np.sqrt(
        periods_per_year
    )
    return interval


def _sum_rows(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Compute `table[indices].sum(axis=1)` as a sparse product, which needs no temporary array."""
    offsets = np.arange(len(indices) + 1) * indices.shape[1]
    return csr_array((np.ones(indices.size), indices.ravel(), offsets), (len(indices), len(table))) @ table
