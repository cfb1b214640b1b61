"""The Student-t copula, with estimated or fixed degrees of freedom."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.estimation.batches import Estimate
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.student_grid import estimate_by_scores
from copulatrade.copulas.estimation.student_profile import estimate_by_profile
from copulatrade.copulas.families.elliptical.base import Elliptical
from copulatrade.copulas.families.parametric import warn_clamped
from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.correlation import compute_quadratic_form
from copulatrade.copulas.numerics.t_likelihood import (
    build_spearman_quadrature,
    compute_scaled_scores,
    compute_student_loglik,
)
from copulatrade.errors import make_unknown_name_error


@dataclass(frozen=True)
class StudentT(Elliptical):
    """The Student-t copula, C(u, v) = T2(T^-1(u), T^-1(v); rho, nu).

    T is the CDF of the t distribution with `nu` degrees of freedom, and T2 the bivariate one. Both tails are
    equally dependent. Kendall's tau is (2 / pi) asin(rho).

    Parameters
    ----------
    rho : float
        Correlation parameter, in (-1, 1).
    nu : float
        Degrees of freedom, at least 0.5. Smaller values give stronger tail dependence; the limit at infinity
        is `Gaussian(rho)`.
    """

    nu: Any

    methods: ClassVar[tuple[str, ...]] = (
        "scores",
        "tau",
        "spearman",
        "mle",
        "distance",
        "mashal-zeevi",
        "fixed-point",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_parameter("nu", lambda nu: nu >= 0.5, "of 0.5 or more")

    def _compute_scores(self, u: Array) -> Array:
        return tdist.ppf(self.nu, u)

    def _transform_normals(self, z: Array, rng: np.random.Generator) -> Array:
        return tdist.cdf(self.nu, z / np.sqrt(rng.chisquare(self.nu, (len(z), 1)) / self.nu))

    def _radial_survival(self, form: Array) -> Array:
        return np.exp(np.log1p(form * (1 / self.nu)) * (-self.nu / 2))

    def _logpdf(self, u: Array, v: Array) -> Array:
        (x, log_x), (y, log_y) = compute_scaled_scores(self.nu, u), compute_scaled_scores(self.nu, v)
        return compute_student_loglik(
            self.rho, self.nu, 1, log_x + log_y, np.log1p(compute_quadratic_form(x, y, self.rho))
        )

    def _compute_conditional_scale(self, given: Array) -> Array:
        """Compute the scale of one score given the other. Its distribution is t with nu + 1 degrees of
        freedom.
        """
        return np.sqrt((self.nu + given * given) * ((1 - self.rho) * (1 + self.rho) / (self.nu + 1)))

    def _score_conditional(self, x: Array, given: Array) -> Array:
        return tdist.cdf(self.nu + 1, (x - self.rho * given) / self._compute_conditional_scale(given))

    def _quantile(self, q: Array, u: Array) -> Array:
        given = self._compute_scores(u)
        return tdist.cdf(
            self.nu, self.rho * given + self._compute_conditional_scale(given) * tdist.ppf(self.nu + 1, q)
        )

    def _compute_spearman(self) -> Array:
        nodes, weights = build_spearman_quadrature(self.nu)
        return (np.arcsin(self.rho * nodes) * weights).sum(-1)

    def _compute_tail_dependence(self, rho: float) -> tuple[float, float]:
        tail = 2 * float(tdist.cdf(self.nu + 1, -np.sqrt([(self.nu + 1) * (1 - rho) / (1 + rho)]))[0])
        return tail, tail

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return self._compute_tail_dependence(self.rho)

    @property
    def _opposite_tail_dependence(self) -> tuple[float, float]:
        return self._compute_tail_dependence(-self.rho)

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        if method == "scores":
            return estimate_by_scores(cls, data)
        return estimate_by_profile(cls, data, method)


class FixedStudentT(StudentT):
    """A Student-t copula whose nu was not estimated, so that information criteria count only rho."""

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return 1


@dataclass(frozen=True)
class FixedNuFamily:
    """The family object for a name such as `student5`. Call it with rho, or `fit` it.

    Parameters
    ----------
    nu : float
        Fixed degrees of freedom.
    """

    nu: float

    methods: ClassVar[tuple[str, ...]] = StudentT.methods
    samplers: ClassVar[tuple[str, ...]] = StudentT.samplers
    warm_starts: ClassVar[bool] = False

    def __call__(self, rho: float) -> FixedStudentT:
        return FixedStudentT(rho, self.nu)

    def _estimate(self, data: Observations, method: str) -> Estimate:
        return estimate_by_profile(FixedStudentT, data, method, np.full(data.window_count, self.nu))

    def fit(self, u: ArrayLike, v: ArrayLike, method: str | None = None) -> FixedStudentT:
        """Estimate rho at the fixed nu.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str, optional
            Estimator, one of `methods`. The default is the first.
        """
        if method is not None and method not in self.methods:
            raise make_unknown_name_error("StudentT estimator", method, self.methods)
        estimate = self._estimate(Observations.from_sample(u, v), method or self.methods[0])
        if estimate.clamped[0]:
            warn_clamped(estimate.copulas.get_copula(0))
        return estimate.copulas.get_copula(0)
