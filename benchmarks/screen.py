"""A screen's speed: against pyvinecopulib's fits, and on two workers."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy.stats import rankdata

import copulatrade as ct
from benchmarks.harness import Row, measure_best_times, measure_speedup, measure_time_ratio
from benchmarks.scale import BARS_PER_YEAR, simulate_market

TRAIN, TRADE = 252, 126
_screen = partial(ct.screen, copulas="student", adjusted=True, threads=1)


def load_stocks(count: int, years: int) -> tuple[pd.DataFrame, str]:
    """Load reference stocks with no gaps if COPULATRADE_REFERENCE is set, and otherwise simulate some."""
    if not (directory := os.environ.get("COPULATRADE_REFERENCE")):
        return simulate_market(years * BARS_PER_YEAR, count), "simulated"
    prices = pd.read_csv(Path(directory, "markets/us-equities.csv.gz"), index_col=0, parse_dates=True)
    return prices.iloc[-years * BARS_PER_YEAR :].dropna(axis=1).iloc[:, :count], "real"


def _compute_training_ranks(legs: pd.DataFrame) -> list[np.ndarray]:
    returns = np.diff(np.log(legs.to_numpy()), axis=0)
    windows = (returns[first : first + TRAIN] for first in range(0, len(returns) - TRAIN, TRADE))
    return [np.asfortranarray(rankdata(window, axis=0) / (TRAIN + 1)) for window in windows]


def _fit_pyvinecopulib(windows: list[np.ndarray]) -> None:
    controls = pv.FitControlsBicop(parametric_method="itau", num_threads=1)
    for points in windows:
        pv.Bicop(family=pv.BicopFamily.student).fit(points, controls)


def time_per_pair(prices: pd.DataFrame, kind: str, sample_size: int, repeat: int) -> Row:
    """pyvinecopulib fits a sample of the pairs, whose rows are first checked against their backtests."""
    table, windows = _screen(prices).table.set_index("pair"), []
    for pair in table.sample(sample_size, random_state=0).index:
        result = ct.backtest(prices, pair.split("/"), copulas="student", adjusted=True)
        row = table.loc[[pair], result.metrics.columns]
        np.testing.assert_allclose(row, result.metrics, rtol=1e-7, atol=1e-10)
        ranks = _compute_training_ranks(prices[pair.split("/")])
        assert len(ranks) == len(result.windows)
        windows += ranks
    screen_seconds, fit_seconds = measure_best_times(
        partial(_screen, prices), partial(_fit_pyvinecopulib, windows), repeat=repeat
    )
    screen_ms, fit_ms = 1e3 * screen_seconds / len(table), 1e3 * fit_seconds / sample_size
    return Row(
        f"A screened pair among {prices.shape[1]} {kind} stocks, one thread, against pyvinecopulib's fits",
        fit_ms / screen_ms,
        "x faster",
        at_least=120,
        detail=f"{screen_ms:.3g} ms against {fit_ms:.3g} ms; Student-t on {len(prices):,} bars",
    )


def _time_two_workers(prices: pd.DataFrame) -> Row:
    """Whole commands, so that the start of every process counts."""
    with TemporaryDirectory() as name:
        prices.to_parquet(file := Path(name, "prices.parquet"))

        def run_screen(out: str, *flags: str) -> None:
            arguments = [
                "screen",
                "--data",
                file,
                "--adjusted",
                "--copula",
                "student",
                "--no-report",
                "--overwrite",
                *flags,
            ]
            subprocess.run(
                [sys.executable, "-m", "copulatrade", *arguments, "--out", Path(name, out)],
                capture_output=True,
                check=True,
            )

        row = measure_speedup(
            f"`screen --workers 2` on {prices.shape[1]} stocks, against one thread",
            partial(run_screen, "two", "--workers", "2"),
            partial(run_screen, "one", "--threads", "1"),
            1.7,
            repeat=1,
        )
        assert Path(name, "one/screen.csv").read_bytes() == Path(name, "two/screen.csv").read_bytes()
    return row


def _time_worker_imports() -> Row:
    """Time a worker's imports, which exclude vectorbt."""

    def make_command(code: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, "-c", code], check=True)

    worker_code = (
        "import sys, distributed, copulatrade.workflows.screen.chunks; assert 'vectorbt' not in sys.modules"
    )
    description = "A worker's imports, against `import vectorbt`"
    return measure_time_ratio(
        description, make_command(worker_code), make_command("import vectorbt"), 0.5, repeat=2
    )


def run(quick: bool) -> list[Row]:
    prices, kind = load_stocks(*(10, 2) if quick else (300, 11))
    base_count, sample_size, repeat = (6, 2, 1) if quick else (120, 20, 2)
    return [
        time_per_pair(prices.iloc[:, :base_count], kind, sample_size, repeat),
        _time_two_workers(prices),
        *([] if quick else [_time_worker_imports()]),
    ]
