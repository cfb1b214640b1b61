"""Predictive regression of spread returns on scores, with errors that allow for overlap and shared dates.

The slope at a horizon of h bars is sum(z * return over the next h bars) / sum(z * z). Its numerator is also
the profit of buying z of every spread on every bar and holding it for h bars. That profit is summed by date,
over all pairs. Under the null, the dates' profits are uncorrelated however the holdings overlap, so an
ordinary t-test is valid (Hodrick 1992). There is no intercept, which would bias the slope of a score that is
made of past returns.
"""

from typing import NamedTuple

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.stats.metrics import divide_or_nan
from copulatrade.stats.multiple_testing import sum_blocks

HORIZONS = (1, 5, 10, 20, 60)
QUINTILE_COUNT = 5
#: The quintiles' edges are those of about this many scores, evenly spaced.
_QUANTILE_SAMPLE_SIZE = 100_000


class Spreads(NamedTuple):
    """The spread of each window, and its prices."""

    #: By (bar, ticker): the price of a fill, or NaN; and the same with the latest price in each gap.
    prices: np.ndarray
    marks: np.ndarray
    #: By window: the bar on which its first signal is filled.
    first_fill_bars: np.ndarray
    #: By (window, member): its column of prices, with leg A first; and the weights within leg B.
    members: np.ndarray
    weights: np.ndarray
    #: By (window, bar, side): the signed shares of capital of leg A and leg B that a score on that bar buys
    #: and holds. The bar axis has length 1 if they never change.
    side_weights: np.ndarray


class Prediction(NamedTuple):
    """Regression results of shape (variant_count, horizon_count), with NaN where there are no scores."""

    slope: np.ndarray
    t: np.ndarray
    #: Mean absolute score, and root mean square score.
    mean_size: np.ndarray
    deviation: np.ndarray
    #: With an additional last axis: the profit by block of bars, and the mean return by quintile of score.
    block_profits: np.ndarray
    by_quintile: np.ndarray


def regress_on_scores(scores: np.ndarray, spreads: Spreads, first_trading_bar: int) -> Prediction:
    """Regress spread returns on scores at each of `HORIZONS`.

    Parameters
    ----------
    scores : ndarray of shape (variant_count, window_count, window_length)
        Scores, with NaN where there is none.
    spreads : Spreads
        The spreads that they predict.
    first_trading_bar : int
        Index of the first bar in the t-test.
    """
    shape = len(scores), len(HORIZONS)
    profits, sizes = np.zeros((*shape, len(spreads.marks))), np.zeros((*shape, 2))
    quintiles = np.zeros((*shape, QUINTILE_COUNT, 2))
    edges = np.array([_compute_quintile_edges(variant_scores) for variant_scores in scores])
    step_count = scores.shape[2] + max(HORIZONS)
    buffers = np.zeros((5, step_count + 1)), np.zeros((2, step_count), dtype=np.int64)
    _accumulate(scores, *spreads, np.array(HORIZONS), edges, *buffers, profits, sizes, quintiles)

    profits, counts = profits[..., first_trading_bar:], quintiles[..., 0].sum(axis=-1)
    total, bar_count = profits.sum(axis=-1), profits.shape[-1]
    squares = (
        np.maximum(np.vecdot(profits, profits) - total**2 / bar_count, 0) * bar_count / max(bar_count - 1, 1)
    )
    return Prediction(
        divide_or_nan(total, sizes[..., 1]),
        divide_or_nan(total, np.sqrt(squares)),
        divide_or_nan(sizes[..., 0], counts),
        np.sqrt(divide_or_nan(sizes[..., 1], counts)),
        sum_blocks(profits),
        divide_or_nan(quintiles[..., 1], quintiles[..., 0]),
    )


def _compute_quintile_edges(scores: np.ndarray) -> np.ndarray:
    # An odd step does not fall on the same bar of every window.
    sample = scores.ravel()[:: scores.size // _QUANTILE_SAMPLE_SIZE | 1]
    sample = sample[np.isfinite(sample)]
    return np.quantile(sample if len(sample) else [0.0], np.arange(1, QUINTILE_COUNT) / QUINTILE_COUNT)


@compile_loop()
def _accumulate(
    scores: np.ndarray,
    prices: np.ndarray,
    marks: np.ndarray,
    first_fill_bars: np.ndarray,
    members: np.ndarray,
    weights: np.ndarray,
    side_weights: np.ndarray,
    horizons: np.ndarray,
    edges: np.ndarray,
    float_buffers: np.ndarray,
    integer_buffers: np.ndarray,
    profits: np.ndarray,
    sizes: np.ndarray,
    quintiles: np.ndarray,
) -> None:
    """Accumulate into `profits`, `sizes` and `quintiles`. A holding may extend past its window.

    The buffers are zeroed work arrays by step. Allocating them here would triple the compile time.
    """
    variant_count, window_count, window_length = scores.shape
    max_step_count = integer_buffers.shape[1]
    cumulative_a, cumulative_b, score = float_buffers[0], float_buffers[1], float_buffers[2]
    weight_a, weight_b = float_buffers[3], float_buffers[4]
    can_fill, quintile = integer_buffers[0], integer_buffers[1]
    for window in range(window_count):
        start = first_fill_bars[window]
        step_count = min(max_step_count, marks.shape[0] - 1 - start)
        for step in range(step_count):
            bar, ticker, column = start + step, members[window, 0], min(step, side_weights.shape[1] - 1)
            weight_a[step], weight_b[step] = side_weights[window, column, 0], side_weights[window, column, 1]
            can_fill[step] = step < window_length and np.isfinite(prices[bar, ticker])
            return_a, return_b = marks[bar + 1, ticker] / marks[bar, ticker] - 1, 0.0
            for member in range(weights.shape[1]):
                ticker = members[window, member + 1]
                return_b += weights[window, member] * (marks[bar + 1, ticker] / marks[bar, ticker] - 1)
                can_fill[step] &= np.isfinite(prices[bar, ticker])
            if not np.isfinite(return_a + return_b):
                return_a = return_b = 0.0
            cumulative_a[step + 1] = cumulative_a[step] + return_a
            cumulative_b[step + 1] = cumulative_b[step] + return_b

        for variant in range(variant_count):
            for step in range(step_count):
                score[step], quintile[step] = 0.0, -1
                if can_fill[step] and np.isfinite(scores[variant, window, step]):
                    score[step], quintile[step] = scores[variant, window, step], 0
                    for edge in range(edges.shape[1]):
                        quintile[step] += score[step] > edges[variant, edge]

            for slot in range(horizons.shape[0]):
                horizon = horizons[slot]
                position_a, position_b, size, square, last = 0.0, 0.0, 0.0, 0.0, step_count - horizon
                for step in range(step_count):
                    if step <= last and quintile[step] >= 0:
                        position_a += score[step] * weight_a[step]
                        position_b += score[step] * weight_b[step]
                        size += abs(score[step])
                        square += score[step] * score[step]
                        quintiles[variant, slot, quintile[step], 0] += 1
                        return_a = cumulative_a[step + horizon] - cumulative_a[step]
                        return_b = cumulative_b[step + horizon] - cumulative_b[step]
                        quintiles[variant, slot, quintile[step], 1] += (
                            weight_a[step] * return_a + weight_b[step] * return_b
                        )
                    if step >= horizon:
                        position_a -= score[step - horizon] * weight_a[step - horizon]
                        position_b -= score[step - horizon] * weight_b[step - horizon]
                    return_a = cumulative_a[step + 1] - cumulative_a[step]
                    return_b = cumulative_b[step + 1] - cumulative_b[step]
                    profits[variant, slot, start + step + 1] += position_a * return_a + position_b * return_b
                sizes[variant, slot, 0] += size
                sizes[variant, slot, 1] += square
