"""A copula density given at knots and bilinear between them, in NumPy.

With hat functions h_i of area m_i, c(u, v) = sum of D_ij h_i(u) h_j(v). The hats add up to 1, so this is
exactly a copula whenever D >= 0 and D m = D' m = 1. Its CDF and conditionals are piecewise quadratic.
"""

import numpy as np
from scipy.special import ndtr

from copulatrade.copulas.numerics.arrays import Array

#: The knots are evenly spaced in normal scores, which crowds them into the tails.
SCORES = np.linspace(-3.5, 3.5, 57)
KNOTS = np.r_[0, ndtr(SCORES[1:-1]), 1]
WIDTHS = np.diff(KNOTS)
AREAS = (np.r_[0, WIDTHS] + np.r_[WIDTHS, 0]) / 2
#: The share of the independence copula that is mixed in, so that no pair of returns is impossible.
INDEPENDENCE_WEIGHT = 1e-4

#: Rows (or columns) of a surface, each with its weight at every point.
AxisTerms = list[tuple[Array, Array]]


def _locate_cell(x: Array) -> tuple[Array, Array]:
    cell = np.minimum(np.searchsorted(KNOTS, x, side="right") - 1, len(WIDTHS) - 1)
    return cell, (x - KNOTS[cell]) / WIDTHS[cell]


def get_interpolation_terms(x: Array) -> AxisTerms:
    """Return the terms that interpolate along one axis.

    Parameters
    ----------
    x : ndarray
        Points in [0, 1].
    """
    cell, t = _locate_cell(x)
    return [(cell, 1 - t), (cell + 1, t)]


def get_integration_terms(x: Array) -> AxisTerms:
    """Return the terms that integrate along one axis, from 0 to `x`.

    Parameters
    ----------
    x : ndarray
        Upper limits in [0, 1].
    """
    cell, t = _locate_cell(x)
    upper_weight = WIDTHS[cell] * t * t / 2
    return [
        (cell, WIDTHS[cell] * t - upper_weight),
        (cell + 1, upper_weight),
        (len(KNOTS) + cell, np.ones_like(t)),
    ]


def _append_integrals(rows: Array) -> Array:
    slices = (rows[1:] + rows[:-1]) / 2 * WIDTHS[:, None]
    return np.vstack([rows, np.zeros(rows.shape[1]), slices.cumsum(0)])


def tabulate_density(density: Array) -> Array:
    """Return the density at the knots, followed on each axis by its cumulative integrals.

    Parameters
    ----------
    density : ndarray of shape (knot_count, knot_count)
        Density at the knots.
    """
    return _append_integrals(_append_integrals(density).T).T


def evaluate_table(table: Array, rows: AxisTerms, columns: AxisTerms) -> Array:
    """Combine the terms of both axes, without BLAS, so that each point is independent of the others.

    Parameters
    ----------
    table : ndarray
        Result of `tabulate_density`.
    rows, columns : AxisTerms
        Terms for u and for v.
    """
    return np.asarray(sum(a * b * table[i, j] for i, a in rows for j, b in columns))


def compute_knot_weights(u: Array, v: Array) -> Array:
    """Distribute the observations bilinearly over the knots, as weights that sum to 1.

    Parameters
    ----------
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    """
    total = np.zeros((len(KNOTS), len(KNOTS)))
    for i, a in get_interpolation_terms(u):
        for j, b in get_interpolation_terms(v):
            np.add.at(total, (i, j), a * b)
    return total / len(u)


def balance_density(raw_density: Array) -> Array:
    """Scale rows and columns by Sinkhorn iteration until both margins are uniform.

    Parameters
    ----------
    raw_density : ndarray of shape (knot_count, knot_count)
        Positive values at the knots.
    """
    row_factors = np.ones(len(KNOTS))
    for _ in range(20_000):
        column_factors = 1 / ((row_factors * AREAS) @ raw_density)
        margin = row_factors * (raw_density @ (column_factors * AREAS))
        row_factors = row_factors / margin
        if not np.abs(margin - 1).max() > 1e-13:
            break
    return (1 - INDEPENDENCE_WEIGHT) * row_factors[
        :, None
    ] * raw_density * column_factors + INDEPENDENCE_WEIGHT
