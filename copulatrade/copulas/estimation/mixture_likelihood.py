"""Maximum likelihood of a mixture of closed-form families, over all its parameters at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from copulatrade.copulas.estimation.batches import VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.student_profile import INVERSE_NU_GRID
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.quasi_newton import maximise_likelihood
from copulatrade.copulas.rotation import REFLECTIONS, RotatedFamily

#: Ranks often fall exactly on the diagonal, where a component of unbounded tau has unbounded likelihood.
MAX_COMPONENT_TAU = 0.95
_DIFFERENCE_STEP = 1e-6
_MIN_FRACTION = 1e-6
#: Initial tau of a component that starts near independence.
_WEAK_TAU = 0.02
#: Observations optimised together, which bounds the memory of their scores.
_MAX_BLOCK_SIZE = 1 << 17


class _Component:
    """One family of a mixture. Its coordinates are artanh(tau), and 1 / nu if it has a free nu."""

    def __init__(self, family: Any, data: Observations) -> None:
        family, self.degrees = (
            (family.base, family.degrees) if isinstance(family, RotatedFamily) else (family, 0)
        )
        self.data = data.reflect(*REFLECTIONS[self.degrees])
        estimate = family._estimate(self.data, "mle")
        self.single_fit, self.clamped = estimate.copulas, estimate.clamped
        self.loglik = self.single_fit.compute_loglik(self.data.u, self.data.v)
        self.bounds = [
            np.arctanh(np.clip(self.single_fit.family.tau_range, -MAX_COMPONENT_TAU, MAX_COMPONENT_TAU))
        ]
        # A positive-only family that starts at independence loses its weight before its tau converges.
        min_initial_tau = -MAX_COMPONENT_TAU if self.bounds[0][0] < 0 else 0.25
        self.start = [np.arctanh(np.clip(self.data.tau, min_initial_tau, MAX_COMPONENT_TAU))]
        if isinstance(family, type) and len(self.single_fit.values) > 1:
            self.bounds.append(INVERSE_NU_GRID[[0, -1]])
            self.start.append(1 / self.single_fit.values[1])

    def build_copulas(self, point: Array, rows: Array) -> VectorizedCopulaBatch:
        family = self.single_fit.family
        nu = (
            [1 / point[:, 1]]
            if len(self.bounds) > 1
            else [values[rows] for values in self.single_fit.values[1:]]
        )
        return VectorizedCopulaBatch(family, (family._from_tau(np.tanh(point[:, 0])), *nu))

    def compute_logpdf_and_gradient(self, point: Array, rows: Array) -> tuple[Array, list[Array]]:
        """Compute the (row_count, n) log densities and their derivative in each coordinate."""
        u, v = self.data.u[rows], self.data.v[rows]
        points = [point, *(point + step for step in _DIFFERENCE_STEP * np.eye(len(self.bounds)))]
        logpdf, *shifted_logpdfs = (
            self.build_copulas(trial, rows).evaluate("_logpdf", u, v) for trial in points
        )
        return logpdf, [(shifted - logpdf) / _DIFFERENCE_STEP for shifted in shifted_logpdfs]


def _compute_weights(fractions: Array) -> Array:
    """Convert K - 1 stick-breaking fractions per row to K weights."""
    ones = np.ones((len(fractions), 1))
    return np.hstack([fractions, ones]) * np.hstack([ones, np.cumprod(1 - fractions, axis=1)])


def fit_mixture(
    families: Sequence[Any], data: Observations
) -> tuple[list[VectorizedCopulaBatch], Array, Array, Array]:
    """Fit a mixture in every window, starting from equal weights and the window's tau.

    The likelihood often has a maximum for each choice of the weakest component, so a mixture of one-parameter
    families is also searched with each component starting near independence. With a rotation by 90 or 270
    degrees, both signs of each two-sided family are tried. A single family is returned where its likelihood
    exceeds the best of these local maxima.

    Parameters
    ----------
    families : sequence
        Component families.
    data : Observations
        Training windows.

    Returns
    -------
    copulas : list of VectorizedCopulaBatch
        One batch per component.
    weights : ndarray of shape (window_count, component_count)
        Mixture weights.
    clamped, loglik : ndarray of shape (window_count,)
        Whether the fit is at a bound, and its log-likelihood.
    """
    components = [_Component(family, data) for family in families]
    split_indices = np.cumsum([len(component.bounds) for component in components])
    equal_fractions = [
        np.full(data.window_count, 1 / remaining_count) for remaining_count in range(len(components), 1, -1)
    ]
    start = np.column_stack(
        [*(column for component in components for column in component.start), *equal_fractions]
    )
    bounds = [
        *(bound_pair for component in components for bound_pair in component.bounds),
        *[(_MIN_FRACTION, 1 - _MIN_FRACTION)] * len(equal_fractions),
    ]
    low, high = np.array(bounds).T

    def compute_logpdf_and_gradient(windows: Array, point: Array, rows: Array) -> tuple[Array, Array]:
        *coordinates, fractions = np.split(point, split_indices, axis=1)
        evaluated = [
            component.compute_logpdf_and_gradient(component_point, windows[rows])
            for component, component_point in zip(components, coordinates, strict=True)
        ]
        log_terms = np.log(_compute_weights(fractions)).T[..., None] + np.array(
            [density for density, _ in evaluated]
        )
        max_log_term = log_terms.max(0)
        posterior = np.exp(log_terms - max_log_term)
        total = posterior.sum(0)
        posterior /= total
        scores = [
            responsibility * slope
            for responsibility, (_, slopes) in zip(posterior, evaluated, strict=True)
            for slope in slopes
        ]
        for index, fraction in enumerate(fractions.T[..., None]):
            scores.append(posterior[index] / fraction - posterior[index + 1 :].sum(0) / (1 - fraction))
        return max_log_term + np.log(total), np.stack(scores, axis=1)

    starts, tau_columns = [start], np.r_[0, split_indices[:-1]]
    if any(component.degrees % 180 for component in components):
        two_sided = np.isin(np.arange(len(low)), tau_columns) & (low < 0)
        starts += [np.where(two_sided, side, start) for side in (-0.3, 0.3) if two_sided.any()]
    if split_indices[-1] == len(components):  # A free nu would make these searches several times slower.
        starts += [np.where(np.arange(len(low)) == column, _WEAK_TAU, start) for column in tau_columns]
    all_rows, best, loglik = np.arange(data.window_count), np.empty(start.shape), np.empty(data.window_count)
    for block in iter_row_blocks(data.window_count, data.n * len(starts), _MAX_BLOCK_SIZE):
        windows = all_rows[block]
        points, logliks = maximise_likelihood(
            partial(compute_logpdf_and_gradient, np.tile(windows, len(starts))),
            np.vstack([initial_point[block] for initial_point in starts]),
            low,
            high,
        )
        logliks = np.where(np.isnan(logliks), -np.inf, logliks)
        indices = logliks.reshape(len(starts), -1).argmax(0) * len(windows) + np.arange(len(windows))
        best[block], loglik[block] = points[indices], logliks[indices]
    *coordinates, fractions = np.split(best, split_indices, axis=1)
    copulas = [
        component.build_copulas(component_point, all_rows)
        for component, component_point in zip(components, coordinates, strict=True)
    ]
    weights, clamped = _compute_weights(fractions), np.zeros(data.window_count, dtype=bool)
    for index, component in enumerate(components):
        is_better = component.loglik > loglik
        loglik[is_better], clamped[is_better] = component.loglik[is_better], component.clamped[is_better]
        weights[is_better] = np.eye(len(components))[index]
        for mixture_values, single_values in zip(
            copulas[index].values, component.single_fit.values, strict=True
        ):
            mixture_values[is_better] = single_values[is_better]
    rotated = [
        batch.with_rotation(component.degrees) for batch, component in zip(copulas, components, strict=True)
    ]
    return rotated, weights, clamped, loglik
