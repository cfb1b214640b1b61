"""Small input files, and the command lines that read them."""

import pandas as pd

from tests.simulated import simulate_universe

#: Tickers A to F, from 2010-01-04 to 2010-04-09.
PRICES = simulate_universe(70).round(2).rename_axis("date")


def format_long_table(closes=PRICES, **fields):
    """Format closes, and other fields of the same shape, as CSV with a row for each date and ticker."""
    columns = {name: table.stack() for name, table in ({"close": closes} | fields).items()}
    return pd.DataFrame(columns).rename_axis(["date", "ticker"]).dropna(subset="close").to_csv()


def format_case_ids(cases):
    """Name each case by its command and its faulty arguments."""
    return [f"{common.partition(' ')[0]} {faulty}" for common, faulty, *_ in cases]


#: Five days of 14 half-hourly bars.
INTRADAY_PRICES = PRICES.set_axis(
    pd.DatetimeIndex(
        [time for day in PRICES.index[:5] for time in pd.date_range(day, periods=48, freq="30min")[19:33]],
        name="date",
    )
)
SHARED_FILES = {
    "prices.csv": PRICES.to_csv(),
    "long.csv": simulate_universe(200).round(2).to_csv(index_label="date"),
    "intraday.csv": INTRADAY_PRICES.to_csv(),
    "bars.csv": format_long_table(open=PRICES * 1.001, volume=PRICES * 0 + 1e6),
    "groups.csv": "ticker,group\nA,x\nB,x\nC,x\nD,y\nE,y\nF,y\n",
    "funding.csv": "time,ticker,rate\n2010-01-04,A,0\n2010-01-04,B,0\n",
}

BACKTEST = "backtest --starts 0 --no-report --threads 1 --copula gaussian"
WINDOWED = f"{BACKTEST} --data prices.csv --train 40"
PAIR = f"{WINDOWED} --pair A,B"
UNIVERSE = f"{WINDOWED} --universe A,B,C,D"
#: A pair's backtest that needs `--data`, and one that needs a window.
WITHOUT_DATA = f"{BACKTEST} --train 40 --pair A,B"
WITHOUT_WINDOW = f"{BACKTEST} --data prices.csv --pair A,B"
