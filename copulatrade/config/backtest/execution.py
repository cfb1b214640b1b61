"""Options of order execution and trading costs."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

from copulatrade.config.backtest.account import AccountOptions
from copulatrade.config.backtest.costs import PANEL, CostOptions
from copulatrade.config.backtest.hours import parse_hours_option
from copulatrade.config.options import option
from copulatrade.config.values import parse_assignments
from copulatrade.errors import InputError

_execution_option = partial(option, panel=PANEL, metavar="X", grid="orders")


def _parse_hedge(value: Any) -> Any:
    """Convert a number or its text to a float, and a path to a string. Other values name a model."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | Real):
        return value
    try:
        ratio = float(value)
    except ValueError:
        return value
    if isinstance(value, bool) or not math.isfinite(ratio):
        raise InputError(f"--hedge takes a hedge model or a finite number, not {value!r}.")
    return ratio


def _parse_hedge_params(value: Any) -> dict[str, Any]:
    texts = value if isinstance(value, list | tuple) else [value]
    return dict(value) if isinstance(value, Mapping) else parse_assignments(texts, "--hedge-param")


@dataclass(frozen=True)
class _OrderOptions(AccountOptions):
    """Options of order timing and sizing. `--help` lists them before the costs."""

    lag: int = _execution_option(
        1,
        "Bars from a signal to the bar on which it is filled.",
        metavar="BARS",
        within=(0, 10**6),
        assumed=True,
    )
    fill: str = _execution_option(
        "close",
        "Fill orders at that bar's close, or at its open.",
        metavar="PRICE",
        choices=("close", "open"),
    )
    capital: float = _execution_option(100_000.0, "Starting equity.", within=(0.01, 1e15), assumed=True)
    hedge: Any = _execution_option(
        "dollar",
        "Size leg B by dollar, beta, volatility, tls, johansen, kalman, a number, or FILE.py[:Class].",
        metavar="NAME",
        parse=_parse_hedge,
        python="object",
    )
    hedge_params: dict[str, Any] = option(
        {},
        "A parameter of the hedge model; repeatable.",
        panel=PANEL,
        flag="--hedge-param",
        metavar="KEY=VALUE",
        parse=_parse_hedge_params,
        python="Mapping[str, Any] | Sequence[str]",
    )
    leverage: float = _execution_option(1.0, "Gross exposure at entry, over equity.", within=(1e-6, 100))


@dataclass(frozen=True)
class Execution(CostOptions, _OrderOptions):
    """Options of order timing, sizing, costs, trading hours and delisting."""

    hours: str | None = _execution_option(
        None,
        "Hold positions only within these hours, such as 09:30-16:00.",
        metavar="FROM-TO",
        parse=parse_hours_option,
        grid="fit",
    )
    calendar: str | None = option(
        None,
        "The exchange whose early closes shorten --hours, such as XNYS.",
        panel=PANEL,
        metavar="CODE",
        parse=lambda code: None if str(code).lower() == "none" else str(code).strip().upper(),
    )
    max_gap: int = _execution_option(
        20,
        "A ticker with no price for longer counts as delisted.",
        metavar="BARS",
        within=(0, 10**9),
        grid="fit",
        assumed=True,
    )
    delisting_return: float = _execution_option(
        0.0, "Applied to its last price then, such as -0.3.", within=(-1, 100), assumed=True
    )

    def check(self) -> None:
        """Raise `InputError` for an invalid combination of options."""
        if self.calendar and not self.hours:
            raise InputError(
                f"--calendar {self.calendar} requires --hours. Add them, such as --hours 09:30-16:00, "
                "or remove --calendar."
            )
        if self.fill == "open" and not self.lag:
            raise InputError(
                "--fill open needs a --lag of 1 or more: a bar opens before its signal is known."
            )
