"""Runs with several strategies, the blend, rows without a copula, and sweeps over components."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.errors import InputError
from tests.simulated import simulate_pair, simulate_universe

PRICES = simulate_pair(320)
COPULAS = ["gaussian", "clayton"]
OPTIONS = {"pair": tuple(PRICES), "train": 120, "trade": 50, "copulas": COPULAS, "starts": 0}
PLUGIN_SOURCE = """
from dataclasses import dataclass
import numpy as np

@dataclass
class Fade:
    size: float = 1.0
    uses_copula = False

    def signals(self, window):
        return -self.size * np.sign(window.returns[:, 0] - window.returns[:, 1])
"""


@dataclass
class Fade:
    size: float = 1.0

    def signals(self, window):
        return -self.size * np.sign(window.returns[:, 0] - window.returns[:, 1])


class PlainFade(Fade):
    uses_copula = False


class Long:
    uses_copula = False

    def signals(self, window):
        return np.ones(len(window))


@dataclass
class FixedHedge:
    ratio: float = 1.0

    def compute_hedge_ratio(self, window):
        return self.ratio


def run_backtest(**options):
    return ct.backtest(PRICES, **OPTIONS | options)


def run_sweep(**options):
    return ct.sweep(PRICES, **OPTIONS | options)


def test_each_row_equals_the_run_of_its_strategy_alone():
    result = run_backtest(strategy=[PlainFade, "cmi", "distance", "graded"], params={"cmi.open": 0.3})
    expected = pd.concat(
        [
            run_backtest(strategy=PlainFade).metrics,
            run_backtest(params={"open": 0.3}).metrics.rename("cmi:{}".format),
            run_backtest(strategy="distance").metrics,
            run_backtest(strategy="graded").metrics.rename("graded:{}".format),
        ]
    )
    assert list(result.metrics.index[:4]) == ["PlainFade", "cmi:gaussian", "cmi:clayton", "distance"]
    pd.testing.assert_frame_equal(result.metrics, expected)
    assert "the best of 6," in result.verdict
    assert {row["trials"] for row in result.significance.values()} == {6}
    families = result.windows.groupby("copula")["family"].first()
    assert families["graded:clayton"] == "clayton"
    assert pd.isna(families["PlainFade"])


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_blend_equals_a_strategy_that_returns_the_mean_signal(account):
    class Mean(PlainFade):
        def signals(self, window):
            return (super().signals(window) + 1) / 2

    blend = run_backtest(strategy=[PlainFade, Long], blend=True, account=account).metrics.loc["blend"]
    expected = run_backtest(strategy=Mean, account=account).metrics.loc["Mean"]
    pd.testing.assert_series_equal(blend, expected, check_names=False)


def test_blend_weights_each_row_equally():
    *signals, blend = run_backtest(strategy=["cmi", Long], blend=True)._run.signals
    assert len(signals) == 3
    np.testing.assert_allclose(blend, np.mean(signals, axis=0), atol=1e-12)


def test_signal_and_track_trade_the_blend_alone():
    options = OPTIONS | {"strategy": [PlainFade, Long, "cmi"], "blend": True}
    assert ct.signal(PRICES, **options)._run.names == ["blend"]
    tracked = ct.track(PRICES, **options, trade_from=str(PRICES.index[270].date()))
    assert tracked.summary["copula"] == "blend"


def test_identical_rows_are_one_trial_under_the_name_of_the_strategy():
    undeclared, declared = run_backtest(strategy=Fade, trials=0), run_backtest(strategy=PlainFade, trials=0)
    assert list(undeclared.metrics.index) == COPULAS
    for key in ("trials", "deflated_sharpe", "placebo_p_adjusted"):
        assert undeclared.significance["gaussian"][key] == pytest.approx(
            declared.significance["PlainFade"][key]
        )
    assert ": Fade " in undeclared.verdict
    assert not any(name in undeclared.verdict for name in [*COPULAS, "best of"])


def test_identical_rows_do_not_change_the_deflated_sharpe_of_other_rows():
    undeclared, declared = (run_backtest(strategy=["cmi", fade]).significance for fade in (Fade, PlainFade))
    assert undeclared["cmi:gaussian"]["trials"] == 3
    assert undeclared["cmi:gaussian"]["deflated_sharpe"] == pytest.approx(
        declared["cmi:gaussian"]["deflated_sharpe"]
    )


def test_a_strategy_tried_alone_and_in_a_list_counts_once():
    earlier = run_backtest(params={"open": 0.3})
    for threshold, expected_count in ((0.3, 3), (0.5, 5)):
        result = run_backtest(strategy=["cmi", "distance"], params={"cmi.open": threshold}, after=earlier)
        assert result.significance["distance"]["trials"] == expected_count


def test_blend_of_other_rows_is_a_new_trial():
    earlier = run_backtest(copulas=[*COPULAS, "frank"], blend=True)
    for copulas, expected_count in (([*COPULAS, "frank"], 4), (COPULAS, 5)):
        result = run_backtest(copulas=copulas, blend=True, after=earlier)
        assert result.significance["blend"]["trials"] == expected_count


def test_saved_run_repeats_whole_and_by_strategy_name(tmp_path):
    (tmp_path / "fade.py").write_text(PLUGIN_SOURCE)
    strategies = {"fast": "cmi", "slow": "cmi", "mine": tmp_path / "fade.py"}
    params = {"fast.open": 0.3, "slow.stop": float("inf"), "mine.size": 0.5}
    result = run_backtest(strategy=strategies, params=params, blend=True)
    result.save(tmp_path / "run", report=False)
    assert str(tmp_path) not in (tmp_path / "run" / "config.toml").read_text()
    pd.testing.assert_frame_equal(ct.backtest(PRICES, config=tmp_path / "run").metrics, result.metrics)
    for name, row, alone_row in (("mine", "mine", "mine"), ("fast", "fast:clayton", "clayton")):
        alone = ct.backtest(PRICES, config=tmp_path / "run", strategy=name)
        assert alone.metrics.sharpe[alone_row] == result.metrics.sharpe[row]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "cmi,bands", "params": {"open": 1}}, r"cmi\.open"),
        ({"strategy": "cmi,bands", "params": {"band.open": 1}}, "Did you mean 'bands'"),
        ({"strategy": ["cmi", "cmi"]}, "twice"),
        ({"strategy": []}, "at least one"),
        ({"strategy": {"blend": "cmi"}}, "not a valid name"),
        ({"strategy": {"a:b": "cmi"}}, "not a valid name"),
        ({"strategy": {"gaussian": "distance", "distance": "cmi"}, "params": {"x.y": 1}}, "Unknown strategy"),
    ],
)
def test_ambiguous_names_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_backtest(**options)


@pytest.mark.parametrize(
    ("strategy", "key", "value"), [("cmi", "open", 0.2), ("graded", "full", 1.0), (Fade, "size", 0.5)]
)
def test_params_of_a_pair_apply_to_that_pair_alone(strategy, key, value):
    prices = simulate_universe(260, 4)
    pairs = [tuple(prices.columns[:2]), tuple(prices.columns[2:])]

    class Selector:
        def select_pairs(self, formation):
            return [ct.Pair(*pairs[0]), ct.Pair(*pairs[1], params={key: value})]

    options = OPTIONS | {"pair": None, "strategy": strategy}
    signals = np.array(ct.backtest(prices, **options, universe="all", select=Selector)._run.signals)
    for index, params in enumerate([{}, {key: value}]):
        expected = ct.backtest(prices, **options | {"pair": pairs[index]}, params=params)._run.signals
        np.testing.assert_allclose(signals[:, index::2], expected)
    default = ct.backtest(prices, **options | {"pair": pairs[1]})._run.signals
    assert not np.allclose(signals[:, 1::2], default)


def test_sweep_over_strategies_equals_their_backtests(tmp_path):
    grid = {"strategy": ["cmi", "distance"], "cmi.open": [0.3, 0.6]}
    result = run_sweep(grid=grid, params={"distance.open": 1.0}, out=tmp_path / "sweep", report=False)
    sharpes = result.table.set_index(["strategy", "cmi.open", "copula"])["sharpe"]
    distance = run_backtest(strategy="distance", params={"open": 1.0})
    assert sharpes["cmi", 0.3, "clayton"] == pytest.approx(
        run_backtest(params={"open": 0.3}).metrics.sharpe["clayton"]
    )
    assert sharpes["distance", 0.6, "distance"] == pytest.approx(distance.metrics.sharpe["distance"])
    assert (len(sharpes), result.best["trials"]) == (6, 5)

    best = ct.backtest(PRICES, config=tmp_path / "sweep", best=True)
    assert best.metrics.sharpe.tolist() == [pytest.approx(result.best["sharpe"])]
    assert [row["trials"] for row in best.significance.values()] == [5]
    pd.testing.assert_frame_equal(ct.sweep(PRICES, config=tmp_path / "sweep").table, result.table)


def test_sweep_of_a_list_has_every_row_at_every_point():
    options = {"strategy": ["cmi", PlainFade], "blend": True}
    table = run_sweep(**options, grid={"PlainFade.size": [0.5, 1]}).table
    expected = run_backtest(**options, params={"PlainFade.size": 0.5}).metrics.sharpe
    assert list(table["copula"][:4]) == list(expected.index)
    np.testing.assert_allclose(table["sharpe"][:4], expected)


def test_sweep_over_fees_recomputes_signals_that_read_the_cost_rate():
    class CostAware(Long):
        def signals(self, window):
            return np.full(len(window), float(window.cost_rate < 0.002))

    table = run_sweep(strategy=CostAware, slippage_bps=0, grid={"fee_bps": [10, 30]}).table
    assert (table["trades"] > 0).tolist() == [True, False]


@pytest.mark.parametrize(
    "options",
    [
        {"grid": {"hedge": [FixedHedge(0.5), FixedHedge(2.0)]}},
        {"grid": ["hedge.ratio=0.5,2"], "hedge": FixedHedge},
    ],
)
def test_sweep_over_hedge_models_equals_constant_ratios(options):
    table = run_sweep(strategy=PlainFade, **options).table
    expected = [run_backtest(strategy=PlainFade, hedge=ratio).metrics.sharpe.item() for ratio in (0.5, 2.0)]
    np.testing.assert_allclose(table["sharpe"], expected)


def test_editing_a_hedge_model_in_the_grid_makes_new_trials(tmp_path):
    path, sweeps = tmp_path / "fixed.py", []
    for ratio in (0.5, 0.25):
        path.write_text(f"class Fixed:\n    def compute_hedge_ratio(self, window):\n        return {ratio}\n")
        grid = {"hedge": ["dollar", str(path)]}
        sweeps.append(run_sweep(strategy=PlainFade, grid=grid, after=sweeps[:]))
    assert [sweep.significance["trials"] for sweep in sweeps] == [2, 3]


def test_sweep_over_selectors_equals_their_backtests():
    class FirstTwo:
        def select_pairs(self, formation):
            return [tuple(formation.prices.columns[:2])]

    prices = simulate_universe(260, 4)
    options = OPTIONS | {"pair": None, "universe": "all", "top": 1, "strategy": PlainFade}
    table = ct.sweep(prices, **options, grid={"select": ["distance", FirstTwo]}).table
    assert list(table["select"]) == ["distance", "FirstTwo"]
    expected = [
        ct.backtest(prices, **options, select=select).metrics.sharpe.item()
        for select in ("distance", FirstTwo)
    ]
    np.testing.assert_allclose(table["sharpe"], expected)


def test_screen_rows_equal_the_backtests_of_their_pairs():
    prices = simulate_universe(260, 3)
    options = OPTIONS | {"pair": None, "strategy": ["cmi", PlainFade], "blend": True}
    del options["pair"]
    table = ct.screen(prices, **options).table
    pair = table["pair"].iloc[0]
    expected = ct.backtest(prices, pair=pair.split("/"), **options).metrics.sharpe
    np.testing.assert_allclose(
        table[table["pair"] == pair].set_index("copula")["sharpe"][expected.index], expected
    )
