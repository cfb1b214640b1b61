import pandas as pd
import pytest

from copulatrade.errors import InputError

DAY_1, DAY_2 = "2020-01-02", "2020-01-03"
EXPECTED_PRICES = {"KO": [1.5, 1.6], "LOW": [2.5, 2.6]}
TWO_COLUMN_ROWS = f"{DAY_1},1.5,2.5\n{DAY_2},1.6,2.6"
FOUR_COLUMN_ROWS = f"{DAY_1},1.5,2.5,8,9\n{DAY_2},1.6,2.6,8,9"


@pytest.mark.parametrize(
    "text",
    [
        f"Date,KO,LOW\n{TWO_COLUMN_ROWS}",
        f",KO,LOW\n{TWO_COLUMN_ROWS}",
        f"Closes\nExported,{DAY_2}\n{DAY_2},Daily report\n\nDate,KO,LOW\n\n{TWO_COLUMN_ROWS}\n,,\nSource: a "
        "vendor",
        f"Date,KO,LOW\n,USD,USD\n{TWO_COLUMN_ROWS}",
        f"Date,KO,LOW\n{DAY_1},1.5,2.5\nDate,KO,LOW\n{DAY_2},1.6,2.6",
        f"Date,KO,LOW\r{DAY_1},1.5,2.5,\r{DAY_2},1.6,2.6,\r",
        f' Date , KO , LOW \n {DAY_1} , "1.5", 2.5 \n {DAY_2} , "1.6", 2.6 ',
        f",Date,KO,LOW\n0,{DAY_1},1.5,2.5\n1,{DAY_2},1.6,2.6",
        f"KO,LOW,when\n1.5,2.5,{DAY_1}\n1.6,2.6,{DAY_2}",
        f'"KO" "LOW"\n"{DAY_1}" 1.5 2.5\n"{DAY_2}" 1.6 2.6',
        f"Ticker,KO,LOW\nDate,,\n{TWO_COLUMN_ROWS}",
        f"Price,Adj Close,Adj Close,Close,Close\nTicker,KO,LOW,KO,LOW\nDate,,,,\n{FOUR_COLUMN_ROWS}",
        f"Date,Close,Close,Open,Open\n,KO,LOW,KO,LOW\n{FOUR_COLUMN_ROWS}",
        f",Close,,Open,\n,KO,LOW,KO,LOW\n{FOUR_COLUMN_ROWS}",
        f"Ticker,KO,LOW,KO,LOW\nPrice,Close,Close,Open,Open\nDate,,,,\n{FOUR_COLUMN_ROWS}",
        f",KO,LOW\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n{TWO_COLUMN_ROWS}",
        f"Index,KO.Adjusted,LOW.Adjusted,KO.Close,LOW.Close\n{FOUR_COLUMN_ROWS}",
        f"Date,Adj Close_KO,Adj Close_LOW,Close_KO,Close_LOW\n{FOUR_COLUMN_ROWS}",
        f"Date,KO,Date,LOW\n{DAY_1},1.5,{DAY_2},2.6\n{DAY_2},1.6,{DAY_1},2.5",
        f"close,Symbol,Name,date\n1.5,KO,a,{DAY_1}\n2.6,LOW,b,{DAY_2}\n1.6,ko,a,{DAY_2}\n2.5,LOW,b,{DAY_1}",
        f"date,variable,value\n{DAY_1},KO,1.5\n{DAY_1},LOW,2.5\n{DAY_2},KO,1.6\n{DAY_2},LOW,2.6",
        f"KO,{DAY_1},1.5\nLOW,{DAY_1},2.5\nKO,{DAY_2},1.6\nLOW,{DAY_2},2.6",
    ],
)
def test_every_layout_yields_same_prices(read, text):
    data = read(text)
    assert data.prices.to_dict("list") == EXPECTED_PRICES
    assert list(data.prices.index) == [pd.Timestamp(DAY_1), pd.Timestamp(DAY_2)]
    assert data.warnings == []


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("Close,Adj Close,Prev Close", "Adj Close"),
        ("PREV. CLOSE ,close ,ltp ", "close"),
        ("Previous Close,Last,Open", "Last"),
        ("4. close,5. adjusted close,6. volume", "5. adjusted close"),
        ("adjOpen,adjClose,close", "adjClose"),
        ("Close,Close (adjusted),Close (previous)", "Close (adjusted)"),
        ("Last Price,Close Price (USD),Close %", "Close Price (USD)"),
        ("Vortag,Schlusskurs,Eröffnung", "Schlusskurs"),
        ("Clôture,Clôture ajustée,Clôture veille", "Clôture ajustée"),
        ("Cierre anterior,Último,Apertura", "Último"),
        ("Chiusura,Chiusura aggiustata,Massimo", "Chiusura aggiustata"),
        ("Otwarcie,Zamknięcie,Wolumen", "Zamknięcie"),
    ],
)
def test_preferred_price_column_is_selected_and_reported(read, header, column):
    data = read(f"Date,{header}\n{DAY_1},1.5,2.5,3.5", name="KO.csv")
    assert (data.columns, data.prices.iloc[0, 0]) == ({"KO": column}, 2.5)


def test_empty_adjusted_close_falls_back_to_close(read):
    assert read(f"Date,Close,Adj Close\n{DAY_1},1.5,null").columns == {"file": "Close"}


@pytest.mark.parametrize("bar", ["10.1,10.9,9.5,10.5", "9.5,10.9,10.1,10.5", "10.1,10.5,10.9,9.5"])
def test_close_is_detected_in_headerless_klines(read, bar):
    assert read(f"1577923200000,{bar},77\n1578009600000,{bar},78").prices.iloc[0, 0] == 10.5


def test_tickers_that_equal_field_names_remain_tickers(read):
    tickers = ["ORA", "SYM", "LOW", "OPEN", "NAV", "DIA", "NA", "7203", "COIN"]
    prices = read(f"Date,{','.join(tickers)}\n{DAY_1}{',10' * 9}\n{DAY_2}{',11' * 9}").prices
    assert prices.to_dict("list") == {ticker: [10, 11] for ticker in tickers}


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        (f"Date,Bid,Ask\n{DAY_1},1.5,2.5", "--price-column", {"price_column": "ask"}),
        (f"Date,Open,Prev Close\n{DAY_1},2.5,1.5", "--price-column", {"price_column": "Open"}),
        (f"Date,Close,Close adj. for splits\n{DAY_1},1.5,2.5", "--price-column", {"price_column": "3"}),
        (f"{DAY_1},1.5,2.5,30.5,4.5", "--price-column", {"price_column": "3"}),
        (f"Date,KO\n{DAY_1},1.5\n{DAY_1},2.5", "--duplicates", {"duplicates": "last"}),
        (f"Date,KO\n{DAY_1},2.5\n{DAY_1},1.5", "--duplicates", {"duplicates": "first"}),
        (f"Date,x,y,Close\n{DAY_1},a,c,2.5\n{DAY_1},b,d,1.5", "--ticker-column", {"ticker_column": "y"}),
        (f"paid,booked,Close\n{DAY_2},{DAY_1},2.5", "--date-column", {"date_column": "booked"}),
        ("Date,KO\n02/01/2020,2.5", "--date-format", {"date_format": "%d/%m/%Y"}),
        (f"Date;KO\n{DAY_1};2,500", "--decimal", {"decimal": "comma"}),
        (f"Date;KO\n{DAY_1};2.500", "--decimal", {"decimal": "point"}),
    ],
)
def test_ambiguity_error_names_resolving_option(read, text, flag, options):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert read(text, **options).prices.loc[DAY_1].iloc[0] == 2.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Date,KO\n", "no rows"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (b"\x89PNG\x00\x00\x01", "not text"),
        ("Ticker,Price\nKO,1.5\nPEP,2.5", "no column of dates"),
        (f"Date,KO\n{DAY_1},1,234.5", "line 2: 3 cells"),
        (f"Date,KO\n\n{DAY_1},1.5\n{DAY_2},abc", "line 4: the price of KO is 'abc'"),
        (f"Date,KO\n{DAY_1},1.5K\n{DAY_2},1.6K", "'1.5K'"),
        (f"Date,KO\n{DAY_1},1.5\n2020-02-30,1.6", "line 3.*'2020-02-30' is not a date"),
        (f"Date,KO\nsoon,1.5\n{DAY_2},1.6", "line 2.*'soon' is not a date"),
        (f'Date,Close,Note\n{DAY_1},1.5,"x\n{DAY_2},1.6,y\n', "never closed"),
        (f"Date,KO\n{DAY_1},1.5\nDate,PEP\n{DAY_2},2.5", "second table"),
        (f"Date,Ticker,RET\n{DAY_1},KO,0.01", "returns .* no prices"),
        (f"Date,KO\n{DAY_1},1.5%\n{DAY_2},0.6%", "returns, not prices"),
        (f"Date,KO\n{DAY_1},-0.01\n{DAY_2},0.02\n2020-01-06,-0.01", "returns, not prices"),
    ],
)
def test_invalid_table_error_names_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"Date,KO\n{DAY_1},1.5\n{DAY_1},1.5", "duplicate dates"),
        (f"Date,KO\n{DAY_1},1.5\nTotal,1.5", "line 3 has no date"),
        (f"Date,Open,Close\n{DAY_1},1,1.5\n{DAY_2},1.", "truncated"),
        (f"Date,KO,PEP\n{DAY_1},1.5,", "no prices in the period: PEP"),
        (f"Date,Ticker,Close\n{DAY_1},KO,1.5\n{DAY_2},,1.6", "no ticker"),
        (f"PERMNO,date,PRC\n1,{DAY_1},-1.5", "bid-ask midpoint"),
    ],
)
def test_repaired_or_skipped_rows_warn(read, text, warning):
    data = read(text)
    assert data.prices.to_numpy().tolist() == [[1.5]] and warning in data.warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        f"{DAY_1},X,1,oops",
        "never,X,1,1.5",
        f"{DAY_1},X,1,1.5\n{DAY_1},X,1,2.5",
        f"{DAY_1},X,1,1.5\n{DAY_2},X,2,2.5",
    ],
)
def test_only_requested_tickers_raise(read, rows):
    text = f"date,ticker,permno,price\n{DAY_1},KO,7,1.5\n{rows}\n{DAY_2},KO,7,1.6\n{DAY_1},X,1,1.5"
    data = read(text, ["KO"])
    assert (data.prices["KO"].tolist(), data.warnings) == ([1.5, 1.6], [])
    with pytest.raises(InputError):
        read(text, ["KO", "X"])


def test_invalid_rows_outside_period_are_ignored(read):
    assert len(read(f"Date,KO\n{DAY_1},oops\n{DAY_1},1.5\n{DAY_1},2.5\n{DAY_2},1.6", start=DAY_2).prices) == 1


def test_low_and_close_at_different_levels_are_tickers(read, make_bars):
    names = {"HD": 0, "LOW": 45, "CLOSE": 1}
    table = pd.DataFrame({name: make_bars(seed)["Close"] for name, seed in names.items()})
    assert list(read(table.to_csv()).prices) == list(names)


def test_sparse_ticker_column_is_forward_filled(read, make_bars):
    closes = pd.DataFrame({"KO": make_bars(0)["Close"], "PEP": make_bars(1)["Close"]})
    long = closes.reset_index().melt("Date", var_name="Ticker", value_name="Close")
    data = read(long.assign(Ticker=long["Ticker"].mask(long["Ticker"].duplicated())).to_csv(index=False))
    assert data.prices.to_numpy().tolist() == closes.to_numpy().tolist()
    assert "took the one above" in data.warnings[0]


def test_duplicate_price_column_name_warns(read):
    data = read(f"Date,Close,Close\n{TWO_COLUMN_ROWS}", price_column="Close")
    assert "For the next, pass --price-column 3." in data.warnings[0]


def test_prices_in_32nds_are_rejected(read):
    with pytest.raises(InputError, match="32nds"):
        read(f"Date,Open,Last\n{DAY_1},120-19,119-01\n{DAY_2},119-00,118-26")


def test_opens_equal_to_previous_close_warn(read, bars):
    assert not read(bars.to_csv(), opens=True).warnings
    stale = bars.assign(Open=bars["Close"].shift(fill_value=40))
    assert "may be the previous close" in read(stale.to_csv(), opens=True).warnings[-1]
    assert not read(stale.to_csv()).warnings
