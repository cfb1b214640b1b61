"""Parse calendar dates from text, and infer the day/month order of a column."""

import contextlib
import functools
import re
from datetime import date, datetime

import numpy as np

from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.table import fold_text

_MONTH_LOCALES = ("en", "de", "de_AT", "es", "fr", "it", "nl", "pt", "ru", "sv")
#: German and Dutch spellings of March that are not prefixes of its full name.
_MARCH_SPELLINGS = ("maerz", "mrz", "mrt")
_IGNORED_WORDS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\bde\b|(?<=\d)(?:st|nd|rd|th|er)\b")
# The words for year, month and day in East Asia and Russia, and a weekday after the date.
_DATE_WORDS = re.compile(r"\(\w{1,3}\)$|,?(?:星期|周)?[一二三四五六]$|[年月日년월일]|(?<=\d) ?\u0433\.?$")
# Taiwan counts its years from 1912, so they have had three digits since 2011.
_match_minguo_date, _MINGUO_ERA = re.compile(r"1[0-4]\d/\d\d/\d\d").fullmatch, 1911
# Thailand's years are 543 ahead.
_BUDDHIST_YEARS, _BUDDHIST_ERA = range(2480, 2600), 543
_match_month_year = re.compile(r"([^\W\d_]{3,})\.?[-/ ]'?(\d\d)").fullmatch
_FORMAT_BY_ORDER = {"dmy": "%d{0}%m{0}{1}", "mdy": "%m{0}%d{0}{1}", "ymd": "{1}{0}%m{0}%d"}

#: The date under each valid field order ("dmy", "mdy", "ymd"), or under "any" if it is unambiguous.
DateCandidates = dict[str, date]


@functools.cache
def _load_month_names() -> dict[str, int]:
    from babel.dates import get_month_names

    return dict.fromkeys(_MARCH_SPELLINGS, 3) | {
        fold_text(name): month
        for locale in _MONTH_LOCALES
        for context in ("format", "stand-alone")  # Russian inflects a month inside a date.
        for month, name in get_month_names("wide", context, locale).items()
    }


@functools.lru_cache(maxsize=256)
def _parse_month(word: str) -> int:
    """Return the number of the only month whose name starts with `word`, or 0."""
    months = {month for name, month in _load_month_names().items() if name.startswith(word)}
    return months.pop() if len(months) == 1 and len(word) >= 3 else 0


def _split_date_fields(text: str) -> dict[str, tuple[str, str | int, str | int]]:
    """Return (year, month, day) for each possible field order of `text`."""
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?(?:\.0)?|(\d{4})[-/mM](\d\d?)", text):
        return {"any": (match[1] or match[4], match[2] or match[5], match[3] or 1)}
    if match := re.fullmatch(r"(\d{4})[- ]?[qQ]([1-4])", text):
        return {"any": (match[1], 3 * int(match[2]), 1)}
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _IGNORED_WORDS.sub(" ", fold_text(_DATE_WORDS.sub(" ", text))))
    numbers = [part for part in parts if part.isdigit()]
    if not numbers:  # Most header cells end here, before any locale data is loaded.
        return {}
    months = [_parse_month(part) for part in parts if not part.isdigit()]
    if len(months) == 1 and len(numbers) == 1 and len(numbers[0]) == 4:
        return {"any": (numbers[0], months[0], 1)}
    if len(months) == 1 and len(numbers) == 2:
        a, b = numbers
        if len(a) == 4:
            return {"any": (a, months[0], b)}
        if len(b) == 4 or not parts[0].isdigit():
            return {"any": (b, months[0], a)}
        return {"dmy": (b, months[0], a), "ymd": (a, months[0], b)}
    if months or len(numbers) != 3 or re.search(r"[:$]|\d,\d", text):
        return {}
    a, b, c = numbers
    if len(a) == 4:
        return {"any": (a, b, c)}
    if _match_minguo_date(text):
        return {"any": (str(int(a) + _MINGUO_ERA), b, c)}
    return {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) < 4 else {})


def parse_date_candidates(text: str) -> DateCandidates:
    """Return every valid date that a string can denote, by field order.

    Parameters
    ----------
    text : str
        Date without a time of day.
    """
    candidates = {}
    for order, (year, month, day) in _split_date_fields(text).items() if len(text) < 50 else ():
        full_year = int(year) - _BUDDHIST_ERA * (int(year) in _BUDDHIST_YEARS)
        if len(year) == 2:  # prices are not from the future
            full_year += 2000 if 2000 + full_year <= date.today().year + 1 else 1900
        with contextlib.suppress(ValueError, OverflowError):
            if len(year) in (2, 4) and 1700 <= full_year < 2262:
                candidates[order] = date(full_year, int(month), int(day))
    return candidates


def parse_with_format(text: str, date_format: str) -> datetime | None:
    """Parse a string with a strptime format, or return None if it does not match.

    Parameters
    ----------
    text : str
        Date or timestamp. Buddhist-era years are converted.
    date_format : str
        Format for `datetime.strptime`.
    """
    try:
        timestamp = datetime.strptime(text, date_format)
    except ValueError, re.error:
        return None
    if timestamp.year in _BUDDHIST_YEARS:
        return (
            timestamp.replace(year=timestamp.year - _BUDDHIST_ERA)
            if timestamp.day < 29 or timestamp.month != 2
            else None
        )
    is_future = "%y" in date_format and timestamp.year > date.today().year + 1
    return timestamp.replace(year=timestamp.year - 100) if is_future else timestamp


def parse_dates(texts: list[str], date_format: str | None, table_name: str) -> np.ndarray:
    """Parse a column of dates with one field order for all rows.

    Parameters
    ----------
    texts : list of str
        Dates without a time of day.
    date_format : str or None
        User's strptime format; None infers the order.
    table_name : str
        Name for error messages.

    Returns
    -------
    ndarray of datetime64[D]
        One date for each string, NaT where it is invalid.
    """
    if date_format:
        formatted_dates = [parse_with_format(text, date_format) for text in texts]
        if any(formatted_dates):
            return np.array(formatted_dates, "M8[D]")
    if any(map(_match_minguo_date, texts)):
        texts = [
            re.sub(r"^\d\d(?=/\d\d/\d\d$)", lambda year: str(int(year[0]) + _MINGUO_ERA), t) for t in texts
        ]
    texts = _expand_month_year_dates(texts)
    has_short_years = _have_short_years(texts)
    candidates_by_row = [
        parse_date_candidates(re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3", t) if has_short_years else t)
        for t in texts
    ]
    ambiguous = {
        text: candidates
        for text, candidates in zip(texts, candidates_by_row, strict=True)
        if candidates and "any" not in candidates
    }
    if ambiguous and date_format:
        raise AmbiguousFormatError(
            f"{table_name}: the date {next(iter(ambiguous))!r} does not fit --date-format {date_format}.",
            "Correct it.",
        )
    unambiguous = [candidates["any"] for candidates in candidates_by_row if "any" in candidates]
    if ambiguous and len(unambiguous) > 5 and all(day.day <= 12 for day in unambiguous):
        raise AmbiguousFormatError(
            f"{table_name}: only the dates up to the 12th of a month are real dates; the rest are text such "
            f"as {next(iter(ambiguous))!r}. A spreadsheet has probably swapped their day and month.",
            "Export the file again.",
        )
    order = _infer_field_order(ambiguous, table_name) if ambiguous else "any"
    return np.array(
        [candidates.get("any") or candidates.get(order) for candidates in candidates_by_row], "M8[D]"
    )


def _expand_month_year_dates(texts: list[str]) -> list[str]:
    """Read "Jan-11" as January 2011 if the dates then have monthly or quarterly steps."""
    if not any(map(_match_month_year, texts[:3])):
        return texts
    expanded = [f"{parts[1]} 1 {parts[2]}" if (parts := _match_month_year(text)) else text for text in texts]
    months = [12 * day.year + day.month for text in expanded for day in parse_date_candidates(text).values()]
    return expanded if len(months) > 2 and np.isin(abs(np.diff(months)), (1, 3)).mean() > 0.9 else texts


def _have_short_years(texts: list[str]) -> bool:
    """Check whether six-digit dates have two-digit years (YYMMDD), because too few are valid as YYYYMM."""
    six_digit_texts = [text for text in texts if re.fullmatch(r"\d{6}", text)]
    valid_month_count = sum(
        1800 <= int(t[:4]) <= date.today().year + 1 and 1 <= int(t[4:]) <= 12 for t in six_digit_texts
    )
    return 2 * len(six_digit_texts) > max(len(texts), 20) and valid_month_count < 0.75 * len(six_digit_texts)


def _infer_field_order(dates: dict[str, DateCandidates], table_name: str) -> str:
    ordinals_by_order = {
        order: [candidates[order].toordinal() for candidates in dates.values()]
        for order in _FORMAT_BY_ORDER
        if all(order in candidates for candidates in dates.values())
    }
    if not ordinals_by_order:
        first, second = [
            next(t for t, candidates in dates.items() if o not in candidates) for o in ("mdy", "dmy")
        ]
        raise AmbiguousFormatError(
            f"{table_name}: no one order of day and month fits both {first!r} and {second!r}.",
            "Write all the dates in one form.",
        )
    # Parsed year first, consecutive dates such as 15/01/20 would be a year apart.
    total_steps = {order: np.abs(np.diff(days)).sum() for order, days in ordinals_by_order.items()}
    if "ymd" in ordinals_by_order and total_steps["ymd"] > min(total_steps.values()):
        del ordinals_by_order["ymd"]
    elif (
        "ymd" in ordinals_by_order
        and len(dates) > 31
        and sum(steps < 10 * total_steps["ymd"] for steps in total_steps.values()) == 1
    ):
        return "ymd"  # Year last would give one-year steps. Up to 31 such dates could be annual data.
    if "dmy" in ordinals_by_order and all(re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text) for text in dates):
        ordinals_by_order.pop("mdy", None)  # Dot-separated dates are never month first.
    if len({tuple(days) for days in ordinals_by_order.values()}) == 1:
        return next(iter(ordinals_by_order))
    example = next(
        text
        for text, candidates in dates.items()
        if len({candidates[order] for order in ordinals_by_order}) > 1
    )
    separator = "".join(re.findall(r"[-/. ]", example)[:1])
    year = "%Y" if re.search(r"\b\d{4}\b", example) else "%y"
    month = "%b" if re.search("[A-Za-z]", example) else "%m"
    formats = [
        _FORMAT_BY_ORDER[order].format(separator, year).replace("%m", month) for order in ordinals_by_order
    ]
    interpretations = " or ".join(
        f"{dates[example][order]:%d %B %Y}".lstrip("0") for order in ordinals_by_order
    )
    raise AmbiguousFormatError(
        f"{table_name}: the date {example!r} could be {interpretations}, and no other date shows the order "
        "of day and month.",
        "Pass " + " or ".join(f'--date-format "{flag}"' for flag in formats) + ".",
    )
