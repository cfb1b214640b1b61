"""Maximum likelihood of the BB and Tawn families, for all windows at once."""

from functools import partial
from typing import Any

import numpy as np

from copulatrade.copulas.estimation.batches import Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.quasi_newton import maximise_likelihood

_DIFFERENCE_STEP = 1e-7
#: Observations optimised together, which bounds the memory of their scores.
_MAX_BLOCK_SIZE = 1 << 17


def _compute_logpdf(family: Any, u: Array, v: Array, points: Array) -> Array:
    """Evaluate at `points` of shape (window_count, point_count, k), giving (window_count, point_count, n).

    The points of a window broadcast against its observations, so terms without a parameter are computed once.
    """
    logpdf = np.empty((*points.shape[:2], u.shape[1]))
    for rows in iter_row_blocks(len(u), logpdf[0].size):
        copula = family._create_unchecked(*np.expm1(np.moveaxis(points[rows], -1, 0).copy())[..., None])
        logpdf[rows] = copula._logpdf(u[rows, None], v[rows, None])
    return logpdf


def _maximise_from_starts(family: Any, u: Array, v: Array) -> tuple[Array, Array]:
    """Return each window's parameters and log-likelihood, from the best of its local searches."""
    # The search is over ln(1 + parameter), in which the likelihood's curvature is roughly constant.
    bounds = np.transpose(family._search_bounds)
    low, high = np.log1p(bounds)

    def compute_logpdf_and_scores(point: Array, rows: Array) -> tuple[Array, Array]:
        steps, windows = (
            np.where(point < (low + high) / 2, _DIFFERENCE_STEP, -_DIFFERENCE_STEP),
            rows % len(u),
        )
        points = point[:, None] + steps[:, None] * np.eye(len(low) + 1, len(low), -1)
        logpdf = _compute_logpdf(family, u[windows], v[windows], points)
        return logpdf[:, 0], (logpdf[:, 1:] - logpdf[:, :1]) / steps[..., None]

    starts = [
        grid[_compute_logpdf(family, u, v, np.tile(grid, (len(u), 1, 1))).sum(2).argmax(1)]
        for grid in map(np.log1p, family._start_grids)
    ]
    maximise = partial(maximise_likelihood, compute_logpdf_and_scores, low=low, high=high)
    points, logliks = maximise(np.vstack(starts), tolerance=1e-2)
    best = logliks.reshape(len(starts), -1).argmax(0) * len(u) + np.arange(len(u))
    points, loglik = maximise(points[best], tolerance=1e-7)
    return np.select([points == low, points == high], list(bounds), np.expm1(points)), loglik


def estimate_within_bounds(family: Any, data: Observations) -> Estimate:
    """Fit every window. A window is clamped if its tau is outside the attainable range.

    Parameters
    ----------
    family : type
        Copula family. `_search_bounds` holds each parameter's (low, high). A local search starts from the
        most likely point of each grid in `_start_grids`.
    data : Observations
        Training windows.
    """
    # An optimiser's path depends on the order of the legs; fix it, so that they swap exactly.
    is_swapped = np.take_along_axis(data.u > data.v, (data.u != data.v).argmax(1, keepdims=True), axis=1)
    u, v = np.where(is_swapped, data.v, data.u), np.where(is_swapped, data.u, data.v)
    blocks = iter_row_blocks(data.window_count, data.n, _MAX_BLOCK_SIZE)
    fits = [_maximise_from_starts(family, u[rows], v[rows]) for rows in blocks]
    values, loglik = map(np.concatenate, zip(*fits, strict=True))
    values = np.where(is_swapped, values[:, getattr(family, "_swapped_order", ...)], values)
    max_tau = family(*(high for _, high in family._search_bounds)).tau
    clamped = (data.tau < 0) | (data.tau > max_tau)
    return Estimate(VectorizedCopulaBatch(family, tuple(values.T.copy())), clamped, loglik)
