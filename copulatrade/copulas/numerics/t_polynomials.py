"""Piecewise polynomial approximations of the t distribution for the numba kernels, accurate to about 1e-13.

Each binary octave of the argument has 16 pieces, so the leading bits of a double are its piece index.
"""

from collections.abc import Callable

import numpy as np

from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import Array

TERM_COUNT, PIECE_SHIFT = 8, 48
#: Smallest probability covered. With nu >= 1 and |rho| <= MAX_RHO, a conditional score is then under 2^22.
MIN_PROBABILITY = 2.0**-12
_MAX_SCORE = 2.0**22


def _get_piece_index(x: float) -> int:
    return int(np.float64(x).view(np.int64)) >> PIECE_SHIFT


FIRST_QUANTILE_PIECE, FIRST_TAIL_PIECE = _get_piece_index(MIN_PROBABILITY), _get_piece_index(1)


def _fit_polynomials(
    function: Callable[[float, Array], Array], nus: Array, first_piece: int, last_piece: int
) -> Array:
    """Return coefficients indexed by (nu, piece, descending power of t), where t spans [-1, 1] on a piece."""
    edges = (np.arange(first_piece, last_piece + 2, dtype=np.int64) << PIECE_SHIFT).view(float)[:, None]
    nodes = np.cos(np.pi * (np.arange(TERM_COUNT) + 0.5) / TERM_COUNT)
    points = edges[:-1] + (nodes + 1) / 2 * np.diff(edges, axis=0)
    values = np.array([function(nu, points) for nu in nus])
    return values @ np.linalg.inv(np.vander(nodes)).T


def build_quantile_table(nus: Array) -> Array:
    """Approximate the upper-tail quantile for probabilities from `MIN_PROBABILITY` to 0.5.

    Parameters
    ----------
    nus : ndarray of shape (grid_size,)
        Degrees of freedom.
    """
    return _fit_polynomials(lambda nu, p: -tdist.ppf(nu, p), nus, FIRST_QUANTILE_PIECE, _get_piece_index(0.5))


def build_tail_table(nus: Array) -> Array:
    """Approximate P(T > x) as a function of 1 + x.

    Parameters
    ----------
    nus : ndarray of shape (grid_size,)
        Degrees of freedom.
    """
    return _fit_polynomials(
        lambda nu, x: tdist.cdf(nu, 1 - x), nus, FIRST_TAIL_PIECE, _get_piece_index(_MAX_SCORE)
    )
