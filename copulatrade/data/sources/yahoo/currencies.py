"""Convert prices to a currency's main unit, and between currencies at rates known at the time."""

import numpy as np
import pandas as pd

from copulatrade.config.source import MINOR_UNITS
from copulatrade.data.cache import Download
from copulatrade.data.calendar import is_intraday, parse_bar_duration

#: A price without a more recent rate is missing.
MAX_RATE_AGE = pd.Timedelta(days=7)
#: Kuwait's dinar, unlike the others, has a thousand parts.
_THOUSANDTHS = {"KWF": "KWD"}


def get_main_unit(code: str) -> tuple[str, int]:
    """Return the currency of a Yahoo code, and the number of quoted units in one of it.

    Parameters
    ----------
    code : str
        Yahoo's code, such as USD or GBp.
    """
    if code in _THOUSANDTHS:
        return _THOUSANDTHS[code], 1000
    return (MINOR_UNITS[code], 100) if code in MINOR_UNITS else (code.upper(), 1)


def is_close_equal_to_open(opens: np.ndarray, closes: np.ndarray) -> bool:
    """Test whether daily closes only repeat the open, as in Yahoo's exchange rates.

    Parameters
    ----------
    opens, closes : ndarray of shape (bar_count,)
        Daily prices. The last 250 are tested.
    """
    intraday_changes, daily_changes = np.abs(closes - opens)[-250:], np.abs(np.diff(closes))[-250:]
    intraday_changes, daily_changes = (
        intraday_changes[np.isfinite(intraday_changes)],
        daily_changes[np.isfinite(daily_changes)],
    )
    return bool(
        len(intraday_changes)
        and len(daily_changes)
        and np.median(intraday_changes) <= np.median(daily_changes) / 5
    )


def get_trading_hours(ticker: str, download: Download, interval: str) -> tuple[float, float] | None:
    """Return the local hours of a day's opening and closing prices, or None if unknown.

    Parameters
    ----------
    ticker : str
        Yahoo's symbol.
    download : Download
        Its bars.
    interval : str
        Bar size of `download`.
    """
    details = download.details
    if details is None:
        return None
    is_daily_rate = ticker.endswith("=X") and not is_intraday(interval)
    if is_daily_rate and is_close_equal_to_open(details.opens, download.closes.to_numpy()):
        return 0, 0
    return details.hours


def compute_bar_times(
    starts: pd.DatetimeIndex, interval: str, hours: tuple[float, float]
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Compute the open and close time of each bar.

    Parameters
    ----------
    starts : DatetimeIndex of shape (bar_count,)
        Bar timestamps, in the exchange's time zone.
    interval : str
        Bar size.
    hours : (float, float)
        Session open and close, in hours after local midnight.
    """
    midnight = starts.tz_localize(None).normalize()
    opening, closing = (
        (midnight + pd.Timedelta(hours=hour)).tz_localize(
            starts.tz, ambiguous=np.ones(len(starts), bool), nonexistent="shift_forward"
        )
        for hour in hours
    )
    if not is_intraday(interval):
        return opening, closing
    ends = starts + parse_bar_duration(interval)
    return starts, ends.where((ends < closing) | (starts >= closing), closing)  # a day's last bar is short


def get_rates_as_of(timestamps: pd.DatetimeIndex, rates: Download, interval: str) -> pd.DataFrame:
    """Return for each timestamp the latest known `rate` and its age in `hours`, or NaN.

    A daily open is known from the start of its day. A close is known from the end of its bar, and is ignored
    if it repeats the open.

    Parameters
    ----------
    timestamps : DatetimeIndex
        Time-zone-aware times.
    rates : Download
        Bars of the currency pair.
    interval : str
        Bar size of `rates`.
    """
    bars = rates.to_frame()
    hours = (rates.details.hours if rates.details else None) or (0, 24)
    starts, ends = compute_bar_times(bars.index, interval, hours)
    known_rates = bars["close"].set_axis(ends)
    if not is_intraday(interval):
        repeats_open = np.isclose(bars["close"], bars["open"], rtol=1e-12, atol=0)
        known_rates = pd.concat([known_rates[~repeats_open], bars["open"].set_axis(starts)])
    known_rates = known_rates[(known_rates > 0) & (known_rates < np.inf)]
    known_rates = known_rates[~known_rates.index.duplicated(keep="last")].sort_index()
    rate_times, timestamps = (
        times.tz_convert("UTC").as_unit("us") for times in (known_rates.index, timestamps)
    )
    table = pd.DataFrame({"rate": known_rates.to_numpy(), "struck": rate_times}, rate_times)
    table = table.reindex(timestamps, method="ffill", tolerance=MAX_RATE_AGE)
    return table.assign(hours=(timestamps - pd.DatetimeIndex(table.pop("struck"))) / pd.Timedelta(hours=1))
