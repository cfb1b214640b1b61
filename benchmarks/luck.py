"""Rejection rates of each significance test, on prices without an edge and with one.

Markets have calm or clustered volatility, and no costs. Strategies whose signals vary in size also get real
days in shuffled order. Simulated prices have no splits, so they are declared `adjusted`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import copulatrade as ct
from benchmarks.dirty_prices import FAULTS
from benchmarks.harness import Row
from benchmarks.screen_luck import simulate_resampled_market
from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.execution.run import Run
from copulatrade.stats.comparison import compute_confidence_set
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.validation.factors import regress_on_factors
from copulatrade.validation.forecasts import score_forecasts
from copulatrade.validation.prediction import PredictionAnalysis
from copulatrade.validation.significance import compute_core_tests, compute_timing_scores
from copulatrade.validation.trial_history import TrialHistory
from copulatrade.validation.verdict import Answer, classify_result

BAR_COUNT, TICKER_COUNT = 1000, 7
#: With an edge, each ticker's idiosyncratic log price is AR(1) with this coefficient.
AR_COEFFICIENT = 0.9
#: Without costs, no edge means an expected return of zero.
COMMON_OPTIONS = {
    "copulas": "gaussian,clayton,gumbel,frank",
    "fee_bps": 0,
    "slippage_bps": 0,
    "borrow_bps": 0,
}
SHORT_WINDOWS = {"train": 100, "trade": 50}
PORTFOLIO = {"universe": "all", "top": 12, "cohorts": 4}
GRADED = {"strategy": "graded", "copulas": "gaussian,clayton"}
NETTED_PORTFOLIO = GRADED | {"universe": "all", "per_ticker": 2, "account": "netted"}


class LastWindow:
    """A plug-in with a memory: it trades the mispricing since the start of the window before this one."""

    def __init__(self) -> None:
        self.carried = 0.0

    def signals(self, window: Any) -> np.ndarray:
        drift = np.cumsum(window.mi_a - window.mi_b)
        signals, self.carried = -np.sign(self.carried + drift), drift[-1]
        return signals


MODES: dict[str, dict[str, Any]] = {
    "pair, seven copulas": {"pair": "A,B", "copulas": DEFAULT_COPULAS, **SHORT_WINDOWS},
    "pair in 4 cohorts": {"pair": "A,B", "cohorts": 4, **SHORT_WINDOWS},
    "pair with halts, --refit, --hedge, --baselines": {
        "pair": "A,B",
        "train": 100,
        "refit": "quarter",
        "hedge": "beta",
        "baselines": True,
    },
    "pair, a plug-in with state": {"pair": "A,B", "strategy": LastWindow},
    "basket": {"target": "A", "donors": "B,C,D,E", "train": 100, "trade": 150},
    "12 pairs in 4 cohorts": PORTFOLIO,
    "the same, as tickers list and delist": PORTFOLIO,
    "spreads": {"universe": "all", "reference": "G", "gate": "none", **SHORT_WINDOWS},
    "partners": {"target": "A", "donors": "all", "partners": "traditional", "copulas": "gaussian,student"},
    # A short hold catches little of an edge, so with one the choice of a trial matters.
    "sweep of a pair": {"pair": "A,B", "grid": {"open": [0.2, 0.5, 0.9], "max_hold": [None, 1, 3]}},
    "sweep of 4 pairs in 2 cohorts": {
        "universe": "all",
        "top": 4,
        "cohorts": 2,
        "copulas": "gaussian,clayton",
        "grid": {"open": [0.2, 0.5, 0.9], "max_hold": [None, 2]},
    },
    "pair, the plug-in on a long history": {"pair": "A,B", "strategy": LastWindow},
    "pair, seven copulas, traded for three months": {
        "pair": "A,B",
        "copulas": DEFAULT_COPULAS,
        **SHORT_WINDOWS,
    },
    "sized pair": {"pair": "A,B", **GRADED},
    "sized, netted book": NETTED_PORTFOLIO,
    "sized, netted book with limits, as tickers list and delist": NETTED_PORTFOLIO
    | {"target_vol": 0.05, "max_weight": 0.15, "cohorts": 2},
    "60 tickers, 5 pairs each": {"universe": "all", "per_ticker": 5, "copulas": "gaussian"},
}
#: The modes that also run on dirty prices.
DIRTY_MODES = ("pair, seven copulas", "12 pairs in 4 cohorts", "sweep of a pair", "sized, netted book")
#: How many runs, and on what prices.
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "no edge": (500, {}),
    "clustered volatility": (500, {"clustered": True}),
    "an edge": (100, {"memory": AR_COEFFICIENT}),
    "real days, shuffled": (500, {"real": True}),
    **{fault: (200, {}) for fault in FAULTS},
}
#: Factors and confidence sets, which double the time of a run, are tested on this many of each case.
SLOW_RUN_COUNT = 200


def simulate_market(
    rng: np.random.Generator, mode: str, *, memory: float = 1, clustered: bool = False, real: bool = False
) -> pd.DataFrame:
    """Simulate a common random walk plus an idiosyncratic AR(1) term with coefficient `memory`."""
    bar_count = (
        3 * BAR_COUNT
        if "long history" in mode
        else SHORT_WINDOWS["train"] + 64
        if "three months" in mode
        else BAR_COUNT
    )
    tickers = [f"T{index}" for index in range(60)] if "60 tickers" in mode else list("ABCDEFG")
    shocks = rng.normal(0, 0.01, (bar_count, 1 + len(tickers)))
    if clustered:
        # Log volatility has a half-life of 34 bars and a deviation of 0.5, most of it shared.
        volatility_shocks = 0.08 * rng.normal(size=(bar_count, 1)) + 0.06 * rng.normal(size=shocks.shape)
        shocks *= np.exp(lfilter([1], [1, -0.98], volatility_shocks, axis=0))
    levels = shocks[:, :1].cumsum(axis=0) + lfilter([1], [1, -memory], shocks[:, 1:], axis=0)
    if real:  # the sample's days less their mean, drawn at random: real skew and jumps, and no memory
        levels = np.log(
            simulate_resampled_market(rng).to_numpy()[:bar_count, rng.permutation(20)[:TICKER_COUNT]] / 100
        )
    if "halts" in mode:
        for first in rng.integers(5, BAR_COUNT - 10, 8):
            levels[first : first + 3, first % 2] = np.nan
    if "delist" in mode:
        levels[: BAR_COUNT // 2, :2] = levels[2 * BAR_COUNT // 3 :, 2:4] = np.nan
    dates = pd.date_range("2010-01-04", periods=bar_count, freq="B")
    return pd.DataFrame(100 * np.exp(levels), dates, tickers)


def compute_backtest_rejections(run: Run) -> dict[str, float]:
    """Return whether each test rejects. Tests without a multiplicity correction use the first row."""
    sharpes = compute_sharpe(run.simulation.excess_returns, run.periods_per_year)
    tests, best_index = compute_core_tests(run, compute_timing_scores(run)), sharpes.argmax()
    first, best = tests[0], tests[best_index]
    metrics = {"sharpe": sharpes.max(), "total_return": run.simulation.equity[best_index, -1] - 1}
    predictions, row_count = PredictionAnalysis(run), len(run.names)
    t = np.abs(predictions.get_result(run.names[0]).t)
    return {
        "prediction at 1 bar": t[0] > 1.96,
        "prediction at 60 bars": t[-1] > 1.96,
        "a signal is named": predictions.has_signal(
            run.names[best_index], TrialHistory(row_count, row_count)
        ),
        "placebo": first.placebo_p < 0.05,
        "adjusted placebo": best.placebo_p_adjusted < 0.05,
        "interval without 0": np.prod(first.sharpe_interval) > 0,
        "deflated Sharpe": best.deflated_sharpe > 0.95,
        "verdict": classify_result(metrics, best) is Answer.REAL,
    }


def compute_slow_rejections(run: Run, prices: pd.DataFrame, gaussian: bool) -> dict[str, float]:
    factor = prices.pct_change().mean(axis=1).dropna().to_frame("market")
    # Without an edge a row that never trades is as good as the others, and with one it is worse.
    with_idle = np.pad(run.simulation.excess_returns, ((0, 1), (0, 0)))
    rejections = {
        "factor alpha": abs(regress_on_factors(run, factor)[run.names[0]].alpha_t) > 1.96,
        "a row out of the confidence set": not compute_confidence_set(with_idle, 0).all(),
    }
    for name, forecast in score_forecasts(run).items() if gaussian else ():
        if name in ("gaussian", "clayton"):
            rejections[f"{name} forecasts worse"] = not forecast.in_confidence_set
    return rejections


def compute_sweep_rejections(prices: pd.DataFrame, options: dict[str, Any]) -> dict[str, float]:
    result = ct.sweep(prices, starts=0, trials=0, **options)
    return {
        "adjusted placebo": result.significance["placebo_p_adjusted"] < 0.05,
        "deflated Sharpe": result.significance["deflated_sharpe"] > 0.95,
        "verdict": result.summary["verdict_parts"]["answer"] == "real",
        "mean PBO": result.pbo,
    }


def run_replication(mode: str, case: str, replication_index: int) -> dict[str, float]:
    rng = np.random.default_rng([list(MODES).index(mode), list(CASES).index(case), replication_index])
    prices, options = simulate_market(rng, mode, **CASES[case][1]), COMMON_OPTIONS | MODES[mode]
    options["adjusted"] = True  # simulated prices have no splits, so every lasting jump is a real move
    if case in FAULTS:
        prices = FAULTS[case](prices, rng)
    if "grid" in options:
        command, rejections = ct.sweep, compute_sweep_rejections(prices, options)
    else:
        run = ct.backtest(prices, **options)._run
        # Only then is the true copula of what is fitted known, and among the rows.
        gaussian = case == "no edge" and mode != "spreads"
        command, rejections = ct.backtest, compute_backtest_rejections(run)
        rejections |= (
            compute_slow_rejections(run, prices, gaussian) if replication_index < SLOW_RUN_COUNT else {}
        )
    # The default verdict, with no search declared, adds a condition to the verdict with `trials=0`.
    rejections["default verdict"] = (
        rejections["verdict"] and Answer.REAL.value in command(prices, starts=0, **options).verdict
    )
    return rejections


def compute_rejection_rates(mode: str, case: str, quick: bool) -> pd.Series:
    run_count = 1 if quick else CASES[case][0]
    if "sized" in mode:
        run_count = min(run_count, 40 if case == "an edge" else 100 if "limits" in mode else SLOW_RUN_COUNT)
    return (
        100
        * pd.DataFrame(
            [run_replication(mode, case, replication_index) for replication_index in range(run_count)],
            dtype=float,
        ).mean()
    )


def list_cases(mode: str) -> list[str]:
    cases = [case for case in CASES if "real" not in case or "sized" in mode]
    return [case for case in cases if case not in FAULTS or mode in DIRTY_MODES]


def run(quick: bool) -> Iterator[Row]:
    for mode in MODES:
        rates = {case: compute_rejection_rates(mode, case, quick) for case in list_cases(mode)}
        for test, rate in rates.pop("no edge").items():
            others = [
                f"{case}: {case_rates[test]:.1f}%" for case, case_rates in rates.items() if test in case_rates
            ]
            yield Row(f"{mode}, no edge: {test}", rate, "%", detail="; ".join(others))
