"""best.csv: the equity of the best row of a sweep or screen. Release 0.2 and earlier did not write it."""

from pathlib import Path

import pandas as pd

from copulatrade.storage.serialization import read_csv, write_csv

BEST_FILE = "best.csv"


def build_best_equity(values: object, dates: pd.Index) -> pd.Series:
    """Build the equity series in the form in which it is saved and loaded.

    Parameters
    ----------
    values : array-like of shape (bar_count,)
        Equity on each bar.
    dates : Index of shape (bar_count,)
        Timestamps of the bars.
    """
    return pd.Series(values, pd.DatetimeIndex(dates, freq=None, name="date").as_unit("us"), name="equity")


def write_best_equity(directory: Path, equity: pd.Series | None) -> None:
    """Write best.csv.

    Parameters
    ----------
    directory : Path
        Destination.
    equity : Series or None
        From `build_best_equity`. With None, nothing is written.
    """
    if equity is not None:
        write_csv(equity.reset_index(), directory / BEST_FILE)


def read_best_equity(directory: Path) -> pd.Series | None:
    """Read best.csv, or return None if it does not exist.

    Parameters
    ----------
    directory : Path
        A saved sweep or screen.
    """
    if not (directory / BEST_FILE).exists():
        return None
    table = read_csv(directory / BEST_FILE, (), ("date",))
    return build_best_equity(table["equity"].to_numpy(dtype=float), pd.Index(table["date"]))
