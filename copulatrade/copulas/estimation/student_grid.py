"""The default Student-t estimator: rho is the correlation of the t scores, and nu is a grid maximum.

Evaluating all 141 values of nu is slow. The log-likelihood is smooth in nu, so it is interpolated through
eight knots. Hill climbing on exact values then starts from each interpolated peak that could be the maximum.
The result depends only on exact values.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np

from copulatrade.copulas.estimation.batches import Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import (
    MAX_SHORT_WINDOW_LENGTH,
    Observations,
    SharedSeriesObservations,
)
from copulatrade.copulas.numerics import t_polynomials as t_pieces
from copulatrade.copulas.numerics.arrays import BLOCK_SIZE, Array, iter_row_blocks
from copulatrade.copulas.numerics.correlation import MAX_RHO, compute_quadratic_form
from copulatrade.copulas.numerics.t_likelihood import (
    compute_log_constant,
    compute_scaled_scores,
    compute_student_loglik,
    sum_joint_logs,
)

NU_GRID = np.arange(10, 151) / 10
# The interpolant is a polynomial in nu^_NU_EXPONENT, the variable in which it converges fastest.
_NU_EXPONENT = -0.8
_KNOT_INDICES = np.array([0, 1, 4, 11, 26, 58, 108, 140])
_LOG_CONSTANTS = compute_log_constant(NU_GRID)
_MAX_SHARED_TABLE_LENGTH = 2**14


@cache
def _build_interpolation_matrices() -> tuple[Array, Array]:
    """Build matrices from knot values to the whole grid, and to the last two Chebyshev coefficients."""
    x = NU_GRID**_NU_EXPONENT
    basis = np.polynomial.chebyshev.chebvander(2 * (x - x.min()) / np.ptp(x) - 1, len(_KNOT_INDICES) - 1)
    to_series = np.linalg.inv(basis[_KNOT_INDICES])
    return (basis @ to_series).T.copy(), to_series[-2:].T.copy()


class _ScoreTable:
    """The scaled scores of every level in a window of `n`. Each nu's row is computed on first use."""

    def __init__(self, n: int) -> None:
        self.u = np.maximum(np.arange(2 * n + 1), 1) / (2 * n + 2)
        self.values = np.empty((2, len(NU_GRID), self.u.size))
        self.is_filled = np.zeros(len(NU_GRID), dtype=bool)

    def fill(self, grid_indices: Array) -> None:
        """Compute any of the rows `grid_indices` that are missing."""
        if not self.is_filled[grid_indices].all():
            missing_indices = np.unique(grid_indices[~self.is_filled[grid_indices]])
            for block in iter_row_blocks(len(missing_indices), self.u.size):
                self.values[:, missing_indices[block]] = compute_scaled_scores(
                    NU_GRID[missing_indices[block], None], self.u
                )
            self.is_filled[missing_indices] = True


_get_cached_table = lru_cache(maxsize=8)(_ScoreTable)


def _get_score_table(data: Observations) -> _ScoreTable | None:
    # A long table pays off only if several windows share it, as the replicates of a bootstrap do.
    max_length = MAX_SHORT_WINDOW_LENGTH if data.window_count < 4 else _MAX_SHARED_TABLE_LENGTH
    return _get_cached_table(data.n) if data.is_ranked and data.n <= max_length else None


def _compute_scores(data: Observations, rows: Array, grid_indices: Array) -> tuple[Array, Array, Array]:
    """Return each leg's scaled scores, and each row's sum of ln(1 + score^2) over both legs."""
    if table := _get_score_table(data):
        offsets = grid_indices[:, None] * table.u.size
        (x, x_logs), (y, y_logs) = (
            [values.take(flat_indices) for values in table.values]
            for flat_indices in (ranks.levels[rows] + offsets for ranks in data.ranks)
        )
        return x, y, (x_logs + y_logs).sum(1)
    scores, logs = np.empty((2, 2, len(rows), data.n))
    for columns in iter_row_blocks(data.n, 1):
        for leg, u in enumerate((data.u, data.v)):
            scores[leg, :, columns], logs[leg, :, columns] = compute_scaled_scores(
                NU_GRID[grid_indices, None], u[rows, columns]
            )
    return scores[0], scores[1], logs.sum(2).sum(0)


def compute_profile_loglik(data: Observations, rows: Array, grid_indices: Array) -> tuple[Array, Array]:
    """Compute the log-likelihood and rho of window `rows[i]` at nu = `NU_GRID[grid_indices[i]]`.

    Parameters
    ----------
    data : Observations
        Training windows.
    rows : ndarray of int
        Window indices.
    grid_indices : ndarray of int
        Indices into `NU_GRID`, one per element of `rows`.
    """
    if table := _get_score_table(data):
        table.fill(grid_indices)
    if table and isinstance(data, SharedSeriesObservations):
        rho, marginal_log_sum, joint_log_sum = _compute_sums_with_numba(data, table, rows, grid_indices)
    else:
        rho, marginal_log_sum, joint_log_sum = _compute_sums(data, rows, grid_indices)
    return compute_student_loglik(
        rho, NU_GRID[grid_indices], data.n, marginal_log_sum, joint_log_sum, _LOG_CONSTANTS[grid_indices]
    ), rho


def _correlate_scores(x: Array, y: Array) -> Array:
    """Compute the correlation of each row, for scores whose mean is near 0."""
    n, sum_x, sum_y = x.shape[1], x.sum(1), y.sum(1)
    xx, yy, xy = (x * x).sum(1), (y * y).sum(1), (x * y).sum(1)
    variance_product = (xx - sum_x * sum_x / n) * (yy - sum_y * sum_y / n)
    return np.clip((xy - sum_x * sum_y / n) / np.sqrt(variance_product), -MAX_RHO, MAX_RHO)


def _compute_sums(data: Observations, rows: Array, grid_indices: Array) -> Array:
    """Compute rho and the two log sums that `compute_student_loglik` takes."""
    n, order = data.n, np.argsort(grid_indices)  # consecutive items then read the same table row
    rho, marginal_log_sum, joint_log_sum = sums = np.empty((3, len(rows)))
    for block in iter_row_blocks(len(rows), n):
        indices = order[block]
        x, y, marginal_log_sum[indices] = _compute_scores(data, rows[indices], grid_indices[indices])
        rho[indices] = _correlate_scores(x, y)
        joint_log_sum[indices] = sum_joint_logs(x, y, rho[indices])
    return sums


def _compute_sums_with_numba(
    data: SharedSeriesObservations, table: _ScoreTable, rows: Array, grid_indices: Array
) -> Array:
    from copulatrade.copulas.numerics.compiled import CACHE_SLOT_COUNT, compute_student_sums

    order = grid_indices.astype(np.uint8).argsort(kind="stable")  # consecutive items then share cached scores
    legs, levels = (
        np.column_stack([data.first_rows, data.second_rows]).take(rows[order], axis=0),
        data.series.levels,
    )
    scratch = np.zeros((2, CACHE_SLOT_COUNT, data.n + -data.n % 8)), np.zeros((2, CACHE_SLOT_COUNT, 4))
    sorted_sums, sums = np.empty((len(rows), 3)), np.empty((3, len(rows)))
    compute_student_sums(
        table.values[0], levels.view(np.uint32), legs, grid_indices[order], *scratch, sorted_sums
    )
    sums[:, order] = sorted_sums.T
    return sums


def _approximate_knot_logliks(data: Observations) -> Array:
    """Compute the log-likelihood by (window, knot), to within 5e-4 per observation if |tau| <= 0.95.

    With a score table, one lookup reads all knots of a rank in single precision, which is five times as fast
    as `compute_profile_loglik`.
    """
    table, shape = _get_score_table(data), (data.window_count, len(_KNOT_INDICES))
    if not table or isinstance(data, SharedSeriesObservations):
        rows, knots = np.indices(shape).reshape(2, -1)
        return compute_profile_loglik(data, rows, _KNOT_INDICES[knots])[0].reshape(shape)
    table.fill(_KNOT_INDICES)
    scores, logs = table.values[:, _KNOT_INDICES].mT.astype(np.float32, order="C")
    rho, marginal_log_sum, joint_log_sum = sums = np.empty((3, *shape))
    for block in iter_row_blocks(data.window_count, data.n * len(_KNOT_INDICES), 4 * BLOCK_SIZE):
        # Each has shape (window * knot, n), in column-major order.
        x, y, x_logs, y_logs = (
            values.take(ranks.levels[block].T, axis=0).reshape(data.n, -1).T
            for values in (scores, logs)
            for ranks in data.ranks
        )
        block_rho = _correlate_scores(x, y)
        joint_logs = np.log(1 + compute_quadratic_form(x, y, block_rho[:, None]))
        sums[:, block].flat = block_rho, (x_logs + y_logs).sum(1), joint_logs.sum(1)
    return compute_student_loglik(rho, NU_GRID[_KNOT_INDICES], data.n, marginal_log_sum, joint_log_sum)


def _find_start_points(data: Observations) -> tuple[Array, Array]:
    """Return the windows and grid indices from which to start hill climbing."""
    knot_logliks = _approximate_knot_logliks(data)
    blocks = iter_row_blocks(data.window_count, len(NU_GRID))
    peaks = np.concatenate([_find_interpolated_peaks(knot_logliks[block], data) for block in blocks])
    # Nearly identical legs give a non-smooth curve, for which the error estimate is unreliable.
    peaks[np.abs(data.tau) > 0.95] = True
    return np.divmod(np.flatnonzero(peaks), len(NU_GRID))


def _find_interpolated_peaks(knot_logliks: Array, data: Observations) -> Array:
    interpolated, last_terms = (
        (knot_logliks[:, None] @ weights)[:, 0] for weights in _build_interpolation_matrices()
    )
    error, deficit = np.abs(last_terms).sum(1), interpolated.max(1, keepdims=True) - interpolated
    peaks = deficit <= (4 * error + 1e-3 * data.n)[:, None]
    rising = interpolated[:, 1:] > interpolated[:, :-1]
    peaks[:, 1:] &= rising
    peaks[:, :-1] &= ~rising
    # An inaccurate interpolant can hide a peak, so every point near its maximum is tried. The usual cause is
    # outliers under parametric margins.
    inaccurate_rows = np.flatnonzero(error > (1e-2 if data.is_ranked else 5e-4) * data.n)
    peaks[inaccurate_rows] = deficit[inaccurate_rows] <= 50 * error[inaccurate_rows, None]
    return peaks


@cache
def _build_polynomial_tables() -> tuple[Array, Array]:
    return t_pieces.build_quantile_table(NU_GRID), t_pieces.build_tail_table(NU_GRID + 1)


class _GridStudentBatch(VectorizedCopulaBatch):
    """Student-t fits with nu on the grid, whose conditionals use the numba kernel."""

    def compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        from copulatrade.copulas.numerics.compiled import compute_student_conditionals

        is_covered = all(
            leg.size and min(leg.min(), 1 - leg.max()) >= t_pieces.MIN_PROBABILITY for leg in (u, v)
        )
        if self.degrees or not is_covered:
            return super().compute_conditionals(u, v)
        (rho, nu), conditionals = self.values, np.empty((2, *u.shape))
        compute_student_conditionals(
            *_build_polynomial_tables(), NU_GRID.searchsorted(nu), nu, rho, u, v, conditionals
        )
        return conditionals[0], conditionals[1]


def _climb_grid(data: Observations) -> Iterator[tuple[Array, ...]]:
    """Yield (rows, grid indices, loglik, rho) for start points, then neighbours of improved points."""
    rows, grid_indices = _find_start_points(data)
    previous_loglik = np.full(len(rows), -np.inf)
    untried = np.ones((data.window_count, len(NU_GRID) + 1), dtype=bool)  # the last column is a sentinel
    untried[:, -1] = untried[rows, grid_indices] = False
    while rows.size:
        loglik, rho = compute_profile_loglik(data, rows, grid_indices)
        yield rows, grid_indices, loglik, rho
        improved, neighbours = np.flatnonzero(loglik > previous_loglik), []
        for direction in (-1, 1):
            indices = improved[untried[rows[improved], grid_indices[improved] + direction]]
            untried[rows[indices], grid_indices[indices] + direction] = False
            neighbours.append((rows[indices], grid_indices[indices] + direction, loglik[indices]))
        rows, grid_indices, previous_loglik = map(np.concatenate, zip(*neighbours, strict=True))


def estimate_by_scores(family: Any, data: Observations) -> Estimate:
    """Fit every window.

    Parameters
    ----------
    family : type
        Copula family.
    data : Observations
        Training windows.
    """
    loglik, rho, nu = (
        np.full(data.window_count, -np.inf),
        np.zeros(data.window_count),
        np.ones(data.window_count),
    )
    for rows, grid_indices, trial_loglik, correlations in _climb_grid(data):
        np.maximum.at(loglik, rows, trial_loglik)
        is_best = trial_loglik == loglik[rows]
        rho[rows[is_best]], nu[rows[is_best]] = correlations[is_best], NU_GRID[grid_indices[is_best]]
    batch_class = _GridStudentBatch if isinstance(data, SharedSeriesObservations) else VectorizedCopulaBatch
    return Estimate(batch_class(family, (rho, nu)), np.abs(rho) == MAX_RHO, loglik)
