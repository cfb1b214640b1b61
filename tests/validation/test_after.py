"""--after, --trials and --best: a verdict that allows for what was tried before."""

import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import copulatrade as ct
from copulatrade.stats.multiple_testing import estimate_independent_trials
from copulatrade.validation.comparison import judge_comparison
from copulatrade.validation.trial_history import count_trials
from copulatrade.validation.trial_records import TrialRecord, load_trial_records
from copulatrade.validation.verdict import Answer
from copulatrade.workflows.backtest.result import Result
from tests.simulated import simulate_pair, simulate_universe

REAL = Answer.REAL.value
TESTS_DIRECTORY = Path(__file__).parents[1]
ZERO_COST_OPTIONS = {
    "copulas": "gaussian",
    "train": 100,
    "trade": 50,
    "fee_bps": 0,
    "slippage_bps": 0,
    "borrow_bps": 0,
}
RUN_OPTIONS = ZERO_COST_OPTIONS | {"starts": 0}
GRID = {"open": [0.3, 0.6, 0.9], "max_hold": [None, 3]}


def get_checks(result):
    return result.significance["gaussian"]


def save_run(directory, prices, **options):
    return ct.backtest(prices, "A,B", **RUN_OPTIONS | options).save(directory, report=False)


def test_sweep_winner_inherits_trials_and_repeats_after_sweep_is_deleted(tmp_path):
    prices, directory = simulate_pair(600, 0.97, seed=3), tmp_path / "sweep"
    swept = ct.sweep(prices, "A,B", grid=GRID, out=directory, report=False, **RUN_OPTIONS)
    best = ct.backtest(prices, config=directory, best=True)
    assert best.metrics["sharpe"].item() == pytest.approx(swept.best["sharpe"])
    assert get_checks(best)["trials"] == 6 and "6 trials in all, including those of sweep" in best.verdict
    assert get_checks(best)["deflated_sharpe"] == pytest.approx(swept.best["deflated_sharpe"])
    assert get_checks(best)["placebo_p_adjusted"] > get_checks(best)["placebo_p"]
    best.save(tmp_path / "run", report=False)
    shutil.rmtree(directory)
    again = ct.backtest(prices, config=tmp_path / "run")
    assert (again.verdict, get_checks(again)["deflated_sharpe"]) == (
        best.verdict,
        get_checks(best)["deflated_sharpe"],
    )
    with pytest.raises(ct.InputError, match="needs a finished sweep"):
        ct.backtest(prices, config=tmp_path / "run", best=True)


def test_each_trial_counts_once_however_it_is_reached(tmp_path):
    prices = simulate_universe(300, 4)
    screen = tmp_path / "screen"
    ct.screen(prices, out=screen, report=False, **ZERO_COST_OPTIONS)
    row = save_run(tmp_path / "row", prices, after=screen, trials=10)
    left = save_run(tmp_path / "left", prices, after=row, lag=2)
    right = save_run(tmp_path / "right", prices, after=[row, screen], lag=3)
    copy = shutil.copytree(left, tmp_path / "a, copy")
    assert get_checks(ct.load(row))["trials"] == 6 + 10
    last = ct.backtest(prices, "A,B", after=[left, right, copy], trials=5, **RUN_OPTIONS | {"lag": 4})
    assert get_checks(last)["trials"] == 6 + 10 + 2 + 5 + 1
    assert get_checks(ct.backtest(prices, config=row, after=row, lag=2))["trials"] == 6 + 10 + 1
    assert get_checks(ct.backtest(prices, config=left, after=right))["trials"] == 6 + 10 + 2
    assert get_checks(ct.backtest(prices, config=left, after="none"))["trials"] == 1
    ct.screen(
        prices[["A", "B", "C"]], out=tmp_path / "fewer", after="none", report=False, **ZERO_COST_OPTIONS
    )
    assert count_trials([*load_trial_records(screen), *load_trial_records(tmp_path / "fewer")]) == 6


def test_trials_of_earlier_formats_are_counted():
    runs = [TESTS_DIRECTORY / "cli/fixtures" / name for name in ("sweep-v1", "sweep-v2", "run-v1")]
    # The two sweeps are the same eight trials, and the run has another threshold.
    assert count_trials(record for directory in runs for record in load_trial_records(directory)) == 8 + 2
    assert count_trials(load_trial_records(TESTS_DIRECTORY / "workflows/screen/fixtures/screen-v1")) == 12
    winner = ct.backtest(config=runs[0], best=True)
    assert winner.significance["frank"]["trials"] == 8


def test_unsaved_trials_count_as_independent():
    prices = simulate_pair(900, 0.8)
    single, searched = (ct.backtest(prices, "A,B", trials=count, **RUN_OPTIONS) for count in (0, 99))
    single_checks = get_checks(single)
    assert get_checks(searched)["placebo_p_adjusted"] == pytest.approx(
        1 - (1 - single_checks["placebo_p"]) * (1 - single_checks["fine_placebo_p"]) ** 99
    )
    # The best of 100 standard normal numbers is 2.508 on average.
    expected = stats.norm.cdf(stats.norm.ppf(single_checks["deflated_sharpe"]) - 2.508)
    assert get_checks(searched)["deflated_sharpe"] == pytest.approx(expected, abs=0.03)


def test_disjoint_trials_are_not_counted(tmp_path):
    prices = simulate_pair(900, 0.8)
    early = save_run(tmp_path / "early", prices[:300], trials=1000)
    standalone, holdout = (
        ct.backtest(prices[250:], "A,B", after=after, **RUN_OPTIONS) for after in (None, early)
    )
    assert get_checks(holdout) == get_checks(standalone) | {"required_trials": 0}
    assert "This is a holdout: none of the 1,001 trials" in holdout.verdict
    declared = ct.backtest(prices[250:], "A,B", after=early, trials=1, **RUN_OPTIONS)
    assert get_checks(declared)["trials"] == 2 and "holdout" not in declared.verdict


def test_partial_holdout_is_judged_separately(tmp_path):
    prices = simulate_pair(900, 0.8)
    early = ct.backtest(prices[:400], "A,B", trials=10**9, **RUN_OPTIONS)
    result = ct.backtest(prices, "A,B", after=early, **RUN_OPTIONS)
    unseen, returns = (
        get_checks(result)["unseen"],
        result.equity["gaussian"].pct_change()[prices.index[400] :],
    )
    assert (unseen["bars"], unseen["trials"], get_checks(result)["trials"]) == (500, 1, 10**9 + 2)
    assert unseen["sharpe"] == pytest.approx(returns.mean() / returns.std() * 252**0.5)
    assert result.verdict.startswith("It cannot be told") and "that part is unlikely to be" in result.verdict
    reopened = ct.load(early.save(tmp_path, report=False))
    assert "too little was traded" in ct.backtest(prices[:405], "A,B", after=reopened, **RUN_OPTIONS).verdict


def test_cash_interest_does_not_change_significance():
    book = {"universe": "all", "top": 3, "strategy": "graded", "account": "netted", **RUN_OPTIONS}
    plain = ct.backtest(simulate_universe(500, 4), **book)
    run = replace(plain._run)
    run.simulation_input.market.bars["interest"] = 0.2 / 252
    paid = Result(run)
    assert paid.metrics["total_return"].item() > 0.25 and REAL not in paid.verdict
    for key in ("sharpe_interval", "deflated_sharpe", "placebo_p"):
        assert get_checks(paid)[key] == pytest.approx(get_checks(plain)[key], abs=0.1)


def test_implausible_sharpe_leads_verdict_with_leak_warning():
    prices = simulate_pair(500, memory=1)
    ahead = np.sign(np.log(prices["A"] / prices["B"]).diff().shift(-2).fillna(0))

    class Leak:
        def signals(self, window):
            return ahead[window.dates].to_numpy()

    verdict = ct.backtest(prices, "A,B", strategy=Leak(), **RUN_OPTIONS)._tests.judgement
    conclusion, statistics = verdict.format_conclusion(), verdict.format_statistics()
    assert conclusion.startswith("Too good to be true") and "look-ahead" in conclusion.split(". ")[0]
    assert statistics.startswith("Statistics: the Sharpe ratio is") and "permutation" not in conclusion


def test_the_verdict_states_the_return():
    result = ct.backtest(simulate_pair(900, 0.8), "A,B", trials=0, **RUN_OPTIONS)
    total, annual = result.metrics[["total_return", "annual_return"]].iloc[0]
    assert result.verdict.startswith(
        f"Unlikely to be luck on this data: gaussian made {total:.1%} after costs, or {annual:.1%} a year."
    )
    curve = result.equity["gaussian"].pct_change().fillna(0)
    verdict, figures = judge_comparison("it", curve, 252, result._tests.trial_records, get_checks(result))
    assert (
        str(verdict).startswith(f"Unlikely to be luck on this data: it made {total:.1%}")
        and figures["trials"] == 1
    )


def test_prices_changed_since_screen_warn(tmp_path):
    prices = simulate_universe(300, 3)
    ct.screen(prices[:250], out=tmp_path, report=False, **ZERO_COST_OPTIONS)

    def warnings(frame):
        return " ".join(ct.backtest(frame, "A,B", after=tmp_path, **RUN_OPTIONS).warnings)

    assert not warnings(prices[:250]) and not warnings(2 * prices[:250])
    assert "these go on to" in warnings(prices)
    prices.iloc[200, 1] *= 1.01
    assert "B had other closes" in warnings(prices[:250])


def test_invalid_after_raises(tmp_path):
    (tmp_path / "cut").mkdir()
    (tmp_path / "cut/run.json").write_text(json.dumps({"format": 1}))
    for after, message in [
        (tmp_path / "missing", "not a directory"),
        (tmp_path, "no finished backtest"),
        (tmp_path / "cut", "it has no 'config'"),
        (3, "the type int"),
        ({"kind": "run"}, "is invalid"),
    ]:
        with pytest.raises(ct.InputError, match=message):
            ct.backtest(simulate_pair(), "A,B", after=after)


def test_effective_trial_count_discounts_only_correlated_trials():
    blocks = np.random.default_rng(0).normal(size=(20, 64))
    assert estimate_independent_trials(blocks, 0) == pytest.approx(20, abs=4)
    assert estimate_independent_trials(blocks[0] + 0.01 * blocks, 0) < 1.5


def test_a_screens_winner_is_real_only_if_it_has_an_edge():
    def judge_winner(prices):
        screen = ct.screen(prices, **ZERO_COST_OPTIONS)
        legs = screen.table["pair"].iloc[0].split("/")
        alone, after = (
            ct.backtest(prices, legs, after=seen, trials=0, **RUN_OPTIONS) for seen in (None, screen)
        )
        assert get_checks(after)["profit_p"] == pytest.approx(screen.table["p_value"].iloc[0])
        return REAL in alone.verdict, len(screen.discoveries) > 0, REAL in after.verdict

    prices = simulate_universe(1500, 12, seed=2)
    assert judge_winner(prices) == (True, False, False)
    legs = ct.screen(prices, **ZERO_COST_OPTIONS).table["pair"].iloc[0].split("/")
    assert REAL not in ct.backtest(prices, legs, **RUN_OPTIONS).verdict
    prices = simulate_universe(3000, 5)
    prices[["A", "B"]] = simulate_pair(3000, 0.7)
    assert judge_winner(prices) == (True, True, True)


def sorted_subsets(items, min_size=1):
    return st.lists(st.sampled_from(items), min_size=min_size, unique=True).map(sorted)


@given(
    st.lists(st.tuples(sorted_subsets(["", "2", "3"]), sorted_subsets(["frank", "joe"])), max_size=4),
    sorted_subsets("ABCD", 2),
)
def test_the_count_of_trials_is_the_size_of_their_union(sweeps, screened):
    dates, pairs = ("2020-01-01", "2021-01-01"), list(itertools.combinations(screened, 2))
    records = [
        TrialRecord("sweep", *dates, {}, {"lag": lags}, rows, ["A", "B"], len(lags) * len(rows))
        for lags, rows in sweeps
    ]
    records.append(TrialRecord("screen", *dates, {}, {}, ["joe"], screened, len(pairs)))
    tried = {(("A", "B"), lag, row) for lags, rows in sweeps for lag in lags for row in rows}
    assert count_trials(records) == len(tried | {(legs, "", "joe") for legs in pairs})


def test_unsaved_trials_of_config_count_once_for_every_form_of_after(tmp_path):
    prices = simulate_universe(300, 3)
    first = save_run(tmp_path / "first", prices, trials=5)
    second = save_run(tmp_path / "second", prices, lag=2, after=first)
    for after in (first, first / "run.json", ct.load(first), second):
        assert get_checks(ct.backtest(prices, config=first, lag=2, after=after))["trials"] == 7
    assert get_checks(ct.backtest(prices, config=first, lag=2, after=first, trials=5))["trials"] == 12
    with pytest.raises(ct.InputError, match="`config` takes the path"):
        ct.backtest(prices, config=ct.load(first))


def test_verdict_states_return_over_cash():
    prices = simulate_pair(600, 0.8, seed=3)
    run = ct.backtest(prices, "A,B", cash_rate=0.2, **RUN_OPTIONS)
    days = run.equity.index.to_series().diff().dt.days.fillna(0)
    expected = (1 + run.equity["gaussian"].pct_change().fillna(0) - 0.2 * days / 365).prod() - 1
    expected_text = f"{expected:.1%} in all beyond the interest on cash"
    assert 0 < expected < run.metrics["total_return"].item() - 0.2 and expected_text in run.verdict
    assert (
        expected_text in ct.sweep(prices, "A,B", grid={"open": [0.6]}, cash_rate=0.2, **RUN_OPTIONS).verdict
    )
    assert "interest" not in ct.backtest(prices, "A,B", **RUN_OPTIONS).verdict


def test_winning_baseline_label_omits_strategy_parameters():
    grid = {"open": [50, 60], "stop": [99], "max_hold": [40]}  # the rule itself never trades
    text = ct.sweep(simulate_pair(600, 0.8, seed=3), "A,B", grid=grid, baselines=True, **RUN_OPTIONS).verdict
    assert "(distance, max_hold=40)" in text or "(cointegration, max_hold=40)" in text
