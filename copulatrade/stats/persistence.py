"""Performance persistence: rank pairs on the first half of a history, and evaluate them on the second."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from copulatrade.stats.metrics import divide_or_nan

TOP_PAIR_COUNT = 20
#: Number of time blocks in the second half. Their dispersion gives the standard error of a group's return.
BLOCK_COUNT = 12


class SampleSplit(NamedTuple):
    """The split of a history's trading bars into two halves."""

    #: The last date before trading, then that of the first half, and then that of each block of the second.
    edges: np.ndarray
    #: The bars of each half.
    bar_counts: tuple[int, int]
    periods_per_year: float

    @classmethod
    def from_dates(cls, dates: np.ndarray, first_trading_bar: int, periods_per_year: float) -> SampleSplit:
        """Split the trading bars at their midpoint.

        Parameters
        ----------
        dates : ndarray of shape (bar_count,)
            Bar timestamps.
        first_trading_bar : int
            Index of the first bar after training.
        periods_per_year : float
            Annualization factor.
        """
        middle = (first_trading_bar + len(dates)) // 2
        second_half_length = len(dates) - middle
        stops = middle + np.arange(min(BLOCK_COUNT, second_half_length) + 1) * second_half_length // max(
            1, min(BLOCK_COUNT, second_half_length)
        )
        return cls(
            dates[np.r_[first_trading_bar, stops] - 1],
            (middle - first_trading_bar, second_half_length),
            periods_per_year,
        )


class SplitPerformance(NamedTuple):
    """For each pair, the performance of the variant that was its best in the first half."""

    variant_index: np.ndarray
    #: NaN if the pair cannot be ranked: it never traded in the first half, or was out by the end of it.
    first_sharpe: np.ndarray
    second_sharpe: np.ndarray
    #: By (pair, block): the sum of its returns.
    block_returns: np.ndarray


def compute_split_performance(
    returns: np.ndarray, dates: np.ndarray, split: SampleSplit, is_active: np.ndarray
) -> SplitPerformance:
    """Select each pair's best variant on the first half, and measure it on both halves.

    Parameters
    ----------
    returns : ndarray of shape (variant_count, pair_count, bar_count)
        Simple returns. Outside `dates`, a pair holds cash.
    dates : ndarray of shape (bar_count,)
        Timestamps of `returns`.
    split : SampleSplit
        The halves.
    is_active : ndarray of shape (pair_count,)
        Whether each pair was still traded at the end of the first half.
    """
    stops = np.searchsorted(dates, split.edges, side="right")
    first_sharpes = _compute_padded_sharpe(
        returns[..., stops[0] : stops[1]], split.bar_counts[0], split.periods_per_year
    )
    variant_index, pairs = (
        np.nan_to_num(first_sharpes, nan=-np.inf).argmax(axis=0),
        np.arange(returns.shape[1]),
    )
    second_half = returns[variant_index, pairs, stops[1] : stops[-1]]
    block_returns = [block.sum(axis=1) for block in np.split(second_half, stops[2:-1] - stops[1], axis=1)]
    return SplitPerformance(
        variant_index,
        np.where(is_active & (dates[-1] >= split.edges[1]), first_sharpes[variant_index, pairs], np.nan),
        np.nan_to_num(_compute_padded_sharpe(second_half, split.bar_counts[1], split.periods_per_year)),
        np.column_stack(block_returns),
    )


def _compute_padded_sharpe(returns: np.ndarray, bar_count: int, periods_per_year: float) -> np.ndarray:
    """Compute the Sharpe ratio of `returns`, padded with zeros to `bar_count` bars."""
    count, total = max(returns.shape[-1], bar_count, 2), returns.sum(axis=-1)
    variance = np.maximum(np.vecdot(returns, returns) - total**2 / count, 0) / (count - 1)
    return divide_or_nan(total, np.sqrt(variance * count * bar_count / periods_per_year))


def rank_pairs(performance: SplitPerformance) -> np.ndarray:
    """Return the indices of the pairs that have a first-half Sharpe ratio, best first.

    Parameters
    ----------
    performance : SplitPerformance
        Results by pair.
    """
    pairs = np.flatnonzero(np.isfinite(performance.first_sharpe))
    return pairs[np.argsort(-performance.first_sharpe[pairs], kind="stable")]


def summarize_persistence(performance: SplitPerformance, split: SampleSplit) -> list[dict[str, Any]]:
    """Summarize the equal-weight second-half results of the top pairs, each decile and all pairs.

    Parameters
    ----------
    performance : SplitPerformance
        Results by pair.
    split : SampleSplit
        The halves.
    """
    ranked = rank_pairs(performance)
    deciles = np.array_split(ranked, 10) if len(ranked) >= 10 else []
    groups = {
        f"top {min(TOP_PAIR_COUNT, len(ranked))}": ranked[:TOP_PAIR_COUNT],
        **{f"decile {number}": pairs for number, pairs in enumerate(deciles, 1)},
        "all": ranked,
    }
    years = split.bar_counts[1] / split.periods_per_year
    return [
        {
            "group": name,
            "pairs": len(pairs),
            "first_sharpe": performance.first_sharpe[pairs].mean(),
            "second_sharpe": performance.second_sharpe[pairs].mean(),
            **_estimate_annual_return(performance.block_returns[pairs].mean(axis=0) / years),
        }
        for name, pairs in groups.items()
        if len(pairs)
    ]


def _estimate_annual_return(blocks: np.ndarray) -> dict[str, float]:
    """Sum `blocks`, with a 95% interval. Blocks of time allow for correlation between pairs."""
    total, count = blocks.sum(), len(blocks)
    margin = special.stdtrit(count - 1, 0.975) * blocks.std(ddof=1) * np.sqrt(count) if count > 1 else np.nan
    return {"second_return": total, "low": total - margin, "high": total + margin}
