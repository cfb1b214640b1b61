"""The circular-shift permutation test of a strategy's timing. Stored results call it the placebo.

The whole portfolio is shifted in time, so that windows which share a ticker stay as correlated under every
shift as they were when traded.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri

from copulatrade.compiling import compile_loop
from copulatrade.stats.metrics import divide_or_nan

#: Up to this many tickers, every shift is tried.
_MAX_FFT_TICKER_COUNT = 3
#: Otherwise the shifts are evenly spaced: as many as this number of products allows, within these bounds.
_MAX_PRODUCT_COUNT = 10**8
_MIN_SHIFT_COUNT, _MAX_SHIFT_COUNT = 200, 1000
#: Bars per chunk, chosen so that a chunk's profits at all shifts fit in the CPU cache.
_CHUNK_BAR_COUNT = 128
#: Scores this close are a tie, which counts against the real timing.
_TIE_TOLERANCE = 1e-7
_BIN_COUNT = 40


def compute_shifted_scores(exposures: Iterable[np.ndarray], returns: np.ndarray) -> np.ndarray:
    """Score the exposures at each circular shift, with shape (variant_count, shift_count). Shift 0 is the
    actual.

    The score is the gross profit over the root of its sum of squares by bar, or NaN if that is zero. It
    orders shifts as their Sharpe ratios do, and its dispersion does not depend on volatility.

    Parameters
    ----------
    exposures : iterable of ndarray of shape (bar_count, ticker_count)
        Each variant's holdings as fractions of equity.
    returns : ndarray of shape (bar_count, ticker_count)
        Simple returns, with NaN where missing.
    """
    returns = _impute_missing_returns(returns)
    sum_shifts = _sum_all_shifts if returns.shape[1] <= _MAX_FFT_TICKER_COUNT else _sum_sampled_shifts
    scores = []
    for profit, sum_of_squares in sum_shifts(exposures, returns):
        sum_of_squares[sum_of_squares <= 1e-12 * sum_of_squares.max()] = 0
        scores.append(divide_or_nan(profit, np.sqrt(sum_of_squares)))
    return np.array(scores)


def replace_in_sample_shifts(scores: np.ndarray, bar_count: int, lookback: int) -> np.ndarray:
    """Replace the scores of shifts onto training bars by standard normal quantiles.

    Such a shift applies a position to the returns from which it was chosen, so a broad portfolio scores 10 or
    more. Dropping those shifts would leave too few on a short history.

    Parameters
    ----------
    scores : ndarray of shape (variant_count, shift_count)
        The result of `compute_shifted_scores`.
    bar_count : int
        Number of bars.
    lookback : int
        Number of earlier bars on which a position depends.
    """
    shifts = np.arange(scores.shape[1]) * bar_count // scores.shape[1]
    is_in_sample = (shifts > 0) & (bar_count - shifts <= lookback)
    normal_quantiles = ndtri((np.arange(is_in_sample.sum()) + 0.5) / max(is_in_sample.sum(), 1))
    corrected, rng = scores.copy(), np.random.default_rng(0)
    for row in np.flatnonzero(~np.isnan(scores[:, 0])):
        corrected[row, is_in_sample] = rng.permutation(normal_quantiles)
    return corrected


def center_null_scores(scores: np.ndarray) -> np.ndarray:
    """Raise a variant's shifted scores by their mean if it is negative. The actual score is unchanged.

    A small backward shift applies a contrarian position to the returns that triggered it, and loses. On a
    short history, that biases the null distribution downward.

    Parameters
    ----------
    scores : ndarray of shape (variant_count, shift_count)
        The result of `compute_shifted_scores`.
    """
    centered = scores.copy()
    for row in centered:
        row[1:] -= min(_fill_missing(row).mean(), 0)
    return centered


def compute_permutation_pvalue(scores: np.ndarray) -> np.ndarray:
    """Compute each variant's share of shifts that score at least as high as the actual timing.

    Parameters
    ----------
    scores : ndarray of shape (variant_count, shift_count)
        The result of `compute_shifted_scores`.
    """
    return np.array([_compute_exceedance_rate(_fill_missing(row), row[0]) for row in scores])


def compute_adjusted_permutation_pvalue(scores: np.ndarray) -> np.ndarray:
    """Compute each variant's share of shifts at which any variant scores as high (Westfall and Young 1993).

    Parameters
    ----------
    scores : ndarray of shape (variant_count, shift_count)
        The result of `compute_shifted_scores`.
    """
    max_scores = _compute_max_scores(scores)
    return np.array([_compute_exceedance_rate(max_scores, actual) for actual in scores[:, 0]])


def compute_null_histograms(
    scores: np.ndarray, bar_count: int, periods_per_year: float
) -> list[dict[str, Any] | None]:
    """Compute each variant's actual score and the histogram of its shifts, as annualized Sharpe ratios.

    Parameters
    ----------
    scores : ndarray of shape (variant_count, shift_count)
        The result of `compute_shifted_scores`.
    bar_count : int
        Number of bars.
    periods_per_year : float
        Annualization factor.

    Returns
    -------
    list of dict or None
        None for a variant without trades. `best_shares` is the histogram of the maximum over variants.
    """
    has_trades = ~np.isnan(scores[:, 0])
    if not has_trades.any():
        return [None] * len(scores)

    def convert_to_sharpe(values: np.ndarray) -> np.ndarray:
        """Convert scores to Sharpe ratios. The function is increasing, so it commutes with a maximum."""
        scale = periods_per_year * (bar_count - 1) / bar_count
        return values * np.sqrt(scale / np.maximum(bar_count - values**2, 1e-9))

    max_scores = _compute_max_scores(scores)
    min_score = min(_fill_missing(scores[index]).min() for index in np.flatnonzero(has_trades))
    limits = convert_to_sharpe(np.array([min_score, max_scores.max()]))
    edges = np.histogram_bin_edges(limits, _BIN_COUNT)

    def compute_shares(values: np.ndarray) -> list[float]:
        return (np.histogram(convert_to_sharpe(values), edges)[0] / len(values)).round(5).tolist()

    shared = {"edges": edges.round(5).tolist(), "best_shares": compute_shares(max_scores)}
    return [
        {"score": float(convert_to_sharpe(row[0])), "shares": compute_shares(_fill_missing(row)), **shared}
        if any_trade
        else None
        for row, any_trade in zip(scores, has_trades, strict=True)
    ]


def _fill_missing(scores: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(scores), 0.0, scores)


def _compute_max_scores(scores: np.ndarray) -> np.ndarray:
    """Compute the maximum at each shift over the variants that traded, or -inf if none did."""
    max_scores = np.full(scores.shape[1], -np.inf)
    for index in np.flatnonzero(~np.isnan(scores[:, 0])):
        np.maximum(max_scores, _fill_missing(scores[index]), out=max_scores)
    return max_scores


def _compute_exceedance_rate(shifted: np.ndarray, actual: float) -> float:
    return np.nan if np.isnan(actual) else np.count_nonzero(shifted >= actual - _TIE_TOLERANCE) / len(shifted)


def _impute_missing_returns(returns: np.ndarray) -> np.ndarray:
    """Fill missing returns with the cross-sectional mean, so that the other leg stays hedged."""
    missing = np.isnan(returns)
    if not missing.any():
        return returns
    mean = np.nansum(returns, axis=1) / np.maximum(np.count_nonzero(~missing, axis=1), 1)
    return np.where(missing, mean[:, None], returns)


def _sum_sampled_shifts(exposures: Iterable[np.ndarray], returns: np.ndarray) -> np.ndarray:
    """Sum the bars' profits and their squares at evenly spaced shifts, by (variant, power, shift)."""
    exposure = list(exposures)
    bar_count, is_held = len(returns), np.any([held != 0 for held in exposure], axis=0)
    shift_count = min(
        bar_count,
        int(np.clip(_MAX_PRODUCT_COUNT // max(int(is_held.sum()), 1), _MIN_SHIFT_COUNT, _MAX_SHIFT_COUNT)),
    )
    shifts = np.arange(shift_count) * bar_count // shift_count
    wrapped_returns = np.ascontiguousarray(np.pad(returns, ((0, _CHUNK_BAR_COUNT), (0, 0)), mode="wrap").T)
    sums = np.zeros((len(exposure), 2, shift_count))
    for variant, start in product(range(len(exposure)), range(0, bar_count, _CHUNK_BAR_COUNT)):
        chunk = exposure[variant][start : start + _CHUNK_BAR_COUNT]
        tickers, profits = np.flatnonzero(chunk.any(axis=0)), np.zeros((shift_count, len(chunk)))
        _accumulate_profits(
            np.ascontiguousarray(chunk.T[tickers]),
            tickers,
            wrapped_returns,
            (start + shifts) % bar_count,
            profits,
        )
        sums[variant] += profits.sum(axis=1), np.vecdot(profits, profits)
    return sums


@compile_loop("contract")
def _accumulate_profits(
    exposure: np.ndarray,
    tickers: np.ndarray,
    wrapped_returns: np.ndarray,
    starts: np.ndarray,
    profits: np.ndarray,
) -> None:
    """Add to `profits` (shift, bar) the profit of `exposure` (ticker, bar) on the returns from `starts`."""
    for row in range(len(tickers)):
        for shift in range(len(starts)):
            ticker, start = tickers[row], starts[shift]
            for bar in range(exposure.shape[1]):
                # An unsigned index needs no wraparound check, which lets the loop vectorize.
                profits[shift, bar] += exposure[row, bar] * wrapped_returns[ticker, np.uint64(start + bar)]


def _sum_all_shifts(exposures: Iterable[np.ndarray], returns: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Yield each variant's sums of `_sum_sampled_shifts` at every shift, by FFT."""
    bar_count, ticker_count = returns.shape
    # An FFT of an arbitrary length is slow, so tile the returns twice and pad to a fast length.
    size = fft.next_fast_len(2 * bar_count, real=True)

    def multiply_columns(values: np.ndarray, legs: tuple[int, ...]) -> np.ndarray:
        return reduce(np.multiply, (values[:, leg] for leg in legs))

    # A squared profit is a sum over pairs of tickers, in which each cross term appears twice.
    return_spectra = [
        {
            legs: fft.rfft(np.tile(len(set(legs)) * multiply_columns(returns, legs), 2), size)
            for legs in combinations_with_replacement(range(ticker_count), power)
        }
        for power in (1, 2)
    ]

    def correlate(exposure: np.ndarray, spectra: dict[tuple[int, ...], np.ndarray]) -> np.ndarray:
        total = np.zeros(size // 2 + 1, dtype=complex)
        for legs, return_spectrum in spectra.items():
            spectrum = fft.rfft(multiply_columns(exposure, legs), size)
            total += np.multiply(np.conjugate(spectrum, out=spectrum), return_spectrum, out=spectrum)
        return fft.irfft(total, size)[:bar_count].copy()

    for exposure in exposures:
        yield [correlate(exposure, spectra) for spectra in return_spectra]
