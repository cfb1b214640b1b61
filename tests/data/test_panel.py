"""Volumes, traded prices and users' series, from the file to the run."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame, load_prices
from copulatrade.data.sample import sample_prices
from copulatrade.engine.inputs import BacktestData, load_backtest_data
from copulatrade.engine.slicing import slice_bars
from copulatrade.workflows.request import parse_request

DAYS = ["2020-08-27", "2020-08-28", "2020-08-31", "2020-09-01"]
#: A share that splits four for one on the third day, and 1,000 of money that is traded each day.
TRADED, SPLIT_ADJUSTED = np.array([500.0, 400, 125, 100]), np.array([125.0, 100, 125, 100])
PRICES = sample_prices().loc["2018":"2019", ["KO", "PEP", "XOM"]]
WITH_VOLUMES = pd.concat({"Close": PRICES, "Volume": 1e6 / PRICES, "Traded": 2 * PRICES}, axis=1)


def load_inputs(prices, **options):
    request = parse_request(prices, options)
    return load_backtest_data(request.loader, request.config)


@pytest.mark.parametrize(
    ("columns", "traded"),
    [
        (
            {"Close": SPLIT_ADJUSTED, "Adj Close": SPLIT_ADJUSTED * 0.9, "Volume": 1000 / SPLIT_ADJUSTED},
            False,
        ),
        (
            {
                "Close": SPLIT_ADJUSTED,
                "Adj Close": SPLIT_ADJUSTED * 0.9,
                "Volume": 1000 / SPLIT_ADJUSTED,
                "Stock Splits": [0, 0, 4, 0],
            },
            True,
        ),
        (
            {
                "close": TRADED,
                "volume": 1000 / TRADED,
                "adjClose": SPLIT_ADJUSTED,
                "splitFactor": [1, 1, 4, 1],
            },
            True,
        ),
        (
            {
                "close": SPLIT_ADJUSTED,
                "volume": 1000 / SPLIT_ADJUSTED,
                "closeadj": SPLIT_ADJUSTED * 0.9,
                "closeunadj": TRADED,
            },
            True,
        ),
        ({"PRC": TRADED * [1, -1, 1, 1], "VOL": 1000 / TRADED, "CFACPR": [4, 4, 1, 1]}, True),
        ({"Close": SPLIT_ADJUSTED, "Volume USDT": 1000, "Volume BTC": 1000 / SPLIT_ADJUSTED}, False),
        ({"Price": SPLIT_ADJUSTED, "Vol.": ["0.008K", "10", "0.000008M", "0.01K"]}, False),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("end", [None, DAYS[1]])
def test_close_times_volume_is_the_value_traded(read, columns, traded, end):
    text = pd.DataFrame(columns, DAYS).iloc[::-1].rename_axis("Date").to_csv()
    panel = read(text, volumes=True, end=end).panel
    np.testing.assert_allclose(panel.close * panel.get("volume"), 1000)
    if traded:
        np.testing.assert_allclose(panel.get("traded")["file"], TRADED[: len(panel.close)])
    else:
        assert panel.get("traded") is None
    assert list(read(text).panel.fields) == ["close"]


def test_close_with_split_jump_is_the_traded_price(read):
    text = pd.DataFrame({"Close": TRADED, "Adj Close": SPLIT_ADJUSTED}, DAYS).to_csv()
    assert read(text, volumes=True).panel.get("traded")["file"].tolist() == TRADED.tolist()


def test_invalid_volume_is_nan_and_all_zero_volume_is_absent(read):
    text = "Date,Close,Volume\n2020-01-02,5,{}\n2020-01-03,6,{}\n2020-01-06,7,0"
    volumes = read(text.format("oops", 9), volumes=True).panel.get("volume")
    np.testing.assert_array_equal(volumes["file"], [np.nan, 9, 0])
    assert read(text.format(0, 0), volumes=True).panel.get("volume") is None


def test_kline_volume_is_identified_by_quote_volume(read):
    rows = "1609459200,10,12,9,11,{0},1609459259,1050,7\n1609459260,11,13,10,12,{0},1609459319,1150,8"
    assert read(rows.format(100), volumes=True).panel.get("volume")["file"].tolist() == [100, 100]
    assert read(rows.format(10.5), volumes=True).panel.get("volume") is None


def test_resampling_sums_value_traded():
    panel = load_frame(WITH_VOLUMES, None, source=SourceOptions(resample="1mo", volumes=True)).panel
    np.testing.assert_allclose(panel.close * panel.get("volume"), 1e6 * PRICES.resample("ME").count())
    pd.testing.assert_frame_equal(panel.get("traded"), 2 * panel.close)


def test_load_prices_round_trips_volume_fields():
    frame = ct.load_prices(WITH_VOLUMES, volumes=True)
    pd.testing.assert_frame_equal(frame, WITH_VOLUMES, check_names=False, check_freq=False)
    assert not frame.attrs["warnings"]


def test_traded_prices_reverse_real_splits(reference):
    path = reference / "markets" / "us-daily.csv.gz"
    panel = load_prices(SourceOptions(data=path, end="2020-08-28", volumes=True), ["AAPL", "NVDA"]).panel
    # As quoted that day, before Apple's split of 4 and Nvidia's of 4 and 10.
    assert panel.get("traded").iloc[-1].tolist() == pytest.approx([499.23, 525.91], abs=0.02)
    assert (panel.close * panel.get("volume"))["AAPL"].iloc[-1] == pytest.approx(124.8075 * 187_630_000)


def test_panel_fields_stay_aligned_after_slicing():
    series = {"gap": PRICES[["XOM", "KO"]] + 1, "oil": PRICES["XOM"]}
    inputs = slice_bars(load_inputs(WITH_VOLUMES, pair="PEP,KO", series=series), slice(5, 9))
    expected = PRICES.iloc[5:9]
    for panel in (inputs.panel, BacktestData.from_dict(inputs.to_dict()).panel):
        np.testing.assert_allclose(panel.get("volume"), 1e6 / expected[["PEP", "KO"]])
        second = panel.select_tickers([1])
        np.testing.assert_array_equal(second.get("gap"), expected[["KO"]] + 1)
        np.testing.assert_array_equal(second.get("oil"), expected["XOM"])


def test_a_named_universe_skips_a_ticker_with_no_prices_in_the_period():
    prices = PRICES.assign(XOM=PRICES["XOM"][:"2018-03"])
    inputs = load_inputs(prices, universe="KO,xom,PEP", start="2018-06")
    assert list(inputs.prices) == ["KO", "PEP"]
    assert [(warning.kind, warning.tickers) for warning in inputs.warnings] == [("out of period", ("XOM",))]
    with pytest.raises(ct.InputError, match="XOM has no prices"):
        load_inputs(prices, pair="KO,XOM", start="2019")
