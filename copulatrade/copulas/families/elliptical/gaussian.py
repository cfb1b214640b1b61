"""The Gaussian copula."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from copulatrade.copulas.estimation.batches import Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.one_parameter import maximise_over_tau
from copulatrade.copulas.families.elliptical.base import Elliptical
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.correlation import MAX_RHO, compute_quadratic_form


@dataclass(frozen=True)
class Gaussian(Elliptical):
    """The Gaussian copula, C(u, v) = Phi2(Phi^-1(u), Phi^-1(v); rho).

    Phi is the standard normal CDF and Phi2 the bivariate one. There is no tail dependence. Kendall's tau is
    (2 / pi) asin(rho).

    Parameters
    ----------
    rho : float
        Correlation parameter, in (-1, 1).
    """

    methods: ClassVar[tuple[str, ...]] = ("scores", "tau", "spearman", "mle", "distance")

    def _compute_scores(self, u: Array) -> Array:
        return ndtri(u)

    def _transform_normals(self, z: Array, rng: np.random.Generator) -> Array:
        return ndtr(z)

    def _radial_survival(self, form: Array) -> Array:
        return np.exp(np.maximum(-0.5 * form, -700))  # exp is slow where it underflows

    def _logpdf(self, u: Array, v: Array) -> Array:
        x, y, rho = ndtri(u), ndtri(v), self.rho
        return (x * x + y * y - compute_quadratic_form(x, y, rho) - np.log((1 - rho) * (1 + rho))) / 2

    def _score_conditional(self, x: Array, given: Array) -> Array:
        return ndtr((x - self.rho * given) / np.sqrt((1 - self.rho) * (1 + self.rho)))

    def _quantile(self, q: Array, u: Array) -> Array:
        return ndtr(self.rho * ndtri(u) + np.sqrt((1 - self.rho) * (1 + self.rho)) * ndtri(q))

    def _compute_spearman(self) -> Array:
        return 6 / np.pi * np.arcsin(self.rho / 2)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, 0.0

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        if method not in ("scores", "mle"):
            return super()._estimate(data, method)

        # The likelihood depends on the normal scores only through their first and second moments.
        mean_x, mean_y, xx, yy, xy = _compute_score_moments(data)

        def compute_loglik(rho: Array, rows: Array | slice) -> Array:
            squares, determinant = xx[rows] + yy[rows], (1 - rho) * (1 + rho)
            return data.n * (rho * (2 * xy[rows] - rho * squares) / determinant - np.log(determinant)) / 2

        if method == "mle":
            tau, clamped = maximise_over_tau(
                cls, lambda tau, rows: compute_loglik(cls._from_tau(tau), rows), data.window_count
            )
            rho = cls._from_tau(tau)
        else:
            rho = (xy - mean_x * mean_y) / np.sqrt((xx - mean_x * mean_x) * (yy - mean_y * mean_y))
            clamped, rho = np.abs(rho) > MAX_RHO, np.clip(rho, -MAX_RHO, MAX_RHO)
        return Estimate(VectorizedCopulaBatch(cls, (rho,)), clamped, compute_loglik(rho, slice(None)))


def _compute_score_moments(data: Observations) -> Array:
    """Compute each window's means of x, y, x^2, y^2 and xy, for normal scores x and y."""
    sums = np.empty((5, data.window_count))
    # Looking up the score of each rank saves about 20% of a Gaussian calibration.
    table = (
        ndtri(np.arange(2 * data.n + 1) / (2 * data.n + 2))
        if data.is_ranked and data.window_count > 1
        else None
    )
    for rows in iter_row_blocks(data.window_count, data.n):
        if table is None:
            x, y = ndtri(data.u[rows]), ndtri(data.v[rows])
        else:
            x, y = (table.take(ranks.levels[rows]) for ranks in data.ranks)
        sums[:, rows] = [term.sum(1) for term in (x, y, x * x, y * y, x * y)]
    return sums / data.n
