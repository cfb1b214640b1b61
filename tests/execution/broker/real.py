"""Real markets to draw slices from, if COPULATRADE_REFERENCE names their directory."""

import os
from pathlib import Path

import pandas as pd


def iter_real_markets():
    """Each market's name, and its prices with columns by field and ticker."""
    directory = Path(os.environ.get("COPULATRADE_REFERENCE", "")) / "markets"
    if not (directory / "us-daily.csv.gz").exists():
        return
    equities = pd.read_csv(directory / "us-equities.csv.gz", index_col=0, parse_dates=True)
    yield "US stocks with delistings", pd.concat({"Close": equities.loc["2007":"2010"]}, axis=1)
    daily = read_by_field(directory / "us-daily.csv.gz")
    later_splits = daily["split"].replace(0, 1).fillna(1)[::-1].cumprod()[::-1].shift(-1, fill_value=1)
    adjustment = daily["adj_close"] / daily["close"]
    fields = {
        "Close": daily["adj_close"],
        "Open": daily["open"] * adjustment,
        "Volume": daily["volume"] / adjustment,
        "Traded": daily["close"] * later_splits,
    }
    yield "US stocks with dividends and volumes", pd.concat(fields, axis=1)
    minutes = read_by_field(directory / "us-5min.csv.gz")[["close", "open", "volume"]]
    yield "five-minute bars", minutes.rename(columns=str.title, level=0)
    coins = pd.read_csv(directory / "binance-hourly.csv.gz", index_col=0, parse_dates=True)
    yield "hourly coins", pd.concat({"Close": coins}, axis=1)


def read_by_field(path):
    rows = pd.read_csv(path, index_col=[0, 1], parse_dates=[0])
    return rows.pivot_table(index=rows.index.names[0], columns="ticker")
