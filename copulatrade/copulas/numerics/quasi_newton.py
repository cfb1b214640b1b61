"""Maximum likelihood over several bounded parameters, in many windows at once."""

from collections.abc import Callable

import numpy as np

from copulatrade.copulas.numerics.arrays import Array

#: Maps (row_count, k) parameters and their window indices to (row_count, n) log densities and their
#: (row_count, k, n) derivatives.
ScoreFunction = Callable[[Array, Array], tuple[Array, Array]]

_MAX_ITERATIONS = 150


def _multiply_matrix_vector(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[:, None]).sum(-1)


def _update_hessian(hessian: Array, step: Array, gradient_change: Array) -> Array:
    """Apply a BFGS update to the negated Hessian, with Powell's damping to keep it positive definite."""
    predicted_change = _multiply_matrix_vector(hessian, step)
    predicted_curvature, observed_curvature = (
        np.maximum((step * predicted_change).sum(1), 1e-300),
        (step * gradient_change).sum(1),
    )
    damping = np.where(
        observed_curvature >= predicted_curvature / 5,
        1,
        0.8 * predicted_curvature / np.maximum(predicted_curvature - observed_curvature, 1e-300),
    )[:, None]
    gradient_change = damping * gradient_change + (1 - damping) * predicted_change
    rank_one_term = (
        gradient_change[:, None]
        * gradient_change[..., None]
        / np.maximum((step * gradient_change).sum(1), 1e-300)[:, None, None]
    )
    return (
        hessian
        + rank_one_term
        - predicted_change[:, None] * predicted_change[..., None] / predicted_curvature[:, None, None]
    )


def _compute_newton_step(hessian: Array, gradient: Array, point: Array, low: Array, high: Array) -> Array:
    """Compute the Newton step, fixing at its bound each parameter that would cross it."""
    eye = np.eye(point.shape[1])
    hessian = hessian + 1e-6 * eye * (1 + hessian)
    is_fixed, fixed_step = (
        ((point <= low) & (gradient < 0)) | ((point >= high) & (gradient > 0)),
        np.zeros(point.shape),
    )
    for _ in range(len(eye)):
        matrix = np.where(is_fixed[..., None], eye, hessian)
        step = np.linalg.solve(matrix, np.where(is_fixed, fixed_step, gradient)[..., None])[..., 0]
        # Fix only the first bound that the step reaches, since that changes the rest of the step.
        feasible_step = np.clip(point + step, low, high) - point
        feasible_fraction = np.where(
            ~is_fixed & (np.abs(step - feasible_step) > 1e-12),
            feasible_step / np.where(step, step, 1),
            np.inf,
        )
        is_first_bound = np.isfinite(feasible_fraction) & (
            feasible_fraction == feasible_fraction.min(1, keepdims=True)
        )
        if not is_first_bound.any():
            break
        is_fixed, fixed_step = is_fixed | is_first_bound, np.where(is_first_bound, feasible_step, fixed_step)
    # At a corner, the wrong parameter can be fixed, which leaves no ascent. Then step along one axis.
    step, curvatures = np.clip(point + step, low, high) - point, np.diagonal(hessian, axis1=1, axis2=2)
    axis_steps = np.clip(point + gradient / curvatures, low, high) - point
    axis_gains = axis_steps * (gradient - curvatures * axis_steps / 2)
    is_stalled = (step * gradient).sum(1) < 1e-3 * axis_gains.max(1)
    return np.where(is_stalled[:, None], axis_steps * eye[axis_gains.argmax(1)], step)


def maximise_likelihood(
    score_function: ScoreFunction, start: Array, low: Array, high: Array, tolerance: float = 1e-5
) -> tuple[Array, Array]:
    """Find a local maximum of each window's likelihood by bounded BFGS.

    The Hessian approximation starts as the outer product of the scores (BHHH), and is reset to it on
    convergence. A window stops when it is still converged after a reset.

    Parameters
    ----------
    score_function : ScoreFunction
        Per-observation log densities and their derivatives.
    start : ndarray of shape (window_count, k)
        Initial parameters.
    low, high : ndarray of shape (k,)
        Parameter bounds.
    tolerance : float
        Minimum predicted log-likelihood gain of a step.

    Returns
    -------
    point : ndarray of shape (window_count, k)
        Parameters at the maximum.
    loglik : ndarray of shape (window_count,)
        Log-likelihood there.
    """

    def evaluate_point(point: Array, rows: Array) -> tuple[Array, Array, Array]:
        density, scores = score_function(point, rows)
        scores = np.nan_to_num(scores, nan=0.0, posinf=0.0, neginf=0.0)
        outer_product = np.stack([(scores * scores[:, [index]]).sum(-1) for index in range(len(low))], axis=1)
        return density.sum(1), scores.sum(-1), outer_product

    point, rows = np.clip(start, low, high), np.arange(len(start))
    loglik, gradient, outer_product = evaluate_point(point, rows)
    hessian, step_scale, is_reset = outer_product.copy(), np.ones(len(rows)), np.ones(len(rows), dtype=bool)
    for _ in range(_MAX_ITERATIONS):
        step = _compute_newton_step(hessian[rows], gradient[rows], point[rows], low, high)
        is_converged = ~((step * gradient[rows]).sum(1) > tolerance) | (step_scale[rows] < 1e-4)
        reset_rows, is_finished = rows[is_converged & ~is_reset[rows]], is_converged & is_reset[rows]
        hessian[reset_rows], step_scale[reset_rows], is_reset[reset_rows] = outer_product[reset_rows], 1, True
        active_rows, step, rows = rows[~is_converged], step[~is_converged], rows[~is_finished]
        if not rows.size:
            break
        if not active_rows.size:
            continue
        step *= (step_scale[active_rows] / np.maximum(np.abs(step).max(1) / 0.5, 1))[:, None]
        trial = np.clip(point[active_rows] + step, low, high)
        trial_loglik, trial_gradient, trial_outer_product = evaluate_point(trial, active_rows)
        is_improved = trial_loglik > loglik[active_rows]
        improved_rows = active_rows[is_improved]
        hessian[improved_rows] = _update_hessian(
            hessian[improved_rows], step[is_improved], gradient[improved_rows] - trial_gradient[is_improved]
        )
        is_reset[improved_rows] &= trial_loglik[is_improved] - loglik[improved_rows] < tolerance
        point[improved_rows], loglik[improved_rows] = trial[is_improved], trial_loglik[is_improved]
        gradient[improved_rows], outer_product[improved_rows] = (
            trial_gradient[is_improved],
            trial_outer_product[is_improved],
        )
        step_scale[active_rows] = np.where(
            is_improved, np.minimum(4 * step_scale[active_rows], 1), step_scale[active_rows] / 4
        )
    return point, loglik
