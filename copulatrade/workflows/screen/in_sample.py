"""Full-period statistics of many pairs, each on the bars where both legs have a price.

These statistics use every bar, so they must never drive a trade.
"""

import numpy as np

from copulatrade.copulas.numerics.ranks import compute_kendall_tau, compute_ranks
from copulatrade.selection.ranking import MAX_BIT_MASK_BARS
from copulatrade.stats.cointegration import compute_engle_granger

IN_SAMPLE_COLUMNS = ("tau", "coint_p", "half_life")
#: Length at which building the bit masks of one ticker takes as long as sorting one pair.
_BIT_MASK_BREAK_EVEN_BARS = 2048


def compute_in_sample_statistics(closes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Compute Kendall's tau-b, the Engle-Granger p-value and the half-life of each pair.

    Tau is that of log returns. The Engle-Granger test regresses log price A on log price B, with
    floor((n - 1)^(1/3)) lags: with none, bid-ask bounce appears as cointegration. The half-life is that of
    the residual, in bars, and NaN if it does not decay.

    Parameters
    ----------
    closes : ndarray of shape (bar_count, ticker_count)
        Closing prices, with NaN where missing.
    pairs : ndarray of shape (pair_count, 2)
        Column indices of the legs.

    Returns
    -------
    ndarray of shape (pair_count, 3)
    """
    levels = np.log(np.ascontiguousarray(closes.T))
    test = compute_engle_granger(levels, pairs[:, 0], pairs[:, 1], lags="cube-root")
    return np.column_stack([_compute_return_taus(levels, pairs), test.p_value, test.half_life])


def _compute_return_taus(levels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Compute tau of each pair's returns, which span any gap in either leg."""
    # Pairs whose legs have the same missing bars form a group, in which each ticker is ranked only once.
    has_price = ~np.isnan(levels)
    patterns = np.packbits(has_price, axis=1)
    _, pattern_ids = np.unique(patterns.view(f"V{patterns.shape[1]}").ravel(), return_inverse=True)
    groups, group_ids = np.unique(np.sort(pattern_ids[pairs]), axis=0, return_inverse=True)
    tau = np.full(len(pairs), np.nan)
    for group_id in range(len(groups)):
        rows = np.flatnonzero(group_ids == group_id)
        tickers, legs = np.unique(pairs[rows], return_inverse=True)
        common_bars = np.flatnonzero(has_price[tickers].all(axis=0))
        if len(common_bars) > 2:
            ranks = compute_ranks(np.diff(levels[np.ix_(tickers, common_bars)]))[0]
            a, b = np.ascontiguousarray(legs.T)
            # Bit masks take quadratic time per ticker, and sorting takes about linear time per pair.
            max_bar_count = min(_BIT_MASK_BREAK_EVEN_BARS * len(rows) / len(tickers), MAX_BIT_MASK_BARS)
            tau[rows] = compute_kendall_tau(ranks, a, b, compiled=len(common_bars) <= max_bar_count)
    return tau
