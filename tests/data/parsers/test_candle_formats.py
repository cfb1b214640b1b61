"""Candles in JSON, Arrow and DataFrames, and their opens."""

import contextlib
import gzip
import io
import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from copulatrade.config.source import SourceOptions
from copulatrade.data.exceptions import SIZE_LIMITS
from copulatrade.data.load import load_frame, load_prices
from copulatrade.data.parsers.frames import convert_to_pandas
from copulatrade.errors import InputError

DAY_1, DAY_2 = "2020-01-02", "2020-01-03"


def make_candle_arrays(bars):
    return [[int(day.timestamp() * 1000), *bar] for day, *bar in bars.itertuples()]


def make_candle_objects(bars):
    return [dict(zip("tohlcv", candle, strict=True)) for candle in make_candle_arrays(bars)]


def make_freqtrade_frame(bars):
    return bars.tz_localize("UTC").reset_index().rename(columns=str.lower)


def serialize_feather(frame):
    buffer = io.BytesIO()
    frame.to_feather(buffer, compression="lz4")
    return buffer.getvalue()


def serialize_arrow_stream(frame):
    table, sink = pa.table(frame), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write(table)
    return sink.getvalue().to_pybytes()


SERIALIZERS = {
    "csv": lambda bars: bars.to_csv(),
    "klines": lambda bars: bars[["Low", "High", "Open", "Close"]].to_csv(header=False),
    "letters": lambda bars: bars.set_axis(list("ohlcv"), axis=1).to_csv(),
    "zstd": lambda bars: pa.compress(bars.to_csv().encode(), "zstd", asbytes=True),
    "feather": lambda bars: serialize_feather(make_freqtrade_frame(bars)),
    "stream": lambda bars: serialize_arrow_stream(make_freqtrade_frame(bars)),
    "polars": lambda bars: pl.from_pandas(make_freqtrade_frame(bars)).write_ipc(None).getvalue(),
    "arrays": lambda bars: gzip.compress(json.dumps(make_candle_arrays(bars)).encode()),
    "wrapped": lambda bars: json.dumps(
        {"result": {"list": [list(map(str, c)) for c in make_candle_arrays(bars)[::-1]]}}
    ),
    "objects": lambda bars: json.dumps(
        {"status": "OK", "results": make_candle_objects(bars)}, sort_keys=True, indent=1
    ),
    "lines": lambda bars: bars.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "parallel": lambda bars: json.dumps(
        {"s": "ok"} | pd.DataFrame(make_candle_objects(bars)).to_dict("list")
    ),
    "mid": lambda bars: json.dumps(
        {"candles": [{"time": c.pop("t"), "mid": c} for c in make_candle_objects(bars)]}
    ),
    "by date": lambda bars: bars.to_json(orient="index", date_format="iso"),
    "by field": lambda bars: bars.to_json(date_format="iso"),
    "split": lambda bars: bars.to_json(orient="split", date_format="iso"),
}


@pytest.mark.parametrize("form", SERIALIZERS)
def test_every_format_yields_closes_and_opens(read, bars, form):
    data = read(SERIALIZERS[form](bars), opens=True)
    assert data.prices["file"].to_dict() == bars["Close"].to_dict()
    assert data.opens["file"].to_dict() == bars["Open"].to_dict()
    assert data.warnings == []


def test_freqtrade_directory_is_read(tmp_path, make_bars):
    (tmp_path / "settings.json").write_text('{"stake": 1}')
    (tmp_path / "venue").mkdir()
    (tmp_path / "venue" / "BTC_USDT-1d.feather").write_bytes(SERIALIZERS["feather"](make_bars(1)))
    (tmp_path / "venue" / "ETH_USDT-1d.json.gz").write_bytes(SERIALIZERS["arrays"](make_bars(2)))
    prices = load_prices(SourceOptions(data=tmp_path), ["BTC_USDT-1d", "ETH_USDT-1d"]).prices
    assert prices.iloc[-1].tolist() == [make_bars(seed)["Close"].iloc[-1] for seed in (1, 2)]


def test_json_list_per_ticker_is_read(read, make_bars):
    data = read(
        json.dumps(
            {"bars": {"KO": make_candle_objects(make_bars(1)), "PEP": make_candle_objects(make_bars(2))}}
        )
    )
    assert data.prices["PEP"].tolist() == make_bars(2)["Close"].tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"error": "too many requests"}', "without rows"),
        ("[]", "without rows"),
        ("[[1577923200000, 1.5], [15780", "damaged"),
        ("[[1577923200000, 1.5], [1578009600000]]", "row 2"),
        ("[" * 100_000, "damaged"),
    ],
    ids=range(5),
)
def test_invalid_json_error_names_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(
    st.recursive(
        st.sampled_from([None, True, 1.5, 10**30, 1577923200, DAY_1, "close", "\ud800"]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(
                st.sampled_from([DAY_1, "0", "close", "columns", "data", "mid"]), inner, max_size=3
            )
        ),
        max_leaves=12,
    )
)
def test_arbitrary_json_yields_prices_or_input_error(read, document):
    with contextlib.suppress(InputError):
        assert read(json.dumps(document)).prices.index.is_unique


def test_truncated_or_oversized_arrow_file_is_rejected(read, bars, monkeypatch):
    content = SERIALIZERS["feather"](bars)
    with pytest.raises(InputError, match="damaged"):
        read(content[:-30])
    monkeypatch.setitem(SIZE_LIMITS, "rows", 10)
    with pytest.raises(InputError, match="more than 10 rows"):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        f"Date,Open,Close,Adj Close\n{DAY_1},8,10,5\n{DAY_2},6,7,7",
        f"date,open,close,adjOpen,adjClose\n{DAY_1},1,1,4,5\n{DAY_2},1,1,6,7",
        f"Date,Open,High,Low,Adj Close\n{DAY_1},4,5,4,5\n{DAY_2},6,7,6,7",
        f"date,ticker,open,close,adj_close\n{DAY_2},X,6,7,7\n{DAY_1},Y,1,1,1\n{DAY_1},X,8,10,5",
        f"Price,Adj Close,Close,Open\nTicker,X,X,X\nDate,,,\n{DAY_1},5,10,8\n{DAY_2},7,7,6",
        f"Index,X.Open,X.Close,X.Adjusted\n{DAY_1},8,10,5\n{DAY_2},6,7,7",
        f",X Index,,\nDates,PX_OPEN,PX_LAST,TOT_RETURN_INDEX_NET_DVDS\n{DAY_1},8,10,5\n{DAY_2},6,7,7",
        f"X Index,,,\nDate,PX_LAST,Date,PX_OPEN\n{DAY_1},5,{DAY_2},6\n{DAY_2},7,{DAY_1},4",
        "datadate,tic,ajexdi,prccd,prcod\n20200102,X,2,10,8\n20200103,X,1,7,6",
        f"date,permno,PRC,OPENPRC\n{DAY_1},1,-5,4\n{DAY_2},1,7,6",
    ],
)
def test_opens_share_adjustment_basis_of_closes(read, text):
    data = read(text, opens=True)
    assert (data.prices.iloc[:, 0].tolist(), data.opens.iloc[:, 0].tolist()) == ([5, 7], [4, 6])


def test_opens_with_unknown_basis_are_nan(read):
    data = read(f"Date,Open,High,Low,Adj Close\n{DAY_1},8,10,8,5\n{DAY_2},6,7,6,7", opens=True)
    assert data.opens["file"].isna().all()


def test_opens_are_parsed_only_on_request(read):
    text = f"Date,Open,Close\n{DAY_1},4.5,5\n{DAY_2},oops,7"
    assert read(text).opens is None
    with pytest.raises(InputError, match="the Open of file is 'oops'"):
        read(text, opens=True)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.table])
def test_polars_and_arrow_tables_convert_to_pandas(bars, convert):
    frame = make_freqtrade_frame(bars).assign(ticker="KO")
    pd.testing.assert_frame_equal(convert_to_pandas(convert(frame)), frame)


def test_parsing_options_apply_to_dataframes(bars):
    timestamps = bars.index.tz_localize("Asia/Tokyo").tz_convert("UTC")
    levels = pd.concat({"X": bars}, axis=1).set_axis(timestamps)
    long = pl.from_pandas(bars.set_axis(timestamps).reset_index().assign(ticker="X")).lazy()
    for frame in (levels, levels.swaplevel(axis=1), long):
        data = load_frame(
            frame, ["X"], source=SourceOptions(timezone="Asia/Tokyo", date_column="Date", opens=True)
        )
        assert data.prices["X"].to_dict() == bars["Close"].to_dict()
        assert data.opens["X"].to_dict() == bars["Open"].to_dict()


def test_non_table_values_convert_to_none(bars):
    assert [convert_to_pandas(value) for value in (None, "ko.csv", {"KO": [1]}, bars["Close"], 3)] == [
        None
    ] * 5
