"""Long histories and large universes: how time and memory grow, and the ranking of pairs."""

import multiprocessing
import os
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import copulatrade as ct
from benchmarks.harness import Row, measure_speedup, measure_tenfold_scaling, measure_time_ratio
from copulatrade.selection.ranking import MATRIX_SCORERS

BARS_PER_YEAR = 252


def simulate_market(bar_count: int, ticker_count: int, freq: str = "B") -> pd.DataFrame:
    """Random walks with heavy tails and a common factor."""
    rng = np.random.default_rng(0)
    steps = rng.standard_t(5, (bar_count, 1)) * rng.uniform(0.8, 1.6, ticker_count) + rng.standard_t(
        5, (bar_count, ticker_count)
    )
    dates = pd.date_range("1995-01-02", periods=bar_count, freq=freq)
    levels = steps.cumsum(axis=0) * (0.007 if freq == "B" else 0.0003)
    return pd.DataFrame(100 * np.exp(levels), dates, [f"T{index}" for index in range(ticker_count)])


def _measure_peak_megabytes(work: Callable[[], object]) -> float:
    """Measure the peak allocation of `work`, without the constant share of imports and prices."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _measure_tenfold_scaling(
    description: str,
    large: Callable[[], object],
    small: Callable[[], object],
    repeat: int,
    at_most: float = 12,
) -> list[Row]:
    small()  # imports and tables
    large_megabytes, small_megabytes = _measure_peak_megabytes(large), _measure_peak_megabytes(small)
    detail = f"{large_megabytes:.0f} MB against {small_megabytes:.0f} MB"
    return [
        measure_tenfold_scaling(f"Ten times the {description}", large, small, repeat, at_most),
        Row(
            f"Ten times the {description}",
            large_megabytes / small_megabytes,
            "x the memory",
            at_most=at_most,
            detail=detail,
        ),
    ]


def _save_backtest(shape: tuple[Any, ...], options: dict[str, Any]) -> tuple[float, float]:
    prices, start = simulate_market(*shape), perf_counter()
    with TemporaryDirectory() as directory:
        ct.backtest(prices, **options).save(directory)
    # ru_maxrss would start from the parent's peak, which a process inherits.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return int(peak) * 1024 / 1e9, perf_counter() - start


def _measure_resident_memory(description: str, shape: tuple[Any, ...], **options: Any) -> Row:
    """The peak memory of a new process that backtests, tests for luck and writes every file. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak, seconds = pool.submit(_save_backtest, shape, options).result()
    return Row(
        f"{description}, seven copulas, with the report", peak, "GB", at_most=2, detail=f"{seconds:.0f} s"
    )


def _time_ranking(ticker_count: int) -> Row:
    levels = (1e4 * np.log(simulate_market(BARS_PER_YEAR + 1, ticker_count))).round()  # Rounding makes ties.
    run_copulatrade = partial(MATRIX_SCORERS["kendall"], levels.to_numpy())
    run_pandas = partial(levels.diff().iloc[1:].corr, method="kendall")
    np.testing.assert_allclose(run_copulatrade(), run_pandas(), atol=1e-12)
    return measure_speedup(
        f"Kendall's tau of {ticker_count} tickers on {BARS_PER_YEAR} bars, against pandas",
        run_copulatrade,
        run_pandas,
        50,
    )


def _time_gaps(quick: bool) -> Row:
    """Use the reference stocks if COPULATRADE_REFERENCE is set, and otherwise as many simulated ones."""
    directory = None if quick else os.environ.get("COPULATRADE_REFERENCE")
    if directory:
        prices = ct.load_prices(Path(directory) / "markets" / "us-equities.csv.gz")
    else:
        prices = simulate_market(*(2 * BARS_PER_YEAR, 25) if quick else (15 * BARS_PER_YEAR, 747))
    blanked = prices.mask(np.random.default_rng(0).random(prices.shape) < 0.01)
    run_with_gaps, run_complete = (
        partial(ct.backtest, frame, universe="all", adjusted=True) for frame in (blanked, prices)
    )
    description = (
        f"{prices.shape[1]} {'real' if directory else 'simulated'} stocks, with 1% more of their prices blank"
    )
    return measure_time_ratio(description, run_with_gaps, run_complete, 3, 1 if quick else 2)


def run(quick: bool) -> list[Row]:
    minutes, tickers, years, repeat = (5_000, 25, 2, 1) if quick else (1_000_000, 500, 25, 3)

    def pair(bars: int) -> Callable[[], object]:
        return partial(ct.backtest, simulate_market(bars, 2, "min"), ("T0", "T1"))

    def portfolio(traded_bars: int, size: int, top: int) -> Callable[[], object]:
        return partial(
            ct.backtest, simulate_market(BARS_PER_YEAR + 1 + traded_bars, size), universe="all", top=top
        )

    bars = years * BARS_PER_YEAR
    return [
        *_measure_tenfold_scaling("bars", pair(minutes), pair(minutes // 10), repeat, 11),
        *_measure_tenfold_scaling("pairs", portfolio(bars, 25, 200), portfolio(bars, 25, 20), repeat),
        *_measure_tenfold_scaling(
            f"years, on {tickers} tickers",
            portfolio(bars, tickers, 20),
            portfolio(bars // 10, tickers, 20),
            repeat,
        ),
        _measure_resident_memory(
            f"{tickers} tickers by {years} years, top 20", (bars, tickers), universe="all", top=20
        ),
        _time_ranking(tickers),
        _time_gaps(quick),
    ]
