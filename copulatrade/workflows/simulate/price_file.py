"""Write simulated prices as a CSV file that `backtest --data` reads."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import get_weekdays, infer_trading_week
from copulatrade.data.load import load_prices
from copulatrade.errors import InputError, format_list
from copulatrade.storage.serialization import write_csv
from copulatrade.storage.single_file import check_output_file, open_output_file

_WEEK = np.timedelta64(7, "D")
#: The price parser accepts only dates before this one.
_DATE_LIMIT = np.datetime64("2262-01-01")


def check_price_file(path: Path, overwrite: bool) -> None:
    """Raise InputError unless a price file can be written.

    Parameters
    ----------
    path : Path
        Output file.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    check_output_file(path, overwrite, "the price file to write, such as simulated.csv")


def extend_calendar(history: pd.Index, bar_count: int) -> pd.DatetimeIndex:
    """Continue a calendar by repeating it in whole weeks, which keeps its weekdays, hours and bar frequency.

    Parameters
    ----------
    history : pandas.Index
        Timestamps of the observed bars.
    bar_count : int
        Length of the result, which starts with the last timestamp of `history`.
    """
    timestamps = history.to_numpy().astype("M8[us]")
    cycle = max(1, (timestamps[-1] - timestamps[0]) // _WEEK) * _WEEK
    template = timestamps if timestamps[-1] - timestamps[0] >= _WEEK else _build_week_template(timestamps)
    pattern = template[template > timestamps[-1] - cycle]
    repetitions = np.arange(1, bar_count // len(pattern) + 2)[:, None]
    max_repetitions = (_DATE_LIMIT - timestamps[-1]) // cycle + 1
    dates = np.append(timestamps[-1], pattern + repetitions[:max_repetitions] * cycle)[:bar_count]
    if (max_bar_count := np.count_nonzero(dates < _DATE_LIMIT)) < bar_count:
        raise InputError(
            f"{bar_count:,} bars would run past the year 2261, the last that a price file can hold. "
            f"Pass --bars {max_bar_count}, or fewer."
        )
    return pd.DatetimeIndex(dates)


def _build_week_template(timestamps: np.ndarray) -> np.ndarray:
    """Extend a history shorter than a week with the hours of its longest day on each trading day."""
    days = timestamps.astype("M8[D]")
    distinct, counts = np.unique(days, return_counts=True)
    longest_day = distinct[counts.argmax()]
    week = days[-1] + np.arange(-7, 1)
    bars = week[get_weekdays(week) < infer_trading_week(timestamps)[0], None] + (
        timestamps[days == longest_day] - longest_day
    )
    return np.append(bars[bars < timestamps[-1]], timestamps[-1])


def write_prices(prices: pd.DataFrame, path: Path, overwrite: bool) -> list[str]:
    """Write a price file after checking that the parser reads it back unchanged.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Simulated closes.
    path : Path
        Output file.
    overwrite : bool
        Whether an existing file may be replaced.

    Returns
    -------
    list of str
        The tickers as the parser names them.
    """
    if not ((prices > 1e-100) & (prices < 1e100)).all(axis=None):
        raise InputError(
            "The simulated prices grow or shrink beyond what a number can usefully hold. "
            "Pass fewer --bars, or use --margins empirical."
        )
    names = dict(enumerate(prices.columns))
    wide = prices.set_axis(list(names), axis=1).rename_axis("date").reset_index()
    long = wide.melt("date", var_name="ticker", value_name="price")
    long["ticker"] = long["ticker"].map(names)
    # Tickers such as OPEN and LOW would be taken for the fields of one security if they headed columns.
    layouts = [] if "date" in prices else [wide.rename(columns=names)]
    with tempfile.TemporaryDirectory() as temp_directory:
        temp_path = Path(temp_directory, "prices.csv")
        for table in [*layouts, long]:
            write_csv(table, temp_path)
            if tickers := _verify_round_trip(temp_path, prices):
                with open_output_file(path, overwrite) as output_path:
                    shutil.copyfile(temp_path, output_path)
                return tickers
    raise InputError(
        f"A price file with the tickers {format_list(prices.columns, 8)} would not be read back as written. "
        "Rename them in the data."
    )


def _verify_round_trip(path: Path, prices: pd.DataFrame) -> list[str] | None:
    try:
        parsed = load_prices(SourceOptions(data=(str(path),)), None).prices
    except InputError:
        return None
    # `write_csv` puts an apostrophe before a name that a spreadsheet would run as a formula.
    names = [name if name in parsed else f"'{name}" for name in prices.columns]
    is_complete = set(names) == set(parsed.columns) and len(parsed) == len(prices)
    return names if is_complete and np.allclose(parsed[names], prices, rtol=1e-9, atol=0) else None
