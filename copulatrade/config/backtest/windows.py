"""Options for the walk-forward training and trading windows."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import Any

from copulatrade.config.options import OptionGroup, format_flag, option
from copulatrade.errors import InputError

#: Months in each period of --refit other than week.
REFIT_MONTHS = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_PERIODS = ("week", *REFIT_MONTHS)
_option = partial(option, panel="Windows", grid="fit")


def _parse_split(value: Any) -> str | float | None:
    if str(value).lower() == "none":
        return None
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    try:
        datetime.fromisoformat(text)
        return text
    except ValueError:
        pass
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--split takes a date (YYYY-MM-DD) or a fraction between 0 and 1, not {text!r}.")


def _parse_trade_from(value: Any) -> str | None:
    if str(value).lower() == "none":
        return None
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if re.fullmatch(r"\d{4}(-\d\d)?", text):  # a year or a month stands for its first day
        text = f"{text}-01-01"[:10]
    try:
        timestamp = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--trade-from takes a date, such as 2020, 2020-01-31 or 2020-01-31 14:30, not {value!r}."
        ) from None
    return timestamp.isoformat(sep=" ").removesuffix(" 00:00:00")


@dataclass(frozen=True)
class WindowOptions(OptionGroup):
    """The length and schedule of the walk-forward windows."""

    train: int = _option(252, "Returns to fit on.", metavar="BARS", within=(20, 10**9))
    trade: int = _option(126, "Bars to trade before fitting again.", metavar="BARS", within=(2, 10**9))
    refit: str | None = _option(
        None,
        f"In place of --trade, fit again each calendar {', '.join(_PERIODS)}.",
        metavar="PERIOD",
        choices=_PERIODS,
    )
    cohorts: int = _option(
        1, "Split the capital into N parts, which start at staggered dates.", metavar="N", within=(1, 1000)
    )
    expanding: bool = _option(False, "Fit on all the history so far.")
    split: str | float | None = _option(
        None,
        "One window: fit through this date, or on this fraction of the bars.",
        metavar="WHEN",
        parse=_parse_split,
        python="When | float",
    )
    trade_from: str | None = _option(
        None,
        "Start the account on the first bar on or after this date. Earlier bars only train.",
        metavar="DATE",
        parse=_parse_trade_from,
        python="When",
    )

    def check(self) -> None:
        if self.refit and self.is_changed("trade"):
            raise InputError("--refit and --trade both say how long a window is. Drop one of them.")
        if self.refit and REFIT_MONTHS.get(self.refit, 1) % self.cohorts:
            raise InputError(
                f"Cohorts start whole months apart, so --refit {self.refit} cannot hold {self.cohorts}. "
                "Use a number that divides its months, or --trade."
            )
        if self.cohorts > self.trade:
            raise InputError(f"--cohorts can be at most --trade ({self.trade}), not {self.cohorts}.")
        for name in ("train", "trade", "refit", "expanding", "cohorts"):
            if self.split is not None and self.is_changed(name):
                raise InputError(
                    f"--split makes one window, so {format_flag(name)} has no meaning. Drop one of them."
                )
