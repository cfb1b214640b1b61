"""The findings about a sweep's best point, and the use of that point in a backtest."""

import json

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.workflows.sweep.robustness import format_plateau_finding
from copulatrade.workflows.sweep.values import GridAxis
from tests.simulated import simulate_pair, simulate_universe

RUN = {"pair": "A,B", "copulas": "frank", "train": 100, "trade": 50, "starts": 0}


@pytest.mark.parametrize(
    ("sharpes", "expected_phrases"),
    [
        ([1.0, 0.0, 0.9, 0.8, -1.0], ["plateau", "2 neighbours is 0.85"]),
        ([1.0, 0.9, 0.2, np.nan, 0.9], ["spike", "2 neighbours is 0.10"]),
        ([0.1, 1.0, 0.9, 0.0, 0.0], ["plateau", "edge of the grid in hold"]),
        ([-1.0, -0.1, -0.2, -1.0, -1.0], ["neither"]),
    ],
)
def test_neighbours_are_adjacent_values_with_equal_copula_and_costs(sharpes, expected_phrases):
    rows = pd.DataFrame({"hold": [10, 2, 5, 20, None], "lag": 1, "copula": "frank", "sharpe": sharpes})
    table = pd.concat([rows, rows.assign(lag=2, sharpe=-5), rows.assign(copula="joe", sharpe=-5)])
    text = format_plateau_finding(table.reset_index(drop=True), ["hold", "lag"], ["lag"])
    assert all(words in text for words in expected_phrases), text


def test_a_key_that_changes_nothing_makes_no_plateau():
    rows = pd.DataFrame({"stop": [2, 3, 4], "open": 0.6, "copula": "frank", "sharpe": 1.0})
    assert format_plateau_finding(rows, ["stop", "open"], []) is None
    table = pd.concat([rows, rows.assign(open=0.8, sharpe=0.5)], ignore_index=True)
    assert "spike" in format_plateau_finding(table, ["stop", "open"], [])


def test_earlier_trials_are_named_in_findings():
    grid = {"open": [0.4, 0.6]}
    assert "earlier" not in ct.sweep(simulate_pair(), grid=grid, **RUN).findings
    assert (
        "190 trials before it" in ct.sweep(simulate_pair(), grid=grid, trials=190, **RUN).findings["earlier"]
    )


def test_axis_labels_are_sorted():
    assert GridAxis.from_column(pd.Series([10, None, 2])).labels == ["2", "10", "none"]
    assert GridAxis.from_column(pd.Series(["year", "week", "half"])).labels == ["week", "half", "year"]


def test_different_start_dates_warn():
    prices = simulate_pair(500)
    result = ct.sweep(prices, grid={"train": [100, 200]}, **RUN)
    separate = [ct.backtest(prices, **RUN | {"train": train}).equity["frank"] for train in (100, 200)]
    assert pd.to_datetime(result.table["first_date"]).tolist() == [equity.index[0] for equity in separate]
    common = [equity.pct_change()[separate[1].index[1] :] for equity in separate]
    best = max(returns.mean() / returns.std() for returns in common) * np.sqrt(252)
    (note,) = [text for text in result.warnings if "different periods" in text]
    assert f"Sharpe {best:.2f}" in note
    assert f"earned {result.walk_forward['total_return'].item():.1%}" in result.findings["walk_forward"]


def test_a_repeated_key_has_all_its_values():
    table = ct.sweep(simulate_pair(), grid=["open=0.4", "open=0.6,0.4"], **RUN).table
    assert table["open"].tolist() == [0.4, 0.6]
    with pytest.raises(ct.InputError, match="same parameter"):
        ct.sweep(simulate_pair(), grid=["open=0.4", "param.open=0.6"], **RUN)


def test_sweep_as_config_requires_one_point(cli):
    simulate_pair().to_csv("p.csv")
    sweep = ct.sweep("p.csv", grid={"open": [0.3, 0.6], "lag": [2]}, out="s", report=False, **RUN)
    command = ("backtest", "--config", "s", "--no-report", "--json")
    assert "Add --best for its best one, or give a value for open, lag" in cli(*command).err
    with pytest.raises(ct.InputError, match="a value for lag"):
        ct.signal(config="s", params={"open": 0.6})
    output = json.loads(cli(*command, "--param", "open=0.6", "--lag", 2).out)
    assert output["metrics"]["frank"]["sharpe"] == pytest.approx(sweep.table["sharpe"][1])


def test_explicit_default_copulas_are_refused_with_partners():
    seven = "gumbel,frank,clayton,joe,n14,gaussian,student"
    with pytest.raises(ct.InputError, match="gumbel copula cannot condition on partners"):
        ct.backtest(simulate_universe(), target="A", donors="all", partners="extended", copulas=seven)


def test_sweeps_and_screens_count_earlier_trials_and_resume(tmp_path):
    prices, grid = simulate_universe(400, 4), {"open": [0.3, 0.6]}
    options = {"copulas": "frank", "train": 100, "trade": 50, "report": False}
    screened = ct.screen(prices, out=tmp_path / "screen", **options)
    separate = ct.sweep(prices, "A,B", grid=grid, starts=0, out=tmp_path / "sweep", after="none", **options)
    after = ct.sweep(prices, "A,B", grid=grid, starts=0, out=tmp_path / "sweep", after=screened, **options)
    # The screen has already tried A/B at open=0.6.
    assert (after.significance["trials"], after.summary["resumed_points"]) == (7, 2)
    assert (after.table["deflated_sharpe"] < separate.table["deflated_sharpe"]).all()
    assert "7 trials in all" in after.verdict

    planted = simulate_pair(1200, 0.7)
    q = [ct.screen(planted, trials=trials, **options).table["q_value"].item() for trials in (0, 9)]
    assert q[1] == pytest.approx(q[0] * 10 * sum(1 / np.arange(1, 11)), abs=0)
