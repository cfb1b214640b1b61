"""Out-of-sample scores of each copula's density forecasts on the trading bars."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from copulatrade.execution.run import Run
from copulatrade.stats.comparison import compute_confidence_set
from copulatrade.stats.forecasts import compute_index_histogram, compute_log_score, compute_tail_rate


class ForecastScores(NamedTuple):
    """Mean log density, fraction of indices outside [0.05, 0.95], and index histogram of one copula."""

    log_score: float
    tail_rate: float
    index_shares: list[float]
    #: Whether the log score is in the model confidence set.
    in_confidence_set: bool


def score_forecasts(run: Run) -> dict[str, ForecastScores]:
    """Score each copula's forecasts, and return the scores by copula name.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, fit = run.windows, run.calibration
    if not fit.model.copulas:
        return {}
    is_observed = np.arange(windows.max_trading_bars) < windows.trading_observation_count[:, None]
    log_density = [values[is_observed] for values in fit.compute_log_density()]
    scores = np.concatenate([compute_log_score(values[None]) for values in log_density])
    # A copula with a zero density at any observation, or with no forecast, is excluded from the set.
    in_confidence_set = np.isfinite(scores)
    if in_confidence_set.sum() > 1:
        bar_indices = windows.get_trading_bars()[:, 1:][is_observed] - windows.first_trading_bar
        in_confidence_set[in_confidence_set] = _compute_score_confidence_set(
            list(compress(log_density, in_confidence_set)), bar_indices, run.config.seed
        )
    results = {}
    for index, name in enumerate(fit.model.copulas):  # one at a time, to limit peak memory
        mi_a, mi_b = (values[index][is_observed][None] for values in (fit.mi_a, fit.mi_b))
        results[name] = ForecastScores(
            scores[index].item(),
            compute_tail_rate(mi_a, mi_b).item(),
            compute_index_histogram(mi_a, mi_b)[0].round(5).tolist(),
            in_confidence_set[index].item(),
        )
    return results


def _compute_score_confidence_set(
    log_density: list[np.ndarray], bar_indices: np.ndarray, seed: int
) -> np.ndarray:
    """Compute the confidence set of `log_density` (copula, observation) on the common observations.

    Observations of one bar are dependent, so they are summed.
    """
    is_common = np.all([np.isfinite(values) for values in log_density], axis=0)
    if not is_common.any():
        return np.ones(len(log_density), dtype=bool)
    return compute_confidence_set(
        np.array([np.bincount(bar_indices[is_common], row[is_common]) for row in log_density]), seed
    )
