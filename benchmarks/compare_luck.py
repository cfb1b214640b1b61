"""How often `compare` calls the best result of a project real, and how often it separates the rows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import copulatrade as ct
from benchmarks.harness import Row
from copulatrade.validation.verdict import Answer

BAR_COUNT, TICKER_COUNT = 800, 6
#: Without costs, no edge means an expected return of zero.
COMMON_OPTIONS: dict[str, Any] = {"train": 100, "trade": 50, "fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


def simulate_market(seed: int, has_edge: bool) -> pd.DataFrame:
    """Simulate random walks with a common factor. With `has_edge`, the A-B spread is AR(1) with coefficient
    0.8.
    """
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, 0.008, (BAR_COUNT, TICKER_COUNT))
    idiosyncratic = shocks.cumsum(axis=0)
    if has_edge:
        idiosyncratic[:, :2] = lfilter([1], [1, -0.8], shocks[:, :2], axis=0)
    logs = idiosyncratic + rng.normal(0, 0.01, (BAR_COUNT, 1)).cumsum(axis=0)
    return pd.DataFrame(100 * np.exp(logs), pd.bdate_range("2010", periods=BAR_COUNT), list("ABCDEF"))


def run_backtests(prices: pd.DataFrame) -> list[Any]:
    """Five pairs with two copulas each, which start on different dates."""
    pairs = ["A,B", "C,D", "E,F", "A,C", "D,F"]
    return [
        ct.backtest(prices[20 * index :], pair, copulas="gaussian,clayton", starts=1, **COMMON_OPTIONS)
        for index, pair in enumerate(pairs)
    ]


def run_project(prices: pd.DataFrame) -> list[Any]:
    """A screen, a sweep of its first pair, and a run of the sweep's best point."""
    screen = ct.screen(prices, copulas="gaussian", **COMMON_OPTIONS)
    options = {
        "pair": screen.table["pair"].iloc[0].split("/"),
        "copulas": "gaussian",
        "starts": 1,
        **COMMON_OPTIONS,
    }
    sweep = ct.sweep(prices, grid={"open": [0.3, 0.6, 0.9], "stop": [1.5, 2, 3]}, **options)
    params = {key: sweep.best[key] for key in ("open", "stop")} if sweep.best else {}
    return [screen, sweep, ct.backtest(prices, params=params, **options)]


def measure_false_positives(
    name: str, run_case: Callable[[pd.DataFrame], list[Any]], quick: bool
) -> Iterator[Row]:
    for has_edge in (False, True):
        market_count, real_count, separated_count, standalone_count = (
            1 if quick else 40 if has_edge else 100,
            0,
            0,
            0,
        )
        for seed in range(market_count):
            tried = run_case(simulate_market(seed, has_edge))
            comparison = ct.compare(tried)
            real_count += Answer.REAL.value in comparison.verdict
            separated_count += not comparison.table["in_confidence_set"].all()
            standalone_count += (
                Answer.REAL.value
                in tried[comparison.summary["folders"].index(comparison.table["folder"][0])].verdict
            )
        detail = (
            f"{market_count} markets; rows told apart in {separated_count / market_count:.1%}; the best "
            f"row's own result calls it real in {standalone_count / market_count:.1%}"
        )
        label = f"compare, {name}, {'one pair with an' if has_edge else 'no'} edge: called real"
        yield Row(label, 100 * real_count / market_count, "%", at_most=None if has_edge else 5, detail=detail)


def run(quick: bool) -> Iterator[Row]:
    yield from measure_false_positives("five runs", run_backtests, quick)
    yield from measure_false_positives("a screen, its sweep and its run", run_project, quick)
