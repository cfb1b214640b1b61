"""Whole in-process backtests: against pyvinecopulib's fits, and a sweep against separate calls."""

import itertools

import numpy as np
import pandas as pd

import copulatrade as ct
from benchmarks.calibration import (
    FAMILY_NAMES,
    TRADING_BARS,
    TRAINING_BARS,
    fit_with_copulatrade,
    fit_with_pyvinecopulib,
    load_window_returns,
)
from benchmarks.harness import Row, measure_speedup


def time_backtest(quick: bool, repeat: int = 5) -> Row:
    data = load_window_returns(12 if quick else None)
    prices = ct.sample_prices()[["KO", "PEP"]].iloc[: 1 + TRAINING_BARS + data[2].size if quick else None]

    def run_backtest() -> ct.Result:
        return ct.backtest(
            prices, ("KO", "PEP"), copulas=FAMILY_NAMES, train=TRAINING_BARS, trade=TRADING_BARS
        )

    # Check that the backtest uses the values that the calibration suite compares with pyvinecopulib.
    daily = run_backtest().daily
    for name, (_, (_, _, mi_a, _)) in fit_with_copulatrade(data, FAMILY_NAMES).items():
        traded = daily["mi_a"][daily["copula"] == name].reset_index(drop=True)
        # A backtest leaves out KO's stale closes of 1994, which changes the windows that contain them.
        is_clean = traded.isna().rolling(TRAINING_BARS + TRADING_BARS + 1, min_periods=1).sum() == 0
        assert is_clean.mean() > 0.9 or quick
        np.testing.assert_allclose(traded[is_clean], mi_a.ravel()[: len(traded)][is_clean])
    return measure_speedup(
        "A whole `backtest()` of six families, against pyvinecopulib's fits alone",
        lambda: run_backtest().metrics,
        lambda: fit_with_pyvinecopulib(data, FAMILY_NAMES, "itau", mispricing=False),
        25,
        1 if quick else repeat,
    )


def _time_sweep(quick: bool) -> Row:
    prices, grid_size = ct.sample_prices()[["KO", "PEP"]], 2 if quick else 10
    grid = {
        "open": np.linspace(0.2, 1.1, grid_size).tolist(),
        "stop": np.linspace(1.5, 6, grid_size).tolist(),
    }

    def run_sweep() -> pd.DataFrame:
        return ct.sweep(prices, ("KO", "PEP"), grid=grid).table

    def run_backtests() -> pd.DataFrame:
        points = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
        return pd.concat(ct.backtest(prices, ("KO", "PEP"), params=point).metrics for point in points)

    expected = run_backtests()
    np.testing.assert_allclose(run_sweep()[expected.columns], expected, rtol=1e-9, atol=1e-12)
    label = f"A {grid_size**2}-point threshold sweep, against separate `backtest()` calls"
    return measure_speedup(label, run_sweep, run_backtests, 15, 1 if quick else 3)


def run(quick: bool) -> list[Row]:
    return [time_backtest(quick), _time_sweep(quick)]
