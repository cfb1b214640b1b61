import gzip
from compression import zstd

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade import InputError
from copulatrade.data.tables import (
    match_tickers,
    read_costs,
    read_groups,
    read_holdings,
    read_members,
    reindex_tickers,
)
from copulatrade.data.tables.costs import COST_RANGES

COSTS = pd.DataFrame(
    {"fee_bps": [1.5, np.nan, 2], "slippage_bps": np.nan, "borrow_bps": [30, 1250.125, np.nan]},
    pd.Index(["KO", "NA", "7203"], name="ticker"),
).assign(lot=np.nan, fee_per_share=np.nan)


@pytest.mark.parametrize(
    "content",
    [
        COSTS.to_csv(),
        COSTS.reset_index().to_csv(),
        COSTS.rename_axis(None).to_csv(),
        COSTS.to_csv(sep="\t").encode("utf-16"),
        COSTS.to_csv(lineterminator="\r"),
        gzip.compress(COSTS.to_csv().encode()),
        zstd.compress(COSTS.to_csv().encode()),
        COSTS.reset_index().to_json(orient="records", lines=True),
        ("Gebühren, 2024\n\n" + COSTS.to_csv(sep=";", decimal=",") + "\nSource: my broker\n").encode(
            "cp1252"
        ),
        'Name,Symbol,Commission (bps),BORROW BP\nCoke,KO,1.5 bps,30\nBank,NA,n/a,"1,250.125"\nToyota,7203,2',
    ],
    ids=range(10),
)
def test_every_text_format_yields_same_costs(write_table, content):
    pd.testing.assert_frame_equal(read_costs(write_table(content)).standing, COSTS)


def test_dataframe_workbook_and_parquet_yield_same_costs(tmp_path):
    COSTS.to_parquet(tmp_path / "costs.parquet")
    COSTS.reset_index().to_feather(tmp_path / "costs.feather")
    with pd.ExcelWriter(tmp_path / "costs.xlsx") as book:
        pd.DataFrame({"note": ["from the broker"]}).to_excel(book, sheet_name="Notes")
        COSTS.to_excel(book, sheet_name="Costs", startrow=2, startcol=1)
    for source in (COSTS, COSTS.reset_index(), COSTS.rename_axis(None), *tmp_path.iterdir()):
        pd.testing.assert_frame_equal(read_costs(source).standing, COSTS)


@pytest.mark.parametrize("cost", COST_RANGES)
def test_costs_outside_bounds_are_rejected(cost):
    minimum, maximum = COST_RANGES[cost]
    table = pd.DataFrame({"ticker": ["KO", "PEP"], cost: [minimum, maximum]})
    assert read_costs(table).standing[cost].tolist() == [minimum, maximum]
    for value in (round(minimum) - 1, round(maximum) + 1):
        with pytest.raises(InputError, match=f"row 1: {cost} is '{value}'"):
            read_costs(pd.DataFrame({"ticker": ["KO"], cost: value}))


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_costs, "Title\n\nticker,fee_bps\nKO,1\nPEP,cheap", "table.csv, line 5: fee_bps is 'cheap'"),
        (read_costs, "ticker,fee_bps\nKO,1,5", "line 2: '5' has no column name"),
        (read_costs, "ticker,fee_bps\nKO,0.1%", "not a number"),
        (read_costs, "ticker,fee_bps,slipage_bps\nKO,1,2", "'slipage_bps', which is no known cost"),
        (read_costs, "ticker,fee_bps,borrow %\nKO,1,2", "no known cost"),
        (read_costs, "ticker,fee_bps\nKO,1\nko,2", "line 3: ko is listed a second time"),
        (read_costs, "", "no header"),
        (read_costs, b"\x89PNG\0\0\0\r", "is not text. --costs takes"),
        (read_costs, zstd.compress(b"ticker,fee_bps\nKO,1")[:-4] + b"oops" * 9, "damaged"),
        (read_costs, gzip.compress(b"ticker,fee_bps", mtime=0)[:-9], "damaged"),
        (read_holdings, "ticker;shares\nKO;1.200", "three decimals or a thousands separator"),
        (read_holdings, "ticker,shares\nKO,5\nKO,5", "second time"),
        (read_holdings, "ticker,shares\nKO,", "KO has no number of shares"),
        (read_holdings, "ticker,shares\n,5", "line 2: there is no ticker"),
        (read_groups, "ticker,sector,industry\nKO,a,b", "any of sector, industry"),
        (read_groups, 'ticker,sector\nKO,"a\nPEP,b\n', "never closed, at or after line 2"),
        (read_members, "ticker,start\nKO,2020-01-01", "no column end"),
        (read_members, "ticker,start,end\nKO,2020-01-01,soon", "line 2: end is 'soon', not a date"),
        (read_members, "ticker,start,end\nKO,2020-01-01,2019-01-01", "before it starts"),
        (read_members, "ticker,start,end\nKO,01/02/2020,", "Write the dates like"),
    ],
)
def test_invalid_table_error_names_cause(write_table, read, content, message):
    with pytest.raises(InputError, match=message):
        read(write_table(content))


def test_non_table_or_oversized_source_is_rejected(tmp_path, write_table, monkeypatch):
    monkeypatch.setattr("copulatrade.data.tables.grids.LIMITS", {"bytes": 100, "cells": 5})
    for source, message in {
        tmp_path: "no file",
        3: "not int",
        write_table("ticker,x\nA,a\nB,b"): "5 cells",
    }.items():
        with pytest.raises(InputError, match=message):
            read_groups(source)


def test_groups_are_read_case_insensitively(write_table):
    table = "Symbol,Security,Region\nKO,Coke,NA\nSAP,SAP,West Europe\nNA,Bank,WEST  EUROPE\nX,X,\nKO,Coke,NA"
    assert read_groups(write_table(table)).to_dict() == {
        "KO": "NA",
        "SAP": "West Europe",
        "NA": "West Europe",
    }
    assert read_groups({"KO": 1, "PEP": 2}).to_dict() == {"KO": "1", "PEP": "2"}


def test_holdings_are_read_as_signed_shares(write_table):
    table = 'Symbol,Qty,Side\nKO,"1,200",Long\nPEP,300,Short\nNA,(2.5),\nTotal,1502.5,'
    assert read_holdings(write_table(table)).to_dict() == {"KO": 1200, "PEP": -300, "NA": -2.5}
    assert read_holdings({"KO": 5}).to_dict() == {"KO": 5}
    assert read_holdings(write_table("ticker,shares\n")).empty
    assert read_holdings({}).empty


def test_tickers_match_case_insensitively():
    assert match_tickers(["ko", "Ab", "AB", "X"], ["KO", "AB", "Ab"]) == ["KO", "Ab", "AB", None]
    with pytest.raises(InputError, match="any of AB, Ab"):
        match_tickers(["ab"], ["AB", "Ab"])
    np.testing.assert_array_equal(
        reindex_tickers(COSTS, ["na", "PEP", "Ko"])["borrow_bps"], [1250.125, np.nan, 30]
    )


def test_membership_includes_start_and_excludes_end(write_table):
    members = read_members(
        write_table("Symbol;Date added;Date removed\nko;02/01/2020;03/01/2020\nNA;31/12/2019;present")
    )
    hours = pd.DatetimeIndex(
        ["2020-01-01 23:00", "2020-01-02", "2020-01-02 23:00", "2020-01-03"], tz="Etc/GMT+5"
    )
    assert members.compute_mask(hours, ["KO", "X", "NA"]).T.tolist() == [[0, 1, 1, 0], [0] * 4, [1] * 4]
    prices = pd.DataFrame({"KO": [1, 1, np.nan, 1], "X": 1}, hours)
    assert members.compute_price_coverage(prices).tolist() == [0, 0.5, 0, 0]
    pd.testing.assert_frame_equal(read_members(members.frame).frame, members.frame)


INTERVAL_BOUNDS = st.none() | st.integers(0, 9)


@given(
    st.lists(
        st.tuples(st.sampled_from(["A", "a", "NA", "GONE"]), INTERVAL_BOUNDS, INTERVAL_BOUNDS), min_size=1
    )
)
def test_membership_mask_matches_brute_force(intervals):
    intervals = [(t, a, b if None in (a, b) else max(a, b)) for t, a, b in intervals]
    dates = pd.date_range("2020-01-01", periods=10)
    rows = [(t, *(None if n is None else dates[n] for n in edges)) for t, *edges in intervals]
    expected = [
        [
            any(t.upper() == k and (a or 0) <= day < (10 if b is None else b) for t, a, b in intervals)
            for k in ("NA", "A")
        ]
        for day in range(10)
    ]
    members = read_members(pd.DataFrame(rows, columns=["ticker", "start", "end"]))
    assert members.compute_mask(dates, ["NA", "A"]).tolist() == expected


def test_reference_members_and_sectors_are_read(reference):
    path = reference / "markets" / "sp500-members.csv"
    pd.testing.assert_frame_equal(read_members(path).frame, pd.read_csv(path, parse_dates=["start", "end"]))
    assert len(read_groups(path.with_name("sp500-sectors.csv"))) == 675
