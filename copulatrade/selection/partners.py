"""Select three partners for a target, by the four measures of Stübinger, Mangold and Krauss (2018).

Each measure takes u = rank / n of the target, of shape (n,), and of k candidates, of shape (k, n). It scores
the target with every triple a < b < c, in the order of `enumerate_triples`. The triples with one b form an a
x c block, which is one matrix product for the extended measure.
"""

from collections.abc import Callable
from functools import cache
from math import comb, prod

import numpy as np

from copulatrade import progress
from copulatrade.compiling import compile_loop
from copulatrade.config.names import PARTNER_MEASURES
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.ranks import compute_ranks
from copulatrade.errors import InputError, make_unknown_name_error

#: Only this many stocks, those with the highest Spearman correlation with the target, are candidates.
MAX_CANDIDATE_COUNT = 50
_CACHE_LINE_BYTES = 64


@cache
def enumerate_triples(count: int) -> Array:
    """Return every a < b < c as an array of shape (3, triple_count), sorted by b, then a, then c.

    Parameters
    ----------
    count : int
        Exclusive upper bound.
    """
    b, a, c = np.ogrid[:count, :count, :count]
    return np.array(np.nonzero((a < b) & (b < c)))[[1, 0, 2]]


def _concatenate_blocks(count: int, compute_block: Callable[[int], Array]) -> Array:
    return np.concatenate([compute_block(b).ravel() for b in range(1, count - 1)])


def _sum_over_pairs(matrix: Array) -> Array:
    """The sum of each quadruple's six entries in a matrix whose first row and column are the target's."""
    a, b, c = enumerate_triples(len(matrix) - 1)
    with_target, between = matrix[0, 1:], matrix[1:, 1:]
    return with_target[a] + with_target[b] + with_target[c] + between[a, b] + between[a, c] + between[b, c]


def _score_traditional(target: Array, others: Array) -> Array:
    """Sum the six Spearman correlations of each quadruple.

    Parameters
    ----------
    target, others : ndarray of shape (n,) and (k, n)
        Normalized ranks.
    """
    return _sum_over_pairs(np.corrcoef(target, others))


def _score_extended(target: Array, others: Array) -> Array:
    """Average Schmid and Schmidt's three four-variable Spearman correlations for each quadruple.

    Two are 5/11 (16 m - 1), for the means m of prod(u) and of prod(1 - u). With x = u - 1/2, those products
    sum to 1/8 + (the sum over pairs of x_i x_j) / 2 + 2 prod(x), so one pass gives both.

    Parameters
    ----------
    target, others : ndarray of shape (n,) and (k, n)
        Normalized ranks.
    """
    u, n = np.vstack([target, others]), len(target)
    x = u - 0.5
    x_target, x_others = x[0], x[1:]
    fourth = (
        _concatenate_blocks(
            len(x_others), lambda b: (x_others[:b] * (x_target * x_others[b])) @ x_others[b + 1 :].T
        )
        / n
    )
    first_two = 5 / 11 * (8 * _sum_over_pairs(x @ x.T / n) + 32 * fourth)
    third = 2 * _sum_over_pairs((1 - u) @ (1 - u).T / n) - 3
    return (first_two + third) / 3


def _score_geometric(target: Array, others: Array) -> Array:
    """Sum each quadruple's distances to the hypercube's diagonal. Unlike the other measures, lower is better.

    The distance is half the square root of the sum of the six squared rank differences.

    Parameters
    ----------
    target, others : ndarray of shape (n,) and (k, n)
        Normalized ranks.
    """
    target_distances = (others - target) ** 2 / 2
    # A candidate is in two of a triple's three pairs, so each pair carries half of its gap to the target.
    pair_distances = (others[:, None] - others) ** 2 + target_distances[:, None] + target_distances

    def compute_block(b: int) -> Array:
        squares = pair_distances[:b, b + 1 :] + pair_distances[:b, b, None]
        squares += pair_distances[b, b + 1 :]
        return np.sqrt(squares, out=squares).sum(-1)

    return _concatenate_blocks(len(others), compute_block) / 2


def _score_extremal(target: Array, others: Array) -> Array:
    """Compute Mangold's statistic: n times the sum of the 16 squared means of p(u1) p(u2) p(u3) p(u4).

    Parameters
    ----------
    target, others : ndarray of shape (n,) and (k, n)
        Normalized ranks.
    """
    n = len(target)
    polynomials = _allocate_aligned((1 + len(others), 2), n, others.dtype)
    _evaluate_legendre(np.vstack([target, others], dtype=others.dtype), polynomials)
    scores = np.empty(comb(len(others), 3))
    _sum_squared_moments(polynomials[0], polynomials[1:], _allocate_aligned((8,), n, others.dtype), scores)
    return scores / n


def _allocate_aligned(shape: tuple[int, ...], n: int, dtype: np.dtype) -> Array:
    """Allocate zeroed rows of at least `n` values that span whole cache lines, for aligned SIMD loads."""
    row_bytes = n * dtype.itemsize + -n * dtype.itemsize % _CACHE_LINE_BYTES
    buffer = np.zeros(prod(shape) * row_bytes + _CACHE_LINE_BYTES, np.uint8)
    offset = -buffer.ctypes.data % _CACHE_LINE_BYTES
    return buffer[offset : offset - _CACHE_LINE_BYTES].view(dtype).reshape(*shape, -1)


@compile_loop()
def _evaluate_legendre(u: Array, out: Array) -> None:
    """Write the first two orthonormal polynomials on (0, 1) of `u`, of shape (k, n), to `out[:, :, :n]`."""
    for row in range(u.shape[0]):
        for bar in range(u.shape[1]):
            x = u[row, bar]
            out[row, 0, bar], out[row, 1, bar] = 3**0.5 * (2 * x - 1), 5**0.5 * (6 * x * (x - 1) + 1)


type _Quartet = tuple[float, float, float, float]


@compile_loop("reassoc", "contract")
def _add_products(sums: _Quartet, x: float, y: _Quartet) -> _Quartet:
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]


@compile_loop("reassoc", "contract")
def _sum_squared_moments(target: Array, others: Array, products: Array, scores: Array) -> None:
    """Fill `scores` with each triple's sum of 16 squared moments.

    `target` and `others` are polynomials of shape (2, n) and (k, 2, n). `products`, of shape (8, n), is
    scratch for the products of the target's, a's and b's.
    """
    count, _, n = others.shape
    triple_index, zero = 0, others.dtype.type(0)
    for b in range(1, count - 1):
        for a in range(b):
            for row in range(8):
                for bar in range(n):
                    products[row, bar] = (
                        target[row // 4, bar] * others[a, row // 2 % 2, bar] * others[b, row % 2, bar]
                    )
            for c in range(b + 1, count):
                total = zero
                for row in range(0, 8, 4):  # eight accumulators and six operands fit in 16 registers
                    first = second = zero, zero, zero, zero
                    for bar in range(n):
                        y = (
                            products[row, bar],
                            products[row + 1, bar],
                            products[row + 2, bar],
                            products[row + 3, bar],
                        )
                        first = _add_products(first, others[c, 0, bar], y)
                        second = _add_products(second, others[c, 1, bar], y)
                    for moment in first + second:
                        total += moment * moment
                scores[triple_index] = total
                triple_index += 1


MEASURES = dict(
    zip(
        PARTNER_MEASURES,
        (_score_traditional, _score_extended, _score_geometric, _score_extremal),
        strict=True,
    )
)


def _find_best_triple(measure: str, target: Array, others: Array) -> tuple[Array, float]:
    """Return the three best rows of `others` and their score."""
    candidate_triples = enumerate_triples(len(others))
    if measure == "extremal":
        # Single precision is twice as fast and good to about 1e-6, so only near ties need double.
        approximate = _score_extremal(target, others.astype(np.float32))
        near_ties = np.flatnonzero(approximate >= (1 - 1e-3) * approximate.max())
        finalists = np.array(sorted(set(candidate_triples[:, near_ties].flat)))
        candidate_triples, others = finalists[enumerate_triples(len(finalists))], others[finalists]
    scores = MEASURES[measure](target, others)
    best = scores.argmin() if measure == "geometric" else scores.argmax()
    return candidate_triples[:, best], scores[best]


def choose_partners(
    returns: Array, targets: Array, measure: str, allowed: Array | None = None
) -> tuple[Array, Array]:
    """Choose three partners for each target.

    Parameters
    ----------
    returns : ndarray of shape (stock_count, bar_count)
        Returns of one window, with none missing.
    targets : ndarray of shape (target_count,)
        Row indices of the targets.
    measure : str
        One of `MEASURES`.
    allowed : ndarray of shape (target_count, stock_count), optional
        Mask of the permitted partners.

    Returns
    -------
    partners : ndarray of shape (target_count, 3)
        Row indices, most correlated first. -1 if the target is constant or has under three varying
        candidates.
    scores : ndarray of shape (target_count,)
        The measure of each quadruple, or NaN.
    """
    if measure not in MEASURES:
        raise make_unknown_name_error("partner measure", measure, PARTNER_MEASURES)
    if not np.isfinite(returns).all():
        raise InputError("Partners are chosen from returns with none missing. Drop the stocks with gaps.")
    u = compute_ranks(returns)[0].levels / (2 * returns.shape[1])
    varies = np.ptp(u, axis=1) > 0
    centred = u - u.mean(1, keepdims=True)
    centred /= np.where(varies, np.linalg.norm(centred, axis=1), 1)[:, None]
    partners, scores = np.full((len(targets), 3), -1), np.full(len(targets), np.nan)
    # Rounded, so that equal correlations are taken in the order of the stocks on every processor.
    spearman = (centred[targets] @ centred.T).round(12)
    for target_index, target in enumerate(progress.track_progress(targets.tolist(), "Choosing partners")):
        eligible = np.flatnonzero(varies if allowed is None else varies & allowed[target_index])
        eligible = eligible[eligible != target]
        if len(eligible) < 3 or not varies[target]:
            continue
        nearest = eligible[np.argsort(-spearman[target_index, eligible], kind="stable")[:MAX_CANDIDATE_COUNT]]
        triple, scores[target_index] = _find_best_triple(measure, u[target], u[nearest])
        partners[target_index] = nearest[triple]
    return partners, scores


def find_quadruples(
    returns: np.ndarray, target_count: int, groups: np.ndarray | None, measure: str
) -> np.ndarray:
    """Return (target, three partners) rows for the targets that have partners.

    Parameters
    ----------
    returns : ndarray of shape (ticker_count, bar_count)
        Training returns.
    target_count : int
        The first rows of `returns` are the targets.
    groups : ndarray of shape (ticker_count,) or None
        Partners must share the target's group.
    measure : str
        One of `MEASURES`.
    """
    rows = np.arange(target_count)
    partners, _ = choose_partners(
        returns, rows, measure, None if groups is None else groups[rows, None] == groups
    )
    return np.column_stack([rows, partners])[partners[:, 0] >= 0]
