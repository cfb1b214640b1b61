"""Options that select the price source and resolve ambiguities in price files."""

import codecs
import contextlib
import os
import re
import zoneinfo
from contextvars import ContextVar
from dataclasses import InitVar, dataclass
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from copulatrade.config.options import format_flag, option
from copulatrade.config.values import convert_value, split_names
from copulatrade.errors import InputError

INTERVALS = ("1m", "2m", "5m", "15m", "30m", "60m", "90m", "1h", "1d", "1wk", "1mo", "3mo")
#: Yahoo's codes for hundredths of a currency, and the currency of each.
MINOR_UNITS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
_NULLABLE_OPTIONS = (
    "start",
    "end",
    "timezone",
    "file_timezone",
    "resample",
    "currency",
    "date_format",
    "decimal",
    "encoding",
    "duplicates",
)
_TEXT_OPTIONS = (
    *("date_format", "date_column", "price_column", "ticker_column"),
    *("encoding", "sheet", "timezone", "file_timezone"),
)
#: Whether the sample replaces an unreachable Yahoo. Only the command line's research commands set it.
sample_fallback: ContextVar[bool] = ContextVar("sample_fallback", default=False)


class StockSplit(NamedTuple):
    """From `date` on, `ticker` has `ratio` new shares for each old one."""

    ticker: str
    date: date
    ratio: float


class UnrecordedData(tuple[str, ...]):
    """The empty `data` of a saved run that was given a DataFrame."""


def _option(default: Any, help: str, metavar: str | None = None) -> Any:
    return option(default, help, panel="Prices", metavar=metavar)


@dataclass(frozen=True)
class SourceOptions:
    """Options that select the prices to load. Every field is a JSON value after validation."""

    data: tuple[str, ...] = _option(
        (),
        "sample, yahoo, ccxt:EXCHANGE, a file, a directory or TICKER=FILE; repeatable. Without it: Yahoo.",
        "SOURCE",
    )
    start: str | None = _option(None, "First date, inclusive.", "DATE")
    end: str | None = _option(None, "Last date, inclusive.", "DATE")
    interval: str = _option("1d", f"Bar size asked of Yahoo or ccxt: {', '.join(INTERVALS)}.", "SIZE")
    refresh: bool = _option(False, "Download again, even if the prices are cached.")
    offline: bool = _option(False, "Download nothing: use cached prices, however old.")
    date_format: str | None = _option(None, "How a file writes dates, such as %d/%m/%Y.", "FORMAT")
    date_column: str | None = _option(None, "A file's column of dates.", "COLUMN")
    price_column: str | None = _option(None, "A file's column of prices.", "COLUMN")
    ticker_column: str | None = _option(None, "A file's column that names the securities.", "COLUMN")
    decimal: str | None = _option(None, "A file's decimal mark: point or comma.", "MARK")
    encoding: str | None = _option(None, "A file's text encoding, such as cp1250.", "NAME")
    sheet: str | None = _option(None, "A workbook's sheet of prices.", "NAME")
    timezone: str | None = _option(
        None, "The exchange's zone, such as Asia/Tokyo. Times are converted to it.", "ZONE"
    )
    duplicates: str | None = _option(None, "Of two prices for one date, keep the first or last.", "WHICH")
    resample: str | None = _option(
        None, "Make coarser bars from finer ones, such as 15m, 1h, 1d, 1wk or 1mo.", "SIZE"
    )
    drop_filled: bool = _option(
        False, "Drop days that only repeat the last price, even if they are too few to be detected."
    )
    currency: str | None = _option(None, "Convert Yahoo's prices into this currency, such as USD.", "CODE")
    file_timezone: str | None = _option(
        None, "The zone of a file's times that have no UTC offset, such as UTC.", "ZONE"
    )
    adjusted: bool = _option(False, "The prices are adjusted for splits, so every lasting jump is real.")
    stock_splits: tuple[str, ...] = _option(
        (), "Splits that the prices are not adjusted for, such as AAPL:2020-08-31:4.", "TICKER:DATE:RATIO"
    )
    #: Whether to read opening prices too, and volumes with traded prices; and whether to apply the
    #: data-quality rules, and causally (a price that only later bars expose loses only its fills).
    #: The run decides that, not the user, so each is an InitVar: `replace` keeps it,
    #: while flags and saved settings, which list fields, omit it.
    if TYPE_CHECKING:
        opens: bool = False
        volumes: bool = False
        cleaned: bool = False
        causal: bool = False
    else:
        opens: InitVar[bool] = False
        volumes: InitVar[bool] = False
        cleaned: InitVar[bool] = False
        causal: InitVar[bool] = False

    def __post_init__(
        self,
        opens: bool = False,  # noqa: RUF033
        volumes: bool = False,  # noqa: RUF033
        cleaned: bool = False,  # noqa: RUF033
        causal: bool = False,  # noqa: RUF033
    ) -> None:
        for name in _NULLABLE_OPTIONS:
            if str(getattr(self, name)).lower() == "none":
                object.__setattr__(self, name, None)
        validated: dict[str, Any] = {
            name: _validate_text(name, getattr(self, name)) for name in _TEXT_OPTIONS
        }
        validated |= {
            "data": _validate_sources(self.data),
            "start": _validate_date("--start", self.start),
            "end": _validate_date("--end", self.end),
            "interval": _validate_choice("--interval", self.interval or "1d", INTERVALS),
            "resample": _validate_bar_size(self.resample),
            "currency": _validate_currency(self.currency),
            "opens": bool(opens),
            "volumes": bool(volumes),
            "cleaned": bool(cleaned),
            "causal": bool(causal),
            "stock_splits": _validate_stock_splits(self.stock_splits),
            "decimal": _validate_choice(
                "--decimal",
                {".": "point", ",": "comma"}.get(str(self.decimal), self.decimal),
                ("point", "comma"),
            ),
            "duplicates": _validate_choice("--duplicates", self.duplicates, ("first", "last")),
        }
        for name, value in validated.items():
            object.__setattr__(self, name, value)
        self._check()

    def _check(self) -> None:
        start, stop = self.date_range
        if start and stop and start >= stop:
            raise InputError(f"--start {self.start} is after --end {self.end}. Swap them.")
        for name in ("refresh", "offline", "drop_filled", "adjusted"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if len(services := [source for source in self.data if is_remote_source(source)]) > 1:
            raise InputError(f"--data names both {services[0]} and {services[1]}. Download from one of them.")
        if self.exchange == "":
            raise InputError("--data ccxt: needs the name of an exchange, as in ccxt:binanceusdm.")
        if self.exchange and self.currency:
            raise InputError(f"--currency converts only Yahoo's prices, not {self.exchange}'s. Drop it.")
        if self.refresh and self.offline:
            raise InputError("--refresh downloads and --offline forbids it. Drop one of them.")
        if self.resample and self.interval.endswith(("wk", "mo")):
            raise InputError(f"--resample and --interval {self.interval} both set the bar size. Drop one.")
        if self.date_format and "%" not in self.date_format:
            raise InputError(
                f"--date-format {self.date_format!r} has no % codes. Write it like %d/%m/%Y or %m/%d/%y."
            )
        try:
            codecs.encode("", self.encoding or "utf-8").decode(self.encoding or "utf-8")
        except LookupError, TypeError, AttributeError, ValueError:
            raise InputError(f"Unknown --encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252.") from None
        for name in ("timezone", "file_timezone"):
            if (zone := getattr(self, name)) and zone not in zoneinfo.available_timezones():
                raise InputError(
                    f"Unknown {format_flag(name)} {zone!r}. Name one like America/New_York or UTC."
                )

    @property
    def exchange(self) -> str | None:
        """The name in `--data ccxt:NAME`."""
        names = [source.removeprefix("ccxt:").lower() for source in self.data if source.startswith("ccxt:")]
        return names[0] if names else None

    @property
    def date_range(self) -> tuple[datetime | None, datetime | None]:
        """The inclusive start and exclusive end of the requested period."""
        return _parse_period(self.start)[0] if self.start else None, _parse_period(self.end)[
            1
        ] if self.end else None


def is_remote_source(source: str) -> bool:
    """Return whether a source is a download service, whose prices may be revised.

    Parameters
    ----------
    source : str
        One value of the `data` option.
    """
    return source == "yahoo" or source.startswith("ccxt:")


def parse_stock_split(text: str) -> StockSplit:
    """Parse one entry of the `stock_splits` option.

    Parameters
    ----------
    text : str
        TICKER:DATE:RATIO, where the ratio is a number or a fraction.
    """
    number = r"\d{1,9}(?:\.\d{1,20})?"
    if match := re.fullmatch(rf"(.+):(\d{{4}}-\d\d-\d\d):({number})(?:/({number}))?", text):
        with contextlib.suppress(ValueError, ZeroDivisionError):
            if ratio := float(match[3]) / float(match[4] or 1):
                return StockSplit(match[1], date.fromisoformat(match[2]), ratio)
    raise InputError(
        f"--stock-splits takes TICKER:DATE:RATIO, not {text!r}. The ratio is the new shares for one old "
        "share, as in AAPL:2020-08-31:4 or GE:2021-08-02:1/8."
    )


def _validate_stock_splits(value: Any) -> tuple[str, ...]:
    entries = tuple(dict.fromkeys(split_names(value or ())))
    keys = [(split.ticker.casefold(), split.date) for split in map(parse_stock_split, entries)]
    if repeated := [entry for index, entry in enumerate(entries) if keys[index] in keys[:index]]:
        raise InputError(
            f"--stock-splits has two entries for the ticker and date of {repeated[0]}. Drop one."
        )
    return entries


def _parse_period(text: str) -> tuple[datetime, datetime]:
    """Return the inclusive start and exclusive end of a year, month, day or instant."""
    if match := re.fullmatch(r"(\d{4})(?:-(\d\d?))?", text):
        year, first_month, last_month = int(match[1]), int(match[2] or 1), int(match[2] or 12)
        return datetime(year, first_month, 1), datetime(year + last_month // 12, last_month % 12 + 1, 1)
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        year, month, day = (int(part) for part in match.groups() if part)
        return datetime(year, month, day), datetime(year, month, day) + timedelta(days=1)
    # Bars use the exchange's local time, so a bound's UTC offset is ignored.
    instant = datetime.fromisoformat(text).replace(tzinfo=None)
    return instant, instant + timedelta(microseconds=1)


def _validate_date(flag: str, value: object) -> str | None:
    if value is None:
        return None
    text = (value.isoformat() if isinstance(value, date) else str(value)).strip()
    try:
        _parse_period(text)
    except ValueError, OverflowError:
        raise InputError(f"{flag} {text!r} is not a date. Write it as YYYY-MM-DD.") from None
    return text


def parse_bar_size(size: str) -> tuple[int, str]:
    """Parse a bar size into a count and a unit.

    Parameters
    ----------
    size : str
        A size such as "15m" or "4h".

    Returns
    -------
    tuple of (int, str)
        The unit is "m", "d", "wk" or "mo". Hours are converted to minutes.
    """
    match = re.fullmatch(r"([1-9]\d{0,3})(m|h|d|wk|mo)", size)
    count, unit = (int(match[1]), match[2]) if match else (0, "")
    count, unit = (60 * count, "m") if unit == "h" else (count, unit)
    # Each size divides a day or a year, so that where a bar begins never depends on the first date.
    cycle_lengths = {"m": 24 * 60, "d": 1, "wk": 1, "mo": 12}
    if not match or cycle_lengths[unit] % count:
        raise InputError(
            f"--resample {size!r} is not a bar size. Give minutes or hours that divide a day (5m, 4h), "
            "1d, 1wk, or months that divide a year (1mo, 3mo)."
        )
    return (1, "d") if (count, unit) == (24 * 60, "m") else (count, unit)


def _validate_bar_size(value: object) -> str | None:
    if value is None or value == "":
        return None
    text = str(value).strip()
    # "1M" commonly means a month, and must not be read as a minute.
    text = text if text.endswith("M") else text.lower()
    text = re.sub(r"w$", "wk", re.sub(r"min$", "m", text))
    parse_bar_size(text)
    return text


def _validate_currency(value: object) -> str | None:
    if value is None or value == "":
        return None
    if not re.fullmatch(r"[A-Za-z]{3}", text := str(value).strip()):
        raise InputError(f"--currency takes a code of three letters, such as USD or EUR, not {value!r}.")
    if text in MINOR_UNITS or text.upper() in MINOR_UNITS:
        major_currency = MINOR_UNITS.get(text) or MINOR_UNITS[text.upper()]
        raise InputError(f"--currency {text} is a hundredth of a currency. Pass --currency {major_currency}.")
    return text.upper()


def _validate_sources(data: object) -> tuple[str, ...]:
    sources = data if isinstance(data, list | tuple) else () if data is None else (data,)
    if not all(isinstance(source, str | os.PathLike) and str(source).strip() for source in sources):
        raise InputError(
            f"--data takes sample, yahoo, ccxt:EXCHANGE, or paths of files or directories, not {data!r}."
        )
    return tuple(dict.fromkeys(os.fspath(source) for source in sources))


def _validate_text(name: str, value: object) -> str | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, str | int)):
        raise InputError(f"--{name.replace('_', '-')} takes text, not {value!r}.")
    return None if value in (None, "") else str(value)


def _validate_choice(flag: str, value: object, choices: tuple[str, ...]) -> str | None:
    return None if value is None else convert_value(value, str, flag, choices=choices)
