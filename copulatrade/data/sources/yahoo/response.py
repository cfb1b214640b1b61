"""Convert Yahoo's response to a cache entry: the finished, adjusted bars and the listing's metadata."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.cache import Download, DownloadDetails
from copulatrade.data.calendar import format_timestamp, is_intraday, parse_bar_duration
from copulatrade.data.sources import yahoo
from copulatrade.data.sources.yahoo.adjustment import (
    aggregate_by_day,
    compute_dividend_factors,
    find_adjustment_errors,
    restate_dividend,
)
from copulatrade.data.sources.yahoo.currencies import get_main_unit, is_close_equal_to_open

#: Closing auctions and delayed feeds can change the close for this long after the session ends.
_CLOSE_DELAY = pd.Timedelta(minutes=20)
_CACHE_TTL = pd.Timedelta(hours=3)
_EVENT_COLUMNS = ["Dividends", "Capital Gains", "Stock Splits"]
#: Their volumes count contracts of unknown size, the members' shares, or nothing.
_TYPES_WITHOUT_VOLUME = ("FUTURE", "OPTION", "INDEX", "CURRENCY")

#: Returns the exchange rate from one currency to another that was known at a timestamp, or NaN.
RateLookup = Callable[[str, str, pd.Timestamp], float]


class ChartResponse(NamedTuple):
    """A parsed response of Yahoo's chart endpoint."""

    bars: pd.DataFrame  # daily or intraday, as yfinance gives them
    metadata: Mapping[str, Any]  # of the listing
    dividend_currencies: dict[pd.Timestamp, str]  # the currency of each dividend that names one


def merge_pages(pages: list[ChartResponse]) -> ChartResponse:
    """Merge the responses of several requests.

    Parameters
    ----------
    pages : list of ChartResponse
        Responses, newest first.
    """
    if len(pages) == 1:
        return pages[0]
    bars = pd.concat([page.bars for page in reversed(pages)])
    bars = bars[~bars.index.duplicated(keep="last")].sort_index()
    for name in bars.columns.intersection(_EVENT_COLUMNS):  # a day on two pages may have its event on both
        repeated = pd.DataFrame({"day": bars.index.date, "amount": bars[name].to_numpy()}).duplicated()
        bars[name] = bars[name].mask(repeated.to_numpy(), 0.0)
    return ChartResponse(
        bars,
        pages[0].metadata,
        {timestamp: code for page in pages for timestamp, code in page.dividend_currencies.items()},
    )


def build_download(response: ChartResponse, interval: str, get_rate: RateLookup) -> Download:
    """Build the cache entry of a response.

    Parameters
    ----------
    response : ChartResponse
        Daily or intraday bars.
    interval : str
        Their size.
    get_rate : RateLookup
        Converts dividends that are paid in another currency.
    """
    now, metadata = yahoo.get_current_time(), response.metadata
    session = metadata.get("currentTradingPeriod", {}).get("regular", {})
    # This precedes dropping unfinished bars, because a split on one has already rescaled the others.
    bars = response.bars.assign(Traded=response.bars["Close"] * _compute_split_factors(response.bars))
    ratios = bars["Stock Splits"][bars["Stock Splits"] > 0]
    splits = [(f"{ex_date:%Y-%m-%d}", float(ratio)) for ex_date, ratio in ratios.items()]
    finished, expires = _find_finished_bars(bars.index, session.get("end"), interval, now)
    if metadata.get("instrumentType") == "CURRENCY" and not is_intraday(interval):
        bars, finished = _add_todays_rate(bars, finished, now)
    bars = bars[finished]
    has_price = (bars["Adj Close"].notna() & bars["Close"].ne(0)).to_numpy()
    missing_close_date = (
        format_timestamp(bars.index[-1].tz_localize(None)) if len(bars) and not has_price[-1] else None
    )
    bars = _select_priced_bars(bars, has_price)
    conversion_errors = _convert_dividends(bars, response, get_rate)
    if is_intraday(interval):  # Yahoo sends no adjusted close, and yfinance copies the close there
        bars["adjusted"] = bars["close"] * compute_dividend_factors(bars)
    details = DownloadDetails(
        opens=(bars["open"].where(bars["open"] > 0) * bars["adjusted"] / bars["close"]).to_numpy(),
        currency=metadata.get("currency") or None,
        hours=_get_session_hours(session),
        lacking=missing_close_date,
        faults=sorted((dict(find_adjustment_errors(aggregate_by_day(bars))) | conversion_errors).items()),
        volumes=(_compute_value_traded(bars, metadata.get("instrumentType")) / bars["adjusted"]).to_numpy(),
        traded=bars["traded"].to_numpy(),
        splits=splits,
    )
    return Download(bars["adjusted"].rename(None), now, now if missing_close_date else expires, details)


def _compute_split_factors(bars: pd.DataFrame) -> pd.Series:
    """Compute for each bar the product of all later split ratios."""
    ratios = bars["Stock Splits"].where(bars["Stock Splits"] > 0, 1.0).astype(float)
    return ratios.shift(-1, fill_value=1.0)[::-1].cumprod()[::-1]


def _compute_value_traded(bars: pd.DataFrame, instrument_type: str | None) -> pd.Series:
    """Yahoo adjusts volumes for splits, as it does `close`. A coin's volume is already a value."""
    if instrument_type in _TYPES_WITHOUT_VOLUME:
        return pd.Series(np.nan, bars.index)
    volume = bars["volume"].where((bars["volume"] > 0).cummax())  # where none is reported, it sends zeros
    return volume if instrument_type == "CRYPTOCURRENCY" else volume * bars["close"]


def _add_todays_rate(
    bars: pd.DataFrame, finished: np.ndarray, timestamp: pd.Timestamp
) -> tuple[pd.DataFrame, np.ndarray]:
    """Treat today's exchange-rate bar as finished at its open, which Yahoo will report as its close."""
    if not is_close_equal_to_open(bars["Open"].to_numpy()[finished], bars["Close"].to_numpy()[finished]):
        return bars, finished
    today = ~finished & (bars.index <= timestamp) & (bars["Open"] > 0).to_numpy()
    closes = {name: bars[name].mask(today, bars["Open"]) for name in ("Close", "Adj Close", "Traded")}
    return bars.assign(**closes), finished | today


def _convert_dividends(bars: pd.DataFrame, response: ChartResponse, get_rate: RateLookup) -> dict[str, str]:
    """Restate dividends in the unit of the prices. Return by date an error for each that could not be."""
    listing_code, errors = response.metadata.get("currency"), {}
    for timestamp, code in response.dividend_currencies.items():
        if not listing_code or get_main_unit(code) == get_main_unit(listing_code):
            continue
        ex_date = timestamp.tz_convert(bars.index.tz).date()
        rows = np.flatnonzero((bars.index.date >= ex_date) & (bars["dividend"] > 0))
        if not len(rows) or ex_date <= bars.index[0].date():
            continue  # no price is before it, or none after
        (dividend_currency, dividend_units), (price_currency, price_units) = (
            get_main_unit(code),
            get_main_unit(listing_code),
        )
        amount = bars["dividend"].iloc[rows[0]] * price_units / dividend_units
        if dividend_currency != price_currency:
            amount *= get_rate(dividend_currency, price_currency, timestamp)
        if amount < bars["close"].iloc[rows[0] - 1] / 2:
            restate_dividend(bars, int(rows[0]), amount)
        else:
            reason = (
                f"there was no rate {dividend_currency}{price_currency}=X"
                if np.isnan(amount)
                else "would be most of the price"
            )
            errors[f"{ex_date}"] = f"the dividend is in {code}, not {listing_code}, and {reason}"
    return errors


def _find_finished_bars(
    starts: pd.DatetimeIndex, session_end: object, interval: str, timestamp: pd.Timestamp
) -> tuple[np.ndarray, pd.Timestamp]:
    """Return the mask of finished bars, and the time at which the next bar may be finished."""
    if is_intraday(interval):
        return starts + parse_bar_duration(interval) <= timestamp, timestamp + parse_bar_duration(interval)
    days, today = starts.tz_localize(None), timestamp.tz_convert(starts.tz).tz_localize(None).normalize()
    is_closed, expires = False, timestamp + _CACHE_TTL
    if isinstance(session_end, pd.Timestamp):
        is_closed = (
            session_end + _CLOSE_DELAY <= timestamp and session_end.tz_localize(None).normalize() == today
        )
        expires = (
            min(expires, session_end + _CLOSE_DELAY) if timestamp < session_end + _CLOSE_DELAY else expires
        )
    return days.normalize() <= today if is_closed else days < today, expires


def _select_priced_bars(bars: pd.DataFrame, has_price: np.ndarray) -> pd.DataFrame:
    """Select the bars that have a close. An event on another bar moves to the next selected one."""
    column_names = {
        "Open": "open",
        "Close": "close",
        "Adj Close": "adjusted",
        "Volume": "volume",
        "Traded": "traded",
    }
    selected = bars.loc[has_price, list(column_names)].rename(columns=column_names).astype(float)
    events = bars.reindex(columns=_EVENT_COLUMNS).astype(float).fillna(0.0)
    events.columns = pd.Index(["dividend", "gain", "split"])
    events["split"] = np.log(events["split"].where(events["split"] > 0, 1.0))
    next_priced_rows = np.cumsum(has_price) - has_price
    for name, amounts in events.items():
        selected[name] = np.bincount(next_priced_rows, amounts, minlength=len(selected) + 1)[: len(selected)]
    return selected.assign(split=np.exp(selected["split"]))


def _get_session_hours(session: Mapping[str, Any]) -> tuple[float, float] | None:
    """The open and the close, in hours after the local midnight of the day on which the session ends."""
    start, end = session.get("start"), session.get("end")
    if not (isinstance(start, pd.Timestamp) and isinstance(end, pd.Timestamp) and start < end):
        return None
    start, end = start.tz_localize(None), end.tz_localize(None)
    midnight, hour = (end - pd.Timedelta(seconds=1)).normalize(), pd.Timedelta(hours=1)
    return (start - midnight) / hour, (end - midnight) / hour
