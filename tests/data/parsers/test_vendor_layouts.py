"""Synthetic prices in the layouts of data vendors."""

import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from copulatrade.data.load import load_frame
from copulatrade.errors import InputError

DAY_1, DAY_2 = "2020-01-02", "2020-01-03"
TWO_COLUMN_ROWS = f"{DAY_1},1.5,2.5\n{DAY_2},1.6,2.6"
FOUR_COLUMN_ROWS = f"{DAY_1},8,1.5,9,2.5\n{DAY_2},8,1.6,9,2.6"
RI_SUFFIX = " - TOT RETURN IND"


def make_economatica_header(*cells, end="\n"):
    return "Data," + ",".join(f'"{cell}"'.replace(";", end) for cell in cells)


@pytest.mark.parametrize(
    ("text", "tickers"),
    [
        (
            "Start Date,1/2/2020\nEnd Date,\n\n"
            ",X US Equity,,Y Index,\n,Volume,Last Price,Volume,Last Price\n"
            f"Dates,PX_VOLUME,PX_LAST,PX_VOLUME,PX_LAST\n{FOUR_COLUMN_ROWS}",
            ["X US Equity", "Y Index"],
        ),
        (
            f",X US Equity,,Y Index,\nDates{',PX_LAST,TOT_RETURN_INDEX_GROSS_DVDS' * 2}\n{FOUR_COLUMN_ROWS}",
            ["X US Equity", "Y Index"],
        ),
        (
            f"X US Equity,,,Y Index,\nDate,PX_LAST,,Date,PX_LAST\n{DAY_1},1.5,,{DAY_2},2.6\n"
            f"{DAY_2},1.6,,{DAY_1},2.5",
            ["X US Equity", "Y Index"],
        ),
        (
            f",X Corp,Y Index\n,Last Price,Mid Price\n#NAME?,PX_LAST,PX_LAST\n{TWO_COLUMN_ROWS}",
            ["X Corp", "Y Index"],
        ),
        (f"Name,X INC,Y - B\nCode,U:X(P),905271\nCURRENCY,U$,E\n{TWO_COLUMN_ROWS}", ["X INC", "Y - B"]),
        (
            f"Name,X,X{RI_SUFFIX},Y,Y{RI_SUFFIX}\nCode,@X(P),@X(RI),@Y(P),@Y(RI)~U$\n{FOUR_COLUMN_ROWS}",
            ["X", "Y"],
        ),
        (f"Name,X,X{RI_SUFFIX},Y - MARKET VALUE,Y{RI_SUFFIX}\n{FOUR_COLUMN_ROWS}", ["X", "Y"]),
        (f"Code,D:X(MV),D:X(RI),D:Y(VO),D:Y(P)\nCURRENCY,E,E,E,E\n{FOUR_COLUMN_ROWS}", ["D:X", "D:Y"]),
        (f"Name,SHELL,SHELL\nCode,H:SHEL(P),SHEL(P)\n{TWO_COLUMN_ROWS}", ["H:SHEL", "SHEL"]),
        (f"Name,X,Y,Remark\nCode,1,2,\n{DAY_1},1.5,2.5,seen\n{DAY_2},1.6,2.6,", ["X", "Y"]),
        (f"Name,X,Y\nCURRENCY,U$,U$\n{TWO_COLUMN_ROWS}", ["X", "Y"]),
        (
            make_economatica_header(
                "Fechamento;não aj p/ prov;Em moeda orig;XXXX3",
                "Fechamento;ajust p/ prov;Em moeda orig;XXXX3",
                "Volume$;Em moeda orig;em milhares;YYYY11",
                "Fechamento;ajust p/ prov;Em US Dollars;YYYY11",
            )
            + f"\n{FOUR_COLUMN_ROWS}",
            ["XXXX3", "YYYY11"],
        ),
        (
            make_economatica_header(*(f"Close;adj by CA's;in orig currency;{t}" for t in "XY"), end="|")
            + f"\n{TWO_COLUMN_ROWS}",
            ["X", "Y"],
        ),
        (make_economatica_header("X;Close", "Y;Close", end="\r\n") + f"\n{TWO_COLUMN_ROWS}", ["X", "Y"]),
    ],
)
def test_vendor_header_gives_tickers_and_preferred_price(read, text, tickers):
    assert read(text).prices.to_dict("list") == dict(zip(tickers, ([1.5, 1.6], [2.5, 2.6]), strict=True))


def test_header_with_multiline_cells_counts_as_one_row(read):
    header = make_economatica_header(*(f"Fechamento;ajust p/ prov;Em moeda orig;T{n}" for n in range(90)))
    assert read(f"{header}\n{DAY_1}{',1.5' * 90}\n{DAY_2}{',1.6' * 90}").prices.shape == (2, 90)


def test_datastream_error_column_is_skipped_with_warning(read):
    data = read(f'Name,X,#ERROR\nCode,U:X(P),U:Q(P)\n{DAY_1},1.5,"$$ER: E100,INVALID CODE"\n{DAY_2},1.6,')
    assert list(data.prices) == ["X"] and "no prices in the period: U:Q." in data.warnings[0]


def test_bloomberg_formula_error_drops_only_first_bar(read):
    data = read(f",X Index,Y Index\nDates,PX_LAST,PX_LAST\n#NAME?,1.4,2.4\n{TWO_COLUMN_ROWS}")
    assert data.prices["Y Index"].tolist() == [2.5, 2.6] and "line 3 has no date" in data.warnings[0]


def test_mostly_textual_price_column_raises(read):
    cells = ["halted"] * 5 + ["2.5"] + ["halted"] * 5
    with pytest.raises(InputError, match="PEP is 'halted'"):
        read("Date,KO,PEP\n" + "".join(f"2020-01-{n},1.5,{cell}\n" for n, cell in enumerate(cells, 10)))


@pytest.mark.parametrize("title", [",X US Equity,", "Security,X US Equity\nPeriod,D\nCurrency,USD\n"])
def test_single_bloomberg_ticker_is_selectable_by_file_name(read, title):
    text = f"{title}\nDates,PX_OPEN,PX_LAST\n{TWO_COLUMN_ROWS}"
    assert read(text).columns == {"X US Equity": "PX_LAST"}
    assert read(text, ["file"]).prices["file"].tolist() == [2.5, 2.6]


@pytest.mark.parametrize(
    ("header", "used", "other"),
    [("Settle,Last", "Last", "Settle"), ("PX_LAST,Total Return Index", "Total Return Index", "PX_LAST")],
)
def test_alternative_price_column_warns(read, header, used, other):
    data = read(f"Date,{header}\n{TWO_COLUMN_ROWS}")
    assert data.columns == {"file": used} and f'--price-column "{other}"' in data.warnings[0]
    data = read(f"Date,{header}\n{TWO_COLUMN_ROWS}", price_column=other)
    assert (data.prices["file"].tolist(), data.warnings) == ([1.5, 1.6], [])


@pytest.mark.parametrize("names", ["ajexdi,prccd", "AJEXM,PRCCM"])
def test_compustat_prices_are_divided_by_their_split_factor(read, names):
    text = f"gvkey,datadate,tic,{names}\n7,20200102,X,2,30\n7,20200103,X,1,16\n7,20200106,X,0,17"
    data = read(text)
    assert data.prices["X"].tolist() == [15, 16] and "1 prices without" in data.warnings[0]
    assert read(text, price_column=names[-5:]).prices["X"].tolist() == [30, 16, 17]


def test_compustat_without_split_factor_warns(read):
    assert "not adjusted" in read("datadate,tic,prccd\n20200102,X,30").warnings[0]


@pytest.mark.parametrize(
    ("name", "bars_per_id", "warnings"),
    [("instrument_id", 1, 0), ("security_id", 1, 0), ("instrument_id", 25, 1)],
)
def test_changing_identifier_keeps_one_series(read, bars, name, bars_per_id, warnings):
    data = read(bars.assign(**{name: [n // bars_per_id for n in range(len(bars))]}, symbol="X").to_csv())
    assert data.prices["X"].tolist() == bars["Close"].tolist() and len(data.warnings) == warnings


def test_two_ids_on_one_day_are_two_securities(read):
    with pytest.raises(InputError, match="names 2 securities"):
        read(f"date,instrument_id,close,symbol\n{DAY_1},1,1.5,X\n{DAY_1},2,2.5,X")


def test_fixed_point_prices_are_scaled(read):
    data = read("ts_event,rtype,close,symbol\n1577923200000000000,35,41250000000,X")
    assert data.prices["X"].tolist() == [41.25] and "divided" in data.warnings[0]


@pytest.mark.parametrize("times", [("0", "0", "0"), ("95900", "100000", "100100")])
def test_headerless_compact_time_column_is_detected(read, times):
    days = ("20200102",) * 3 if times[0] != "0" else ("20200102", "20200103", "20200106")
    text = "".join(f"X,1,{day},{time},10.1,10.9,9.5,10.5,77\n" for day, time in zip(days, times, strict=True))
    assert read(text).prices["X"].tolist() == [10.5] * 3


@pytest.mark.parametrize(
    "names", [["KO", "CLOSE"], [".SPX", "Close", "EUR=", "LOW"], ["Gold", "Price", "Oil"]]
)
def test_ticker_named_like_price_keeps_other_columns(read, make_bars, names):
    table = pd.DataFrame({name: make_bars(11 * n)["Close"] for n, name in enumerate(names)})
    assert read(table.to_csv()).prices.to_dict() == table.to_dict()
    assert read(table.to_csv(), ["file"]).prices["file"].tolist() == table[names[1]].tolist()


def test_indicators_are_ignored_and_skipped_series_warn(read, bars, make_bars):
    close = bars[["Close"]]
    data = read(close.assign(SMA5=close.rolling(5).mean(), RSI=close + 9).to_csv())
    assert (data.columns, data.warnings) == ({"file": "Close"}, [])
    data = read(bars.assign(Trend=close * 1.01, SPY=make_bars(30)["Close"]).to_csv())
    assert data.columns == {"file": "Close"} and "left out: SPY." in data.warnings[0]


@pytest.mark.parametrize("name", ["r_ko", "KO_ret", "Return", "Volume", ""])
def test_return_or_volume_column_is_skipped_with_warning(read, bars, name):
    helper = bars["Volume"] if name == "Volume" else bars["Close"].pct_change()
    text = pd.DataFrame({"KO": bars["Close"], name: helper}).to_csv()
    data = read(text)
    assert list(data.prices) == ["KO"] and (name or "column 3") in data.warnings[0]
    with pytest.raises(InputError):
        read(text, ["KO", name or "?"])


def make_workbook(**sheets):
    buffer = io.BytesIO()
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "notes",
    [
        [["Prices in dollars"]],
        [["Source", "a vendor"], ["Contact", "the desk"]],
        [["Tab", "Series", "Latest"], ["One", 2, "1/3/2020"], ["Two", 4, "1/3/2020"], ["Issued", "1/6/2020"]],
        [["Date", "Version"], [DAY_1, 3]],
        [["Date", "KO"], *([f"2020-01-{day}", (-1) ** day / 100] for day in range(10, 20))],
    ],
)
def test_sheet_without_prices_is_skipped_with_warning(read, notes):
    data = read(make_workbook(About=notes, Data=[["Date", "KO"], [DAY_1, 1.5], [DAY_2, 1.6]]))
    assert data.prices.to_dict("list") == {"KO": [1.5, 1.6]} and "About" in data.warnings[0]


@pytest.mark.parametrize("title", [["A note"], ["A note", "in two cells"], ["A note, with a comma"]])
@pytest.mark.parametrize("sheet", [False, True])
def test_title_row_limit_error_names_the_limit(read, title, sheet):
    def content(count):
        rows = [["Exported", DAY_1], *[title] * (count - 2), ["Date", "KO"]]
        rows += [[f"2020-01-{day}", 1.5] for day in range(10, 20)]
        return make_workbook(Data=rows) if sheet else "\n".join(",".join(map(str, row)) for row in rows)

    assert read(content(199)).prices["KO"].tolist() == [1.5] * 10
    with pytest.raises(InputError, match="the limit is 199"):
        read(content(200))


@pytest.mark.parametrize("names", ["CFACPR,PRC,OPENPRC", "DlyCumFacPr,DlyPrc,DlyOpen"])
def test_crsp_prices_lose_their_sign_and_are_divided_by_their_split_factor(read, names):
    text = f"PERMNO,date,TICKER,{names}\n7,{DAY_1},X,2,-30,28\n7,{DAY_2},X,1,16,15"
    data = read(text, opens=True)
    assert data.prices["X"].tolist() == [15, 16] and data.opens["X"].tolist() == [14, 15]
    assert len(data.warnings) == 1 and "midpoint" in data.warnings[0]
    assert read(text, price_column=names.split(",")[1]).prices["X"].tolist() == [30, 16]


def test_xls_notes_and_returns_are_skipped(read):
    data = read((Path(__file__).parents[1] / "notes-and-returns.xls").read_bytes(), name="x.xls")
    assert data.prices.to_dict("list") == {"AAA": [10, 10.5, 10.25, 10.75, 10.5], "BBB": [20, 19, 21, 22, 23]}
    assert list(data.prices.index) == list(pd.bdate_range("2020-01-06", periods=5))
    assert all(any(word in text for text in data.warnings) for word in ("About", "holds returns"))


@pytest.mark.parametrize("sheet", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        [["Ticker", DAY_1, DAY_2], ["KO", 1.5, 1.6], ["PEP", 2.5, 2.6]],
        [["Closes"], [], ["", "20200103", "20200102"], ["KO", 1.6, 1.5], ["PEP", 2.6, 2.5], ["Source: us"]],
        [["", "Name", "Symbol", DAY_1, DAY_2], [0, "Coke", "KO", 1.5, 1.6], [1, "Pepsi", "PEP", 2.5, 2.6]],
        [
            ["Ticker", "Field", DAY_1, DAY_2],
            *(["KO", "Volume", 300_000_000, 400_000_000], ["KO", "Close", 1.5, 1.6]),
            *(["PEP", "Volume", 7, 8], ["PEP", "Close", 2.5, 2.6]),
        ],
    ],
)
def test_transposed_table_is_read(read, rows, sheet):
    data = read(make_workbook(Data=rows) if sheet else "\n".join(",".join(map(str, row)) for row in rows))
    assert data.prices.to_dict("list") == {"KO": [1.5, 1.6], "PEP": [2.5, 2.6]}
    assert list(data.prices.index) == [pd.Timestamp(DAY_1), pd.Timestamp(DAY_2)]


def test_transposed_ohlc_file_and_dataframe_are_read(read, bars):
    assert read(bars.T.to_csv()).prices["file"].to_dict() == bars["Close"].to_dict()
    assert load_frame(bars.T, None).prices["price"].to_dict() == bars["Close"].to_dict()


def test_dates_in_title_do_not_transpose_table(read):
    assert list(read(f"Period,{DAY_1},{DAY_2}\nDate,KO,PEP\n{TWO_COLUMN_ROWS}").prices) == ["KO", "PEP"]
