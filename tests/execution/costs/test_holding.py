"""Interest and funding."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.source import SourceOptions
from copulatrade.data.funding import compute_settlement_cutoffs, find_missing_settlements, sum_funding_by_bar
from tests.execution.costs.markets import WINDOWS, filter_warnings
from tests.simulated import ScriptedStrategy, simulate_pair

HOLD_OPTIONS = {"strategy": ScriptedStrategy(), "train": 30, "trade": 500, "copulas": "gaussian"}


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_idle_cash_earns_interest_but_no_excess_return(account):
    result = ct.backtest(
        simulate_pair(300), "A,B", strategy=ScriptedStrategy((0,)), cash_rate="5%", account=account, **WINDOWS
    )
    equity, checks = result.equity["gaussian"], result.significance["gaussian"]
    days = (equity.index[-1] - simulate_pair(300).index[31]).days
    assert equity.iloc[-1] == pytest.approx(1e5 * np.exp(0.05 * days / 365), rel=1e-5)
    assert np.isnan([*result.metrics[["sharpe", "sortino"]].iloc[0], checks["probabilistic_sharpe"]]).all()


def test_cash_rate_does_not_inflate_significance():
    without_interest, with_interest = (
        ct.backtest(simulate_pair(300, 1), "A,B", cash_rate=rate, **WINDOWS) for rate in (0, 0.15)
    )
    assert (
        with_interest.metrics["total_return"].item() > without_interest.metrics["total_return"].item() + 0.1
    )
    assert with_interest.metrics["sharpe"].item() == pytest.approx(
        without_interest.metrics["sharpe"].item(), abs=0.02
    )
    for key in ("sharpe_interval", "probabilistic_sharpe", "deflated_sharpe", "placebo_p"):
        assert with_interest.significance["gaussian"][key] == pytest.approx(
            without_interest.significance["gaussian"][key], abs=0.03
        )


def test_incomplete_rate_table_warns():
    rates = pd.DataFrame({"date": ["2010-05-03", "2010-06-01"], "yearly_percent": [3, 4]})
    result = ct.backtest(simulate_pair(300), "A,B", cash_rate=rates, **WINDOWS)
    (early,), (late,) = (filter_warnings(result, kind) for kind in ("late cash rate", "stale cash rate"))
    assert "no rate before 2010-05-03" in early
    assert "4.00% a year" in late
    assert result.charges.query("interest != 0")["date"].iloc[0] == pd.Timestamp("2010-05-04")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cash_rate": 4.5}, "give 0.045"),
        ({"cash_rate": "1.2.3"}, "must be a number"),
        ({"cash_rate": "nowhere.csv"}, "no file"),
        ({"funding": "exchange"}, "ccxt"),
        ({"funding_timezone": "UTC+8"}, "only with `funding`"),
    ],
)
def test_invalid_interest_or_funding_option_raises(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(simulate_pair(), "A,B", **options)


@pytest.mark.parametrize(
    ("time", "zones", "bar"),
    [
        ("2010-01-06 08:00", {}, "2010-01-06 08:00"),
        ("2010-01-06 08:00", {"file_timezone": "Asia/Tokyo"}, "2010-01-06 17:00"),
        ("2010-01-06 08:01", {}, "2010-01-06 09:00"),
        ("2010-01-06 16:00", {"funding_timezone": "UTC+8"}, "2010-01-06 08:00"),
        ("2010-01-06 08:00", {"timezone": "Asia/Tokyo", "file_timezone": "Asia/Tokyo"}, "2010-01-06 17:00"),
    ],
)
def test_a_settlement_is_paid_by_the_shares_held_into_its_bar(time, zones, bar):
    prices = simulate_pair(100, freq="h")
    funding = pd.DataFrame({"time": time, "ticker": ["a", "B"], "rate": [0.001, 0]})
    result = ct.backtest(prices, "A,B", funding=funding, **HOLD_OPTIONS, **zones)
    shares, before = result.orders["shares"].iloc[0], pd.Timestamp(bar) - pd.Timedelta("1h")
    paid = result.charges.query("funding != 0").set_index("date")["funding"].to_dict()
    assert paid == {pd.Timestamp(bar): pytest.approx(0.001 * shares * prices.at[before, "A"])}


def test_a_week_that_is_dated_by_its_start_pays_its_own_settlements():
    until = compute_settlement_cutoffs(
        pd.date_range("2024-01-01", periods=2, freq="7D"), SourceOptions(interval="1wk")
    )
    times = pd.to_datetime(["2024-01-07 16:00", "2024-01-08 00:00", "2024-01-15 00:00"])
    table = pd.DataFrame({"time": times, "ticker": "A", "rate": [1.0, 2.0, 4.0]})
    assert sum_funding_by_bar(table, until, pd.Index(["A"])).ravel().tolist() == [1, 2]


def test_missing_settlements_are_counted_while_a_ticker_is_held():
    prices, times = simulate_pair(353, freq="h"), pd.date_range("2010-01-04", periods=45, freq="8h")
    complete = pd.DataFrame(
        [(time, name, 1e-4) for time in times for name in "AB"], columns=["time", "ticker", "rate"]
    )
    assert not filter_warnings(
        ct.backtest(prices, "A,B", funding=complete, **HOLD_OPTIONS), "missing funding"
    )
    # Forty settlements come after the entry, and the first four before it.
    incomplete = complete[
        (complete["ticker"] == "B") | ~complete["time"].isin([*times[:4], *times[20:26], *times[-4:]])
    ]
    (text,) = filter_warnings(
        ct.backtest(prices, "A,B", funding=incomplete, **HOLD_OPTIONS), "missing funding"
    )
    assert ": A lacks 25%." in text


@pytest.fixture
def funded_market():
    prices = simulate_pair(120, freq="D")
    times = pd.date_range(prices.index[0], periods=360, freq="8h")
    funding = pd.concat([pd.DataFrame({"time": times, "ticker": name, "rate": 3e-4}) for name in "AB"])
    return prices, funding.reset_index(drop=True)


@pytest.mark.parametrize(("first_bar", "last_bar"), [(0, 119), (0, 60), (70, 80), (100, 119)])
def test_tradable_leg_without_funding_rates_is_refused(funded_market, first_bar, last_bar):
    prices, funding = funded_market
    is_in_gap = funding["time"].dt.normalize().between(*prices.index[[first_bar, last_bar]])
    funding = funding[~is_in_gap | (funding["ticker"] == "A")]
    with pytest.raises(ct.InputError, match=r"can be traded: B on \d+ bars"):
        ct.backtest(prices, "A,B", funding=funding, **HOLD_OPTIONS)
    with pytest.raises(ct.InputError, match=r"can be traded: B on \d+ bars"):
        ct.screen(prices, funding=funding, **WINDOWS)


def test_funding_is_not_required_before_trade_from(funded_market):
    prices, funding = funded_market
    options = HOLD_OPTIONS | {"trade_from": prices.index[80]}
    complete, truncated = (
        ct.backtest(prices, "A,B", funding=table, **options).equity
        for table in (funding, funding[funding["time"] >= prices.index[80]])
    )
    pd.testing.assert_frame_equal(truncated, complete)


def test_one_zero_rate_declares_a_spot_leg(funded_market):
    prices, funding = funded_market
    funding.loc[funding["ticker"] == "B", "rate"] = 0
    expected = ct.backtest(prices, "A,B", funding=funding, **HOLD_OPTIONS)
    result = ct.backtest(prices, "A,B", funding=funding[:361], **HOLD_OPTIONS)
    pd.testing.assert_frame_equal(result.equity, expected.equity)
    assert not filter_warnings(result, "missing funding")


def test_french_daily_rate_with_two_decimals_warns():
    prices = simulate_pair(100)
    for daily_percent, warning_count in ((0.02, 1), (0.017, 0)):
        rates = pd.DataFrame({"date": prices.index, "RF": daily_percent})
        warnings = filter_warnings(
            ct.backtest(prices, "A,B", cash_rate=rates, **WINDOWS), "rounded cash rate"
        )
        assert ["steps of 2.52% a year" in text for text in warnings] == [True] * warning_count


def test_funding_interval_change_is_not_a_gap():
    slow = pd.date_range("2024-01-01", periods=30, freq="8h")
    times = slow.union(pd.date_range(slow[-1], periods=200, freq="4h")).to_numpy()
    assert not len(find_missing_settlements(times, times[0], times[-1]))
    assert list(find_missing_settlements(np.delete(times, [9, 99]), times[0], times[-1])) == list(
        times[[9, 99]]
    )
