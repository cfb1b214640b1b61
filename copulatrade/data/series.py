"""One ticker's quotes, and the join of several tickers on their dates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.data.calendar import estimate_bar_days, format_timestamp
from copulatrade.data.exceptions import AmbiguousFormatError, InvalidSeriesError, check_size
from copulatrade.data.panel import Panel
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list

#: Maps each field of a `Panel` to its attribute of `Quotes`.
_FIELD_ATTRIBUTES = {
    "close": "prices",
    "open": "opens",
    "volume": "volumes",
    "traded": "traded",
    "halted": "halted",
    "unfillable": "unfillable",
    "split_factor": "split_factors",
    "split": "splits",
    "dividend": "dividends",
    "total_return": "total_returns",
    "price_return": "price_returns",
}
#: One zone keeps a UTC offset for longer than this. Offsets that alternate faster belong to several zones.
_MIN_OFFSET_DURATION = np.timedelta64(20, "D")


@dataclass(frozen=True)
class Quotes:
    """A ticker's prices from one source, oldest first. Dates may repeat, and a price may be NaN."""

    dates: np.ndarray  # in the exchange's time zone
    prices: np.ndarray
    column: str
    origin: str
    utc: np.ndarray | None = None  # for intraday bars whose offset is known
    warnings: list[str] = field(default_factory=list)
    opens: np.ndarray | None = None  # beside `prices` and adjusted as they are, if asked for and offered
    #: With `SourceOptions.volumes`, if offered: the shares traded, such that prices x volumes is the value
    #: traded;
    #: and the close before any adjustment for splits or dividends.
    volumes: np.ndarray | None = None
    traded: np.ndarray | None = None
    #: 1 on the last bar before a halt, until resampling; and the input bars of resampled quotes.
    halted: np.ndarray | None = None
    finer: Quotes | None = None
    #: Whether the source states that `prices` are adjusted for splits.
    adjusted: bool = False
    #: Beside `traded`, if the source states its splits: the product of all later split ratios.
    split_factors: np.ndarray | None = None
    #: Stated events by bar, which `apply_corporate_actions` consumes: split ratios, cash dividends per share,
    #: and CRSP's returns with and without dividends.
    splits: np.ndarray | None = None
    dividends: np.ndarray | None = None
    total_returns: np.ndarray | None = None
    price_returns: np.ndarray | None = None
    #: The currency of `prices`, if a file states it.
    currency: str | None = None
    #: 1 on a close that later bars show to be stale, and NaN elsewhere.
    unfillable: np.ndarray | None = None

    @property
    def timestamps(self) -> np.ndarray:
        """UTC timestamps if they are known, or else the local ones."""
        return self.dates if self.utc is None else self.utc

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """The arrays that are set, by their field name in a `Panel`."""
        return {
            name: values
            for name, attribute in _FIELD_ATTRIBUTES.items()
            if (values := getattr(self, attribute)) is not None
        }

    def replace_fields(self, fields: Mapping[str, np.ndarray]) -> Quotes:
        """Return a copy with some arrays replaced.

        Parameters
        ----------
        fields : mapping of str to ndarray of shape (bar_count,)
            Arrays by their field name in a `Panel`.
        """
        changes: dict[str, Any] = {_FIELD_ATTRIBUTES[name]: values for name, values in fields.items()}
        return replace(self, **changes)

    def select_rows(self, rows: np.ndarray) -> Quotes:
        """Select bars by position.

        Parameters
        ----------
        rows : ndarray
            Indices or a mask.
        """
        redated = replace(self, dates=self.dates[rows], utc=None if self.utc is None else self.utc[rows])
        return redated.replace_fields({name: values[rows] for name, values in self.fields.items()})


def merge_quotes(ticker: str, parts: list[Quotes], keep: str | None) -> Quotes:
    """Merge all quotes of one ticker into one price per date.

    Parameters
    ----------
    ticker : str
        Name used in messages.
    parts : list of Quotes
        Quotes from each file or service.
    keep : {"first", "last"} or None
        Which of two conflicting prices to keep. With None, a conflict is an error.
    """
    quotes = parts[0] if len(parts) == 1 else _concatenate_quotes(ticker, parts)
    timestamps = quotes.timestamps.view(np.int64)
    if (timestamps[1:] > timestamps[:-1]).all():
        return quotes
    quotes = quotes.select_rows(np.flatnonzero(~np.isnan(quotes.prices)))
    repeats = quotes.timestamps[1:] == quotes.timestamps[:-1]
    if not repeats.any():
        return quotes
    conflicts = np.flatnonzero(
        repeats & ~np.isclose(quotes.prices[1:], quotes.prices[:-1], rtol=1e-9, atol=0)
    )
    if len(conflicts) and not keep:
        row = conflicts[0]
        if len({part.origin for part in parts}) > 1:
            alternative = "if the files hold different series, name each with --data TICKER=FILE."
        else:
            alternative = "--ticker-column if the rows are different securities."
        raise AmbiguousFormatError(
            f"In {quotes.origin}, {ticker} has a duplicate date with conflicting prices: "
            f"{format_timestamp(quotes.dates[row])} is both {quotes.prices[row]:.10g} and "
            f"{quotes.prices[row + 1]:.10g} ({len(conflicts):,} in all).",
            f"Pass --duplicates first or --duplicates last; or {alternative}",
        )
    example = format_timestamp(quotes.dates[conflicts[0] if len(conflicts) else repeats.argmax()])
    outcome = (
        f"The {keep} price of each was kept." if len(conflicts) else "Their prices agree; each counts once."
    )
    warning = f"{ticker} has duplicate dates ({repeats.sum():,}, such as {example}). {outcome}"
    keep_mask = np.append(~repeats, True) if keep == "last" else np.insert(~repeats, 0, True)
    return replace(quotes.select_rows(keep_mask), warnings=[*quotes.warnings, warning])


def _concatenate_quotes(ticker: str, pieces: list[Quotes]) -> Quotes:
    origins = list(dict.fromkeys(piece.origin for piece in pieces))
    warnings = [warning for piece in pieces for warning in piece.warnings]
    if len(origins) > 1:
        warnings.append(
            f"{ticker} was joined from {format_list(origins, 3)}. Check that they are adjusted alike."
        )
    currencies = sorted({piece.currency for piece in pieces if piece.currency})
    if len(currencies) > 1:
        raise InvalidSeriesError(
            f"In {format_list(origins, 3)}, {ticker} has prices in {format_list(currencies)}.",
            "Give each file its own ticker with --data TICKER=FILE.",
        )
    utc_arrays = [piece.utc for piece in pieces if piece.utc is not None]
    combined = Quotes(
        np.concatenate([piece.dates for piece in pieces]),
        np.concatenate([piece.prices for piece in pieces]),
        ", ".join(dict.fromkeys(piece.column for piece in pieces)),
        format_list(origins, 3),
        np.concatenate(utc_arrays) if len(utc_arrays) == len(pieces) else None,
        warnings,
        adjusted=all(piece.adjusted for piece in pieces),
        currency=next(iter(currencies), None),
    )
    for name in {name for piece in pieces for name in piece.fields} - {"close"}:
        parts = [piece.fields.get(name, np.full(len(piece.dates), np.nan)) for piece in pieces]
        combined = combined.replace_fields({name: np.concatenate(parts)})
    return combined.select_rows(np.argsort(combined.timestamps, kind="stable"))


def join_quotes(series: dict[str, Quotes], include_opens: bool = False) -> tuple[Panel, list[str]]:
    """Outer-join the quotes on their timestamps, and return the panel and any warnings.

    Parameters
    ----------
    series : dict of str to Quotes
        Quotes by ticker. The panel has each field that any of them has.
    include_opens : bool
        Whether to add the field "open" even if no ticker has it.
    """
    ticker_timestamps, warnings = align_time_zones(series)
    distinct = list({id(timestamps): timestamps for timestamps in ticker_timestamps}.values())
    dates = distinct[0]
    if not all(np.array_equal(timestamps, dates) for timestamps in distinct[1:]):
        dates = np.sort(pd.unique(np.concatenate(distinct)))
        warnings += _check_bar_sizes(series)
    check_size("The table of these tickers", cells=len(dates) * len(series))
    ticker_fields = [quotes.fields for quotes in series.values()]
    names = [
        name
        for name in _FIELD_ATTRIBUTES
        if (include_opens and name == "open") or any(name in available for available in ticker_fields)
    ]
    values = np.full((len(names), len(series), len(dates)), np.nan)  # field, ticker, date
    for column, (timestamps, fields) in enumerate(zip(ticker_timestamps, ticker_fields, strict=True)):
        rows = slice(None) if len(timestamps) == len(dates) else np.searchsorted(dates, timestamps)
        for name, field_values in fields.items():
            values[names.index(name), column, rows] = field_values
    if (empty := np.isnan(values[0]).all(axis=0)).any():
        dates, values = dates[~empty], values[:, :, ~empty]
    index = pd.DatetimeIndex(dates, name="date")
    tables = [pd.DataFrame(table.T, index=index, columns=list(series), copy=False) for table in values]
    return Panel(dict(zip(names, tables, strict=True))), warnings


def drop_repeated_hour(series: dict[str, Quotes]) -> tuple[dict[str, Quotes], list[str]]:
    """Drop the bars whose local time has already passed, after clocks go back in autumn.

    That keeps local timestamps ascending without changing an earlier bar. Tickers in different zones are
    returned unchanged, because `align_time_zones` moves them to UTC.

    Parameters
    ----------
    series : dict of str to Quotes
        Quotes by ticker.
    """
    zoned = {id(quotes.utc): quotes for quotes in series.values() if quotes.utc is not None}
    if not zoned:
        return series, []
    utc = np.concatenate([quotes.timestamps for quotes in zoned.values()])
    offsets = np.concatenate([quotes.dates for quotes in zoned.values()]) - utc
    if (offsets == offsets[:1]).all():
        return series, []
    order = np.argsort(utc, kind="stable")
    utc, offsets = utc[order], offsets[order]
    change_times = utc[1:][offsets[1:] != offsets[:-1]]
    is_one_zone = (np.diff(change_times) > _MIN_OFFSET_DURATION).all()
    local = utc + offsets
    is_repeated = (local[1:] <= np.maximum.accumulate(local)[:-1]) & (utc[1:] > utc[:-1])
    if not is_one_zone or not is_repeated.any():
        return series, []
    repeated_utc = utc[1:][is_repeated]
    warning = (
        f"Clocks go back on {format_timestamp(local[1:][is_repeated][0].astype('M8[D]'))}, so bars that "
        f"repeat a local time were left out ({len(repeated_utc):,} in all). --timezone UTC keeps them."
    )
    return {
        ticker: quotes if quotes.utc is None else quotes.select_rows(~np.isin(quotes.utc, repeated_utc))
        for ticker, quotes in series.items()
    }, [Diagnostic(warning, "repeated hour")]


def align_time_zones(series: dict[str, Quotes]) -> tuple[list[np.ndarray], list[str]]:
    """Return each ticker's timestamps and any warnings: local times, or UTC if the tickers' zones differ.

    Parameters
    ----------
    series : dict of str to Quotes
        Quotes by ticker.
    """
    local = [quotes.dates for quotes in series.values()]
    zoned = list({id(quotes.utc): quotes for quotes in series.values() if quotes.utc is not None}.values())
    if not zoned:
        return local, []
    warnings: list[str] = []
    if naive_tickers := [ticker for ticker, quotes in series.items() if quotes.utc is None]:
        warning = (
            f"The times of {format_list(naive_tickers, 5)} have no UTC offset, but the others do. Check that "
            "they share a time zone; --timezone moves the others to theirs."
        )
        warnings.append(Diagnostic(warning, "clocks"))
    utc = np.concatenate([quotes.timestamps for quotes in zoned])
    order = np.argsort(utc, kind="stable")
    steps = np.diff(np.concatenate([quotes.dates for quotes in zoned])[order].view(np.int64))
    if np.array_equal(np.sign(steps), np.sign(np.diff(utc[order].view(np.int64)))):
        return local, warnings
    warning = "Times are in UTC, because the tickers' UTC offsets differ. --timezone chooses another zone."
    warnings.append(Diagnostic(warning, "mixed zones"))
    return [quotes.timestamps for quotes in series.values()], warnings


def _check_bar_sizes(series: dict[str, Quotes]) -> list[str]:
    steps = {
        ticker: estimate_bar_days(quotes.timestamps)
        for ticker, quotes in series.items()
        if len(quotes.dates) > 5
    }
    if not steps or max(steps.values()) < 1.9 * min(steps.values()):
        return []
    finest, coarsest = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
    warning = (
        f"The bars of {coarsest} are {steps[coarsest] / steps[finest]:.0f} times as long as those of "
        f"{finest}, so two prices with the same date may not be from the same moment."
        " Export bars of one size, or pass the longer one as --resample."
    )
    return [Diagnostic(warning, "bar sizes", (coarsest, finest))]
