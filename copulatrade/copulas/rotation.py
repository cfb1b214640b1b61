"""Rotations: 90 degrees is the copula of (1 - U, V), 180 of (1 - U, 1 - V) and 270 of (U, 1 - V)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.base import Copula
from copulatrade.copulas.numerics.arrays import Array, Seed, clip_probabilities, validate_probabilities
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.errors import InputError

#: Rotation in degrees -> whether it reflects (u, v).
REFLECTIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}


def _reflect(x: ArrayLike, flip: bool) -> Array:
    return 1 - np.asarray(x) if flip else np.asarray(x)[()]


@dataclass(frozen=True)
class Rotated(Copula):
    """A copula with one or both variables reflected.

    90 degrees is the copula of (1 - U, V), 180 of (1 - U, 1 - V), and 270 of (U, 1 - V). 180 swaps the lower
    and upper tails; 90 and 270 negate Kendall's tau.

    Parameters
    ----------
    base : Copula
        The copula of (U, V).
    degrees : {90, 180, 270}
        Rotation.
    """

    base: Copula
    degrees: int

    def __post_init__(self) -> None:
        if self.degrees not in (90, 180, 270):
            raise InputError(f"degrees must be 90, 180 or 270, not {self.degrees!r}.")
        if not isinstance(self.base, Copula):
            raise InputError(f"base must be a copula, such as Clayton(theta=2), not {self.base!r}.")
        object.__setattr__(self, "samplers", self.base.samplers)

    @classmethod
    def fit(
        cls, u: ArrayLike, v: ArrayLike, method: str | None = None, *, family: Any = None, degrees: int = 180
    ) -> Copula:
        """Fit `family` to the reflected observations, and rotate the result.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str, optional
            Estimator, one of `family.methods`.
        family : type
            The family to rotate, such as `Clayton`. Required.
        degrees : {90, 180, 270}
            Rotation.
        """
        if family is None or degrees not in (90, 180, 270):
            raise InputError(
                f"Rotated.fit needs a family and degrees of 90, 180 or 270, not family={family!r}, "
                f"degrees={degrees!r}. For example, pass family=Clayton, degrees=180."
            )
        return RotatedFamily(family, degrees).fit(u, v, method)

    def _reflect_pair(self, u: ArrayLike, v: ArrayLike) -> tuple[Array, Array]:
        flip_u, flip_v = REFLECTIONS[self.degrees]
        return _reflect(u, flip_u), _reflect(v, flip_v)

    def _validate_and_reflect(self, u: ArrayLike, v: ArrayLike) -> tuple[Array, Array]:
        return self._reflect_pair(validate_probabilities(u)[0], validate_probabilities(v)[0])

    @preserve_index
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        base_cdf = self.base.cdf(*self._validate_and_reflect(u, v))
        a, b = np.asarray(u, dtype=float), np.asarray(v, dtype=float)
        joint = (
            b - base_cdf
            if self.degrees == 90
            else a - base_cdf
            if self.degrees == 270
            else a + b - 1 + base_cdf
        )
        return np.clip(joint, 0, np.minimum(a, b))

    @preserve_index
    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self.base.logpdf(*self._validate_and_reflect(u, v))

    @preserve_index
    def u_given_v(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(U <= u | V = v), the mispricing index of leg A.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return _reflect(self.base.u_given_v(*self._validate_and_reflect(u, v)), REFLECTIONS[self.degrees][0])

    @preserve_index
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u), the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return _reflect(self.base.v_given_u(*self._validate_and_reflect(u, v)), REFLECTIONS[self.degrees][1])

    def _compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self._reflect_pair(*self.base._compute_conditionals(*self._reflect_pair(u, v)))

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
        given, level = self._validate_and_reflect(u, q)
        return _reflect(self.base.quantile_curve(level, given), REFLECTIONS[self.degrees][1])

    def sample(self, n: int, rng: Seed = None, method: str | None = None) -> Array:
        """Draw independent observations, with shape (n, 2).

        Parameters
        ----------
        n : int
            Number of draws.
        rng : int or Generator, optional
            Seed or random generator.
        method : str, optional
            Sampler, one of `samplers`.
        """
        return clip_probabilities(np.column_stack(self._reflect_pair(*self.base.sample(n, rng, method).T)))

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name."""
        return self.base.parameters

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return self.base.n_parameters

    @property
    def tau(self) -> float:
        """Kendall's tau, in [-1, 1]."""
        return self.base.tau if self.degrees == 180 else -self.base.tau

    @property
    def spearman(self) -> float:
        """Spearman's rho, in [-1, 1]."""
        return self.base.spearman if self.degrees == 180 else -self.base.spearman

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        tails = self.base.tail_dependence if self.degrees == 180 else self.base._opposite_tail_dependence
        return tails if self.degrees == 270 else (tails[1], tails[0])

    @property
    def _opposite_tail_dependence(self) -> tuple[float, float]:
        tails = self.base._opposite_tail_dependence if self.degrees == 180 else self.base.tail_dependence
        return tails if self.degrees == 270 else (tails[1], tails[0])


def rotate(copula: Copula, degrees: int) -> Copula:
    """Rotate a copula. Two reflections of the same variable cancel.

    Parameters
    ----------
    copula : Copula
        Fitted copula.
    degrees : {0, 90, 180, 270}
        Rotation.
    """
    if degrees and isinstance(copula, Rotated):
        flips = tuple(a != b for a, b in zip(REFLECTIONS[degrees], REFLECTIONS[copula.degrees], strict=True))
        copula, degrees = copula.base, next(angle for angle in REFLECTIONS if REFLECTIONS[angle] == flips)
    return Rotated(copula, degrees) if degrees else copula


def reflect_v(copula: Copula) -> Copula:
    """Return the copula of (U, 1 - V).

    Parameters
    ----------
    copula : Copula
        The copula of (U, V).
    """
    return rotate(copula, 270)


@dataclass(frozen=True)
class RotatedFamily:
    """The family object for a name such as `clayton180`. Call it with parameters, or `fit` it.

    Parameters
    ----------
    base : type
        Unrotated family.
    degrees : {90, 180, 270}
        Rotation.
    """

    base: Any
    degrees: int

    def __call__(self, *args: Any, **kwargs: Any) -> Copula:
        return rotate(self.base(*args, **kwargs), self.degrees)

    @property
    def methods(self) -> tuple[str, ...]:
        return self.base.methods

    @property
    def samplers(self) -> tuple[str, ...]:
        return self.base.samplers

    @property
    def warm_starts(self) -> bool:
        return self.base.warm_starts

    def fit(self, u: ArrayLike, v: ArrayLike, method: str | None = None, **options: Any) -> Copula:
        """Fit the base family to the reflected observations, and rotate the result.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str, optional
            Estimator, one of `methods`. The default is the first.
        **options
            Passed to the base family's `fit`.
        """
        flip_u, flip_v = REFLECTIONS[self.degrees]
        if method is not None:
            options["method"] = method
        if options.get("start") is not None:
            options["start"] = rotate(options["start"], self.degrees)
        reflected = (
            _reflect(validate_probabilities(u)[0], flip_u),
            _reflect(validate_probabilities(v)[0], flip_v),
        )
        return rotate(self.base.fit(*reflected, **options), self.degrees)
