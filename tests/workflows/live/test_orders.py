import io
import json

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests import simulated
from tests.simulated import ScriptedStrategy
from tests.workflows.live.trader import get_net_orders


def run_scripted_signal(last, prices=None, **options):
    """Ten trading bars of an open window, whose signals end with `last`."""
    prices = simulated.simulate_pair(51) if prices is None else prices
    strategy = ScriptedStrategy((0,) * (10 - len(last)) + last)
    return ct.signal(prices, ("A", "B"), strategy=strategy, copulas="frank", train=40, trade=30, **options)


@pytest.mark.parametrize(
    ("last", "why"), [((0, 1), "entry"), ((1, 1), None), ((1, -1), "flip"), ((-1, 0), "exit")]
)
def test_orders_go_from_the_shares_of_the_last_signal_to_those_of_this_one(last, why):
    before, now = (
        side * 50_000 / simulated.simulate_pair(51).iloc[bar] * [1, -1]
        for side, bar in zip(last, (-2, -1), strict=True)
    )
    signal = run_scripted_signal(last)
    assert get_net_orders(signal) == pytest.approx((now - before).to_dict() if why else {})
    assert set(zip(signal.orders["when"], signal.orders["why"], strict=True)) <= {("next close", why)}


@pytest.mark.parametrize(
    ("options", "end", "expected"),
    [
        ({"refit": "quarter"}, "2010-05-14", ("2010-04-01", "2010-07-01", None)),
        ({"refit": "quarter"}, "2010-07-01", ("2010-07-01", "2010-10-01", None)),
        ({"refit": "quarter", "cohorts": 3}, "2010-05-14", ("2010-05-03", "2010-06-01", None)),
        ({"refit": "week"}, "2010-05-14", ("2010-05-10", "2010-05-17", None)),
        ({"trade": 10}, "2010-03-18", ("2010-03-15", None, 7)),
        ({"trade": 10}, "2010-03-15", ("2010-03-15", None, 10)),
    ],
)
def test_refit_schedule_has_last_and_next_fit(options, end, expected):
    signal = ct.signal(simulated.simulate_pair(150)[:end], "A,B", copulas="frank", train=40, **options)
    assert tuple(signal.refit.values()) == expected


def test_each_pending_signal_has_its_own_bar():
    orders = run_scripted_signal((0, 1, 0), lag=2).orders
    assert list(zip(orders["ticker"], orders["side"], orders["bar"], strict=True)) == [
        ("A", "buy", 1),
        ("B", "sell", 1),
        ("A", "sell", 2),
        ("B", "buy", 2),
    ]


def test_orders_are_in_lots_and_start_from_what_is_held():
    a, b = simulated.simulate_pair(51).iloc[-2]
    signal = run_scripted_signal((1, 1), lot=10, holdings={"a": 100, "OTHER": -7})
    assert get_net_orders(signal) == {"A": 50_000 / a // 10 * 10 - 100, "B": -(50_000 / b // 10 * 10)}
    assert any("OTHER" in text for text in signal.warnings)


def test_leg_below_lot_size_cancels_both_legs():
    prices = simulated.simulate_pair(51) * [1, 1000]
    assert run_scripted_signal((0, 1), prices, lot=1).orders.empty


def test_a_portfolio_nets_its_pairs():
    prices = simulated.simulate_universe(51, 3)
    options = {
        "strategy": ScriptedStrategy((1,)),
        "copulas": "frank",
        "train": 40,
        "trade": 30,
        "holdings": {},
    }
    signal = ct.signal(prices, universe="all", top=3, capital=60_000, **options)
    dollars = dict.fromkeys(prices, 0)
    for row in signal.signals["frank"]["pairs"]:
        a, b = row["pair"].split("/")
        dollars[a], dollars[b] = dollars[a] + 10_000, dollars[b] - 10_000
    assert get_net_orders(signal) == pytest.approx(
        {k: v / prices[k].iloc[41] for k, v in dollars.items() if v}
    )
    assert signal.orders["ticker"].is_unique


def test_stale_prices_are_the_first_warning():
    prices = simulated.simulate_pair(51)
    prices.iloc[-3:, 1] = np.nan
    first = run_scripted_signal((1, 1), prices).warnings[0]
    assert first.startswith("The prices are stale")
    assert f"B on {prices.index[-4]:%Y-%m-%d}" in first
    assert "3 bars" in first


@pytest.mark.parametrize("traded", [{"pair": ("A", "B")}, {"universe": "all", "top": 2, "lag": 2}])
def test_orders_with_refit_are_independent_of_first_date(traded):
    prices = simulated.simulate_universe(330, 4, seed=3)
    options = {"copulas": "frank", "train": 60, "refit": "month", "params": {"open": 0.3}, **traded}
    order_count = 0
    for end in range(280, 330, 9):
        whole, export = (ct.signal(prices.iloc[start:end], **options) for start in (0, end - 120))
        pd.testing.assert_frame_equal(export.orders, whole.orders)
        assert export.signals["frank"]["shares"] == pytest.approx(whole.signals["frank"]["shares"])
        assert not any("first date" in text for text in export.warnings)
        order_count += len(whole.orders)
    assert order_count


def test_first_date_dependence_warns_without_refit():
    assert any(
        "depend on the first date, 2010-01-04" in text for text in run_scripted_signal((1, 1)).warnings
    )


def test_the_command_prints_and_saves_the_orders(cli, tmp_path):
    (tmp_path / "held.csv").write_text("Symbol;Quantity\nKO;12\n")
    run = ["signal", "--pair", "KO,PEP", "--data", "sample", "--start", "2021", "--copula", "frank"]
    run += ["--holdings", "held.csv", "--lot", "1"]
    signal = json.loads(cli(*run, "--json", "--out", "orders.csv").out)
    target = signal["signals"]["frank"]["target_shares"]
    assert signal["orders"]["frank"] == {k: v for k, v in {**target, "KO": target["KO"] - 12}.items() if v}
    saved = (tmp_path / "orders.csv").read_text()
    assert pd.read_csv(io.StringIO(saved))["shares"].tolist() == [o["shares"] for o in signal["order_list"]]
    assert cli(*run, "--out", "orders.csv").code == 2
    assert (tmp_path / "orders.csv").read_text() == saved


def test_a_delisting_does_not_make_the_other_leg_stale():
    prices = simulated.simulate_pair(60)
    prices.iloc[-9:, 1] = np.nan
    first = run_scripted_signal((1, 1), prices, max_gap=3).warnings[0]
    assert f"B on {prices.index[-10]:%Y-%m-%d}" in first and "A on" not in first
    assert f"This answer is for {prices.index[-6]:%Y-%m-%d}" in first


def test_history_too_short_for_all_cohorts_warns():
    prices, options = (
        simulated.simulate_pair(300),
        {"copulas": "frank", "train": 60, "refit": "half", "cohorts": 6},
    )
    for bars, short in ((130, True), (200, False)):
        signal = ct.signal(prices.iloc[-bars:], ("A", "B"), **options)
        assert any("begin too late" in text for text in signal.warnings) == short


def make_prices(last):
    """A at about 100, and B at about 80 until its `last` prices. No close repeats exactly."""
    prices = simulated.simulate_pair(51)
    prices = prices / prices.iloc[-1] * [100, 80]
    prices.iloc[-len(last) :] = np.column_stack([np.full(len(last), 100), last])
    return prices.mul(1 - 1e-6 * np.arange(len(prices)), axis=0)


def test_an_open_position_keeps_its_lots_when_a_leg_comes_to_round_to_nothing():
    prices, options = make_prices([80, 80, 80, 110]), {"lot": 10, "capital": 2100}
    assert (
        get_net_orders(run_scripted_signal((1, 1, 1, 1), prices, holdings={"A": 10, "B": -10}, **options))
        == {}
    )
    assert get_net_orders(run_scripted_signal((1, 1, 1, 0), prices, **options)) == {"A": -10, "B": 10}


def test_a_skipped_trade_is_not_ordered_on_later_days():
    signal = run_scripted_signal((1, 1, 1, 1), make_prices([110, 110, 80, 80]), lot=10, capital=2100)
    assert (
        get_net_orders(signal) == {}
        and signal.signals["frank"]["position"] == signal.signals["frank"]["signal"] == 0
    )


def test_losses_in_the_history_do_not_repeat_an_order():
    # The first trade leaves the backtest too little for the second, which --capital still affords.
    prices, strategy = make_prices([80, 80, 95, 95, 95, 95, 95]), (1, 1, 0, 1, 1, 1, 1)
    options = {
        "strategy": ScriptedStrategy((0, 0, 0, *strategy)),
        "copulas": "frank",
        "train": 40,
        "trade": 30,
    }
    assert len(ct.backtest(prices, "A,B", lot=10, capital=2100, **options).trades) == 1
    signal = run_scripted_signal(strategy, prices, lot=10, capital=2100)
    assert get_net_orders(signal) == {} and signal.signals["frank"]["shares"] == {"A": 10, "B": -10}


def test_cohorts_that_cancel_still_list_their_tickers():
    strategy = ScriptedStrategy((1,) * 10 + (-1,) * 10)
    options = {"universe": "all", "top": 1, "train": 40, "trade": 20, "cohorts": 2, "copulas": "frank"}
    prices = simulated.simulate_pair(56)
    signal = ct.signal(prices, strategy=strategy, **options)
    assert signal.signals["frank"]["target_shares"] == {"A": 0, "B": 0}
