"""Remedies for the options that load prices, and for faults in price files."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from tests.remedies.inputs import (
    BACKTEST,
    INTRADAY_PRICES,
    PRICES,
    WITHOUT_DATA,
    format_case_ids,
    format_long_table,
)

CLEAN = "date,A\n2020-01-06,10\n2020-01-07,11\n2020-01-08,12\n"
LOAD = "prices --data table.csv"


def build_zip(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(f"{name}.csv"), text)
    return buffer.getvalue()


def format_rows(header, *rows):
    """Format rows of cells as CSV, after a column of consecutive business days."""
    days = pd.bdate_range("2020-01-06", periods=len(rows))
    return f"date,{header}\n" + "".join(f"{day:%F},{row}\n" for day, row in zip(days, rows, strict=True))


SPLIT_PRICES = PRICES.assign(A=PRICES["A"].where(PRICES.index < "2010-03-15", PRICES["A"] / 4))
FILES = {
    "clean.csv": CLEAN,
    "dollars.csv": format_rows("ticker,currency,close", "A,USD,10", "A,USD,11"),
    "euros.csv": format_rows("ticker,currency,close", "A,EUR,10", "A,EUR,11").replace("2020", "2021"),
    "short.csv": PRICES[:12].to_csv(),
    "constant.csv": PRICES.assign(C=100.0).to_csv(),
    "negative.csv": PRICES.assign(A=PRICES["A"].mask(PRICES.index == "2010-01-06", -5)).to_csv(),
    "currencies.csv": format_long_table(
        PRICES[["A", "B", "C"]], currency=pd.DataFrame({"A": "USD", "B": "USD", "C": "EUR"}, PRICES.index)
    ),
    "split.csv": SPLIT_PRICES.to_csv(),
    "two.zip": build_zip(A=CLEAN, B=CLEAN.replace("A", "B")),
    "unpacked/A.csv": CLEAN,
    "unpacked/B.csv": CLEAN.replace("A", "B"),
    "other.csv": CLEAN.replace(",1", ",2"),
    "offsets.csv": "date,ticker,close\n"
    + "".join(
        f"{time:%F %T}{offset},{ticker},{close}\n"
        for ticker, offset in (("A", "-05:00"), ("B", "-06:00"))
        for time, close in INTRADAY_PRICES[ticker].items()
    ),
}
SAMPLE = "prices --data prices.csv"

OPTION_CASES = [
    (
        "prices --tickers A",
        "--data dollars.csv --data euros.csv",
        {"--data TICKER=FILE": "--data A=dollars.csv --data B=euros.csv"},
    ),
    ("prices --data short.csv --tickers A", "--resample 1mo", {"shorter bars": "--resample 1wk"}),
    (f"{BACKTEST} --train 40 --data constant.csv", "--pair A,C", {"another ticker": "--pair A,B"}),
    (f"{BACKTEST} --train 40 --data currencies.csv", "--pair A,C", {"tickers in one currency": "--pair A,B"}),
    (
        "reproduce --no-report --copula gaussian --pair A,B --data negative.csv",
        "",
        {"avoid it with --start": "--start 2010-01-07"},
    ),
    (SAMPLE, "--start 2010-03-01 --end 2010-02-01", {"Swap them": "--start 2010-02-01 --end 2010-03-01"}),
    (SAMPLE, "--start March", {"YYYY-MM-DD": "--start 2010-03-01"}),
    (SAMPLE, "--tickers A --start 2011-01-01", {"Widen --start": "--tickers A --start 2010-03-01"}),
    (SAMPLE, "--tickers A,a", {"different tickers": "--tickers A,B"}),
    (SAMPLE, "--refresh --offline", {"Drop one": "--refresh", "one of them": "--offline"}),
    (SAMPLE, "--resample 1wk --interval 1mo", {"Drop one": "--resample 1wk", "Drop": "--interval 1mo"}),
    (SAMPLE, "--resample 7h", {"1wk": "--resample 1wk", "1mo": "--resample 1mo", "1d": "--resample 1d"}),
    (SAMPLE, "--resample 1h", {"a longer size": "--resample 1wk"}),
    (SAMPLE, "--encoding ansi-9", {"utf-8": "--encoding utf-8", "cp1252": "--encoding cp1252"}),
    (SAMPLE, "--timezone NYC", {"America/New_York": "--timezone America/New_York", "UTC": "--timezone UTC"}),
    (SAMPLE, "--currency dollar", {"such as USD": "--currency USD"}),
    (SAMPLE, "--currency GBp", {"Pass --currency GBP": "--currency GBP"}),
    (SAMPLE, "--stock-splits A:2010-03-15:4", {"drop the entry": ""}),
    ("prices --data split.csv", "--stock-splits A:4", {"TICKER:DATE:RATIO": "--stock-splits A:2010-03-15:4"}),
    (
        "prices --data split.csv",
        "--stock-splits A:2010-03-12:4",
        {"the first date of the new shares": "--stock-splits A:2010-03-15:4"},
    ),
    (
        "prices --data split.csv --stock-splits A:2010-03-15:4",
        "--stock-splits A:2010-03-15:2",
        {"Drop one": ""},
    ),
    ("prices", "--data yahoo", {"--data sample": "--data sample", "--data FILE": "--data prices.csv"}),
    ("prices", "--data missing.csv", {"a path": "--data prices.csv", "TICKER=FILE": "--data X=clean.csv"}),
    ("prices --pair A,B --offline", "--data yahoo", {"--data FILE": "--data prices.csv"}),
    (
        "prices",
        "--data X=prices.csv",
        {"the path alone": "--data prices.csv", "--price-column": "--data X=prices.csv --price-column B"},
    ),
    ("prices", "--data two.zip", {"Unpack it, and pass the directory": "--data unpacked"}),
    (
        "prices --tickers A",
        "--data clean.csv --data other.csv",
        {
            "--duplicates first": "--data clean.csv --data other.csv --duplicates first",
            "--duplicates last": "--data clean.csv --data other.csv --duplicates last",
            "--data TICKER=FILE": "--data A=clean.csv --data B=other.csv",
        },
    ),
    (
        "prices --data intraday.csv --timezone Asia/Tokyo",
        "",
        {
            "--file-timezone UTC": "--file-timezone UTC",
            "--file-timezone Asia/Tokyo": "--file-timezone Asia/Tokyo",
        },
    ),
    (
        f"{WITHOUT_DATA} --data offsets.csv --hours 09:30-16:00",
        "",
        {"--timezone with the zone of --hours": "--timezone America/New_York"},
    ),
]

#: The file's content, the arguments, and the arguments that follow each remedy.
FILE_OPTION_CASES = {
    "wrong date format": (
        "date,A\n13/01/2020,10\n14/01/2020,11\n",
        "--date-format %m/%d/%Y",
        {"Correct it": "--date-format %d/%m/%Y"},
    ),
    "date format without codes": (
        "date,A\n06/01/2020,10\n07/01/2020,11\n",
        "--date-format DD/MM/YYYY",
        {"%d/%m/%Y": "--date-format %d/%m/%Y"},
    ),
    "day or month first": (
        "date,A\n01/02/2020,10\n02/02/2020,11\n01/03/2020,12\n",
        "",
        {f'--date-format "{form}"': f"--date-format {form}" for form in ("%d/%m/%Y", "%m/%d/%Y")},
    ),
    "no dates": (
        "when,A\nd2020x006,10\nd2020x007,11\n",
        "",
        {"--date-column, and their form with --date-format": "--date-column when --date-format d%Yx%j"},
    ),
    "two date columns": (
        "bought,settled,close\n2020-01-06,2020-01-08,10\n2020-01-07,2020-01-09,11\n",
        "",
        {"Pass --date-column": "--date-column bought"},
    ),
    "two ticker columns": (
        "date,x,y,close\n2020-01-06,a,c,10\n2020-01-06,b,d,20\n2020-01-07,a,c,11\n2020-01-07,b,d,21\n",
        "",
        {"Pass --ticker-column": "--ticker-column x"},
    ),
    "no close": (
        format_rows("open,high,low", "10,12,9", "11,13,10"),
        "",
        {"its name": "--price-column open", "or number": "--price-column 2"},
    ),
    "no close of a ticker": (
        format_rows("ticker,open,high", "A,10,12", "A,11,13"),
        "",
        {"Pass --price-column": "--price-column open"},
    ),
    "returns": (
        format_rows("ticker,ret,ivv", "A,0.01,10", "A,-0.01,11", "A,0.02,12"),
        "",
        {"pass --price-column": "--price-column ivv"},
    ),
    "decimal mark": (
        'date,A\n2020-01-06,"1,234"\n2020-01-07,"1,235"\n',
        "",
        {"--decimal point": "--decimal point", "--decimal comma": "--decimal comma"},
    ),
    "encoding": (
        CLEAN.replace("A", "É").encode("cp1252"),
        "--encoding utf-8",
        {"cp1252": "--encoding cp1252"},
    ),
    "not text": (CLEAN.encode("utf-32-le"), "", {"pass its --encoding": "--encoding utf-32-le"}),
    "duplicate date": (
        CLEAN + "2020-01-08,13\n",
        "--tickers A",
        {
            "--duplicates first": "--tickers A --duplicates first",
            "--duplicates last": "--tickers A --duplicates last",
        },
    ),
    "several venues": (
        "date,ticker,exchange,close\n"
        + "".join(
            f"2020-01-0{day},A,{venue},{day}{index}\n"
            for day in (6, 7, 8)
            for index, venue in enumerate("NQ")
        ),
        "--tickers A",
        {
            '--ticker-column "exchange"': "--ticker-column exchange",
            "--duplicates last": "--tickers A --duplicates last",
        },
    ),
    "two currencies": (
        format_rows("ticker,currency,close", "A,USD,10", "A,USD,11", "A,EUR,12", "A,EUR,13"),
        "--tickers A",
        {"--start": "--tickers A --start 2020-01-08", "--end": "--tickers A --end 2020-01-07"},
    ),
    "reused ticker": (
        format_rows("ticker,permno,close", "A,10001,10", "A,10001,11", "A,10002,30", "A,10002,31"),
        "--tickers A",
        {
            "--ticker-column permno": "--ticker-column permno --tickers 10001",
            "--end": "--tickers A --end 2020-01-07",
        },
    ),
    "reused ticker with another identifier": (
        format_rows("ticker,gvkey,close", "A,1001,10", "A,1001,11", "A,1002,30", "A,1002,31"),
        "--tickers A",
        {
            "--ticker-column gvkey": "--ticker-column gvkey --tickers 1001",
            "--start": "--tickers A --start 2020-01-08",
        },
    ),
    "renamed security": (
        format_rows("ticker,permno,close", "A,10001,10", "A,10001,11", "B,10001,12", "B,10001,13"),
        "--tickers A,B",
        {"Name only one": "--tickers A", "either": "--tickers B"},
    ),
    "total return": (
        format_rows("prc,ret", *(f"{10 + day},0.001" for day in range(10))),
        "",
        {"pass --price-column": "--price-column prc"},
    ),
    "nonexistent time": (
        "date,A\n2020-03-08 01:30,10\n2020-03-08 02:30,11\n2020-03-08 03:30,12\n",
        "--timezone Asia/Tokyo --file-timezone America/New_York",
        {"--file-timezone, such as UTC": "--timezone Asia/Tokyo --file-timezone UTC"},
    ),
}

#: The faulty content, the remedy, and the content that follows it.
EDIT_CASES = [
    ("title\n" * 200 + CLEAN, "Delete the title rows", CLEAN),
    (CLEAN.replace("11", '"11'), "Remove it", CLEAN),
    (CLEAN.replace("11", "1,100.5"), "Quote any value", CLEAN.replace("11", '"1,100.5"')),
    (CLEAN.replace("11", "11,5"), "name every column", CLEAN.replace("11", "11,5").replace("A", "A,B")),
    (CLEAN.replace("11", "eleven"), "Correct or blank it", CLEAN.replace("11", "")),
    (CLEAN.replace("11", "11-16"), "export decimal prices", CLEAN.replace("11", "11.5")),
    (CLEAN.replace("2020-01-07", ""), "delete the row", CLEAN.replace("2020-01-07,11\n", "")),
    (CLEAN.replace("2020-01-07", "2020-01-77"), "Correct it", CLEAN),
    (CLEAN + CLEAN.replace("A", "B"), "Give each table its own file", CLEAN),
    ("date,A\n13/01/2020,10\n01/14/2020,11\n", "in one form", "date,A\n13/01/2020,10\n14/01/2020,11\n"),
    (format_rows("A", "1%", "-2%", "1%"), "compound the returns", format_rows("A", 1.01, 0.9898, 0.9997)),
    ("<html><body>prices</body></html>", "Save the prices as CSV", CLEAN),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "export it again", gzip.compress(CLEAN.encode(), mtime=0)),
    (
        '{"status": "ok"}',
        '[{"date": ..., "close": ...}, ...]',
        '[{"date": "2020-01-06", "close": 10}, {"date": "2020-01-07", "close": 11}]',
    ),
    (
        '{"status": "ok"}',
        "[[time, open, high, low, close], ...]",
        "[[1578268800000, 10, 12, 9, 11], [1578355200000, 11, 13, 10, 12]]",
    ),
]


@pytest.mark.parametrize(("common", "faulty", "remedies"), OPTION_CASES, ids=format_case_ids(OPTION_CASES))
def test_remedies_for_an_option_succeed(follow_remedies, common, faulty, remedies):
    follow_remedies(common, faulty, remedies, FILES)


@pytest.mark.parametrize(("content", "faulty", "remedies"), FILE_OPTION_CASES.values(), ids=FILE_OPTION_CASES)
def test_options_that_resolve_a_file_succeed(follow_remedies, content, faulty, remedies):
    follow_remedies(LOAD, faulty, remedies, {"table.csv": content})


@pytest.mark.parametrize(("faulty", "remedy", "corrected"), EDIT_CASES, ids=[case[1] for case in EDIT_CASES])
def test_edited_file_loads(follow_remedies, faulty, remedy, corrected):
    follow_remedies(
        "prices --data A=table.csv", "", {remedy: ""}, {"table.csv": faulty}, {"table.csv": corrected}
    )
