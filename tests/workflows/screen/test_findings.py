"""The findings, filters and input errors of a screen."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import copulatrade as ct
from copulatrade import progress
from copulatrade.stats.metrics import METRIC_NAMES
from copulatrade.workflows.screen import chunks, job
from tests.simulated import simulate_pair, simulate_universe

SHORT = {"copulas": ["gaussian"], "train": 60, "trade": 40}


class Long:
    def signals(self, window):
        return np.ones(len(window.dates))


def test_a_planted_pair_is_discovered_and_persists():
    prices = simulate_universe(1500, 7).join(simulate_pair(1500, memory=0.7, seed=5, names=["X", "Y"]))
    result = ct.screen(prices, strategy="cointegration")
    columns = ["pair", "copula", "tau", "coint_p", "half_life", *METRIC_NAMES, "p_value", "q_value"]
    assert list(result.table) == columns
    assert result.discoveries["pair"].tolist() == [result.winners["pair"][0]] == ["X/Y"]
    assert result.verdict.startswith("1 discovery at a false discovery rate of 10%: of 36 pairs, 1 has")
    np.testing.assert_allclose(
        result.table["q_value"], multipletests(result.table["p_value"], method="fdr_by")[1]
    )
    assert ct.screen(prices, strategy="cointegration", exclude="X").verdict.startswith("No discoveries")


def test_winners_match_their_backtests():
    prices = simulate_universe(301, 4)
    result = ct.screen(prices, **SHORT | {"copulas": ["gaussian", "clayton"]})
    assert len(result.winners) == 6
    assert result.winners["first_sharpe"].is_monotonic_decreasing
    for winner in result.winners.head(3).itertuples():
        equity = ct.backtest(
            prices, winner.pair.split("/"), **SHORT | {"copulas": ["gaussian", "clayton"]}
        ).equity
        returns = (equity / equity.shift(fill_value=100_000) - 1)[["gaussian", "clayton"]]
        first, second = returns.iloc[:120], returns.iloc[120:]
        assert first.index[-1] == pd.Timestamp(result.summary["first_half_ends"])
        sharpe = first.mean() / first.std() * np.sqrt(252)
        assert (winner.copula, winner.first_sharpe) == (sharpe.idxmax(), pytest.approx(sharpe.max()))
        assert winner.second_return == pytest.approx(second[winner.copula].mean() * 252)


def test_ranking_includes_pairs_active_at_the_midpoint():
    prices = simulate_universe(301, 5)
    prices.iloc[130:, 3] = prices.iloc[190:, 2] = np.nan
    members = pd.DataFrame({"ticker": list("ABCDE"), "start": None, "end": [None] * 4 + ["2010-05-01"]})
    result = ct.screen(prices, members=members, **SHORT)
    assert len(result.table) == 10
    assert sorted(result.winners["pair"]) == ["A/B", "A/C", "B/C"]
    assert any("% of the members have prices" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["min_tau", "max_coint_p", "min_bars"])
def test_a_filter_saves_work_and_its_pairs_still_count_as_tests(name, monkeypatch):
    prices, traded = (
        simulate_universe(500, 6).join(simulate_pair(500, memory=0.3, seed=5, names=["X", "Y"])),
        [],
    )
    prices.iloc[:50, 0] = np.nan
    unfiltered = ct.screen(prices, strategy="cointegration", train=60, lag=0)
    table = unfiltered.table
    bound, keep_mask = {
        "min_tau": (0.3, table["tau"] >= 0.3),
        "max_coint_p": (0.4, table["coint_p"] <= 0.4),
        "min_bars": (451, ~table["pair"].str.startswith("A/")),
    }[name]
    plan = chunks.build_independent_pair_windows
    monkeypatch.setattr(
        chunks,
        "build_independent_pair_windows",
        lambda planner, legs: traded.extend(legs) or plan(planner, legs),
    )
    result = ct.screen(prices, strategy="cointegration", train=60, lag=0, **{name: bound})

    traded.pop()  # the first row is run again, for its equity
    assert 0 < len(traded) == keep_mask.sum() == 28 - result.summary["filtered_pairs"] < 28
    q = multipletests(table["p_value"].where(keep_mask, 1), method="fdr_by")[1]
    assert q.min() < 1
    pd.testing.assert_frame_equal(result.table, table.assign(q_value=q)[keep_mask].reset_index(drop=True))
    assert "see the whole period" in result.warnings[0]
    assert ("filters used" in result.verdict, "filters used" in unfiltered.verdict) == (True, False)
    assert not any("whole period" in warning for warning in unfiltered.warnings)


def test_progress_counts_pairs(monkeypatch):
    monkeypatch.setattr(job, "_MAX_CHUNK_PAIRS", 4)
    updates = []
    token = progress.listener.set(lambda *step: updates.append(step))
    try:
        ct.screen(simulate_universe(150, 5), **SHORT)
    finally:
        progress.listener.reset(token)
    assert updates[-3:] == [("Screening pairs", done, 10) for done in (4, 8, 10)]


def test_screen_without_trades_has_p_values_of_one():
    result = ct.screen(simulate_universe(150, 3), params={"open": 500, "stop": 600}, **SHORT)
    assert result.table[["trades", "p_value", "q_value"]].to_numpy().tolist() == [[0, 1, 1]] * 3
    assert "unknown" in result.verdict
    assert not result.plot("luck").data
    assert not result.plot("persistence").data


def test_a_notebook_shows_the_verdict_and_plots():
    result = ct.screen(simulate_universe(200, 6, names=["<b>", *"BCDEF"]), **SHORT)
    assert "&lt;b&gt;/" in result._repr_html_()
    assert "<b>/" not in result._repr_html_()
    assert result.verdict in repr(result)
    np.testing.assert_allclose(result.plot().data[0].y, result.persistence["second_return"], atol=1e-6)
    assert sum(result.plot("luck").data[0].y) == 15
    with pytest.raises(ct.InputError, match="persistence"):
        result.plot("equity")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pair": "A,B"}, "`pair` has no meaning"),
        ({"reference": "A"}, "`reference` has no meaning"),
        ({"copulas": "vine"}, "vine"),
        ({"min_tau": 2}, "`min_tau`"),
        ({"min_tau": 0.99}, "filters leave no pair"),
        ({"min_bars": 999}, "filters leave no pair"),
        ({"train": 500}, "Too few bars"),
        ({"groups": {"A": "oil", "B": "gas"}}, "No pair has a window"),
        ({"universe": "A,Z"}, "Z"),
    ],
)
def test_invalid_options_are_refused_without_output(options, message, tmp_path):
    with pytest.raises(ct.InputError, match=message):
        ct.screen(simulate_universe(150, 3), out=tmp_path / "out", **SHORT | options)
    assert not (tmp_path / "out").exists()


def test_too_many_rows_are_refused_before_any_download(monkeypatch):
    with pytest.raises(ct.InputError, match=r"5,035,800 rows .* the limit is 5,000,000"):
        ct.screen(universe=[f"T{number}" for number in range(1200)])
    monkeypatch.setattr(job, "MAX_ROW_COUNT", 9)
    with pytest.raises(ct.InputError, match="10 rows"):
        ct.screen(simulate_universe(150, 5), **SHORT)
    assert (
        len(
            ct.screen(
                simulate_universe(150, 5), groups=dict(zip("ABCDE", "xxxyy", strict=True)), **SHORT
            ).table
        )
        == 4
    )


def test_a_pair_that_left_the_index_within_the_middle_window_is_not_ranked():
    prices = simulate_universe(301, 3)
    middle = prices.index.get_loc(ct.screen(prices, **SHORT | {"trade": 50}).summary["first_half_ends"])
    for exit_bar, ranked in ((middle, 1), (middle + 1, 3)):
        members = pd.DataFrame(
            {"ticker": list("ABC"), "start": None, "end": [None, None, prices.index[exit_bar]]}
        )
        assert len(ct.screen(prices, members=members, **SHORT | {"trade": 50}).winners) == ranked


def test_screen_counts_skipped_and_delisted_trades_as_backtests_do():
    prices, options = simulate_universe(400, 3), SHORT | {"lot": 10, "capital": 2000, "max_gap": 3}
    prices.iloc[250:, 2] = np.nan
    skipped = re.search(
        r"(\d+) of gaussian. Raise", " ".join(ct.backtest(prices, "A,B", **options).warnings)
    )[1]
    messages = " ".join(ct.screen(prices, universe="A,B", **options).warnings)
    assert f"which skipped {skipped} trades of 1 pair" in messages
    messages = " ".join(ct.screen(prices, strategy=Long, max_gap=3, **SHORT).warnings)
    assert "A delisting ended 2 trades of 2 pairs" in messages and "skipped" not in messages
    assert "No trades were made in 3 of 3 rows." in ct.screen(prices, **options | {"lot": 1000}).warnings[-1]


def test_tickers_with_no_group_are_named_by_a_screen_and_a_backtest():
    options = SHORT | {"universe": "all", "groups": {"A": "x", "B": "x", "C": "x"}}
    for function in (ct.screen, ct.backtest):
        messages = " ".join(function(simulate_universe(200, 5), **options).warnings)
        assert "--groups has no group for 2 tickers, which cannot be picked: D, E." in messages
        assert "no group" not in " ".join(function(simulate_universe(200, 3), **options).warnings)
