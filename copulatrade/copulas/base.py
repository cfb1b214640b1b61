"""The interface of a bivariate copula, with numerical defaults."""

import dataclasses
from abc import ABC, abstractmethod
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.numerics.arrays import (
    EPSILON,
    Array,
    Seed,
    clip_probabilities,
    create_rng,
    validate_probabilities,
)
from copulatrade.copulas.numerics.labels import preserve_index, require_equal_indexes
from copulatrade.copulas.numerics.solvers import build_quadrature, build_square_quadrature, find_roots
from copulatrade.errors import InputError, make_unknown_name_error

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def compute_information_criterion(
    criterion: str, loglik: Array | float, n_parameters: int, n: int
) -> Array | float:
    """Compute -2 loglik plus a penalty per parameter of 2 (AIC), ln n (BIC) or 2 ln ln n (HQIC).

    Parameters
    ----------
    criterion : {"aic", "bic", "hqic"}
        Information criterion.
    loglik : float or ndarray
        Log-likelihood.
    n_parameters, n : int
        Numbers of free parameters and of observations.
    """
    penalty = 2 * np.log(np.log(n)) if criterion == "hqic" else {"aic": 2, "bic": np.log(n)}[criterion]
    return n_parameters * penalty - 2 * loglik


class Copula(ABC):
    """Base class of bivariate copulas: the joint distribution of uniform U (leg A) and V (leg B).

    A subclass defines `fit`, `cdf`, `logpdf`, `u_given_v` and `v_given_u`. Every other member has a numerical
    default. Array arguments broadcast together, and the result has their broadcast shape. The built-in
    families return a Series for a Series, with the same index.

    Attributes
    ----------
    methods : tuple of str
        Estimators that `fit` accepts, the default first. Empty if there is no choice.
    samplers : tuple of str
        Samplers that `sample` accepts, the default first.
    warm_starts : bool
        If true, windows are fitted in order, as `fit(u, v, seed=seed, start=previous_copula)`.

    Notes
    -----
    Closed forms are tested against mpmath for u and v from 1e-10 to 1 - 1e-10, and tau up to 0.98. No fit
    goes beyond a tau of 0.999. Near a rotation's reflected edge, tiny probabilities lose their relative
    accuracy.
    """

    methods: ClassVar[tuple[str, ...]] = ()
    #: Sampler NAME is implemented by the method `_sample_NAME`.
    samplers: ClassVar[tuple[str, ...]] = ("conditional",)
    warm_starts: ClassVar[bool] = False
    #: Whether the copula of a bar depends on earlier bars.
    _is_dynamic: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def fit(cls, u: ArrayLike, v: ArrayLike, method: Any = None) -> Copula:
        """Estimate the copula from paired observations.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str, optional
            Estimator, one of `methods`. The default is the first.

        Returns
        -------
        Copula
            The fitted copula.
        """

    @classmethod
    def _resolve_method(cls, method: str | None) -> str:
        """Validate `method` against `methods`, and replace None with the default."""
        if method is not None and method not in cls.methods:
            raise make_unknown_name_error(f"{cls.__name__} estimator", method, cls.methods)
        return method or next(iter(cls.methods), "")

    @abstractmethod
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v) = P(U <= u, V <= v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """

    @abstractmethod
    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density c(u, v) = d2C / du dv.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """

    @abstractmethod
    def u_given_v(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(U <= u | V = v) = dC/dv, the mispricing index of leg A.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """

    @abstractmethod
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u) = dC/du, the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """

    @preserve_index
    def pdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the density c(u, v) = d2C / du dv.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return np.exp(self.logpdf(u, v))

    def log_likelihood(self, u: ArrayLike, v: ArrayLike) -> float:
        """Compute the log-likelihood of observations, in nats. Higher is better.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in [0, 1], in time order.
        """
        require_equal_indexes(u, v)
        a, b = validate_probabilities(u)[0], validate_probabilities(v)[0]
        if a.ndim != 1 or a.shape != b.shape or not a.size or np.isnan(a + b).any():
            raise InputError(
                f"u and v must be non-empty 1-D arrays of equal length without NaN; they have shapes "
                f"{a.shape} and {b.shape}, and {np.isnan(a).sum() + np.isnan(b).sum()} NaN. Drop those rows."
            )
        return self._compute_loglik(a, b)

    def aic(self, u: ArrayLike, v: ArrayLike) -> float:
        """Compute Akaike's information criterion, 2 `n_parameters` - 2 `log_likelihood`. Lower is better.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in [0, 1], in time order.
        """
        return float(
            compute_information_criterion("aic", self.log_likelihood(u, v), self.n_parameters, np.size(u))
        )

    def bic(self, u: ArrayLike, v: ArrayLike) -> float:
        """Compute the Bayesian information criterion, ln(n) `n_parameters` - 2 `log_likelihood`.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in [0, 1], in time order.
        """
        return float(
            compute_information_criterion("bic", self.log_likelihood(u, v), self.n_parameters, np.size(u))
        )

    def plot(self, kind: Literal["density", "cdf", "quantiles", "points", "normal"] = "density") -> Figure:
        """Plot the copula.

        Parameters
        ----------
        kind : {"density", "cdf", "quantiles", "points", "normal"}
            Contours of the density on normal margins, contours of the CDF, conditional quantile curves, or
            2,000 seeded draws on uniform or on normal margins.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        from copulatrade.copulas.plotting import plot_copula

        return plot_copula(self, kind)

    def _compute_loglik(self, u: Array, v: Array) -> float:
        """Compute the log-likelihood of training observations in time order."""
        return float(np.sum(self.logpdf(u, v)))

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Compute both conditional CDFs in the open unit square. An override may share terms between them."""
        return self.u_given_v(u, v), self.v_given_u(u, v)

    @preserve_index
    def quantile_curve(self, q: ArrayLike, u: ArrayLike) -> Array:
        """Invert `v_given_u` in v.

        Parameters
        ----------
        q : array_like
            Conditional probability levels in [0, 1].
        u : array_like
            Conditioning values in [0, 1], broadcast with `q`.

        Returns
        -------
        ndarray
            The v at which `v_given_u(u, v)` equals `q`.
        """
        levels, given = np.broadcast_arrays(validate_probabilities(q)[0], validate_probabilities(u)[0])
        flat_levels, flat_u = levels.ravel(), given.ravel()

        # The search is over the log-odds of v, which resolves both tails.
        def compute_residual(log_odds: Array, indices: Array) -> Array:
            return self.v_given_u(flat_u[indices], 1 / (1 + np.exp(-log_odds))) - flat_levels[indices]

        bound = np.full(flat_levels.size, -np.log(2 * EPSILON))
        v = 1 / (1 + np.exp(-find_roots(compute_residual, -bound, bound)))
        return np.where((flat_levels == 0) | (flat_levels == 1), flat_levels, v).reshape(levels.shape)[()]

    def sample(self, n: int, rng: Seed = None, method: str | None = None) -> Array:
        """Draw independent observations.

        Parameters
        ----------
        n : int
            Number of draws.
        rng : int or Generator, optional
            Seed or random generator. With None, every call gives new draws.
        method : str, optional
            Sampler, one of `samplers`. The default is the first.

        Returns
        -------
        ndarray of shape (n, 2)
            Columns u and v, in (0, 1).
        """
        method = self.samplers[0] if method is None else method
        if method not in self.samplers:
            raise make_unknown_name_error(f"{type(self).__name__} sampler", method, self.samplers)
        return clip_probabilities(getattr(self, f"_sample_{method}")(n, create_rng(n, rng)))

    def paths(self, count: int, bars: int, rng: Seed = None, method: str | None = None) -> Array:
        """Simulate paths of consecutive bars. Bars are independent in every family except DCC.

        Parameters
        ----------
        count : int
            Number of paths.
        bars : int
            Number of bars per path.
        rng : int or Generator, optional
            Seed or random generator. With None, every call gives new draws.
        method : str, optional
            Sampler, one of `samplers`. The default is the first.

        Returns
        -------
        ndarray of shape (count, bars, 2)
            The last axis holds u and v.
        """
        return self.sample(count * bars, rng, method).reshape(count, bars, 2)

    def _sample_conditional(self, n: int, rng: np.random.Generator) -> Array:
        u, q = clip_probabilities(rng.random((2, n)))
        return np.column_stack([u, self.quantile_curve(q, u)])

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name; by default a dataclass's numeric fields."""
        fields: tuple[Any, ...] = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        values = {field.name: getattr(self, field.name) for field in fields}
        return {name: float(value) for name, value in values.items() if isinstance(value, Real)}

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return len(self.parameters)

    @property
    def tau(self) -> float:
        """Kendall's tau: 1 - 4 * integral of (dC/du)(dC/dv) over the unit square."""
        u, v, weights = build_square_quadrature(32)
        return float(1 - 4 * (self.u_given_v(u, v) * self.v_given_u(u, v) * weights).sum())

    @property
    def spearman(self) -> float:
        """Spearman's rho: 12 times the integral of C(u, v) - uv."""
        u, v, weights = build_square_quadrature(16)
        return float(12 * ((self.cdf(u, v) - u * v) * weights).sum())

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients.

        They are the limits of C(t, t) / t as t -> 0 and of (1 - 2t + C(t, t)) / (1 - t) as t -> 1. The
        numerical default evaluates them 1e-6 from the corner.
        """
        tail = 1e-6
        corners = np.array([tail, 1 - tail])
        low, high = self.cdf(corners, corners)
        lower, upper = np.clip([low / tail, 2 - (1 - high) / tail], 0, 1)
        return float(lower), float(upper)

    @property
    def _opposite_tail_dependence(self) -> tuple[float, float]:
        """Tail dependence at (U low, V high) and (U high, V low), which rotations need."""
        tail = 1e-6
        corners = np.array([tail, 1 - tail])
        first, second = np.clip(1 - self.cdf(corners, corners[::-1]) / tail, 0, 1)
        return float(first), float(second)

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        levels = validate_probabilities(w)[0]
        nodes, weights = build_quadrature(20)
        column = np.clip(levels.reshape(-1, 1), 1e-12, 1 - 1e-12)
        # K(w) = w + the integral of `v_given_u` along the level curve C = w. The curve bends near u = w, so
        # the nodes are spaced in ln u.
        grid = np.exp(np.log(column) * nodes)
        u, level = grid.ravel(), np.repeat(column, nodes.size)
        v = find_roots(
            lambda v, indices: self.cdf(u[indices], v) - level[indices], level, 1 + level - u, 1e-9
        )
        conditionals = self.v_given_u(u, np.minimum(v, 1)).reshape(grid.shape)
        area = -(conditionals * grid * np.log(column) * weights).sum(1).reshape(levels.shape)
        return np.where(levels == 0, 0.0, np.minimum(levels + area, 1))[()]
