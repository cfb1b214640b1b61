"""Choose a universe's targets as Stübinger, Mangold and Krauss (2018) do: those whose mispricing reverts.

The augmented Dickey-Fuller test has a constant and floor((n - 1)^(1/3)) lagged changes, which is our choice.
With `expanding` or `split`, the two periods are the halves of the training bars.
"""

import numpy as np

from copulatrade.copulas.model import ModelSpec
from copulatrade.copulas.multivariate.calibration import MultivariateBatch, calibrate_multivariate
from copulatrade.selection.eligibility import interpolate_gaps
from copulatrade.selection.partners import find_quadruples
from copulatrade.stats.unit_roots import compute_adf_statistic

#: Bars of all the targets that are fitted at once, which bounds memory.
_MAX_BATCH_BARS = 2**18


def select_targets(
    closes: np.ndarray, groups: np.ndarray | None, measure: str, top: int, model: ModelSpec
) -> np.ndarray:
    """Select the targets with the most mean-reverting mispricing, best first.

    Partners and copulas are fitted on the first half of the bars. Targets are ranked by the ADF statistic of
    their cumulative mispricing on the second half.

    Parameters
    ----------
    closes : ndarray of shape (bar_count, ticker_count)
        Two consecutive training periods.
    groups : ndarray of shape (ticker_count,) or None
        Partners must share the target's group.
    measure : str
        Multivariate dependence measure.
    top : int
        Number of targets.
    model : ModelSpec
        A model with one copula.

    Returns
    -------
    ndarray of shape (target_count, 4)
        Columns of each target and its three partners.
    """
    middle, levels = (len(closes) - 1) // 2, interpolate_gaps(np.log(closes)).T
    first_half, second_half = levels[:, : middle + 1], levels[:, middle:]
    candidate_quadruples = find_quadruples(np.diff(first_half), len(levels), groups, measure)

    statistic, batch_size = np.empty(len(candidate_quadruples)), max(1, _MAX_BATCH_BARS // len(closes))
    for offset in range(0, len(candidate_quadruples), batch_size):
        batch = candidate_quadruples[offset : offset + batch_size]
        mi = _compute_mispricing(first_half[batch], second_half[batch], model)
        statistic[offset : offset + batch_size] = compute_adf_statistic(
            (mi - 0.5).cumsum(axis=1), constant=True
        )
    best = np.argsort(statistic, kind="stable")[: min(top, np.count_nonzero(~np.isnan(statistic)))]
    return candidate_quadruples[best]


def _compute_mispricing(train: np.ndarray, trade: np.ndarray, model: ModelSpec) -> np.ndarray:
    """Compute mispricing (target, bar) from log prices of shape (target, 4, bar)."""
    train_observations, trade_observations = model.compute_observations(train, trade)
    fits = calibrate_multivariate(
        model.copulas[0],
        MultivariateBatch(train_observations, margins=model.margins, seed=model.seed),
        estimator=model.estimator,
        criterion=model.criterion,
        candidates=model.candidates,
    )
    return fits.compute_mispricing(trade_observations)[1]
