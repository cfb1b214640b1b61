"""Out-of-sample scores of copula forecasts.

Arrays have the copula on their first axis, and NaN wherever no forecast was made.
"""

import numpy as np

from copulatrade.stats.metrics import divide_or_nan

TAIL_PROBABILITY = 0.05


def compute_log_score(log_density: np.ndarray) -> np.ndarray:
    """Compute each copula's mean log density. Independence scores zero, and the true copula the most.

    Parameters
    ----------
    log_density : ndarray of shape (copula_count, ...)
        Out-of-sample log densities.
    """
    values = log_density.reshape(len(log_density), -1)
    return divide_or_nan(np.nansum(values, axis=1), _count_by_row(~np.isnan(values)))


def compute_tail_rate(mi_a: np.ndarray, mi_b: np.ndarray) -> np.ndarray:
    """Compute each copula's share of mispricing indices outside 0.05 to 0.95. It is 0.1 for the true copula.

    Parameters
    ----------
    mi_a, mi_b : ndarray of shape (copula_count, ...)
        Mispricing indices of the two legs.
    """
    count_a, count_b = (
        _count_by_row((index < TAIL_PROBABILITY) | (index > 1 - TAIL_PROBABILITY)) for index in (mi_a, mi_b)
    )
    return divide_or_nan(count_a + count_b, _count_by_row(~np.isnan(mi_a)) + _count_by_row(~np.isnan(mi_b)))


def compute_index_histogram(mi_a: np.ndarray, mi_b: np.ndarray, bin_count: int = 20) -> np.ndarray:
    """Compute the share of mispricing indices by (copula, bin). It is uniform for the true copula.

    Parameters
    ----------
    mi_a, mi_b : ndarray of shape (copula_count, ...)
        Mispricing indices of the two legs.
    bin_count : int
        Number of equal bins from 0 to 1.
    """
    counts_a, counts_b = (
        np.array([np.histogram(row, bin_count, (0, 1))[0] for row in index]) for index in (mi_a, mi_b)
    )
    return divide_or_nan(counts_a + counts_b, (counts_a + counts_b).sum(axis=1, keepdims=True))


def _count_by_row(mask: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(row) for row in mask])
