import json
from pathlib import Path

import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.engine import formation as study
from copulatrade.stats.deflation import Moments, compute_deflated_sharpe
from copulatrade.storage.checkpoints import ChunkStore
from tests.simulated import simulate_pair, simulate_universe

RUN = {"pair": "A,B", "copulas": "frank,student", "train": 100, "trade": 50}
GRID = {"open": [0.3, 0.6], "train": [80, 100], "lag": [0, 2], "fee_bps": [0, 9]}


@pytest.mark.parametrize(
    ("options", "grid"),
    [
        (RUN, GRID),
        (RUN, {"open_rule": ["and", "or"], "exit_rule": ["and", "or"], "open": [0.3, 0.6]}),
        (RUN | {"params": {"open_rule": "or"}}, {"open": [0.3, 0.6], "stop": [1, 3]}),
        (RUN | {"baselines": True}, {"max_hold": [None, 4], "input": ["returns", "levels"]}),
        (RUN | {"strategy": "graded", "account": "netted"}, {"buffer": [0, 0.3], "max_hold": [None, 9]}),
        (RUN | {"pair": None, "universe": "all"}, {"top": [1, 3], "stop": [1.5, 3]}),
    ],
)
def test_each_row_equals_a_backtest(options, grid):
    table = ct.sweep(simulate_universe(), grid=grid, **options).table
    for values, rows in table.groupby(list(grid), dropna=False):
        point = {key: None if pd.isna(value) else value for key, value in zip(grid, values, strict=True)}
        params = {key: point.pop(key) for key in ("open", "stop", "open_rule", "exit_rule") if key in point}
        point["params"] = options.get("params", {}) | params
        metrics = ct.backtest(simulate_universe(), **options | point).metrics
        pd.testing.assert_frame_equal(rows.set_index("copula")[metrics.columns], metrics, rtol=1e-9)


def test_sweep_calibrates_once_for_each_window_length(monkeypatch):
    calls, calibrate = [], study.calibrate_windows
    monkeypatch.setattr(study, "calibrate_windows", lambda *args: calls.append(args) or calibrate(*args))
    # The wrapper that emits warnings reruns a few points afterwards.
    assert len(ct.sweep.__wrapped__(simulate_pair(), grid=GRID, **RUN).table) == 32
    assert len(calls) == 2


def test_deflation_and_walk_forward_follow_from_the_separate_backtests():
    prices, opens = simulate_pair(600, memory=0.98), [0.2, 0.5, 0.9, 1.4]
    options = RUN | {"copulas": "frank"}
    result = ct.sweep(prices, grid={"open": opens}, **options)
    equity = pd.concat(
        [ct.backtest(prices, params={"open": x}, **options).equity["frank"] for x in opens], axis=1
    )
    returns = equity / equity.shift(fill_value=100_000) - 1
    best = result.table["sharpe"].argmax()
    assert result.best["deflated_sharpe"] == pytest.approx(
        compute_deflated_sharpe(Moments.from_returns(returns.to_numpy().T))[best]
    )
    assert (result.best["open"], result.best["trials"]) == (opens[best], 4)
    earned = pd.concat(
        returns.iloc[start : start + 50, (returns[1:start].mean() / returns[1:start].std()).argmax()]
        for start in range(51, len(returns), 50)
    )
    assert result.walk_forward["total_return"].item() == pytest.approx((1 + earned).prod() - 1)


def test_an_interrupted_or_damaged_sweep_resumes(tmp_path, monkeypatch):
    def sweep():
        return ct.sweep(simulate_pair(), grid=GRID, out=tmp_path, report=False, **RUN)

    def save_until_third(store, *chunk, save=ChunkStore.save_chunk):
        if len(list(tmp_path.glob("chunks/*.npz"))) == 3:
            raise KeyboardInterrupt
        save(store, *chunk)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ChunkStore, "save_chunk", save_until_third)
        sweep()
    damaged = min(tmp_path.glob("chunks/*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    resumed, uninterrupted = sweep(), ct.sweep(simulate_pair(), grid=GRID, **RUN)
    assert json.loads((tmp_path / "sweep.json").read_text())["resumed_points"] == 8
    pd.testing.assert_frame_equal(resumed.table, uninterrupted.table, check_exact=True)
    pd.testing.assert_frame_equal(resumed.walk_forward, uninterrupted.walk_forward, check_exact=True)


@pytest.mark.parametrize(
    ("change", "option_name"),
    [({"grid": {"open": [0.5]}}, "grid"), ({"lag": 2}, "lag"), ({"prices": simulate_pair(seed=1)}, "prices")],
)
def test_different_sweep_in_the_output_directory_is_refused(tmp_path, change, option_name):
    options = {"prices": simulate_pair(), "grid": {"open": [0.4]}, "out": tmp_path, "report": False, **RUN}
    ct.sweep(**options)
    with pytest.raises(ct.InputError, match=f"differs in .*{option_name}"):
        ct.sweep(**options | change)
    expected = ct.sweep(**options | change | {"out": None}).table
    pd.testing.assert_frame_equal(ct.sweep(**options | change, overwrite=True).table, expected)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ([], "needs values"),
        (["open="], "needs values"),
        (["opne=1"], "Did you mean 'open'"),
        (["lag=1,-1"], "future"),
        (["train=100,99999"], "Too few bars"),
        ([f"{key}={','.join(map(str, range(1, 31)))}" for key in ("open", "stop", "lag")], "limit is 20,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(cli, grid, message):
    outcome = cli("sweep", "--pair", "KO,PEP", "--data", "sample", *(f"--grid={axis}" for axis in grid))
    assert (outcome.code, list(Path().iterdir())) == (2, [])
    assert message in outcome.err


def test_the_command_and_its_saved_config(cli):
    simulate_pair().to_csv("prices.csv")
    flags = "--pair A,B --data prices.csv --grid open=0.4,0.8 --grid max-hold=none,5 --no-report --out one"
    assert "the best of 28 trials" in cli("sweep", *flags.split()).out
    assert cli("sweep", "--config", "one", "--out", "two", "--no-report").code == 0
    assert Path("one/sweep.csv").read_text() == Path("two/sweep.csv").read_text()
    assert "4 points were already finished" in cli("sweep", *flags.split()).err
