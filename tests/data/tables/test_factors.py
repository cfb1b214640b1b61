import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade import InputError
from copulatrade.data.tables import read_factors

# Invented numbers in the layout of Kenneth French's monthly files.
FRENCH = """This file was created using the 202401 CRSP database.
The 1-month TBill return is from Ibbotson and Associates, Inc.

,Mkt-RF,SMB,RF
196311,   -1.50,  -99.99,    0.27
196312,    2.25,   -0.80,    0.29
196401,    3.10,    1.40,    0.30

 Annual Factors: January-December
,Mkt-RF,SMB,RF
  1964,   12.00,    0.50,    3.50

Copyright 2024 Kenneth R. French
"""
MONTHLY = pd.DataFrame(
    {"Mkt-RF": [-0.015, 0.0225, 0.031], "SMB": [np.nan, -0.008, 0.014]},
    pd.DatetimeIndex(["1963-11-30", "1963-12-31", "1964-01-31"], name="date"),
)


@pytest.mark.parametrize(
    "text",
    [
        FRENCH,
        FRENCH.replace(",", " "),
        FRENCH.replace(",", ";").replace(".", ","),
        FRENCH.replace("  1964,", "196311,"),
        FRENCH.replace("196401", "\n,Mkt-RF,SMB,RF\n196401"),
    ],
    ids=["csv", "txt", "european", "second monthly table", "header repeated"],
)
def test_french_monthly_zip_is_read(tmp_path, text):
    with zipfile.ZipFile(tmp_path / "factors.zip", "w") as archive:
        archive.writestr("factors.CSV", text.replace("\n", "\r\n"))
    factors = read_factors(tmp_path / "factors.zip")
    pd.testing.assert_frame_equal(factors, MONTHLY)
    assert factors.attrs["units"].startswith("Read as percent")


def test_monthly_returns_are_dated_at_month_end():
    months = MONTHLY.to_period("M")
    numbered = MONTHLY.set_axis([196311, 196312, 196401])
    for table in (
        MONTHLY[::-1],
        MONTHLY.reset_index().assign(note="x"),
        months,
        months.to_timestamp(),
        numbered,
    ):
        pd.testing.assert_frame_equal(read_factors(table), MONTHLY)


def test_percent_sign_overrides_inferred_unit():
    factors = read_factors(
        pd.DataFrame({"date": [20200102, 20200103], "a": ["0.01%", "-0.02%"], "b": [0.01, 0]})
    )
    np.testing.assert_allclose(factors, [[0.0001, 0.01], [-0.0002, 0]])


@given(st.sampled_from([("B", 252), ("W", 52), ("ME", 12)]), st.floats(0.04, 1.2), st.booleans())
def test_unit_is_inferred_at_any_frequency_and_volatility(bars, volatility, percent):
    returns = np.random.default_rng(0).normal(0, volatility / bars[1] ** 0.5, (60, 2))
    table = pd.DataFrame(returns, pd.date_range("2001-01-01", periods=60, freq=bars[0]), ["a", "b"])
    factors = read_factors(table * (100 if percent else 1))
    np.testing.assert_allclose(factors, returns, rtol=1e-12)
    assert factors.attrs["percent"] == percent


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRENCH.replace("196312", "196313"), "line 6: the date is '196313', not a date"),
        (FRENCH.replace("196312", "196311"), "line 6: 1963-11-30 comes a second time"),
        (FRENCH.replace("2.25", "high"), "line 6: Mkt-RF is 'high'"),
        ("date,RF\n20200102,0.01\n20200103,0.01", "has no factor"),
        ("20200102,0.01\n20200103,0.01", "no header"),
        ("date,SPY\n20200102,320.5\n20200103,318.2", "not levels"),
    ],
)
def test_invalid_factors_error_names_cause(tmp_path, text, message):
    (tmp_path / "factors.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_factors(tmp_path / "factors.csv")


def test_reference_factors_match_pandas(reference):
    path = reference / "markets" / "factors-daily.csv.gz"
    expected = pd.read_csv(path, skiprows=4, index_col=0).dropna().drop(columns="RF") / 100
    factors = read_factors(path)
    np.testing.assert_allclose(factors, expected)
    assert list(factors.index.strftime("%Y-%m-%d")) == list(expected.index)
