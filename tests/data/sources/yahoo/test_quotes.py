from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from curl_cffi.requests.exceptions import DNSError

from copulatrade.data import cache
from copulatrade.errors import InputError
from copulatrade.execution.costs.shares import infer_corporate_actions

DAYS = pd.bdate_range(end="2024-03-14", periods=39)
LONDON = {"currency": "GBp", "zone": "Europe/London", "hours": (8, 16.5)}
RATE = {"zone": "Europe/London", "hours": (0, 23 + 59 / 60), "kind": "CURRENCY"}


@pytest.fixture
def rates(server):
    server.add_listing("SHEL.L", pd.DataFrame({"close": 2500.0, "open": 2400.0}, DAYS), **LONDON)
    rates = pd.Series(1.2 + np.arange(39) / 1000, DAYS)
    server.add_listing("GBPUSD=X", rates, **RATE)
    return rates


@pytest.mark.parametrize(
    ("code", "currency", "price"),
    [("GBp", "GBP", 25), ("ZAc", "ZAR", 25), ("ILA", "ILS", 25), ("KWF", "KWD", 2.5), ("GBP", "GBP", 2500)],
)
def test_prices_come_in_the_main_unit_of_their_currency(server, fetch, code, currency, price):
    server.add_listing("X.Y", pd.Series(2500.0, DAYS), currency=code)
    for data in (fetch("X.Y", opens=True), fetch("X.Y", opens=True, offline=True)):
        assert {*data.prices["X.Y"], *data.opens["X.Y"]} == {price}
        assert (data.currencies, data.warnings) == ({"X.Y": currency}, [])


def test_different_currencies_are_converted_by_default(fetch, rates):
    for tickers in (["KO", "SHEL.L"], ["SHEL.L", "KO"]):
        data = fetch(*tickers)
        pd.testing.assert_frame_equal(data.prices, fetch(*tickers, currency="USD").prices)
        np.testing.assert_allclose(data.prices["SHEL.L"].dropna(), 25 * rates)
        assert set(data.currencies.values()) == {"USD"}
        assert "SHEL.L had prices converted into USD" in data.warnings[0]


def test_different_currencies_without_rate_are_refused(server, fetch):
    server.add_listing("7203.T", pd.Series(2500.0, DAYS), "JPY")
    with pytest.raises(InputError, match=r"no rate JPYUSD=X.*one currency"):
        fetch("KO", "7203.T")


@pytest.mark.parametrize(("split", "dividend"), [(1.1, 0), (1.231, 0), (1, 25), (2, 1)])
def test_stated_events_survive_the_cache(server, fetch, split, dividend):
    bars = pd.DataFrame({"close": 100.0, "adjusted": 100.0, "split": 0.0, "dividend": 0.0}, DAYS)
    bars.loc[DAYS[5], ["split", "dividend"]] = split * (split != 1), dividend
    bars.loc[DAYS[5] :, "close"] = bars["adjusted"] = 100.0 - dividend
    server.add_listing("X", bars)
    for offline in (False, True):
        shares = infer_corporate_actions(fetch("X", volumes=True, offline=offline).panel)
        np.testing.assert_allclose(shares.split[4:6, 0], [split, 1])
        np.testing.assert_allclose(shares.dividend[5, 0], dividend / 100)


def test_cache_entry_without_stated_splits_is_downloaded_again(server, fetch):
    bars = pd.DataFrame({"close": 100.0, "split": 0.0}, DAYS)
    bars.loc[DAYS[5], "split"] = 1.1
    server.add_listing("X", bars)
    fetch("X")
    entry = cache.load_entry("X", "1d")
    cache.store_entry("X", "1d", replace(entry, details=replace(entry.details, splits=None)))
    assert "split_factor" not in fetch("X", volumes=True, offline=True).extra_fields
    assert fetch("X", volumes=True).extra_fields["split_factor"].iloc[0, 0] == 1.1


def test_different_closing_times_warn(fetch, rates):
    hours = fetch("KO", "SHEL.L").warnings[1]
    assert "SHEL.L closes 3.5 hours before that of KO" in hours  # New York is already on summer time


def test_exchanges_that_close_together_get_no_warning(server, fetch, rates):
    server.add_listing("SHELL.AS", pd.Series(25.0, DAYS), "GBP", "Europe/Amsterdam", (9, 17.5))
    assert fetch("SHEL.L", "SHELL.AS").warnings == []


def test_a_close_is_converted_by_the_rate_of_that_morning(fetch, rates):
    data = fetch("SHEL.L", "KO", currency="usd", opens=True, start=DAYS[1])
    np.testing.assert_allclose(data.prices["SHEL.L"], 25 * rates[1:])
    np.testing.assert_allclose(data.opens["SHEL.L"], 24 * rates[1:])
    (stale,) = [warning for warning in data.warnings if warning.kind == "stale rate"]
    assert "GBPUSD=X is 16.5 hours older" in stale and "looks like a mispricing" in stale
    assert data.prices["KO"].iloc[0] == 51 and set(data.currencies.values()) == {"USD"}
    assert not any("currenc" in warning for warning in data.warnings)
    offline = fetch("SHEL.L", "KO", currency="USD", offline=True, start=DAYS[1])
    pd.testing.assert_frame_equal(offline.prices, data.prices)


def test_todays_converted_close_is_final(server, fetch, rates):
    days = pd.bdate_range(end="2024-03-15", periods=40)
    opens = 0.8 + np.arange(40) / 100
    server.add_listing("USDGBP=X", pd.DataFrame({"open": opens, "close": 9.0}, days), "GBP", **RATE)
    server.now = pd.Timestamp("2024-03-15 17:00", tz=server.now.tz)  # the rate's day is not over
    tonight = fetch(currency="GBP").prices["KO"]
    np.testing.assert_allclose(tonight, server.adjusted["KO"] * opens)
    server.now += pd.Timedelta("1D")
    pd.testing.assert_series_equal(fetch(currency="GBP").prices["KO"], tonight)


def test_midnight_rate_close_is_not_used_earlier(server, fetch, rates):
    bars = pd.DataFrame({"open": rates, "close": rates + 0.001})
    server.add_listing("GBPUSD=X", bars, **RATE | {"kind": "EQUITY"})  # the fake then leaves its closes alone
    np.testing.assert_allclose(fetch("SHEL.L", currency="USD").prices["SHEL.L"], 25 * rates)
    assert "KO closes 4 hours before that of GBPUSD=X" in fetch("KO", "GBPUSD=X").warnings[0]


def test_a_rate_as_a_leg_closes_when_its_day_starts(server, fetch, rates):
    (warning,) = fetch("KO", "GBPUSD=X").warnings
    assert "GBPUSD=X closes 20 hours before that of KO" in warning and "start of that day" in warning
    server.add_listing("USDEUR=X", 1 / rates, "EUR", **RATE)
    converted = fetch("GBPUSD=X", currency="EUR")  # by the rate of the same moment
    np.testing.assert_allclose(converted.prices["GBPUSD=X"], np.ones(39))
    assert converted.warnings == []


@pytest.mark.parametrize(("interval", "shared"), [("1h", 0), ("30m", 6)])
def test_london_and_new_york_share_bars_at_suggested_interval(server, fetch, rates, interval, shared):
    assert "--interval 30m" in fetch("KO", "SHEL.L").warnings[1]
    step = interval.replace("m", "min")
    server.add_listing("A", pd.Series(5.0, pd.date_range("2024-03-14 09:30", "2024-03-14 15:30", freq=step)))
    server.add_listing(
        "B.L", pd.Series(5.0, pd.date_range("2024-03-14 08:00", "2024-03-14 16:00", freq=step)), **LONDON
    )
    data = fetch("A", "B.L", interval=interval)
    assert len(data.prices.dropna()) == shared
    assert any("no bar in common. Pass --interval 30m" in text for text in data.warnings) == (not shared)


def test_close_times_volume_is_the_value_traded_and_splits_give_the_traded_price(server, fetch, rates):
    # As quoted: 10 shares at 4,000p; a 4-for-1 split; 50 at 1,100p; a 1-for-2 split today, on a forming bar.
    days = pd.to_datetime(["2024-03-13", "2024-03-14", "2024-03-15"])
    bars = pd.DataFrame({"close": [2000, 2200, 2300.0], "volume": [20, 25, 1], "split": [0, 4, 0.5]}, days)
    server.add_listing("A.L", bars.assign(adjusted=0.9 * bars["close"]), **LONDON)
    for options, rate in (({}, 1), ({"offline": True}, 1), ({"currency": "USD"}, rates[-2:].to_numpy())):
        panel = fetch("A.L", volumes=True, **options).panel
        np.testing.assert_allclose(panel.get("traded")["A.L"], np.array([40, 11]) * rate)
        np.testing.assert_allclose((panel.close * panel.get("volume"))["A.L"], np.array([400, 550]) * rate)


@pytest.mark.parametrize(
    ("kind", "volume", "shares"),
    [("CRYPTOCURRENCY", 1000, 20), ("INDEX", 1000, None), ("MUTUALFUND", 0, None)],
)
def test_non_share_volume_is_converted_or_omitted(server, fetch, kind, volume, shares):
    server.add_listing("A", pd.DataFrame({"close": 50.0, "volume": volume}, DAYS), kind=kind)
    volumes = fetch("A", volumes=True).panel.get("volume")
    assert volumes is None if shares is None else set(volumes["A"]) == {shares}


def test_apples_traded_price_and_value_in_real_bars(server, fetch, reference):
    table = pd.read_csv(reference / "markets" / "us-daily.csv.gz", index_col="date", parse_dates=True)
    bars = table[table["ticker"] == "AAPL"].rename(columns={"adj_close": "adjusted"})[:"2020-12-31"]
    server.add_listing("AAPL", bars)
    panel = fetch("AAPL", volumes=True).panel
    around_the_split = panel.get("traded")["AAPL"]["2020-08-28":"2020-08-31"]
    np.testing.assert_allclose(around_the_split, [499.23, 129.04], atol=0.01)
    np.testing.assert_allclose((panel.close * panel.get("volume"))["AAPL"], bars["close"] * bars["volume"])


def test_bars_without_a_recent_rate_are_dropped_with_a_warning(server, fetch, rates):
    server.add_listing("GBPUSD=X", rates[10:20], **RATE)
    data = fetch("SHEL.L", currency="USD")
    assert list(data.prices.index) == list(DAYS[10:24])
    assert "SHEL.L loses 25 bars" in data.warnings[0]


def test_an_intraday_bar_takes_no_rate_from_after_its_end(server, fetch):
    hours = pd.date_range("2024-03-14", periods=24, freq="h")
    server.add_listing("GBPUSD=X", pd.Series(1 + np.arange(24) / 100, hours), **RATE)
    server.add_listing("SHEL.L", pd.Series(100.0, hours[8:17]), **LONDON)
    data = fetch("SHEL.L", interval="1h", currency="USD", opens=True)
    # The last bar ends at 16:30, half an hour before the rate's.
    np.testing.assert_allclose(data.prices["SHEL.L"], 1 + np.array([*range(8, 16), 15]) / 100)
    np.testing.assert_allclose(data.opens["SHEL.L"], 1 + np.arange(7, 16) / 100)


def test_unavailable_currency_raises_or_warns(server, fetch, tmp_path):
    with pytest.raises(InputError, match="no rate USDXYZ=X"):
        fetch(currency="XYZ")
    (tmp_path / "A.csv").write_text("Date,Close\n2024-03-14,7.5\n")
    assert "not converted" in fetch("A", data=tmp_path / "A.csv", currency="USD").warnings[0]
    assert (
        "of A are taken" in fetch("A", "KO", data=[tmp_path / "A.csv", "yahoo"], currency="USD").warnings[0]
    )
    server.error = DNSError("no")
    with pytest.raises(InputError, match="cannot be reached"):
        fetch("PEP", data=(), currency="EUR")


def test_opens_are_adjusted_as_their_closes_are(server, fetch):
    bars = pd.DataFrame(
        {"open": [99, 0, 97.0], "close": [100, 100, 98.0], "adjusted": [98, 98, 98.0]}, DAYS[:3]
    )
    server.add_listing("A", bars.assign(dividend=[0, 0, 2]))
    np.testing.assert_allclose(fetch("A", opens=True).opens["A"], [99 * 0.98, np.nan, 97])
    assert fetch("A").opens is None


def test_weeks_and_months_are_built_from_days_and_so_align(server, fetch):
    closes = pd.Series(100 + np.arange(39.0), DAYS)
    server.add_listing("A", pd.DataFrame({"close": closes, "open": closes - 0.5}))
    server.add_listing("B", closes[2:].drop(pd.to_datetime(["2024-02-19", "2024-03-01"])))
    weeks = fetch("A", "B", interval="1wk", opens=True)
    expected = closes.resample("W-MON", label="left", closed="left")
    assert weeks.prices["A"].to_dict() == expected.last()[:-1].to_dict()
    assert weeks.opens["A"].to_dict() == (expected.first()[:-1] - 0.5).to_dict()
    # B is halted when one week ends, so nobody could trade at a close of that week.
    assert list(weeks.prices.index[weeks.prices["B"].isna()]) == [pd.Timestamp("2024-02-26")]
    assert fetch("A", interval="1mo").prices["A"].to_dict() == closes.resample("MS").last()[:-1].to_dict()
    assert server.intervals == {"1d"}


def test_a_week_ends_with_its_last_trading_day(server, fetch):
    server.now = pd.Timestamp("2024-03-13 12:00", tz=server.now.tz)
    assert fetch(interval="1wk").prices.index[-1] == pd.Timestamp("2024-03-04")
    server.now += pd.Timedelta("3D")
    server.add_listing("HOLIDAY", pd.Series(5.0, DAYS))
    server.add_listing(
        "COIN-USD", pd.Series(5.0, pd.date_range(end="2024-03-16", periods=40)), zone="UTC", hours=(0, 24)
    )
    last = fetch("KO", "HOLIDAY", "COIN-USD", interval="1wk", end="2024-03-17").prices.loc["2024-03-11"]
    np.testing.assert_array_equal(last, [89, np.nan, np.nan])  # KO traded on after HOLIDAY's last close
    assert fetch("HOLIDAY", interval="1wk", end="2024-03-17").prices.loc["2024-03-11", "HOLIDAY"] == 5


def test_resampled_run_ending_before_holiday_is_reproducible(server, fetch):
    server.add_listing("A", pd.Series(100 + np.arange(39.0), DAYS).drop(pd.Timestamp("2024-03-08")))
    first = fetch("A", resample="1wk").prices
    assert first.index[-1] == pd.Timestamp("2024-03-07")
    pd.testing.assert_frame_equal(fetch("A", resample="1wk", end="2024-03-07").prices, first)
    assert len(fetch("A", resample="1wk", end="2024-03-06").prices) == len(first) - 1


@pytest.mark.parametrize(
    ("interval", "end", "last_close"),
    [
        ("1wk", "2024-02-26", "2024-02-23"),
        ("1wk", "2024-02-29", "2024-02-23"),
        ("1wk", "2024-03-01", "2024-03-01"),
        ("1wk", "2024-03-07", "2024-03-07"),  # Friday is a holiday
        ("1mo", "2024-02-28", "2024-01-31"),
        ("1mo", "2024-02", "2024-02-29"),
    ],
)
def test_no_week_or_month_holds_a_close_from_after_the_end(server, fetch, interval, end, last_close):
    closes = pd.Series(100 + np.arange(39.0), DAYS).drop(pd.Timestamp("2024-03-08"))
    server.add_listing("A", closes)
    assert fetch("A", interval=interval, end=end).prices["A"].iloc[-1] == closes[last_close]
