"""Memory scaling of `fit` and `simulate`, and the type I error rate of the goodness-of-fit test."""

from collections.abc import Iterator
from functools import partial
from time import process_time

import numpy as np
import pandas as pd
from scipy.special import ndtri

import copulatrade as ct
from benchmarks.harness import Row
from benchmarks.scale import _measure_peak_megabytes
from copulatrade.copulas import BB1, N13, Gaussian, Gumbel, StudentT


def convert_to_prices(returns: np.ndarray) -> pd.DataFrame:
    dates = pd.bdate_range("2000", periods=len(returns))
    return pd.DataFrame(np.exp(returns.cumsum(axis=0)), dates).rename(columns="T{}".format)


def simulate_market(asset_count: int, bar_count: int) -> pd.DataFrame:
    """Simulate a one-factor market with Student-t tails common to all assets."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(bar_count, asset_count)) + rng.normal(size=(bar_count, 1)) * rng.uniform(
        0.4, 1.4, asset_count
    )
    return convert_to_prices(0.007 * shocks / np.sqrt(rng.chisquare(6, (bar_count, 1)) / 6))


def measure_memory_scaling(quick: bool) -> Iterator[Row]:
    asset_count, bar_count, scenario_count = (6, 300, 2000) if quick else (50, 2500, 100_000)
    prices = simulate_market(asset_count, bar_count + 1)
    half, short = prices.iloc[:, : asset_count // 2], prices.iloc[: bar_count // 2]
    fit, simulate = (
        partial(ct.fit, tickers="all"),
        partial(ct.simulate, tickers="all", scenarios=scenario_count),
    )
    simulate(short.iloc[:, :3], scenarios=200)  # imports are not the job's memory
    jobs = {
        f"fit, {asset_count} assets by {bar_count:,} bars": (
            partial(fit, prices),
            {"half the assets": partial(fit, half), "half the bars": partial(fit, short)},
        ),
        f"simulate {scenario_count:,} scenarios of them": (
            partial(simulate, prices),
            {
                "half the assets": partial(simulate, half),
                "half the scenarios": partial(simulate, prices, scenarios=scenario_count // 2),
            },
        ),
    }
    for label, (full_job, half_jobs) in jobs.items():
        start = process_time()
        full_job()
        seconds, peak = process_time() - start, _measure_peak_megabytes(full_job)
        for half_label, half_job in half_jobs.items():
            detail = f"{peak:.0f} MB, {seconds:.1f} s of CPU"
            yield Row(
                f"{label}, against {half_label}",
                peak / _measure_peak_megabytes(half_job),
                "x the memory",
                at_most=2.2,
                detail=detail,
            )


def apply_garch(shocks: np.ndarray) -> np.ndarray:
    returns, variance = np.empty(shocks.shape), np.ones(2)
    for bar, shock in enumerate(shocks):
        returns[bar] = np.sqrt(variance) * shock
        variance = 0.05 + 0.1 * returns[bar] ** 2 + 0.85 * variance
    return returns


def measure_test_size(quick: bool) -> Iterator[Row]:
    """Measure how often the test rejects the true family at the 5% level."""
    cases = [
        ("gumbel", Gumbel(2), "garch", 200),
        ("gumbel", Gumbel(2), "cauchy", 200),
        ("n13", N13(3), "empirical", 200),
        ("student5", StudentT(0.6, 5), "empirical", 200),
        ("bb1", BB1(0.5, 1.5), "empirical", 100),
    ]
    for name, true_copula, margins, run_count in cases:
        run_count, rejection_count = 1 if quick else run_count, 0
        for seed in range(run_count):
            shocks = ndtri(true_copula.sample(251, seed + 1000))
            prices = convert_to_prices((apply_garch(shocks) if margins == "garch" else shocks) / 100)
            result = ct.fit(
                prices, tickers="all", copulas=name, margins=margins, replicates=19, holdout=0, seed=seed
            )
            rejection_count += result.table.p_value[0] <= 0.05
        max_rate = 5 + 200 * np.sqrt(0.05 * 0.95 / run_count)
        label = f"test of fit rejects a true {name}, {margins} margins"
        yield Row(
            label,
            100 * rejection_count / run_count,
            "%",
            at_most=round(max_rate, 1),
            detail=f"{run_count} samples of 250 bars",
        )


def measure_false_preference(quick: bool) -> Iterator[Row]:
    """Measure how often Gumbel or its survival copula is called better on Gaussian data, where they tie."""
    for holdout_bars in (50, 250):
        run_count, preference_count = 1 if quick else 200, 0
        for seed in range(run_count):
            prices = convert_to_prices(ndtri(Gaussian(0.6).sample(5 * holdout_bars + 1, seed)) / 100)
            result = ct.fit(prices, tickers="all", copulas="gumbel,gumbel180", replicates=0)
            preference_count += "by over two standard errors" in result.verdict
        label = f"log score calls one of two equal copulas better, {holdout_bars} bars held out"
        yield Row(label, 100 * preference_count / run_count, "%", detail=f"{run_count} samples")


def run(quick: bool) -> Iterator[Row]:
    yield from measure_memory_scaling(quick)
    yield from measure_test_size(quick)
    yield from measure_false_preference(quick)
