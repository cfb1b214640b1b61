"""Exports with nonstandard date formats, column names or layouts."""

import json

import numpy as np
import pandas as pd
import pytest

from copulatrade.errors import InputError


def assert_closes_equal(data, closes):
    assert data.prices.shape[1] == 1
    assert data.prices.iloc[:, 0].to_dict() == closes.to_dict()


def get_epoch_seconds(bars):
    return bars.index.as_unit("s").asi8


@pytest.mark.parametrize("kind", ["compact", "epoch", "both ends"])
def test_date_column_with_unknown_name_is_detected(read, bars, kind):
    dates = {
        "compact": {"<DTYYYYMMDD>": bars.index.strftime("%Y%m%d")},
        "epoch": {"window_start": get_epoch_seconds(bars) * 10**9},
        "both ends": {"begin": bars.index, "end": bars.index + pd.Timedelta("23:59:59")},
    }[kind]
    # A count of shares has as many digits as an epoch time.
    table = bars.assign(outstanding=1_600_000_007 + np.arange(len(bars)), **dates)
    assert_closes_equal(read(table.to_csv(index=False)), bars["Close"])


@pytest.mark.parametrize("date_format", ["%y%m%d", "%m%d%y", "%y/%m/%d", "%d/%m/%y"])
def test_two_digit_year_is_detected_in_any_position(read, bars, date_format):
    assert_closes_equal(read(bars.to_csv(date_format=date_format)), bars["Close"])


def test_yyyymm_is_not_parsed_as_yymmdd(read, bars):
    months = bars.set_axis(pd.date_range("2001-01", periods=len(bars), freq="MS", name="Date"))
    assert_closes_equal(read(months.to_csv(date_format="%Y%m")), months["Close"])


def test_annual_two_digit_years_require_date_format(read):
    with pytest.raises(InputError, match="--date-format"):
        read("Date,Close\n" + "".join(f"31/12/{year:02},{year}.5\n" for year in range(1, 21)))


@pytest.mark.parametrize(
    ("names", "date_format"),
    [
        ("date", "%Y%m%d %H:%M:%S US/Eastern"),
        ("date", "%a %b %d %Y %H:%M:%S GMT+0530 (India Standard Time)"),
        ("date,time", "%Y-%m-%d,%Y%m%d%H%M%S000"),
    ],
)
def test_broker_timestamp_formats_are_parsed(read, bars, names, date_format):
    bars.index = pd.date_range("2021-03-01 09:30", periods=len(bars), freq="5min")
    rows = [f"{timestamp:{date_format}},{bar.Open},{bar.Close}" for timestamp, bar in bars.iterrows()]
    assert_closes_equal(read("\n".join([f"{names},open,close", *rows])), bars["Close"])


def test_kolkata_midnight_in_utc_maps_to_trading_day(read, bars):
    data = read(bars.tz_localize("Asia/Kolkata").tz_convert("UTC").to_csv())
    assert_closes_equal(data, bars["Close"])
    assert "evening before" in data.warnings[0]


@pytest.mark.parametrize(
    "header",
    [
        "TRADE_DT,S_INFO_WINDCODE,S_DQ_OPEN,S_DQ_HIGH,S_DQ_LOW,S_DQ_CLOSE",
        "TradDt,TckrSymb,OpnPric,HghPric,LwPric,ClsPric",
        "BAS_DD,ISU_CD,TDD_OPNPRC,TDD_HGPRC,TDD_LWPRC,TDD_CLSPRC",
        "DATPRE,CODNEG,PREABE,PREMAX,PREMIN,PREULT",
        "日期_Date,股票代码_Stkcd,开盘价_Oppr,最高价_Hipr,最低价_Lopr,收盘价_Clpr",
        "Date,Code,AdjustmentOpen,AdjustmentHigh,AdjustmentLow,AdjustmentClose",
        "date,stock_id,Eröffn.,max,min,close",
    ],
)
def test_exchange_column_abbreviations_are_recognized(read, header):
    data = read(f"{header}\n20200102,0050,2.5,4,1,3.5\n20200102,2330,6.5,8,5,7.5", opens=True)
    assert data.prices.iloc[0].to_dict() == {"0050": 3.5, "2330": 7.5}
    assert data.opens.iloc[0].tolist() == [2.5, 6.5] and data.warnings == []


def test_headerless_adjusted_close_warns(read, bars):
    bars.insert(4, "beside", bars["Close"] * 0.97)
    assert "--price-column 6" in read(bars.to_csv(header=False)).warnings[0]
    assert read(bars.assign(beside=(bars["High"] + bars["Low"]) / 2).to_csv(header=False)).warnings == []


def test_volume_column_in_wide_table_is_skipped(read):
    data = read("Date,KO,PEP,XOM,Traded volume of all\n2020-01-02,1.5,2.5,3.5,700")
    assert list(data.prices) == ["KO", "PEP", "XOM"] and "amounts traded" in data.warnings[0]


def test_json_lines_with_nested_timestamp_are_read(read, bars):
    rows = [
        {
            "hd": {"ts_event": str(timestamp * 10**9), "rtype": 35},
            "close": str(round(close * 1e9)),
            "symbol": "X",
        }
        for timestamp, close in zip(get_epoch_seconds(bars).tolist(), bars["Close"], strict=True)
    ]
    assert_closes_equal(read("\n".join(map(json.dumps, rows)), name="x.json"), bars["Close"])


@pytest.mark.parametrize("name", ["adj_factor", "复权因子"])
def test_unapplied_factor_warns_only_if_it_changes(read, name):
    text = f"date,ticker,PRC,{name}\n20200102,X,30,1.25\n20200103,X,24,"
    assert "was not applied" in read(text + "1").warnings[0]
    assert read(text + "1.25").warnings == []


def test_json_with_separate_header_or_nested_fields_is_read(read, bars):
    adjusted, times = bars["Close"] / 2, get_epoch_seconds(bars).tolist()
    rows = [
        [timestamp, *bar]
        for timestamp, bar in zip(times, bars.assign(a=adjusted).to_numpy().tolist(), strict=True)
    ]
    named = {"column_names": ["Date", *bars, "Adj. Close"], "data": rows}
    fields = {"quote": [bars.to_dict("list")], "adjclose": [{"adjclose": adjusted.tolist()}]}
    for reply in (named, {"result": [{"timestamp": times, "indicators": fields}]}):
        assert_closes_equal(read(json.dumps(reply), name="x.json"), adjusted)


def test_json_volume_table_is_skipped(read, bars):
    pairs = list(zip(get_epoch_seconds(bars).tolist(), bars["Close"], strict=True))
    data = read(json.dumps({"prices": pairs, "total_volumes": pairs, "market_caps": pairs}), name="x.json")
    assert_closes_equal(data, bars["Close"])
    assert "total_volumes" in data.warnings[0]
    assert list(read(json.dumps({"KO": pairs, "VOL": pairs}), name="x.json").prices) == ["KO", "VOL"]


def test_symbol_row_above_metadata_rows_gives_tickers(read):
    header = "Symbol,A1,A2\nKind,SSC,SSC\nItem Name,수정주가(원),수정주가(원)\nFrequency,DAILY,DAILY"
    assert read(f"{header}\n2020-01-02,1.5,2.5").prices.iloc[0].to_dict() == {"A1": 1.5, "A2": 2.5}


def test_tooltip_text_in_header_is_ignored(read):
    header = "Date\tClose Close price adjusted for splits.\tAdj Close Adjusted close price adjusted for all."
    assert read(f"{header}\nJan 2, 2020\t2.5\t1.5").prices.iloc[0].tolist() == [1.5]


@pytest.mark.parametrize(
    "header",
    [
        "Ngay,GiaMoCua,GiaCaoNhat,GiaThapNhat,GiaDongCua,KhoiLuongKhopLenh",
        "Ngày,Giá mở cửa,Giá cao nhất,Giá thấp nhất,Giá đóng cửa,Khối lượng",
        "dt,open_pric,high_pric,low_pric,cur_prc,trde_qty",
        "stck_bsop_date,stck_oprc,stck_hgpr,stck_lwpr,stck_clpr,acml_vol",
        "candle_date_time_utc,opening_price,high_price,low_price,trade_price,candle_acc_trade_price",
    ],
)
def test_asian_broker_fields_form_one_security(read, bars, header):
    data = read(f"{header}\n{bars[:3].to_csv(header=False)}")
    assert_closes_equal(data, bars["Close"][:3])
    assert data.warnings == []


def test_open_high_low_without_close_require_price_column(read):
    text = "date,open_price,high_price,low_price,deal,lots,sign,tick\n2020-01-02,5,7,4,6,100,2,1"
    with pytest.raises(InputError, match="--price-column"):
        read(text)


def test_json_candles_as_csv_lines_are_read(read, bars):
    lines = bars[["Open", "Close", "High", "Low", "Volume"]].to_csv(header=False).split()
    assert_closes_equal(
        read(json.dumps({"data": {"code": "1", "klines": lines}}), name="x.json"), bars["Close"]
    )


def test_headerless_volume_with_unit_is_not_ticker_column(read, bars):
    text = bars.assign(Volume=bars["Volume"].astype(str) + "株").to_csv(header=False)
    assert_closes_equal(read(text), bars["Close"])


@pytest.mark.parametrize("months", ["Nov-19 Dec-19 Jan-20 Feb-20", "nov/19 dez/19 jan/20 fev/20"])
def test_month_name_with_two_digit_year_is_parsed(read, months):
    data = read("Date;KO\n" + "\n".join(f"{month};1.5" for month in months.split()))
    assert list(data.prices.index) == list(pd.date_range("2019-11", periods=4, freq="MS"))


def test_month_and_day_without_year_is_rejected(read):
    with pytest.raises(InputError, match="not a date"):
        read("Date,KO\nJan-29,1.5\nJan-30,1.6\nJan-31,1.7\nFeb-01,1.8")
