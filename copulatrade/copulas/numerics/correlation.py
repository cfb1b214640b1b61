"""Correlation matrices of elliptical copulas."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.numerics.arrays import Array

#: Upper bound of a fitted |tau|. Perfect dependence has no density.
MAX_TAU = 0.999
MAX_RHO = float(np.sin(np.pi / 2 * MAX_TAU))


def compute_quadratic_form(x: Array, y: Array, rho: Any) -> Array:
    """Compute (x^2 - 2 rho x y + y^2) / (1 - rho^2) as two squares, to avoid cancellation near |rho| = 1.

    Parameters
    ----------
    x, y : ndarray
        Scores of the two legs.
    rho : float or ndarray
        Correlation, in (-1, 1).
    """
    sum_term, difference_term = x + y, x - y
    sum_term *= sum_term
    difference_term *= difference_term
    sum_term *= 0.5 / (1 + rho)
    difference_term *= 0.5 / (1 - rho)
    sum_term += difference_term
    return sum_term


def _normalize_diagonal(matrix: Array) -> Array:
    scale = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    scaled = (matrix + matrix.mT) / (2 * scale[..., :, None] * scale[..., None, :])
    return np.where(np.eye(matrix.shape[-1], dtype=bool), 1.0, scaled)


def repair_correlation(matrix: ArrayLike, floor: float = 1e-6) -> Array:
    """Make a correlation matrix positive definite, by Rousseeuw and Molenberghs' eigenvalue method.

    Eigenvalues below `floor` are raised to it, and the result is rescaled to a unit diagonal.

    Parameters
    ----------
    matrix : array_like of shape (..., d, d)
        Symmetric matrices with a unit diagonal.
    floor : float
        Minimum eigenvalue before rescaling.

    Returns
    -------
    ndarray of shape (..., d, d)
        A matrix with no eigenvalue below `floor` is returned unchanged.
    """
    matrix = np.asarray(matrix, dtype=float)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    repaired = _normalize_diagonal(
        (eigenvectors * np.maximum(eigenvalues, floor)[..., None, :]) @ eigenvectors.mT
    )
    return np.where(eigenvalues[..., :1, None] < floor, repaired, matrix)


def iterate_student_correlation(scores: Array, nu: Array, initial: Array) -> Array:
    """Estimate Student-t correlation matrices by fixed-point iteration.

    Each iteration sets R to the sum of z z' / (nu + z' R^-1 z), rescaled to a unit diagonal.

    Parameters
    ----------
    scores : ndarray of shape (window_count, n, d)
        The t scores z.
    nu : ndarray of shape (window_count,)
        Degrees of freedom.
    initial : ndarray of shape (window_count, d, d)
        Initial matrices.
    """
    matrices, rows = initial.copy(), np.arange(len(scores))
    for _ in range(200):
        z, previous = scores[rows], matrices[rows]
        forms = ((z @ np.linalg.inv(previous)) * z).sum(-1, keepdims=True)
        updated = matrices[rows] = repair_correlation(
            _normalize_diagonal((z / (nu[rows, None, None] + forms)).mT @ z)
        )
        rows = rows[np.abs(updated - previous).max((1, 2)) > 1e-11]
        if not rows.size:
            break
    return matrices
