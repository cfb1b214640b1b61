"""Histories whose bar size changes, such as daily bars followed by hourly ones."""

import numpy as np
import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError

_BLOCK_STEPS = 30
#: A block has a bar size if this share of its steps is within the tolerance of its median step.
_MIN_REGULAR_SHARE, _STEP_TOLERANCE = 0.65, 0.12
_MIN_SIZE_RATIO = 1.9
_SIZE_MINUTES = {"1d": 1440, "1wk": 7 * 1440, "1mo": 30 * 1440, "3mo": 91 * 1440, "12mo": 365 * 1440}


def require_one_bar_size(dates: pd.Index) -> None:
    """Raise `InputError` if the bar size changes, because windows and annual figures count bars.

    Parameters
    ----------
    dates : Index of shape (bar_count,)
        Ascending timestamps.
    """
    minutes = np.diff(dates.to_numpy()) / np.timedelta64(1, "m")
    if len(minutes) < 2 * _BLOCK_STEPS:
        return
    starts = np.append(np.arange(0, len(minutes) - _BLOCK_STEPS, _BLOCK_STEPS), len(minutes) - _BLOCK_STEPS)
    blocks = minutes[starts[:, None] + np.arange(_BLOCK_STEPS)]
    sizes = np.median(blocks, axis=1)
    is_regular = (np.abs(blocks / sizes[:, None] - 1) < _STEP_TOLERANCE).mean(axis=1) >= _MIN_REGULAR_SHARE
    starts, sizes = starts[is_regular], sizes[is_regular]
    if not len(sizes) or sizes.max() < _MIN_SIZE_RATIO * sizes.min():
        return
    first, second = (
        f"{_format_bar_size(sizes[index])} around "
        f"{format_timestamp(dates[starts[index] + _BLOCK_STEPS // 2])}"
        for index in sorted((sizes.argmin(), sizes.argmax()))
    )
    raise InputError(
        f"The bar size changes: it is {first} and {second}. Windows and annual figures need one size. Pass "
        f"--resample {_format_bar_size(sizes.max())}, or choose one part with --start or --end."
    )


def _format_bar_size(minutes: float) -> str:
    """In the notation of --resample. A size above a day is rounded up to one that it accepts."""
    if minutes < 1:
        return f"{60 * minutes:g}s"
    if minutes < 1300:
        return f"{minutes / 60:.0f}h" if minutes % 60 == 0 else f"{minutes:.0f}m"
    return next((name for name, size in _SIZE_MINUTES.items() if minutes < 1.1 * size), "12mo")
