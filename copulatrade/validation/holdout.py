"""Tests on the trading bars that no earlier trial used."""

import numpy as np

from copulatrade.data.calendar import format_timestamp
from copulatrade.execution.run import Run
from copulatrade.stats.metrics import compute_return_metrics
from copulatrade.validation.results import HoldoutResult
from copulatrade.validation.significance import (
    compute_core_tests,
    compute_return_over_cash,
    compute_timing_scores,
)

#: A shorter holdout gets no Sharpe ratio and no tests.
_MIN_HOLDOUT_BARS = 20


def evaluate_holdout(run: Run, holdout_mask: np.ndarray) -> list[HoldoutResult]:
    """Compute each variant's metrics and tests on the holdout. Only the run's own variants count as trials.

    Parameters
    ----------
    run : Run
        The backtest.
    holdout_mask : ndarray of bool, shape (bar_count,)
        The trading bars that no earlier trial used.
    """
    dates, simulation = run.trading_dates[holdout_mask], run.simulation
    returns, excess = simulation.returns[:, holdout_mask], simulation.excess_returns[:, holdout_mask]
    metrics = compute_return_metrics(returns, run.periods_per_year, excess=excess)
    tests = []
    if len(dates) < _MIN_HOLDOUT_BARS:
        metrics["sharpe"] = np.full(len(returns), np.nan)
    else:
        tests = compute_core_tests(run, compute_timing_scores(run, holdout_mask), holdout_mask)
    return [
        HoldoutResult(
            first=format_timestamp(dates[0]),
            last=format_timestamp(dates[-1]),
            bars=len(dates),
            trials=len(returns),
            metrics={key: float(metrics[key][index]) for key in ("total_return", "annual_return", "sharpe")},
            return_over_cash=return_over_cash,
            tests=tests[index] if tests else None,
        )
        for index, return_over_cash in enumerate(compute_return_over_cash(run, holdout_mask))
    ]
