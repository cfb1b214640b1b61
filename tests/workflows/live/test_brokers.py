import json

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests import simulated
from tests.simulated import ScriptedStrategy

PRICES = simulated.simulate_pair(51, names=["BRK-B", "KO"])
PRICES = PRICES / PRICES.iloc[-3] * [100, 50]
PRICES.iloc[-3:] = [[100, 50], [124, 41], [125, 40]]
HOLDINGS = {"BRK-B": 500, "KO": -1000}


def run_signal(*last, prices=PRICES, **options):
    strategy = ScriptedStrategy((0,) * (10 - len(last)) + last)
    options = {"strategy": strategy, "copulas": "frank", "train": 40, "lot": 1, **options}
    options |= {"start": prices.index[0], "end": prices.index[-1]}
    return ct.signal(prices, tuple(prices), **options)


def test_ib_basket_rows(tmp_path):
    assert run_signal(1, 1, -1, holdings=HOLDINGS).save(
        tmp_path / "ib.csv", broker="ib"
    ).read_text().splitlines() == [
        "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType",
        "SELL,900,BRK B,STK,SMART,USD,DAY,MOC",
        "BUY,2250,KO,STK,SMART,USD,DAY,MOC",
    ]


def test_alpaca_requests_are_valid_and_split_flips(tmp_path):
    trading = pytest.importorskip("alpaca.trading.requests")
    first, again, later = (
        json.loads(signal.save(tmp_path / "a.json", broker="alpaca", overwrite=True).read_text())
        for signal in (
            run_signal(1, 1, -1, holdings=HOLDINGS, prices=PRICES.shift(days, freq="B")) for days in (0, 0, 1)
        )
    )
    assert [(request["symbol"], request["side"], request["qty"]) for request in first] == [
        *(("BRK.B", "sell", 500), ("KO", "buy", 1000)),
        *(("BRK.B", "sell", 400), ("KO", "buy", 1250)),
    ]
    for request in first:
        assert trading.MarketOrderRequest(**request).to_request_fields() == request
        assert len(request["client_order_id"]) <= 48
    assert [request["time_in_force"] for request in first] == ["day", "day", "cls", "cls"]
    assert first == again
    assert len({request["client_order_id"] for request in first + later}) == 8


def test_strategies_on_one_pair_have_different_order_ids(tmp_path):
    def get_order_ids(**options):
        path = run_signal(1, **options).save(tmp_path / "a.json", broker="alpaca", overwrite=True)
        return [request["client_order_id"] for request in json.loads(path.read_text())]

    variants = [{}, {"strategy": ScriptedStrategy((0,) * 9 + (1, 1))}, {"capital": 9000}, {"stop_loss": 0.5}]
    assert len({order_id for options in variants for order_id in get_order_ids(**options)}) == 8
    assert get_order_ids(trials=3) == get_order_ids()


def test_open_fill_uses_opening_auction(tmp_path):
    prices = pd.concat({"Close": PRICES, "Open": PRICES * 1.001}, axis=1)
    options = {"strategy": ScriptedStrategy((0,) * 7 + (1, 1, -1)), "copulas": "frank", "train": 40, "lot": 1}
    options |= {"start": PRICES.index[0], "end": PRICES.index[-1], "holdings": HOLDINGS}
    signal = ct.signal(prices, "BRK-B,KO", fill="open", **options)
    assert signal.save(tmp_path / "ib.csv", broker="ib").read_text().count(",OPG,MKT") == 2
    requests = json.loads(signal.save(tmp_path / "a.json", broker="alpaca").read_text())
    assert [request["time_in_force"] for request in requests] == ["opg", "opg", "day", "day"]
    assert "before 09:28" in signal.warnings[0]


def test_deferred_orders_are_omitted_with_warning(tmp_path):
    halted = PRICES.copy()
    halted.iloc[-1, 1] = np.nan
    for signal, reason in (
        (run_signal(1, lag=2), "due after the next bar"),
        (run_signal(1, 1, prices=halted), "wait for a halted ticker"),
        (run_signal(1, 1, 1, holdings={"BRK-B": 50, "KO": -1000}), "a split would make wrong"),
    ):
        assert len(signal.orders)
        assert json.loads(signal.save(tmp_path / "a.json", broker="alpaca", overwrite=True).read_text()) == []
        assert reason in signal.warnings[0]


def test_without_lots_the_file_has_whole_shares(tmp_path):
    signal = run_signal(1, lot=None, capital=1000.5)
    assert "BUY,4,BRK B" in signal.save(tmp_path / "ib.csv", broker="ib").read_text()
    assert "--lot 1" in signal.warnings[0]


@pytest.mark.parametrize(
    ("options", "name", "cause"),
    [
        ({"copulas": "frank,joe"}, "o.csv", "one strategy"),
        ({"prices": PRICES.set_axis(["=1+1", "VOD.L"], axis=1)}, "o.csv", "US stocks"),
        ({"prices": PRICES.set_axis(pd.date_range("2024", periods=len(PRICES)))}, "o.csv", "every day"),
        ({}, "o.json", "such as orders.csv"),
    ],
)
def test_invalid_broker_export_writes_nothing(tmp_path, options, name, cause):
    with pytest.raises(ct.InputError, match=cause):
        run_signal(1, **options).save(tmp_path / name, broker="ib")
    assert not list(tmp_path.iterdir())
