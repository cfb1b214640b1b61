"""Least squares with an L1 penalty and weights that sum to one."""

import numpy as np

from copulatrade.compiling import compile_loop

#: A ridge of this size, relative to the mean variance, makes the solution unique when donors are collinear.
_RIDGE = 1e-11


class SumToOneLasso:
    """Minimize mean((y - c - X w)^2) / 2 + penalty * sum|w| over w and c, subject to sum(w) = 1.

    An active-set method: solve exactly for the current donors and signs, drop a donor whose weight would
    change sign, and add the one that most violates the optimality conditions. Each solution warm-starts the
    next, so a decreasing sequence of penalties is cheap.

    Parameters
    ----------
    x : ndarray of shape (bar_count, donor_count)
        Regressors.
    y : ndarray of shape (bar_count,)
        Target.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        # Since the weights sum to one, y - X w = -(X - y) w: only the donors' gaps to the target matter.
        differences = x - y[:, None]
        differences -= differences.mean(axis=0)
        self._gram = np.ascontiguousarray(differences.T @ differences / len(y))
        self._scale = max(float(self._gram.diagonal().mean()), 1e-30)
        self._gram[np.diag_indices_from(self._gram)] += _RIDGE * self._scale

        # The first `_active_count` entries hold the active donors, their weights, and the Cholesky factor of
        # their Gram submatrix, which is updated incrementally.
        donor_count, nearest = len(self._gram), int(self._gram.diagonal().argmin())
        self._active_count, self._active, self._weights = (
            1,
            np.full(donor_count, nearest),
            np.ones(donor_count),
        )
        self._factor = np.zeros((donor_count, donor_count))
        self._factor[0, 0] = np.sqrt(self._gram[nearest, nearest])

    def compute_max_penalty(self) -> float:
        """Compute the penalty above which no weight is negative, so that sum|w| = 1 and the solution is
        constant.
        """
        gradient = self._gram @ self.solve(2 * self._gram.diagonal().max())
        active_gradient = gradient[self._active[: self._active_count]]
        return max(float(gradient.max() - active_gradient.mean()) / 2, 1e-9 * self._scale)

    def solve(self, penalty: float) -> np.ndarray:
        """Return the optimal weights, of shape (donor_count,).

        Parameters
        ----------
        penalty : float
            L1 coefficient.
        """
        state = self._factor, self._active, self._weights, self._active_count
        self._active_count = _solve_active_set(self._gram, float(penalty), 1e-12 * self._scale, *state)
        solution = np.zeros(len(self._gram))
        solution[self._active[: self._active_count]] = self._weights[: self._active_count]
        return solution / solution.sum()


@compile_loop("reassoc", "contract")
def _solve_active_set(
    gram: np.ndarray,
    penalty: float,
    tolerance: float,
    factor: np.ndarray,
    active: np.ndarray,
    weights: np.ndarray,
    active_count: int,
) -> int:
    """Update the active set and its weights to the optimum in place, and return its size."""
    donor_count = len(gram)
    signs, target_weights, workspace = np.empty(donor_count), np.empty(donor_count), np.empty(donor_count)
    for index in range(active_count):
        signs[index] = 1.0 if weights[index] > 0 else -1.0
    for _ in range(50 * donor_count + 100):
        multiplier = _solve_stationary_point(factor, signs, active_count, penalty, target_weights, workspace)

        # Step towards `target_weights` until the first weight would change sign.
        leaving_index, step = -1, np.inf
        for index in range(active_count):
            if target_weights[index] * signs[index] <= 0:
                step_limit = abs(weights[index]) / max(
                    abs(weights[index]) + abs(target_weights[index]), 1e-300
                )
                if step_limit < step:
                    leaving_index, step = index, step_limit
        if leaving_index >= 0:
            for index in range(active_count):
                weights[index] += step * (target_weights[index] - weights[index])
            _delete_cholesky_row(factor, active_count, leaving_index)
            active_count -= 1
            for index in range(leaving_index, active_count):
                active[index], weights[index], signs[index] = (
                    active[index + 1],
                    weights[index + 1],
                    signs[index + 1],
                )
            if step == 0 and leaving_index == active_count:
                break  # The entering donor left immediately, so its violation was rounding error.
            continue

        for index in range(active_count):
            weights[index] = target_weights[index]
        gradient = _compute_gradient(gram, active, weights, active_count, multiplier + penalty, workspace)
        entering_index, max_violation = -1, penalty + tolerance
        for donor in range(donor_count):
            if abs(gradient[donor]) > max_violation:
                entering_index, max_violation = donor, abs(gradient[donor])
        if entering_index < 0:
            break
        active[active_count], weights[active_count], signs[active_count] = (
            entering_index,
            0.0,
            -1.0 if gradient[entering_index] > 0 else 1.0,
        )
        if not _append_cholesky_row(factor, active_count, gram, active):
            break
        active_count += 1
    return active_count


@compile_loop("reassoc", "contract")
def _solve_stationary_point(
    factor: np.ndarray,
    signs: np.ndarray,
    active_count: int,
    penalty: float,
    target_weights: np.ndarray,
    unit: np.ndarray,
) -> float:
    """Solve G w + penalty (signs - 1) = multiplier with sum(w) = 1 into `target_weights`; return the
    multiplier.

    Subtracting 1 from the signs avoids loss of precision at large penalties.
    """
    unit_unit = unit_penalty = 0.0
    for row in range(active_count):
        unit_term, penalty_term = 1.0, penalty * (signs[row] - 1)
        for index in range(row):
            unit_term, penalty_term = (
                unit_term - factor[row, index] * unit[index],
                penalty_term - factor[row, index] * target_weights[index],
            )
        unit[row], target_weights[row] = unit_term / factor[row, row], penalty_term / factor[row, row]
        unit_unit, unit_penalty = unit_unit + unit[row] ** 2, unit_penalty + unit[row] * target_weights[row]
    multiplier = (1 + unit_penalty) / unit_unit
    for row in range(active_count):
        target_weights[row] = multiplier * unit[row] - target_weights[row]
    for row in range(active_count - 1, -1, -1):
        target_weights[row] = solved = target_weights[row] / factor[row, row]
        for index in range(row):
            target_weights[index] -= factor[row, index] * solved
    return multiplier


@compile_loop("contract")
def _compute_gradient(
    gram: np.ndarray,
    active: np.ndarray,
    weights: np.ndarray,
    active_count: int,
    multiplier: float,
    gradient: np.ndarray,
) -> np.ndarray:
    """Compute the reduced gradient of the squared error by donor, with 0 for active donors."""
    for donor in range(len(gradient)):
        gradient[donor] = -multiplier
    for index in range(active_count):
        row, weight = gram[active[index]], weights[index]
        for donor in range(len(gradient)):
            gradient[donor] += weight * row[donor]
    for index in range(active_count):
        gradient[active[index]] = 0.0
    return gradient


@compile_loop("reassoc", "contract")
def _append_cholesky_row(factor: np.ndarray, active_count: int, gram: np.ndarray, active: np.ndarray) -> bool:
    """Append the row of donor `active[active_count]`. Return False if its pivot is not positive."""
    new_row, products = factor[active_count], gram[active[active_count]]
    pivot = products[active[active_count]]
    for row in range(active_count):
        total = products[active[row]]
        for index in range(row):
            total -= factor[row, index] * new_row[index]
        new_row[row] = total / factor[row, row]
        pivot -= new_row[row] ** 2
    new_row[active_count] = np.sqrt(pivot)
    return pivot > 0


@compile_loop("contract")
def _delete_cholesky_row(factor: np.ndarray, active_count: int, leaving_index: int) -> None:
    """Delete a row of the factor, and restore triangular form with Givens rotations."""
    for row in range(leaving_index, active_count - 1):
        for index in range(row + 2):
            factor[row, index] = factor[row + 1, index]
    for column in range(leaving_index, active_count - 1):
        length = np.hypot(factor[column, column], factor[column, column + 1])
        cosine, sine = factor[column, column] / length, factor[column, column + 1] / length
        for row in range(column, active_count - 1):
            a, b = factor[row, column], factor[row, column + 1]
            factor[row, column], factor[row, column + 1] = cosine * a + sine * b, cosine * b - sine * a
