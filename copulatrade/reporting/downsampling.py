"""Downsampling and date labels of series for plots."""

import numpy as np
import pandas as pd

MAX_PLOT_POINTS = 10_000
#: For series that are too dense to read by bar, such as exposure and turnover.
_BUCKET_COUNT = 120


def downsample_series(table: pd.DataFrame, aggregation: str = "last") -> pd.DataFrame:
    """Reduce a table to at most `MAX_PLOT_POINTS` rows, each labelled with its bucket's last date.

    Parameters
    ----------
    table : DataFrame
        Series indexed by date.
    aggregation : {"last", "min"}
        How the bars of a bucket are reduced.
    """
    if len(table) <= MAX_PLOT_POINTS:
        return table
    bucket_indices = np.arange(len(table)) * MAX_PLOT_POINTS // len(table)
    return (
        table.groupby(bucket_indices)
        .agg(aggregation)
        .set_axis(table.index[np.diff(bucket_indices, append=-1) != 0])
    )


def list_bucket_starts(bar_count: int) -> np.ndarray:
    """Split `bar_count` bars into at most 120 buckets of equal length, and return the first bar of each."""
    return np.unique(np.arange(_BUCKET_COUNT) * bar_count // _BUCKET_COUNT)


def average_in_buckets(values: np.ndarray) -> np.ndarray:
    """Average `values`, of shape (bar_count,), in the buckets of `list_bucket_starts`."""
    starts = list_bucket_starts(len(values))
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def format_date_labels(dates: pd.Index | pd.Series) -> list[str]:
    """Format ISO dates, with times unless all are at midnight.

    Parameters
    ----------
    dates : Index or Series
        Timezone-naive timestamps.
    """
    timestamps = dates.to_numpy()
    unit = "D" if (timestamps == timestamps.astype("M8[D]")).all() else "s"
    return [text.replace("T", " ") for text in np.datetime_as_string(timestamps, unit=unit).tolist()]  # type: ignore[call-overload]
