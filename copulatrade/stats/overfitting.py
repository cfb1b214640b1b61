"""The probability of backtest overfitting (Bailey, Borwein, Lopez de Prado and Zhu 2017)."""

from itertools import combinations

import numpy as np

from copulatrade.stats.walk_forward import compute_sharpe_from_sums

#: Sixteen parts give 12,870 splits. A large sweep takes ten, which give 252.
_PART_COUNT, _REDUCED_PART_COUNT, _LARGE_VARIANT_COUNT = 16, 10, 1000
_MAX_BATCH_VALUES = 2**19


def compute_overfitting_probability(totals: np.ndarray, block_lengths: np.ndarray) -> float:
    """Compute how often the best in-sample variant is below the median out of sample.

    This is combinatorially symmetric cross-validation: the blocks are joined into an even number of parts,
    and every half of them is the in-sample set once. A variant without trades has a Sharpe ratio of zero, and
    the median counts as half. The result is NaN without four blocks and two distinct variants.

    Parameters
    ----------
    totals : ndarray of shape (variant_count, 3, block_count)
        The result of `compute_block_totals`.
    block_lengths : ndarray of shape (block_count,)
        Bars in each block.
    """
    part_count = min(
        _PART_COUNT if len(totals) <= _LARGE_VARIANT_COUNT else _REDUCED_PART_COUNT,
        len(block_lengths) // 2 * 2,
    )
    if part_count < 4 or (totals == totals[0]).all():
        return np.nan
    edges = np.arange(part_count) * len(block_lengths) // part_count
    sums, lengths = (
        np.add.reduceat(totals[:, :2], edges, axis=2).swapaxes(0, 1),
        np.add.reduceat(block_lengths, edges),
    )
    halves = np.zeros((part_count, len(splits := list(combinations(range(part_count), part_count // 2)))))
    np.put_along_axis(halves, np.array(splits).T, 1, axis=0)

    is_below_median = []
    for half in np.array_split(halves, -(-len(splits) * len(totals) // _MAX_BATCH_VALUES), axis=1):
        in_sample, out_of_sample = (
            np.nan_to_num(compute_sharpe_from_sums(sums @ mask, lengths @ mask)) for mask in (half, 1 - half)
        )
        winner = np.take_along_axis(out_of_sample, in_sample.argmax(axis=0)[None], axis=0)
        net_rank = (out_of_sample > winner + 1e-12).sum(axis=0) - (out_of_sample < winner - 1e-12).sum(axis=0)
        is_below_median.append((1 + np.sign(net_rank)) / 2)
    return float(np.concatenate(is_below_median).mean())
