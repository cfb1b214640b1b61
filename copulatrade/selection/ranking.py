"""Score pairs of columns of log prices, all at once or by list. A higher score is a better pair."""

from collections.abc import Callable

import numpy as np

from copulatrade.copulas.numerics.arrays import compute_correlation
from copulatrade.copulas.numerics.ranks import compute_kendall_tau, compute_ranks
from copulatrade.stats.cointegration import compute_engle_granger, compute_engle_granger_matrix

#: Pairs scored at a time, which bounds memory.
_PAIR_BLOCK_SIZE = 4096
#: Counting by bit masks is quadratic in the number of bars, and faster than sorting up to about this many.
MAX_BIT_MASK_BARS = 12_000


def _score_kendall_matrix(levels: np.ndarray) -> np.ndarray:
    ranks, tau = compute_ranks(np.diff(levels.T))[0], np.eye(levels.shape[1])
    a, b = np.triu_indices(len(tau), 1)
    tau[a, b] = tau[b, a] = compute_kendall_tau(ranks, a, b, compiled=len(levels) <= MAX_BIT_MASK_BARS)
    return tau


def _score_spearman_matrix(levels: np.ndarray) -> np.ndarray:
    ranks = (compute_ranks(np.diff(levels, axis=0).T)[0].levels.T - len(levels)) / 2
    products = ranks.T @ ranks
    norms = np.sqrt(products.diagonal())
    with np.errstate(divide="ignore", invalid="ignore"):
        return products / np.outer(norms, norms)


def _score_distance_matrix(levels: np.ndarray) -> np.ndarray:
    """Minus the sum of squared differences between normalised prices."""
    growth = np.expm1(levels - levels[0])
    products = growth.T @ growth
    return 2 * products - np.add.outer(products.diagonal(), products.diagonal())


def _score_cointegration_matrix(levels: np.ndarray) -> np.ndarray:
    """Minus the Engle-Granger statistic (no lagged differences) of the row's ticker on the column's."""
    return -compute_engle_granger_matrix(levels.T)


MATRIX_SCORERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "kendall": _score_kendall_matrix,
    "spearman": _score_spearman_matrix,
    "distance": _score_distance_matrix,
    "cointegration": _score_cointegration_matrix,
}


def _score_kendall_pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ranks, rows = compute_ranks(np.diff(np.vstack([a, b])))[0], np.arange(len(a))
    return compute_kendall_tau(ranks, rows, len(a) + rows, compiled=a.shape[1] <= MAX_BIT_MASK_BARS)


def _score_spearman_pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return compute_correlation(compute_ranks(np.diff(a))[0].levels, compute_ranks(np.diff(b))[0].levels)


def _score_distance_pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return -((np.exp(a - a[:, :1]) - np.exp(b - b[:, :1])) ** 2).mean(axis=1)


def _score_cointegration_pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rows = np.arange(len(a))
    return -compute_engle_granger(np.vstack([a, b]), rows, len(a) + rows, lags=0).statistic


_PAIRWISE_SCORERS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "kendall": _score_kendall_pairs,
    "spearman": _score_spearman_pairs,
    "distance": _score_distance_pairs,
    "cointegration": _score_cointegration_pairs,
}


def score_pairs(select: str, levels: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Score the listed pairs, each on the bars that both of its legs have.

    Parameters
    ----------
    select : str
        Score name.
    levels : ndarray of shape (bar_count, ticker_count)
        Log prices, with NaN where missing.
    a, b : ndarray of shape (pair_count,)
        Columns of the legs.
    """
    scores, series = np.empty(len(a)), np.ascontiguousarray(levels.T)
    for offset in range(0, len(a), _PAIR_BLOCK_SIZE):
        x, y = series[a[offset : offset + _PAIR_BLOCK_SIZE]], series[b[offset : offset + _PAIR_BLOCK_SIZE]]
        is_shared = ~np.isnan(x + y)
        counts = is_shared.sum(axis=1)
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            legs = (leg[rows][is_shared[rows]].reshape(-1, count) for leg in (x, y))
            with np.errstate(divide="ignore", invalid="ignore"):
                scores[offset + rows] = _PAIRWISE_SCORERS[select](*legs)
    # Scale the mean squared distance to the full window, so that missing bars give no advantage.
    return scores * len(levels) if select == "distance" else scores
