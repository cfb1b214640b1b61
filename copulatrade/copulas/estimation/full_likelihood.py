"""Full maximum likelihood: both margins and the copula together, starting from the two-step fit."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from copulatrade import progress
from copulatrade.copulas.estimation.batches import VectorizedCopulaBatch
from copulatrade.copulas.estimation.forecasts import FitGroup
from copulatrade.copulas.estimation.student_profile import INVERSE_NU_GRID
from copulatrade.copulas.estimation.training import RetainedMargins, TrainingBatch
from copulatrade.copulas.margins.parametric import NU_RANGE, ParametricMargin
from copulatrade.copulas.numerics.arrays import Array

_DIFFERENCE_STEP = 1e-5


class _JointLikelihood:
    """The joint likelihood of one window's margins and copula.

    The coordinates are the copula's artanh(tau) and 1 / nu, then for each leg the location shift in units of
    the initial scale, ln(scale / initial scale) and 1 / nu.
    """

    def __init__(
        self, copula: VectorizedCopulaBatch, legs: list[ParametricMargin], observed: list[Array]
    ) -> None:
        self.copula, self.legs, self.observed = copula, legs, observed
        tau_bounds = np.arctanh(copula.family.tau_range)
        tau = np.arctanh(copula.with_rotation(0).get_copula(0).tau)
        start = [tau, 1 / copula.values[1][0] if len(copula.values) > 1 else np.nan]
        bounds = [tau_bounds, INVERSE_NU_GRID[[0, -1]]]
        for leg in legs:
            start += [0, 0, 1 / leg.nu[0]]
            bounds += [(-5, 5), (-2, 2), (1 / NU_RANGE[1], 1 / NU_RANGE[0])]
        self.bounds = np.array(bounds)
        self.start = np.clip(start, *self.bounds.T)
        self.free_indices = np.flatnonzero(~np.isnan(self.start))

    def build_model(self, free_values: Array) -> tuple[VectorizedCopulaBatch, list[ParametricMargin]]:
        """Build the copulas and margins for each row of `free_values`."""
        points = np.tile(self.start, (len(free_values), 1))
        points[:, self.free_indices] = free_values
        z, inverse_nu, *margin_coordinates = points.T.copy()
        family = self.copula.family
        values = (family._from_tau(np.clip(np.tanh(z), *family.tau_range)), 1 / inverse_nu)
        legs = [
            ParametricMargin(
                leg.kinds.repeat(len(z)),
                leg.loc + leg.scale * shift,
                leg.scale * np.exp(log_scale),
                1 / margin_inverse_nu,
            )
            for leg, (shift, log_scale, margin_inverse_nu) in zip(
                self.legs, (margin_coordinates[:3], margin_coordinates[3:]), strict=True
            )
        ]
        return replace(self.copula, values=values[: len(self.copula.values)]), legs

    def compute_logliks(self, free_values: Array) -> tuple[Array, Array]:
        """Compute the copula's and the margins' log-likelihoods for each row of `free_values`."""
        copula, (a, b) = self.build_model(free_values)
        x, y = (np.broadcast_to(values, (len(free_values), len(values))) for values in self.observed)
        return copula.compute_loglik(a.cdf(x), b.cdf(y)), a.compute_loglik(x) + b.compute_loglik(y)

    def _compute_loss(self, point: Array) -> tuple[float, Array]:
        """Compute the loss and its central-difference gradient, evaluating all points in one batch."""
        steps, bounds = _DIFFERENCE_STEP * np.eye(len(point)), self.bounds[self.free_indices].T
        up, down = np.clip(point + steps, *bounds), np.clip(point - steps, *bounds)
        losses = -np.add(*self.compute_logliks(np.vstack([point, up, down]))) / len(self.observed[0])
        above, below = losses[1:].reshape(2, -1)
        return losses[0], (above - below) / np.diagonal(up - down)

    def find_maximum(self) -> Array:
        start = self.start[self.free_indices]
        options = {"maxiter": 100, "ftol": 1e-11, "gtol": 1e-6}
        solution = minimize(
            self._compute_loss, start, jac=True, bounds=self.bounds[self.free_indices], options=options
        )
        return (solution.x if solution.fun < self._compute_loss(start)[0] else start)[None]


def refit_jointly(group: FitGroup, batch: TrainingBatch) -> tuple[FitGroup, RetainedMargins]:
    """Refit the margins and the copula of each window together.

    Parameters
    ----------
    group : FitGroup
        Two-step fits, used as initial values.
    batch : TrainingBatch
        Training windows with parametric margins.

    Returns
    -------
    group : FitGroup
        New fits. `loglik` is still the copula's term only.
    margins : RetainedMargins
        The refitted margins.
    """
    two_step: Any = group.copulas
    shared_margins: Any = batch.legs
    legs = [
        leg.select(np.arange(leg.window_count)) for leg in shared_margins
    ]  # copies, which this family then owns
    copulas = two_step.select(np.arange(len(group.rows)))
    clamped, loglik = group.clamped.copy(), group.loglik.copy()
    for index in progress.track_progress(range(len(group.rows)), f"Fitting {group.name}"):
        row = group.rows[index : index + 1]
        observed = [batch.x[row[0]], batch.y[row[0]]]
        # An optimiser's path depends on the order of its variables; fix it, so that legs swap exactly.
        swap = two_step.degrees in (0, 180) and observed[0].tobytes() > observed[1].tobytes()
        order = slice(None, None, -1 if swap else 1)
        likelihood = _JointLikelihood(
            two_step.select([index]), [leg.select(row) for leg in legs[order]], observed[order]
        )
        best = likelihood.find_maximum()
        copula, fitted = likelihood.build_model(best)
        for values, value in zip(copulas.values, copula.values, strict=True):
            values[index] = value[0]
        for leg, fitted_margin in zip(legs[order], fitted, strict=True):
            leg.loc[row], leg.scale[row], leg.nu[row] = (
                fitted_margin.loc,
                fitted_margin.scale,
                fitted_margin.nu,
            )
        clamped[index], loglik[index] = (
            best[0, 0] in likelihood.bounds[0],
            likelihood.compute_logliks(best)[0][0],
        )
    return FitGroup(group.name, group.rows, copulas, clamped, loglik), RetainedMargins(
        batch, (legs[0], legs[1])
    )
