"""Test whether candidate return series earn anything that a set of benchmark series does not."""

import numpy as np
from scipy.optimize import nnls

from copulatrade.stats.discoveries import compute_pvalues, estimate_long_run_variance
from copulatrade.stats.metrics import divide_or_nan
from copulatrade.stats.multiple_testing import adjust_pvalue_for_search, sum_blocks
from copulatrade.stats.regression import compute_newey_west_lags

_MIN_DEGREES_OF_FREEDOM = 20
#: A singular value or a residual below this fraction of the data's norm is rounding error.
_RELATIVE_TOLERANCE = 1e-8


def estimate_alphas(candidates: np.ndarray, benchmarks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress each candidate on the benchmarks, and return the intercepts and their Newey-West t-statistics.

    Parameters
    ----------
    candidates : ndarray of shape (candidate_count, bar_count)
        Excess returns.
    benchmarks : ndarray of shape (benchmark_count, bar_count)
        Excess returns. They may be collinear or zero. With too few bars for them, the results are NaN.
    """
    candidate_count, bar_count = candidates.shape
    if bar_count - len(benchmarks) <= _MIN_DEGREES_OF_FREEDOM:
        return np.full(candidate_count, np.nan), np.full(candidate_count, np.nan)
    contributions = _compute_alpha_contributions(candidates, benchmarks)
    alphas = contributions.mean(axis=1)
    variances = estimate_long_run_variance(contributions, compute_newey_west_lags(bar_count))
    return alphas, divide_or_nan(alphas, np.sqrt(variances / bar_count))


def compute_alpha_pvalues(candidates: np.ndarray, benchmarks: np.ndarray, seed: int) -> np.ndarray:
    """Compute the one-sided p-value of each intercept, adjusted for the choice among the candidates.

    Parameters
    ----------
    candidates, benchmarks : ndarray
        As in `estimate_alphas`.
    seed : int
        Seed of the adjustment.
    """
    if candidates.shape[1] - len(benchmarks) <= _MIN_DEGREES_OF_FREEDOM:
        return np.full(len(candidates), np.nan)
    contributions = _compute_alpha_contributions(candidates, benchmarks)
    blocks = sum_blocks(contributions)
    return np.array([adjust_pvalue_for_search(p, blocks, seed) for p in compute_pvalues(contributions)])


def select_long_only_benchmarks(benchmarks: np.ndarray) -> np.ndarray:
    """Select the rows that the long-only portfolio with the highest Sharpe ratio holds.

    A candidate improves that portfolio if it has a positive alpha over them (de Roon, Nijman and Werker
    2001).

    Parameters
    ----------
    benchmarks : ndarray of shape (benchmark_count, bar_count)
        Excess returns.
    """
    # Regressing a constant on returns gives the maximum-Sharpe weights (Britten-Jones 1999).
    return benchmarks[nnls(benchmarks.T, np.ones(benchmarks.shape[1]))[0] > 0]


def _compute_alpha_contributions(candidates: np.ndarray, benchmarks: np.ndarray) -> np.ndarray:
    """Return each intercept plus its influence function by bar, so that a test of the mean tests it."""
    bar_count = candidates.shape[1]
    design = np.vstack([np.ones(bar_count), benchmarks])
    inverse = np.linalg.pinv(design, _RELATIVE_TOLERANCE)
    coefficients = candidates @ inverse
    residuals = candidates - coefficients @ design
    contributions = coefficients[:, :1] + bar_count * inverse[:, 0] * residuals
    norms = np.linalg.norm(contributions, axis=1), np.linalg.norm(candidates, axis=1)
    contributions[norms[0] <= _RELATIVE_TOLERANCE * norms[1]] = 0
    return contributions
