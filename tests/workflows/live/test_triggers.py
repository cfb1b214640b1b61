"""The moves that change a signal, against backtests of prices that contain those moves."""

import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair, simulate_universe

SIDES = {"long": 1, "flat": 0, "short": -1}


@pytest.mark.parametrize(
    ("bar_count", "options"),
    [
        (400, {"copulas": "gaussian,frank", "params": {"open": 0.3}}),
        (330, {"strategy": "bands"}),
        (410, {"strategy": "distance"}),
        (420, {"strategy": "bands", "refit": "quarter"}),
    ],
)
def test_trigger_is_the_boundary_of_the_next_signal(bar_count, options):
    prices, options = simulate_pair(bar_count), {"copulas": "gaussian", **options}
    today = ct.signal(prices, "A,B", **options)
    name, triggers = next(iter(today.triggers.items()))

    def compute_next_signal(move):
        next_bar = (prices.iloc[[-1]] * [1 + move, 1]).set_axis([prices.index[-1] + pd.offsets.BDay()])
        return ct.signal(pd.concat([prices, next_bar]), "A,B", **options).signals[name]["signal"]

    assert triggers or "params" in options
    for move in (-0.16, 0.16):
        if all(trigger["move"] * move < 0 for trigger in triggers):
            assert compute_next_signal(move) == today.signals[name]["signal"]
    for trigger in triggers:
        move = trigger["move"]
        assert compute_next_signal(move) == SIDES[trigger["side"]] != today.signals[name]["signal"]
        if move:
            assert compute_next_signal(move * max(0, 1 - 0.0005 / abs(move))) == today.signals[name]["signal"]


def test_summary_labels_the_legs_and_prints_triggers(capsys):
    today = ct.signal(simulate_pair(330), "A,B", copulas="gaussian", strategy="bands")
    today._print_summary()
    output = capsys.readouterr().out
    flag_a, flag_b = today.signals["gaussian"]["flags"].values()
    assert f"A {flag_a:5.2f}  B {flag_b:5.2f}" in output
    assert f"{abs(today.triggers['gaussian'][0]['move']):.2%}" in output.split("if B is unchanged:")[1]


def test_portfolio_has_no_triggers():
    assert ct.signal(simulate_universe(400), universe="all", top=2, copulas="frank").triggers == {}
