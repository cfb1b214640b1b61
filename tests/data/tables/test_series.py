import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copulatrade import InputError
from copulatrade.config.backtest.strategy import parse_series_option
from copulatrade.data.tables import read_series
from copulatrade.data.tables.grids import serialize_table

NAN = np.nan
PRICES = pd.DataFrame(1.0, pd.bdate_range("2020-01-16", periods=4), ["KO", "PEP"])  # Thursday to Tuesday
WIDE = pd.DataFrame({"pep": [NAN, 0.125], "KO": [1.5, NAN]}, pd.to_datetime(["2020-01-17", "2020-01-18"]))


def read_aligned_series(table, prices=PRICES, name="x"):
    return read_series(parse_series_option({name: table})[name], name).align_to_prices(prices)


def test_every_layout_yields_same_values(write_table):
    long = WIDE.stack().dropna()
    named = long.rename_axis(["date", "symbol"]).reset_index(name="surprise")
    tables = [
        WIDE,
        long,
        named,
        named.iloc[::-1, ::-1],
        serialize_table(WIDE, "--series"),
        serialize_table(named, "x"),
    ]
    texts = [
        WIDE.to_csv(),
        named.to_csv(),
        "Surprises\n" + WIDE.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y") + "Source: my notes\n",
    ]
    for table in [*tables, *texts]:
        values, warnings = read_aligned_series(write_table(table) if isinstance(table, str) else table)
        expected = pd.DataFrame({"KO": [NAN, 1.5, NAN, NAN], "PEP": [NAN, NAN, 0.125, NAN]}, PRICES.index)
        pd.testing.assert_frame_equal(values, expected)
        assert not warnings


def test_event_list_and_date_only_series_are_aligned(write_table):
    values, (warning,) = read_aligned_series(write_table("ticker,date\nKO,2020-01-17\nXOM,2020-01-20"))
    assert values.fillna(0).sum().tolist() == [1, 0] and warning.tickers == ("PEP",)
    for table in (WIDE["KO"] / 1.5, WIDE["KO"].dropna() > 0, "date\n2020-01-17", "Date,VIX\n2020-01-17,1"):
        values, _ = read_aligned_series(write_table(table) if isinstance(table, str) else table)
        np.testing.assert_array_equal(values, [NAN, 1, NAN, NAN])
    assert read_aligned_series(WIDE[["KO"]])[0].shape == (4, 2)


@settings(max_examples=30)
@given(
    st.sets(st.integers(0, 40), min_size=1),
    st.sets(st.integers(0, 40), min_size=1),
    st.booleans(),
    st.booleans(),
)
def test_value_aligns_to_first_bar_on_which_it_is_known(times, bars, daily, daily_bars):
    def make_timestamps(numbers, days):
        steps = pd.to_timedelta([24 * n if days else 6 * n + 1 for n in sorted(numbers)], "h")
        return pd.Timestamp("2020-01-02") + steps

    series = pd.Series(np.arange(len(times), dtype=float), make_timestamps(times, daily))
    prices = pd.DataFrame({"KO": 1.0}, make_timestamps(bars, daily_bars))
    expected = pd.Series(NAN, prices.index)
    for timestamp, value in series.items():
        later = [bar for bar in prices.index if bar >= timestamp]
        later = [bar for bar in later if daily_bars or not daily or bar.date() > timestamp.date()]
        expected[later[:1]] = value
    np.testing.assert_array_equal(read_aligned_series(series, prices)[0], expected)


def test_month_aligns_to_its_end_and_doubtful_dates_warn(write_table):
    prices = pd.DataFrame({"KO": 1.0}, pd.bdate_range("2020", "2020-12-31"))
    for text in ("2020-03", "202003", "Mar 2020", "2020Q1"):
        assert read_aligned_series(write_table(f"month,cpi\n{text},2"), prices)[0].idxmax() == pd.Timestamp(
            "2020-03-31"
        )
    monthly = pd.Series(1.0, pd.date_range("2020", periods=12, freq="MS"))
    assert "first of each month" in read_aligned_series(monthly, prices)[1][0]
    assert "outside the dates" in read_aligned_series(WIDE.shift(-400, "D"))[1][0]
    assert "in UTC" in read_aligned_series(WIDE.shift(3, "h").tz_localize("UTC"))[1][0]


def test_volumes_are_summed_within_a_bar():
    assert read_aligned_series(WIDE.fillna(1), PRICES.iloc[[0, 3]], "volume")[0]["KO"].iloc[1] == 2.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,open,close\n2020-01-17,1,2", "none is a ticker"),
        ("date,ticker,a,b\n2020-01-17,KO,1,2", "any of a, b"),
        ("date,KO\n2020-01-17,1\n2020-01-17,2", "line 3: 2020-01-17 comes a second time"),
        ("date,KO,PEP\n2020-01-17,1,2\n2020-01-18,high,2", "line 3: KO is 'high'"),
        ("date,KO,ko\n2020-01-17,1,2", "two columns"),
        ("ticker,value\nKO,1", "no header"),
    ],
)
def test_invalid_series_error_names_cause(write_table, text, message):
    with pytest.raises(InputError, match=message):
        read_aligned_series(write_table(text))


@pytest.mark.parametrize(
    "option_value", ["a.csv", "a=", "../a=b.csv", "Close=a.csv", ["a=a.csv", "A=b.csv"], WIDE]
)
def test_series_option_requires_unique_valid_name(option_value):
    with pytest.raises(InputError, match="series"):
        parse_series_option(option_value)
