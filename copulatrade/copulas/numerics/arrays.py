"""Array validation, blocking and elementary functions shared by all families."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.errors import InputError

Array = np.ndarray[Any, Any]
Seed = int | np.random.Generator | None

#: Probabilities are clipped to [EPSILON, 1 - EPSILON]. It is the spacing of doubles just below 1.
EPSILON = 2.0**-53
#: Elements per block. It bounds a formula's temporary arrays. With smaller blocks, NumPy's loops are so short
#: that threads spend their time contending for the GIL.
BLOCK_SIZE = 2**16

# Freeing an array raises glibc's mmap threshold to its size, up to 32 MiB, and the trim threshold to twice
# that (see mallopt(3)). Each block then reuses the previous block's memory, instead of faulting in new pages.
np.empty(2**25 - 2**16, dtype=np.uint8)


def validate_probabilities(values: ArrayLike) -> tuple[Array, bool]:
    """Convert to floats, and raise InputError for a value outside [0, 1]. NaN is allowed.

    Parameters
    ----------
    values : array_like
        Probabilities.

    Returns
    -------
    array : ndarray
        The values as floats.
    on_boundary : bool
        Whether any value is below `EPSILON` or equal to 1.
    """
    try:
        array = np.asarray(values, dtype=float)
    except TypeError, ValueError:
        raise InputError("A copula takes numbers between 0 and 1.") from None
    low, high = array.min(initial=0.5), array.max(initial=0.5)
    if low != low:
        low, high = np.nanmin(array, initial=0.5), np.nanmax(array, initial=0.5)
    if low < 0 or high > 1:
        raise InputError(
            f"A copula takes values between 0 and 1, not {low if low < 0 else high:g}. "
            "Transform raw observations with their margins first, for example with pseudo_observations."
        )
    return array, bool(low < EPSILON or high == 1)


def clip_probabilities(u: Array) -> Array:
    """Clip to the open unit interval, where logarithms are finite.

    Parameters
    ----------
    u : ndarray
        Probabilities in [0, 1].
    """
    return np.clip(u, EPSILON, 1 - EPSILON)


def iter_row_blocks(row_count: int, column_count: int, block_size: int = BLOCK_SIZE) -> Iterator[slice]:
    """Yield slices of whole rows.

    Parameters
    ----------
    row_count, column_count : int
        Shape of the array.
    block_size : int
        Approximate number of elements per slice.
    """
    step = max(1, block_size // max(column_count, 1))
    return (slice(start, start + step) for start in range(0, row_count, step))


def iter_tiles(row_count: int, column_count: int) -> Iterator[tuple[slice, slice]]:
    """Yield (row slice, column slice) tiles of at most `BLOCK_SIZE` elements.

    The column splits depend only on `column_count`, so a row's sums do not depend on the other rows.

    Parameters
    ----------
    row_count, column_count : int
        Shape of the array.
    """
    return (
        (rows, columns)
        for rows in iter_row_blocks(row_count, column_count)
        for columns in iter_row_blocks(column_count, 1)
    )


def softplus(x: Array) -> Array:
    """Compute ln(1 + e^x) without overflow, several times faster than `np.logaddexp`.

    Parameters
    ----------
    x : ndarray
        Argument.
    """
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_add_exp(x: Array, y: Array) -> Array:
    """Compute ln(e^x + e^y), several times faster than `np.logaddexp`, which has no SIMD loop.

    Parameters
    ----------
    x, y : ndarray
        Logarithms, broadcast together. At most one of each pair is infinite.
    """
    larger = np.maximum(x, y)
    return larger + np.log1p(np.exp(np.minimum(x, y) - larger))


def sum_logs(x: Array) -> Array:
    """Sum ln x along each row.

    Multiplying eight values per logarithm saves about 20% of a Student-t calibration.

    Parameters
    ----------
    x : ndarray of shape (row_count, n)
        Values from 1e-38 to 1e38, so that the products stay finite.
    """
    grouped_count = x.shape[1] // 8 * 8
    products = x[:, :grouped_count].reshape(len(x), 8, -1).prod(1) if grouped_count else x[:, :0]
    return np.log(products).sum(1) + np.log(x[:, grouped_count:]).sum(1)


def compute_correlation(a: Array, b: Array) -> Array:
    """Compute Pearson's correlation along the last axis, without BLAS, so that rows are independent.

    Parameters
    ----------
    a, b : ndarray of shape (..., n)
        Paired observations.
    """
    a, b = a - a.mean(-1, keepdims=True), b - b.mean(-1, keepdims=True)
    return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def create_rng(n: int, rng: Seed) -> np.random.Generator:
    """Validate a sample size and a seed, and return the random generator.

    Parameters
    ----------
    n : int
        Number of draws.
    rng : int or Generator, optional
        Seed or random generator. With None, every call gives new draws.
    """
    if not isinstance(n, int | np.integer) or n < 0:
        raise InputError(f"The sample size must be a whole number, 0 or more, not {n!r}.")
    try:
        return np.random.default_rng(rng)
    except TypeError, ValueError:
        raise InputError(
            f"The seed must be a whole number, 0 or more, or a Generator, not {rng!r}."
        ) from None


def solve_linear_recurrence(initial: Array, increments: Array, decay: Array) -> Array:
    """Solve y[0] = initial, y[t + 1] = increments[t] + decay * y[t] along the last axis.

    A prefix scan takes log2(bar_count) vectorized passes, and y[t] is bitwise independent of later bars.

    Parameters
    ----------
    initial : ndarray of shape (..., 1)
        First value.
    increments : ndarray of shape (..., bar_count)
        Additive terms.
    decay : ndarray of shape (..., 1)
        Autoregressive coefficient.

    Returns
    -------
    ndarray of shape (..., bar_count + 1)
    """
    y = np.concatenate([np.broadcast_to(initial, (*increments.shape[:-1], 1)), increments], axis=-1)
    lag = 1
    while lag < y.shape[-1]:
        y[..., lag:] += decay * y[..., :-lag]
        lag, decay = 2 * lag, decay * decay
    return y
