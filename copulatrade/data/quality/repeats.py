"""Prices that only repeat an earlier one: closed-market days, stale runs, and opens that copy a close."""

from itertools import pairwise, starmap

import numpy as np
import pandas as pd

from copulatrade.data.calendar import SATURDAY, estimate_bar_days, get_weekdays
from copulatrade.data.quality.exclusions import Exclusion, ExclusionReason
from copulatrade.data.series import Quotes

#: The number of equal consecutive closes that makes a stale run.
MIN_STALE_RUN = 5
#: The share of tickers, Saturdays or opens that must repeat a price.
_MIN_REPEAT_SHARE = 0.9
_MIN_SATURDAY_COUNT = 4
_MAX_HOLIDAY_PVALUE = 1e-3
#: The first days of a history are tested together. They lie within the default training window.
WARMUP_DAYS = 250
_OPEN_WINDOW, _MIN_OPEN_COUNT = 100, 20


class _DailyRepeats:
    """Masks of shape (day_count, ticker_count) of the prices that repeat the previous price all day."""

    def __init__(self, closes: pd.DataFrame) -> None:
        days, values = closes.index.to_numpy().astype("M8[D]")[1:], closes.to_numpy()
        starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
        is_intraday = len(starts) < len(days)
        with np.errstate(invalid="ignore"):
            # An illiquid ticker seldom has two consecutive intraday bars.
            change = values[1:] - (closes.ffill().to_numpy() if is_intraday else values)[:-1]
        has_price = ~np.isnan(change)
        moved = has_price & (change != 0)
        if is_intraday:
            has_price, moved = (np.logical_or.reduceat(mask, starts) for mask in (has_price, moved))
        self.days = days[starts]
        #: For each day, the last row that a causal test of it may read.
        self.last_rows = np.minimum(np.maximum(np.arange(len(starts)), WARMUP_DAYS - 1), len(starts) - 1)
        self._has_moved = np.logical_or.accumulate(moved)
        self._has_price = has_price & self._has_moved[self.last_rows]  # a constant ticker is no evidence
        self.is_repeated = self._has_price & ~moved
        self.is_weekend = get_weekdays(self.days) >= SATURDAY
        min_counts = np.maximum(_MIN_REPEAT_SHARE * self._has_price.sum(axis=1), 1)
        self.is_closed = self.is_repeated.sum(axis=1) >= min_counts

    def detect_filled_holidays(self, last_rows: np.ndarray) -> np.ndarray:
        """Test, on the days up to each of `last_rows`, whether closed weekdays exceed the chance rate."""
        from scipy.special import pdtrc

        expected_counts = self._estimate_closed_counts(last_rows) if len(last_rows) else np.empty(0)
        counts = np.cumsum(self.is_closed & ~self.is_weekend)[last_rows]
        # The expected count is doubled, because volatility is correlated across tickers.
        pvalues = pdtrc(np.maximum(counts - 1, 0), 2 * expected_counts)
        return (counts > 0) & (self._has_moved[last_rows].sum(axis=1) > 1) & (pvalues < _MAX_HOLIDAY_PVALUE)

    def _estimate_closed_counts(self, last_rows: np.ndarray) -> np.ndarray:
        """Estimate the number of weekdays up to each of `last_rows` on which all tickers repeat by chance."""
        has_price = self._has_price & ~self.is_weekend[:, None]
        moved = has_price & ~self.is_repeated
        # Each ticker's probability of a repeat is estimated by year, on the days on which another one moved.
        is_open = has_price & (moved.sum(axis=1, keepdims=True) > moved)
        is_open_repeat, has_any_price = is_open & self.is_repeated, has_price.any(axis=1)

        def estimate_count(start: int, stop: int) -> float:
            rows = slice(start, stop)
            probability = (is_open_repeat[rows].sum(axis=0) + 0.1) / (is_open[rows].sum(axis=0) + 0.1)
            return float(np.exp(has_price[rows] @ np.log(probability)) @ has_any_price[rows])

        years = np.arange(
            self.days[0].astype("M8[Y]"), self.days[-1].astype("M8[Y]") + np.timedelta64(1, "Y")
        )
        year_starts = self.days.searchsorted(years.astype("M8[D]"))
        earlier_counts = np.cumsum([0, *starmap(estimate_count, pairwise(year_starts))])
        stops, stop_indices = np.unique(last_rows + 1, return_inverse=True)
        year_indices = year_starts.searchsorted(stops) - 1
        current_counts = [*map(estimate_count, year_starts[year_indices], stops, strict=True)]
        return (earlier_counts[year_indices] + current_counts)[stop_indices]

    def detect_filled_weekends(self, last_rows: np.ndarray) -> np.ndarray:
        """Test, up to each of `last_rows` and for each ticker, whether nearly all Saturdays repeat Friday."""
        is_saturday = (get_weekdays(self.days) == SATURDAY)[:, None]
        repeat_counts, price_counts = (
            np.cumsum(mask & is_saturday, axis=0)[last_rows] for mask in (self.is_repeated, self._has_price)
        )
        return repeat_counts >= np.maximum(_MIN_SATURDAY_COUNT, _MIN_REPEAT_SHARE * price_counts)


def find_filled_days(closes: pd.DataFrame, *, force: bool = False, causal: bool = False) -> list[np.ndarray]:
    """Find the holidays and weekends that a vendor filled with the previous price.

    Parameters
    ----------
    closes : DataFrame of shape (bar_count, ticker_count)
        Closes, with NaN where missing.
    force : bool
        Whether to skip the tests that such days are more frequent than chance explains.
    causal : bool
        Whether each day is tested only on the days up to it, and at least on the first `WARMUP_DAYS`.

    Returns
    -------
    list of ndarray
        For each ticker, its filled days as `datetime64[D]`.
    """
    if len(closes) < 3 or estimate_bar_days(closes.index.to_numpy()) >= 1.5:
        return [np.empty(0, "M8[D]")] * closes.shape[1]
    repeats = _DailyRepeats(closes)
    last_rows = repeats.last_rows if causal else np.full(len(repeats.days), len(repeats.days) - 1)
    is_filled = np.zeros_like(repeats.is_repeated)
    if repeats.is_weekend.any():
        is_filled[repeats.is_weekend] = force or repeats.detect_filled_weekends(last_rows[repeats.is_weekend])
    is_filled[repeats.is_closed] |= (
        force or repeats.detect_filled_holidays(last_rows[repeats.is_closed])[:, None]
    )
    return [repeats.days[mask] for mask in (repeats.is_repeated & is_filled).T]


def exclude_filled_days(
    ticker: str, quotes: Quotes, timestamps: np.ndarray, days: np.ndarray, known_days: np.ndarray
) -> tuple[Quotes, list[Exclusion]]:
    """Drop the bars on `known_days`, flag those on other `days` as unfillable, and record both.

    Parameters
    ----------
    ticker : str
        Ticker of the record.
    quotes : Quotes
        Quotes in ascending order.
    timestamps : ndarray of shape (bar_count,)
        Their timestamps on the joined calendar.
    days, known_days : ndarray of datetime64[D]
        The filled days that all the data shows, and those that were known at the time.
    """
    if not len(days) and not len(known_days):
        return quotes, []
    is_filled, is_known = (np.isin(timestamps.astype("M8[D]"), dates) for dates in (days, known_days))
    rows = np.flatnonzero((is_filled | is_known) & ~np.isnan(quotes.prices))
    record = _record_rows(ticker, quotes.prices, timestamps, rows, ExclusionReason.FILLED)
    return _exclude_bars(quotes, is_filled, is_known), [record]


def exclude_stale_runs(
    ticker: str, quotes: Quotes, timestamps: np.ndarray, *, causal: bool
) -> tuple[Quotes, list[Exclusion]]:
    """Exclude all but the first of `MIN_STALE_RUN` or more equal closes, and record each run.

    An intraday bar with a new positive volume is a real trade at an unchanged price, and is kept.

    Parameters
    ----------
    ticker : str
        Ticker of the records.
    quotes : Quotes
        Quotes in ascending order.
    timestamps : ndarray of shape (bar_count,)
        Their timestamps on the joined calendar.
    causal : bool
        Whether the repeats before a run reaches `MIN_STALE_RUN` are flagged as unfillable, and not dropped.
    """
    rows = np.flatnonzero((quotes.prices > 0) & (quotes.prices < np.inf))
    closes = quotes.prices[rows]
    is_repeat = closes[1:] == closes[:-1]
    if is_repeat.all() or is_repeat.sum() < MIN_STALE_RUN - 1:
        return quotes, []
    if quotes.volumes is not None and estimate_bar_days(timestamps) < 0.9:
        volumes = quotes.volumes[rows]
        is_repeat &= ~((volumes[1:] > 0) & (volumes[1:] != volumes[:-1]))
    # The indices of the first and the last close of each run of equal closes.
    bounds = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).reshape(-1, 2)
    runs = [rows[first + 1 : last + 1] for first, last in bounds[np.diff(bounds)[:, 0] + 1 >= MIN_STALE_RUN]]
    if not runs:
        return quotes, []
    is_stale, is_known = np.zeros((2, len(timestamps)), dtype=bool)
    for run in runs:
        is_stale[run] = True
        is_known[run[MIN_STALE_RUN - 2 :] if causal else run] = True
    records = [_record_rows(ticker, quotes.prices, timestamps, run, ExclusionReason.STALE) for run in runs]
    return _exclude_bars(quotes, is_stale, is_known), records


def _exclude_bars(quotes: Quotes, is_excluded: np.ndarray, is_known: np.ndarray) -> Quotes:
    """Drop the bars that were known to be excluded at the time, and remove only the fills of the others."""
    if (is_hindsight := is_excluded & ~is_known).any():
        fields = {"unfillable": np.where(is_hindsight, 1.0, quotes.fields.get("unfillable", np.nan))}
        if quotes.opens is not None:
            fields["open"] = np.where(is_hindsight, np.nan, quotes.opens)
        quotes = quotes.replace_fields(fields)
    return quotes.select_rows(~is_known)


def _record_rows(
    ticker: str, closes: np.ndarray, timestamps: np.ndarray, rows: np.ndarray, reason: ExclusionReason
) -> Exclusion:
    first, last = pd.Timestamp(timestamps[rows[0]]), pd.Timestamp(timestamps[rows[-1]])
    return Exclusion(ticker, first, last, len(rows), reason, float(closes[rows[0]]))


def find_copied_opens(closes: pd.DataFrame, opens: pd.DataFrame) -> dict[str, pd.Timestamp]:
    """Find the tickers whose opens equal the previous close over a long period, with its approximate start.

    Parameters
    ----------
    closes, opens : DataFrame of shape (bar_count, ticker_count)
        Prices, with NaN where missing.
    """
    start_dates = {}
    for ticker in closes:
        close, open_ = closes[ticker].to_numpy(), opens[ticker].to_numpy()
        bars = np.flatnonzero(~np.isnan(close + open_))
        # A bar with an unchanged close is no evidence about its open.
        moved = close[bars[1:]] != close[bars[:-1]]
        bars, previous = bars[1:][moved], bars[:-1][moved]
        if len(bars) >= _MIN_OPEN_COUNT:
            is_copy = np.isclose(open_[bars], close[previous], rtol=1e-6, atol=0)
            shares = pd.Series(is_copy).rolling(min(_OPEN_WINDOW, len(bars))).mean().to_numpy()
            if len(windows := np.flatnonzero(shares >= _MIN_REPEAT_SHARE)):
                start_dates[ticker] = closes.index[bars[max(0, windows[0] + 1 - _OPEN_WINDOW)]]
    return start_dates
