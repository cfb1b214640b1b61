import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests import simulated
from tests.simulated import ScriptedStrategy
from tests.workflows.live.trader import get_net_orders

PRICES = simulated.simulate_pair(51)
#: The entry was ordered on the fifth last close.
A, B = (50_000 // PRICES.iloc[-5] * [1, -1]).tolist()


def run_signal(last=1, prices=PRICES, **options):
    strategy = ScriptedStrategy((0,) * 5 + (1,) * 4 + (last,))
    return ct.signal(
        prices, "A,B", **{"strategy": strategy, "copulas": "frank", "train": 40, "lot": 1, **options}
    )


def get_note_kinds(signal):
    return {getattr(text, "kind", "") for text in signal.notes}


def get_warning_kinds(signal):
    return {getattr(text, "kind", "") for text in signal.warnings}


@pytest.mark.parametrize(
    ("held", "reason"),
    [(A, None), (0, "missing leg"), (A - 90, "partial fill"), (A + 2, "too many shares"), (-A, "wrong side")],
)
def test_holding_mismatch_gets_correction_with_reason(held, reason):
    signal = run_signal(holdings={"A": held, "B": B})
    assert get_net_orders(signal) == ({"A": A - held} if reason else {})
    assert [text.split(":")[0] for text in signal.orders["why"]] == [reason] * bool(reason)


def test_an_exit_closes_what_is_really_held_however_small_the_difference():
    assert get_net_orders(run_signal(0, holdings={"A": A - 90, "B": 0}, min_order=10**6)) == {"A": 90 - A}


def test_small_corrections_are_left_out_and_named():
    signal = run_signal(holdings={"A": A + 2, "B": 0}, min_order=1000)
    assert get_net_orders(signal) == {"B": B}
    assert any("--min-order are left out, for A" in text for text in signal.notes)


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_a_dividend_that_rescales_the_history_causes_no_order(account):
    options = {"account": account, "trade_from": PRICES.index[41]}
    held = run_signal(**options).signals["frank"]["shares"]
    rescaled = PRICES.copy()
    rescaled.iloc[:-1] *= [0.992, 0.98]
    rescaled.iloc[-1] *= [0.992, 0.98]  # the price falls by what is paid
    signal = run_signal(prices=rescaled, holdings=held, **options)
    assert signal.signals["frank"]["shares"] != held
    assert signal.orders.empty and "rescaled" in get_note_kinds(signal)
    assert get_net_orders(run_signal(0, rescaled, holdings=held, **options)) == {
        name: -held[name] for name in held
    }


def test_exit_sized_on_adjusted_closes_warns():
    assert "adjusted exits" in get_warning_kinds(run_signal(0))
    assert "adjusted exits" not in get_warning_kinds(run_signal(1)) | get_warning_kinds(
        run_signal(0, make_quoted_prices(51))
    )


def test_seven_day_calendar_has_no_dividend_tolerance():
    coins = PRICES.set_axis(pd.date_range("2020", periods=len(PRICES)))
    assert get_net_orders(run_signal(prices=coins, holdings={"A": A - 1, "B": B})) == {"A": 1}


@pytest.mark.parametrize(("ratio", "name"), [(4, "4-for-1"), (1.5, "3-for-2"), (0.1, "1-for-10")])
def test_a_holding_that_is_off_by_a_split_is_the_first_warning(ratio, name):
    signal = run_signal(prices=PRICES / [ratio, 1], holdings={"A": A, "B": B})
    assert f"{name} split" in signal.warnings[0] and signal.warnings[0].tickers == ("A",)
    assert "split" not in get_warning_kinds(run_signal(holdings={"A": A * 0.8, "B": B}))


def test_fills_can_replace_holdings():
    day, (a, b) = PRICES.index[-4], PRICES.iloc[-4]
    rows = [(day, "A", A - 100, a), (day, "a", 10, a), (day, "B", B, b), (day, "Z", 5, 1)]
    fills = pd.DataFrame(rows, columns=["date", "ticker", "shares", "price"])
    signal = run_signal(fills=fills)
    assert get_net_orders(signal) == {"A": 90} and "unknown fill" in get_warning_kinds(signal)
    with pytest.raises(ct.InputError, match="both say what you hold"):
        run_signal(fills=fills, holdings={})


def test_a_correction_waits_for_a_halted_ticker():
    prices = PRICES.copy()
    prices.iloc[-1, 0] = np.nan
    assert run_signal(prices=prices, holdings={"B": B}).orders["when"].tolist() == ["next close, if A trades"]


def test_several_copulas_against_one_set_of_holdings_are_warned_of():
    assert "several copulas" in get_warning_kinds(run_signal(copulas="frank,joe", holdings={}))
    assert "several copulas" not in get_warning_kinds(run_signal(copulas="frank,joe"))


def make_quoted_prices(bars):
    """Traded and adjusted closes as known on an evening. A pays 2% on bar 48, and splits in four on 49."""
    traded = PRICES.copy()
    traded.iloc[48:, 0] *= 0.98
    traded.iloc[49:, 0] /= 4
    adjusted = PRICES * (traded / PRICES).iloc[bars - 1]
    return pd.concat({"Close": adjusted, "Traded": traded}, axis=1)[:bars]


def test_with_traded_closes_the_shares_are_real_through_a_dividend_and_a_split():
    held = [
        run_signal(prices=make_quoted_prices(bars)).signals["frank"]["shares"]["A"] for bars in (48, 49, 50)
    ]
    assert held == [A, A, 4 * A]
    assert get_net_orders(run_signal(prices=make_quoted_prices(49), holdings={"A": A - 1, "B": B})) == {
        "A": 1
    }

    stale = run_signal(0, make_quoted_prices(51), holdings={"A": A, "B": B})
    assert get_net_orders(stale) == {"A": -4 * A, "B": -B} and "before a split" in stale.warnings[0]
    assert stale.orders["price"][0] == pytest.approx(make_quoted_prices(51)["Traded", "A"].iloc[-1])
    fills = pd.DataFrame({"date": PRICES.index[47], "ticker": ["A", "B"], "shares": [A, B]})
    signal = run_signal(prices=make_quoted_prices(51), fills=fills.assign(price=PRICES.iloc[47].to_numpy()))
    assert signal.orders.empty and not get_warning_kinds(signal) & {"split", "fill far from the market"}


def make_fills(*rows):
    return pd.DataFrame(rows, columns=["date", "ticker", "shares", "price"])


@pytest.mark.parametrize("source_option", ["holdings", "fills"])
def test_order_filled_across_split_is_corrected(source_option):
    prices = make_quoted_prices(51)
    strategy = ScriptedStrategy((0,) * 7 + (1,) * 3)  # ordered on bar 48, and filled on the split's
    target, paid = (
        run_signal(prices=prices, strategy=strategy).signals["frank"]["shares"],
        prices["Traded"].iloc[49],
    )
    held = {"A": target["A"] / 4, "B": target["B"]}
    sources = {
        "holdings": held,
        "fills": make_fills(*((paid.name, name, held[name], paid[name]) for name in held)),
    }
    assert get_net_orders(
        run_signal(prices=prices, strategy=strategy, **{source_option: sources[source_option]})
    ) == {"A": 3 * held["A"]}


def test_pre_split_fills_are_restated_but_mistyped_prices_are_not():
    day, (a, b) = PRICES.index[-4], PRICES.iloc[-4]
    fills = make_fills((day, "A", A, a), (day, "B", B, b))
    signal = run_signal(0, PRICES / [10, 1], fills=fills)
    assert get_net_orders(signal) == {"A": -10 * A, "B": -B} and "fill before a split" in get_note_kinds(
        signal
    )
    for price_error in (10, 0.1):
        signal = run_signal(0, fills=fills.assign(price=[a * price_error, b]))
        assert (
            get_net_orders(signal) == {"A": -A, "B": -B}
            and signal.warnings[0].kind == "fill far from the market"
        )


def test_half_a_fill_at_the_markets_price_is_no_split():
    day, (a, b) = PRICES.index[-4], PRICES.iloc[-4]
    signal = run_signal(fills=make_fills((day, "A", A // 2, a), (day, "B", B, b)))
    assert get_net_orders(signal) == {"A": A - A // 2} and "split" not in get_warning_kinds(signal)


def test_whole_shares_match_fractional_target():
    assert run_signal(prices=make_quoted_prices(48), lot=None, holdings={"A": A, "B": B}).orders.empty
    assert list(
        get_net_orders(run_signal(prices=make_quoted_prices(48), lot=None, holdings={"A": A - 1, "B": B}))
    ) == ["A"]
