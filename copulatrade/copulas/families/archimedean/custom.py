"""An Archimedean family defined by a user's generator."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit, logsumexp

from copulatrade.copulas.families.archimedean.base import OneParameterArchimedean
from copulatrade.copulas.numerics.arrays import EPSILON, Array, validate_probabilities
from copulatrade.copulas.numerics.correlation import MAX_TAU
from copulatrade.copulas.numerics.derivatives import SUPPORTED_FUNCTIONS, Jet
from copulatrade.copulas.numerics.logarithms import MAX_LOG, LogNumber
from copulatrade.copulas.numerics.solvers import build_quadrature, find_roots
from copulatrade.errors import InputError, format_list

_MIN_VALUE = 1e-300
_MAX_THETA = 100.0  # search bound of a fit when theta_range is unbounded
_VALIDATION_POINTS = expit(np.linspace(-9, 9, 181))


def _clip_log(x: LogNumber) -> Array:
    """Return ln x, clipped to a finite value where x is 0, negative by rounding, or has overflowed."""
    log = np.where(np.isnan(x.log), np.inf, np.where(x.sign > 0, x.log, -np.inf))
    return np.clip(log, -MAX_LOG, MAX_LOG)


def _broadcast_result(x: Any, t: LogNumber, theta: Any) -> LogNumber:
    """Broadcast a generator's result to the shape of `t` and `theta`, even if it is a constant."""
    x = LogNumber.from_value(x)
    return LogNumber(*np.broadcast_arrays(x.sign, x.log, t.log, theta)[:2])


@dataclass(frozen=True)
class Archimedean(OneParameterArchimedean):
    """Base class for a custom Archimedean family, C(u, v) = phi^-1(phi(u) + phi(v)).

    A subclass defines the static method `generator(t, theta)` and the attribute `theta_range`. The generator
    must be convex and decrease to 0 at t = 1, and Kendall's tau must be monotonic in theta. Write it with
    arithmetic and NumPy's elementary functions: it is differentiated exactly, and evaluated in log space to
    avoid overflow.

    If phi(0) is finite, part of the unit square has no mass. The density there is 1e-300, which keeps
    likelihoods finite, and it excludes the singular mass on the boundary of that region.

    Parameters
    ----------
    theta : float
        Dependence parameter, within `theta_range`.

    Attributes
    ----------
    theta_range : tuple of float
        Minimum and maximum theta. Either may be infinite.
    """

    theta_range: ClassVar[tuple[float, float]]
    samplers: ClassVar[tuple[str, ...]] = ("conditional", "kendall")
    _is_vectorized: ClassVar[bool] = True
    _theta_bounds: ClassVar[Array]  # the thetas at the two ends of `tau_range`

    @staticmethod
    @abstractmethod
    def generator(t: Any, theta: Any) -> Any:
        """Evaluate the generator phi(t).

        Parameters
        ----------
        t : array_like
            Values in (0, 1].
        theta : array_like
            Parameter values, broadcast with `t`.
        """

    def __init_subclass__(cls) -> None:
        if getattr(cls.generator, "__isabstractmethod__", False):
            return
        try:
            low, high = map(float, cls.theta_range)
        except AttributeError, TypeError, ValueError:
            low = high = np.nan
        if not low < high:
            raise InputError(f"{cls.__name__} needs theta_range = (lowest, highest), such as (1, np.inf).")
        bounds = np.arcsinh(np.nan_to_num([low, high], neginf=-_MAX_THETA, posinf=_MAX_THETA))
        thetas = np.sinh(np.linspace(bounds[0] + 1e-7, bounds[1] - 1e-7, 60))  # a bound may be open
        # Restrict fits to thetas at which the generator neither overflows nor underflows.
        is_usable = (
            np.abs(_clip_log(cls._evaluate_generator(np.array([0.01, 0.99]), thetas[:, None]))) < MAX_LOG
        ).all(1)
        for theta in thetas[is_usable] if is_usable.sum() > 1 else thetas:
            cls._validate_generator(theta)
        thetas = thetas[is_usable]
        taus = cls._compute_tau(thetas)
        if len(taus) < 2 or not ((np.diff(taus) > -1e-6).all() or (np.diff(taus) < 1e-6).all()):
            raise InputError(f"{cls.__name__}'s tau must rise or fall with theta. Narrow its theta_range.")
        order = [taus.argmin(), taus.argmax()]
        cls._theta_bounds, (min_tau, max_tau) = thetas[order], np.clip(taus[order], -MAX_TAU, MAX_TAU)
        cls.tau_range = float(min_tau), float(max_tau)

    def __post_init__(self) -> None:
        low, high = self.theta_range
        self._validate_parameter("theta", lambda theta: low <= theta <= high, f"from {low:g} to {high:g}")
        self._validate_generator(self.theta)

    @classmethod
    def _evaluate_generator(cls, t: Any, theta: Any) -> LogNumber:
        with cls._translate_generator_errors():
            t = LogNumber.from_value(t)
            phi = _broadcast_result(cls.generator(t, LogNumber.from_value(theta)), t, theta)
        # ln(1 - (1 - t)^theta) evaluates to 0 where the power underflows.
        if (underflowed := (phi.log == -np.inf) & (t.log < 0)).any():
            log = np.array(phi.log)
            log[underflowed] = cls._integrate_slope(
                *(np.broadcast_to(x, log.shape)[underflowed] for x in (t.log, theta))
            )
            return LogNumber(np.where(underflowed, 1.0, phi.sign), log)
        return phi

    @classmethod
    def _integrate_slope(cls, log_t: Array, theta: Array) -> Array:
        """Compute ln phi(t) as the integral of -phi' from t to 1, for use where phi underflows."""
        nodes, weights = build_quadrature(32)
        width = -np.expm1(log_t)[:, None]
        slopes = cls._compute_abs_slope(LogNumber(1.0, np.log1p(-width * nodes)), theta[:, None]).log
        with np.errstate(all="ignore"):
            return logsumexp(np.where(np.isnan(slopes), -np.inf, slopes) + np.log(width * weights), axis=1)

    @classmethod
    def _compute_abs_slope(cls, t: Any, theta: Any) -> LogNumber:
        """Compute |phi'|. Near t = 0, a division by a rounded zero can give phi' either sign."""
        return abs(cls._differentiate_generator(t, theta)[1])

    @classmethod
    def _differentiate_generator(cls, t: Any, theta: Any) -> list[LogNumber]:
        """Compute phi, phi' and phi''."""
        with cls._translate_generator_errors():
            t = LogNumber.from_value(t)
            jet = cls.generator(Jet(t, 1), LogNumber.from_value(theta))
            return [_broadcast_result(part, t, theta) for part in (jet.value, jet.first, jet.second)]

    @classmethod
    @contextmanager
    def _translate_generator_errors(cls) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"{cls.__name__}.generator(t, theta) cannot be differentiated. Make it a static method that "
                f"takes arrays, written with arithmetic, powers and NumPy's "
                f"{format_list(SUPPORTED_FUNCTIONS)}."
            ) from error

    @classmethod
    def _validate_generator(cls, theta: float) -> None:
        value, slope, second_derivative = cls._differentiate_generator(_VALIDATION_POINTS, theta)
        is_finite = np.all([part.log < np.inf for part in (value, slope, second_derivative)], axis=0)
        has_slope = is_finite & (slope.log > -np.inf)
        with np.errstate(all="ignore"):
            curvature = (second_derivative * _VALIDATION_POINTS / abs(slope)).linear_value
        log_phi_at_one = np.fmin(
            *cls._evaluate_generator([1.0, 1 - EPSILON], theta).log
        )  # a formula may divide by 0 at 1 itself
        max_log_phi = value.log[is_finite & (_VALIDATION_POINTS >= 0.5)].max(initial=-np.inf)
        violations = {
            "a number": is_finite.sum() < len(_VALIDATION_POINTS) / 3,
            "decreasing": not has_slope.any() or (slope.sign[has_slope] > 0).any(),
            "convex": (curvature[has_slope] < -1e-7).any(),
            "0 at t = 1": not log_phi_at_one <= np.log(1e-9) + max_log_phi,
        }
        for requirement in (requirement for requirement, is_violated in violations.items() if is_violated):
            raise InputError(
                f"{cls.__name__}'s generator is not {requirement} at theta = {theta:.6g}. "
                "A generator is convex, and decreases to 0 at t = 1: fix it, or narrow theta_range."
            )

    def _invert_decreasing(
        self, function: Callable[[Any, Array], LogNumber], log_target: Array, max_t: Any = 1 - EPSILON
    ) -> Array:
        """Solve ln function(t, theta) = log_target for t <= max_t. Return 0 if there is no solution."""
        arrays = np.broadcast_arrays(log_target, self.theta, max_t)
        log_targets, thetas, upper_bounds = (array.ravel() for array in arrays)
        lower_bounds = np.full(log_targets.size, logit(_MIN_VALUE))

        def compute_residual(log_odds: Array, indices: Array) -> Array:
            return log_targets[indices] - _clip_log(
                function(LogNumber(1.0, log_expit(log_odds)), thetas[indices])
            )

        log_odds = find_roots(compute_residual, lower_bounds, logit(upper_bounds))
        return np.where(log_odds == lower_bounds, 0.0, np.minimum(expit(log_odds), upper_bounds)).reshape(
            arrays[0].shape
        )

    def _log_generator(self, t: Array) -> Array:
        return _clip_log(self._evaluate_generator(t, self.theta))

    def _inverse_generator(self, log_s: Array) -> Array:
        return self._invert_decreasing(self._evaluate_generator, log_s)

    def _cdf(self, u: Array, v: Array) -> Array:
        total = np.logaddexp(self._log_generator(u), self._log_generator(v))
        return self._invert_decreasing(self._evaluate_generator, total, np.minimum(u, v))

    def _log_slope(self, t: Array) -> Array:
        return _clip_log(self._compute_abs_slope(np.maximum(t, _MIN_VALUE), self.theta))

    def _conditional(self, u: Array, given: Array) -> Array:
        joint = self._cdf(u, given)
        return np.exp(np.minimum(self._log_slope(given) - self._log_slope(joint), 0)) * np.sign(joint)

    def _logpdf(self, u: Array, v: Array) -> Array:
        joint = self._cdf(u, v)
        _, slope, second_derivative = self._differentiate_generator(np.maximum(joint, _MIN_VALUE), self.theta)
        density = (
            _clip_log(second_derivative) - 3 * _clip_log(-slope) + (self._log_slope(u) + self._log_slope(v))
        )
        density = np.where(joint == 0, -np.inf, density)
        return np.maximum(density, np.log(_MIN_VALUE)) + 0 * joint

    def _quantile(self, q: Array, u: Array) -> Array:
        joint = self._invert_decreasing(self._compute_abs_slope, self._log_slope(u) - np.log(q), u)
        with np.errstate(all="ignore"):
            phi_v = self._evaluate_generator(
                np.maximum(joint, _MIN_VALUE), self.theta
            ) - self._evaluate_generator(u, self.theta)
        return self._inverse_generator(_clip_log(phi_v))

    @classmethod
    def _compute_generator_ratio(cls, t: Array, theta: Any) -> Array:
        """Compute -phi / phi', which lies in [0, 1 - t] by convexity."""
        with np.errstate(all="ignore"):
            ratio = (cls._evaluate_generator(t, theta) / cls._compute_abs_slope(t, theta)).linear_value
        return np.clip(np.nan_to_num(ratio, posinf=0), 0, 1 - t)

    def _kendall_function(self, w: Array) -> Array:
        return w + self._compute_generator_ratio(w, self.theta)

    def kendall_function(self, w: ArrayLike) -> Array:
        """Evaluate Kendall's distribution function K(w) = P(C(U, V) <= w).

        Parameters
        ----------
        w : array_like
            Levels in [0, 1].
        """
        levels = validate_probabilities(w)[0]
        return self._kendall_function(np.clip(levels, _MIN_VALUE, 1))[()]

    @classmethod
    def _compute_tau(cls, theta: Any) -> Array:
        t, weights = build_quadrature(96)
        return 1 - 4 * (cls._compute_generator_ratio(t, np.asarray(theta)[..., None]) * weights).sum(-1)

    @classmethod
    def _from_tau(cls, tau: Array) -> Array:
        first, last = np.arcsinh(cls._theta_bounds)

        def interpolate_theta(fraction: Array) -> Array:
            theta = np.sinh(first + fraction * (last - first))
            return np.where(theta == 0, 1e-9, theta)  # theta = 0 is often only a limit, as in Frank

        bounds = np.zeros(len(tau)), np.ones(len(tau))
        return interpolate_theta(
            find_roots(
                lambda fraction, indices: cls._compute_tau(interpolate_theta(fraction)) - tau[indices],
                *bounds,
            )
        )

    @classmethod
    def from_tau(cls, tau: float) -> Archimedean:
        """Create the member of the family with a given Kendall's tau.

        Parameters
        ----------
        tau : float
            Kendall's tau, within `tau_range`.
        """
        low, high = cls.tau_range
        if not low - 1e-6 <= tau <= high + 1e-6:
            raise InputError(f"{cls.__name__} has a tau from {low:.3f} to {high:.3f}, not {tau!r}.")
        return cls(cls._from_tau(np.array([tau], dtype=float))[0])

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return float(self._compute_tau(self.theta))

    def _estimate_exponent(self, endpoint: int) -> float:
        """Estimate p such that phi ~ |t - endpoint|^p, at the nearest point with finite derivatives."""
        distances = np.r_[0.1 ** np.arange(1, 13), _MIN_VALUE]
        t = LogNumber(1.0, np.log1p(-distances) if endpoint else np.log(distances))
        _, slope, second_derivative = self._differentiate_generator(t, self.theta)
        with np.errstate(all="ignore"):
            exponents = 1 + ((t - endpoint) * second_derivative / slope).linear_value
        return float(exponents[np.isfinite(exponents) & np.isfinite(slope.log)][-1])

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        low, high = self._estimate_exponent(0), self._estimate_exponent(1)
        return (2 ** (1 / low) if low < 0 else 0.0), 2 - 2 ** (1 / max(high, 1))
