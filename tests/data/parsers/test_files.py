import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

from copulatrade.config.source import SourceOptions
from copulatrade.data.exceptions import SIZE_LIMITS
from copulatrade.data.load import load_prices
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError

PRICES = sample_prices().loc["2022-03", ["KO", "PEP"]]
CSV = PRICES.to_csv().encode()


def make_zip(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for index, content in enumerate(contents):
            archive.writestr(f"{index}.csv", content)
    return buffer.getvalue()


def make_workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return buffer.getvalue()


def get_closes(ticker, rows=slice(None)):
    return PRICES[ticker].rename("Close")[rows]


@pytest.mark.parametrize(
    "content",
    [
        lambda: gzip.compress(CSV),
        lambda: bz2.compress(CSV),
        lambda: lzma.compress(CSV),
        lambda: make_zip(CSV),
        lambda: CSV.decode().encode("utf-16-be"),
        lambda: PRICES.to_parquet(),
        lambda: make_workbook(Notes=pd.DataFrame({"about": ["closes"]}), Prices=PRICES),
        lambda: make_workbook(KO=get_closes("KO"), PEP=get_closes("PEP")),
        lambda: make_workbook(Prices=pd.concat({"Open": 2 * PRICES, "Close": PRICES}, axis=1)),
    ],
)
def test_format_is_detected_from_content(read, content):
    pd.testing.assert_frame_equal(read(content()).prices, PRICES)


@pytest.mark.parametrize(
    "content", [gzip.compress(CSV), PRICES.to_parquet(), make_zip(CSV)], ids=["gz", "pq", "zip"]
)
def test_truncated_file_is_rejected(read, content):
    with pytest.raises(InputError, match="damaged"):
        read(content[:-30])


def test_ticker_on_two_sheets_requires_sheet_option(read):
    content = make_workbook(Prices=PRICES, Euros=7 * PRICES)
    with pytest.raises(InputError, match="--sheet"):
        read(content)
    with pytest.raises(InputError, match="Did you mean 'Prices'"):
        read(content, sheet="Price")
    pd.testing.assert_frame_equal(read(content, sheet="prices").prices, PRICES)


@pytest.mark.parametrize(
    ("encoding", "close"), [("cp1252", "Clôture"), ("cp1254", "Kapan\u0131ş"), ("cp1251", "Цена")]
)
def test_legacy_encoding_of_header_is_detected(read, encoding, close):
    assert read(f"Date;Open;{close}\n2020-01-02;1;2".encode(encoding)).columns == {"file": close}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_encoding_is_detected_after_long_ascii_prefix(read, encoding):
    data = read(CSV + "Quelle: Börse München".encode(encoding))
    pd.testing.assert_frame_equal(data.prices, PRICES)


@pytest.mark.parametrize(
    "content",
    [
        "Date,Nestlé\n".encode() + b"2020-01-02,1.5\n" * 9 + b"\xe9",  # Decoding fails.
        "Date,Geöffnet,Größe,Höhe\n".encode("cp1252"),  # Schema detection fails.
        "Date;Clôture\n2020-01-02;1,5\n2020-01-03;1,6¤".encode("cp1252"),  # Number parsing fails.
    ],
)
def test_error_after_encoding_detection_names_encoding_option(read, content):
    with pytest.raises(InputError, match="--encoding"):
        read(content)


def test_ticker_in_guessed_encoding_warns(read):
    content = "Date;Żywiec\n2020-01-02;1".encode("cp1250")
    assert "--encoding" in read(content).warnings[0]
    assert list(read(content, encoding="cp1250").prices) == ["Żywiec"]


@pytest.fixture
def price_directory(tmp_path):
    get_closes("KO").to_csv(tmp_path / "KO.csv.gz")
    get_closes("PEP").to_csv(tmp_path / "PEP.txt")
    (tmp_path / "notes.txt").write_text("nothing here")
    return tmp_path


def test_directory_with_file_per_ticker_is_read(price_directory):
    data = load_prices(SourceOptions(data=price_directory), ["ko", "PEP"])
    pd.testing.assert_frame_equal(data.prices, PRICES)
    assert data.warnings == []
    assert "notes.txt" in load_prices(SourceOptions(data=price_directory), None).warnings[0]
    with pytest.raises(InputError, match=r"Unknown ticker 'XOM'.*KO, PEP.*notes\.txt"):
        load_prices(SourceOptions(data=price_directory), ["XOM"])


def test_ticker_prefix_names_a_file(price_directory):
    source = SourceOptions(
        data=[f"EURUSD=X={price_directory / 'KO.csv.gz'}", f"B={price_directory / 'PEP.txt'}"]
    )
    pd.testing.assert_frame_equal(
        load_prices(source, None).prices, PRICES.set_axis(["EURUSD=X", "B"], axis=1)
    )


def test_ticker_split_across_files_is_concatenated_with_warning(tmp_path):
    PRICES[:9].to_csv(tmp_path / "early.csv")
    PRICES[9:].to_csv(tmp_path / "late.csv")
    data = load_prices(SourceOptions(data=tmp_path), ["KO", "PEP"])
    pd.testing.assert_frame_equal(data.prices, PRICES)
    assert "adjusted alike" in data.warnings[0]


@pytest.mark.parametrize(
    ("relative_path", "message"),
    [("absent.csv", "no file"), ("x" * 5000, "no file"), ("", "has no CSV")],
    ids=range(3),
)
def test_path_without_price_files_is_rejected(tmp_path, relative_path, message):
    with pytest.raises(InputError, match=message):
        load_prices(SourceOptions(data=tmp_path / relative_path), None)


@pytest.mark.parametrize(("unit", "limit"), [("bytes", 400), ("rows", 10), ("columns", 1), ("cells", 20)])
def test_size_limit_error_names_the_limit(read, monkeypatch, unit, limit):
    monkeypatch.setitem(SIZE_LIMITS, unit, limit)
    for content in (CSV, gzip.compress(CSV), PRICES.to_parquet()):
        with pytest.raises(InputError, match=f"more than {limit} {unit}"):
            read(content)


def test_excessive_compression_ratio_is_rejected(read):
    with pytest.raises(InputError, match="200 times its size"):
        read(gzip.compress(b"0" * 10_000_000) * 1000)


def test_sheet_with_excessive_dimensions_is_rejected(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer)
    with pytest.raises(InputError, match="cells"):
        read(buffer.getvalue())
