"""Real vendor exports, compared with their tables of expected values."""

import pandas as pd
import pytest

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.load import load_prices
from copulatrade.errors import InputError


@pytest.fixture
def load_vendor_file(reference):
    def load(name, tickers=None, **options):
        return load_prices(SourceOptions(data=reference / "price-files" / name, **options), tickers)

    return load


def test_vendor_files_match_expected_values(reference, load_vendor_file):
    expected = pd.read_csv(reference / "price-files" / "expected.tsv", sep="\t", dtype=str).fillna("")
    for name, expected_rows in expected[expected["price_column"] != "none"].groupby("file"):
        data = load_vendor_file(
            name, ticker_column="PERMNO" if name.startswith("crsp") else None, volumes=True
        )
        is_crsp = name.startswith("crsp")  # listed with raw prices, which RET adjusts
        assert len(data.columns) == len(expected_rows) and data.warnings == []
        for row in expected_rows.itertuples():
            series = data.prices[row.ticker or data.prices.columns[0]].dropna()
            assert data.columns[series.name] == row.price_column.replace("index 4 (fifth)", "5")
            assert len(series) == int(row.priced_rows)
            assert list(series.index[[0, -1]]) == [pd.Timestamp(row.first_date), pd.Timestamp(row.last_date)]
            series = data.extra_fields["traded"][series.name].dropna() if is_crsp else series
            assert list(series.iloc[[0, -1]]) == [float(row.first_price), float(row.last_price)]


def test_file_with_only_returns_is_rejected(load_vendor_file):
    with pytest.raises(InputError, match=r"returns \(RET\) but no prices"):
        load_vendor_file("crsp-daily-returns-only.csv")


def test_reused_ticker_raises_only_if_requested(load_vendor_file):
    assert load_vendor_file("crsp-monthly.csv", ["MSFT", "IBM"]).warnings == []
    assert list(load_vendor_file("crsp-monthly.csv").prices) == ["MSFT", "IBM", "FB", "GOOG", "AAPL", "GOOGL"]
    with pytest.raises(InputError, match=r"GOOG names 2 securities.*--ticker-column PERMNO"):
        load_vendor_file("crsp-monthly.csv", ["MSFT", "GOOG"])
    first_price = load_vendor_file("crsp-monthly.csv", ["GOOG"], start="2014-04-01").prices.iloc[0, 0]
    assert first_price == pytest.approx(526.65997 / 1.0027455, 1e-5)  # the stock dividend of April 2015


def test_known_unit_error_and_split_are_detected(load_vendor_file):
    def get_split_dates(*arguments, **options):
        splits = load_vendor_file(*arguments, cleaned=True, **options).suspected_splits
        return [str(split.date.date()) for split in splits]

    assert load_vendor_file("yf-history-100x.csv").prices.max().item() > 14
    assert load_vendor_file("yf-history-100x.csv", cleaned=True).prices.max().item() < 1
    assert "2014-06-30" in get_split_dates("crsp-monthly.csv", ["AAPL"], price_column="PRC")
    assert get_split_dates("crsp-monthly.csv", ["AAPL"]) == []


def test_crsp_prices_compound_stated_returns(reference, load_vendor_file):
    rows = pd.read_csv(reference / "price-files" / "crsp-monthly.csv").query("PERMNO == 14593")
    data = load_vendor_file("crsp-monthly.csv", ["AAPL"])
    assert data.adjusted == {"AAPL"}
    assert list(data.prices["AAPL"].pct_change()[1:]) == pytest.approx(list(rows["RET"][1:].astype(float)))


@pytest.mark.parametrize(
    ("name", "periods"),
    [("binance-15m-ms", 96 * 365), ("mt5-hourly", 24 * 260), ("crsp-monthly", 12), ("yahoo-null", 252)],
)
def test_periods_per_year_is_inferred_from_vendor_files(load_vendor_file, name, periods):
    assert infer_periods_per_year(load_vendor_file(f"{name}.csv").prices.index) == periods


def test_awkward_reference_files_match_expected_values(reference):
    directory = reference / "awkward-files"
    for row in pd.read_csv(directory / "expected.tsv", sep="\t").dropna().itertuples():
        series = load_prices(SourceOptions(data=directory / row.file), None).prices[row.ticker].dropna()
        assert len(series) == row.priced_rows
        assert list(series.index[[0, -1]]) == [pd.Timestamp(row.first_date), pd.Timestamp(row.last_date)]
        assert list(series.iloc[[0, -1]]) == pytest.approx([row.first_price, row.last_price], rel=1e-12)
    with pytest.raises(InputError, match="the limit is 199"):
        load_prices(SourceOptions(data=directory / "long-titles.csv"), None)
