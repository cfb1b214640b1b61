"""Walk-forward selection: choose among variants on past results only."""

from typing import NamedTuple

import numpy as np

from copulatrade.stats.metrics import divide_or_nan


class WalkForwardResult(NamedTuple):
    """Annualized results of the selected variants, from the second block on."""

    sharpe: float
    total_return: float
    annual_return: float
    #: The highest Sharpe ratio of any one variant over the same bars, known only afterwards.
    hindsight_sharpe: float
    #: The variant that would be chosen next; -1 if none has traded.
    next_choice: int


def compute_block_sums(returns: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Compute the sum and the sum of squares of each block, with shape (variant_count, 2, block_count).

    Parameters
    ----------
    returns : ndarray of shape (variant_count, bar_count)
        Simple returns.
    edges : ndarray of shape (block_count,)
        First bar of each block.
    """
    return np.stack(
        [np.add.reduceat(values, edges, axis=1) for values in (returns, returns * returns)], axis=1
    )


def compute_block_totals(
    returns: np.ndarray, edges: np.ndarray, excess: np.ndarray | None = None
) -> np.ndarray:
    """Compute `compute_block_sums` and each block's growth, with shape (variant_count, 3, block_count).

    Parameters
    ----------
    returns : ndarray of shape (variant_count, bar_count)
        Simple returns.
    edges : ndarray of shape (block_count,)
        First bar of each block.
    excess : ndarray of shape (variant_count, bar_count), optional
        Returns over the cash rate, which replace `returns` in the sums.
    """
    growth = np.multiply.reduceat(1 + returns, edges, axis=1)
    return np.concatenate(
        [compute_block_sums(returns if excess is None else excess, edges), growth[:, None]], axis=1
    )


def select_variants(totals: np.ndarray, block_lengths: np.ndarray) -> np.ndarray:
    """Return for each block the index of the variant with the best Sharpe ratio through its end, or -1.

    Parameters
    ----------
    totals : ndarray of shape (variant_count, 3, block_count)
        The result of `compute_block_totals`.
    block_lengths : ndarray of shape (block_count,)
        Bars in each block.
    """
    past_sharpes = compute_sharpe_from_sums(totals.cumsum(axis=2).swapaxes(0, 1), block_lengths.cumsum())
    past_sharpes = past_sharpes.round(12)  # of variants that differ only by rounding, the first is taken
    return np.where(
        np.isnan(past_sharpes).all(axis=0), -1, np.nan_to_num(past_sharpes, nan=-np.inf).argmax(axis=0)
    )


def run_walk_forward(
    totals: np.ndarray, block_lengths: np.ndarray, periods_per_year: float
) -> WalkForwardResult:
    """Trade in each block the variant with the best Sharpe ratio over all earlier blocks, if any has one.

    Parameters
    ----------
    totals : ndarray of shape (variant_count, 3, block_count)
        The result of `compute_block_totals`.
    block_lengths : ndarray of shape (block_count,)
        Bars in each block.
    periods_per_year : float
        Annualization factor.
    """
    choice = select_variants(totals, block_lengths)
    bar_count = block_lengths[1:].sum()
    if not bar_count:
        return WalkForwardResult(np.nan, np.nan, np.nan, np.nan, int(choice[-1]))
    blocks = np.flatnonzero(choice[:-1] >= 0) + 1
    selected_totals = totals[choice[blocks - 1], :, blocks]
    growth = selected_totals[:, 2].prod()
    fixed_sharpes = compute_sharpe_from_sums(totals[..., 1:].sum(axis=2).T, bar_count)
    with np.errstate(over="ignore"):
        annual_return = growth ** (periods_per_year / bar_count) - 1
    return WalkForwardResult(
        float(compute_sharpe_from_sums(selected_totals.sum(axis=0), bar_count) * np.sqrt(periods_per_year)),
        float(growth - 1),
        float(annual_return),
        float(np.fmax.reduce(fixed_sharpes) * np.sqrt(periods_per_year)),
        int(choice[-1]),
    )


def compute_sharpe_from_sums(sums: np.ndarray, bar_count: np.ndarray) -> np.ndarray:
    """Compute per-bar Sharpe ratios.

    Parameters
    ----------
    sums : ndarray of shape (2 or more, ...)
        Sum of returns, and sum of their squares.
    bar_count : ndarray
        Number of bars in each sum.
    """
    total, squares = sums[:2]
    mean = total / bar_count
    return divide_or_nan(mean, np.sqrt(np.maximum(squares - total * mean, 0) / np.maximum(bar_count - 1, 1)))
