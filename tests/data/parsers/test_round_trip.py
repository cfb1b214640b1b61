"""Round trips through every supported format, and fuzzing with corrupted text."""

import contextlib
import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from copulatrade.errors import InputError

property_settings = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
DATE_FORMATS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%Y.%m.%d",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%d%b%Y",
]
NUMBER_FORMATTERS = [
    "{:.4f}".format,
    "${:,.4f}".format,
    lambda price: f"{price:.4f}".replace(".", ","),
    lambda price: f"{price:,.4f} €".translate(str.maketrans(",.", ".,")),
]


@st.composite
def price_tables(draw):
    tickers = st.sampled_from(
        ["KO", "BRK-B", "7203.T", "LOW", "^GSPC", "EURUSD=X", "Nestlé", "<b>x</b>", "DIA"]
    )
    names = draw(st.lists(tickers, min_size=1, max_size=4, unique=True))
    # From the 13th, so that the order of day and month shows.
    start = pd.Timestamp(draw(st.integers(1975, 2025)), draw(st.integers(1, 12)), 13)
    dates = pd.date_range(
        start, periods=draw(st.integers(3, 30)), freq=draw(st.sampled_from(["D", "B", "15min"]))
    )
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    prices = rng.integers(1, 10 ** draw(st.integers(3, 10)), (len(dates), len(names))) / 10_000
    prices[1:, 1:][rng.random(prices[1:, 1:].shape) < 0.2] = np.nan
    return pd.DataFrame(prices, dates.rename("date"), names)


def make_rows(layout, names, bars):
    if layout == "wide":
        return [["Date", *names]], [[day, *cells] for day, cells in bars]
    if layout == "long":
        body = [
            [name, "7", cell, day] for day, cells in bars for name, cell in zip(names, cells, strict=True)
        ]
        return [["Symbol", "Close", "Adj Close", "Date"]], body
    header = [["Price", *["Open"] * len(names), *["Close"] * len(names)], ["Ticker", *names, *names]]
    header.append(["Date"] + [""] * 2 * len(names))
    return header, [[day, *["7"] * len(names), *cells] for day, cells in bars]


@st.composite
def price_files(draw):
    def draw_choice(*choices):
        return draw(st.sampled_from(choices))

    table = draw(price_tables())
    date_format = draw_choice(*DATE_FORMATS) + (" %H:%M" if table.index.freqstr == "15min" else "")
    format_number, missing = draw_choice(*NUMBER_FORMATTERS), draw_choice("", "null", "-", "#N/A")
    days = draw_choice(
        table.index.strftime(date_format), table.index.strftime(date_format), table.index.as_unit("ms").asi8
    )
    cells = [
        [missing if np.isnan(price) else format_number(price) for price in row] for row in table.to_numpy()
    ]
    header, body = make_rows(
        draw_choice("wide", "long", "yfinance"), list(table), list(zip(days, cells, strict=True))
    )
    title = draw_choice([], [["Price history"], []], [["Exported", "2024-01-05"]])
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw_choice(*",;\t|"),
        quoting=draw_choice(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=draw_choice("\n", "\r\n"),
    )
    writer.writerows(
        title + header + body[:: draw_choice(1, -1)] + draw_choice([], [[], ["Source: a vendor"]])
    )
    return table, text.getvalue().encode(draw_choice("utf-8", "utf-8-sig", "utf-16", "cp1252"))


@property_settings
@given(file=price_files(), is_compressed=st.booleans())
def test_delimited_text_round_trips(read, file, is_compressed):
    table, content = file
    prices = read(gzip.compress(content) if is_compressed else content, list(table)).prices
    pd.testing.assert_frame_equal(prices, table, check_exact=True, check_freq=False)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_excel])
@settings(property_settings, max_examples=20)
@given(table=price_tables(), long=st.booleans())
def test_parquet_and_workbook_round_trip(read, write, table, long):
    buffer = io.BytesIO()
    write(table.reset_index().melt("date", var_name="ticker", value_name="price") if long else table, buffer)
    prices = read(buffer.getvalue(), list(table)).prices
    pd.testing.assert_frame_equal(prices, table, check_exact=True, check_freq=False)


@property_settings
@given(
    file=price_files(),
    edits=st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 9), st.sampled_from(list(b'",;\t\n\r 09-:e\xff'))),
        max_size=6,
    ),
)
def test_corrupted_text_yields_valid_index_or_input_error(read, file, edits):
    content = bytearray(file[1])
    for offset, length, byte in edits:
        content[offset : offset + length] = [byte]
    with contextlib.suppress(InputError):
        index = read(bytes(content)).prices.index
        assert index.is_unique and index.is_monotonic_increasing and not index.hasnans
