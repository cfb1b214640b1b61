"""The Student-t CDF and quantile function, ten to twenty times faster than scipy's.

Each is the product of an elementary factor with the tail behaviour and a smooth function on an interval. That
function is interpolated from scipy's values at Chebyshev nodes, once per nu.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from copulatrade.copulas.numerics.arrays import Array

_TERM_COUNT = 26
_INTERPOLATED_NU_RANGE = (1.0, 51.0)  # where _TERM_COUNT terms suffice
_NODES = np.cos(np.pi * (np.arange(_TERM_COUNT) + 0.5) / _TERM_COUNT)


def _build_basis_matrices() -> tuple[Array, Array]:
    """Build the matrices from node values to Chebyshev coefficients, and from those to power coefficients."""
    orders = np.arange(_TERM_COUNT)
    to_series = np.cos(np.pi * np.outer(orders, orders + 0.5) / _TERM_COUNT) * 2 / _TERM_COUNT
    to_series[0] /= 2
    powers = np.eye(_TERM_COUNT)
    for order in orders[2:]:
        powers[order] = 2 * np.roll(powers[order - 1], 1) - powers[order - 2]
    return to_series, powers.T.copy()


_BASIS_MATRICES = _build_basis_matrices()


class _Interpolant:
    """Polynomials through `evaluate_nodes(nu)`, cached by nu."""

    def __init__(self, evaluate_nodes: Callable[[Array], Array]) -> None:
        self._evaluate_nodes = evaluate_nodes
        self._cache: dict[float, Array] = {}

    def _get_coefficients(self, nus: list[float]) -> Array:
        if len(self._cache) > 4096:
            self._cache = {}
        cache = self._cache
        if missing_nus := list(set(nus).difference(cache)):
            values = self._evaluate_nodes(np.array(missing_nus)[:, None])
            for matrix in _BASIS_MATRICES:  # no BLAS: its rounding depends on the row count
                values = (values[:, None, :] * matrix).sum(-1)
            cache.update(zip(missing_nus, values, strict=True))
        return np.array([cache[nu] for nu in nus])

    def __call__(self, nu: Array, t: Array) -> Array:
        terms = self._get_coefficients(nu.ravel().tolist()).T.copy().reshape(_TERM_COUNT, *nu.shape)
        total = terms[-1] * t
        for term in terms[-2:0:-1]:
            total += term
            total *= t
        return total + terms[0]


# The tail beyond x is (1 + x^2 / nu)^(-nu / 2) times a smooth function of s = x / sqrt(nu + x^2). That
# function steepens at s = 0 as nu grows, so the nodes are spaced in s / (s + warp).
def _compute_warp(nu: Array) -> Array:
    return 4 / np.sqrt(nu)


def _compute_tail_factor(nu: Array) -> Array:
    t, warp = (_NODES + 1) / 2, _compute_warp(nu)
    s = t * warp / (1 + warp - t)
    ratio = s * s / ((1 - s) * (1 + s))
    return stdtr(nu, -np.sqrt(nu * ratio)) * np.exp(nu / 2 * np.log1p(ratio))


# With r = (2 p)^(1 / nu), the quantile of tail p is (1 - r) / r times a smooth function of r. That function
# is singular at p = 1, just beyond r = 1, so the nodes are even in the logarithm of the distance from there.
def _compute_stretch(nu: Array) -> Array:
    return 1 / np.expm1(np.log(2) / nu)


def _compute_quantile_factor(nu: Array) -> Array:
    stretch = _compute_stretch(nu)
    gap = np.expm1((_NODES + 1) / 2 * np.log1p(stretch)) / stretch
    return -stdtrit(nu, np.exp(nu * np.log1p(-gap)) / 2) * (1 - gap) / gap


_TAIL, _QUANTILE = _Interpolant(_compute_tail_factor), _Interpolant(_compute_quantile_factor)


def _cdf(nu: Array, x: Array) -> Array:
    abs_x = np.minimum(np.abs(x), 1e150)
    square, warp = abs_x * abs_x, _compute_warp(nu)
    t = abs_x / (abs_x + warp * np.sqrt(nu + square)) * (2 + 2 * warp) - 1
    tail = _TAIL(nu, t) * np.exp(np.log1p(square / nu) * (-nu / 2))
    return np.where(x == 0, 0.5, (x > 0) - np.copysign(tail, x))


def _ppf(nu: Array, p: Array) -> Array:
    log_r, stretch = np.log(2 * np.minimum(p, 1 - p)) / nu, _compute_stretch(nu)
    t = np.log1p(np.expm1(log_r) * -stretch) * (2 / np.log1p(stretch)) - 1
    return np.copysign(_QUANTILE(nu, t) * np.expm1(-log_r), p - 0.5)


def _dispatch_by_nu(interpolated: Callable[[Array, Array], Array], exact: Any, nu: Any, x: Array) -> Array:
    nu = np.atleast_1d(np.asarray(nu, dtype=float))
    is_covered = (nu >= _INTERPOLATED_NU_RANGE[0]) & (nu <= _INTERPOLATED_NU_RANGE[1])
    if is_covered.all():
        return interpolated(nu, x)
    return (
        np.where(is_covered, interpolated(np.where(is_covered, nu, 1.0), x), exact(nu, x))
        if is_covered.any()
        else exact(nu, x)
    )


def cdf(nu: Any, x: Array) -> Array:
    """Evaluate P(T <= x).

    Parameters
    ----------
    nu : float or ndarray
        Degrees of freedom.
    x : ndarray
        Points, broadcast with `nu`.
    """
    return _dispatch_by_nu(_cdf, stdtr, nu, x)


def ppf(nu: Any, p: Array) -> Array:
    """Evaluate the quantile function.

    Parameters
    ----------
    nu : float or ndarray
        Degrees of freedom.
    p : ndarray
        Probabilities in (0, 1), broadcast with `nu`.
    """
    return _dispatch_by_nu(_ppf, stdtrit, nu, p)
