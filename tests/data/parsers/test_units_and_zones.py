"""Price scales, currencies and time zones that a file states or implies."""

import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

NEW_YORK = "America/New_York"


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("202101{} 00:00,491300,495300,489300,492300,1500000", 49.23),
        ("202101{} 00:00,491.3,495.3,489.3,492.3,1500000", 492.3),
        ("2021-01-{},491300,495300,489300,492300,1500000", 492_300),
    ],
)
def test_only_lean_equity_files_are_scaled(read, row, expected):
    data = read("\n".join(row.format(day) for day in range(11, 16)), opens=True)
    assert data.prices["file"].tolist() == [expected] * 5
    assert data.opens.iloc[0, 0] == pytest.approx(expected * 4913 / 4923)


def test_undated_zero_is_skipped_and_undated_price_is_refused(read):
    text = "Date;Last Px\n2021-01-04;50.5\n;{}\n2021-01-05;50.6"
    assert read(text.format(0)).prices["file"].tolist() == [50.5, 50.6]
    with pytest.raises(ct.InputError, match=r"line 3.*delete the row"):
        read(text.format(7))


def test_conflict_between_files_names_working_remedy(tmp_path):
    paths = [tmp_path / "north.csv", tmp_path / "south.csv"]
    for price, path in enumerate(paths, 1):
        path.write_text(f"date,Symbol,Close\n2021-01-01,COIN,{price}.5\n")
    with pytest.raises(ct.InputError, match="TICKER=FILE"):
        ct.load_prices(paths)
    assert ct.load_prices([f"{path.stem}={path}" for path in paths]).iloc[0].tolist() == [1.5, 2.5]


def test_stated_currencies_are_read(read):
    data = read("date,ticker,close,currency\n2021-01-04,A,250,GBp\n2021-01-04,B,9,usd\n2021-01-04,C,3,BTC")
    assert (data.currencies, data.prices.iloc[0].tolist()) == ({"A": "GBP", "B": "USD"}, [2.5, 9, 3])
    data = read("Name,X,Y\nCURRENCY,U$,E\n2021-01-04,1.5,2.5\n2021-01-05,1.6,2.6")
    assert data.currencies == {"X": "USD", "Y": "EUR"}


def test_legs_in_different_currencies_are_refused():
    rows = (
        simulate_pair(120)
        .rename_axis("date")
        .reset_index()
        .melt("date", var_name="ticker", value_name="close")
    )
    rows["currency"] = rows["ticker"].map({"A": "USD", "B": "JPY"})
    with pytest.raises(ct.InputError, match="A in USD; B in JPY"):
        ct.backtest(rows, "A,B", train=60, trade=30)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("file_timezone", ["UTC", NEW_YORK])
def test_file_timezone_localizes_naive_times(read, file_timezone, step):
    times = pd.date_range("2024-11-02 23:00", periods=8, freq="h", tz=NEW_YORK)
    text = pd.DataFrame({"A": range(1, 9)}, times.tz_convert(file_timezone).tz_localize(None))[
        ::step
    ].to_csv()
    prices = read(text, file_timezone=file_timezone, timezone="Asia/Tokyo").prices["A"]
    assert prices.to_dict() == dict(
        zip(times.tz_convert("Asia/Tokyo").tz_localize(None), range(1, 9), strict=True)
    )


def test_timezone_on_naive_times_is_never_silent(read):
    text = "date,A\n2024-03-10 01:00,1.5\n2024-03-10 02:00,1.6"
    with pytest.raises(ct.InputError, match="--file-timezone UTC"):
        read(text, timezone=NEW_YORK)
    assert "taken to be in UTC" in read(text, timezone="UTC").warnings[0]
    with pytest.raises(ct.InputError, match=r"02:00.* does not exist"):
        read(text, file_timezone=NEW_YORK)


def test_file_timezone_leaves_dates_unchanged(read):
    prices = read("date,A\n2024-03-11,1.5\n2024-03-12,1.6", file_timezone="UTC", timezone=NEW_YORK).prices
    assert list(prices.index.day) == [11, 12]


def test_hours_with_mixed_zones_require_timezone(tmp_path):
    prices = simulate_pair(300, freq="h").tz_localize("UTC")
    for ticker, zone in (("A", NEW_YORK), ("B", "Europe/London")):
        prices[[ticker]].tz_convert(zone).to_csv(tmp_path / f"{ticker}.csv")
    options = {"hours": "09:00-16:00", "train": 120, "trade": 30, "copulas": "gaussian"}
    with pytest.raises(ct.InputError, match="`hours` needs one time zone"):
        ct.backtest(tmp_path, "A,B", **options)
    orders = ct.backtest(tmp_path, "A,B", timezone=NEW_YORK, **options).orders
    assert len(orders) and orders["date"].dt.hour.between(9, 15).all()
