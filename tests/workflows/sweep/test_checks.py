import json

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.stats.overfitting import compute_overfitting_probability
from copulatrade.stats.walk_forward import compute_block_totals
from tests.simulated import ScriptedStrategy, build_price_table, simulate_pair

RUN = {"pair": "A,B", "copulas": "frank,gaussian", "train": 100, "trade": 50}


def test_a_sweep_of_one_point_is_judged_as_its_backtest():
    prices = simulate_pair(600, memory=0.95)
    sweep, single = ct.sweep(prices, grid={"lag": [0]}, **RUN), ct.backtest(prices, lag=0, **RUN)
    checks, expected = dict(sweep.significance), single.significance[sweep.best["copula"]]
    assert checks.pop("start_luck")["sharpe"] == pytest.approx(expected["start_luck"]["sharpe"])
    for key, value in checks.items():
        assert value == pytest.approx(expected[key])
    sweep_text, backtest_text = (
        result.verdict.split("Statistics: ")[1].split(". ")[0] for result in (sweep, single)
    )
    assert sweep_text == backtest_text
    assert (sweep.warnings, sweep.notes) == (single.warnings, single.notes)


@pytest.mark.parametrize(
    ("memory", "fee", "answer"), [(0.7, 1, "Unlikely to be luck"), (0.7, 200, "No, it does not make money")]
)
def test_the_verdict_is_the_same_everywhere(tmp_path, memory, fee, answer):
    grid = {"open": [0.3, 0.5, 0.7]}
    result = ct.sweep(simulate_pair(1200, memory), grid=grid, fee_bps=fee, trials=0, out=tmp_path, **RUN)
    assert result.verdict.startswith(answer)
    assert json.loads((tmp_path / "sweep.json").read_text())["verdict"] == result.verdict
    page = (tmp_path / "report.html").read_text(encoding="utf-8").replace('<span class="note">', "")
    assert result.verdict.split("placebo")[0] in page


def test_larger_grid_raises_adjusted_placebo_p():
    prices = simulate_pair(900, memory=0.96)
    wide = ct.sweep(prices, grid={"open": [0.2, 0.5, 0.9], "max_hold": [2, 6, 50]}, **RUN)
    single_point = ct.sweep(prices, grid={key: [wide.best[key]] for key in ("open", "max_hold")}, **RUN)
    assert wide.significance["placebo_p"] == single_point.significance["placebo_p"]
    assert wide.significance["placebo_p_adjusted"] > single_point.significance["placebo_p_adjusted"]


def test_sweep_without_trades_has_no_significance():
    result = ct.sweep(simulate_pair(), grid={"open": [900, 999]}, params={"stop": 2000}, **RUN)
    assert result.significance is None
    assert result.verdict.startswith("Nothing to judge")
    assert sum("No trades" in warning for warning in result.warnings) == 1


def test_sweep_warns_about_points_other_than_the_best():
    levels = np.log(simulate_pair(300).to_numpy() / 100)
    levels[125:, 1] += np.log(8)
    grid = {"lag": [1, 0], "max_hold": [3, None]}
    result = ct.sweep(
        build_price_table(levels),
        grid=grid,
        adjusted=True,
        **RUN | {"strategy": ScriptedStrategy(), "copulas": "frank"},
    )
    assert result.best["max_hold"] == 3
    assert sum("--lag 0" in warning for warning in result.warnings) == 1
    assert sum("reached zero" in text and "max_hold=none" in text for text in result.warnings) == 1


def test_pbo_equals_that_of_separate_backtests(tmp_path):
    prices, opens = simulate_pair(100 + 2 + 64 * 8, memory=0.97), [0.2, 0.5, 0.9]
    result = ct.sweep(prices, grid={"open": opens}, out=tmp_path, report=False, starts=0, **RUN)
    equity = pd.concat([ct.backtest(prices, params={"open": x}, **RUN).equity for x in opens], axis=1)
    returns = equity.pct_change().to_numpy()[1:].T
    totals = compute_block_totals(returns, np.arange(64) * 8)
    saved = json.loads((tmp_path / "sweep.json").read_text())
    assert (
        saved["pbo"] == result.pbo == pytest.approx(compute_overfitting_probability(totals, np.full(64, 8)))
    )


def test_pbo_ignores_cost_axes():
    prices, grid = simulate_pair(600, memory=1), {"open": [0.2, 0.5, 0.9]}
    both = ct.sweep(prices, grid=grid | {"fee_bps": [0, 100, 200]}, **RUN)
    assert both.pbo == ct.sweep(prices, grid=grid, fee_bps=0, **RUN).pbo


def test_short_common_period_warns():
    late, early = (
        ct.sweep(simulate_pair(600), grid={"train": [100, n]}, starts=0, pair="A,B") for n in (550, 200)
    )
    assert any("All points trade on only 48 bars, and the longest on 499" in text for text in late.warnings)
    assert not any("All points trade" in text for text in early.warnings)


def test_cost_axis_is_named_in_deflated_sharpe_finding():
    costs, rules = (
        ct.sweep(simulate_pair(400), grid={key: [1, 1.5]}, starts=0, **RUN) for key in ("fee_bps", "open")
    )
    assert "fee_bps" in costs.findings["deflated_sharpe"] and "deflated_sharpe" not in rules.findings
