"""Costs by date, interest rates, funding, fills and brokers' positions."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copulatrade import InputError
from copulatrade.data.tables import (
    expand_costs,
    read_costs,
    read_fills,
    read_funding,
    read_holdings,
    read_rates,
    reindex_tickers,
)

DAYS = pd.date_range("2020-01-01", periods=8)
FRENCH = "From CRSP.\n\n,Mkt-RF,SMB,RF\n{}\n\n Annual Factors\n,Mkt-RF,SMB,RF\n2019,28.3,-6.1,2.1\n"


@settings(max_examples=25)
@given(
    st.dictionaries(
        st.tuples(st.none() | st.integers(0, 7), st.sampled_from(["ko", "PEP", "X"])),
        st.sampled_from([np.nan, -1.0, 2.0, 5.0]),
        min_size=1,
    )
)
def test_bar_cost_is_latest_effective_value(rows):
    table = pd.DataFrame(
        [(None if day is None else DAYS[day], ticker, fee) for (day, ticker), fee in rows.items()],
        columns=["date", "ticker", "fee_bps"],
    )

    def get_latest_fee(bar, ticker):
        fees = [rows.get((day, ticker), np.nan) for day in (None, *range(bar + 1))]
        return next((fee for fee in reversed(fees) if fee == fee), np.nan)

    cost_arrays = expand_costs(*read_costs(table).select_tickers(["PEP", "KO"]), DAYS[1::2], ["PEP", "KO"])
    expected = [[get_latest_fee(bar, ticker) for ticker in ("PEP", "ko")] for bar in range(1, 8, 2)]
    np.testing.assert_array_equal(cost_arrays["fee_bps"], expected)
    assert np.isnan(cost_arrays["lot"]).all()


def test_lot_and_fee_per_share_columns_are_read(write_table):
    costs = read_costs(write_table("Symbol,Lot size,Commission per share\nBTC,0.001,\nKO,100,$0.005"))
    cost_arrays = expand_costs(*costs, DAYS[:1], ["KO", "BTC"])
    assert costs.dated is None and cost_arrays["lot"].tolist() == [[100, 0.001]]
    np.testing.assert_array_equal(cost_arrays["fee_per_share"], [[0.005, np.nan]])
    assert np.isnan(expand_costs(None, None, DAYS, ["KO"])["borrow_bps"]).all()


@pytest.mark.parametrize(
    ("text", "expected_rates"),
    [
        (FRENCH.format("20200102,0.86,-0.9,0.006\n20200103,-0.67,0.3,0.02"), [0.006 * 2.52, 0.02 * 2.52]),
        (FRENCH.format("202001,-0.11,-3.1,0.13\n202002,-8.13,1.0,0.12"), [0.0156, 0.0144]),
        ("date,Mkt-RF,RF\n2020-01-02,0.0086,0.0001\n2020-01-03,-0.0067,0.0002", [0.0252, 0.0504]),
        ("date,RF\n2020-01-02,0.01\n2020-01-03,0.02", [0.0252, 0.0504]),
        # The same numbers, from the year in which bills paid almost nothing.
        ("observation_date,DGS3MO\n2021-05-03,0.01\n2021-05-04,\n2021-05-05,0.02", [0.0001, 0.0002]),
        ("DATE,DTB3\n2021-05-03,.\n2021-05-04,0.02", [0.0002]),
        ("date,rate\n2020-01-02,0.01\n2020-01-03,0.02", [0.01, 0.02]),
        ("Datum;Zins\n31.01.2020;-0,5%\n02.01.2020;0,25 %", [0.0025, -0.005]),
        ("date,bills\n2020-01-02,0.9\n2023-01-03,4.5", [0.009, 0.045]),
        ("date,yearly_fraction\n2020-01-02,0.45", [0.45]),
    ],
)
def test_rates_convert_to_annual_fractions(write_table, text, expected_rates):
    rates = read_rates(write_table(text))
    np.testing.assert_allclose(rates, expected_rates)
    assert rates.index.is_monotonic_increasing and "a year" in rates.attrs["units"]


def test_french_daily_rate_accrues_to_sum_of_daily_returns(reference):
    path = reference / "markets" / "factors-daily.csv.gz"
    daily = pd.read_csv(path, skiprows=4, index_col=0)["RF"].dropna().filter(like="2023-")
    earned = read_rates(path).reindex(pd.date_range("2023", "2023-12-31"), method="ffill").sum() / 365
    assert earned == pytest.approx(daily.sum() / 100, rel=0.02)


def test_binance_web_export_requires_funding_timezone(write_table):
    path = write_table(
        '\ufeff"Time","Contracts","Funding Interval","Funding Rate"\n'
        '"2024-03-02 08:00:00","ETHUSDT Perpetual","8h","-0.020000%"\n'
        '"2024-03-02 00:00:00","ETHUSDT Perpetual","8h","0.010000%"\n'
    )
    with pytest.raises(InputError, match=r"--funding-timezone UTC\+8"):
        read_funding(path)
    for zone in ("UTC+8", "+08:00", "Asia/Shanghai"):
        assert read_funding(path, zone).to_numpy().tolist() == [
            [pd.Timestamp("2024-03-01 16:00"), "ETHUSDT", 0.0001],
            [pd.Timestamp("2024-03-02"), "ETHUSDT", -0.0002],
        ]


def test_funding_epoch_ignores_zone_and_blank_rate_is_dropped(write_table):
    text = "symbol,fundingTime,fundingRate\nA,1609459200003,0.0001\nA,1609459200003,0.0001\nA,1609488000000,"
    table = read_funding(write_table(text), "UTC+8")
    assert table.to_numpy().tolist() == [[pd.Timestamp("2021-01-01"), "A", 0.0001]]


def test_reference_funding_matches_pandas(reference):
    path = reference / "markets" / "binance-funding-fragments.csv.gz"
    expected = pd.read_csv(path, parse_dates=["time"]).sort_values("time", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(read_funding(path), expected)
    with pytest.raises(InputError, match="no zone"):
        read_funding(path.with_name("binance-funding-raw-web-export.csv"))


def test_fills_keep_line_numbers_and_duplicates(write_table):
    fills = read_fills(
        write_table(
            "My trades\nDate;Symbol;Side;Qty;Price;Fee\n13.01.2026;KO;BUY;100;61,5;1\n\n"
            "13.01.2026;KO;BUY;100;61,5;1\n14.01.2026;PEP;sell short;40;150;\n14.01.2026;KO;;-5;62;-0,1"
        )
    )
    assert fills["row"].tolist() == [3, 5, 6, 7] and fills.attrs["where"].endswith("table.csv, line")
    assert fills["shares"].tolist() == [100, 100, -40, -5] and fills["price"][0] == 61.5
    np.testing.assert_array_equal(fills["fee"], [1, 1, np.nan, -0.1])
    for frame in (fills.drop(columns="row"), fills.drop(columns="row").set_index("date").rename_axis(None)):
        pd.testing.assert_frame_equal(read_fills(frame), fills.assign(row=[1, 2, 3, 4]))


def test_fills_with_separate_time_column_are_read(write_table):
    text = "Symbol,TradeDate,Time,Quantity,TradePrice,IBCommission\nKO,20260113,15:59:58,-10,61.5,-1"
    assert read_fills(write_table(text)).iloc[0].tolist() == [
        2,
        pd.Timestamp("2026-01-13 15:59:58"),
        "KO",
        -10,
        61.5,
        1,
    ]
    assert read_fills(write_table("date,ticker,shares,price\n")).empty


STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,WhenGenerated,"2026-01-13, 20:01:02 EST; by request"
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity
{trades}
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Mult,Code
Open Positions,Data,Summary,Stocks,USD,KO,-,"1,200",1,
Open Positions,Data,Lot,Stocks,USD,KO,"2026-01-05, 15:59:00",700,1,ST
Open Positions,Data,Lot,Stocks,USD,KO,"2026-01-06, 15:59:00",500,1,ST
Open Positions,Total,,Stocks,USD,,,,,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult
Open Positions,Data,Summary,Stocks,USD,BRK B,-30,1
Codes,Header,Code,Meaning
""".format(trades="\n".join(['Trades,Data,Order,Stocks,USD,KO,"2026-01-05, 15:59:00",7'] * 250))
ALPACA = [
    {"asset_id": "b0b6", "symbol": "KO", "qty": "1200", "qty_available": "0", "side": "long"},
    {"asset_id": "a1c3", "symbol": "BRK.B", "qty": "-30", "qty_available": "-30", "side": "short"},
]


@pytest.mark.parametrize(
    "text",
    [
        STATEMENT,
        'Portfolio\nFinancial Instrument,Position,Currency,Market Price\nKO,"1,200",USD,61.5\n'
        "BRK B,-30,USD,480\nUSD CASH,,USD,\n\nCash Balances\nCurrency,Amount\nUSD,5000\n",
        "Symbol,Position,LevelOfDetail\nKO,1200,SUMMARY\nKO,1200,LOT\nBRK B,-30,SUMMARY",
        json.dumps(ALPACA, indent=2),
        pd.DataFrame(ALPACA).to_csv(index=False),
        "Asset,Price,Qty,Position,Market Value\nKO,$61.50,1200,Long,$1\nBRK.B,$480.00,30,Short,-$1",
    ],
    ids=range(6),
)
def test_broker_position_exports_are_read(write_table, text):
    holdings = read_holdings(write_table(text))
    assert len(holdings) == 2 and reindex_tickers(holdings, ["KO", "BRK-B"]).tolist() == [1200, -30]


def test_empty_json_list_gives_empty_holdings(write_table):
    assert read_holdings(write_table("[]")).empty


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (
            read_costs,
            "date,ticker,lot\n2020-01-02,KO,1\n2020-01-02,ko,2",
            "line 3: 2020-01-02 comes a second",
        ),
        (read_costs, "ticker,lot,fee_per_shares\nKO,1,1", "no known cost"),
        (
            read_rates,
            "date,bills\n2021-05-03,0.01\n2021-05-04,0.02",
            "does not show the unit.*yearly_percent",
        ),
        (read_rates, "date,rate\n2021-05-03,0.5", "does not show the unit"),
        (read_rates, "date,RF\n2023-05-03,5.1\n2023-05-04,5.2", "no return of a row's period"),
        (read_rates, "date,RF\n2023-05-03,0.0002\n2023-05-04,0.0002", "no return of a row's period"),
        (read_rates, "date,rate\n2023-05-03,5%\n2023-05-04,0.05", "with a % sign and without"),
        (read_rates, "DATE,DGS1,DGS2\n2023-05-03,5,4", "any of DGS1, DGS2"),
        (read_rates, "date,index\n2023-05-03,250", "250% a year"),
        (read_funding, "time,ticker,rate\n2021-01-01,A,0.5", "line 2: the rate is '0.5'"),
        (read_funding, "time,ticker,rate\n" + "2021-01-01,A,0.01\n" * 30, "seems to be in percent"),
        (read_funding, "ticker,rate\nA,0.0001", "no column of dates"),
        (lambda path: read_funding(path, "China"), "", "Unknown --funding-timezone"),
        (read_fills, "date,ticker,shares\n2026-01-13,KO,1", "no column of price"),
        (read_fills, "date,ticker,shares,price\n,KO,1,60", "line 2: there is no date"),
        (read_fills, "date,ticker,shares,price\n2026-01-13,KO,1,0", "line 2: the price is '0'"),
        (read_fills, "date,ticker,shares,price,side\n2026-01-13,KO,-1,60,buy", "shares are negative"),
        (read_fills, "date,ticker,shares,price,side\n2026-01-13,KO,1,60,hold", "Write buy or sell"),
        (read_holdings, STATEMENT.replace("Open Positions", "Other"), "no section of Open Positions"),
        (read_holdings, '[{"symbol": "KO"', "damaged JSON"),
    ],
    ids=range(20),
)
def test_invalid_table_error_names_cause(write_table, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(write_table(text))
