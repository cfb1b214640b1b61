"""Margins with a location and a scale, fitted by maximum likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, expit, logit, ndtr, ndtri

from copulatrade.copulas.margins.base import Margin, validate_series
from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities, iter_row_blocks, iter_tiles
from copulatrade.copulas.numerics.solvers import find_maxima
from copulatrade.errors import make_unknown_name_error

#: Lower bound of a tail probability. Without it, an outlier could map to exactly 0 or 1.
MIN_TAIL_PROBABILITY = 1e-10
#: Below 2 degrees of freedom, a window of mostly zero returns would drive the scale to 0.
NU_RANGE = (2.0, 50.0)
#: The distributions that "auto" chooses among.
AUTO_DISTRIBUTIONS = ("normal", "laplace", "student")


def _laplace_cdf(z: Array) -> Array:
    tail = np.exp(-np.abs(z)) / 2
    return np.where(z < 0, tail, 1 - tail)


def _student_logpdf(z: Array, nu: Array) -> Array:
    return -(nu + 1) / 2 * np.log1p(z * z / nu) - np.log(nu) / 2 - betaln(nu / 2, 0.5)


_STANDARD_FORMULAS: dict[str, dict[str, Callable[[Array, Array], Array]]] = {
    "normal": {
        "cdf": lambda z, _: ndtr(z),
        "ppf": lambda u, _: ndtri(u),
        "logpdf": lambda z, _: -(z * z + np.log(2 * np.pi)) / 2,
    },
    "laplace": {
        "cdf": lambda z, _: _laplace_cdf(z),
        "ppf": lambda u, _: np.copysign(np.log(2 * np.minimum(u, 1 - u)), u - 0.5),
        "logpdf": lambda z, _: -np.abs(z) - np.log(2),
    },
    "logistic": {
        "cdf": lambda z, _: expit(z),
        "ppf": lambda u, _: logit(u),
        "logpdf": lambda z, _: -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z))),
    },
    "cauchy": {
        "cdf": lambda z, _: np.arctan2(1, -z) / np.pi,
        "ppf": lambda u, _: np.copysign(1 / np.tan(np.pi * np.minimum(u, 1 - u)), u - 0.5),
        "logpdf": lambda z, _: -np.log1p(z * z) - np.log(np.pi),
    },
    "student": {
        "cdf": lambda z, nu: tdist.cdf(nu, z),
        "ppf": lambda u, nu: tdist.ppf(nu, u),
        "logpdf": _student_logpdf,
    },
}


@dataclass(frozen=True, eq=False)
class ParametricMargin(Margin):
    """A location-scale distribution in each window.

    Parameters
    ----------
    kinds : ndarray of str, shape (window_count,)
        Distribution name.
    loc, scale, nu : ndarray of shape (window_count,)
        Parameters. `nu` is NaN except for Student-t.
    """

    kinds: Array
    loc: Array
    scale: Array
    nu: Array

    @classmethod
    def fit(cls, x: ArrayLike, distribution: str = "auto") -> ParametricMargin:
        """Fit a distribution to one series by maximum likelihood.

        Parameters
        ----------
        x : array_like of shape (n,)
            Finite raw observations, such as returns.
        distribution : {"auto", "normal", "laplace", "student", "logistic", "cauchy"}
            "auto" selects among normal, laplace and student by AIC.
        """
        if distribution not in (names := (*_FITTERS, "auto")):
            raise make_unknown_name_error("distribution", distribution, names)
        return fit_distribution(
            validate_series(x), AUTO_DISTRIBUTIONS if distribution == "auto" else [distribution]
        )

    @property
    def window_count(self) -> int:
        """The number of windows, which is 1 after `fit`."""
        return len(self.loc)

    @property
    def name(self) -> str:
        """The distribution of the first window."""
        return str(self.kinds[0])

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the first window."""
        values = {"loc": self.loc[0], "scale": self.scale[0], "nu": self.nu[0]}
        return {name: float(value) for name, value in values.items() if not np.isnan(value)}

    def select(self, rows: Array) -> ParametricMargin:
        """Return the margins of a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        return ParametricMargin(self.kinds[rows], self.loc[rows], self.scale[rows], self.nu[rows])

    def _evaluate_standard(self, formula_name: str, values: Array) -> Array:
        result = np.empty(values.shape)
        for kind, formulas in _STANDARD_FORMULAS.items():
            kind_rows = np.flatnonzero(self.kinds == kind)
            for row_block, columns in iter_tiles(len(kind_rows), values.shape[1]):
                rows = kind_rows[row_block]
                result[rows, columns] = formulas[formula_name](values[rows, columns], self.nu[rows, None])
        return result

    def _cdf(self, x: Array) -> Array:
        return np.clip(
            self._evaluate_standard("cdf", (x - self.loc[:, None]) / self.scale[:, None]),
            MIN_TAIL_PROBABILITY,
            1 - MIN_TAIL_PROBABILITY,
        )

    def _ppf(self, u: Array) -> Array:
        return self.loc[:, None] + self.scale[:, None] * self._evaluate_standard("ppf", clip_probabilities(u))

    def compute_loglik(self, x: Array) -> Array:
        """Compute each window's log-likelihood.

        Parameters
        ----------
        x : ndarray of shape (window_count, n)
            Finite raw observations.
        """
        z = (x - self.loc[:, None]) / self.scale[:, None]
        return self._evaluate_standard("logpdf", z).sum(1) - z.shape[1] * np.log(self.scale)


def _build_margin(kind: str, loc: Array, scale: Array, nu: Array | None = None) -> ParametricMargin:
    # A constant window has no scale. It gets 1, so that the other windows of its batch can go on.
    nu = np.full(len(loc), np.nan) if nu is None else nu
    return ParametricMargin(np.full(len(loc), kind, dtype="U8"), loc, np.where(scale > 0, scale, 1.0), nu)


def _fit_normal(x: Array) -> ParametricMargin:
    return _build_margin("normal", x.mean(1), x.std(1))


def _fit_laplace(x: Array) -> ParametricMargin:
    loc = np.median(x, axis=1)
    return _build_margin("laplace", loc, np.abs(x - loc[:, None]).mean(1))


def _fit_student(x: Array) -> ParametricMargin:
    start = _fit_laplace(x)
    standard = (x - start.loc[:, None]) / start.scale[:, None]

    def fit_at_nu(nu: Array, rows: Array) -> ParametricMargin:
        """Fit location and scale by EM. Dividing by the sum of the weights accelerates convergence."""
        loc, variance = np.zeros((len(rows), 1)), np.ones((len(rows), 1))
        for block in iter_row_blocks(len(rows), x.shape[1]):
            z, block_nu = standard[rows[block]], nu[block, None]
            squares = z * z
            for _ in range(25):
                weights = 1 / (block_nu * variance[block] + squares)
                total = weights.sum(1, keepdims=True)
                loc[block] = (weights * z).sum(1, keepdims=True) / total
                squares = (z - loc[block]) ** 2
                variance[block] = np.maximum((weights * squares).sum(1, keepdims=True) / total, 1e-4)
        initial_scale = start.scale[rows]
        return _build_margin(
            "student",
            start.loc[rows] + initial_scale * loc[:, 0],
            initial_scale * np.sqrt(variance[:, 0]),
            nu,
        )

    grid = np.linspace(1 / NU_RANGE[1], 1 / NU_RANGE[0], 4)
    best = find_maxima(
        lambda inverse_nu, rows: fit_at_nu(1 / inverse_nu, rows).compute_loglik(x[rows]), grid, len(x), 1e-5
    )
    return fit_at_nu(1 / best, np.arange(len(x)))


def _fit_scale_mixture(kind: str, compute_weight: Callable[[Array], Array], x: Array) -> ParametricMargin:
    """Fit a normal scale mixture's location and scale by EM. `compute_weight(z)` is -(ln f)'(z) / z."""
    centre = np.median(x, axis=1, keepdims=True)
    deviations = np.abs(x - centre)
    initial_scale = np.median(deviations, axis=1, keepdims=True)
    initial_scale = np.where(initial_scale > 0, initial_scale, deviations.mean(1, keepdims=True))
    standard = (x - centre) / np.where(initial_scale > 0, initial_scale, 1)
    loc, scale = np.zeros(initial_scale.shape), np.ones(initial_scale.shape)
    for block in iter_row_blocks(*x.shape):
        z = standard[block]
        for _ in range(50):
            weights = compute_weight((z - loc[block]) / scale[block])
            loc[block] = (weights * z).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
            # The floor is for a window of mostly equal values, whose Cauchy scale would go to 0.
            scale[block] = np.sqrt(np.maximum((weights * (z - loc[block]) ** 2).mean(1, keepdims=True), 1e-4))
    return _build_margin(kind, (centre + initial_scale * loc)[:, 0], (initial_scale * scale)[:, 0])


def _compute_logistic_weight(z: Array) -> Array:
    abs_z = np.maximum(np.abs(z), 1e-8)
    return np.tanh(abs_z / 2) / abs_z


_FITTERS: dict[str, Callable[[Array], ParametricMargin]] = {
    "normal": _fit_normal,
    "laplace": _fit_laplace,
    "student": _fit_student,
    "logistic": partial(_fit_scale_mixture, "logistic", _compute_logistic_weight),
    "cauchy": partial(_fit_scale_mixture, "cauchy", lambda z: 2 / (1 + z * z)),
}


def fit_distribution(x: Array, kinds: Sequence[str]) -> ParametricMargin:
    """Fit each distribution, and keep the one with the lowest AIC in each window.

    Parameters
    ----------
    x : ndarray of shape (window_count, n)
        Finite raw observations.
    kinds : sequence of str
        Distribution names.
    """
    fits = [_FITTERS[kind](x) for kind in kinds]
    if len(fits) == 1:
        return fits[0]
    parameter_counts = (3 if kind == "student" else 2 for kind in kinds)
    best = np.argmax(
        [
            fit.compute_loglik(x) - parameter_count
            for fit, parameter_count in zip(fits, parameter_counts, strict=True)
        ],
        axis=0,
    )
    fields = ("kinds", "loc", "scale", "nu")
    return ParametricMargin(*(np.choose(best, [getattr(fit, name) for fit in fits]) for name in fields))
