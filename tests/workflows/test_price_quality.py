"""Results on faulty prices, against the same prices with the faults blank or corrected."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.source import SourceOptions
from copulatrade.data.loader import PriceLoader
from copulatrade.engine.inputs import BacktestData, load_backtest_data

DAYS = pd.bdate_range("2020-01-01", periods=160)
COMMON = {"train": 60, "trade": 100, "copulas": "gaussian"}
FREE = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


@dataclass
class Hold:
    side: float = 1.0

    def signals(self, window):
        return np.full(len(window.mi_a), self.side)


def make_closes():
    rng = np.random.default_rng(1)
    returns = rng.normal(0, 0.004, (len(DAYS), 1)) + rng.normal(0, 0.003, (len(DAYS), 3))
    return pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), DAYS, ["A", "B", "C"])


def scale_closes(rows, factor):
    closes = make_closes()
    closes.iloc[rows, 0] *= factor
    return closes


def add_opens(closes):
    return pd.concat({"Close": closes, "Open": 1.001 * make_closes().shift().bfill()}, axis=1)


def run_backtest(prices, **options):
    return ct.backtest(prices, **{"pair": "A,B", "starts": 0, **COMMON, **options})


@pytest.mark.parametrize("factor", [0.01, 0.6, 10])
def test_a_bad_close_gives_the_result_of_a_blank(factor):
    actual, expected = (run_backtest(scale_closes(100, x), strategy=Hold) for x in (factor, np.nan))
    pd.testing.assert_frame_equal(actual.equity, expected.equity)
    assert not actual.warnings and [note.kind for note in actual.notes].count("excluded prices") == 1


def test_a_stale_run_gives_the_result_of_a_blank_and_one_note():
    blank = scale_closes(slice(100, 114), np.nan)
    actual = run_backtest(blank.ffill())
    pd.testing.assert_frame_equal(actual.equity, run_backtest(blank).equity)
    (note,) = [note for note in actual.notes if note.kind == "excluded prices"]
    assert not actual.warnings
    assert f"14 stale closes (first A on {DAYS[100]:%F})" in note


@pytest.mark.parametrize("max_gap", [0, 5])
@pytest.mark.parametrize("is_delisted", [False, True])
def test_a_real_crash_loses_money(is_delisted, max_gap):
    closes = scale_closes(slice(100, None), 0.4)
    if is_delisted:
        closes.iloc[101:, 0] = np.nan
    result = run_backtest(closes, strategy=Hold, max_gap=max_gap, **FREE)
    exit_row = 101 + max_gap if is_delisted else -1
    growth = closes.ffill().iloc[exit_row] / closes.iloc[62]  # half of equity is in each leg from row 62
    expected = (growth["A"] - growth["B"]) / 2
    assert result.metrics["total_return"].iloc[0] == pytest.approx(expected) and expected < -0.2


def test_a_screen_row_equals_its_backtest_after_a_crash_and_a_delisting():
    closes = scale_closes(slice(100, None), 0.4)
    closes.iloc[101:, 0] = np.nan
    table = ct.screen(closes, universe="all", strategy=Hold, **COMMON).table.set_index("pair")
    expected = run_backtest(closes, strategy=Hold).metrics["total_return"].iloc[0]
    assert table.loc["A/B", "total_return"] == pytest.approx(expected) and expected < -0.25


def test_an_entry_at_the_open_does_not_avoid_the_crash_of_that_day():
    prices = add_opens(scale_closes(slice(62, None), 0.4))
    prices.loc[DAYS[63] :, ("Open", "A")] *= 0.4
    result = run_backtest(prices, strategy=Hold, fill="open")
    assert result.orders["date"].iloc[0] == DAYS[62] and result.metrics["total_return"].iloc[0] < -0.2


def test_a_bad_open_is_not_filled():
    prices = add_opens(make_closes())
    prices.loc[DAYS[62], ("Open", "A")] *= 0.1
    assert run_backtest(prices, strategy=Hold, fill="open").orders["date"].iloc[0] == DAYS[63]


@pytest.mark.parametrize(
    "options",
    [{}, {"fill": "open"}, {"lag": 0, "stop_loss": 0.01}, {"pair": None, "universe": "all", "top": 2}],
)
def test_cutting_the_prices_at_or_after_a_jump_leaves_the_past_unchanged(options):
    closes = scale_closes(80, 0.1)
    closes.iloc[110:, 1] *= 0.6
    prices = add_opens(closes)
    prices.loc[DAYS[111] :, ("Open", "B")] *= 0.6
    options = options | FREE | {"strategy": Hold, "trade": 20}
    full = run_backtest(prices, **options).equity
    for last_row in (80, 81, 110, 111):
        cut = run_backtest(prices.iloc[: last_row + 1], **options).equity
        pd.testing.assert_frame_equal(cut, full.loc[: DAYS[last_row]], check_freq=False)


def test_later_bars_of_a_stale_run_only_remove_fills():
    closes = scale_closes(slice(62, 69), np.nan).ffill()
    full = run_backtest(closes, strategy=Hold).orders
    assert full["date"].iloc[0] == DAYS[69]
    assert run_backtest(closes.iloc[:64], strategy=Hold).orders["date"].iloc[0] == DAYS[62]
    assert run_backtest(closes.iloc[:66], strategy=Hold).orders.empty


def test_an_unadjusted_split_is_refused_until_it_is_stated_or_denied():
    raw, entry = scale_closes(slice(100), 4), f"A:{DAYS[100]:%F}"
    with pytest.raises(ct.InputError, match=rf"size of a split.*stock_splits='{entry}:4'.*adjusted=True"):
        run_backtest(raw, strategy=Hold)
    stated = run_backtest(raw, strategy=Hold, stock_splits=f"{entry}:4")
    pd.testing.assert_frame_equal(stated.equity, run_backtest(make_closes(), strategy=Hold).equity)
    for options in ({"adjusted": True}, {"stock_splits": f"{entry}:1"}):
        assert run_backtest(raw, strategy=Hold, **options).metrics["total_return"].iloc[0] < -0.3


def test_a_split_in_the_training_bars_changes_later_trades_and_is_refused():
    raw = scale_closes(slice(50), 2)
    clean, unchecked = (run_backtest(prices, adjusted=True) for prices in (make_closes(), raw))
    assert unchecked.orders["date"].tolist() != clean.orders["date"].tolist()
    with pytest.raises(ct.InputError, match="size of a split"):
        run_backtest(raw)


@pytest.mark.parametrize(
    ("row", "ratio", "options"),
    [
        (1, 2, {"strategy": "bollinger"}),
        (30, 1 / 10, {"strategy": "kalman"}),
        (59, 1.5, {"hedge": "beta"}),
        (75, 1 / 2, {"strategy": Hold, "leverage": 0.01}),
        (158, 3, {}),
        (5, 2, {"trade_from": DAYS[140]}),
        (30, 2, {"pair": None, "universe": "all", "top": 1}),
        (30, 2, {"pair": None, "target": "B", "donors": "A,C"}),
        (100, 2, {"pair": "B,C", "benchmark": "A"}),
    ],
)
def test_the_remedy_of_a_refused_split_gives_the_result_of_adjusted_prices(row, ratio, options):
    raw = scale_closes(slice(row), ratio)
    with pytest.raises(ct.InputError, match="size of a split") as caught:
        run_backtest(raw, **options)
    stock_splits = re.search(r"stock_splits='(.+?)'", str(caught.value))[1]
    actual = run_backtest(raw, stock_splits=stock_splits, **options)
    pd.testing.assert_frame_equal(actual.metrics, run_backtest(make_closes(), **options).metrics)


def test_a_split_outside_the_tickers_or_the_period_of_a_run_is_not_refused():
    raw, clean = scale_closes(slice(20), 2), make_closes()
    for options in ({"pair": "B,C"}, {"start": f"{DAYS[20]:%F}"}):
        pd.testing.assert_frame_equal(
            run_backtest(raw, **options).equity, run_backtest(clean, **options).equity
        )
    raw.iloc[:20, 1] = np.nan
    assert not run_backtest(raw).equity.empty


def test_a_three_for_two_split_on_the_latest_bar_gives_no_signal():
    closes = make_closes()
    closes.iloc[-1, 0] = closes.iloc[-2, 0] / 1.49
    with pytest.raises(ct.InputError, match=f"stock_splits='A:{DAYS[-1]:%F}:1.5'"):
        ct.signal(closes, pair="A,B", **COMMON)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ct.sweep, {"pair": "A,B", "grid": {"lag": [1, 2]}, **COMMON}),
        (ct.screen, {"universe": "all", **COMMON}),
        (ct.screen, {"universe": "all", "max_coint_p": 1e-9, **COMMON}),
        (ct.signal, {"pair": "A,B", **COMMON}),
        (ct.track, {"pair": "A,B", "trade_from": DAYS[80], **COMMON}),
        (ct.backtest, {"pairs": [("A", "B")], "account": "netted", **COMMON}),
        (ct.fit, {"pair": "A,B"}),
        (ct.simulate, {"pair": "A,B"}),
    ],
)
def test_every_command_refuses_an_unadjusted_split_before_the_first_trade(function, options):
    with pytest.raises(ct.InputError, match="stock_splits='A:"):
        function(scale_closes(slice(40), 2), **options)


def test_a_fit_omits_a_bad_close():
    actual, expected = (
        ct.fit(scale_closes(100, factor), pair="A,B", copulas="gaussian") for factor in (0.1, np.nan)
    )
    pd.testing.assert_frame_equal(actual.table, expected.table)


def test_opens_that_copy_the_previous_close_are_refused():
    prices = add_opens(make_closes())
    prices["Open", "B"] = prices["Close", "B"].shift()
    with pytest.raises(ct.InputError, match=r"opens of B repeat.*fill='close'"):
        run_backtest(prices, fill="open")


def test_a_change_of_bar_size_is_refused():
    closes = make_closes().set_axis(DAYS[:40].append(pd.date_range(DAYS[40], periods=120, freq="h")))
    with pytest.raises(ct.InputError, match="resample='1d'"):
        run_backtest(closes)


def test_loaded_prices_give_the_same_result_as_their_source():
    closes = scale_closes(slice(100, None), 0.4)
    actual, expected = (run_backtest(frame, strategy=Hold) for frame in (ct.load_prices(closes), closes))
    pd.testing.assert_frame_equal(actual.equity, expected.equity)


def test_stored_inputs_keep_their_exclusions():
    inputs = load_backtest_data(
        PriceLoader(SourceOptions(), scale_closes(100, 4)),
        BacktestConfig(pair=("A", "B")),
        every_bar=True,
    )
    values = inputs.to_dict()
    values |= json.loads(json.dumps({"exclusions": values["exclusions"]}))
    restored = BacktestData.from_dict(values)
    assert len(inputs.exclusions) == 1
    assert restored.exclusions == inputs.exclusions


def test_python_does_not_fall_back_to_the_sample():
    with pytest.raises(ct.InputError, match='data="sample"'):
        ct.load_prices(tickers=["KO", "PEP"], offline=True)
