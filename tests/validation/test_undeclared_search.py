"""The verdict without --after: saved results are counted automatically, and max_trials must be large."""

import json
import shutil

import pytest

import copulatrade as ct
from copulatrade.validation.verdict import Answer
from tests.simulated import simulate_pair, simulate_universe

MODEL = {"copulas": "gaussian", "train": 100, "trade": 50, "fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}
OPTIONS = MODEL | {"starts": 0}


def get_checks(result):
    return result.significance["gaussian"]


def get_answer(result):
    return result._tests.judgement.answer


def save_run(output_directory, prices, legs="A,B", **options):
    return ct.backtest(prices, legs, **OPTIONS | options).save(output_directory, report=False)


@pytest.fixture
def run_backtest(cli):
    def run(output_directory, *flags):
        outcome = cli("backtest", *flags, "--no-report", "--out", output_directory)
        assert outcome.code == 0, outcome.err
        return ct.load(output_directory)

    return run


def test_max_trials_is_the_largest_declared_search_that_passes():
    prices = simulate_pair(900, 0.8)
    undeclared = ct.backtest(prices, "A,B", **OPTIONS)
    max_trials = get_checks(undeclared)["max_trials"]
    assert 1 < max_trials < 1000 and get_answer(undeclared) is Answer.UNCLEAR
    assert f"A search of only {max_trials + 1} independent trials" in undeclared.verdict
    for trials, expected in ((0, Answer.REAL), (max_trials - 1, Answer.REAL), (max_trials, Answer.UNCLEAR)):
        declared = ct.backtest(prices, "A,B", trials=trials, **OPTIONS)
        assert (get_answer(declared), get_checks(declared)["max_trials"]) == (expected, max_trials)


def test_sweep_and_comparison_of_one_pair_apply_the_undeclared_threshold():
    prices = simulate_pair(900, 0.8)
    for trials, expected in ((None, "unclear"), (0, "real")):
        variant = ct.backtest(prices, "A,B", params={"open": 0.55}, trials=trials, **OPTIONS)
        sweep = ct.sweep(prices, "A,B", grid={"open": [0.6]}, trials=trials, **OPTIONS)
        assert sweep.summary["verdict_parts"]["answer"] == expected
        assert ct.compare([sweep, variant]).summary["verdict_parts"]["answer"] == expected


def test_named_pair_must_survive_every_pair_in_the_data(tmp_path):
    prices = simulate_pair(200).join(
        simulate_universe(200, 1).iloc[:, [0] * 58].set_axis(range(58), axis=1).add_prefix("T")
    )
    prices.to_csv(tmp_path / "wide.csv")
    (tmp_path / "tickers").mkdir()
    for ticker, closes in prices.items():
        closes.to_csv(tmp_path / "tickers" / f"{ticker}.csv")
    for source in (prices, tmp_path / "wide.csv", tmp_path / "tickers"):
        assert get_checks(ct.backtest(source, "A,B", **OPTIONS))["required_trials"] == 60 * 59 // 2
    assert get_checks(ct.backtest(prices[["A", "B"]], "A,B", **OPTIONS))["required_trials"] == 1000


def test_sibling_results_are_counted_and_recorded(tmp_path, run_backtest):
    prices, reports = simulate_universe(600, 4), tmp_path / "reports"
    prices[300:].to_csv(tmp_path / "prices.csv")
    template = save_run(reports / "same-trial", tmp_path / "prices.csv")
    ct.screen(tmp_path / "prices.csv", out=reports / "screen", report=False, **MODEL)
    save_run(reports / "other-lag", prices[300:], lag=2)
    save_run(reports / "other-dates", prices[:250])
    save_run(reports / "other-tickers", prices[300:], "C,D", lag=3)
    (reports / "damaged").mkdir()
    (reports / "damaged/run.json").write_text("[")

    opted_out = run_backtest(reports / "opted-out", "--config", template, "--after", "none")
    assert get_checks(opted_out)["trials"] == 1
    result = run_backtest(reports / "run", "--config", template)
    assert (get_checks(result)["trials"], get_checks(result)["required_trials"]) == (6 + 1, 0)
    records = json.loads((reports / "run/run.json").read_text())["config"]["after"]
    assert [record["name"] for record in records] == ["screen", "other-lag"]

    shutil.rmtree(reports / "screen")
    shutil.rmtree(reports / "other-lag")
    assert run_backtest(reports / "repeated", "--config", reports / "run").verdict == result.verdict


def test_screen_of_part_of_the_data_keeps_the_undeclared_threshold(tmp_path):
    prices = simulate_universe(300, 4)
    ct.screen(prices, universe="A,B,C", out=tmp_path / "screen", report=False, **MODEL)
    checks = get_checks(ct.backtest(prices, "A,B", config=tmp_path / "screen", starts=0))
    assert (checks["trials"], checks["required_trials"]) == (3, 1000)


def test_sweep_and_screen_count_sibling_results(tmp_path):
    prices = simulate_universe(300, 3)
    save_run(tmp_path / "run", prices, lag=2)
    sweep = ct.sweep(
        prices, "A,B", grid={"open": [0.3, 0.4]}, out=tmp_path / "sweep", report=False, **OPTIONS
    )
    assert sweep.significance["trials"] == 2 + 1
    screen = ct.screen(prices, out=tmp_path / "screen", report=False, **MODEL)
    assert screen.summary["trials"] == 3 + 2 + 1


def test_config_result_is_counted_once_with_its_unsaved_trials(tmp_path):
    prices = simulate_universe(300, 3)
    first = save_run(tmp_path / "first", prices, trials=5)
    assert get_checks(ct.backtest(prices, config=first))["trials"] == 1 + 5
    assert get_checks(ct.backtest(prices, config=first, lag=2))["trials"] == 2 + 5
    assert get_checks(ct.backtest(prices, config=first, lag=2, after="none"))["trials"] == 1 + 5


def test_automatic_search_is_no_declaration_until_after_names_it(tmp_path):
    prices = simulate_pair(900, 0.8)
    first = save_run(tmp_path / "first", prices[:300], lag=2)
    second = ct.backtest(prices, config=first, lag=1)
    assert get_checks(second)["required_trials"] == 1000 and "unseen" not in get_checks(second)
    second.save(tmp_path / "second", report=False)
    assert get_checks(ct.backtest(prices, config=tmp_path / "second", after=first))["required_trials"] == 0
    holdout = ct.backtest(prices, config=first, trade_from=prices.index[300])
    assert get_checks(holdout)["required_trials"] == 0 and "This is a holdout" in holdout.verdict


def test_saved_zero_trials_is_a_declaration_unless_it_was_the_default(tmp_path):
    prices = simulate_pair(300)
    declared = save_run(tmp_path / "declared", prices, trials=0)
    assert get_checks(ct.backtest(prices, config=declared))["required_trials"] == 0
    old_config = tmp_path / "old.toml"
    old_config.write_text('format = 1\npair = ["A", "B"]\ncopulas = ["gaussian"]\nstarts = 0\ntrials = 0\n')
    assert get_checks(ct.backtest(prices, config=old_config))["required_trials"] == 1000


def test_save_counts_sibling_results_as_the_command_does(tmp_path, run_backtest):
    simulate_pair(300).to_csv(price_file := tmp_path / "prices.csv")
    first = save_run(tmp_path / "runs" / "first", price_file, end="2010-10-01")
    holdout = {"config": first, "trade_from": "2010-10-04"}
    ct.backtest(lag=2, **holdout).save(tmp_path / "runs" / "second", report=False)
    flags = "--config", first, "--trade-from", "2010-10-04", "--lag", "3"
    output_directory = tmp_path / "runs" / "third"
    expected = run_backtest(output_directory, *flags)
    expected_checks, expected_verdict = get_checks(expected), expected.verdict
    result = ct.backtest(lag=3, **holdout)
    actual = ct.load(result.save(output_directory, report=False, overwrite=True))
    assert "This is a holdout" in result.verdict and "This is a holdout" not in actual.verdict
    assert (get_checks(actual), actual.verdict) == (expected_checks, expected_verdict)
    assert get_checks(actual)["trials"] == 2


def test_save_counts_no_sibling_results_with_after_none(tmp_path):
    prices = simulate_pair(300)
    save_run(tmp_path / "first", prices, lag=2)
    assert get_checks(ct.load(save_run(tmp_path / "second", prices, after="none")))["trials"] == 1


def test_save_identifies_a_plugin_by_its_content_at_the_time_of_the_backtest(tmp_path):
    prices, plugin_file, results = simulate_pair(300), tmp_path / "rule.py", []
    for level in (0.7, 0.85):
        plugin_file.write_text(f"class Rule:\n    def signals(self, w):\n        return w.mi_b > {level}\n")
        results.append(ct.backtest(prices, "A,B", strategy=str(plugin_file), **OPTIONS))
    saved = [
        result.save(tmp_path / f"run{index}", report=False) for index, result in enumerate(results[::-1])
    ]
    assert [get_checks(ct.load(directory))["trials"] for directory in saved] == [1, 2]
