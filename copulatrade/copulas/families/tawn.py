"""Tawn's asymmetric logistic copula, parametrised as in pyvinecopulib."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.estimation.batches import Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.multi_parameter import estimate_within_bounds
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.families.parametric import (
    ClosedForm,
    evaluate_formula,
    set_cdf_boundary,
    set_conditional_boundary,
)
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities, log_add_exp, validate_probabilities
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.copulas.numerics.solvers import build_quadrature


@dataclass(frozen=True)
class Tawn(ClosedForm):
    """Tawn's asymmetric logistic copula, with upper tail dependence.

    C(u, v) = exp(-L), where x = -ln u, y = -ln v and
    L = (1 - psi1) x + (1 - psi2) y + ((psi1 x)^theta + (psi2 y)^theta)^(1/theta).

    With psi1 = psi2 = 1 it is Gumbel. Swapping the legs swaps psi1 and psi2.

    Parameters
    ----------
    psi1, psi2 : float
        Asymmetry weights of legs A and B, in [0, 1].
    theta : float
        Dependence parameter, at least 1. At 1 the copula is independence.

    Notes
    -----
    Within pyvinecopulib's bounds, a fit has a tau from 0.09 to 0.86, and understates a strong asymmetry. That
    library's rotation by 90 degrees also swaps psi1 and psi2, whereas `Rotated` reflects one variable.
    """

    psi1: Any
    psi2: Any
    theta: Any

    methods: ClassVar[tuple[str, ...]] = ("mle",)
    #: The order of the parameters once the legs are swapped.
    _swapped_order: ClassVar[list[int]] = [1, 0, 2]
    #: The region that pyvinecopulib searches.
    _search_bounds: ClassVar = (0.3, 1), (0.3, 1), (1.5, 7)
    #: The likelihood can have a maximum for each direction of asymmetry, and one at low psi and high theta.
    _start_grids: ClassVar = (
        [(psi, psi, theta) for psi in (0.4, 0.7, 0.95) for theta in (1.6, 2.5, 5)],
        [(0.4, 0.9, theta) for theta in (1.6, 2.5, 5)],
        [(0.9, 0.4, theta) for theta in (1.6, 2.5, 5)],
        [(0.35, 0.35, 6.5), (0.35, 0.5, 6.5), (0.5, 0.35, 6.5)],
    )

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        estimate = estimate_within_bounds(cls, data)
        assert isinstance(estimate.copulas, VectorizedCopulaBatch)
        psi1, psi2, theta = estimate.copulas.values
        is_at_bound = np.isclose([psi1, psi2, theta, theta], np.c_[[0.3, 0.3, 1.5, 7]], rtol=1e-4).any(0)
        return replace(estimate, clamped=estimate.clamped | is_at_bound)

    def __post_init__(self) -> None:
        for name in ("psi1", "psi2"):
            self._validate_parameter(name, lambda psi: 0 <= psi <= 1, "from 0 to 1")
        self._validate_parameter("theta", lambda theta: theta >= 1, "of 1 or more")

    def _compute_norm_terms(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """Compute L, its norm term N, and the logarithms of dN/dx and dN/dy."""
        log_psi1, log_psi2 = np.log(np.maximum(self.psi1, 1e-100)), np.log(np.maximum(self.psi2, 1e-100))
        a, b = log_psi1 + np.log(x), log_psi2 + np.log(y)
        log_norm = log_add_exp(self.theta * a, self.theta * b) * (1 / self.theta)
        norm = np.exp(log_norm)
        return (
            (1 - self.psi1) * x + (1 - self.psi2) * y + norm,
            norm,
            log_psi1 + (self.theta - 1) * (a - log_norm),
            log_psi2 + (self.theta - 1) * (b - log_norm),
        )

    def _compute_terms(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Compute L, and the logarithms of dL/dx and dL/dy."""
        exponent, _, first, second = self._compute_norm_terms(x, y)
        with np.errstate(divide="ignore"):
            return (
                exponent,
                log_add_exp(np.log1p(-self.psi1), first),
                log_add_exp(np.log1p(-self.psi2), second),
            )

    def _logpdf(self, u: Array, v: Array) -> Array:
        x, y = -np.log(u), -np.log(v)
        exponent, norm, first, second = self._compute_norm_terms(x, y)
        # dL/dx = 1 - psi1 + dN/dx can underflow only at psi1 = 1, where dN/dx is factored out. Likewise in y.
        log_scale_x, log_scale_y = first * (self.psi1 == 1), second * (self.psi2 == 1)
        slope_x, slope_y = np.exp(first - log_scale_x), np.exp(second - log_scale_y)
        curvature = (self.theta - 1) * slope_x * slope_y / norm
        scaled_density = (1 - self.psi1 + slope_x) * (1 - self.psi2 + slope_y) + curvature
        return x + y - exponent + log_scale_x + log_scale_y + np.log(scaled_density)

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        x, y = -np.log(u), -np.log(v)
        exponent, log_dx, log_dy = self._compute_terms(x, y)
        return np.exp(np.minimum(y - exponent + log_dy, 0)), np.exp(np.minimum(x - exponent + log_dx, 0))

    @preserve_index
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(
            lambda u, v: np.exp(-self._compute_norm_terms(-np.log(u), -np.log(v))[0]), u, v, set_cdf_boundary
        )

    @preserve_index
    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(self._logpdf, u, v)

    @preserve_index
    def u_given_v(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(U <= u | V = v), the mispricing index of leg A.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(
            lambda u, v: self._compute_conditionals(u, v)[0], u, v, set_conditional_boundary
        )

    @preserve_index
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u), the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(
            lambda v, u: self._compute_conditionals(u, v)[1], v, u, set_conditional_boundary
        )

    def _evaluate_on_simplex(self) -> tuple[Array, Array, Array]:
        """Return L, (dL/dx)(dL/dy) and quadrature weights on x + y = 1, split where L bends most."""
        nodes, weights = build_quadrature(96)
        split_point = np.clip((self.psi2 + 1e-12) / (self.psi1 + self.psi2 + 2e-12), 1e-6, 1 - 1e-6)
        x = np.r_[split_point * nodes, split_point + (1 - split_point) * nodes]
        exponent, log_dx, log_dy = self._compute_terms(x, 1 - x)
        return exponent, np.exp(log_dx + log_dy), np.r_[split_point * weights, (1 - split_point) * weights]

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        exponent, slopes, weights = self._evaluate_on_simplex()
        return float(1 - (weights * slopes / exponent**2).sum())

    @property
    def spearman(self) -> float:
        """Spearman's rho, in [-1, 1]."""
        exponent, _, weights = self._evaluate_on_simplex()
        return float(12 * (weights / (1 + exponent) ** 2).sum() - 3)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return 0.0, max(float(2 - self._compute_terms(np.ones(1), np.ones(1))[0][0]), 0.0)

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        levels = validate_probabilities(w)[0]
        return np.minimum(levels * (1 - (1 - self.tau) * np.log(clip_probabilities(levels))), 1)
