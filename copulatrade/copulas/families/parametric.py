"""Base classes of the closed-form families: parameter validation, argument validation and estimation."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.batches import Estimate
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.estimation.one_parameter import ONE_PARAMETER_ESTIMATORS
from copulatrade.copulas.numerics.arrays import (
    BLOCK_SIZE,
    Array,
    clip_probabilities,
    iter_row_blocks,
    validate_probabilities,
)
from copulatrade.copulas.numerics.correlation import MAX_TAU
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.copulas.numerics.solvers import build_square_quadrature
from copulatrade.errors import CopulatradeWarning, InputError

Formula = Callable[[Array, Array], Array]


def evaluate_formula(
    formula: Formula, u: ArrayLike, v: ArrayLike, set_boundary: Callable[..., Array] | None = None
) -> Array:
    """Validate the arguments and apply a formula for the open unit square, in cache-sized blocks.

    Parameters
    ----------
    formula : callable
        Function of two arrays with values in (0, 1).
    u, v : array_like
        Probabilities in [0, 1] of legs A and B, broadcast together.
    set_boundary : callable, optional
        `set_boundary(result, u, v)` returns exact values where an argument is 0 or 1.
    """
    (a, a_on_boundary), (b, b_on_boundary) = validate_probabilities(u), validate_probabilities(v)
    if a.shape != b.shape:
        try:
            a, b = np.broadcast_arrays(a, b)
        except ValueError:
            raise InputError(f"The arguments' shapes {a.shape} and {b.shape} do not broadcast.") from None
    x, y = (clip_probabilities(a) if a_on_boundary else a), (clip_probabilities(b) if b_on_boundary else b)
    if a.ndim and a.size <= BLOCK_SIZE:
        result = formula(x, y)
    else:
        x, y, result = x.ravel(), y.ravel(), np.empty(a.size)
        for block in iter_row_blocks(a.size, 1):
            result[block] = formula(x[block], y[block])
        result = result.reshape(a.shape)
    return (set_boundary(result, a, b) if set_boundary and (a_on_boundary or b_on_boundary) else result)[()]


class ClampedFitWarning(CopulatradeWarning):
    """An estimate was clamped to the parameter range of its family."""


def warn_clamped(copula: object) -> None:
    """Warn the caller of `fit` that the estimate is at a parameter bound.

    Parameters
    ----------
    copula : Copula
        Fitted copula.
    """
    message = f"The data's dependence is outside this family's range, so the fit is clamped to {copula}."
    warnings.warn(f"{message} Try a rotation or another family.", ClampedFitWarning, stacklevel=3)


def set_conditional_boundary(result: Array, level: Array, _: Array) -> Array:
    """Set a conditional CDF or quantile function to exactly 0 at 0 and 1 at 1.

    Parameters
    ----------
    result, level : ndarray
        Computed values, and the argument they were computed at.
    """
    return np.where((level == 0) | (level == 1), level, result)


def set_cdf_boundary(result: Array, u: Array, v: Array) -> Array:
    """Enforce C(u, 1) = u, C(u, 0) = 0 and C(u, v) <= min(u, v).

    Parameters
    ----------
    result : ndarray
        Computed CDF values.
    u, v : array_like
        Probabilities in [0, 1] of legs A and B, broadcast together.
    """
    return np.where(np.maximum(u, v) == 1, np.minimum(u, v), np.minimum(result, np.minimum(u, v)))


class Exchangeable(Copula):
    """A copula with C(u, v) = C(v, u), given by formulas for the open unit square."""

    @abstractmethod
    def _cdf(self, u: Array, v: Array) -> Array: ...

    @abstractmethod
    def _logpdf(self, u: Array, v: Array) -> Array: ...

    @abstractmethod
    def _conditional(self, u: Array, given: Array) -> Array:
        """Evaluate the CDF of one variable at `u`, conditional on the other being `given`."""

    @preserve_index
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(self._cdf, u, v, set_cdf_boundary)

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
        return evaluate_formula(self._conditional, u, v, set_conditional_boundary)

    @preserve_index
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u), the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(self._conditional, v, u, set_conditional_boundary)

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self._conditional(u, v), self._conditional(v, u)

    @preserve_index
    def quantile_curve(self, q: ArrayLike, u: ArrayLike) -> Array:
        """Find the v at which `v_given_u(u, v)` equals `q`.

        Parameters
        ----------
        q : array_like
            Conditional probability levels in [0, 1].
        u : array_like
            Probabilities in [0, 1] of leg A.
        """
        if formula := getattr(self, "_quantile", None):
            return evaluate_formula(formula, q, u, set_conditional_boundary)
        return super().quantile_curve(q, u)


class ClosedForm(Copula):
    """A family whose parameters are the fields of a frozen dataclass.

    The formulas broadcast over the parameters, so one instance from `_create_unchecked` represents many
    windows.
    """

    __match_args__: ClassVar[tuple[str, ...]]  # the parameters' names, set by @dataclass

    def _validate_parameter(self, name: str, is_valid: Callable[[float], bool], requirement: str) -> None:
        raw_value = getattr(self, name)
        try:
            value = float(raw_value)
        except TypeError, ValueError:
            value = np.nan
        if not (np.isfinite(value) and is_valid(value)):
            raise InputError(f"{type(self).__name__} needs {name} {requirement}, not {raw_value!r}.")
        object.__setattr__(self, name, value)

    @classmethod
    def _create_unchecked(cls, *values: Any) -> Self:
        """Create an instance without validation, so that the parameters may be arrays."""
        copula = object.__new__(cls)
        for name, value in zip(cls.__match_args__, values, strict=True):
            object.__setattr__(copula, name, value)
        return copula

    @classmethod
    @abstractmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        """Fit every window."""

    @classmethod
    def fit(cls, u: ArrayLike, v: ArrayLike, method: str | None = None) -> Self:
        """Estimate the parameters from paired observations.

        If the dependence is outside the family's range, warn and return the nearest valid parameters.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str, optional
            Estimator, one of `methods`. The default is the first.

        Returns
        -------
        Copula
            A fitted instance of this class.
        """
        estimate = cls._estimate(Observations.from_sample(u, v), cls._resolve_method(method))
        copula = estimate.copulas.get_copula(0)
        if estimate.clamped[0]:
            warn_clamped(copula)
        return copula

    @property
    def _opposite_tail_dependence(self) -> tuple[float, float]:
        return 0.0, 0.0


class Parametric(Exchangeable, ClosedForm):
    """An exchangeable closed-form family whose first parameter determines Kendall's tau."""

    methods: ClassVar[tuple[str, ...]] = ("tau", "spearman", "mle", "distance")
    #: The values of tau that a fit may take.
    tau_range: ClassVar[tuple[float, float]] = (0.0, MAX_TAU)

    @staticmethod
    @abstractmethod
    def _from_tau(tau: Array) -> Array:
        """Compute the first parameter for each tau within `tau_range`."""

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        return ONE_PARAMETER_ESTIMATORS[method](cls, data)

    def _compute_spearman(self) -> Array:
        u, v, weights = build_square_quadrature(16)
        return 12 * ((self._cdf(u, v) - u * v) * weights).sum(-1)

    @property
    def spearman(self) -> float:
        """Spearman's rho, in [-1, 1]."""
        return np.asarray(self._compute_spearman()).item()
