"""Imitations of brokers' and exchanges' exports."""

import json

import numpy as np
import pandas as pd
import pytest

from copulatrade import InputError
from copulatrade.data.tables import read_fills, read_funding, read_holdings, read_rates

FLEX_TRADES = (
    "AssetClass,Symbol,ReportDate,DateTime,Quantity,TradePrice,IBCommission,Buy/Sell,LevelOfDetail\n"
)
FLEX_ORDER = "STK,KO,20240305,20240304;155958,-300,60.5,-2,SELL,ORDER\n"
FLEX_EXECUTIONS = "STK,KO,20240305,20240304;155958,-150,60.5,-1,SELL,EXECUTION\n" * 2
FLEX_POSITIONS = "Symbol,ReportDate,Quantity,LevelOfDetail\n"
FLEX_REPORT = (
    f"BOF,U1,query,2\nBOA,U1\nBOS,POST,Positions\n{FLEX_POSITIONS}KO,20240304,-300,SUMMARY\nEOS,POST,1\n"
    f"BOS,TRNT,Trades\n{FLEX_TRADES}{FLEX_ORDER}EOS,TRNT,1\nEOA,U1\nEOF,U1\n"
)
FLEX_WITH_SECTION_CODES = (
    f"HEADER,POST,{FLEX_POSITIONS}DATA,POST,KO,20240304,-300,SUMMARY\n"
    f"HEADER,TRNT,{FLEX_TRADES}DATA,TRNT,{FLEX_ORDER}"
)
STATEMENT = """Statement,Header,Field Name,Field Value
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity
Open Positions,Data,Summary,Stocks,USD,KO,-300
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,C. Price,Comm/Fee
Trades,Data,Order,Stocks,USD,KO,"2024-03-04, 15:59:58",-300,60.5,61,-2
Trades,Data,Trade,Stocks,USD,KO,"2024-03-04, 15:59:58",-300,60.5,61,-2
Trades,Data,ClosedLot,Stocks,USD,KO,2024-01-02,300,58,,
Trades,SubTotal,,Stocks,USD,KO,,-300,,,-2
Trades,Data,Order,Equity and Index Options,USD,KO 15MAR24 65 C,"2024-03-15, 16:20:00",-1,0,0,0
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,,Comm in USD
Trades,Data,Order,Forex,USD,EUR.USD,"2024-03-04, 10:00:00","1,000",1.08,,-2
"""
ALPACA_ORDER = {"id": "1", "created_at": "2024-03-02T01:00:00Z", "updated_at": "2024-03-04T21:00:00Z"}
ALPACA_ORDER |= {"filled_at": None, "symbol": "KO", "qty": "500", "side": "sell", "limit_price": "60"}
ALPACA_ORDERS = [
    ALPACA_ORDER | {"filled_qty": "300", "filled_avg_price": "60.5", "status": "partially_filled"},
    ALPACA_ORDER | {"filled_qty": "0", "filled_avg_price": None, "status": "canceled"},
]
ALPACA_ACTIVITY = {"transaction_time": "2024-03-04T21:00:00Z", "symbol": "KO", "side": "sell_short"}
ALPACA_ACTIVITY |= {"qty": "300", "cum_qty": "400", "price": "60.5", "order_status": "partially_filled"}
#: Each is a sale of 300 KO at 60.5 on 2024-03-04, with this fee.
FILL_EXPORTS = {
    "flex levels": (FLEX_TRADES + FLEX_ORDER + FLEX_EXECUTIONS, 2),
    "flex closed lot": (
        FLEX_TRADES
        + FLEX_ORDER.replace("ORDER", "EXECUTION")
        + "STK,KO,20240305,20240102,300,58,,SELL,CLOSED_LOT",
        2,
    ),
    "flex time zone": (FLEX_TRADES + FLEX_ORDER.replace("20240304;155958", "2024-03-04;15:59:58 EST"), 2),
    "flex sections": (FLEX_REPORT, 2),
    "flex section codes": (FLEX_WITH_SECTION_CODES, 2),
    "statement": (STATEMENT, 2),
    "alpaca orders": (json.dumps(ALPACA_ORDERS), np.nan),
    "alpaca activities": (json.dumps([ALPACA_ACTIVITY]), np.nan),
    "fidelity": (
        "Run Date,Action,Symbol,Quantity,Price ($),Commission ($),Fees ($),Settlement Date\n"
        "03/04/2024,YOU SOLD SHORT SALE COCA COLA (KO),KO,-300,60.5,4.95,0.5,03/06/2024\n"
        "03/01/2024,DIVIDEND RECEIVED,KO,0.000,,,,\n",
        5.45,
    ),
    "schwab": (
        "Date,Action,Symbol,Quantity,Price,Fees & Comm,Amount\n"
        "03/05/2024 as of 03/04/2024,Sell Short,KO,300,$60.50,$0.65,$18149.35\n"
        "03/01/2024,MoneyLink Transfer,,,,,$500.00\n",
        0.65,
    ),
    "cash flows": ("Date,Symbol,Quantity,Price,Commissions,Fees\n2024-03-04,KO,-300,60.5,-1,-0.5", 1.5),
    "zero commission": ("Date,Symbol,Quantity,Price,Commissions,Fees\n2024-03-04,KO,-300,60.5,0,-0.5", 0.5),
    "rebate": ("Date,Symbol,Quantity,Price,Commission,Fee\n2024-03-04,KO,-300,60.5,1,-0.25", 0.75),
    "limit price": ("Date,Symbol,Qty,Filled,Price,Avg Fill Price\n2024-03-04,KO,-500,-300,60,60.5", np.nan),
}


@pytest.mark.parametrize("name", FILL_EXPORTS)
def test_export_yields_one_fill(write_table, name):
    text, expected_fee = FILL_EXPORTS[name]
    (fill,) = read_fills(write_table(text)).itertuples()
    assert (f"{fill.date:%F}", fill.ticker, fill.shares, fill.price) == ("2024-03-04", "KO", -300, 60.5)
    assert fill.fee == pytest.approx(expected_fee, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        FLEX_REPORT,
        FLEX_WITH_SECTION_CODES,
        STATEMENT,
        f"{FLEX_POSITIONS}KO,20240304,-100,LOT\nKO,20240304,-100,LOT\nKO,20240304,-100,LOT",
        f"{FLEX_POSITIONS}KO,20240304,-100,LOT\nKO,20240304,-300,SUMMARY",
    ],
    ids=range(5),
)
def test_export_yields_one_position(write_table, text):
    assert read_holdings(write_table(text)).to_dict() == {"KO": -300}


def test_empty_list_of_orders_has_no_fills(write_table):
    assert read_fills(write_table("[]")).empty
    assert read_fills(write_table(json.dumps(ALPACA_ORDERS[1:]))).empty


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_fills, FLEX_TRADES + FLEX_ORDER * 2 + FLEX_EXECUTIONS, "sell 600 shares, but .* sell 300"),
        (read_fills, FLEX_REPORT.removesuffix("EOF,U1\n"), "truncated"),
        (read_fills, FLEX_TRADES + FLEX_ORDER.replace("SELL", "SELL (Ca.)"), "trade that it cancels"),
        (read_fills, STATEMENT.replace("Trades", "Other"), "no section of Trades"),
        (read_fills, "date,symbol,qty,price,status\n2024-03-04,KO,5,60,Cancelled", "filled_qty"),
        (read_holdings, FLEX_TRADES + FLEX_ORDER, "Pass trades as --fills"),
        (read_holdings, f"{FLEX_POSITIONS}KO,20240304,1,LOT\nKO,20240305,1,LOT", "more than one ReportDate"),
        (read_rates, "DATE,VALUE\n2021-01-04,0.09\n2021-01-05,0.08", "does not show the unit of VALUE"),
    ],
    ids=range(8),
)
def test_ambiguous_export_is_refused(write_table, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(write_table(text))


@pytest.mark.parametrize(
    ("ticker", "text"),
    [
        ("ETHUSDT", "calc_time,funding_interval_hours,last_funding_rate\n1709251200004,8,0.0003"),
        ("ETH-USDT-SWAP", "instrument_name,funding_rate,funding_time\nETH-USDT-SWAP,0.0003,1709251200000"),
    ],
)
def test_funding_archive_is_read(tmp_path, ticker, text):
    (path := tmp_path / "ETHUSDT-fundingRate-2024-03.csv").write_text(text)
    assert read_funding(path).to_numpy().tolist() == [[pd.Timestamp("2024-03-01"), ticker, 0.0003]]
