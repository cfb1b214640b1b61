import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("jax")
pytest.importorskip("optax")

from copulatrade.copulas.neural import Neural

PAIR_OPTION = "--pair KO,PEP"


@pytest.fixture
def run_backtest(cli):
    """Run on the last two years of the sample, and give run.json and daily.csv."""

    def run(options, copulas="neural"):
        output_directory = Path(f"run{len(list(Path().glob('run*')))}")
        command = f"backtest --data sample --start 2021-01-01 --copula {copulas} {options}"
        process = cli(*command.split(), "--out", str(output_directory), "--no-report", "--json")
        assert process.code == 0, process.err
        return json.loads(process.out), pd.read_csv(output_directory / "daily.csv")

    return run


def test_neural_backtest_trades_and_tracks_student_indices(run_backtest):
    run, daily = run_backtest(PAIR_OPTION, "neural,student")
    assert run["metrics"]["neural"]["trades"] > 0
    indices = daily.pivot(index="date", columns="copula", values="mi_a")
    assert indices.notna().all().all()
    assert 0 < (indices["neural"] - indices["student"]).abs().mean() < 0.05


@pytest.mark.parametrize(
    "options", [PAIR_OPTION, f"{PAIR_OPTION} --expanding", "--universe KO,PEP,XOM,CVX --top 2"]
)
def test_truncating_prices_leaves_earlier_results_unchanged(run_backtest, options):
    full, truncated = (run_backtest(f"{options} --trade 100 {end}")[1] for end in ("", "--end 2022-08-15"))
    assert 100 < len(truncated) < 200 < len(full) and truncated["equity"].nunique() > 10
    pd.testing.assert_frame_equal(truncated, full[: len(truncated)], check_exact=True)


def test_seed_option_changes_neural_fit(run_backtest):
    first, second = (run_backtest(f"{PAIR_OPTION} --trade 300 --seed {seed}")[1]["mi_a"] for seed in (0, 1))
    assert 0 < np.abs(first - second).mean() < 0.02


@pytest.mark.parametrize("options", [PAIR_OPTION, f"{PAIR_OPTION} --expanding"])
def test_each_window_warm_starts_from_previous_fit(run_backtest, options, monkeypatch):
    fit, starts, fits = Neural.fit, [], []

    def record_fit(u, v, *, seed, start):
        starts.append(start)
        fits.append(fit(u, v, seed=seed, start=start, steps=5))
        return fits[-1]

    monkeypatch.setattr(Neural, "fit", record_fit)
    run_backtest(f"{options} --trade 100")
    assert len(fits) == 3 and starts == [None, *fits[:2]]
