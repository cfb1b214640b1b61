"""The table of pairs: dates, weights, parameters and other columns."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import ScriptedStrategy, simulate_universe

#: 2010-07-05 is a holiday.
PRICES = simulate_universe(240, 6).drop(pd.Timestamp("2010-07-05"))
OPTIONS = {"train": 60, "trade": 40, "copulas": "gaussian", "starts": 0}


def run_table(columns, **options):
    return ct.backtest(PRICES, pairs=pd.DataFrame(columns), **OPTIONS | options)


@pytest.mark.parametrize("options", [{}, {"lag": 0}, {"lag": 2}, {"account": "netted"}], ids=str)
@pytest.mark.parametrize("end", ["2010-07-05", "2010-07-14"])
def test_pair_trades_only_from_start_to_end(end, options):
    columns = {"pair": ["A/B", "C/D"], "start": ["2010-04-14", None], "end": [end, None]}
    orders = run_table(columns, strategy=ScriptedStrategy(), **options).orders
    orders = orders[orders["ticker"] == "A"]
    assert orders["date"].min() == pd.Timestamp("2010-04-14") + pd.offsets.BDay(options.get("lag", 1))
    assert pd.Timestamp(end) - pd.offsets.BDay(1) <= orders["date"].max() <= pd.Timestamp(end)
    assert orders["shares"].sum() == pytest.approx(0, abs=1e-9)


def test_pair_reserves_no_capital_in_windows_outside_its_dates():
    actual = run_table({"pair": ["A/B", "C/D"], "start": [None, "2010-09-20"]}).equity[:"2010-09-10"]
    np.testing.assert_allclose(actual, run_table({"pair": ["A/B"]}).equity[:"2010-09-10"])


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_pair_can_have_several_periods(account):
    columns = {
        "pair": ["A/B"] * 2,
        "start": ["2010-04-05", "2010-05-03"],
        "end": ["2010-04-20", "2010-05-14"],
    }
    trades = run_table(columns, strategy=ScriptedStrategy(), account=account).trades
    assert trades["entry_date"].dt.strftime("%m-%d").tolist() == ["04-06", "05-04"]
    assert trades["exit_date"].dt.strftime("%m-%d").tolist() == ["04-19", "05-13"]


def test_weights_and_parameters_match_separate_runs():
    result = run_table({"pair": ["A/B", "C/D"], "weight": [0.9, 0.1], "open": [0.3, None]})
    first, second = (
        ct.backtest(PRICES, pair, params=params, **OPTIONS).equity
        for pair, params in (("A,B", {"open": 0.3}), ("C,D", {}))
    )
    # Capital is reallocated after the first window.
    np.testing.assert_allclose(result.equity[:39], (0.9 * first + 0.1 * second)[:39])


def test_saved_run_repeats_without_the_table(tmp_path):
    pairs = [ct.Pair("A", {"B": 0.5, "C": 0.4}, 2, {"open": 0.3}, start="2010-05-03"), ("D", "E")]
    result = ct.backtest(PRICES, pairs=pairs, **OPTIONS)
    result.save(tmp_path / "run", report=False)
    pd.testing.assert_frame_equal(ct.backtest(PRICES, config=tmp_path / "run").trades, result.trades)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("wieght", "weight"),
        ("weights", "weight"),
        ("start_date", "start"),
        ("until", "end"),
        ("opne", "open"),
    ],
)
def test_misspelt_column_is_refused(name, expected):
    with pytest.raises(ct.InputError, match=f"column '{name}'.*means '{expected}'"):
        run_table({"pair": ["A/B"], name: [1]})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"weight": [1, None]}, "weight of at least 0"),
        ({"weight": [1, -1]}, "weight is '-1'"),
        ({"start": ["2010-05-01", "soon"]}, "'soon', not a date"),
        ({"start": "2011-01-01", "end": "2010-01-01"}, "is after end"),
        ({"pair": ["A/B", "a/b"], "weight": [1, 2]}, "twice for the same dates"),
        ({"start": "2030-01-01"}, "between its start and end"),
    ],
)
def test_invalid_cell_is_refused(columns, message):
    with pytest.raises(ct.InputError, match=message):
        run_table({"pair": ["A/B", "C/D"]} | columns)


def test_screen_table_with_extra_columns_is_read_as_its_pairs():
    table = ct.screen(PRICES[[*"ABC"]], **OPTIONS | {"copulas": "gaussian,frank"}).table
    expected = run_table({"pair": table["pair"].unique()})
    pd.testing.assert_frame_equal(run_table(table.assign(sector="x", note="y")).equity, expected.equity)
