"""One-bar VaR and expected shortfall of a portfolio, historical and from a copula of its holdings."""

from typing import Any

import numpy as np

from copulatrade.copulas.margins import fit_margin
from copulatrade.copulas.multivariate.elliptical import MultivariateStudentT
from copulatrade.copulas.numerics.ranks import compute_ranks
from copulatrade.stats.risk import compute_sample_risk
from copulatrade.stats.scenarios import ReturnModel

CONFIDENCE_LEVELS = (0.95, 0.99)
#: Bounds on the number of most recent bars in the sample.
MAX_BAR_COUNT, MIN_BAR_COUNT = 500, 100
#: The copula models this many holdings individually, and the rest as one series. Estimation errors in the
#: correlations of hundreds of tickers would cancel the portfolio's hedges.
MAX_MODELLED_HOLDINGS = 20
SCENARIO_COUNT = 20_000


def estimate_portfolio_risk(
    weights: np.ndarray,
    returns: np.ndarray,
    seed: int,
    scenario_cache: dict[bytes, tuple[np.ndarray, float]] | None = None,
) -> dict[str, Any] | None:
    """Estimate VaR and expected shortfall as fractions of equity, by method and level. A loss is negative.

    Parameters
    ----------
    weights : ndarray of shape (holding_count,)
        Holdings as fractions of equity.
    returns : ndarray of shape (bar_count, holding_count)
        Simple returns. Bars with a NaN are dropped.
    seed : int
        Seed of the scenarios.
    scenario_cache : dict, optional
        Shares scenarios between calls with the same holdings and `seed`.

    Returns
    -------
    dict or None
        None if nothing is held, or fewer than `MIN_BAR_COUNT` bars remain.
    """
    returns = returns[np.isfinite(returns).all(axis=1)][-MAX_BAR_COUNT:]
    if not weights.size or len(returns) < MIN_BAR_COUNT:
        return None
    order = np.argsort(-np.abs(weights), kind="stable")
    largest, remaining = np.sort(order[:MAX_MODELLED_HOLDINGS]), order[MAX_MODELLED_HOLDINGS:]
    series, series_weights = returns[:, largest], weights[largest]
    if remaining.size:
        series, series_weights = (
            np.column_stack([series, returns[:, remaining] @ weights[remaining]]),
            np.append(series_weights, 1.0),
        )
    outcomes = {"historical": returns @ weights}
    risk: dict[str, Any] = {"bars": len(returns), "apart": len(largest), "nu": None}
    is_variable = np.ptp(series, axis=0) > 0
    if is_variable.sum() > 1:
        series, series_weights = series[:, is_variable], series_weights[is_variable]
        scenario_cache, key = {} if scenario_cache is None else scenario_cache, series.tobytes()
        if key not in scenario_cache:
            scenario_cache[key] = _draw_scenarios(series, seed)
        outcomes["copula"], risk["nu"] = scenario_cache[key][0] @ series_weights, scenario_cache[key][1]
    for method, values in outcomes.items():
        risk[method] = {
            f"{100 * level:.0f}": compute_sample_risk(values, level)._asdict() for level in CONFIDENCE_LEVELS
        }
    return risk


def _draw_scenarios(series: np.ndarray, seed: int) -> tuple[np.ndarray, float]:
    """Return draws of shape (scenario_count, series_count), and the copula's degrees of freedom."""
    copula = MultivariateStudentT.fit(
        compute_ranks(np.ascontiguousarray(series.T))[0].to_uniform().T, "fixed-point"
    )
    model = ReturnModel(copula, [fit_margin(column, "empirical") for column in series.T])
    points = copula.sample(SCENARIO_COUNT, np.random.default_rng(seed))
    # The margins were fitted to simple returns, so the draws are simple returns.
    return model.compute_log_returns(points[:, None])[:, 0], copula.nu
