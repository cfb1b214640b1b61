"""Options for capital allocation and for the risk limits of a netted account."""

from dataclasses import dataclass
from functools import partial

from copulatrade.config.options import OptionGroup, format_flag, option
from copulatrade.errors import InputError

_option = partial(option, panel="Account", metavar="X", grid="rest")
NETTED_OPTIONS = ("buffer", "slots", "target_vol", "max_weight", "max_group", "max_gross")


@dataclass(frozen=True)
class AccountOptions(OptionGroup):
    """The account type and its risk limits."""

    account: str = _option(
        "separate",
        "separate: each pair trades for itself. netted: one pool, and one order for each ticker.",
        metavar="KIND",
        choices=("separate", "netted"),
    )
    size_on: str = _option(
        "fill",
        "Separate: count shares on the prices of the fill, or of the signal.",
        metavar="WHEN",
        choices=("fill", "signal"),
    )
    buffer: float = _option(
        0.2, "Netted: leave a ticker alone within this share of its full weight.", within=(0, 10)
    )
    slots: int | None = _option(
        None, "Netted: at most N pairs are open, each with 1 / N.", metavar="N", within=(1, 10**6)
    )
    target_vol: float | None = _option(
        None, "Netted: scale toward this yearly volatility, such as 0.1.", within=(1e-6, 3)
    )
    max_weight: float | None = _option(
        None, "Netted: the most in one ticker, over equity.", within=(1e-9, 100)
    )
    max_group: float | None = _option(
        None, "Netted: the most gross exposure in one of --groups.", within=(1e-9, 100)
    )
    max_gross: float = _option(5.0, "Netted: the most gross exposure.", within=(1e-9, 1000))

    def check(self) -> None:
        if self.account != "netted":
            for name in filter(self.is_changed, NETTED_OPTIONS):
                raise InputError(
                    f"{format_flag(name)} needs a netted account. Add --account netted, or drop it."
                )
        if self.max_group is not None and getattr(self, "groups", None) is None:
            raise InputError("--max-group works only with --groups. Add that, or drop it.")
