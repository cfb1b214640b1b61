import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.workflows.export.documents import build_document
from tests import simulated

TEST_DIRECTORY = Path(__file__).parent
CLI_FIXTURES = TEST_DIRECTORY.parents[1] / "cli/fixtures"
PRICES = simulated.simulate_pair(300, memory=0.7)
LONG_PRICES = simulated.simulate_pair(900, memory=0.7)


def run_backtest(prices=PRICES, **options):
    defaults = {"pair": "A,B", "copulas": "frank", "train": 60, "trade": 40, "starts": 1}
    return ct.backtest(prices, **defaults | options)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reports")
    run_backtest(copulas="frank,joe").save(directory / "plain", report=False)
    run_backtest(train=100, params={"open": 0.3}, pair="a,b", capital=5000).save(
        directory / "=late&b", report=False
    )
    return directory


def test_rows_are_measured_on_the_common_period(reports, monkeypatch):
    monkeypatch.setattr("copulatrade.execution.run.Run.__init__", None)  # no backtest can be run
    comparison, plain, late = ct.compare(reports), ct.load(reports / "plain"), ct.load(reports / "=late&b")
    table = comparison.table.set_index("name")
    assert comparison.options.to_dict("list") == {
        "copulas": ["frank", "frank,joe"],
        "train": [100, 60],
        "capital": [5000, 1e5],
        "open": [0.3, 0.6],
    }
    assert table["sharpe"].is_monotonic_decreasing and table["rank"].tolist() == [1, 2, 3]
    expected = late.metrics.loc["frank", :"cvar_95"]
    assert table.loc["=late&b: frank", expected.index].tolist() == pytest.approx(expected.tolist())

    returns = plain.equity["joe"].pct_change()[late.equity.index]
    assert table.loc["plain: joe", "sharpe"] == pytest.approx(returns.mean() / returns.std() * 252**0.5)
    assert table.loc["plain: joe", "total_return"] == pytest.approx((1 + returns).prod() - 1)
    late_returns = late.equity["frank"].pct_change().fillna(late.equity["frank"].iloc[0] / 5000 - 1)
    assert comparison.correlation.loc["plain: joe", "=late&b: frank"] == pytest.approx(
        returns.corr(late_returns)
    )


def test_more_trials_never_raise_the_deflated_sharpe():
    dispersed = run_backtest(
        copulas="frank,joe", strategy="cmi,bands", params={"bands.level": 0.55}, fee_bps=10
    )
    # Many trials with nearly equal Sharpe ratios lower the pooled variance.
    grid = {"fee_bps": np.linspace(25, 26, 60).tolist()}
    similar = ct.sweep(PRICES, pair="A,B", copulas="frank", train=60, trade=40, grid=grid)
    comparison = ct.compare({"dispersed": dispersed, "similar": similar})
    expected = dispersed.significance[comparison.table["copula"].iloc[0]]["deflated_sharpe"]
    assert comparison.significance["deflated_sharpe"] == pytest.approx(expected)


def test_verdict_counts_each_trial_once():
    first, repeated, declared = (
        run_backtest(LONG_PRICES, params={"open": threshold}, trials=trial_count)
        for threshold, trial_count in ((0.4, 0), (0.4, 0), (0.5, 10**6))
    )
    alone, twice, many = (ct.compare(results) for results in ([first], [first, repeated], [first, declared]))
    assert [comparison.summary["trials"] for comparison in (alone, twice, many)] == [1, 1, 10**6 + 2]
    assert alone.verdict.startswith("Unlikely to be luck") and many.verdict.startswith("It cannot be told")


def test_confidence_set_excludes_loser_and_ignores_leverage():
    comparison = ct.compare([run_backtest(), run_backtest(fee_bps=300)])
    assert comparison.table["in_confidence_set"].tolist() == [True, False]
    assert "differ in --fee-bps" in comparison.warnings[0]
    leveraged = ct.compare([run_backtest(), run_backtest(leverage=5, params={"open": 0.5})]).table
    assert (
        leveraged["in_confidence_set"].all()
        and leveraged["total_return"].max() > 4 * leveraged["total_return"].min()
    )


def test_runs_with_no_common_dates_are_shown_but_not_ranked():
    early, late, later = run_backtest(PRICES[:140]), run_backtest(PRICES[120:]), run_backtest(PRICES[150:])
    comparison = ct.compare([early, late, later])
    last = comparison.table.iloc[-1]
    assert last["name"] == "result 1: frank" and pd.isna(last["rank"])
    assert (
        last["sharpe"] == early.metrics["sharpe"].item()
        and "result 1 is shown but not" in comparison.warnings[-1]
    )
    assert comparison.equity.index.equals(later.equity.index) and len(comparison.plot("unranked").data) == 1
    disjoint = ct.compare([early, later])
    assert disjoint.table["rank"].isna().all() and disjoint.verdict.startswith("Nothing is ranked")


@pytest.mark.parametrize("fast, slow, periods", [("h", "D", 365), ("B", "W-MON", 52)])
def test_faster_bars_are_resampled_to_slower_period_end(fast, slow, periods):
    fast_result = run_backtest(simulated.simulate_pair(900, freq=fast, start="2010-01-04"), trade=400)
    comparison = ct.compare(
        [fast_result, run_backtest(simulated.simulate_pair(200, freq=slow, start="2009-10-05"))]
    )
    ends = fast_result.equity["frank"].groupby(fast_result.equity.index.to_period(slow[0])).last()
    ends = ends[comparison.equity.index.to_period(slow[0])].to_numpy()
    curve = comparison.equity["result 1: frank"].to_numpy()
    assert curve / curve[0] == pytest.approx(ends / ends[0])
    assert comparison.summary["period"]["periods_per_year"] == periods
    assert "different_bars" in [text.kind for text in comparison.notes]


def test_a_row_that_never_trades_has_no_rank_and_revised_prices_are_named():
    idle = run_backtest(
        PRICES * np.linspace(1, 1.01, 300)[:, None], strategy=simulated.ScriptedStrategy((0,))
    )
    comparison = ct.compare([idle, run_backtest()])
    assert comparison.table["rank"].isna().tolist() == [False, True]
    assert "not the same prices" in comparison.warnings[0]
    assert ct.compare(idle).verdict.startswith("Nothing to judge")


def test_all_stored_formats_are_read_and_unreadable_directories_warn(cli):
    for name in ("run-v1", "sweep-v1", "sweep-v2", "fit-plots-v1"):
        shutil.copytree(CLI_FIXTURES / name, Path("all", name))
    shutil.copytree(CLI_FIXTURES / "run-v2", "all/cut")
    Path("all/cut/daily.csv").write_text("")
    outcome = cli("compare", "all", "all/run-v1", "nowhere", "--json", "--no-report")
    summary = json.loads(outcome.out)
    assert summary["folders"] == ["run-v1", "sweep-v1", "sweep-v2"] and summary["trials"] == 2 + 8
    assert summary["options"]["run-v1"] == {"open": 0.3}
    assert [bool(row["rank"]) for row in summary["rows"]] == [True, True, False, False]
    assert all(f"Warning: {name} is skipped" in outcome.err for name in ("cut", "fit-plots-v1", "nowhere"))
    refused = cli("compare", "nowhere")
    assert refused.code == 2 and "nowhere does not exist" in refused.err
    with pytest.raises(ct.InputError, match="type int"):
        ct.compare([3])


def test_saved_comparison_loads_and_is_accepted_by_after(cli, reports):
    outcome = cli("compare", reports, "--out", "out", "--no-report")
    comparison, repeated = ct.compare(reports), ct.load("out")
    assert "Options that differ" in outcome.out and f"{comparison.table['sharpe'][0]:.2f}" in outcome.out
    for name in ("table", "options", "equity", "correlation"):
        pd.testing.assert_frame_equal(
            getattr(repeated, name), getattr(comparison, name), check_index_type=False, check_freq=False
        )
    assert (
        repeated.verdict == comparison.verdict and "\n'=late&b: frank," in Path("out/compare.csv").read_text()
    )
    for after in ("out", comparison):
        assert run_backtest(lag=2, after=[after]).significance["frank"]["trials"] == 4
    document = build_document(repeated)
    assert list(document.tables) == ["ranking", "options", "correlation"]
    assert all(plot().data for plot in document.figures.values())


def test_comparison_format_1_loads():
    comparison = ct.load(TEST_DIRECTORY / "fixtures/compare-v1")
    assert comparison.table["folder"].tolist() == [
        "run-v1",
        "run-v1",
        "sweep-v1",
    ] and comparison.equity.shape == (
        24,
        2,
    )


def test_comparison_page_matches_table(reports, tmp_path, open_page):
    comparison = ct.compare([reports, CLI_FIXTURES / "run-v1"])
    page, problems = open_page(comparison.save(tmp_path) / "report.html", width=400)
    best = comparison.table.iloc[0]
    shown = page.locator("#ranking tr.mark td").all_inner_texts()
    assert shown[:3] == [best["name"], "1", f"{best['sharpe']:.2f}"]
    ends = page.evaluate("document.getElementById('equity').data.map(trace => trace.y.at(-1) - 1)")
    assert ends == pytest.approx(comparison.table["total_return"][:3].tolist(), abs=1e-4)
    assert "=late&b: frank" in page.inner_text("#equity") and page.locator("#unranked tbody tr").count() == 2
    assert not problems and page.evaluate("document.documentElement.scrollWidth") == 400


def test_row_that_earns_only_cash_interest_is_unranked(reports, tmp_path):
    directory = shutil.copytree(reports / "plain", tmp_path / "idle")
    summary, daily = json.loads((directory / "run.json").read_text()), pd.read_csv(directory / "daily.csv")
    days = pd.to_datetime(daily["date"]).groupby(daily["copula"]).diff().dt.days.fillna(0)
    daily["equity"] = 1e5 * (1 + 0.05 * days / 365).groupby(daily["copula"]).cumprod()
    daily.to_csv(directory / "daily.csv", index=False)
    summary["config"]["cash_rate"] = 0.05
    (directory / "run.json").write_text(json.dumps(summary))
    idle = ct.compare([directory, reports / "=late&b"]).table.query("folder == 'idle'")
    assert idle["rank"].isna().all() and (idle["total_return"] > 0.03).all()


def test_a_sweep_and_a_screen_are_ranked_by_their_first_rows(tmp_path):
    prices = simulated.simulate_universe(200, 3)
    defaults = {"copulas": "frank", "train": 60, "trade": 40, "report": False}
    screen = ct.screen(prices, out=tmp_path / "screen", **defaults)
    pair = screen.table["pair"][0].split("/")
    sweep = ct.sweep(prices, pair, grid={"open": [0.3, 0.6]}, starts=1, out=tmp_path / "sweep", **defaults)
    for given in (tmp_path, [screen, sweep]):
        comparison = ct.compare(given)
        sharpes = comparison.table.set_index("kind")["sharpe"].to_dict()
        assert sharpes == pytest.approx({"screen": screen.table["sharpe"][0], "sweep": sweep.best["sharpe"]})
        assert comparison.table["rank"].notna().all() and "pair" not in comparison.options
        assert comparison.summary["trials"] == 3 + 1  # the sweep's other point is the screen's own


def test_summary_preserves_every_stored_value():
    directory = TEST_DIRECTORY / "fixtures/compare-v1"
    expected = json.loads((directory / "compare.json").read_text())
    del expected["format"], expected["equity_rows"]
    actual = ct.load(directory).summary
    # The paths of trial records are made absolute on loading.
    assert len(actual.pop("after")) == len(expected.pop("after"))
    assert actual == expected | {"notes": []}
    assert list(actual["rows"][0]) == list(expected["rows"][0])
