"""Compare the mean returns of variants, with the model confidence set."""

import numpy as np

from copulatrade.stats.bootstrap import RESAMPLE_COUNT

#: Probability that the confidence set omits a best variant.
CONFIDENCE_SET_SIZE = 0.1
#: Longer series are summed into this many blocks, which preserves their means and bounds the run time.
_MAX_BAR_COUNT = 2000
_MIN_BAR_COUNT = 20
#: Rows are duplicates if no return differs by more than this fraction of the largest absolute return.
_DUPLICATE_TOLERANCE = 1e-9


def compute_confidence_set(returns: np.ndarray, seed: int, size: float = CONFIDENCE_SET_SIZE) -> np.ndarray:
    """Compute the mask of variants in the model confidence set (Hansen, Lunde and Nason 2011).

    Identical variants count once, and one that never trades earns zero. With too few bars, all are included.

    Parameters
    ----------
    returns : ndarray of shape (variant_count, bar_count)
        Simple returns.
    seed : int
        Seed of the bootstrap.
    size : float
        Significance level.
    """
    distinct, group_indices = _deduplicate_rows(returns)
    if len(distinct) < 2 or distinct.shape[1] < _MIN_BAR_COUNT:
        return np.ones(len(returns), dtype=bool)
    means = distinct.mean(axis=1)
    null_means = _resample_means(distinct, seed) - means[:, None]
    # By (i, j): how much more variant j earns than variant i, in standard errors of that difference.
    variances = np.array([((null_means - row) ** 2).mean(axis=1) for row in null_means])
    errors = np.sqrt(variances + np.eye(len(means)))
    order, statistics = _order_by_elimination((means - means[:, None]) / errors)
    # Each step's range statistic under the null is a maximum over the variants that remain at that step.
    null_means, errors = null_means[order], errors[np.ix_(order, order)]
    null_ranges = [
        (np.abs(null_means[step:] - null_means[step]) / errors[step, step:, None]).max(axis=0)
        for step in range(len(order))
    ]
    pvalues = (np.maximum.accumulate(null_ranges[::-1])[::-1] > statistics[:, None]).mean(axis=1)
    pvalues[-1] = 1  # The last variant is never eliminated.
    return np.isin(group_indices, order[(pvalues >= size).argmax() :])


def _order_by_elimination(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eliminate the worst variant in turn. Return the variants in that order, and each step's range."""
    remaining, order, statistics = list(range(len(t))), [], []
    while remaining:
        deficits = t[np.ix_(remaining, remaining)].max(axis=1)
        order.append(remaining.pop(deficits.argmax()))
        statistics.append(deficits.max())
    return np.array(order), np.array(statistics)


def _resample_means(returns: np.ndarray, seed: int) -> np.ndarray:
    """Draw the means of stationary bootstrap resamples, with shape (variant_count, RESAMPLE_COUNT)."""
    rng, bar_count = np.random.default_rng(seed), returns.shape[1]
    restart_probability, starts, offsets = 1 / _get_block_length(returns), [], []
    for _ in range(RESAMPLE_COUNT):
        draws = rng.integers(bar_count, size=bar_count)
        is_restart = np.less_equal(rng.random(bar_count), restart_probability)
        is_restart[0] = True
        positions = is_restart.nonzero()[0]
        starts.append(draws[positions])
        offsets.append(positions)
    first_blocks = np.cumsum([0, *map(len, starts[:-1])])
    start = np.concatenate(starts)
    # A resample's last block ends where the next resample's first begins, at position 0.
    end = start + (np.diff(np.concatenate(offsets), append=0) - 1) % bar_count + 1
    totals = np.pad(np.tile(returns, 2).cumsum(axis=1), ((0, 0), (1, 0)))  # tiled, so that blocks wrap around
    sums = [np.add.reduceat(total[end] - total[start], first_blocks) for total in totals]
    return np.array(sums) / bar_count


def _deduplicate_rows(returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that differ by more than rounding, and each variant's index among them."""
    bar_count = returns.shape[1]
    if bar_count > _MAX_BAR_COUNT:
        returns = np.add.reduceat(returns, np.arange(_MAX_BAR_COUNT) * bar_count // _MAX_BAR_COUNT, axis=1)
    tolerance = _DUPLICATE_TOLERANCE * np.abs(returns).max(initial=0)
    first_matches = [(np.abs(returns - row) <= tolerance).all(axis=1).argmax() for row in returns]
    distinct_indices, group_indices = np.unique(np.array(first_matches, dtype=int), return_inverse=True)
    return returns[distinct_indices], group_indices


def _get_block_length(returns: np.ndarray) -> int:
    """Return the bootstrap's mean block length, as for the Sharpe ratio's interval."""
    return int(returns.shape[1] ** (1 / 3))
