"""Ranks, Kendall's tau and the empirical copula, vectorized over windows (rows).

A *level* is twice an average rank: an integer from 2 to 2n, even with ties.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.errors import InputError

_CHUNK_SIZE = 1 << 17  # elements ranked at a time, which bounds the scratch memory
_MAX_QUADRATIC_LENGTH = 1024
_LAG_GROUP_SIZE = 8  # lags compared in one call


@dataclass(frozen=True)
class Ranks:
    """The ranks of one series in each window.

    Parameters
    ----------
    levels : ndarray of shape (window_count, n)
        Twice the average ranks, in observation order.
    tied_pair_counts : ndarray of shape (window_count,)
        Number of tied observation pairs.
    """

    levels: Array
    tied_pair_counts: Array

    def __getitem__(self, rows: Array | slice) -> Ranks:
        return Ranks(self.levels[rows], self.tied_pair_counts[rows])

    def negate(self) -> Ranks:
        """Return the ranks of the negated observations."""
        return Ranks(2 * (self.levels.shape[1] + 1) - self.levels, self.tied_pair_counts)

    def compute_max_ranks(self) -> Array:
        """Compute ranks in which tied observations all take the highest rank of their group."""
        window_count, n = self.levels.shape
        flat_indices = self.levels + np.arange(window_count)[:, None] * (2 * n + 1)
        return (self.levels + np.bincount(flat_indices.ravel())[flat_indices] - 1) // 2

    def to_uniform(self) -> Array:
        """Return the pseudo-observations, average rank / (n + 1)."""
        return self.levels / (2 * (self.levels.shape[1] + 1))


def _find_ties(sorted_values: Array) -> tuple[Array, Array, Array]:
    """Return the flat start index and length of each run of equal values, and each row's tied pair count."""
    flat, n = sorted_values.ravel(), sorted_values.shape[1]
    is_repeat = np.zeros(flat.size + 1, dtype=bool)
    np.equal(flat[1:], flat[:-1], out=is_repeat[1:-1])
    is_repeat[::n] = False
    transitions = np.flatnonzero(is_repeat[1:] != is_repeat[:-1])
    starts = transitions[::2]
    lengths = transitions[1::2] - starts + 1
    return starts, lengths, np.bincount(starts // n, lengths * (lengths - 1) // 2, len(sorted_values))


def _expand_runs(starts: Array, lengths: Array) -> Array:
    """Return every index in the given runs."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def compute_ranks(x: Array) -> tuple[Ranks, Array, Array]:
    """Rank each row, averaging ties.

    Parameters
    ----------
    x : ndarray of shape (window_count, n)
        Finite raw observations.

    Returns
    -------
    ranks : Ranks
        Ranks in observation order.
    sorted_values, sorted_levels : ndarray of shape (window_count, n)
        The sorted rows and their levels.
    """
    window_count, n = x.shape
    levels, sorted_values, tied_pair_counts = (
        np.empty(x.shape, np.int32),
        np.empty(x.shape),
        np.empty(window_count),
    )
    sorted_levels = np.empty(x.shape, np.int32)
    sorted_levels[:] = np.arange(2, 2 * n + 1, 2)
    for rows in iter_row_blocks(window_count, n):
        block = np.ascontiguousarray(x[rows], dtype=float)
        order = block.argsort(axis=1)
        order += np.arange(0, block.size, n)[:, None]
        block.take(order, out=sorted_values[rows], mode="clip")
        starts, lengths, tied_pair_counts[rows] = _find_ties(sorted_values[rows])
        sorted_levels[rows].ravel()[_expand_runs(starts, lengths)] = np.repeat(
            2 * (starts % n) + lengths + 1, lengths
        )
        levels[rows].ravel()[order.ravel()] = sorted_levels[rows].ravel()
    return Ranks(levels, tied_pair_counts), sorted_values, sorted_levels


@preserve_index
def pseudo_observations(x: ArrayLike) -> Array:
    """Transform observations to the unit interval: average rank / (n + 1).

    Parameters
    ----------
    x : array_like of shape (n,) or (n, d)
        Observations without NaN, such as returns. Each column is ranked separately.

    Returns
    -------
    ndarray or Series
        Values in (0, 1), with the shape of `x`. A Series keeps its index.
    """
    table = np.asarray(x, dtype=float)
    if table.ndim not in (1, 2) or not table.size or np.isnan(table).any():
        raise InputError(
            f"x must be a non-empty 1-D or 2-D array with no missing values; it has shape {table.shape} "
            f"and {np.isnan(table).sum()} NaN. Drop the missing rows."
        )
    return compute_ranks(table.reshape(len(table), -1).T)[0].to_uniform().T.reshape(table.shape)


def _count_inversions(levels: Array) -> Array:
    """Count, for each element, the earlier elements of its row that are larger."""
    window_count, n = levels.shape
    if n > _MAX_QUADRATIC_LENGTH:
        from copulatrade.copulas.numerics.compiled import count_inversions

        counts: Array = np.empty(levels.shape, np.int32)
        tree = np.empty(n + 1, np.int32)
        count_inversions(np.ascontiguousarray(levels, dtype=np.int32), tree, counts)
        return counts
    # Short windows: compare all pairs as narrow integers. This is quadratic, but uses SIMD and needs no
    # compilation. Distinct levels differ by at least 2, so halving keeps their order.
    dtype = np.uint8 if n <= 256 else np.uint16
    ranks: np.ndarray[Any, np.dtype[np.unsignedinteger]] = ((levels >> 1) - 1).astype(dtype)
    if window_count < 8:  # Too few to amortize a call for each lag.
        is_inversion = (ranks[:, None, :] > ranks[:, :, None]) & np.tri(n, k=-1, dtype=bool)
        return is_inversion.view(np.uint8).sum(axis=2, dtype=dtype)
    # In observation-major order a lag is a shift of the flat array. The leading zeros are never larger.
    flat, counts = ranks.T.ravel(), np.zeros(ranks.size, dtype)
    padded = np.concatenate([np.zeros((_LAG_GROUP_SIZE - 1) * window_count, dtype), flat])
    lagged = sliding_window_view(padded, flat.size)[::window_count]
    for offset in range(window_count, flat.size, _LAG_GROUP_SIZE * window_count):
        counts[offset:] += (lagged[:, :-offset] > flat[offset:]).view(np.uint8).sum(0, dtype=np.uint8)
    return counts.reshape(n, window_count).T


def _pack_sort_keys(a: Array, b: Array) -> tuple[Array, int]:
    """Return integers that sort by `a` and then by `b`, and the mask that recovers `b`."""
    bits = (2 * a.shape[1]).bit_length()
    return (a.astype(np.int32 if bits < 16 else np.int64, copy=False) << bits) | b, (1 << bits) - 1


def compute_kendall_tau(
    ranks: Ranks, first_rows: Array, second_rows: Array, *, compiled: bool = False
) -> Array:
    """Compute Kendall's tau-b between pairs of ranked series.

    Parameters
    ----------
    ranks : Ranks
        Ranks of the series, one per row.
    first_rows, second_rows : ndarray of shape (pair_count,)
        Row indices of the two series of each pair.
    compiled : bool
        Count with numba, for many pairs of short series. The result is identical. It saves about 30% of a
        screen's fitting time, but imports numba and is quadratic in the series length.

    Returns
    -------
    ndarray of shape (pair_count,)
        Tau-b, or NaN where a series is constant.
    """
    n = ranks.levels.shape[1]
    count_net_concordant = _count_by_bit_masks if compiled else _count_by_sorting
    untied_counts = n * (n - 1) // 2 - ranks.tied_pair_counts
    scale = np.sqrt(untied_counts[first_rows] * untied_counts[second_rows])
    net_counts = count_net_concordant(ranks, first_rows, second_rows)
    return np.clip(net_counts / np.where(scale > 0, scale, np.nan), -1, 1)


def _count_by_sorting(ranks: Ranks, first_rows: Array, second_rows: Array) -> Array:
    """Count concordant minus discordant observation pairs by Knight's algorithm."""
    n = ranks.levels.shape[1]
    net_counts = n * (n - 1) // 2 - ranks.tied_pair_counts[first_rows] - ranks.tied_pair_counts[second_rows]
    for block in iter_row_blocks(len(first_rows), n, _CHUNK_SIZE):
        keys, mask = _pack_sort_keys(ranks.levels[first_rows[block]], ranks.levels[second_rows[block]])
        keys.sort(axis=1)
        net_counts[block] += _find_ties(keys)[2] - 2 * _count_inversions(keys & mask).sum(1, dtype=np.int64)
    return net_counts


def _count_by_bit_masks(ranks: Ranks, first_rows: Array, second_rows: Array) -> Array:
    """Count concordant minus discordant observation pairs, 64 comparisons per instruction."""
    from copulatrade.copulas.numerics.compiled import add_concordance

    n, net_counts = ranks.levels.shape[1], np.zeros(len(first_rows))
    levels, level_masks = ranks.levels.view(np.uint32), np.empty(2 * n + 2, dtype=np.int64)
    below, above = np.empty((2, *levels.shape), dtype=np.int64)
    for offset in range(0, n, 64):
        add_concordance(levels, first_rows, second_rows, offset, below, above, level_masks, net_counts)
    return net_counts


def count_dominated(a: Ranks, b: Ranks) -> Array:
    """Count, for each observation, those that are no larger in both legs, itself included.

    Parameters
    ----------
    a, b : Ranks
        Ranks of legs A and B.

    Returns
    -------
    ndarray of shape (window_count, n)
        n times the empirical copula at each observation.
    """
    window_count, n = a.levels.shape
    counts = np.empty((window_count, n))
    for rows in iter_row_blocks(window_count, n, _CHUNK_SIZE):
        keys, mask = _pack_sort_keys(a.levels[rows], b.levels[rows])
        order = keys.argsort(axis=1)
        keys = np.take_along_axis(keys, order, axis=1)
        sorted_counts = (np.arange(1, n + 1) - _count_inversions(keys & mask)).ravel()
        starts, lengths, _ = _find_ties(keys)
        sorted_counts[_expand_runs(starts, lengths)] = np.repeat(sorted_counts[starts + lengths - 1], lengths)
        np.put_along_axis(counts[rows], order, sorted_counts.reshape(keys.shape), axis=1)
    return counts
