"""A user's selector: its input, the validation of its output, and every command that runs it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import ScriptedStrategy, simulate_universe

PRICES = simulate_universe(240, 6)
OPTIONS = {"train": 60, "trade": 40, "copulas": "gaussian", "starts": 0}
ZERO_COSTS = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


@dataclass
class MostCorrelated:
    count: int = 2

    def select_pairs(self, formation):
        correlations = formation.returns.corr(method="spearman").stack()
        pairs = correlations.sort_values(ascending=False).index
        return [(a, b) for a, b in pairs if a < b][: self.count]


@dataclass
class Constant:
    returned: object

    def select_pairs(self, formation):
        return self.returned


def run_backtest(prices=PRICES, **options):
    return ct.backtest(prices, **OPTIONS | options)


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_user_selector_matches_the_equivalent_builtin(account):
    expected = run_backtest(universe="all", select="spearman", top=3, account=account)
    actual = run_backtest(select=MostCorrelated, select_params={"count": 3}, account=account)
    pd.testing.assert_frame_equal(actual.trades, expected.trades)
    pd.testing.assert_frame_equal(actual.equity, expected.equity)


def test_all_pairs_are_traded_unless_top_or_disjoint_limits_them():
    prices, selector = simulate_universe(110, 8), MostCorrelated(25)
    for top, expected_count in ((None, 25), (20, 20), (4, 4)):
        windows = run_backtest(prices, select=selector, top=top).windows
        assert set(windows.groupby("trade_start").size()) == {expected_count}
    result = run_backtest(select=Constant([("A", "B"), ("B", "C"), ("D", "C")]), disjoint=True)
    assert set(result.windows["pair"]) == {"A/B", "D/C"}


def test_formation_has_only_training_bars_of_tradeable_tickers():
    prices = PRICES.copy()
    prices.iloc[30, 0] = np.nan

    class Checker:
        def select_pairs(self, formation):
            assert list(formation.prices) == ["A", "B", "C", "F"] and formation.against == ("F",)
            assert formation.groups.iloc[:3].tolist() == ["x", "x", "y"]
            assert formation.returns.shape == (60, 4) and formation.returns.notna().all(axis=None)
            np.testing.assert_allclose(formation.returns["B"], np.diff(np.log(formation.prices["B"])))
            assert formation.data["news"].index.equals(formation.prices.index)
            for table in (formation.prices, formation.prices.index, formation.data["news"]):
                array = table.to_numpy()
                while array.base is not None:
                    array = array.base
                assert array.size == table.size
            formation.prices.iloc[:] = 1.0
            return [("A", "F")]

    members = pd.DataFrame({"ticker": [*"ABCD"], "start": "2000-01-01", "end": None})
    groups = dict(zip("ABCE", "xxyy", strict=True))
    result = run_backtest(
        prices, select=Checker, against="F", members=members, groups=groups, series={"news": PRICES}
    )
    np.testing.assert_allclose(result.equity, run_backtest(prices, pairs="A/F").equity)


def test_basket_dollars_and_weights_set_the_holdings():
    pairs = [ct.Pair("A", {"B": 0.7, "C": -0.2}, weight=3), ct.Pair("D", "E"), ct.Pair("E", "F", weight=0)]
    result = run_backtest(
        select=Constant(pairs), strategy=ScriptedStrategy(), lag=0, capital=1e4, **ZERO_COSTS
    )
    first_bar = PRICES.index[61]
    orders = result.orders[result.orders["date"] == first_bar].set_index("ticker")
    expected = {"A": 5000, "B": -3500, "C": 1000, "D": 1250, "E": -1250}
    assert (orders["shares"] * orders["price"]).to_dict() == pytest.approx(expected)
    assert set(result.trades["pair"]) == {"A/basket", "D/E"}
    assert result.trades.groupby("pair")["shares_b"].count().astype(bool).to_dict() == {
        "A/basket": False,
        "D/E": True,
    }
    assert result.weights.iloc[:2][["pair", "ticker", "weight"]].to_numpy().tolist() == [
        ["A/basket", "B", 0.7],
        ["A/basket", "C", -0.2],
    ]


def test_one_member_basket_equals_a_constant_hedge():
    expected = run_backtest(pairs="A/B", hedge=0.5)
    actual = run_backtest(select=Constant([ct.Pair("A", {"B": 0.5})]))
    pd.testing.assert_frame_equal(actual.trades, expected.trades)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned None"),
        (["A/B"], "not a pair"),
        ({("A", "B")}, "a set"),
        ([("A", "Z")], "'Z', which is not a column of formation.prices"),
        ([("A", "A")], "against itself"),
        ([("A", "B"), ("A", "B")], "A/B twice"),
        ([ct.Pair("A", {"B": np.nan})], "finite"),
        ([ct.Pair("A", {})], "not all 0"),
        ([ct.Pair("A", "B", weight=-1)], "weight=-1"),
        ([ct.Pair("A", "B", params=0.8)], "params=0.8"),
        ([ct.Pair("A", "B", start="2011", end="2010")], "start is after end"),
    ],
)
def test_invalid_output_is_refused_with_the_window(returned, message):
    with pytest.raises(ct.InputError, match=message) as error:
        run_backtest(select=Constant(returned))
    assert "'Constant'" in str(error.value) and "2010-03-30" in str(error.value)


def test_exception_names_the_window_and_the_line(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("class Mine:\n    def select_pairs(self, formation):\n        return 1 / 0\n")
    with pytest.raises(ct.InputError, match="ZeroDivisionError") as error:
        run_backtest(select=path)
    assert "line 3" in str(error.value) and "2010-03-30" in str(error.value)


def test_sweep_varies_a_parameter_of_the_selector():
    table = ct.sweep(PRICES, select=MostCorrelated, grid={"select.count": [1, 3]}, **OPTIONS).table
    expected = [run_backtest(select=MostCorrelated(count)).metrics["sharpe"].item() for count in (1, 3)]
    np.testing.assert_allclose(table.sort_values("select.count")["sharpe"], expected)


def test_signal_and_track_follow_the_selector():
    options = OPTIONS | {
        "select": Constant([ct.Pair("A", {"B": 0.5, "C": 0.4})]),
        "strategy": ScriptedStrategy(),
    }
    options["trade_from"] = "2010-06-01"
    equity = ct.backtest(PRICES, size_on="signal", **options).equity["gaussian"]
    assert set(ct.signal(PRICES[:"2010-06-01"], **options).orders["ticker"]) == {"A", "B", "C"}
    np.testing.assert_allclose(ct.track(PRICES, **options).equity.iloc[-1], equity.iloc[-1])


def test_screen_trades_each_pair_only_while_it_is_selected():
    class Switching:
        def select_pairs(self, formation):
            is_early = formation.prices.index[-1] < pd.Timestamp("2010-07-01")
            return [("B", "A"), ("C", "D")] if is_early else [("B", "A")]

    table = ct.screen(PRICES, select=Switching, **OPTIONS).table.set_index("pair")
    assert set(table.index) == {"B/A", "C/D"}
    whole, early = run_backtest(pair="B,A"), run_backtest(PRICES.iloc[:142], pair="C,D")
    assert table.at["B/A", "total_return"] == pytest.approx(whole.metrics["total_return"].item())
    assert table.at["C/D", "total_return"] == pytest.approx(early.metrics["total_return"].item())
    with pytest.raises(ct.InputError, match="A/basket"):
        ct.screen(PRICES, select=Constant([("A", {"B": 0.5, "C": 0.5})]), **OPTIONS)
