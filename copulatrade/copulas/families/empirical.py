"""The empirical copula, smoothed so that it has conditionals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import gammaln

from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.families.parametric import (
    evaluate_formula,
    set_cdf_boundary,
    set_conditional_boundary,
)
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.copulas.numerics.labels import preserve_index

#: Up to this sample size, each rank has its own kernel. Evaluation time grows with the kernel count.
_MAX_UNPOOLED_COUNT = 2000
#: Bins per axis for a larger sample.
_POOLED_BIN_COUNT = 128


def get_bin_count(n: int) -> int:
    """Return the number of beta kernels per axis.

    Parameters
    ----------
    n : int
        Sample size.
    """
    return n if n <= _MAX_UNPOOLED_COUNT else _POOLED_BIN_COUNT


def compute_bin_weights(levels: Array, bin_count: int) -> tuple[Array, Any]:
    """Distribute each group of tied ranks over the bins.

    Parameters
    ----------
    levels : ndarray of shape (n,)
        Twice the average ranks.
    bin_count : int
        Number of bins.

    Returns
    -------
    groups : ndarray of shape (n,)
        Tie group of each observation.
    weights : sparse array of shape (group_count, bin_count)
        Fraction of each group's ranks in each bin.
    """
    _, groups, group_sizes = np.unique(levels, return_inverse=True, return_counts=True)
    n = len(levels)
    group_ends = (
        np.cumsum(group_sizes) * bin_count
    )  # in units of 1 / (n bins), so that all edges are whole numbers
    edges = np.union1d(group_ends, np.arange(bin_count + 1) * n)
    group = np.searchsorted(group_ends, edges[:-1], side="right")
    weights = np.diff(edges) / (group_sizes[group] * bin_count)
    return groups, sparse.csr_array((weights, (group, edges[:-1] // n)), shape=(len(group_sizes), bin_count))


def _compute_binomial_pmf(trial_count: int, p: Array) -> Array:
    """Compute the probabilities of 0 to `trial_count` successes, one row per p."""
    k, p = np.arange(trial_count + 1), p[:, None]
    log_coefficients = gammaln(trial_count + 1) - gammaln(k + 1) - gammaln(trial_count - k + 1)
    # The floor of e^-340 keeps the product of two probabilities from underflowing.
    mass = np.exp(np.maximum(log_coefficients + k * np.log(p) + (trial_count - k) * np.log1p(-p), -340))
    return mass / mass.sum(1, keepdims=True)


def compute_beta_pdfs(bin_count: int, p: Array) -> Array:
    """Compute the Beta(r, bin_count + 1 - r) densities for r = 1 to `get_bin_count`, one row per point.

    Parameters
    ----------
    bin_count : int
        Number of kernels.
    p : ndarray of shape (point_count,)
        Points in (0, 1).
    """
    return bin_count * _compute_binomial_pmf(bin_count - 1, p)


def compute_beta_cdfs(bin_count: int, p: Array) -> Array:
    """Compute the Beta(r, bin_count + 1 - r) CDFs, as binomial tail probabilities, one row per point.

    Parameters
    ----------
    bin_count : int
        Number of kernels.
    p : ndarray of shape (point_count,)
        Points in (0, 1).
    """
    return np.cumsum(_compute_binomial_pmf(bin_count, p)[:, :0:-1], axis=1)[:, ::-1]


@dataclass(frozen=True, eq=False, repr=False)
class Empirical(Copula):
    """The empirical beta copula, a nonparametric estimate. Create it with `fit`.

    C(u, v) is the mean over the observations of F_r(u) F_s(v), where r and s are the observation's ranks and
    F_r is the Beta(r, n + 1 - r) CDF. Tied observations share their ranks' kernels, which keeps the margins
    exactly uniform. Above 2,000 observations the ranks are pooled into 128 bins per axis (the empirical
    Bernstein copula).

    Parameters
    ----------
    levels : tuple of two ndarray of shape (n,)
        Twice the average ranks of legs A and B.
    """

    levels: tuple[Array, Array]

    samplers: ClassVar[tuple[str, ...]] = ("resample", "conditional")
    tail_dependence = _opposite_tail_dependence = (0.0, 0.0)  # a polynomial's density is bounded

    @classmethod
    def fit(cls, u: ArrayLike, v: ArrayLike, method: str | None = None) -> Empirical:
        """Create the copula from paired observations.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1).
        method : None
            The family has no choice of estimator.
        """
        cls._resolve_method(method)
        a, b = Observations.from_sample(u, v).ranks
        return cls((a.levels[0], b.levels[0]))

    def __repr__(self) -> str:
        return f"Empirical(n={len(self.levels[0])})"

    @property
    def _bin_count(self) -> int:
        return get_bin_count(len(self.levels[0]))

    @cached_property
    def _masses(self) -> tuple[Any, Any]:
        """The mass of each bin pair, in (u, v) and (v, u) order. One code path makes a leg swap exact."""

        def compute_masses(first: tuple[Array, Any], second: tuple[Array, Any]) -> Any:
            n = len(first[0])
            return (
                first[1].T @ sparse.csr_array((np.full(n, 1 / n), (first[0], second[0]))) @ second[1]
            ).tocsr()

        a, b = (compute_bin_weights(levels, self._bin_count) for levels in self.levels)
        return compute_masses(a, b), compute_masses(b, a)

    def _sum_kernels(self, masses: Any, first_kernel: Any, second_kernel: Any, a: Array, b: Array) -> Array:
        """Sum masses[r, s] * first_kernel_r(a) * second_kernel_s(b) over the bins (r, s)."""
        x, y, result = a.ravel(), b.ravel(), np.empty(a.size)
        for block in iter_row_blocks(a.size, self._bin_count, 1 << 15):
            mixed = np.ascontiguousarray((masses @ second_kernel(self._bin_count, y[block]).T).T)
            mixed *= first_kernel(self._bin_count, x[block])
            result[block] = mixed.sum(1)
        return result.reshape(a.shape)

    def _evaluate_probability(
        self, leg_index: int, second_kernel: Any, a: ArrayLike, b: ArrayLike, set_boundary: Any
    ) -> Array:
        masses = self._masses[leg_index]
        return evaluate_formula(
            lambda a, b: np.minimum(self._sum_kernels(masses, compute_beta_cdfs, second_kernel, a, b), 1),
            a,
            b,
            set_boundary,
        )

    @preserve_index
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self._evaluate_probability(0, compute_beta_cdfs, u, v, set_cdf_boundary)

    @preserve_index
    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return evaluate_formula(
            lambda a, b: np.log(
                self._sum_kernels(self._masses[0], compute_beta_pdfs, compute_beta_pdfs, a, b)
            ),
            u,
            v,
        )

    @preserve_index
    def u_given_v(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(U <= u | V = v), the mispricing index of leg A.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self._evaluate_probability(0, compute_beta_pdfs, u, v, set_conditional_boundary)

    @preserve_index
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u), the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self._evaluate_probability(1, compute_beta_pdfs, v, u, set_conditional_boundary)

    def _sample_resample(self, n: int, rng: np.random.Generator) -> Array:
        """Draw a bin pair by its mass, then a point from its beta kernels."""
        cells = self._masses[0].tocoo()
        cell_indices = rng.choice(cells.nnz, n, p=cells.data / cells.data.sum())
        bin_indices = np.column_stack([cells.row[cell_indices], cells.col[cell_indices]])
        return rng.beta(bin_indices + 1, self._bin_count - bin_indices)

    @property
    def n_parameters(self) -> int:
        """The effective parameter count: each observation's share of the density at its point, summed."""
        n, bin_count = len(self.levels[0]), self._bin_count
        u, v = (levels[:: max(1, n // _MAX_UNPOOLED_COUNT)] / (2 * n + 2) for levels in self.levels)
        peak_densities = np.empty(len(u))
        for block in iter_row_blocks(len(u), bin_count, 1 << 15):
            peak_densities[block] = compute_beta_pdfs(bin_count, u[block]).max(1) * compute_beta_pdfs(
                bin_count, v[block]
            ).max(1)
        return round(n * np.minimum(peak_densities / (n * self.pdf(u, v)), 1).mean())
