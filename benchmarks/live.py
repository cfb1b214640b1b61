"""How often a record leaves the cone of `track`."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import copulatrade as ct
from benchmarks.harness import Row

TRAINING_BARS = 252
#: Bars of earlier backtest, and of record.
SIZES = ((250, 21), (250, 126), (1500, 21), (1500, 126))
Market = Callable[[np.random.Generator, int], pd.DataFrame]


def simulate_pair(rng: np.random.Generator, bar_count: int) -> pd.DataFrame:
    """A common walk, and a spread with fat-tailed shocks that reverts in half of the markets."""
    spread = lfilter([1], [1, -rng.choice([0.9, 1])], 0.004 * rng.standard_t(5, bar_count))
    logs = rng.normal(0, 0.012, (bar_count, 1)).cumsum(axis=0) + np.outer(spread, [1, -1])
    return pd.DataFrame(100 * np.exp(logs), pd.bdate_range("2005", periods=bar_count), ["A", "B"])


def make_market_sampler(prices: pd.DataFrame) -> Market:
    """Any two tickers, on any stretch of dates."""

    def sample_market(rng: np.random.Generator, bar_count: int) -> pd.DataFrame:
        first = rng.integers(len(prices) - bar_count)
        return prices.iloc[first : first + bar_count, rng.choice(prices.shape[1], 2, replace=False)]

    return sample_market


def measure_cone_exits(name: str, market: Market, record_count: int, **options: Any) -> Row:
    percentages = []
    for size, (history, bars) in enumerate(SIZES):
        has_exited = []
        for seed in range(record_count):
            prices = market(np.random.default_rng([size, seed]), TRAINING_BARS + 1 + history + bars)
            result = ct.track(
                prices,
                tuple(prices),
                copulas="gaussian",
                trade_from=prices.index[-bars],
                adjusted=True,
                **options,
            )
            if cone := result.summary["cone"]:
                has_exited.append(cone["left"] is not None)
        percentages.append(100 * np.mean(has_exited))
    breakdown = ", ".join(
        f"{share:.1f}% of {h} and {b}" for share, (h, b) in zip(percentages, SIZES, strict=True)
    )
    detail = f"{record_count} records each, by bars of history and of record: {breakdown}"
    return Row(
        f"track, {name}: records that left the 95% cone",
        np.mean(percentages),
        "%",
        at_most=7.5,
        detail=detail,
    )


def run(quick: bool) -> Iterator[Row]:
    record_count = 1 if quick else 200
    yield measure_cone_exits("simulated pairs", simulate_pair, record_count)
    yield measure_cone_exits(
        "simulated pairs, graded and netted", simulate_pair, record_count, strategy="graded", account="netted"
    )
    if not quick and (reference_directory := os.environ.get("COPULATRADE_REFERENCE")):
        stocks = pd.read_csv(
            Path(reference_directory, "markets", "us-equities.csv.gz"), index_col=0, parse_dates=True
        )
        yield measure_cone_exits(
            "pairs of US stocks", make_market_sampler(stocks.dropna(axis=1)), record_count
        )
