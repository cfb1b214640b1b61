"""Adjust a p-value for a search over correlated variants."""

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from copulatrade.stats.permutation import compute_permutation_pvalue

_DRAW_COUNT = 2000
_VARIANT_BATCH_SIZE = 1024
#: Adjacent shifts of a slow signal score alike, so an empirical p-value below this is uninformative.
_MIN_EMPIRICAL_PVALUE = 0.011
_SIGNIFICANCE_LEVEL = 0.05
_BLOCK_COUNT = 64


def extrapolate_permutation_pvalue(scores: np.ndarray) -> float:
    """Compute one variant's permutation p-value, extended below 1 / shift_count by a normal tail.

    Under the null, the score is standard normal about the mean of the shifts.

    Parameters
    ----------
    scores : ndarray of shape (shift_count,)
        One row of `compute_shifted_scores`.
    """
    pvalue = compute_permutation_pvalue(scores[None]).item()
    if pvalue < max(_MIN_EMPIRICAL_PVALUE, 1.5 / len(scores)):
        return min(pvalue, float(ndtr(np.nanmean(scores) - scores[0])))
    return pvalue


def adjust_pvalue_for_search(pvalue: float, block_returns: np.ndarray, seed: int) -> float:
    """Compute the probability that the best of the variants has a p-value this small under the null.

    This is a rotation test (Langsrud 2005): each draw is a random direction among the blocks, along which
    every variant gets a t-test. Duplicates count once, and independent variants in full. With few blocks, the
    result approaches Sidak's correction.

    Parameters
    ----------
    pvalue : float
        One-sided p-value of the selected variant.
    block_returns : ndarray of shape (variant_count, block_count)
        The result of `sum_blocks`, which gives the variants' correlation.
    seed : int
        Seed of the rotations.
    """
    variants = np.unique(block_returns[block_returns.any(axis=1)], axis=0)
    if not 0 < pvalue < 1:
        return pvalue
    sidak_pvalue = float(-np.expm1(max(len(variants), 1) * np.log1p(-pvalue)))
    degrees_of_freedom = variants.shape[1] - 2
    if degrees_of_freedom < 1 or len(variants) < 2:
        return sidak_pvalue
    max_cosines = _draw_max_cosines(variants, seed)
    t = -stdtrit(degrees_of_freedom, max(pvalue, 1e-15))
    exceedance_count = np.count_nonzero(max_cosines >= t / np.hypot(t, np.sqrt(degrees_of_freedom)))
    return float(np.clip((1 + exceedance_count) / (1 + _DRAW_COUNT), pvalue, max(pvalue, sidak_pvalue)))


def sum_blocks(returns: np.ndarray) -> np.ndarray:
    """Sum returns over up to 64 blocks of equal length.

    Parameters
    ----------
    returns : ndarray of shape (..., bar_count)
        Simple returns.
    """
    return np.add.reduceat(
        returns, np.unique(np.arange(_BLOCK_COUNT) * returns.shape[-1] // _BLOCK_COUNT), axis=-1
    )


def estimate_independent_trials(block_returns: np.ndarray, seed: int) -> float:
    """Estimate the number of independent variants with the same 5% critical p-value as these.

    Parameters
    ----------
    block_returns : ndarray of shape (variant_count, block_count)
        The result of `sum_blocks`.
    seed : int
        Seed of the rotations.
    """
    variants = np.unique(block_returns[block_returns.any(axis=1)], axis=0)
    degrees_of_freedom = variants.shape[1] - 2
    if degrees_of_freedom < 1 or len(variants) < 2:
        return float(max(len(variants), 1))
    cosine = min(np.quantile(_draw_max_cosines(variants, seed), 1 - _SIGNIFICANCE_LEVEL), 1 - 1e-12)
    critical_pvalue = stdtr(degrees_of_freedom, -cosine * np.sqrt(degrees_of_freedom / (1 - cosine**2)))
    return float(
        np.clip(np.log1p(-_SIGNIFICANCE_LEVEL) / np.log1p(-max(critical_pvalue, 1e-15)), 1, len(variants))
    )


def _draw_max_cosines(variants: np.ndarray, seed: int) -> np.ndarray:
    """Draw random directions among the blocks, and return for each its maximum cosine with a variant."""
    directions = _normalize_rows(np.random.default_rng(seed).normal(size=(_DRAW_COUNT, variants.shape[1]))).T
    max_cosines = np.full(_DRAW_COUNT, -1.0)
    for start in range(0, len(variants), _VARIANT_BATCH_SIZE):
        cosines = _normalize_rows(variants[start : start + _VARIANT_BATCH_SIZE]) @ directions
        np.maximum(max_cosines, cosines.max(axis=0), out=max_cosines)
    return max_cosines


def _normalize_rows(rows: np.ndarray) -> np.ndarray:
    """Centre each row, and scale it to unit length."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
