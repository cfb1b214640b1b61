"""Parse the `hours` option."""

import re
from typing import Any

from copulatrade.errors import InputError

_MINUTES_PER_DAY = 24 * 60
_TIME_PATTERN = r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"


def parse_hours_option(value: Any) -> str | None:
    """Normalize trading hours to HH:MM-HH:MM.

    Parameters
    ----------
    value : str, pair of times or None
        Start and end of the session.
    """
    if value is None or str(value).lower() == "none":
        return None
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    match = re.fullmatch(rf"\s*{_TIME_PATTERN}(?::00)?\s*[-\N{{EN DASH}}]\s*{_TIME_PATTERN}(?::00)?\s*", text)
    if not match or match[1] == "24":
        raise InputError(f"--hours takes two times on the clock of the prices, as 09:30-16:00, not {text!r}.")
    return f"{match[1]:0>2}:{match[2]}-{match[3]:0>2}:{match[4]}"


def get_session_minutes(hours: str) -> tuple[int, int]:
    """Return the session's start and end, in minutes since the midnight before its start.

    Parameters
    ----------
    hours : str
        HH:MM-HH:MM.
    """
    start, end = (60 * int(time[:2]) + int(time[3:]) for time in hours.split("-"))
    return start, end if end > start else end + _MINUTES_PER_DAY
