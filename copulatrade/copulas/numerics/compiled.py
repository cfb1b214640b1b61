"""Numba kernels for long windows, and for many pairs of the same series, as in a screen.

Against NumPy, they save about 30% (Kendall's tau), 80% (Student-t likelihood) and 60% (Student-t
conditionals) of a screen's calibration time. The first compilation takes about three seconds, so this module
is imported only for such work.
"""

from typing import Any

import numba
import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.correlation import MAX_RHO
from copulatrade.copulas.numerics.t_polynomials import (
    FIRST_QUANTILE_PIECE,
    FIRST_TAIL_PIECE,
    PIECE_SHIFT,
    TERM_COUNT,
)

#: Number of series per leg whose scores `compute_student_sums` caches.
CACHE_SLOT_COUNT = 64


def _count_bits(_: Any, word: Any) -> Any:
    return numba.int64(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


#: Count the set bits of a 64-bit word with the CPU's own instruction.
popcount: Any = numba.extending.intrinsic(_count_bits)


@compile_loop()
def add_concordance(
    levels: Array,
    first_rows: Array,
    second_rows: Array,
    offset: int,
    below: Array,
    above: Array,
    level_masks: Array,
    net_counts: Array,
) -> None:
    """Add concordant minus discordant pairs for one block of 64 observations.

    An observation pair is counted if its earlier member is in the block.

    Parameters
    ----------
    levels : ndarray of shape (series_count, n)
        Twice the average ranks.
    first_rows, second_rows : ndarray of shape (pair_count,)
        Rows of `levels`.
    offset : int
        Index of the block's first observation.
    below, above : ndarray of shape (series_count, n)
        Scratch bit masks of the block's earlier observations that are lower and higher.
    level_masks : ndarray of at least n + 2 elements
        Scratch bit masks by half the level. Distinct levels differ by at least 2.
    net_counts : ndarray of shape (pair_count,)
        Accumulator, updated in place.
    """
    series_count, n = levels.shape
    block_size = min(64, n - offset)
    for series in range(series_count):
        row, lower, higher = levels[series, offset:], below[series], above[series]
        for rank in range(n + 2):
            level_masks[rank] = 0
        for index in range(block_size):
            level_masks[(row[index] >> 1) + 1] |= 1 << index
        full_mask = 0
        for rank in range(n + 2):
            full_mask |= level_masks[rank]
            level_masks[rank] = full_mask
        for index in range(len(row)):
            rank = row[index] >> 1
            lower[index], higher[index] = level_masks[rank], full_mask ^ level_masks[rank + 1]
        for index in range(block_size):
            lower[index] &= ~(-1 << index)
            higher[index] &= ~(-1 << index)
    for pair in range(len(first_rows)):
        x, y, total = first_rows[pair], second_rows[pair], 0
        for index in range(n - offset):
            concordant = below[x, index] & below[y, index] | above[x, index] & above[y, index]
            discordant = below[x, index] & above[y, index] | above[x, index] & below[y, index]
            total += popcount(concordant) - popcount(discordant)
        net_counts[pair] += total


@compile_loop()
def count_inversions(levels: Array, tree: Array, out: Array) -> None:
    """Count, for each element, the earlier elements of its row that are larger, in O(n log n).

    Parameters
    ----------
    levels : ndarray of shape (window_count, n)
        Twice the average ranks.
    tree : ndarray of shape (n + 1,)
        Scratch Fenwick tree of the counts of the earlier elements, by half their level.
    out : ndarray of shape (window_count, n)
        Receives the counts.
    """
    window_count, n = levels.shape
    for row in range(window_count):
        for node in range(n + 1):
            tree[node] = 0
        for index in range(n):
            node, larger_count = levels[row, index] >> 1, index
            while node > 0:
                larger_count -= tree[np.uint64(node)]
                node &= node - 1
            out[row, index], node = larger_count, levels[row, index] >> 1
            while node <= n:
                tree[np.uint64(node)] += 1
                node += node & -node


@compile_loop("reassoc", "contract")
def _sum_logs(factors: Array) -> float:
    """Sum the logarithms of factors in [1, 1e100], taking one only when the product nears overflow."""
    product, total = 1.0, 0.0
    for index in range(len(factors)):
        product *= factors[index]
        if product > 1e200:
            product, total = 1.0, total + np.log(product)
    return total + np.log(product)


@compile_loop("reassoc", "contract")
def compute_student_sums(
    scores: Array,
    levels: Array,
    legs: Array,
    grid_indices: Array,
    cached_scores: Array,
    cached_sums: Array,
    out: Array,
) -> None:
    """Compute rho and the two log sums that `compute_student_loglik` takes.

    Parameters
    ----------
    scores : ndarray of shape (grid_size, 2 * n + 1)
        Scaled t score of each level at each nu.
    levels : ndarray of shape (series_count, n)
        Twice the average ranks.
    legs : ndarray of shape (item_count, 2)
        Rows of `levels`.
    grid_indices : ndarray of shape (item_count,)
        Rows of `scores`.
    cached_scores : ndarray of shape (2, CACHE_SLOT_COUNT, padded_n)
        Zeroed scratch for recent series' scores, padded to a multiple of 8.
    cached_sums : ndarray of shape (2, CACHE_SLOT_COUNT, 4)
        Zeroed scratch for each slot's key and three sums.
    out : ndarray of shape (item_count, 3)
        Receives rho, the marginal log sum and the joint log sum.
    """
    n, lane_count = levels.shape[1], cached_scores.shape[2] // 8
    factors = np.empty(lane_count)
    for item in range(len(grid_indices)):
        grid_index = grid_indices[item]
        for leg in range(2):
            series = legs[item, leg]
            slot, cache_key = series % CACHE_SLOT_COUNT, 1 + series * len(scores) + grid_index
            if cached_sums[leg, slot, 0] == cache_key:
                continue
            for index in range(n):
                cached_scores[leg, slot, index] = scores[grid_index, levels[series, index]]
            total = squares = 0.0
            for lane in range(lane_count):
                factor = 1.0
                for part in range(8):
                    x = cached_scores[leg, slot, np.uint64(part * lane_count + lane)]
                    total, squares, factor = total + x, squares + x * x, factor * (1 + x * x)
                factors[lane] = factor
            cached_sums[leg, slot, 0], cached_sums[leg, slot, 1] = cache_key, total
            cached_sums[leg, slot, 2], cached_sums[leg, slot, 3] = (
                squares - total * total / n,
                _sum_logs(factors),
            )

        a, b, product = legs[item, 0] % CACHE_SLOT_COUNT, legs[item, 1] % CACHE_SLOT_COUNT, 0.0
        for index in range(cached_scores.shape[2]):
            product += cached_scores[0, a, index] * cached_scores[1, b, index]
        rho = (product - cached_sums[0, a, 1] * cached_sums[1, b, 1] / n) / np.sqrt(
            cached_sums[0, a, 2] * cached_sums[1, b, 2]
        )
        rho = MAX_RHO if rho > MAX_RHO else -MAX_RHO if rho < -MAX_RHO else rho
        sum_weight, difference_weight = 0.5 / (1 + rho), 0.5 / (1 - rho)
        for lane in range(lane_count):
            factor = 1.0
            for part in range(8):
                x, y = (
                    cached_scores[0, a, np.uint64(part * lane_count + lane)],
                    cached_scores[1, b, np.uint64(part * lane_count + lane)],
                )
                factor *= 1 + (x + y) * (x + y) * sum_weight + (x - y) * (x - y) * difference_weight
            factors[lane] = factor
        out[item, 0], out[item, 1], out[item, 2] = (
            rho,
            cached_sums[0, a, 3] + cached_sums[1, b, 3],
            _sum_logs(factors),
        )


@compile_loop("contract")
def _evaluate_piecewise(coefficients: Array, first_piece: int, bits: Array, out: Array) -> None:
    """Evaluate a piecewise polynomial from `t_polynomials` at the doubles whose bit patterns are `bits`."""
    for index in range(len(bits)):
        piece = np.uint64((bits[index] >> PIECE_SHIFT) - first_piece)
        t = (bits[index] & ((1 << PIECE_SHIFT) - 1)) * 2.0 ** (1 - PIECE_SHIFT) - 1
        odd, even = (
            coefficients[piece, 0],
            coefficients[piece, 1],
        )  # two independent Horner chains pipeline better
        for term in range(2, TERM_COUNT, 2):
            odd, even = (
                odd * (t * t) + coefficients[piece, term],
                even * (t * t) + coefficients[piece, term + 1],
            )
        out[index] = odd * t + even


@compile_loop()
def compute_student_conditionals(
    quantile_table: Array,
    tail_table: Array,
    grid_indices: Array,
    nu: Array,
    rho: Array,
    u: Array,
    v: Array,
    out: Array,
) -> None:
    """Compute both conditional CDFs of Student-t copulas whose nu is on the grid.

    Parameters
    ----------
    quantile_table, tail_table : ndarray of shape (grid_size, piece_count, TERM_COUNT)
        Polynomial coefficients from `t_polynomials`.
    grid_indices, nu, rho : ndarray of shape (window_count,)
        Each window's table row and parameters.
    u, v : ndarray of shape (window_count, bar_count)
        Probabilities of legs A and B.
    out : ndarray of shape (2, window_count, bar_count)
        Receives P(U <= u | v) and P(V <= v | u).
    """
    bar_count = u.shape[1]
    points, values = np.empty(2 * bar_count), np.empty(2 * bar_count)
    bits, p, q, x, y = (
        points.view(np.int64),
        points[:bar_count],
        points[bar_count:],
        values[:bar_count],
        values[bar_count:],
    )
    for row in range(len(grid_indices)):
        a, b, r, degrees = out[0, row], out[1, row], rho[row], nu[row]
        for index in range(bar_count):
            p[index], q[index] = min(u[row, index], 1 - u[row, index]), min(v[row, index], 1 - v[row, index])
        _evaluate_piecewise(quantile_table[grid_indices[row]], FIRST_QUANTILE_PIECE, bits, values)
        scale = (1 - r) * (1 + r) / (degrees + 1)
        for index in range(bar_count):
            s, t = np.copysign(x[index], u[row, index] - 0.5), np.copysign(y[index], v[row, index] - 0.5)
            a[index] = (s - r * t) / np.sqrt((degrees + t * t) * scale)
            b[index] = (t - r * s) / np.sqrt((degrees + s * s) * scale)
        for index in range(bar_count):
            p[index], q[index] = 1 + abs(a[index]), 1 + abs(b[index])
        _evaluate_piecewise(tail_table[grid_indices[row]], FIRST_TAIL_PIECE, bits, values)
        for index in range(bar_count):
            below, above = x[index], 1 - x[index]
            a[index] = above if a[index] > 0 else below
            below, above = y[index], 1 - y[index]
            b[index] = above if b[index] > 0 else below
