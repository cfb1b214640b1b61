"""The log-likelihood and Spearman's rho of the bivariate Student-t copula."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, betaln

from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import Array, sum_logs
from copulatrade.copulas.numerics.correlation import compute_quadratic_form
from copulatrade.copulas.numerics.solvers import build_quadrature


def compute_scaled_scores(nu: Array, u: Array) -> tuple[Array, Array]:
    """Compute x = (t quantile of u) / sqrt(nu), and ln(1 + x^2).

    Parameters
    ----------
    nu : float or ndarray
        Degrees of freedom.
    u : ndarray
        Probabilities in (0, 1), broadcast with `nu`.
    """
    x = tdist.ppf(nu, u) / np.sqrt(nu)
    return x, np.log1p(x * x)


def sum_joint_logs(x: Array, y: Array, rho: Array) -> Array:
    """Sum ln(1 + quadratic form) over each window.

    Parameters
    ----------
    x, y : ndarray of shape (window_count, n)
        Scaled scores of the two legs.
    rho : ndarray of shape (window_count,)
        Correlation.
    """
    return sum_logs(1 + compute_quadratic_form(x, y, rho[:, None]))


def compute_log_constant(nu: Any) -> Array:
    """Compute the term of the log density that depends only on nu.

    Parameters
    ----------
    nu : float or ndarray
        Degrees of freedom.
    """
    return np.log(nu / (2 * np.pi)) + 2 * betaln(nu / 2, 0.5)


def compute_student_loglik(
    rho: Any, nu: Any, n: int, marginal_log_sum: Array, joint_log_sum: Array, nu_constant: Any = None
) -> Array:
    """Compute the log-likelihood from sufficient sums. Array arguments broadcast together.

    Parameters
    ----------
    rho, nu : float or ndarray
        Copula parameters.
    n : int
        Number of observations in each sum.
    marginal_log_sum : ndarray
        Sum of ln(1 + x^2) over both legs' scaled scores.
    joint_log_sum : ndarray
        Sum of ln(1 + quadratic form).
    nu_constant : ndarray, optional
        Precomputed `compute_log_constant(nu)`.
    """
    constant = (compute_log_constant(nu) if nu_constant is None else nu_constant) - np.log(
        (1 - rho) * (1 + rho)
    ) / 2
    return n * constant + (nu + 1) / 2 * marginal_log_sum - (nu + 2) / 2 * joint_log_sum


def build_spearman_quadrature(nu: Array) -> tuple[Array, Array]:
    """Return nodes s (one row per nu) and weights w such that Spearman's rho = sum of w asin(rho s).

    Spearman's rho is (6 / pi) E asin(rho sqrt(G1 G2 / ((G + G1)(G + G2)))) for three independent Gamma(nu /
    2) variables, whose ratios are functions of two independent beta variables.

    Parameters
    ----------
    nu : float or ndarray
        Degrees of freedom.
    """
    t, w = build_quadrature(20)
    half = np.reshape(nu, (-1, 1)) / 2
    first, second = betaincinv(half, half, t)[:, :, None], betaincinv(half, 2 * half, t)[:, None, :]
    nodes = np.sqrt(first * second / (second + (1 - second) * (1 - first)))
    return nodes.reshape(len(half), -1), 6 / np.pi * np.outer(w, w).ravel()
