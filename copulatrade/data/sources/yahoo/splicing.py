"""Splice cached intraday bars that Yahoo no longer serves onto a new download, at its adjustment."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade.data.cache import Download


def splice_downloads(
    cached: Download, downloaded: Download, load_daily: Callable[[], Download | None]
) -> Download:
    """Add to a new download the bars that only the cache has.

    Parameters
    ----------
    cached, downloaded : Download
        The stored and the new intraday bars.
    load_daily : callable
        Returns the ticker's current daily bars, or None if unavailable.
    """
    assert downloaded.details is not None
    load_daily = functools.cache(load_daily)
    new = downloaded.to_frame()
    old = cached.to_frame().tz_convert(new.index.tz)
    older = old[~old.index.isin(new.index)]
    if older.empty:
        return downloaded
    first_date, last_date, resume_date = (
        f"{timestamp:%Y-%m-%d}" for timestamp in (old.index[0], old.index[-1], new.index[0])
    )
    if cached.details:
        caveats = list(cached.details.caveats)
    else:
        caveats = [
            (first_date, resume_date, f"from {first_date} to {resume_date} are not adjusted for dividends")
        ]

    # A split or dividend since the older download rescales all of it by one number.
    scale = (new["close"] / old["close"]).median()
    old_splits = cached.details.splits if cached.details else None
    if old_splits is None or np.isnan(scale):  # the two downloads may omit a split
        days = load_daily()
        splits = days.details.splits if days and days.details else None
    else:
        splits = sorted(dict(old_splits + (downloaded.details.splits or [])).items())
    if np.isnan(scale):
        scale = _estimate_scale_from_daily(old, load_daily())
        gap = f"stop on {last_date} and resume on {resume_date}, because Yahoo no longer served those between"
        if np.isnan(scale):
            scale, gap = 1.0, f"{gap}. A split or dividend in that time is not adjusted for"
        caveats.append((last_date, resume_date, gap))
    older = older * pd.Series({"close": scale, "open": scale, "volume": 1 / scale, "traded": 1.0})

    bars = pd.concat([older, new]).sort_index()
    faults = [fault for fault in cached.details.faults if fault[0] <= resume_date] if cached.details else []
    details = replace(
        downloaded.details,
        opens=bars["open"].to_numpy(),
        volumes=bars["volume"].to_numpy(),
        traded=bars["traded"].to_numpy(),
        faults=sorted(dict(faults + downloaded.details.faults).items()),
        caveats=caveats,
        splits=splits,
    )
    return replace(downloaded, closes=bars["close"].rename(None), details=details)


def _estimate_scale_from_daily(old: pd.DataFrame, daily: Download | None) -> float:
    """Estimate the current over the cached adjustment factor of the last cached bar, without an overlap."""
    if daily is None:
        return np.nan
    days, last_bar = daily.to_frame(), old.iloc[-1]
    matching_day = days[days.index.date == old.index[-1].date()]
    # An entry of format 1 has no traded price, but nothing had yet adjusted its last bar.
    cached_factor = 1.0 if np.isnan(last_bar["traded"]) else last_bar["close"] / last_bar["traded"]
    return (matching_day["close"] / matching_day["traded"]).median() / cached_factor
